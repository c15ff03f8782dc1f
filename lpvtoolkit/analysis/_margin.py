"""The normalised coprime stability margin of frozen loops."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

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
from lpvtoolkit.numerics._runtime import counting_steps, threads_for
from lpvtoolkit.operations._networks import at_rest, closed, four_block, series
from lpvtoolkit.operations._wiring import append
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import L2_GAIN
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


class HasShaping:
    """A design, which `ncfmargin` takes in place of its controller if it has weights."""

    @property
    def _shaping(self) -> Shaping | None:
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
        With a `gap`: "stable" if the controller is sure to stabilise each frozen full model,
        else "inconclusive". The test is sufficient, not necessary, and says nothing of motion.
    guaranteed : float or None
        With a `gap`: the margin that the full model's frozen loops have at least.
    pole_bound : float or None
        With a `gap` that has a shift, the verdict is "inconclusive". This is then that shift, if
        the margin of the shifted loop rules out poles of the frozen full loops to the right of it.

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
        if self.verdict == "stable":
            text += f". The frozen full loops have {self.guaranteed:.3g} or more."
        elif self.verdict:
            text += ". For the full model the test is inconclusive."
        if self.pole_bound:
            text += (
                " The gap has a shift, so it shows only that the frozen full loops have no pole "
                f"right of {self.pole_bound:g} rad/s, apart from hidden modes."
            )
        return printable(text)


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
        it, the controller stabilises the full model's transfer function too (Vinnicombe). A gap
        with a shift bounds only how fast the full loop can diverge. A plain number is taken for an
        exact ν-gap, so pass the gap itself. One of other channels, units or weights is refused.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss([[-lpv.PGrid("k", [1, 2], 1), 0], [0, -90]], [1, 1], [1, 1], 0)
    >>> result = lpv.reduce(G, order=1)
    >>> lpv.ncfmargin(result.model, 1, gap=result.gap).verdict
    'stable'
    """
    chain, K = _loop_parts(plant, controller)
    if gap is not None:
        _check_gap(gap, series(chain))
    with counting_steps("Margin"), threads_for(sum(part.nstates for part in (*chain, K))):
        loop = _Loop(chain, K)
        margin = loop.margin
        if isinstance(gap, NuGap) and gap.shift:
            shifted = _Loop([part.shifted(gap.shift) for part in chain], K.shifted(gap.shift))
            bound = gap.shift if shifted.guaranteed(gap) else None
            margin = replace(margin, verdict="inconclusive", guaranteed=0.0, pole_bound=bound)
        elif gap is not None:
            guaranteed = loop.guaranteed(gap)
            verdict = "stable" if guaranteed else "inconclusive"
            margin = replace(margin, verdict=verdict, guaranteed=guaranteed)
    if not margin.is_proved:
        warn(
            f"The margin {float(margin):.4g} is only the least that was seen: the effort ran out "
            "before a bound was proved. Take a narrower range, or a reduced plant."
        )
    return margin


def _loop_parts(plant: Any, controller: Any) -> tuple[list[ModelData], ModelData]:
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

    def __init__(self, chain: Sequence[ModelData], controller: ModelData) -> None:
        network = closed(four_block(chain), controller)
        whole = network.whole
        whole = whole.scaled_states(state_scales(whole.A, whole.B, whole.C))
        self._network = replace(network, whole=whole)
        self.margin = self._least_margin()

    def _least_margin(self) -> CoprimeMargin:
        domain = self._network.domain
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
            where=domain.named(worst),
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

    def guaranteed(self, gap: NuGap | float) -> float:
        """The full loop's margin is at least sin(arcsin b − arcsin δ) (Vinnicombe)."""
        lower = min(self.margin.lower, 1.0)
        room = np.arcsin(lower) - np.arcsin(float(gap))
        if isinstance(gap, NuGap):
            if gap._is_in_band:  # it says nothing of other frequencies
                return 0.0
            points = _within(gap, self._network, gap.points)
            if room <= 0 < lower and len(points) == len(gap.points):
                # The margin may be least where the gap is not largest, so compare point by point.
                margins = (
                    1 / frozen_gains(self._network, L2_GAIN, points) / (1 + _TOLERANCE)
                ).clip(max=1.0)
                room = (np.arcsin(margins) - np.arcsin(gap.over_parameter)).min()
        return float(np.sin(max(room, 0.0)))
