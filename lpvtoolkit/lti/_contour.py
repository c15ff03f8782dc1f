"""The line or circle on which two systems are compared, and its map onto the imaginary axis."""

from dataclasses import dataclass

import numpy as np

from lpvtoolkit.numerics._arrays import Array, Matrices

Band = tuple[float, float]

_NEAR_NYQUIST = 1e-3  # a pole nearer to z = −1 is mapped so far out that the others lose digits
_AT_NYQUIST = 1e-8  # and this near, A + I is singular to half the digits
_PULL_IN = 1e-7  # moves such a pole ten times as far away, and the others imperceptibly


@dataclass(frozen=True)
class Contour:
    """The line Re s = shift, or in discrete time the circle |z| = exp(shift · period).

    Attributes
    ----------
    period : float
        The sample time, or 0 in continuous time.
    mirrored : bool
        Whether z = +1 goes to infinity in place of z = −1.
    resolution : float
        A pole of the model that is nearer than this to the axis may be on it, for all one can tell.
    """

    shift: float = 0.0
    period: float = 0.0
    mirrored: bool = False
    resolution: float = 0.0

    def to_axis(self, system: Matrices) -> Matrices:
        """The shift and the bilinear map, which take this contour to the imaginary axis."""
        A, B, C, D = system
        if not self.period and not self.shift:
            return system
        if not self.period:
            return Matrices(A - self.shift * np.eye(A.shape[-1]), B, C, D)
        decay = np.exp(-self.shift * self.period)
        A, B, C, D = to_half_plane(Matrices(decay * A, decay * B, C, D), self.mirrored)
        speed = 2 / self.period  # so that slow poles keep their size in rad/s
        return Matrices(speed * A, np.sqrt(speed) * B, np.sqrt(speed) * C, D)

    def from_axis(self, mapped: Matrices) -> Matrices:
        """The inverse of `to_axis`."""
        A, B, C, D = mapped
        identity = np.eye(A.shape[-1])
        if not self.period:
            return Matrices(A + self.shift * identity, B, C, D)
        speed = 2 / self.period
        inverse = np.linalg.inv(identity - A / speed)
        root = np.sqrt(2 / speed)
        growth = np.exp(self.shift * self.period) * (-1 if self.mirrored else 1)
        return Matrices(
            growth * (2 * inverse - identity),
            growth * root * inverse @ B,
            root * C @ inverse,
            D + C @ inverse @ B / speed,
        )

    @property
    def dc_point(self) -> Array:
        """Where the DC gain lies after the map, as (a, b) for s = a / b, which may be infinite."""
        if not self.period:
            return np.array([-self.shift, 1.0])
        z = np.exp(-self.shift * self.period) * (-1 if self.mirrored else 1)
        return np.array([2 / self.period * (z - 1), z + 1])

    def frequencies(self, omega: Array) -> Array:
        """The model's own frequencies, for those after the map."""
        if not self.period:
            return omega
        angle: Array = 2 * np.arctan(omega * self.period / 2)
        return (np.pi - angle if self.mirrored else angle) / self.period

    def band_on_axis(self, band: Band) -> Band:
        """The frequencies after the map, for a band of the model's own."""
        if not self.period:
            return band
        angles = np.minimum(np.multiply(band, self.period), np.pi)
        if self.mirrored:
            angles = np.pi - angles[::-1]
        low, high = np.where(angles < np.pi, 2 / self.period * np.tan(angles / 2), np.inf)
        return float(low), float(high)


def to_half_plane(system: Matrices, mirrored: bool = False) -> Matrices:
    """The bilinear map z = ±(1 + s) / (1 − s), which keeps the ν-gap and the Gramians."""
    A, B, C, D = system
    if mirrored:
        A, B = -A, -B
    identity = np.eye(A.shape[-1])
    if np.abs(np.linalg.eigvals(A) + 1).min(initial=1.0) < _AT_NYQUIST:
        A = A * (1 - _PULL_IN)  # poles at both 1 and −1: one of them would go to infinity
    inverse = np.linalg.inv(A + identity)
    root = np.sqrt(2)
    return Matrices(
        inverse @ (A - identity), root * inverse @ B, root * C @ inverse, D - C @ inverse @ B
    )


def needs_mirror(poles: Array) -> bool:
    """Whether a discrete pole is so close to z = −1 that z = +1 had better go to infinity."""
    to_minus_one = abs(poles + 1).min(initial=1.0)
    to_plus_one = abs(poles - 1).min(initial=1.0)
    return bool(to_minus_one < min(_NEAR_NYQUIST, to_plus_one))
