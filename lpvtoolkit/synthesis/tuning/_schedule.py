"""The gains that are tuned: their names, their bounds, and how they depend on the parameters."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._axes import subdivide
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import real_array
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import as_expression, has_parameters, values_at
from lpvtoolkit.parameters._function_basis import evaluate_basis
from lpvtoolkit.parameters._parameter import with_rate

_MOST_UNKNOWNS = 500  # SLSQP is dense, so one step with more takes minutes
_CELLS = 4  # of the table along one parameter, for each degree; a parabola is then met to 2 %
_LISTED_DEGREE = 4  # that a list of functions counts as


class Gains:
    """The user's named numbers and arrays, as one vector.

    Attributes
    ----------
    low, high : ndarray
        The bounds of each entry.
    """

    def __init__(self, start: Any, bounds: Any, domain: Domain) -> None:
        if not (isinstance(start, Mapping) and start and all(isinstance(k, str) for k in start)):
            raise LPVValueError(
                "Give the gains as a dictionary of names and starting values, such as "
                "{'kp': 1, 'ki': 0.1}."
            )
        self._start = dict(start)
        self.shapes = {name: self._start_of(name, domain).shape[1:] for name in start}
        given = by_gain({} if bounds is None else bounds, self, "bounds")
        pairs = [self._bounds_of(name, given.get(name, (None, None))) for name in start]
        self.low, self.high = np.hstack(pairs)
        values = self.start_on(domain)
        if (outside := ((values < self.low) | (values > self.high)).any(axis=0)).any():
            k = int(outside.argmax())
            raise LPVValueError(
                f"The gain {self.owners[k]!r} starts outside its bounds, [{self.low[k]:g}, "
                f"{self.high[k]:g}]. Start within them."
            )
        if (self.low == self.high).all():
            raise LPVValueError("No gain is free to be tuned. Widen some of the bounds.")

    @property
    def owners(self) -> list[str]:
        """The name that each entry belongs to."""
        return [name for name, shape in self.shapes.items() for _ in range(math.prod(shape))]

    def start_on(self, domain: Domain) -> Array:
        """The starting values, as (points, entries)."""
        stacks = (self._start_of(name, domain) for name in self._start)
        return np.hstack([stack.reshape(domain.size, -1) for stack in stacks])

    def named(self, values: Array) -> dict[str, Array]:
        """Each gain in its own shape. The entries are along the last axis of `values`."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        parts = np.split(values, ends[:-1], axis=-1)
        return {
            name: part.reshape(values.shape[:-1] + shape).copy()
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    def describe(self, values: Array) -> str:
        """One vector in words."""
        with np.printoptions(precision=4, threshold=12):
            words = (f"{name} = {np.array2string(v)}" for name, v in self.named(values).items())
            return " ".join(", ".join(words).split())

    def _start_of(self, name: str, domain: Domain) -> Array:
        value = self._start[name]
        what = f"The start of the gain {name!r}"
        if has_parameters(value):
            return real_array(values_at(as_expression(value), domain, domain.points), what)
        value = real_array(value, what)
        return np.broadcast_to(value, (domain.size, *value.shape))

    def _bounds_of(self, name: str, pair: Any) -> Array:
        shape = self.shapes[name]
        try:
            ends = [
                np.broadcast_to(np.asarray(default if end is None else end, float), shape).ravel()
                for end, default in zip(pair, (-np.inf, np.inf), strict=True)
            ]
        except (TypeError, ValueError):
            raise LPVValueError(
                f"The bounds of {name!r} must be a pair (low, high). Each is None, a number, or an "
                f"array of the gain's shape, {shape}."
            ) from None
        if not (ends[0] <= ends[1]).all():
            raise LPVValueError(f"The bounds of {name!r} leave no value. Give low ≤ high.")
        return np.array(ends)


def by_gain(given: Any, gains: Gains, what: str) -> Mapping[str, Any]:
    """A dictionary whose keys are names of gains."""
    if not isinstance(given, Mapping):
        raise LPVValueError(f"Give {what} as a dictionary, by the names {list(gains.shapes)}.")
    if unknown := [name for name in given if name not in gains.shapes]:
        raise LPVValueError(
            f"There is no gain {unknown[0]!r}, which {what} names. The gains are "
            f"{list(gains.shapes)}."
        )
    return given


class Schedule:
    """The gains at the points of the controller's table, as linear functions of the unknowns θ.

    Attributes
    ----------
    domain : Domain
        The plant's grid, with further points if that is too coarse for the basis.
    slopes : ndarray
        ∂gains/∂θ, as (points, entries, unknowns).
    is_constant : ndarray
        Which unknowns multiply the constant function.
    start : ndarray
        The θ that is nearest to the starting values.
    """

    def __init__(self, gains: Gains, basis: Any, domain: Domain, is_affine: bool) -> None:
        bases = dict.fromkeys(gains.shapes, basis)
        if isinstance(basis, Mapping):
            bases = dict.fromkeys(gains.shapes, 0) | dict(by_gain(basis, gains, "basis"))
        for each in bases.values():
            _functions(domain, each)  # a bad basis is refused before it sets the table's size
        self.gains = gains
        self.domain = _table_domain(domain, max(map(_degree, bases.values())), is_affine)
        functions = {name: _functions(self.domain, each) for name, each in bases.items()}
        free = np.flatnonzero(gains.low < gains.high)
        columns = [functions[gains.owners[k]] for k in free]
        counts = [each.shape[1] for each in columns]
        if sum(counts) > _MOST_UNKNOWNS:
            raise LPVValueError(
                f"These gains and this basis make {sum(counts)} unknowns, and at most "
                f"{_MOST_UNKNOWNS} can be tuned. Lower the degree, or schedule only some gains, "
                "with a dictionary for `basis`."
            )
        self.slopes = np.zeros((self.domain.size, len(gains.low), sum(counts)))
        self.slopes[:, np.repeat(free, counts), np.arange(sum(counts))] = np.hstack(columns)
        self.is_constant = np.concatenate([np.arange(count) == 0 for count in counts])
        values = gains.start_on(self.domain)
        fits = [_fit(each, values[:, k]) for k, each in zip(free, columns, strict=True)]
        self.start = np.concatenate(fits)

    def values(self, theta: Array) -> Array:
        """The gains, as (points, entries). They are within their bounds, to the last digit."""
        return np.asarray((self.slopes @ theta).clip(self.gains.low, self.gains.high))

    def room(self, theta: Array) -> tuple[Array, Array]:
        """The bounds on a step δ, as the rows of G δ ≤ h."""
        values = self.values(theta)
        G = np.concatenate([self.slopes, -self.slopes]).reshape(-1, len(theta))
        h = np.concatenate([self.gains.high - values, values - self.gains.low]).ravel()
        rows = np.unique(np.c_[G, h][np.isfinite(h) & G.any(axis=1)], axis=0)
        return rows[:, :-1], rows[:, -1]


def _fit(functions: Array, values: Array) -> Array:
    """By least squares. A constant stays exactly that."""
    if not np.ptp(values):
        return np.asarray(values[0] * np.eye(functions.shape[1])[0])
    return np.linalg.lstsq(functions, values)[0]


def _functions(domain: Domain, basis: Any) -> Array:
    """As columns, the constant first. A gain may follow a parameter that has no rate bound."""
    at_rest = Domain(tuple(with_rate(grid, 0.0) for grid in domain.grids))
    return evaluate_basis(at_rest, basis).values


def _degree(basis: Any) -> int:
    return int(basis) if isinstance(basis, numbers.Real) else _LISTED_DEGREE  # type: ignore[call-overload]


def _table_domain(domain: Domain, degree: int, is_affine: bool) -> Domain:
    """Fine enough for linear interpolation to follow the controller's matrices."""
    varying = sum(len(axis) > 1 for axis in domain.axes)
    if not (varying and degree) or (degree == 1 and is_affine):
        return domain
    cells = _CELLS * degree * (1 if is_affine else 2) / varying
    return domain.with_axes(
        [subdivide(axis, math.ceil(cells / max(len(axis) - 1, 1))) for axis in domain.axes]
    )
