"""The grid of a file's model: given, named, the model's own, or the only one that fits."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.io._contents import Shape, Surroundings, is_cell, matches, scope_of, squeezed
from lpvtoolkit.io._numbering import Numbering
from lpvtoolkit.io._raw import RawAxis, RawModel
from lpvtoolkit.io._sample_time import PERIOD
from lpvtoolkit.io._trims import TRIM
from lpvtoolkit.io._variables import listing, look_up
from lpvtoolkit.io.layouts._matrices import DELAY
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import real_array
from lpvtoolkit.parameters._expression import PGrid

RATE = r"rate|ratebounds?"
_NO_GRID = "|".join([TRIM, PERIOD, RATE, DELAY])


def find_axes(raw: RawModel, place: Surroundings, grid: Any) -> list[RawAxis]:
    """The axes, with the rate bound that the file states beside a single one."""
    sampled = {f"{place.name}.{k}": v.reshape(raw.shape) for k, v in raw.sampling.items()}
    variables = place.contents.variables | sampled
    place = replace(place, contents=replace(place.contents, variables=variables))
    shape = squeezed(raw.shape)
    own = raw.axes if raw.axes is not None else _sampled_axes(raw, place)
    if grid is not None:
        given = list(grid) if isinstance(grid, list | tuple) else [grid]
        axes = [_given_axis(each, own or [], place, shape, len(given)) for each in given]
    elif own is not None:
        axes = own
    elif shape:
        axes = [_only_axis(raw, place, k) for k in range(len(shape))]
    else:
        axes = [_single_point(raw, place)]
    _check_shape(axes, shape)
    if raw.numbering:
        axes = _matched_to_names(axes, raw.numbering, place, is_given=grid is not None)
    if len(axes) == 1 and axes[0].rate is None:
        axes = [_with_stated_rate(axes[0], raw, place)]
    raw.sources |= {f"grid {axis.name}": axis.source for axis in axes}
    return axes


def _check_shape(axes: list[RawAxis], shape: Shape) -> None:
    sizes = tuple(len(axis.values) for axis in axes)
    is_by_position = any(axis.coordinates is None for axis in axes)
    if shape and is_by_position and squeezed(sizes) != shape:
        raise LPVValueError(
            f"The grid {[axis.name for axis in axes]} has the shape {sizes}, but the models "
            f"have {shape}. Give one grid for each axis, in the order of the axes."
        )


def _varying_axes(table: Array) -> list[int]:
    return [k for k in range(table.ndim) if np.ptp(table, axis=k).any()]


def _sampled_axes(raw: RawModel, place: Surroundings) -> list[RawAxis] | None:
    """The variables of a SamplingGrid that vary, if they fill a rectangle or the only axis."""
    varying = {k: _varying_axes(values.reshape(raw.shape)) for k, values in raw.sampling.items()}
    names = sorted((name for name in varying if varying[name]), key=varying.__getitem__)
    axes = [RawAxis.at_points(name, raw.sampling[name], f"{place.name}.{name}") for name in names]
    is_rectangle = math.prod(len(axis.values) for axis in axes) == raw.count
    is_line = len(axes) == len(squeezed(raw.shape)) == 1
    return axes if axes and (is_rectangle or is_line) else None


def table_of(value: Any) -> Array | None:
    """The real numbers of an array or of a cell of scalars, without singleton axes."""
    if is_cell(value) and all(isinstance(x, np.ndarray) and x.size == 1 for x in value.flat):
        value = np.reshape([item.item() for item in value.flat], value.shape)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf":
        return None
    return np.atleast_1d(np.squeeze(value)).astype(float, copy=False)


def _parameter_name(variable: str) -> str:
    return re.sub("_?#_?", "", variable.rpartition(".")[2])


def _given_axis(
    given: Any, own: list[RawAxis], place: Surroundings, shape: Shape, count: int
) -> RawAxis:
    """One of `count` axes that the user gives or names."""
    if isinstance(given, PGrid):
        return RawAxis(given.name, given.values, given.rate, given.unit, source="grid=")
    if not isinstance(given, str):
        raise LPVValueError("grid must be a variable's name, a PGrid, or a tuple of them.")
    for axis in own:
        if axis.name == given:
            return axis
    variables = place.contents.variables
    numbered = [name for name in variables if "#" in name and _parameter_name(name) == given]
    is_numbered = len(numbered) == 1 and given not in variables
    name = numbered[0] if is_numbered else look_up(variables, given, scope_of(place.name))
    table = table_of(variables[name])
    if table is None or (table.ndim > 1 and table.shape != shape):
        raise LPVValueError(f"{place.contents.describe(name)} is not a vector of grid points.")
    table = real_array(table, name)
    if table.shape == shape and (table.ndim > 1 or count > 1):
        return RawAxis.at_points(_parameter_name(name), table, name)
    return RawAxis(_parameter_name(name), table, source=name)


def _along(table: Array | None, shape: Shape, position: int) -> Array | None:
    """The distinct points of a vector, or of an array that varies along this axis alone."""
    if table is None:
        return None
    if table.ndim > 1:
        if table.shape != shape or _varying_axes(table) != [position]:
            return None
        table = np.moveaxis(table, position, 0).reshape(shape[position], -1)[:, 0]
    return table if len(table) == len(np.unique(table)) == shape[position] else None


def _single_point(raw: RawModel, place: Surroundings) -> RawAxis:
    """One system has no parameter unless it says so. Any scalar beside it would fit."""
    if len(raw.sampling) == 1:
        ((name, value),) = raw.sampling.items()
        return RawAxis(name, np.ravel(value).astype(float), source=f"{place.name}.{name}")
    return RawAxis("rho", np.zeros(1), source="nowhere, since there is one system")


def _only_axis(raw: RawModel, place: Surroundings, position: int) -> RawAxis:
    variables = place.contents.variables
    shape = squeezed(raw.shape)
    trims = {name for what, name in raw.sources.items() if what.startswith("offset")}
    taken = set(raw.sources.values()) - trims
    tables = {
        name: table_of(value)
        for name, value in variables.items()
        if name not in taken and not matches(_NO_GRID, name)
    }
    found = {n: v for n in tables if (v := _along(tables[n], shape, position)) is not None}

    def rank(name: str) -> tuple[bool, bool, int]:
        """The model's SamplingGrid comes first, and then what stands in its own struct."""
        return scope_of(name) == f"{place.name}.", name not in trims, place.depth(name)

    highest = max(map(rank, found), default=None)
    best = [name for name in found if rank(name) == highest]
    has_twin_axis = shape.count(shape[position]) > 1
    if len(best) != 1 or (has_twin_axis and np.ndim(np.asarray(tables[best[0]])) == 1):
        fault = "is ambiguous" if found else "was not found"
        points = f"The points are {raw.numbering}. " if raw.numbering else ""
        if raw.numbering and raw.numbering.kind == "variables":
            points += "If these are several models, choose one with variable=. "
        raise LPVValueError(
            f"{points}The grid of axis {position + 1} of {shape} {fault}. Give grid= a PGrid, or "
            f"names in the order of the axes, among: {listing(variables, found or None)}."
        )
    return RawAxis(_parameter_name(best[0]), found[best[0]], source=best[0])


