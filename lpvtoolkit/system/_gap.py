"""The ν-gap between systems, and its result."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvtoolkit.errors import LPVValueError, printable
from lpvtoolkit.frozen._compared import ComparedModels, ComparedResponses
from lpvtoolkit.frozen._gap_search import GapSearch
from lpvtoolkit.frozen._least_shift import at_least_shift
from lpvtoolkit.frozen._poles import PoleSurvey
from lpvtoolkit.lti._contour import Contour, needs_mirror
from lpvtoolkit.lti._frequency import frequency_range
from lpvtoolkit.lti._nugap import chordal_distance
from lpvtoolkit.lti._shift import Shifts
from lpvtoolkit.model._build import common_timebase
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.numerics._runtime import counting_steps, quietly, threads_for
from lpvtoolkit.operations._losses import warn_if_narrower
from lpvtoolkit.parameters._checks import optional_shift
from lpvtoolkit.parameters._domain import Domain, common_domain
from lpvtoolkit.parameters._parameter import axis_label
from lpvtoolkit.plotting._reduction import draw_gap
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.system._results import Figure
from lpvtoolkit.system._stored import operand_data

if TYPE_CHECKING:
    from control import ControlPlot

# The curve over frequency is a picture, and takes its distances from these many points.
_WORST_SHOWN = 20
_OTHERS_SHOWN = 60
_FREQUENCIES = 150  # enough for a smooth curve, since the peaks are added
_PAST_POLES = 30  # the factor in frequency past which the curve has levelled out
_ON_AXIS = 10  # times the lowest frequency searched; slower poles count as integrators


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
    shift : float
        The figures are those of G₁(s + shift) and G₂(s + shift). Zero means the exact ν-gap.
    unresolved : dict or None
        If the shift was chosen, a place that made it necessary: with a smaller one, a pole on the
        axis would decide the gap there. Otherwise None.
    scope : str
        ``"searched"`` over a range of parameters: the worst that was found, and no bound.
        ``"frozen"`` for two LTI systems, once a Hamiltonian test has ruled out a higher peak.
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
    shift: float = 0.0
    _is_in_band: bool = field(default=False, repr=False)
    _witness: ComparedResponses | None = field(default=None, repr=False)
    scope: Scope = Scope.SEARCHED
    _compared: ComparedModels | None = field(default=None, repr=False)
    _is_to_sparse: bool = field(default=False, repr=False)

    def __float__(self) -> float:
        return float(self.over_parameter.max())

    def __repr__(self) -> str:
        place = [self._domain.describe(np.array(list(self.where.values())))] if self.where else []
        if self.winding_holds:
            place.append(f"{self.frequency:.3g} rad/s")
        name = "chordal distance" if self._is_in_band else "ν-gap"
        text = f"{name} {float(self):.4g}"
        if place:
            text += f" at {', '.join(place)}"
        if not self.winding_holds:
            text += " (the winding condition fails)"
        if self.shift:
            text += f", with a shift of {self.shift:g}"
        return printable(f"{text}; {self.scope.words}")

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
        labels = [axis_label(grid) for grid in self._domain.grids]
        plot = draw_gap(
            labels if view != "frequency" else [],
            self.points,
            self.over_parameter,
            (self.omega, self.over_frequency) if view != "parameter" else None,
            ax,
        )
        if self.shift:
            first = plot.axes.flat[0]
            first.set_title(f"{first.get_title()},\nwith a shift of {self.shift:g} rad/s")
        return plot


def nugap(first: Any, second: Any, *, shift: float | None = None) -> NuGap:
    """Vinnicombe's ν-gap between two systems, with the parameters frozen.

    The peak over frequency is exact to 1e-6, and the winding condition is tested. The
    parameters are searched on the points of both grids, inside every cell, where a mode near
    the axis is all but hidden, where one that only the larger system has is least damped, and then
    more closely around the worst samples. The result keeps both systems, for `ncfmargin`.

    Parameters
    ----------
    first, second : GridLPV, control.StateSpace, control.TransferFunction, array or number
        Systems with the same inputs, outputs and timebase.
    shift : float, optional
        Compare G₁(s + shift) with G₂(s + shift), so that weak integrators and undamped modes do not
        decide the result. In discrete time A and B are scaled by exp(−shift dt). 0 gives the exact
        ν-gap. By default it is 0 too, unless the larger system is gridded and has poles on the
        axis that do decide it. Then a small shift is chosen, and the result states it.

    Returns
    -------
    NuGap
        Between 0 and 1. It depends on the units of the inputs and outputs.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> G = lpv.GridLPV.from_function(lpv.PGrid("a", [-1, 1]), lambda a: ct.tf(100, [2, a]))
    >>> lpv.nugap(G, ct.tf(100, [2, 1]))
    ν-gap 0.02 at a = -1, ... rad/s; the worst found by a search, not a bound
    """
    shift = optional_shift(shift)
    pair = _operands(first, second)
    dt = common_timebase(pair[0].dt, pair[1].dt)
    pair = [replace(data, dt=dt) for data in pair]
    domain = common_domain([data.domain.without_rates() for data in pair])
    larger, smaller = sorted(pair, key=lambda data: -data.nstates)
    warn_if_narrower(larger.domain, smaller.domain, "The other system")
    with threads_for(sum(data.nstates for data in pair)), quietly(), counting_steps("Comparing"):
        shifts = _shifts_of_the_larger(pair) if shift is None and domain.grids else Shifts()
        mirrored = bool(dt) and needs_mirror(
            np.concatenate([np.linalg.eigvals(data.flat.A).ravel() for data in pair])
        )

        def search_at(shift: float) -> GapSearch:
            contour = Contour(shift, pair[0].period, mirrored, shifts.least)
            one, other = (FrozenModels(data, domain, contour) for data in pair)
            return GapSearch(one, other, domain)

        search = search_at(shift or shifts.most)
        search.explore()
        search = at_least_shift(search, search_at, shifts.smaller)
        search.certify(None)
        is_proved = domain.size == 1 and all(gap.peak_is_proved for gap in search.gaps.values())
        gap = summarise(search, ComparedModels((pair[0], pair[1])))
        return replace(gap, scope=Scope.FROZEN if is_proved else Scope.SEARCHED)


def _shifts_of_the_larger(pair: list[ModelData]) -> Shifts:
    """The larger one is the full model, so `reduce` chooses among the same shifts."""
    most = max(data.nstates for data in pair)
    shifts = [PoleSurvey(data).shifts for data in pair if data.nstates == most]
    return min((each for each in shifts if each.most), key=lambda each: each.most, default=Shifts())


def summarise(search: GapSearch, compared: ComparedModels | None = None) -> NuGap:
    """The two views of a finished search."""
    points = sorted(search.gaps)
    gaps = [search.gaps[point] for point in points]
    values = np.array([gap.value for gap in gaps])
    worst = gaps[int(values.argmax())]
    highest = np.argsort(-values)[:_WORST_SHOWN]
    shown = np.union1d(highest, np.arange(0, len(gaps), len(gaps) // _OTHERS_SHOWN + 1))

    poles = np.r_[worst.first.poles, worst.second.poles]
    low, high = frequency_range(poles[abs(poles) > _ON_AXIS * worst.lowest])
    peaks = [gaps[k].frequency for k in highest if np.isfinite(gaps[k].frequency)]
    omega = np.union1d(np.geomspace(low / _PAST_POLES, high * _PAST_POLES, _FREQUENCIES), peaks)
    distances = [chordal_distance(gaps[k].first, gaps[k].second, omega) for k in shown]
    omega = search.contour.frequencies(omega)
    order = np.argsort(omega)
    return NuGap(
        where=search.domain.named(np.array(points[int(values.argmax())])),
        frequency=float(search.contour.frequencies(np.array(worst.frequency))),
        winding_holds=worst.winding_holds,
        unresolved=None if search.unresolved is None else search.domain.named(search.unresolved),
        points=read_only(np.array(points)),
        over_parameter=read_only(values),
        omega=read_only(omega[order]),
        over_frequency=read_only(np.max(distances, axis=0)[order]),
        _domain=search.domain,
        shift=search.contour.shift,
        _is_in_band=search.band is not None,
        _witness=ComparedResponses.of(worst, search.contour),
        _compared=compared,
    )


def _operands(first: Any, second: Any) -> list[ModelData]:
    one = operand_data(first)
    other = operand_data(second)
    if one.shape != other.shape:
        raise LPVValueError(
            f"The systems have (outputs, inputs) = {one.shape} and {other.shape}. "
            "The ν-gap needs the same signals in both."
        )
    return [one, other]
