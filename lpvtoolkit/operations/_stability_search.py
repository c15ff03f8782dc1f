"""The search for a point where an interpolated result and the true one differ in stability.

Over a box both state matrices lie in the hull of some control points. If no matrix of that hull can
have a pole on the boundary, they are stable or unstable together, and the box is done with. The
others are halved, so samples gather where poles near the boundary, however narrow the stretch.

Unlike a `FrozenProof`, this also clears boxes where both are unstable, and takes many at once.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from lpvtoolkit.grids._axes import grid_points, interpolate
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Family
from lpvtoolkit.numerics._arrays import TINY, Array, diagonals
from lpvtoolkit.numerics._effort import Effort
from lpvtoolkit.proof._bernstein import Box, corner_indices, from_nodes

_SAME = 1e-12  # relative; matrices this close differ only by rounding
_SCATTER = 1e-7  # of the fastest pole; rounding splits a double integrator by about √EPS
_NUDGE = 1e-13  # relative; it parts a repeated pole, which may lack eigenvectors
_OFF_CENTRE = 0.381966  # of a cell; no symmetry makes the two agree there, as it can in the middle
_HIGHEST_DEGREE = 5  # a higher one is interpolated, which is accurate once a box is small
_USUAL_NODES = 16  # so many matrices of a box cost about as much as its eigenvalues
_MOST_SURVEYED = 4e6  # matrix entries, which bounds the time and memory of the first survey
_SHARE = 3  # one round takes a third of the effort that is left, so that many can follow
_MOST_HALVINGS = 24  # of each axis; poles then move by less than their scatter
# Where both lose stability, they never do so at quite the same point, however fine the grid.
_RESOLUTION = 1e-3  # of a parameter's range


class Disagreement(NamedTuple):
    """A point where just one of the two is stable."""

    point: Array
    true_is_stable: bool


def find_disagreement(result: ModelData, true: Family) -> Disagreement | None:
    """Search within a bounded effort, the most suspect boxes first."""
    if not result.nstates:
        return None
    axes = result.domain.axes
    wide = [k for k, axis in enumerate(axes) if len(axis) > 1]
    low = grid_points([axis[: max(1, len(axis) - 1)] for axis in axes])
    high = grid_points([axis[min(1, len(axis) - 1) :] for axis in axes])
    count = min(len(low), max(1, int(_MOST_SURVEYED / result.nstates**2)))
    surveyed = np.linspace(0, len(low) - 1, count).round().astype(int)
    low = low[surveyed]
    high = high[surveyed]
    search, suspicion = _survey(result, true, low + _OFF_CENTRE * (high - low))
    if not search.moved.size:
        return None
    effort = Effort.for_states(result.nstates).boxes_compared
    left = int(effort / max(1, len(search.unit_nodes) / _USUAL_NODES))
    for depth in range(_MOST_HALVINGS * len(wide)):
        chosen = np.argsort(-suspicion, kind="stable")[: max(2, left // _SHARE)]
        low = low[chosen]
        high = high[chosen]
        middles = (low + high) / 2
        growths = search.growths(middles)
        found = search.confirmed(middles, growths)
        if found:
            return found
        left -= len(chosen)
        if left <= 0:
            break
        is_open = search.is_open(low, high)
        if not is_open.any():
            break
        closeness = abs(growths[0] - growths[1]) / (abs(growths).sum(axis=0) + TINY)
        suspicion = np.repeat(closeness[is_open], 2)
        boxes = map(Box, low[is_open], high[is_open])
        halves = [half for box in boxes for half in box.halves(wide[depth % len(wide)])]
        low = np.array([half.low for half in halves])
        high = np.array([half.high for half in halves])
    return None


def _survey(result: ModelData, true: Family, points: Array) -> tuple["_Search", Array]:
    """Find the states whose poles can differ, and how much the matrices do at each point.

    The poles are those of the groups of states that feed each other. A series connection changes no
    such group, and an integrator that only listens, or is only heard, is a group of its own.
    """
    pair = _both(result, true, points)
    scales = state_scales(result.A, result.B, result.C)
    pair = pair * (scales / scales[:, None])
    _, groups = connected_components(pair.any(axis=(0, 1)), connection="strong")
    is_linked = groups[:, None] == groups
    pair = pair * is_linked
    sizes = abs(pair).max(axis=(0, 3)) + TINY
    differences = abs(pair[0] - pair[1]).max(axis=2) / sizes
    is_moved = np.isin(groups, groups[(differences > _SAME).any(axis=0)])
    moved = np.flatnonzero(is_moved)
    search = _Search(result, true, moved, (is_linked * scales / scales[:, None])[moved][:, moved])
    suspicion = differences.sum(axis=1)
    if moved.size:
        witnesses = points[[suspicion.argmax(), 0, -1]]
        search = replace(search, integrators=search.count_integrators(witnesses))
    return search, suspicion


def _both(result: ModelData, true: Family, points: Array) -> Array:
    """The true state matrices at some points, and the interpolated ones."""
    pair = np.array([true.at(points)[0].A, interpolate(result.domain.axes, result.A, points)])
    if not np.isfinite(pair).all():
        raise np.linalg.LinAlgError("the true result does not exist")
    return pair


@dataclass(frozen=True, eq=False)
class _Search:
    """The two results, on the states whose poles can differ.

    Attributes
    ----------
    factors : ndarray
        For each entry of those states' matrix. They scale the states, and part their groups.
    integrators : int
        How many the true result has everywhere. Interpolation moves them a little to either side
        of the boundary, however fine the grid, so they are left out.
    """

    result: ModelData
    true: Family
    moved: Array
    factors: Array
    integrators: int = 0

    @functools.cached_property
    def degrees(self) -> list[int]:
        """Of the polynomials that stand for the true result in a box."""
        is_wide = np.greater(self.result.domain.shape, 1)
        return list(np.where(is_wide, np.clip(self.true.degrees, 1, _HIGHEST_DEGREE), 0))

    @functools.cached_property
    def unit_nodes(self) -> Array:
        """The nodes of those polynomials in the unit box."""
        return Box(np.zeros(len(self.degrees)), np.ones(len(self.degrees))).points(self.degrees)

    def count_integrators(self, points: Array) -> int:
        """The fewest that the true result has at any of the points."""
        poles = np.linalg.eigvals(self._cut(self.true.at(points)[0].A))
        return int((self._speeds(poles) <= _scatter(poles)).sum(axis=-1).min())

    def growths(self, points: Array) -> Array:
        """How far the worst pole lies past the boundary: true in one row, interpolated in one."""
        poles = np.linalg.eigvals(self._cut(_both(self.result, self.true, points)))
        excess = self._excess(poles) - _scatter(poles).max(axis=0)
        counted = np.take_along_axis(excess, self._counted(poles), axis=-1)
        return np.asarray(counted.max(axis=-1, initial=-np.inf))

    def confirmed(self, points: Array, growths: Array) -> Disagreement | None:
        """The clearest disagreement that the other states' poles do not make moot."""
        is_unstable = growths > 0
        differing = np.flatnonzero(is_unstable[0] != is_unstable[1])
        others = np.setdiff1d(np.arange(self.result.nstates), self.moved)
        for k in differing[np.argsort(-abs(growths[:, differing]).min(axis=0))]:
            poles = np.linalg.eigvals(self.result.frozen(points[[k]]).A[0][others][:, others])
            if (self._excess(poles) <= _scatter(poles)).all():
                return Disagreement(points[k], not is_unstable[0, k])
        return None

    def is_open(self, low: Array, high: Array) -> Array:
        """Which boxes may still hold a disagreement that matters."""
        nodes = low[:, None] + self.unit_nodes * (high - low)[:, None]
        hull, is_bounded = self._hull(nodes)
        poles, vectors = _modes(hull.mean(axis=1))
        scatter = _scatter(poles)
        counted = self._counted(poles)
        left = np.take_along_axis(np.linalg.inv(vectors), counted[:, :, None], axis=1)
        right = np.take_along_axis(vectors, counted[:, None, :], axis=2)
        poles = np.take_along_axis(poles, counted, axis=1)
        modal = left[:, None] @ hull @ right[:, None]
        centres = diagonals(modal)
        excess = self._excess(centres) - scatter[:, None]
        beyond = self._outwards(centres, poles[:, None]) - scatter[:, None]
        distances = np.maximum(-excess.max(axis=1), beyond.min(axis=1))
        is_clear = is_bounded & _stays_clear(modal, poles, distances)
        is_narrow = (high - low <= _RESOLUTION * self.result.domain.spans).all(axis=1)
        is_resolved = self._changes_stability(low, high, is_narrow & ~is_clear)
        return np.asarray(~is_clear & ~is_resolved)

    def _changes_stability(self, low: Array, high: Array, is_asked: Array) -> Array:
        """Of the boxes asked about, whether either is stable at just one of two far corners."""
        changes = np.zeros(len(low), bool)
        if is_asked.any():
            first, last = (self.growths(end[is_asked]) > 0 for end in (low, high))
            changes[is_asked] = (first != last).any(axis=0)
        return changes

    def _hull(self, nodes: Array) -> tuple[Array, Array]:
        """The control points of both in each box, and whether the true one's are valid."""
        count, size, width = nodes.shape
        system, denominators = self.true.at(nodes.reshape(-1, width))
        values = np.nan_to_num(self._cut(system.A)).reshape(count, size, -1)
        denominators = denominators.reshape(count, size, 1)
        to_control = functools.reduce(np.kron, map(from_nodes, self.degrees))
        weights = to_control @ denominators
        is_bounded = (weights * weights[:, :1] > 0).all(axis=(1, 2))
        control = to_control @ (values * denominators) / weights
        control = np.where(is_bounded[:, None, None], control, values)
        corners = nodes[:, corner_indices(self.degrees)].reshape(-1, width)
        ends = self._cut(interpolate(self.result.domain.axes, self.result.A, corners))
        parts = [stack.reshape(count, -1, *self.factors.shape) for stack in (control, ends)]
        return np.concatenate(parts, axis=1), is_bounded

    def _cut(self, A: Array) -> Array:
        return np.asarray(A[..., self.moved[:, None], self.moved] * self.factors)

    def _counted(self, poles: Array) -> Array:
        """The indices of all poles but the integrators."""
        return np.argsort(self._speeds(poles), axis=-1)[..., self.integrators :]

    def _speeds(self, poles: Array) -> Array:
        return np.asarray(abs(poles - 1 if self.result.is_discrete else poles))

    def _excess(self, poles: Array) -> Array:
        """How far past the boundary. It is convex, so a hull has its most at a control point."""
        return np.asarray(abs(poles) - 1 if self.result.is_discrete else poles.real)

    def _outwards(self, poles: Array, near: Array) -> Array:
        """A linear lower bound on the excess, which is exact at `near`."""
        if not self.result.is_discrete:
            return poles.real
        return np.asarray((poles * np.exp(-1j * np.angle(near))).real - 1)


