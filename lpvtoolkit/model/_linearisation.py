"""Trimming and linearising a nonlinear system over a grid."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import control
import numpy as np

from lpvtoolkit.errors import LPVError, LPVValueError, warn
from lpvtoolkit.grids._axes import sweep
from lpvtoolkit.model import _build
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._differences import jacobian
from lpvtoolkit.model._envelope import can_fill, filled
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import real_array
from lpvtoolkit.parameters._domain import Domain

_TRIMMED = 1e-7  # a residual beside its terms' size; SciPy's root finders stop near 1e-8
_LEAST_SIZE = 1e-3  # of those terms, so that a flat equilibrium can pass


class _Linearised(NamedTuple):
    trim: Array
    value: Array
    slopes: Array
    kink: str | None


def linearise(domain: Domain, system: Any, trim: Any, params: Mapping[str, Any]) -> ModelData:
    """The Jacobians at each point's trim, which becomes the offsets. Gaps are filled."""
    if not isinstance(system, control.NonlinearIOSystem) or None in (system.nstates, *system.shape):
        raise LPVValueError(
            "Give a control.NonlinearIOSystem with its sizes: control.nlsys(update, output, "
            "states=…, inputs=…, outputs=…)."
        )
    requests = _build.call_at_points(domain, trim) if callable(trim) else [trim or {}] * domain.size
    n = system.nstates
    points = domain.points
    found: dict[int, _Linearised] = {}
    failures: dict[int, Exception] = {}
    guess = np.zeros(n + system.ninputs)
    for k, neighbours in [(0, []), *sweep(domain.shape, 0)]:
        settings = {**params, **domain.named(points[k])}
        if isinstance(requests[k], Mapping):
            settings.update(requests[k].get("params") or {})
        guess = next((found[j].trim for j in neighbours if j in found), guess)
        try:
            found[k] = _at_point(system, requests[k], settings, guess, domain.at_point(k))
        except (LPVError, ArithmeticError) as error:
            failures[k] = error
    is_missing = np.isin(np.arange(domain.size), list(failures))
    fault = ""
    if failures:
        failure = failures[min(failures)]
        if not can_fill(domain, points[~is_missing]):
            raise failure
        fault = " ".join([str(failure), *getattr(failure, "__notes__", [])])
    stand_in = found[min(found)]
    _warn_of_kinks([found[k].kink for k in sorted(found)])
    z, value, J = (
        np.reshape(parts, domain.shape + parts[0].shape)
        for parts in zip(*(found.get(k, stand_in)[:3] for k in range(domain.size)), strict=True)
    )
    A, B, C, D = J[..., :n, :n], J[..., :n, n:], J[..., n:, :n], J[..., n:, n:]
    data = _build.from_arrays(domain, A, B, C, D, None, system.dt)
    dx = value[..., :n] - (z[..., :n] if system.dt else 0)
    data = _build.with_offsets(
        data, {"x": z[..., :n], "u": z[..., n:], "y": value[..., n:], "dx": dx}
    )
    data = filled(data, is_missing, fault)
    return _build.relabelled(data, system.input_labels, system.output_labels, system.state_labels)


def _warn_of_kinks(findings: list[str | None]) -> None:
    kinks = [each for each in findings if each]
    if kinks:
        others = f" {len(kinks)} of the {len(findings)} trims lie on a kink." * (len(kinks) > 1)
        warn(
            f"{kinks[0]}, as at a saturation or a table's breakpoint. The model has their mean, "
            f"which holds on neither side.{others} Move the grid off the kink, or smooth it."
        )


def _at_point(
    system: Any, request: Any, params: dict[str, Any], guess: Array, where: str
) -> _Linearised:
    n = system.nstates
    if request is None:
        raise LPVValueError(
            f"The trim{where} is None. Give a dictionary for control.find_operating_point, or a "
            "pair (x, u), wherever the model is needed."
        )

    def both(z: Array) -> Array:
        parts = (f(0, z[:n], z[n:], params) for f in (system.dynamics, system.output))
        return np.concatenate([np.ravel(part) for part in parts])

    try:
        trim, residual, is_doubtful = _trim(system, request, params, guess, where)
        value = both(trim)
    except ArithmeticError as error:
        error.add_note(f"Raised by the nonlinear system{where}.")
        raise
    slopes, kink = _slopes(system, both, trim, value, where)
    reach = max(1.0, abs(trim).max(initial=0.0))
    _check_trimmed(residual, max(reach * abs(slopes).max(initial=0.0), _LEAST_SIZE), where)
    if is_doubtful and not system.dt:
        # A slow model's derivatives are small anywhere, so they are judged by their own slopes.
        drift = abs(value[:n]).max(initial=0.0)
        _check_trimmed(drift, reach * abs(slopes[:n]).max(initial=0.0), where)
    return _Linearised(trim, value, slopes, kink)


