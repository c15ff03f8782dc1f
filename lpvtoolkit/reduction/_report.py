"""Step 5 of `reduce`: put the chosen model in the user's units, and say what is known of it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from lpvtoolkit.errors import warn
from lpvtoolkit.frozen._compared import ComparedModels
from lpvtoolkit.frozen._gap_search import GapSearch
from lpvtoolkit.lti._shift import FrozenPoles
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import read_only
from lpvtoolkit.operations._losses import lost_forcing
from lpvtoolkit.operations._networks import constant_gain
from lpvtoolkit.reduction._choose import Choice, Selector
from lpvtoolkit.reduction._measure import LARGEST_MOVING_ERROR, Evaluator, MeasuredModel
from lpvtoolkit.reduction._options import Goal, working_on
from lpvtoolkit.reduction._order import order_for_motion
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._projection import Projection
from lpvtoolkit.reduction._result import Reduction
from lpvtoolkit.reduction._spare_states import with_hidden_states
from lpvtoolkit.system._gap import NuGap, summarise
from lpvtoolkit.system._preconditions import with_rates_of
from lpvtoolkit.system._system import wrap

_FAR_FROM_BOUND = 1.6  # "hankel" reaches 1.1 to 1.3 times the bound, and truncation about 2
_FAR_FEWER = 0.8  # of the order; a moving basis seldom needs more than a state or two extra


def report(
    selector: Selector,
    choice: Choice,
    order: int,
    redo: Callable[[int], Reduction],
    weights: tuple[ModelData, ModelData] | None = None,
) -> Reduction:
    """The result, after a warning for each of its faults. `redo` gives that of another order."""
    model = selector.model
    measured = choice.measured
    projection = measured.projection
    small = model.in_own_units(projection.model)

    scaled = choice.gap
    maps = Projection(small, projection.left @ model.left, model.right @ projection.right)
    if choice.better_order is not None and small.nstates < order:
        maps = with_hidden_states(maps, order, model.poles.values)
    nstates = maps.model.nstates
    least = _lower_bound(model, scaled, nstates, in_own_units=False)
    pair = model.original, small
    stated = summarise(scaled, ComparedModels(pair, _scales_as_weights(model)))
    weighted = None
    if choice.weighted_gap:
        weighted = summarise(choice.weighted_gap, ComparedModels(pair, weights))

    faults = [
        _hidden_unstable_mode(model, choice),
        _large_moving_error(selector, choice),
        lost_forcing(model.data, projection.model),
    ]
    for fault in filter(None, faults):
        warn(fault)
    notes = [*model.caveats, *faults, *choice.notes]
    removed = model.original.nstates - model.data.nstates
    if removed:
        notes.append(
            "States that are uncontrollable or unobservable over the whole grid and in motion "
            f"were removed first: {removed}."
        )
    if choice.balancer:
        notes += choice.balancer.notes
        if measured.method == "balanced" and choice.balancer.clusters:
            notes.append("The model was put into modal form, and balanced there.")
    if choice.better_order is not None:
        notes.append(_spare_states_note(choice.better_order, small.nstates, order))
    elif small.nstates < min(order, model.data.nstates):
        notes.append(f"Only {small.nstates} states matter above rounding, so no more were kept.")

    if _hankel_may_help(model, choice, least):
        notes.append(
            f"The gap is {scaled.worst / least:.2g} times its lower bound. method='hankel' usually "
            "comes nearer, and changes D."
        )

    return Reduction(
        model=wrap(with_rates_of(model.original.domain, maps.model)),
        method=measured.method,
        moving_error=measured.moving_error,
        band_gap=summarise(choice.band_gap) if choice.band_gap else None,
        weighted_gap=weighted,
        scaled_gap=stated if model.scales else None,
        scaled_lower_bound=least if model.scales else None,
        input_scales=read_only(model.scales[0]) if model.scales else None,
        output_scales=read_only(model.scales[1]) if model.scales else None,
        removed=removed,
        candidates=dict(choice.candidates),
        notes=tuple(filter(None, notes)),
        _maps=maps,
        _original=model.original,
        _redo=redo,
        _in_own_units=partial(_in_own_units, selector.evaluator, choice, nstates, stated, least),
        _without_rate_term=partial(_without_rate_term, selector.evaluator, measured),
        balancer=choice.balancer,
    )


def _spare_states_note(better: int, active: int, order: int) -> str:
    note = f"A model of order {better} had a smaller ν-gap than any found of order {order}."
    if better < active:
        note += " Further states were added to it, with as much weight as that gap allows."
    if active < order:
        note += " The spare states are uncontrollable and unobservable, and minreal() removes them."
    return note


def _scales_as_weights(model: PreparedModel) -> tuple[ModelData, ModelData] | None:
    if model.scales is None:
        return None
    inputs, outputs = model.scales
    return constant_gain(np.diag(1 / outputs)), constant_gain(np.diag(inputs))


def _lower_bound(model: PreparedModel, search: GapSearch, order: int, in_own_units: bool) -> float:
    frozen = model.frozen(search.contour.shift, in_own_units)
    return frozen.lower_bound(order, np.vstack([model.samples, search.worst_points(1)]))


def _in_own_units(
    evaluator: Evaluator, choice: Choice, order: int, gap: NuGap, least: float
) -> tuple[NuGap, float]:
    """The ν-gap and its lower bound, given those of the scaled signals."""
    model = evaluator.model
    if not model.scales:
        return gap, least
    projection = choice.measured.projection
    compared = ComparedModels((model.original, model.in_own_units(projection.model)))
    if choice.measured.method == "minreal":
        return replace(gap, _compared=compared, _witness=None), least
    with working_on(model.original, model.options):
        own = evaluator.finished(evaluator.search(projection, gap.shift, in_own_units=True))
        own.unresolved = choice.gap.unresolved
        least = _lower_bound(model, own, order, in_own_units=True)
        return summarise(own, compared), least


def _without_rate_term(evaluator: Evaluator, measured: MeasuredModel) -> float | None:
    if not measured.projection.model.E:
        return measured.moving_error
    with working_on(evaluator.model.original, evaluator.model.options):
        return evaluator.moving_error(measured.projection, rate_term=False)


def _hankel_may_help(model: PreparedModel, choice: Choice, least: float) -> bool:
    is_for_all_frequencies = not (choice.band_gap or choice.weighted_gap)
    is_far = 0 < _FAR_FROM_BOUND * least < choice.gap.worst
    return is_for_all_frequencies and is_far and model.options.method != "hankel"


def noting_frozen_order(selector: Selector, choice: Choice, tol: float | None) -> Choice:
    """With why so many states were needed, if each frozen model alone does with far fewer."""
    model = selector.model
    gap = tol or choice.gap.worst
    is_plain = model.options.method == "auto" and not (model.weights or model.options.band)
    if not (is_plain and model.effort.negligible_gap < gap < 1):
        return choice
    order = choice.measured.projection.model.nstates
    fewer = range(math.floor(_FAR_FEWER * order) - 1, 0, -1)
    enough = list(takewhile(lambda k: selector.may_meet(Goal(k, gap)), fewer))
    if not enough:
        return choice
    return choice.noting(
        f"At the points tried, each frozen model alone reaches {gap:.2g} with {enough[-1]} states. "
        "But the states that matter differ from point to point, as where a weak mode turns "
        "unstable, and no basis that follows them did as well between the points and in motion. "
        "A narrower range (regrid) or a shift= may need fewer."
    )


def _hidden_unstable_mode(model: PreparedModel, choice: Choice) -> str | None:
    """The ν-gap compares transfer functions, so it cannot tell that such a mode is gone."""
    original = model.original
    small = choice.measured.projection.model
    resolution = model.built.contour.resolution
    level = model.built.contour.shift + resolution
    for point, whole in zip(model.samples, model.original_poles, strict=True):
        kept = FrozenPoles(small.frozen(point[None]).A[0], original.period)
        count = whole.count_right_of(level)
        if count > kept.count_right_of(resolution):
            visible = model.built[point].visible.poles
            if count > (visible.real > 0).sum():
                return (
                    "An unstable mode that no input reaches or no output sees was removed; there "
                    f"is one at {original.domain.describe(point)}. No controller can stabilise the "
                    "full plant, whatever it does for the reduced one. Add the actuator or sensor "
                    "that the mode needs, unless it is an artefact of the model."
                )
    return None


def _large_moving_error(selector: Selector, choice: Choice) -> str | None:
    measured = choice.measured
    model = selector.model
    if measured.moving_error is None or not measured.has_large_moving_error:
        return None
    if np.isfinite(measured.moving_error):
        fault = (
            f"While the parameters move at their rate bounds, the relative output error is "
            f"{measured.moving_error:.2g}, above {LARGEST_MOVING_ERROR}."
        )
    else:
        fault = "The error in motion could not be found, since a simulation overflowed."
    remedies = []
    if not model.options.rate_term:
        remedies.append("rate_term=True")
    if model.options.band:
        remedies.append("a wider band")
    elif choice.weighted_gap:
        remedies.append("more states, if frequencies that the weights suppress matter too")
    elif order := order_for_motion(selector, measured.projection.model.nstates):
        remedies.append(f"order={order}, whose error in motion is small")
    else:
        remedies.append(f"more states (all {model.data.nstates} are exact)")
    if model.options.method != "auto":
        remedies.append("method='auto'")
    remedies.append("smaller rate bounds (with_rate) if they are true")
    return f"{fault} Try {', or '.join(remedies)}."
