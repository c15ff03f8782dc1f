"""An LMI problem as data, which every solver reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lpvtoolkit.numerics._arrays import TINY, Array

_SCALING_SWEEPS = 8  # each about halves the logarithm of the rows' imbalance
_STRAIGHT = 1e-10  # a smaller bend in any entry is the rounding of its differences


@dataclass(frozen=True, eq=False)
class Variable:
    """An unknown symmetric matrix."""

    size: int

    @property
    def unknowns(self) -> int:
        """The number of free entries."""
        return self.size * (self.size + 1) // 2


Values = Mapping[Variable, Array]


@dataclass(frozen=True)
class Term:
    """L X R + (L X R)ᵀ. The factors are stacks, with one matrix for each inequality."""

    left: Array
    variable: Variable
    right: Array


@dataclass(frozen=True)
class ScalarTerm:
    """x F, for a variable of size one and a stack of symmetric matrices."""

    variable: Variable
    coefficient: Array


@dataclass(frozen=True)
class Inequalities:
    """A stack of inequalities of one size: constant + Σ terms ⪯ 0."""

    constant: Array
    terms: Sequence[Term]
    scalars: Sequence[ScalarTerm] = ()

    def linear_part(self, values: Values) -> Array:
        """Σ terms."""
        total = np.zeros(self.constant.shape)
        for term in self.terms:
            total += term.left @ values[term.variable] @ term.right
        return total + total.mT + sum(values[t.variable] * t.coefficient for t in self.scalars)

    def evaluate(self, values: Values) -> Array:
        """The matrices that must be negative semidefinite."""
        matrices: Array = self.constant + self.linear_part(values)
        return matrices

    def equilibrated(self, typical: Values) -> "Inequalities":
        """The same inequalities, scaled on both sides so that `typical` values give even rows."""
        sizes = abs(self.constant) + sum(
            abs(typical[t.variable] * t.coefficient) for t in self.scalars
        )
        for term in self.terms:
            half = abs(term.left) @ abs(typical[term.variable]) @ abs(term.right)
            sizes = sizes + half + half.mT
        sizes = sizes.mean(axis=0)
        scales = np.ones(sizes.shape[-1])
        for _ in range(_SCALING_SWEEPS):
            rows = scales * (sizes * scales).max(axis=1)
            scales /= np.sqrt(np.where(rows > 0, rows, 1.0))
        outer = np.outer(scales, scales)
        rights = {id(term.right): term.right * scales for term in self.terms}
        return Inequalities(
            self.constant * outer,
            [Term(scales[:, None] * t.left, t.variable, rights[id(t.right)]) for t in self.terms],
            [ScalarTerm(t.variable, t.coefficient * outer) for t in self.scalars],
        )

    def subset(self, chosen: Array) -> "Inequalities":
        """Only the chosen inequalities."""
        rights = {id(term.right): term.right[chosen] for term in self.terms}  # shared ones stay so
        terms = [Term(t.left[chosen], t.variable, rights[id(t.right)]) for t in self.terms]
        scalars = [ScalarTerm(t.variable, t.coefficient[chosen]) for t in self.scalars]
        return Inequalities(self.constant[chosen], terms, scalars)

    def without_implied(self) -> "Inequalities":
        """Without those that lie on a line between their two neighbours, which imply them.

        Of a bound on an X that is affine in one parameter, this leaves the two ends.
        """
        count = len(self.constant)
        if count < 3 or any((t.right != t.right[0]).any() for t in self.terms):
            return self
        parts = [self.constant, *(t.left for t in self.terms)]
        parts += [t.coefficient for t in self.scalars]
        steps = np.diff(np.hstack([part.reshape(count, -1) for part in parts]), axis=0)
        directions = steps / (abs(steps).max(axis=1, keepdims=True) + TINY)
        before, after = directions[:-1], directions[1:]
        is_straight = np.isclose(before, after, rtol=_STRAIGHT, atol=0).all(axis=1)
        return self.subset(np.flatnonzero(np.r_[True, ~is_straight, True]))


@dataclass(frozen=True)
class Problem:
    """Minimise Σ trace(costᵀ X) over the variables, subject to the inequalities.

    If it `is_centred`, minimise that cost less the log det of every inequality's slack. The answer
    is then a weighted analytic centre, which keeps away from every boundary.
    """

    cost: Values
    constraints: Sequence[Inequalities]
    is_centred: bool = False

    @property
    def variables(self) -> list[Variable]:
        """Every variable, once."""
        used = [term.variable for stack in self.constraints for term in stack.terms]
        used += [term.variable for stack in self.constraints for term in stack.scalars]
        return list(dict.fromkeys(used))

    def objective(self, values: Values) -> float:
        """The cost of the values."""
        return sum(float(np.vdot(cost, values[variable])) for variable, cost in self.cost.items())


@dataclass(frozen=True)
class Solution:
    """What a solver claims. Callers check the values before they use them."""

    status: Literal["optimal", "stalled", "infeasible"]
    values: Values
