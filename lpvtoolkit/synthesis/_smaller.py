"""The search for a controller with fewer states: screen some at rest, and prove the best."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import InfeasibleError, LPVValueError
from lpvtoolkit.grids._axes import (
    Axes,
    cells_holding,
    grid_points,
    indices_within,
    split_cells,
    subdivide,
)
from lpvtoolkit.grids._refine import Attempt, refine_grid
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.synthesis._loop_balancing import LoopBalancer, Recipe, recipes
from lpvtoolkit.synthesis._loop_proof import WORTHWHILE, LoopProof, Proved
from lpvtoolkit.synthesis._origin import Origin
from lpvtoolkit.synthesis._plant import fastest_pole

_MOST_GRIDS = 8  # seven halvings cut the error of interpolation by four decades
_MOST_POINTS = 400  # of the controller, as in a synthesis
_LEAK_STEP = 4.0  # coarse, since γ hardly feels a leak until it nears the loop's bandwidth
_LARGEST_LEAK = 0.1  # of the loop's median pole; a larger one changes the controller outright
_MOST_CANDIDATES = 6  # that are tried in motion for one order, since each takes several solves
_AS_GOOD = 1.005  # frozen gains this close do not tell which controller is the better in motion


@dataclass(frozen=True)
class _Candidate:
    gains: ModelData
    on_grid: float  # the highest frozen gain of its loops, at its points
    frozen: float  # and midway too


class OrderSearch:
    """Controllers for one design, which has `nstates`. Orders count the weights' states too.

    With `everywhere`, γ is proved in motion over the whole range if that can be done at all.
    """

    def __init__(self, origin: Origin, nstates: int, everywhere: bool) -> None:
        self._origin = origin
        self._orders = range(origin.weight_states, nstates)
        self._kinds = [True, False] if everywhere else [False]
        self._balancer = LoopBalancer(origin.problem.network, origin.gains)
        self._leaks = _leaks(origin.deliver(origin.gains).closed_loop)

    def with_order(self, order: int) -> Proved:
        """The best that is found of this order."""
        if order < self._orders.start:
            raise LPVValueError(
                f"order is {order}, but the controller includes the weights, whose "
                f"{self._orders.start} states it keeps. Ask for more, or use simpler weights."
            )
        if found := self._best(order, np.inf, self._kinds):
            return found
        others = (self._best(k, np.inf, self._kinds) for k in self._orders if k != order)
        if least := next(filter(None, others), None):
            remedy = f"{least.delivery.controller.nstates}, with γ = {least.gamma:.4g}."
        else:
            remedy = (
                f"{self._orders.stop}, this design's own. One with a larger backoff is less "
                "delicate, and one for a reduced plant is smaller."
            )
        limit = self._origin.max_pole
        within = f", with poles within max_pole = {limit:g}" if limit else ""
        raise InfeasibleError(
            f"No controller of order {order} was found that provably stabilises the loop{within}. "
            f"The least order that did is {remedy}"
        )

    def within(self, gamma: float) -> Proved | None:
        """The smallest that is found to meet this γ, with no weaker proof than the design's."""
        found = (self._best(order, gamma, self._kinds[:1]) for order in self._orders)
        return next(filter(None, found), None)

    def _best(self, order: int, ceiling: float, kinds: list[bool]) -> Proved | None:
        own = order - self._origin.weight_states
        ways = recipes(own, self._origin.gains.domain.size)
        screened = [each for recipe in ways for each in self._screened(recipe, own, ceiling)]
        candidates = _ranked(screened)[:_MOST_CANDIDATES]
        for everywhere in kinds:
            for proof in self._proofs(candidates, ceiling, everywhere):
                proved = proof.prove()
                if proved and proved.gamma <= ceiling:
                    return proved
        return None

    def _proofs(
        self, candidates: list[_Candidate], ceiling: float, everywhere: bool
    ) -> Iterator[LoopProof]:
        """Those of the candidates, best first. None is set up while another is nearly as good."""
        ready: list[LoopProof] = []
        for candidate in candidates:
            # Without a rate term a controller can be sampled, so that comes first.
            variants = [replace(candidate.gains, E={})]
            if candidate.gains.E and self._origin.gains.E:
                variants.append(candidate.gains)
            for gains in variants:
                while ready and ready[0].level <= WORTHWHILE * candidate.frozen:
                    yield ready.pop(0)
                delivery = self._origin.deliver(gains)
                proof = LoopProof(self._origin, delivery, candidate.frozen, everywhere)
                if np.isfinite(proof.level) and proof.level <= ceiling:
                    ready = sorted([*ready, proof], key=lambda each: each.level)
        yield from ready

    def _screened(self, recipe: Recipe, order: int, ceiling: float) -> list[_Candidate]:
        """Those of the recipe's controllers whose loops are fit at rest.

        A controller that cancels slow poles of its plant has zeros so near the axis that any error
        of interpolation moves them across. K(s + leak) has them further left. The least leak that
        serves is the best at rest, and the largest often in motion.
        """
        tried = []
        with suppress(np.linalg.LinAlgError):  # a state does not settle, or the loop is ill-posed
            for leak in self._leaks:
                tried.append(self._refined(recipe, order, leak, ceiling))
                if tried[-1].frozen < min(WORTHWHILE * tried[-1].on_grid, ceiling):
                    break
            if 0 < leak < self._leaks[-1]:
                tried.append(self._refined(recipe, order, self._leaks[-1], ceiling))
        fit = [each for each in tried if each.frozen < ceiling and self._is_slow_enough(each)]
        return [min(fit, key=lambda each: each.frozen), fit[-1]] if fit else []

    def _is_slow_enough(self, candidate: _Candidate) -> bool:
        limit = self._origin.max_pole
        return not limit or fastest_pole(self._origin.deliver(candidate.gains).controller) <= limit

    def _refined(self, recipe: Recipe, order: int, leak: float, ceiling: float) -> _Candidate:
        """Halve the cells in which interpolation raises the gain, while the grid stays small."""

        def attempt(axes: Axes) -> Attempt[_Candidate]:
            gains = self._balancer.reduced(recipe, order, axes).shifted(leak)
            loops = self._origin.deliver(gains).loops
            fine = [subdivide(axis, 2) for axis in axes]
            points = grid_points(fine)
            at_rest = self._origin.problem.norm.at_rest
            frozen = np.max([at_rest(loop.family).gains_at(points) for loop in loops], axis=0)
            on_grid = float(frozen[indices_within(axes, fine)].max())
            cells = cells_holding(axes, points[frozen > WORTHWHILE * on_grid])
            is_too_fine = math.prod(map(len, map(split_cells, axes, cells))) > _MOST_POINTS
            if on_grid > ceiling or is_too_fine:
                cells = [np.zeros_like(each) for each in cells]
            return Attempt(_Candidate(gains, on_grid, float(frozen.max())), np.inf, cells)

        axes = self._origin.gains.domain.axes
        return refine_grid(attempt, axes, order, _MOST_GRIDS, must_pass=True).built


def _leaks(loop: ModelData) -> list[float]:
    """Zero, and then rates that rise from the decay of the full loop's slowest mode."""
    poles = np.linalg.eigvals(loop.flat.A)
    slowest = abs(poles.real).min()
    steps = np.log(_LARGEST_LEAK * np.median(abs(poles)) / slowest) / np.log(_LEAK_STEP)
    return [0.0, *(slowest * _LEAK_STEP ** np.arange(1, steps))]


def _ranked(candidates: list[_Candidate]) -> list[_Candidate]:
    """By their frozen gain, without repeats. Of those near the least, the simplest come first."""
    distinct = {each.gains.A.tobytes() + each.gains.D.tobytes(): each for each in candidates}
    least = min((each.frozen for each in candidates), default=0.0)
    return sorted(distinct.values(), key=lambda each: max(each.frozen, _AS_GOOD * least))
