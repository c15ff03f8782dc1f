"""Adding knots and grid points to a reduced model, where interpolation sets its error."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from lpvtoolkit.frozen._gap_search import GapSearch
from lpvtoolkit.grids._axes import Axes, cells_holding, grid_points, split_cells, worst_per_cell
from lpvtoolkit.grids._refine import GAIN, PATIENCE, Attempt, refine_grid
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.model._frozen_models import FrozenModels, Point
from lpvtoolkit.model._refinement import edge_midpoints
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.reduction._knots import SplineBasis
from lpvtoolkit.reduction._projection import Projection

Searched = tuple[Projection, GapSearch]

_MOST_ROUNDS = 6  # a cell that still fails at 1/32 of its width holds a jump
_MOST_ADDED = 500  # grid points, which bounds the work on one model
_WORTH_REFINING = 1.1  # a cell's middle, beside the worst grid point; less is not worth the points
_NEGLIGIBLE_GAP = 5e-4  # an excess over the gap at the grid points that is worth no more work


@dataclass
class Refinement:
    """The search for the knots and the grid of one reduced model.

    Attributes
    ----------
    build : callable
        Makes the model on a grid.
    basis : SplineBasis or None
        The basis that `build` uses, if it can take more knots.
    cutoff : float
        A model whose error reaches this at the grid points is given up at once.
    hard : collection of points
        Where other models were worst. This one is tried there first.
    work : int
        How many frozen models went into those that were then discarded.
    """

    build: Callable[[Axes], Projection]
    full: FrozenModels
    band: Band | None = None
    basis: SplineBasis | None = None
    negligible: float = _NEGLIGIBLE_GAP
    cutoff: float = np.inf
    hard: Collection[Point] = ()
    work: int = 0
    _latest: GapSearch | None = None

    def starting_from(self, axes: Axes) -> Searched:
        """Halve the cells in which interpolation, not the order, sets the error, while it helps."""
        most_points = math.prod(map(len, axes)) + _MOST_ADDED
        return refine_grid(
            lambda grid: self._attempt(grid, most_points), axes, self.full.nstates, _MOST_ROUNDS
        ).built

    def _built_on(self, axes: Axes) -> Searched:
        """A model and a search of it, which knows the gaps where the model has not changed."""
        projection = self.build(axes)
        domain = projection.model.domain
        search = GapSearch(self.full, self.full.alike(projection.model, domain), domain, self.band)
        if self._latest:
            search.take_over(self._latest)
        return projection, search

    def _attempt(self, axes: Axes, most_points: int) -> Attempt[Searched]:
        built = self._built_on(axes)
        if self.basis:
            built = self._with_enough_knots(self.basis, built)
        self.work += len(self._latest.gaps) if self._latest else 0
        search = self._latest = built[1]
        domain = search.domain
        middles = [edge_midpoints(domain, k) for k in range(len(axes))]
        finished = [np.zeros(len(axis) - 1, bool) for axis in axes]
        if self._fails_at_few_points(search, np.vstack(middles)):
            return Attempt(built, search.worst, finished)
        on_grid = float(search.at_all(domain.points).max())
        if on_grid >= self.cutoff:
            return Attempt(built, on_grid, finished)

        between = [
            worst_per_cell(domain.shape, k, search.at_all(at)) for k, at in enumerate(middles)
        ]
        limit = _WORTH_REFINING * on_grid + self.negligible
        halvings = [gaps > limit for gaps in between]
        finer = list(map(split_cells, axes, halvings))
        is_too_fine = math.prod(map(len, finer)) > most_points
        if search.worst > limit and (is_too_fine or self._holds_jump(search)):
            halvings = finished
        return Attempt(built, search.worst, halvings)

    def _with_enough_knots(self, basis: SplineBasis, built: Searched) -> Searched:
        """A few points show most of the knots that are needed, and rule out most poor models."""
        axes = built[1].domain.axes
        if self._latest is None:
            hard = self._beside_hard_points(axes)
            if np.isfinite(self.cutoff):
                built = self._with_knots(basis, built, basis.probes(axes, hard), self.full)
                if built[1].worst >= self.cutoff:
                    return built
            before = None
            while built is not before:
                before = built
                built = self._with_knots(
                    basis, built, basis.probes(axes, hard), basis.least_shifted
                )
        while (better := self._with_knots(basis, built, axes, self.full)) is not built:
            built = better
        return built

    def _with_knots(
        self, basis: SplineBasis, built: Searched, grid: Axes, full: FrozenModels
    ) -> Searched:
        """Add knots where the gap on a grid exceeds that at the knots, if that lowers the worst.

        After new knots, only the points that had an excess are measured again.
        """

        def gaps_at(points: Array, own: GapSearch) -> Array:
            return (own if full is self.full else own.against(full)).at_all(points)

        cutoff = self.cutoff if full is self.full else np.inf
        points = grid_points(grid)
        gaps = gaps_at(points, built[1])
        before, knots_before, worst_before = built, list(basis.knots), gaps.max()
        while basis.worst_at_knots(grid, gaps) < cutoff:
            is_excess = basis.add_knots(grid, gaps)
            if not is_excess.any():
                break
            built = self._built_on(built[1].domain.axes)
            gaps[is_excess] = gaps_at(points[is_excess], built[1])
        # A peak that lies between the knots is no fault of the splines.
        if full is self.full and gaps.max() >= min(cutoff, GAIN * worst_before):
            basis.knots = knots_before
            return before
        return built

    def _beside_hard_points(self, axes: Axes) -> Array:
        """The grid points nearest to them."""
        hard = np.reshape(list(self.hard), (-1, len(axes)))
        pairs = zip(axes, hard.T, strict=True)
        return np.transpose([axis[abs(axis[:, None] - x).argmin(axis=0)] for axis, x in pairs])

    def _fails_at_few_points(self, search: GapSearch, middles: Array) -> bool:
        """Whether a grid point reaches the cutoff, or a jump has the largest gap there is."""
        search.at_all(self._beside_hard_points(search.domain.axes))
        known = (search.gaps.get(point) for point in map(tuple, search.domain.points.tolist()))
        if any(gap and gap.value >= self.cutoff for gap in known):
            return True
        is_tried = np.array([point in self.hard for point in map(tuple, middles.tolist())], bool)
        is_tried[:: math.isqrt(search.domain.size)] = True
        return bool((search.at_all(middles[is_tried]) >= 1).any()) and self._holds_jump(search)

    def _holds_jump(self, search: GapSearch) -> bool:
        """Whether a worst gap stays as its cell is halved, so that no finer grid would gain.

        Only the halves are measured, where a round of refinement would measure the whole grid.
        """
        axes = search.domain.axes
        level = GAIN * search.worst
        points = np.array([point for point, gap in search.gaps.items() if gap.value >= level])
        for _ in range(PATIENCE):
            steps = np.transpose(list(map(_cell_widths, axes, points.T))) / 4
            axes = list(map(split_cells, axes, cells_holding(axes, points)))
            _, trial = self._built_on(axes)
            self.work += trial.domain.size
            halves = np.vstack([points - steps, points + steps])
            points = halves[trial.at_all(halves) >= level]
            if not len(points):
                return False
        return True


def _cell_widths(axis: Array, values: Array) -> Array:
    """The width of the cell around each value, or zero for a point of the axis."""
    above = axis[np.searchsorted(axis, values)]
    return np.asarray(above - axis[np.searchsorted(axis, values, "right") - 1])
