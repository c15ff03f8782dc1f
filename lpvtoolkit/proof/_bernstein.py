"""Bounds over whole cells of a grid, from Bernstein coefficients and bisection.

On [0, 1] a polynomial is M(t) = Σₖ Mₖ bₖ(t), with bₖ = C(d, k) tᵏ (1 − t)ᵈ⁻ᵏ. The bₖ are not
negative and sum to one, so M(t) lies in the convex hull of the control points Mₖ. Whatever convex
condition they all meet, M meets everywhere. Halving the interval brings them four times nearer.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import comb

from lpvtoolkit.grids._axes import Axes, grid_points
from lpvtoolkit.numerics._arrays import Array, diagonals
from lpvtoolkit.numerics._runtime import progress

Degrees = Sequence[int]

HIGHEST_DEGREE = 24  # the control points lose about one bit for each degree
_THINNEST = 1 / 16  # of a box beside its cell's shape; the choice of an axis is only a guess
_FIRST_SHARE = 0.1  # of the effort may be spent with nothing to show
_PACE = 4  # after that, a proof that is on course to need over so many times the effort ends
_MOST_HALVINGS = 22  # of each axis; what still fails in so narrow a box fails by rounding


@functools.cache
def nodes(degree: int) -> Array:
    """Chebyshev's points on [0, 1], with the ends. They fix a polynomial of this degree."""
    return np.asarray((1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2)


def bernstein(t: Array, degree: int) -> Array:
    """The bₖ(t), as (points, k)."""
    k = np.arange(degree + 1)
    return np.asarray(comb(degree, k) * t[:, None] ** k * (1 - t[:, None]) ** (degree - k))


@functools.cache
def from_nodes(degree: int) -> Array:
    """The matrix that turns values at the nodes into control points."""
    return np.linalg.inv(bernstein(nodes(degree), degree))


@dataclass(frozen=True)
class Box:
    """A cell of a grid, or a part of one."""

    low: Array
    high: Array

    @property
    def middle(self) -> Array:
        """Its centre."""
        return np.asarray((self.low + self.high) / 2)

    def points(self, degrees: Degrees) -> Array:
        """The nodes for these degrees, as rows. The corners are among them."""
        ends = zip(self.low, self.high, map(nodes, degrees), strict=True)
        return grid_points([(1 - t) * low + t * high for low, high, t in ends])

    def halves(self, axis: int) -> list["Box"]:
        """Cut across one axis."""
        is_cut = np.arange(len(self.low)) == axis
        return [
            Box(self.low, np.where(is_cut, self.middle, self.high)),
            Box(np.where(is_cut, self.middle, self.low), self.high),
        ]


def cells(axes: Axes) -> list[Box]:
    """Every cell. Along an axis with one point they have no width."""
    sides = [list(itertools.pairwise(axis)) or [(axis[0], axis[0])] for axis in axes]
    return [Box(*np.reshape(each, (len(axes), 2)).T) for each in itertools.product(*sides)]


def corner_indices(degrees: Degrees) -> Array:
    """Where the corners stand among `Box.points`."""
    indices = np.arange(np.prod(np.add(degrees, 1), dtype=int)).reshape(np.add(degrees, 1))
    return np.asarray(indices[tuple(slice(None, None, max(d, 1)) for d in degrees)]).ravel()


def control_points(values: Array, denominators: Array, degrees: Degrees) -> Array | None:
    """Of a function whose product with the denominators is a polynomial, from `Box.points`.

    None if the denominator is not shown to keep its sign.
    """
    weights = _coefficients(denominators * np.sign(denominators[0]), degrees)
    if not weights.min() > 0:
        return None
    return np.asarray((_coefficients((values.T * abs(denominators)).T, degrees).T / weights).T)


def _coefficients(values: Array, degrees: Degrees) -> Array:
    stack = values.reshape(*np.add(degrees, 1), -1)
    for k, degree in enumerate(degrees):
        stack = np.moveaxis(np.tensordot(from_nodes(degree), stack, (1, k)), 0, k)
    return stack.reshape(values.shape)


def most_bent_axis(matrices: Array, degrees: Degrees) -> int:
    """The axis along which symmetric matrices at `Box.points` stray most from a straight line."""
    if len(degrees) < 2:
        return 0
    diagonal = abs(diagonals(matrices)).min(axis=0)
    sizes = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))  # the level's own block is empty
    stack = (matrices / (sizes[..., None] * sizes[..., None, :])).reshape(*np.add(degrees, 1), -1)
    bends = []
    for k, degree in enumerate(degrees):
        rows = np.moveaxis(stack, k, -1)
        chord = rows[..., :1] + nodes(degree) * (rows[..., -1:] - rows[..., :1])
        bends.append(abs(rows - chord).max(initial=0.0) if degree else -1.0)
    return int(np.argmax(bends))


