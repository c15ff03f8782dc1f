"""The frozen poles: their frequency and damping, and those on the axis."""

from collections.abc import Callable, Iterable

import numpy as np

from lpvtoolkit.grids._axes import grid_points, interpolate, sampling_axes, spread
from lpvtoolkit.lti._integrators import poles_about
from lpvtoolkit.lti._scaling import condition
from lpvtoolkit.lti._shift import FrozenPoles, Shifts, suitable_shifts, touches_axis
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices, flatten_grid
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.numerics._precision import NEGLIGIBLE, STILL
from lpvtoolkit.numerics._runtime import affordable_count

Eigenvalues = Callable[[Array], list[Array]]

# Finite differences leave an integrator's pole well above rounding. Only the unit of time tells it
# from a slow lag, so a pole must be still beside the fastest, and below this, to leave a range.
_STILL_RATE = 1 / 172_800  # rad/s: a time constant of two days
_MOST_MIDDLES = 500  # of cells, whose poles help to set the decade of a shift


def continuous_poles(data: ModelData, poles: Array) -> Array:
    """The poles in the s-plane."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.log(poles + 0j) / data.dt) if data.dt else poles


def settled_poles(data: ModelData, stack: Array) -> Array:
    """The eigenvalues of each A, with integrators exact where rounding has scattered them."""
    poles = [poles_about(A, data.centre) + data.centre for A in flatten_grid(stack)]
    return np.sort_complex(np.reshape(poles, stack.shape[:-1]))


def is_still(frequencies: Array) -> Array:
    """Which of the poles' frequencies are an integrator's, for all that a plot should show."""
    fastest = frequencies[np.isfinite(frequencies)].max(initial=0.0)
    return np.asarray(frequencies <= min(STILL * fastest, _STILL_RATE))


def moving_poles(data: ModelData, count: int) -> Array:
    """The poles in the s-plane, at about `count` points, that set a pace: no integrators."""
    poles = settled_poles(data, data.flat.A[spread(data.domain.axes, count)]).ravel()
    if data.is_discrete:  # a deadbeat pole has no logarithm to use
        poles = poles[abs(poles) > NEGLIGIBLE]
    poles = continuous_poles(data, poles)
    return np.asarray(poles[~is_still(abs(poles))])


def frequency_and_damping(data: ModelData, poles: Array) -> tuple[Array, Array, Array]:
    """Natural frequencies, damping ratios and the poles, ordered by frequency."""
    s = continuous_poles(data, poles)
    order = np.argsort(abs(s), axis=-1, kind="stable")
    s, poles = (np.take_along_axis(each, order, axis=-1) for each in (s, poles))
    with np.errstate(divide="ignore", invalid="ignore"):
        return abs(s), np.where(np.isinf(abs(s)), 1.0, -s.real / abs(s)), poles


class PoleSurvey:
    """A model's poles at its grid points, and the shifts that those on the axis call for.

    `eigenvalues` gives those of A at the rows of an array of points, if they are at hand.
    """

    def __init__(self, data: ModelData, eigenvalues: Eigenvalues | None = None) -> None:
        self._data = data
        self._A = condition(Matrices(data.A, data.B, data.C, data.D)).A
        self.on_grid = self._poles(data.domain.points, flatten_grid(self._A), eigenvalues)
        self.shifts = Shifts()
        if touches_axis(self.on_grid):
            # Interpolation moves poles off the axis, so the middles of the cells count too.
            fine = grid_points(sampling_axes(data.domain.axes, 1))
            nodes = set(map(tuple, data.domain.points))
            middles = fine[[tuple(point) not in nodes for point in fine]]
            count = affordable_count(_MOST_MIDDLES, up_to=20, nstates=data.nstates)
            middles = middles[:: len(middles) // count + 1]
            stacks = (interpolate(data.domain.axes, self._A, point[None])[0] for point in middles)
            self.shifts = suitable_shifts(self.on_grid + self._poles(middles, stacks, eigenvalues))

    def _poles(
        self, points: Array, stacks: Iterable[Array], known: Eigenvalues | None
    ) -> list[FrozenPoles]:
        if known:
            pairs = zip(stacks, known(points), strict=True)
            return [FrozenPoles(A, self._data.period, values) for A, values in pairs]
        domain = self._data.domain
        period = self._data.period
        tasks = [(domain.describe(p), (A, period)) for p, A in zip(points, stacks, strict=True)]
        return run_tasks(FrozenPoles, tasks, self._A.shape[-1], "Poles")

    def eigenvalues_at(self, points: Array) -> list[Array]:
        """Those of A at any points. At a grid point they are not computed again."""
        domain = self._data.domain
        known = dict(zip(map(tuple, domain.points), self.on_grid, strict=True))
        return [
            known[tuple(point)].eigenvalues
            if tuple(point) in known
            else np.linalg.eigvals(interpolate(domain.axes, self._A, point[None])[0])
            for point in points
        ]

    @property
    def values(self) -> Array:
        """The poles in rad/s, as (grid points, poles)."""
        return np.array([poles.values for poles in self.on_grid])

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues of A, which differ from `values` in discrete time."""
        return np.array([poles.eigenvalues for poles in self.on_grid])
