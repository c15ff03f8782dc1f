"""Unknown matrices that depend on the parameters, as terms of inequalities."""

import numpy as np

from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.lmi._problem import Inequalities, ScalarTerm, Term, Values, Variable
from lpvtoolkit.numerics._arrays import Array, flatten_grid


class DependentMatrix:
    """X(ρ) = Σ f_b(ρ) X_b, symmetric. Its stacks run over the points, then the rate corners.

    `typical` is about the size of its diagonal.
    """

    def __init__(self, size: int, basis: Basis, typical: Array | float = 1.0) -> None:
        self.size = size
        self.basis = basis
        self.typical = np.ones(size) * typical
        self.variables = [Variable(size) for _ in range(basis.values.shape[1])]

    def coefficients(self, values: Values) -> Array:
        """The X_b of a solution."""
        return np.array([values[variable] for variable in self.variables])

    def at_points(self, values: Values) -> Array:
        """X at each point."""
        return self.basis.combine(self.coefficients(values))

    def terms(self, left: Array, right: Array) -> list[Term]:
        """Left X right + its transpose, at each point."""
        weights = self.basis.values.T[:, :, None, None]
        right = np.broadcast_to(right, (weights.shape[1], *right.shape[-2:]))
        return [
            Term(weight * left, v, right) for weight, v in zip(weights, self.variables, strict=True)
        ]

    def moving_terms(self, left: Array, right: Array, sign: float) -> list[Term]:
        """Left X right + its transpose + sign · rightᵀ (dX/dt) right, at each point and corner.

        `left` is (points, corners, …) and `right` one matrix, or one for each point.
        """
        right = np.broadcast_to(right[..., None, :, :], (*left.shape[:2], *right.shape[-2:]))
        shared = flatten_grid(right)
        terms = []
        for k, variable in enumerate(self.variables):
            values = self.basis.values[:, None, k, None, None]
            rates = self.basis.rates[..., k, None, None]
            factor = values * left + sign * rates / 2 * right.mT
            terms.append(Term(flatten_grid(factor), variable, shared))
        return terms

    def storage_terms(
        self, A: Array, driven: Array | float, states: Array, is_discrete: bool
    ) -> list[Term]:
        """The rate of xᵀ X x as a form in ξ, where x = states ξ and ẋ = A x + driven ξ.

        In discrete time it is the change in one step. The basis then holds the values at the next
        point, and as rates their differences from this one's.
        """
        if is_discrete:
            A = A - np.eye(self.size)
        flow = A @ states[..., None, :, :] + np.expand_dims(np.atleast_2d(driven), -3)
        terms = self.moving_terms(flow.mT, states, 1)
        if is_discrete:
            terms += self.terms(flow[:, 0].mT / 2, flow[:, 0])
        return terms

    def cost(self, weight: Array) -> dict[Variable, Array]:
        """The cost Σ trace(weight X) over the points."""
        weight = np.broadcast_to(weight, (len(self.basis.values), self.size, self.size))
        return dict(
            zip(self.variables, np.tensordot(self.basis.values.T, weight, axes=1), strict=True)
        )

    def guess(self) -> dict[Variable, Array]:
        """The values that make X its typical diagonal."""
        values = {variable: np.zeros((self.size, self.size)) for variable in self.variables}
        values[self.variables[0]] = np.diag(self.typical)
        return values

    def relative_trace(self, price: float) -> dict[Variable, Array]:
        """A cost of `price` for an X of its typical size."""
        return self.cost(np.diag(price / self.typical) / (self.size * len(self.basis.values)))

    def at_most(self, factor: float) -> Inequalities:
        """X ⪯ factor · its typical diagonal."""
        root = np.diag((factor * self.typical) ** -0.5)
        return Inequalities(self._stack(-np.eye(self.size)), self.terms(root / 2, root))

    def at_least(self, bound: float | Variable) -> Inequalities:
        """X ⪰ bound · I."""
        identity = np.eye(self.size)
        terms = self.terms(-identity / 2, identity)
        if isinstance(bound, Variable):
            return Inequalities(
                self._stack(0 * identity), terms, [ScalarTerm(bound, self._stack(identity))]
            )
        return Inequalities(self._stack(bound * identity), terms)

    def _stack(self, matrix: Array) -> Array:
        return np.broadcast_to(matrix, (len(self.basis.values), *matrix.shape))
