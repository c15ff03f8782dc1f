"""Rate bounds as files state them, and axes that stand for a rate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.io._raw import RawAxis
from lpvtoolkit.model import _build
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._offsets import FIELDS
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import SINGLE_PRECISION
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PGrid


def rate_axes_among(names: Sequence[str]) -> dict[str, str]:
    """The parameter whose rate each axis such as VDot is, by the axis's name."""
    return {
        name: parameter
        for name in names
        for parameter in names
        if name.startswith(parameter) and name[len(parameter) :].lower() in ("dot", "_dot")
    }


def with_usable_bounds(axes: Sequence[RawAxis], given: Any) -> list[RawAxis]:
    """Drop the file's bounds where `given` replaces them, and widen the others to hold zero."""
    usable = []
    for axis in axes:
        is_replaced = axis.name in given if isinstance(given, Mapping) else given is not None
        bounds = None if is_replaced else axis.rate
        if isinstance(bounds, tuple) and bounds[0] <= bounds[1] and bounds != _widened(*bounds):
            low, high = _widened(*bounds)
            warn(
                f"The rate bounds of {axis.name} are [{bounds[0]:g}, {bounds[1]:g}] in the file. "
                f"They are widened to [{low:g}, {high:g}], since a parameter must be able to "
                "rest. Pass rate= to set others."
            )
            bounds = (low, high)
        usable.append(replace(axis, rate=bounds))
    return usable


def _widened(low: float, high: float) -> tuple[float, float]:
    return min(low, 0.0), max(high, 0.0)


def warn_of_rate_axes(names: Sequence[str]) -> None:
    """Name the option, if an axis looks like a rate."""
    for name, parameter in rate_axes_among(names).items():
        warn(
            f"The axis {name} looks like the rate of {parameter}, and stays a parameter of its "
            "own. Pass rate_axes=True (--rate-axes) to make it the rate term."
        )


def with_rate_terms(data: ModelData) -> ModelData:
    """The model in which each rate axis has become a rate term."""
    for name, parameter in rate_axes_among(data.domain.names).items():
        data = _with_rate_term(data, name, parameter)
    return data


def _with_rate_term(data: ModelData, name: str, parameter: str) -> ModelData:
    axis = data.domain.names.index(name)
    rates = data.domain.grids[axis].values
    if len(rates) < 2 or data.dt:
        fault = "A discrete-time model has" if data.dt else f"The one point of {name} gives"
        raise LPVValueError(f"{fault} no rate term. Leave out rate_axes=True.")

    def check(stack: Array, fit: Array, fault: str, beside: Array) -> None:
        within_point = (axis, *range(len(data.domain.grids), stack.ndim))
        scale = abs(beside).max(axis=within_point, keepdims=True, initial=0)
        if (abs(stack - fit) > SINGLE_PRECISION * scale).any():
            raise LPVValueError(
                f"{fault} {name}, which a rate term cannot hold: only A may depend on a rate, "
                "and only linearly. Leave out rate_axes=True."
            )

    def constant(stack: Array, what: str, beside: Array | None = None) -> Array:
        check(
            stack, stack.take([0], axis), f"{what} depends on", stack if beside is None else beside
        )
        return np.asarray(stack.take(0, axis))

    slope = (data.A.take([-1], axis) - data.A.take([0], axis)) / (rates[-1] - rates[0])
    at_rest = data.A.take([0], axis) - rates[0] * slope
    along_axis = np.expand_dims(rates, [k for k in range(data.A.ndim) if k != axis])
    check(data.A, at_rest + along_axis * slope, "A is not linear in", data.A)
    E = {}
    for grid in data.domain.grids:
        if grid.name in data.E:  # it is a difference of A's, and has their rounding
            fastest = np.abs(grid.rate or 0).max() or 1.0
            what = f"The rate term of {grid.name}"
            E[grid.name] = constant(data.E[grid.name], what, data.A / fastest)
    E[parameter] = E.get(parameter, 0) + slope.take(0, axis)
    B, C, D = (constant(getattr(data, key), key) for key in "BCD")
    bounds = {parameter: _widened(rates[0], rates[-1])}
    grids = [
        PGrid(grid.name, grid.values, grid.rate or bounds.get(grid.name), grid.unit)
        for grid in data.domain.grids
        if grid.name != name
    ]
    folded = _build.from_arrays(Domain.of(grids), at_rest.take(0, axis), B, C, D, E, data.dt)
    if data.offsets:
        offsets: dict[str, Any] = {
            key: constant(getattr(data.offsets, key), f"The offset {key}") for key in FIELDS
        }
        if data.offsets.motion is not None:
            motion = {key: each for key, each in data.offsets.motion.items() if key != name}
            offsets["motion"] = {key: constant(each, "The trim") for key, each in motion.items()}
        folded = _build.with_offsets(folded, offsets)
    return _build.relabelled(folded, data.inputs, data.outputs, data.states)
