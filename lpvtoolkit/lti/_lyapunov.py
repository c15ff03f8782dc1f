"""Lyapunov equations and Gramians, by a blocked form of Bartels and Stewart (1972)."""

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import Array, symmetric_part

_BLOCK = 48  # rows, up to which LAPACK's own solver is the quicker
_DEFECTIVE = 1e9  # condition of the eigenvectors, beyond which under half the digits remain
_NUDGE = 1e-9  # splits a double pole by 3e-5, which leaves its eigenvectors enough digits


def solve_lyapunov(A: Array, Q: Array) -> Array:
    """The X with AᵀX + XA + Q = 0, for a symmetric Q."""
    triangle, vectors = scipy.linalg.schur(A.T)
    X = schur_lyapunov(triangle, -vectors.T @ Q @ vectors)
    return symmetric_part(vectors @ X @ vectors.T)


def frozen_gramians(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """The controllability and observability Gramians of a stable system, from one Schur form."""
    triangle, vectors = scipy.linalg.schur(A)
    P, Q = schur_gramians(triangle, vectors.T @ B, C @ vectors)
    return symmetric_part(vectors @ P @ vectors.T), symmetric_part(vectors @ Q @ vectors.T)


def schur_gramians(triangle: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """The same for an A in real Schur form."""
    reversed_ = triangle.T[::-1, ::-1]  # the transpose, made upper triangular again
    P = schur_lyapunov(triangle, -B @ B.T)
    Q = schur_lyapunov(reversed_, -(C.T @ C)[::-1, ::-1])[::-1, ::-1]
    return symmetric_part(P), symmetric_part(Q)


def schur_lyapunov(A: Array, C: Array) -> Array:
    """Solve A X + X Aᵀ = C for a Schur form, block by block. Symmetry saves half the work."""
    if len(A) <= _BLOCK:
        # Beside light damping the skew part of the error is large, and would reach the next block.
        return symmetric_part(schur_sylvester(A, A, C))
    k = _middle(A)
    X22 = schur_lyapunov(A[k:, k:], C[k:, k:])
    X12 = schur_sylvester(A[:k, :k], A[k:, k:], C[:k, k:] - A[:k, k:] @ X22)
    coupling = A[:k, k:] @ X12.T
    X11 = schur_lyapunov(A[:k, :k], C[:k, :k] - coupling - coupling.T)
    return np.block([[X11, X12], [X12.T, X22]])


def _middle(triangle: Array) -> int:
    """Where to halve a real Schur form without cutting a complex pair."""
    k = len(triangle) // 2
    return k + 1 if triangle[k, k - 1] else k


def schur_sylvester(A: Array, B: Array, C: Array) -> Array:
    """Solve A X + X Bᵀ = C for Schur forms. Halving turns most of LAPACK's work into products."""
    if not C.size:
        return C
    if max(C.shape) <= _BLOCK:
        X, scale, _ = scipy.linalg.lapack.dtrsyl(A, B, C, "N", "T")
        return np.asarray(X / scale)
    if C.shape[0] < C.shape[1]:
        return schur_sylvester(B, A, C.T).T
    k = _middle(A)
    lower = schur_sylvester(A[k:, k:], B, C[k:])
    return np.vstack([schur_sylvester(A[:k, :k], B, C[:k] - A[:k, k:] @ lower), lower])


def band_source(A: Array, B: Array, band: tuple[float, float]) -> Array:
    """What replaces B Bᵀ in the Lyapunov equation of a stable system's Gramian over a band."""
    poles, vectors = np.linalg.eig(A)
    if np.linalg.cond(vectors) > _DEFECTIVE:  # a nudge makes A diagonalisable
        uneven = np.cos(np.arange(A.size)).reshape(A.shape)
        below = np.diag(np.diag(A, 1), -1)  # scaling its entries would not split a Jordan block
        poles, vectors = np.linalg.eig(A * (1 + _NUDGE * uneven) + _NUDGE * below)

    def up_to(omega: float) -> Array:
        if np.isinf(omega):
            return np.full(len(poles), 0.5)
        return np.asarray((np.log(1j * omega - poles) - np.log(-1j * omega - poles)) / (2j * np.pi))

    weighted = (vectors * (up_to(band[1]) - up_to(band[0])) @ np.linalg.solve(vectors, B)).real
    return np.asarray(weighted @ B.T + B @ weighted.T)
