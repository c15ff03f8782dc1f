"""Poles at the origin, and the response there, whatever the spread of the other poles."""

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from lpvtoolkit.lti._elimination import response_and_noise
from lpvtoolkit.numerics._arrays import EPS, Array, Matrices
from lpvtoolkit.numerics._precision import ENTRY_ERROR, UNEVEN

_STRAY = 16 * EPS  # of the fastest pole, or of 1: what a change of state leaves in place of a zero
_LONGEST_CHAIN = 8  # of integrators that such entries are taken to have scattered
_CONVERTED = 100  # how much a conversion from a transfer function magnifies them
_ROUND = 0.05  # how far a ring's polynomial may be from sⁿ + c, at unit radius
_RING = 1e-3  # of the fastest pole: the radius of a triple pole that has lost seven digits
_FAINT = 1e-10  # of the gain at 1 rad/s or less: a drift that finite differences leave
_INSIDE = 8  # the slowest pole over the circle's radius, so that aliases fall as 8⁻ⁿ
_NODES = 12  # on half of that circle; the aliases of a tenfold pole are then below rounding


def poles_about(A: Array, centre: float) -> Array:
    """The eigenvalues of A − centre I. Those that rounding cannot tell from zero are zero.

    The centre is 1 in discrete time. Each block of states that act on one another is judged by its
    own size, so a slow lag is no integrator for standing in series with a fast one.
    """
    if not len(A):
        return np.zeros(0, complex)
    count, labels = connected_components(A != 0, connection="strong")
    moved = A - centre * np.eye(len(A))
    blocks = [_balanced(moved[np.ix_(labels == k, labels == k)]) for k in range(count)]
    spectra = [np.linalg.eigvals(block).astype(complex) for block in blocks]
    poles = np.concatenate(spectra)
    is_zero = [_within_rounding(*each, centre) for each in zip(blocks, spectra, strict=True)]
    return np.where(np.concatenate(is_zero) | _from_stray_entries(poles, centre), 0, poles)


def _within_rounding(block: Array, poles: Array, centre: float) -> Array:
    """Rounding splits a multiple pole into a ring, inside which the block is singular too."""
    noise = ENTRY_ERROR * np.linalg.norm(block, 1) + _STRAY * centre
    is_zero = np.zeros(len(poles), bool)
    for k in np.argsort(abs(poles)):
        inside = block - UNEVEN * poles[k] * np.eye(len(block))
        if abs(poles[k]) > noise and scipy.linalg.svdvals(inside)[-1] > noise:
            break
        is_zero[k] = True
    return is_zero


def _from_stray_entries(poles: Array, centre: float) -> Array:
    """The slowest poles, if their polynomial is a power of s but for rounding.

    A conversion can leave 1e-17 where a zero belongs, and a block of such entries has no size of
    its own. Slow lags do not pass for that, since their sum is far above rounding.
    """
    fastest = abs(poles).max()
    noise = _STRAY * max(fastest, 1.0)
    is_zero = abs(poles) <= noise
    # Fine sampling brings true modes this close, so a discrete model gets no allowance.
    limit = noise if centre else _CONVERTED * noise
    slowest = [k for k in np.argsort(abs(poles)) if not is_zero[k]][:_LONGEST_CHAIN]
    for count in range(2, len(slowest) + 1):
        cluster = poles[slowest[:count]]
        if (abs(np.poly(cluster)[1:]) <= limit).all() or _is_ring(cluster, fastest):
            is_zero[slowest[:count]] = True
    return np.asarray(is_zero)


def _is_ring(poles: Array, fastest: float) -> bool:
    """Three or more poles spaced evenly on a tiny circle. Two could be a real mode."""
    radius = abs(poles).max()
    if len(poles) < 3 or radius > _RING * fastest:
        return False
    _, *middle, last = abs(np.poly(poles / radius))
    return bool(max(middle) < _ROUND and last > 1 - _ROUND)


def _balanced(block: Array) -> Array:
    return block if len(block) == 1 else scipy.linalg.lapack.dgebal(block, scale=1, permute=0)[0]


def dc_gain(system: Matrices, centre: float) -> Array:
    """G(centre), and infinity in each entry that sees a pole there.

    Cauchy's integral around the centre gives the Laurent series. Its constant is the gain, unless a
    negative power stands above rounding. Hidden integrators need not be found, or removed.
    """
    A, B, C, D = system
    poles = poles_about(A, centre)
    order = int((poles == 0).sum())
    if not order:
        return np.asarray(D + C @ np.linalg.solve(centre * np.eye(len(A)) - A, B))
    if order < len(A):
        radius = abs(poles[poles != 0]).min() / _INSIDE
    else:
        radius = np.linalg.norm(A - centre * np.eye(len(A)), 1) or 1.0
    count = _NODES + order
    nodes = np.exp(1j * np.pi * (np.arange(count) + 0.5) / count)  # the others are their conjugates
    pairs = [response_and_noise(system, radius * node, centre) for node in nodes]
    values, noise = map(np.array, zip(*pairs, strict=True))
    powers = nodes ** np.arange(order + 1)[:, None]
    series = np.tensordot(powers, values, 1).real / count
    faint = _FAINT * np.multiply.outer(max(radius, 1.0) ** -np.arange(1, order + 1), abs(series[0]))
    sees_pole = (abs(series[1:]) > noise.max(axis=0) + faint).any(axis=0)
    return np.where(sees_pole, np.inf, series[0])
