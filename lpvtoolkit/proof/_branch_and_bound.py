"""The largest γ over all cells of a grid, by branch and bound.

The boxes in the queue always cover the range, and each has an upper bound. So the largest of those
holds everywhere, whenever the work stops. Only the bounds need trust, and not the choice of boxes.
"""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.proof._bernstein import Box, cells

_MOST_HALVINGS = 22  # of each axis; what still fails in so narrow a box fails by rounding


@dataclass(frozen=True)
class StoppingRule:
    """How tight a bound is sought.

    Attributes
    ----------
    sufficient, rtol : float
        A bound will do if it is at most `sufficient`, or within `rtol` of the γ at some point.
    limit : float
        A point fails if its γ is infinite, or not below this by `rtol`. Then there is no bound.
    max_failures : int
        After so many cells have failed, the others are of no interest.
    max_boxes : int, optional
        The effort, beyond one bound for each cell. By default it suits the size of the system.
    """

    sufficient: float = 0.0
    rtol: float = 0.0
    limit: float = np.inf
    max_failures: int = 1
    max_boxes: int | None = None

    def rejects(self, gamma: float) -> bool:
        """Whether a point with this γ fails."""
        return not np.isfinite(gamma) or (1 + self.rtol) * gamma > self.limit

    def target(self, gamma: float) -> float:
        """The bound that will do, once some point has this γ."""
        return max(self.sufficient, (1 + self.rtol) * gamma)


class BoxBound(NamedTuple):
    """What is known of γ in one box."""

    upper: float  # over the whole box, or inf
    attained: float  # the highest at any point that was tried
    where: Array  # that point
    axis: int  # along which halving would help most


class RangeBound(NamedTuple):
    """The same over the whole range, with one point of each cell that failed."""

    upper: float
    attained: float
    where: Array
    failures: list[Array]


def branch_and_bound(
    axes: Axes,
    bound: Callable[[Box, float], list[BoxBound]],
    rule: StoppingRule,
    max_boxes: int,
    batch: int,
) -> RangeBound:
    """Halve the boxes with the highest bounds. `bound` gets a stack of them, and the target."""
    first = cells(axes)
    widths = first.high - first.low
    max_depth = _MOST_HALVINGS * np.count_nonzero(widths[0])
    order = itertools.count()
    # The highest bound comes first, then the deepest box, so that a hopeless proof ends soon.
    queue = [
        (-np.inf, 0, next(order), cell, Box(low, high))
        for cell, (low, high) in enumerate(zip(first.low, first.high, strict=True))
    ]
    remaining = max_boxes + len(queue)
    failures: dict[int, Array] = {}
    worst = BoxBound(np.inf, -np.inf, first.low[0], 0)
    passed = 0.0  # the highest γ at points that did not fail
    for _ in progress(itertools.count(), "Boxes of the proof"):
        taken: list[tuple[int, int, Box]] = []
        while queue and len(taken) < batch and -queue[0][0] > rule.target(passed):
            if -queue[0][1] > max_depth:
                break
            _, depth, _, cell, box = heapq.heappop(queue)
            if cell not in failures:
                taken.append((depth, cell, box))
        if not taken:
            break
        boxes = Box(np.array([b.low for *_, b in taken]), np.array([b.high for *_, b in taken]))
        for (depth, cell, box), found in zip(taken, bound(boxes, rule.target(passed)), strict=True):
            worst = max(worst, found, key=lambda each: each.attained)
            if rule.rejects(found.attained):
                failures[cell] = found.where
                continue
            passed = max(passed, found.attained)
            upper = np.inf if np.isnan(found.upper) else found.upper  # NaN would sink in the queue
            for half in box.halves(found.axis):
                heapq.heappush(queue, (-upper, depth - 1, next(order), cell, half))
        remaining -= len(taken)
        if remaining <= 0 or len(failures) >= rule.max_failures:
            break
    upper = np.inf if failures else -queue[0][0]
    return RangeBound(float(upper), worst.attained, worst.where, list(failures.values()))
