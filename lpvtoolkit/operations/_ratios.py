"""Ratios of polynomials at many points. An array has a row for each point, highest power first."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from lpvtoolkit.numerics._arrays import TINY, Array, Matrices
from lpvtoolkit.numerics._precision import ENTRY_ERROR, ROUNDING

_UNCHANGED = 1e-7  # relative; a response that moves further has lost more than rounding
_SCATTER = 1e-4  # how far from z = 1 rounding can leave a triple integrator
_DIRECTION = np.exp(1j)  # of the values of s: off both axes, on which many poles lie


class Ratio(NamedTuple):
    """A SISO transfer function at each point."""

    numerator: Array
    denominator: Array

    @property
    def order(self) -> int:
        """The number of poles."""
        return int(self.denominator.shape[1]) - 1


def add(first: Ratio, second: Ratio) -> Ratio:
    """a/b + c/d = (a d + c b) / (b d)."""
    a, b = first
    c, d = second
    length = max(a.shape[1] + d.shape[1], c.shape[1] + b.shape[1]) - 1
    total = _padded(convolve(a, d), length) + _padded(convolve(c, b), length)
    size = _padded(convolve(abs(a), abs(d)), length) + _padded(convolve(abs(c), abs(b)), length)
    return Ratio(np.where(abs(total) <= ENTRY_ERROR * size, 0.0, total), convolve(b, d))


def multiply(first: Ratio, second: Ratio) -> Ratio:
    """a/b · c/d = (a c) / (b d)."""
    return Ratio(*map(convolve, first, second))


def negate(ratio: Ratio) -> Ratio:
    """−a/b."""
    return Ratio(-ratio.numerator, ratio.denominator)


def invert(ratio: Ratio) -> Ratio:
    """b/a."""
    return Ratio(ratio.denominator, ratio.numerator)


def convolve(first: Array, second: Array) -> Array:
    """The product of two polynomials."""
    product = np.zeros((len(first), first.shape[1] + second.shape[1] - 1))
    for k in range(first.shape[1]):
        product[:, k : k + second.shape[1]] += first[:, [k]] * second
    return product


def _padded(polynomial: Array, length: int) -> Array:
    return np.pad(polynomial, ((0, 0), (max(length - polynomial.shape[1], 0), 0)))


def _trimmed(polynomial: Array) -> Array:
    """Without the leading coefficients that are zero at every point."""
    used = np.flatnonzero(polynomial.any(axis=0))
    return polynomial[:, used[0] if used.size else -1 :]


def observer_form(ratio: Ratio) -> tuple[Matrices, list[Array]]:
    """The proper part, with every coefficient before an integrator, and the terms in s, s², …."""
    n = ratio.order
    denominator = ratio.denominator / ratio.denominator[:, :1]
    rest = _padded(ratio.numerator, n + 1) / ratio.denominator[:, :1]
    quotient: list[Array] = []
    while rest.shape[1] > n:  # long division
        quotient.insert(0, rest[:, :1, None].copy())
        rest[:, : n + 1] -= rest[:, :1] * denominator
        rest = rest[:, 1:]
    A = np.tile(np.eye(n, k=1), (len(rest), 1, 1))
    A[:, :, :1] -= denominator[:, 1:, None]
    C = np.tile(np.eye(1, n), (len(rest), 1, 1))
    return Matrices(A, rest[:, :, None], C, quotient[0]), quotient[1:]


def probes(offsets: Array, centre: float) -> Array:
    """Values of s at which each pole shows in a response, from their offsets from the centre."""
    sizes = abs(offsets)
    return np.asarray(centre + np.append(sizes[sizes > _SCATTER * centre], 1.0) * _DIRECTION)


def is_unchanged(found: Array, true: Array) -> bool:
    """Whether two responses differ by rounding alone."""
    return bool((abs(found - true) <= _UNCHANGED * abs(true)).all())


def lowest_terms(ratio: Ratio, points: Array, centre: float) -> Ratio:
    """Without the factors that cancel at every point. The last point is the first to be tried."""
    ratio = Ratio(*map(_trimmed, ratio))
    if not ratio.denominator[:, 0].all():
        return ratio  # its order changes, which is refused when it is realised
    if not ratio.numerator.any():
        return Ratio(ratio.numerator, np.ones_like(ratio.numerator))
    if not len(_common_roots(ratio.numerator[-1], ratio.denominator[-1])):
        return ratio
    common = [_common_roots(*pair) for pair in zip(*ratio, strict=True)]
    counts = np.array([len(roots) for roots in common])
    if not counts.min():
        return ratio
    usual = np.flatnonzero(counts == counts.min())
    places = points / (np.ptp(points, axis=0) + TINY)
    rows = []
    for k, (top, bottom) in enumerate(zip(*ratio, strict=True)):
        roots = common[k]
        if counts[k] > counts.min():  # more cancel here by chance, so follow the neighbour
            nearest = usual[abs(places[usual] - places[k]).sum(axis=1).argmin()]
            roots = roots[linear_sum_assignment(abs(common[nearest][:, None] - roots))[1]]
        s = probes(np.roots(bottom) - centre, centre)
        true = np.polyval(top, s) / np.polyval(bottom, s)
        for root in roots:
            top, bottom = _deflated(top, root), _deflated(bottom, root)
        if not is_unchanged(np.polyval(top.real, s) / np.polyval(bottom.real, s), true):
            return ratio
        rows.append((top.real, bottom.real))
    return Ratio(*map(np.array, zip(*rows, strict=True)))


def _common_roots(top: Array, bottom: Array) -> Array:
    """Judged by the polynomials' values, since rounding scatters the roots of a repeated factor."""
    found = []
    while min(len(top), len(bottom)) > 1:
        roots = np.concatenate([np.roots(top), np.roots(bottom)])
        residuals = np.maximum(_residuals(top, roots), _residuals(bottom, roots))
        if not residuals.min() <= ROUNDING:
            break
        root = roots[residuals.argmin()]
        found.append(root)
        top, bottom = _deflated(top, root), _deflated(bottom, root)
    return np.array(found)


def _residuals(polynomial: Array, roots: Array) -> Array:
    with np.errstate(all="ignore"):
        size = np.polyval(abs(polynomial), abs(roots)) + TINY
        return np.asarray(abs(np.polyval(polynomial, roots)) / size)


def _deflated(polynomial: Array, root: complex) -> Array:
    """Divided by s − root from both ends, meeting at the largest term, so no error grows."""
    degree = len(polynomial) - 1
    if root == 0:
        return polynomial[:-1]
    largest = int((abs(polynomial) * abs(root) ** np.arange(degree, -1, -1.0)).argmax())
    quotient = np.zeros(degree + 1, complex)  # the last entry stands for the zero beyond each end
    for k in range(largest):
        quotient[k] = polynomial[k] + root * quotient[k - 1]
    for k in range(degree, largest, -1):
        quotient[k - 1] = (quotient[k] - polynomial[k]) / root
    return quotient[:-1]
