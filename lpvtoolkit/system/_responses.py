"""Time responses along a schedule."""

import copy
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import control
import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.model._labels import find_labels
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import positive_number
from lpvtoolkit.plotting._canvas import plain
from lpvtoolkit.simulation._schedule import (
    Schedule,
    checked_times,
    initial_vector,
    input_signal,
)
from lpvtoolkit.simulation._simulation import Simulator
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV
from lpvtoolkit.system._times import response_times

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SHORT_NAMES = {"T": "timepts", "U": "inputs", "X0": "initial_state"}


class TimeResponse(control.TimeResponseData):  # type: ignore[misc]
    """A `control.TimeResponseData` that also holds the `schedule`: each parameter's samples.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    >>> response = lpv.step_response(G, [0, 0.5, 1], schedule=lambda t: 1 + t)
    >>> response.schedule["k"]
    array([1. , 1.5, 2. ])
    >>> plot = response.plot()
    """

    schedule: dict[str, Array]

    def plot(self, *arguments: Any, **options: Any) -> Any:
        """Plot it, by `control.time_response_plot`."""
        shown = copy.copy(self)
        for name in ("input_labels", "output_labels", "trace_labels"):
            setattr(
                shown, name, getattr(self, name) and [plain(text) for text in getattr(self, name)]
            )
        shown.title = plain(self.title)
        shown.sysname = plain(self.sysname)
        return control.time_response_plot(shown, *arguments, **options)


