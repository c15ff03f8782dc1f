"""Whether the offsets of a connection hold between its grid points."""

import numpy as np

from lpvtoolkit.errors import warn
from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.lti._integrators import poles_about
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Wiring
from lpvtoolkit.model._offsets import Offsets, map_all
from lpvtoolkit.model._refinement import edge_midpoints
from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, apply, batches
from lpvtoolkit.numerics._precision import NEGLIGIBLE
from lpvtoolkit.numerics._runtime import affordable_count

_MUCH = 0.02  # of an output's size
_MOST_MIDPOINTS = 20


def driven(parts: Matrices, trim: Offsets, wiring: Wiring, external: Array) -> tuple[Array, Array]:
    """The change of state and the output, with each part at its x₀ and this absolute input."""
    _, B, _, D = parts
    mismatch = apply(wiring.loop, trim.y) + apply(wiring.into, external) - trim.u
    direct = np.eye(D.shape[-1]) - wiring.loop @ D
    deviation = np.linalg.solve(direct, mismatch[..., None])[..., 0]
    y = apply(wiring.out, trim.y + apply(D, deviation))
    if wiring.out_of_inputs is not None:
        y = y + apply(wiring.out_of_inputs, trim.u + deviation)
    return trim.dx + apply(B, deviation), y


def warn_if_offsets_fail(result: ModelData, whole: ModelData, wiring: Wiring) -> None:
    """Compare the interpolated offsets with those of the interpolated parts, in `whole`."""
    domain = result.domain
    if domain.size == 1 or not result.offsets or not result.shape[0]:
        return
    points = np.vstack([edge_midpoints(domain, k) for k in range(len(domain.grids))])
    try:
        misses = [
            _misses(result, whole, wiring, points[b]) for b in batches(len(points), whole.entries)
        ]
    except np.linalg.LinAlgError:
        return  # an ill-posed loop has a warning of its own
    dx, y = map(np.vstack, zip(*misses, strict=True))
    both = abs(np.hstack([dx, y]))
    shares = (both / (both.max(axis=0) + TINY)).sum(axis=1)
    count = affordable_count(_MOST_MIDPOINTS, up_to=50, nstates=result.nstates)
    tried = np.argsort(-shares)[: min(count, np.count_nonzero(shares))]
    if not tried.size:
        return
    effects = [_in_outputs(result, points[k], dx[k], y[k]) for k in tried]
    errors, sizes = map(np.array, zip(*effects, strict=True))
    trims = abs(result.offsets.y).reshape(domain.size, -1)
    relative = (errors / (np.vstack([sizes, trims]).max(axis=0) + TINY)).max(axis=1)
    if relative.max() > _MUCH:
        warn(
            "The result's offsets are exact only at the grid points: at "
            f"{domain.describe(points[tried[relative.argmax()]])} an absolute output is off by "
            f"{relative.max():.0%} of its size. Put the operands on a finer grid with regrid, and "
            "connect them again."
        )


def _trim_at(data: ModelData, points: Array) -> Offsets:
    return map_all(data.trim, lambda stack: interpolate(data.domain.axes, stack, points))


def _misses(
    result: ModelData, whole: ModelData, wiring: Wiring, points: Array
) -> tuple[Array, Array]:
    """What the result's dx and y₀ lack at its own u₀, beyond rounding."""
    parts, own, found = whole.frozen(points), _trim_at(whole, points), _trim_at(result, points)
    dx, y = driven(parts, own, wiring, found.u)
    signals = abs(own.u) + apply(abs(wiring.loop), abs(own.y))
    state_noise = NEGLIGIBLE * (abs(own.dx) + apply(abs(parts.B), signals))
    output_noise = NEGLIGIBLE * apply(abs(wiring.out), abs(own.y) + apply(abs(parts.D), signals))
    if wiring.out_of_inputs is not None:
        output_noise += NEGLIGIBLE * apply(abs(wiring.out_of_inputs), signals)
    dx, y = dx - found.dx, y - found.y
    return np.where(abs(dx) > state_noise, dx, 0.0), np.where(abs(y) > output_noise, y, 0.0)


def _in_outputs(result: ModelData, point: Array, dx: Array, y: Array) -> tuple[Array, Array]:
    """The slow response to these misses, and the size of the outputs that it is a part of."""
    A, B, C, D = (stack[0] for stack in result.frozen(point[None]))
    trim = map_all(_trim_at(result, point[None]), lambda stack: stack[0])
    paces = abs(poles_about(A, result.centre))
    slowest = paces[paces > 0].min() if paces.any() else 1.0
    s = result.centre + slowest / 10 * np.exp(1j)
    forcings = np.column_stack([dx, trim.dx, B @ trim.u])
    miss, drift, of_input = (C @ np.linalg.solve(s * np.eye(len(A)) - A, forcings)).T
    found = trim.y + drift
    return abs(miss + y), abs(np.array([found, found + miss + y, of_input + D @ trim.u])).max(
        axis=0
    )
