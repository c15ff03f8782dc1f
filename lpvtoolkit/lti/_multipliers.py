"""Multipliers |d(s)|² = ψ(s)* M ψ(s), which are linear in M, and their spectral factors d."""

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import Array, Matrices


def filter_basis(poles: Array, period: float) -> Matrices:
    """ψ = [1; a / (s + a); …], or in discrete time the same lags sampled. The poles are in rad/s.

    Its states have a unit Gramian, whatever the poles.
    """
    if period:
        A = np.exp(-poles * period)
        B = np.sqrt(-np.expm1(-2 * poles * period))
        C = -np.expm1(-poles * period) / B
    else:
        A = -poles
        B = np.sqrt(2 * poles)
        C = poles / B
    outputs = np.eye(1 + len(poles))
    return Matrices(np.diag(A), B[:, None], outputs[:, 1:] * C, outputs[:, :1])


def spectral_factor(
    psi: Matrices, M: Array, decay: float, is_discrete: bool
) -> tuple[Matrices, Array]:
    """The scale d with a stable inverse, on the states x of ψ, and the Z of this identity.

    ::

        |d u|² = (ψ u)ᵀ M (ψ u) + d(xᵀZx)/dt + decay · xᵀZx

    That completes the square with a Riccati equation. In discrete time d/dt is the change in a
    step.
    """
    A, B, C, D = psi
    Q, S, R = C.T @ M @ C, C.T @ M @ D, D.T @ M @ D
    Q = (Q + Q.T) / 2
    if not A.size:
        Z, K = A, C[:1]
    elif is_discrete:
        root = np.sqrt(1 - decay)
        Z = scipy.linalg.solve_discrete_are(A / root, B / root, Q, R, s=S) / root**2
        R = R + B.T @ Z @ B
        K = (B.T @ Z @ A + S.T) / R
    else:
        Z = scipy.linalg.solve_continuous_are(A + decay / 2 * np.eye(len(A)), B, Q, R, s=S)
        K = (B.T @ Z + S.T) / R
    return Matrices(A, B, np.sqrt(R) * K, np.sqrt(R)), Z
