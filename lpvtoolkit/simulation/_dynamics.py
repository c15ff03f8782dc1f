"""A model's equations of motion, in deviations or in absolute signals."""

from typing import Any

import control
import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._axes import cell_slopes, interpolate, interpolate_product
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, apply


class Dynamics:
    """ẋ = M x + f, or the next state in discrete time, for rows of points, rates and inputs."""

    def __init__(self, data: ModelData, absolute: bool) -> None:
        self.data = data
        self._axes = data.domain.axes
        self._trim = data.offsets if absolute else None
        # In absolute states the forcing −∂x₀/∂ρ cancels the motion of x₀, unless it is stored.
        self._motion = self._trim.motion if self._trim else None
        names = data.domain.names
        self.moving = [
            k for k, name in enumerate(names) if name in data.E or self._motion is not None
        ]

    def _at(self, stack: Array, points: Array) -> Array:
        return interpolate(self._axes, stack, points)

    def rate_part(self, position: int, points: Array) -> tuple[Array | None, Array]:
        """The parts of M and f that are proportional to one parameter's rate."""
        name = self.data.domain.names[position]
        trim = self._trim
        E = self._at(self.data.E[name], points) if name in self.data.E else None
        forcing = np.zeros((len(points), self.data.nstates))
        if trim and E is not None:
            forcing -= apply(E, self._at(trim.x, points))
        if trim and self._motion is not None:
            stored = self._at(self._motion[name], points) if name in self._motion else 0.0
            slope = cell_slopes(self._axes, trim.x, points, position)
            step = self.data.period if self.data.is_discrete else 1.0
            forcing += (stored + slope) * step
        return E, forcing

    def affine(self, points: Array, rates: Array | None, u: Array) -> tuple[Array, Array]:
        """M and f."""
        data = self.data
        trim = self._trim
        M = self._at(data.A, points)
        if trim:
            x0 = self._at(trim.x, points)
            f = apply(self._at(data.B, points), u - self._at(trim.u, points)) - apply(M, x0)
            f += self._at(trim.dx, points) + (x0 if data.is_discrete else 0)
        else:
            f = apply(self._at(data.B, points), u)
        if rates is None:
            return M, f
        for k in self.moving:
            E, forcing = self.rate_part(k, points)
            f += rates[:, k, None] * forcing
            if E is not None:
                E *= rates[:, k, None, None]
                M += E
        return M, f

    def at_rest(self, point: Array, x: Array, u: Array) -> Array:
        """M x + f at one point, in continuous time and with no rate. Quicker than `affine`."""
        trim = self._trim
        constant = np.zeros(1)
        if trim:
            x0, u0, constant = (
                self._at(each, point[None])[0] for each in (trim.x, trim.u, trim.dx)
            )
            x = x - x0
            u = u - u0
        pairs = ((self.data.A, x), (self.data.B, u))
        return np.asarray(
            constant + sum(interpolate_product(self._axes, M, point, v) for M, v in pairs)
        )

    def outputs(self, points: Array, x: Array, u: Array) -> Array:
        """The outputs."""
        trim = self._trim
        y = np.zeros(1)
        if trim:
            x = x - self._at(trim.x, points)
            u = u - self._at(trim.u, points)
            y = self._at(trim.y, points)
        C = self._at(self.data.C, points)
        D = self._at(self.data.D, points)
        return np.asarray(apply(C, x) + apply(D, u) + y)


def nonlinear_system(data: ModelData, absolute: bool, extrapolate: bool, name: str) -> Any:
    """The model as a python-control system whose further inputs are the schedule."""
    dynamics = Dynamics(data, absolute)
    domain = data.domain
    extra = domain.names + [f"{domain.names[k]}_dot" for k in dynamics.moving]
    for label in extra:
        if label in data.inputs or "." in label or extra.count(label) > 1:
            raise LPVValueError(
                f"The scheduling signal {label!r} cannot be an input's name: it has a dot, or is "
                "taken. Rename the input with update_names, or the parameter."
            )
    ninputs = len(data.inputs)
    count = len(domain.grids)
    low, high = np.array([axis[[0, -1]] for axis in domain.axes]).T

    def split(signals: Array, check: bool) -> tuple[Array, Array, Array]:
        signals = np.asarray(signals, float)
        point = signals[None, ninputs : ninputs + count]
        rates = np.zeros((1, count))
        if check and not extrapolate and ((point < low) | (point > high)).any():
            domain.check_inside(point)
        rates[0, dynamics.moving] = signals[ninputs + count :]
        return point, rates, signals[None, :ninputs]

    def update(t: float, x: Array, signals: Array, params: Any) -> Array:
        M, f = dynamics.affine(*split(signals, check=True))
        return np.asarray(M[0] @ x + f[0])

    def output(t: float, x: Array, signals: Array, params: Any) -> Array:
        # An interconnection asks for outputs with inputs that have not settled, at first zero.
        is_final = not data.nstates and np.any(signals[ninputs : ninputs + count])
        point, _, u = split(signals, check=bool(is_final))
        return np.asarray(dynamics.outputs(point, np.reshape(x, (1, data.nstates)), u)[0])

    return control.nlsys(
        update if data.nstates else None,
        output,
        inputs=[*data.inputs, *extra],
        outputs=list(data.outputs),
        states=list(data.states) or None,
        dt=data.dt,
        name=name,
    )
