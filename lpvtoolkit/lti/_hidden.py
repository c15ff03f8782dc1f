"""Hidden modes: those that no input reaches, or no output sees (Kalman's decomposition).

A, B and C may be stacks. A mode is then hidden if it is so in all of them, in one direction.
Each search returns the maps z = left x and x = right z to the states that remain.
"""

import numpy as np
import scipy.linalg

from lpvtoolkit.lti._invariant import reachable_subspace, split_spectrum
from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, flatten_grid
from lpvtoolkit.numerics._precision import ROUNDING

_NOISE = 1e-11  # of a matrix's norm: the rounding that a Schur form and a decoupling leave
_SCATTER = 2e-5  # of ‖A‖: rounding scatters a triple pole by about the cube root of EPS
_ON_AXIS = 1e-3  # of that scatter: a double pole is split by about √EPS


def visible_basis(A: Array, B: Array, C: Array, noise: Array) -> Array:
    """An orthonormal basis of the states that are reached and seen, by the staircase algorithm.

    `noise` holds the sizes below which a coupling through A, B and C counts as zero.
    """
    noise_A, noise_B, noise_C = noise
    reached = _reached(A, B, noise_A, noise_B)
    return reached @ _reached(reached.T @ A.mT @ reached, reached.T @ C.mT, noise_A, noise_C)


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
    modes that are almost hidden.
    """
    left = right = np.eye(A.shape[-1])
    while len(left):
        small = left @ A @ right
        to_seen, from_seen = _deflation(small, C @ right)
        if len(to_seen) < len(left):
            left, right = to_seen @ left, right @ from_seen
            continue
        from_reached, to_reached = _deflation(small.mT, (left @ B).mT)
        if len(from_reached) == len(left):
            break
        left, right = to_reached.T @ left, right @ from_reached.T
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
