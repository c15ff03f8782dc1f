"""The frozen frequency responses, zeros, DC gains and margins, with one axis for the points."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lpvtoolkit.frozen._margins import classical_margins
from lpvtoolkit.frozen._poles import moving_poles
from lpvtoolkit.frozen._zeros import invariant_zeros
from lpvtoolkit.lti._elimination import evaluator
from lpvtoolkit.lti._frequency import frequency_range
from lpvtoolkit.lti._integrators import dc_gain
from lpvtoolkit.lti._scaling import condition
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._precision import NEGLIGIBLE
from lpvtoolkit.numerics._runtime import progress, threads_for
from lpvtoolkit.parameters._checks import real_array

_POINTS_SURVEYED = 25  # for their poles; more than a plot has curves
PLOTTED_FREQUENCIES = 400  # about 50 a decade, which draws all but the sharp resonances
_SHARP = 0.02  # the damping below which a peak is narrower than those frequencies' spacing
_MOST_RESONANCES = 1000  # about the pixels across a plot


def each_point(stacks: Matrices) -> Iterator[Matrices]:
    """The matrices of one point after another."""
    return (
        Matrices(*system) for system in progress(list(zip(*stacks, strict=True)), "Grid points")
    )


def default_frequencies(models: Sequence[ModelData]) -> Array:
    """A decade past the poles on each side, up to the Nyquist frequency, with the resonances."""
    poles = np.concatenate([moving_poles(data, _POINTS_SURVEYED) for data in models])
    low, high = frequency_range(poles)
    high = min([10 * high, *(np.pi / data.dt for data in models if data.dt)])
    even = np.geomspace(min(low / 10, high / 100), high, PLOTTED_FREQUENCIES)
    sharp = poles.imag[
        (poles.imag > even[0]) & (poles.imag < high) & (abs(poles.real) < _SHARP * abs(poles))
    ]
    stride = len(sharp) // _MOST_RESONANCES + 1
    beside = sharp * (1 + NEGLIGIBLE)  # an undamped mode has no finite response at its frequency
    return np.union1d(even, np.unique(beside)[::stride])


def checked_frequencies(omega: Any, models: Sequence[ModelData]) -> Array:
    """The given frequencies as a vector, or the default ones."""
    return default_frequencies(models) if omega is None else real_array(omega, "omega").ravel()


def _about_centre(data: ModelData, stacks: Matrices) -> Matrices:
    """As a function of z − 1 in discrete time, since fine sampling crowds all roots near z = 1."""
    return stacks._replace(A=stacks.A - data.centre * np.eye(stacks.A.shape[-1]))


def frozen_responses(data: ModelData, stacks: Matrices, omega: Array) -> Array:
    """As (points, outputs, inputs, frequencies)."""
    s = np.expm1(1j * omega * data.dt) if data.dt else 1j * omega
    stacks = condition(_about_centre(data, stacks))
    with threads_for(data.nstates):
        responses = [evaluator(system)(s) for system in each_point(stacks)]
    return np.moveaxis(np.array(responses), 1, -1)


def frozen_zeros(data: ModelData, stacks: Matrices) -> Array:
    """As (points, zeros), padded with NaN."""
    with threads_for(data.nstates):
        found = [invariant_zeros(system) for system in each_point(_about_centre(data, stacks))]
    zeros = np.full((len(found), max(map(len, found))), np.nan, complex)
    for row, each in zip(zeros, found, strict=True):
        row[: len(each)] = np.sort_complex(each + data.centre)
    return zeros


def frozen_dc_gains(data: ModelData) -> Array:
    """As (points, outputs, inputs)."""
    systems = each_point(condition(data.flat))
    with threads_for(data.nstates):
        return np.array([dc_gain(system, data.centre) for system in systems])


def frozen_margins(data: ModelData) -> Array:
    """The gain and phase margins of a SISO loop and their frequencies, as (4, points)."""
    systems = each_point(condition(data.flat))
    with threads_for(data.nstates):
        return np.transpose([classical_margins(system, data.period) for system in systems])
