"""What becomes of the spare states, where a model of fewer than were asked for has the smaller gap.

With the spare states x₂ of the larger model, and a weight 0 ≤ θ ≤ 1,

    ẋ₁ = A₁₁ x₁ + θ A₁₂ x₂ + B₁ u,    ẋ₂ = A₂₁ x₁ + A₂₂ x₂ + B₂ u,    y = C₁ x₁ + θ C₂ x₂ + D u

is the smaller model at θ = 0 and the larger at θ = 1. The larger is usually the better in motion,
so θ is raised as far as the ν-gap allows.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lpvtoolkit.grids._axes import resample
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices, flatten_grid
from lpvtoolkit.operations._transport import align, complement
from lpvtoolkit.reduction._measure import Evaluator, MeasuredModel
from lpvtoolkit.reduction._projection import Projection, project
from lpvtoolkit.reduction._spikes import with_matrices

_HALVINGS = 6  # of the interval of θ; the ν-gap is then within about a percent of its limit
_SAME_GAP = 1.003  # the few points that set θ may miss the peak by this factor


def with_spare_states(
    evaluator: Evaluator, fewer: MeasuredModel, more: MeasuredModel
) -> MeasuredModel:
    """The smaller model with the larger one's other states, if they help in motion."""
    keeps_dc = evaluator.model.options.match_dc  # which θ would change
    if not keeps_dc and _moves_better(more, fewer):
        with suppress(np.linalg.LinAlgError):  # the two may have no states in common
            extended = _extended(evaluator, fewer, more)
            if extended and _moves_better(extended, fewer):
                return extended
    return fewer


def _extended(
    evaluator: Evaluator, fewer: MeasuredModel, more: MeasuredModel
) -> MeasuredModel | None:
    """At the largest θ that keeps the ν-gap: bisected at a few points, and then checked at all."""
    model = evaluator.model
    weighted = _weighted_extension(model.data, fewer.projection, more.projection)
    shift = fewer.search.contour.shift
    points = np.vstack([model.samples, *(each.search.worst_points(1) for each in (fewer, more))])
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if evaluator.search(weighted(middle), shift).at_all(points).max() <= fewer.search.worst:
            low = middle
        else:
            high = middle
    if not low:
        return None
    projection = weighted(low)
    search = evaluator.search(projection, shift)
    search.explore(_SAME_GAP * fewer.search.worst)
    if search.worst >= _SAME_GAP * fewer.search.worst:
        return None
    if not model.options.rate_term:
        projection = replace(projection, model=replace(projection.model, E={}))
    moving_error = evaluator.moving_error(projection)
    return replace(fewer, projection=projection, search=search, moving_error=moving_error)


def _moves_better(first: MeasuredModel, second: MeasuredModel) -> bool:
    return first.moving_error is not None and first.moving_error < (second.moving_error or 0.0)


def _weighted_extension(
    full: ModelData, fewer: Projection, more: Projection
) -> Callable[[float], Projection]:
    """The model as a function of θ, on the smaller one's grid."""
    small = fewer.model
    axes = small.domain.axes
    pairs = zip(_frames(fewer, small), _frames(more, small), strict=True)
    V, W = align(small.domain.shape, [complement(*pair) for pair in pairs])
    V = np.concatenate([fewer.right, V], axis=-1)
    W = np.concatenate([fewer.left, W], axis=-2)
    whole = project(full.on_axes(axes), V, W, match_dc=False).model
    r = small.nstates

    def weighted(theta: float) -> Projection:
        weights = np.ones((whole.nstates, whole.nstates))
        weights[:r, r:] = theta
        A, B, C = whole.A * weights, whole.B.copy(), theta * whole.C
        # The smaller model may have been changed since it was projected.
        A[..., :r, :r], B[..., :r, :], C[..., :r] = small.A, small.B, small.C
        E = {name: term * weights for name, term in whole.E.items()}
        return Projection(replace(with_matrices(whole, Matrices(A, B, C, small.D)), E=E), W, V)

    return weighted


def _frames(projection: Projection, on: ModelData) -> list[Frame]:
    """The kept states at the grid points of a model."""
    right, left = (
        flatten_grid(resample(projection.model.domain.axes, stack, on.domain.axes))
        for stack in (projection.right, projection.left)
    )
    return [Frame(V, W, np.ones(len(W))) for V, W in zip(right, left, strict=True)]


def with_hidden_states(maps: Projection, order: int, poles: Array) -> Projection:
    """Filled up to an order, with stable states that are uncontrollable and unobservable."""
    small = maps.model
    active = np.eye(order, small.nstates)
    filled = small.projected(active, active.T, {})
    pole = 0.5 if small.is_discrete else -(float(np.median(abs(poles))) or 1.0)
    A = filled.A + pole * (np.eye(order) - active @ active.T)
    return Projection(replace(filled, A=A), active @ maps.left, maps.right @ active.T)
