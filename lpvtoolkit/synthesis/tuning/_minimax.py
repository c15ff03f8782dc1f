"""The least worst peak at some sites, by SLSQP within a trust region.

A step lowers the gains at a few frequencies near the present peaks. Samples cannot see instability
and a peak can hide between them, so each step is judged afresh, by the new loops' poles and peaks.
All gains are taken as logarithms, which makes every tolerance relative.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from lpvtoolkit.numerics._arrays import TINY, Array, adjoint
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.synthesis.tuning._frozen_loop import Blocks
from lpvtoolkit.synthesis.tuning._sites import Trial

_MOST_STEPS = 150
_ITERATIONS = 12  # of SLSQP in one step; its samples go stale before it converges
_RADII = (1e-4, 0.5, 100.0)  # the least, the first and the largest, in steps of moderate effect
_PATIENCE = 5  # steps, which together must gain the tolerance
_MEMORY = 3  # trials whose peak frequencies stay watched
_WORTH_A_DECADE = 0.5  # in the merit
_SLOW = 10  # times the least decay; a slower pole gets a constraint of its own


@dataclass(frozen=True)
class Goal:
    """Minimise worst + `average` × mean of the log peaks, plus `penalty` × a limit's excess.

    Attributes
    ----------
    ceiling : float
        For the peaks of the limits.
    tolerance : float
        A gain in the merit that is worth a few more steps.
    speed : float
        A faster pole ends the search, since the gains are then growing without end.
    """

    ceiling: float
    penalty: float
    average: float
    tolerance: float
    speed: float = np.inf

    def merit(self, peaks: Array, is_limit: Array) -> float:
        """Of the peaks at the sites."""
        logs = np.log(peaks)
        excess = (logs[is_limit] - np.log(self.ceiling)).max(initial=0.0)
        own = logs[~is_limit]
        return float(own.max() + self.average * own.mean() + self.penalty * excess)


def descend(trial: Trial, free: Array, goal: Goal) -> tuple[Trial, bool]:
    """From a stable trial; `free` masks the unknowns. Also whether the search came to rest."""
    radius = _RADII[1]
    merits = [goal.merit(trial.peaks, trial.is_limit)]
    earlier: deque[list[Array]] = deque(maxlen=_MEMORY)
    linearised = None
    for _ in progress(range(_MOST_STEPS), "Tuning"):
        if trial.speed > goal.speed:
            break
        linearised = linearised or trial.linearised()
        slopes, scales = linearised
        model = _Model(trial, [each[free] for each in slopes], scales[free], earlier, goal)
        x, predicted = model.solve(radius, free)
        if predicted < goal.tolerance * min(radius, 1.0) / _PATIENCE:
            return trial, True
        theta = trial.theta.copy()
        theta[free] += scales[free] * x
        tried = Trial(
            trial.task, trial.sites, theta, max(trial.growth, -trial.task.least_decay) / 2
        )
        gain = -np.inf
        if tried.growth < 0:
            gain = merits[-1] - goal.merit(tried.peaks, trial.is_limit)
            earlier.append([loop.peak_frequencies for loop in tried.loops])
        if gain > 0:
            trial, linearised = tried, None
            merits.append(merits[-1] - gain)
        length = abs(x).max()
        if gain > predicted / 2:
            radius = min(max(radius, 2 * length), _RADII[2])
        elif gain < predicted / 10:
            radius = length / (2 if gain > -predicted else 3)
        has_stalled = (
            len(merits) > _PATIENCE and merits[-1 - _PATIENCE] < merits[-1] + goal.tolerance
        )
        if has_stalled or radius < _RADII[0]:
            return trial, True
    return trial, False


def rescaled(trial: Trial, goal: Goal) -> Trial:
    """With the gains multiplied by the best power of ten. A descent is slow to cover decades."""
    schedule = trial.task.schedule
    is_curved = schedule.slopes[:, trial.task.structure.is_curved].any(axis=(0, 1))
    G, h = schedule.room(trial.theta)
    start = trial
    for factor in (0.1, 10.0):
        while trial.speed <= goal.speed:
            theta = np.where(is_curved, 1.0, factor) * trial.theta
            tried = Trial(trial.task, trial.sites, theta, 0.0)
            if tried.growth >= 0 or (G @ (theta - start.theta) > h).any():
                break
            before, after = (goal.merit(each.peaks, each.is_limit) for each in (trial, tried))
            if after > before - _WORTH_A_DECADE:
                break
            trial = tried
    return trial


class _Model:
    """The sampled gains as functions of a scaled step x, with K linear in it.

    The variables of SLSQP are x, a bound on the log gains at each site of the objective, one bound
    on all of those, and the limits' excess.
    """

    def __init__(
        self,
        trial: Trial,
        slopes: list[Array],
        scales: Array,
        earlier: deque[list[Array]],
        goal: Goal,
    ) -> None:
        self._trial = trial
        self._goal = goal
        self._scales = scales
        self._slopes = [each * scales[:, None, None] for each in slopes]
        self._groups: list[Blocks] = []
        owners = []
        for plant in range(len(trial.task.plants)):
            parts = []
            for k, loop in enumerate(trial.loops):
                if trial.sites[k].plant == plant:
                    seen = [loop.watched_frequencies(), *(each[k] for each in earlier)]
                    omega = np.unique(np.concatenate(seen))
                    parts.append(loop.blocks(omega, self._slopes[k]))
                    owners.append(np.full(len(omega) * _ranks(parts[-1].T11), k))
            self._groups.append(Blocks(*map(np.concatenate, zip(*parts, strict=True))))
        self._owners = np.concatenate(owners)
        self._latest: tuple[bytes, tuple[Array, Array]] | None = None

    def solve(self, radius: float, free: Array) -> tuple[Array, float]:
        """The step, and the gain in merit that it promises."""
        goal, is_limit = self._goal, self._trial.is_limit
        n, count = len(self._scales), int(np.count_nonzero(~is_limit))
        own = np.where(is_limit, count + 1, np.cumsum(~is_limit) - 1)
        bounding = np.eye(count + 2)[own[self._owners]]
        offsets = np.log(goal.ceiling) * is_limit[self._owners]
        G, h = self._linear_constraints(radius, free)
        worst = np.c_[np.zeros((count, n)), -np.eye(count), np.ones(count), np.zeros(count)]
        linear = np.vstack([worst, np.c_[-G, np.zeros((len(G), count + 2))]])
        constant = np.r_[np.zeros(count), h]
        cost = np.r_[np.zeros(n), np.full(count, goal.average / count), 1.0, goal.penalty]

        def slack(v: Array) -> Array:
            sampled = bounding @ v[n:] + offsets - self._logs(v[:n])[0]
            return np.concatenate([sampled, linear @ v + constant])

        def slopes(v: Array) -> Array:
            return np.vstack([np.c_[-self._logs(v[:n])[1], bounding], linear])

        steps = [np.zeros(n)]
        merits = [self._merit(steps[0])]

        def record(v: Array) -> None:
            """SLSQP's last point need not be its best."""
            if (G @ v[:n] <= h + 1e-9).all():
                steps.append(v[:n].copy())
                merits.append(self._merit(v[:n]))

        logs = np.log(self._peaks(steps[0]))
        excess = (logs[is_limit] - np.log(goal.ceiling)).max(initial=0.0)
        bounds: list[Any] = [(-radius, radius)] * n + [(None, None)] * (count + 1) + [(0, None)]
        solved = minimize(
            lambda v: cost @ v,
            np.r_[steps[0], logs[~is_limit], logs[~is_limit].max(), excess],
            jac=lambda _: cost,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": slack, "jac": slopes},
            callback=record,
            options={"maxiter": _ITERATIONS, "ftol": goal.tolerance * min(radius, 1.0) / 100},
        )
        record(solved.x)
        best = int(np.nanargmin(merits))
        return steps[best], merits[0] - merits[best]

    def _linear_constraints(self, radius: float, free: Array) -> tuple[Array, Array]:
        """G x ≤ h, for the bounds on the gains and for the slowest poles."""
        G, h = self._trial.task.schedule.room(self._trial.theta)
        rows = [np.c_[G[:, free] * self._scales, h]]
        least = self._trial.task.least_decay
        for loop, slopes in zip(self._trial.loops, self._slopes, strict=True):
            if loop.growth > -_SLOW * least:
                growths, changes = loop.growths(slopes)
                room = np.maximum(-least - growths, 0.0)
                moves = radius * abs(changes).sum(axis=1) > -growths / _SLOW
                rows.append(np.c_[changes, room][moves & (growths > -_SLOW * least)])
        stacked = np.vstack(rows)
        reach = abs(stacked[:, :-1]).sum(axis=1)
        binding = radius * reach > stacked[:, -1]
        stacked = stacked[binding] / reach[binding, None]
        return stacked[:, :-1], stacked[:, -1]

    def _peaks(self, x: Array) -> Array:
        logs = np.full(len(self._trial.sites), -np.inf)
        np.maximum.at(logs, self._owners, self._logs(x)[0])
        return np.asarray(np.exp(logs))

    def _merit(self, x: Array) -> float:
        return self._goal.merit(self._peaks(x), self._trial.is_limit)

    def _logs(self, x: Array) -> tuple[Array, Array]:
        if self._latest is None or self._latest[0] != x.tobytes():
            values, slopes = zip(*(_log_gains(group, x) for group in self._groups), strict=True)
            self._latest = x.tobytes(), (np.concatenate(values), np.vstack(slopes))
        return self._latest[1]


