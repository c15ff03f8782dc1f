"""Carrying a kept subspace, and a basis of it, from point to point."""

from collections.abc import Sequence

import numpy as np

from lpvtoolkit.numerics._arrays import Array, nearest_unitary
from lpvtoolkit.numerics._balancing import Frame
from lpvtoolkit.numerics._grids import Index, sweep

_JUMP = 0.3  # cos² of the angle between neighbouring subspaces, below which they have jumped


def choose_states(shape: Index, frames: Sequence[Frame], order: int, loyalty: float) -> list[Frame]:
    """The states to keep at each point, outwards from where dropping them costs the most.

    Where the last kept and the first dropped value cross, the largest values span a subspace that
    jumps. So a state that continues a kept one counts up to 1 + `loyalty` times its value.
    """
    order = min(order, max(len(frame.values) for frame in frames))
    costs = [(min(len(f.values), order), f.values[order : order + 2].sum()) for f in frames]
    root = costs.index(max(costs))
    kept = list(frames)
    kept[root] = frames[root].take(slice(order))
    for point, neighbours in sweep(shape, root):
        frame = frames[point].take(slice(2 * order + 10))
        shares = [
            ((frame.left @ kept[k].right) * (kept[k].left @ frame.right).T).sum(axis=1)
            for k in neighbours
        ]
        weights = (1 + loyalty) ** np.mean(shares, axis=0).clip(0, 1)
        chosen = np.sort(np.argsort(-frame.values * weights, kind="stable")[:order])
        kept[point] = _completed(frame.take(chosen), kept[neighbours[0]])
    return kept


def _completed(frame: Frame, neighbour: Frame) -> Frame:
    """Where a frozen system has too few states, borrow the neighbour's other directions."""
    missing = len(neighbour.values) - len(frame.values)
    if not missing:
        return frame
    right = neighbour.right - frame.right @ (frame.left @ neighbour.right)
    left = neighbour.left - (neighbour.left @ frame.right) @ frame.left
    U, overlaps, Vh = np.linalg.svd(left @ right)
    root = np.sqrt(overlaps[:missing])
    return Frame(
        np.hstack([frame.right, right @ Vh[:missing].T / root]),
        np.vstack([frame.left, (U[:, :missing] / root).T @ left]),
        np.r_[frame.values, np.zeros(missing)],
    )


def align(shape: Index, frames: Sequence[Frame]) -> tuple[Array, Array]:
    """Bases V and W of the frames' subspaces that change as little as they can.

    V moves only out of its own span, so W ∂V/∂ρ nearly vanishes along the sweep. The reduced
    matrices then vary much like the original's, and interpolate as well.
    """
    gauges = [np.eye(len(frame.values)) for frame in frames]
    middle = int(np.ravel_multi_index([size // 2 for size in shape], shape))
    for point, neighbours in sweep(shape, middle) if len(gauges[0]) else ():
        gauges[point] = np.mean(
            [_step(frames[point], frames[k]) @ gauges[k] for k in neighbours], axis=0
        )
    V = np.array([frame.right for frame in frames]) @ np.array(gauges)
    W = np.linalg.solve(np.array(gauges), np.array([frame.left for frame in frames]))
    return V.reshape(*shape, *V.shape[1:]), W.reshape(*shape, *W.shape[1:])


def _step(frame: Frame, previous: Frame) -> Array:
    forth, back = frame.left @ previous.right, previous.left @ frame.right
    cosines = np.linalg.eigvals(back @ forth)
    if abs(cosines - 1).max() > 1 - _JUMP:
        return nearest_unitary(forth + back.T)
    return np.asarray((forth + np.linalg.inv(back)) / 2)
