"""A delay that depends on the parameters."""

from typing import Any

import control
import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import Axes, halvings_for, subdivide
from lpvtoolkit.grids._refine import Attempt, refine_grid
from lpvtoolkit.model import _build
from lpvtoolkit.model._delays import checked_order, delays
from lpvtoolkit.model._labels import Names
from lpvtoolkit.numerics._arrays import TINY, Array
from lpvtoolkit.numerics._precision import NEGLIGIBLE
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PMatrix, as_expression
from lpvtoolkit.system._system import wrap


def delay(
    tau: Any,
    order: int = 3,
    *,
    inputs: Names = None,
    outputs: Names = None,
    name: str | None = None,
) -> Any:
    """The Padé approximant of the delay exp(−sτ), where τ may depend on the parameters.

    The model is ``ẋ = (A₁ x + B₁ u) / τ(ρ)``, ``y = C₁ x + D₁ u``, with the matrices of a delay
    of one second. So 1/τ is interpolated: the model is a stable all-pass between the grid points
    too, and ``length / speed`` is exact on any grid of the speed. For any other τ, grid points are
    added until the delay between them is within 1 %: of the longest, if it reaches zero.

    When ρ moves it is a *transport* delay, as on a belt whose speed changes: what enters at t₀
    leaves when ∫ dt / τ from t₀ reaches 1. That is u(t − τ(t)) only while τ changes slowly. The
    model is stable at any rate, and a constant input passes undisturbed.

    Parameters
    ----------
    tau : float, PGrid, PMatrix or list of them
        The delay in seconds. A list delays several signals, each by its own. Where it is zero
        the input passes straight through, and the cells around that point blend the input with
        the delayed one.
    order : int, optional
        The states for each delayed signal, at most 100. From 2 on, the phase is within 2° up to
        ωτ = `order`.
    inputs, outputs, name : optional
        As for `GridLPV`.

    Returns
    -------
    GridLPV or control.StateSpace
        The latter if `tau` depends on no parameter. It is in continuous time.

    Examples
    --------
    >>> import numpy as np, lpvtoolkit as lpv
    >>> speed = lpv.PGrid("speed", [1, 10], rate=1)
    >>> pipe = lpv.delay(2 / speed, order=4)
    >>> float(np.angle(pipe.at(4)(1j)).round(6))
    -0.5
    """
    order = checked_order(order, "order")
    expression = as_expression(tau)
    if len(expression.shape) > 1 or 0 in expression.shape:
        raise LPVValueError(
            f"The delay has the shape {expression.shape}. Give one, or a flat list with one for "
            "each signal."
        )
    domain = Domain(expression.grids)
    lengths = _build.gridded(domain, expression if domain.grids else tau, "The delay", trailing=1)
    count = lengths.shape[-1]
    names = [f"delay{k}" for k in range(count)] if count > 1 else ["delay"]
    stacks, _, states = delays(domain, lengths, names, order)
    if domain.size > 1:
        domain = _fine_enough(domain, expression, len(states))
        stacks, _, states = delays(domain, _lengths(domain, expression), names, order)
    data = _build.relabelled(_build.from_arrays(domain, *stacks, None, 0), inputs, outputs, states)
    if domain.grids:
        return wrap(data, name)
    return control.StateSpace(
        *stacks,
        dt=0,
        inputs=list(data.inputs),
        outputs=list(data.outputs),
        states=states,
        name=name,
        remove_useless_states=False,
    )


def _lengths(domain: Domain, tau: PMatrix) -> Array:
    return _build.gridded(domain, tau, "The delay", trailing=1)


def _fine_enough(domain: Domain, tau: PMatrix, nstates: int, tolerance: float = 0.01) -> Domain:
    """A grid on which the interpolated 1/τ gives the delay."""

    def attempt(axes: Axes) -> Attempt[Axes]:
        errors = []
        for k, axis in enumerate(axes):
            finer = domain.with_axes([*axes[:k], subdivide(axis, 4), *axes[k + 1 :]])
            errors.append(_cell_errors(np.moveaxis(_lengths(finer, tau), k, 0)))
        worst = max(float(error.max(initial=0.0)) for error in errors)
        return Attempt(axes, worst, [halvings_for(error, tolerance) for error in errors])

    found = refine_grid(attempt, domain.axes, nstates, most_rounds=12, must_pass=True)
    if not found.passes:
        warn(
            f"Between grid points the delay is off by up to {found.error:.0%}, on the finest grid "
            "tried. Narrow its range, or schedule on the speed 1/τ, which needs no fine grid."
        )
    # A cell that was right, as a blend can be, is only made stiffer by the grading of the grid.
    axes = []
    for old, new, halvings in zip(
        domain.axes, found.built, attempt(domain.axes).halvings, strict=True
    ):
        cells = np.searchsorted(old, new[:-1], side="right") - 1
        axes.append(np.union1d(old, new[:-1][halvings[cells] > 0]))
    return domain.with_axes(axes if attempt(axes).passes else found.built)


def _cell_errors(lengths: Array) -> Array:
    """The delay's relative error in each cell, from its values at the quarters of the first axis.

    A cell that ends at no delay blends the input with the delayed one. That lowers the gain by
    about (ωτ)² / 2 in its middle. That is taken at 1/2 over the longest delay.
    """
    longest = lengths.max(axis=tuple(range(lengths.ndim - 1))) + TINY
    lengths = lengths / longest
    low, high = lengths[:-1:4], lengths[4::4]
    is_blend = np.minimum(low, high) <= NEGLIGIBLE
    # No grid keeps the relative error small down to no delay, and trying makes the model stiff.
    reaches_zero = (lengths <= NEGLIGIBLE).any(axis=tuple(range(lengths.ndim - 1)))
    errors = []
    for quarter in (1, 2, 3):
        true = lengths[quarter::4]
        share = quarter / 4
        harmonic = low * high / ((1 - share) * high + share * low + TINY)
        blended = (1 - share) * low + share * high
        blend_error = abs(blended - true) + blended * (np.maximum(low, high) - blended) / 8
        relative = abs(harmonic - true) / np.where(reaches_zero, 1.0, true)
        errors.append(np.where(is_blend, blend_error, relative))
    worst = np.max(errors, axis=0)
    return np.asarray(worst.max(axis=tuple(range(1, worst.ndim))))
