"""The default solver: a primal-dual interior-point method on stacks of LMIs.

It minimises cᵀx with S = −F₀ − F(x) ⪰ 0, from an infeasible start, by Nesterov-Todd scaling and
Mehrotra's corrector (Todd, Toh and Tütüncü, 1998).

The dual matrix Z is held in factors, Z = G Λ Gᵀ with Gᵀ S G = Λ diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpvtoolkit.lmi._newton import NewtonFactor, ScaledMaps, Unknowns
from lpvtoolkit.lmi._problem import Problem, Solution
from lpvtoolkit.numerics._arrays import TINY, Array, diagonals, symmetric_part
from lpvtoolkit.numerics._runtime import progress

_MOST_ITERATIONS = 80  # a solve that converges takes a few tens
_PATIENCE = 4  # iterations in which the search for a centre may gain nothing
_START = 10.0  # size of the first slack, beside the constant terms
_INFEASIBLE_BEYOND = 1e9  # a solution this much larger than the data counts as none
_ZERO_COST = 1e-9  # beside the data; near zero a relative gap cannot be reached
_PRIMAL_RESIDUAL = 1e-13  # share of the first that may be left: rounding, as callers check it
_DUAL_RESIDUAL = 1e-4  # the same in units of the tolerance, as it only blurs the lower bound
_REFINE_BELOW = 1e-5  # the relative gap at which the Newton matrix has lost too many digits
_OVERSOLVED = 1e-3  # share of the allowed gap past which only rounding holds the solver up
_SHORTEST_STEP = 1e-4  # all the iterations together would then gain under one percent
_LEAST_REACH = 0.9  # share of the way to the cone's edge, after a short step
_EXTRA_REACH = 0.09  # added after a full step, which still stops short of the edge
_NEAR = 2.0  # the factor within which a point counts as central
_LIKELIEST = 8  # matrices whose eigenvalues give the guess of a step; few beside a stack
_GUESS_SAFETY = 0.995  # so that the matrix which set the guess passes its Cholesky test
_LONGEST_GUESS = 2.0  # steps are cut to one, so any value well above it will do
_LEAST_SHRINKING = 1e-8  # keeps the step finite where no eigenvalue shrinks


@dataclass(frozen=True)
class _Cone:
    """The iterate of one stack of inequalities."""

    G: Array
    values: Array  # the diagonal of Λ
    residual: Array  # S + F₀ + F(x)
    weight: float  # on the central path, where each inequality also stands for those it implies

    @cached_property
    def point(self) -> Array:
        diagonal: Array = self.values[:, :, None] * np.eye(self.values.shape[1])
        return diagonal

    def scale(self, slack: Array) -> Array:
        return symmetric_part(self.G.mT @ slack @ self.G)

    def pairing(self, constant: Array) -> float:
        """⟨constant, Z⟩."""
        return float(np.vdot(constant @ self.G, self.G * self.values[:, None, :]))

    def is_central(self, mu: float) -> bool:
        return bool(abs(np.log(self.values**2 / (self.weight * mu))).max() < np.log(_NEAR))

    def relative(self, direction: Array) -> Array:
        root = 1 / np.sqrt(self.values)
        return np.asarray(direction * root[:, :, None] * root[:, None, :])

    def target(self, centre: float, slack: Array, multiplier: Array) -> Array:
        """DS + dZ that aims at the central path, with Mehrotra's second-order term."""
        product = self.weight * centre * np.eye(slack.shape[1]) - symmetric_part(slack @ multiplier)
        mean = (self.values[:, :, None] + self.values[:, None, :]) / 2
        target: Array = product / mean - self.point
        return target

    def moved(self, slack: Array, multiplier: Array, primal: float, dual: float) -> "_Cone":
        factor = np.linalg.cholesky(self.point + dual * multiplier)
        squares, vectors = np.linalg.eigh(factor.mT @ (self.point + primal * slack) @ factor)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the iterate left the cone")
        G = self.G @ (factor @ vectors) / squares[:, None, :] ** 0.25
        return _Cone(G, np.sqrt(squares), (1 - primal) * self.residual, self.weight)


