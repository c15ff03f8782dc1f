"""The worst-case gain and the robust stability margin, under dynamic uncertainty."""

from dataclasses import dataclass, replace
from typing import Any

import control
import numpy as np

from lpvtoolkit.analysis._certificate import Certificate
from lpvtoolkit.analysis._gain import L2, GainBound
from lpvtoolkit.analysis._iqc import MultiplierSearch
from lpvtoolkit.analysis._uncertain import Uncertain
from lpvtoolkit.analysis._worst_case import WorstCase, largest_gain
from lpvtoolkit.errors import InfeasibleError, LPVValueError, printable, warn
from lpvtoolkit.lti._mu import quick_upper_bounds
from lpvtoolkit.numerics._arrays import block_diagonal
from lpvtoolkit.numerics._runtime import counting_steps, threads_for
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.system._results import Figure

_GRID_SLACK = 1e-4  # a bound on the grid is printed with five digits
_SLACKS = 1e-3 * 1.8 ** np.arange(10)  # in each round; it leaves room between the samples
_MARGIN_TOLERANCE = 0.004  # at which the bisection ends
_NEAR = 1.02  # fitted scales that come this close to μ leave little for the LMIs to gain
_MARGIN_ROUNDS = 4  # of added samples, for one size
_SHARES = (0.999, 0.98, 0.8, 0.4, 0.1, 1e-2, 1e-4)  # of the frozen margin, tried in this order
_LEAST_SHARE = 0.1  # of the entries' sizes: where the bisection starts if μ is about zero


def _place(where: dict[str, float]) -> str:
    text = ", ".join(f"{name} = {value:g}" for name, value in where.items())
    return text and f" at {text}"


def _nominally_unstable(where: dict[str, float]) -> str:
    return (
        f"the loop is unstable{_place(where)} even without uncertainty. If a hidden mode is to "
        "blame, remove it with minreal()."
    )


@dataclass(frozen=True, eq=False, repr=False)
class WorstCaseGain(GainBound):
    """A `GainBound` over all the uncertainty. Both bounds are inf if the loop can be destabilised.

    Attributes
    ----------
    perturbation : control.StateSpace
        A stable Δ with the given blocks, of norm at most 1. At `where` it attains `lower`, or else
        puts a pole on the stability boundary.
    where : dict
        The frozen point of `lower`.
    frequency : float
        That of `lower`, in rad/s.
    scales : tuple of control.StateSpace
        The D scale of each block.
    certificate : Certificate
        The X that gives ``diag(D, I/√γ) M diag(D⁻¹, I/√γ)`` an L2 gain below 1. Its states are M's,
        then a scale's for each input that the blocks drive, then for each output that they take.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> M = ct.ss(-1, [[1, 1]], [[2], [1]], 0)
    >>> lpv.worst_case_gain(M, [1])
    Gain infinite: not robustly stable. An uncertainty of norm 0.5 destabilises the loop.
    """

    perturbation: control.StateSpace
    frequency: float
    scales: tuple[control.StateSpace, ...] = ()
    _remark: str = ""

    def __repr__(self) -> str:
        return printable(self._remark) if self._remark else super().__repr__()


@dataclass(frozen=True, eq=False, repr=False)
class RobustMargin(Figure):
    """Multiples of the uncertainty. As a float it is `lower`, and it is true if that reaches 1.

    Attributes
    ----------
    lower : float
        Up to this multiple, stability is proved over the whole range and within the rate bounds.
    upper : float
        This multiple destabilises a frozen system. It is 0 if one is unstable as it is.
    scope : str
        "motion", or "searched" if no multiple was proved.
    perturbation : control.StateSpace
        A stable Δ with the given blocks and the norm `upper`, which puts a pole on the stability
        boundary.
    where : dict
        The frozen point at which it does.
    frequency : float
        Of that pole, in rad/s.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> margin = lpv.robust_margin(ct.tf(1, [1, 4]), [1])
    >>> round(float(margin), 2), round(margin.upper, 2), bool(margin)
    (4.0, 4.0, True)
    """

    lower: float
    upper: float
    scope: Scope
    perturbation: control.StateSpace
    where: dict[str, float]
    frequency: float

    @property
    def is_proved(self) -> bool:
        """Whether the scope is "motion"."""
        return self.scope is Scope.MOTION

    def __float__(self) -> float:
        return self.lower

    def __bool__(self) -> bool:
        return self.lower >= 1

    def __repr__(self) -> str:
        if not self.upper:
            return printable(f"Not robustly stable: {_nominally_unstable(self.where)}")
        verdict = "Not robustly stable" if self.upper <= 1 else "Inconclusive"
        proved = f"a margin of {self.lower:.4g} is {self.scope.words}"
        text = f"{'Robustly stable' if self else verdict}: "
        text += proved if self.lower else "no margin was proved"
        if np.isfinite(self.upper):
            text += (
                f"; {self.upper:.4g} times the uncertainty destabilises the frozen loop"
                f"{_place(self.where)}, at {self.frequency:.3g} rad/s"
            )
        return printable(f"{text}.")


