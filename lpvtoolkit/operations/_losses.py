"""Warnings for what an operation could lose in silence: part of a range, or the trim's forcing."""

from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid

from lpvtoolkit.errors import warn
from lpvtoolkit.grids._axes import interpolate, spread
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._offsets import Offsets, map_all, motion_of
from lpvtoolkit.numerics._arrays import TINY, Array, flatten_grid
from lpvtoolkit.numerics._precision import SINGLE_PRECISION, STILL
from lpvtoolkit.parameters._domain import Domain, common_domain


def lost_range(model: Domain, other: Domain) -> str | None:
    """Words for the part of a model's range that the other covers, unless that is all of it."""
    shared = common_domain([model.without_rates(), other.without_rates()])
    for grid, common in zip(model.grids, shared.grids, strict=False):
        if not np.isclose(np.ptp(common.values), np.ptp(grid.values), atol=0):
            return (
                f"covers only {common.values[0]:g} to {common.values[-1]:g} of the model's range "
                f"of {grid.name}"
            )
    return None


def warn_if_narrower(model: Domain, other: Domain, name: str) -> None:
    """For a result that exists only where both do. `name` says what the other is."""
    if lost := lost_range(model, other):
        warn(
            f"{name} {lost}, so the result says nothing of the rest. Extend it, or narrow the "
            "model with regrid."
        )


def blurred_motion(source: ModelData, result: ModelData, tolerance: float = 0.1) -> str | None:
    """A stored `motion` is interpolated, whereas the slope of x₀ jumps at each grid point."""
    if not (source.offsets and result.offsets and source.nstates):
        return None
    if source.offsets.motion is not None or result.offsets.motion is None:
        return None
    offsets = _offsets_on(source, result.domain)
    scales = state_scales(source.A, source.B, source.C)
    motion = motion_of(offsets, result.domain)
    for k, grid in enumerate(result.domain.grids):
        if len(grid) == 1 or grid.rate == (0, 0):
            continue
        x, slopes = (np.moveaxis(each / scales, k, 0) for each in (offsets.x, -motion[grid.name]))
        misses = x[0] + cumulative_trapezoid(slopes, grid.values, axis=0, initial=0) - x
        misses = flatten_grid(np.moveaxis(misses, 0, k), trailing=1)
        worst = abs(misses).max(axis=1).argmax()
        miss = misses[worst]
        size = np.ptp(x, axis=0).max() + SINGLE_PRECISION * abs(x).max()
        if grid.rate and abs(miss).max() > tolerance * size:
            # The states forget a miss that builds up more slowly than they settle.
            s = max(map(abs, grid.rate)) / np.diff(grid.values).mean() * np.exp(1j)
            A = _generator(source, rescale(source.frozen(result.domain.points[[worst]]), scales).A)
            miss = np.linalg.solve(s * np.eye(len(miss)) - A[0], s * miss)
        error = abs(miss).max()
        if error > tolerance * size:
            return (
                f"The trim offsets.x bends too sharply for the grid of {grid.name}: in motion the "
                f"result is off by up to {error / size:.0%} of the trim's change. Put the model on "
                "a finer grid with regrid first."
            )
    return None


def warn_if_motion_blurs(source: ModelData, result: ModelData) -> None:
    """For an operation that makes the forcing of the trim's motion a stored one."""
    if fault := blurred_motion(source, result):
        warn(fault)


def lost_forcing(full: ModelData, small: ModelData, tolerance: float = 0.05) -> str | None:
    """What a reduction, which heeds the inputs alone, has lost of the response to the offsets."""
    if not (full.offsets and small.offsets and full.nstates):
        return None
    errors = _forcing_errors(full, small)
    cause = max(errors, key=lambda each: errors[each])
    if errors[cause] <= tolerance:
        return blurred_motion(full, small)
    return (
        f"The states were chosen for the inputs alone, and the response to {cause} has a relative "
        f"error of {errors[cause]:.2g}. That shows in absolute signals only. If they matter, keep "
        f"more states (all {full.nstates} are exact)."
    )


def _generator(data: ModelData, A: Array) -> Array:
    """In discrete time, the change in one step takes the place of the derivative."""
    return (A - data.centre * np.eye(A.shape[-1])) / (data.period or 1.0)


def _offsets_on(data: ModelData, domain: Domain) -> Offsets:
    return map_all(data.trim, partial(data.domain.spread_to, domain))


def _forcing_errors(full: ModelData, small: ModelData) -> dict[str, float]:
    """The error that each forcing leaves in the output, beside how far that output moves.

    A forcing is a step. Its transfer function at s is a mean of the response over a time of 1/|s|.
    """
    domain = small.domain
    points = domain.points[spread(domain.axes, 7 * len(domain.grids))]
    step = full.period or 1.0
    trims = _offsets_on(full, domain), small.trim
    frozen = full.frozen(points), small.frozen(points)
    dynamics = [_generator(full, system.A) for system in frozen]
    poles = np.linalg.eigvals(dynamics[0])
    fastest = abs(poles).max() or 1.0
    slowest = abs(poles[abs(poles) > STILL**2 * fastest]).min(initial=fastest)
    growth = max(poles.real.max(), 0.0)
    at_points = partial(interpolate, domain.axes, points=points)
    rounding = SINGLE_PRECISION * (abs(frozen[0].C) @ abs(at_points(trims[0].x))[..., None]).max()
    travel = np.linalg.norm(np.ptp(trims[0].y.reshape(domain.size, -1), axis=0)) + rounding + TINY

    def error(forcings: list[Array], shifts: list[Array], lowest: float) -> float:
        if not any(each.any() for each in forcings):
            return 0.0
        decades = np.arange(max(np.log10(fastest / lowest), 0) + 1)
        responses = []
        for A, system, forcing, shift in zip(dynamics, frozen, forcings, shifts, strict=True):
            identity, column = np.eye(A.shape[-1]), at_points(forcing)[..., None]
            states = [
                np.linalg.solve(s * identity - A, column)
                for s in 2 * growth + lowest * 10**decades * np.exp(1j)
            ]
            responses.append((system.C @ np.array(states))[..., 0] + at_points(shift))
        true, found = responses
        size = max(np.linalg.norm(true, axis=-1).max(), travel)
        return float(np.linalg.norm(found - true, axis=-1).max() / size)

    none = np.zeros_like(trims[0].y)
    shifts = [none, trims[1].y - trims[0].y]  # residualised states pass their share of dx to y₀
    errors = {"offsets.dx": error([trim.dx / step for trim in trims], shifts, slowest / 10)}
    motions = [motion_of(trim, domain) for trim in trims]
    for grid, span in zip(domain.grids, domain.spans, strict=True):
        rate = max(map(abs, grid.rate or (0.0,)))
        if rate and span:
            forcings = [rate * motion[grid.name] for motion in motions]
            errors[f"the trim's motion with {grid.name}"] = error(forcings, [none] * 2, rate / span)
    return errors
