"""The normalised coprime stability margin of frozen loops."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lpvtoolkit.analysis._frozen_lyapunov import frozen_gains, prove_frozen
from lpvtoolkit.analysis._states import sample_points
from lpvtoolkit.errors import LPVValueError, printable, warn
from lpvtoolkit.lti._contour import Contour, needs_mirror
from lpvtoolkit.lti._invariant import drop_hidden_unstable
from lpvtoolkit.lti._norms import decay_rate
from lpvtoolkit.lti._scaling import condition, state_scales
from lpvtoolkit.lti._shift import FrozenPoles
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices, read_only
from lpvtoolkit.numerics._runtime import affordable_count, counting_steps, threads_for
from lpvtoolkit.operations._losses import warn_if_narrower
from lpvtoolkit.operations._minimal import minimal
from lpvtoolkit.operations._networks import at_rest, closed, four_block, series
from lpvtoolkit.operations._wiring import append
from lpvtoolkit.parameters._domain import common_domain
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import L2_GAIN, STABILITY
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.system._gap import NuGap
from lpvtoolkit.system._results import Figure
from lpvtoolkit.system._stored import operand_data

_TOLERANCE = 0.005  # of the proved margin, below the least that was seen; a tenth costs thrice


@dataclass(frozen=True)
class Shaping:
    """The weights of a loop-shaping design, and the controller of the shaped plant."""

    before: ModelData
    after: ModelData
    controller: ModelData


class Feedback(NamedTuple):
    """The loop of a design."""

    plant: ModelData | None  # from the controls to the measurements, for a positive loop
    controller: ModelData
    shape: tuple[int, int]  # of the plant that the synthesis took
    nmeas: int  # 0 if every state is measured


class HasShaping:
    """A design, which the margins take in place of its controller."""

    @property
    def _shaping(self) -> Shaping | None:
        raise NotImplementedError

    @property
    def _feedback(self) -> Feedback:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class CoprimeMargin(Figure):
    """The margin b of each frozen loop. ``float(margin)`` is the least seen; 0 means unstable.

    Attributes
    ----------
    where : dict
        The parameters' values at the least margin.
    points : ndarray
        Every point that was looked at, as rows.
    values : ndarray
        The margin at each of those.
    lower : float
        A margin that is proved over the whole range. It is within 0.5 % of the least seen, or 0.
    scope : str
        "frozen" if the proof came to an end, with that bound or with an unstable point. Otherwise
        "searched".
    hidden : int
        How many hidden modes are all that makes the loop unstable, or else 0.
    verdict : str or None
        With a `gap`: "stable" if the margin exceeds it, and a proof on the full model confirms that
        each of its frozen loops is stable, hidden modes apart. Otherwise "inconclusive", and the
        printed result says why. It says nothing of motion.
    guaranteed : float or None
        With a `gap`: a margin that is proved for the full model's frozen loops, or 0.
    pole_bound : float or None
        With a `gap` that has a shift, the verdict is "inconclusive". This is then that shift, if
        it is proved that the frozen full loops have no pole to the right of it.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> round(float(lpv.ncfmargin(ct.tf(4, [1, -0.001]), 10)), 4)
    0.0995
    """

    where: dict[str, float]
    points: Array
    values: Array
    verdict: str | None
    guaranteed: float | None
    pole_bound: float | None = None
    lower: float = 0.0
    scope: Scope = Scope.SEARCHED
    hidden: int = 0
    _remark: str = ""

    @property
    def is_proved(self) -> bool:
        """Whether the scope is "frozen". The margin that is proved may be 0."""
        return self.scope.covers(Scope.FROZEN)

    def __float__(self) -> float:
        return float(self.values.min())

    def __repr__(self) -> str:
        text = f"Coprime margin {float(self):.4g}"
        if self.where:
            text += " at " + ", ".join(f"{name} = {value:g}" for name, value in self.where.items())
        if self.hidden:
            text += (
                f" (the loop is not stable, but only through {self.hidden} hidden modes, which no "
                "controller can move; minreal() removes them)"
            )
        elif not float(self):
            text += " (the loop is unstable)"
        elif not self.is_proved:
            text += f" ({self.scope.words})"
        elif self.where:
            text += f"; at least {self.lower:.4g} is {self.scope.words}"
        if self.verdict == "stable" and not self.guaranteed:
            text += ". The frozen full loops are stable."
        elif self.verdict == "stable":
            text += f". The frozen full loops have {self.guaranteed:.3g} or more."
        elif self.verdict:
            text += ". For the full model the test is inconclusive."
        if self.pole_bound:
            text += (
                " The gap has a shift, so it shows only that the frozen full loops have no pole "
                f"right of {self.pole_bound:g} rad/s, apart from hidden modes."
            )
        return printable(f"{text} {self._remark}".strip())


def ncfmargin(plant: Any, controller: Any, *, gap: NuGap | float | None = None) -> CoprimeMargin:
    """The coprime stability margin ``1 / ‖[I; K](I + G K)⁻¹[I, G]‖∞`` of each frozen loop.

    The feedback is negative. Between grid points, the loop is that of the interpolated plant and
    the interpolated controller.

    Parameters
    ----------
    plant, controller : GridLPV, LTI system, array or number
        The loop. For the controller, a `Design` of `ncfsyn` gives the margin of the shaped loop:
        that of ``w2 * plant * w1`` with the design's own controller.
    gap : NuGap or float, optional
        The ν-gap from `plant` to a full model, such as ``result.gap``. Where the margin exceeds
        it, the controller stabilises the full model's transfer function too (Vinnicombe). But the
        gap comes from a search, so that is then proved on the full model, which the gap keeps. A
        gap with a shift bounds only how fast the full loop can diverge. One of other channels,
        units or weights is refused. One to a `SparseLPV` is always inconclusive.
        With a plain number nothing can be confirmed: the verdict is
        on the models that truly lie within it, and over a range of parameters a warning says so.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss([[-lpv.PGrid("k", [1, 2], 1), 0], [0, -90]], [1, 1], [1, 1], 0)
    >>> result = lpv.reduce(G, order=1)
    >>> lpv.ncfmargin(result.model, 1, gap=result.gap).verdict
    'stable'
    """
    chain, K = loop_parts(plant, controller)
    if gap is not None:
        _check_gap(gap, series(chain))
    around = common_domain([part.domain for part in (*chain, K)])
    warn_if_narrower(chain[len(chain) // 2].domain, around, "The controller")
    with counting_steps("Margin"), threads_for(sum(part.nstates for part in (*chain, K))):
        loop = _Loop(chain, K)
        margin = loop.margin if gap is None else _with_verdict(loop, chain, K, gap)
    if not margin.is_proved:
        warn(
            f"The margin {float(margin):.4g} is only the least that was seen: the effort ran out "
            "before a bound was proved. Take a narrower range, or a reduced plant."
        )
    return margin


class _Finding(NamedTuple):
    """What is known of some frozen loops."""

    is_stable: bool
    margin: float = 0.0
    remark: str = ""


def _with_verdict(
    loop: "_Loop", chain: list[ModelData], K: ModelData, gap: NuGap | float
) -> CoprimeMargin:
    """The gap suggests a margin for the full loop, and a proof on that loop decides."""
    shift = gap.shift if isinstance(gap, NuGap) else 0.0
    compared = gap._compared if isinstance(gap, NuGap) else None
    tested = _Loop(chain, K, shift) if shift else loop
    expected = tested.expected_margin(gap)
    found = _Finding(expected > 0, expected)
    if expected and compared:
        fulls = [_visible_parts(each, loop) for each in compared.in_place_of(chain)]
        found = min([_Loop(each, K, shift).confirm(expected) for each in fulls], default=found)
    elif expected and isinstance(gap, NuGap) and gap._is_to_sparse:
        remark = (
            f"The gap suggests a margin of {expected:.3g}, but it comes from a search, and "
            "nothing can be proved on a SparseLPV."
        )
        found = _Finding(False, 0.0, remark)
    elif expected:
        found = found._replace(remark="That holds only if the given gap is a true bound.")
        if loop.margin.where:
            warn(
                "A plain number keeps no full model, so the verdict is not confirmed. It holds "
                "only if that number bounds the ν-gap over the whole range, which a search does "
                "not show. Pass the gap itself, such as result.gap."
            )
    is_stable = found.is_stable and not shift
    return replace(
        loop.margin,
        verdict="stable" if is_stable else "inconclusive",
        guaranteed=found.margin if is_stable else 0.0,
        pole_bound=shift if shift and found.is_stable else None,
        _remark=found.remark,
    )


def _visible_parts(chain: list[ModelData], loop: "_Loop") -> list[ModelData]:
    """Without their hidden modes, and within the loop's range."""
    parts = []
    for part in map(at_rest, chain):
        shared = common_domain([part.domain, loop.domain])
        with threads_for(part.nstates):
            visible = minimal(part)[0] if part.nstates and part.domain.grids else part
        parts.append(visible.on_axes(shared.axes[: len(part.domain.grids)]))
    return parts


