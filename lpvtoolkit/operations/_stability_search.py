"""The search for a point where an interpolated result and the true one differ in stability.

A box is halved while some pole moves further within it than it is from the stability boundary. So
samples gather where poles near the boundary, however narrow the stretch. Silence is no proof.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from lpvtoolkit.grids._axes import grid_points, interpolate
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import BATCH_ENTRIES, TINY, Array, Matrices
from lpvtoolkit.numerics._precision import ROUNDING, SCATTER, UNEVEN
from lpvtoolkit.numerics._runtime import affordable_count

_MOST_POINTS = 6000  # for up to 10 states, and fewer for more: about half a second's work
_SHARE = 4  # one round takes a quarter of the points that are left, so that many can follow
# Where both lose stability, they never do so at quite the same point, however fine the grid.
_RESOLUTION = 1e-3  # of a parameter's range


class Disagreement(NamedTuple):
    """A point where just one of the two is stable."""

    point: Array
    true_is_stable: bool


def find_disagreement(result: ModelData, exact: Callable[[Array], Matrices]) -> Disagreement | None:
    """Search within a bounded effort, the most suspect boxes first."""
    if not result.nstates:
        return None
    axes = result.domain.axes
    low = grid_points([axis[: max(1, len(axis) - 1)] for axis in axes])
    high = grid_points([axis[min(1, len(axis) - 1) :] for axis in axes])
    count = min(len(low), int(BATCH_ENTRIES / result.nstates**2) + 1)
    surveyed = np.linspace(0, len(low) - 1, count).round().astype(int)
    low, high = low[surveyed], high[surveyed]
    poles = _Poles(result, exact, low + UNEVEN * (high - low))
    if not poles.states.size:
        return None

    suspicion = poles.differences
    corners = itertools.product(*([0.0, 1.0] if len(axis) > 1 else [0.0] for axis in axes))
    stencil = np.array([np.full(len(axes), 0.5), *corners])  # the middle comes first
    points_left = max(affordable_count(_MOST_POINTS, 10, result.nstates), 6 * len(stencil))
    for axis in itertools.cycle(np.flatnonzero(result.domain.spans).tolist()):
        chosen = np.argsort(-suspicion)[: max(2, int(points_left / _SHARE / len(stencil)))]
        low, high = low[chosen], high[chosen]
        points = low[:, None] + stencil * (high - low)[:, None]
        growths = poles.growths(points)  # as (true or interpolated, boxes, stencil, poles)
        worst = growths.max(axis=-1, initial=-np.inf)
        clearness = np.where((worst[0] > 0) != (worst[1] > 0), abs(worst).min(axis=0), 0.0)
        if clearness.any():
            where = np.unravel_index(clearness.argmax(), clearness.shape)
            return Disagreement(points[where], bool(worst[0][where] <= 0))

        is_narrow = (high - low <= _RESOLUTION * result.domain.spans).all(axis=1)
        is_resolved = is_narrow & (worst[0] > 0).any(axis=1) & (worst[0] <= 0).any(axis=1)
        is_open = _may_cross(growths) & ~is_resolved
        points_left -= len(chosen) * len(stencil)
        if points_left <= 0 or not is_open.any():
            break
        true, interpolated = worst[:, is_open, 0]
        suspicion = np.tile(abs(true - interpolated) / (abs(true) + abs(interpolated) + TINY), 2)
        low, high = _halves(low[is_open], high[is_open], axis)
    return None


def _may_cross(growths: Array) -> Array:
    """In which boxes a pole nears the boundary, while no other makes both unstable anyway."""
    spread = np.ptp(growths, axis=2)
    is_stable = (growths.max(axis=2) < -spread).all(axis=(0, 2))
    is_unstable = (growths.min(axis=2) > spread).any(axis=2).all(axis=0)
    return np.asarray(~is_stable & ~is_unstable)


def _halves(low: Array, high: Array, axis: int) -> tuple[Array, Array]:
    is_cut = np.arange(low.shape[1]) == axis
    middle = (low + high) / 2
    return (
        np.vstack([low, np.where(is_cut, middle, low)]),
        np.vstack([np.where(is_cut, middle, high), high]),
    )


class _Poles:
    """The poles of the true result and of the interpolated one, where they can differ.

    They are those of the groups of states that feed each other. A series connection changes no such
    group, and an integrator that only listens, or is only heard, is a group of its own.

    Attributes
    ----------
    states : ndarray
        Those of the groups that differ at one of the given points.
    differences : ndarray
        How much they do at each.
    """

    def __init__(
        self, result: ModelData, exact: Callable[[Array], Matrices], points: Array
    ) -> None:
        self._result = result
        self._exact = exact
        pair = self._both(points)
        _, groups = connected_components(pair.any(axis=(0, 1)), connection="strong")
        scales = state_scales(result.A, result.B, result.C)
        self._factors = (groups[:, None] == groups) * scales / scales[:, None]
        pair = pair * self._factors
        differences = abs(pair[0] - pair[1]).max(axis=2) / (abs(pair).max(axis=(0, 3)) + TINY)
        is_differing = np.isin(groups, groups[(differences > ROUNDING).any(axis=0)])
        self.states = np.flatnonzero(is_differing)
        self.differences = differences.sum(axis=1)
        self._others = np.flatnonzero(~is_differing)
        # Interpolation moves integrators to either side of the boundary, however fine the grid.
        poles = _eigenvalues(pair[0, [self.differences.argmax(), 0, -1]], self.states)
        self._integrators = (abs(poles - result.centre) <= _scatter(poles)).sum(axis=-1).min()

    def growths(self, points: Array) -> Array:
        """How far each pole lies past the boundary, in rising order and without the integrators."""
        pair = self._both(points.reshape(-1, points.shape[-1])) * self._factors
        poles = _eigenvalues(pair, self.states)
        moving = np.argsort(abs(poles - self._result.centre), axis=-1)[..., self._integrators :]
        growths = self._past_boundary(poles) - _scatter(poles).max(axis=0)
        shared = _eigenvalues(pair[:1], self._others)
        shared = self._past_boundary(shared) - _scatter(shared)
        # A pole that both share matters only where it is unstable.
        shared = np.where(shared > 0, shared, -np.inf).max(axis=-1, keepdims=True, initial=-np.inf)
        growths = np.sort(np.maximum(np.take_along_axis(growths, moving, axis=-1), shared))
        return growths.reshape(2, *points.shape[:-1], growths.shape[-1])

    def _both(self, points: Array) -> Array:
        result = self._result
        pair = np.array([self._exact(points).A, interpolate(result.domain.axes, result.A, points)])
        if not np.isfinite(pair).all():
            raise np.linalg.LinAlgError("the true result does not exist")
        return pair

    def _past_boundary(self, poles: Array) -> Array:
        return np.asarray(abs(poles) - 1 if self._result.is_discrete else poles.real)


def _eigenvalues(A: Array, states: Array) -> Array:
    return np.linalg.eigvals(A[..., states[:, None], states]) if states.size else A[..., 0, :0]


def _scatter(poles: Array) -> Array:
    return np.asarray(SCATTER * abs(poles).max(axis=-1, keepdims=True, initial=0.0))
