"""The frozen loops of the interpolated plants and the interpolated controller, at some points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpvtoolkit.grids._axes import grid_points
from lpvtoolkit.lti._frequency import frequency_range
from lpvtoolkit.lti._integrators import poles_about
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.synthesis.tuning._frozen_loop import FrozenLoop
from lpvtoolkit.synthesis.tuning._schedule import Schedule
from lpvtoolkit.synthesis.tuning._structure import Structure, split

_LEAST_DECAY = 1e-3  # of the plant's slowest pole
_MARGINAL = (
    1e-3  # of that; a loop that is stable by less, as with gains of zero, counts as unstable
)


class Site(NamedTuple):
    """One plant at one point. Plant 0 is the objective, and the others are the limits."""

    plant: int
    point: tuple[float, ...]


@dataclass(frozen=True)
class Task:
    """What is tuned, and for which plants. `is_exact` is as for `FrozenLoop`."""

    plants: Sequence[ModelData]
    structure: Structure
    schedule: Schedule
    is_exact: bool = False

    @cached_property
    def least_decay(self) -> float:
        """A pole that the objective hardly sees is kept so far from the axis."""
        plant = self.plants[0]
        poles = np.concatenate([poles_about(A, plant.centre) for A in plant.flat.A[[0, -1]]])
        return _LEAST_DECAY * frequency_range(poles)[0]

    def loop(self, site: Site, values: Array) -> FrozenLoop | None:
        """For the gains in a table. None if the loop is ill-posed."""
        plant = self.plants[site.plant]
        frozen = plant.frozen_at(np.array(site.point))
        M = sum(weight * self.structure(values[k]) for k, weight in self._corners(site))
        try:
            controller = split(np.asarray(M), self.structure.nstates)
            return FrozenLoop(frozen, controller, plant.is_discrete, self.is_exact)
        except np.linalg.LinAlgError:
            return None

    def slopes(self, site: Site, values: Array) -> Array:
        """Of the controller's matrix [A B; C D] there, in each unknown."""
        terms = (
            weight * np.tensordot(self.schedule.slopes[k].T, self.structure.slopes(values[k]), 1)
            for k, weight in self._corners(site)
        )
        return np.asarray(np.nan_to_num(sum(terms)))

    def _corners(self, site: Site) -> list[tuple[int, float]]:
        """The points of the table that the controller interpolates there, with their weights."""
        domain = self.schedule.domain
        indices, weights = [], []
        for axis, value in zip(domain.axes, site.point, strict=True):
            low, share = divmod(np.interp(value, axis, np.arange(len(axis))), 1)
            indices.append(np.array([low, low + 1] if share else [low], int))
            weights.append(np.array([1 - share, share] if share else [1.0]))
        flat = np.ravel_multi_index(tuple(grid_points(indices).T), domain.shape)
        return list(zip(flat.tolist(), grid_points(weights).prod(axis=1).tolist(), strict=True))


class Trial:
    """The loops at some sites, for one value of the unknowns θ.

    Attributes
    ----------
    growth : float
        The largest real part of any pole, plus a margin. It is infinite if a loop is ill-posed.
    """

    def __init__(self, task: Task, sites: list[Site], theta: Array, ceiling: float = np.inf):
        """The work ends at the first loop whose growth reaches the `ceiling`."""
        self.task = task
        self.sites = sites
        self.theta = theta
        self.values = task.schedule.values(theta)
        self.loops: list[FrozenLoop] = []
        self.growth = -np.inf
        margin = _MARGINAL * task.least_decay
        for site in sites:
            loop = task.loop(site, self.values)
            if loop is None or loop.growth + margin >= ceiling:
                self.growth = np.inf
                return
            self.loops.append(loop)
            self.growth = max(self.growth, loop.growth + margin)

    @property
    def peaks(self) -> Array:
        """At each site."""
        if self.growth >= 0:
            return np.full(len(self.sites), np.inf)
        return np.array([loop.peak for loop in self.loops])

    @property
    def speed(self) -> float:
        """The size of the fastest pole."""
        return max(loop.speed for loop in self.loops)

    @property
    def is_limit(self) -> Array:
        """Which sites are those of a limit."""
        return np.array([site.plant > 0 for site in self.sites])

    def linearised(self) -> tuple[list[Array], Array]:
        """The `Task.slopes` at each site, and for each unknown a step of moderate effect."""
        structure, schedule = self.task.structure, self.task.schedule
        slopes = [self.task.slopes(site, self.values) for site in self.sites]
        pairs = zip(self.loops, slopes, strict=True)
        effects = np.max(
            [loop.sensitivities(each, self.growth < 0) for loop, each in pairs], axis=0
        )
        sizes = structure.sizes(self.values).mean(axis=0)
        relative = abs(schedule.slopes).max(axis=0) / sizes[:, None]
        curved = 2 * (relative * structure.is_curved[:, None]).max(axis=0)
        effects = np.maximum(np.nan_to_num(effects), curved)
        return slopes, 1 / np.where(effects > 0, effects, relative.max(axis=0))
