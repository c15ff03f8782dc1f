"""A change of a model's states, and the fixing of its parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import Axes, halvings_for, spline_derivative, subdivide
from lpvtoolkit.grids._refine import Attempt, affordable, refine_grid
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._build import call_at_points, gridded
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.model._offsets import map_all
from lpvtoolkit.model._refinement import InterpolationCheck
from lpvtoolkit.numerics._arrays import Array, flatten_grid
from lpvtoolkit.numerics._precision import BACKWARD_ERROR
from lpvtoolkit.operations._losses import warn_if_motion_blurs, warn_if_narrower
from lpvtoolkit.operations._wiring import check_regular
from lpvtoolkit.parameters._domain import Domain, common_domain
from lpvtoolkit.parameters._expression import PMatrix, as_expression, has_parameters, table_of

_MOST_ROUNDS = 8  # each may quarter a cell, so the limit on points usually comes first
_RELATIVE = 4  # relative error for each unit of chordal distance, at gains from 0.3 to 3


def transform(data: ModelData, given: Any, inverse: bool, tolerance: float | None) -> ModelData:
    """The model in the states z, with x = T z, on a grid refined to the tolerance."""
    if has_parameters(given):
        given = as_expression(given)
        warn_if_narrower(data.domain, Domain(given.grids), "T")
        data = data.on(common_domain([data.domain, Domain(given.grids)]))
    source = _source(data.domain, given)

    def matrix(domain: Domain) -> Array:
        T = source(domain)
        if T.shape[-2:] != data.A.shape[-2:]:
            raise LPVValueError(
                f"T has the size {T.shape[-2:]}, but there are {data.nstates} states."
            )
        remedy = "A change of state must be invertible everywhere."
        check_regular(domain, flatten_grid(T), "T is singular", remedy, between=_refuse)
        return np.linalg.inv(T) if inverse else T

    T = matrix(data.domain)
    first = T.reshape(data.domain.size, *T.shape[-2:])[0]
    finer = data.domain.with_axes([subdivide(axis, 3) for axis in data.domain.axes])
    if (first == T).all() and (
        not affordable(finer.axes, 1)
        or np.allclose(matrix(finer), first, rtol=BACKWARD_ERROR, atol=0)
    ):
        return data.projected(np.linalg.inv(first), first, {})
    if data.is_discrete:
        raise LPVValueError(
            "In discrete time T cannot depend on the parameters, since the model would need their "
            "next values. Call to_continuous() first, and sample() afterwards."
        )
    result = _moved(data, T) if tolerance is None else _refined(data, matrix, tolerance)
    warn_if_motion_blurs(data, result)
    return result


def _refuse(message: str) -> None:
    raise LPVValueError(message)


def _source(domain: Domain, given: Any) -> Callable[[Domain], Array]:
    """T on any finer grid. A table is continued by splines, since its derivative is needed."""

    def called(finer: Domain) -> Array:
        results = call_at_points(finer, given)
        return gridded(finer, np.reshape(results, finer.shape + np.shape(results[0])), "T")

    if callable(given):
        return called
    if isinstance(given, PMatrix) and table_of(given) is None:
        return lambda finer: gridded(finer, given, "T")
    table = gridded(domain, given, "T")

    def continued(finer: Domain) -> Array:
        T = table
        for k, (old, new) in enumerate(zip(domain.axes, finer.axes, strict=True)):
            T = T if len(old) == len(new) else CubicSpline(old, T, axis=k)(new)
        return T

    return continued


def _moved(data: ModelData, T: Array) -> ModelData:
    slopes = {g.name: spline_derivative(g.values, T, k) for k, g in enumerate(data.domain.grids)}
    return data.projected(np.linalg.inv(T), T, slopes)


def _refined(data: ModelData, matrix: Callable[[Domain], Array], tolerance: float) -> ModelData:
    check = InterpolationCheck(FrozenModels(data, data.domain), tolerance / _RELATIVE)

    def attempt(axes: Axes) -> Attempt[ModelData]:
        source = data.on_axes(axes)
        result = _moved(source, matrix(source.domain))
        errors = [_RELATIVE * error for error in check.errors(result)]
        for k, axis in enumerate(axes):
            halved = data.on_axes([*axes[:k], subdivide(axis, 2), *axes[k + 1 :]])
            drift = _rate_term_drift(result, _moved(halved, matrix(halved.domain)), k)
            if drift.sum() > tolerance:
                errors[k] = np.maximum(errors[k], drift * len(drift))
        worst = max(float(error.max(initial=0.0)) for error in errors)
        halvings = [halvings_for(error, tolerance) for error in errors]
        return Attempt(result, worst, halvings)

    found = refine_grid(attempt, data.domain.axes, data.nstates, _MOST_ROUNDS, must_pass=True)
    if found.error > tolerance:
        warn(
            f"Between grid points the transformed model is off by {found.error:.2g}, more than "
            f"tol = {tolerance:g}, on the finest grid tried. Use a smoother T, or a larger tol."
        )
    return found.built


def _rate_term_drift(result: ModelData, finer: ModelData, position: int) -> Array:
    """The relative error in the state that the interpolated rate term causes across each cell."""
    grid = result.domain.grids[position]
    scales = state_scales(result.A, result.B, result.C)
    coarse, fine = (np.moveaxis(m.E.get(grid.name, 0 * m.A), position, 0) for m in (result, finer))
    error = ((coarse[:-1] + coarse[1:]) / 2 - fine[1::2]) * (scales / scales[:, None])
    sizes = np.linalg.norm(error, axis=(-2, -1))
    return np.asarray(sizes.max(axis=tuple(range(1, sizes.ndim))) * np.diff(grid.values))


def fix(data: ModelData, values: dict[str, float]) -> ModelData:
    """Hold some parameters at values inside their grids."""
    domain = data.domain
    held = data.on_axes(
        [np.array([values[g.name]]) if g.name in values else g.values for g in domain.grids]
    )
    index = tuple(0 if name in values else slice(None) for name in domain.names)
    offsets = held.offsets and map_all(held.offsets, lambda vector: vector[index])
    if offsets and offsets.motion:
        offsets = replace(
            offsets, motion={k: v for k, v in offsets.motion.items() if k not in values}
        )
    return replace(
        held,
        domain=Domain(tuple(grid for grid in domain.grids if grid.name not in values)),
        A=held.A[index],
        B=held.B[index],
        C=held.C[index],
        D=held.D[index],
        E={name: term[index] for name, term in held.E.items() if name not in values},
        offsets=offsets,
    )
