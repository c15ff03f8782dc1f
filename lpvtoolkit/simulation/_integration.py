"""Integration of ẋ = M(t) x + f(t), stiff or not, with many steps worked on at once."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from lpvtoolkit.errors import warn
from lpvtoolkit.numerics._arrays import BATCH_ENTRIES, TINY, Array, Matrices, apply
from lpvtoolkit.numerics._precision import BACKWARD_ERROR, SINGLE_PRECISION

# (starts, lengths, nodes in [0, 1]) ↦ M and f, as (steps, nodes, …)
Coefficients = Callable[[Array, Array, Array], tuple[Array, Array]]
# (starts, lengths) ↦ whether M and f are smooth in each step, and ‖M‖ × its length is below 1
Easiness = Callable[[Array, Array], Array]

_ROOT6 = np.sqrt(6)
_RADAU_NODES = np.array([4 - _ROOT6, 4 + _ROOT6, 10]) / 10
_RADAU = np.array(
    [
        [(88 - 7 * _ROOT6) / 360, (296 - 169 * _ROOT6) / 1800, (-2 + 3 * _ROOT6) / 225],
        [(296 + 169 * _ROOT6) / 1800, (88 + 7 * _ROOT6) / 360, (-2 - 3 * _ROOT6) / 225],
        [(16 - _ROOT6) / 36, (16 + _ROOT6) / 36, 1 / 9],
    ]
)
_LOBATTO_NODES = np.array([0, 0.5, 1])
_LOBATTO = np.array([[2, -4, 2], [2, 5, -1], [2, 8, 2]]) / 12

_STAGES = len(_RADAU_NODES)  # of both implicit rules

_MOST_SAMPLES = 500  # in a batch, since each round of halving propagates all of it again
_MOST_ENTRIES = 4e7  # of the step matrices that one batch of samples may grow to: 320 MB
_LEAST_STATES = 10  # a smaller system is counted as this large, as its time goes into Python
_MOST_HALVINGS = 32  # enough to find a jump to 1e-10 of a sample's length
_WARN_ABOVE = 100  # tolerances; the error estimates overstate, so less is no cause for alarm

# Floors for the scale of a state's error, so that a state at rest does not ask for endless steps.
_OF_ANY_TRAVEL = 1e-4  # of how far any state has gone
_OF_ANY_SIZE = 1e-6  # of the largest state, whose rounding reaches all the others

_LENGTH_DIGITS = 10  # steps that agree to so many digits differ by rounding, and share a map
_MOST_MAPS = 8  # even times need few; uneven ones would fill the memory with maps used once


def propagate(
    transitions: Array | list[Array], increments: Array | list[Array], start: Array
) -> Array:
    """x₀, then x_{k+1} = Φ_k x_k + γ_k."""
    states = np.empty((len(increments) + 1, len(start)))
    states[0] = start
    for k, (transition, increment) in enumerate(zip(transitions, increments, strict=True)):
        states[k + 1] = transition @ states[k] + increment
    return states


def integrate_constant(A: Array, B: Array, inputs: Array, times: Array, start: Array) -> Array:
    """The exact states of an LTI system, for inputs that are linear between the times."""
    n, m = B.shape
    lengths = np.diff(times)
    keys = np.round(np.log(lengths), _LENGTH_DIGITS)
    states = [start]
    maps: dict[float, Array] = {}
    steps = zip(keys, lengths, inputs, np.diff(inputs, axis=0), strict=False)
    for key, length, here, change in steps:
        if key not in maps:
            generator = np.eye(n + 2 * m, k=m)
            generator[:n] = length * np.hstack([A, B, 0 * B])
            if len(maps) == _MOST_MAPS:
                maps.clear()
            maps[key] = scipy.linalg.expm(generator)[:n]
        with np.errstate(over="ignore", invalid="ignore"):
            states.append(maps[key] @ np.concatenate([states[-1], here, change]))
    return np.array(states)


def frozen_steps(system: Matrices, times: Array, dt: float | None) -> Array:
    """An LTI system's step responses, as (outputs, inputs, times)."""
    A, B, C, D = system
    rest = np.zeros(len(A))
    steps = []
    for column in B.T:
        if dt:
            counts = np.floor((times - times[0]) / dt + SINGLE_PRECISION).astype(int)
            steps.append(propagate([A] * counts[-1], [column] * counts[-1], rest)[counts])
        else:
            steps.append(
                integrate_constant(A, column[:, None], np.ones((len(times), 1)), times, rest)
            )
    return np.asarray((C @ np.array(steps).mT).swapaxes(0, 1) + D[..., None])


