"""From the starting gains to tuned ones, on a growing set of points.

A few points are tuned first. The loop is then checked on and between all the grid points, those
where it is worse join the set, and so on: an exchange method.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter

from lpvtoolkit.analysis._motion import affordable_work
from lpvtoolkit.analysis._states import FEWEST_SAMPLES
from lpvtoolkit.errors import InfeasibleError, LPVValueError
from lpvtoolkit.grids._axes import grid_points, sampling_axes, spread
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._norms import hinf_norm
from lpvtoolkit.model._build import from_flat
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._runtime import affordable_count, progress
from lpvtoolkit.synthesis._plant import check_detectable, check_stabilisable, partition
from lpvtoolkit.synthesis.tuning._minimax import Goal, descend, rescaled
from lpvtoolkit.synthesis.tuning._sites import Site, Task, Trial
from lpvtoolkit.synthesis.tuning._stabilise import stabilised

_FIRST_POINTS = 7  # for a plant of up to so many states:
_SMALL_PLANT = 80
_MOST_ROUNDS = 12
_MOST_ADDED = 4  # points for each plant, in one round
_PER_CHECK = 100  # units of work that are allowed for each point that is checked
_WORSE = 1.002  # than the tuned points' peak; a point that is so joins them
_PENALTIES = (10.0, 300.0, 1e4)  # the first holds a limit, unless 1 % of it costs 10 % in γ
_AVERAGE = 0.02  # the weight of the mean peak, which steers the points that are not the worst
_RUNAWAY = 1e4  # times the fastest pole of the plant and of the first stable loop
_ROUGH = 5e-3  # the tolerance of a stage that only prepares the next
_FINE = 2e-4
_ROOM = 0.003  # left below a limit, for its proof between the points
_ROOM_AT_A_POINT = 1e-4


class Search:
    """The state of one tuning.

    Attributes
    ----------
    log : list of str
        Each stage, with its outcome.
    worst_points : dict
        For each plant, where its loop was seen to have its highest peak.
    has_converged : bool
        False if the last stage was still making progress at its limit on the steps.
    """

    def __init__(self, task: Task, nmeas: int, ncon: int) -> None:
        self._task = task
        self._signals = nmeas, ncon
        schedule = task.schedule
        domain = schedule.domain
        plant = task.plants[0]
        functions = len(schedule.start) // int(schedule.is_constant.sum())
        count = max(affordable_count(_FIRST_POINTS, _SMALL_PLANT, plant.nstates), 2 * functions)
        points = domain.points[spread(domain.axes, count)]
        sites = [Site(k, tuple(point)) for k in range(len(task.plants)) for point in points]
        self._trial = Trial(task, sites, schedule.start)
        room = _ROOM if domain.size > 1 else _ROOM_AT_A_POINT
        self._goal = Goal(1 - room, _PENALTIES[0], 0.0, _FINE)
        self._all = np.ones(len(schedule.start), bool)
        self.worst_points: dict[int, Array] = {}
        self.log: list[str] = []
        self.has_converged = True

    @property
    def values(self) -> Array:
        """The present gains, as (points of the table, entries)."""
        return self._trial.values

    @property
    def peak(self) -> float:
        """The objective at the points that were tuned."""
        return float(self._trial.peaks[~self._trial.is_limit].max())

    def run(self) -> None:
        """Constant gains come first: a fit to each point's own best gains is often unstable."""
        constant = self._task.schedule.is_constant
        if self._trial.growth >= 0:
            self._check_reachable()
            if not constant.all():
                self._trial = stabilised(self._trial, constant)
        self._stabilise()
        plant = self._task.plants[0]
        own = abs(np.linalg.eigvals(plant.flat.A[0])).max()
        self._goal = replace(self._goal, speed=_RUNAWAY * max(own, self._trial.speed))
        self._trial = rescaled(self._trial, self._goal)
        if not constant.all():
            rough = replace(self._goal, tolerance=_ROUGH)
            self._descend("constant gains", constant, rough)
            self._descend("all points", self._all, replace(rough, average=_AVERAGE))
        self._include([])

    def mend(self, missed: list[Site]) -> None:
        """Go on, with exact norms and the sites at which a proof found more than the search."""
        self._task = replace(self._task, is_exact=True)
        self._include([site for site in missed if site not in self._trial.sites])

    def _include(self, sites: list[Site]) -> None:
        """Tune with these further sites, and with any others at which the loop is then worse."""
        for _ in range(_MOST_ROUNDS):
            self._trial = Trial(self._task, self._trial.sites + sites, self._trial.theta)
            self._stabilise()
            self._within_limits()
            was_affine = self._task.structure.is_affine
            self._task.structure.confirm(self.values)
            sites = self._worse_sites()
            if not sites and was_affine == self._task.structure.is_affine:
                return
        self.has_converged = False

    def _descend(self, name: str, free: Array, goal: Goal) -> None:
        self._trial, self.has_converged = descend(self._trial, free, goal)
        points = len({site.point for site in self._trial.sites})
        self.log.append(f"{name}: a peak of {self.peak:.5g} at {points} points")

    def _within_limits(self) -> None:
        for penalty in _PENALTIES:
            if penalty < self._goal.penalty:
                continue
            self._goal = replace(self._goal, penalty=penalty)
            self._descend("the worst point", self._all, self._goal)
            highest = self._trial.peaks[self._trial.is_limit].max(initial=0.0)
            if highest < (1 + self._goal.ceiling) / 2:
                return
        if highest >= 1:
            raise self._unmet()

    def _unmet(self) -> InfeasibleError:
        trial = self._trial
        phrases = []
        for k in range(1, len(self._task.plants)):
            own = [j for j, site in enumerate(trial.sites) if site.plant == k]
            j = max(own, key=lambda j: trial.loops[j].peak)
            peak = hinf_norm(trial.loops[j].performance, self._task.plants[k].is_discrete)
            if peak >= 1:
                phrases.append(
                    f"limits[{k - 1}] has a peak of {peak:.4g}{self._place(trial.sites[j])}, "
                    f"which is {100 * (peak - 1):.3g} % too high"
                )
        return InfeasibleError(
            f"No gains were found that meet the limits. At best, {'; and '.join(phrases)}. Relax "
            "that by as much, or try a richer basis or structure, wider bounds or another start."
        )

    def _stabilise(self) -> None:
        if self._trial.growth < 0:
            return
        trial = self._trial = stabilised(self._trial, self._all)
        if trial.growth < 0:
            self.log.append("stabilised")
            return
        if np.isinf(trial.growth):
            raise InfeasibleError(
                f"The loop is ill-posed{self._place(trial.sites[len(trial.loops)])}: the "
                "feedthroughs of the plant and the controller cancel. Start from other gains."
            )
        growth, site = max(zip((loop.growth for loop in trial.loops), trial.sites, strict=True))
        pole = f"the real part {growth + 0.0:.3g}"
        if self._task.plants[0].is_discrete:
            pole = f"the modulus {np.exp(growth):.6g}"
        which = f" with limits[{site.plant - 1}]" if site.plant else ""
        raise InfeasibleError(
            f"No gains were found that stabilise the loop{which}. At best, a pole"
            f"{self._place(site)} has {pole}. The search is local, so try another start. Or widen "
            "the bounds, enrich the structure or the basis, or narrow the range. The loop is "
            "P.lft(K), with a positive sign."
        )

    def _place(self, site: Site) -> str:
        domain = self._task.schedule.domain
        return f" at {domain.describe(np.array(site.point))}" if domain.size > 1 else ""

    def _check_reachable(self) -> None:
        """A mode that no controller moves is named, before any search for one."""
        for k, plant in enumerate(self._task.plants):
            if not plant.nstates:
                continue
            plant = plant.on_axes([np.unique(axis[[0, -1]]) for axis in plant.domain.axes])
            image = plant
            if plant.is_discrete:
                image = from_flat(plant.domain, to_half_plane(plant.flat), {})
            parts = partition(image, *self._signals)
            try:
                check_stabilisable(plant, parts)
                check_detectable(plant, parts)
            except LPVValueError as error:
                which = f"In limits[{k - 1}], " if k else ""
                note = " That pole is given as (z − 1)/(z + 1)." if plant.is_discrete else ""
                raise LPVValueError(f"{which}{error}{note}") from None

    def _worse_sites(self) -> list[Site]:
        """For each plant, the highest local maxima over the range that exceed what was tuned."""
        task = self._task
        found = []
        for k, plant in enumerate(task.plants):
            axes = sampling_axes(task.schedule.domain.axes, FEWEST_SAMPLES)
            count = int(affordable_work(plant.nstates) / _PER_CHECK)
            points = grid_points(axes)[spread(axes, max(count, 2 * _FIRST_POINTS))]
            sites = [Site(k, tuple(point)) for point in points]
            loops = (task.loop(site, self.values) for site in progress(sites, "Checking"))
            peaks = np.array([loop.peak if loop else np.inf for loop in loops])
            tuned = zip(self._trial.peaks, self._trial.sites, strict=True)
            seen = [
                *zip(peaks, sites, strict=True),
                *(each for each in tuned if each[1].plant == k),
            ]
            self.worst_points[k] = np.array(max(seen)[1].point)
            level = (1 + self._goal.ceiling) / 2 if k else _WORSE * self.peak
            chosen = _local_maxima(points, peaks, level)
            found += [sites[j] for j in chosen if sites[j] not in self._trial.sites]
        return found


def _local_maxima(points: Array, peaks: Array, level: float) -> list[int]:
    """Those above the level, from the highest down. The points form a grid."""
    shape = [len(np.unique(column)) for column in points.T]
    table = peaks.reshape(shape)
    is_top = (table == maximum_filter(table, size=3, mode="nearest")).ravel() & (peaks > level)
    tops = np.flatnonzero(is_top)
    unstable = tops[np.isinf(peaks[tops])]
    if len(unstable) > _MOST_ADDED:
        return list(unstable[np.linspace(0, len(unstable) - 1, _MOST_ADDED).astype(int)])
    return list(tops[np.argsort(-peaks[tops])][:_MOST_ADDED])