def worst_case_gain(
    M: Any, blocks: Any, basis: BasisSpec = 2, *, poles: Any = None, solver: str | None = None
) -> WorstCaseGain:
    """Bound the induced L2 gain, for all uncertainty and every schedule within the rate bounds.

    Δ = diag(Δ₁, Δ₂, …) closes M's first outputs onto its first inputs, as w = Δ q. A block is any
    stable, time-invariant system of norm at most 1. The gain is that between the other signals.
    The upper bound is proved with a frequency-dependent D scale for each block.

    Parameters
    ----------
    M : GridLPV or LTI system
        The closed loop, with the weights of the uncertainty. It may be discrete.
    blocks : list
        For each block its size, or its (rows, columns).
    basis : int or list, optional
        How the Lyapunov matrix may depend on the parameters, as for `l2_gain`.
    poles : list of float, optional
        Those of the D scales, in rad/s and with either sign. By default there are three around the
        frequency of the frozen worst case, and fewer for a large problem. Each adds a state for
        every signal of Δ. With ``poles=[]`` the scales are constant, and the bound also covers
        blocks that are time-varying or nonlinear.
    solver : str, optional
        As for `l2_gain`.

    Raises
    ------
    InfeasibleError
        If no destabilising Δ is found, yet no bound either, even for the grid points alone.

    Warns
    -----
    LPVWarning
        If no bound over the whole range was proved.

    Examples
    --------
    A lag whose pole k is uncertain by 1:

    >>> import control as ct, lpvtoolkit as lpv
    >>> M = lpv.ss(-lpv.PGrid("k", [3, 4], rate=1), [[1, 1]], [[1], [1]], 0)
    >>> bound = lpv.worst_case_gain(M, [1])
    >>> round(bound.lower, 2), round(bound.upper, 2), bound.where, bound.scope
    (0.5, 0.5, {'k': 3.0}, 'motion')
    """
    loop = Uncertain.checked(M, blocks, basis, poles, solver, "A worst-case gain")
    noutputs, ninputs = loop.system.shape
    if noutputs == loop.blocks.nq or ninputs == loop.blocks.nw:
        raise LPVValueError(
            f"The blocks take {loop.blocks.nq} of M's {noutputs} outputs and {loop.blocks.nw} of "
            f"its {ninputs} inputs, which leaves no gain to bound. Add the signals of the "
            "performance after theirs, or call robust_margin for stability alone."
        )
    with counting_steps("Worst-case gain"), threads_for(loop.system.whole.nstates):
        mu = loop.largest_mu()
        return _infinite_gain(loop, mu) if mu.value >= 1 else _finite_gain(loop, mu)


def _infinite_gain(loop: Uncertain, worst: WorstCase) -> WorstCaseGain:
    system = loop.system
    where = system.domain.named(worst.point)
    remark = (
        f"not robustly stable. An uncertainty of norm {1 / worst.value:.4g} destabilises the "
        f"loop{_place(where)}."
    )
    return WorstCaseGain(
        upper=np.inf,
        lower=np.inf,
        where=where,
        certificate=L2.certificate(system, None, np.eye(system.whole.nstates), np.inf),
        on_grid=np.inf,
        scope=Scope.SEARCHED,
        perturbation=worst.perturbation(system, loop.blocks, 1 / worst.value),
        frequency=worst.frequency(system),
        _remark=f"Gain infinite: {_nominally_unstable(where) if worst.Delta is None else remark}",
    )


