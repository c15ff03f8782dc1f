"""One frozen system cut down to what matters at all, and its balanced states."""

from functools import cached_property

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal, low_rank_root
from lpvtoolkit.numerics._balancing import Frame, balance
from lpvtoolkit.numerics._frequency import Response
from lpvtoolkit.numerics._invariant import split_spectrum, visible_part
from lpvtoolkit.numerics._lyapunov import (
    band_source,
    riccati_pair,
    schur_gramians,
    without_feedthrough,
)
from lpvtoolkit.numerics._scaling import state_scales

Band = tuple[float, float]

_ALWAYS_KEPT = 1e100  # stands for the infinite singular value of a mode that is not stable
_NEGLIGIBLE = 1e-7  # a Hankel singular value, beside the largest or 1
_MINOR, _FEW = 2e-6, 150  # the same for the Riccati equations; it rises if that leaves many states
_OPEN_LOOP_SHARE = 0.1
_OUT_OF_BAND = 1e-3  # the weight left to other frequencies, which keeps the result stable


class LocalModel:
    """The modes on or right of the axis, and the balanced stable part down to rounding.

    It is usually far smaller than the system, which makes Riccati equations cheap and well posed.
    """

    def __init__(self, system: Matrices) -> None:
        A, B, C, D = system
        T, inverse, triangle, count = split_spectrum(A, _is_critical)
        right, left = visible_part(system, T[:, :count], inverse[:count])
        scales = state_scales(left @ A @ right, left @ B, C @ right)
        stable = Frame(T[:, count:], inverse[count:], np.zeros(0))
        if count < len(A):
            gramians = schur_gramians(triangle[count:, count:], stable.left @ B, C @ stable.right)
            frame = _balanced(*gramians)
            largest = frame.values.max(initial=0.0)
            is_kept = frame.values > max(_NEGLIGIBLE * min(largest, 1.0), 1e-11 * largest)
            self._error = 2 * float(frame.values[~is_kept].sum())
            stable = frame.take(is_kept).within(stable)
        else:
            self._error = 0.0
        self.critical = len(left)
        right, left = right * scales, left / scales[:, None]
        self.basis = Frame(
            np.hstack([right, stable.right]),
            np.vstack([left, stable.left]),
            np.r_[np.full(self.critical, _ALWAYS_KEPT), stable.values],
        )
        blocks = block_diagonal([left @ A @ right, stable.left @ A @ stable.right])
        self.system = Matrices(blocks, self.basis.left @ B, C @ self.basis.right, D)

    @cached_property
    def response(self) -> Response:
        """The frequency response of the major states."""
        return Response(self._major)

    @cached_property
    def _major(self) -> Matrices:
        """The leading states. The others hardly feel a loop, and skip the Riccati equations."""
        values = self.basis.values
        shares = values / min(values[self.critical :].max(initial=0.0) or 1.0, 1.0)
        count = max((shares > 500 * _MINOR).sum(), min((shares > _MINOR).sum(), _FEW))
        A, B, C, D = self.system
        return Matrices(A[:count, :count], B[:count], C[:, :count], D)

    @cached_property
    def _riccati(self) -> tuple[Array, Array]:
        return _riccati_pair(self._major)

    @cached_property
    def gap_estimates(self) -> Array:
        """Nearly `gap_bounds`, and quicker."""
        values = _balanced(*self._riccati).values
        return np.asarray(values / np.hypot(1, values))

    @cached_property
    def gap_bounds(self) -> Array:
        """Entry r is a ν-gap that no system of order r can beat: a Hankel value of the graph."""
        values = _balanced(*_riccati_pair(self.system)).values
        return np.asarray((values / np.hypot(1, values) - self._error).clip(0))

    def coprime_frame(self, band: Band | None, keep_critical: bool) -> Frame:
        """The states that balance the two Riccati solutions, in the local coordinates."""
        Y, X = self._riccati
        if band is not None and len(X):
            # Y and X are I + YX times the closed loops' Gramians, and keep that form in a band.
            A, B, C = without_feedthrough(self._major)
            P = _in_band(A - B @ B.T @ X, B, band)
            Q = _in_band(A.T - C.T @ C @ Y, C.T, band)
            growth = scipy.linalg.sqrtm(np.eye(len(X)) + Y @ X).real
            Y, X = growth @ P @ growth.T, growth.T @ Q @ growth
        k = self.critical if keep_critical else 0
        # A share of the Gramians holds on to modes that are about to become critical.
        share = np.diag(self.basis.values[k : len(X)]) * _OPEN_LOOP_SHARE if keep_critical else 0.0
        major = _balanced(Y[k:, k:] + share, X[k:, k:] + share)
        minor = self.basis.values[len(X) :].clip(max=major.values.min(initial=np.inf))
        return _between(k, major, minor)

    def lyapunov_frame(self, band: Band | None) -> Frame:
        """The critical modes, then the balanced stable ones, in the local coordinates."""
        (A, B, C, _), k = self.system, self.critical
        identity = np.eye(len(A) - k)
        stable = Frame(identity, identity, self.basis.values[k:])
        if band is not None and len(identity):
            stable = _balanced(
                _in_band(A[k:, k:], B[k:], band), _in_band(A[k:, k:].T, C[:, k:].T, band)
            )
        return _between(k, stable, np.zeros(0))


def _riccati_pair(system: Matrices) -> tuple[Array, Array]:
    A = system.A
    if not len(A):
        return A, A
    # A mode on the axis that is all but hidden needs a little damping to have a solution.
    for damping in (0.0, 1e-9, 1e-7, 1e-5):
        try:
            return riccati_pair(system._replace(A=A - damping * np.abs(A).max() * np.eye(len(A))))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("the Riccati equations have no stabilising solution")


def _between(critical: int, middle: Frame, minor: Array) -> Frame:
    """A frame of the middle states, with the critical ones before it and the minor ones after."""
    right, left = (
        block_diagonal([np.eye(critical), M, np.eye(len(minor))])
        for M in (middle.right, middle.left)
    )
    return Frame(right, left, np.r_[np.full(critical, _ALWAYS_KEPT), middle.values, minor])


def _is_critical(poles: Array) -> Array:
    """Modes whose Gramians are infinite, or so large that they would drown the others."""
    sizes = abs(poles)
    return np.asarray((poles.real >= -1e-9 * sizes.max()) | (sizes < 1e-5 * np.median(sizes)))


def _balanced(P: Array, Q: Array) -> Frame:
    frame = balance(low_rank_root(P), low_rank_root(Q))
    return frame.take(frame.values > 1e-13 * frame.values.max(initial=0.0))


def _in_band(A: Array, B: Array, band: Band) -> Array:
    source = band_source(A, B, band) + _OUT_OF_BAND**2 * B @ B.T
    return np.asarray(scipy.linalg.solve_continuous_lyapunov(A, -source))
