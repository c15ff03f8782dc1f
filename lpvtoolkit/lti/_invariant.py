"""Invariant subspaces: splitting a spectrum, and removing hidden modes."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._lapack import schur

_NOISE = 1e-11  # of a matrix's norm: the rounding that a Schur form and a decoupling leave
_SCATTER = 2e-5  # of ‖A‖: rounding scatters a triple pole by about the cube root of EPS
_ON_AXIS = 1e-3  # of that scatter: a double pole is split by about √EPS


def reorder_schur(triangle: Array, vectors: Array, first: Array) -> tuple[Array, Array, int]:
    """Move the chosen eigenvalues of a Schur form to the front. Also returns their number."""
    (trsen,) = scipy.linalg.get_lapack_funcs(("trsen",), (triangle,))
    result = trsen(first.astype(np.int32), triangle, vectors, job="N")
    if result[-1]:
        raise np.linalg.LinAlgError("the eigenvalues are too close to be separated")
    return result[0], result[1], int(result[-4])


def split_spectrum(A: Array, choose: Callable[[Array], Array]) -> tuple[Array, Array, Array, int]:
    """T and T⁻¹ that decouple the chosen eigenvalues, which come first; T⁻¹AT; and their number.

    Both diagonal blocks are in real Schur form.
    """
    triangle, vectors = schur(A)
    triangle, vectors, count = reorder_schur(triangle, vectors, choose(schur_eigenvalues(triangle)))
    T = vectors.copy()
    inverse = vectors.T.copy()
    if 0 < count < len(A):
        coupling, scale, _ = scipy.linalg.lapack.dtrsyl(
            triangle[:count, :count], triangle[count:, count:], -triangle[:count, count:], isgn=-1
        )
        T[:, count:] += vectors[:, :count] @ coupling / scale
        inverse[:count] -= coupling / scale @ vectors[:, count:].T
        triangle[:count, count:] = 0
    return T, inverse, triangle, count


def schur_eigenvalues(triangle: Array) -> Array:
    """The eigenvalues along the diagonal of a real Schur form."""
    upper = np.sqrt(np.abs(np.diag(triangle, 1) * np.diag(triangle, -1)))
    return np.asarray(np.diag(triangle) + 1j * (np.r_[upper, 0] - np.r_[0, upper]))


def reachable_subspace(A: Array, B: Array, noise_A: float, noise_B: float) -> Array:
    """An orthonormal basis of the least subspace that holds B and is invariant under A.

    Both may be stacks, and entries below the noise levels count as zero.
    """
    n = A.shape[-1]
    basis = np.zeros((n, 0))
    new = B
    noise = noise_B
    while new.size and basis.shape[1] < n:
        new = np.moveaxis(new, -2, 0).reshape(n, -1)
        for _ in range(2):  # the second pass removes the rounding of the first
            new = new - basis @ (basis.T @ new)
        if new.shape[1] > 2 * n:  # the same range and sizes from far fewer columns
            new = np.asarray(np.linalg.qr(new.T, mode="r")).T
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        directions = directions[:, sizes > noise][:, : n - basis.shape[1]]
        basis = np.hstack([basis, directions])
        new = A @ directions
        noise = noise_A
    return basis


def visible_part(system: Matrices, right: Array, left: Array) -> tuple[Array, Array]:
    """Bases of the modes in an invariant subspace that both the inputs and the outputs see."""
    A, B, C, _ = system
    noise = _NOISE * max(float(np.abs(left).max(initial=0.0)), 1.0)
    noise_A, noise_B, noise_C = (noise * float(np.linalg.norm(M, 1)) for M in (A, B, C))
    kept = reachable_subspace(left @ A @ right, left @ B, noise_A, noise_B)
    right = right @ kept
    left = kept.T @ left
    kept = reachable_subspace((left @ A @ right).T, (C @ right).T, noise_A, noise_C)
    return right @ kept, kept.T @ left


def drop_hidden_unstable(system: Matrices) -> Matrices:
    """Remove modes on or right of the imaginary axis that the inputs or outputs do not see."""
    A, B, C, D = system
    if not len(A):
        return system
    scatter = _SCATTER * float(np.linalg.norm(A, 1))
    T, inverse, _, count = split_spectrum(
        A, lambda poles: (abs(poles) <= scatter) | (poles.real >= -_ON_AXIS * scatter)
    )
    right, left = visible_part(system, T[:, :count], inverse[:count])
    if len(left) == count:
        return system
    right = np.hstack([right, T[:, count:]])
    left = np.vstack([left, inverse[count:]])
    return Matrices(left @ A @ right, left @ B, C @ right, D)
