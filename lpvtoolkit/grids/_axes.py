"""Interpolation, differentiation and traversal on rectangular grids."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse
from scipy.interpolate import CubicSpline

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import ROUNDING

Axes = Sequence[Array]
Index = tuple[int, ...]

_GRADING = 2.5  # the ratio of neighbouring widths: 2, with room for an uneven grid
_FAR_OFF = 8  # tolerances; one halving quarters an error, which would leave twice too much


def grid_points(axes: Axes) -> Array:
    """Every point of the grid as a row, the last axis running fastest."""
    if not axes:
        return np.zeros((1, 0))
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def midpoints(axis: Array) -> Array:
    """The middle of each cell."""
    middle: Array = (axis[:-1] + axis[1:]) / 2
    return middle


def subdivide(axis: Array, parts: int) -> Array:
    """The axis with every cell cut into equal parts."""
    inner = axis[:-1, None] + np.diff(axis)[:, None] * (np.arange(parts) / parts)
    return np.append(inner.ravel(), axis[-1])


def sampling_axes(axes: Axes, fewest: int) -> list[Array]:
    """Every cell cut into an even number of parts, enough for about `fewest` points in all."""
    cells = np.prod([max(len(axis) - 1, 1) for axis in axes])
    varying = [axis for axis in axes if len(axis) > 1]
    parts = (fewest / cells) ** (1 / max(len(varying), 1))
    halves = np.ceil(parts / 2)
    return [subdivide(axis, 2 * int(halves)) for axis in axes]


def indices_within(axes: Axes, finer: Axes) -> Array:
    """The flat indices that a grid's points have in a finer grid."""
    picks = [np.searchsorted(fine, axis) for axis, fine in zip(axes, finer, strict=True)]
    return np.asarray(
        np.ravel_multi_index(tuple(grid_points(picks).T), [len(fine) for fine in finer])
    )


def merge_axes(first: Array, second: Array) -> Array:
    """The union of two axes. A point of the second within rounding of the first is dropped."""
    both = np.union1d(first, second)
    close = ROUNDING * max(np.ptp(both), np.abs(both).max())
    after = np.searchsorted(first, second).clip(0, len(first) - 1)
    before = (after - 1).clip(0)
    distance = np.minimum(abs(first[after] - second), abs(first[before] - second))
    return np.union1d(first, second[distance > close])


def _locate(axis: Array, values: Array) -> tuple[Array, Array, Array]:
    """The ends of each value's cell, and the weight of the upper end."""
    if len(axis) == 1:
        zeros = np.zeros(len(values), int)
        return zeros, zeros, np.zeros(len(values))
    low = (np.searchsorted(axis, values, side="right") - 1).clip(0, len(axis) - 2)
    return low, low + 1, (values - axis[low]) / (axis[low + 1] - axis[low])


def interpolate(axes: Axes, stack: Array, points: Array) -> Array:
    """Multilinear interpolation at the rows of `points`, as between those of equation (2).

    Outside the grid it extrapolates.
    """
    if len(points) == 1:
        return _interpolate_one(axes, stack, points[0])[None]
    cells = [_locate(axis, points[:, k]) for k, axis in enumerate(axes)]
    shape = stack.shape[: len(axes)]
    trailing = stack.shape[len(axes) :]
    weights = np.ones((len(points), 1))
    columns = np.zeros((len(points), 1), int)
    for size, (low, high, weight) in zip(shape, cells, strict=True):
        weights = np.hstack([weights * (1 - weight[:, None]), weights * weight[:, None]])
        columns = np.hstack([columns * size + low[:, None], columns * size + high[:, None]])
    # One sparse product makes no temporary arrays of the result's size.
    rows = np.arange(len(points) + 1) * weights.shape[1]
    matrix = scipy.sparse.csr_array(
        (weights.ravel(), columns.ravel(), rows), (len(points), math.prod(shape))
    )
    flat = stack.reshape(math.prod(shape), math.prod(trailing))
    return np.asarray(matrix @ flat).reshape(len(points), *trailing)


def _interpolate_one(axes: Axes, stack: Array, point: Array) -> Array:
    """The same for one point, without the overhead that an ODE solver would pay at each step."""
    for axis, value in zip(axes, point.tolist(), strict=True):
        low = min(max(int(axis.searchsorted(value, "right")) - 1, 0), len(axis) - 2)
        weight = (value - axis[low]) / (axis[low + 1] - axis[low]) if len(axis) > 1 else 0
        stack = (1 - weight) * stack[low] + weight * stack[low + 1] if weight else stack[low]
    return np.array(stack)


def interpolate_product(axes: Axes, stack: Array, point: Array, vector: Array) -> Array:
    """The matrix at one point times a vector, without forming the matrix."""
    lows = (
        max(min(int(a.searchsorted(v, "right")) - 1, len(a) - 2), 0)
        for a, v in zip(axes, point.tolist(), strict=True)
    )
    cell = tuple(slice(low, low + 2) for low in lows)
    corners = [axis[part] for axis, part in zip(axes, cell, strict=True)]
    return _interpolate_one(corners, stack[cell] @ vector, point)


def cell_slopes(axes: Axes, stack: Array, points: Array, position: int) -> Array:
    """The exact slope of the multilinear interpolant along one axis, at the rows of `points`."""
    axis = axes[position]
    low, high, _ = _locate(axis, points[:, position])
    below = points.copy()
    below[:, position] = axis[low]
    above = points.copy()
    above[:, position] = axis[high]
    change = interpolate(axes, stack, above) - interpolate(axes, stack, below)
    return np.asarray(change.T / np.where(high > low, axis[high] - axis[low], 1.0)).T


