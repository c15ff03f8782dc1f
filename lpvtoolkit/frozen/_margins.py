"""Gain and phase margins of one frozen SISO loop."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from lpvtoolkit.frozen._zeros import invariant_zeros
from lpvtoolkit.lti._elimination import evaluator, response_and_noise
from lpvtoolkit.lti._frequency import BEYOND, sample_frequencies
from lpvtoolkit.lti._integrators import dc_gain, poles_about
from lpvtoolkit.numerics._arrays import TINY, Array, Matrices
from lpvtoolkit.numerics._precision import BACKWARD_ERROR, ENTRY_ERROR

Measure = Callable[[Array], Array]  # of the loop's values; it changes sign at a crossing

_PER_DECADE = 60  # two crossings between neighbouring samples would cancel, so these are dense
_FURTHER = np.logspace(1, 16, 16)  # out there the gain is a power of ω, which may still pass 1
_REAL = 1e-6  # radians; a sign change with more phase left is a jump at a pole, and no crossing
_SIDES = (1e-2, 1e-4, 1e-7, 0.5)  # relative distances at which a crossing is confirmed
_CLEAR = 100  # times the scatter of integrators; above it they act as if they were exact


class _Loop:
    """A loop's values on the imaginary axis, or on the unit circle if it has a period."""

    def __init__(self, system: Matrices, period: float) -> None:
        self._system = system
        self._period = period
        self.centre = 1.0 if period else 0.0
        self._moved = system._replace(A=system.A - self.centre * np.eye(len(system.A)))
        self._evaluate = evaluator(self._moved)
        self._poles = poles_about(system.A, self.centre)

    def _offsets(self, omega: Array) -> Array:
        return np.expm1(1j * omega * self._period) if self._period else 1j * omega

    def __call__(self, omega: Array) -> Array:
        return np.asarray(self._evaluate(self._offsets(omega))[:, 0, 0])

    def lowest_frequency(self) -> float:
        """Below it the phase is that of the rounding which has moved integrators off the origin."""
        sizes = np.sort(abs(np.linalg.eigvals(self._moved.A)))
        scatter = sizes[: (self._poles == 0).sum()].max(initial=0.0)
        return float(_CLEAR * scatter / (self._period or 1.0))

    def frequencies(self) -> Array:
        """Samples that follow the zeros and the poles, of the loop when open and when closed."""
        A, B, C, D = self._system
        closed = poles_about(A - B @ C / ((1 + D.item()) or 1.0), self.centre)
        roots = np.r_[self._poles, closed, invariant_zeros(self._moved)]
        if self._period:
            roots = np.r_[np.log(1 + roots[roots != -1]), -np.pi] / self._period
        omega = sample_frequencies(roots, _PER_DECADE, BEYOND)
        # A long delay turns the phase by 2π from each of the closed loop's poles to the next.
        turns = np.unique(abs(roots.imag))
        return np.union1d(omega, turns[:-1, None] + np.diff(turns)[:, None] * [0.25, 0.75])

    def crossings(self, measure: Measure, omega: Array) -> Array:
        """The frequencies, up to Nyquist's, at which the measure seems to change its sign."""

        def at(w: float) -> float:
            return float(np.nan_to_num(measure(self(np.array([w]))))[0])

        if self._period:
            nyquist = np.pi / self._period * (1 - _REAL)
            omega = np.r_[omega[omega < nyquist], nyquist]
        values = measure(self(omega))
        has_sign = abs(values) > ENTRY_ERROR
        omega = omega[has_sign]
        changes = np.flatnonzero(np.diff(np.sign(values[has_sign])))
        roots = [
            brentq(at, low, high, xtol=BACKWARD_ERROR * low, disp=False)
            for low, high in zip(omega[changes], omega[changes + 1], strict=True)
            if at(low) * at(high) <= 0  # rounding can differ from the batch's
        ]
        return np.array(roots)

    def confirms(self, measure: Measure, frequency: float) -> bool:
        """Whether the measure has opposite signs, above rounding, on the two sides."""
        for side in _SIDES:
            offsets = self._offsets(frequency * np.array([1 - side, 1 + side]))
            pairs = [response_and_noise(self._system, each, self.centre) for each in offsets]
            values, noise = np.array(pairs)[..., 0, 0].T
            measured = measure(values)
            if measured.prod() < 0 and (abs(measured * values) > abs(noise)).all():
                return True
        return False

    def ends(self) -> tuple[Array, Array]:
        """Zero and the Nyquist frequency, where the loop is real, with its values there."""
        A, B, C, D = self._system
        omega = [0.0]
        systems = [self._system]
        if self._period:
            omega.append(np.pi / self._period)
            systems.append(Matrices(-A, -B, C, D))
        return np.array(omega), np.array([self._real_gain(system) for system in systems])

    def _real_gain(self, system: Matrices) -> float:
        """The gain at the centre. Where a zero lies there, rounding must not give it a sign."""
        gain = float(dc_gain(system, self.centre).item())
        if not poles_about(system.A, self.centre).all():
            return gain
        _, noise = response_and_noise(system, 0.0, self.centre)
        return gain if abs(gain) > noise.item() else 0.0


def _sine(values: Array) -> Array:
    return np.asarray(values.imag / (abs(values) + TINY))


def _excess(values: Array) -> Array:
    return np.asarray((abs(values) - 1) / (abs(values) + 1))


def classical_margins(system: Matrices, period: float) -> tuple[float, float, float, float]:
    """The gain margin, the phase margin in degrees, and their frequencies, as control.margin.

    That function expands polynomials, which fails silently for a large model. The period is 0 in
    continuous time.
    """
    loop = _Loop(system, period)
    omega = loop.frequencies()
    with np.errstate(over="ignore", invalid="ignore"):  # far out; such samples have no sign
        gain, gain_frequency = _gain_margin(loop, omega)
        phase, phase_frequency = _phase_margin(loop, omega)
    return gain, phase, gain_frequency, phase_frequency


def _gain_margin(loop: _Loop, omega: Array) -> tuple[float, float]:
    ends, end_gains = loop.ends()
    inner = loop.crossings(_sine, omega[omega > loop.lowest_frequency()])
    frequencies = np.r_[ends, inner]
    gains = np.r_[end_gains, loop(inner)]
    negative = np.flatnonzero((gains.real < 0) & (abs(_sine(gains)) <= _REAL))
    for k in negative[np.argsort(abs(np.log(abs(gains[negative]))), kind="stable")]:
        if k < len(ends) or loop.confirms(_sine, frequencies[k]):
            return 1 / abs(gains[k]), frequencies[k]
    return np.inf, np.nan


def _phase_margin(loop: _Loop, omega: Array) -> tuple[float, float]:
    widened = np.r_[omega[0] / _FURTHER[::-1], omega, omega[-1] * _FURTHER]
    frequencies = loop.crossings(_excess, widened)
    angles = np.remainder(np.angle(loop(frequencies), deg=True), 360) - 180
    for k in np.argsort(abs(angles), kind="stable"):
        if loop.confirms(_excess, frequencies[k]):
            return angles[k], frequencies[k]
    return np.inf, np.nan
