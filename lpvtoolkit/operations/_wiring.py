"""The one interconnection that every operator is a case of."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import edges
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.model._build import common_timebase
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import Labels, joined_labels
from lpvtoolkit.model._network import Wiring, close_wires
from lpvtoolkit.model._offsets import FIELDS, Offsets, motion_of
from lpvtoolkit.model._refinement import edge_midpoints, response_distance
from lpvtoolkit.numerics._arrays import (
    TINY,
    Array,
    Matrices,
    apply,
    batches,
    block_diagonal,
    flatten_grid,
)
from lpvtoolkit.numerics._precision import BACKWARD_ERROR, ROUNDING
from lpvtoolkit.numerics._runtime import affordable_count, quietly, threads_for
from lpvtoolkit.operations._losses import warn_if_motion_blurs, warn_if_narrower
from lpvtoolkit.operations._offset_check import driven, warn_if_offsets_fail
from lpvtoolkit.operations._stability_search import find_disagreement
from lpvtoolkit.parameters._domain import Domain, common_domain

_MUCH = 0.1  # chordal distance at which an interpolated result draws a warning
_MOST_MIDPOINTS = 60  # at which responses are compared; every product and loop pays for it
_ROUNDING = 1e-15  # of the largest eigenvalue, which blurs the smallest by this much
_UNREACHED = 1e-10  # relative; to trim through a weaker path would take absurd inputs


def append(parts: Sequence[ModelData]) -> ModelData:
    """The models side by side, unconnected."""
    domain = common_domain([part.domain for part in parts])
    dt = parts[0].dt
    for part in parts:
        dt = common_timebase(dt, part.dt)
    moving = [name for name in domain.names if any(name in part.E for part in parts)]
    n, noutputs, ninputs = np.sum([(part.nstates, *part.shape) for part in parts], axis=0).tolist()
    domain.check_fits((n + noutputs) * (n + ninputs) + len(moving) * n**2)
    parts = [part.on(domain) for part in parts]
    A, B, C, D = (block_diagonal([getattr(part, name) for part in parts]) for name in "ABCD")
    E = {k: block_diagonal([part.E.get(k, 0 * part.A) for part in parts]) for k in moving}
    inputs = joined_labels("input", (label for part in parts for label in part.inputs))
    outputs = joined_labels("output", (label for part in parts for label in part.outputs))
    states = joined_labels("state", (label for part in parts for label in part.states))
    return ModelData(domain, A, B, C, D, E, dt, inputs, outputs, states, _stacked_offsets(parts))


def _stacked_offsets(parts: Sequence[ModelData]) -> Offsets | None:
    if not any(part.offsets for part in parts):
        return None
    trims = [part.trim for part in parts]
    domain = parts[0].domain
    x, u, y, dx = (np.concatenate([getattr(t, name) for t in trims], axis=-1) for name in FIELDS)
    if all(trim.motion is None for trim in trims):
        return Offsets(x, u, y, dx)
    motions = [motion_of(trim, domain) for trim in trims]
    motion = {
        name: np.concatenate([each[name] for each in motions], axis=-1) for name in domain.names
    }
    return Offsets(x, u, y, dx, motion)


def connect(
    parts: Sequence[ModelData], wiring: Wiring, inputs: Labels, outputs: Labels, check: bool = True
) -> ModelData:
    """Close the wires. With `check`, a warning tells where the result is wrong between points."""
    whole = append(parts)
    for part in parts:
        warn_if_motion_blurs(part, whole)
    largest = max(parts, key=lambda part: part.nstates)
    if largest.nstates:
        warn_if_narrower(largest.domain, whole.domain, "Another operand")
    direct = np.eye(whole.shape[1]) - wiring.loop @ whole.D
    is_closed = bool(wiring.loop.any())
    if is_closed:
        remedy = "Add a lag to one system, or change its feedthrough D."
        check_regular(whole.domain, flatten_grid(direct), "The loop is ill-posed", remedy, unit=1.0)
    A, B, C, D = close_wires(Matrices(whole.A, whole.B, whole.C, whole.D), wiring)
    is_trimmed = np.concatenate([np.full(p.shape[1], p.offsets is not None) for p in parts])
    offsets = whole.offsets and _folded_offsets(whole, wiring, np.linalg.inv(direct), is_trimmed)
    result = replace(whole, A=A, B=B, C=C, D=D, inputs=inputs, outputs=outputs, offsets=offsets)
    if is_closed and check:
        warn_if_interpolation_fails(
            result, lambda points: close_wires(whole.frozen(points), wiring)
        )
    if check:
        warn_if_offsets_fail(result, whole, wiring)
    return result


def _folded_offsets(whole: ModelData, wiring: Wiring, solved: Array, is_trimmed: Array) -> Offsets:
    """The wires carry absolute signals, so what does not match becomes a constant forcing.

    The new u₀ is the input that brings the parts with offsets nearest to their own u₀.
    """
    trim = whole.trim
    mismatch = apply(solved, apply(wiring.loop, trim.y) - trim.u)
    reach = solved @ wiring.into
    external = -apply(
        np.linalg.pinv(reach[..., is_trimmed, :], rtol=_UNREACHED), mismatch[..., is_trimmed]
    )
    dx, y = driven(Matrices(whole.A, whole.B, whole.C, whole.D), trim, wiring, external)
    return replace(trim, u=external, y=y, dx=dx)


def check_regular(
    domain: Domain,
    stack: Array,
    fault: str,
    remedy: str,
    unit: float = 0.0,
    between: Callable[[str], None] = warn,
) -> None:
    """Refuse a matrix that is singular at a grid point. `between` hears of one in a cell."""
    if not stack.shape[-1]:
        return
    if unit:  # beside the identity, eigenvalues judge it whatever the signals' units
        values = abs(np.linalg.eigvals(stack))
        is_singular = values.min(axis=1) <= BACKWARD_ERROR * unit + _ROUNDING * values.max(axis=1)
    else:
        even = stack / (abs(stack).max(axis=2, keepdims=True) + TINY)
        even = even / (abs(even).max(axis=1, keepdims=True) + TINY)
        is_singular = np.linalg.svd(even, compute_uv=False)[:, -1] <= BACKWARD_ERROR
    if is_singular.any():
        raise LPVValueError(f"{fault}{domain.at_point(is_singular.argmax())}. {remedy}")
    signs = np.linalg.slogdet(stack)[0]
    for low, high in (edges(domain.shape, k) for k in range(len(domain.grids))):
        changes_sign = signs[low] != signs[high]
        if changes_sign.any():
            edge = changes_sign.argmax()
            first, second = (domain.describe(domain.points[end[edge]]) for end in (low, high))
            between(f"{fault} somewhere between {first} and {second}. {remedy}")
            return


def warn_if_interpolation_fails(result: ModelData, exact: Callable[[Array], Matrices]) -> None:
    """Compare the interpolated result with the result of the interpolated operands."""
    if result.domain.size == 1:
        return
    try:
        with threads_for(result.nstates):
            finding = _other_stability(result, exact) or _worst_midpoint(result, exact)
    except np.linalg.LinAlgError:
        finding = "somewhere between them the true result does not exist"
    if finding:
        warn(
            f"The result is exact only at the grid points: {finding}. "
            "Put the operands on a finer grid with regrid, and connect them again."
        )


def _other_stability(result: ModelData, exact: Callable[[Array], Matrices]) -> str | None:
    with quietly():
        found = find_disagreement(result, exact)
    if found is None:
        return None
    words = ("stable", "unstable") if found.true_is_stable else ("unstable", "stable")
    place = result.domain.describe(found.point)
    return f"at {place} the true result is {words[0]}, but the interpolated one is {words[1]}"


def _worst_midpoint(result: ModelData, exact: Callable[[Array], Matrices]) -> str | None:
    if not all(result.shape):
        return None
    domain = result.domain
    points = np.vstack([edge_midpoints(domain, k) for k in range(len(domain.grids))])
    count = affordable_count(_MOST_MIDPOINTS, up_to=20, nstates=result.nstates)
    scales = state_scales(result.A, result.B, result.C)
    differences = np.zeros(len(points))
    for batch in batches(len(points), result.entries):
        pair = (
            rescale(system, scales)
            for system in (exact(points[batch]), result.frozen(points[batch]))
        )
        for true, interpolated in zip(*pair, strict=True):
            size = np.linalg.norm(true, axis=(1, 2)) + np.linalg.norm(interpolated, axis=(1, 2))
            differences[batch] += np.linalg.norm(true - interpolated, axis=(1, 2)) / (size + TINY)
    worst = _MUCH
    finding = None
    differing = int(np.count_nonzero(differences > ROUNDING))
    for k in np.argsort(-differences)[: min(count, differing)]:
        systems = [Matrices(*(M[0] for M in f(points[[k]]))) for f in (exact, result.frozen)]
        if result.is_discrete:
            systems = [to_half_plane(system) for system in systems]
        true, other = (Response(rescale(system, scales)) for system in systems)
        place = domain.describe(points[k])
        distance = response_distance(true, other)
        if distance > worst:
            worst = distance
            finding = f"at {place} it is off by a chordal distance of {distance:.2g}"
    return finding
