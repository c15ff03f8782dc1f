"""Reduced models from a basis that moves with the parameters."""

from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._axes import (
    edges,
    secant_derivative,
)
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices, apply, flatten_grid

_SHARP = 0.1  # Σ sin² of the angles; linear interpolation shortens a basis by 1 % in such a turn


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
