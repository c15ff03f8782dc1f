"""Balanced states that keep their direction from point to point."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from lpvtoolkit.grids._axes import Index, sweep
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.numerics._arrays import Array, nearest_unitary

_EQUAL = 1e-6  # relative; the singular vectors of closer values are at the mercy of rounding


def follow(shape: Index, frames: Sequence[Frame]) -> list[Frame]:
    """A smooth SVD: each state keeps its direction and sign, through crossings of the values.

    It stands for the analytic SVD in equation (23). The states are ordered by their largest
    singular value over the grid.
    """
    root = int(np.prod(shape)) // 2
    followed = list(frames)
    for point, neighbours in sweep(shape, root):
        frame = frames[point]
        pairs = [_overlaps(frame, followed[k]) for k in neighbours]
        order = linear_sum_assignment(-sum(forth.T * back for forth, back in pairs))[1]
        frame = frame.take(order)
        overlap = np.sum([forth + back.T for forth, back in pairs], axis=0)[order]
        # Equal values leave a rotation free, and single ones a sign.
        turn = np.diag(np.where(np.diag(overlap) < 0, -1.0, 1.0))
        for group in _equal_groups(frame.values):
            turn[np.ix_(group, group)] = nearest_unitary(overlap[np.ix_(group, group)])
        followed[point] = Frame(frame.right @ turn, turn.T @ frame.left, frame.values)
    order = np.argsort(-np.max([frame.values for frame in followed], axis=0), kind="stable")
    return [frame.take(order) for frame in followed]


def _overlaps(frame: Frame, previous: Frame) -> tuple[Array, Array]:
    """The previous states in this frame's coordinates, and the reverse."""
    return frame.left @ previous.right, previous.left @ frame.right


def _equal_groups(values: Array) -> list[Array]:
    order = np.argsort(values)
    breaks = np.flatnonzero(np.diff(values[order]) > _EQUAL * values[order][1:]) + 1
    return [group for group in np.split(order, breaks) if len(group) > 1]
