"""Balancing transformations."""

from dataclasses import dataclass

import numpy as np

from lpvtoolkit.numerics._arrays import TINY, Array
from lpvtoolkit.numerics._precision import BACKWARD_ERROR

ALWAYS_KEPT = 1e100  # stands for the infinite singular value of a mode that is not stable
_ABOVE_ALL = 1e3  # the same beside the finite values, where their digits must survive
_LEAST_VALUE = TINY**0.5  # stands for a singular value of zero, and can still be divided by


@dataclass(frozen=True)
class Frame:
    """Balanced states z at one point: x = right z and z = left x, with their singular values."""

    right: Array
    left: Array
    values: Array

    def take(self, states: Array | slice) -> "Frame":
        """Some of the states."""
        return Frame(self.right[:, states], self.left[states], self.values[states])

    def beside(self, other: "Frame") -> "Frame":
        """These states, and then other ones of the same system."""
        right = np.hstack([self.right, other.right])
        left = np.vstack([self.left, other.left])
        return Frame(right, left, np.r_[self.values, other.values])

    def within(self, outer: "Frame") -> "Frame":
        """The same states, for a system whose own states are those of `outer`."""
        return Frame(outer.right @ self.right, self.left @ outer.left, self.values)

    def above_rounding(self) -> "Frame":
        """The states whose directions are more than rounding."""
        return self.take(self.values > BACKWARD_ERROR * self.values.max(initial=0.0))

    def of_leading(self, count: int) -> "Frame":
        """The states that balance the leading blocks of the two Gramians (Enns, 1984)."""
        finite = self.values[self.values < ALWAYS_KEPT].max(initial=0.0) or 1.0
        roots = np.sqrt(self.values.clip(max=_ABOVE_ALL * finite))
        frame = balance(self.right[:count] * roots, self.left[:, :count].T * roots)
        return frame.above_rounding().take(slice(count))


def balance(controllable: Array, observable: Array) -> Frame:
    """The square-root method: equations (23) and (24) of Luspay et al. (2016).

    It takes any factors with X_c = R_c R_cᵀ and X_o = R_o R_oᵀ. The triangular ones of equation
    (22) give the same states.
    """
    U, values, Vh = np.linalg.svd(observable.T @ controllable, full_matrices=False)
    root = np.sqrt(np.maximum(values, _LEAST_VALUE))
    return Frame(controllable @ Vh.T / root, (observable @ U / root).T, values)
