"""Models whose operating points do not fill a rectangle."""

from dataclasses import replace
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._nugap import chordal_distance
from lpvtoolkit.lti._shift import FrozenPoles
from lpvtoolkit.model import _build
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.model._hull import hull_weights, spans_a_region
from lpvtoolkit.model._offsets import FIELDS, map_all
from lpvtoolkit.model._refinement import response_distance
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import NEGLIGIBLE, SINGLE_PRECISION, STILL
from lpvtoolkit.parameters._checks import real_array
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PGrid

_REPRODUCED = 0.05  # chordal distance; a usual tolerance of a whole reduction


def from_points(domain: Domain, points: Any, systems: Any, offsets: Any) -> ModelData:
    """The model on a grid, from systems and their offsets at scattered points."""
    points = _checked_points(domain, points)
    is_list = isinstance(systems, list | tuple | np.ndarray)
    if not is_list or len(systems) != len(points):
        found = len(systems) if is_list else f"a {type(systems).__name__}"
        raise LPVValueError(
            f"Give a list with one system for each of the {len(points)} points, not {found}."
        )
    check_region(domain, points)
    numbered = Domain.of(PGrid("point", np.arange(len(points))))
    given = _build.with_offsets(_build.from_systems(numbered, list(systems)), offsets)
    domain.check_fits(given.entries)
    weights, is_outside = _weights(domain, points, domain.points)

    def spread(stack: Array) -> Array:
        rows = weights @ stack.reshape(len(points), -1)
        return np.reshape(rows, domain.shape + stack.shape[1:])

    data = replace(_mapped(given, spread), domain=domain)
    if is_outside.any():
        warn(
            f"{is_outside.sum()} of {domain.size} grid points lie outside the hull of the given "
            f"points, the first{domain.at_point(is_outside.argmax())}. They are filled from the "
            "nearest point of the hull."
        )
    _warn_if_coarse(data, given, points)
    return data


def can_fill(domain: Domain, points: Array) -> bool:
    """Whether models at these points tell how the model depends on every parameter."""
    varying = domain.spans > 0
    return bool(varying.any()) and spans_a_region(points[:, varying])


def check_region(domain: Domain, points: Array, fault: str = "") -> None:
    """Refuse points from which the grid cannot be filled."""
    if can_fill(domain, points):
        return
    if np.count_nonzero(domain.spans) < 2:
        raise LPVValueError(
            f"{fault}Interpolation needs models at two points or more, and a grid of two or more."
        )
    raise LPVValueError(
        f"{fault}The {len(points)} points with a model lie on one line, curve or plane, so they do "
        f"not tell the effects of {domain.names} apart. Use one parameter along a line or curve, "
        "and two on a plane, or add points off it."
    )


def filled(data: ModelData, is_missing: Array, fault: str) -> ModelData:
    """Replace the model at the marked grid points, and warn. `fault` says what is wrong there."""
    domain = data.domain
    if not is_missing.any():
        return data
    points = domain.points
    weights, is_outside = _weights(domain, points[~is_missing], points[is_missing])

    def fill(stack: Array) -> Array:
        rows = stack.reshape(domain.size, -1).copy()
        rows[is_missing] = weights @ rows[~is_missing]
        return rows.reshape(stack.shape)

    warn(
        f"{is_missing.sum()} of {domain.size} grid points are filled: {is_outside.sum()} from the "
        f"nearest point of the others' hull, and {np.sum(~is_outside)} inside it by "
        f"interpolation. {fault}"
    )
    return _mapped(data, fill)


def _checked_points(domain: Domain, given: Any) -> Array:
    points = real_array(given, "The points")
    if points.ndim == len(domain.grids) == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] != len(domain.grids) or not len(points):
        raise LPVValueError(
            f"The points have the shape {points.shape}. Give a row for each system, with a "
            f"column for each of {domain.names}."
        )
    for grid, values in zip(domain.grids, points.T, strict=True):
        is_apart = values.min() > grid.values[-1] or values.max() < grid.values[0]
        if is_apart or (len(grid) == 1 and np.ptp(values)):
            raise LPVValueError(
                f"The points have {grid.name} in [{values.min():g}, {values.max():g}], but its "
                f"grid covers [{grid.values[0]:g}, {grid.values[-1]:g}]. Check the units, and "
                f"that the columns are in the order {domain.names}."
            )
    places = np.round(points / (NEGLIGIBLE * np.where(domain.spans, domain.spans, 1)))
    _, first, counts = np.unique(places, axis=0, return_index=True, return_counts=True)
    if counts.max() > 1:
        raise LPVValueError(
            f"There are {counts.max()} systems at {domain.describe(points[first[counts.argmax()]])}"
            ". Keep one, or add the parameter in which they differ."
        )
    return points


