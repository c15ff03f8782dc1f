"""The signals that drive a simulation: the inputs and the parameters."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import real_array, real_number
from lpvtoolkit.parameters._domain import Domain

Signal = Callable[[Array], Array]  # times ↦ one row for each

_RESOLUTION = 1e-7  # of the run, or of the parameter; a rate from less is mostly rounding
_LEEWAY = 1.001  # a schedule that is meant to ride its rate bound draws no warning


def checked_times(given: Any) -> Array:
    """Increasing time points."""
    times = real_array(given, "The time points")
    if times.ndim != 1 or len(times) < 2 or (np.diff(times) <= 0).any():
        raise LPVValueError("Give two or more increasing time points, as from numpy.linspace.")
    return times


def input_signal(given: Any, times: Array, count: int) -> Signal:
    """From a number, a constant vector, samples as (inputs, times), or a function of time."""
    if callable(given):
        return lambda t: np.array([_vector(given(each), count, "The input") for each in t])
    samples = real_array(given, "The input")
    if samples.shape == times.shape and count == 1:
        samples = samples[None]
    elif samples.shape in ((), (count,)):
        samples = np.broadcast_to(samples[..., None], (count, len(times)))
    if samples.shape != (count, len(times)):
        raise LPVValueError(
            f"The input has the shape {samples.shape}, but {count} inputs at {len(times)} times "
            f"need {(count, len(times))}. Check for a transpose."
        )
    return lambda t: interpolate([times], samples.T, t[:, None])


def _vector(value: Any, count: int, what: str) -> Array:
    vector = real_array(value, what).ravel()
    if vector.size != count and np.ndim(value):
        raise LPVValueError(f"{what} has {vector.size} entries, but {count} are needed.")
    return np.broadcast_to(vector, count)


def initial_vector(value: Any, count: int) -> Array:
    """The initial state, from a vector or one number for all."""
    return np.array(_vector(value, count, "The initial state"))


class Schedule:
    """Each parameter as samples, a function of time, or a function of time, state and input."""

    def __init__(self, domain: Domain, given: Any, times: Array, extrapolate: bool) -> None:
        self._domain = domain
        self._times = times
        self._extrapolate = extrapolate
        if not isinstance(given, Mapping):
            if given is None or len(domain.grids) > 1:
                raise LPVValueError(
                    f"Give the schedule by name: schedule={{{domain.names[0]!r}: …}}."
                )
            given = {domain.names[0]: given}
        given = domain.by_name(given, "The schedule")
        missing = [name for name in domain.names if name not in given]
        if missing:
            raise LPVValueError(
                f"The schedule has nothing for {missing}. Give a value or a signal."
            )
        self._sources = [self._source(name, given[name]) for name in domain.names]
        self.feeds_back = [callable(s) and _takes_state(s) for s in self._sources]
        self.is_sampled = not any(callable(source) for source in self._sources)
        self._fastest = np.zeros((2, len(domain.grids)))

    def _source(self, name: str, given: Any) -> Any:
        if callable(given):
            return given
        samples = real_array(given, f"The schedule of {name}").squeeze()
        if samples.shape not in ((), self._times.shape):
            raise LPVValueError(
                f"The schedule of {name} has {samples.size} samples for {len(self._times)} time "
                "points. Give one for each, one number, or a function."
            )
        return np.broadcast_to(samples, self._times.shape)

    def values(self, t: Array, x: Array | None = None, u: Array | None = None) -> Array:
        """One row of the parameters for each time. States and inputs are rows too."""
        points = np.empty((len(t), len(self._sources)))
        for k, source in enumerate(self._sources):
            if not callable(source):
                points[:, k] = np.interp(t, self._times, source)
                continue
            calls = zip(t, x, u, strict=True) if self.feeds_back[k] else zip(t, strict=True)  # type: ignore[arg-type]
            results = [source(*arguments) for arguments in calls]
            column = real_array(results, f"The schedule of {self._domain.names[k]}")
            if column.size != len(t):
                real_number(results[0], f"The schedule of {self._domain.names[k]}")
            points[:, k] = column.ravel()
        return points

    def clip(self, points: Array) -> Array:
        """A solver's trial points, kept on the grid. `check` judges the path that it accepts."""
        low, high = np.array([axis[[0, -1]] for axis in self._domain.axes]).T
        return points if self._extrapolate else points.clip(low, high)

    def check(self, t: Array, points: Array) -> None:
        """Refuse a path that leaves the grid, and note how fast it moves."""
        if not self._extrapolate:
            try:
                self._domain.check_inside(points)
            except LPVValueError as error:
                when = t[abs(points - self.clip(points)).max(axis=1).nonzero()[0][0]]
                raise LPVValueError(
                    f"The schedule leaves the grid at t = {when:g}: {error}"
                ) from None
        lengths = np.diff(t)
        is_clear = lengths > _RESOLUTION * np.ptp(self._times)
        rates = np.diff(points, axis=0)[is_clear] / lengths[is_clear, None]
        self._fastest[0] = np.minimum(self._fastest[0], rates.min(axis=0, initial=0.0))
        self._fastest[1] = np.maximum(self._fastest[1], rates.max(axis=0, initial=0.0))

    def warn_if_too_fast(self) -> None:
        """Warn of each parameter that has broken its rate bound."""
        for grid, (low, high) in zip(self._domain.grids, self._fastest.T, strict=True):
            slack = _RESOLUTION * np.abs(grid.values).max() / np.ptp(self._times)
            if grid.rate and (
                low < _LEEWAY * grid.rate[0] - slack or high > _LEEWAY * grid.rate[1] + slack
            ):
                warn(
                    f"The schedule moves {grid.name} at rates in [{low:.3g}, {high:.3g}], outside "
                    f"its rate bound {grid.rate}. Results that assume the bound do not cover this "
                    "run. Slow the schedule, or widen the bound with with_rate."
                )


def _takes_state(function: Callable[..., Any]) -> bool:
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:
        return False
    positional = [a for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    required = len([argument for argument in positional if argument.default is argument.empty])
    if required not in (1, 3) and (required or not arguments):
        raise LPVValueError(
            "A schedule's function takes (t), or (t, x, u) for the state and input."
        )
    return required == 3
