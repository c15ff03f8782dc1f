"""A gridded model from a set of OpenFAST linearisations."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.io._azimuths import azimuth_weights, leftover
from lpvtoolkit.io._digits import doubtful_pole
from lpvtoolkit.io._limits import check_size
from lpvtoolkit.io._lin import MORE_DIGITS, Linearisation, read_lin
from lpvtoolkit.io._multiblade import has_few_blades, to_fixed_frame, unpaired
from lpvtoolkit.io._operating_points import operating_points
from lpvtoolkit.io._raw import RawAxis, RawModel
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.parameters._expression import PGrid

_UNITS = {"wind_speed": "m/s", "rotor_speed": "rad/s"}
_KINDS = {"state": "x", "input": "u", "output": "y"}
_PARKED = 1e-3  # rad/s; a parked rotor still creeps
_DECIMALS = 10  # so that the mean of equal speeds is that speed
_MOST_LEFTOVER = 0.1  # of a once-per-turn variation; twelve azimuths may lack two neighbours
_FULL_DIGITS = 1e-11  # relative rounding; more digits than these would not help

_Point = list[Linearisation]


def read_openfast(paths: Sequence[Path], grid: Any, limit: float) -> RawModel:
    """Group the files by operating point, go to the fixed frame, and average over azimuth."""
    check_size(sum(path.stat().st_size for path in paths), limit)
    key = grid if isinstance(grid, str) else "wind_speed"
    if key not in _UNITS or not isinstance(grid, str | PGrid | None):
        raise LPVValueError(f"For OpenFAST files, grid must be one of {list(_UNITS)} or a PGrid.")
    models = _read_all(paths, key)
    points = operating_points(models, key)
    axis = _axis(points, key, grid)
    is_transformed = not has_few_blades(models[0])
    if is_transformed:
        points = [[to_fixed_frame(model) for model in point] for point in points]
    _warn_of_reading(models, key)
    _warn_of_rotating_frame(models[0], points)
    _warn_of_coverage(points, axis, is_transformed)
    _warn_of_digits(points, axis)
    tables = points[0][0].tables
    return RawModel(
        shape=(len(points),),
        matrices={
            name: [_mean(point, [model.matrices[name] for model in point]) for point in points]
            for name in "ABCD"
        },
        axes=[axis],
        offsets={
            name: [_mean(point, [model.tables[name].values for model in point]) for point in points]
            for name in tables
        },
        names={kind: [tables[name].names] for kind, name in _KINDS.items()},
    )


def _read_all(paths: Sequence[Path], key: str) -> list[Linearisation]:
    models: list[Linearisation] = []
    for path in progress(paths, "OpenFAST files"):
        try:
            models.append(read_lin(path))
            if getattr(models[-1], key) is None:
                raise LPVValueError(
                    "It states no wind speed, as a number in its header or as an input. Use "
                    "grid='rotor_speed', or write the wind speed into the header."
                )
            _check_same_signals(models[0], models[-1])
        except LPVValueError as error:
            raise LPVValueError(f"{path.name}: {error}" if len(paths) > 1 else str(error)) from None
    return models


def _check_same_signals(first: Linearisation, other: Linearisation) -> None:
    for kind, key in _KINDS.items():
        ours = other.tables[key].names
        theirs = first.tables[key].names
        if ours != theirs:
            pair = next(
                (p for p in zip(ours, theirs, strict=False) if p[0] != p[1]),
                (len(ours), len(theirs)),
            )
            raise LPVValueError(
                f"Its {kind}s differ from those of {first.path.name} ({pair[0]!r} against "
                f"{pair[1]!r}). Load only files of one model, with one set of degrees of freedom."
            )


def _azimuths(point: _Point) -> Array:
    return np.array([model.azimuth for model in point])


def _mean(point: _Point, samples: Sequence[Any]) -> Array:
    return np.asarray(np.average(samples, axis=0, weights=azimuth_weights(_azimuths(point))))


def _axis(points: Sequence[_Point], key: str, grid: Any) -> RawAxis:
    means = [_mean(point, [getattr(model, key) for model in point]) for point in points]
    values = np.round(means, _DECIMALS)
    if not isinstance(grid, PGrid):
        return RawAxis(key, values, unit=_UNITS[key])
    if len(grid) != len(points):
        raise LPVValueError(
            f"The PGrid has {len(grid)} points, but the files have the wind speeds "
            f"{values.tolist()}."
        )
    return RawAxis(grid.name, grid.values, grid.rate, grid.unit)


def _warn_of_reading(models: Sequence[Linearisation], key: str) -> None:
    overruled = [m for m in models if m.header_wind_speed not in (None, m.wind_speed)]
    if overruled and key == "wind_speed":
        first = overruled[0]
        warn(
            f"The header of {first.path.name} gives the wind speed {first.header_wind_speed:g} "
            f"m/s, but its input gives {first.wind_speed:g} m/s. The inputs are used, since a "
            "header holds the mean of the whole wind file."
        )
    count = sum(np.count_nonzero(table.is_orientation) for table in models[0].tables.values())
    if count:
        warn(
            f"{count} signals are orientation angles, whose operating point is a rotation matrix. "
            "They get the offset 0: read them as small rotations away from the trim."
        )


def _warn_of_digits(points: Sequence[_Point], axis: RawAxis) -> None:
    for point, value in zip(points, axis.values, strict=True):
        A = _mean(point, [model.matrices["A"] for model in point])
        rounding = _mean(point, [model.rounding for model in point])
        if rounding.max(initial=0) <= _FULL_DIGITS * abs(A).max(initial=0):
            continue
        pole = doubtful_pole(A, rounding)
        if pole is not None:
            warn(
                f"The files print too few digits of A to tell if the model is stable. At "
                f"{axis.name} = {value:g}, their rounding could move the pole at "
                f"{pole if pole.imag else pole.real:.3g} across the imaginary axis. {MORE_DIGITS}"
            )
            return


def _is_turning(point: _Point) -> bool:
    return any(abs(model.rotor_speed) > _PARKED for model in point)


def _warn_of_rotating_frame(model: Linearisation, points: Sequence[_Point]) -> None:
    if not any(_is_turning(point) or np.ptp(_azimuths(point)) > 0 for point in points):
        return
    lone = unpaired(model.tables["u"]) + unpaired(model.tables["y"])
    if has_few_blades(model):
        warn(
            "A rotor of one or two blades has no multi-blade transformation, so its model stays "
            "periodic. The average over azimuth is only approximate, and can miss an instability; "
            "check it with a simulation or a Floquet analysis."
        )
    elif lone:
        warn(
            f"{len(lone)} rotating signals, such as {lone[0]!r}, are not there for all three "
            "blades. They are only averaged over azimuth, which drops their periodic part; leave "
            "them out."
        )


def _is_constant_in_fixed_frame(point: _Point) -> bool:
    """Whether the multi-blade transformation has left nothing to average."""
    first = point[0]
    if not first.tables["x"].is_rotating.any():
        return False
    return all(np.allclose(m.matrices[key], first.matrices[key]) for m in point for key in "ABCD")


def _warn_of_coverage(points: Sequence[_Point], axis: RawAxis, is_transformed: bool) -> None:
    poor = [
        k
        for k, point in enumerate(points)
        if len(point) > 1
        and _is_turning(point)
        and leftover(_azimuths(point)) > _MOST_LEFTOVER
        and not (is_transformed and _is_constant_in_fixed_frame(point))
    ]
    if poor:
        azimuths = _azimuths(points[poor[0]])
        warn(
            f"The azimuths cover too little of a turn at {len(poor)} of {len(points)} points. At "
            f"{axis.name} = {axis.values[poor[0]]:g}, the mean of {len(azimuths)} files keeps "
            f"{leftover(azimuths):.0%} of any once-per-turn variation. Linearise at azimuths all "
            "round the turn, as CalcSteady does with NLinTimes = 12 or more."
        )
