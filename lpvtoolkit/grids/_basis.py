"""Basis functions of the parameters, evaluated on a grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvtoolkit.numerics._arrays import Array

_SLOPE_PARTS = 10  # a slope weighs like the change over a tenth of the range, about one cell
_DEPENDENT = 1e-8  # above the error in the slopes that come from differences


@dataclass(frozen=True)
class Basis:
    """Functions f_b and their slopes at each point, and the corners of the rate bounds."""

    values: Array  # (points, functions)
    slopes: Array  # (points, parameters, functions)
    corners: Array  # (corners, parameters)

    @property
    def size(self) -> int:
        """The number of functions."""
        return int(self.values.shape[1])

    @cached_property
    def rates(self) -> Array:
        """df_b/dt, as (points, corners, functions)."""
        return np.asarray(self.corners @ self.slopes)

    def timed(self, factor: float) -> "Basis":
        """The same with every rate multiplied: by −1 to reverse time, say."""
        return Basis(self.values, self.slopes, self.corners * factor)

    def take(self, points: Array) -> "Basis":
        """At some of the points."""
        return Basis(self.values[points], self.slopes[points], self.corners)

    def constant(self) -> "Basis":
        """Only the first function."""
        return Basis(self.values[:, :1], self.slopes[..., :1], self.corners)

    def combine(self, coefficients: Array) -> Array:
        """X = Σ f_b X_b at each point."""
        return np.tensordot(self.values, coefficients, axes=1)

    def gradient(self, coefficients: Array) -> Array:
        """∂X/∂ρ, as (points, parameters, …)."""
        return np.tensordot(self.slopes, coefficients, axes=1)

    def derivative(self, coefficients: Array) -> Array:
        """dX/dt, as (points, corners, …)."""
        return np.tensordot(self.rates, coefficients, axes=1)


def orthonormal_basis(
    values: Array, slopes: Array, spans: Array, corners: Array, judged: Array | slice
) -> Basis:
    """A basis of the functions' span, orthonormal on the `judged` points, the constant first.

    `spans` is the width of each parameter's range.
    """
    mixing = orthonormal_mixing(values[judged], slopes[judged], spans)
    return Basis(mixing[0] + values @ mixing[1:], slopes @ mixing[1:], corners)


def orthonormal_mixing(values: Array, slopes: Array, spans: Array) -> Array:
    """The columns that combine the constant and these functions into an orthonormal basis.

    Rank is judged from values and slopes together: functions that agree at every point may differ
    in their slopes.
    """
    count, functions = values.shape
    mean = values.mean(axis=0)
    changes = (slopes * spans[:, None] / _SLOPE_PARTS).reshape(count * len(spans), functions)
    sizes = np.linalg.norm(np.vstack([values, changes]), axis=0)
    sizes[sizes == 0] = 1.0
    _, weights, Vh = np.linalg.svd(np.vstack([values - mean, changes]) / sizes, full_matrices=False)
    is_independent = weights > _DEPENDENT
    mixing = (Vh[is_independent] / sizes).T * np.sqrt(count) / weights[is_independent]
    return np.block([[np.ones((1, 1)), -mean @ mixing], [np.zeros((functions, 1)), mixing]])
