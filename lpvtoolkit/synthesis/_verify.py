"""The verdict on a design's controller with another plant, mostly the full one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lpvtoolkit.analysis._affordable_gain import affordable_bound, searched_bound
from lpvtoolkit.analysis._gain import GainBound
from lpvtoolkit.analysis._stability import Stability, stability_of
from lpvtoolkit.errors import printable, warn
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.numerics._runtime import counting_steps, threads_for
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._loop_proof import LoopProver, ProvedLoop
from lpvtoolkit.synthesis._other_plant import Loops, is_same, loops_around
from lpvtoolkit.system._system import GridLPV, wrap

_WORSE = 1.25  # times the design's γ; a reduction at the usual tolerance costs less
_MUCH_WORSE = 2.0
_MOST_LISTED = 6  # hidden poles in the summary
_REMEDY = (
    "The design's model misses something there. Reduce with a smaller tol and with the design's "
    "weights, or lower the bandwidth, and design again."
)
_NO_FEEDBACK = "An estimator moves no pole, so on any plant but its own the error grows with them."


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """What `Design.verify` found. It is true if the loop is proved stable in motion.

    Attributes
    ----------
    stability : Stability
        Of the plant in a loop with `controller`, without the hidden modes.
    hidden_poles : ndarray
        Of the modes that no input reaches or no output sees anywhere in the range, at the point
        where they are least stable. No feedback moves them, and they decide nothing. A mode that
        is weakly seen is not among them. If their directions turn with the parameters, they are
        hidden only at rest. They are then made stable at each point of a fine grid, the verdict is
        on that model, and a warning says so.
    controller : GridLPV
        The one that was checked: the design's own, or for a discrete plant its sampled form.

    Examples
    --------
    The second state is an integrator that the output does not see.

    >>> import lpvtoolkit as lpv
    >>> a = lpv.PGrid("a", [-1, 1], rate=1)
    >>> check = lpv.ncfsyn(lpv.ss(a, 1, 1, 0)).verify(lpv.ss([[a, 0], [1, 0]], [1, 0], [1, 0], 0))
    >>> bool(check), check.hidden_poles
    (True, array([0.+0.j]))
    """

    stability: Stability
    hidden_poles: Array
    controller: GridLPV
    _designed: float = field(repr=False)
    _find_gamma: Callable[[], GainBound] = field(repr=False)
    _remedy: str = field(repr=False)

    @cached_property
    def gamma(self) -> GainBound:
        """The γ of the design's own objective on this plant. It is found on first use.

        Its scope is "motion" where the LMIs are quick, which is up to about 30 states in the loop.
        Beyond that it is "frozen", and for hundreds of states "searched". For a discrete plant the
        weights are sampled like the controller.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), 1, 1, 0)
        >>> design = lpv.ncfsyn(G)
        >>> float(design.verify(G).gamma) == design.gamma
        True
        """
        bound = self._find_gamma()
        if self.stability.frozen and bound.lower > _MUCH_WORSE * self._designed:
            warn(self._comparison(bound))
        return bound

    def __bool__(self) -> bool:
        return bool(self.stability)

    def __repr__(self) -> str:
        lines = [str(self.stability)]
        if self.stability.frozen:
            lines += [str(self.gamma), self._comparison(self.gamma)]
        else:
            lines.append(self._remedy)
        if self.hidden_poles.size:
            poles = self.hidden_poles[::-1][:_MOST_LISTED]
            listed = ", ".join(f"{pole if pole.imag else pole.real:.3g}" for pole in poles)
            more = ", …" if len(poles) < len(self.hidden_poles) else ""
            lines.append(f"Hidden poles ({len(self.hidden_poles)}), left out: {listed}{more}.")
        return printable("\n".join(lines))

    def _comparison(self, bound: GainBound) -> str:
        designed = f"the design's γ of {self._designed:.4g}"
        if bound.lower > _WORSE * self._designed:
            place = ", ".join(f"{name} = {value:g}" for name, value in bound.where.items())
            return (
                f"The design is worse on this plant: the frozen gain is {bound.lower:.4g} at "
                f"{place}, against {designed}. {self._remedy}"
            )
        if bound.upper > _WORSE * self._designed:
            return (
                f"The frozen gains agree with {designed}. The excess comes from motion, or from "
                "the basis of this bound, which refine=True enriches."
            )
        return f"That agrees with {designed}."


def verify(
    prover: LoopProver, proved: ProvedLoop, gamma: float, plant: ModelData, refine: bool
) -> Verification:
    """`gamma` is the design's own."""
    problem = prover.problem
    size = plant.nstates + proved.loop.controller.nstates
    with counting_steps("Verification"), threads_for(size):
        loops = loops_around(plant, problem, proved.loop)
        stability = stability_of(loops.feedback, None, prover.solver, refine)
    if loops.hidden.turning and plant.domain.can_move:
        stability = replace(stability, _caveat=loops.hidden.caveat)
        if stability.is_proved:
            warn(str(stability))
    remedy = _NO_FEEDBACK if proved.loop.plant is None and not stability.frozen else _REMEDY
    if not stability.frozen:
        warn(f"{stability} {remedy}")

    def find_gamma() -> GainBound:
        with counting_steps("Gain bound"), threads_for(size):
            if is_same(plant, problem.plant):
                return _own_bound(prover, proved, gamma)
            return _bound(prover, loops, stability, refine)

    poles = read_only(np.sort_complex(loops.hidden.poles))
    return Verification(stability, poles, wrap(loops.controller), gamma, find_gamma, remedy)


def _own_bound(prover: LoopProver, proved: ProvedLoop, gamma: float) -> GainBound:
    """On its own plant the design has its proof already."""
    seen = searched_bound(proved.loop.networks[-1], prover.problem.norm)
    return replace(
        seen, upper=gamma, on_grid=gamma, scope=proved.scope, certificate=proved.certificate
    )


def _bound(prover: LoopProver, loops: Loops, stability: Stability, refine: bool) -> GainBound:
    norm = prover.problem.norm
    if not stability.frozen:
        certificate = norm.certificate(
            loops.feedback, None, np.eye(loops.feedback.whole.nstates), 1
        )
        return GainBound(np.inf, np.inf, stability.where, certificate, np.inf, Scope.SEARCHED)
    if not loops.is_exact:
        bounds = [searched_bound(each, norm, refine) for each in loops.objectives]
    else:
        may_move = stability.is_proved and not loops.hidden.turning
        bounds = [
            affordable_bound(each, norm, prover.solver, may_move, refine)
            for each in loops.objectives
        ]
    highest = max(bounds, key=float)
    frozen = max(bounds, key=lambda bound: bound.lower)
    scope = min((bound.scope for bound in bounds), key=list(Scope).index)
    return replace(highest, lower=frozen.lower, where=frozen.where, scope=scope)