def _check_trimmed(residual: float, size: float, where: str) -> None:
    if not residual <= _TRIMMED * size:
        raise LPVError(
            f"No trim was found{where}: a residual of {residual:.3g} remains. "
            "Give a better initial_state, or check that an equilibrium exists there."
        )


def _trim(
    system: Any, request: Any, params: dict[str, Any], guess: Array, where: str
) -> tuple[Array, float, bool]:
    """The state and input as one vector, and what the search left of its equations.

    The flag tells that it sought an equilibrium of every state, and gave up.
    """
    n = system.nstates
    residual = 0.0
    is_doubtful = False
    if isinstance(request, Mapping):
        seeks_rest = not {"derivs", "dx0", "deriv_indices", "idx"} & set(request)
        defaults: dict[str, Any] = {"params": params}
        if not {"initial_state", "x0", "X0"} & set(request):
            defaults["initial_state"] = guess[:n]
        if not {"inputs", "u0"} & set(request):
            defaults["inputs"] = guess[n:]
        try:
            request = control.find_operating_point(
                system, **{**request, **defaults}, return_result=True
            )
        except (ValueError, TypeError) as error:
            raise LPVValueError(
                f"The trim{where} is not well stated: {error}. See control.find_operating_point."
            ) from error
        residual = float(np.abs(request.result.fun).max(initial=0.0))
        is_doubtful = seeks_rest and not request.result.success
    if isinstance(request, control.OperatingPoint):
        request = (request.states, request.inputs)
    sizes = [np.size(part) for part in request] if isinstance(request, list | tuple) else None
    if sizes != [n, system.ninputs]:
        raise LPVValueError(
            f"The trim{where} must be a dictionary for control.find_operating_point, or a pair "
            f"(x, u) with {n} states and {system.ninputs} inputs."
        )
    parts = [real_array(part, f"The trim{where}").ravel() for part in request]
    return np.concatenate(parts), residual, is_doubtful


def _slopes(
    system: Any, function: Callable[[Array], Array], trim: Array, value: Array, where: str
) -> tuple[Array, str | None]:
    """The Jacobian, and words for any kink.

    python-control's has one absolute step, which suits no small or large state.
    """
    results = [f"the update of {name}" for name in system.state_labels]
    results += [f"the output {name}" for name in system.output_labels]
    variables = [*system.state_labels, *system.input_labels]
    if not np.isfinite(value).all():
        raise LPVValueError(
            f"At the trim{where}, {results[np.isfinite(value).argmin()]} is NaN or infinite. "
            "Give a trim, or an initial_state, at which the system is defined."
        )
    slopes, jumps, kinks = jacobian(function, trim, len(value))
    if not np.isfinite(slopes).all():
        row, column = np.argwhere(~np.isfinite(slopes))[0]
        raise LPVValueError(
            f"At the trim{where}, {results[row]} has no slope in {variables[column]}: it is not "
            "defined on both sides. Keep the grid off the edge of the system's domain."
        )
    if jumps.any():
        row, column = np.argwhere(jumps)[0]
        warn(
            f"At the trim{where}, {results[row]} jumps with {variables[column]}, so its slope "
            "means nothing. Smooth the jump, or keep the grid off it."
        )
    if not kinks.any():
        return slopes, None
    row, column = np.argwhere(kinks)[0]
    half = kinks[row, column] / 2
    below, above = half * np.round(slopes[row, column] / half + np.array([-1, 1]), 4) + 0.0
    return slopes, (
        f"At the trim{where}, {results[row]} has a kink in {variables[column]}: its slope is "
        f"{below:.3g} below and {above:.3g} above"
    )
