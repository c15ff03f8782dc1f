"""The steps that every synthesis takes: optimise, back off, build, and prove the rebuilt loop."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvtoolkit.errors import InfeasibleError, SolverError, warn
from lpvtoolkit.grids._axes import Axes, sampling_axes
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._runtime import counting_steps, quietly, threads_for
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.synthesis._inequalities import Brakes, Form
from lpvtoolkit.synthesis._optimum import ScaledProblem, first_scaling, optimise, rough_optimum
from lpvtoolkit.synthesis._options import Options
from lpvtoolkit.synthesis._plant import fastest_pole
from lpvtoolkit.synthesis._structure import Structure
from lpvtoolkit.synthesis._trial import Trial

_SAMPLES = 24  # the final LMIs hold on at least so many points, about as many as one solve takes
_TOLERANCES = (1e-4, 3e-4, 1e-3)  # of the later attempts; a hundred points interpolate to the first
_SAME_OPTIMUM = 1.002  # two optima this close differ only by the solver's tolerance
_WARN_ABOVE = 1.001  # a smaller excess over the promised γ hardly shows in its four digits
_UNBOUNDED = 10  # an optimum that rises so much on a second finer grid will go on rising
_AT_EDGE = 30  # times the optimum for half the rates; away from the edge it is a few at most
_TOO_FAST = 100  # times the plant's fastest pole; such a controller is hard to sample
_FIRST_SPEED = 0.5  # of max_pole; the poles of the two gains add up in the controller
_BEYOND = 1.2  # each step aims this far past the limit, so that few are needed
_MOST_EXCESS = 5.0  # that one step corrects; the poles follow the brakes only roughly
_USUAL_MARGIN = 0.02  # of the coupling, as the default back-off leaves it
_WIDEST_MARGIN = 1.5  # past this the margin no longer matters
_MOST_STEPS = 5  # by then the brakes are not what sets the fastest pole
_WEIGHTS = (0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 1024, 4096)  # each about halves the gains
_WORTH_WEIGHING = 0.98  # a further weight must lower γ by more than the solver's noise


class _UnboundedError(InfeasibleError):
    """The constant basis would not help."""


@dataclass(frozen=True)
class Task:
    """A synthesis problem. `data` is the `network` at its own points, with the user's names."""

    network: Network
    data: ModelData
    structure: Structure
    forms: Sequence[Form]
    options: Options


@dataclass(frozen=True)
class _Result:
    trial: Trial
    optimum: float


@dataclass
class _Edge:
    """Whether the rate bounds are nearly the largest for which the LMIs have a solution.

    Towards those, γ and the controller's gains grow without bound. The loop then bears no error of
    interpolation, and further solves only raise the gains.
    """

    task: Task
    problem: ScaledProblem

    @cached_property
    def slower(self) -> float:
        """The optimum for half the rate bounds, roughly; inf if there is none to compare with."""
        domain = self.task.data.domain
        if domain.rate_corners.any():
            start = _start(self.task, self.problem.form, self.problem.brakes)
            with suppress(InfeasibleError):
                return rough_optimum(replace(start, rate_share=0.5), domain.axes).unit
        return np.inf

    def is_near(self) -> bool:
        return self.problem.unit > _AT_EDGE * self.slower

    def advice(self) -> str:
        return (
            "The synthesis is barely feasible for these rate bounds "
            f"({self.task.data.domain.summary()}): the least γ is {self.problem.unit:.3g}, against "
            f"about {self.slower:.3g} for half the rates. Its controller is too delicate to be "
            "proved between the grid points. Halve the rate bounds (with_rate)."
        )


def synthesise(task: Task) -> Design:
    """The design, after a warning for each of its faults."""
    with counting_steps("Synthesis"), threads_for(task.data.nstates), quietly():
        task.structure.check(task.network.on_axes(sampling_axes(task.data.domain.axes, _SAMPLES)))
        try:
            result = _within_pole_limit(task)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise SolverError(
                "Rounding broke the synthesis down. Scale the signals to similar sizes, use less "
                "extreme weights, or raise backoff."
            ) from error
        for fault in _faults(task, result):
            warn(fault)
        return result.trial.design(result.optimum, task.options)


