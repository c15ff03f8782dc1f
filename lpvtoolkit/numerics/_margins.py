"""Gain and phase margins of one frozen SISO loop."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._frequency import Response, sample_frequencies


def classical_margins(
    loop: Response, zeros: Array, closed_axis: bool
) -> tuple[float, float, float, float]:
    """The gain margin, the phase margin in degrees, and their frequencies, as control.margin.

    That function expands polynomials, which fails silently for a large model. With `closed_axis`
    an infinite frequency counts too: it stands for the Nyquist frequency of a discrete loop.
    """
    A, B, C, D = loop.system
    closed = np.linalg.eigvals(A - B @ C / ((1 + D.item()) or 1.0))
    omega = sample_frequencies(np.r_[loop.poles, zeros, closed], per_decade=60, beyond=1e3)

    def value(w: Array) -> Array:
        return np.asarray(loop(1j * w)[:, 0, 0])

    at_180 = _roots(lambda w: value(w).imag, omega)
    if abs(loop.poles).min(initial=1.0) > omega[0]:
        at_180 = np.r_[0.0, at_180]
    gains = value(at_180)
    if closed_axis:
        at_180, gains = np.r_[at_180, np.inf], np.r_[gains, D.item()]
    is_negative = (gains.real < 0) & (abs(gains.imag) <= 1e-6 * abs(gains.real))
    at_180, factors = at_180[is_negative], 1 / abs(gains[is_negative])
    at_unity = _roots(lambda w: abs(value(w)) - 1, omega)
    angles = np.remainder(np.angle(value(at_unity), deg=True), 360) - 180
    gain, phase = (np.inf, np.nan), (np.inf, np.nan)
    if factors.size:
        gain = min(zip(factors, at_180, strict=True), key=lambda pair: abs(np.log(pair[0])))
    if angles.size:
        phase = min(zip(angles, at_unity, strict=True), key=lambda pair: abs(pair[0]))
    return gain[0], phase[0], gain[1], phase[1]


def _roots(function: Callable[[Array], Array], omega: Array) -> Array:
    signs = np.sign(function(omega))
    changes = np.flatnonzero((signs[:-1] != signs[1:]) & (signs[:-1] != 0))
    roots = []
    for low, high in zip(omega[changes], omega[changes + 1], strict=True):
        ends = [float(function(np.array([w]))[0]) for w in (low, high)]
        if ends[0] * ends[1] <= 0:  # rounding can differ from the batch's
            roots.append(brentq(lambda w: function(np.array([w]))[0], low, high, xtol=1e-13 * low))
    return np.array(roots)
