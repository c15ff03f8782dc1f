"""The default solver: a primal-dual interior-point method on stacks of LMIs.

It minimises cᵀx with S = −F₀ − F(x) ⪰ 0, from an infeasible start, by Nesterov-Todd scaling and
Mehrotra's corrector. The dual matrix Z is held in factors, Z = G Λ Gᵀ with Gᵀ S G = Λ diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpvtoolkit.lmi._newton import NewtonFactor, Unknowns
from lpvtoolkit.lmi._problem import Problem, Solution
from lpvtoolkit.numerics._arrays import TINY, Array, symmetric_part

_MOST_ITERATIONS = 80
_START = 10.0  # size of the first slack, beside the constant terms
_INFEASIBLE_BEYOND = 1e9  # a solution this much larger than the data counts as none


@dataclass(frozen=True)
class _Cone:
    """The iterate of one stack of inequalities."""

    G: Array
    values: Array  # the diagonal of Λ
    residual: Array  # S + F₀ + F(x)

    @property
    def point(self) -> Array:
        diagonal: Array = self.values[:, :, None] * np.eye(self.values.shape[1])
        return diagonal

    def scale(self, slack: Array) -> Array:
        return symmetric_part(self.G.mT @ slack @ self.G)

    def unscale(self, multiplier: Array) -> Array:
        return symmetric_part(self.G @ multiplier @ self.G.mT)

    def longest_step(self, direction: Array) -> float:
        root = np.sqrt(self.values)
        lowest = np.linalg.eigvalsh(direction / (root[:, :, None] * root[:, None, :])).min()
        return 1 / max(-float(lowest), 1e-8)

    def target(self, centre: float, slack: Array, multiplier: Array) -> Array:
        """DS + dZ that aims at the central path, with Mehrotra's second-order term."""
        product = centre * np.eye(slack.shape[1]) - symmetric_part(slack @ multiplier)
        mean = (self.values[:, :, None] + self.values[:, None, :]) / 2
        target: Array = product / mean - self.point
        return target

    def moved(self, slack: Array, multiplier: Array, primal: float, dual: float) -> "_Cone":
        factor = np.linalg.cholesky(self.point + dual * multiplier)
        squares, vectors = np.linalg.eigh(factor.mT @ (self.point + primal * slack) @ factor)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the iterate left the cone")
        G = self.G @ (factor @ vectors) / squares[:, None, :] ** 0.25
        return _Cone(G, np.sqrt(squares), (1 - primal) * self.residual)


@dataclass(frozen=True)
class _Direction:
    x: Array
    slacks: list[Array]
    multipliers: list[Array]
    primal: float  # the longest steps that stay in the cones
    dual: float


def solve_structured(problem: Problem, tolerance: float) -> Solution:
    """Solve to a relative duality gap of `tolerance`. The data should be scaled to about one."""
    unknowns = Unknowns(problem)
    cost = unknowns.gradient(problem.cost)
    cost /= max(float(np.linalg.norm(cost)), TINY)
    constants = [stack.constant for stack in problem.constraints]
    size = max(float(np.abs(constant).max()) for constant in constants) or 1.0
    cones = [_first_cone(constant, size) for constant in constants]
    x, infeasibility = np.zeros(unknowns.count), 1.0
    for _ in range(_MOST_ITERATIONS):
        multipliers = [cone.unscale(cone.point) for cone in cones]
        pull = unknowns.adjoint(multipliers)
        bound = sum(float(np.vdot(*pair)) for pair in zip(constants, multipliers, strict=True))
        gap = sum(float(np.sum(cone.values**2)) for cone in cones)
        allowed = tolerance * max(abs(float(cost @ x)), 1e-9 * size)
        if infeasibility < 1e-13 and max(gap, abs(float(cost @ x) - bound)) < allowed:
            return Solution("optimal", unknowns.unpack(x))
        if bound > _INFEASIBLE_BEYOND * size * np.linalg.norm(pull):  # Farkas' certificate
            return Solution("infeasible", unknowns.unpack(x))
        try:
            step = _predict_and_correct(unknowns, cones, cost + pull, gap)
            reach = 0.9 + 0.09 * min(step.primal, step.dual, 1.0)
            primal, dual = min(1.0, reach * step.primal), min(1.0, reach * step.dual)
            moves = zip(cones, step.slacks, step.multipliers, strict=True)
            cones = [cone.moved(slack, z, primal, dual) for cone, slack, z in moves]
        except np.linalg.LinAlgError:
            break
        x, infeasibility = x + primal * step.x, (1 - primal) * infeasibility
        if max(primal, dual) < 1e-4 or (infeasibility < 1e-13 and gap < 1e-3 * allowed):
            break
    return Solution("stalled", unknowns.unpack(x))


def _first_cone(constant: Array, size: float) -> _Cone:
    count, order, _ = constant.shape
    slack, multiplier = _START * size, 1 / count
    identity = np.broadcast_to(np.eye(order), constant.shape)
    values = np.full((count, order), np.sqrt(slack * multiplier))
    return _Cone((multiplier / slack) ** 0.25 * identity, values, slack * identity + constant)


def _predict_and_correct(
    unknowns: Unknowns, cones: Sequence[_Cone], dual_residual: Array, gap: float
) -> _Direction:
    factor = NewtonFactor(unknowns.newton_matrix([cone.G for cone in cones]))
    residuals = [cone.scale(cone.residual) for cone in cones]

    def direction(targets: list[Array], passes: int) -> _Direction:
        # A second pass is iterative refinement: it removes what is left of the dual residual.
        x, slacks = np.zeros(unknowns.count), [-residual for residual in residuals]
        for _ in range(passes):
            moves = [c.unscale(t - s) for c, t, s in zip(cones, targets, slacks, strict=True)]
            change = factor.solve(-dual_residual - unknowns.adjoint(moves))
            parts = zip(cones, slacks, unknowns.forward(change), strict=True)
            x, slacks = x + change, [slack - cone.scale(part) for cone, slack, part in parts]
        multipliers = [target - slack for target, slack in zip(targets, slacks, strict=True)]
        primal = min(c.longest_step(s) for c, s in zip(cones, slacks, strict=True))
        dual = min(c.longest_step(z) for c, z in zip(cones, multipliers, strict=True))
        return _Direction(x, slacks, multipliers, primal, dual)

    affine = direction([-cone.point for cone in cones], passes=1)
    moves = list(zip(cones, affine.slacks, affine.multipliers, strict=True))
    primal, dual = min(affine.primal, 1.0), min(affine.dual, 1.0)
    reached = sum(float(np.vdot(c.point + primal * s, c.point + dual * z)) for c, s, z in moves)
    # Short predictor steps mean poor centring, so centre more.
    share = min(1.0, max(reached / gap, 0.0)) ** max(1.0, 3 * min(primal, dual) ** 2)
    centre = share * gap / sum(cone.values.size for cone in cones)
    return direction([cone.target(centre, slack, z) for cone, slack, z in moves], passes=2)
