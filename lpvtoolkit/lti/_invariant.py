"""Invariant subspaces: those of a part of the spectrum, and the one that the inputs reach."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._lapack import schur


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