def _finite_gain(loop: Uncertain, mu: WorstCase) -> WorstCaseGain:
    system, blocks = loop.system, loop.blocks
    worst = largest_gain(system, blocks, mu.point[None])
    unit = max(worst.value, float(loop.sizes[blocks.nq :, blocks.nw :].max())) or 1.0
    outputs = np.where(np.arange(system.shape[0]) < blocks.nq, 1.0, 1 / unit)
    search, constants = loop.search(worst, outputs)
    first = search.solve(1.0, _GRID_SLACK) or search.solve(1.0, _SLACKS[3])
    proved, doubtful = None, mu.point
    if first:
        search.sample_between()
        for slack in _SLACKS:
            candidate = search.solve(1.0, slack)
            if candidate is None:
                break
            proof = search.prove(candidate)
            doubtful = proof.where[: len(doubtful)]
            if proof.holds:
                proved = candidate
                break
    if not proved:  # a narrow peak of μ can be why, which a proof for frozen parameters meets
        loop.peaks.proved_peak()
        mu = loop.largest_mu()
        if mu.value >= 1:
            return _infinite_gain(loop, mu)
        worst = largest_gain(system, blocks, np.array([mu.point, doubtful, worst.point]))
    if not first:
        raise InfeasibleError(
            "Robust stability was not proved, though no frozen system was destabilised: the "
            f"largest μ found is {mu.value:.4g}. Try a richer basis, other poles or smaller "
            "rate bounds. robust_margin tells for how much of the uncertainty there is a proof."
        )
    final = proved or first
    upper = float(max(unit * final.gamma, worst.value))
    # Undo the constant scales, and share γ evenly between the inputs and the outputs.
    owners = np.r_[blocks.of_inputs, blocks.of_outputs]
    filters = np.repeat(constants[owners], len(final.scales[0].A))
    left = search.left @ block_diagonal([np.eye(system.whole.nstates), np.diag(filters)])
    gains = np.sqrt(unit) * constants
    bound = WorstCaseGain(
        upper=upper,
        lower=worst.value,
        where=system.domain.named(worst.point),
        certificate=Certificate(system.domain, final.X, np.sqrt(unit) * left),
        on_grid=float(min(unit * first.gamma, upper)),
        scope=Scope.MOTION if proved else Scope.GRID,
        perturbation=worst.perturbation(system, blocks, 1.0),
        frequency=worst.frequency(system),
        scales=tuple(
            control.ss(A, B, gain * C, gain * D, system.whole.dt)
            for (A, B, C, D), gain in zip(final.scales, gains, strict=False)
        ),
    )
    if proved:
        return bound
    remark = (
        f"Gain {upper:.5g}, {bound.scope.words}; at least {bound.lower:.5g} (frozen). Robust "
        f"stability was not proved near {system.domain.describe(doubtful)}."
    )
    warn(f"{remark} Try a richer basis, other poles or smaller rate bounds.")
    return replace(bound, _remark=remark)


def robust_margin(
    M: Any, blocks: Any, basis: BasisSpec = 2, *, poles: Any = None, solver: str | None = None
) -> RobustMargin:
    """The multiple of the uncertainty up to which stability is proved, while the parameters move.

    The loop is robustly stable if that is at least 1. The arguments are those of `worst_case_gain`,
    and M's other signals play no part. If no parameter can move and no `poles` are given, the D
    scales are first fitted to μ point by point. That needs no LMIs, and suits large models.

    Warns
    -----
    LPVWarning
        If the frozen systems are stable, but no margin was proved.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> M = lpv.ss(-lpv.PGrid("k", [3, 4], rate=1), 1, 1, 0)
    >>> margin = lpv.robust_margin(M, [1])
    >>> round(float(margin), 1), round(margin.upper, 1), margin.where, margin.scope
    (3.0, 3.0, {'k': 3.0}, 'motion')
    """
    loop = Uncertain.checked(M, blocks, basis, poles, solver, "A robust margin")
    loop = loop.without_performance()
    system = loop.system
    with counting_steps("Robust margin"), threads_for(system.whole.nstates):
        is_still = not system.domain.can_move and loop.poles is None
        peak = loop.peaks.proved_peak() if is_still else np.inf
        worst = loop.largest_mu()
        lower = 1 / peak if peak else np.inf
        is_settled = is_still and (peak <= _NEAR * worst.value or not loop.is_quick(1))
        if np.isinf(worst.value):
            lower = 0.0
        elif not is_settled:
            typical = float(quick_upper_bounds(loop.sizes, loop.blocks))
            unit = max(worst.value, _LEAST_SHARE * typical) or 1.0
            search, _ = loop.search(worst, np.full(loop.blocks.nq, 1 / unit))
            lower = max(lower, _largest_size(search) / unit)
    upper = 1 / worst.value if worst.value else np.inf
    margin = RobustMargin(
        lower=float(lower),
        upper=upper,
        scope=Scope.MOTION if lower else Scope.SEARCHED,
        perturbation=worst.perturbation(system, loop.blocks, upper),
        where=system.domain.named(worst.point),
        frequency=worst.frequency(system),
    )
    if upper and not lower:
        warn(
            f"{margin} See with is_stable whether the loop is stable in motion without "
            "uncertainty. Then try a richer basis, smaller rate bounds or a reduced model."
        )
    return margin


def _largest_size(search: MultiplierSearch) -> float:
    """The largest norm of the uncertainty that is proved, up to 1. It is not convex, so bisect."""

    def is_proved(size: float) -> bool:
        for slack in _SLACKS[:_MARGIN_ROUNDS]:
            candidate = search.solve(size, slack)
            if candidate is None:
                return False
            if search.prove(candidate).holds:
                return True
        return False

    search.sample_between()
    high = 1.0
    for low in _SHARES:
        if is_proved(low):
            break
        high = low
    else:
        return 0.0
    while high > (1 + _MARGIN_TOLERANCE) * low:
        middle = float(np.sqrt(low * high))
        low, high = (middle, high) if is_proved(middle) else (low, middle)
    return low
