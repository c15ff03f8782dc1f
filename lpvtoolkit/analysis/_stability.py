"""Stability with frozen parameters, and in motion."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._basis import basis_functions
from lpvtoolkit.analysis._certificate import Certificate
from lpvtoolkit.analysis._frozen_lyapunov import FrozenMatrix, prove_frozen
from lpvtoolkit.analysis._lmis import stability_lmis
from lpvtoolkit.analysis._motion import Motion, affordable_work, fastest_motion, proved_factor
from lpvtoolkit.analysis._search import LyapunovSearch
from lpvtoolkit.analysis._states import lyapunov_states, sample_points, slowest_decay
from lpvtoolkit.errors import InfeasibleError, printable, warn
from lpvtoolkit.grids._axes import spread
from lpvtoolkit.lmi._problem import Variable
from lpvtoolkit.lmi._solve import LONG_SOLVE, check_solver, expected_seconds
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._runtime import counting_steps, threads_for
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.parameters._parameter import with_rate
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import L2_GAIN, STABILITY
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.proof._trajectories import Trajectories
from lpvtoolkit.system._preconditions import deviations
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV

_INEQUALITIES = 50  # in a usual first solve: a dozen points, with their corners and bounds
_SLOW_LMIS = 30  # states; past this an LMI takes many seconds
_DEGREES = (1, 2, 4)  # of the bases that are tried unasked
_SHORT_SOLVE = 2.0  # seconds, for LMIs that nobody asked for
_PER_SAMPLE = 80  # a spectrum costs 8 units of work, and the samples may take a tenth of it
_PER_BOX = 50  # units of work in a frozen proof, doubled for each parameter
_NEARLY_ONE = 0.99  # for a factor that must not read as a proof in the user's basis


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """What `is_stable` found. It is true if stability in motion is proved over the whole range.

    Attributes
    ----------
    frozen : bool
        False if a frozen system is not stable somewhere.
    scope : str
        How far stability is proved: "motion" for every trajectory within the range and the rate
        bounds, "frozen" for every constant ρ, or else "searched".
    rate_factor : float
        Stability is proved up to this multiple of the rate bounds. It is at least 1 if the scope is
        "motion"; the search stops there, so more may hold. It is 0 if no motion is covered, or not
        that of a parameter with no rate bound. The summary then names rates that are.
    certified : bool
        Whether a Lyapunov function was found for every grid point and every rate within the
        bounds. If not, a system whose frozen systems are stable may or may not be so in motion.
    where : dict
        Where a frozen system is least stable or, if all are stable, where the certificate fails.
    certificate : Certificate or None
        The Lyapunov function. If no basis was given, it is the one that proves `rate_factor`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> lpv.is_stable(lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), 1, 1, 0))
    Unstable: the frozen system at a = 1 is not stable.
    """

    frozen: bool
    scope: Scope
    where: dict[str, float]
    certified: bool = False
    certificate: Certificate | None = None
    rate_factor: float = 0.0
    _reason: str = ""  # why it is inconclusive, and what to do
    _caveat: str = ""  # what the verdict leaves out

    @property
    def is_proved(self) -> bool:
        """Whether the scope is "motion"."""
        return self.scope is Scope.MOTION

    @property
    def holds_between(self) -> bool:
        """The same as `is_proved`."""
        return self.is_proved

    @property
    def frozen_is_proved(self) -> bool:
        """Whether the scope is "frozen" or "motion"."""
        return self.scope.covers(Scope.FROZEN)

    def __bool__(self) -> bool:
        return self.is_proved

    def __repr__(self) -> str:
        if not self.frozen:
            verdict = f"Unstable: the frozen system at {_place(self)} is not stable."
        elif self.is_proved:
            verdict = f"Stable, {self.scope.words}."
        else:
            frozen = (
                f"Stable, {self.scope.words}" if self.frozen_is_proved else "Not found unstable"
            )
            verdict = f"{frozen}, but inconclusive in motion: {self._reason}"
        return printable(f"{verdict} {self._caveat}".strip())


def _place(result: Stability) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in result.where.items())


def is_stable(
    system: GridLPV,
    basis: BasisSpec | None = None,
    *,
    refine: bool = False,
    solver: str | None = None,
) -> Stability:
    """Prove frozen stability, and look for a Lyapunov function that respects the rate bounds.

    The frozen systems' Lyapunov matrices are interpolated and improved by a descent, which needs no
    solver and suits hundreds of states. If that falls short, small models also get LMIs of rising
    degree. Where the rate bounds cannot be proved, ``rate_factor`` says how much of them can.

    Parameters
    ----------
    system : GridLPV
        Mostly a closed loop. For that of a `Design`, `Design.verify` also leaves out hidden modes.
    basis : int or list, optional
        As for `l2_gain`. Up to 30 states, the verdict is then that of the LMIs in this basis alone.
    refine : bool, optional
        Allow ten times the work, which is otherwise some tens of seconds at most. LMIs in a given
        `basis` that would take over a minute are solved only with this.
    solver : str, optional
        As for `l2_gain`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss([[0, 1], [-lpv.PGrid("k", range(1, 10), rate=0.1), -0.2]], [0, 1], [1, 0], 0)
    >>> bool(lpv.is_stable(G)), bool(lpv.is_stable(G, basis=0)), lpv.is_stable(G, basis=0).frozen
    (True, False, True)
    >>> 0 < lpv.is_stable(G.with_rate(k=20)).rate_factor < 1
    True
    """
    data = deviations(unwrap(system), "A stability test")
    solver = check_solver(solver)
    functions = None if basis is None else basis_functions(data, basis)
    with counting_steps("Stability"), threads_for(data.nstates):
        result = stability_of(Network.of(data), functions, solver, bool(refine))
    if result.frozen and (not result.frozen_is_proved or result.certified != result.is_proved):
        warn(f"The proof did not cover the whole range. {result}")
    return result


def stability_of(
    system: Network, functions: Piecewise | None, solver: str, refine: bool = False
) -> Stability:
    """The verdict on any system or loop. Without `functions` the method is chosen to suit it."""
    domain = system.domain
    work = affordable_work(system.whole.nstates, refine)
    points = sample_points(system)
    if _PER_SAMPLE * len(points) > work:  # the proof itself covers what lies between
        points = domain.points[spread(domain.axes, max(int(work / _PER_SAMPLE), 2))]
    decay, slowest = slowest_decay(system, points)
    result = Stability(bool(decay > 0), Scope.SEARCHED, domain.named(slowest))
    if not result.frozen:
        return result

    motion = None
    is_small = system.whole.nstates <= _SLOW_LMIS or domain.size == 1
    if not is_small or (functions is None and domain.can_move):
        motion = fastest_motion(system, refine)
        if motion.factor >= 1:
            return _proved(result, motion.factor, motion.certificate)
    if motion and motion.factor:
        result = replace(result, scope=Scope.FROZEN)
    else:
        result = _frozen_verdict(system, result, np.inf if is_small else work)
        if result.is_proved or not result.frozen:
            return result

    for basis in _affordable_bases(system, functions, refine):
        found = _lmi_verdict(system, result, basis, decay, solver, refine)
        if found.is_proved:
            return found
        result = found if functions else result
    if motion:
        result = result if result.certified else replace(result, certificate=motion.certificate)
        return _inconclusive(system, result, motion, decay, refine)
    return _inconclusive(system, result, fastest_motion(system, refine), decay, refine)


def _proved(result: Stability, factor: float, certificate: Certificate | None) -> Stability:
    return replace(
        result, scope=Scope.MOTION, certified=True, certificate=certificate, rate_factor=factor
    )


def _frozen_verdict(system: Network, result: Stability, work: float) -> Stability:
    """With a Lyapunov matrix of its own for each box. It is left out if the work would not do."""
    bare = system.without_signals()
    rule = StoppingRule() if np.isinf(work) else affordable_rule(bare, work)
    if rule is None:
        return result
    proof = prove_frozen(bare, STABILITY, rule)
    if proof.failures:
        return Stability(False, Scope.SEARCHED, system.domain.named(proof.where))
    if proof.scope is Scope.MOTION:  # no parameter can move
        X = FrozenMatrix(bare, STABILITY, 1.0)
        return _proved(result, np.inf, Certificate(system.domain, X, np.eye(bare.whole.nstates)))
    return replace(result, scope=proof.scope)


def affordable_rule(system: Network, work: float, rtol: float = 0.0) -> StoppingRule | None:
    """For a proof with frozen parameters, or None if even one box a cell is too much work."""
    cells = [len(axis) - 1 for axis in system.domain.axes if len(axis) > 1]
    boxes = int(work / (_PER_BOX * 2 ** len(cells))) - math.prod(cells)
    return StoppingRule(rtol=rtol, max_boxes=boxes) if boxes > 0 else None


def lmi_seconds(system: Network, functions: Piecewise) -> float:
    """The time of one solve, roughly."""
    unknowns = functions.values.shape[1] * Variable(system.whole.nstates).unknowns
    return expected_seconds(unknowns, _INEQUALITIES)


def rising_bases(system: Network, refine: bool) -> Iterator[Piecewise]:
    """Polynomials of rising degree, as long as their LMIs are quick."""
    for degree in _DEGREES:
        functions = basis_functions(system.whole, degree)
        if lmi_seconds(system, functions) > (LONG_SOLVE if refine else _SHORT_SOLVE):
            return
        yield functions
        if functions.values.shape[1] == 1:  # X can depend on no parameter
            return


def _affordable_bases(
    system: Network, functions: Piecewise | None, refine: bool
) -> Iterator[Piecewise]:
    if functions is None:
        yield from rising_bases(system, refine)
    elif refine or lmi_seconds(system, functions) <= LONG_SOLVE:
        yield functions


def _lmi_verdict(
    system: Network,
    result: Stability,
    functions: Piecewise,
    decay: float,
    solver: str,
    refine: bool,
) -> Stability:
    domain = system.domain
    left = lyapunov_states(system)
    scaled = system.without_signals().projected(left, np.linalg.inv(left))
    # Without signals, the bounded real lemma is Lyapunov's inequality.
    search = LyapunovSearch(scaled, functions, stability_lmis, L2_GAIN, decay, solver)
    trajectories = Trajectories(scaled)
    try:
        solved, proof = search.over_range(
            trajectories.samples(domain.axes), search.on_grid(), 0.0, refine
        )
    except InfeasibleError:
        return replace(result, _reason="there is no certificate in this basis. ")
    certificate = Certificate(domain, solved.X, left)
    if proof.holds:
        factor = 1.0 if system.whole.is_discrete else max(proved_factor(scaled, solved.X), 1.0)
        return _proved(result, factor, certificate)
    where = domain.named(trajectories.now(proof.where))
    result = replace(result, certified=True, where=where, certificate=certificate)
    reason = f"a certificate holds at the grid points, but none was proved near {_place(result)}. "
    return replace(result, _reason=reason)


def _inconclusive(
    system: Network, result: Stability, motion: Motion, decay: float, refine: bool
) -> Stability:
    """With the rates that are proved, and what to do about the rest."""
    factor = min(motion.factor, _NEARLY_ONE)
    domain = system.domain
    if domain.unbounded and not factor:
        domain = _with_trial_rates(domain, decay / (system.whole.period or 1.0))
        motion = fastest_motion(replace(system, whole=replace(system.whole, domain=domain)), refine)
        rates = _rates(domain, min(motion.factor, 1.0))
        advice = (
            f"with no rate bound, {', '.join(system.domain.unbounded)} may jump. Stability is "
            f"proved for {rates}: set that with with_rate()."
        )
    elif motion.factor >= 1:
        advice = "leave out `basis`, and stability in motion is proved."
    else:
        advice = (
            f"it is proved up to {_rounded_down(factor):g} times the rate bounds, that is for "
            f"{_rates(domain, factor)}. Keep within that, or add damping; faster motion may be "
            "unstable."
        )
    if not motion.factor:
        remedy = (
            "Narrow the range" if motion.is_cut_short else "Move it further, or narrow the range"
        )
        advice = (
            f"no rate was proved. The slowest pole found is {decay:.2g} from the boundary, at "
            f"{_place(result)}. {remedy}."
        )
    if motion.is_cut_short:
        more = "a reduced model needs less" if refine else "refine=True allows ten times as much"
        advice += f" The search ended at its limit on the work; {more}."
    if result._reason:
        advice = advice[0].upper() + advice[1:]
    scope = Scope.FROZEN if motion.factor else result.scope
    return replace(result, scope=scope, rate_factor=factor, _reason=result._reason + advice)


def _with_trial_rates(domain: Domain, decay: float) -> Domain:
    """A parameter with no bound may cross its range in the slowest mode's time constant."""
    pairs = zip(domain.grids, domain.spans, strict=True)
    return Domain(tuple(with_rate(grid, grid.rate or span * decay) for grid, span in pairs))


def _rates(domain: Domain, factor: float) -> str:
    phrases = []
    for grid in domain.grids:
        if grid.rate and len(grid) > 1:
            low, high = (_rounded_down(factor * bound) for bound in grid.rate)
            phrases.append(f"a rate of {grid.name} in [{low:g}, {high:g}]")
    return " and ".join(phrases)


def _rounded_down(value: float) -> float:
    """To two digits and towards zero, so that what is printed is proved."""
    if not value:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - 1)
    return math.trunc(value / unit) * unit
