"""The error of a reduced model while the parameters move at their rate bounds."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._grid import PGrid
from lpvtoolkit.numerics._arrays import TINY, Array
from lpvtoolkit.reduction._context import Context

_LEVEL_STEPS = 16  # for which the random input holds each level
_SHORT_STEPS, _LONG_STEPS = 640, 1280
_HOLDS_PER_SWEEP, _FEWEST_PER_SWEEP = 160, 60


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

    def __init__(self, context: Context) -> None:
        data, poles = context.data, context.poles
        grids = data.domain.grids
        sweeps = [
            np.ptp(g.values) / abs(rate)
            for g in grids
            for rate in g.rate or ()
            if rate and len(g) > 1
        ]
        self._runs: list[_Run] = []
        if sweeps:
            step, growth = (
                0.5 / _dominant_frequency(context),
                max(float(poles.real.max(initial=0.0)), 0.0),
            )
            long_step = max(step, 2 * max(sweeps) / _LONG_STEPS)
            plans = [(long_step, _LONG_STEPS, 0.0)]
            if long_step > 2 * step:
                plans += [(step, _SHORT_STEPS, phase) for phase in (0.15, 0.8, 1.5)]
            self._runs = [_plan(data, *plan, min(sweeps), growth) for plan in plans]
        self._outputs = []
        for k, run in enumerate(self._runs):
            outputs = _simulate(data, run, True)
            while (
                not np.abs(outputs).max() < 1e60 and run.shift * run.step < 1
            ):  # motion destabilises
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


def _dominant_frequency(context: Context) -> float:
    """The fastest pole among the states that carry most of the response."""
    fastest = 0.0
    for local in context.locals(context.samples[::3]):
        values = local.basis.values
        count = int((values >= 0.03 * values[local.critical :].max(initial=0.0)).sum())
        fastest = max(
            fastest, np.abs(np.linalg.eigvals(local.system.A[:count, :count])).max(initial=0.0)
        )
    return float(fastest or np.abs(context.poles).max(initial=0.0) or 1.0)


def _plan(
    data: ModelData, step: float, steps: int, phase: float, sweep: float, growth: float
) -> _Run:
    most = steps if data.nstates <= 100 else _HOLDS_PER_SWEEP
    step = min(step, most / _FEWEST_PER_SWEEP * sweep / steps)
    holds = 20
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
    return _Run(step, (ends[:-1] + ends[1:]) / 2, rates, inputs, 1.2 * growth + 1 / times[-1])


def _ramps(grid: PGrid, times: Array, phase: float) -> Array:
    """Up and down at the two bounds. The phase is 0 at the bottom and 1 at the top."""
    (down, up), (low, high) = grid.rate or (0.0, 0.0), grid.values[[0, -1]]
    if not (down and up and high > low):
        start = low + (high - low) * (phase % 1 if up else 1 - phase % 1 if down else 0.5)
        return np.asarray((start + (up + down) * times).clip(low, high))
    turns = np.cumsum([0, (high - low) / up, (low - high) / down])
    start = np.interp(phase % 2, [0, 1, 2], turns)
    return np.asarray(np.interp((start + times) % turns[-1], turns, [low, high, low]))


@np.errstate(all="ignore")
def _simulate(data: ModelData, run: _Run, rate_term: bool) -> Array:
    """The midpoint rule, which is A-stable and does not damp."""
    x, identity, outputs = np.zeros(data.nstates), np.eye(data.nstates), []
    for point, rate, inputs in zip(run.points, run.rates, run.inputs, strict=True):
        A, B, C, D = (stack[0] for stack in data.moving(point[None], rate * rate_term))
        middles = run.step / 2 * inputs @ B.T
        if len(x):
            factor, pivots, _ = scipy.linalg.lapack.dgetrf(
                (1 + run.step / 2 * run.shift) * identity - run.step / 2 * A
            )
            for middle in middles:
                middle[:] = scipy.linalg.lapack.dgetrs(factor, pivots, x + middle)[0]
                x = 2 * middle - x
        outputs.append(middles @ C.T + inputs @ D.T)
    return np.array(outputs)
