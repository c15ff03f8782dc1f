"""Steps 2 and 4 of `reduce`: have the methods propose models of one order, and choose the best."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from lpvtoolkit.errors import LPVError
from lpvtoolkit.frozen._gap_search import GapSearch
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction._measure import Meter, Trial
from lpvtoolkit.reduction._options import Goal
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._projection import Projection
from lpvtoolkit.reduction.methods import METHODS
from lpvtoolkit.reduction.methods._method import Method, Proposal

Outcome = TypeVar("Outcome")

_CLEARLY_BETTER = 0.93  # a smaller gain is not worth building and measuring another model
_HOPELESS = 1.5  # times the best estimate; a method's own need not be known more exactly
_NEAR_ESTIMATE = 1.15  # a method that comes this near to its estimate has nothing better to offer


class Candidate(NamedTuple):
    """How one method did: its error, or NaN, and whether it was built, only screened, or failed."""

    error: float
    status: str
    moving_error: float | None = None


@dataclass
class Contest:
    """The methods' models of one order: how each method did, and the best model so far."""

    goal: Goal
    negligible: float
    best: Trial | None = None
    candidates: dict[str, Candidate] = field(default_factory=dict)
    failures: dict[str, Exception] = field(default_factory=dict)

    @property
    def ceiling(self) -> float:
        """The error that a further model must stay below, to be of any use."""
        limit = np.inf if self.goal.tol is None else float(np.nextafter(self.goal.tol, 1))
        if self.best is None or (self.goal.tol and not self.best.holds_in_motion):
            return limit
        return min(limit, _CLEARLY_BETTER * self.best.score, self.best.score - self.negligible)

    def enter(self, name: str, outcome: Trial | float) -> None:
        """Record a measured model, or the error at which one was given up."""
        if isinstance(outcome, Trial):
            if self.best is None or self._rank(outcome) < self._rank(self.best):
                self.best = outcome
            entry = Candidate(outcome.search.worst, "built", outcome.moving_error)
        else:
            entry = Candidate(outcome, "screened")
        holds_the_lead = self.best is not None and self.best.method == name
        if outcome is self.best or not holds_the_lead:
            self.candidates[name] = entry

    def _rank(self, trial: Trial) -> tuple[bool, float]:
        """Among models that meet a tolerance, one that holds in motion comes first."""
        return bool(self.goal.tol) and not trial.holds_in_motion, trial.score

    def attempt(self, name: str, work: Callable[[], Outcome]) -> Outcome | None:
        """Do some of a method's work. Whatever goes wrong in it must not end the other methods."""
        try:
            return work()
        except Exception as error:
            self.failures[name] = error
            if self.best is None or self.best.method != name:
                self.candidates[name] = Candidate(np.nan, f"failed: {error}")
            return None


@dataclass(frozen=True)
class Choice:
    """The winner of a contest, with the figures that will be stated for it."""

    trial: Trial
    gap: GapSearch
    candidates: dict[str, Candidate]
    balancer: LPVBalancer | None = None
    band_gap: GapSearch | None = None
    weighted_gap: GapSearch | None = None