def _with_short_names(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """python-control also takes T, U and X0."""

    @functools.wraps(function)
    def wrapper(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        for short, long in _SHORT_NAMES.items():
            if short in options and long not in options:
                options[long] = options.pop(short)
        return function(*arguments, **options)

    return wrapper


class _Experiment:
    """The runs behind one response."""

    def __init__(
        self,
        system: GridLPV,
        timepts: Any,
        schedule: Any,
        absolute: bool,
        extrapolate: bool,
        rtol: float,
    ) -> None:
        self.data = data = unwrap(system)
        self.name = system.name
        self.times = response_times(data, timepts)
        self._absolute = absolute
        self._schedule = Schedule(data.domain, schedule, self.times, extrapolate)
        self._simulator = Simulator(
            data, self._schedule, self.times, absolute, positive_number(rtol, "rtol")
        )

    def first_point(self, start: Array, u: Array) -> Array:
        return self._schedule.values(self.times[:1], start[None], u[None])

    def start(self, given: Any) -> Array:
        if given is not None or not self._absolute:
            return initial_vector(0 if given is None else given, self.data.nstates)
        if any(self._schedule.feeds_back):
            raise LPVValueError("The schedule depends on the state, so give initial_state.")
        first = self._schedule.values(self.times[:1])
        return np.array(interpolate(self.data.domain.axes, self.data.trim.x, first)[0])

    def run(self, inputs: Any, start: Array) -> tuple[Array, Array, Array, Array]:
        """The outputs, states, inputs and parameters, with time last."""
        u = input_signal(inputs, self.times, self.data.shape[1])
        y, x, points = self._simulator.run(u, start, is_sampled=not callable(inputs))
        return y.T, x.T, u(self.times).T, points.T

    def response(
        self, kind: str, runs: Any, outputs: Array, inputs: Array | None, squeeze: bool | None
    ) -> TimeResponse:
        """One run or, with `inputs`, one trace for each of them."""
        self._schedule.warn_if_too_fast()
        data = self.data
        y, x, u, points = (
            runs if inputs is None else (np.stack(part, axis=1) for part in zip(*runs, strict=True))
        )
        shown = np.arange(data.shape[1]) if inputs is None else inputs
        if inputs is not None and not any(self._schedule.feeds_back):
            points = points[:, 0]
        result = TimeResponse(
            self.times,
            y[outputs],
            x,
            u[shown] if kind != "Initial" and len(shown) else None,
            issiso=len(outputs) == 1 and (len(shown) == 1 or kind == "Initial"),
            output_labels=[data.outputs[k] for k in outputs],
            input_labels=[data.inputs[k] for k in shown]
            if kind != "Initial" and len(shown)
            else None,
            state_labels=list(data.states) or None,
            title=f"{kind} response for {self.name}",
            sysname=self.name,
            squeeze=squeeze,
            plot_inputs=kind == "Forced",
            trace_labels=None if inputs is None else [f"From {data.inputs[k]}" for k in inputs],
            trace_types=None if inputs is None else [kind.lower()] * len(inputs),
        )
        result.schedule = dict(zip(data.domain.names, points, strict=True))
        return result

    def signals(self, kind: str, chosen: Any) -> Array:
        labels = self.data.inputs if kind == "input" else self.data.outputs
        return find_labels(kind, labels, slice(None) if chosen is None else chosen)


@_with_short_names
def forced_response(
    system: GridLPV,
    timepts: Any,
    inputs: Any = 0.0,
    initial_state: Any = None,
    *,
    schedule: Any = None,
    absolute: bool = False,
    extrapolate: bool = False,
    rtol: float = 1e-6,
    squeeze: bool | None = None,
) -> TimeResponse:
    """Simulate a model while its parameters follow a schedule. The rate term is applied.

    Parameters
    ----------
    system : GridLPV
        The model, which may be stiff.
    timepts : array_like
        Increasing times. In discrete time they are spaced by the sample time. Also ``T``.
    inputs : array_like or callable, optional
        Samples as (inputs, times), which are interpolated linearly; a constant; or a function
        of time. Also ``U``.
    initial_state : array_like, optional
        Zero by default, or the trim if `absolute`. Also ``X0``.
    schedule : dict
        For each parameter by name: a number, one sample for each time, a function ``f(t)``, or a
        function ``f(t, x, u)`` (quasi-LPV). With one parameter, the value alone will do. There is
        a warning if it breaks a rate bound.
    absolute : bool, optional
        Inputs, outputs and states are absolute, and the offsets apply. By default they are
        deviations from the trim, and the offsets are left out.
    extrapolate : bool, optional
        Allow a schedule that leaves the grid.
    rtol : float, optional
        The relative error allowed in one step.
    squeeze : bool, optional
        As in python-control.

    Returns
    -------
    TimeResponse
        With ``time``, ``outputs``, ``states``, ``inputs``, ``schedule`` and ``plot()``.

    Notes
    -----
    A constant schedule is solved exactly. Otherwise the steps are adaptive and implicit.

    Examples
    --------
    >>> import numpy as np, lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2], rate=0.1), 1, 1, 0)
    >>> t = np.linspace(0, 10, 101)
    >>> time, y = lpv.forced_response(G, t, np.ones(101), schedule={"k": 1 + 0.1 * t})
    >>> round(float(y[-1]), 3)
    0.514
    """
    experiment = _Experiment(system, checked_times(timepts), schedule, absolute, extrapolate, rtol)
    run = experiment.run(inputs, experiment.start(initial_state))
    return experiment.response("Forced", run, experiment.signals("output", None), None, squeeze)


@_with_short_names
def initial_response(
    system: GridLPV,
    timepts: Any = None,
    initial_state: Any = 0.0,
    *,
    schedule: Any = None,
    output: Any = None,
    extrapolate: bool = False,
    rtol: float = 1e-6,
    squeeze: bool | None = None,
) -> TimeResponse:
    """The deviations that follow from an initial state. The arguments are `step_response`'s.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    >>> round(float(lpv.initial_response(G, 1, [1], schedule=lambda t: 1 + t).outputs[-1]), 4)
    0.2231
    """
    experiment = _Experiment(system, timepts, schedule, False, extrapolate, rtol)
    run = experiment.run(0.0, experiment.start(initial_state))
    return experiment.response("Initial", run, experiment.signals("output", output), None, squeeze)


@_with_short_names
def step_response(
    system: GridLPV,
    timepts: Any = None,
    initial_state: Any = 0.0,
    *,
    schedule: Any = None,
    input: Any = None,
    output: Any = None,
    extrapolate: bool = False,
    rtol: float = 1e-6,
    squeeze: bool | None = None,
) -> TimeResponse:
    """The deviations after a unit step on each input in turn.

    Parameters
    ----------
    timepts : array_like or float, optional
        The times, or the final time. By default it lasts until the slowest frozen pole has settled,
        and in discrete time stops at 100,000 samples, with a warning. A pole is left out if it is a
        million times slower than the fastest, with a time constant of over two days.
    input, output : int, str or list, optional
        Only these signals.
    system, initial_state, schedule, extrapolate, rtol, squeeze
        As for `forced_response`.

    Returns
    -------
    TimeResponse
        The outputs are (outputs, inputs, times), or a vector for one input and one output.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    >>> round(float(lpv.step_response(G, 20, schedule={"k": 2}).outputs[-1]), 6)
    0.5
    """
    experiment = _Experiment(system, timepts, schedule, False, extrapolate, rtol)
    chosen = experiment.signals("input", input)
    start = experiment.start(initial_state)
    runs = [
        experiment.run(np.outer(unit, np.ones_like(experiment.times)), start)
        for unit in np.eye(system.ninputs)[chosen]
    ]
    return experiment.response("Step", runs, experiment.signals("output", output), chosen, squeeze)


@_with_short_names
def impulse_response(
    system: GridLPV,
    timepts: Any = None,
    *,
    schedule: Any = None,
    input: Any = None,
    output: Any = None,
    extrapolate: bool = False,
    rtol: float = 1e-6,
    squeeze: bool | None = None,
) -> TimeResponse:
    """The deviations after a unit impulse on each input. The arguments are `step_response`'s.

    In discrete time the impulse has the height 1 / dt.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> k = lpv.PGrid("k", [1, 2])
    >>> float(lpv.impulse_response(lpv.ss(-1, k, 1, 0), schedule=2).outputs[0])
    2.0
    """
    experiment = _Experiment(system, timepts, schedule, False, extrapolate, rtol)
    data = experiment.data
    chosen = experiment.signals("input", input)
    rest = experiment.start(0.0)
    runs = []
    for k in chosen:
        pulse = np.zeros((data.shape[1], len(experiment.times)))
        start = rest
        if data.dt:
            pulse[k, 0] = 1 / data.dt
        else:
            start = data.frozen(experiment.first_point(rest, pulse[:, 0])).B[0, :, k]
        runs.append(experiment.run(pulse, start))
    if not data.dt and data.D[..., chosen].any():
        warn("The system has a feedthrough D, whose impulse at the first instant is not shown.")
    return experiment.response(
        "Impulse", runs, experiment.signals("output", output), chosen, squeeze
    )
