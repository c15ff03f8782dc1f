"""The Newton matrix of an LMI problem, built from Kronecker structure."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from lpvtoolkit.lmi._problem import Problem, Values, Variable
from lpvtoolkit.numerics._arrays import Array


class Unknowns:
    """The variables' free entries as one vector, and the problem's linear maps on it.

    Entry (i, j) of a symmetric variable multiplies eᵢeⱼᵀ + eⱼeᵢᵀ, on the diagonal too.
    """

    def __init__(self, problem: Problem) -> None:
        self._constraints = problem.constraints
        self._entries = {v: np.triu_indices(v.size) for v in problem.variables}
        ends = np.cumsum([0, *(variable.unknowns for variable in self._entries)])
        self._slices = {v: slice(ends[k], ends[k + 1]) for k, v in enumerate(self._entries)}
        self.count = int(ends[-1])
        self._matrix = np.zeros((self.count, self.count))

    def unpack(self, vector: Array) -> Values:
        """The matrices that a vector stands for."""
        values = {}
        for variable, entries in self._entries.items():
            half = np.zeros((variable.size, variable.size))
            half[entries] = vector[self._slices[variable]]
            values[variable] = half + half.T
        return values

    def gradient(self, matrices: Values) -> Array:
        """The gradient of Σ trace(Mᵀ X), which is the adjoint of `unpack`."""
        vector = np.zeros(self.count)
        for variable, matrix in matrices.items():
            vector[self._slices[variable]] = (matrix + matrix.T)[self._entries[variable]]
        return vector

    def forward(self, vector: Array) -> list[Array]:
        """The linear part of each stack of inequalities."""
        values = self.unpack(vector)
        return [stack.linear_part(values) for stack in self._constraints]

    def adjoint(self, multipliers: Sequence[Array]) -> Array:
        """The adjoint of `forward`."""
        matrices = {v: np.zeros((v.size, v.size)) for v in self._entries}
        for stack, multiplier in zip(self._constraints, multipliers, strict=True):
            for term in stack.terms:
                matrices[term.variable] += 2 * (term.left.mT @ multiplier @ term.right.mT).sum(0)
        return self.gradient(matrices)

    def newton_matrix(self, scalings: Sequence[Array]) -> Array:
        """The upper triangle of x ↦ adjoint(W forward(x) W), with W = G Gᵀ for each scaling G."""
        factors: dict[tuple[Variable, Variable], list[tuple[Array, Array]]] = defaultdict(list)
        for stack, G in zip(self._constraints, scalings, strict=True):
            scaled = [(t.variable, t.left.mT @ G, t.right @ G) for t in stack.terms]
            for first, left, right in scaled:
                for second, other_left, other_right in scaled:
                    if self._slices[first].start <= self._slices[second].start:
                        factors[first, second] += [
                            (left @ other_left.mT, right @ other_right.mT),
                            (left @ other_right.mT, right @ other_left.mT),
                        ]
        for (first, second), pairs in factors.items():
            self._fill(self._matrix[self._slices[first], self._slices[second]], second, pairs)
        return self._matrix

    def _fill(self, block: Array, second: Variable, pairs: Sequence[tuple[Array, Array]]) -> None:
        """2 Σ P ⊗ Q on the free entries: matrix products, then a shuffle of their indices.

        It goes one row of the first variable at a time, so that the work stays in the cache.
        """
        P, Q = zip(*pairs, strict=True)
        own, others = 2 * np.concatenate(P + Q), np.concatenate(Q + P)
        size, (k, m) = own.shape[1], self._entries[second]
        upper, lower = k * second.size + m, m * second.size + k
        others, start = others.reshape(len(own), -1), 0
        for i in range(size):
            product = (others[:, i * second.size :].T @ own[:, i]).reshape(size - i, -1)
            rows = block[start : start + size - i]
            np.add(product.take(upper, axis=1), product.take(lower, axis=1), out=rows)
            start += size - i


class NewtonFactor:
    """A Cholesky factor of the Newton matrix, regularised if rounding has made it indefinite."""

    def __init__(self, upper: Array) -> None:
        diagonal = np.diag(upper).copy()
        diagonal += 1e-30 * diagonal.max()
        for shift in (0.0, 1e-14, 1e-12, 1e-10, 1e-8):
            np.fill_diagonal(upper, diagonal * (1 + shift))
            self._factor, failed = scipy.linalg.lapack.dpotrf(upper.T, lower=True, clean=False)
            if not failed:
                return
        raise np.linalg.LinAlgError("the Newton matrix is not positive definite")

    def solve(self, vector: Array) -> Array:
        """Apply the inverse."""
        solution: Array = scipy.linalg.lapack.dpotrs(self._factor, vector, lower=True)[0]
        return solution
