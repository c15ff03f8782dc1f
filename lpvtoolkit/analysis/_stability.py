"""Stability at rest, and in motion."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from lpvtoolkit.analysis._certificate import Certificate, certificate_of
from lpvtoolkit.analysis._moves import Moves
from lpvtoolkit.analysis._normalise import frozen_margins, prove_stable_at_rest, typical_systems
from lpvtoolkit.analysis._search import LyapunovSearch, interpolated_basis, without_channels
from lpvtoolkit.errors import InfeasibleError, printable, warn
from lpvtoolkit.grids._axes import grid_points, subdivide
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, Problem, ScalarTerm, Values, Variable
from lpvtoolkit.lmi._solve import LONG_SOLVE, check_solver, expected_seconds
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices, flatten_grid, symmetric_part
from lpvtoolkit.numerics._effort import Effort
from lpvtoolkit.numerics._runtime import counting_steps, quietly, threads_for
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.proof._bernstein import Aim
from lpvtoolkit.proof._dissipation import gain_matrices
from lpvtoolkit.proof._frozen_proof import modal_states
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.system._preconditions import deviations
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV

_PARTS = (
    1,
    4,
)  # of each cell, for frozen Lyapunov matrices; if more are needed, rates are to blame
_INEQUALITIES = 50  # in a usual first solve: a dozen points, with their corners and bounds
_LEAST_X = 1e-7  # beside X ⪯ I: definite beyond the solver's rounding
_LEAST_MEAN = 1e-14  # an eigenvalue of the mean X below this share of the largest is rounding
_LEAST_DECAY = 1e-9  # beside the fastest; keeps the scaling of an undamped direction finite


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """What `is_stable` found. It is true if stability in motion is proved over the whole range.

    Attributes
    ----------
    frozen : bool
        False if a frozen system is not stable somewhere.
    frozen_is_proved : bool
        Whether all frozen systems are proved stable, over the whole range.
    certified : bool
        Whether a Lyapunov function was found for every grid point and every rate within the
        bounds. If not, a system that is stable at rest may or may not be so in motion.
    holds_between : bool
        Whether one is proved over the whole range. `is_proved` is the same.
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
    certified: bool
    holds_between: bool
    where: dict[str, float]
    certificate: Certificate | None
    frozen_is_proved: bool = False
    _skipped_seconds: float = 0.0

    @property
    def is_proved(self) -> bool:
        """Whether stability is proved over the whole range, for every rate within the bounds."""
        return self.holds_between

    def __bool__(self) -> bool:
        return self.is_proved

    def __repr__(self) -> str:
        place = ", ".join(f"{name} = {value:g}" for name, value in self.where.items())
        if not self.frozen:
            return printable(f"Unstable: the frozen system at {place} is not stable.")
        if self.is_proved:
            return "Stable at rest and in motion, proved over the whole range."
        rest = "Stable at rest" if self.frozen_is_proved else "Not found unstable at rest"
        advice = "Try a richer basis or smaller rate bounds."
        if self._skipped_seconds:
            why = f"the LMIs would take about {self._skipped_seconds / 60:.0f} min"
            advice = "Pass refine=True to solve them, or reduce the model."
        elif self.certified:
            why = f"a certificate holds at the grid points, but none was proved near {place}"
        else:
            why = "there is no certificate in this basis"
        return printable(f"{rest}, but inconclusive in motion: {why}. {advice}")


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
    functions = interpolated_basis(data, basis)
    with counting_steps("Stability"), threads_for(data.nstates):
        points, margins = frozen_margins(data)
        where = data.domain.named(points[margins.argmin()])
        if margins.min() <= 0:
            return Stability(False, False, False, where, None)
        at_rest = prove_stable_at_rest(Network.of(data))
        if at_rest.failures:
            return Stability(False, False, False, data.domain.named(at_rest.where), None)
        result = Stability(True, False, False, where, None, at_rest.is_proved)
        result = _in_motion(result, data, functions, float(margins.min()), bool(refine), solver)
    if not result.frozen_is_proved or result.certified != result.is_proved:
        warn(f"The proof did not cover the whole range. {result}")
    return result


