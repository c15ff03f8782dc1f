"""Bounds on the gain of a model whose parameters move."""

from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._basis import basis_functions
from lpvtoolkit.analysis._certificate import Certificate
from lpvtoolkit.analysis._frozen_lyapunov import FrozenMatrix, frozen_gains, prove_frozen
from lpvtoolkit.analysis._lmis import Statement, h2_lmis, l2_lmis
from lpvtoolkit.analysis._search import LyapunovSearch, Solved
from lpvtoolkit.analysis._states import balanced_states, sample_points, slowest_decay
from lpvtoolkit.errors import InfeasibleError, LPVValueError, printable, warn
from lpvtoolkit.lmi._solve import check_solver
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._runtime import counting_steps, threads_for
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import H2_GAIN, L2_GAIN, Inequality
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.proof._trajectories import Trajectories
from lpvtoolkit.system._preconditions import deviations
from lpvtoolkit.system._results import Figure
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV

_FROZEN_TOLERANCE = 0.002  # of a frozen bound, above the highest frozen gain; a tenth costs thrice


@dataclass(frozen=True, eq=False, repr=False)
class GainBound(Figure):
    """Bounds on a gain. ``float(bound)`` is the upper one.

    Attributes
    ----------
    upper : float
        The bound, for the interpolated model.
    scope : str
        What `upper` covers: "motion" for every trajectory within the range and the rate bounds,
        "frozen" for every constant ρ, "grid" for the grid points only, or "searched" if it is only
        the highest gain that was seen.
    on_grid : float
        The bound of the inequalities at the grid points alone. It says nothing of other points.
    lower : float
        The largest frozen gain that was seen, on and between the grid points.
    where : dict
        The point that sets `upper`, or at which the proof failed.
    certificate : Certificate
        The matrix X of the inequality.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> bound = lpv.l2_gain(lpv.ss(-lpv.PGrid("k", [2, 4], rate=1), 1, 1, 0))
    >>> round(bound.lower, 3), round(bound.upper, 3), bound.scope
    (0.5, 0.5, 'motion')
    """

    upper: float
    lower: float
    where: dict[str, float]
    certificate: Certificate
    on_grid: float
    scope: Scope

    @property
    def is_proved(self) -> bool:
        """Whether the scope is "motion"."""
        return self.scope is Scope.MOTION

    @property
    def holds_between(self) -> bool:
        """The same as `is_proved`."""
        return self.is_proved

    @property
    def between(self) -> float:
        """`upper` if that is proved in motion, and otherwise inf."""
        return self.upper if self.is_proved else np.inf

    def __float__(self) -> float:
        return self.upper

    def __repr__(self) -> str:
        place = ", ".join(f"{name} = {value:g}" for name, value in self.where.items())
        if np.isinf(self.lower):
            return printable(f"Gain infinite: the frozen system at {place} is not stable.")
        start = "Gain at most" if self.scope.covers(Scope.FROZEN) else "Gain"
        text = f"{start} {self.upper:.5g}, {self.scope.words}"
        if self.scope is Scope.GRID:
            text += f", and not proved near {place}"
        if self.is_proved:
            text += f"; {self.on_grid:.5g} on the grid alone"
        return printable(f"{text}; at least {self.lower:.5g} (frozen).")


@dataclass(frozen=True)
class Norm:
    """A kind of gain: the inequality that proves it, and the same as LMIs.

    Its X, times γ to the `power`, is the matrix that a `Certificate` holds.
    """

    inequality: Inequality
    statement: Statement
    power: int

    def certificate(
        self, system: Network, X: Piecewise | None, left: Array, gamma: float
    ) -> Certificate:
        """For the states z = left x. Without an X, each frozen system gets its own."""
        function = X or FrozenMatrix(system, self.inequality, gamma)
        scale = np.sqrt(gamma**self.power) if np.isfinite(gamma) else 1.0
        return Certificate(system.domain, function, scale * left)


L2 = Norm(L2_GAIN, l2_lmis, 0)
H2 = Norm(H2_GAIN, h2_lmis, 1)


