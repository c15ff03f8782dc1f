"""Bernstein coefficients, which enclose a polynomial over a whole box (Garloff, 1986).

On [0, 1] a polynomial is M(t) = Σₖ Mₖ bₖ(t), with bₖ = C(d, k) tᵏ (1 − t)ᵈ⁻ᵏ. The bₖ are not
negative and sum to one, so M(t) lies in the convex hull of the coefficients Mₖ. Whatever convex
condition they all meet, M meets everywhere. Halving the interval brings them four times nearer.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import comb

from lpvtoolkit.grids._axes import Axes, grid_points
from lpvtoolkit.numerics._arrays import Array

Degrees = Sequence[int]

HIGHEST_DEGREE = 24  # the coefficients lose about one bit for each degree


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
    """The matrix that turns values at the nodes into Bernstein coefficients."""
    return np.linalg.inv(bernstein(nodes(degree), degree))


@dataclass(frozen=True)
class Box:
    """A cell of a grid or a part of one. With a leading axis it is a stack of boxes."""

    low: Array
    high: Array

    @property
    def middle(self) -> Array:
        """Its centre."""
        return np.asarray((self.low + self.high) / 2)

    def points(self, degrees: Degrees) -> Array:
        """The nodes for these degrees, as rows. The corners are among them."""
        t = grid_points([nodes(degree) for degree in degrees])
        return np.asarray((1 - t) * self.low[..., None, :] + t * self.high[..., None, :])

    def halves(self, axis: int) -> list["Box"]:
        """Cut across one axis."""
        is_cut = np.arange(self.low.shape[-1]) == axis
        return [
            Box(self.low, np.where(is_cut, self.middle, self.high)),
            Box(np.where(is_cut, self.middle, self.low), self.high),
        ]


def cells(axes: Axes) -> Box:
    """Every cell, stacked. Along an axis with one point they have no width."""
    low = grid_points([axis[:-1] if len(axis) > 1 else axis for axis in axes])
    high = grid_points([axis[1:] if len(axis) > 1 else axis for axis in axes])
    return Box(low, high)


def corner_indices(degrees: Degrees) -> Array:
    """Where the corners stand among `Box.points`."""
    indices = np.arange(np.prod(np.add(degrees, 1), dtype=int)).reshape(np.add(degrees, 1))
    return np.asarray(indices[tuple(slice(None, None, max(d, 1)) for d in degrees)]).ravel()


def coefficients(values: Array, degrees: Degrees) -> Array:
    """Of polynomials, from their values at `Box.points`. The shape is (boxes, nodes, …)."""
    stack = values
    count = len(values)
    for degree in degrees:
        stack = from_nodes(degree) @ stack.reshape(count, degree + 1, -1)
        count *= degree + 1
    return stack.reshape(values.shape)


def hull(values: Array, denominators: Array, degrees: Degrees) -> Array:
    """Points whose convex hull holds a rational function over each box.

    The `denominators`, and their products with the values, are polynomials of these degrees. The
    points are NaN for a box in which the denominator is not shown to keep its sign.
    """
    denominators = denominators * np.sign(denominators[:, :1])
    weights = coefficients(denominators, degrees)
    weights = np.where((weights > 0).all(axis=1, keepdims=True), weights, np.nan)
    trailing = (..., *[None] * (values.ndim - 2))
    return np.asarray(coefficients(values * denominators[trailing], degrees) / weights[trailing])
