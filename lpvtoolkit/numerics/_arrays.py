"""Small helpers for stacks of matrices. The matrix axes are always the last two."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # keeps a divisor from zero, just above underflow
BATCH_ENTRIES = 1e6  # of the matrices that are worked on at once: 8 MB, and little call overhead

_LEAST_SCALE = 1e-4  # of the largest; scaling a smaller row up to 1 would magnify its rounding
_LEAST_PIVOT = 1e-15  # a few roundings of a unit diagonal
_LEAST_NORM = TINY**0.25  # stands for zero, and products of several still do not underflow


class Matrices(NamedTuple):
    """The matrices of one frozen system, or stacks of them."""

    A: Array
    B: Array
    C: Array
    D: Array


def read_only(array: Array) -> Array:
    """A view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view


def adjoint(stack: Array) -> Array:
    """The conjugate transpose of each matrix."""
    return stack.conj().mT


def symmetric_part(stack: Array) -> Array:
    """(M + Mᵀ) / 2 of each matrix."""
    return np.asarray((stack + stack.mT) / 2)


def diagonals(stack: Array) -> Array:
    """The diagonal of each matrix."""
    return np.diagonal(stack, axis1=-2, axis2=-1)


def apply(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    product: Array = (matrices @ vectors[..., None])[..., 0]
    return product


def block_diagonal(stacks: Sequence[Array]) -> Array:
    """Place stacks of matrices along a diagonal."""
    leading = np.broadcast_shapes(*(stack.shape[:-2] for stack in stacks))
    rows = np.cumsum([0, *(stack.shape[-2] for stack in stacks)])
    columns = np.cumsum([0, *(stack.shape[-1] for stack in stacks)])
    result = np.zeros((*leading, rows[-1], columns[-1]), np.result_type(float, *stacks))
    for k, stack in enumerate(stacks):
        result[..., rows[k] : rows[k + 1], columns[k] : columns[k + 1]] = stack
    return result


def flatten_grid(stack: Array, trailing: int = 2) -> Array:
    """Merge the grid axes into one. Unlike ``reshape(-1, …)``, this takes empty matrices."""
    split = stack.ndim - trailing
    return stack.reshape(int(np.prod(stack.shape[:split])), *stack.shape[split:])


def batches(count: int, entries: int) -> list[slice]:
    """Consecutive parts of a stack whose members have so many entries, which bound the memory."""
    length = int(BATCH_ENTRIES / max(entries, 1)) + 1
    return [slice(start, start + length) for start in range(0, count, length)]


def nearest_unitary(stack: Array) -> Array:
    """The unitary factor of each matrix, which solves the orthogonal Procrustes problem."""
    u, _, vh = np.linalg.svd(stack, full_matrices=False)
    factor: Array = u @ vh
    return factor


def low_rank_root(X: Array) -> Array:
    """A factor R with R Rᵀ = X for one semidefinite X, without the columns that are rounding."""
    sizes = np.sqrt(np.diag(X).clip(0))
    sizes = np.maximum(sizes, _LEAST_SCALE * sizes.max(initial=0.0))
    if not sizes.any():
        return np.zeros((len(X), 0))
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(
        X / np.outer(sizes, sizes), tol=_LEAST_PIVOT, lower=True
    )
    return np.asarray(sizes[:, None] * np.tril(factor[:, :rank])[np.argsort(pivots)])


def square_root(stack: Array) -> Array:
    """A factor R with R Rᵀ = X for each X that is positive semidefinite up to rounding."""
    values, vectors = np.linalg.eigh(symmetric_part(stack))
    floor = EPS * np.maximum(values[..., -1:], _LEAST_NORM)
    root: Array = vectors * np.sqrt(np.maximum(values, floor))[..., None, :]
    return root
