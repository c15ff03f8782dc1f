"""Arrays over the grid that stray into an expression, where each would count as one constant."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._domain import Domain

_REMEDY = "To take it point by point, name its grid: lpv.PMatrix(G.grids, stack)."

# By its shape alone, a stack of vectors is just a matrix.
_GIVEN_OUT: weakref.WeakValueDictionary[int, Array] = weakref.WeakValueDictionary()


def as_stack(array: Array) -> Array:
    """The same array, remembered as one with the grid axes first."""
    _GIVEN_OUT[id(array)] = array
    return array


def stack_error(shape: tuple[int, ...]) -> LPVValueError:
    """For an array that says nothing of its grid, and stands where one value belongs."""
    return LPVValueError(
        f"An array of shape {shape} seems to hold a value for each grid point, but here it would "
        f"be one constant. {_REMEDY} For one point's value, index it."
    )


def check_not_given_out(operands: Sequence[Any]) -> None:
    """Refuse what came from `as_stack`."""
    for operand in operands:
        if id(operand) in _GIVEN_OUT:
            raise stack_error(operand.shape)


def check_adds_no_grid_axes(
    operands: Sequence[Any], domain: Domain, before: int, after: int
) -> None:
    """`before` is the most axes that an expression among the operands has, `after` the result's."""
    if after <= before:
        return
    for array in (each for each in operands if isinstance(each, np.ndarray)):
        if min(array.ndim, after) > 2:
            raise stack_error(array.shape)
        if array.shape == domain.shape == (domain.size,) and domain.size > 2 and not before:
            warn(
                f"This array has an entry for each point of {domain.names[0]}, but is taken as one "
                f"constant vector. {_REMEDY} If it is a vector, give it as a list."
            )
