"""The time points of a response, from the frozen poles."""

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.frozen._poles import moving_poles
from lpvtoolkit.grids._axes import spread
from lpvtoolkit.lti._frequency import settling_times
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array

_POINTS_SURVEYED = 5  # for their poles; the length of a run need only be about right
_DELAYING = 0.5  # a discrete pole below this does more to delay a response than to stretch it
_FEWEST_SAMPLES = 10  # so that a deadbeat response is seen to stay
_MOST_DEFAULT_SAMPLES = 100_000  # under a second's work at rest, and several in motion
_MOST_SAMPLES = 10_000_000  # minutes of work, and 80 MB for each state
_FEWEST_STEPS = 200  # draw a smooth curve
_MOST_STEPS = 2000  # more than a plot has pixels


def times_until(data: ModelData, end: float | None) -> Array:
    """Even times from zero to the end, or until the slow poles have shown their course."""
    if data.is_discrete:
        count = _default_samples(data) if end is None else _samples_until(data, end)
        return np.arange(count + 1) * data.period
    settled, step = settling_times(*_surveyed(data))
    end = end or settled
    return np.linspace(0, end, int(np.clip(end / step, _FEWEST_STEPS, _MOST_STEPS)) + 1)


def _surveyed(data: ModelData) -> tuple[Array, int]:
    """The poles at a few points, and the number of those."""
    return moving_poles(data, _POINTS_SURVEYED), len(spread(data.domain.axes, _POINTS_SURVEYED))


def _samples_until(data: ModelData, end: float) -> int:
    if end / data.period > _MOST_SAMPLES:
        raise LPVValueError(
            f"A final time of {end:g} takes {end / data.period:.3g} samples, more than "
            f"{_MOST_SAMPLES:,}. Give an earlier one, or sample the model less finely."
        )
    return max(round(end / data.period), 1)


def _default_samples(data: ModelData) -> int:
    poles, systems = _surveyed(data)
    settling = settling_times(poles, systems)[0] / data.period
    if not poles.size:  # integrators and delays have no pace but the sampling
        settling = min(settling, _FEWEST_STEPS)
    delay = int((abs(np.linalg.eigvals(data.flat.A[0])) < _DELAYING).sum())
    count = max(round(settling) + delay, _FEWEST_SAMPLES)
    if count > _MOST_DEFAULT_SAMPLES:
        warn(
            f"The slowest pole needs {count:.3g} samples to show its course, and the response "
            f"stops after {_MOST_DEFAULT_SAMPLES:,}. Give the final time for more."
        )
    return min(count, _MOST_DEFAULT_SAMPLES)
