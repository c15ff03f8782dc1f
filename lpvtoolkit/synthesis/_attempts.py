"""From the optimum of the LMIs to a proved controller.

Mostly the first attempt succeeds. The others are one flat list, each of which states the LMIs in
another way. One is made only if its optimum could beat the best controller so far.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._basis import basis_functions, for_bounded_rates, with_bumps
from lpvtoolkit.analysis._gain import frozen_bound
from lpvtoolkit.errors import InfeasibleError, SolverError
from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, block_diagonal, flatten_grid, symmetric_part
from lpvtoolkit.proof._piecewise import Piecewise, node_axes
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._frozen import FrozenDesign, frozen_design, with_slower_gains
from lpvtoolkit.synthesis._lmis import Solution, SynthesisLMIs
from lpvtoolkit.synthesis._loop_proof import WORTHWHILE, LoopProver, ProvedLoop
from lpvtoolkit.synthesis._plant import fastest_pole
from lpvtoolkit.synthesis._problem import Loop, Options, Sampled
from lpvtoolkit.synthesis._simplify import absorb_rate_term, slow_order, slow_part

# Shares of the back-off. Each step leaves some of it to the next.
_STATED_SHARE = 0.75  # the LMIs are solved for this γ
_BUILT_SHARE = 0.8  # they hold at all samples for this one, which the formulas take

_RELAXED = 1.3  # a further back-off, for a controller that is to be reduced
_ROUGH = 2e-3  # the accuracy of an optimum that only steers
_MOST_SPEEDS = 5  # by then the gains are not what sets the fastest pole
_UNCERTAINTIES = (1e-4, 1e-3, 1e-2)  # a hundred points interpolate to the first


@dataclass(frozen=True)
class Attempt:
    """One way to state the LMIs, and to simplify their controller.

    Attributes
    ----------
    is_on_grid : bool
        Whether to back off from the optimum on the plant's grid, or else from these LMIs' own
        optimum on and between the grid points.
    constant, speed, frozen_between, uncertainty
        As in `SynthesisLMIs` and `ScaledPlant`.
    has_bumps : bool
        Whether the basis gets further functions that vanish at the grid points.
    absorbs : bool
        Whether an unwanted rate term is absorbed by a change of state, or else dropped.
    is_last_resort : bool
        Whether it is made only while no controller is proved.
    """

    name: str
    is_on_grid: bool = False
    constant: str = ""
    speed: float = np.inf
    has_bumps: bool = False
    frozen_between: bool = False
    uncertainty: float = 0.0
    absorbs: bool = True
    backoff_power: int = 1
    is_last_resort: bool = False


_RICCATI = Attempt("Riccati equations")
_BUMPS = Attempt("bumps between the grid points", is_on_grid=True, has_bumps=True)


class Attempts:
    """Those of one synthesis.

    Attributes
    ----------
    log : list of str
        Each attempt that was made, with its outcome.
    """

    def __init__(self, frozen: FrozenDesign, lmis: SynthesisLMIs, options: Options) -> None:
        self._frozen = frozen
        self._lmis = lmis
        self.options = options
        self._problem = lmis.scaled.problem
        self._goal = options.backoff * lmis.scaled.gamma
        self._optima: dict[tuple[str, float, float, bool], SynthesisLMIs] = {}
        self._fastest_poles: list[float] = []  # of each controller that was built
        data = self._problem.generalised.whole
        is_constant = lmis.functions.values.shape[1] == 1
        functions = basis_functions(data, 1) if is_constant else lmis.functions
        self.prover = LoopProver(self._problem, functions, options.solver)
        self.log: list[str] = []

    def listed(self) -> Iterator[Attempt]:
        """In the order in which they are made."""
        options = self.options
        problem = self._problem
        varies = self._lmis.functions.values.shape[1] > 1 and not problem.is_constant
        if problem.is_constant:
            yield _RICCATI
        yield Attempt("LMIs", is_on_grid=True)
        can_bump = varies and not self._stated(_BUMPS).is_large
        if can_bump and not self._fastest_poles:
            yield _BUMPS
            if not options.refine:
                yield replace(_BUMPS, name="no rates between the grid points", frozen_between=True)
        if limit := options.max_pole:
            speed = limit / WORTHWHILE
            for k in range(_MOST_SPEEDS):
                yield Attempt(f"gains below {speed:.3g} rad/s", speed=speed, is_last_resort=k > 0)
                fastest = max(self._fastest_poles[-1:], default=limit)
                speed *= np.clip(limit / fastest, 1 / 4, 1) / WORTHWHILE**2
        yield Attempt("the optimum between the grid points")
        if can_bump:
            yield Attempt("the same with bumps", has_bumps=True)
        if varies and not options.rate_term:
            yield Attempt("rate term dropped", absorbs=False)
            yield Attempt("constant Y", constant="Y")
            yield Attempt("constant X", constant="X")
        if varies:
            yield Attempt("constant basis", constant="XY")
        for size in _UNCERTAINTIES if problem.sides == "XY" else ():
            yield Attempt(f"errors of {size:g} in u and y", uncertainty=size, is_last_resort=True)
        yield Attempt("eight times the back-off", backoff_power=8, is_last_resort=True)

    def best(self) -> ProvedLoop:
        """The first controller that meets the back-off, or else the best of them all."""
        best = None
        for attempt in self.listed():
            is_proved = best is not None and self._rank(best)[:2] == (False, False)
            if is_proved and attempt.is_last_resort:
                continue
            found = None
            with suppress(InfeasibleError, np.linalg.LinAlgError):
                found = self._make(
                    attempt, best.gamma / WORTHWHILE if best and is_proved else np.inf
                )
            outcome = f"γ = {found.gamma:.4g} ({found.scope})" if found else "no better controller"
            self.log.append(f"{attempt.name}: {outcome}")
            if found and (best is None or self._rank(found) < self._rank(best)):
                best = found
            if best and (
                best.loop.caveat or self._rank(best) <= (False, False, WORTHWHILE * self._goal)
            ):
                break
        if best is None:
            raise self._failure()
        return best

    def relaxed(self, axes: Axes) -> ModelData:
        """Unproved gains well off the optimum, which lose less in a reduction."""
        gamma = _RELAXED * self.options.backoff
        gains, _ = self._built(self._lmis.centre(gamma, WORTHWHILE * gamma), axes)
        return gains if self.options.rate_term else replace(gains, E={})

    def _rank(self, proved: ProvedLoop) -> tuple[bool, bool, float]:
        """Stability in motion comes first, then with `refine` the scope, and then γ."""
        return (
            not proved.is_stable,
            self.options.refine and proved.scope is not Scope.MOTION,
            proved.gamma,
        )

    def _make(self, attempt: Attempt, ceiling: float) -> ProvedLoop | None:
        """Back off from the attempt's optimum, build the controller, and prove its loop."""
        room = self.options.backoff**attempt.backoff_power - 1
        if attempt is _RICCATI:
            return self._from_riccati(room)
        lmis = self._stated(attempt)
        if attempt.backoff_power == 1 and self._goal >= (1 + room / 2) * lmis.scaled.gamma:
            room = self._goal / lmis.scaled.gamma - 1  # half of the back-off is enough
        target = (1 + room) * lmis.scaled.gamma
        if (1 + _STATED_SHARE * room) * lmis.scaled.gamma > ceiling:
            return None
        solution = lmis.centre(1 + _STATED_SHARE * room, 1 + _BUILT_SHARE * room)
        scope = Scope.FROZEN if attempt.frozen_between else Scope.MOTION
        prover = (
            replace(self.prover, functions=lmis.functions) if attempt.has_bumps else self.prover
        )
        order = self._slow_order(self._built(solution, lmis.dense_axes)[0])
        if order is not None:
            proved = prover.afresh(
                lambda axes: self._slowed(solution, axes, order, attempt), scope, ceiling
            )
        else:
            proved = self._with_matrix(prover, solution, attempt, target, scope, ceiling)
        return proved if proved and self._is_slow_enough(proved.loop) else None

    def _stated(self, attempt: Attempt) -> SynthesisLMIs:
        """The attempt's LMIs, scaled to their optimum."""
        lmis = replace(
            self._lmis,
            constant=attempt.constant,
            speed=attempt.speed,
            frozen_between=attempt.frozen_between,
        )
        if attempt.has_bumps:
            lmis = replace(lmis, functions=with_bumps(lmis.functions, lmis.own_axes))
        if attempt.is_on_grid:
            return lmis
        key = attempt.constant, attempt.speed, attempt.uncertainty, attempt.has_bumps
        if key not in self._optima:
            scaled = replace(self._frozen.scaled, uncertainty=attempt.uncertainty)
            if np.isfinite(attempt.speed):
                scaled = with_slower_gains(scaled, attempt.speed / np.sqrt(2), self._problem.sides)
            if attempt.uncertainty or np.isfinite(attempt.speed):
                lmis = replace(lmis, scaled=frozen_design(scaled, WORTHWHILE).scaled)
            self._optima[key] = lmis.minimise(lmis.dense_axes, _ROUGH)
        return self._optima[key]

    def _built(self, solution: Solution, axes: Axes) -> tuple[ModelData, Array]:
        """The gains of the formulas on a grid, and the closed loop's Lyapunov matrix there."""
        data, parts = solution.scaled.on(axes)
        solved = {
            name: Sampled(*matrix.at(data.domain.points))
            for name, matrix in solution.matrices.items()
        }
        for name, matrix in solution.matrices.items():
            if not np.ptp(matrix.values, axis=0).any():  # exactly, so that it gives no rate term
                solved[name] = Sampled(solved[name].values, 0 * solved[name].slopes)
        return self._problem.controller(data, parts, solved, solution.gamma, solution.scaled.frame)

    def _with_matrix(
        self,
        prover: LoopProver,
        solution: Solution,
        attempt: Attempt,
        target: float,
        scope: Scope,
        ceiling: float,
    ) -> ProvedLoop | None:
        """The controller keeps its order, so the Lyapunov matrix of the synthesis may prove it."""
        domain = self._problem.generalised.domain
        frame = solution.scaled.frame
        n = len(frame.values)
        has_states = len(self._problem.sides) == 2
        to_errors = np.kron([[1, 0], [1, -1]], np.eye(n)) if has_states else np.eye(n)
        degree = (
            4 if np.count_nonzero(domain.spans) < 2 else 2
        )  # X holds an inverse, so is no polynomial

        def build(axes: Axes) -> tuple[Loop, Piecewise]:
            gains, X = self._built(solution, node_axes(axes, degree))
            if gains.E and not self.options.rate_term:
                gains, T = absorb_rate_term(gains if attempt.absorbs else replace(gains, E={}))
                change = to_errors @ block_diagonal([np.eye(n), flatten_grid(T)]) @ to_errors
                X = change.mT @ X @ change
            X = symmetric_part(X).reshape(*gains.domain.shape, *X.shape[1:])
            X = X[tuple(slice(1 if grid.rate is None else None) for grid in domain.grids)]
            matrix = Piecewise(for_bounded_rates(domain, axes), degree, flatten_grid(X))
            return self._problem.connect(gains.on_axes(axes)), matrix

        left = to_errors @ block_diagonal([frame.left, np.eye(len(to_errors) - n)])
        proved = prover.with_matrix(build, left, target, scope)
        moving = sum(len(axis) > 1 for axis in solution.matrices[self._problem.sides[-1]].axes)
        was_dropped = not (self.options.rate_term or attempt.constant) and moving > attempt.absorbs
        is_on_target = proved is not None and proved.gamma <= WORTHWHILE * target
        # The matrix also pays for the further weights that slow the gains, which the loop lacks.
        was_slowed = np.isfinite(attempt.speed) and target > WORTHWHILE * self._goal
        if not (was_slowed or (was_dropped and not is_on_target)):
            return proved
        ceiling = min(ceiling, proved.gamma if proved else np.inf)
        better = prover.afresh(lambda axes: build(axes)[0], scope, ceiling / WORTHWHILE)
        return better if better and better.gamma < ceiling else proved

    def _slow_order(self, gains: ModelData) -> int | None:
        """How many modes to keep for `max_pole`, or None if all may stay."""
        limit = self.options.max_pole
        if self._is_slow_enough(self._problem.connect(gains)) or limit is None:
            return None
        if not self._problem.may_have_feedthrough:
            raise InfeasibleError("the poles are too fast")
        return slow_order(gains, limit / WORTHWHILE)

    def _slowed(self, solution: Solution, axes: Axes, order: int, attempt: Attempt) -> Loop:
        gains = slow_part(self._built(solution, node_axes(axes, 2))[0], order)
        if not self.options.rate_term:
            gains, _ = absorb_rate_term(gains if attempt.absorbs else replace(gains, E={}))
        return self._problem.connect(gains.on_axes(axes))

    def _is_slow_enough(self, loop: Loop) -> bool:
        fastest = fastest_pole(loop.dynamics)
        self._fastest_poles.append(fastest)
        return fastest <= (self.options.max_pole or np.inf)

    def _from_riccati(self, room: float) -> ProvedLoop | None:
        """For a constant plant, whose loop is the same at every point and in motion."""
        problem = self._problem
        scaled = self._frozen.scaled
        domain = problem.generalised.domain
        data, parts = scaled.on([axis[:1] for axis in domain.axes])
        # H2 control needs no back-off, but only a little noise to keep the solutions definite.
        gamma = 1 + (_STATED_SHARE * room if problem.norm.power == 0 else _ROUGH / 5)
        pair = self._frozen.solutions(parts, gamma)
        slopes = np.zeros((1, len(domain.grids), data.nstates, data.nstates))
        solved = {
            name: Sampled(np.linalg.inv(P), slopes)
            for name, P in pair._asdict().items()
            if P is not None
        }
        gains, _ = problem.controller(data, parts, solved, gamma, scaled.frame)
        gains = gains.on(domain)
        order = self._slow_order(gains)
        loop = problem.connect(gains if order is None else replace(slow_part(gains, order), E={}))
        network = loop.networks[0]
        bound = frozen_bound(
            replace(network, whole=network.whole.on_axes(data.domain.axes)), problem.norm
        )
        if not (bound.is_proved and self._is_slow_enough(loop)):
            return None
        return ProvedLoop(loop, bound.upper, bound.scope, True, bound.certificate._on(domain))

    def _failure(self) -> SolverError:
        network = self._problem.generalised
        limit = self.options.max_pole
        slowest = min(self._fastest_poles, default=0.0)
        if limit and limit < slowest:
            own = fastest_pole(network.on_axes(network.domain.axes))
            return InfeasibleError(
                f"No design was found with poles within max_pole = {limit:g}; the slowest had "
                f"{slowest:.3g} rad/s. The poles of the plant and the weights reach {own:.3g} "
                "rad/s. Raise max_pole, or slow or remove those."
            )
        return InfeasibleError(
            f"The LMIs have a solution on the grid ({network.domain.summary()}), with γ = "
            f"{self._lmis.scaled.gamma:.3g} for a frozen optimum of {self._frozen.optimum:.3g}. "
            "But no controller was proved between the grid points. Check that the plant is "
            "stabilisable and detectable there, and that no gain changes its sign. If γ is far "
            "above the frozen optimum, halve the rate bounds (with_rate). Otherwise raise backoff."
        )
