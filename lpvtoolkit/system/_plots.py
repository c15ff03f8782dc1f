"""Plots of the frozen systems, coloured by a parameter."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.frozen._poles import frequency_and_damping, is_still, settled_poles
from lpvtoolkit.frozen._responses import (
    PLOTTED_FREQUENCIES,
    checked_frequencies,
    each_point,
    frozen_responses,
    frozen_zeros,
)
from lpvtoolkit.grids._axes import spread
from lpvtoolkit.lti._scaling import condition
from lpvtoolkit.model._build import common_timebase
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.plotting import _families
from lpvtoolkit.plotting._families import Family
from lpvtoolkit.simulation._integration import frozen_steps
from lpvtoolkit.system._stored import operand_data
from lpvtoolkit.system._times import response_times

if TYPE_CHECKING:
    from control import ControlPlot

_CURVES = 20  # for each model; more only hide each other
_MARKS = 200  # points of each model; marks hide each other less than curves
_MOST_PANELS = 100  # ten by ten is the most that stays legible
_LEAST_SPAN = 100  # two decades are drawn of a range that starts at zero


def _ranges(domain: Domain) -> list[tuple[str, float, float]]:
    return [(grid.name, grid.values[0], grid.values[-1]) for grid in domain.grids]


class _Models:
    """The systems of one plot, each at some points of the first gridded one where it can be."""

    def __init__(self, systems: Any, parameter: str | None, label: Any, count: int) -> None:
        listed = list(systems) if isinstance(systems, list | tuple) else [systems]
        self.data = [operand_data(system) for system in listed]
        gridded = [data.domain for data in self.data if data.domain.grids]
        if not gridded:
            raise LPVValueError("No system depends on a parameter. Use python-control's plot.")
        first = gridded[0]
        self._name = first.names[0] if parameter is None else parameter
        self.label = first.plot_axis(self._name)[1]
        if label is None:
            self._names = [getattr(system, "name", "gain") for system in listed]
        else:
            self._names = [label] if isinstance(label, str) else list(label)
        if len(self._names) != len(listed):
            raise LPVValueError(f"There are {len(self._names)} labels for {len(listed)} systems.")
        self._points = []
        for data in self.data:
            domain = first if _ranges(first) == _ranges(data.domain) else data.domain
            self._points.append(domain.points[spread(domain.axes, count)])

    def families(self, compute: Callable[[ModelData, Matrices], Array]) -> list[Family]:
        return [
            Family(
                str(name),
                points[:, data.domain.position(self._name)] if data.domain.grids else None,
                compute(data, data.frozen(points)),
            )
            for name, data, points in zip(self._names, self.data, self._points, strict=True)
        ]

    def frequencies(self, omega: Any) -> Array:
        """As in python-control's plots, a list or tuple of two is a range."""
        given = checked_frequencies(omega, self.data)
        is_pair = isinstance(omega, list | tuple) and len(omega) == len(given) == 2
        if not is_pair or given.min() < 0 or given[0] == given[1]:
            return given
        usual = checked_frequencies(None, self.data)  # they hold the sharp resonances
        low, high = np.sort(given)
        start = low or min(usual[0], high / _LEAST_SPAN)
        even = np.geomspace(start, high, PLOTTED_FREQUENCIES)
        return np.union1d([low, *even], usual[(usual > low) & (usual < high)])

    def signals(self) -> tuple[Sequence[str], Sequence[str]]:
        """The outputs and inputs, for a plot with a panel for each pair."""
        first = self.data[0]
        if any(data.shape != first.shape for data in self.data):
            raise LPVValueError(
                f"The systems' sizes differ: {[d.shape for d in self.data]}. Select signals."
            )
        if not 0 < first.shape[0] * first.shape[1] <= _MOST_PANELS:
            raise LPVValueError(
                f"{first.shape[0]} × {first.shape[1]} signals do not fit one figure (at most "
                f"{_MOST_PANELS} pairs). Select some with G[outputs, inputs]."
            )
        return first.outputs, first.inputs