def _matched_to_names(
    axes: list[RawAxis], numbering: Numbering, place: Surroundings, is_given: bool
) -> list[RawAxis]:
    """Points from separate variables or files rely on their order, unless each has its value."""
    variables = place.contents.variables
    if all(a.coordinates is not None or is_cell(variables.get(a.source)) for a in axes):
        return axes
    found = [numbering.coordinates(axis.values) for axis in axes]
    coordinates = [each for each in found if each is not None]
    is_named = len(np.unique(coordinates, axis=0)) == len(axes)
    if numbering.kind == "list":
        _warn_of_list(numbering, axes[0], coordinates[0] if is_named else None)
    elif is_named:
        return [replace(a, coordinates=c) for a, c in zip(axes, coordinates, strict=True)]
    elif numbering.numbers is None:
        raise LPVValueError(
            f"The names {numbering} differ in more than a number, so their order is unknown. "
            "Give a list in the order of the grid, or grid= the name of a variable in each file."
        )
    elif numbering.doubt:
        warn(f"The points are taken in the order {numbering}. {numbering.doubt}")
    elif numbering.kind == "variables" and not is_given:
        warn(
            f"{numbering} are taken as the models at the points of {axes[0].source}. Confirm "
            "that with grid=, or choose one of them with variable=."
        )
    _warn_of_own_values(axes, place)
    return axes


def _warn_of_list(numbering: Numbering, axis: RawAxis, coordinates: Array | None) -> None:
    """A shell, or sorted(), puts v10.mat before v5.mat."""
    if coordinates is not None and len(coordinates) == len(axis.values):
        is_suspect = not np.array_equal(coordinates, axis.values)
    else:
        is_alphabetical = list(numbering.names) == sorted(numbering.names)
        has_numbers = numbering.numbers is not None
        is_suspect = is_alphabetical and has_numbers and not numbering.is_increasing
    if is_suspect:
        warn(
            f"The files are matched to the grid in the order of the list, {numbering}, which is "
            "not that of the numbers in their names. Give a pattern or a folder for that."
        )


def _warn_of_own_values(axes: list[RawAxis], place: Surroundings) -> None:
    """Each point may hold a variable with the parameter's name, and that may tell another order."""
    for name, value in place.contents.variables.items():
        is_namesake = is_cell(value) and len(axes) == 1 and _parameter_name(name) == axes[0].name
        table = table_of(value) if is_namesake else None
        if table is not None and not np.array_equal(np.argsort(table), np.argsort(axes[0].values)):
            warn(
                f"The models' own values of {name} are in another order than the grid. Pass "
                f"grid={name!r} to place them by those."
            )


def _with_stated_rate(axis: RawAxis, raw: RawModel, place: Surroundings) -> RawAxis:
    for name in place.around(RATE):
        value = place.contents.variables[name]
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size in (1, 2):
            raw.sources["rate bound"] = name
            bounds = value.astype(float).ravel().tolist()
            return replace(axis, rate=bounds[0] if len(bounds) == 1 else (bounds[0], bounds[1]))
    return axis