@dataclass(frozen=True)
class Finding:
    """What one look at a box shows of some level, such as a gain.

    Attributes
    ----------
    upper : float
        A bound over the whole box, or inf.
    seen, where
        The highest level at any point that was tried, and that point.
    axis : int
        The one along which halving would help most.
    """

    upper: float
    seen: float
    where: Array
    axis: int = 0


@dataclass
class Outcome:
    """What `bisect` shows over all cells.

    Attributes
    ----------
    failures : dict
        One point of each cell that failed.
    proved : dict
        The bound of each cell that has one.
    """

    upper: float = 0.0
    seen: float = -np.inf
    where: Array = field(default_factory=lambda: np.zeros(0))
    failures: dict[bytes, Array] = field(default_factory=dict)
    proved: dict[bytes, float] = field(default_factory=dict)
    boxes: int = 0

    @property
    def is_proved(self) -> bool:
        """Whether there is a bound over the whole range."""
        return bool(np.isfinite(self.upper))


@dataclass(frozen=True)
class Aim:
    """How good a bound is sought, and at what effort.

    Attributes
    ----------
    most_boxes : int
        The effort, beyond one look at each cell.
    enough, tolerance : float
        A bound serves if it is at most `enough`, or within the tolerance of a level that was seen.
    ceiling : float
        A cell fails at a point whose level is infinite, or not below this by the tolerance.
    most_failures : int
        After so many cells have failed, the others are of no interest.
    known : mapping
        `Outcome.proved` of an earlier grid, whose cells need no second look.
    """

    most_boxes: int
    enough: float = 0.0
    tolerance: float = 0.0
    ceiling: float = np.inf
    most_failures: int = 1
    known: Mapping[bytes, float] = field(default_factory=dict)

    def refuses(self, seen: float) -> bool:
        """Whether a point with this level fails."""
        return bool(np.isinf(seen) or (1 + self.tolerance) * seen > self.ceiling)

    def level(self, seen: float) -> float:
        """The bound that serves, once this level has been seen."""
        return max(self.enough, (1 + self.tolerance) * seen)


def bisect(axes: Axes, look: Callable[[Box, float], Finding], aim: Aim) -> Outcome:
    """Halve the cells until each part has a bound that serves. `look` gets the highest seen."""
    outcome = Outcome(where=np.array([axis[0] for axis in axes]))
    named = {np.r_[box.low, box.high].tobytes(): box for box in cells(axes)}
    bounds = {cell: aim.known.get(cell, 0.0) for cell in named}
    waiting = [(cell, box, 0) for cell, box in reversed(named.items()) if cell not in aim.known]
    remaining = float(len(waiting))  # in cells
    passed = 0.0  # the highest level seen at points that did not fail
    most_boxes = aim.most_boxes + len(waiting)
    for _ in progress(itertools.count(), "Boxes of the proof"):
        if not waiting or len(outcome.failures) >= aim.most_failures:
            break
        if outcome.boxes >= most_boxes * min(
            1.0, _FIRST_SHARE + _PACE * (1 - remaining / len(named))
        ):
            break
        cell, box, depth = waiting.pop()  # depth first, so that a hopeless proof ends soon
        remaining -= 0.5**depth
        if cell in outcome.failures:
            continue
        finding = look(box, passed)
        outcome.boxes += 1
        if finding.seen > outcome.seen:
            outcome.seen = finding.seen
            outcome.where = finding.where
        is_last = depth >= _MOST_HALVINGS * np.count_nonzero(box.low < box.high)
        if aim.refuses(finding.seen):
            outcome.failures[cell] = finding.where
            continue
        passed = max(passed, finding.seen)
        if finding.upper <= aim.level(passed) or is_last:
            bounds[cell] = max(bounds[cell], finding.upper)
            if np.isinf(finding.upper):
                break
        else:
            axis = _axis_to_halve(box, named[cell], finding.axis)
            waiting.extend((cell, half, depth + 1) for half in box.halves(axis))
            remaining += 0.5**depth
    bounds |= dict.fromkeys((*outcome.failures, *(each[0] for each in waiting)), np.inf)
    outcome.upper = max(bounds.values())
    outcome.proved = {cell: bound for cell, bound in bounds.items() if np.isfinite(bound)}
    return outcome


def _axis_to_halve(box: Box, cell: Box, wanted: int) -> int:
    widths = cell.high - cell.low
    shares = (box.high - box.low) / np.where(widths > 0, widths, 1.0)
    return wanted if shares[wanted] > _THINNEST * shares.max() else int(shares.argmax())
