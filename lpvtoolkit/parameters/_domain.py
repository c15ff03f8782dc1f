"""The rectangular grid that several parameters span."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._axes import Axes, grid_points, merge_axes, resample
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import ENTRY_ERROR, NEGLIGIBLE, ROUNDING
from lpvtoolkit.numerics._runtime import memory_size
from lpvtoolkit.parameters._checks import real_number
from lpvtoolkit.parameters._parameter import (
    Parameter,
    axis_label,
    describe_grid,
    with_points,
    with_rate,
    with_unit,
)

_RESOLVED = 1e-3  # of the range or cell; past it, single precision is too coarse for the grid


@dataclass(frozen=True)
class Domain:
    """The product of the parameters' grids. With no grids it is the one point of an LTI system."""

    grids: tuple[Parameter, ...] = ()

    @classmethod
    def of(cls, grids: Any) -> "Domain":
        """From the one or several grids that a user gives."""
        listed = tuple(grids) if isinstance(grids, list | tuple) else (grids,)
        if not listed or not all(isinstance(grid, Parameter) for grid in listed):
            raise LPVValueError(
                "The grid must be a PGrid or a tuple of them, as in lpv.PGrid('rho', values)."
            )
        names = [grid.name for grid in listed]
        if len(set(names)) < len(names):
            raise LPVValueError(f"The parameters {names} repeat a name. Give each its own.")
        return cls(listed)

    @property
    def names(self) -> list[str]:
        """The parameters' names."""
        return [grid.name for grid in self.grids]

    @property
    def axes(self) -> list[Array]:
        """The parameters' points."""
        return [grid.values for grid in self.grids]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points of each parameter."""
        return tuple(len(grid) for grid in self.grids)

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    @property
    def points(self) -> Array:
        """Every point as a row."""
        return grid_points(self.axes)

    @property
    def spans(self) -> Array:
        """The width of each parameter's range."""
        return np.array([np.ptp(axis) for axis in self.axes])

    @property
    def unbounded(self) -> list[str]:
        """The parameters that can move, and have no rate bound."""
        return [grid.name for grid in self.grids if grid.rate is None and len(grid) > 1]

    @property
    def can_move(self) -> bool:
        """Whether the rate bounds let any parameter change."""
        return any(len(grid) > 1 and grid.rate != (0, 0) for grid in self.grids)

    @property
    def rate_corners(self) -> Array:
        """The corners of the box of rates, as rows. A parameter with no bound has the rate 0."""
        ends = [sorted(set(grid.rate or (0.0,))) for grid in self.grids]
        return np.array(list(itertools.product(*ends)), float)

    def with_axes(self, axes: Axes) -> "Domain":
        """The same parameters on other points."""
        pairs = zip(self.grids, axes, strict=True)
        return Domain(tuple(with_points(grid, axis) for grid, axis in pairs))

    def scaled_rates(self, factor: float) -> "Domain":
        """The same points, with every rate bound multiplied."""
        return Domain(
            tuple(
                with_rate(grid, grid.rate and (factor * grid.rate[0], factor * grid.rate[1]))
                for grid in self.grids
            )
        )

    def without_rates(self) -> "Domain":
        """The same points, for frozen models, which can be compared whatever their rate bounds."""
        return Domain(tuple(with_rate(grid, None) for grid in self.grids))

    def named(self, point: Array) -> dict[str, float]:
        """A point's values by parameter name."""
        return {name: float(value) for name, value in zip(self.names, point, strict=True)}

    def describe(self, point: Array) -> str:
        """A point in words, such as ``V = 20 m/s, h = 3``."""
        pairs = zip(self.grids, point, strict=True)
        return ", ".join(f"{grid.name} = {value:g} {grid.unit}".strip() for grid, value in pairs)

    def summary(self) -> str:
        """Every grid in a few words."""
        return "; ".join(f"{grid.name}: {describe_grid(grid)}" for grid in self.grids)

    def check_fits(self, entries: int) -> None:
        """Refuse a grid on which arrays with so many entries a point would exhaust the memory."""
        needed = 8 * entries * self.size
        limit = memory_size() / 4  # operations make copies
        if needed > limit:
            raise LPVValueError(
                f"The grid of {' × '.join(map(str, self.shape))} points for {self.names} needs "
                f"{needed / 1e9:.3g} GB, more than a quarter of the memory ({limit / 1e9:.3g} GB). "
                "Use fewer points (regrid), fix a parameter (fix), or reduce the model first."
            )

    def at_point(self, flat: Any) -> str:
        """A phrase for messages that names the grid point with this flat index."""
        if not self.grids:
            return ""
        index = tuple(int(k) for k in np.unravel_index(int(flat), self.shape))
        point = np.array([axis[k] for axis, k in zip(self.axes, index, strict=True)])
        return f" at {self.describe(point)} (grid index {index[0] if len(index) == 1 else index})"

    def plot_axis(self, name: str | None) -> tuple[Array, str]:
        """A parameter's value at every point, and its label. The default is the first one."""
        k = 0 if name is None else self.position(name)
        return self.points[:, k], axis_label(self.grids[k])

    def position(self, name: Any) -> int:
        """The axis of a parameter."""
        if name not in self.names:
            raise LPVValueError(f"There is no parameter {name!r}. The parameters are {self.names}.")
        return self.names.index(name)

    def by_name(self, given: Any, what: str) -> dict[str, Any]:
        """Name the entries of a mapping, of a sequence in grid order, or a lone value."""
        if isinstance(given, Mapping):
            return {self.names[self.position(name)]: value for name, value in given.items()}
        listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        if len(listed) != len(self.grids):
            raise LPVValueError(
                f"{what} has {len(listed)} values for the parameters {self.names}. "
                "Give one for each, or a dictionary by name."
            )
        return dict(zip(self.names, listed, strict=True))

    def point(self, values: Sequence[Any], named: Mapping[str, Any], extrapolate: bool) -> Array:
        """Read a point that was given by position, in a dictionary or by keywords."""
        given: dict[str, Any] = {}
        if values:
            given = self.by_name(values[0] if len(values) == 1 else values, "The point")
        twice = [name for name in given if name in named]
        if twice:
            raise LPVValueError(f"The parameter {twice[0]!r} is given twice. Give it once.")
        given |= self.by_name(named, "The point")
        missing = [name for name in self.names if name not in given]
        if missing:
            raise LPVValueError(f"No value is given for {missing}. Give one for each parameter.")
        point = np.array([real_number(given[name], f"The value of {name}") for name in self.names])
        if not extrapolate:
            self.check_inside(point[None])
        return point

    def rates(self, rate: Any) -> Array:
        """Read the parameters' rates. Those left out are zero."""
        if rate is None or (np.isscalar(rate) and rate == 0):
            return np.zeros(len(self.grids))
        given = self.by_name(rate, "The rate")
        return np.array([real_number(given.get(n, 0), f"The rate of {n}") for n in self.names])

    def check_inside(self, points: Array) -> None:
        """Refuse points outside the grid, beyond rounding."""
        for grid, values in zip(self.grids, points.T, strict=True):
            check_range(grid, values)

    def spread_to(self, other: "Domain", stack: Array) -> Array:
        """A stack on this domain, interpolated onto one with the same parameters or more."""
        if self == other:
            return stack
        count = len(self.grids)
        trailing = stack.shape[len(self.grids) :]
        positions = [other.position(name) for name in self.names]
        stack = resample(self.axes, stack, [other.axes[k] for k in positions])
        stack = stack.transpose(*np.argsort(positions), *range(count, stack.ndim))
        shape = [size if k in positions else 1 for k, size in enumerate(other.shape)]
        return np.broadcast_to(stack.reshape((*shape, *trailing)), other.shape + trailing)