def resample(axes: Axes, stack: Array, new_axes: Axes) -> Array:
    """Multilinear interpolation onto another rectangular grid."""
    for k, (old, new) in enumerate(zip(axes, new_axes, strict=True)):
        if not np.array_equal(old, new):
            low, high, weight = _locate(old, new)
            weight = weight.reshape(-1, *[1] * (stack.ndim - k - 1))
            below, above = stack.take(low, k), stack.take(high, k)
            # Constants stay exact: an entry that varied by rounding would raise a proof's degree.
            stack = np.where(below == above, below, (1 - weight) * below + weight * above)
    return stack


def spline_derivative(axis: Array, stack: Array, position: int) -> Array:
    """The derivative of the interpolating cubic spline along one grid axis, at the points."""
    if len(axis) == 1 or not stack.size:
        return np.zeros_like(stack)
    # Less its first value, a constant has a slope of exactly zero.
    centred = stack - stack.take([0], position)
    if len(axis) ** 2 > stack.size:
        return np.asarray(CubicSpline(axis, centred, axis=position)(axis, 1))
    # The spline is linear in its values, and here the identity has fewer columns than the stack.
    weights = CubicSpline(axis, np.eye(len(axis)))(axis, 1)
    return np.moveaxis(np.tensordot(weights, centred, (1, position)), 0, position)


def secant_derivative(axis: Array, stack: Array, position: int) -> Array:
    """The slope between each point's neighbours along one grid axis.

    Interpolated linearly, it integrates to the true total change even across a kink or a
    jump, where a spline overshoots.
    """
    if len(axis) == 1:
        return np.zeros_like(stack)
    index = np.arange(len(axis))
    low = (index - 1).clip(0)
    high = (index + 1).clip(max=len(axis) - 1)
    width = (axis[high] - axis[low]).reshape(-1, *[1] * (stack.ndim - position - 1))
    slope: Array = (stack.take(high, position) - stack.take(low, position)) / width
    return slope


def sweep(shape: Index, root: int) -> Iterator[tuple[int, list[int]]]:
    """Visit the flat indices outwards from `root`, each with its neighbours visited before."""
    indices = np.array(list(np.ndindex(shape))).reshape(int(np.prod(shape)), len(shape))
    offsets = indices - indices[root]
    strides = [int(np.prod(shape[k + 1 :])) for k in range(len(shape))]
    for point in np.argsort(abs(offsets).sum(axis=1), kind="stable")[1:]:
        steps = zip(np.sign(offsets[point]), strides, strict=True)
        yield int(point), [int(point - sign * stride) for sign, stride in steps if sign]


def edges(shape: Index, position: int) -> tuple[Array, Array]:
    """The flat indices at the lower and the upper end of every edge along one axis."""
    flat = np.arange(int(np.prod(shape))).reshape(shape)
    cells = np.arange(shape[position] - 1)
    return flat.take(cells, position).ravel(), flat.take(cells + 1, position).ravel()


def worst_per_cell(shape: Index, position: int, values: Array) -> Array:
    """The largest of the values on the `edges`, for each cell of that axis."""
    cells = shape[position] - 1
    if not cells:
        return np.zeros(0)
    arranged = values.reshape(*shape[:position], cells, *shape[position + 1 :])
    worst: Array = np.moveaxis(arranged, position, 0).reshape(cells, -1).max(axis=1)
    return worst


def cells_holding(axes: Axes, points: Array) -> list[Array]:
    """For each axis, which cells have one of these points strictly inside."""
    return [
        ((axis[:-1] < values[:, None]) & (values[:, None] < axis[1:])).any(axis=0)
        for axis, values in zip(axes, points.T, strict=True)
    ]


def split_cells(axis: Array, halvings: Array) -> Array:
    """Halve each cell so many times, and any cell left over twice as wide as a refined neighbour.

    A graded grid keeps derivatives from spreading a sharp turn over a wide cell.
    """
    halvings = halvings.astype(int)
    while halvings.any():
        width = np.diff(axis)
        chosen = halvings > 0
        while True:
            new = np.where(chosen, width / 2, np.inf)
            neighbour = np.minimum(np.append(new[1:], np.inf), np.append(np.inf, new[:-1]))
            is_too_wide = width > _GRADING * neighbour
            if not is_too_wide[~chosen].any():
                break
            chosen |= is_too_wide
        axis = np.insert(axis, np.flatnonzero(chosen) + 1, midpoints(axis)[chosen])
        halvings = np.repeat((halvings - 1).clip(0), np.where(chosen, 2, 1))
    return axis


def halvings_for(errors: Array, tolerance: float) -> Array:
    """How often to halve each cell in one round, for an error that falls as the step squared."""
    return np.select([errors > _FAR_OFF * tolerance, errors > tolerance], [2, 1], default=0)


def spread(axes: Axes, count: int) -> Array:
    """Flat indices of about `count` points spread evenly over the grid, with its corners."""
    shape = [len(axis) for axis in axes]
    if np.prod(shape) <= count:
        return np.arange(int(np.prod(shape)))
    varying = [size for size in shape if size > 1]
    each = max(2, round(count ** (1 / len(varying))))
    picks = [
        np.unique(abs(axis[:, None] - np.linspace(axis[0], axis[-1], each)).argmin(axis=0))
        for axis in axes
    ]
    flat: Array = np.ravel_multi_index(tuple(grid_points(picks).T), shape)
    return flat
