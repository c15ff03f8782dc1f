"""The search for the worst frozen ν-gap, on and between grid points."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lpvtoolkit.frozen._climb import climb
from lpvtoolkit.grids._axes import edges, grid_points, midpoints, sampling_axes
from lpvtoolkit.lti._chordal import graph, graph_distance
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.lti._frequency import RESONANT
from lpvtoolkit.lti._nugap import (
    FrozenGap,
    Pair,
    band_gap,
    factor_poles,
    frozen_gaps,
    log_pole_distance,
)
from lpvtoolkit.model._frozen_models import FrozenModels, Point
from lpvtoolkit.numerics._arrays import EPS, TINY, Array
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.parameters._domain import Domain

Edge = tuple[Array, Array]
Dip = tuple[Array, Array, Array]  # its centre, its width, and how far around it to look

_CLIMBING_STEPS = 10  # halvings, which resolve a thousandth of the samples' spacing
_LEVEL = 2e-3  # a relative spread around a peak below which climbing gains nothing that prints
_LEVEL_AT_END = 0.03  # at the end of the range the gap may just rise towards it
_DIP = 0.4  # in `log_pole_distance`. A pole that touches the axis between samples makes log(3) / 2
_DIP_STEPS = 30  # halvings, which resolve a dip down to rounding
_CONTENDER = 0.5  # of the worst gap; a lower sample is seldom the foot of a higher peak
_HEADROOM = 4  # spreads; the most that the rest of a climb is taken to gain
_FLANK_RATIO = 4.0  # between the distances tried beside a dip, to cover many scales in few steps
_SCAN_RATIO = 1.3  # the same in a scan at one frequency, which then comes within 1 % of a peak
_LARGE = 200  # states; a frozen model then takes a tenth of a second or more
_STACKED = 128  # channels of the pairs in one stack; more would not fit the processor's cache


class _Effort(NamedTuple):
    """How closely a search looks."""

    samples: int  # at least; a coarse grid gets more than one in each cell
    places: int  # near cancellations, and suspect edges
    parts: int  # of a suspect edge
    peaks: int  # that are climbed


_THOROUGH = _Effort(samples=48, places=8, parts=8, peaks=4)
_QUICK = _Effort(samples=1, places=2, parts=4, peaks=2)


class GapSearch:
    """Frozen ν-gaps at the points looked at so far, or the chordal distances within a band.

    Attributes
    ----------
    samples : ndarray
        The points with which a search begins: those of the grid, and at least one in each cell.
    suspects : sequence of (point, point)
        Edges of the grid that deserve a closer look.
    unresolved : ndarray or None
        A point at which a smaller shift did not serve.
    """

    def __init__(
        self,
        first: FrozenModels,
        second: FrozenModels,
        domain: Domain,
        band: Band | None = None,
        suspects: Sequence[Edge] = (),
    ) -> None:
        self.first = first
        self.second = second
        self.domain = domain
        self.band = band
        self.suspects = suspects
        self.contour = first.contour
        self.unresolved: Array | None = None
        self.gaps: dict[Point, FrozenGap] = {}
        self._measure: Callable[[Sequence[Pair]], list[FrozenGap]]
        self._measure = partial(frozen_gaps, samples_phase=domain.size > 1)
        if band:
            self._measure = partial(_band_gaps, band=self.contour.band_on_axis(band))
        self._least_damped: list[Dip] | None = None
        self._enough = 1.0  # a gap from which no peak is worth climbing
        self._effort = _QUICK if max(first.nstates, second.nstates) > _LARGE else _THOROUGH
        self._axes = sampling_axes(domain.axes, self._effort.samples)
        self.samples = grid_points(self._axes)
        self._box = self.samples[0], self.samples[-1]

    @property
    def worst(self) -> float:
        """The largest gap found."""
        return max(gap.value for gap in self.gaps.values())

    def worst_points(self, count: int | None) -> list[Point]:
        """The points with the largest gaps, the worst first."""
        return sorted(self.gaps, key=lambda point: -self.gaps[point].value)[:count]

    def at(self, point: Iterable[float]) -> float:
        """The gap at a point, which is remembered."""
        return float(self.at_all(np.array([point], float))[0])

    def at_all(self, points: Array) -> Array:
        """The gaps at many points, which may be computed in parallel."""
        keys = [tuple(point) for point in points.tolist()]
        new = np.array([key for key in dict.fromkeys(keys) if key not in self.gaps])
        if len(new):
            pairs = list(zip(self.first.at_all(new), self.second.at_all(new), strict=True))
            size = sum(len(each.poles) for each in pairs[0])
            count = 1 if size > _LARGE else _STACKED // max(pairs[0][0].D.size, 1) + 1
            starts = range(0, len(new), count)
            tasks = [(self._place(new[k : k + count]), (pairs[k : k + count],)) for k in starts]
            stacks = run_tasks(self._measure, tasks, size, "ν-gap")
            found = itertools.chain.from_iterable(stacks)
            for point, (first, _), gap in zip(new.tolist(), pairs, found, strict=True):
                is_copy = len(gap.first.poles) == len(first.poles)  # as it is from another process
                self.gaps[tuple(point)] = replace(gap, first=first) if is_copy else gap
        return np.array([self.gaps[key].value for key in keys])

    def _place(self, points: Array) -> str:
        return self.domain.describe(points[0]) + (" or a point after it" if len(points) > 1 else "")

    def follow(self, other: "GapSearch") -> None:
        """Take over what does not depend on the shift from a search of the same two models."""
        self.first.share(other.first)
        self.second.share(other.second)
        self._least_damped = other._least_damped

    def against(self, first: FrozenModels) -> "GapSearch":
        """A new search of the second model, against the first at another shift."""
        second = self.second.on_contour(first.contour)
        return GapSearch(first, second, self.domain, self.band, self.suspects)

    def take_over(self, other: "GapSearch") -> None:
        """Keep the gaps of an earlier search, at the points where the second model is unchanged."""
        points = np.reshape(list(other.gaps), (len(other.gaps), len(self._axes)))
        for point in map(tuple, self.second.take_over(other.second, points).tolist()):
            self.gaps[point] = other.gaps[point]

    def explore(self, stop_at: float = 1.0) -> None:
        """Sample every cell, then look closer where a peak may hide, and climb the peaks.

        It stops as soon as the gap is known to reach `stop_at`.
        """
        self._enough = stop_at
        steps = [
            lambda: self.at_all(self.samples),
            lambda: self.visit_near_cancellations(stop_at),
            self._visit_sampled_crossings,
            self._visit_least_damped,
            self._visit_suspects,
            self._climb_peaks,
        ]
        for step in steps:
            step()
            if self.worst >= stop_at or len(self.samples) == 1:
                return

    def certify(self, count: int | None) -> None:
        """Prove the peak over frequency at the worst points, or at all for None."""
        for point in progress(self.worst_points(count), "ν-gap peaks"):
            self.gaps[point] = self.gaps[point].certified()

    def visit_near_cancellations(self, stop_at: float) -> None:
        """Look where a mode near the axis is all but hidden, as a weak one is where it crosses.

        It is enough to follow the smaller model: where only the other has such a mode, the gap is
        high over a wide stretch. No peak is climbed once the gap reaches `stop_at`.
        """
        self._enough = stop_at
        models = min(self.second, self.first, key=lambda each: each.nstates)
        if not models.nstates or len(self.samples) == 1:
            return

        def nearness(points: Array) -> Array:
            found = factor_poles(models.at_all(points))
            return -np.array([log_pole_distance(poles, self.contour.resolution) for poles in found])

        for index, axis in self._dips(self._depths(nearness(self.samples))):
            is_across = np.arange(len(self._axes)) == axis
            reach = np.where(is_across, self._spacings(self.samples[index]), 0.0)
            self._visit_dip(*self._dip(nearness, self.samples[index], reach))

    def _visit_sampled_crossings(self) -> None:
        """Among grid points that crowd around a crossing, none stands out as a dip."""
        nearness = -np.array([self.gaps[tuple(at)].distance_to_axis for at in self.samples])
        tops = _local_maxima(nearness, tuple(map(len, self._axes)), -self.contour.shift / 2)
        for centre in self.samples[tops[: self._effort.places]]:
            self._visit_flanks(centre, self._spacings(centre) / _FLANK_RATIO)

    def _visit_least_damped(self) -> None:
        """Look where a mode that only the larger model has comes nearest to the axis.

        However weak it is, it can set the gap there, and within a sliver of the range.
        """
        if self._least_damped is None:
            self._least_damped = self._find_least_damped()
        for dip in self._least_damped:
            self._visit_dip(*dip)

    def _find_least_damped(self) -> list[Dip]:
        smaller, larger = sorted((self.second, self.first), key=lambda each: each.nstates)
        shift = self.contour.shift
        sizes = [abs(larger.poles(point) + shift) for point in self.samples]
        slowest = np.median(
            [each[each >= shift].min(initial=each.max(initial=0.0)) for each in sizes]
        )

        def nearness(points: Array, models: FrozenModels = larger) -> Array:
            """−Σ log |Re λ| / 2 over the resonant poles, and those far below the usual slowest.

            A mode that nears the axis shows in it beside any other. A trend in the many well damped
            poles of a large model does not.
            """
            heights = []
            for poles in map(models.poles, points):
                floor = self.contour.resolution + EPS * abs(poles).max(initial=TINY) + TINY
                ratios = RESONANT * (abs(poles.imag) + slowest) / (abs(poles.real) + floor)
                heights.append(np.log(ratios.clip(1)).sum() / 2)
            return np.array(heights)

        own = nearness(self.samples)
        unshared = own - nearness(self.samples, smaller)
        dips = self._dips(np.minimum(self._depths(own), self._depths(unshared)))
        starts = self.samples[[index for index, _ in dips]]
        return [self._dip(nearness, start, self._spacings(start)) for start in starts]

    def _depths(self, nearness: Array) -> Array:
        """How far the samples stand out from their neighbours, as (axes, samples)."""
        heights = nearness.reshape([len(axis) for axis in self._axes])
        return np.array([_above_chord(x, heights, k).ravel() for k, x in enumerate(self._axes)])

    def _dips(self, depths: Array) -> list[tuple[int, int]]:
        """The samples that stand out most, each with the axis along which it does."""
        shape = tuple(map(len, self._axes))
        deepest = _local_maxima(depths.max(axis=0), shape, _DIP)[: self._effort.places]
        return [(int(index), int(depths[:, index].argmax())) for index in deepest]

    def _dip(self, nearness: Callable[[Array], Array], start: Array, reach: Array) -> Dip:
        centre, step = climb(
            nearness, start, reach, self._box, _DIP_STEPS, lambda _, spread: spread < _DIP
        )
        return centre, step, reach

    def _visit_dip(self, centre: Array, step: Array, reach: Array) -> None:
        # The peak may be as narrow as the dip, or lie on its flanks.
        widths = _FLANK_RATIO ** np.arange(np.log(reach.max() / step.max()) / np.log(_FLANK_RATIO))
        offsets = np.r_[0.0, widths, -widths]
        values = self.at_all(self._inside(centre + offsets[:, None] * step))
        if values.max() > _CONTENDER * self.worst:
            best = offsets[values.argmax()]
            self._climb_gap(self._inside(centre + best * step), max(abs(best), 1) * step)
        self._visit_flanks(centre, step)

    def _visit_flanks(self, centre: Array, step: Array) -> None:
        """Scan beside a crossing of the shifted axis, at its frequency alone.

        A model that is exact at the crossing has a peak on each side, of which only the tip may
        stand above the gap at other frequencies.
        """
        gap = self.gaps[tuple(self._inside(centre).tolist())]
        is_crossing = gap.distance_to_axis < self.contour.shift and step.any()
        if not is_crossing or self.worst >= self._enough:
            return
        s = 1j * gap.loop[abs(gap.loop.real).argmin()].imag
        widest = max(np.diff(axis).max(initial=0.0) for axis in self._axes) / step.max()
        widths = _SCAN_RATIO ** np.arange(*np.log([1 / _FLANK_RATIO, widest]) / np.log(_SCAN_RATIO))
        for side in (widths, -widths):
            points = self._inside(centre + side[:, None] * step)
            with suppress(np.linalg.LinAlgError):
                graphs = (graph(each.at_frequency(points, s)) for each in (self.first, self.second))
                distances = graph_distance(*graphs)
                if distances.max() > _CONTENDER * self.worst:
                    k = distances.argmax()
                    self._climb_gap(points[k], (_SCAN_RATIO - 1) * widths[k] * step)

    def _visit_suspects(self) -> None:
        parts = self._effort.parts
        for low, high in self.suspects[: self._effort.places]:
            inside = np.linspace(low, high, parts + 1)
            gaps = self.at_all(inside)
            if 0 < gaps.argmax() < parts:
                self._climb_gap(inside[gaps.argmax()], abs(high - low) / parts)

    def _climb_peaks(self) -> None:
        values = self.at_all(self.samples)
        peaks = _local_maxima(values, tuple(map(len, self._axes)), _CONTENDER * values.max())
        for point in self.samples[peaks[: self._effort.peaks]]:
            self._climb_gap(point, self._spacings(point))

    def _climb_gap(self, start: Array, steps: Array) -> None:
        if self.worst >= self._enough:
            return

        def is_done(best: Array, spread: float) -> bool:
            at_end = ((best == self.samples[0]) | (best == self.samples[-1]))[steps > 0].all()
            level = _LEVEL_AT_END if at_end else _LEVEL
            return (
                spread <= level * self.at(best) or self.at(best) + _HEADROOM * spread < self.worst
            )

        climb(self.at_all, start, steps, self._box, _CLIMBING_STEPS, is_done)

    def _inside(self, points: Array) -> Array:
        return np.asarray(points.clip(*self._box))

    def _spacings(self, point: Array) -> Array:
        """On each axis, the distance to the further neighbour of a sample."""
        spacings = []
        for axis, value in zip(self._axes, point, strict=True):
            beside = np.argsort(abs(midpoints(axis) - value))[:2]
            spacings.append(np.diff(axis)[beside].max(initial=0.0))
        return np.array(spacings)


def _band_gaps(pairs: Sequence[Pair], band: Band) -> list[FrozenGap]:
    return [band_gap(*pair, band) for pair in pairs]


def _above_chord(axis: Array, heights: Array, position: int) -> Array:
    """How far each sample stands above the line between its neighbours along one axis.

    At the ends of the axis, above its one neighbour.
    """
    if len(axis) == 1:
        return np.zeros_like(heights)
    rows = np.moveaxis(heights, position, -1)
    weights = np.diff(axis)[:-1] / (axis[2:] - axis[:-2])
    chords = (1 - weights) * rows[..., :-2] + weights * rows[..., 2:]
    expected = np.concatenate([rows[..., 1:2], chords, rows[..., -2:-1]], axis=-1)
    return np.asarray(np.moveaxis(rows - expected, -1, position))


def _local_maxima(values: Array, shape: tuple[int, ...], least: float) -> Array:
    """Flat indices of the samples from `least` up that no neighbour exceeds, the highest first."""
    is_top = values >= least
    for k, flipped in itertools.product(range(len(shape)), (1, -1)):
        here, there = edges(shape, k)[::flipped]
        is_top[here[values[here] < values[there]]] = False
    tops = np.flatnonzero(is_top)
    return tops[np.argsort(-values[tops])]