def _faults(task: Task, result: _Result) -> list[str]:
    trial = result.trial
    options = task.options
    faults = []
    if trial.delivery.caveat:
        faults.append(trial.delivery.caveat)
    elif not trial.is_proved:
        faults.append(
            f"γ = {trial.gamma:.4g} is only the most that was seen: the effort ran out before it "
            "was proved between the grid points. A larger backoff makes the proof easier."
        )
    elif options.refine and not trial.holds_in_motion:
        faults.append(
            "γ is proved in motion only at the plant's grid points, in spite of refine=True. Try a "
            "larger backoff, or a richer basis."
        )
    if not options.refine and _misses_backoff(task, result):
        faults.append(
            f"γ = {trial.gamma:.4g} is more than {options.backoff:g} times the optimum on the "
            f"plant's grid, {result.optimum:.4g}: it is what could be verified between the grid "
            "points too. A finer grid of the plant, or a larger backoff, brings the two together."
        )
    fastest = fastest_pole(trial.delivery.dynamics)
    own = fastest_pole(task.data)
    if options.max_pole is None and fastest > _TOO_FAST * own > 0:
        faults.append(
            f"The design has poles up to {fastest:.2g} rad/s, over {_TOO_FAST} times as fast as "
            f"the plant's and the weights' ({own:.2g}). Pass max_pole= to limit them, at some "
            "cost in γ."
        )
    return faults


def _misses_backoff(task: Task, result: _Result) -> bool:
    return result.trial.gamma > _WARN_ABOVE * task.options.backoff * result.optimum


def _within_pole_limit(task: Task) -> _Result:
    """The LMIs limit the poles only roughly, so they brake harder until the poles comply."""
    limit = task.options.max_pole
    if limit is None:
        return _in_best_basis(task, Brakes())
    brakes = Brakes(_FIRST_SPEED * limit)
    slowest = np.inf
    with suppress(SolverError):
        for _ in range(_MOST_STEPS):
            result = _in_best_basis(task, _with_best_weights(task, brakes))
            fastest = fastest_pole(result.trial.delivery.dynamics)
            if fastest <= limit:
                return result
            slowest = min(slowest, fastest)
            excess = _BEYOND * min(fastest / limit, _MOST_EXCESS)
            margin = min((brakes.margin + _USUAL_MARGIN) * excess - _USUAL_MARGIN, _WIDEST_MARGIN)
            brakes = Brakes(brakes.speed / np.sqrt(excess), margin)
    if np.isinf(slowest):  # this raises if the limit is not to blame
        slowest = fastest_pole(_in_best_basis(task, Brakes()).trial.delivery.dynamics)
    raise InfeasibleError(
        f"No design was found with poles within max_pole = {limit:g}; the slowest had "
        f"{slowest:.3g} rad/s. A controller follows the poles of the plant and the weights, which "
        f"reach {fastest_pole(task.data):.3g} rad/s. Raise max_pole, or slow or remove those."
    )


def _with_best_weights(task: Task, brakes: Brakes) -> Brakes:
    """On each side, the further weight that gives that side alone its least γ at this speed."""

    def best(side: Form, braked: Callable[[float], Brakes]) -> float:
        least = np.inf
        chosen = 0.0
        for weight in _WEIGHTS:
            optimum = np.inf
            with suppress(InfeasibleError):
                optimum = rough_optimum(
                    _start(task, side, braked(weight)), task.data.domain.axes
                ).unit
            if optimum > _WORTH_WEIGHING * least:
                break
            least = optimum
            chosen = weight
        return chosen if np.isfinite(least) else 0.0

    alone = Brakes(brakes.speed)
    if "estimation" not in task.forms:
        brakes = replace(brakes, effort=best("control", lambda w: replace(alone, effort=w)))
    if "control" not in task.forms:
        brakes = replace(brakes, noise=best("estimation", lambda w: replace(alone, noise=w)))
    return brakes


def _in_best_basis(task: Task, brakes: Brakes) -> _Result:
    """Every basis holds the constant one, whose simpler controller may pass where its own fails."""
    constant = replace(task, options=replace(task.options, basis=0))
    has_choice = task.data.domain.size > 1 and not _is_constant(task.options.basis)
    try:
        result = _solved(task, _best_form(task, brakes))
    except SolverError as error:
        if has_choice and not isinstance(error, _UnboundedError):
            with suppress(SolverError):
                return _solved(constant, _best_form(constant, brakes), _TOLERANCES[:1])
        raise
    if has_choice and (_misses_backoff(task, result) or not result.trial.is_proved):
        with suppress(SolverError):
            problem = _best_form(constant, brakes)
            if problem.unit < result.trial.gamma:
                other = _solved(constant, problem, tolerances=()).trial
                if other.is_proved and _rank(other, task) < _rank(result.trial, task):
                    return replace(result, trial=other)
    return result


