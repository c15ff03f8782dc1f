"""The ν-gap between systems, and its result."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.model._build import common_timebase
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._domain import Domain, common_domain
from lpvtoolkit.model._gap_search import FrozenModels, GapSearch
from lpvtoolkit.model._results import Figure
from lpvtoolkit.model._stored import operand_data
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.numerics._frequency import frequency_range
from lpvtoolkit.numerics._nugap import chordal_distance
from lpvtoolkit.numerics._runtime import threads_for
from lpvtoolkit.plotting._canvas import axis_label
from lpvtoolkit.plotting._reduction import draw_gap

if TYPE_CHECKING:
    from control import ControlPlot


@dataclass(frozen=True, eq=False, repr=False)
class NuGap(Figure):
    """The frozen ν-gap between two systems. ``float(gap)`` is the worst case.

    Attributes
    ----------
    where : dict
        The parameters' values at the worst case. Empty for two LTI systems.
    frequency : float
        The frequency of the largest chordal distance there, in rad/s. It may be infinite.
    winding_holds : bool
        Whether the winding condition holds there. If not, the gap is 1.
    unresolved : dict or None
        A place where the loop of the two systems has a pole that is a thousand times slower
        than the system's slow poles. That happens in a sliver around a point where a gridded model
        has a hidden integrator. Frequencies below a hundredth of theirs are left out there.
    points : ndarray
        Every point that was looked at, on and between the grid's, as (points, parameters).
    over_parameter : ndarray
        The ν-gap at each of those points.
    omega : ndarray
        Frequencies in rad/s.
    over_frequency : ndarray
        The largest chordal distance at each of those, over the worst points and a spread of others.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> gap = lpv.nugap(ct.tf(100, [2, 1]), ct.tf(100, [1, 2, 1]))
    >>> round(float(gap), 4), round(gap.frequency, 1)
    (0.8988, 19.5)
    """

    where: dict[str, float]
    frequency: float
    winding_holds: bool
    unresolved: dict[str, float] | None
    points: Array
    over_parameter: Array
    omega: Array
    over_frequency: Array
    _domain: Domain = field(repr=False)

    def __float__(self) -> float:
        return float(self.over_parameter.max())

    def __repr__(self) -> str:
        place = [self._domain.describe(np.array(list(self.where.values())))] if self.where else []
        if not self.winding_holds:
            return " at ".join(["ν-gap 1", *place]) + " (the winding condition fails)"
        text = f"ν-gap {float(self):.4g} at {', '.join([*place, f'{self.frequency:.3g} rad/s'])}"
        if self.unresolved:
            sliver = self._domain.describe(np.array(list(self.unresolved.values())))
            text += f" (leaving out an all but hidden integrator near {sliver})"
        return text

    def plot(self, view: str = "both", *, ax: Any = None) -> "ControlPlot":
        """Plot the gap over the parameters, over frequency, or both.

        Parameters
        ----------
        view : {"both", "parameter", "frequency"}
            With several parameters, each gets a panel with the worst case over the others.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw.

        Examples
        --------
        >>> import control as ct, lpvtoolkit as lpv
        >>> plot = lpv.nugap(ct.tf(1, [1, 1]), ct.tf(1, [1, 2])).plot()
        """
        if view not in ("both", "parameter", "frequency"):
            raise LPVValueError(f"view is {view!r}. Choose 'both', 'parameter' or 'frequency'.")
        if view == "parameter" and not self.where:
            raise LPVValueError("These systems have no parameter. Use view='frequency'.")
        labels = [axis_label(grid.name, grid.unit) for grid in self._domain.grids]
        return draw_gap(
            labels if view != "frequency" else [],
            self.points,
            self.over_parameter,
            (self.omega, self.over_frequency) if view != "parameter" else None,
            ax,
        )


def nugap(first: Any, second: Any) -> NuGap:
    """Vinnicombe's ν-gap between two systems, with the parameters frozen.

    The peak over frequency is exact to 1e-6, and the winding condition is tested. The
    parameters are searched on the points of both grids, inside every cell, where a pole crosses
    the stability boundary, and then more closely around the worst samples.

    Parameters
    ----------
    first, second : GridLPV, control.StateSpace, control.TransferFunction, array or number
        Systems with the same inputs, outputs and timebase.

    Returns
    -------
    NuGap
        Between 0 and 1. It depends on the units of the inputs and outputs.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> G = lpv.GridLPV.from_function(lpv.PGrid("a", [-1, 1]), lambda a: ct.tf(100, [2, a]))
    >>> lpv.nugap(G, ct.tf(100, [2, 1]))
    ν-gap 0.02 at a = -1, ... rad/s
    """
    one, other = _operands(first, second)
    dt = common_timebase(one.dt, other.dt)
    domain = common_domain([one.domain.without_rates(), other.domain.without_rates()])
    mirrored = bool(dt) and _is_nearer_minus_one(one, other)
    with threads_for(one.nstates + other.nstates):
        models = (FrozenModels(replace(data, dt=dt), domain, mirrored) for data in (one, other))
        search = GapSearch(next(models), next(models), domain)
        search.explore()
        search.certify(None)
        if not dt:
            return summarise(search)

        def to_sampled(omega: Array) -> Array:
            angle: Array = 2 * np.arctan(omega)
            return (np.pi - angle if mirrored else angle) / float(dt)

        return summarise(search, to_sampled)


def summarise(search: GapSearch, convert: Callable[[Array], Array] = np.asarray) -> NuGap:
    """The two views of a finished search. `convert` maps the frequencies to the user's."""
    points = sorted(search.gaps)
    gaps = [search.gaps[point] for point in points]
    values = np.array([gap.value for gap in gaps])
    worst = gaps[int(values.argmax())]
    poles = np.r_[worst.first.poles, worst.second.poles]
    low, high = frequency_range(poles[abs(poles) > 10 * worst.lowest])
    peaks = [gaps[k].frequency for k in np.argsort(-values)[:20] if np.isfinite(gaps[k].frequency)]
    omega = np.union1d(np.geomspace(low / 30, high * 30, 150), peaks)
    shown = np.union1d(np.argsort(-values)[:20], np.arange(0, len(gaps), len(gaps) // 60 + 1))
    distance = np.max(
        [chordal_distance(gaps[k].first, gaps[k].second, omega) for k in shown], axis=0
    )
    order = np.argsort(convert(omega))
    return NuGap(
        search.domain.named(np.array(points[int(values.argmax())])),
        float(convert(np.array(worst.frequency))),
        worst.winding_holds,
        next(
            (search.domain.named(np.array(p)) for p in points if search.gaps[p].is_unresolved), None
        ),
        read_only(np.array(points)),
        read_only(values),
        read_only(convert(omega)[order]),
        read_only(distance[order]),
        search.domain,
    )


def _operands(first: Any, second: Any) -> tuple[ModelData, ModelData]:
    one, other = operand_data(first), operand_data(second)
    if one.shape != other.shape:
        raise LPVValueError(
            f"The systems have (outputs, inputs) = {one.shape} and {other.shape}. "
            "The ν-gap needs the same signals in both."
        )
    return one, other


def _is_nearer_minus_one(*models: ModelData) -> bool:
    """Whether a pole is so close to z = −1 that z = +1 had better go to infinity."""
    poles = np.concatenate([np.linalg.eigvals(data.flat.A).ravel() for data in models])
    return bool(abs(poles + 1).min(initial=1.0) < min(1e-3, abs(poles - 1).min(initial=1.0)))
