"""The search for the worst frozen ν-gap, on and between grid points."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._domain import Domain
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._frequency import Response, slow_frequency, unstable_count
from lpvtoolkit.numerics._grids import edges, grid_points, interpolate, midpoints, sampling_axes
from lpvtoolkit.numerics._nugap import FrozenGap, band_gap, frozen_gap, to_half_plane
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.numerics._scaling import condition

Point = tuple[float, ...]

_FEWEST_SAMPLES = 48  # a coarse grid gets more samples in each cell
_LARGE = 200  # states, past which one sample in each cell and the climbs must do
_PEAKS_CLIMBED = 4
_CLIMBING_STEPS = 10
_CROSSINGS_FOLLOWED = 8


class FrozenModels:
    """A model's frozen responses at any point of a domain, each factorised once.

    A discrete-time model is mapped to the half-plane, by z = −(1 + s) / (1 − s) if `mirrored`.
    """

    def __init__(self, data: ModelData, domain: Domain, mirrored: bool = False) -> None:
        self._domain, self._axes = data.domain, data.domain.axes
        self._positions = [domain.position(name) for name in data.domain.names]
        self._stacks = condition(Matrices(data.A, data.B, data.C, data.D))
        self._is_discrete, self._mirrored = data.is_discrete, mirrored
        self.nstates = self._stacks.A.shape[-1]
        self._responses: dict[Point, Response] = {}

    def _key(self, point: Iterable[float]) -> Point:
        values = tuple(point)
        return tuple(float(values[k]) for k in self._positions)

    def _system(self, key: Point) -> Matrices:
        system = Matrices(*(interpolate(self._axes, M, np.array([key]))[0] for M in self._stacks))
        return to_half_plane(system, self._mirrored) if self._is_discrete else system

    def _compute(self, keys: list[Point]) -> list[Response]:
        tasks = [(self._domain.describe(np.array(key)), (self._system(key),)) for key in keys]
        return run_tasks(Response, tasks, self.nstates, "Frozen models")

    def __getitem__(self, point: Iterable[float]) -> Response:
        key = self._key(point)
        if key not in self._responses:
            (self._responses[key],) = self._compute([key])
        return self._responses[key]

    def at_all(self, points: Array) -> list[Response]:
        """The responses at many points, which may be computed in parallel."""
        new = [key for key in dict.fromkeys(map(self._key, points)) if key not in self._responses]
        self._responses.update(zip(new, self._compute(new), strict=True))
        return [self[point] for point in points]


class GapSearch:
    """Frozen ν-gaps at the points looked at so far, or the distances within a band."""

    def __init__(
        self,
        first: FrozenModels,
        second: FrozenModels,
        domain: Domain,
        band: tuple[float, float] | None = None,
    ) -> None:
        self.first, self.second, self.domain = first, second, domain
        self._measure = (
            partial(band_gap, band=band) if band else partial(frozen_gap, lenient=domain.size > 1)
        )
        self.gaps: dict[Point, FrozenGap] = {}

    @property
    def worst(self) -> float:
        """The largest gap found."""
        return max(gap.value for gap in self.gaps.values())

    def at(self, point: Iterable[float]) -> float:
        """The gap at a point, which is remembered."""
        key = tuple(float(value) for value in point)
        if key not in self.gaps:
            self.gaps[key] = self._measure(self.first[key], self.second[key])
        return self.gaps[key].value

    def at_all(self, points: Array) -> Array:
        """The gaps at many points, which may be computed in parallel."""
        keys = [tuple(point) for point in points.tolist()]
        new = np.array([key for key in keys if key not in self.gaps])
        if len(new):
            pairs = list(zip(self.first.at_all(new), self.second.at_all(new), strict=True))
            tasks = [
                (self.domain.describe(point), pair) for point, pair in zip(new, pairs, strict=True)
            ]
            found = run_tasks(
                self._measure, tasks, sum(len(each.poles) for each in pairs[0]), "ν-gap"
            )
            for point, (first, _), gap in zip(new.tolist(), pairs, found, strict=True):
                is_copy = len(gap.first.poles) == len(first.poles)  # as it is from another process
                self.gaps[tuple(point)] = replace(gap, first=first) if is_copy else gap
        return np.array([self.gaps[key].value for key in keys])

    def explore(self, suspects: Iterable[tuple[Array, Array]] = ()) -> None:
        """Sample every cell, the `suspects` edges densely, then look closer at the peaks."""
        axes = self.domain.axes
        is_large = self.first.nstates > _LARGE
        fine = sampling_axes(axes, 1 if is_large else _FEWEST_SAMPLES)
        points = grid_points(fine)
        values = self.at_all(points)
        if not axes or values.max() >= 1:
            return
        self._follow_crossings(fine, points)
        for low, high in list(suspects)[: 2 if is_large else None]:
            parts = 4 if is_large else 8
            inside = np.linspace(low, high, parts + 1)
            gaps = self.at_all(inside)
            if 0 < gaps.argmax() < parts:
                self._climb(inside[gaps.argmax()], abs(high - low) / parts)
        for index in _local_maxima(values, tuple(map(len, fine)))[
            : 2 if is_large else _PEAKS_CLIMBED
        ]:
            spacings = [
                _spacing(axis, value) for axis, value in zip(fine, points[index], strict=True)
            ]
            self._climb(points[index], np.array(spacings))

    def certify(self, count: int | None) -> None:
        """Prove the peak over frequency at the worst points, or at all for None."""
        worst_first = sorted(self.gaps, key=lambda point: -self.gaps[point].value)
        for point in progress(worst_first[:count], "ν-gap peaks"):
            self.gaps[point] = self.gaps[point].certified()

    def _climb(self, best: Array, steps: Array) -> None:
        """A compass search, with steps that halve until the gap is level around its peak."""
        low, high = np.array([axis[[0, -1]] for axis in self.domain.axes]).T
        for _ in range(_CLIMBING_STEPS):
            steps, spread = steps / 2, 0.0
            for step in np.diag(steps)[steps > 0]:
                trials = [np.clip(best + sign * step, low, high) for sign in (0, -1, 1)]
                values = [self.at(point) for point in trials]
                best, spread = trials[int(np.argmax(values))], max(spread, float(np.ptp(values)))
            at_end = ((best == low) | (best == high))[steps > 0].all()
            if (
                spread <= (0.03 if at_end else 2e-3) * self.at(best)
                or self.at(best) + 4 * spread < self.worst
            ):
                return

    def _follow_crossings(self, fine: list[Array], points: Array) -> None:
        """Look where a pole crosses the imaginary axis: a weak mode matters only there.

        It is enough to follow one of the models, since a crossing that the other makes elsewhere
        shows at this one's.
        """
        shape = tuple(map(len, fine))
        models = min(self.second, self.first, key=lambda each: each.nstates)
        counts = np.array([_unstable(models[point]) for point in points])
        pairs = np.hstack([edges(shape, k) for k in range(len(shape))]).T
        pairs = pairs[counts[pairs[:, 0]] != counts[pairs[:, 1]]]
        for below, above in pairs[:: len(pairs) // _CROSSINGS_FOLLOWED + 1]:
            low, high = points[below], points[above]
            for _ in range(14):
                middle = (low + high) / 2
                low, high = (
                    (middle, high) if _unstable(models[middle]) == counts[below] else (low, middle)
                )
            best, beside = max(low, high, key=self.at), max(map(self.at, points[[below, above]]))
            if self.at(best) > max(1.01 * beside, self.worst / 2):
                self._climb(best, abs(points[above] - points[below]) / 8)


def _unstable(response: Response) -> int:
    """Integrators that rounding or interpolation has nudged do not count."""
    poles = response.poles
    return unstable_count(poles[abs(poles) > 1e-4 * slow_frequency(poles)])


def _spacing(axis: Array, value: float) -> float:
    """The width of the wider cell beside a point of the axis."""
    near = np.argsort(abs(midpoints(axis) - value))[:2]
    return float(np.diff(axis)[near].max(initial=0.0))


def _local_maxima(values: Array, shape: tuple[int, ...]) -> Array:
    """Flat indices of the samples that no neighbour exceeds, the highest first."""
    is_top = values >= values.max() / 2
    for k, flipped in itertools.product(range(len(shape)), (1, -1)):
        here, there = edges(shape, k)[::flipped]
        is_top[here[values[here] < values[there]]] = False
    tops = np.flatnonzero(is_top)
    return tops[np.argsort(-values[tops])]
