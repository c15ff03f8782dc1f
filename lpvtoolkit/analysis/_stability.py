"""Stability with frozen parameters, and in motion."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._basis import basis_functions, for_bounded_rates
from lpvtoolkit.analysis._certificate import Certificate
from lpvtoolkit.analysis._frozen_lyapunov import FrozenMatrix, modal_states, prove_frozen
from lpvtoolkit.analysis._lmis import stability_lmis
from lpvtoolkit.analysis._search import LyapunovSearch
from lpvtoolkit.analysis._states import lyapunov_states, slowest_decay, typical_systems
from lpvtoolkit.errors import InfeasibleError, printable, warn
from lpvtoolkit.grids._axes import grid_points, subdivide
from lpvtoolkit.lmi._problem import Variable
from lpvtoolkit.lmi._solve import LONG_SOLVE, check_solver, expected_seconds
from lpvtoolkit.lti._lyapunov import solve_lyapunov
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Matrices
from lpvtoolkit.numerics._runtime import counting_steps, quietly, threads_for
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import L2_GAIN, STABILITY
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._prove import prove
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.proof._trajectories import Trajectories
from lpvtoolkit.system._preconditions import deviations
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV

_INEQUALITIES = 50  # in a usual first solve: a dozen points, with their corners and bounds
_SLOW_LMIS = 30  # states; past this an LMI takes many seconds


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
    certified : bool
        Whether a Lyapunov function was found for every grid point and every rate within the
        bounds. If not, a system whose frozen systems are stable may or may not be so in motion.
    where : dict
        Where a frozen system is least stable or, if all are stable, where the certificate fails.
    certificate : Certificate or None
        The Lyapunov function.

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
    _skipped_seconds: float = 0.0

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
        place = ", ".join(f"{name} = {value:g}" for name, value in self.where.items())
        if not self.frozen:
            return printable(f"Unstable: the frozen system at {place} is not stable.")
        if self.is_proved:
            return f"Stable, {self.scope.words}."
        frozen = f"Stable, {self.scope.words}" if self.frozen_is_proved else "Not found unstable"
        advice = "Try a richer basis or smaller rate bounds."
        if self._skipped_seconds:
            why = f"the LMIs would take about {self._skipped_seconds / 60:.0f} min"
            advice = "Pass refine=True to solve them, or reduce the model."
        elif self.certified:
            why = f"a certificate holds at the grid points, but none was proved near {place}"
        else:
            why = "there is no certificate in this basis"
        return printable(f"{frozen}, but inconclusive in motion: {why}. {advice}")


def is_stable(
    system: GridLPV, basis: BasisSpec = 1, *, refine: bool = False, solver: str | None = None
) -> Stability:
    """Prove frozen stability, and look for a Lyapunov function that respects the rate bounds.

    The arguments are those of `l2_gain`. Above 30 states it first tries to interpolate the frozen
    systems' Lyapunov matrices, which needs no solver. LMIs that would take over a minute are solved
    only with ``refine=True``.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss([[0, 1], [-lpv.PGrid("k", range(1, 10), rate=0.1), -0.2]], [0, 1], [1, 0], 0)
    >>> bool(lpv.is_stable(G, basis=0)), lpv.is_stable(G, basis=0).frozen, bool(lpv.is_stable(G, 2))
    (False, True, True)
    """
    data = deviations(unwrap(system), "A stability test")
    solver = check_solver(solver)
    functions = basis_functions(data, basis)
    with counting_steps("Stability"), threads_for(data.nstates):
        result = stability_of(Network.of(data), functions, solver, bool(refine))
    if result.frozen and (not result.frozen_is_proved or result.certified != result.is_proved):
        warn(f"The proof did not cover the whole range. {result}")
    return result


def stability_of(
    system: Network, functions: Piecewise, solver: str, refine: bool = False
) -> Stability:
    """The verdict on any system or loop."""
    domain = system.domain
    decay, slowest = slowest_decay(system)
    if decay <= 0:
        return Stability(False, Scope.SEARCHED, domain.named(slowest))
    bare = system.without_signals()
    frozen = prove_frozen(bare, STABILITY, StoppingRule())
    if frozen.failures:
        return Stability(False, Scope.SEARCHED, domain.named(frozen.where))
    result = Stability(True, frozen.scope, domain.named(slowest))
    proved = replace(result, scope=Scope.MOTION, certified=True)
    nstates = system.whole.nstates
    if frozen.scope is Scope.MOTION:  # no parameter can move
        return replace(
            proved,
            certificate=Certificate(domain, FrozenMatrix(bare, STABILITY, 1.0), np.eye(nstates)),
        )
    if nstates > _SLOW_LMIS:
        with suppress(ValueError, ArithmeticError), quietly():
            if certificate := _interpolated_certificate(bare):
                return replace(proved, certificate=certificate)
    seconds = expected_seconds(
        functions.values.shape[1] * Variable(nstates).unknowns, _INEQUALITIES
    )
    if seconds > LONG_SOLVE and not refine:
        return replace(result, _skipped_seconds=seconds)
    left = lyapunov_states(system)
    scaled = bare.projected(left, np.linalg.inv(left))
    # Without signals, the bounded real lemma is Lyapunov's inequality.
    search = LyapunovSearch(scaled, functions, stability_lmis, L2_GAIN, decay, solver)
    trajectories = Trajectories(scaled)
    try:
        solved, proof = search.over_range(
            trajectories.samples(domain.axes), search.on_grid(), 0.0, refine
        )
    except InfeasibleError:
        return result
    certificate = Certificate(domain, solved.X, left)
    if proof.holds:
        return replace(proved, certificate=certificate)
    where = domain.named(trajectories.now(proof.where))
    return replace(result, certified=True, where=where, certificate=certificate)


def _interpolated_certificate(system: Network) -> Certificate | None:
    """From the frozen solutions of AᵀX + XA + Q = 0, with one Q for the whole range."""
    if system.whole.is_discrete:
        return None
    systems = typical_systems(system)
    middle_first = Matrices(*(np.roll(stack, len(stack) // 2, axis=0) for stack in systems))
    left, right, decays = modal_states(middle_first)
    modal = system.projected(left, right)
    for parts in (1, 4):
        axes = for_bounded_rates(
            system.domain, [subdivide(axis, parts) for axis in system.domain.axes]
        )
        frozen, _ = modal.at(grid_points(axes))
        X = Piecewise(axes, 1, np.array([solve_lyapunov(A, np.diag(decays)) for A in frozen.A]))
        if prove(modal, X, L2_GAIN, StoppingRule()).holds:
            return Certificate(system.domain, X, left)
    return None
