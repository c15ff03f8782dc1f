"""Whether the digits that a file prints of A decide on which side of the axis its poles lie."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import Array

_SLOW = 1e-3  # rad/s; the azimuth and other free motions stray this far, whatever the digits
_POLES_TRIED = 3
_FAR = 0.1  # of the way; first order underrates the move of a pole that is about to meet another


def doubtful_pole(A: Array, rounding: Array) -> complex | None:
    """A pole that changes sides in some matrix within `rounding` of A, if one is found."""
    poles, left, right = scipy.linalg.eig(A, left=True)
    for pole, signs in _worst_changes(poles, left, right, rounding):
        moved = np.linalg.eigvals(A + signs * rounding)
        if _has_more_unstable(moved, poles) or _has_more_unstable(poles, moved):
            return pole
    return None


def _has_more_unstable(first: Array, second: Array) -> bool:
    return bool(np.sum(first.real > _SLOW) > np.sum(second.real > _SLOW / 2))


def _worst_changes(
    poles: Array, left: Array, right: Array, rounding: Array
) -> Iterator[tuple[complex, Array]]:
    """For the most sensitive poles, the signs of ΔA that move them most: Δλ = wᴴ ΔA v / wᴴ v.

    A pole can cross straight over, or a pair can meet at the origin and part along the real axis.
    """
    overlap = np.sum(left.conj() * right, axis=0)
    reach = np.sum(abs(left) * (rounding @ abs(right)), axis=0) / np.maximum(abs(overlap), 1e-100)
    is_candidate = (poles.imag >= 0) & (reach > _FAR * _SLOW)
    for way in (_SLOW - poles.real, _SLOW - poles):
        near = np.flatnonzero(is_candidate & (reach > _FAR * abs(way)))

        def slopes(k: int, way: Array = way) -> Array:
            phase = np.exp(-1j * (np.angle(overlap[k]) + np.angle(way[k])))
            return np.asarray(np.outer(phase * left[:, k].conj(), right[:, k]).real)

        moves = np.array([np.sum(abs(slopes(k)) * rounding) for k in near.tolist()])
        shares = moves / np.maximum(abs(overlap * way)[near], 1e-100)
        for index in np.argsort(-shares)[:_POLES_TRIED]:
            if shares[index] > _FAR:
                yield complex(poles[near[index]]), np.sign(slopes(near[index]))
