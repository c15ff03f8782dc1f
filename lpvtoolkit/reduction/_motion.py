"""The error of a reduced model while the parameters move at their rate bounds."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, batches
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.parameters._parameter import Parameter
from lpvtoolkit.reduction._effort import Effort
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.simulation._integration import propagate

_LEVEL_STEPS = 16  # for which the random input holds each level
_DOMINANT = 0.03  # a Hankel value, beside the largest, whose state shows in a simulation
_SHORT_STEPS = 640  # forty levels of the input, enough for a steady RMS value
_LONG_STEPS = 1280  # up the range and down again
_SHORT_PHASES = (0.15, 0.8, 1.5)  # low and rising, high and rising, and falling through the middle
_HOLDS_PER_SWEEP = 160  # the staircase is then within a percent of the ramp
_FEWEST_PER_SWEEP = 60  # a run is cut short rather than held more coarsely than this
_FEWEST_HOLDS = 20  # it divides the steps of both kinds of run
_ABOVE_GROWTH = 1.2  # the weight decays faster than the most unstable mode grows
_OVERFLOWING = 1e60  # an output whose square would soon overflow


@dataclass(frozen=True)
class _Run:
    """Steps of one length. The matrices are held for several, at the middle of each hold."""

    step: float
    points: Array
    rates: Array
    inputs: Array  # (holds, steps in each, inputs)
    shift: float  # weighs the signals by exp(−shift t), which tames unstable modes


class MotionTest:
    """Seeded random steps on every input, along ramps up and down at the rate bounds.

    One long run crosses the whole range. If that is too slow to excite the dominant modes, three
    short ones do so in different places. The full model is simulated once.
    """

    def __init__(self, model: PreparedModel) -> None:
        data = model.data
        grids = data.domain.grids
        sweeps = [
            np.ptp(g.values) / abs(rate)
            for g in grids
            for rate in g.rate or ()
            if rate and len(g) > 1
        ]
        self._runs: list[_Run] = []
        if sweeps:
            step = 0.5 / _dominant_frequency(model) if data.nstates else min(sweeps)
            growth = float(model.poles.values.real.max(initial=0.0))
            long_step = max(step, 2 * max(sweeps) / _LONG_STEPS)
            plans = [(long_step, _LONG_STEPS, 0.0)]
            if long_step > 2 * step:
                plans += [(step, _SHORT_STEPS, phase) for phase in _SHORT_PHASES]
            self._runs = [_plan(data, *plan, min(sweeps), growth) for plan in plans]
        self._outputs = []
        for k, run in enumerate(self._runs):
            outputs = _simulate(data, run, True)
            # Motion can destabilise a model that is stable at rest.
            while not np.abs(outputs).max() < _OVERFLOWING and run.shift * run.step < 1:
                self._runs[k] = run = replace(run, shift=4 * run.shift)
                outputs = _simulate(data, run, True)
            self._outputs.append(outputs)

    def error(self, reduced: ModelData, rate_term: bool) -> float | None:
        """The worst relative RMS error of the outputs, or None if no parameter moves."""
        errors = []
        for run, expected in zip(self._runs, self._outputs, strict=True):
            with np.errstate(all="ignore"):
                difference = np.linalg.norm(_simulate(reduced, run, rate_term) - expected)
                errors.append(difference / max(float(np.linalg.norm(expected)), TINY))
        return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max()) if errors else None


def _dominant_frequency(model: PreparedModel) -> float:
    """The fastest pole among the states that carry most of the response."""
    fastest = 0.0
    for local in model.built.locals(model.samples[::3]):
        values = local.basis.values[local.critical :]
        count = local.critical + int((values >= _DOMINANT * values.max(initial=0.0)).sum())
        poles = np.linalg.eigvals(local.system.A[:count, :count]) + model.built.contour.shift
        fastest = max(fastest, np.abs(poles).max(initial=0.0))
    return float(fastest or np.abs(model.poles.values).max(initial=0.0) or 1.0)


def _plan(
    data: ModelData, step: float, steps: int, phase: float, sweep: float, growth: float
) -> _Run:
    most = min(steps, Effort.for_states(data.nstates).most_holds)
    step = min(step, most / _FEWEST_PER_SWEEP * sweep / steps)
    if data.is_discrete:
        step = max(round(step / data.period), 1) * data.period
    holds = _FEWEST_HOLDS
    while holds < min(_HOLDS_PER_SWEEP / 2 * step * steps / sweep, most):
        holds *= 2
    times = np.linspace(0, step * steps, holds + 1)
    # Different phases keep several parameters off the diagonal of their grid.
    ends = np.transpose(
        [_ramps(g, times, phase + 0.5 * k) for k, g in enumerate(data.domain.grids)]
    )
    levels = np.random.default_rng(0).standard_normal((steps // _LEVEL_STEPS, data.shape[1]))
    inputs = np.repeat(levels, _LEVEL_STEPS, axis=0).reshape(holds, steps // holds, -1)
    rates = np.diff(ends, axis=0) / times[1]
    shift = _ABOVE_GROWTH * growth + 1 / times[-1]
    return _Run(step, (ends[:-1] + ends[1:]) / 2, rates, inputs, shift)


def _ramps(grid: Parameter, times: Array, phase: float) -> Array:
    """Up and down at the two bounds. The phase is 0 at the bottom and 1 at the top."""
    down, up = grid.rate or (0.0, 0.0)
    low, high = grid.values[[0, -1]]
    if not (down and up and high > low):
        share = 0.5 + np.sign(up + down) * (phase % 1 - 0.5)  # from the end that it moves away from
        start = low + (high - low) * share
        return np.asarray((start + (up + down) * times).clip(low, high))
    turns = np.cumsum([0, (high - low) / up, (low - high) / down])
    start = np.interp(phase % 2, [0, 1, 2], turns)
    return np.asarray(np.interp((start + times) % turns[-1], turns, [low, high, low]))


@np.errstate(all="ignore")
def _simulate(data: ModelData, run: _Run, rate_term: bool) -> Array:
    """The outputs, as (holds, steps in each, outputs)."""
    x = np.zeros(data.nstates)
    outputs = []
    rates = run.rates if rate_term else np.zeros_like(run.rates)
    for batch in progress(batches(len(rates), data.entries), "Motion"):
        systems = data.moving(run.points[batch], rates[batch])
        inputs = run.inputs[batch]
        states = np.zeros((*inputs.shape[:2], 0))
        if data.nstates and data.is_discrete:
            states, x = _hold_samples(systems, x, inputs, run, data.period)
        elif data.nstates:
            states, x = _hold_midpoint_rule(systems, x, inputs, run)
        outputs.append(states @ systems.C.mT + inputs @ systems.D.mT)
    return np.concatenate(outputs)


def _hold_midpoint_rule(
    systems: Matrices, x: Array, inputs: Array, run: _Run
) -> tuple[Array, Array]:
    """The states in the middle of each step, and the last one. The rule does not damp."""
    half = run.step / 2
    matrices = (1 + half * run.shift) * np.eye(len(x)) - half * systems.A
    middles = half * inputs @ systems.B.mT
    for matrix, held in zip(matrices, middles, strict=True):
        factor, pivots, _ = scipy.linalg.lapack.dgetrf(matrix)
        for middle in held:
            middle[:] = scipy.linalg.lapack.dgetrs(factor, pivots, x + middle)[0]
            x = 2 * middle - x
    return middles, x


def _hold_samples(
    systems: Matrices, x: Array, inputs: Array, run: _Run, period: float
) -> tuple[Array, Array]:
    """The states at the start of each step, and the last one. A step is a number of samples."""
    n = len(x)
    holds, steps, ninputs = inputs.shape
    one_sample = np.tile(np.eye(n + ninputs), (holds, 1, 1))
    one_sample[:, :n] = np.exp(-run.shift * period) * np.concatenate([systems.A, systems.B], axis=2)
    one_step = np.linalg.matrix_power(one_sample, round(run.step / period))[:, :n]
    transitions = [matrix[:, :n] for matrix in one_step for _ in range(steps)]
    states = propagate(transitions, (inputs @ one_step[..., n:].mT).reshape(-1, n), x)
    return states[:-1].reshape(holds, steps, n), states[-1]