def check_range(grid: Parameter, values: Array) -> None:
    """Refuse values outside one parameter's grid, beyond rounding."""
    low = grid.values[0]
    high = grid.values[-1]
    slack = NEGLIGIBLE * (high - low) + ENTRY_ERROR * max(abs(low), abs(high))
    outside = values[(values < low - slack) | (values > high + slack)]
    if outside.size:
        ends = np.clip(outside, low, high)
        outside = outside[~_differ_by_precision(outside, ends, high - low or np.inf)]
    if outside.size:
        raise LPVValueError(
            f"{grid.name} = {outside[0]:.10g} lies outside its grid, [{low:g}, {high:g}]. "
            "Stay inside it, or pass extrapolate=True where the call offers that."
        )


def _differ_by_precision(first: Array, second: Array, width: float) -> Array:
    """Where one value is the other rounded to single precision, by little beside the width."""
    with np.errstate(over="ignore"):
        is_rounded = (first.astype(np.float32) == second) | (second.astype(np.float32) == first)
    return np.asarray(is_rounded & (abs(first - second) <= _RESOLVED * width))


def common_domain(domains: Sequence[Domain]) -> Domain:
    """The product of different parameters, and the union of the points of shared ones."""
    grids: dict[str, Parameter] = {}
    for grid in itertools.chain.from_iterable(domain.grids for domain in domains):
        grids[grid.name] = _common_grid(grids.get(grid.name, grid), grid)
    return Domain(tuple(grids.values()))


def _common_grid(first: Parameter, second: Parameter) -> Parameter:
    if first == second:
        return first
    name = first.name
    if first.rate != second.rate:
        raise LPVValueError(
            f"The rate bounds of {name!r} conflict: {first.rate} and {second.rate}. "
            f"Give each PGrid the same rate=, or change a model's with with_rate({name}=…)."
        )
    if first.unit and second.unit and first.unit != second.unit:
        raise LPVValueError(
            f"The units of {name!r} conflict: {first.unit!r} and {second.unit!r}. Build both in "
            "one unit."
        )
    cell = np.diff(first.values).min(initial=np.inf)
    if len(first) == len(second) and _differ_by_precision(first.values, second.values, cell).all():
        return with_unit(first, first.unit or second.unit)
    points = merge_axes(first.values, second.values)
    slack = ROUNDING * max(np.ptp(points), np.abs(points).max())
    low = max(first.values[0], second.values[0])
    high = min(first.values[-1], second.values[-1])
    points = points[(points >= low - slack) & (points <= high + slack)]
    if not points.size:
        raise LPVValueError(
            f"The grids of {name!r} share no range: {first!r} and {second!r}. "
            "Rename one if they are different parameters."
        )
    return with_unit(with_points(first, points), first.unit or second.unit)
