"""From the optimum of the LMIs to a proved controller.

Mostly the first attempt succeeds. The others are one flat list, each of which states the LMIs in
another way. One is made only if its optimum could beat the best controller so far.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._basis import basis_functions, with_bumps
from lpvtoolkit.analysis._gain import H2
from lpvtoolkit.errors import InfeasibleError, SolverError
from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._construction import Construction
from lpvtoolkit.synthesis._frozen import FrozenDesign, frozen_design, with_slower_gains
from lpvtoolkit.synthesis._lmis import Solution, SynthesisLMIs
from lpvtoolkit.synthesis._loop_proof import WORTHWHILE, LoopProver, ProvedLoop
from lpvtoolkit.synthesis._plant import fastest_pole
from lpvtoolkit.synthesis._problem import Options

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
    constant, speed, frozen_between, uncertainty, tries_other_way
        As in `SynthesisLMIs`, `ScaledPlant` and `Construction`.
    has_bumps : bool
        Whether the basis gets further functions that vanish at the grid points.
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
    tries_other_way: bool = False
    backoff_power: int = 1
    is_last_resort: bool = False


_RICCATI = Attempt("Riccati equations", is_on_grid=True)
_FROZEN = Attempt("frozen parameters alone", True, frozen_between=True, is_last_resort=True)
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
        varies = self._lmis.functions.values.shape[1] > 1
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
            yield Attempt("the rate term removed the other way", tries_other_way=True)
            yield Attempt("constant Y", constant="Y")
            yield Attempt("constant X", constant="X")
        if varies:
            yield Attempt("constant basis", constant="XY")
        for size in _UNCERTAINTIES if problem.sides == "XY" else ():
            yield Attempt(f"errors of {size:g} in u and y", uncertainty=size, is_last_resort=True)
        yield Attempt("eight times the back-off", backoff_power=8, is_last_resort=True)
        yield _FROZEN

    def best(self) -> ProvedLoop:
        """The first controller that meets the back-off, or else the best of them all."""
        best = None
        for attempt in self.listed():
            is_proved = best is not None and self._rank(best)[:2] == (False, False)
            if is_proved and attempt.is_last_resort:
                continue
            ceiling = best.gamma / WORTHWHILE if best and is_proved else np.inf
            found = None
            with suppress(InfeasibleError, np.linalg.LinAlgError):
                found = self._make(attempt, ceiling)
            outcome = f"γ = {found.gamma:.4g} ({found.scope})" if found else "no better controller"
            self.log.append(f"{attempt.name}: {outcome}")
            best = min(filter(None, (best, found)), key=self._rank, default=None)
            enough = (False, False, WORTHWHILE * self._goal)
            if best and (self._rank(best) <= enough or best.loop.caveat):
                break
        if best is None:
            raise self._failure()
        return best

    def relaxed(self, axes: Axes) -> ModelData:
        """Unproved gains well off the optimum, which lose less in a reduction."""
        gamma = _RELAXED * self.options.backoff
        solution = self._lmis.centre(gamma, WORTHWHILE * gamma)
        gains, _ = Construction(solution, self.prover, self.options).gains(axes)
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
        lmis = self._stated(attempt)
        optimum = lmis.scaled.gamma
        room = self.options.backoff**attempt.backoff_power - 1
        if attempt.backoff_power == 1 and self._goal >= (1 + room / 2) * optimum:
            room = self._goal / optimum - 1  # half of the back-off is enough
        if (1 + _STATED_SHARE * room) * optimum > ceiling:
            return None
        if attempt is _RICCATI:
            solution = self._from_riccati(room)
        else:
            solution = lmis.centre(1 + _STATED_SHARE * room, 1 + _BUILT_SHARE * room)

        prover = (
            replace(self.prover, functions=lmis.functions) if attempt.has_bumps else self.prover
        )
        construction = Construction(solution, prover, self.options, attempt.tries_other_way)
        self._fastest_poles.append(construction.fastest_pole)
        target = (1 + room) * optimum
        scope = Scope.FROZEN if attempt.frozen_between else Scope.MOTION
        # The LMIs also pay for the further weights that slow the gains, which the real loop lacks.
        was_slowed = bool(np.isfinite(attempt.speed)) and target > WORTHWHILE * self._goal
        proved = construction.proved(target, scope, ceiling, was_slowed or attempt is _FROZEN)
        limit = self.options.max_pole
        return None if proved and limit and fastest_pole(proved.loop.dynamics) > limit else proved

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

    def _from_riccati(self, room: float) -> Solution:
        """For a constant plant, X and Y are the inverses of its Riccati solutions."""
        scaled = self._frozen.scaled
        point = [axis[:1] for axis in self._problem.generalised.domain.axes]
        # H2 control needs no back-off, but only a little noise to keep the solutions definite.
        gamma = 1 + (_ROUGH / 5 if self._problem.norm is H2 else _STATED_SHARE * room)
        pair = self._frozen.solutions(scaled.on(point)[1], gamma)._asdict()
        matrices = {
            name: Piecewise(point, 1, np.linalg.inv(pair[name])) for name in self._problem.sides
        }
        return Solution(scaled, matrices, gamma)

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
