"""The dissipation inequalities, and the least γ for which a given X meets each.

For every γ the matrices M that meet an inequality form a convex set. So the least γ of a convex
combination is at most the largest of its parts'.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lpvtoolkit.lti._norms import decay_rate, h2_norm, hinf_norm
from lpvtoolkit.numerics._arrays import EPS, TINY, Array, Matrices, block_diagonal, diagonals

_ROUNDING = 1e-13  # in the eigenvalues of a matrix with a unit diagonal and some tens of rows
_CANCELLATION = 16 * EPS  # in a sum of interpolated products, beside the sum of their sizes


class Terms(NamedTuple):
    """What an inequality is made of, as (samples, 1 or rate corners, …).

    Attributes
    ----------
    system : Matrices
        The frozen matrices.
    E : ndarray
        The rate term Σ ρ̇ᵢ Eᵢ, which adds to A.
    X, dX : ndarray
        X(ρ) and Σ ρ̇ᵢ ∂X/∂ρᵢ. In discrete time they are X(ρ⁺) and X(ρ⁺) − X(ρ).
    """

    system: Matrices
    E: Array
    X: Array
    dX: Array
    is_discrete: bool


@dataclass(frozen=True)
class Inequality:
    """A claim about a system, with a figure γ.

    Attributes
    ----------
    matrices : callable
        The matrices M at each sample, as (samples, several, rows, rows).
    least_gamma : callable
        From those and the number of states, the least γ at each sample, or inf.
    frozen : callable
        The exact γ of one LTI system.
    degree : int
        Of M in the system's matrices, in continuous time. In discrete time it is 2.
    """

    matrices: Callable[[Terms], Array]
    least_gamma: Callable[[Array, int], Array]
    frozen: Callable[[Matrices, bool], float]
    degree: int


def storage_rate(X: Array, dX: Array, A: Array, B: Array, is_discrete: bool) -> Array:
    """The rate of xᵀ X x, or its change in one step, as a quadratic form in (x, w)."""
    n = X.shape[-1]
    if is_discrete:
        A = A - np.eye(n)  # so that a finely sampled model loses no digits
    flow = np.concatenate([A, np.broadcast_to(B, (*A.shape[:-1], B.shape[-1]))], axis=-1)
    half = X @ flow
    leading = np.broadcast_shapes(half.shape[:-2], dX.shape[:-2])
    M = np.zeros((*leading, flow.shape[-1], flow.shape[-1]))
    M[..., :n, :] = half
    M = M + M.mT
    M[..., :n, :n] += dX
    # Without damping the terms of XA cancel, and what rounding leaves must not pass for decay.
    M[..., range(n), range(n)] += 2 * _CANCELLATION * abs(X * A.mT).sum(axis=-1)
    return M + flow.mT @ half if is_discrete else M


def _bounded_real(terms: Terms) -> Array:
    """The bounded real lemma (Wu, Yang, Packard and Becker, 1996), without its γ.

    ::

        [ dX/dt + AᵀX + XA   XB    Cᵀ  ]
        [ BᵀX                −γI   Dᵀ  ] ≺ 0
        [ C                  D     −γI ]
    """
    A, B, C, D = terms.system
    storage = storage_rate(terms.X, terms.dX, A + terms.E, B, terms.is_discrete)
    size = storage.shape[-1]
    M = block_diagonal([storage, np.zeros((C.shape[-2], C.shape[-2]))])
    M[..., size:, :size] = np.concatenate([C, D], axis=-1)
    M[..., :size, size:] = M[..., size:, :size].mT
    return M


def _variance(terms: Terms) -> Array:
    """γX bounds the observability Gramian, and trace(γ BᵀXB + DᵀD) < γ². Without its γ.

    ::

        [ dX/dt + AᵀX + XA   Cᵀ  ]             [ trace(BᵀXB) − γ   vec(D)ᵀ ]
        [ C                  −γI ] ≺ 0   and   [ vec(D)            −γI     ] ≺ 0
    """
    A, B, C, D = terms.system
    decay = _bounded_real(terms._replace(system=Matrices(A, B[..., :0], C, D[..., :0])))
    direct = D.reshape(*D.shape[:-2], -1)
    if not terms.is_discrete:  # white noise then passes D with an infinite variance
        direct = np.where(direct.any(axis=-1, keepdims=True), np.nan, direct[..., :1])
    variance = np.zeros((*direct.shape[:-1], 1 + direct.shape[-1], 1 + direct.shape[-1]))
    variance[..., 0, 0] = np.trace(B.mT @ terms.X @ B, axis1=-2, axis2=-1)
    variance[..., 0, 1:] = direct
    variance[..., 1:, 0] = direct
    return block_diagonal([decay, variance])


def _least_gain(M: Array, n: int) -> Array:
    """The least γ with M − diag(0, γI) ≺ 0, by the Schur complement of the first n rows."""
    decay = definiteness(-M[..., :n, :n])
    is_valid = decay.holds & np.isfinite(M).all(axis=(-2, -1))
    coupling = M[is_valid][:, n:, :n] @ decay.inverse_root[is_valid]
    values = np.linalg.eigvalsh(M[is_valid][:, n:, n:] + coupling @ coupling.mT)
    gammas = np.full(M.shape[:-2], np.inf)
    gammas[is_valid] = values.max(axis=-1, initial=0.0)
    return np.asarray(gammas.max(axis=-1))


def _lyapunov(terms: Terms) -> Array:
    """Lyapunov's inequality in two parts: the frozen one F first, then R for each rate corner.

    ::

        F + R / γ ≺ 0,    F = AᵀX + XA,    R = dX/dt + EᵀX + XE

    R is linear in the rates, so γ < 1 proves stability, and up to 1 / γ times the rate bounds. In
    discrete time F = AᵀX(ρ⁺)A − X(ρ⁺) and R = X(ρ⁺) − X(ρ), and γ < 1 proves the bounds as given.
    """
    A, B, _, _ = terms.system
    frozen = storage_rate(terms.X, 0 * terms.X, A, B[..., :0], terms.is_discrete)
    rates = terms.dX
    if terms.E.any():
        half = terms.X @ terms.E
        rates = rates + half + half.mT
    return np.concatenate([frozen, rates], axis=-3)


def _least_slowing(M: Array, n: int) -> Array:
    """The least γ ≥ 0 with F + R / γ ⪯ 0: the largest generalised eigenvalue of R and −F."""
    decay = definiteness(-M[..., 0, :, :])
    is_valid = decay.holds & np.isfinite(M).all(axis=(-3, -2, -1))
    root = decay.inverse_root[is_valid][:, None]
    rates = M[is_valid][:, 1:]
    values = (
        np.linalg.eigvalsh(root.mT @ rates @ root) if rates.any() else np.zeros((len(root), 1, 1))
    )
    gammas = np.full(M.shape[:-3], np.inf)
    gammas[is_valid] = values.max(axis=(1, 2), initial=0.0)
    return gammas


def is_stable_with(M: Array, gamma: float) -> bool:
    """Whether F ≺ 0 and F + R / γ ≺ 0 in a whole stack, by Cholesky's test."""
    for F, *rates in M.reshape(-1, *M.shape[-3:]):
        decay = -F - _ROUNDING * np.diag(abs(np.diag(F)))
        for matrix in (decay, *(decay - R / gamma for R in rates)):
            factor, has_failed = lapack.dpotrf(matrix.T, clean=False)
            if has_failed or not np.isfinite(np.diag(factor)).all():
                return False
    return True


def _frozen_stability(system: Matrices, is_discrete: bool) -> float:
    return 0.0 if decay_rate(system.A, is_discrete) > 0 else np.inf


L2_GAIN = Inequality(_bounded_real, _least_gain, hinf_norm, 1)
H2_GAIN = Inequality(_variance, _least_gain, h2_norm, 2)
STABILITY = Inequality(_lyapunov, _least_slowing, _frozen_stability, 1)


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
