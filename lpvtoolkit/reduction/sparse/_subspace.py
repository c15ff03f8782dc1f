"""One constant basis for a sparse model, and the small dense models that it gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lti._algebraic import Constraints
from lpvtoolkit.lti._pencil import Pencil, Sparse, new_directions
from lpvtoolkit.model._sparse import SparseData
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._precision import ENTRY_ERROR, ROUNDING

_SKETCH = 256  # numbers that stand for a matrix
_MOST_TERMS = 32  # far fewer, so that no sketch is a combination of others by chance
_LARGEST_WEIGHT = 1e3  # in such a combination; larger ones would amplify rounding

_FIRST, _SECOND = slice(0, None, 2), slice(1, None, 2)


@dataclass(frozen=True, eq=False)
class Subspace:
    """The states are x ≈ V z, and the equations are multiplied by Wᵀ.

    W is V if M is symmetric and positive. Then a model with A + Aᵀ < 0 stays stable. Otherwise
    W is M V, which keeps Wᵀ M V regular. The positions and velocities of a second-order model share
    one basis, so that its mass, damping and stiffness stay definite (Salimbahrami and Lohmann,
    2006).
    """

    data: SparseData
    centre: Pencil
    constraints: Constraints
    halves: tuple[slice, slice] | None  # the positions and the velocities
    is_galerkin: bool
    V: Array

    @classmethod
    def empty(cls, data: SparseData, point: Array) -> "Subspace":
        """With the structure that the model has at this point."""
        system = data.at(point)
        constraints = Constraints.of(system, f" at {data.domain.describe(point)}")
        M = system.M
        is_symmetric = abs(M - M.T).max() <= ROUNDING * abs(M).max()
        is_galerkin = is_symmetric and (M.diagonal()[abs(M).sum(axis=1) > 0] > 0).all()
        halves = None if constraints.count else _second_order(system)
        return cls(data, system, constraints, halves, is_galerkin, np.zeros((data.nstates, 0)))

    @property
    def size(self) -> int:
        """The number of basis vectors."""
        return int(self.V.shape[1])

    def extended(self, vectors: Array) -> "Subspace":
        """With the span of these real vectors too. The earlier columns stay as they are."""
        if self.halves is None:
            new = new_directions(self.V, self.constraints.differential(vectors))
            new = self.constraints.differential(new)
        else:
            positions, velocities = self.halves
            shapes = new_directions(
                np.ascontiguousarray(self.V[positions, ::2]), vectors[positions]
            )
            new = np.zeros((len(vectors), 2 * shapes.shape[1]))
            new[positions, _FIRST] = new[velocities, _SECOND] = shapes
        return replace(self, V=np.hstack([self.V, new]))

    @cached_property
    def _W(self) -> Array:
        return self.V if self.is_galerkin else np.asarray(self.centre.M @ self.V)

    @cached_property
    def _spans(self) -> dict[str, "_Span"]:
        return {key: _Span() for key in "ABCM"}

    def equations(self, point: Array) -> tuple[Matrices, Array]:
        """The projected matrices, without the algebraic states, and the projected mass."""
        system = self.data.at(point)
        V, W, spans = self.V, self._W, self._spans
        M = spans["M"].image(system.M, lambda M: W.T @ (self._checked(M, point) @ V))
        A = spans["A"].image(system.A, lambda A: W.T @ (A @ V))
        B = spans["B"].image(system.B, lambda B: (B.T @ W).T)
        C = spans["C"].image(system.C.T, lambda C: C.T @ V)
        D = system.D.toarray()
        if self.constraints.count:
            forcing = np.hstack([system.A @ V, system.B.toarray()])
            algebraic = self.constraints.solved(system, forcing, self._at(point))
            to_A, to_B = np.hsplit(W.T @ (system.A @ algebraic), [self.size])
            to_C, to_D = np.hsplit(system.C @ algebraic, [self.size])
            A, B, C, D = A + to_A, B + to_B, C + to_C, D + to_D
        return Matrices(A, B, C, D), M

    def frozen(self, point: Array) -> Matrices:
        """The projected state-space model."""
        return self.explicit(*self.equations(point), point)

    def explicit(self, system: Matrices, M: Array, point: Array) -> Matrices:
        """With the mass folded in."""
        try:
            A, B = np.hsplit(np.linalg.solve(M, np.hstack([system.A, system.B])), [len(M)])
        except np.linalg.LinAlgError:
            raise self._changing_rank(point) from None
        return system._replace(A=A, B=B)

    def project(self, x: Array, point: Array) -> Array:
        """The z for which Wᵀ M (x − V z) = 0."""
        M = self.data.at(point).M
        return np.linalg.solve(self._W.T @ (M @ self.V), self._W.T @ (M @ x))

    def lift(self, z: Array, point: Array) -> Array:
        """V z, with the algebraic states that go with it while the input is zero."""
        x = np.asarray(self.V @ z)
        if self.constraints.count:
            system = self.data.at(point)
            x = x + self.constraints.solved(system, system.A @ x, self._at(point))
        return x

    def _checked(self, M: Sparse, point: Array) -> Sparse:
        is_lost = (abs(M).sum(axis=1) == 0) & (abs(self.centre.M).sum(axis=1) > 0)
        if is_lost.any() or not self.constraints.hold_for(M):
            raise self._changing_rank(point)
        return M

    def _changing_rank(self, point: Array) -> LPVValueError:
        return LPVValueError(
            f"The null space of the mass matrix is another{self._at(point)} than in the middle of "
            "the range, so the model's order changes. Narrow the range, or keep the same states "
            "algebraic throughout."
        )

    def _at(self, point: Array) -> str:
        return f" at {self.data.domain.describe(point)}"


def _second_order(system: Pencil) -> tuple[slice, slice] | None:
    """The positions q and velocities v, in halves or in turn, if some equations say q̇ = v."""
    A, M = system.A, system.M
    half, is_odd = divmod(A.shape[0], 2)
    front, back = slice(0, half), slice(half, None)
    for q, v in (
        () if is_odd else ((front, back), (back, front), (_FIRST, _SECOND), (_SECOND, _FIRST))
    ):
        if not (A[q, q].nnz or M[q, v].nnz or (A[q, v] != M[q, q]).nnz):
            return q, v
    return None


class _Span:
    """The images of sparse matrices under one linear map.

    Most models are sums of a few terms, so that most matrices are combinations of earlier ones.
    Their images are then the same combinations. A random sketch tells which.
    """

    def __init__(self) -> None:
        self._sketches: list[Array] = []
        self._images: list[Array] = []
        self._rows = self._columns = np.zeros(0)
        self._zeros: Array = np.zeros(0, bool)

    def image(self, matrix: Sparse, linear_map: Callable[[Sparse], Array]) -> Array:
        sketch = self._sketch(matrix)
        if self._sketches:
            known = np.transpose(self._sketches)
            weights = np.linalg.lstsq(known, sketch, rcond=None)[0]
            is_exact = abs(known @ weights - sketch).max() <= ENTRY_ERROR * abs(sketch).max()
            has_same_rows = np.array_equal(np.diff(matrix.tocsr().indptr) == 0, self._zeros)
            if is_exact and has_same_rows and abs(weights).max() < _LARGEST_WEIGHT:
                return np.tensordot(weights, self._images, 1)
        image = np.asarray(linear_map(matrix))
        if len(self._images) < _MOST_TERMS:
            self._sketches.append(sketch)
            self._images.append(image)
        return image

    def _sketch(self, matrix: Sparse) -> Array:
        """Sums of random multiples of the entries. Every row counts alike, whatever its unit."""
        if not self._sketches:
            random = np.random.default_rng(0)
            sizes = abs(matrix).sum(axis=1)
            self._zeros = sizes == 0
            self._rows = 1 / np.where(self._zeros, sizes.max() or 1.0, sizes)
            self._rows *= random.standard_normal(len(sizes))
            self._columns = random.standard_normal((matrix.shape[1], 1 + _SKETCH // len(sizes)))
        entries = (self._rows[:, None] * (matrix @ self._columns)).ravel()
        return np.bincount(np.arange(len(entries)) % _SKETCH, entries)