def _in_motion(
    at_rest: Stability,
    data: ModelData,
    functions: Piecewise,
    decay: float,
    refine: bool,
    solver: str,
) -> Stability:
    proved = replace(at_rest, certified=True, holds_between=True, frozen_is_proved=True)
    if Effort.for_states(data.nstates).interpolates_lyapunov and not data.is_discrete:
        with suppress(ValueError, ArithmeticError), quietly():
            if certificate := _interpolated_certificate(without_channels(data)):
                return replace(proved, certificate=certificate)
    unknowns = functions.values.shape[1] * Variable(data.nstates).unknowns
    seconds = expected_seconds(unknowns, _INEQUALITIES)
    if seconds > LONG_SOLVE and not refine:
        return replace(at_rest, _skipped_seconds=seconds)
    left = _lyapunov_states(data)
    normal = without_channels(data).projected(left, np.linalg.inv(left), {})
    try:
        found = LyapunovSearch(normal, functions, _state, gain_matrices, decay, solver).run(
            0, refine
        )
    except InfeasibleError:
        return at_rest
    certificate = certificate_of(found.X, data.domain, left)
    if np.isfinite(found.upper):
        return replace(proved, certificate=certificate)
    where = data.domain.named(found.where)
    return replace(at_rest, certified=True, where=where, certificate=certificate)


def _interpolated_certificate(data: ModelData) -> Certificate | None:
    """From the frozen solutions of AᵀX + XA + Q = 0, with one Q for the whole range."""
    systems = typical_systems(data)
    middle_first = Matrices(*(np.roll(stack, len(stack) // 2, axis=0) for stack in systems))
    left, right, decays = modal_states(middle_first)
    modal = data.projected(left, right, {})
    aim = Aim(Effort.for_states(data.nstates).most_boxes)
    for parts in _PARTS:
        axes = [
            grid.values[[len(grid) // 2]] if grid.rate is None else subdivide(grid.values, parts)
            for grid in data.domain.grids
        ]
        frozen = modal.frozen(grid_points(axes)).A
        solutions = [scipy.linalg.solve_continuous_lyapunov(A.T, -np.diag(decays)) for A in frozen]
        X = Piecewise(axes, 1, symmetric_part(np.array(solutions)))
        if Moves(Network.of(modal)).prove(X, gain_matrices, aim).is_proved:
            return certificate_of(X, data.domain, left)
    return None


def _lyapunov_states(data: ModelData) -> Array:
    """States z = left x in which the mean frozen Lyapunov matrix is the identity."""
    scales = state_scales(data.A, data.B, data.C)
    solutions = []
    for A in typical_systems(data.scaled_states(scales)).A:
        speeds = np.sqrt(np.linalg.norm(A, axis=0) * np.linalg.norm(A, axis=1))
        X = scipy.linalg.solve_continuous_lyapunov(A.T, -np.diag(speeds))
        solutions.append((X + X.T) / np.trace(X))
    values, vectors = np.linalg.eigh(np.mean(solutions, axis=0))
    return np.asarray((vectors * np.sqrt(values.clip(_LEAST_MEAN * values[-1]))).T / scales)


def _state(
    X: DependentMatrix, system: Matrices, is_discrete: bool
) -> tuple[Problem, Callable[[Values], float]]:
    """The widest margin t in dX/dt + AᵀX + XA ⪯ −t D with X ⪯ I, which always has an answer."""
    A = system.A
    margin = Variable(1)
    at_identity = A.mT @ A - np.eye(X.size) if is_discrete else A + A.mT
    weights = flatten_grid(at_identity).mean(axis=0)
    values, vectors = np.linalg.eigh(weights)
    root = vectors / np.sqrt(abs(values).clip(_LEAST_DECAY * abs(values).max()))
    identity = np.broadcast_to(np.eye(X.size), flatten_grid(A).shape)
    decay = Inequalities(
        0 * identity, X.storage_terms(A, 0.0, root, is_discrete), [ScalarTerm(margin, identity)]
    )
    problem = Problem({margin: -np.ones((1, 1))}, [decay, X.at_most(1.0), X.at_least(_LEAST_X)])
    return problem, lambda values: 0.0
