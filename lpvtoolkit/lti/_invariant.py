"""Invariant subspaces: splitting a spectrum, and finding hidden modes (Kalman's decomposition).

Where A, B and C are stacks, a mode is hidden if it is so in all of them, in one direction.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, flatten_grid
from lpvtoolkit.numerics._precision import ROUNDING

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
    triangle, vectors = scipy.linalg.schur(A)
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


def visible_basis(A: Array, B: Array, C: Array, noise: Array) -> Array:
    """An orthonormal basis of the states that are reached and seen, by the staircase algorithm.

    `noise` holds the sizes below which a coupling through A, B and C counts as zero.
    """
    noise_A, noise_B, noise_C = noise
    reached = _reached(A, B, noise_A, noise_B)
    if reached.shape[1] < len(reached):
        A, C = reached.T @ A @ reached, C @ reached
    return reached @ _reached(A.mT, C.mT, noise_A, noise_C)


def _reached(A: Array, B: Array, noise_A: float, noise_B: float) -> Array:
    """What two of the matrices reach, all of them do, and that usually settles it sooner."""
    n = A.shape[-1]
    for some in [A] if A.ndim == 2 else [A[[0, -1]], A]:
        basis = reachable_subspace(some, B, noise_A, noise_B)
        if basis.shape[1] == n:
            return np.eye(n)
    return basis


def without_hidden_integrators(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """Deflate the null spaces of [A; C] and of [A, B]ᵀ: the Hautus test at s = 0.

    It takes one rank decision where the staircase takes a chain of them, so it stays exact beside
    modes that are almost hidden. Returns the maps z = left x and x = right z.
    """
    left = right = np.eye(A.shape[-1])
    while len(left):
        to_kept, from_kept = _deflation(A, C)
        if len(to_kept) == len(left):
            from_reached, to_reached = _deflation(A.mT, B.mT)
            to_kept, from_kept = to_reached.T, from_reached.T
        if len(to_kept) == len(left):
            break
        left, right = to_kept @ left, right @ from_kept
        A, B, C = to_kept @ A @ from_kept, to_kept @ B, C @ from_kept
    return left, right


def _deflation(A: Array, C: Array) -> tuple[Array, Array]:
    """Measure the states from a reference, as a power system's angles from one machine's."""
    identity = np.eye(A.shape[-1])
    if not (_null_space(A[:1], C[:1]).size and (null := _null_space(A, C)).size):
        return identity, identity
    _, pivots = scipy.linalg.qr(null.T, mode="r", pivoting=True)
    references, kept = map(np.sort, np.split(pivots, [null.shape[1]]))
    shares = null[kept] @ np.linalg.inv(null[references])
    shares[abs(shares) < ROUNDING] = 0.0
    return identity[kept] - shares @ identity[references], identity[:, kept]


def _null_space(A: Array, C: Array) -> Array:
    """Each row is judged by its own size, so that a slow state is no integrator."""
    rows = np.concatenate([flatten_grid(A, 1), flatten_grid(C, 1)])
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)
    return np.asarray(scipy.linalg.null_space(np.linalg.qr(rows, mode="r"), ROUNDING))


def visible_part(system: Matrices, right: Array, left: Array) -> tuple[Array, Array]:
    """Bases of the modes in an invariant subspace that both the inputs and the outputs see."""
    A, B, C, _ = system
    noise = _NOISE * max(float(np.abs(left).max(initial=0.0)), 1.0)
    norms = np.array([np.linalg.norm(M, 1) for M in (A, B, C)])
    basis = visible_basis(left @ A @ right, left @ B, C @ right, noise * norms)
    return right @ basis, basis.T @ left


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