def integrate(
    coefficients: Coefficients, is_easy: Easiness, times: Array, start: Array, tolerance: float
) -> Array:
    """The states at the times, by Radau IIA steps that are halved until Lobatto IIIC agrees.

    Both rules are L-stable, and between them they sample both ends of a step and its inside.
    Easy steps use the far cheaper Runge-Kutta rule, and its next Taylor term as the check.
    """
    batch = int(BATCH_ENTRIES / (_STAGES * len(start)) ** 2)
    batch = min(max(batch, 1), _MOST_SAMPLES)
    states = [start[None]]
    excess = 0.0
    reach = np.zeros(len(start))
    for first in range(0, len(times) - 1, batch):
        part, left = _integrate_batch(
            coefficients,
            is_easy,
            times[first : first + batch + 1],
            states[-1][-1],
            start,
            reach,
            tolerance,
        )
        states.append(part[1:])
        reach = np.maximum(reach, abs(part - start).max(axis=0))
        excess = max(excess, left)
    if excess > _WARN_ABOVE:
        warn(
            f"The simulation's relative error in a step may reach {excess * tolerance:.1g}. Give "
            "more time points, a smoother schedule, or a larger rtol."
        )
    return np.concatenate(states)


def _integrate_batch(
    coefficients: Coefficients,
    is_easy: Easiness,
    times: Array,
    start: Array,
    origin: Array,
    reach: Array,
    tolerance: float,
) -> tuple[Array, float]:
    """The states at the times, and the worst error of a step, in tolerances."""
    mesh = times
    n = len(start)
    transitions: Array = np.empty((len(mesh) - 1, n, n))
    increments: Array = np.empty((len(mesh) - 1, n))
    is_new: Array = np.ones(len(mesh) - 1, bool)
    for _ in range(_MOST_HALVINGS):
        new = np.flatnonzero(is_new)
        lengths = np.diff(mesh)
        easy = is_easy(mesh[new], lengths[new])
        quick = new[easy]
        chunks = _in_chunks(new[~easy], n)
        for k in chunks:
            transitions[k], increments[k] = _radau_maps(coefficients, mesh[k], lengths[k])
        if quick.size:
            M, f = coefficients(mesh[quick], lengths[quick], _LOBATTO_NODES)
            M *= lengths[quick, None, None, None]
            f *= lengths[quick, None, None]
            transitions[quick], increments[quick] = _runge_kutta_maps(M, f)
        with np.errstate(over="ignore", invalid="ignore"):
            states = propagate(transitions, increments, start)
            errors = np.zeros((len(lengths), n))
            for k in chunks:
                errors[k] = (
                    _lobatto_step(coefficients, mesh[k], lengths[k], states[k]) - states[k + 1]
                )
            if quick.size:
                errors[quick] = _runge_kutta_error(M, f, states[quick], states[quick + 1])
            excess = (abs(errors) / (tolerance * _error_scales(states, origin, reach))).max(axis=1)
        result = states[np.searchsorted(mesh, times)]
        is_split = (excess > 1) & (lengths > BACKWARD_ERROR * abs(mesh[1:]))
        if not is_split.any() or len(mesh) * max(n, _LEAST_STATES) ** 2 > _MOST_ENTRIES:
            break
        mesh = np.insert(mesh, np.flatnonzero(is_split) + 1, (mesh[:-1] + lengths / 2)[is_split])
        parts = np.where(is_split, 2, 1)
        transitions = np.repeat(transitions, parts, axis=0)
        increments = np.repeat(increments, parts, axis=0)
        is_new = np.repeat(is_split, parts)
    return result, float(np.nan_to_num(excess).max())


