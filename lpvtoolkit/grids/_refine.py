"""The one loop that refines a grid: build on it, judge each cell, and halve those that fail."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from lpvtoolkit.grids._axes import Axes, split_cells
from lpvtoolkit.numerics._arrays import Array

Built = TypeVar("Built")

_MOST_POINTS = 5000  # the work on each point is a Python call, so more would take minutes
_MOST_ENTRIES = 3e7  # in one stack of matrices; the methods hold about ten such stacks
GAIN = 0.97  # a round that leaves more of the error than this has gained nothing
PATIENCE = 2  # rounds without a gain; one can be chance, as new cells are judged at new places


@dataclass(frozen=True)
class Attempt(Generic[Built]):
    """What was built on one grid, its error, and how often to halve each cell of each axis."""

    built: Built
    error: float
    halvings: Sequence[Array]

    @property
    def passes(self) -> bool:
        """Whether no cell needs halving."""
        return not any(cells.any() for cells in self.halvings)


def refine_grid(
    attempt: Callable[[Axes], Attempt[Built]],
    axes: Axes,
    nstates: int,
    most_rounds: int,
    *,
    must_pass: bool = False,
) -> Attempt[Built]:
    """The best attempt, once one passes, halving no longer helps, or the grid grows too large.

    With `must_pass` the finest attempt is returned, and it also counts as a gain that less of the
    range fails, or that there is no finite error yet. Errors rise until a sharp turn shows.
    """
    best = latest = attempt(axes)
    rounds_without_gain = 0
    for _ in range(most_rounds - 1):
        failing = _failing_share(axes, latest)
        axes = [split_cells(*pair) for pair in zip(axes, latest.halvings, strict=True)]
        if latest.passes or rounds_without_gain == PATIENCE or not affordable(axes, nstates):
            break
        latest = attempt(axes)
        is_better = latest.error < GAIN * best.error
        if is_better or (latest.passes and latest.error <= best.error):
            best = latest
        is_closing_in = _failing_share(axes, latest) < GAIN * failing or math.isinf(latest.error)
        if is_better or (must_pass and is_closing_in):
            rounds_without_gain = 0
        else:
            rounds_without_gain += 1
    return latest if must_pass else best


def _failing_share(axes: Axes, attempt: Attempt[Built]) -> float:
    """The shares of their axes that the failing cells take, summed."""
    pairs = zip(axes, attempt.halvings, strict=True)
    return float(sum(np.diff(x)[cells > 0].sum() / np.ptp(x) for x, cells in pairs if len(x) > 1))


def affordable(axes: Axes, nstates: int) -> bool:
    """Whether automatic refinement may go as far as these axes."""
    points = math.prod(len(axis) for axis in axes)
    return points <= _MOST_POINTS and points * nstates**2 <= _MOST_ENTRIES
