"""The LMIs of rate-bounded H∞ synthesis, with the controller eliminated (Wu, 1995).

At each point and each corner of the rate bounds, X meets the estimation side::

       [ dX/dt + AᵀX + XA   XB₁   C₁ᵀ  ]
    Nᵀ [ B₁ᵀX               −γI   D₁₁ᵀ ] N ≺ 0,    where N spans the kernel of [C₂, D₂₁, 0].
       [ C₁                 D₁₁   −γI  ]

Y meets the control side, which is the same for the transposed plant in reversed time::

       [ −dY/dt + AY + YAᵀ   YC₁ᵀ   B₁  ]
    Nᵀ [ C₁Y                 −γI    D₁₁ ] N ≺ 0,    where N spans the kernel of [B₂ᵀ, D₁₂ᵀ, 0].
       [ B₁ᵀ                 D₁₁ᵀ   −γI ]

Output feedback needs both, and [X, I; I, Y] ⪰ 0. State feedback needs only the second with
Y ≻ 0, and an estimator only the first with X ≻ 0.

The gains place poles near the eigenvalues of γ B̃ᵀ Y⁻¹ B̃ and γ C̃ (X − Y⁻¹)⁻¹ C̃ᵀ, where B̃ = B₂ D₁₂⁺
and C̃ = D₂₁⁺ C₂. Taking γ B̃ B̃ᵀ / ω off Y and γ C̃ᵀ C̃ / ω off X in the last condition keeps those
below a speed ω.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.lmi._active import largest_eigenvalues, solve_on_points
from lpvtoolkit.lmi._bounded_real import bounded_real
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, Problem, ScalarTerm, Values, Variable
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal
from lpvtoolkit.synthesis._plant import Plant

# Which matrices depend on the parameters. "control" and "estimation" have only Y, or only X.
Form = Literal["both", "constant X", "constant Y", "control", "estimation"]

_LARGEST = 1e4  # X and Y, beside their typical sizes; an optimum often lies at infinity
_WIDEST = 3.0  # of the coupling margin; I − XY is then far from singular
_LEAST_MARGIN = 0.01  # of the back-off, on that margin; a design usually reaches about a half
_SIZE_COST = 0.3  # beside the reward of 1 on that margin, which comes first
_CONDITIONING_ACCURACY = (
    0.03  # that cost is only a preference, and a rough optimum stays well inside
)
_CHECKED_MARGIN = 0.999  # the coupling is stated for 1, and often met with equality
_CHECKED_SPEED = 1.5  # the limit is met with equality too, and for a smaller γ than is checked
_SIZE_SHARE = 0.1  # of the tolerance on γ, paid for X and Y of their typical sizes
_LEFT_OUT_ROOM = 10  # tolerances by which γ is raised, so that points left out mostly pass


@dataclass(frozen=True)
class Brakes:
    """What keeps a controller's poles slow.

    Attributes
    ----------
    speed : float
        In rad/s, the limit ω on the poles that the gains place.
    margin : float
        The least β − 1 of the coupling. Further poles grow as its inverse.
    effort, noise : float
        A further weight on u and a further noise on y, beside the plant's own. The LMIs presume the
        gains of least γ, which are fast if control is cheap or the measurement clean.
    """

    speed: float = np.inf
    margin: float = 0.0
    effort: float = 0.0
    noise: float = 0.0


@dataclass(frozen=True)
class Matrix:
    """A solved X or Y."""

    coefficients: Array

    def values(self, basis: Basis) -> Array:
        """At each point."""
        return basis.combine(self._padded(basis))

    def gradient(self, basis: Basis) -> Array:
        """Its slopes, as (points, parameters, …)."""
        return basis.gradient(self._padded(basis))

    def times(self, factor: float) -> "Matrix":
        """A multiple of it."""
        return Matrix(factor * self.coefficients)

    def _padded(self, basis: Basis) -> Array:
        return np.pad(self.coefficients, [(0, basis.size - len(self.coefficients)), (0, 0), (0, 0)])


@dataclass(frozen=True)
class Solved:
    """γ, with X for the estimation side and Y for the control side."""

    gamma: float
    X: Matrix | None
    Y: Matrix | None


def side(X: DependentMatrix, gamma: Variable | float, plant: Plant) -> Inequalities:
    """The bounded real inequality on the states and disturbances that y does not reveal."""
    points, nmeas, n = plant.C2.shape
    nz, nw = plant.D11.shape[1:]
    hidden = np.linalg.svd(plant.D21)[2][:, nmeas:].mT
    # The rows of N are (x, w, z). Its columns are x, the w in the kernel of D₂₁, and z.
    outer = np.zeros((points, n + nw + nz, n + nw - nmeas + nz))
    outer[:, :n, :n] = np.eye(n)
    outer[:, n : n + nw, :n] = -np.linalg.pinv(plant.D21) @ plant.C2
    outer[:, n : n + nw, n:-nz] = hidden
    outer[:, n + nw :, -nz:] = np.eye(nz)
    return bounded_real(X, gamma, Matrices(plant.moving, plant.B1, plant.C1, plant.D11), outer)


class SynthesisLMIs:
    """The inequalities for one plant, on the points of a grid."""

    def __init__(
        self,
        plant: Plant,
        basis: Basis,
        first: Array,
        form: Form,
        solver: str,
        sizes: Array,
        brakes: Brakes,
    ) -> None:
        """`sizes` is about the diagonal of both X and Y. Solving starts at the points `first`."""
        self.basis = basis
        self._plant = plant
        self._solver = solver
        self._speed = brakes.speed
        self._margin = 1 + brakes.margin
        self._active = first
        forwards = basis.constant() if form == "constant X" else basis
        backwards = (basis.constant() if form == "constant Y" else basis).timed(-1)
        self._X = None if form == "control" else DependentMatrix(len(sizes), forwards, sizes)
        self._Y = None if form == "estimation" else DependentMatrix(len(sizes), backwards, sizes)
        self._matrices = [matrix for matrix in (self._X, self._Y) if matrix]

    def _constraints(
        self, gamma: Variable | float, margin: Variable | float, speed: float
    ) -> list[Inequalities]:
        sides = ((self._X, self._plant), (self._Y, self._plant.dual()))
        stacks = [side(matrix, gamma, plant) for matrix, plant in sides if matrix]
        if self._X and self._Y:
            return [*stacks, self._slowed(self._coupling(self._X, self._Y, margin), gamma, speed)]
        floor = margin if isinstance(margin, Variable) else margin / _LARGEST
        return [*stacks, self._slowed(self._matrices[0].at_least(floor), gamma, speed)]

    def _slowed(
        self, definite: Inequalities, gamma: Variable | float, speed: float
    ) -> Inequalities:
        """The condition on X and Y, with the terms that limit the speed."""
        if np.isinf(speed):
            return definite
        blocks = []
        for matrix, plant in ((self._X, self._plant), (self._Y, self._plant.dual())):
            if matrix:
                C = np.linalg.pinv(plant.D21) @ plant.C2 / np.sqrt(matrix.typical)
                blocks.append(C.mT @ C / speed)
        terms = block_diagonal(blocks)
        if isinstance(gamma, Variable):
            return replace(definite, scalars=[*definite.scalars, ScalarTerm(gamma, terms)])
        return replace(definite, constant=definite.constant + gamma * terms)

    def _coupling(
        self, X: DependentMatrix, Y: DependentMatrix, margin: Variable | float
    ) -> Inequalities:
        """[X, βI; βI, Y] ⪰ 0. A β above one keeps the controller's formulas well conditioned."""
        upper, lower = np.split(np.diag(np.tile(X.typical, 2) ** -0.5), 2)
        swap = np.broadcast_to(
            upper.T @ lower + lower.T @ upper, (len(self._plant.A), *[2 * X.size] * 2)
        )
        terms = X.terms(-upper.T / 2, upper) + Y.terms(-lower.T / 2, lower)
        if isinstance(margin, Variable):
            return Inequalities(0 * swap, terms, [ScalarTerm(margin, -swap)])
        return Inequalities(-margin * swap, terms)

    def _solved(self, gamma: float, values: Values) -> Solved:
        X, Y = (Matrix(m.coefficients(values)) if m else None for m in (self._X, self._Y))
        return Solved(gamma, X, Y)

    def _solve(
        self, problem: Problem, level: Callable[[Values], float], margin: float, tolerance: float
    ) -> Solved:
        """Solve until the inequalities hold strictly everywhere, for the γ of `level`."""
        points = len(self._plant.A)

        def violations(values: Values) -> Array:
            stacks = self._constraints(level(values), margin, _CHECKED_SPEED * self._speed)
            return np.asarray(
                np.max([largest_eigenvalues(s, values, points) for s in stacks], axis=0)
            )

        values, self._active = solve_on_points(
            problem, violations, points, self._active, self._solver, tolerance
        )
        return self._solved(level(values), values)

    def _sizes(self, price: float) -> dict[Variable, Array]:
        return {v: cost for m in self._matrices for v, cost in m.relative_trace(price).items()}

    def least_gamma(self, tolerance: float, freedom: float) -> Solved:
        """The optimum, as far as bounded X and Y reach. `freedom` widens their bounds."""
        gamma = Variable(1)
        stacks = [
            *self._constraints(gamma, self._margin, self._speed),
            *(m.at_most(_LARGEST * freedom) for m in self._matrices),
        ]
        if len(self._matrices) == 1:  # with no direct path, ‖D₁₁‖ cannot be lowered
            sizes = np.linalg.norm(self._plant.D11, 2, axis=(1, 2))[:, None, None]
            stacks.append(Inequalities(sizes, [], [ScalarTerm(gamma, -np.ones_like(sizes))]))
        if len(self._active) == len(self._plant.A):
            slack = 1 + tolerance
        else:
            slack = 1 + _LEFT_OUT_ROOM * tolerance
        cost = {gamma: np.ones((1, 1)), **self._sizes(_SIZE_SHARE * tolerance / freedom)}
        problem = Problem(cost, stacks)
        return self._solve(
            problem, lambda values: slack * float(values[gamma].item()), _CHECKED_MARGIN, tolerance
        )

    def best_conditioned(self, gamma: float, allowed: float) -> Solved:
        """For a γ above the optimum: small X and Y, with a wide margin in their coupling.

        The answer meets the inequalities for `allowed`, which is larger still.
        """
        margin = Variable(1)
        ones = np.ones((len(self._plant.A), 1, 1))
        stacks = [
            *self._constraints(gamma, margin, self._speed),
            *(m.at_most(_LARGEST) for m in self._matrices),
        ]
        stacks.append(Inequalities(-ones, [], [ScalarTerm(margin, ones / _WIDEST)]))
        least = _CHECKED_MARGIN
        if self._X and self._Y:
            # The controller's poles grow as 1 / (β − 1), so a margin of one is of no use.
            least = 1 + _LEAST_MARGIN * (gamma - 1)
            stated = max(2 * least - 1, self._margin)
            stacks.append(Inequalities(stated * ones, [], [ScalarTerm(margin, -ones)]))
        cost = {margin: -np.ones((1, 1)), **self._sizes(_SIZE_COST)}
        problem = Problem(cost, stacks)
        return self._solve(problem, lambda values: allowed, least, _CONDITIONING_ACCURACY)