@dataclass(frozen=True)
class _Direction:
    x: Array
    slacks: list[Array]
    multipliers: list[Array]
    primal: float  # the longest steps that stay in the cones
    dual: float


@np.errstate(over="ignore", invalid="ignore")  # an iterate that diverges ends in "stalled"
def solve_structured(problem: Problem, tolerance: float) -> Solution:
    """Solve to a relative duality gap of `tolerance`. The data should be scaled to about one."""
    stacks = [stack.without_implied() for stack in problem.constraints]
    unknowns = Unknowns(Problem(problem.cost, stacks))
    cost = unknowns.gradient(problem.cost)
    norm = max(float(np.linalg.norm(cost)), TINY)
    cost /= norm
    last_mu = 1 / norm if problem.is_centred else 0.0  # where to stop on the central path
    constants = [stack.constant for stack in stacks]
    size = max(float(np.abs(constant).max()) for constant in constants) or 1.0
    stated = [len(stack.constant) for stack in problem.constraints]
    cones = [_first_cone(*each, size, last_mu) for each in zip(constants, stated, strict=True)]
    x = np.zeros(unknowns.count)
    infeasibility = 1.0
    dual_infeasibility = 1.0
    history = [np.inf] * _PATIENCE
    for _ in progress(range(_MOST_ITERATIONS), "LMI iterations, at most"):
        maps = unknowns.scaled([cone.G for cone in cones])
        pull = maps.adjoint([cone.point for cone in cones])
        bound = sum(cone.pairing(constant) for cone, constant in zip(cones, constants, strict=True))
        gap = sum(float(np.sum(cone.values**2)) for cone in cones)
        allowed = tolerance * max(abs(float(cost @ x)), _ZERO_COST * size)
        is_primal_feasible = infeasibility < _PRIMAL_RESIDUAL
        is_feasible = is_primal_feasible and dual_infeasibility < _DUAL_RESIDUAL * tolerance
        if not last_mu and is_feasible and max(gap, abs(float(cost @ x) - bound)) < allowed:
            return Solution("optimal", unknowns.unpack(x))
        if last_mu and is_feasible and all(cone.is_central(last_mu) for cone in cones):
            return Solution("optimal", unknowns.unpack(x))
        if bound > _INFEASIBLE_BEYOND * size * np.linalg.norm(pull):  # Farkas' certificate
            return Solution("infeasible", unknowns.unpack(x))
        try:
            refine = gap < _REFINE_BELOW * abs(bound)
            step = _predict_and_correct(maps, cones, cost + pull, gap, refine, last_mu)
            reach = _LEAST_REACH + _EXTRA_REACH * min(step.primal, step.dual, 1.0)
            primal = min(1.0, reach * step.primal)
            dual = min(1.0, reach * step.dual)
            moves = zip(cones, step.slacks, step.multipliers, strict=True)
            cones = [cone.moved(slack, z, primal, dual) for cone, slack, z in moves]
        except np.linalg.LinAlgError:
            break
        x = x + primal * step.x
        infeasibility *= 1 - primal
        dual_infeasibility *= 1 - dual
        history.append(infeasibility)
        if last_mu and _PRIMAL_RESIDUAL < history[-_PATIENCE] < 1.1 * infeasibility < 0.01:
            break  # after the first steps, a centre that exists is approached steadily
        if max(primal, dual) < _SHORTEST_STEP:
            break
        if infeasibility < _PRIMAL_RESIDUAL and gap < _OVERSOLVED * allowed and not last_mu:
            break
    return Solution("stalled", unknowns.unpack(x))


