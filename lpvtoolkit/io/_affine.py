"""Affine terms: A0, A1, … for A0 + p₁ A1 + …, and the same for B, C, D and E."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import grid_points
from lpvtoolkit.io._axes import find_axes
from lpvtoolkit.io._contents import Contents, Surroundings, cell_of, is_cell, is_numeric
from lpvtoolkit.io._raw import RawAxis, RawModel

_TERM = re.compile(r"(?P<scope>.*\.)?(?P<letter>[A-Ea-e])(?:_?(?P<number>0|[1-9]\d*))?")


@dataclass(frozen=True)
class Terms:
    """For each letter, the variable of each term. 0 is the constant, and k that of parameter k."""

    names: dict[str, dict[int, str]]
    contents: Contents
    axes: list[RawAxis]

    def matrices(self, key: str) -> dict[int, Any]:
        """The terms of one letter, as sparse matrices."""
        found = {k: self.contents.sparse(name) for k, name in self.names[key].items()}
        if len({term.shape for term in found.values()}) > 1:
            shown = ", ".join(map(self.contents.describe, self.names[key].values()))
            raise LPVValueError(f"The affine terms {shown} differ in size. Save them with one.")
        return found

    def summed(self) -> tuple[Contents, list[str]]:
        """The variables with a cell of sums for each letter, and their names for `matrices=`."""
        shape = tuple(len(axis.values) for axis in self.axes)
        points = grid_points([axis.values for axis in self.axes])
        variables = dict(self.contents.variables)
        sums = dict.fromkeys("ABCDE", "")
        for key, names in self.names.items():
            sums[key] = " + ".join([names[min(names)], *(f"{key}{k}" for k in sorted(names)[1:])])
            terms = self.matrices(key)
            for name in names.values():
                del variables[name]
            variables[sums[key]] = cell_of([affine_sum(terms, point) for point in points], shape)
        return replace(self.contents, variables=variables), list(sums.values())


def affine_sum(terms: dict[int, Any], point: Any) -> Any:
    """T₀ + p₁ T₁ + …."""
    factors = [1.0, *point]
    return sum(factors[k] * term for k, term in terms.items())


def find_terms(
    contents: Contents, variable: str | None, grid: Any, affine: bool | None
) -> Terms | None:
    """The affine terms, if the user or the file says that the numbered matrices are such."""
    families = [] if affine is False else _families(contents, variable)
    if len(families) != 1:
        if affine:
            raise LPVValueError(
                "affine=True needs one set of terms such as A0, A1, with B and C. Choose its "
                "struct with variable=, or leave affine= out."
            )
        return None
    (names,) = families
    shown = ", ".join(name for each in names.values() for k, name in each.items() if len(each) > 1)
    if not (affine or _look_affine(contents, names, grid, shown)):
        return None
    count = max(max(each) for each in names.values())
    is_from_one = all(0 not in each for each in names.values() if max(each))
    given = _listed(grid)
    if is_from_one and len(given) == count - 1:  # as in A1 + p A2
        names = {key: {max(k - 1, 0): n for k, n in each.items()} for key, each in names.items()}
    elif len(given) != count:
        raise LPVValueError(
            f"{shown} look like affine terms, as in A0 + p A1. Give grid= a PGrid for each of the "
            f"{count} parameters, in their order, and affine=True. If they are the models at grid "
            "points, pass affine=False (--no-affine)."
        )
    place = Surroundings(contents, min(names["A"].values()))
    return Terms(names, contents, find_axes(RawModel((), {}), place, given))


def _listed(grid: Any) -> Sequence[Any]:
    return [] if grid is None else grid if isinstance(grid, list | tuple) else [grid]


def _families(contents: Contents, variable: str | None) -> list[dict[str, dict[int, str]]]:
    """In each struct, the matrices by letter and number, if they make a model with terms."""
    scopes: dict[str, dict[str, dict[int, str]]] = {}
    for name, value in contents.variables.items():
        match = _TERM.fullmatch(name)
        if match and is_numeric(value) and not is_cell(value) and value.ndim <= 2:
            key = match["letter"].upper()
            is_stray = match["letter"] != key and np.prod(value.shape) == 1
            if all(value.shape) and not is_stray:
                terms = scopes.setdefault(match["scope"] or "", {}).setdefault(key, {})
                terms[int(match["number"] or 0)] = name
    return [
        names
        for scope, names in scopes.items()
        if (variable is None or f".{scope}".endswith(f".{variable}."))
        and set("ABC") <= set(names)
        and _are_counted(names)
    ]


def _are_counted(names: dict[str, dict[int, str]]) -> bool:
    """Terms are numbered 1, 2, … without a gap. A_5 and A_10 are points."""
    numbers = {k for each in names.values() for k in each} - {0}
    return bool(numbers) and max(numbers) == len(numbers) and max(map(len, names.values())) > 1


def _look_affine(
    contents: Contents, names: dict[str, dict[int, str]], grid: Any, shown: str
) -> bool:
    """Points have models that are alike, and a grid with as many values."""
    A = [contents.variables[names["A"][k]] for k in sorted(names["A"])]
    if len({each.shape for each in A}) > 1:
        return False
    given = _listed(grid)
    is_sparse = all(map(scipy.sparse.issparse, A))
    rows = [np.count_nonzero(abs(each).sum(axis=-1)) for each in A]
    is_partial = bool(min(rows) <= max(rows) / 2)  # a term often acts on some states only
    is_shared = len(names["B"]) == len(names["C"]) == 1
    has_constant = 0 in names["A"]
    if not given:
        return len(A) > 1 and is_shared and (is_sparse or is_partial)
    try:
        axes = find_axes(RawModel((), {}), Surroundings(contents, min(names["A"].values())), given)
    except LPVValueError:  # such as a value that each point has of its own
        return False
    fits_terms = len(axes) == max(max(each) for each in names.values()) - (not has_constant)
    fits_points = np.prod([len(axis.values) for axis in axes]) == len(A)
    if not (fits_terms and fits_points):
        if fits_points and is_shared and len(A) > 1 and (is_sparse or is_partial):
            _warn_of_choice(shown, "the models at the grid points, and not as affine terms")
        return bool(fits_terms and (has_constant or is_shared))
    is_affine = is_shared and (is_partial or (is_sparse and has_constant))
    if is_affine:
        _warn_of_choice(shown, "affine terms, as in A0 + p A1, and not as the models at two points")
    elif is_shared or is_partial:
        _warn_of_choice(shown, "the models at the grid points, and not as affine terms")
    return is_affine


def _warn_of_choice(shown: str, meaning: str) -> None:
    warn(f"{shown} are read as {meaning}. Pass affine=True or affine=False to say which they are.")
