"""Simpler controllers from a free design: without the rate term, and without the fast modes."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from lpvtoolkit.grids._axes import secant_derivative
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._invariant import split_spectrum
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.operations._transport import align

_APART = 1.1  # the least ratio of a fast pole to a slow one, for which the two subspaces are smooth


def absorb_rate_term(gains: ModelData) -> tuple[ModelData, Array]:
    """The controller in states z in which its rate term vanishes, and the T(ρ) of x = T z.

    With ∂T/∂ρ = E T, ẋ = (A + ρ̇ E) x becomes ż = T⁻¹ A T z. That can be solved along one parameter,
    so the largest term is absorbed, and any others are dropped.
    """
    T = np.broadcast_to(np.eye(gains.nstates), gains.A.shape).copy()
    grids = {grid.name: grid for grid in gains.domain.grids}
    sizes = {
        name: np.ptp(grids[name].rate or 0.0) * np.linalg.norm(E) for name, E in gains.E.items()
    }
    if sizes:
        name = max(sizes, key=sizes.__getitem__)
        along = np.moveaxis(T, gains.domain.position(name), 0)
        E = np.moveaxis(gains.E[name], gains.domain.position(name), 0)
        values = grids[name].values
        middle = int(np.searchsorted(values, values[[0, -1]].mean()))
        for k in (*range(middle + 1, len(values)), *range(middle - 1, -1, -1)):
            before = k - 1 if k > middle else k + 1
            along[k] = (
                scipy.linalg.expm((values[k] - values[before]) * (E[k] + E[before]) / 2)
                @ along[before]
            )
    return replace(gains.projected(np.linalg.inv(T), T, {}), E={}), T


def slow_order(gains: ModelData, limit: float) -> int:
    """The most modes that are within the limit, and apart from the faster ones, at every point."""
    speeds = np.sort(abs(np.linalg.eigvals(gains.flat.A)), axis=1)
    is_within = speeds.max(axis=0) <= limit
    is_apart = np.r_[(speeds[:, 1:] > _APART * speeds[:, :-1]).all(axis=0), True]
    return int(np.flatnonzero(is_within & is_apart[: gains.nstates]).max(initial=-1)) + 1


def slow_part(gains: ModelData, order: int) -> ModelData:
    """The slowest modes, with the others residualised."""
    frames = []
    for A in gains.flat.A:
        right, left, _, count = split_spectrum(
            A, lambda poles: abs(poles).argsort().argsort() < order
        )
        if count != order:
            raise np.linalg.LinAlgError("a complex pair is neither slow nor fast")
        frames.append(Frame(right[:, :order], left[:order], np.ones(order)))
    return in_subspace(gains, *align(gains.domain.shape, frames), residualises=True)


def in_subspace(gains: ModelData, V: Array, W: Array, residualises: bool) -> ModelData:
    """The controller in the states z = W x, with x = V z. The others settle, or are zero."""
    slopes = {
        grid.name: secant_derivative(grid.values, V, k)
        for k, grid in enumerate(gains.domain.grids)
        if grid.rate is not None and V.ndim > 2
    }
    truncated = gains.projected(W, V, slopes)
    if not residualises:
        return truncated
    A, B, C, D = _residualised(gains, V, W)
    return replace(truncated, A=A, B=B, C=C, D=D)


def _residualised(gains: ModelData, V: Array, W: Array) -> Matrices:
    """The singular perturbation of the states in the null space of W."""
    A, B, C, D = gains.A, gains.B, gains.C, gains.D
    order = V.shape[-1]
    dropped_right = np.linalg.qr(W.mT, "complete").Q[..., order:]
    dropped_left = np.linalg.qr(V, "complete").Q[..., order:].mT
    settled = dropped_right @ np.linalg.inv(dropped_left @ A @ dropped_right) @ dropped_left
    states = V - settled @ A @ V
    driven = -settled @ B
    return Matrices(W @ A @ states, W @ (B + A @ driven), C @ states, D + C @ driven)
