"""Algebraic Riccati equations, by the Schur form of their Hamiltonian matrix (Laub, 1979)."""

import numpy as np
import scipy.linalg

from lpvtoolkit.lti._invariant import reorder_schur, schur_eigenvalues
from lpvtoolkit.lti._lyapunov import schur_sylvester
from lpvtoolkit.numerics._arrays import EPS, Array, Matrices, symmetric_part

_ON_AXIS = "the Hamiltonian has eigenvalues on the imaginary axis, as from a hidden mode there"


def solve_riccati(A: Array, G: Array, Q: Array) -> Array:
    """The stabilising X with AᵀX + XA − X G X + Q = 0, for symmetric G and Q of any sign.

    Raises `LinAlgError` if there is none.
    """
    n = len(A)
    if not n:
        return np.zeros((0, 0))
    # A diagonal change of state that evens out the Hamiltonian, and keeps its structure.
    H = np.block([[A, -G], [-Q, -A.T]])
    _, (even, _) = scipy.linalg.matrix_balance(
        H - np.diag(np.diag(H)), permute=False, separate=True
    )
    scales = np.exp2(np.round(np.log2(even[:n] / even[n:]) / 2))
    both = np.r_[scales, 1 / scales]
    triangle, vectors = _stable_first(H * both / both[:, None])
    # Rounding moves an eigenvalue off the axis, but then none is nearer to its mirror image.
    stable, unstable = np.split(schur_eigenvalues(triangle), 2)
    to_mirror = abs(stable[:, None] + unstable.conj()).min(axis=1)
    if (to_mirror >= 2 * abs(stable.real)).any():
        raise np.linalg.LinAlgError(_ON_AXIS)
    if np.linalg.norm(vectors[:n, :n], -2) < EPS:
        raise np.linalg.LinAlgError("the Hamiltonian's stable subspace is not the graph of any X")
    return np.asarray(_graph(vectors[:n, :n], vectors[n:, :n]) / np.outer(scales, scales))


def riccati_pair(system: Matrices) -> tuple[Array, Array]:
    """The filter and control Riccati solutions of the normalised coprime factors.

    They are the two halves of one Hamiltonian matrix's spectrum.
    """
    n = len(system.A)
    if not n:
        return system.A, system.A
    triangle, vectors = _stable_first(hamiltonian(system))
    # The stable subspace is the range of [I; X], and the unstable one that of [−Y; I].
    stable = vectors[:, :n]
    flipped = triangle[n:, n:].T[::-1, ::-1]  # the transpose, made upper triangular again
    coupling = schur_sylvester(triangle[:n, :n], -flipped, -triangle[:n, n:][:, ::-1])[:, ::-1]
    unstable = vectors[:, n:] + stable @ coupling
    return -_graph(unstable[n:], unstable[:n]), _graph(stable[:n], stable[n:])


def _stable_first(H: Array) -> tuple[Array, Array]:
    """The Schur form of a Hamiltonian matrix and its vectors, with the stable half in front."""
    triangle, vectors = scipy.linalg.schur(H)
    triangle, vectors, count = reorder_schur(triangle, vectors, np.diag(triangle) < 0)
    if 2 * count != len(H):
        raise np.linalg.LinAlgError(_ON_AXIS)
    return triangle, vectors


def _graph(top: Array, bottom: Array) -> Array:
    """The symmetric X for which [I; X] has the range of [top; bottom]."""
    return symmetric_part(np.linalg.solve(top.T, bottom.T))


def hamiltonian(system: Matrices) -> Array:
    """The matrix whose stable eigenvalues are the poles of the normalised coprime factors."""
    A, B, C = without_feedthrough(system)
    return np.block([[A, -B @ B.mT], [-C.mT @ C, -A.mT]])


def without_feedthrough(system: Matrices) -> tuple[Array, Array, Array]:
    """A, B and C of the strictly proper system that has the same Riccati equations."""
    A, B, C, D = system
    into = np.linalg.inv(np.linalg.cholesky(np.eye(D.shape[-1]) + D.mT @ D))
    out = np.linalg.inv(np.linalg.cholesky(np.eye(D.shape[-2]) + D @ D.mT))
    return A - B @ into.mT @ into @ D.mT @ C, B @ into.mT, out @ C
