"""Invariant subspaces: splitting a spectrum, and removing hidden modes."""

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import Array, Matrices


def reorder_schur(triangle: Array, vectors: Array, first: Array) -> tuple[Array, Array, int]:
    """Move the chosen eigenvalues of a Schur form to the front. Also returns their number."""
    (trsen,) = scipy.linalg.get_lapack_funcs(("trsen",), (triangle,))
    result = trsen(first.astype(np.int32), triangle, vectors, job="N")
    if result[-1]:
        raise np.linalg.LinAlgError("the eigenvalues are too close to be separated")
    return result[0], result[1], int(result[-4])


def split_spectrum(A: Array, boundary: float) -> tuple[Array, Array, int]:
    """T and T⁻¹ that decouple the eigenvalues right of `boundary`, first, and their number."""
    triangle, vectors = scipy.linalg.schur(A)
    triangle, vectors, count = reorder_schur(triangle, vectors, np.diag(triangle) > boundary)
    T, inverse = vectors.copy(), vectors.T.copy()
    if 0 < count < len(A):
        coupling, scale, _ = scipy.linalg.lapack.dtrsyl(
            triangle[:count, :count], triangle[count:, count:], -triangle[:count, count:], isgn=-1
        )
        T[:, count:] += vectors[:, :count] @ coupling / scale
        inverse[:count] -= coupling / scale @ vectors[:, count:].T
    return T, inverse, count


def reachable_subspace(A: Array, B: Array, noise_A: float, noise_B: float) -> Array:
    """An orthonormal basis of the least subspace that holds B and is invariant under A.

    Both may be stacks, and entries below the noise levels count as zero.
    """
    n = A.shape[-1]
    basis, new, noise = np.zeros((n, 0)), B, noise_B
    while new.size and basis.shape[1] < n:
        new = np.moveaxis(new, -2, 0).reshape(n, -1)
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        directions = directions[:, sizes > noise][:, : n - basis.shape[1]]
        basis, new, noise = np.hstack([basis, directions]), A @ directions, noise_A
    return basis


def drop_hidden_unstable(system: Matrices) -> Matrices:
    """Remove modes on or right of the imaginary axis that the inputs or outputs do not see."""
    A, B, C, D = system
    if not len(A):
        return system
    size = float(np.linalg.norm(A, 1))
    # Rounding scatters a triple pole by about 1e-5 of the norm.
    T, inverse, count = split_spectrum(A, -2e-5 * size - 1e-300)
    right, left = T[:, :count], inverse[:count]
    noise = 1e-11 * float(np.abs(T).max())
    noise_B, noise_C = (noise * float(np.linalg.norm(matrix)) for matrix in (B, C))
    kept = reachable_subspace(left @ A @ right, left @ B, noise * size, noise_B)
    right, left = right @ kept, kept.T @ left
    kept = reachable_subspace((left @ A @ right).T, (C @ right).T, noise * size, noise_C)
    if kept.shape[1] == count:
        return system
    right = np.hstack([right @ kept, T[:, count:]])
    left = np.vstack([kept.T @ left, inverse[count:]])
    return Matrices(left @ A @ right, left @ B, C @ right, D)
