"""Normalised right coprime factors of frozen systems."""

import numpy as np
import scipy.linalg

from lpvtoolkit.lti._lyapunov import solve_lyapunov
from lpvtoolkit.lti._riccati import riccati_pair
from lpvtoolkit.numerics._arrays import Matrices, nearest_unitary, square_root


def normalised_factors(system: Matrices) -> Matrices:
    """[N; M] with G = N M⁻¹ and N~N + M~M = I, in the states of G. See docs/coprime.rst."""
    A, B, C, D = system
    _, X = riccati_pair(system)
    R = np.eye(D.shape[1]) + D.T @ D
    F = -np.linalg.solve(R, B.T @ X + D.T @ C)
    values, vectors = np.linalg.eigh(R)
    root = vectors / np.sqrt(values) @ vectors.T  # the symmetric one, which varies smoothly with D
    return Matrices(A + B @ F, B @ root, np.vstack([C + D @ F, F]), np.vstack([D @ root, root]))


def from_factors(factors: Matrices) -> Matrices:
    """N M⁻¹, in the states of [N; M]."""
    A, B, C, D = factors
    noutputs = D.shape[0] - D.shape[1]
    C_N, C_M = np.vsplit(C, [noutputs])
    D_N, D_M = np.vsplit(D, [noutputs])
    B = B @ np.linalg.inv(D_M)
    D = D_N @ np.linalg.inv(D_M)
    return Matrices(A - B @ C_M, B, C_N - D @ C_M, D)


def in_states_of(system: Matrices, reference: Matrices) -> Matrices:
    """The system, in the states that follow those of a nearby one of the same order most closely.

    Both systems' factors are driven by the same white noise. A regression of one state on the other
    would be singular where they keep different modes. So the states are whitened, and then only
    turned into line.
    """
    own = normalised_factors(system)
    other = normalised_factors(reference)
    order = len(own.A)
    A = scipy.linalg.block_diag(other.A, own.A)
    B = np.vstack([other.B, own.B])
    covariance = solve_lyapunov(A.T, B @ B.T)
    other_root = square_root(covariance[:order, :order])
    whitening = np.linalg.inv(square_root(covariance[order:, order:]))
    correlation = np.linalg.solve(other_root, covariance[:order, order:]) @ whitening.T
    T = other_root @ nearest_unitary(correlation) @ whitening
    inverse = np.linalg.inv(T)
    return Matrices(T @ system.A @ inverse, T @ system.B, system.C @ inverse, system.D)