def l2_gain(
    system: GridLPV, basis: BasisSpec = 1, *, refine: bool = False, solver: str | None = None
) -> GainBound:
    """Bound the induced L2 gain, for every schedule within the rate bounds.

    The bound is the least γ with X(ρ) ≻ 0 and
    ``[AᵀX + XA + Σ ρ̇ᵢ ∂X/∂ρᵢ, XB, Cᵀ; BᵀX, −γI, Dᵀ; C, D, −γI] ≺ 0`` at every point of the
    range and corner of the rate bounds. It is proved from the solver's X, cell by cell. If no
    parameter can move, it is the largest frozen H∞ norm, whatever the basis.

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
    return _gain(data, L2, basis, refine, solver)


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
    return _gain(data, H2, basis, refine, solver)


def _gain(
    data: ModelData, norm: Norm, basis: BasisSpec, refine: bool, solver: str | None
) -> GainBound:
    solver = check_solver(solver)
    functions = basis_functions(data, basis)
    system = Network.of(data)
    with counting_steps("Gain bound"), threads_for(data.nstates):
        if not data.domain.can_move and data.domain.size > 1:
            bound = _stable(frozen_bound(system, norm), data)
            return _announced(bound, data, "Reduce the model, or narrow its range.")
        search = GainSearch(system, norm, solver)
        try:
            bound = search.bound(functions, refine=bool(refine))
        except InfeasibleError as error:
            raise InfeasibleError(
                f"No certificate was found in this basis: {error}. Try a richer basis or smaller "
                "rate bounds. The system may also be unstable while the parameters move."
            ) from None
        if bound.is_proved:
            return bound
        # A narrow peak or a narrow instability can be why no X was found.
        lower = max(bound.lower, _stable(frozen_bound(system, norm), data).lower)
    bound = replace(bound, lower=lower, upper=max(bound.upper, lower))
    last = "a narrower range" if refine else "refine=True"
    return _announced(bound, data, f"Try a richer basis, smaller rate bounds, or {last}.")


def _announced(bound: GainBound, data: ModelData, remedy: str) -> GainBound:
    """With a warning, unless it is proved."""
    if not bound.is_proved:
        place = data.domain.describe(np.array([*bound.where.values()]))
        warn(
            f"No bound was proved near {place}. The figure {bound.upper:.5g} is "
            f"{bound.scope.words}, and the gain may exceed it. {remedy}"
        )
    return bound


def _stable(bound: GainBound, data: ModelData) -> GainBound:
    if np.isinf(bound.lower):
        raise _unstable(data, np.array([*bound.where.values()]))
    return bound


def _unstable(data: ModelData, point: Array) -> LPVValueError:
    return LPVValueError(
        f"The system is not stable at {data.domain.describe(point)}, so its gain is infinite. "
        "Close the loop first, or remove hidden modes with minreal()."
    )


def frozen_bound(system: Network, norm: Norm, rule: StoppingRule | None = None) -> GainBound:
    """The largest frozen gain over the whole range. It is infinite if a point is not stable."""
    on_grid = float(frozen_gains(system, norm.inequality, system.domain.points).max())
    proof = prove_frozen(system, norm.inequality, rule or StoppingRule(rtol=_FROZEN_TOLERANCE))
    lower = max(proof.attained, on_grid)
    upper = max(proof.gamma, lower) if proof.holds else lower
    certificate = norm.certificate(system, None, np.eye(system.whole.nstates), upper)
    return GainBound(
        upper, lower, system.domain.named(proof.where), certificate, on_grid, proof.scope
    )


class GainSearch:
    """Bounds on the gain of one system in motion, in any basis.

    Attributes
    ----------
    lower : float
        The largest frozen gain at some samples.
    """

    def __init__(self, system: Network, norm: Norm, solver: str) -> None:
        """Raises `LPVValueError` if a frozen system is not stable."""
        self._decay, slowest = slowest_decay(system)
        if self._decay <= 0:
            raise _unstable(system.whole, slowest)
        self._norm = norm
        self._solver = solver
        frame = balanced_states(system)
        self._left = frame.left
        self._system = system.projected(frame.left, frame.right)
        self.lower = float(frozen_gains(self._system, norm.inequality, sample_points(system)).max())
        # Where every frozen gain is zero, the mean Gramians still tell the scale.
        C = self._system.at(system.domain.points)[0].C
        typical = frame.values[0] if norm is L2 else np.sqrt(np.mean(C**2 @ frame.values))
        self._scale = max(self.lower, float(typical)) or 1.0
        self._scaled = self._system.scaled_signals(1 / self._scale)  # this leaves X as it is

    def at_samples(self, functions: Piecewise, samples: Array) -> tuple[float, Solved]:
        """The least γ of the LMIs at these samples alone. Raises `InfeasibleError` if none."""
        solved = self._search(functions).on_samples(samples)
        return self._scale * solved.gamma, solved

    def certificate(self, solved: Solved, gamma: float) -> Certificate:
        """In the system's own states."""
        return self._norm.certificate(self._system, solved.X, self._left, gamma)

    def bound(
        self, functions: Piecewise, start: tuple[Array, Solved] | None = None, refine: bool = False
    ) -> GainBound:
        """Over the whole range, from the grid or else from some samples and the solution there."""
        search = self._search(functions)
        trajectories = Trajectories(self._system)
        samples, first = start or (trajectories.samples(self._system.domain.axes), search.on_grid())
        last, proof = search.over_range(samples, first, self.lower / self._scale, refine)
        where = trajectories.now(proof.where)
        lower = max(self.lower, *frozen_gains(self._system, self._norm.inequality, where[None]))
        on_grid = self._scale * first.gamma
        upper = max(self._scale * (proof.gamma if proof.holds else last.gamma), on_grid, lower)
        return GainBound(
            upper=float(upper),
            lower=float(lower),
            where=self._system.domain.named(where),
            certificate=self.certificate(last, upper),
            on_grid=on_grid,
            scope=proof.scope if proof.holds else Scope.GRID,
        )

    def _search(self, functions: Piecewise) -> LyapunovSearch:
        norm = self._norm
        return LyapunovSearch(
            self._scaled, functions, norm.statement, norm.inequality, self._decay, self._solver
        )
