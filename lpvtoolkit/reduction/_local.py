"""One frozen system cut down to what matters at all, and its balanced states."""

from functools import cached_property, partial

import numpy as np
import scipy.linalg

from lpvtoolkit.lti._balancing import ALWAYS_KEPT, Frame, balance
from lpvtoolkit.lti._contour import Band, Contour
from lpvtoolkit.lti._invariant import split_spectrum, visible_part
from lpvtoolkit.lti._lyapunov import band_source, frozen_gramians, schur_gramians, solve_lyapunov
from lpvtoolkit.lti._riccati import riccati_pair, without_feedthrough
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal, low_rank_root

_SLOW = (1e-5, 1e-2)  # of the median pole: the Gramians of slower ones may drown the others'
_DROWNED = 1e-4  # a loss in the response that shows that they did
_NEGLIGIBLE = 1e-7  # a Hankel value, beside the largest or 1, that no stated ν-gap shows
_NOISE = 1e-11  # and beside the largest, where the Gramians have no digits left
_MOST_MAJOR = 150  # of more states than this, those up to `_WEAK` skip the Riccati equations
_WEAK = 1e-2  # a loop changes such a state's value by about its square; stronger ones never skip
_OUT_OF_BAND = 1e-3  # the weight left to other frequencies, which keeps the result stable


class LocalModel:
    """A frozen system's image on a contour: its critical modes, then the others balanced.

    Critical are the unstable modes and the integrators. Hidden ones are left out, as are the stable
    states at the level of rounding. What remains is usually far smaller than the system, which
    makes its Riccati equations cheap and well posed.

    Attributes
    ----------
    basis : Frame
        The states that remain, with their Hankel singular values.
    critical : int
        How many of them, the first ones, are critical.
    error : float
        A bound on the peak gain of what was left out.
    """

    def __init__(self, frozen: Matrices, contour: Contour, negligible: float = _NEGLIGIBLE) -> None:
        system = contour.to_axis(frozen)
        A, B, C, D = system
        # In a chain with integrators, even a pole that is not very slow has a huge Gramian.
        for slow in _SLOW:
            choose = partial(_is_critical, contour=contour, slow=slow)
            T, inverse, triangle, count = split_spectrum(A, choose)
            rest = Frame(T[:, count:], inverse[count:], np.zeros(0))
            stable, self.error = _stable_states(system, triangle[count:, count:], rest, negligible)
            if self.error <= _DROWNED or not count:
                break
        critical = _critical_states(system, T[:, :count], inverse[:count], contour)
        self._solutions: tuple[Array, Array] | None = None
        self.critical = len(critical.values)
        self.basis = critical.beside(stable)
        blocks = block_diagonal([part.left @ A @ part.right for part in (critical, stable)])
        self.system = Matrices(blocks, self.basis.left @ B, C @ self.basis.right, D)

    @cached_property
    def _major(self) -> Matrices:
        """The leading states. The others hardly feel a loop, and skip the Riccati equations."""
        values = self.basis.values[self.critical :]
        shares = values / min(values.max(initial=0.0) or 1.0, 1.0)
        strong = int(np.count_nonzero(shares > _WEAK))
        count = self.critical + max(strong, _MOST_MAJOR)
        A, B, C, D = self.system
        return Matrices(A[:count, :count], B[:count], C[:, :count], D)

    @property
    def _riccati(self) -> tuple[Array, Array]:
        # Before Python 3.12, a cached property takes one lock for all instances.
        self._solutions = self._solutions or riccati_pair(self._major)
        return self._solutions

    @cached_property
    def gap_estimates(self) -> Array:
        """Nearly `gap_bounds`, and quicker."""
        values = _balanced(*self._riccati).values
        return np.asarray(values / np.hypot(1, values))

    @cached_property
    def gap_bounds(self) -> Array:
        """Entry r is a ν-gap that no system of order r can beat: a Hankel value of the graph."""
        values = _balanced(*riccati_pair(self.system)).values
        return np.asarray((values / np.hypot(1, values) - self.error).clip(0))

    def coprime_frame(self, band: Band | None, keep_critical: bool) -> Frame:
        """The states that balance the two Riccati solutions, in the local coordinates."""
        Y, X = self._riccati
        if band is not None and len(X):
            # Y and X are I + YX times the closed loops' Gramians, and keep that form in a band.
            A, B, C = without_feedthrough(self._major)
            P = _in_band(A - B @ B.T @ X, B, band)
            Q = _in_band(A.T - C.T @ C @ Y, C.T, band)
            growth = scipy.linalg.sqrtm(np.eye(len(X)) + Y @ X).real
            Y = growth @ P @ growth.T
            X = growth.T @ Q @ growth
        k = self.critical if keep_critical else 0
        major = _balanced(Y[k:, k:], X[k:, k:])
        minor = self.basis.values[len(X) :].clip(max=major.values.min(initial=np.inf))
        return _between(np.full(k, ALWAYS_KEPT), major, minor)

    def lyapunov_frame(self, band: Band | None) -> Frame:
        """The states by their Hankel values, the unstable ones first, in the local coordinates."""
        A, B, C, _ = self.system
        k = self.critical
        identity = np.eye(len(A) - k)
        stable = Frame(identity, identity, self.basis.values[k:])
        if band is not None and len(identity):
            P = _in_band(A[k:, k:], B[k:], band)
            Q = _in_band(A[k:, k:].T, C[:, k:].T, band)
            stable = _balanced(P, Q)
        frame = _between(self.basis.values[:k], stable, np.zeros(0))
        return frame.take(np.argsort(-frame.values, kind="stable"))


