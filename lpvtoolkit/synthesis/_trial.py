"""One try at a design: solve for a target γ, build the controller, and prove its loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._certificate import make_certificate
from lpvtoolkit.analysis._moves import Moves
from lpvtoolkit.grids._axes import (
    Axes,
    cells_holding,
    indices_within,
    merge_axes,
    split_cells,
    subdivide,
)
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.grids._refine import Attempt, refine_grid
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal
from lpvtoolkit.numerics._effort import Effort
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.proof._bernstein import Aim, Outcome
from lpvtoolkit.proof._dissipation import definiteness, least_levels
from lpvtoolkit.proof._frozen_proof import FrozenProof
from lpvtoolkit.proof._piecewise import Piecewise, node_axes
from lpvtoolkit.synthesis._design import Design, DesignInfo
from lpvtoolkit.synthesis._optimum import ScaledProblem
from lpvtoolkit.synthesis._options import Options
from lpvtoolkit.synthesis._origin import Origin
from lpvtoolkit.synthesis._structure import Delivery, Structure
from lpvtoolkit.system._system import wrap

# Shares of the back-off. Each step leaves some of it to the next.
_STATED_SHARE = 0.7  # the LMIs are solved for this γ
_BUILT_SHARE = 0.85  # they hold strictly for this one, which the formulas take

_MOST_SOLVES = 4  # only stiff plants need more than one, and each costs a whole solve
_MOST_GRIDS = 8  # seven halvings cut the error of interpolation by four decades
_MOST_GRIDS_IN_MOTION = 6  # a further proof is not worth a much finer grid
_MOST_POINTS = 400  # of the controller; each costs several H∞ norms in every round
_DEGREE = 4  # of the loop's Lyapunov matrix in each cell; it holds an inverse, so is no polynomial
_TIGHTNESS = 5e-4  # of a bound, above the highest level seen; γ is printed with four digits
_LOOSENESS = 0.01  # the same where the target is missed anyway
_MOST_FAILURES = 30  # cells that are halved for one proof


@dataclass(frozen=True)
class _Checked:
    """A controller on one grid, and what is known of its loop."""

    delivery: Delivery
    X: Array  # the loop's Lyapunov matrix at the plant's own points
    slopes: Array
    on_grid: float  # what X proves there
    sampled: float  # and at the controller's points and midway
    formulas: float  # and there for the controller of the formulas, which no grid improves on
    at_rest: list[FrozenProof]
    short_at_rest: Array  # the points that miss the target
    short_in_motion: Array
    in_motion: float = np.inf  # what X proves over the whole range
    upper: float = np.inf  # what is proved at rest over the whole range

    @property
    def axes(self) -> list[Array]:
        return self.delivery.closed_loop.domain.axes

    @property
    def frozen(self) -> tuple[float, tuple[float, ...]]:
        """The largest frozen gain that was seen, and where."""
        return max((gain, point) for each in self.at_rest for point, gain in each.gains.items())


_Judged = tuple[_Checked, Array]  # and the points at which it failed


class Trial:
    """One controller, on a grid refined until its real loop is proved to meet the target.

    The LMIs are stated on the axes `sampled`. With `refine`, only a proof in motion will do.

    Attributes
    ----------
    is_delicate : bool
        Whether the first loop is unstable between the plant's points, and the problem `is_at_edge`
        of feasibility, which is asked only then. No finer grid is built for a proof in motion.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        structure: Structure,
        sampled: Axes,
        target: float,
        refine: bool,
        is_at_edge: Callable[[], bool],
    ) -> None:
        self._problem = problem
        self._structure = structure
        self._sampled = sampled
        self._target = target
        self._refine = refine
        self._screened: dict[bytes, _Checked] = {}
        self._known: dict[int, dict[bytes, float]] = {}  # for each loop, the cells proved at rest
        self._norms: dict[bytes, float] = {}  # a finer grid leaves most frozen loops as they were
        self._solve()
        own = problem.original.domain.axes
        self.is_delicate = math.isinf(self._screen(own).frozen[0]) and is_at_edge()
        self._checked = self._refined(self._screen_at_rest, own)
        if self._checked.frozen[0] > target:
            return
        if self._checked.formulas <= target or refine:
            rounds = 1 if self.is_delicate else _MOST_GRIDS_IN_MOTION
            moving = self._refined(self._prove_in_motion, self._checked.axes, rounds)
            if np.isfinite(moving.in_motion) or refine:
                self._checked = moving
                return
        self._checked = self._refined(self._prove_at_rest, self._checked.axes)

    def finish(self) -> None:
        """Prove what can be, for a controller that is kept although it misses its target."""
        if np.isinf(self.gamma):
            return
        if self._refine and not self.holds_in_motion:
            self._checked, _ = self._bound_in_motion(self._checked, np.inf)
        if not self.is_proved:
            self._checked, _ = self._bound_at_rest(self._checked, np.inf)

    @property
    def gamma(self) -> float:
        """What the loop is proved to meet or, failing that, the most that was seen."""
        checked = self._checked
        if self.holds_in_motion:
            return max(checked.in_motion, checked.frozen[0])
        return max(checked.on_grid, checked.frozen[0], checked.upper if self.is_proved else 0.0)

    @property
    def is_proved(self) -> bool:
        """Whether γ holds at rest over the whole range."""
        return bool(np.isfinite(self._checked.upper))

    @property
    def holds_in_motion(self) -> bool:
        """Whether it does so in motion too."""
        return bool(np.isfinite(self._checked.in_motion))

    @property
    def worst_point(self) -> Array:
        """Where the frozen gain was highest."""
        return np.array(self._checked.frozen[1])

    @property
    def delivery(self) -> Delivery:
        """The controller and its loops."""
        return self._checked.delivery

    def _solve(self) -> None:
        """Solve the LMIs, until the controller passes at the plant's own points."""
        problem = self._problem
        room = self._target / problem.unit - 1
        for _ in range(_MOST_SOLVES):
            lmis = problem.lmis(self._sampled)
            self._problem = problem
            self._solved = lmis.best_conditioned(1 + _STATED_SHARE * room, 1 + _BUILT_SHARE * room)
            self._screened.clear()
            if self._screen(problem.original.domain.axes).on_grid <= self._target:
                break
            # Rounding has spoilt the formulas. Solving again from this scaling shrinks X and Y.
            problem = problem.rescaled(lmis.basis, replace(self._solved, gamma=1.0))

    def _refined(
        self, step: Callable[[_Checked], _Judged], axes: Axes, rounds: int = _MOST_GRIDS
    ) -> _Checked:
        """Halve the cells in which a step fails, while the grid stays small."""

        def attempt(axes: Axes) -> Attempt[_Checked]:
            checked, failures = step(self._screen(axes))
            cells = cells_holding(axes, failures)
            if math.prod(map(len, map(split_cells, axes, cells))) > _MOST_POINTS:
                cells = [np.zeros_like(each) for each in cells]
            return Attempt(checked, np.inf, cells)

        return refine_grid(
            attempt, axes, self._problem.original.nstates, rounds, must_pass=True
        ).built

    def _screen_at_rest(self, checked: _Checked) -> _Judged:
        return checked, checked.short_at_rest

    def _prove_at_rest(self, checked: _Checked) -> _Judged:
        if checked.frozen[0] > self._target:
            return checked, checked.short_at_rest
        return self._bound_at_rest(checked, self._target)

    def _prove_in_motion(self, checked: _Checked) -> _Judged:
        if checked.sampled > self._target:
            return checked, checked.short_in_motion
        return self._bound_in_motion(checked, self._target)

    def _build(self, axes: Axes) -> tuple[ModelData, ModelData, Array, Array]:
        """The scaled plant, the gains of the formulas, and the loop's X with its slopes."""
        plant = self._problem.plant(axes)
        basis = _same_basis(self._problem, plant.domain, self._sampled)
        return plant, *self._structure.build(plant, basis, self._solved)

    def _screen(self, axes: Axes) -> _Checked:
        """Build the controller on these axes, and try its loop there and midway."""
        key = np.concatenate(axes).tobytes()
        if key not in self._screened:
            self._screened[key] = self._first_look(axes)
        return self._screened[key]

    def _first_look(self, axes: Axes) -> _Checked:
        problem = self._problem
        fine = [subdivide(axis, 2) for axis in axes]
        plant, exact, X, slopes = self._build(fine)
        change = np.einsum("ck,pkij->pcij", plant.domain.rate_corners, slopes)

        def levels(gains: ModelData) -> Array:
            system = _certified_states(self._structure.close(plant, gains), plant.nstates)
            found = least_levels(problem.norm.claim(X[:, None], change, system, False), X.shape[-1])
            return np.where(definiteness(X).holds, problem.unit * found.max(axis=1), np.inf)

        gains = exact.on_axes(axes)
        moving = levels(gains.on_axes(fine))
        delivery = self._structure.deliver(problem, gains)
        at_rest = [problem.norm.at_rest(loop.family, self._norms) for loop in delivery.loops]
        frozen = np.max([proof.gains_at(plant.domain.points) for proof in at_rest], axis=0)
        own = indices_within(problem.original.domain.axes, fine)
        formulas = levels(exact)
        # A proof costs more the less room it has, so interpolation may use only half of it.
        highest = (min(frozen[indices_within(axes, fine)].max(), self._target) + self._target) / 2
        points = plant.domain.points
        return _Checked(
            delivery,
            X[own],
            slopes[own],
            on_grid=float(moving[own].max()),
            sampled=float(moving.max()),
            formulas=float(formulas.max()),
            at_rest=at_rest,
            short_at_rest=points[frozen > highest],
            short_in_motion=points[(moving > self._target) & (formulas <= self._target)],
        )

    def _bound_at_rest(self, checked: _Checked, ceiling: float) -> _Judged:
        aim = self._aim(checked, checked.frozen[0], ceiling)
        outcomes = []
        for k, proof in enumerate(checked.at_rest):
            outcomes.append(proof.bound(replace(aim, known=self._known.get(k, {}))))
            self._known[k] = outcomes[k].proved
        upper, failures = _together(outcomes)
        return replace(checked, upper=upper), failures

    def _bound_in_motion(self, checked: _Checked, ceiling: float) -> _Judged:
        loops = checked.delivery.loops
        size = checked.delivery.closed_loop.nstates
        if np.isinf(checked.sampled) or any(loop.whole.nstates != size for loop in loops):
            return checked, checked.short_in_motion
        X = Piecewise(checked.axes, _DEGREE, self._build(node_axes(checked.axes, _DEGREE))[2])
        left, right = self._to_certified(size)
        aim = self._aim(checked, checked.sampled, ceiling)
        moves = [Moves(loop.projected(left, right)) for loop in loops]
        claim = self._problem.norm.claim
        upper, failures = _together([each.prove(X, claim, aim) for each in moves])
        return replace(checked, in_motion=upper, upper=upper), failures

    def _aim(self, checked: _Checked, seen: float, ceiling: float) -> Aim:
        """A bound halfway from what was seen to the target will do, as will that of the grid."""
        enough = max(checked.on_grid, (min(seen, self._target) + self._target) / 2)
        tolerance = _TIGHTNESS if np.isfinite(ceiling) else _LOOSENESS
        boxes = Effort.for_states(checked.delivery.closed_loop.nstates).most_boxes
        return Aim(boxes, enough, tolerance, ceiling, _MOST_FAILURES)

    def _to_certified(self, size: int) -> tuple[Array, Array]:
        """From the user's states of the loop to those of its Lyapunov matrix, and back."""
        problem = self._problem
        n = len(problem.left)
        errors = _to_errors(size, n)
        left = errors @ block_diagonal([problem.left, np.eye(size - n)])
        return left, block_diagonal([problem.right, np.eye(size - n)]) @ errors

    def stricter_axes(self) -> list[Array]:
        """Points on which to state the LMIs next."""
        return [merge_axes(*pair) for pair in zip(self._sampled, self._checked.axes, strict=True)]

    def design(self, optimum: float, options: Options) -> Design:
        """The result, in the user's states and signals."""
        checked = self._checked
        delivery = checked.delivery
        left, _ = self._to_certified(delivery.closed_loop.nstates)
        domain = self._problem.original.domain
        scale = self.gamma**self._problem.norm.power
        certificate = make_certificate(domain, scale * checked.X, scale * checked.slopes, left)
        between = np.inf if delivery.caveat else checked.in_motion
        return Design(
            controller=wrap(delivery.controller),
            closed_loop=wrap(delivery.closed_loop),
            gamma=float(self.gamma),
            info=DesignInfo(optimum, checked.frozen[0], between, certificate),
            is_proved=self.is_proved and not delivery.caveat,
            _plant=delivery.plant,
            _shaping=delivery.shaping,
            _origin=Origin.of(self._problem, self._structure, delivery, options),
        )


