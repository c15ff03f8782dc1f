"""A reduced model with the evidence on its error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lpvtoolkit.analysis._gain import GainBound, l2_gain
from lpvtoolkit.errors import LPVValueError, printable
from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.lmi._solve import LARGEST_LMI
from lpvtoolkit.modal._clusterer import ModeClusterer
from lpvtoolkit.modal._transform import ModalTransform
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import real_array, whole_number
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction._comparison import Candidate
from lpvtoolkit.reduction._projection import Projection
from lpvtoolkit.system._gap import NuGap
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV, wrap

if TYPE_CHECKING:
    from control import ControlPlot


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """What `reduce` returns. Print it for a summary.

    Only the lower bounds are guaranteed. The errors are measured, by search and by simulation.

    Attributes
    ----------
    model : GridLPV
        The reduced model, in the original units. Its grid may be finer than the original's.
    method : str
        The method that made it, or "minreal" if no state that matters was dropped.
    gap : NuGap
        The worst frozen ν-gap to the original, on and between grid points, over all frequencies
        and in the model's own units. ``gap.shift`` is the shift at which it and all the other
        frozen figures hold; 0 means the exact ν-gap.
    lower_bound : float
        A ν-gap that no model of this order can beat.
    moving_error : float or None
        The relative RMS output error in simulations at the rate bounds, with scaled signals if
        there are scales. None if no parameter has a rate bound, and infinite if a simulation
        overflowed. The inputs are seeded random steps, and the signals are weighted by a decaying
        exponential, so that unstable models can be compared.
    scope : str
        "searched": the gaps and the moving error are the worst that was met, and no bounds.
        `error_gain` gives a bound, with a scope of its own.
    band_gap : NuGap or None
        The worst chordal distance within the `band`, if one was given.
    weighted_gap : NuGap or None
        The ν-gap between Wo G Wi and Wo Gᵣ Wi, if `weights` were given. It has its own shift.
    scaled_gap : NuGap or None
        The `gap` of the scaled signals. It and the next three are None unless `scale` was given.
    scaled_lower_bound : float or None
        Their `lower_bound`.
    input_scales : ndarray or None
        The size by which each input was divided.
    output_scales : ndarray or None
        The same for the outputs.
    projection_error : float or None
        For a `SparseLPV`, the part of `gap` that allows for its first projection. It comes from a
        search, and is taken off `lower_bound`, which is then no longer guaranteed.
    removed : int
        The number of hidden states that were removed first.
    candidates : dict
        Each method's ``(error, status, moving_error)``. The error of one that was only "screened"
        is that of some frozen models, which was already no better than the winner's.
    notes : tuple of str
        What else there is to know.
    balancer : LPVBalancer or None
        The last step of an LMI method. It, `clusters` and `modal` are there for their plots, and
        are those of the model in scaled signals and without its hidden states.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> result = lpv.reduce(lpv.examples.benchmark(nstates=20, points=11), order=14)
    >>> result.lower_bound <= float(result.gap) < 0.1
    True
    """

    model: GridLPV
    method: str
    moving_error: float | None
    band_gap: NuGap | None
    scaled_gap: NuGap | None
    scaled_lower_bound: float | None
    input_scales: Array | None
    output_scales: Array | None
    removed: int
    candidates: Mapping[str, Candidate]
    notes: tuple[str, ...]
    _maps: Projection
    _original: ModelData
    _redo: Callable[[int], "Reduction"]
    _in_own_units: Callable[[], tuple[NuGap, float]]
    _without_rate_term: Callable[[], float | None]
    balancer: LPVBalancer | None = None
    weighted_gap: NuGap | None = None
    projection_error: float | None = None

    @cached_property
    def _gap_and_bound(self) -> tuple[NuGap, float]:
        """With scales they decide nothing, so they are measured on first use."""
        return self._in_own_units()

    @property
    def gap(self) -> NuGap:
        """The worst frozen ν-gap to the original, in the model's own units."""
        return self._gap_and_bound[0]

    @property
    def scope(self) -> Scope:
        """What the gaps and the moving error cover. The lower bounds are exact."""
        return Scope.SEARCHED

    @property
    def lower_bound(self) -> float:
        """A ν-gap that no model of this order can beat."""
        return self._gap_and_bound[1]

    @cached_property
    def moving_error_without_rate_term(self) -> float | None:
        """What `moving_error` would be without the rate term."""
        return self._without_rate_term()

    @property
    def clusters(self) -> ModeClusterer | None:
        """The clusters that were balanced, if any."""
        return self.balancer.clusters if self.balancer else None

    @property
    def modal(self) -> ModalTransform | None:
        """The modal form that was clustered, if any."""
        return self.clusters.modal if self.clusters else None

    def with_order(self, order: int) -> "Reduction":
        """The result for another order, with the same options. No Gramian is computed again.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss([[-lpv.PGrid("k", [1, 2], 1), 0], [0, -9]], [1, 1], [1, 1], 0)
        >>> lpv.reduce(G, order=2).with_order(1).model.nstates
        1
        """
        return self._redo(whole_number(order, "order"))

    def project(self, x: ArrayLike, /, *point: Any, **named: Any) -> Array:
        """The reduced state for a full one, at a point that is given as for `GridLPV.at`.

        States are deviations from the trim. A matrix of them has one in each column.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss([[-lpv.PGrid("k", [1, 2], 1), 0], [0, -9]], [1, 1], [1, 1], 0)
        >>> result = lpv.reduce(G, order=1)
        >>> result.project(result.lift([2], k=1.5), k=1.5).round(9)
        array([2.])
        """
        left, right = self._bases(point, named)
        return np.linalg.solve(left @ right, left @ checked_states(x, len(right), "full"))

    def lift(self, x: ArrayLike, /, *point: Any, **named: Any) -> Array:
        """The full state that a reduced one stands for. The arguments are those of `project`.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss([[-lpv.PGrid("k", [1, 2], 1), 0], [0, -9]], [1, 1], [1, 1], 0)
        >>> lpv.reduce(G, order=1).lift([1], k=1.5).shape
        (2,)
        """
        left, right = self._bases(point, named)
        return np.asarray(right @ checked_states(x, len(left), "reduced"))

    def _bases(self, values: Any, named: Mapping[str, Any]) -> tuple[Array, Array]:
        domain = self._maps.model.domain
        point = domain.point(values, named, extrapolate=False)[None]
        left, right = (
            interpolate(domain.axes, M, point)[0] for M in (self._maps.left, self._maps.right)
        )
        return left, right

    def error_gain(
        self, basis: BasisSpec = 1, *, refine: bool = False, solver: str | None = None
    ) -> GainBound:
        """Bound the L2 gain from the input to the output error, while the parameters move.

        Both models must be stable, and have at most 80 states together once hidden ones are gone.
        The arguments are those of `l2_gain`.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss([[-lpv.PGrid("k", [1, 2], 1), 0], [0, -90]], [1, 1], [1, 1], 0)
        >>> float(lpv.reduce(G, order=1).error_gain()) < 0.02
        True
        """
        full = wrap(replace(self._original, offsets=None)).minreal()
        error = full - wrap(replace(unwrap(self.model), offsets=None))
        if error.nstates > LARGEST_LMI:
            raise LPVValueError(
                f"The error has {error.nstates} states, and the LMIs take at most {LARGEST_LMI}. "
                "Judge the result by its gap and moving_error."
            )
        return l2_gain(error, basis, refine=refine, solver=solver)

    def plot(self, *, ax: Any = None) -> "ControlPlot":
        """Plot the ν-gap that was minimised, over the parameters and over frequency.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss([[-lpv.PGrid("k", [1, 2], 1), 0], [0, -9]], [1, 1], [1, 1], 0)
        >>> plot = lpv.reduce(G, order=1).plot()
        """
        return self._minimised.plot(ax=ax)

    @property
    def _minimised(self) -> NuGap:
        gaps = (self.weighted_gap, self.scaled_gap, self.gap)
        return next(gap for gap in gaps if gap is not None)

    @property
    def _full_order(self) -> int:
        return self._original.nstates

    def __repr__(self) -> str:
        rows = []
        if self.weighted_gap is not None:
            rows.append(("Weighted", str(self.weighted_gap)))
        if self.scaled_gap is not None:
            rows.append(("Scaled", str(self.scaled_gap)))
            rows.append(("", f"no model of this order can beat {self.scaled_lower_bound:.3g}"))
        rows.append(("Frozen" if self.scaled_gap is None else "As given", str(self.gap)))
        rows.append(("", f"no model of this order can beat {self.lower_bound:.3g}"))
        if self.band_gap is not None:
            rows.append(("In band", str(self.band_gap)))
        if shift := self._minimised.shift:
            meaning = f"a margin above the gap rules out loop poles right of {shift:g}"
            rows.append(("Shift", f"{meaning} rad/s, but does not prove stability"))
        if self.moving_error is not None:
            moving = f"relative output error {self.moving_error:.3g} at the rate bounds"
            if any(term.any() for term in self.model.E.values()):
                moving += f"; {self.moving_error_without_rate_term:.3g} without the rate term"
            rows.append(("Moving", moving))
        rows.append(("Scope", f"each error is {self.scope.words}"))
        others = [_describe(*entry) for entry in self.candidates.items() if entry[0] != self.method]
        if others:
            rows.append(("Others", "; ".join(others)))
        rows += [("Note", note) for note in self.notes]
        sizes = f"{self._full_order} → {self.model.nstates} states"
        grid = " × ".join(str(len(grid)) for grid in self.model.grids)
        head = f"{sizes} by the {self.method} method, on {grid} points"
        return printable("\n".join([head, *(f"  {key:10}{text}" for key, text in rows)]))


def _describe(name: str, candidate: Candidate) -> str:
    if candidate.status not in ("built", "screened"):
        return f"{name} {candidate.status}"
    if candidate.moving_error is None:
        return f"{name} {candidate.error:.3g} ({candidate.status})"
    return f"{name} {candidate.error:.3g} (moving {candidate.moving_error:.3g})"


def checked_states(given: ArrayLike, count: int, kind: str) -> Array:
    """A user's state of the "full" or the "reduced" model, or several as columns."""
    x = real_array(given, "The state")
    if x.ndim not in (1, 2) or len(x) != count:
        raise LPVValueError(
            f"The state has the shape {x.shape}, but the {kind} model has {count} states."
        )
    return x
