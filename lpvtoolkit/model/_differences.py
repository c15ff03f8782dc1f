"""Jacobians by central differences, with each entry's step found by trial."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import ROUNDING

_STEP = 1e-6  # relative; near ∛eps, which suits a central difference
_NEAR_ZERO = 0.1  # a smaller value says nothing of its variable's scale
_RATIO = 9.7  # between steps; uneven, so that rounded differences do not agree by chance
_SHORTER = 16  # steps, which reach a variable whose scale is 1e-18
_LONGER = 5  # steps, for a small deviation that is added to a large constant
_AGREED = 1e-7  # relative; two slopes this close need no further step
_SAME_JUMP = 0.01  # relative; a change that is the same over every step is a discontinuity


class Jacobian(NamedTuple):
    """The slopes, which are NaN where no step gives one, and where the function jumps."""

    slopes: Array
    jumps: Array


def jacobian(function: Callable[[Array], Array], point: Array, count: int) -> Jacobian:
    """Of a function with `count` values. Each slope is the one that two steps best agree on."""
    slopes = np.zeros((count, len(point)))
    jumps = np.zeros(slopes.shape, bool)
    for k in range(len(point)):
        slopes[:, k], jumps[:, k] = _column(function, point, k, count)
    return Jacobian(slopes, jumps)


def _column(
    function: Callable[[Array], Array], point: Array, k: int, count: int
) -> tuple[Array, Array]:
    def slope(step: float) -> Array:
        above = point.copy()
        below = point.copy()
        above[k] += step
        below[k] -= step
        try:
            with np.errstate(all="ignore"):
                return np.asarray((function(above) - function(below)) / (above[k] - below[k]))
        except (ValueError, ArithmeticError):  # the step has left the function's domain
            return np.full(count, np.nan)

    usual = _STEP * max(abs(point[k]), _NEAR_ZERO)
    shorter = usual / _RATIO ** np.arange(1, _SHORTER + 1)
    shorter = shorter[shorter > ROUNDING * abs(point[k])]
    longer = usual * _RATIO ** np.arange(1, _LONGER + 1)
    first = slope(usual)
    best = first
    doubt = np.where(first == 0, 0.0, np.inf)
    jumps = first != 0
    for steps in (shorter, longer):
        previous = first
        for step in steps:
            if (doubt <= _AGREED).all():
                break
            current = slope(step)
            with np.errstate(all="ignore"):  # NaN is never better, nor is a slope rounded to zero
                mismatch = abs(current - previous) / np.maximum(abs(current), abs(previous))
                jumps &= abs(current * step - first * usual) <= _SAME_JUMP * abs(first * usual)
            is_better = (doubt > _AGREED) & (mismatch < doubt)
            best = np.where(is_better, previous, best)
            doubt = np.where(is_better, mismatch, doubt)
            best = np.where(np.isfinite(best), best, current)
            previous = current
    return best, jumps