def _together(outcomes: list[Outcome]) -> tuple[float, Array]:
    """The bound for several loops, and the points at which any failed."""
    points = [point for outcome in outcomes for point in outcome.failures.values()]
    failures = np.reshape(points, (len(points), len(outcomes[0].where)))
    return max(outcome.upper for outcome in outcomes), failures


def _to_errors(size: int, nstates: int) -> Array:
    """From (x, x_K) to (x, x − x_K) and back; the identity if the controller has no states."""
    if size == nstates:
        return np.eye(size)
    return np.kron([[1, 0], [1, -1]], np.eye(nstates))


def _certified_states(loop: ModelData, nstates: int) -> Matrices:
    """The flat matrices in the states of X, each with an axis for the rate bounds' corners."""
    change = _to_errors(loop.nstates, nstates)
    loop = loop.projected(change, change, {})
    _, B, C, D = loop.flat
    return Matrices(loop.corner_dynamics(), B[:, None], C[:, None], D[:, None])


def _same_basis(problem: ScaledProblem, domain: Domain, solved_on: Axes) -> Basis:
    """The functions of the LMIs on `solved_on`, at the points of another domain."""
    both = [np.union1d(*pair) for pair in zip(solved_on, domain.axes, strict=True)]
    basis = problem.functions(domain.with_axes(both), indices_within(solved_on, both))
    return basis.take(indices_within(domain.axes, both))
