"""Basis functions of the parameters, evaluated on a grid."""

from dataclasses import dataclass

import numpy as np

from lpvtoolkit.numerics._arrays import Array


@dataclass(frozen=True)
class Basis:
    """Functions f_b at each point, and df_b/dt at each point and corner of the rate bounds."""

    values: Array  # (points, functions)
    rates: Array  # (points, corners, functions)

    def combine(self, coefficients: Array) -> Array:
        """Σ f_b X_b at each point."""
        return np.tensordot(self.values, coefficients, axes=1)


def orthonormal_basis(values: Array, slopes: Array, spans: Array, corners: Array) -> Basis:
    """An orthonormal basis of the functions' span, with the constant first.

    `values` is (points, functions), `slopes` (points, parameters, functions), `spans` the
    width of each parameter's range and `corners` (corners, parameters). Rank is judged from
    values and slopes together: functions that agree at every point may differ in their slopes.
    """
    points = len(values)
    step = spans[:, None] / 10  # weighs the slopes like the change over a tenth of the range
    functions = np.vstack([values, (slopes * step).reshape(points * len(spans), values.shape[1])])
    sizes = np.linalg.norm(functions, axis=0)
    functions[:points] -= values.mean(axis=0)
    functions = functions[:, sizes > 0] / sizes[sizes > 0]
    vectors, weights, _ = np.linalg.svd(functions, full_matrices=False)
    vectors = vectors[:, weights > 1e-8] * np.sqrt(points)
    new_slopes = vectors[points:].reshape(points, len(spans), vectors.shape[1])
    rates = corners @ (new_slopes / np.where(step > 0, step, 1.0))
    return Basis(
        np.hstack([np.ones((points, 1)), vectors[:points]]),
        np.concatenate([np.zeros((points, len(corners), 1)), rates], axis=2),
    )