def _is_constant(basis: BasisSpec) -> bool:
    return isinstance(basis, int) and basis == 0


def _solved(
    task: Task, problem: ScaledProblem, tolerances: Sequence[float] = _TOLERANCES
) -> _Result:
    edge = _Edge(task, problem)
    best = _best_trial(task, problem, tolerances, edge)
    if best is not None:
        best.finish()
    if best is None or np.isinf(best.gamma):
        if edge.is_near():
            raise SolverError(edge.advice())
        where = "" if best is None else f" at {task.data.domain.describe(best.worst_point)}"
        raise SolverError(
            "The LMIs were solved, but no controller built from them passed the check of its "
            f"closed loop{where}. Check that the plant is stabilisable and detectable there, "
            "raise backoff, or use less extreme weights."
        )
    return _Result(best, problem.unit)


def _best_form(task: Task, brakes: Brakes) -> ScaledProblem:
    """The problem with the least optimum on the plant's own grid."""
    optima = []
    failure = None
    for form in task.forms:
        try:
            optima.append(optimise(_start(task, form, brakes), task.data.domain.axes))
        except InfeasibleError as error:
            failure = error
    if not optima:
        raise _infeasible(task.data.domain, failure)
    return min(optima, key=lambda each: each.unit)


def _start(task: Task, form: Form, brakes: Brakes) -> ScaledProblem:
    sizes = task.structure.nmeas, task.structure.ncon
    return first_scaling(task.network, task.data, *sizes, form, task.options, brakes)


def _rank(trial: Trial, task: Task) -> tuple[bool, float]:
    """With `refine`, a proof in motion comes before a smaller γ."""
    lacks_proof = task.options.refine and not trial.holds_in_motion
    return lacks_proof or np.isinf(trial.gamma), trial.gamma


def _best_trial(
    task: Task, problem: ScaledProblem, tolerances: Sequence[float], edge: _Edge
) -> Trial | None:
    """The first controller that meets its target, else the best; None if none could be built."""
    domain = task.data.domain
    backoff = task.options.backoff
    refine = task.options.refine
    sampled: Axes = sampling_axes(domain.axes, _SAMPLES)
    optimum = problem.unit
    target = backoff * optimum
    # Ask for a proof in motion between the plant's points too, and else for one at rest there.
    choices = [False] if refine or domain.size == 1 else [False, True]
    best = None
    for attempt, tolerance in enumerate([*tolerances, None]):
        for at_rest_between in choices:
            asked = replace(problem, at_rest_between=at_rest_between)
            try:
                trial = Trial(asked, task.structure, sampled, target, refine, edge.is_near)
            except (InfeasibleError, np.linalg.LinAlgError):
                continue
            if trial.is_proved and _rank(trial, task) <= (False, target):
                return trial
            if trial.is_delicate and not trial.is_proved:
                raise _UnboundedError(edge.advice())
            if best is None or _rank(trial, task) < _rank(best, task):
                best = trial
        if tolerance is None:
            break

        # Between its grid points the plant is harder to control, or the controller is too delicate.
        if best is not None:
            sampled = best.stricter_axes()
        task.structure.check(task.network.on_axes(sampled))
        start = _start(task, problem.form, problem.brakes)
        before = problem.unit
        try:
            problem = optimise(
                replace(start, at_rest_between=not refine, tolerance=tolerance), sampled
            )
        except InfeasibleError as error:
            if best is not None and np.isfinite(best.gamma):
                break
            raise _infeasible(domain, error) from None
        if attempt and best and np.isinf(best.gamma) and problem.unit > _UNBOUNDED * before:
            raise _UnboundedError(
                f"γ grows without bound near {domain.describe(best.worst_point)}, between the grid "
                "points. The plant is not stabilisable or not detectable there, as when a gain "
                "changes its sign. Design for the range on one side of that place."
            )
        if attempt == 0 and problem.unit >= _SAME_OPTIMUM * optimum:
            target = backoff * problem.unit  # the higher optimum explains the failure
        else:
            target = backoff * max(problem.unit, target)
    return best


def _infeasible(domain: Domain, error: Exception | None) -> InfeasibleError:
    return InfeasibleError(
        f"The synthesis is infeasible over the grid ({domain.summary()}): {error}. Each frozen "
        "plant can be stabilised, but no Lyapunov function in this basis serves them all. Try a "
        "richer basis, rate bounds or smaller ones (with_rate), or a narrower range."
    )