def _weights(domain: Domain, points: Array, targets: Array) -> tuple[Any, Array]:
    varying = domain.spans > 0
    return hull_weights(points[:, varying], targets[:, varying])


def _mapped(data: ModelData, function: Any) -> ModelData:
    A, B, C, D = map(function, (data.A, data.B, data.C, data.D))
    offsets = data.offsets and map_all(data.offsets, function)
    return replace(data, A=A, B=B, C=C, D=D, offsets=offsets)


def _warn_if_coarse(data: ModelData, given: ModelData, points: Array) -> None:
    """Compare the model with each given system that lies within its grid."""
    domain = data.domain
    nearest = points.clip(domain.points[0], domain.points[-1])
    is_within = (abs(points - nearest) <= NEGLIGIBLE * domain.spans).all(axis=1)
    pairs = zip(data.frozen(nearest), given.flat, strict=True)
    agrees = [np.isclose(*pair, rtol=NEGLIGIBLE, atol=0).all(axis=(1, 2)) for pair in pairs]
    suspects = np.flatnonzero(is_within & ~np.all(agrees, axis=0))
    errors = np.zeros((3, len(points)))
    if suspects.size and all(data.shape):
        exact = FrozenModels(given, given.domain).at_all(suspects[:, None])
        gridded = FrozenModels(data, domain).at_all(nearest[suspects])
        errors[0, suspects] = list(map(_distance, exact, gridded))
    for k in suspects if data.nstates else ():
        pair = given.A[k], data.frozen(nearest[[k]]).A[0]
        counts = [FrozenPoles(A, data.period).count_right_of(0.0) for A in pair]
        errors[1, k] = abs(counts[0] - counts[1])
    errors[2] = is_within * _offset_errors(data, given, nearest)
    faults = (
        "the chordal distance reaches {:.2g}",
        "the number of unstable poles is off by {:.0f}",
        "an offset is off by {:.0%} of its spread",
    )
    findings = [
        f"{fault.format(row.max())} at {domain.describe(points[row.argmax()])}"
        for fault, row in zip(faults, errors, strict=True)
        if row.max() > _REPRODUCED
    ]
    if findings:
        warn(
            f"The grid is too coarse to reproduce {np.sum(errors.max(axis=0) > _REPRODUCED)} of "
            f"the {len(points)} systems: {'; '.join(findings)}. Add grid points there."
        )


def _distance(exact: Response, other: Response) -> float:
    """Also at the top of each resonance, however narrow."""
    poles = np.r_[exact.poles, other.poles]
    peaks = poles.imag[(poles.imag > 0) & (abs(poles.real) > STILL * abs(poles))]
    at_peaks = chordal_distance(exact, other, peaks).max() if peaks.size else 0.0
    return max(response_distance(exact, other), float(at_peaks))


def _offset_errors(data: ModelData, given: ModelData, points: Array) -> Array:
    """At each point the worst entry's, beside that entry's spread over the points."""
    errors = np.zeros(len(points))
    for name in FIELDS if given.offsets else ():
        true = getattr(given.offsets, name)
        found = interpolate(data.domain.axes, getattr(data.offsets, name), points)
        size = abs(true).max(initial=0.0)
        if name == "dx":  # at an equilibrium it is the trim's rounding
            size += abs(given.A).max(initial=0.0) * abs(given.trim.x).max(initial=0.0)
        spreads = np.ptp(true, axis=0) + SINGLE_PRECISION * (size or 1.0) / _REPRODUCED
        errors = np.maximum(errors, (abs(found - true) / spreads).max(axis=1, initial=0.0))
    return errors
