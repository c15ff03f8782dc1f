"""The fastest motion for which stability can be proved without an LMI solver.

X interpolates frozen Lyapunov solutions. A descent improves them, the grid is refined where that
is not enough, and the speed is lowered where neither is. Only `prove` says what has been reached.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from lpvtoolkit.analysis._certificate import Certificate
from lpvtoolkit.analysis._descent import Start, descent, starts
from lpvtoolkit.analysis._excess import Aim, Excess, dynamics
from lpvtoolkit.grids._axes import Axes, cells_holding, spread
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._runtime import progress, quietly
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import STABILITY
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._prove import prove
from lpvtoolkit.proof._trajectories import Trajectories

# Work is counted in eigenvalue problems of n states, each as (n + 40)³ for the overhead of a call.
_WORK = 1.5e11  # about twenty seconds of one core
_REFINED = 10  # times as much, on request
_OVERHEAD = 40
_PER_NODE = 8  # for its Schur form, or for the Lyapunov equations of one step

_GOAL = 0.95  # for the highest μ; the rest is for what the samples miss
_FREE = (0.5, 0.85)  # a wide margin ends the descent in a few steps; a narrow one gets further
_NEAR = 2.0  # a μ from which the narrow margin may still reach the goal
_PATIENCE = 10  # evaluations, in which the penalty must fall to this share:
_PROGRESS = 0.85
_SHORT_DESCENT = 4  # steps; a grid that allows fewer is thinned until it allows a long one:
_LONG_DESCENT = 40
_MOST_POINTS = 16  # on an axis, at first; a descent is slow to shape X over many cells
_ROUNDS = 14  # of descent and proof; the last ones only home in on a narrow stretch
_FINER = 4  # of those rounds may halve all cells
_FEWEST = 2  # steps, for which a finer grid is still worth it
_CLOSE = 1.25  # a speed that failed is this near to one that is proved
_PROVABLE = 2.0  # halving boxes brings a Bernstein coefficient down to the value, which is half
_LEAST_SIDE = 0.3  # at a new node, of the interpolated Q
_TOLERANCE = 0.01  # of the proved factor
_MOST_BOXES = 400


@dataclass(frozen=True)
class Motion:
    """Stability is proved up to `factor` times the rate bounds. It is 0 if nothing is."""

    factor: float = 0.0
    certificate: Certificate | None = None
    is_cut_short: bool = False  # by the limit on the work, and not for lack of progress


def affordable_work(nstates: int, refine: bool = False) -> float:
    """How many eigenvalue problems of this size one search may cost."""
    return (_REFINED if refine else 1) * _WORK / (nstates + _OVERHEAD) ** 3


def fastest_motion(system: Network, refine: bool = False) -> Motion:
    """For a system whose frozen systems seem stable. It stops once the rate bounds are proved."""
    search = _Search(system.without_signals(), refine)
    with suppress(ValueError, ArithmeticError), quietly():  # the libraries' ways to break down
        search.run()
    return replace(search.best, is_cut_short=search.work_left <= 0)


def proved_factor(
    system: Network, X: Piecewise, speed: float = 1.0, max_boxes: int = _MOST_BOXES
) -> float:
    """The multiple of the rate bounds that X proves, or 0. A `speed` is all that is sought."""
    rule = StoppingRule(np.nextafter(1 / speed, 0), _TOLERANCE, max_boxes=max_boxes)
    if not system.whole.is_discrete:
        gamma = prove(system, X, STABILITY, rule).gamma
        return 1 / gamma if gamma else np.inf
    # Longer steps reach other cells, so each speed needs a proof of its own.
    for _ in range(2):
        rule = replace(rule, sufficient=_GOAL)
        gamma = prove(system.scaled_rates(speed), X, STABILITY, rule).gamma
        if gamma < 1 or np.isinf(gamma):
            break
        speed *= _GOAL**2 / gamma
    return speed if gamma < 1 else 0.0


def _in_states(system: Network, start: Start) -> Network:
    return system.projected(start.left, np.linalg.inv(start.left))


class _Search:
    def __init__(self, system: Network, refine: bool) -> None:
        self._system = system
        self._fewest_steps = _LONG_DESCENT if refine else _SHORT_DESCENT
        self._whole_work = affordable_work(system.whole.nstates, refine)
        self.work_left = self._whole_work
        self.best = Motion()

    def run(self) -> None:
        start = self._best_start()
        self._left = start.left
        self._system = _in_states(self._system, start)
        excess = self._on(self._first_axes())
        X = excess.solutions(start.sides(excess))
        speed = 1.0
        failed = last = np.inf  # the least speed that failed, and the last round's highest μ
        for count in range(_ROUNDS):
            X, highest = self._descend(excess, X, speed)
            bent = excess.bent(X, _PROVABLE) if highest > _PROVABLE else excess.samples[:0]
            if not len(bent):
                self._prove(excess, X, speed)
            factor = self.best.factor
            # Any figure is better than none, and is worth as much work again.
            if factor >= 1 or self.work_left <= (0 if factor else -self._whole_work):
                return
            finer = self._split(excess.axes, excess.samples)
            has_missed = highest < 1 and factor < speed  # what happens between the samples
            is_promising = speed == 1 and highest < _PROGRESS * last
            if self._system.domain.unbounded and not factor and highest > _PROGRESS * last:
                return  # no speed helps against a jump
            last = highest
            if count < _FINER and (has_missed or is_promising) and self._can_afford(finer, _FEWEST):
                excess, X = self._refined(excess, X, finer)
                continue
            failed = speed if factor < speed else failed
            if failed < _CLOSE * factor:
                return
            speed = math.sqrt(factor * failed) if factor else speed / (2 * max(highest, _NEAR))
            if not factor:
                excess, X = self._refined(excess, X, self._split(excess.axes, excess.bent(X, 1.0)))

    def _best_start(self) -> Start:
        """The one with the least penalty in the first and the last cell."""
        domain = self._system.domain
        cells = [[axis[end] for axis in domain.axes] for end in (slice(2), slice(-2, None))]
        ends = [replace(self._system, whole=self._system.whole.on_axes(cell)) for cell in cells]
        scores = []
        for start in starts(dynamics(self._system, domain.points[spread(domain.axes, 3)])):
            values = []
            with suppress(np.linalg.LinAlgError):
                for end in ends:
                    excess = Excess(_in_states(end, start), end.domain.axes)
                    values.append(excess(excess.solutions(start.sides(excess)), Aim(1.0, _FREE[0])))
                scores.append((sum(value.penalty for value in values), start))
        return min(scores, key=lambda score: score[0])[1]

    def _first_axes(self) -> Axes:
        """The system's own, thinned if they are too many."""
        axes = self._system.domain.axes
        steps = self._fewest_steps if self._can_afford(axes, self._fewest_steps) else _LONG_DESCENT
        while (longest := max(map(len, axes))) > 2:
            if longest <= _MOST_POINTS and self._can_afford(axes, steps):
                break
            axes = [np.union1d(x[::2], x[-1]) if len(x) == longest else x for x in axes]
        return axes

    def _step_work(self, axes: Axes) -> int:
        samples = math.prod(max(3 * (len(axis) - 1), 1) for axis in axes)
        corners = len(self._system.domain.rate_corners)
        return samples * corners + _PER_NODE * math.prod(map(len, axes))

    def _can_afford(self, axes: Axes, steps: float) -> bool:
        return steps * self._step_work(axes) <= self.work_left

    def _on(self, axes: Axes) -> Excess:
        self.work_left -= _PER_NODE * math.prod(map(len, axes))
        return Excess(self._system, axes)

    def _descend(self, excess: Excess, X: Array, speed: float) -> tuple[Array, float]:
        """Until the goal is met, progress stalls or the work runs out. Also the highest μ."""
        for free in _FREE:
            penalties = []
            for better, value in progress(descent(excess, X, Aim(speed, free)), "Descent"):
                X = better
                penalties.append(value.penalty)
                self.work_left -= self._step_work(excess.axes)
                if value.highest < _GOAL or self.work_left <= 0:
                    return X, value.highest
                if min(penalties[:-_PATIENCE], default=np.inf) * _PROGRESS < value.penalty:
                    break
            if value.highest > _NEAR:
                break
        if np.isinf(value.highest):
            raise ArithmeticError("rounding has left a right-hand side indefinite")
        return X, value.highest

    def _prove(self, excess: Excess, values: Array, speed: float) -> None:
        X = Piecewise(excess.node_axes, 1, values)
        cells = Trajectories(self._system).polynomial_cells(X)
        one_box = self._step_work([axis[:2] for axis in cells])
        max_boxes = min(math.ceil(self._whole_work / one_box / 4), _MOST_BOXES)
        factor = proved_factor(self._system, X, speed, max_boxes)
        self.work_left -= self._step_work(cells)
        if factor > self.best.factor:
            self.best = Motion(factor, Certificate(self._system.domain, X, self._left))

    def _split(self, axes: Axes, points: Array) -> Axes:
        """Cut the cells that hold these points: at one of the system's own, or else in half."""
        result = []
        cells = cells_holding(axes, points)
        for axis, own, chosen in zip(axes, self._system.domain.axes, cells, strict=True):
            cuts = []
            for low, high in zip(axis[:-1][chosen], axis[1:][chosen], strict=True):
                inner = own[(low < own) & (own < high)]
                cuts.append(inner[len(inner) // 2] if len(inner) else (low + high) / 2)
            result.append(np.union1d(axis, cuts))
        return result

    def _refined(self, excess: Excess, X: Array, axes: Axes) -> tuple[Excess, Array]:
        """The same X on a finer grid, mended where its Q is too small at a new node."""
        finer = self._on(axes)
        X, between = (
            Piecewise(excess.node_axes, 1, values).at(finer.nodes)[0]
            for values in (X, excess.right_sides(X))
        )
        lacking = []
        for Q, wanted in zip(finer.right_sides(X), between, strict=True):
            shares, vectors = scipy.linalg.eigh(Q, wanted)
            vectors = wanted @ vectors
            lacking.append(vectors * (_LEAST_SIDE - shares).clip(0) @ vectors.T)
        return finer, X + finer.solutions(np.array(lacking))
