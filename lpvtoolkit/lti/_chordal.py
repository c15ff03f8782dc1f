"""The chordal distance between stacks of frequency responses.

There are many matrices and each is small, so the stack's axis comes last and the loops run over
columns. LAPACK's cost for each call would be most of the time.
"""

import numpy as np

from lpvtoolkit.numerics._arrays import Array

_LARGE_GAIN = 1e3  # a pass of Gram-Schmidt loses orthogonality in step with the gain


def graph(response: Array) -> Array:
    """Orthonormal bases of the graphs [G; I], or of Gᵀ's if thinner, as (columns, rows, stack)."""
    if response.shape[-1] > response.shape[-2]:
        response = response.mT
    count, rows, columns = response.shape
    basis = np.zeros((columns, rows + columns, count), complex)
    basis[:, :rows] = response.T
    basis[np.arange(columns), rows + np.arange(columns)] = 1
    _orthonormalise(basis)
    is_large = abs(response).max(axis=(1, 2), initial=0.0) > _LARGE_GAIN
    if is_large.any():
        basis[..., is_large] = _orthonormalise(basis.compress(is_large, axis=-1))
    return basis


def _orthonormalise(basis: Array) -> Array:
    """One pass of Gram-Schmidt, in place."""
    for k, column in enumerate(basis):
        column *= 1 / np.sqrt((column.real**2 + column.imag**2).sum(axis=0))
        if k + 1 < len(basis):
            basis[k + 1 :] -= column * (column.conj() * basis[k + 1 :]).sum(axis=1)[:, None]
    return basis


def graph_distance(first: Array, second: Array) -> Array:
    """The sine of the largest angle between graphs: the chordal distance of equation (26)."""
    rest = first.copy()
    for column in second:
        rest -= column * (column.conj() * rest).sum(axis=1)[:, None]
    if len(rest) == 2:  # the larger eigenvalue of a 2 × 2 Gram matrix, in closed form
        a, b = (rest.real**2 + rest.imag**2).sum(axis=1)
        squares = (a + b) / 2 + np.hypot((a - b) / 2, abs((rest[0].conj() * rest[1]).sum(axis=0)))
    elif len(rest) < 2:
        squares = (rest.real**2 + rest.imag**2).sum(axis=(0, 1))
    else:
        rest = np.ascontiguousarray(rest.transpose(2, 0, 1))
        squares = np.linalg.eigvalsh(rest @ rest.conj().mT)[:, -1]
    distance: Array = np.sqrt(np.fmin(squares, 1.0).clip(0.0))  # what overflowed counts as 1
    return distance
