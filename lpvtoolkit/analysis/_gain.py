"""Bounds on the gain of a model whose parameters move."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._certificate import Certificate, certificate_of
from lpvtoolkit.analysis._normalise import balanced_states, frozen_margins, prove_stable_at_rest
from lpvtoolkit.analysis._search import LyapunovSearch, Statement, interpolated_basis
from lpvtoolkit.errors import InfeasibleError, LPVValueError, printable, warn
from lpvtoolkit.lmi._bounded_real import bounded_real
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, Problem, ScalarTerm, Values, Variable
from lpvtoolkit.lmi._solve import check_solver
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._lyapunov import frozen_gramians
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._effort import Effort
from lpvtoolkit.numerics._runtime import counting_steps, progress, threads_for
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.proof._bernstein import Aim
from lpvtoolkit.proof._dissipation import Claim, gain_matrices, variance_matrices
from lpvtoolkit.proof._frozen_proof import FrozenProof, peak_gain
from lpvtoolkit.system._preconditions import deviations
from lpvtoolkit.system._results import Figure
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV

_TRACE_COST = 1e-7  # keeps X finite in directions that no input reaches
_FROZEN_TOLERANCE = 0.01  # of the highest frozen gain, where it is all that can be found


@dataclass(frozen=True, eq=False, repr=False)
class GainBound(Figure):
    """Bounds on a gain. ``float(bound)`` is the upper one.

    Attributes
    ----------
    upper : float
        If `is_proved`, a bound for the interpolated model over the whole range, and for every rate
        within the bounds. Otherwise it is no bound, but the highest figure that was seen.
    is_proved : bool
        Whether `upper` is proved.
    on_grid : float
        The bound of the inequalities at the grid points alone. It says nothing of other points.
    lower : float
        The largest frozen gain that was seen, on and between the grid points.
    between : float
        `upper` if that is proved, and otherwise inf.
    where : dict
        The point that sets `upper`, or at which the proof failed.
    certificate : Certificate
        The matrix X of the inequality.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> bound = lpv.l2_gain(lpv.ss(-lpv.PGrid("k", [2, 4], rate=1), 1, 1, 0))
    >>> round(bound.lower, 3), round(bound.upper, 3), bound.is_proved
    (0.5, 0.5, True)
    """

    upper: float
    lower: float
    between: float
    where: dict[str, float]
    certificate: Certificate
    on_grid: float
    is_proved: bool

    @property
    def holds_between(self) -> bool:
        """The same as `is_proved`."""
        return self.is_proved

    def __float__(self) -> float:
        return self.upper

    def __repr__(self) -> str:
        others = f"{self.on_grid:.5g} on the grid alone; at least {self.lower:.5g} (frozen)."
        if self.is_proved:
            return printable(
                f"Gain at most {self.upper:.5g}, proved over the whole range; {others}"
            )
        place = ", ".join(f"{name} = {value:g}" for name, value in self.where.items())
        return printable(
            f"Gain not proved near {place}; the highest figure seen is {self.upper:.5g}; {others}"
        )


def l2_gain(
    system: GridLPV, basis: BasisSpec = 1, *, refine: bool = False, solver: str | None = None
) -> GainBound:
    """Bound the induced L2 gain, for every schedule within the rate bounds.

    The bound is the least γ with X(ρ) ≻ 0 and
    ``[AᵀX + XA + Σ ρ̇ᵢ ∂X/∂ρᵢ, XB, Cᵀ; BᵀX, −γI, Dᵀ; C, D, −γI] ≺ 0`` at every point of the
    range and corner of the rate bounds. It is proved from the solver's X, cell by cell.

    Parameters
    ----------
    system : GridLPV
        A stable model. In discrete time the rate bounds, times dt, limit each step.
    basis : int or list, optional
        How X may depend on the parameters: a total polynomial degree, or a list of expressions
        or of functions of the parameters by name. The constant is always included. X is constant
        in a parameter that has no rate bound.
    refine : bool, optional
        Try twice as long for a proof.
    solver : {"structured", "cvxopt", "qics", "mosek"}, optional
        The built-in solver by default.

    Raises
    ------
    InfeasibleError
        If there is no X in the basis even for the grid points alone.

    Warns
    -----
    LPVWarning
        If no bound over the whole range was proved.

    Examples
    --------
    >>> import control as ct, numpy as np, lpvtoolkit as lpv
    >>> d = lpv.PGrid("d", np.linspace(-1, 1, 10), rate=0.2)
    >>> lag = ct.tf(1, [1, 1])
    >>> bound = lpv.l2_gain(d * lag - lag * d, basis=3)
    >>> round(bound.lower, 3), round(bound.on_grid, 3), round(bound.upper, 2)
    (0.0, 0.194, 0.19)
    """
    data = deviations(unwrap(system), "A gain bound")
    return _bound(data, basis, refine, check_solver(solver), _L2)


def h2_gain(
    system: GridLPV, basis: BasisSpec = 1, *, refine: bool = False, solver: str | None = None
) -> GainBound:
    """Bound the outputs' long-run RMS under unit white noise, for schedules within the rate bounds.

    The bound is the least γ with ``AᵀX + XA + Σ ρ̇ᵢ ∂X/∂ρᵢ + CᵀC ≺ 0`` and ``trace(BᵀXB) ≤ γ²``.
    For an LTI system it is the H2 norm. In continuous time D must be zero. The arguments are those
    of `l2_gain`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> round(float(lpv.h2_gain(lpv.ss(-lpv.PGrid("k", [2, 4], rate=1), 1, 1, 0))), 3)
    0.5
    """
    data = deviations(unwrap(system), "A gain bound")
    if data.D.any() and not data.is_discrete:
        where = data.domain.at_point(data.flat.D.any(axis=(1, 2)).argmax())
        raise LPVValueError(
            f"D is not zero{where}, so white noise gives an infinite RMS. Add a filter."
        )
    return _bound(data, basis, refine, check_solver(solver), _H2)


@dataclass(frozen=True)
class _Norm:
    """A kind of gain. Its level, in the statement and the claim, is γ to this power."""

    frozen: Callable[[Matrices, bool], float]
    statement: Statement
    claim: Claim
    power: int


def _bound(data: ModelData, basis: BasisSpec, refine: bool, solver: str, norm: _Norm) -> GainBound:
    functions = interpolated_basis(data, basis)
    with counting_steps("Gain bound"), threads_for(data.nstates):
        points, margins = frozen_margins(data)
        if margins.min() <= 0:
            raise _unstable(data, points[margins.argmin()])
        frame = balanced_states(data)
        balanced = data.projected(frame.left, frame.right, {})
        lower = _highest(balanced, norm, points)
        # Where every frozen gain is zero, the mean Gramians still tell the scale.
        if norm is _L2:
            typical = float(frame.values[0])
        else:
            typical = float(np.sqrt(np.mean(balanced.C**2 @ frame.values)))
        unit = max(lower, typical) or 1.0
        root = np.full(1, np.sqrt(unit))
        normal = balanced.scaled_signals(1 / root, root)
        search = LyapunovSearch(
            normal, functions, norm.statement, norm.claim, float(margins.min()), solver
        )
        try:
            found = search.run((lower / unit) ** norm.power, bool(refine))
        except InfeasibleError as error:
            raise InfeasibleError(
                f"No certificate was found in this basis: {error}. Try a richer basis or smaller "
                "rate bounds. The system may also be unstable while the parameters move."
            ) from None
        is_proved = bool(np.isfinite(found.upper))
        worst = found.where if is_proved else _worst_at_rest(normal, found.where)
        lower = max(lower, _highest(balanced, norm, worst[None]))
    on_grid, proved, seen = unit * np.array([found.on_grid, found.upper, found.seen]) ** (
        1 / norm.power
    )
    upper = max(proved if is_proved else seen, on_grid, lower)
    if not is_proved:
        warn(
            f"No bound was proved near {data.domain.describe(found.where)}. The figure {upper:.5g} "
            "is only the highest that was seen, and the gain may exceed it. Try a richer basis, "
            "smaller rate bounds, or refine=True."
        )
    # Scaling the signals leaves the L2 inequality's X as it is, and divides a Gramian.
    X = replace(found.X, values=unit ** (norm.power - 1) * found.X.values)
    return GainBound(
        upper=float(upper),
        lower=lower,
        between=float(upper) if is_proved else np.inf,
        where=data.domain.named(found.where),
        certificate=certificate_of(X, data.domain, frame.left),
        on_grid=float(on_grid),
        is_proved=is_proved,
    )


def _highest(data: ModelData, norm: _Norm, points: Array) -> float:
    systems = progress(list(zip(*data.frozen(points), strict=True)), "Frozen gains")
    return max(norm.frozen(Matrices(*each), data.is_discrete) for each in systems)


def _worst_at_rest(data: ModelData, otherwise: Array) -> Array:
    """Where the frozen H∞ norm peaks. A narrow peak or instability can be why no X was found."""
    network = Network.of(data)
    stability = prove_stable_at_rest(network)
    if stability.failures:
        raise _unstable(data, stability.where)
    aim = Aim(Effort.for_states(data.nstates).most_boxes // 4, tolerance=_FROZEN_TOLERANCE)
    outcome = FrozenProof(network.family).bound(aim)
    return outcome.where if np.isfinite(outcome.seen) else otherwise


def _unstable(data: ModelData, point: Array) -> LPVValueError:
    return LPVValueError(
        f"The system is not stable at {data.domain.describe(point)}, so its gain is infinite. "
        "Close the loop first, or remove hidden modes with minreal()."
    )


def _h2_norm(system: Matrices, is_discrete: bool) -> float:
    A, B, C, _ = to_half_plane(system) if is_discrete else system
    P, _ = frozen_gramians(A, B, C)  # the bilinear map keeps it
    variance = np.trace(system.C @ P @ system.C.T + system.D @ system.D.T)
    return float(np.sqrt(max(variance, 0.0)))


def state_l2(
    X: DependentMatrix, system: Matrices, is_discrete: bool
) -> tuple[Problem, Callable[[Values], float]]:
    """The least γ in the inequality of `bounded_real`."""
    gamma = Variable(1)
    cost = {gamma: np.ones((1, 1)), **X.relative_trace(_TRACE_COST)}
    stack = bounded_real(X, gamma, system, is_discrete=is_discrete)
    return Problem(cost, [stack]), lambda values: float(values[gamma].item())


def _state_h2(
    X: DependentMatrix, system: Matrices, is_discrete: bool
) -> tuple[Problem, Callable[[Values], float]]:
    """The least γ² with dX/dt + AᵀX + XA + CᵀC ⪯ 0 and trace(BᵀXB + DᵀD) ≤ γ²."""
    A, B, C, D = system
    square = Variable(1)
    source = np.repeat(C.mT @ C, A.shape[1], axis=0)
    terms = X.storage_terms(A, 0.0, np.eye(X.size), is_discrete)
    lyapunov = Inequalities(source, terms).equilibrated(X.guess())
    columns = (B[..., [k]] for k in range(B.shape[-1]))
    traces = [term for column in columns for term in X.terms(column.mT / 2, column)]
    direct = np.sum(D**2, axis=(1, 2), keepdims=True)
    variance = Inequalities(direct, traces, [ScalarTerm(square, -np.ones_like(direct))])
    cost = {square: np.ones((1, 1)), **X.relative_trace(_TRACE_COST)}
    return Problem(cost, [lyapunov, variance]), lambda values: float(values[square].item())


_L2 = _Norm(peak_gain, state_l2, gain_matrices, 1)
_H2 = _Norm(_h2_norm, _state_h2, variance_matrices, 2)
