"""What the LMIs of all syntheses share, and the two ways in which they are solved.

With the gains eliminated (Wu, 1995), estimation asks of X, at each point and rate corner::

       [ dX/dt + AᵀX + XA   XB₁   C₁ᵀ  ]
    Nᵀ [ B₁ᵀX               −γI   D₁₁ᵀ ] N ≺ 0,    where N spans the kernel of [C₂, D₂₁, 0].
       [ C₁                 D₁₁   −γI  ]

Control asks the same of Y, for the transposed plant in reversed time.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvtoolkit.analysis._basis import combination, orthonormal
from lpvtoolkit.errors import InfeasibleError
from lpvtoolkit.grids._axes import Axes, grid_points, indices_within, sampling_axes, spread
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.lmi._active import first_points, largest_eigenvalues, solve_on_points
from lpvtoolkit.lmi._bounded_real import bounded_real
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, ScalarTerm, Values, Variable
from lpvtoolkit.lmi._problem import Problem as LMIProblem
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.synthesis._frozen import ScaledPlant
from lpvtoolkit.synthesis._plant import MOST_UNKNOWNS, SAMPLES, Plant
from lpvtoolkit.synthesis._problem import Unknowns
from lpvtoolkit.synthesis._riccati import whitened

_SIZE_SHARE = 0.03  # of the accuracy of γ, paid for X and Y of their typical sizes
_LEFT_OUT_ROOM = 10  # times the accuracy, by which a point that was left out may exceed γ
_LEAST_ROOM = 0.3  # at any sample, beside the least at the points that were solved for
_MOST_RESCALINGS = 5  # most problems need none
_CHECKED = 1.001  # conditions that are met with equality are checked with this much room


def estimation_lmi(X: DependentMatrix, gamma: Variable | float, plant: Plant) -> Inequalities:
    """The bounded real lemma on the states and disturbances that y does not reveal."""
    points, nmeas, n = plant.C2.shape
    nz, nw = plant.D11.shape[1:]
    even = plant.D21 / np.linalg.norm(plant.D21, axis=2, keepdims=True)
    # The rows of N are (x, w, z). Its columns are x, the w in the kernel of D₂₁, and z.
    N = np.zeros((points, n + nw + nz, n + nw - nmeas + nz))
    N[:, :n, :n] = np.eye(n)
    N[:, n : n + nw, :n] = -whitened(plant)[0]
    N[:, n : n + nw, n:-nz] = np.linalg.svd(even)[2][:, nmeas:].mT
    N[:, n + nw :, -nz:] = np.eye(nz)
    return bounded_real(X, gamma, Matrices(plant.moving, plant.B1, plant.C1, plant.D11), N)


def with_gamma(stack: Inequalities, gamma: Variable | float, factor: Array) -> Inequalities:
    """With γ times the factor added."""
    if isinstance(gamma, Variable):
        return replace(stack, scalars=[*stack.scalars, ScalarTerm(gamma, factor)])
    return replace(stack, constant=stack.constant + gamma * factor)


def definite_lmi(
    X: DependentMatrix, gamma: Variable | float, plant: Plant, speed: float
) -> Inequalities:
    """X ⪰ γ ĈᵀĈ / speed. The gain places poles near the eigenvalues of γ Ĉ X⁻¹ Ĉᵀ."""
    seen, _ = whitened(plant)
    stack = (
        X.at_least(0.0)
        if np.isinf(speed)
        else with_gamma(X.at_least(0.0), gamma, seen.mT @ seen / speed)
    )
    return stack.equilibrated(
        {**X.guess(), **({gamma: np.ones((1, 1))} if isinstance(gamma, Variable) else {})}
    )


def feedthrough_lmi(gamma: Variable | float, plant: Plant) -> Inequalities:
    """‖D₁₁‖ ≤ γ, which a gain without a direct path from w to z cannot change."""
    sizes = np.linalg.norm(plant.D11, 2, axis=(1, 2))[:, None, None]
    return with_gamma(Inequalities(sizes, []), gamma, -np.ones_like(sizes))


def injection(plant: Plant, X: Array, gamma: float, direct: Array | None = None) -> Array:
    """X L, for the output injection L that makes the most of X. `direct` is the controller's D."""
    C1 = plant.C1
    D = plant.D11
    if direct is not None:
        C1 = C1 + plant.D12 @ direct @ plant.C2
        D = D + plant.D12 @ direct @ plant.D21
    sizes = np.linalg.norm(plant.D21, axis=2, keepdims=True)
    noise = np.concatenate([plant.D21 / sizes, np.zeros((*sizes.shape[:2], D.shape[1]))], axis=2)
    bordered = np.block([[0 * noise @ noise.mT, noise], [noise.mT, gamma_block(gamma, D)]])
    solution = np.linalg.solve(
        bordered, -np.concatenate([plant.C2 / sizes, plant.B1.mT @ X, C1], axis=1)
    )
    return np.asarray((solution[:, : sizes.shape[1]] / sizes).mT)


