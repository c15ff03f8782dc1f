"""Poles on the imaginary axis, and the shifts that keep them from deciding a ν-gap.

The exact ν-gap is 1 as soon as a model drops an integrator or an undamped mode, however weak. That
of G(s + α) and Gᵣ(s + α) is an exact ν-gap too, and for a small α it sees all else as before.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import ROUNDING, UNEVEN

_NUMERICAL_ZERO = 1e-5  # of the median pole: an integrator as finite differences leave it
_BELOW_SLOWEST = 300  # the usual shift moves the slowest pole by at most a third of a percent
_BELOW_DECAY = 20  # the largest shift lowers no resonance by more than 5 %
_ABOVE_SCATTER = 10  # a double pole that rounding has split then looks whole to within 1 %
_DECADES_BELOW = 2  # how far under the usual shift a smaller one is sought


@dataclass(frozen=True)
class Shifts:
    """The shifts that suit a model. All are zero if it has no pole on the axis.

    Attributes
    ----------
    least : float
        Clear of the rounding in the poles on the axis.
    built : float
        Reduced models are built at this one: `least` if `most` was raised, or else `most`.
    most : float
        Far below the slow dynamics. Models are ranked at this one. It is raised where a pole
        crosses the axis: beside integrators that pole is all but hidden, and an error ε in it
        becomes a ν-gap of ε / α.
    """

    least: float = 0.0
    built: float = 0.0
    most: float = 0.0

    @property
    def smaller(self) -> list[float]:
        """The powers of ten below `most`, down to `least`, and then zero."""
        if not self.most:
            return []
        powers = range(int(np.ceil(np.log10(self.most))) - 1, round(np.log10(self.least)) - 1, -1)
        return [*(_decimal(1, power) for power in powers), 0.0]


class FrozenPoles:
    """The poles of one frozen model in rad/s, and which of them are on the axis to rounding."""

    def __init__(self, A: Array, period: float = 0.0, eigenvalues: Array | None = None) -> None:
        found = np.linalg.eigvals(A) if eigenvalues is None else eigenvalues
        self.eigenvalues: Array = found.astype(complex)
        self.norm = float(np.linalg.norm(A, 1)) if len(A) else 0.0
        if period:
            radii = np.maximum(abs(self.eigenvalues), 1e-16)
            self.values: Array = (np.log(radii) + 1j * np.angle(self.eigenvalues)) / period
            nearest = np.exp(1j * np.angle(self.eigenvalues))
            self.norm /= period
        else:
            self.values = self.eigenvalues
            nearest = 1j * self.eigenvalues.imag
        self.on_axis: Array = abs(self.values.real) <= ROUNDING * self.norm
        suspects = np.flatnonzero(self._straddling() & ~self.on_axis)
        core = _coupled_part(A) if suspects.size else A
        for k in suspects[np.argsort(abs(self.values.real[suspects]))]:
            # A pole is scattered if rounding could as well put one between it and the axis.
            between = nearest[k] + UNEVEN * (self.eigenvalues[k] - nearest[k])
            if _distance_to_singular(core, between) > ROUNDING * np.linalg.norm(A, 1):
                break
            self.on_axis[k] = True

    def _straddling(self) -> Array:
        """Rounding splits a multiple pole on the axis into a ring, which lies on both sides."""
        real = self.values.real
        is_near = abs(self.values[:, None] - self.values) <= 4 * abs(real)[:, None]
        is_across = (real[:, None] * real <= 0) | self.on_axis
        return np.asarray((is_near & is_across).any(axis=1))

    def count_right_of(self, shift: float) -> int:
        """How many poles lie right of Re s = shift, beyond rounding."""
        return int(((self.values.real > shift) & ~self.on_axis).sum())

    def count_not_stable(self) -> int:
        """How many poles lie on or right of the axis."""
        return int(((self.values.real > 0) | self.on_axis).sum())

    @property
    def is_integrator(self) -> Array:
        """Which poles are at the origin, for all that the model's accuracy can tell."""
        sizes = abs(self.values)
        is_scattered = self.on_axis & (sizes <= 4 * self.scatter + ROUNDING * self.norm)
        moving = sizes[~is_scattered & (sizes > 1e-8 * sizes.max(initial=0.0))]
        typical = np.median(moving) if moving.size else 0.0
        return np.asarray(is_scattered | (sizes < _NUMERICAL_ZERO * typical))

    @property
    def scatter(self) -> float:
        """How far rounding has moved the poles on the axis off it."""
        return float(abs(self.values.real[self.on_axis]).max(initial=0.0))


def _distance_to_singular(A: Array, s: complex) -> float:
    """1 / ‖(A − sI)⁻¹‖₁, by LAPACK's estimate, at a tenth of the cost of a singular value."""
    shifted = A - (s if s.imag else s.real) * np.eye(len(A))
    getrf, gecon = scipy.linalg.get_lapack_funcs(("getrf", "gecon"), (shifted,))
    return float(gecon(getrf(shifted)[0], 1.0)[0])


def _coupled_part(A: Array) -> Array:
    """A without the states whose poles stand alone on its diagonal, where rounding cannot split."""
    permuted, low, high, *_ = scipy.linalg.lapack.dgebal(A, scale=0, permute=1)
    return np.asarray(permuted[low : high + 1, low : high + 1])


def touches_axis(family: Sequence[FrozenPoles]) -> bool:
    """Whether a pole is on the axis at some point, or crosses it between two."""
    return any(poles.on_axis.any() for poles in family) or _crossing(family, 0.0) > 0


def suitable_shifts(family: Sequence[FrozenPoles]) -> Shifts:
    """The shifts for a model that touches the axis, from its poles at many points."""
    scatter = max(max(poles.scatter, ROUNDING * poles.norm) for poles in family)
    crossing = _crossing(family, 0.0)
    sizes = [abs(poles.values[~poles.is_integrator]) for poles in family]
    # A chain of integrators has no pace of its own but its couplings.
    slowest = _typical_least(sizes, crossing) or max(poles.norm for poles in family) or 1.0
    usual = _round_down(slowest / _BELOW_SLOWEST, (1,))
    least = _round_down(max(10 * _ABOVE_SCATTER * scatter, 1.01 * usual / 10**_DECADES_BELOW), (1,))
    usual = max(usual, least)
    if not _crossing(family, usual):
        return Shifts(least, usual, usual)
    decays = [abs(poles.values.real[~poles.is_integrator]) for poles in family]
    most = _typical_least(decays, crossing) / _BELOW_DECAY
    if most <= usual:
        return Shifts(least, usual, usual)
    return Shifts(least, least, _round_down(most, (5, 2, 1)))


def _crossing(family: Sequence[FrozenPoles], shift: float) -> int:
    """How many poles cross Re s = shift."""
    return int(np.ptp([poles.count_right_of(shift) for poles in family]))


def _typical_least(sizes: Sequence[Array], skipped: int) -> float:
    """The median over the points of the least size, once those of crossing poles are skipped."""
    least = [np.sort(each)[min(skipped, len(each) - 1)] for each in sizes if len(each)]
    return float(np.median(least)) if least else 0.0


def _round_down(value: float, digits: Sequence[int]) -> float:
    power = int(np.floor(np.log10(value)))
    return next((_decimal(d, power) for d in digits if _decimal(d, power) <= value), 10.0**power)


def _decimal(digit: int, power: int) -> float:
    """The float that a user gets by typing this number."""
    return float(f"{digit}e{power}")
