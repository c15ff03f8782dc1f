"""Carrying a kept subspace, and a basis of it, from point to point."""

from collections.abc import Sequence

import numpy as np

from lpvtoolkit.grids._axes import Index, sweep
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._invariant import split_spectrum
from lpvtoolkit.numerics._arrays import Array, block_diagonal, nearest_unitary

_ENDLESS = 1e12  # outweighs any ratio of singular values, and has a finite logarithm
_AGREEMENT = 0.5  # bases that differ by less than 1 have an invertible mean; this leaves room
_JUMP = 0.3  # cos² of the angle between neighbouring subspaces, below which they have jumped


def best_root(shape: Index, frames: Sequence[Frame], order: int) -> int:
    """The point from which to carry the kept states: where the most is dropped."""
    if not any(len(frame.values) > order for frame in frames):
        return int(np.argmax([len(frame.values) for frame in frames]))
    return int(np.argmax([frame.values[order : order + 2].sum() for frame in frames]))


def _shares(frame: Frame, kept: Frame) -> Array:
    """How much of each of a frame's states lies in the subspace that a neighbour kept."""
    return np.asarray(((frame.left @ kept.right) * (kept.left @ frame.right).T).sum(axis=1))


def choose_states(
    shape: Index, frames: Sequence[Frame], order: int, root: int, hysteresis: float
) -> list[Frame]:
    """The states to keep at each point, outwards from the root.

    Where the last kept and the first dropped value cross, the largest values span a subspace that
    jumps. So a state that continues a kept one counts up to 1 + `hysteresis` times its value.
    """
    kept = list(frames)
    kept[root] = frames[root].take(slice(order))
    order = len(kept[root].values)
    for point, neighbours in sweep(shape, root):
        frame = frames[point]
        shares = np.mean([_shares(frame, kept[k]) for k in neighbours], axis=0).clip(0, 1)
        ranks = np.log(frame.values) + shares * np.log1p(min(hysteresis, _ENDLESS))
        chosen = np.sort(np.argsort(-ranks, kind="stable")[:order])
        kept[point] = _completed(frame.take(chosen), kept[neighbours[0]])
    return kept


def _completed(frame: Frame, neighbour: Frame) -> Frame:
    """Where a frozen system has too few states, borrow the neighbour's other directions."""
    is_short = len(frame.values) < len(neighbour.values)
    return frame.beside(complement(frame, neighbour)) if is_short else frame


def complement(frame: Frame, larger: Frame) -> Frame:
    """The states that a larger frame has beyond this one's."""
    missing = len(larger.values) - len(frame.values)
    right = larger.right - frame.right @ (frame.left @ larger.right)
    left = larger.left - (larger.left @ frame.right) @ frame.left
    U, overlaps, Vh = np.linalg.svd(left @ right)
    root = np.sqrt(overlaps[:missing])
    return Frame(right @ Vh[:missing].T / root, (U[:, :missing] / root).T @ left, np.zeros(missing))


def align(shape: Index, frames: Sequence[Frame]) -> tuple[Array, Array]:
    """Bases V and W of the frames' subspaces that change as little as they can.

    V moves only out of its own span, so W ∂V/∂ρ nearly vanishes along the sweep. The reduced
    matrices then vary much like the original's, and interpolate as well.
    """
    changes = [np.eye(len(frame.values)) for frame in frames]
    middle = int(np.ravel_multi_index([size // 2 for size in shape], shape))
    visits = sweep(shape, middle) if len(changes[0]) else ()
    for point, neighbours in visits:
        first, *others = (_step(frames[point], frames[k]) @ changes[k] for k in neighbours)
        # Around a jump the paths disagree, and their mean could be singular.
        agreeing = [
            other
            for other in others
            if np.linalg.norm(np.linalg.solve(first, other - first), 2) < _AGREEMENT
        ]
        changes[point] = np.mean([first, *agreeing], axis=0)
    V = np.array([frame.right for frame in frames]) @ np.array(changes)
    W = np.linalg.solve(np.array(changes), np.array([frame.left for frame in frames]))
    return V.reshape(*shape, *V.shape[1:]), W.reshape(*shape, *W.shape[1:])


def _step(frame: Frame, previous: Frame) -> Array:
    """The previous states in this frame's coordinates, with their lengths restored."""
    forth = frame.left @ previous.right
    back = previous.left @ frame.right
    order = len(forth)
    round_trip = back @ forth
    if np.linalg.norm(round_trip - np.eye(order)) > 1 - _JUMP:
        old, old_inverse, _, jumped = split_spectrum(round_trip, _has_jumped)
        new, new_inverse, _, also = split_spectrum(forth @ back, _has_jumped)
        if jumped != also:
            return nearest_unitary(forth + back.T)
        # The states that continue are carried as usual. Those that leave hand over their places.
        forth = new_inverse @ forth @ old
        back = old_inverse @ back @ new
        leaving = np.s_[:jumped, :jumped]
        staying = np.s_[jumped:, jumped:]
        handover = nearest_unitary(forth[leaving] + back[leaving].T)
        carried = (forth[staying] + np.linalg.inv(back[staying])) / 2
        return np.asarray(new @ block_diagonal([handover, carried]) @ old_inverse)
    return np.asarray((forth + np.linalg.inv(back)) / 2)


def _has_jumped(squared_cosines: Array) -> Array:
    return np.asarray(abs(squared_cosines - 1) > 1 - _JUMP)