def loop_parts(plant: Any, controller: Any) -> tuple[list[ModelData], ModelData]:
    """The plant, between its weights if there are any, and the controller."""
    G = at_rest(operand_data(plant))
    if isinstance(controller, HasShaping):
        shaping = controller._shaping
        if shaping is None:
            raise LPVValueError(
                "Only a design of ncfsyn has a shaped loop. Pass design.controller, negated if it "
                "is for a positive loop, as that of hinfsyn is."
            )
        needed = shaping.after.shape[1], shaping.before.shape[0]
        if G.shape != needed:
            raise LPVValueError(
                f"The design is for a plant with (outputs, inputs) = {needed}, not {G.shape}. "
                "Select the signals of the loop."
            )
        return [at_rest(shaping.before), G, at_rest(shaping.after)], at_rest(shaping.controller)
    K = at_rest(operand_data(controller))
    if K.shape == (1, 1) and not K.nstates:
        K = append([K] * G.shape[0])
    if K.shape != G.shape[::-1]:
        raise LPVValueError(
            f"A plant with (outputs, inputs) = {G.shape} needs a controller with the "
            f"reverse, not {K.shape}. Select the signals of the loop."
        )
    return [G], K


def _check_gap(gap: NuGap | float, plant: Network) -> None:
    """The gap of a whole model can be far below that of the channels in the loop."""
    if not 0 <= float(gap) <= 1:
        raise LPVValueError(f"gap is {float(gap):g}, but a ν-gap lies between 0 and 1.")
    if not isinstance(gap, NuGap) or gap._witness is None:
        return
    is_ours = gap._witness.shape == plant.shape
    points = _within(gap, plant, gap.points[[gap.over_parameter.argmax()]])
    if is_ours and len(points):
        is_ours = gap._witness.knows(Matrices(*(stack[0] for stack in plant.at(points)[0])))
    if not is_ours:
        raise LPVValueError(
            "The gap was measured on other channels, units or weights than this plant's, so it "
            "says nothing of this loop. Measure it on the loop's own signals, with any weights: "
            "lpv.nugap(w2 * full[outputs, inputs] * w1, w2 * plant * w1)."
        )


