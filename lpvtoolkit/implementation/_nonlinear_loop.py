"""A closed nonlinear loop, with its trims and its true linearisation."""

from dataclasses import replace
from typing import Any

import control
import numpy as np

from lpvtoolkit.errors import warn
from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.implementation._loop_equations import LoopEquations
from lpvtoolkit.model import _build
from lpvtoolkit.model._differences import jacobian
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import SINGLE_PRECISION
from lpvtoolkit.system._system import GridLPV, wrap

_NEWTON_STEPS = 5  # from an interpolated trim, which is near
_OFF = 0.01  # of a parameter's range, or of a trim's size; a slip in the arguments gives far more


class NonlinearLoop(control.NonlinearIOSystem):  # type: ignore[misc]
    """What `close_loop` returns.

    Attributes
    ----------
    linearized : GridLPV
        The linearisation of this very loop at each trim, without the limits.
    """

    def __init__(
        self,
        equations: LoopEquations,
        at_trim: Array,
        free: Array,
        params: dict[str, Any],
        name: str | None,
    ) -> None:
        """On the model's grid, `at_trim` has the controller's states and `free` the free inputs."""
        plant = equations.plant
        model = equations.model
        domain = model.domain
        states = [*plant.state_labels, *(f"K_x[{k}]" for k in range(equations.controller.nstates))]
        states += [f"{domain.names[k]}_lag" for k in equations.lagged]
        super().__init__(
            equations.update,
            equations.output,
            inputs=[
                *equations.references,
                *equations.outside,
                *(plant.input_labels[k] for k in equations.free),
            ],
            outputs=[*plant.output_labels, *plant.input_labels],
            states=states,
            dt=equations.controller.dt or 0,
            params=params,
            name=name,
        )
        points = domain.points.reshape(*domain.shape, -1)
        outside = [domain.position(name) for name in equations.outside]
        self._equations = equations
        self._smooth = replace(equations, limits=None, antiwindup=None, clamps=False)
        self._states = np.concatenate(
            [model.trim.x, at_trim, points[..., equations.lagged]], axis=-1
        )
        self._inputs = np.concatenate([model.trim.y, points[..., outside], free], axis=-1)
        self.linearized = self._linearized()

    def trim(self, *values: Any, **named: Any) -> tuple[Array, Array]:
        """The state and the inputs that hold the loop at one point, given as for `GridLPV.at`."""
        model = self._equations.model
        point = model.domain.point(values, named, False)[None]
        state, inputs = (
            interpolate(model.domain.axes, M, point)[0] for M in (self._states, self._inputs)
        )
        if not self._is_at_rest:
            return state, inputs
        # An interpolated trim is not quite an equilibrium. Newton's method finds the one beside it.
        for _ in range(_NEWTON_STEPS):
            drift = self._drift(state, inputs)
            slopes = jacobian(lambda x: self._drift(x, inputs), state, len(state)).slopes
            nearer = state - np.linalg.lstsq(slopes, drift)[0]
            if not np.linalg.norm(self._drift(nearer, inputs)) < np.linalg.norm(drift) / 2:
                break
            state = nearer
        return state, inputs

    @property
    def _is_at_rest(self) -> bool:
        """Whether the model's trims are equilibria, unlike those of a steady climb."""
        model = self._equations.model
        change = model.A - model.centre * np.eye(model.nstates)
        sizes = (
            abs(change) @ abs(model.trim.x[..., None]) + abs(model.B) @ abs(model.trim.u[..., None])
        )[..., 0]
        return bool((abs(model.trim.dx) <= SINGLE_PRECISION * (1 + sizes)).all())

    def _drift(self, state: Array, inputs: Array) -> Array:
        updated = self._smooth.update(0.0, state, inputs, self.params)
        return np.asarray(updated - state if self.dt else updated)

    def _linearized(self) -> GridLPV:
        """The lags are left out: a rate term multiplies states that are zero at a trim."""
        equations = self._smooth
        domain = equations.model.domain
        n = self.nstates - len(equations.lagged)
        states, inputs = (M.reshape(domain.size, -1) for M in (self._states, self._inputs))
        values, slopes = [], []
        for state, given in zip(states, inputs, strict=True):

            def both(z: Array, lags: Array = state[n:]) -> Array:
                arguments = 0.0, np.r_[z[:n], lags], z[n:], self.params
                return np.concatenate(
                    [equations.update(*arguments)[:n], equations.output(*arguments)]
                )

            values.append(both(np.r_[state[:n], given]))
            slopes.append(jacobian(both, np.r_[state[:n], given], n + self.noutputs).slopes)
        value, J = (np.reshape(each, domain.shape + each[0].shape) for each in (values, slopes))
        data = _build.from_arrays(
            domain, J[..., :n, :n], J[..., :n, n:], J[..., n:, :n], J[..., n:, n:], None, self.dt
        )
        x = self._states[..., :n]
        dx = value[..., :n] - (x if self.dt else 0)
        self._check_trims(states, inputs)
        data = _build.with_offsets(data, {"x": x, "u": self._inputs, "y": value[..., n:], "dx": dx})
        return wrap(
            _build.relabelled(data, self.input_labels, self.output_labels, self.state_labels[:n])
        )

    def _check_trims(self, states: Array, inputs: Array) -> None:
        """That the schedule gives each trim's own parameters."""
        domain = self._equations.model.domain
        for point, state, given in zip(domain.points, states, inputs, strict=True):
            found = self._smooth.parameters(state, given, self.params)
            if (abs(found - point) > _OFF * np.where(domain.spans > 0, domain.spans, np.inf)).any():
                warn(
                    f"At the trim for {domain.describe(point)}, the schedule gives "
                    f"{domain.describe(found)}. The controller then gets the gains of another "
                    "point. Check the signals and the units in `schedule`."
                )
                return