def _margin(contour: Contour) -> float:
    """Poles that were on the axis lie further left than this, unless the contour is the axis."""
    return contour.resolution / 2


def _is_critical(poles: Array, contour: Contour, slow: float) -> Array:
    """Modes whose Gramians are infinite, or so large that they would drown the others."""
    sizes = abs(poles + contour.shift)
    radius = max(contour.resolution, slow * float(np.median(sizes)))
    return np.asarray((poles.real >= -_margin(contour)) | (sizes <= radius))


def _stable_states(
    system: Matrices, triangle: Array, modes: Frame, negligible: float
) -> tuple[Frame, float]:
    """The balanced states of these modes that matter, and a bound on the gain of the others."""
    if not len(triangle):
        return modes, 0.0
    frame = _balanced(*schur_gramians(triangle, modes.left @ system.B, system.C @ modes.right))
    largest = frame.values.max(initial=0.0)
    is_kept = frame.values > max(negligible * min(largest, 1.0), _NOISE * largest)
    return frame.take(is_kept).within(modes), 2 * float(frame.values[~is_kept].sum())


def _critical_states(system: Matrices, right: Array, left: Array, contour: Contour) -> Frame:
    """The visible critical modes. If the shift has made all of them stable, they are balanced."""
    A, B, C, _ = system
    right, left = visible_part(system, right, left)
    scales = state_scales(left @ A @ right, left @ B, C @ right)
    frame = Frame(right * scales, left / scales[:, None], np.full(len(left), ALWAYS_KEPT))
    dynamics = frame.left @ A @ frame.right
    if len(left) and np.linalg.eigvals(dynamics).real.max() < -_margin(contour):
        balanced = _balanced(*frozen_gramians(dynamics, frame.left @ B, C @ frame.right))
        if len(balanced.values) == len(left):
            return balanced.within(frame)
    return frame


def _between(first: Array, middle: Frame, last: Array) -> Frame:
    """A frame of the middle states, between others that stay as they are and have these values."""
    right, left = (
        block_diagonal([np.eye(len(first)), M, np.eye(len(last))])
        for M in (middle.right, middle.left)
    )
    return Frame(right, left, np.r_[first, middle.values, last])


def _balanced(P: Array, Q: Array) -> Frame:
    return balance(low_rank_root(P), low_rank_root(Q)).above_rounding()


def _in_band(A: Array, B: Array, band: Band) -> Array:
    source = band_source(A, B, band) + _OUT_OF_BAND**2 * B @ B.T
    return solve_lyapunov(A.T, source)
