"""The algebraic equations of a sparse system whose mass matrix is singular.

With M N = 0 and Lᵀ M = 0, they are Lᵀ (A x + B u) = 0. The index is 1 if they can be solved for
the states along N, that is, if Lᵀ A N is regular (Kunkel and Mehrmann, 2006).
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lti._pencil import Factors, Pencil, Sparse
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import BACKWARD_ERROR, ROUNDING

_LARGEST_DENSE = 200  # rows of a block whose null space is found by an SVD
_TRIAL_VECTORS = 8  # a larger block can have one null vector fewer than this
_SEPARATE = "Write the algebraic equations as rows of zeros in it, and their states as columns."


@dataclass(frozen=True)
class Constraints:
    """Orthonormal bases N and L of the mass matrix's right and left null spaces."""

    N: Sparse
    L: Sparse

    @classmethod
    def of(cls, system: Pencil, place: str) -> "Constraints":
        """Those of a system of index 0 or 1. Any other is refused."""
        constraints = cls(_null_space(system.M), _null_space(system.M.T.tocsr()))
        if constraints.N.shape != constraints.L.shape:
            raise LPVValueError(f"The rank of the mass matrix is not clear{place}. {_SEPARATE}")
        if constraints.count == system.M.shape[0]:
            raise LPVValueError(f"The mass matrix is zero{place}, so there is nothing to reduce.")
        if constraints.count and _is_singular(constraints._coupling(system)):
            raise _higher_index(place)
        return constraints

    @property
    def count(self) -> int:
        """The number of algebraic states."""
        return int(self.N.shape[1])

    def hold_for(self, M: Sparse) -> bool:
        """Whether another mass matrix has these null vectors too."""
        return not (_product(M, self.N).nnz or _product(self.L.T, M).nnz)

    def differential(self, x: Array) -> Array:
        """Without the algebraic states."""
        return np.asarray(x - self.N @ (self.N.T @ x))

    def solved(self, system: Pencil, forcing: Array, place: str) -> Array:
        """The algebraic states that balance `forcing`, which is A x + B u of the others."""
        try:
            factors = Factors(self._coupling(system))
        except np.linalg.LinAlgError:
            raise _higher_index(place) from None
        return np.asarray(-(self.N @ factors.solve(self.L.T @ forcing)))

    def _coupling(self, system: Pencil) -> Sparse:
        return _product(self.L.T, _product(system.A, self.N))


def _higher_index(place: str) -> LPVValueError:
    return LPVValueError(
        f"The model's index is above 1{place}: the mass matrix is singular, and the algebraic "
        "equations cannot be solved for the algebraic states. Eliminate the constraints, or relax "
        "them by a penalty, such as a stiff spring or a slight compressibility."
    )


def _product(first: Sparse, second: Sparse) -> Sparse:
    """Without the entries that are only the rounding of a cancellation."""
    product = first @ second
    is_real = abs(product) > ROUNDING * (abs(first) @ abs(second))
    product = scipy.sparse.csr_array(product.multiply(is_real))
    product.eliminate_zeros()
    return product


def _equilibrated(matrix: Sparse) -> tuple[Sparse, Array]:
    """With rows and columns of like size, and the factors of the columns. None may be zero."""
    matrix = scipy.sparse.diags_array(1 / abs(matrix).sum(axis=1)) @ matrix
    columns = 1 / abs(matrix).sum(axis=0)
    return matrix @ scipy.sparse.diags_array(columns), columns


def _is_singular(matrix: Sparse) -> bool:
    if not (abs(matrix).sum(axis=0).all() and abs(matrix).sum(axis=1).all()):
        return True
    return bool(_null_vectors(matrix).size)


def _null_vectors(block: Sparse) -> Array:
    """Of a small block all, and of a large square one the first few, by inverse iteration."""
    block, columns = _equilibrated(block)
    size = block.shape[1]
    if max(block.shape) <= _LARGEST_DENSE:
        trial = np.eye(size)
    else:
        factors = Factors(block + BACKWARD_ERROR * scipy.sparse.eye_array(size))
        trial = np.random.default_rng(0).standard_normal((size, _TRIAL_VECTORS))
        for _ in range(2):
            trial = np.linalg.qr(factors.solve(trial))[0]
    _, values, rows = np.linalg.svd(np.linalg.qr(block @ trial, mode="r"))
    null = trial @ rows[np.count_nonzero(values > BACKWARD_ERROR) :].T
    null[abs(null) < BACKWARD_ERROR] = 0
    return np.linalg.qr(columns[:, None] * null)[0]


def _null_space(M: Sparse) -> Sparse:
    """Columns of zeros give unit vectors. The rest is taken apart only if it is singular too."""
    identity = scipy.sparse.eye_array(M.shape[1], format="csc")
    rows, columns = (abs(M).sum(axis=axis) > 0 for axis in (1, 0))
    core = M[rows][:, columns]
    null = identity[:, ~columns]
    is_square = core.shape[0] == core.shape[1]
    if is_square and (core.nnz == core.shape[0] or not _is_singular(core)):
        return null
    return scipy.sparse.hstack([null, identity[:, columns] @ _by_blocks(core)], format="csc")


def _by_blocks(core: Sparse) -> Sparse:
    """The null vectors of each set of rows and columns that shares no entry with the others."""
    graph = scipy.sparse.block_array([[None, core], [core.T, None]])
    count, labels = connected_components(graph, directed=False)
    of_rows, of_columns = np.split(labels, [core.shape[0]])
    order = np.argsort(of_columns, kind="stable")
    ordered = core[np.argsort(of_rows, kind="stable")][:, order]
    tops, lefts = (np.r_[0, np.bincount(each).cumsum()] for each in (of_rows, of_columns))
    parts = []
    for k in range(count):
        height, width = tops[k + 1] - tops[k], lefts[k + 1] - lefts[k]
        is_large = max(height, width) > _LARGEST_DENSE
        null = np.zeros((width, 0))
        if width > 1 and (height == width or not is_large):
            null = _null_vectors(ordered[tops[k] : tops[k + 1], lefts[k] : lefts[k + 1]])
        if is_large and (height != width or null.shape[1] == _TRIAL_VECTORS):
            raise LPVValueError(
                f"The mass matrix is singular within a block of {height} coupled rows, whose null "
                f"space would be dense. {_SEPARATE}"
            )
        parts.append(null)
    return scipy.sparse.block_diag(parts, format="csr")[np.argsort(order)]
