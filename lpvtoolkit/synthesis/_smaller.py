"""Smaller controllers, by balancing the controller's block of the closed loop's Gramians.

That ranks a state by how much it carries from the disturbances to the performance outputs.
Only the loop need be stable, so the controller may have unstable poles.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lpvtoolkit.errors import InfeasibleError, LPVValueError
from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.lti._balancing import Frame, balance
from lpvtoolkit.lti._lyapunov import frozen_gramians
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import EPS, Array, square_root
from lpvtoolkit.operations._networks import closed
from lpvtoolkit.operations._transport import align, best_root, choose_states
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._attempts import Attempts
from lpvtoolkit.synthesis._loop_proof import WORTHWHILE, ProvedLoop
from lpvtoolkit.synthesis._plant import fastest_pole
from lpvtoolkit.synthesis._problem import Loop, Problem
from lpvtoolkit.synthesis._simplify import in_subspace


class OrderSearch:
    """Smaller controllers for one design. Orders count the weights' states too."""

    def __init__(self, attempts: Attempts, design: ProvedLoop) -> None:
        gains = design.loop.gains
        nstates = design.loop.controller.nstates
        self._attempts = attempts
        self._prover = attempts.prover
        self._max_pole = attempts.options.max_pole
        self._design = design
        self._orders = range(nstates - gains.nstates, nstates)
        self._scopes = (
            [Scope.MOTION, Scope.FROZEN] if design.scope is Scope.MOTION else [Scope.FROZEN]
        )
        self._own = _Balancer(self._prover.problem, gains)

    @cached_property
    def _relaxed(self) -> "_Balancer":
        return _Balancer(
            self._prover.problem, self._attempts.relaxed(self._design.loop.gains.domain.axes)
        )

    def with_order(self, order: int) -> ProvedLoop:
        """The best that is found of this order."""
        if order < self._orders.start:
            raise LPVValueError(
                f"order is {order}, but the controller includes the weights, whose "
                f"{self._orders.start} states it keeps. Ask for more, or use simpler weights."
            )
        if found := self._best(order, np.inf, self._scopes):
            return found
        others = (self._best(k, np.inf, self._scopes) for k in self._orders if k != order)
        if least := next(filter(None, others), None):
            remedy = f"{least.loop.controller.nstates}, with γ = {least.gamma:.4g}."
        else:
            remedy = (
                f"{self._orders.stop}, this design's own. One with a larger backoff is less "
                "delicate, and one for a reduced plant is smaller."
            )
        limit = self._max_pole
        within = f", with poles within max_pole = {limit:g}" if limit else ""
        raise InfeasibleError(
            f"No controller of order {order} was found that provably stabilises the loop{within}. "
            f"The least order that did is {remedy}"
        )

    def within(self, gamma: float) -> ProvedLoop | None:
        """The smallest that is found to meet this γ, with no weaker proof than the design's."""
        found = (self._best(order, gamma, self._scopes[:1]) for order in self._orders)
        return next(filter(None, found), None)

    def _best(self, order: int, ceiling: float, scopes: list[Scope]) -> ProvedLoop | None:
        """The candidates are proved in the order of their frozen gains, while one can win."""
        own = order - self._orders.start
        candidates = self._candidates(self._own, own, ceiling)
        if (
            min((frozen for frozen, _ in candidates), default=np.inf)
            > WORTHWHILE * self._design.gamma
        ):
            with suppress(InfeasibleError):
                candidates += self._candidates(self._relaxed, own, ceiling)
        candidates.sort(key=lambda each: each[0])
        best = None
        for scope in scopes:
            for frozen, loop in candidates:
                limit = best.gamma / WORTHWHILE if best else ceiling
                proved = self._prover.of_loop(loop, scope, limit) if frozen < limit else None
                if proved and proved.is_stable and proved.gamma <= limit:
                    best = proved
            if best:
                break
        return best

    def _candidates(
        self, balancer: "_Balancer", order: int, ceiling: float
    ) -> list[tuple[float, Loop]]:
        """With their frozen gains. Each comes first without a rate term, for sampling."""
        gains = self._design.loop.gains
        candidates = []
        for is_moving in (False, True) if order and gains.domain.size > 1 else (False,):
            for residualises in (False, True):
                with suppress(np.linalg.LinAlgError):  # a state does not settle
                    build = partial(balancer.reduced, order, is_moving, residualises)
                    loop, frozen = self._prover.interpolated(build, ceiling, gains.domain.axes)
                    if frozen < ceiling and fastest_pole(loop.controller) <= (
                        self._max_pole or np.inf
                    ):
                        candidates.append(
                            (frozen, self._prover.problem.connect(replace(loop.gains, E={})))
                        )
                        candidates += [(frozen, loop)] if loop.gains.E and gains.E else []
        return candidates


class _Balancer:
    """For the gains of one problem."""

    def __init__(self, problem: Problem, gains: ModelData) -> None:
        loop = closed(problem.generalised, gains)
        scales = state_scales(*loop.at(gains.domain.points)[0][:3])
        self._problem = problem
        self._own = slice(problem.generalised.whole.nstates, None)
        self._loop = replace(loop, whole=loop.whole.scaled_states(scales))
        self._gains = gains.scaled_states(scales[self._own])
        self._gramians: dict[bytes, Array] = {}

    def reduced(self, order: int, is_moving: bool, residualises: bool, axes: Axes) -> Loop:
        """With the same states at all points, or with each point's own, carried along the grid."""
        gains = self._gains.on_axes(axes)
        gramians = [self._gramians_at(point) for point in gains.domain.points]
        if is_moving:
            shape = gains.domain.shape
            frames = [_balanced(each) for each in gramians]
            V, W = align(
                shape, choose_states(shape, frames, order, best_root(shape, frames, order), np.inf)
            )
        else:
            frame = _balanced(np.mean(gramians, axis=0)).take(slice(order))
            V, W = frame.right, frame.left
        return self._problem.connect(in_subspace(gains, V, W, residualises))

    def _gramians_at(self, point: Array) -> Array:
        """The controller's blocks of the two Gramians."""
        if point.tobytes() not in self._gramians:
            A, B, C, _ = self._loop.systems(point[None])[0]
            self._gramians[point.tobytes()] = np.array(frozen_gramians(A, B, C))[
                :, self._own, self._own
            ]
        return self._gramians[point.tobytes()]


def _balanced(gramians: Array) -> Frame:
    """A little is added to each Gramian, so that hidden states balance too."""
    n = gramians.shape[-1]
    floors = n * EPS * abs(gramians).max(axis=(1, 2), keepdims=True)
    return balance(*square_root(gramians + floors * np.eye(n)))
