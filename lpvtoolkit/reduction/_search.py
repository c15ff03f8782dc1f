"""Trying methods, measuring their models, and keeping the best."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lpvtoolkit.errors import LPVError, LPVValueError
from lpvtoolkit.model._gap_search import GapSearch
from lpvtoolkit.numerics._frequency import Response
from lpvtoolkit.numerics._invariant import drop_hidden_unstable
from lpvtoolkit.reduction._context import Context, Method
from lpvtoolkit.reduction._frozen_methods import ConstantMethod, CoprimeMethod, ProjectionMethod
from lpvtoolkit.reduction._lmi_methods import BalancedMethod, ModalMethod
from lpvtoolkit.reduction._motion import MotionTest
from lpvtoolkit.reduction._projection import NEGLIGIBLE_GAP, Projection, refine, sharp_turns

METHODS: dict[str, Callable[[Context], Method]] = {
    "coprime": CoprimeMethod,
    "projection": ProjectionMethod,
    "constant": ConstantMethod,
    "balanced": BalancedMethod,
    "modal": ModalMethod,
}
_QUICK = ("coprime", "projection", "constant")
_SMALL, _MEDIUM = 10, 120  # states: LMI methods are always tried, or tried as a last resort
_CLEARLY_BETTER = 0.93  # what a later candidate must reach, beside the best so far
_NEAR_SCREEN = 1.15
_MOTION_WEIGHT = 0.25
_NEGLIGIBLE = 1e-7
_FAILURES = (LPVError, np.linalg.LinAlgError)


class Candidate(NamedTuple):
    """How one method did: its error, or NaN, and whether it was built, only screened, or failed."""

    error: float
    status: str
    moving_error: float | None = None


@dataclass(frozen=True)
class Trial:
    """A reduced model and its measurements."""

    method: str
    projection: Projection
    search: GapSearch
    moving_error: float | None

    @property
    def score(self) -> float:
        """The frozen error, unless the model does much worse in motion."""
        return max(self.search.worst, _MOTION_WEIGHT * (self.moving_error or 0.0), _NEGLIGIBLE)


class Search:
    """The methods for one model. Each is set up once, whatever orders are asked for."""

    def __init__(self, context: Context, method: str) -> None:
        self.context, self.requested = context, method
        # Each further point costs a large model much, and a tolerance may ask for less.
        self.negligible = NEGLIGIBLE_GAP * (1 if context.data.nstates <= _MEDIUM else 10)
        self.motion = MotionTest(context)
        self._methods: dict[str, Method | Exception] = {}

    def method(self, name: str) -> Method:
        """A method, set up on first use."""
        if name not in self._methods:
            try:
                self._methods[name] = METHODS[name](self.context)
            except _FAILURES as error:
                self._methods[name] = error
        method = self._methods[name]
        if isinstance(method, Exception):
            raise method
        return method

    def least_order(self) -> tuple[int, str]:
        """The most poles on or right of the axis that a frozen model shows, and where."""
        poles = self.context.poles
        margin = 1e-9 * np.abs(poles).max(initial=0.0)
        worst = int((poles.real >= -margin).sum(axis=1).argmax())
        domain = self.context.data.domain
        if (poles[worst].real >= -margin).any():
            visible = Response(drop_hidden_unstable(self.context.full[domain.points[worst]].system))
            return int((visible.poles.real >= -margin).sum()), domain.at_point(worst)
        return 0, ""

    def screens(self, order: int) -> dict[str, Candidate]:
        """The quick estimate of each method that has one."""
        candidates = {}
        for name in _QUICK if self.requested == "auto" else (self.requested,):
            try:
                candidates[name] = Candidate(self.method(name).screen(order), "screened")
            except _FAILURES as error:
                candidates[name] = self._failure(name, error)
        return candidates

    def estimate(self, order: int) -> float:
        """The least of the quick estimates."""
        errors = [each.error for each in self.screens(order).values()]
        return min((error for error in errors if np.isfinite(error)), default=0.0)

    def notes(self, name: str) -> list[str]:
        """What a method has to tell."""
        return list(self.method(name).notes) if name in METHODS else []

    def whole(self) -> tuple[Trial, dict[str, Candidate]]:
        """The model itself, for an order that leaves nothing to drop."""
        context, data = self.context, self.context.data
        identity = np.broadcast_to(np.eye(data.nstates), data.A.shape)
        model = data if context.options.rate_term else replace(data, E={})
        search = GapSearch(context.full, context.full, data.domain, context.options.band)
        for point in context.samples:
            search.at(point)
        return Trial(
            "minreal", Projection(model, identity, identity), search, self.motion.error(model, True)
        ), {}

    def _failure(self, name: str, error: Exception) -> Candidate:
        if self.requested == "auto":
            return Candidate(np.nan, f"failed: {error}")
        if isinstance(error, LPVError):
            raise error
        raise LPVError(
            f"The {name} method broke down on this model ({error}). Try method='auto', minreal(), "
            "or better scaled signals."
        ) from error

    def best(self, order: int) -> tuple[Trial, dict[str, Candidate]]:
        """The best model of at most this order, and how each method did."""
        candidates, best = self.screens(order), None
        names = sorted(
            (n for n in candidates if np.isfinite(candidates[n].error)),
            key=lambda n: candidates[n].error,
        )
        for name in [*names, *(("balanced", "modal") if self.requested == "auto" else ())]:
            estimate = candidates[name].error if name in names else 0.0
            if best and max(estimate, _NEGLIGIBLE) >= _CLEARLY_BETTER * best.score:
                continue
            if (
                best
                and self.context.data.nstates > _MEDIUM
                and best.score <= estimate + self.negligible
            ):
                continue
            if name not in names and not self._suits_lmis(name, best, order):
                continue
            try:
                trial = self._measure(name, order)
            except _FAILURES as error:
                candidates[name] = self._failure(name, error)
                continue
            candidates[name] = Candidate(trial.search.worst, "built", trial.moving_error)
            best = trial if best is None or trial.score < best.score else best
        if best is None:
            reasons = " ".join(f"{name} {each.status}" for name, each in candidates.items())
            raise LPVError(f"No method could reduce the model to {order} states. {reasons}")
        return best, candidates

    def _suits_lmis(self, name: str, best: Trial | None, order: int) -> bool:
        """They are slow and seldom win, except on small models and where the others go astray."""
        context = self.context
        if context.data.nstates <= _SMALL:
            return context.data.domain.size <= 200
        floor = context.lower_bound(order, context.samples)
        is_astray = best is None or best.score > max(0.3, 10 * floor)
        return name == "modal" and is_astray and context.data.nstates <= _MEDIUM

    def _measure(self, name: str, order: int) -> Trial:
        method, context, best = self.method(name), self.context, None
        failure: Exception = LPVValueError("There is nothing to build.")
        for estimate, build in method.variants(order):
            if best and estimate >= _CLEARLY_BETTER * best.score:
                continue
            try:
                projection, search = refine(
                    build, method.axes, context.full, context.options.band, self.negligible
                )
                if best and search.worst >= _CLEARLY_BETTER * best.score:
                    continue
                search.explore(sharp_turns(projection))
            except _FAILURES as error:
                failure = error
                continue
            if not context.options.rate_term:
                projection = replace(projection, model=replace(projection.model, E={}))
            trial = Trial(name, projection, search, self.motion.error(projection.model, True))
            best = trial if best is None or trial.score < _CLEARLY_BETTER * best.score else best
            # Later variants can only help where this one fell short of its estimate.
            if best.score <= _NEAR_SCREEN * estimate + self.negligible:
                break
        if best is None:
            raise failure
        return best
