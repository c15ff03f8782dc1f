"""The mean over one turn of the rotor, from samples at some azimuths."""

from math import tau

import numpy as np

from lpvtoolkit.numerics._arrays import Array

_JITTER = np.radians(2)  # OpenFAST meets each azimuth only to within one time step


def azimuth_weights(azimuths: Array) -> Array:
    """Each sample's share of the turn: half the way to each of its two neighbours.

    Samples that are evenly spaced count alike. So do those that leave out more than half the turn,
    since the two at the ends cannot stand for it.
    """
    distinct, index, repeats = np.unique(azimuths % tau, return_inverse=True, return_counts=True)
    gaps = np.diff(distinct, append=distinct[0] + tau)
    is_even = np.abs(gaps - gaps.mean()).max() <= _JITTER
    if is_even or gaps.max() > tau / 2 + _JITTER:
        shares = np.full(len(distinct), 1 / len(distinct))
    else:
        shares = (gaps + np.roll(gaps, 1)) / (2 * tau)
    return np.asarray((shares / repeats)[index])


def leftover(azimuths: Array) -> float:
    """How much of a once-per-turn variation is left in the mean, from 0 to 1."""
    return float(abs(azimuth_weights(azimuths) @ np.exp(1j * azimuths)))


def angle_between(first: float, second: float) -> float:
    """The shorter way from one azimuth to another."""
    return abs((first - second + np.pi) % tau - np.pi)