def _within(gap: NuGap, network: Network, points: Array) -> Array:
    """Those of a gap's points that lie in the network's range, if it has the same parameters."""
    names = list(gap.where)
    if sorted(names) != sorted(network.domain.names):
        return np.zeros((0, len(network.domain.names)))
    points = points[:, [names.index(name) for name in network.domain.names]]
    ends = np.reshape([axis[[0, -1]] for axis in network.domain.axes], (-1, 2))
    return points[((points >= ends[:, 0]) & (points <= ends[:, 1])).all(axis=1)]


class _Loop:
    """The four-block system of some models in series and a controller, and its margin."""

    def __init__(self, chain: Sequence[ModelData], K: ModelData, shift: float = 0.0) -> None:
        network = closed(four_block(chain), K)
        whole = network.whole.shifted(shift)
        whole = whole.scaled_states(state_scales(whole.A, whole.B, whole.C))
        self._network = replace(network, whole=whole)
        self.domain = network.domain

    @cached_property
    def margin(self) -> CoprimeMargin:
        """The least that was seen, and what is proved."""
        points = sample_points(self._network)
        gains = dict(
            zip(map(tuple, points), frozen_gains(self._network, L2_GAIN, points), strict=True)
        )
        upper = max(gains.values())
        scope = Scope.SEARCHED
        if np.isfinite(upper):
            proof = prove_frozen(
                self._network, L2_GAIN, StoppingRule((1 + _TOLERANCE) * upper, _TOLERANCE)
            )
            gains |= proof.frozen
            upper = proof.gamma
            scope = Scope.FROZEN if proof.holds else Scope.SEARCHED
        points = np.array(sorted(gains))
        values = 1 / np.array([gains[tuple(point)] for point in points])
        worst = points[values.argmin()]
        return CoprimeMargin(
            where=self.domain.named(worst),
            points=read_only(points),
            values=read_only(values),
            verdict=None,
            guaranteed=None,
            lower=float(min(1 / upper, values.min())),
            scope=scope if values.min() else Scope.FROZEN,  # no margin is below 0
            hidden=self._hidden_modes(points[values == 0]),
        )

    def _hidden_modes(self, unstable: Array) -> int:
        """How many modes that no signal meets are to blame, if nothing else is at these points."""
        counts = []
        for point in unstable:
            system = Matrices(*(stack[0] for stack in self._network.at(point[None])[0]))
            if not np.isfinite(system.A).all():
                return 0
            period = self._network.whole.period
            mirrored = bool(period) and needs_mirror(np.linalg.eigvals(system.A))
            image = Contour(period=period, mirrored=mirrored).to_axis(system)
            visible = drop_hidden_unstable(condition(image)).A
            if decay_rate(visible, False) <= 0:
                return 0
            counts.append(FrozenPoles(image.A).count_not_stable())
        return int(max(counts, default=0))

    def expected_margin(self, gap: NuGap | float) -> float:
        """If the gap δ is true, the full loop has sin(arcsin b − arcsin δ) (Vinnicombe)."""
        lower = min(self.margin.lower, 1.0)
        room = np.arcsin(lower) - np.arcsin(float(gap))
        if isinstance(gap, NuGap):
            if gap._is_in_band:  # it says nothing of other frequencies
                return 0.0
            points = _within(gap, self._network, gap.points)
            if room <= 0 < lower and len(points) == len(gap.points) and gap._compared:
                # The margin may be least where the gap is not largest, so compare point by point.
                gains = (1 + _TOLERANCE) * frozen_gains(self._network, L2_GAIN, points)
                room = (np.arcsin(1 / gains.clip(1.0)) - np.arcsin(gap.over_parameter)).min()
        return float(np.sin(max(room, 0.0)))

    def confirm(self, expected: float) -> _Finding:
        """Prove that margin or the lower one that there is, or else stability alone."""
        nstates = self._network.whole.nstates
        boxes = max(affordable_count(500, up_to=40, nstates=nstates), 20)
        rule = StoppingRule(1 / expected, _TOLERANCE, max_boxes=boxes)
        with threads_for(nstates):
            proof = prove_frozen(self._network, L2_GAIN, rule)
            if proof.holds:
                return _Finding(True, min(expected, 1 / proof.gamma))
            if not proof.failures:
                proof = prove_frozen(self._network, STABILITY, StoppingRule(max_boxes=boxes))
        if proof.holds:
            return _Finding(True, 0.0, "The effort ran out before a margin was proved for them.")
        if not proof.failures:
            return _Finding(False, 0.0, "The effort ran out. Take a narrower range.")
        place = f" at {self.domain.describe(proof.failures[0])}" if self.domain.grids else ""
        if self._hidden_modes(np.array(proof.failures)):
            return _Finding(False, 0.0, f"A hidden mode that is not stable bars a proof{place}.")
        return _Finding(False, 0.0, f"The gap missed that the full loop is unstable{place}.")