def bode_plot(
    systems: Any,
    omega: Any = None,
    *,
    parameter: str | None = None,
    label: Any = None,
    ax: Any = None,
) -> "ControlPlot":
    """Bode plots of up to 20 frozen systems, coloured by a parameter.

    Parameters
    ----------
    systems : GridLPV or list
        One model, or several to overlay in different line styles. LTI systems may be among them.
    omega : array_like, optional
        Frequencies in rad/s. A list or tuple of two is their range; an array is taken as it is.
    parameter : str, optional
        The one that sets the colours; the first by default.
    label : list of str, optional
        The legend's entries; the systems' names by default.
    ax : array of matplotlib.axes.Axes, optional
        Where to draw: two rows for each output, and a column for each input.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2, 3]), 1, 1, 0)
    >>> lpv.bode_plot([G, 2 * G], label=["G", "2 G"]).axes.shape
    (2, 1)
    """
    models = _Models(systems, parameter, label, _CURVES)
    signals = models.signals()
    omega = models.frequencies(omega)
    families = models.families(lambda data, stacks: frozen_responses(data, stacks, omega))
    return _families.draw_bode(families, models.label, omega, *signals, ax)


def singular_values_plot(
    systems: Any,
    omega: Any = None,
    *,
    parameter: str | None = None,
    label: Any = None,
    ax: Any = None,
) -> "ControlPlot":
    """The frozen singular values over frequency, on one axes. The arguments are `bode_plot`'s.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> plot = lpv.singular_values_plot(lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0))
    """
    models = _Models(systems, parameter, label, _CURVES)
    omega = models.frequencies(omega)

    def gains(data: ModelData, stacks: Matrices) -> Array:
        return np.linalg.svd(
            np.moveaxis(frozen_responses(data, stacks, omega), -1, 1), compute_uv=False
        ).mT

    return _families.draw_gains(models.families(gains), models.label, omega, ax)


def nyquist_plot(
    systems: Any,
    omega: Any = None,
    *,
    parameter: str | None = None,
    label: Any = None,
    ax: Any = None,
) -> "ControlPlot":
    """The frozen Nyquist curves of a SISO loop, on one axes. The arguments are `bode_plot`'s.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> plot = lpv.nyquist_plot(lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0))
    """
    models = _Models(systems, parameter, label, _CURVES)
    if any(data.shape != (1, 1) for data in models.data):
        raise LPVValueError("A Nyquist plot needs SISO systems. Select one loop with G[i, j].")
    omega = models.frequencies(omega)
    families = models.families(lambda data, stacks: frozen_responses(data, stacks, omega)[:, 0, 0])
    return _families.draw_nyquist(families, models.label, ax)


def step_plot(
    systems: Any,
    timepts: Any = None,
    *,
    parameter: str | None = None,
    label: Any = None,
    ax: Any = None,
) -> "ControlPlot":
    """The frozen step responses, up to or at `timepts`. The other arguments are `bode_plot`'s.

    `ax` has a row for each output and a column for each input.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> plot = lpv.step_plot(lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0), 5)
    """
    models = _Models(systems, parameter, label, _CURVES)
    sampled = [data for data in models.data if data.dt]
    for data in sampled:
        common_timebase(sampled[0].dt, data.dt)
    signals = models.signals()
    times = response_times((sampled or models.data)[0], timepts)

    def steps(data: ModelData, stacks: Matrices) -> Array:
        return np.array(
            [frozen_steps(system, times, data.dt) for system in each_point(condition(stacks))]
        )

    return _families.draw_steps(models.families(steps), models.label, times, *signals, ax)


def pole_zero_plot(
    systems: Any, *, parameter: str | None = None, label: Any = None, ax: Any = None
) -> "ControlPlot":
    """The frozen poles and zeros, on one axes. The arguments are `bode_plot`'s.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> plot = lpv.pole_zero_plot(lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 1))
    """
    models = _Models(systems, parameter, label, _MARKS)
    poles = models.families(lambda data, stacks: np.linalg.eigvals(stacks.A))
    zeros = [family.values for family in models.families(frozen_zeros)]
    return _families.draw_poles_and_zeros(
        poles, zeros, models.label, models.data[0].is_discrete, ax
    )


def damping_plot(
    systems: Any, *, parameter: str | None = None, label: Any = None, ax: Any = None
) -> "ControlPlot":
    """The modes' frequency and damping over a parameter, on two axes. Integrators are left out.

    The arguments are `bode_plot`'s.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss([[0, 1], [-lpv.PGrid("k", [4, 9, 16]), -1]], [0, 1], [1, 0], 0)
    >>> plot = lpv.damping_plot(G)
    """

    def modes(data: ModelData, stacks: Matrices) -> Array:
        frequency, damping, _ = frequency_and_damping(data, settled_poles(data, stacks.A))
        is_finite = np.isfinite(frequency)
        is_shown = is_finite & ~is_still(frequency)
        return np.where(is_shown[:, None], np.stack([frequency, damping], axis=1), np.nan)

    models = _Models(systems, parameter, label, _MARKS)
    return _families.draw_damping(models.families(modes), models.label, ax)