class Chooser:
    """The methods for one model. Each keeps its costly work, whatever orders are asked for."""

    def __init__(self, model: PreparedModel, method: str | None = None) -> None:
        method = method or model.options.method
        self.model = model
        self.meter = Meter(model)
        self._is_auto = method == "auto"
        automatic = [name for name, each in METHODS.items() if each.is_automatic]
        names = automatic if self._is_auto else [method]
        rival = None if self._is_auto else METHODS[method].improves_on
        self._rival = Chooser(model, rival) if rival else None
        self._methods = {
            band: {name: METHODS[name](model, band) for name in names}
            for band in (None, model.options.band)
        }
        self._contests: dict[tuple[Goal, Band | None], Contest] = {}

    def choose(self, goal: Goal) -> Choice | None:
        """The best model of at most this order, or None if none meets the tolerance."""
        if goal.order >= self.model.data.nstates:
            return self._whole()
        choice = self._winner(goal, None)
        rival = self._rival._winner(goal, None) if self._rival else None
        if rival and (choice is None or rival.gap.worst < choice.gap.worst):
            choice = replace(rival, trial=replace(rival.trial, method=self.model.options.method))
        if choice is None and goal.tol is None:
            raise self._failure(self.contest(goal))
        return choice

    def favouring_band(self, plain: Choice, goal: Goal) -> Choice:
        """The better, within the band, of this model and of the best one made for the band."""
        choices = [plain]
        if goal.order < self.model.data.nstates:
            banded = self._winner(goal, self.model.options.band)
            if banded and not _adds_unstable_poles(banded.gap):
                choices.append(banded)
        searches = [
            self.meter.search(
                each.trial.projection, each.gap.contour.shift, self.model.options.band
            )
            for each in choices
        ]
        best = int(np.argmin([self.meter.finished(search).worst for search in searches]))
        return replace(choices[best], band_gap=searches[best])

    @cached_property
    def unweighted(self) -> "Chooser":
        """The chooser that the same call would have had without weights."""
        return Chooser(self.model.unweighted())

    def without_weights(self, choice: Choice, order: int) -> Choice:
        """The better between the weights of this model and of `unweighted`'s, as one of its own."""
        plain = self.unweighted
        with suppress(LPVError, np.linalg.LinAlgError):  # then there is no model to lose against
            rival = plain.choose(Goal(order))
            assert rival is not None
            gap = self.meter.stated_gap(self.meter.adopted(rival.trial, plain.model), None)
            if gap.worst < choice.gap.worst:
                return replace(rival, weighted_gap=gap, candidates=choice.candidates)
        trial = plain.meter.adopted(choice.trial, self.model)
        gap = plain.meter.stated_gap(trial, None)
        return replace(choice, trial=trial, gap=gap, weighted_gap=choice.gap)

    def is_hopeful(self, goal: Goal) -> bool:
        """Whether a method's quick estimate meets the tolerance, or none has one."""
        contest = Contest(goal, 0.0)
        return min(self._screen(contest, None).values(), default=0.0) < contest.ceiling

    def contest(self, goal: Goal, band: Band | None = None) -> Contest:
        """Screen the methods, then build and measure the models that could win."""
        if (goal, band) not in self._contests:
            negligible = min(self.model.effort.negligible_gap, (goal.tol or 1.0) / 10)
            contest = Contest(goal, negligible)
            methods = self._methods[band]
            estimates = self._screen(contest, band)
            for name in sorted(methods, key=lambda name: estimates.get(name, np.inf)):
                if name in contest.failures or estimates.get(name, 0.0) >= contest.ceiling:
                    continue
                best = contest.best.score if contest.best else None
                if not self._is_auto or methods[name].is_worth_trying(goal, best):
                    contest.attempt(name, partial(self._try, contest, name, methods[name]))
            self._contests[goal, band] = contest
        return self._contests[goal, band]

    def _screen(self, contest: Contest, band: Band | None) -> dict[str, float]:
        estimates: dict[str, float] = {}
        for name, method in self._methods[band].items():
            ceiling = min(contest.ceiling, _HOPELESS * min(estimates.values(), default=np.inf))
            estimate = contest.attempt(name, partial(method.screen, contest.goal.order, ceiling))
            if estimate is not None:
                contest.enter(name, estimate)
                estimates[name] = estimate
        return estimates

    def _try(self, contest: Contest, name: str, method: Method) -> None:
        def measure(proposal: Proposal) -> Trial | float:
            if proposal.estimate >= contest.ceiling:
                return proposal.estimate
            return self.meter.trial(
                name, proposal, method.band, contest.ceiling, contest.negligible
            )

        for proposal in self._proposals(method, contest.goal.order):
            outcome = contest.attempt(name, partial(measure, proposal))
            if outcome is not None:
                contest.enter(name, outcome)
            enough = _NEAR_ESTIMATE * proposal.estimate + contest.negligible
            if isinstance(outcome, Trial) and outcome.score <= enough:
                return

    def _proposals(self, method: Method, order: int) -> Iterator[Proposal]:
        best = self._rival.contest(Goal(order)).best if self._rival and not method.band else None
        if best and best.proposal:
            return method.improved(best.proposal, order)
        return method.propose(order)

    def _winner(self, goal: Goal, band: Band | None) -> Choice | None:
        contest = self.contest(Goal(goal.order) if band else goal, band)
        if contest.best is None:
            return None
        gap = self.meter.stated_gap(contest.best, goal.tol)
        if gap.worst > (goal.tol or 1.0):
            return None
        winner = self._methods[band][contest.best.method]
        return Choice(contest.best, gap, contest.candidates, winner.balancer)

    def _whole(self) -> Choice:
        """The model itself, for an order that leaves nothing to drop."""
        data = self.model.data
        identity = np.broadcast_to(np.eye(data.nstates), data.A.shape)
        kept = data if self.model.options.rate_term else replace(data, E={})
        projection = Projection(kept, identity, identity)
        frozen = self.model.frozen(self.model.options.shift or 0.0)
        search = GapSearch(frozen, frozen, data.domain)
        search.at_all(self.model.samples)
        trial = Trial("minreal", projection, search, self.meter.moving_error(projection))
        return Choice(trial, search, {})

    def _failure(self, contest: Contest) -> LPVError:
        """Why no model came of a contest."""
        if self._is_auto:
            reasons = "; ".join(f"{name}: {error}" for name, error in contest.failures.items())
            return LPVError(
                f"No method could reduce the model to {contest.goal.order} states ({reasons}). "
                "Try another order, scale='auto', or a shift=."
            )
        name = self.model.options.method
        error = contest.failures[name]
        if isinstance(error, LPVError):
            return error
        broke = LPVError(
            f"The {name} method broke down on this model ({error}). Try method='auto', "
            "scale='auto', or a shift=."
        )
        broke.__cause__ = error
        return broke


def _adds_unstable_poles(search: GapSearch) -> bool:
    """A band does not see the winding condition, so nothing else would rule such a model out."""
    return any(
        (gap.second.poles.real > search.contour.resolution).sum()
        > (gap.first.poles.real > -search.contour.resolution).sum()
        for gap in search.gaps.values()
    )
