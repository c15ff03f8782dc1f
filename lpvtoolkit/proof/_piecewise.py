"""Continuous functions that are polynomials in each cell of a grid."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from lpvtoolkit.grids._axes import Axes, grid_points
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.proof._bernstein import bernstein, from_nodes, nodes


def node_axes(axes: Axes, degree: int) -> list[Array]:
    """The grid on which a `Piecewise` takes its values: each cell's nodes, sharing their ends."""
    inner = (x[:-1, None] + np.diff(x)[:, None] * nodes(degree)[:-1] for x in axes)
    return [np.append(each.ravel(), x[-1]) for each, x in zip(inner, axes, strict=True)]


@dataclass(frozen=True)
class Piecewise:
    """The interpolant of values at `node_axes`, stacked flat. It has this degree in each parameter.

    Neighbouring cells share the nodes of their common face, so it is continuous.
    """

    axes: Axes
    degree: int
    values: Array

    @property
    def degrees(self) -> list[int]:
        """In each parameter. Along an axis of one point it is constant."""
        return [self.degree if len(axis) > 1 else 0 for axis in self.axes]

    @property
    def points(self) -> Array:
        """Where it takes its `values`, as rows."""
        return grid_points(node_axes(self.axes, self.degree))

    def at(self, points: Array, inside: Array | None = None) -> tuple[Array, Array]:
        """The values, and the slopes as (points, parameters, …).

        On a face the slopes are those of the cell that holds the point `inside`, if one is given.
        """
        homes = points if inside is None else np.broadcast_to(inside, points.shape)
        count = len(self.axes)
        weights = np.ones((len(points), 1 + count, 1))
        columns = np.zeros((len(points), 1), int)
        for k, axis in enumerate(self.axes):
            first, value, slope = self._along(axis, points[:, k], homes[:, k])
            is_slope = np.arange(1 + count)[:, None] == 1 + k
            factors = np.where(is_slope, slope[:, None], value[:, None])
            weights = (weights[..., None] * factors[:, :, None]).reshape(len(points), 1 + count, -1)
            size = (len(axis) - 1) * self.degree + 1
            own = first[:, None] + np.arange(value.shape[1])
            columns = (size * columns[..., None] + own[:, None]).reshape(len(points), -1)
        columns = np.broadcast_to(columns[:, None], weights.shape)
        starts = np.arange(len(points) * (1 + count) + 1) * weights.shape[-1]
        shape = (len(starts) - 1, len(self.values))
        matrix = scipy.sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape)
        flat = matrix @ self.values.reshape(len(self.values), math.prod(self.values.shape[1:]))
        both = flat.reshape(len(points), 1 + count, *self.values.shape[1:])
        return both[:, 0], both[:, 1:]

    def _along(self, axis: Array, x: Array, homes: Array) -> tuple[Array, Array, Array]:
        """Each point's first node, and its cell's nodes' weights in the value and the slope."""
        if len(axis) == 1:
            return np.zeros(len(x), int), np.ones((len(x), 1)), np.zeros((len(x), 1))
        cell = (np.searchsorted(axis, homes, side="right") - 1).clip(0, len(axis) - 2)
        width = np.diff(axis)[cell]
        t = (x - axis[cell]) / width
        control = from_nodes(self.degree)
        slope = self.degree * bernstein(t, self.degree - 1) @ np.diff(control, axis=0)
        return cell * self.degree, bernstein(t, self.degree) @ control, slope / width[:, None]
