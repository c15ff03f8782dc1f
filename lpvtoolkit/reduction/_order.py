"""The search for the smallest order that meets a tolerance, or has a small moving error."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lpvtoolkit.errors import LPVError
from lpvtoolkit.reduction._choose import Choice, Selector
from lpvtoolkit.reduction._options import Goal, Options
from lpvtoolkit.reduction._prepare import PreparedModel

_BELOW_MOST_POLES = 10  # a larger shift, beside the median pole, would hide what matters
_SHIFTS_TRIED = 3
_WORTH_A_SHIFT = 0.85  # of the order
_TRIALS_FOR_MOTION = 3  # they serve only a warning, and must not cost more than the reduction


def smallest_order(selector: Selector, tol: float, most: int | None) -> tuple[Goal, Choice]:
    """The smallest order found whose ν-gap, over all frequencies, meets the tolerance."""
    model = selector.model
    highest = min(model.data.nstates, model.original.nstates - 1)
    if most is not None:
        highest = min(highest, most)
    order = _bisect(selector, tol, _first_plausible(selector, tol, highest), highest)
    # The ν-gap need not fall steadily with the order, and not every method has an estimate.
    for lower in selector.orders_below(order, lambda bound: bound <= tol):
        if selector.meets(Goal(lower, tol)):
            order = lower
    # A larger shift makes a weaker claim, so it must save more than a state or two.
    for lower in selector.spoilt_by_spikes(tol):
        is_worthwhile = order > highest or lower <= _WORTH_A_SHIFT * order
        if is_worthwhile and (raised := selector.at_raised_shift(Goal(lower, tol), None)):
            return Goal(lower, tol), raised
    if order <= highest and (choice := selector.choose(Goal(order, tol))):
        return Goal(order, tol), choice
    shortfall = _out_of_reach(selector, tol, highest)
    full = Goal(model.data.nstates, tol)
    whole = selector.choose(full) if most is None or most >= full.order else None
    if whole is None:
        raise shortfall
    return full, whole.noting(f"The model is returned as it is. {shortfall}")


def _bisect(selector: Selector, tol: float, low: int, highest: int) -> int:
    """An order that meets the tolerance where the one below does not, or one past the highest."""
    for high in _ascending(low, highest):
        if selector.meets(Goal(high, tol)):
            break
        low = high + 1
    else:
        return highest + 1
    while low < high:
        middle = (low + high) // 2
        if selector.meets(Goal(middle, tol)):
            high = middle
        else:
            low = middle + 1
    return high


def order_for_motion(selector: Selector, order: int) -> int | None:
    """A higher order, short of the full one, at which the moving error is small."""
    spare = selector.model.data.nstates - 1 - order
    if spare < 1:
        return None
    steps = np.geomspace(min(2, spare), min(max(2 * order, 8), spare), _TRIALS_FOR_MOTION)
    for higher in np.unique(order + steps.round().astype(int)).tolist():
        best = selector.compare(Goal(higher)).best
        if best and not best.has_large_moving_error and best.search.worst < 1:
            return int(higher)
    return None


def _first_plausible(selector: Selector, tol: float, highest: int) -> int:
    """The least order that neither the lower bound nor the methods' estimates rule out."""
    model = selector.model
    for order in range(highest + 1):
        if model.full.lower_bound(order, model.samples) <= tol:
            break
    else:
        return highest + 1
    for higher in _ascending(order, highest):
        if higher == model.data.nstates or selector.may_meet(Goal(higher, tol)):
            return next(
                (k for k in range(order, higher) if selector.may_meet(Goal(k, tol))), higher
            )
        order = higher + 1
    return highest


def _ascending(first: int, last: int) -> Iterator[int]:
    """From one order to another, in steps that double."""
    order, step = first, 1
    while order < last:
        yield order
        order += step
        step *= 2
    if first <= last:
        yield last


def _out_of_reach(selector: Selector, tol: float, highest: int) -> LPVError:
    """Say how near the highest order comes, and what was found to help."""
    model = selector.model
    try:
        best = selector.choose(Goal(highest))
    except LPVError as error:
        return error
    assert best is not None
    remedies = ["Raise tol"]
    if highest >= model.least_order[0]:
        remedies.append(f"ask for order={highest}")
    for shift in _larger_shifts(model):
        if _meets(model, replace(model.options, shift=shift), Goal(highest, tol)):
            remedies.append(f"pass shift={shift:g}, so that poles near the axis count for less")
            break
    evened = replace(model.options, scale="auto")
    if not isinstance(model.options.scale, str) and _meets(model, evened, Goal(highest, tol)):
        remedies.append("pass scale='auto', since the ν-gap depends on the units")
    return LPVError(
        f"No order up to {highest} was found that meets tol = {tol:g}. The best reached is a ν-gap "
        f"of {best.gap.worst:.3g} with {highest} states. {', or '.join(remedies)}."
    )


def _meets(model: PreparedModel, options: Options, goal: Goal) -> bool:
    """Whether other options reach the goal. The lower bound rules out most of them at once."""
    try:
        other = PreparedModel(model.original, options)
        if other.full.lower_bound(goal.order, other.samples) > (goal.tol or 1.0):
            return False
        return Selector(other).meets(goal)
    except (LPVError, np.linalg.LinAlgError):
        return False


def _larger_shifts(model: PreparedModel) -> list[float]:
    """A few powers of ten that move some pole noticeably, yet lie far below most of the poles."""
    poles = model.poles.values
    if not poles.any():
        return []
    highest = np.floor(np.log10(np.median(abs(poles[poles != 0])) / _BELOW_MOST_POLES))
    shifts = [float(f"1e{highest - k:.0f}") for k in reversed(range(_SHIFTS_TRIED))]
    least = max(model.full.contour.shift, abs(poles.real).min())
    return [shift for shift in shifts if shift > least]