def _ranks(T: Array) -> int:
    """How many singular values are watched. At an optimum the largest two often meet."""
    return int(min(2, *T.shape[1:]))


def _log_gains(blocks: Blocks, x: Array) -> tuple[Array, Array]:
    """The logarithms of the singular values, and their slopes, from dσ = Re uᴴ dT v."""
    T11, T12, T21, T22, dK = blocks
    change = np.einsum("g,fgij->fij", x, dK)
    closing = np.linalg.inv(np.eye(T22.shape[1]) - T22 @ change)
    right = closing @ T21
    left = T12 + T12 @ change @ closing @ T22
    U, values, Vh = np.linalg.svd(T11 + T12 @ change @ right, full_matrices=False)
    k = _ranks(T11)
    into = adjoint(U[..., :k]) @ left
    out = right @ adjoint(Vh[:, :k])
    slopes = np.einsum("fki,fgij,fjk->fkg", into, dK, out).real
    values = values[:, :k] + TINY
    # A gain far below the others binds nothing, and the slope of its logarithm is noise.
    floor = 1e-3 * np.maximum(values[:, :1], 1e-3 * values.max())
    slopes = np.where((values > floor)[..., None], slopes / values[..., None], 0.0)
    return np.log(np.maximum(values, floor)).ravel(), slopes.reshape(-1, len(x))
