"""One frozen sparse system: its factorisations, responses and Krylov vectors."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import NEGLIGIBLE, ROUNDING

Sparse: TypeAlias = Any  # SciPy's sparse arrays have no types

_PIVOT = 0.01  # of its column; a diagonal entry this large is kept, and with it the ordering
_PANEL = 4  # columns; a third faster than SuperLU's 20 on a plane mesh, a fifth slower in space
_BLOCK = 32  # inputs that are solved for at once
_ARNOLDI_STEPS = 12  # from a shift beside a pole, that pole converges in far fewer


class Pencil(NamedTuple):
    """M ẋ = A x + B u, y = C x + D u."""

    A: Sparse
    B: Sparse
    C: Sparse
    D: Sparse
    M: Sparse

    @property
    def work(self) -> int:
        """The size of a dense matrix that costs about as much to factorise."""
        return int(3 * np.sqrt(self.A.nnz + self.M.nnz))

    @property
    def speed(self) -> float:
        """About the size of the fastest pole, or more."""
        A, M = (abs(matrix).sum(axis=1) for matrix in (self.A, self.M))
        return float((A[M > 0] / M[M > 0]).max(initial=0.0)) or 1.0

    def resolvent(self, s: complex) -> "Factors":
        """The factors of s M − A."""
        return Factors((s if s.imag else s.real) * self.M - self.A)


class Factors:
    """A sparse LU factorisation. It raises `numpy.linalg.LinAlgError` for a singular matrix."""

    def __init__(self, matrix: Sparse) -> None:
        self._matrix = scipy.sparse.csc_array(matrix)
        pattern = self._matrix.astype(bool)
        options: dict[str, Any] = {}
        if self._matrix.diagonal().all() and not (pattern != pattern.T).nnz:
            # The pattern of a mesh. This ordering halves the fill.
            options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": _PIVOT}
            options["options"] = {"SymmetricMode": True}
        try:
            self._lu = splu(self._matrix, panel_size=_PANEL, relax=_PANEL, **options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError("a sparse matrix is singular") from error

    def solve(self, right: Array, adjoint: bool = False) -> Array:
        """The solution for each column."""
        right = np.asarray(right, self._matrix.dtype)
        return np.asarray(self._lu.solve(right, "H" if adjoint else "N"))

    def refined(self, right: Array) -> Array:
        """With a step of iterative refinement if the weak pivoting has left a residual."""
        solution = self.solve(right)
        residual = right - self._matrix @ solution
        if np.linalg.norm(residual) > ROUNDING * np.linalg.norm(right):
            solution += self.solve(residual)
        return solution


def transfer(system: Pencil, factors: Factors) -> Array:
    """C (s M − A)⁻¹ B + D."""
    starts = range(0, system.B.shape[1], _BLOCK)
    parts = [system.C @ factors.refined(system.B[:, k : k + _BLOCK].toarray()) for k in starts]
    return np.asarray(np.hstack(parts) + system.D.toarray())


def response(system: Pencil, s: complex) -> Array:
    """G(s), from a factorisation of its own."""
    return transfer(system, system.resolvent(s))


def new_directions(basis: Array, vectors: Array) -> Array:
    """Orthonormal columns for what the vectors add to an orthonormal basis, above rounding."""
    lengths = np.linalg.norm(vectors, axis=0)
    vectors = vectors[:, lengths > 0] / lengths[lengths > 0]
    for _ in range(2):  # what is left after one pass is not orthogonal if it is small
        vectors = vectors - basis @ (basis.conj().T @ vectors)
        if not vectors.size:
            break
        Q, R, _ = scipy.linalg.qr(vectors, mode="economic", pivoting=True, check_finite=False)
        vectors = Q[:, abs(R.diagonal()) > NEGLIGIBLE]
    return vectors


def krylov(step: Callable[[Array], Array], start: Array, depth: int) -> Array:
    """An orthonormal basis of start, step(start), …, by the block Arnoldi process."""
    basis = block = new_directions(start[:, :0], start)
    for _ in range(depth - 1):
        if not block.size:
            break
        block = new_directions(basis, step(block))
        basis = np.hstack([basis, block])
    return basis


def nearest_pole(system: Pencil, s: complex) -> complex:
    """The pole next to s, by Arnoldi's method on (s M − A)⁻¹ M."""
    try:
        factors = system.resolvent(s)
    except np.linalg.LinAlgError:
        return s

    def step(block: Array) -> Array:
        return factors.solve(system.M @ block)

    start = np.random.default_rng(0).standard_normal((system.A.shape[0], 1))
    basis = krylov(step, step(start), _ARNOLDI_STEPS)
    values = np.linalg.eigvals(basis.conj().T @ step(basis))
    return complex(s - 1 / values[abs(values).argmax()])
