"""The equations of a scheduled controller around a nonlinear plant, in absolute signals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.integrate
import scipy.optimize

from lpvtoolkit.errors import LPVError
from lpvtoolkit.grids._axes import Axes, interpolate
from lpvtoolkit.implementation._schedule import Source
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import NEGLIGIBLE, ROUNDING, SINGLE_PRECISION

_STEP = 0.1  # of the plant's fastest time constant; Runge and Kutta's rule then keeps six digits
_MOST_STEPS = 30  # in one sample; past that a stiff solver is the quicker


class _Signals(NamedTuple):
    rho: Array  # within the range
    params: dict[str, Any]
    error: Array
    wanted: Array  # the controller's outputs with the trim, before the limits
    u: Array
    y: Array


@dataclass(frozen=True)
class LoopEquations:
    """u = u₀(ρ) + K(ρ) (r − y), with limits.

    The loop's states are the plant's, the controller's, and a lag of each parameter whose rate the
    controller needs. Its inputs are the references, the `outside` parameters, and the plant's
    inputs that the controller does not drive.

    Attributes
    ----------
    model : ModelData
        The plant's linearisation. The controller has the same parameters, on any grid.
    measured, driven : ndarray
        The indices of the plant's outputs and inputs in the loop.
    feedforward : ndarray
        u₀ on the model's grid, for the driven inputs.
    fastest : float
        The fastest pole of the frozen loops and plants, in rad/s.
    antiwindup : (axes, gain) or None
        It comes with the `limits`.
    clamps : bool
        Whether ρ is held within its range.
    """

    plant: Any
    model: ModelData
    controller: ModelData
    sources: Mapping[str, Source]
    measured: Array
    driven: Array
    feedforward: Array
    fastest: float
    limits: Array | None = None
    antiwindup: tuple[Axes, Array] | None = None
    clamps: bool = True

    @cached_property
    def references(self) -> list[str]:
        """Their names."""
        return [f"{self.plant.output_labels[k]}_ref" for k in self.measured]

    @cached_property
    def outside(self) -> list[str]:
        """The parameters that are inputs of the loop."""
        return [name for name in self.model.domain.names if name not in self.sources]

    @cached_property
    def free(self) -> Array:
        """The indices of the plant's inputs that the controller does not drive."""
        return np.setdiff1d(np.arange(self.plant.ninputs), self.driven)

    @cached_property
    def lagged(self) -> list[int]:
        """The positions of the parameters whose rate the controller needs."""
        return [self.model.domain.position(name) for name in self.controller.E]

    def output(self, t: float, state: Array, inputs: Array, params: Mapping[str, Any]) -> Array:
        """The plant's outputs, and then its inputs."""
        signals = self._signals(t, state, inputs, params)
        return np.concatenate([signals.y, signals.u])

    def parameters(self, state: Array, inputs: Array, params: Mapping[str, Any]) -> Array:
        """What the schedule gives."""
        return self._signals(0.0, state, inputs, params).rho

    def update(self, t: float, state: Array, inputs: Array, params: Mapping[str, Any]) -> Array:
        """The states' derivatives or, with a sampled controller, their next values."""
        x, x_K, lags = self._split(state)
        signals = self._signals(t, state, inputs, params)
        rates = np.zeros(len(signals.rho))
        rates[self.lagged] = self.fastest * (signals.rho[self.lagged] - lags)
        A, B, _, _ = self.controller.moving(signals.rho[None], rates)
        controller = A[0] @ x_K + B[0] @ signals.error
        if self.antiwindup:
            L = interpolate(*self.antiwindup, signals.rho[None])[0]
            controller += L @ (signals.u[self.driven] - signals.wanted)

        def dynamics(t: float, x: Array) -> Array:
            return np.ravel(self.plant.dynamics(t, x, signals.u, signals.params))

        if self.controller.is_discrete and not self.model.is_discrete:
            plant = self._after_one_sample(dynamics, t, x)
        else:
            plant = dynamics(t, x)
        return np.concatenate([plant, controller, rates[self.lagged]])

    def _split(self, state: Array) -> list[Array]:
        sizes = np.cumsum([self.model.nstates, self.controller.nstates])
        return np.split(np.asarray(state, float), sizes)

    def _signals(
        self, t: float, state: Array, inputs: Array, params: Mapping[str, Any]
    ) -> _Signals:
        """With a feedthrough, u depends on itself through y, and that equation is solved."""
        u = np.zeros(self.plant.ninputs)
        u[self.free] = inputs[len(inputs) - len(self.free) :]

        def given(driven: Array) -> _Signals:
            u[self.driven] = driven
            return self._one_pass(t, state, inputs, params, u)

        signals = given(self._typical_input)
        if not self._has_feedthrough:
            return signals
        start = signals.u[self.driven]
        root = scipy.optimize.root(lambda v: given(v).u[self.driven] - v, start, tol=ROUNDING).x
        signals = given(root)
        if not np.allclose(signals.u[self.driven], root, SINGLE_PRECISION, NEGLIGIBLE):
            raise LPVError(
                f"At t = {t:g} the algebraic loop through the plant's feedthrough has no solution. "
                "Give the plant's input or output a fast lag."
            )
        return signals

    def _one_pass(
        self, t: float, state: Array, inputs: Array, params: Mapping[str, Any], u: Array
    ) -> _Signals:
        x, x_K, _ = self._split(state)
        known = dict(zip(self.plant.state_labels, x, strict=True))
        known |= dict(zip([*self.references, *self.outside], inputs, strict=False))
        values = {name: known[name] for name in self.outside}
        # The output may depend on a parameter, so those that need no output come first.
        values |= {
            name: source(known)
            for name, source in self.sources.items()
            if known.keys() >= set(source.signals)
        }
        y = np.ravel(self.plant.output(t, x, u, {**params, **values}))
        known |= dict(zip(self.plant.output_labels, y, strict=True))
        values |= {name: source(known) for name, source in self.sources.items()}
        rho = np.array([values[name] for name in self.model.domain.names], float)
        if self.clamps:
            rho = rho.clip(*self._range)

        error = inputs[: len(self.measured)] - y[self.measured]
        axes = self.controller.domain.axes
        C, D = (interpolate(axes, M, rho[None])[0] for M in (self.controller.C, self.controller.D))
        wanted = (
            interpolate(self.model.domain.axes, self.feedforward, rho[None])[0]
            + C @ x_K
            + D @ error
        )
        u = u.copy()
        u[self.driven] = wanted if self.limits is None else wanted.clip(*self.limits)
        params = {**params, **values}
        if len(y) > len(self.measured):  # an output outside the loop may have a feedthrough
            y = np.ravel(self.plant.output(t, x, u, params))
        return _Signals(rho, params, error, wanted, u, y)

    @cached_property
    def _range(self) -> Array:
        return np.transpose([axis[[0, -1]] for axis in self.controller.domain.axes])

    @cached_property
    def _typical_input(self) -> Array:
        trim = self.model.trim.u
        return np.asarray(trim.reshape(-1, trim.shape[-1]).mean(axis=0))

    @cached_property
    def _has_feedthrough(self) -> bool:
        return bool(self.model.D.any())

    def _after_one_sample(self, dynamics: Any, t: float, x: Array) -> Array:
        """With the input held."""
        period = self.controller.period
        steps = math.ceil(period * self.fastest / _STEP) or 1
        if steps > _MOST_STEPS:
            tolerance = ROUNDING * (abs(x).max() or 1.0)
            span = (t, t + period)
            solved = scipy.integrate.solve_ivp(
                dynamics, span, x, "LSODA", rtol=NEGLIGIBLE, atol=tolerance
            )
            if not solved.success:
                raise LPVError(
                    f"The plant could not be integrated from t = {t:g}: {solved.message}"
                )
            return np.asarray(solved.y[:, -1])
        h = period / steps
        for start in t + h * np.arange(steps):
            k1 = dynamics(start, x)
            k2 = dynamics(start + h / 2, x + h / 2 * k1)
            k3 = dynamics(start + h / 2, x + h / 2 * k2)
            k4 = dynamics(start + h, x + h * k3)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return x