def _first_cone(constant: Array, stated: int, size: float, last_mu: float) -> _Cone:
    count, order, _ = constant.shape
    slack = _START * size
    multiplier = max(1 / count, last_mu * stated / count / slack)
    identity = np.broadcast_to(np.eye(order), constant.shape)
    values = np.full((count, order), np.sqrt(slack * multiplier))
    G = (multiplier / slack) ** 0.25 * identity
    return _Cone(G, values, slack * identity + constant, stated / count)


def _longest_step(stacks: Sequence[Array], verify: bool) -> float:
    """The largest α with I + α M ⪰ 0 for every matrix M of these stacks.

    Eigenvalues are costly, so those of the likeliest matrices give a guess, which a Cholesky
    factorisation of all can confirm.
    """
    step = min(_exact_step(_likeliest(stack)) for stack in stacks)
    guessed = [stack for stack in stacks if len(stack) > 2 * _LIKELIEST]
    if not (verify and guessed):
        return step
    step = min(step * _GUESS_SAFETY, _LONGEST_GUESS)
    for stack in guessed:
        try:
            np.linalg.cholesky(np.eye(stack.shape[1]) + step * stack)
        except np.linalg.LinAlgError:
            step = _exact_step(stack)
    return step


def _likeliest(stack: Array) -> Array:
    if len(stack) <= 2 * _LIKELIEST:
        return stack
    most_negative = np.argsort(diagonals(stack).min(axis=1))[: _LIKELIEST // 2]
    largest = np.argsort(-np.linalg.norm(stack, axis=(1, 2)))[: _LIKELIEST // 2]
    return np.asarray(stack[np.union1d(most_negative, largest)])


def _exact_step(stack: Array) -> float:
    return 1 / max(-float(np.linalg.eigvalsh(stack).min()), _LEAST_SHRINKING)


def _predict_and_correct(
    maps: ScaledMaps,
    cones: Sequence[_Cone],
    dual_residual: Array,
    gap: float,
    refine: bool,
    last_mu: float,
) -> _Direction:
    factor = NewtonFactor(maps.newton_matrix())
    start = [-c.scale(c.residual) if c.residual.any() else c.residual for c in cones]

    def direction(targets: list[Array], is_final: bool) -> _Direction:
        # A second pass is iterative refinement: it removes what is left of the dual residual.
        x = np.zeros(len(dual_residual))
        slacks = start
        for _ in range(2 if is_final and refine else 1):
            moves = [target - slack for target, slack in zip(targets, slacks, strict=True)]
            change = factor.solve(-dual_residual - maps.adjoint(moves))
            parts = zip(slacks, maps.forward(change), strict=True)
            slacks = [slack - part for slack, part in parts]
            x = x + change
        multipliers = [target - slack for target, slack in zip(targets, slacks, strict=True)]
        primal, dual = (
            _longest_step([c.relative(d) for c, d in zip(cones, side, strict=True)], is_final)
            for side in (slacks, multipliers)
        )
        return _Direction(x, slacks, multipliers, primal, dual)

    mu = gap / sum(cone.weight * cone.values.size for cone in cones)
    if mu < _NEAR * last_mu:  # Newton's step towards the last point, with nothing to predict
        return direction(
            [cone.target(last_mu, 0 * cone.G, 0 * cone.G) for cone in cones], is_final=True
        )
    affine = direction([-cone.point for cone in cones], is_final=False)
    moves = list(zip(cones, affine.slacks, affine.multipliers, strict=True))
    primal = min(affine.primal, 1.0)
    dual = min(affine.dual, 1.0)
    reached = sum(float(np.vdot(c.point + primal * s, c.point + dual * z)) for c, s, z in moves)
    # Short predictor steps mean poor centring, so centre more.
    share = min(1.0, max(reached / gap, 0.0)) ** max(1.0, 3 * min(primal, dual) ** 2)
    centre = max(share * mu, last_mu)
    return direction([cone.target(centre, slack, z) for cone, slack, z in moves], is_final=True)
