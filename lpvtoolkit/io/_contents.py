"""A file's variables, and where they stand in relation to a model."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.io._limits import check_size
from lpvtoolkit.io._variables import Variables, describe
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import numeric_array

Shape = tuple[int, ...]


def scope_of(name: str) -> str:
    """The structs around a variable, with the last dot."""
    return name[: name.rfind(".") + 1]


def matches(pattern: str, name: str) -> bool:
    """Whether the last part of a name fits, in lower case and without underscores or #."""
    last = name.rpartition(".")[2].lower()
    return re.fullmatch(pattern, re.sub("[_#]", "", last)) is not None


def is_cell(value: Any) -> bool:
    """Whether a variable has a value of its own for each point."""
    return isinstance(value, np.ndarray) and value.dtype == object


def is_numeric(value: Any) -> bool:
    """Whether a variable is a matrix, or a cell with one."""
    if is_cell(value):
        return any(is_numeric(item) for item in value.flat)
    return isinstance(value, np.ndarray) or bool(scipy.sparse.issparse(value))


def cell_of(items: list[Any], shape: Shape) -> Array:
    """One value for each point."""
    return np.fromiter(items, object, len(items)).reshape(shape)


def squeezed(shape: Shape) -> Shape:
    """Without the axes of length one, which MATLAB adds and drops freely."""
    return tuple(size for size in shape if size != 1)


@dataclass(frozen=True)
class Contents:
    """The variables. `grid_first` tells where plain arrays have their grid axes."""

    variables: Variables
    grid_first: bool
    limit: float

    def describe(self, name: str) -> str:
        """A variable with its shape."""
        return describe(name, self.variables[name])

    def dense(self, name: str, value: Any) -> Array | None:
        """The variable of this name, or an entry of it, as an array."""
        if value is None:
            return None
        if not is_numeric(value):
            raise LPVValueError(
                f"{describe(name, value)} is not a matrix. Choose others with matrices=."
            )
        if scipy.sparse.issparse(value):
            whole = self.variables[name]
            count = whole.size if is_cell(whole) else 1
            check_size(8.0 * math.prod(value.shape) * count, self.limit)
        return numeric_array(value, name)

    def sparse(self, name: str, value: Any = ...) -> Any:
        """The variable of this name, or an entry of it, as a sparse matrix."""
        value = self.variables[name] if value is ... else value
        if scipy.sparse.issparse(value):
            return scipy.sparse.csr_array(value)
        if not isinstance(value, np.ndarray) or is_cell(value) or value.ndim > 2:
            raise LPVValueError(
                f"{self.describe(name)} is neither one matrix nor a cell with one for each point. "
                "Save it so, or pass sparse=False."
            )
        return scipy.sparse.csr_array(np.atleast_2d(numeric_array(value, name)))

    def points(self, name: str) -> tuple[Shape, list[Any]]:
        """The grid's shape without singleton axes, and the matrix at each point."""
        value = self.variables[name]
        if is_cell(value):
            return squeezed(value.shape), [self.dense(name, item) for item in value.flat]
        array = np.atleast_2d(np.asarray(self.dense(name, value)))
        if not self.grid_first:
            array = np.moveaxis(array, (0, 1), (-2, -1))
        shape = array.shape[:-2]
        return squeezed(shape), list(array.reshape(math.prod(shape), *array.shape[-2:]))

    def matrix_size(self, name: str) -> Shape:
        """The rows and columns of the largest matrix, found without copying anything."""
        value = self.variables[name]
        if is_cell(value):
            value = max(filter(is_numeric, value.flat), key=lambda item: math.prod(item.shape))
        shape: Shape = (1,) * (2 - value.ndim) + tuple(value.shape)
        return shape[-2:] if self.grid_first else shape[:2]

    def numbers(self, name: str) -> Array:
        """The distinct numbers in a variable."""
        value = self.variables[name]
        items = value.flat if is_cell(value) else [value]
        parts = [np.ravel(np.asarray(self.dense(name, x))) for x in items if is_numeric(x)]
        return np.unique(np.concatenate([np.zeros(0), *parts]))


@dataclass(frozen=True)
class Surroundings:
    """The variables as the model `name` sees them. `others` are the file's other models."""

    contents: Contents
    name: str
    others: tuple[str, ...] = ()

    def depth(self, name: str) -> int:
        """How many structs hold both this variable and the model."""
        scopes = [name[: dot.end()] for dot in re.finditer(r"\.", name)]
        return len([scope for scope in scopes if self.name.startswith(scope)])

    def is_around(self, name: str) -> bool:
        """Whether a variable stands in the model's own struct, or in one around that."""
        return self.name.startswith(scope_of(name))

    def is_foreign(self, name: str) -> bool:
        """Whether a variable stands in the struct of another model."""
        scopes = {scope_of(other) for other in self.others if not self.is_around(other)}
        return name.startswith(tuple(scopes))

    def untagged(self, name: str) -> str:
        """A name without the ending that it shares with the model, as x0_lon does with A_lon."""
        tag = re.search(r"[_#][^.]*$", self.name)
        return name.removesuffix(tag[0]) if tag else name

    def around(self, pattern: str) -> list[str]:
        """Variables with such a name in the model's own struct, and then in those around it."""
        found = [n for n in self.contents.variables if matches(pattern, n) and self.is_around(n)]
        return sorted(found, key=self.depth, reverse=True)

    def anywhere(self, pattern: str) -> list[str]:
        """Numeric variables with such a name, perhaps tagged, that belong to no other model."""
        return [
            name
            for name, value in self.contents.variables.items()
            if (matches(pattern, name) or matches(pattern, self.untagged(name)))
            and is_numeric(value)
            and not self.is_foreign(name)
        ]