def gamma_block(gamma: float, D: Array) -> Array:
    """[−γI, Dᵀ; D, −γI]."""
    rows, columns = (np.broadcast_to(-gamma * np.eye(k), (len(D), k, k)) for k in D.shape[1:])
    return np.block([[columns, D.mT], [D, rows]])


@dataclass(frozen=True)
class Solution:
    """The unknowns by name, for the scaled plant and a γ in its units."""

    scaled: ScaledPlant
    matrices: dict[str, Piecewise]
    gamma: float


@dataclass(frozen=True)
class SynthesisLMIs:
    """The inequalities of one problem in one basis.

    Attributes
    ----------
    constant : str
        The unknowns, if any, that are held constant.
    speed : float
        In rad/s, a bound on the poles that the gains place.
    frozen_between : bool
        Whether the rates are taken as zero between the plant's own grid points.
    rate_share : float
        Of the rate bounds, for which the inequalities are stated.
    """

    scaled: ScaledPlant
    functions: Piecewise
    solver: str
    constant: str = ""
    speed: float = np.inf
    frozen_between: bool = False
    rate_share: float = 1.0

    @cached_property
    def own_axes(self) -> Axes:
        """The plant's grid."""
        return self.scaled.problem.generalised.domain.axes

    @cached_property
    def dense_axes(self) -> Axes:
        """The same with several samples in each cell."""
        return sampling_axes(self.own_axes, 4 * SAMPLES)

    @property
    def is_large(self) -> bool:
        """Whether one solve takes more than several seconds."""
        each = Variable(len(self.scaled.frame.values)).unknowns * len(self.scaled.problem.sides)
        return bool(self.functions.values.shape[1] * each > MOST_UNKNOWNS)

    def minimise(self, axes: Axes, accuracy: float) -> "SynthesisLMIs":
        """The same inequalities, scaled so that their least γ on these axes is one.

        A small cost keeps the unknowns finite. Where they have grown so far that the cost holds γ
        up, the states are rescaled by the answer, and the LMIs solved again.
        """
        lmis = self
        for step in range(_MOST_RESCALINGS):
            try:
                solution, size = lmis._least_gamma(axes, accuracy)
            except InfeasibleError:
                if not step:
                    raise
                break
            gamma = solution.gamma
            X, Y = (self._mean(solution, name) for name in "XY")
            is_free = _SIZE_SHARE * size < gamma
            if is_free:
                # Where nothing binds, X and Y are needlessly large. The harmonic mean with their
                # typical size, which a larger γ raises in step, is near the smaller of the two.
                typical = np.diag(1 / (gamma * lmis.scaled.frame.values))
                X, Y = (
                    M if M is None else 2 * np.linalg.inv(np.linalg.inv(M) + typical)
                    for M in (X, Y)
                )
            lmis = replace(lmis, scaled=lmis.scaled.balanced(X, Y, gamma))
            if is_free or (step and gamma > 1 - _LEFT_OUT_ROOM * accuracy):
                break
        return lmis

    def centre(self, gamma: float, allowed: float) -> Solution:
        """The analytic centre for a γ above the optimum, which holds for `allowed` at all samples.

        It leaves room in every direction: for errors of interpolation, and against fast poles.
        """
        functions, plant, unknowns = self._stated(self.dense_axes)
        active = self._first_points(self.dense_axes)
        # Each inequality's barrier pushes the unknowns up. This cost holds them near their typical
        # size.
        pushes = len(active) * plant.moving.shape[1]
        cost = {
            v: c for m in unknowns.values() for v, c in m.relative_trace(pushes * m.size).items()
        }
        stated = self.scaled.problem.lmis(plant, unknowns, gamma, self.speed)
        stated = [stack for stack in stated if stack.terms]
        checked = self.scaled.problem.lmis(plant, unknowns, allowed, self.speed * allowed / gamma)
        points = len(plant.A)

        def violations(values: Values, active: Array) -> Array:
            """A point that was left out must have a fair share of the room that the others have."""
            excess = np.array([largest_eigenvalues(stack, values, points) for stack in checked])
            room = -excess[:, active].max(axis=1, keepdims=True)
            return np.asarray((excess + _LEAST_ROOM * room).max(axis=0))

        problem = LMIProblem(cost, stated, is_centred=True)
        values, _ = solve_on_points(problem, violations, points, active, self.solver, 1.0)
        return self._solution(functions, unknowns, values, allowed)

    def _least_gamma(self, axes: Axes, accuracy: float) -> tuple[Solution, float]:
        """And the size of the unknowns, as a multiple of their typical one."""
        functions, plant, unknowns = self._stated(axes)
        gamma = Variable(1)
        price = _SIZE_SHARE * accuracy
        sizes = {v: c for m in unknowns.values() for v, c in m.relative_trace(price).items()}
        stated = self.scaled.problem.lmis(plant, unknowns, gamma, self.speed)
        points = len(plant.A)
        active = self._first_points(axes)
        slack = 1 + (1 if len(active) == points else _LEFT_OUT_ROOM) * accuracy

        def violations(values: Values, _: Array) -> Array:
            level = slack * values[gamma].item()
            checked = self.scaled.problem.lmis(
                plant, unknowns, level, _CHECKED * slack * self.speed
            )
            return np.asarray(
                np.max([largest_eigenvalues(s, values, points) for s in checked], axis=0) - accuracy
            )

        problem = LMIProblem({gamma: np.ones((1, 1)), **sizes}, stated)
        values, _ = solve_on_points(problem, violations, points, active, self.solver, accuracy)
        solution = self._solution(functions, unknowns, values, values[gamma].item())
        return solution, LMIProblem(sizes, []).objective(values) / price

    def _first_points(self, axes: Axes) -> Array:
        """The plant bends at its own points, so the inequalities bind mostly there."""
        own = indices_within(self.own_axes, axes)[first_points(grid_points(self.own_axes))]
        count = max(SAMPLES, 2 * self.functions.values.shape[1]) - len(own)
        return np.union1d(own, spread(axes, count)) if count > SAMPLES / 4 else own

    def _stated(self, axes: Axes) -> tuple[Piecewise, Plant, Unknowns]:
        """The orthonormal basis, the plant and the unknowns on a grid."""
        data, plant = self.scaled.on(axes)
        domain = data.domain
        functions = orthonormal(self.functions, domain.points, domain.spans)
        values, slopes = functions.at(domain.points)
        shares = np.full(domain.size, 0.0 if self.frozen_between else self.rate_share)
        shares[indices_within(self.own_axes, axes)] = self.rate_share
        slopes = shares[:, None, None] * slopes
        frozen = plant.A[:, None]
        plant = plant._replace(
            moving=frozen + shares[:, None, None, None] * (plant.moving - frozen)
        )
        unknowns = {}
        for name, typical in self.scaled.problem.typical(plant, self.scaled.frame.values).items():
            basis = Basis(values, slopes, domain.rate_corners * (-1 if name == "Y" else 1))
            is_constant = name in (*self.constant, "noise")
            unknowns[name] = DependentMatrix(
                len(typical), basis.constant() if is_constant else basis, typical
            )
        return functions, plant, unknowns

    def _solution(
        self, functions: Piecewise, unknowns: Unknowns, values: Values, gamma: float
    ) -> Solution:
        matrices = {
            name: combination(functions, m.coefficients(values)) for name, m in unknowns.items()
        }
        return Solution(self.scaled, matrices, gamma)

    def _mean(self, solution: Solution, name: str) -> Array | None:
        if name not in solution.matrices:
            return None
        n = len(self.scaled.frame.values)
        return np.asarray(
            solution.matrices[name].at(grid_points(self.own_axes))[0].mean(axis=0)[:n, :n]
        )
