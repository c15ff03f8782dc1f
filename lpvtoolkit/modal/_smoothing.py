"""Procrustes smoothing: the blocks' bases, chosen to change least from point to point."""

import numpy as np
import scipy.linalg

from lpvtoolkit.grids._axes import sweep
from lpvtoolkit.modal._blocks import Partition
from lpvtoolkit.modal._trajectories import Trajectories
from lpvtoolkit.numerics._arrays import Array

_QUARTER_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])
# Below this a block's complex basis is nearly singular, so it gets a real one.
_LEAST_PART = 0.05  # singular value of the real and imaginary parts: 0 where a pair turns real


def smooth_transformation(paths: Trajectories, parts: Partition) -> tuple[Array, Array]:
    """T and T⁻¹ at every point, aligned outwards from the best-conditioned one.

    Each step solves equation (13), but measures distance in modal coordinates, not the model's.
    The result is then independent of the states' units, and a block's own rate term vanishes.
    Otherwise that term can outweigh the damping of a non-normal mode, so that it has no Gramian.
    """
    pairs = zip(parts.blocks, parts.bases, strict=True)
    bases, units = zip(*(_structured(paths, np.array(b), basis) for b, basis in pairs), strict=True)
    T = np.concatenate(bases, axis=2)
    inverse = np.linalg.inv(T)
    unit = scipy.linalg.block_diag(*units)
    inside = scipy.linalg.block_diag(*(np.ones_like(each) for each in units))

    def allowed(change: Array) -> Array:
        """The nearest change that stays inside the blocks, and is complex where they are."""
        nearest: Array = inside * (change + unit.T @ change @ unit) / 2
        return nearest

    for point, neighbours in sweep(paths.shape, paths.root):
        forth = allowed(inverse[point] @ T[neighbours].mean(axis=0))
        back = allowed(inverse[neighbours].mean(axis=0) @ T[point])
        # One least-squares step shortens the vectors, and the other's inverse lengthens them.
        step = (forth + np.linalg.inv(back)) / 2
        T[point] = T[point] @ step
        inverse[point] = np.linalg.solve(step, inverse[point])
    if not np.isfinite(T).all():
        raise np.linalg.LinAlgError("the eigenvectors are dependent")
    return T, inverse


def _structured(paths: Trajectories, members: Array, real_basis: Array) -> tuple[Array, Array]:
    """A block's basis, and the matrix that stands for j in it (the identity in a real block).

    Modes that oscillate everywhere are complex vectors, as in equation (5). That gives a pair the
    form [[σ, ω], [−ω, σ]] of equation (4).
    """
    upper = members[(paths.values[:, members].imag > 0).all(axis=0)]
    if 2 * len(upper) == len(members):
        basis = np.linalg.qr(paths.vectors(upper)).Q
        parts = np.sqrt(2) * np.stack([basis.real, basis.imag], axis=3).reshape(real_basis.shape)
        if np.linalg.svd(parts, compute_uv=False).min() > _LEAST_PART:
            return parts, np.kron(np.eye(len(upper)), _QUARTER_TURN)
    return real_basis, np.eye(len(members))
