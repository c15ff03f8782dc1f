"""Gramians of frozen systems."""

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import Array, symmetric_part


def frozen_gramians(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """The controllability and observability Gramians of a stable system, from one Schur form."""
    triangle, vectors = scipy.linalg.schur(A)
    gramians = []
    for factor, transposes in ((vectors.T @ B, "NT"), ((C @ vectors).T, "TN")):
        X, scale, _ = scipy.linalg.lapack.dtrsyl(
            triangle, triangle, -factor @ factor.T, *transposes
        )
        gramians.append(symmetric_part(vectors @ X @ vectors.T) / scale)
    return gramians[0], gramians[1]


def stability_margins(A: Array) -> Array:
    """How far each matrix's eigenvalues stay left of the imaginary axis, less rounding."""
    poles = np.linalg.eigvals(A)
    margins: Array = -poles.real.max(axis=-1) - 1e-13 * abs(poles).max(axis=-1)
    return margins