def _in_chunks(steps: Array, nstates: int) -> list[Array]:
    """The steps in groups whose stage equations can be solved at once."""
    if not steps.size:
        return []
    entries = (_STAGES * nstates) ** 2 * len(steps)
    return np.array_split(steps, int(entries / BATCH_ENTRIES) + 1)


def _error_scales(states: Array, origin: Array, reach: Array) -> Array:
    """How far each state has moved so far, with floors for those that have hardly begun to."""
    moved = np.maximum(np.maximum.accumulate(abs(states[1:] - origin)), reach)
    others = _OF_ANY_TRAVEL * moved.max(axis=1, keepdims=True)
    rounding = _OF_ANY_SIZE * abs(states[1:]).max(axis=1, keepdims=True)
    return np.asarray(moved + others + rounding + TINY)


def _runge_kutta_maps(M: Array, f: Array) -> tuple[Array, Array]:
    """The classical rule for a step of length one, from M and f at its start, middle and end."""
    first, middle, last = M.swapaxes(0, 1)
    stage = first
    total = first.copy()
    push = f[:, 0]
    forced = push
    for matrix, forcing, reach, weight in (
        (middle, f[:, 1], 0.5, 2),
        (middle, f[:, 1], 0.5, 2),
        (last, f[:, 2], 1, 1),
    ):
        stage = matrix @ stage
        stage *= reach
        stage += matrix
        total += weight * stage
        push = reach * apply(matrix, push) + forcing
        forced = forced + weight * push
    total /= 6
    total += np.eye(M.shape[-1])
    return total, forced / 6


def _runge_kutta_error(M: Array, f: Array, before: Array, after: Array) -> Array:
    """The fifth-order term, from the changes of the slope and of M across the step.

    It is overstated 15 times, since errors add up; the implicit check overstates too.
    """
    bend = apply(M[:, 2], after) + f[:, 2] - apply(M[:, 0], before) - f[:, 0]
    once = apply(M[:, 1], bend)
    drift = apply(M[:, 2], bend) - apply(M[:, 0], bend)
    return np.asarray((abs(apply(M[:, 1], apply(M[:, 1], once))) + abs(apply(M[:, 1], drift))) / 8)


def _stage_equations(rule: Array, M: Array, f: Array, lengths: Array) -> tuple[Array, Array]:
    steps, stages, n, _ = M.shape
    weights = lengths[:, None, None] * rule
    matrix = -weights[:, :, None, :, None] * M.swapaxes(1, 2)[:, None]
    matrix = matrix.reshape(steps, stages * n, stages * n)
    matrix[:, np.arange(stages * n), np.arange(stages * n)] += 1
    return matrix, (weights @ f).reshape(steps, stages * n)


def _radau_maps(coefficients: Coefficients, starts: Array, lengths: Array) -> tuple[Array, Array]:
    M, f = coefficients(starts, lengths, _RADAU_NODES)
    matrix, forcing = _stage_equations(_RADAU, M, f, lengths)
    n = M.shape[-1]
    identities = np.broadcast_to(np.tile(np.eye(n), (_STAGES, 1)), (len(M), _STAGES * n, n))
    last = np.linalg.solve(matrix, np.concatenate([identities, forcing[..., None]], axis=2))[:, -n:]
    return last[..., :n], last[..., n]


def _lobatto_step(
    coefficients: Coefficients, starts: Array, lengths: Array, states: Array
) -> Array:
    matrix, forcing = _stage_equations(
        _LOBATTO, *coefficients(starts, lengths, _LOBATTO_NODES), lengths
    )
    stages = np.linalg.solve(matrix, (np.tile(states, _STAGES) + forcing)[..., None])
    return np.asarray(stages[:, -states.shape[1] :, 0])
