"""The `basis` of a Lyapunov matrix, as continuous piecewise polynomials.

A user's function is only sampled. What is proved is the interpolant, whatever the function does.
"""

import itertools
import numbers
from dataclasses import replace

import numpy as np

from lpvtoolkit.grids._axes import Axes, grid_points, sampling_axes
from lpvtoolkit.grids._basis import orthonormal_mixing
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import whole_number
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._function_basis import BasisSpec, evaluate_basis
from lpvtoolkit.proof._piecewise import Piecewise, node_axes

_HIGHEST_EXACT = 8  # a polynomial basis of higher degree is interpolated, like any other
_PIECE_DEGREE = 4  # on at least `_FEWEST_PIECES`, slopes of smooth functions keep four digits
_FEWEST_PIECES = 16


def basis_functions(data: ModelData, basis: BasisSpec) -> Piecewise:
    """The functions as columns, the constant first. None varies with an unbounded parameter."""
    domain = data.domain
    if (
        isinstance(basis, numbers.Number)
        and whole_number(basis, "The degree `basis`") <= _HIGHEST_EXACT
    ):
        degree = max(whole_number(basis, "basis"), 1)
        axes = [np.unique(axis[[0, -1]]) for axis in domain.axes]
    else:
        degree = _PIECE_DEGREE
        axes = sampling_axes(domain.axes, _FEWEST_PIECES)
    nodes = domain.with_axes(node_axes(axes, degree))
    values = evaluate_basis(nodes, basis).values.reshape(*nodes.shape, -1)
    kept = [slice(1 if grid.rate is None else None) for grid in domain.grids]
    axes = [axis[part] for axis, part in zip(axes, kept, strict=True)]
    return Piecewise(axes, degree, values[tuple(kept)].reshape(-1, values.shape[-1]))


def orthonormal(functions: Piecewise, points: Array, spans: Array) -> Piecewise:
    """Orthonormal combinations of the functions, without those that these points do not see."""
    values, slopes = functions.at(points)
    mixing = orthonormal_mixing(values[:, 1:], slopes[..., 1:], spans)
    return replace(functions, values=functions.values @ mixing)


def combination(functions: Piecewise, coefficients: Array) -> Piecewise:
    """X = Σ f_b X_b. Fewer coefficients than functions take the first ones."""
    values = functions.values[:, : len(coefficients)]
    return replace(functions, values=np.tensordot(values, coefficients, axes=1))


def products(functions: Piecewise, factors: int) -> Piecewise:
    """All products of so many of the functions. The constant is among them, and comes first."""
    degree = max(functions.degree, min(factors * functions.degree, _HIGHEST_EXACT))
    values = functions.at(grid_points(node_axes(functions.axes, degree)))[0]
    choices = itertools.combinations_with_replacement(range(values.shape[1]), factors)
    columns = [values[:, list(choice)].prod(axis=1) for choice in choices]
    return Piecewise(functions.axes, degree, np.transpose(columns))


def for_bounded_rates(domain: Domain, axes: Axes) -> list[Array]:
    """The axes for an X: a parameter with no rate bound keeps only its middle point."""
    pairs = zip(domain.grids, axes, strict=True)
    return [axis[[len(axis) // 2]] if grid.rate is None else axis for grid, axis in pairs]


def with_bumps(functions: Piecewise, axes: Axes) -> Piecewise:
    """With their multiples by a bump in each cell, which free an X between the grid points."""
    pairs = zip(functions.axes, axes, strict=True)
    cells = [np.union1d(own, axis) if len(own) > 1 else own for own, axis in pairs]
    degree = functions.degree + 4
    points = grid_points(node_axes(cells, degree))
    values, _ = functions.at(points)
    bump = np.zeros(len(points))
    for own, axis, x in zip(functions.axes, axes, points.T, strict=True):
        t = np.interp(x, axis, np.arange(len(axis))) % 1
        bump += (4 * t * (1 - t)) ** 2 * (len(own) > 1)
    return Piecewise(cells, degree, np.hstack([values, bump[:, None] * values]))
