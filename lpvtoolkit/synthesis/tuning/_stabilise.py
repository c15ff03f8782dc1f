"""Gains that make every frozen loop stable, by pushing the rightmost poles to the left.

Each step is a linear programme in the poles' first-order changes, within a trust region.
"""

import numpy as np
from scipy.optimize import linprog

from lpvtoolkit.numerics._arrays import TINY, Array
from lpvtoolkit.numerics._runtime import affordable_count, progress
from lpvtoolkit.synthesis.tuning._sites import Trial

_MOST_STEPS = 60  # from one start
_DRAWS = 15  # for each restart
_DECADES = (-0.5, 1.5)  # of a drawn step, beside one of moderate effect
_RESTARTS = 8  # for a plant of up to so many states:
_SMALL_PLANT = 40
_RIGHTMOST = 12  # poles of each loop that a step heeds
_RADII = (1e-3, 1e4)  # the least and the largest, in steps of moderate effect
_PATIENCE = 12  # steps, in which the growth must fall to this share:
_PROGRESS = 0.97


def stabilised(start: Trial, free: Array) -> Trial:
    """The first stable trial that is found, or the least unstable. `free` masks the unknowns."""
    best = _descend(start, free)
    random = np.random.default_rng(0)
    for count in range(affordable_count(_RESTARTS, _SMALL_PLANT, start.task.plants[0].nstates)):
        if best.growth < 0:
            break
        # The growth has local minima, and no slope where poles coincide, as with gains of zero.
        other = _descend(_drawn((start, best)[count % 2], free, random), free)
        best = min(best, other, key=lambda trial: trial.growth)
    return best


def _drawn(origin: Trial, free: Array, random: np.random.Generator) -> Trial:
    """The least unstable of some random changes to the gains, of widely different sizes."""
    schedule = origin.task.schedule
    sizes = abs(origin.theta) + (origin.linearised()[1] if origin.growth < np.inf else 1.0)
    G, h = schedule.room(origin.theta)
    best = None
    for _ in range(_DRAWS):
        step = random.standard_normal(len(sizes)) * sizes * 10 ** random.uniform(*_DECADES)
        step *= free & schedule.is_constant
        step /= (G * step / (h[:, None] + TINY)).max(axis=0, initial=1.0)  # up to the bounds
        tried = Trial(
            origin.task, origin.sites, origin.theta + step, best.growth if best else np.inf
        )
        best = tried if best is None or tried.growth < best.growth else best
        if best.growth < 0:
            break
    assert best is not None
    return best


def _descend(trial: Trial, free: Array) -> Trial:
    radius = 1.0
    history: list[float] = []
    model = None
    for _ in progress(range(_MOST_STEPS), "Stabilising"):
        history.append(trial.growth)
        has_stalled = len(history) > _PATIENCE and trial.growth > _PROGRESS * history[-_PATIENCE]
        if not 0 <= trial.growth < np.inf or radius < _RADII[0] or has_stalled:
            break
        model = model or _linear_model(trial, free)
        step = _step(trial, *model, radius)
        tried = Trial(trial.task, trial.sites, trial.theta + step, trial.growth)
        if tried.growth < trial.growth:
            trial, model, radius = tried, None, min(2 * radius, _RADII[1])
        else:
            radius /= 4
    return trial


def _linear_model(trial: Trial, free: Array) -> tuple[Array, Array, Array]:
    """The real parts of the rightmost poles, their slopes in scaled unknowns, and those scales."""
    slopes, scales = trial.linearised()
    scales = scales * free
    rows = []
    for loop, each in zip(trial.loops, slopes, strict=True):
        growths, changes = loop.growths(each)
        rows.append(np.c_[growths, changes * scales][np.argsort(-growths)[:_RIGHTMOST]])
    stacked = np.nan_to_num(np.vstack(rows))
    return stacked[:, 0], stacked[:, 1:], scales


def _step(trial: Trial, growths: Array, slopes: Array, scales: Array, radius: float) -> Array:
    """Minimise t, with growths + slopes δ ≤ t. Poles that no step moves are left out."""
    reach = radius * abs(slopes).sum(axis=1)
    unit = reach[growths.argmax()] + TINY
    matters = (growths + reach >= 0) | (growths == growths.max())
    G, h = trial.task.schedule.room(trial.theta)
    sizes = np.linalg.norm(G * scales, axis=1) + TINY
    poles = np.c_[radius * slopes[matters] / unit, -np.ones(np.count_nonzero(matters))]
    bounds = np.c_[radius * G * scales / sizes[:, None], np.zeros(len(G))]
    solved = linprog(
        np.eye(len(scales) + 1)[-1],
        np.vstack([poles, bounds]).clip(-1e9, 1e9),
        np.r_[(growths.max() - growths[matters]) / unit, h / sizes].clip(max=1e9),
        bounds=[(-1, 1)] * len(scales) + [(None, None)],
    )
    if solved.x is None:
        return 0 * scales
    return np.asarray(radius * scales * solved.x[:-1] * slopes[matters].any(axis=0))
