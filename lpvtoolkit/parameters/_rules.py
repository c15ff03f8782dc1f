"""How each kind of expression gets its values. Every array has the points first."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._domain import Domain, check_range

Columns = Mapping[str, Array]  # each parameter's value at some points

# These mean the same for truth values as for 0 and 1, or take nothing else.
_KEEP_TRUTH = {np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert}
_KEEP_TRUTH |= {np.multiply, np.minimum, np.maximum}

# Of a scalar these are trivial, so whoever asks for one has the grid points in mind.
_STATISTICS = {np.min, np.max, np.amin, np.amax, np.nanmin, np.nanmax, np.argmin, np.argmax, np.ptp}
_STATISTICS |= {np.mean, np.nanmean, np.average, np.median, np.nanmedian, np.std, np.var}
_STATISTICS |= {np.nanstd, np.nanvar, np.nanargmin, np.nanargmax, np.argsort, np.unique, np.flip}
_STATISTICS |= {np.percentile, np.quantile, np.nanpercentile, np.nanquantile}
_STATISTICS |= {np.cumsum, np.cumprod, np.nancumsum, np.nancumprod}
_STATISTICS |= {np.gradient, np.diff, np.ediff1d, np.trapezoid}


@dataclass(frozen=True)
class Table:
    """Values at the grid points, interpolated linearly."""

    domain: Domain
    table: Array

    def __call__(self, columns: Columns) -> Array:
        points = np.stack([columns[name] for name in self.domain.names], axis=1)
        return interpolate(self.domain.axes, self.table, points)

    def check_covers(self, columns: Columns) -> None:
        """Refuse points outside the table."""
        for grid in self.domain.grids:
            check_range(grid, columns[grid.name])


def constant(value: Array, columns: Columns) -> Array:
    """The same value at every point."""
    return value[None]


def elementwise(ufunc: np.ufunc, *stacks: Array) -> Array:
    """A ufunc of the operands, which broadcast as they would at one point."""
    if ufunc not in _KEEP_TRUTH:  # NumPy would add them by "or", and take roots in half precision
        stacks = tuple(s.astype(float) if s.dtype == bool else s for s in stacks)
    ndim = max(stack.ndim for stack in stacks)
    lined_up = (s.reshape(len(s), *[1] * (ndim - s.ndim), *s.shape[1:]) for s in stacks)
    try:
        return np.asarray(ufunc(*lined_up))
    except ValueError:
        sizes = " and ".join(str(stack.shape[1:]) for stack in stacks)
        raise LPVValueError(
            f"The sizes {sizes} do not match in {ufunc.__name__}. For a matrix product, use @."
        ) from None
    except TypeError:
        raise LPVValueError(
            f"{ufunc.__name__} cannot take these values. With &, |, ^ and ~, put each comparison "
            "in brackets: (rho > 1) & (rho < 2)."
        ) from None


def check_is_plain(ufunc: np.ufunc, method: str, options: Mapping[str, Any]) -> None:
    """Refuse any use of a ufunc but a bare call with one result."""
    if "out" in options:
        raise LPVValueError(
            "An array cannot hold an expression, so `out`, += and their kin cannot write one. "
            "Assign the result: M = M + rho."
        )
    if method != "__call__" or options or ufunc.nout != 1:
        raise LPVValueError(
            f"On an expression, a function such as {ufunc.__name__} must be called with its "
            "operands alone, and give one result. Use GridLPV.from_function."
        )


def check_is_pointwise(function: Callable[..., Any], options: Any, is_scalar: bool) -> None:
    """Refuse a call that, made at each point alone, would not do what it seems to."""
    name = function.__name__
    if options.get("out") is not None:
        raise LPVValueError(f"{name} cannot write an expression into `out`. Use its result.")
    if is_scalar and function in _STATISTICS:
        raise LPVValueError(
            f"{name} would act at each point alone, where this value is one number. "
            f"For the grid points, use {name} of its .values."
        )


@dataclass(frozen=True)
class Slot:
    """The place of an expression among a function's arguments."""

    index: int


def substitute(template: Any, replace: Callable[[Any], Any]) -> Any:
    """Nested arguments with each item replaced."""
    if isinstance(template, list | tuple):
        return type(template)(substitute(item, replace) for item in template)
    if isinstance(template, dict):
        return {key: substitute(item, replace) for key, item in template.items()}
    return replace(template)


def at_each_point(function: Callable[..., Any], template: Any, *stacks: Array) -> Array:
    """A function called point by point, with the operands in the slots of its arguments."""
    results = []
    for values in zip(*stacks, strict=True):
        arguments, options = substitute(template, functools.partial(_filled, values))
        try:
            results.append(function(*arguments, **options))
        except (ValueError, TypeError) as error:
            raise LPVValueError(f"{function.__name__} fails on these matrices: {error}") from None
    return _stacked(function.__name__, results)


def _stacked(name: str, results: Sequence[Any]) -> Array:
    is_shared = len(results) > 1 and isinstance(results[0], np.ndarray) and results[0] is results[1]
    if is_shared or any(result is None for result in results):
        raise LPVValueError(
            f"{name} writes into an array, which cannot hold an expression. Build the matrix "
            "from nested lists or sums, or use GridLPV.from_function."
        )
    try:
        stack = np.array(results)
    except ValueError:
        raise LPVValueError(
            f"{name} does not give one array of the same shape at every point. "
            "Use GridLPV.from_function."
        ) from None
    if stack.dtype.kind not in "biufc":
        raise LPVValueError(f"{name} does not give numbers. Apply it to .at(…) or .values.")
    return stack


def _filled(values: Sequence[Array], item: Any) -> Any:
    return values[item.index] if isinstance(item, Slot) else item
