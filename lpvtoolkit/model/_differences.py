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
_KINK = 0.01  # of the slope; a smaller change between the two sides does no harm
_SAME_KINK = 0.1  # relative, over a tenfold step; a smooth function's would be ten times as large


class Jacobian(NamedTuple):
    """The slopes, which are NaN where no step gives one, and where the function is not smooth."""

    slopes: Array
    jumps: Array
    kinks: Array  # the slope above less the slope below, or zero


def jacobian(function: Callable[[Array], Array], point: Array, count: int) -> Jacobian:
    """Of a function with `count` values. Each slope is the one that two steps best agree on."""
    slopes = np.zeros((count, len(point)))
    jumps = np.zeros(slopes.shape, bool)
    kinks = np.zeros(slopes.shape)
    for k in range(len(point)):
        line = _Line(function, point, k, count)
        slopes[:, k], jumps[:, k], steps = _column(line)
        kinks[:, k] = _kinks(line, slopes[:, k], steps)
    return Jacobian(slopes, jumps, kinks)


class _Line:
    """The function along one variable. It is NaN outside its domain."""

    def __init__(
        self, function: Callable[[Array], Array], point: Array, k: int, count: int
    ) -> None:
        self.origin = float(point[k])
        self._function = function
        self._point = point
        self._k = k
        self._count = count
        self._known: dict[float, Array] = {}

    def _at(self, value: float) -> Array:
        if value not in self._known:
            moved = self._point.copy()
            moved[self._k] = value
            try:
                self._known[value] = self._function(moved)
            except (ValueError, ArithmeticError):
                self._known[value] = np.full(self._count, np.nan)
        return self._known[value]

    def _secant(self, low: float, high: float) -> Array:
        low, high = self.origin + low, self.origin + high
        with np.errstate(all="ignore"):
            return np.asarray((self._at(high) - self._at(low)) / (high - low))

    def slope(self, step: float) -> Array:
        return self._secant(-step, step)

    def bend(self, step: float) -> Array:
        """The slope above less the slope below."""
        return self._secant(0.0, step) - self._secant(-step, 0.0)


def _kinks(line: _Line, slopes: Array, steps: Array) -> Array:
    """Curvature's bend grows with the step, and rounding's or a jump's falls. A kink's stays."""
    kinks = np.zeros(len(slopes))
    for step in np.unique(steps):
        with np.errstate(all="ignore"):
            bend = line.bend(step)
            stays = (steps == step) & (abs(bend) > _KINK * abs(slopes))
            for factor in (np.sqrt(_RATIO), _RATIO):
                if stays.any():
                    stays &= abs(line.bend(factor * step) - bend) <= _SAME_KINK * abs(bend)
        kinks[stays] = bend[stays]
    return kinks


def _column(line: _Line) -> tuple[Array, Array, Array]:
    """The slopes, where they are jumps, and the step that gave each."""
    usual = _STEP * max(abs(line.origin), _NEAR_ZERO)
    shorter = usual / _RATIO ** np.arange(1, _SHORTER + 1)
    shorter = shorter[shorter > ROUNDING * abs(line.origin)]
    longer = usual * _RATIO ** np.arange(1, _LONGER + 1)
    first = line.slope(usual)
    best = first
    chosen = np.full(len(first), usual)
    doubt = np.where(first == 0, 0.0, np.inf)
    jumps = first != 0
    for steps in (shorter, longer):
        previous, previous_step = first, usual
        for step in steps:
            if (doubt <= _AGREED).all():
                break
            current = line.slope(step)
            with np.errstate(all="ignore"):  # NaN is never better, nor is a slope rounded to zero
                mismatch = abs(current - previous) / np.maximum(abs(current), abs(previous))
                jumps &= abs(current * step - first * usual) <= _SAME_JUMP * abs(first * usual)
            is_better = (doubt > _AGREED) & (mismatch < doubt)
            best = np.where(is_better, previous, best)
            chosen = np.where(is_better, previous_step, chosen)
            doubt = np.where(is_better, mismatch, doubt)
            best = np.where(np.isfinite(best), best, current)
            previous, previous_step = current, step
    return best, jumps, chosen
