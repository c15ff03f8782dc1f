"""Reduced models from a basis that moves with the parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.frozen._gap_search import GapSearch
from lpvtoolkit.grids._axes import (
    Axes,
    cells_holding,
    edges,
    secant_derivative,
    split_cells,
    worst_per_cell,
)
from lpvtoolkit.grids._refine import GAIN, PATIENCE, Attempt, refine_grid
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.model._refinement import edge_midpoints
from lpvtoolkit.numerics._arrays import Array, Matrices, apply, flatten_grid

_SHARP = 0.1  # Σ sin² of the angles; linear interpolation shortens a basis by 1 % in such a turn
_MOST_ROUNDS = 6  # a cell that still fails at 1/32 of its width holds a jump
_MOST_ADDED = 500  # grid points, which bounds the work on one model
_WORTH_REFINING = 1.1  # a cell's middle, beside the worst grid point; less is not worth the points
_NEGLIGIBLE_GAP = 5e-4  # an excess over the gap at the grid points that is worth no more work


@dataclass(frozen=True)
class Projection:
    """A reduced model with states z ≈ left x, which stand for x ≈ right z."""

    model: ModelData
    left: Array
    right: Array


def project(source: ModelData, V: Array, W: Array, match_dc: bool) -> Projection:
    """Truncate or residualise the states outside the basis V, W with W V = I."""
    if not (np.isfinite(V).all() and np.isfinite(W).all()):
        raise np.linalg.LinAlgError("the basis is not finite")
    if source.is_discrete:
        # The change in one step, (A − I) x + B u, is projected as a derivative is.
        changes = replace(source, A=source.A - np.eye(source.nstates), dt=0)
        projection = project(changes, V, W, match_dc)
        A = projection.model.A + np.eye(V.shape[-1])
        return replace(projection, model=replace(projection.model, A=A, E={}, dt=source.dt))
    grids = list(enumerate(source.domain.grids))
    slopes = {grid.name: secant_derivative(grid.values, V, k) for k, grid in grids}
    if not match_dc or V.shape[-1] == source.nstates:
        return Projection(source.projected(W, V, slopes), W, V)
    settled = _dropped_inverse(source.A, V, W)
    left = W - W @ source.A @ settled
    right = V - settled @ source.A @ V
    # The dropped states' own basis is taken not to turn within itself, which leaves this term.
    model = source.projected(left, right, slopes)
    E = {
        grid.name: model.E.get(grid.name, 0.0) + secant_derivative(grid.values, W, k) @ (right - V)
        for k, grid in grids
    }
    E = {name: term for name, term in E.items() if term.any()}
    model = replace(model, D=source.D - source.C @ settled @ source.B, E=E)
    if source.offsets and model.offsets:
        y = source.offsets.y - apply(source.C @ settled, source.offsets.dx)
        model = replace(model, offsets=replace(model.offsets, x=apply(W, source.offsets.x), y=y))
    return Projection(model, W, right)


def project_frozen(
    system: Matrices, frame: Frame, match_dc: bool, is_discrete: bool = False
) -> Matrices:
    """`project` at one point, at rest."""
    A, B, C, D = system
    if match_dc:
        change = A - np.eye(len(A)) if is_discrete else A
        settled = _dropped_inverse(change, frame.right, frame.left)
        A = A - change @ settled @ change
        D = D - C @ settled @ B
        B = B - change @ settled @ B
        C = C - C @ settled @ change
    return Matrices(frame.left @ A @ frame.right, frame.left @ B, C @ frame.right, D)


def _dropped_inverse(A: Array, V: Array, W: Array) -> Array:
    """V₂ A₂₂⁻¹ W₂ of the dropped states, from a bordered matrix that needs no basis of them."""
    n, order = V.shape[-2:]
    bordered = np.block([[A, V], [W, np.zeros((*V.shape[:-2], order, order))]])
    try:
        return np.linalg.inv(bordered)[..., :n, :n]
    except np.linalg.LinAlgError:
        raise LPVValueError(
            "The dropped states have no steady state, so the DC gain cannot be matched. "
            "Keep more states, or leave out match_dc."
        ) from None


def sharp_turns(projection: Projection) -> list[tuple[Array, Array]]:
    """The ends of the edges across which the kept subspace turns sharply, the sharpest first."""
    domain = projection.model.domain
    left = flatten_grid(projection.left)
    right = flatten_grid(projection.right)
    low, high = np.hstack([edges(domain.shape, k) for k in range(len(domain.grids))])
    overlaps = np.einsum("kij,kji->k", left[low] @ right[high], left[high] @ right[low])
    turns = abs(len(left[0]) - overlaps)  # Σ sin² of the angles between the two subspaces
    sharpest = np.argsort(-turns)[: np.count_nonzero(turns > _SHARP)]
    return [(domain.points[low[edge]], domain.points[high[edge]]) for edge in sharpest]


def refine(
    build: Callable[[Axes], Projection],
    axes: Axes,
    full: FrozenModels,
    band: tuple[float, float] | None = None,
    negligible: float = _NEGLIGIBLE_GAP,
    cutoff: float = np.inf,
    improve: Callable[[Axes, Array], bool] | None = None,
) -> tuple[Projection, GapSearch]:
    """Halve the cells in which interpolation, not the order, sets the error, while that helps.

    A model whose error reaches the cutoff at the grid points already is returned at once.
    `improve` is as in `Proposal`, and has its turn on each grid before a cell is halved.
    """
    most_points = math.prod(map(len, axes)) + _MOST_ADDED

    def attempt(axes: Axes) -> Attempt[tuple[Projection, GapSearch]]:
        finished = [np.zeros(len(axis) - 1, bool) for axis in axes]
        for _ in range(_MOST_ROUNDS):
            projection = build(axes)
            domain = projection.model.domain
            search = GapSearch(full, full.alike(projection.model, domain), domain, band)
            middles = [edge_midpoints(domain, k) for k in range(len(axes))]
            # No gap exceeds 1, so once a jump has that, the other points can change nothing.
            few = search.at_all(np.vstack(middles)[:: math.isqrt(domain.size)])
            if not improve and (few >= 1).any() and _holds_jump(build, search):
                return Attempt((projection, search), 1.0, finished)
            gaps = search.at_all(domain.points)
            if not (improve and improve(axes, gaps)):
                break
        on_grid = float(gaps.max())
        if on_grid >= cutoff:
            return Attempt((projection, search), on_grid, finished)
        between = [
            worst_per_cell(domain.shape, k, search.at_all(at)) for k, at in enumerate(middles)
        ]
        limit = _WORTH_REFINING * on_grid + negligible
        halvings = [gaps > limit for gaps in between]
        finer = list(map(split_cells, axes, halvings))
        is_too_fine = math.prod(map(len, finer)) > most_points
        if search.worst > limit and (is_too_fine or _holds_jump(build, search)):
            halvings = finished
        return Attempt((projection, search), search.worst, halvings)

    return refine_grid(attempt, axes, full.nstates, _MOST_ROUNDS).built


def _holds_jump(build: Callable[[Axes], Projection], search: GapSearch) -> bool:
    """Whether a worst gap stays as its cell is halved, so that no finer grid would gain.

    Only the halves are measured, where a round of refinement would measure the whole grid.
    """
    full = search.first
    axes = search.domain.axes
    level = GAIN * search.worst
    points = np.array([point for point, gap in search.gaps.items() if gap.value >= level])
    for _ in range(PATIENCE):
        steps = np.transpose(list(map(_cell_widths, axes, points.T))) / 4
        axes = list(map(split_cells, axes, cells_holding(axes, points)))
        small = build(axes).model
        halves = np.vstack([points - steps, points + steps])
        trial = GapSearch(full, full.alike(small, small.domain), small.domain, search.band)
        points = halves[trial.at_all(halves) >= level]
        if not len(points):
            return False
    return True


def _cell_widths(axis: Array, values: Array) -> Array:
    """The width of the cell around each value, or zero for a point of the axis."""
    above = axis[np.searchsorted(axis, values)]
    return np.asarray(above - axis[np.searchsorted(axis, values, "right") - 1])