def _scatter(poles: Array) -> Array:
    return np.asarray(_SCATTER * abs(poles).max(axis=-1, keepdims=True, initial=0.0))


def _modes(A: Array) -> tuple[Array, Array]:
    """Poles and independent eigenvectors of matrices very near these."""
    n = A.shape[-1]
    uneven = np.cos(np.arange(n * n) ** 2).reshape(n, n)
    return np.linalg.eig(A + _NUDGE * abs(A).max(axis=(1, 2), keepdims=True) * uneven)


def _stays_clear(modal: Array, poles: Array, distances: Array) -> Array:
    """Whether no matrix M of each hull has a pole on the boundary.

    The diagonal entries keep the `distances` from it. For s on it, s I − M is regular if the
    matrix of the |Mᵢⱼ| / √(|s − Mᵢᵢ| |s − Mⱼⱼ|), i ≠ j, has a spectral radius below one. And s is
    at least half their gap away from one of any two diagonal entries.
    """
    identity = np.eye(poles.shape[-1])
    radii = abs(diagonals(modal) - poles[:, None]).max(axis=1)
    gaps = abs(poles[:, :, None] - poles[:, None]) - radii[:, :, None] - radii[:, None]
    nearer = np.minimum(distances[:, :, None], distances[:, None])
    further = np.maximum(distances[:, :, None], distances[:, None])
    products = nearer * np.maximum(further, gaps / 2)
    is_apart = (distances > 0).all(axis=1)
    products[~is_apart] = 1.0
    coupling = np.where(identity, 0.0, abs(modal).max(axis=1) / np.sqrt(products))
    # The radius of N ≥ 0 is below one if (I − N) x = 1 has a positive solution.
    solution = np.linalg.solve(identity - coupling, np.ones((*poles.shape, 1)))
    return np.asarray(is_apart & (solution > 0).all(axis=(1, 2)))
