"""The states of a model along a schedule."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from lpvtoolkit.errors import LPVError, LPVValueError
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import TINY, Array, apply, batches
from lpvtoolkit.numerics._precision import SINGLE_PRECISION
from lpvtoolkit.numerics._runtime import threads_for
from lpvtoolkit.simulation._dynamics import Dynamics
from lpvtoolkit.simulation._integration import integrate, integrate_constant
from lpvtoolkit.simulation._schedule import Schedule, Signal

_MOST_BATCHED = 120  # states; past it, reusing one factorisation beats solving many steps at once
_DIFFERENCE = 1e-7  # relative step of a one-sided difference, near √eps
_NO_PUSH = 1e-100  # keeps the step finite where a rate does not move the state
_LSODA_MARGIN = 1e-2  # on rtol; at one tolerance LSODA is less accurate than Radau
_TYPICAL_STEPS = 50  # a step this much shorter than the run shows the size of a transient
_DECAYED = 1e-4  # of the initial state; a free response is followed closely down to this
_LEAST_SIZE = TINY**0.05  # the solvers need a positive atol, even if nothing moves


def _never_easy(starts: Array, lengths: Array) -> Array:
    return np.zeros(len(starts), bool)


class Simulator:
    """Runs one model on given time points. Inside, the states are evenly scaled."""

    def __init__(
        self, data: ModelData, schedule: Schedule, times: Array, absolute: bool, rtol: float
    ) -> None:
        self._scales = state_scales(data.A, data.B, data.C)
        self._dynamics = Dynamics(data.scaled_states(self._scales), absolute)
        self._schedule = schedule
        self._times = times
        self._rtol = rtol
        self._data = data
        self._is_large = data.nstates > _MOST_BATCHED
        if data.is_discrete:
            period = times[1] - times[0] if data.dt is True else float(data.dt or 0)
            if not np.allclose(np.diff(times), period, rtol=SINGLE_PRECISION, atol=0):
                raise LPVValueError(
                    f"The time points must be spaced by the sample time, {period:g}. "
                    f"Use {period:g} * numpy.arange(N)."
                )

    def run(self, u: Signal, start: Array, is_sampled: bool = True) -> tuple[Array, Array, Array]:
        """The outputs, states and parameters, one row for each time."""
        times = self._times
        schedule = self._schedule
        start = start / self._scales
        feeds_back = any(schedule.feeds_back)
        if not feeds_back:
            points = schedule.values(times)
            schedule.check(times, points)
        with threads_for(len(start)):
            if not len(start):
                x = np.zeros((len(times), 0))
            elif self._data.is_discrete and not feeds_back and not np.ptp(points, axis=0).any():
                x = self._step_at_rest(u, start, points[:1])
            elif self._data.is_discrete:
                x = self._step(u, start)
            elif feeds_back:
                x = self._by_scipy(u, start)
            elif is_sampled and schedule.is_sampled and not np.ptp(points, axis=0).any():
                x = self._at_rest(u, start, points[:1])
            elif self._is_large:
                x = self._by_scipy(u, start)
            else:
                is_easy = self._is_easy if is_sampled and schedule.is_sampled else _never_easy
                x = integrate(
                    lambda *steps: self._at_stages(u, *steps), is_easy, times, start, self._rtol
                )
        if not np.isfinite(x).all():
            when = times[np.isfinite(x).all(axis=1).argmin()]
            raise LPVError(
                f"The response overflows at t = {when:g}: the system is unstable. Stop earlier."
            )
        inputs = u(times)
        if feeds_back:
            points = schedule.values(times, x * self._scales, inputs)
            schedule.check(times, points)
        parts = batches(len(times), (len(start) + inputs.shape[1]) * self._data.shape[0])
        y = np.concatenate([self._dynamics.outputs(points[k], x[k], inputs[k]) for k in parts])
        return y, x * self._scales, points

    def _at_rest(self, u: Signal, start: Array, point: Array) -> Array:
        ninputs = self._data.shape[1]
        M, constant = self._dynamics.affine(point, None, np.zeros((1, ninputs)))
        B = self._dynamics.data.frozen(point).B[0]
        signals = np.c_[u(self._times), np.ones(len(self._times))]
        return integrate_constant(M[0], np.c_[B, constant[0]], signals, self._times, start)

    @cached_property
    def _norms(self) -> tuple[float, Array]:
        """The largest norm of A, and of each parameter's rate term."""
        data = self._dynamics.data
        stacks = [data.A, *(data.E.get(name, np.zeros((1, 1))) for name in data.domain.names)]
        norms = [np.linalg.norm(stack, 2, axis=(-2, -1)).max() for stack in stacks]
        return float(norms[0]), np.array(norms[1:])

    def _is_easy(self, starts: Array, lengths: Array) -> Array:
        """Sampled signals are straight within a step, so only a grid point can put a kink in it."""
        first = self._schedule.values(starts)
        last = self._schedule.values(starts + lengths)
        is_easy = lengths * self._norms[0] + abs(last - first) @ self._norms[1] < 1
        for axis, here, there in zip(self._data.domain.axes, first.T, last.T, strict=True):
            is_easy &= (
                (axis.searchsorted(here) == axis.searchsorted(there))
                & (axis[0] <= here)
                & (here <= axis[-1])
            )
        return np.asarray(is_easy)

    def _at_stages(
        self, u: Signal, starts: Array, lengths: Array, nodes: Array
    ) -> tuple[Array, Array]:
        """The rates come from the polynomial through a step's points, so a jump is a steep ramp."""
        fitted = np.union1d(nodes, [0.0])
        t = (starts[:, None] + lengths[:, None] * fitted).clip(max=self._times[-1])
        points = self._schedule.values(t.ravel())
        if not self._schedule.is_sampled:
            self._schedule.check(t.ravel(), points)
        points = points.reshape(*t.shape, -1)
        rates = None
        if self._dynamics.moving:
            powers = np.arange(len(fitted))
            slopes = powers * nodes[:, None] ** (powers - 1).clip(0)
            differences = (
                slopes @ np.linalg.inv(fitted[:, None] ** powers) @ (points - points[:, :1])
            )
            rates = (differences / lengths[:, None, None]).reshape(-1, points.shape[2])
        staged = points[:, -len(nodes) :].reshape(-1, points.shape[2])
        M, f = self._dynamics.affine(staged, rates, u(t[:, -len(nodes) :].ravel()))
        return M.reshape(len(t), len(nodes), *M.shape[1:]), f.reshape(len(t), len(nodes), -1)

    def _point(self, t: float, x: Array, u: Signal) -> Array:
        time = np.array([t])
        return self._schedule.values(time, (x * self._scales)[None], u(time))

    def _step_at_rest(self, u: Signal, start: Array, point: Array) -> Array:
        (M,), (constant,) = self._dynamics.affine(point, None, np.zeros((1, self._data.shape[1])))
        B = self._dynamics.data.frozen(point).B[0]
        states = np.vstack([start, u(self._times[:-1]) @ B.T + constant])
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(1, len(states)):
                states[k] += M @ states[k - 1]
        return states

    def _step(self, u: Signal, start: Array) -> Array:
        states = [start]
        period = self._data.dt
        with np.errstate(over="ignore", invalid="ignore"):
            for t, later in itertools.pairwise(self._times):
                point = self._point(t, states[-1], u)
                inputs = u(np.array([t]))
                M, f = self._dynamics.affine(point, None, inputs)
                if self._dynamics.moving:
                    rates = (self._point(later, M[0] @ states[-1] + f[0], u) - point) / period
                    M, f = self._dynamics.affine(point, rates, inputs)
                states.append(M[0] @ states[-1] + f[0])
        return np.array(states)

    def _slope(self, t: float, x: Array, u: Signal) -> Array:
        dynamics = self._dynamics
        point = self._point(t, x, u)
        clipped = self._schedule.clip(point)
        at_rest = dynamics.at_rest(clipped[0], x, u(np.array([t]))[0])
        if not dynamics.moving:
            return at_rest
        # ρ̇ depends on ẋ, which depends on ρ̇: a small linear system.
        parts = (dynamics.rate_part(k, clipped) for k in dynamics.moving)
        pushes = np.array([forcing[0] + (0 if E is None else E[0] @ x) for E, forcing in parts])
        instant = _DIFFERENCE * np.ptp(self._times) * (1 if t < self._times.mean() else -1)
        drift = (self._point(t + instant, x + instant * at_rest, u) - point)[0] / instant
        coupling = np.eye(len(pushes))
        for k, push in enumerate(pushes if any(self._schedule.feeds_back) else ()):
            step = _DIFFERENCE * (np.linalg.norm(x) or 1.0) / (np.linalg.norm(push) + _NO_PUSH)
            moved = self._point(t, x + step * push, u) - point
            coupling[:, k] -= moved[0, dynamics.moving] / step
        return np.asarray(at_rest + np.linalg.solve(coupling, drift[dynamics.moving]) @ pushes)

    def _by_scipy(self, u: Signal, start: Array) -> Array:
        """No step is longer than the samples' spacing, so no pulse of the input is passed over."""
        times = self._times
        states = [start[None]]

        def frozen_matrix(t: float, x: Array, u: Signal) -> Array:
            point = self._schedule.clip(self._point(t, x, u))
            return np.asarray(self._dynamics.affine(point, None, u(np.array([t])))[0][0])

        if not self._is_large:
            options: dict[str, Any] = {"method": "LSODA"}
            rtol = self._rtol * _LSODA_MARGIN
        else:
            options = {"method": "Radau", "jac": frozen_matrix}
            rtol = self._rtol
        size = self._typical_size(u, start)
        octave = np.round(np.log2(np.diff(times) / (times[1] - times[0])) / 2)
        for low, high in itertools.pairwise([0, *np.flatnonzero(np.diff(octave)) + 1, len(octave)]):
            part = times[low : high + 1]
            solution = solve_ivp(
                self._slope,
                part[[0, -1]],
                states[-1][-1],
                t_eval=part,
                args=(u,),
                rtol=rtol,
                atol=rtol * size,
                max_step=np.diff(part).min(),
                **options,
            )
            if not solution.success:
                raise LPVError(
                    f"The simulation failed near t = {np.append(part[0], solution.t)[-1]:g}: "
                    f"{solution.message} Check that the schedule is continuous and the "
                    "system stable."
                )
            states.append(solution.y.T[1:])
        return np.concatenate(states)

    def _typical_size(self, u: Signal, start: Array) -> float:
        """About how far the states move, from one implicit step across a share of the run."""
        point = self._schedule.clip(self._point(self._times[0], start, u))
        inputs = u(self._times)
        step = np.ptp(self._times) / _TYPICAL_STEPS
        M, f = self._dynamics.affine(
            point, None, inputs[[np.linalg.norm(inputs - inputs[0], axis=1).argmax()]]
        )
        slopes = np.c_[apply(M, start)[0] + f[0], self._slope(self._times[0], start, u)]
        moved = np.linalg.lstsq(np.eye(len(start)) / step - M[0], slopes, rcond=None)[0]
        return max(float(abs(moved).max()), _DECAYED * float(abs(start).max()), _LEAST_SIZE)
