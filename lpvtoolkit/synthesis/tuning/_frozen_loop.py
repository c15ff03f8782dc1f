"""One frozen loop: its poles and peaks, and how the controller moves them.

The loop is kept with a further input, which adds to u, and with y as a further output. A change
ΔK of the controller then gives, exactly::

    T = T₁₁ + T₁₂ ΔK (I − T₂₂ ΔK)⁻¹ T₂₁
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lpvtoolkit.lti._frequency import BLUNTING, Response, sample_frequencies, screening_points
from lpvtoolkit.lti._norms import decay_rate, hinf_peak
from lpvtoolkit.model._network import Wiring, close_wires
from lpvtoolkit.numerics._arrays import EPS, TINY, Array, Matrices, block_diagonal
from lpvtoolkit.numerics._precision import BACKWARD_ERROR

_PER_DECADE = 15
_DISTINCT = 1e-8  # between closer frequencies, rounding decides which gain is the higher
_MOST_PEAKS = 8  # rounding makes many on a flat stretch
_RELEVANT = 0.4  # of the highest peak; one step seldom raises a lower gain above it
_ZOOMS = 3  # each narrows a peak's bracket to a quarter, which leaves its height right to 1e-5
_FRACTIONS = np.linspace(0, 1, 9)
_SPARSE = 4  # of the frequencies between peaks, one in so many is watched


class Blocks(NamedTuple):
    """Responses from (w, u) to (z, y), and ∂K/∂gains as (frequencies, gains, ncon, nmeas)."""

    T11: Array
    T12: Array
    T21: Array
    T22: Array
    slopes: Array


def largest_gains(T: Array) -> Array:
    """The largest singular value of each matrix."""
    if 1 in T.shape[-2:]:
        return np.asarray(np.linalg.norm(T, axis=(-2, -1)))
    return np.asarray(np.linalg.svd(T, compute_uv=False)[..., 0])


def as_continuous(poles: Array, is_discrete: bool) -> Array:
    """A discrete pole z becomes log z, so that time is counted in samples."""
    return np.log(np.where(abs(poles) < EPS, EPS, poles) + 0j) if is_discrete else poles


class FrozenLoop:
    """Raises `LinAlgError` if the loop is ill-posed or not finite.

    Attributes
    ----------
    growth : float
        The largest real part of a pole, with its error of rounding. Below 0 the loop is stable.
    speed : float
        The size of the fastest pole.
    """

    def __init__(
        self, plant: Matrices, controller: Matrices, is_discrete: bool, is_exact: bool
    ) -> None:
        """With `is_exact` the frequency of the exact norm is sampled too, which costs far more."""
        self._is_exact = is_exact
        self._controller = controller
        self._is_discrete = is_discrete
        ncon, nmeas = controller.D.shape
        p, m = plant.D.shape
        self._nz, self._nw = p - nmeas, m - ncon
        loop = np.zeros((m + nmeas, p + ncon))
        loop[self._nw : m, p:] = np.eye(ncon)
        loop[m:, self._nz : p] = np.eye(nmeas)
        whole = Matrices(*map(block_diagonal, zip(plant, controller, strict=True)))
        A, B, C, D = close_wires(whole, Wiring(loop, np.eye(m + nmeas, m), np.eye(p, p + ncon)))
        if not (np.isfinite(A).all() and np.isfinite(D).all()):
            raise np.linalg.LinAlgError("the loop is not finite")
        A, (self._scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
        self._response = Response(Matrices(A, B / self._scales[:, None], C * self._scales, D))
        self._poles = as_continuous(self._response.poles, is_discrete)
        self.speed = float(abs(self._poles).max(initial=0.0))
        self.growth = float(self._poles.real.max(initial=-np.inf))
        if abs(self.growth) <= BACKWARD_ERROR * abs(self._response.poles).max(initial=0.0):
            self.growth = -decay_rate(A, is_discrete)

    @property
    def performance(self) -> Matrices:
        """The loop from w to z."""
        A, B, C, D = self._response.system
        return Matrices(A, B[:, : self._nw], C[: self._nz], D[: self._nz, : self._nw])

    @cached_property
    def frequencies(self) -> Array:
        """They cover all the poles, and each resonance."""
        omega = sample_frequencies(self._poles, _PER_DECADE)
        if self._is_exact and self.growth < 0:
            exact = hinf_peak(self.performance, self._is_discrete)[1]
            omega = np.union1d(omega, np.clip(exact, omega[0], omega[-1]))
        omega = omega[np.diff(omega, prepend=0) > _DISTINCT * omega]
        return np.r_[omega[omega < np.pi], np.pi] if self._is_discrete else omega

    @cached_property
    def _gains(self) -> Array:
        return self._gains_at(self.frequencies)

    @cached_property
    def _peaks(self) -> tuple[Array, Array, Array]:
        """The frequencies and heights of the highest local maxima, and the samples beside each."""
        omega, gains = self.frequencies, self._gains
        padded = np.r_[-1.0, gains, -1.0]
        tops = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
        tops = tops[np.argsort(-gains[tops])][:_MOST_PEAKS]
        tops = tops[gains[tops] >= _RELEVANT * gains.max()]
        beside = omega[(tops[:, None] + [-1, 1]).clip(0, len(omega) - 1)]
        rows = np.arange(len(tops))
        low, high = beside.T
        for _ in range(_ZOOMS):
            tried = low[:, None] + (high - low)[:, None] * _FRACTIONS
            found = self._gains_at(tried.ravel()).reshape(tried.shape)
            best = found.argmax(axis=1)
            low, high = (tried[rows, (best + k).clip(0, len(_FRACTIONS) - 1)] for k in (-1, 1))
        return tried[rows, best], np.maximum(found[rows, best], gains[tops]), beside

    @property
    def peak(self) -> float:
        """The highest gain that was found. It steers the search, and is never reported."""
        return float(self._peaks[1].max()) + TINY if self.growth < 0 else np.inf

    @property
    def peak_frequencies(self) -> Array:
        """Those of the highest local maxima."""
        return self._peaks[0]

    def watched_frequencies(self) -> Array:
        """The peaks, their flanks, and a few more wherever the gain is high."""
        tops, _, beside = self._peaks
        high = self.frequencies[self._gains > _RELEVANT * self.peak]
        flanks = tops[:, None] + (beside - tops[:, None]) / 2
        return np.unique(np.r_[tops, flanks.ravel(), high[::_SPARSE]])

    def blocks(self, omega: Array, slopes: Array) -> Blocks:
        """`slopes` are those of the controller's [A B; C D]."""
        s = self._contour(omega)
        T = self._response(s)
        A, B, C, D = self._controller
        ncon, nmeas = D.shape
        resolvent = np.linalg.inv(s[:, None, None] * np.eye(len(A)) - A)
        left = np.concatenate([C @ resolvent, np.tile(np.eye(ncon), (len(s), 1, 1))], axis=2)
        right = np.concatenate([resolvent @ B, np.tile(np.eye(nmeas), (len(s), 1, 1))], axis=1)
        z, w = self._nz, self._nw
        changes = left[:, None] @ slopes @ right[:, None]
        return Blocks(T[:, :z, :w], T[:, :z, w:], T[:, z:, :w], T[:, z:, w:], changes)

    def sensitivities(self, slopes: Array, is_stable: bool) -> Array:
        """For each gain, the relative change in the return difference or in T that a unit makes.

        By the small-gain theorem, a step below its inverse keeps the loop stable.
        """
        omega = self.frequencies
        if not is_stable:  # poles may lie on the axis, so s keeps to the right of it
            omega = screening_points(self._poles).imag * (1 - 1j * BLUNTING)
            omega = omega[omega.real < np.pi] if self._is_discrete else omega
        T11, T12, T21, T22, dK = self.blocks(omega, slopes)
        in_loop = abs(np.einsum("fgij,fji->fg", dK, T22))
        in_loop = np.maximum(in_loop, np.sqrt(abs(_trace_of_square(dK @ T22[:, None]))))
        highest = largest_gains(T11).max(initial=TINY)
        in_gain = np.linalg.norm(T12[:, None] @ dK @ T21[:, None], axis=(2, 3))
        return np.asarray(np.maximum(in_loop, in_gain / highest).max(axis=0, initial=0.0))

    def growths(self, slopes: Array) -> tuple[Array, Array]:
        """The real parts of the poles, and their slopes in the gains, from dλ = wᴴ dA v / wᴴ v."""
        A, B, C, _ = self._response.system
        poles, left, right = scipy.linalg.eig(A, left=True)
        kept = (poles.imag >= 0) & (abs(poles) > EPS if self._is_discrete else True)
        poles, left, right = poles[kept], left[:, kept].conj().T, right[:, kept]
        own = slice(len(A) - len(self._controller.A), None)
        into = np.hstack([left[:, own] / self._scales[own], left @ B[:, self._nw :]])
        out = np.vstack([self._scales[own, None] * right[own], C[self._nz :] @ right])
        overlaps = np.sum(left.T * right, axis=0) * (poles if self._is_discrete else 1)
        overlaps = np.where(abs(overlaps) < EPS**2, EPS**2, overlaps)  # at a multiple pole
        changes = np.einsum("pi,gij,jp->pg", into, slopes, out) / overlaps[:, None]
        return as_continuous(poles, self._is_discrete).real, changes.real

    def _contour(self, omega: Array) -> Array:
        return np.exp(1j * omega) if self._is_discrete else 1j * omega

    def _gains_at(self, omega: Array) -> Array:
        return largest_gains(self._response(self._contour(omega))[:, : self._nz, : self._nw])


def _trace_of_square(L: Array) -> Array:
    """With the trace, this tells the size of the eigenvalues, whatever the signals' units."""
    return np.asarray(np.einsum("...ij,...ji->...", L, L))
