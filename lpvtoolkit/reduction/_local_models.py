"""The frozen models of a full model, cut down to the states that matter at each point."""

import copy
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels, Point
from lpvtoolkit.model._weights import Weights
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.numerics._precision import NEGLIGIBLE
from lpvtoolkit.reduction._effort import Effort
from lpvtoolkit.reduction._local import LocalModel

_WORTH_CUTTING = 0.7  # the share of the states that remain; a comparison then costs a third
_UNSEEN = 1e-5  # an error in the response that no printed ν-gap shows


class SharedCuts:
    """The states of a large G that stand above rounding at each point, for any weights and units.

    The local models of G and of Wo G Wi are then made from a few states, after one factorisation.
    """

    def __init__(self, data: ModelData, contour: Contour) -> None:
        self._data = data
        self._contour = contour
        self._found: dict[Point, tuple[Frame, float]] = {}
        self._change: Frame | None = None
        self._gain = 1.0

    def seen_as(self, change: Frame, gain: float) -> "SharedCuts":
        """For the same model in other states, and in units that raise an error by this gain."""
        other = copy.copy(self)
        other._change, other._gain = change, gain
        return other

    def at(self, points: Array, shift: float) -> list[tuple[Frame, float] | None]:
        """The states and a bound on what they leave out, or None where that could show."""
        keys = [tuple(point) for point in points]
        if shift < self._contour.shift:
            return [None] * len(keys)
        new = [key for key in keys if key not in self._found]
        if new:
            systems = map(Matrices, *self._data.frozen(np.array(new)))
            places = map(self._data.domain.describe, np.array(new))
            tasks = [(at, (G, self._contour, 0.0)) for at, G in zip(places, systems, strict=True)]
            found = run_tasks(LocalModel, tasks, self._data.nstates, "Frozen Gramians")
            self._found.update(zip(new, ((each.basis, each.error) for each in found), strict=True))
        return [
            (frame.within(self._change) if self._change else frame, self._gain * error)
            if self._gain * error <= NEGLIGIBLE
            else None
            for frame, error in map(self._found.__getitem__, keys)
        ]


class LocalModels(FrozenModels):
    """A `LocalModel` at any point, made once.

    A large model's responses are those of its local models, which differ only by rounding.
    `base` holds the same model at another shift.
    """

    def __init__(
        self,
        data: ModelData,
        contour: Contour,
        base: "LocalModels | None",
        weights: Weights | None = None,
        cuts: SharedCuts | None = None,
    ) -> None:
        super().__init__(data, data.domain, contour, weights)
        self._data = data
        self._effort = Effort.for_states(data.nstates)
        self._base = base
        self.cuts: SharedCuts | None = base.cuts if base else cuts
        if base:
            self.share(base)
        self._locals: dict[Point, LocalModel] = {}

    def _conditioned(self, data: ModelData) -> Matrices:
        """A prepared model is so already, and a large one cannot afford a copy for each shift."""
        return Matrices(data.A, data.B, data.C, data.D)

    def locals(self, points: Iterable[Array]) -> list[LocalModel]:
        """The local model at each point."""
        keys = [tuple(point) for point in points]
        new = [key for key in dict.fromkeys(keys) if key not in self._locals]
        if new:
            rows = np.array(new)
            cuts = self.cuts.at(rows, self.contour.shift) if self.cuts else [None] * len(rows)
            tasks = [
                (self._data.domain.describe(row), (self._system(row, cut and cut[0]), self.contour))
                for row, cut in zip(rows, cuts, strict=True)
            ]
            size = max(len(system.A) for _, (system, _) in tasks)
            found = run_tasks(LocalModel, tasks, size, "Frozen Gramians")
            for local, cut in zip(found, cuts, strict=True):
                if cut:
                    local.basis = local.basis.within(self._with_weights(cut[0]))
                    local.error += cut[1]
            self._locals.update(zip(new, found, strict=True))
        return [self._locals[key] for key in keys]

    def _system(self, point: Array, states: Frame | None) -> Matrices:
        """The frozen model between its weights, with only these states of G if any are given."""
        A, B, C, D = self._data.frozen(point[None])
        if states:
            A, B, C = states.left @ A @ states.right, states.left @ B, C @ states.right
        return Matrices(*(stack[0] for stack in self.weighted(point[None], Matrices(A, B, C, D))))

    def _with_weights(self, states: Frame) -> Frame:
        identity = np.eye(self.weights.nstates if self.weights else 0)
        right, left = (block_diagonal([M, identity]) for M in (states.right, states.left))
        return Frame(right, left, np.r_[states.values, np.diag(identity)])

    def hardest(self, order: int, points: Array) -> Array:
        """The one of these points at which a model of this order loses the most."""
        dropped = self._first_dropped(order)
        losses = [local.gap_estimates[dropped].sum() for local in self.locals(points)]
        return np.asarray(points[np.argmax(losses)])

    def lower_bound(self, order: int, points: Array) -> float:
        """A ν-gap that no model of this order can beat, from the frozen models at some points."""
        if order >= self._data.nstates:
            return 0.0
        try:
            (worst,) = self.locals([self.hardest(order, points)])
            return float(worst.gap_bounds[self._first_dropped(order)].sum())
        except np.linalg.LinAlgError:  # without a Riccati solution only the trivial bound is known
            return 0.0

    def _first_dropped(self, order: int) -> slice:
        kept = order + (self.weights.nstates if self.weights else 0)
        return slice(kept, kept + 1)

    @cached_property
    def _is_cut_down(self) -> bool:
        if not self._effort.cuts_down:
            return False
        (local,) = self.locals(self._data.domain.points[:1])
        return len(local.system.A) < _WORTH_CUTTING * self._data.nstates

    def _compute(self, keys: list[Point]) -> list[Response]:
        base = self._base
        if not keys or not (base or self)._is_cut_down:
            return super()._compute(keys)
        if base and not self.contour.period and self.contour.shift >= base.contour.shift:
            # What was cut from the base's responses only shrinks as the shift grows.
            step = self.contour.shift - base.contour.shift
            return [each.shifted(step) for each in base.at_all(np.array(keys))]
        return [Response(local.system) for local in self.locals(map(np.array, keys))]


class UnscaledModels(LocalModels):
    """The same in the user's units, for a model whose signals were scaled."""

    def __init__(self, data: ModelData, scaled: LocalModels, scales: tuple[Array, Array]) -> None:
        super().__init__(data, scaled.contour, None)
        self._scaled = scaled
        self._inputs, self._outputs = scales

    def _compute(self, keys: list[Point]) -> list[Response]:
        found = self._borrowed(keys) if self._scaled._is_cut_down else {}
        others = [key for key in keys if key not in found]
        found.update(zip(others, super()._compute(others), strict=True))
        return [found[key] for key in keys]

    def _borrowed(self, keys: list[Point]) -> dict[Point, Response]:
        """The scaled local models, where what was cut from them stays small in these units."""
        gain = self._outputs.max(initial=0.0) / self._inputs.min(initial=np.inf)
        found = {}
        for key, local in zip(keys, self._scaled.locals(map(np.array, keys)), strict=True):
            if gain * local.error <= _UNSEEN:
                A, B, C, D = local.system
                outputs = self._outputs[:, None]
                unscaled = Matrices(A, B / self._inputs, outputs * C, outputs * D / self._inputs)
                found[key] = Response(rescale(unscaled, state_scales(*unscaled[:3])))
        return found
