"""What a given Lyapunov matrix X proves of a system: stability, or a bound on a gain.

Each claim is that a symmetric matrix M, less γ I on its trailing block, is negative definite. The
set of such M is convex, so the least γ of a convex combination is at most that of its parts.

In discrete time X is that of the next point, and its `change` is the difference from this one's.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, block_diagonal, diagonals

_ROUNDING = 1e-13  # in the eigenvalues of a matrix with a unit diagonal and some tens of rows


def _storage_change(X: Array, change: Array, A: Array, B: Array, is_discrete: bool) -> Array:
    """The rate of xᵀ X x, or its change in one step, as a quadratic form in (x, w)."""
    n = X.shape[-1]
    if is_discrete:
        A = A - np.eye(n)  # so that a finely sampled model loses no digits
    flow = np.concatenate([A, np.broadcast_to(B, (*A.shape[:-1], B.shape[-1]))], axis=-1)
    half = X @ flow
    M = np.zeros((*half.shape[:-2], flow.shape[-1], flow.shape[-1]))
    M[..., :n, :] = half
    M = M + M.mT
    M[..., :n, :n] += change
    return M + flow.mT @ half if is_discrete else M


def gain_matrices(X: Array, change: Array, system: Matrices, is_discrete: bool) -> Array:
    """The bounded real lemma's matrix. Without signals it is Lyapunov's, for stability.

    ::

        [ dX/dt + AᵀX + XA   XB   Cᵀ ]
        [ BᵀX                0    Dᵀ ]
        [ C                  D    0  ]
    """
    A, B, C, D = system
    storage = _storage_change(X, change, A, B, is_discrete)
    size = storage.shape[-1]
    M = block_diagonal([storage, np.zeros((C.shape[-2], C.shape[-2]))])
    M[..., size:, :size] = np.concatenate([C, D], axis=-1)
    M[..., :size, size:] = M[..., size:, :size].mT
    return M


def variance_matrices(X: Array, change: Array, system: Matrices, is_discrete: bool) -> Array:
    """dX/dt + AᵀX + XA + CᵀC, beside trace(BᵀXB + DᵀD), which bounds the outputs' variance."""
    A, B, C, D = system
    decay = _storage_change(X, change, A, B[..., :0], is_discrete) + C.mT @ C
    variance = np.trace(B.mT @ X @ B + D.mT @ D, axis1=-2, axis2=-1)
    return block_diagonal([decay, variance[..., None, None]])


Claim = Callable[[Array, Array, Matrices, bool], Array]


def least_levels(M: Array, nstates: int) -> Array:
    """The least γ of each matrix, by a Schur complement; inf where its leading block fails."""
    n = nstates
    decay = definiteness(-M[..., :n, :n])
    is_valid = decay.holds & np.isfinite(M).all(axis=(-2, -1))
    coupling = M[is_valid][:, n:, :n] @ decay.inverse_root[is_valid]
    values = np.linalg.eigvalsh(M[is_valid][:, n:, n:] + coupling @ coupling.mT)
    levels = np.full(M.shape[:-2], np.inf)
    levels[is_valid] = values.max(axis=-1, initial=0.0)
    return levels


class Definiteness(NamedTuple):
    """Of each matrix M in a stack."""

    holds: Array  # whether M is positive definite beyond rounding
    inverse_root: Array  # there, R with R Rᵀ = M⁻¹


def definiteness(stack: Array) -> Definiteness:
    """Judged on a unit diagonal, so that the units of the states do not matter."""
    is_finite = np.isfinite(stack).all(axis=(-2, -1), keepdims=True)
    stack = np.where(is_finite, stack, 0)
    sizes = np.sqrt(abs(diagonals(stack)) + TINY)
    even = stack / (sizes[..., None] * sizes[..., None, :])
    with suppress(np.linalg.LinAlgError):  # mostly all hold, which needs no eigenvalues
        np.linalg.cholesky(even - _ROUNDING * np.eye(even.shape[-1]))
        inverse_root = np.linalg.inv(np.linalg.cholesky(even)).mT / sizes[..., None]
        if np.isfinite(inverse_root).all():
            return Definiteness(np.ones(stack.shape[:-2], bool), inverse_root)
    values, vectors = np.linalg.eigh(even)
    inverse_root = vectors / sizes[..., None] / np.sqrt(values.clip(_ROUNDING))[..., None, :]
    return Definiteness(np.asarray((values > _ROUNDING).all(axis=-1)), inverse_root)


def without_signals(system: Matrices) -> Matrices:
    """The system whose gain is zero if it is stable."""
    A, B, C, D = system
    return Matrices(A, B[..., :0], C[..., :0, :], D[..., :0, :0])
