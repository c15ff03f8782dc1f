"""Steps 2 and 4 of `reduce`: have the methods propose models of one order, and choose the best."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvtoolkit.errors import LPVError
from lpvtoolkit.frozen._gap_search import GapSearch
from lpvtoolkit.grids._axes import grid_points
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction._comparison import Candidate, Comparison, price_of_work
from lpvtoolkit.reduction._measure import Evaluator, MeasuredModel
from lpvtoolkit.reduction._options import Goal
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._projection import Projection
from lpvtoolkit.reduction._spare_states import with_spare_states
from lpvtoolkit.reduction._spikes import apart_from_spike
from lpvtoolkit.reduction.methods import METHODS
from lpvtoolkit.reduction.methods._method import Method, Proposal

_WORTH_FEWER = 0.01  # of the ν-gap: the least gain for which an order below the one asked is taken
_RAISED = 5  # times the usual shift, which then is at most a quarter of the least decay rate
_MUCH_BETTER = 1.4  # a gain in the ν-gap that is worth more work; a larger shift alone gives 1.2


@dataclass(frozen=True)
class Choice:
    """The chosen model, with the figures that will be stated for it."""

    measured: MeasuredModel
    gap: GapSearch
    candidates: dict[str, Candidate]
    balancer: LPVBalancer | None = None
    better_order: int | None = None  # a lower one, whose model this is or extends
    band_gap: GapSearch | None = None
    weighted_gap: GapSearch | None = None
    notes: tuple[str, ...] = ()

    def noting(self, note: str) -> "Choice":
        """With a further word on what made it."""
        return replace(self, notes=(*self.notes, note))


class Selector:
    """The methods for one model. Each keeps its costly work, whatever orders are asked for."""

    def __init__(self, model: PreparedModel, method: str | None = None) -> None:
        method = method or model.options.method
        self.model = model
        self.evaluator = Evaluator(model)
        self._method = method
        self._is_auto = method == "auto"
        suited = [name for name, each in METHODS.items() if each.suits(model)]
        names = suited if self._is_auto else [method]
        improves = not self._is_auto and METHODS[method].improves_on
        self._baseline = Selector(model, "auto") if improves else None
        self._methods = {
            band: {name: METHODS[name](model, band) for name in names}
            for band in (None, model.options.band)
        }
        self._comparisons: dict[tuple[Goal, Band | None], Comparison] = {}
        self._but_for_spikes: dict[int, float] = {}
        self._raised: dict[Goal, Choice | None] = {}

    def choose(self, goal: Goal) -> Choice | None:
        """The best model of at most this order, or None if none meets the tolerance."""
        if goal.order >= self.model.data.nstates:
            return self._whole()
        choice = self._best(goal, None)
        baseline = self._baseline._best(goal, None) if self._baseline else None
        if baseline and (choice is None or baseline.gap.worst <= choice.gap.worst):
            tried = baseline.candidates | self.compare(goal).candidates
            choice = replace(baseline, candidates=tried).noting(
                f"{self.model.options.method!r} did not improve on this model."
            )
        unasked = self._without_shift(goal)
        if unasked and (choice is None or unasked.gap.worst < choice.gap.worst):
            choice = unasked
        # A method that improves on "auto" takes its shift too, or it could come out worse.
        judge, judged = (self._baseline, baseline) if self._baseline else (self, choice)
        if goal.tol is None and judge._is_worth_raising(goal, judged):
            choice = self.at_raised_shift(goal, choice)
        if choice is None and goal.tol is None:
            raise self._failure(self.compare(goal))
        return choice

    def meets(self, goal: Goal) -> bool:
        """Whether `choose` gives a model for this tolerance. It spares the search for a shift."""
        if goal.order >= self.model.data.nstates:
            return True
        if self._baseline and self._baseline._meets(goal):
            return True
        return self._meets(goal) or self._without_shift(goal) is not None

    def _meets(self, goal: Goal) -> bool:
        best = self.compare(goal).best
        if best:
            best.search.certify(self.model.effort.peaks_proved)
        return best is not None and best.search.worst <= (goal.tol or 1.0)

    def orders_below(self, order: int, may_reach: Callable[[float], bool]) -> Iterator[int]:
        """The lower orders, downwards, while their lower bound is accepted and the effort lasts."""
        model = self.model
        most = self.evaluator.work + 1
        for lower in reversed(range(order)):
            bound = model.full.lower_bound(lower, model.samples)
            if not may_reach(bound) or self.evaluator.work > most:
                return
            yield lower

    def _with_fewer_states(self, comparison: Comparison, best: MeasuredModel) -> Comparison:
        """That of a lower order if its model is better, as where this order splits a pair."""
        negligible = comparison.negligible

        def to_beat() -> float:
            return best.search.worst - _WORTH_FEWER * (best.search.worst + negligible)

        def promising() -> float:
            """What a lower order's estimate must beat: this one's, or the gap by enough."""
            gain = self.model.effort.gain_from_fewer
            estimate = best.proposal and best.proposal.estimate
            return min(to_beat(), max(estimate or np.inf, best.search.worst - gain))

        nstates = best.projection.model.nstates
        for order in self.orders_below(nstates, lambda bound: bound < promising()):
            if order < self.model.least_order[0]:
                break
            if promising() < to_beat() and not self.may_meet(Goal(order, to_beat=promising())):
                continue
            lower = self.compare(Goal(order, to_beat=to_beat()))
            if lower.best and lower.best.error < best.error:
                comparison, best = lower, lower.best
        return comparison

    @cached_property
    def _choosing_shift(self) -> "Selector | None":
        """That of the same call without `shift`, if it could state the shift that was given."""
        options = self.model.options
        shifts = self.model.poles.shifts
        if not shifts.most or options.shift not in (shifts.most, *shifts.smaller):
            return None
        return Selector(PreparedModel(self.model.original, replace(options, shift=None)))

    @cached_property
    def _raising_shift(self) -> "Selector":
        """That of the same call with a larger shift."""
        shift = float(f"{_RAISED * self.model.full.contour.shift:.2g}")
        options = replace(self.model.options, shift=shift)
        return Selector(PreparedModel(self.model.original, options), self._method)

    def _is_worth_raising(self, goal: Goal, choice: Choice | None) -> bool:
        """Whether a spike has ruled out a much better model, which a larger shift gives back."""
        negligible = self.model.effort.negligible_gap
        needed = (choice.gap.worst - negligible) / _MUCH_BETTER if choice else 1.0
        if not any(order <= goal.order for order in self.spoilt_by_spikes(needed)):
            return False
        raised = self.at_raised_shift(goal, None)
        return raised is not None and raised.gap.worst <= needed

    def spoilt_by_spikes(self, gap: float) -> list[int]:
        """The orders tried that reach this ν-gap but for spikes, if the shift may be raised."""
        shifts = self.model.poles.shifts
        if self.model.options.shift is not None or shifts.built == shifts.most:  # no pole crosses
            return []
        found = (self._baseline or self)._but_for_spikes
        return sorted(order for order, reached in found.items() if reached <= gap)

    def at_raised_shift(self, goal: Goal, choice: Choice | None) -> Choice | None:
        """The model for the larger shift, unless it is no better than this one."""
        with suppress(LPVError, np.linalg.LinAlgError):
            if goal not in self._raised:
                self._raised[goal] = self._raising_shift.choose(goal)
            raised = self._raised[goal]
            if raised and (choice is None or raised.gap.worst < choice.gap.worst):
                return raised.noting(
                    f"The shift was raised from {self.model.full.contour.shift:g}, where a zero "
                    "that crosses the shifted axis set the gap."
                )
        return choice

    def _without_shift(self, goal: Goal) -> Choice | None:
        """Its model at the given shift. It builds at other shifts, which may serve better."""
        with suppress(LPVError, np.linalg.LinAlgError):
            other = self._choosing_shift
            if other and (choice := other.choose(goal)):
                measured = self.evaluator.converted(choice.measured, other.model)
                gap = self.evaluator.stated_gap(measured, goal.tol)
                if gap.worst <= (goal.tol or 1.0):
                    return replace(choice, measured=measured, gap=gap)
        return None

    def favouring_band(self, plain: Choice, goal: Goal) -> Choice:
        """The better, within the band, of this model and of the best one made for the band."""
        choices = [plain]
        if goal.order < self.model.data.nstates:
            banded = self._best(goal, self.model.options.band)
            if banded and not _adds_unstable_poles(banded.gap):
                choices.append(banded)
        searches = [
            self.evaluator.search(
                each.measured.projection, each.gap.contour.shift, self.model.options.band
            )
            for each in choices
        ]
        best = int(np.argmin([self.evaluator.finished(search).worst for search in searches]))
        choice = replace(choices[best], band_gap=searches[best])
        if choices[best] is plain and goal.order < self.model.data.nstates:
            return choice.noting("It was made without the band; none made for the band did better.")
        return choice

    @cached_property
    def unweighted(self) -> "Selector":
        """The selector that the same call would have had without weights."""
        return Selector(self.model.unweighted())

    def without_weights(self, choice: Choice, order: int) -> Choice:
        """The better between the weights of this model and of `unweighted`'s, as one of its own."""
        plain = self.unweighted
        with suppress(LPVError, np.linalg.LinAlgError):  # then the weighted model stands
            price = price_of_work(self.model.effort.negligible_gap, self.evaluator.work)
            if self._may_lose_to(plain, order, choice.gap.worst - price):
                baseline = plain.choose(Goal(order))
                assert baseline is not None
                weighted = self.evaluator.converted(baseline.measured, plain.model)
                gap = self.evaluator.stated_gap(weighted, None)
                if gap.worst < choice.gap.worst:
                    return replace(baseline, weighted_gap=gap, candidates=choice.candidates).noting(
                        "It was made without the weights; none made with them did better."
                    )
        measured = plain.evaluator.converted(choice.measured, self.model)
        gap = plain.evaluator.stated_gap(measured, None)
        return replace(choice, measured=measured, gap=gap, weighted_gap=choice.gap)

    def _may_lose_to(self, plain: "Selector", order: int, gap: float) -> bool:
        """Whether the states kept without weights beat this gap, between them, at a few points."""
        change = self.model.states_of(plain.model)
        for name, method in plain._methods[None].items():
            bases = None if method.improves_on else method.kept_states(order)
            if bases is None:
                return True
            judge = METHODS[name](self.model, None)
            for frames in bases:
                kept = [frame.within(change) for frame in frames]
                if judge.frozen_error(plain.model.samples, kept, gap) < gap:
                    return True
        return False

    def may_meet(self, goal: Goal) -> bool:
        """Whether a method's quick estimate meets the goal, or none has one."""
        comparison = Comparison(goal, 0.0)
        return min(self._estimates(comparison, None).values(), default=0.0) < comparison.cutoff

    def compare(self, goal: Goal, band: Band | None = None) -> Comparison:
        """Reduce by each method that suits the model and could be the best, the likeliest first."""
        if (goal, band) in self._comparisons:
            return self._comparisons[goal, band]
        negligible = min(self.model.effort.negligible_gap, (goal.tol or 1.0) / 10)
        comparison = Comparison(goal, negligible)
        methods = self._methods[band]
        estimates = self._estimates(comparison, band)
        for name in sorted(methods, key=lambda name: estimates.get(name, np.inf)):
            is_promising = comparison.is_worth_building(estimates.get(name, 0.0))
            if is_promising and name not in comparison.failures:
                with comparison.noting_failure(name):
                    self._reduce_by(name, methods[name], comparison, estimates.get(name, np.inf))
        self._comparisons[goal, band] = comparison
        return comparison

    def _estimates(self, comparison: Comparison, band: Band | None) -> dict[str, float]:
        """The methods' quick estimates from below, where they have one."""
        estimates: dict[str, float] = {}
        for name, method in self._methods[band].items():
            with comparison.noting_failure(name):
                estimate = method.estimate(comparison.goal.order, comparison.cutoff)
                if estimate is not None:
                    estimates[name] = estimate
                    comparison.add_estimate(name, estimate)
        return estimates

    def _reduce_by(self, name: str, method: Method, comparison: Comparison, hope: float) -> None:
        """Measure a method's proposals, until one meets its estimate and nears the method's."""
        negligible = comparison.negligible
        for proposal in self._proposals(method, comparison.goal.order):
            cutoff = comparison.cutoff
            if not comparison.is_worth_building(proposal.estimate):
                comparison.add_estimate(name, proposal.estimate)
                continue
            with comparison.noting_failure(name):
                work_before = self.evaluator.work
                measured = self.evaluator.measure(name, proposal, method.band, cutoff, negligible)
                comparison.add(measured)
                comparison.work += self.evaluator.work - work_before
                order = comparison.goal.order
                gap = apart_from_spike(measured.search, grid_points(self.model.knots))
                self._but_for_spikes[order] = min(gap, self._but_for_spikes.get(order, gap))
                enough = min(proposal.estimate, _MUCH_BETTER * hope) + negligible
                if measured is comparison.best and measured.error <= enough:
                    return

    def _proposals(self, method: Method, order: int) -> Iterator[Proposal]:
        if self._baseline and not method.band:
            best = self._baseline.compare(Goal(order)).best
            if best and best.proposal:
                return method.improved(best.proposal, order)
        return method.propose(order)

    def _best(self, goal: Goal, band: Band | None) -> Choice | None:
        comparison = self.compare(Goal(goal.order) if band else goal, band)
        if comparison.best is None:
            return None
        best, better_order = comparison.best, None
        if not band and goal.tol is None:
            comparison = self._with_fewer_states(comparison, best)
        if comparison.best and comparison.best is not best:
            better_order = comparison.best.projection.model.nstates
            best = with_spare_states(self.evaluator, comparison.best, best)
        gap = self.evaluator.stated_gap(best, goal.tol)
        if gap.worst > (goal.tol or 1.0):
            return None
        method = self._methods[band][best.method]
        if band and method.improves_on:  # its improvement is over all frequencies only
            measured = replace(best, method=method.improves_on)
            note = f"{best.method!r} has no step of its own for a band."
            tried = {method.improves_on: comparison.candidates[best.method]}
            return Choice(measured, gap, tried, notes=(note,))
        return Choice(best, gap, comparison.candidates, method.balancer, better_order)

    def _whole(self) -> Choice:
        """The model itself, for an order that leaves nothing to drop."""
        data = self.model.data
        identity = np.broadcast_to(np.eye(data.nstates), data.A.shape)
        kept = data if self.model.options.rate_term else replace(data, E={})
        projection = Projection(kept, identity, identity)
        frozen = self.model.frozen(self.model.options.shift or 0.0)
        search = GapSearch(frozen, frozen, data.domain)
        search.at_all(self.model.samples)
        moving_error = self.evaluator.moving_error(projection)
        return Choice(MeasuredModel("minreal", projection, search, moving_error), search, {})

    def _failure(self, comparison: Comparison) -> LPVError:
        """Why no model came of a comparison."""
        if self._is_auto:
            reasons = "; ".join(f"{name}: {error}" for name, error in comparison.failures.items())
            return LPVError(
                f"No method could reduce the model to {comparison.goal.order} states ({reasons}). "
                "Try another order, scale= or shift=."
            )
        name = self.model.options.method
        error = comparison.failures[name]
        if isinstance(error, LPVError):
            return error
        broke = LPVError(
            f"The {name} method broke down on this model ({error}). Try method='auto', "
            "or another scale= or shift=."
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
