"""The numbers of a running controller, as tables over the parameters. Python and C share them."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.implementation._antiwindup import antiwindup_gain
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import numeric_array
from lpvtoolkit.parameters._parameter import Parameter


class Table:
    """An array that is interpolated linearly, and held at its ends.

    It keeps only the axes along which it varies. `positions` are their places among the parameters.
    """

    def __init__(self, positions: Sequence[int], axes: Axes, values: Array) -> None:
        varies = [np.diff(values, axis=k).any() for k in range(len(axes))]
        self.positions = [k for k, kept in zip(positions, varies, strict=True) if kept]
        self.axes = [axis.tolist() for axis, kept in zip(axes, varies, strict=True) if kept]
        self.values = np.array(values[tuple(slice(None) if kept else 0 for kept in varies)])

    @property
    def size(self) -> int:
        """How many numbers it stores."""
        return self.values.size + sum(map(len, self.axes))

    def at(self, point: Sequence[float]) -> Array:
        """Its value for these parameters."""
        values = self.values
        for position, axis in zip(self.positions, self.axes, strict=True):
            value = min(max(point[position], axis[0]), axis[-1])
            low = min(bisect_right(axis, value), len(axis) - 1) - 1
            weight = (value - axis[low]) / (axis[low + 1] - axis[low])
            below = values[low]
            values = below + weight * (values[low + 1] - below)
        return values


@dataclass(frozen=True)
class Tables:
    """All that a step needs. A table that would be zero is None.

    Attributes
    ----------
    parameters : tuple of Parameter
        The controller's, and then any further ones of the trim.
    system : Table
        [A B; C D].
    limits : ndarray or None
        The outputs' lower limits, and below them the upper ones.
    antiwindup : Table or None
        The gain L.
    input_trim, output_trim, drift : Table or None
        What is taken from the input, added to the output, and added to the next state.
    state_trim, motion : Table or None
        The state is a deviation from a trim that moves with ρ. At most one of them is given: that
        trim, or the change in the state for a unit change in each parameter.
    """

    controller: ModelData
    parameters: tuple[Parameter, ...]
    system: Table
    limits: Array | None = None
    antiwindup: Table | None = None
    input_trim: Table | None = None
    output_trim: Table | None = None
    drift: Table | None = None
    state_trim: Table | None = None
    motion: Table | None = None

    @property
    def named(self) -> dict[str, Table]:
        """The tables that are there."""
        return {name: each for name, each in vars(self).items() if isinstance(each, Table)}

    @property
    def size(self) -> int:
        """How many numbers they store."""
        limits = 0 if self.limits is None else self.limits.size
        return limits + sum(table.size for table in self.named.values())


def make_tables(controller: ModelData, limits: Any, trim: ModelData | None) -> Tables:
    """From what a user gave to `Runtime`."""
    domain = controller.domain

    def table(values: Array, axes: Axes = domain.axes) -> Table | None:
        return Table(range(len(axes)), axes, values) if values.any() else None

    system = np.block([[controller.A, controller.B], [controller.C, controller.D]])
    tables = Tables(controller, domain.grids, Table(range(len(domain.axes)), domain.axes, system))
    if offsets := controller.offsets:
        tables = replace(
            tables,
            input_trim=table(offsets.u),
            output_trim=table(offsets.y),
            drift=table(offsets.dx),
        )
        if offsets.motion is None:
            tables = replace(tables, state_trim=table(offsets.x))
        elif offsets.motion:
            columns = [offsets.motion.get(name, 0 * offsets.x) for name in domain.names]
            tables = replace(tables, motion=table(np.stack(columns, axis=-1)))
    if trim is not None:
        tables = _with_trim(tables, trim)
    bounds = checked_limits(limits, controller.shape[0])
    if bounds is not None:
        axes, L = antiwindup_gain(controller)
        tables = replace(tables, limits=bounds, antiwindup=table(L, axes))
    return tables


def checked_limits(limits: Any, count: int) -> Array | None:
    """The lower and the upper limits of so many signals, as two rows. None if none is finite."""
    if limits is None:
        return None
    usage = f"Write limits=(low, high), each a number, None, or {count} numbers: one an output."
    if isinstance(limits, np.ndarray):
        limits = limits.tolist()
    if not isinstance(limits, tuple | list) or len(limits) != 2:
        raise LPVValueError(f"The limits are not a pair. {usage}")
    rows = []
    for given, default in zip(limits, (-np.inf, np.inf), strict=True):
        entries = given if isinstance(given, list | tuple) else [given]
        row = numeric_array([default if x is None else x for x in entries], "A limit").ravel()
        if row.size not in (1, count) or np.iscomplexobj(row) or np.isnan(row).any():
            raise LPVValueError(f"{row} is no limit for this controller. {usage}")
        rows.append(np.broadcast_to(row, count))
    low, high = rows
    if (low >= high).any():
        raise LPVValueError(f"The lower limits {low} are not all below the upper {high}. {usage}")
    return np.array(rows) if np.isfinite(rows).any() else None


def _with_trim(tables: Tables, plant: ModelData) -> Tables:
    """The plant's trim input stays on the plant's grid, so that neither table grows."""
    outputs = tables.controller.outputs
    if tables.output_trim:
        raise LPVValueError(
            "The controller has an output offset of its own, so the trim would count twice. Leave "
            "out trim=."
        )
    if all(name in plant.inputs for name in outputs):
        driven = [plant.inputs.index(name) for name in outputs]
    elif len(plant.inputs) == len(outputs):
        driven = list(range(len(outputs)))
    else:
        raise LPVValueError(
            f"The controller's outputs are {list(outputs)}, but the inputs of trim are "
            f"{list(plant.inputs)}. Select those that it drives, as in trim=G[:, [1]]."
        )
    grids = {grid.name: grid for grid in tables.parameters}
    for grid in plant.domain.grids:
        own = grids.setdefault(grid.name, grid)
        if own.unit and grid.unit and own.unit != grid.unit:
            raise LPVValueError(
                f"{grid.name} is in {own.unit!r} for the controller, and in {grid.unit!r} for the "
                "trim. Convert one grid."
            )
    positions = [list(grids).index(name) for name in plant.domain.names]
    values = plant.trim.u[..., driven]
    table = Table(positions, plant.domain.axes, values) if values.any() else None
    return replace(tables, parameters=tuple(grids.values()), output_trim=table)
