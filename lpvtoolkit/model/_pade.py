"""State-space models of delays that differ between the points of a grid."""

import numpy as np
import scipy.ndimage

from lpvtoolkit.numerics._arrays import Array, Matrices


def unit_pade(order: int) -> Matrices:
    """The Padé approximant of exp(−s), with both Gramians equal to the identity.

    exp(−s) = (1 − Z) / (1 + Z) with Z = tanh(s / 2) = 1 / (2/s + 1 / (6/s + 1 / (10/s + …))),
    Lambert's continued fraction. Cut after `order` terms it is 1 − bᵀ (I/s + K)⁻¹ b with a
    tridiagonal K. No polynomial is formed, so high orders are as accurate as low ones.
    """
    scales = 1 / np.sqrt(4 * np.arange(order) + 2)
    ladder = np.eye(order, k=1) - np.eye(order, k=-1)
    ladder[0, 0] = 1
    A = -np.linalg.inv(scales[:, None] * ladder * scales)
    return Matrices(A, -A[:, :1], -A[:1], np.array([[(-1.0) ** order]]))


def pade_delay(lengths: Array, order: int) -> tuple[Matrices, Array]:
    """The matrices for a table of delays, not all zero, and the state at rest for a unit input.

    Where the delay is zero the input passes straight through, and the states run on unseen at
    the pace of the nearest delay that is not. So nothing becomes stiff, and the delay grows in
    proportion from there to the next point.
    """
    A, B, C, D = unit_pade(order)
    is_zero = lengths == 0
    if is_zero.any():
        _, nearest = scipy.ndimage.distance_transform_edt(is_zero, return_indices=True)
        lengths = lengths[tuple(nearest)]
    tau = lengths[..., None, None]
    passes = is_zero[..., None, None]
    stacks = Matrices(A / tau, B / tau, np.where(passes, 0, C), np.where(passes, 1, D))
    return stacks, np.eye(order)[0]


def sample_delay(lengths: Array) -> tuple[Matrices, Array]:
    """The same for whole samples: the past inputs are the states, and the delay picks one."""
    count = int(lengths.max())
    taps = np.where(lengths[..., None, None] == np.arange(count + 1), 1.0, 0.0)
    A = np.broadcast_to(np.eye(count, k=-1), (*lengths.shape, count, count))
    B = np.broadcast_to(np.eye(count, 1), (*lengths.shape, count, 1))
    return Matrices(A, B, taps[..., 1:], taps[..., :1]), np.ones(count)
