"""The removal of hidden modes, for `minreal` and `reduce` alike."""

from collections.abc import Iterator

import numpy as np

from lpvtoolkit.grids._axes import spread
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._elimination import response_and_noise
from lpvtoolkit.lti._frequency import unstable_count
from lpvtoolkit.lti._integrators import poles_about
from lpvtoolkit.lti._invariant import (
    drop_hidden_unstable,
    visible_basis,
    without_hidden_integrators,
)
from lpvtoolkit.lti._scaling import condition, connected_states, state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._offsets import motion_of
from lpvtoolkit.numerics._arrays import Array, Matrices, flatten_grid
from lpvtoolkit.numerics._precision import BACKWARD_ERROR, ROUNDING

_TOLERANCES = (1e-10, 1e-12, 1e-14)  # from the rounding that products leave to that of one sum
_POINTS = 9  # at which the responses are compared
_UNCHANGED = 1e-5  # relative; mixing modes that are ten decades apart costs about a tenth of it
_DIRECTION = np.exp(1j)  # of the values of s: off both axes, on which many poles lie


def minimal(data: ModelData, tolerance: float | None = None) -> tuple[ModelData, Array, Array]:
    """Remove what nothing drives, or no output sees, anywhere on the grid and in motion.

    Also returns the maps z = left x and x = right z.

    A coupling that is rounding beside the fastest mode can be all that a slow mode has, or a signal
    in small units. No one tolerance tells the two apart, but the response does. So without a
    tolerance, this is the smallest model found that responds as before.
    """
    states = np.flatnonzero(connected_states(*_couplings(data)))
    picked = np.eye(data.nstates)[states]
    data = data.keep_states(states) if len(states) < data.nstates else data
    scales = state_scales(data.A, data.B, data.C)
    A, B, C = _couplings(data.scaled_states(scales))
    points = spread(data.domain.axes, _POINTS)
    for left, right in _projections(A, B, C, (tolerance,) if tolerance else _TOLERANCES):
        if tolerance or all(_responds_alike(data, A[k], B[k], C[k], left, right) for k in points):
            left, right = left / scales, scales[:, None] * right
            return data.projected(left, right, {}), left @ picked, picked.T @ right
    return data, picked, picked.T


def _couplings(data: ModelData) -> tuple[Array, Array, Array]:
    """All that moves the states, all that drives them, and all that sees them.

    The rate terms follow A in its stack, and the trim's forcings are further inputs. Their units
    are not those of A and B, so they are brought to the same size.
    """
    A, B, C, _ = data.flat
    # With fine sampling A is nearly the identity, which couples nothing but would set the norm.
    A = A - np.eye(data.nstates) if data.is_discrete else A
    pace = _size(A) or 1.0
    spans = dict(zip(data.domain.names, data.domain.spans, strict=True))
    terms = [flatten_grid(term) * spans[name] for name, term in data.E.items()]
    if terms:
        A = np.concatenate([A, *(term * pace / max(_size(term), 1.0) for term in terms)])
    if data.offsets:
        motion = motion_of(data.offsets, data.domain)
        forcings = [data.offsets.dx / pace, *(motion[name] * spans[name] for name in motion)]
        gain = _size(B) or 1.0
        for forcing in forcings:  # each is now a change of the state
            if _size(forcing) > ROUNDING * _size(data.offsets.x):
                column = flatten_grid(forcing[..., None]) * gain / _size(forcing)
                B = np.concatenate([B, column], axis=-1)
    return A, B, C


def _size(stack: Array) -> float:
    return float(max(stack.max(initial=0.0), -stack.min(initial=0.0)))


def _projections(
    A: Array, B: Array, C: Array, tolerances: tuple[float, ...]
) -> Iterator[tuple[Array, Array]]:
    """The maps to ever more states, as long as these are fewer than all."""
    norms = np.array([np.linalg.norm(M) for M in (A, B, C)])
    left, right = without_hidden_integrators(A, B, C)
    if len(left) < len(right):
        A, B, C = left @ A @ right, left @ B, C @ right
    for tolerance in tolerances if len(left) else ():
        basis = visible_basis(A, B, C, tolerance * norms)
        if basis.shape[1] == len(left):
            break
        yield basis.T @ left, right @ basis
    if len(left) < len(right):
        yield left, right


def _responds_alike(
    data: ModelData, A: Array, B: Array, C: Array, left: Array, right: Array
) -> bool:
    """Entry by entry, once a decade from below the slowest pole to the fastest.

    No unstable mode may go that the ν-gap would see, however weak it is.
    """
    D = np.zeros((len(C), B.shape[1]))
    centre = data.centre
    full = condition(Matrices(A + centre * np.eye(len(A)), B, C, D))
    smaller = Matrices(left @ A @ right + centre * np.eye(len(left)), left @ B, C @ right, D)
    sizes = abs(poles_about(full.A, centre))
    sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
    norms = np.outer(np.linalg.norm(full.C, axis=1), np.linalg.norm(full.B, axis=0))
    for size in 10 ** np.arange(np.log10(sizes.min()) - 1, np.log10(sizes.max()) + 1):
        true, noise = response_and_noise(full, size * _DIRECTION, centre)
        found, _ = response_and_noise(smaller, size * _DIRECTION, centre)
        largest = np.minimum.outer(abs(true).max(axis=1, initial=0), abs(true).max(0, initial=0))
        stray = BACKWARD_ERROR * np.maximum(norms / max(size, sizes.max()), largest)
        if (abs(found - true) > _UNCHANGED * abs(true) + noise + stray).any():
            return False
    full, smaller = (to_half_plane(each) if centre else each for each in (full, smaller))
    kept = _unstable(smaller)
    return _unstable(full) <= kept or _unstable(drop_hidden_unstable(full)) <= kept


def _unstable(system: Matrices) -> int:
    return unstable_count(poles_about(system.A, 0.0))
