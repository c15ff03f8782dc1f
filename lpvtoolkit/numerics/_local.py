"""One frozen system cut down to what matters at all, and its balanced states."""

from functools import cached_property

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal, low_rank_root
from lpvtoolkit.numerics._balancing import Frame, balance
from lpvtoolkit.numerics._invariant import split_spectrum, visible_part
from lpvtoolkit.numerics._lyapunov import (
    band_source,
    frozen_gramians,
    riccati_pair,
    schur_gramians,
    without_feedthrough,
)
from lpvtoolkit.numerics._scaling import state_scales

Band = tuple[float, float]

_NEGLIGIBLE = 1e-7  # a Hankel singular value, beside the largest or 1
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
            self.error = 2 * float(frame.values[~is_kept].sum())
            stable = frame.take(is_kept).within(stable)
        else:
            self.error = 0.0
        self.critical = len(left)
        right, left = right * scales, left / scales[:, None]
        self.basis = Frame(
            np.hstack([right, stable.right]),
            np.vstack([left, stable.left]),
            np.r_[np.full(self.critical, np.inf), stable.values],
        )
        blocks = block_diagonal([left @ A @ right, stable.left @ A @ stable.right])
        self.system = Matrices(blocks, self.basis.left @ B, C @ self.basis.right, D)

    @cached_property
    def poles(self) -> Array:
        """The poles."""
        return np.linalg.eigvals(self.system.A)

    @cached_property
    def _riccati(self) -> tuple[Array, Array]:
        A, B, C, D = self.system
        if not len(A):
            return A, A
        # A mode on the axis that is all but hidden needs a little damping to have a solution.
        for damping in (0.0, 1e-9, 1e-7, 1e-5):
            shifted = A - damping * np.abs(self.poles).max() * np.eye(len(A))
            try:
                return riccati_pair(Matrices(shifted, B, C, D))
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError("the Riccati equations have no stabilising solution")

    def gap_bounds(self) -> Array:
        """Entry r is a ν-gap that no system of order r can beat: a Hankel value of the graph."""
        values = _balanced(*self._riccati).values
        return np.asarray((values / np.hypot(1, values) - self.error).clip(0))

    def coprime_frame(self, band: Band | None) -> Frame:
        """The states that balance the two Riccati solutions, in the local coordinates."""
        Y, X = self._riccati
        if band is not None and len(X):
            # Y and X are I + YX times the closed loops' Gramians, and keep that form in a band.
            A, B, C = without_feedthrough(self.system)
            P = _in_band(A - B @ B.T @ X, B, band)
            Q = _in_band(A.T - C.T @ C @ Y, C.T, band)
            growth = scipy.linalg.sqrtm(np.eye(len(X)) + Y @ X).real
            Y, X = growth @ P @ growth.T, growth.T @ Q @ growth
        return _balanced(Y, X)

    def lyapunov_frame(self, shift: float, band: Band | None) -> Frame:
        """The states that balance the Gramians of A − shift, in the local coordinates."""
        A, B, C, _ = self.system
        if not len(A) or not (shift or self.critical or band):
            return Frame(np.eye(len(A)), np.eye(len(A)), self.basis.values)
        worst = self.poles.real.max()
        shifted = A - max(
            shift, 1.1 * worst + 1e-7 * self.critical * np.abs(self.poles).max()
        ) * np.eye(len(A))
        if band is None:
            return _balanced(*frozen_gramians(shifted, B, C))
        return _balanced(_in_band(shifted, B, band), _in_band(shifted.T, C.T, band))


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
