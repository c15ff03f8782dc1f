"""The frozen models of a full model, cut down to the states that matter at each point."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels, Point
from lpvtoolkit.model._weights import Weights
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.reduction._effort import Effort
from lpvtoolkit.reduction._local import LocalModel

_WORTH_CUTTING = 0.7  # the share of the states that remain; a comparison then costs a third
_UNSEEN = 1e-5  # an error in the response that no printed ν-gap shows


class LocalModels(FrozenModels):
    """A `LocalModel` at any point, made once.

    A large model's responses are those of its local models, which differ only by rounding.
    `base` holds the same model at another shift. Without one, the local models at all grid points
    are taken to be needed in any case.
    """

    def __init__(
        self,
        data: ModelData,
        contour: Contour,
        base: "LocalModels | None",
        weights: Weights | None = None,
    ) -> None:
        super().__init__(data, data.domain, contour, weights)
        self._data = data
        self._effort = Effort.for_states(data.nstates)
        self._nodes = set() if base else set(map(tuple, data.domain.points.tolist()))
        self._base = base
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
            systems = map(Matrices, *self.weighted(rows, self._data.frozen(rows)))
            places = map(self._data.domain.describe, rows)
            tasks = [(at, (each, self.contour)) for at, each in zip(places, systems, strict=True)]
            found = run_tasks(LocalModel, tasks, self._data.nstates, "Frozen Gramians")
            self._locals.update(zip(new, found, strict=True))
        return [self._locals[key] for key in keys]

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
    def _is_compressible(self) -> bool:
        (local,) = self.locals(self._data.domain.points[:1])
        return len(local.system.A) < _WORTH_CUTTING * self._data.nstates

    def _is_cut_down(self, key: Point) -> bool:
        at_node = self._effort.cuts_down_at_nodes and key in self._nodes
        return (at_node or self._effort.cuts_down_between) and self._is_compressible

    def _compute(self, keys: list[Point]) -> list[Response]:
        found = self._borrowed(keys)
        cut = [key for key in keys if key not in found and self._is_cut_down(key)]
        for key, local in zip(cut, self.locals(map(np.array, cut)), strict=True):
            found[key] = Response(local.system)
        others = [key for key in keys if key not in found]
        found.update(zip(others, super()._compute(others), strict=True))
        return [found[key] for key in keys]

    def _borrowed(self, keys: list[Point]) -> dict[Point, Response]:
        """The base's responses, moved. What was cut from them only shrinks as the shift grows."""
        base = self._base
        if base is None or self.contour.period:
            return {}
        step = self.contour.shift - base.contour.shift
        keys = [key for key in keys if step >= 0 or not base._is_cut_down(key)]
        responses = base.at_all(np.array(keys)) if keys else []
        return {key: each.shifted(step) for key, each in zip(keys, responses, strict=True)}


class UnscaledModels(LocalModels):
    """The same in the user's units, for a model whose signals were scaled."""

    def __init__(self, data: ModelData, scaled: LocalModels, scales: tuple[Array, Array]) -> None:
        super().__init__(data, scaled.contour, scaled)
        self._scaled = scaled
        self._inputs, self._outputs = scales

    def _borrowed(self, keys: list[Point]) -> dict[Point, Response]:
        """The scaled local models, where what was cut from them stays small in these units."""
        cut = [key for key in keys if self._scaled._is_cut_down(key)]
        gain = self._outputs.max(initial=0.0) / self._inputs.min(initial=np.inf)
        found = {}
        for key, local in zip(cut, self._scaled.locals(map(np.array, cut)), strict=True):
            if gain * local.error <= _UNSEEN:
                A, B, C, D = local.system
                outputs = self._outputs[:, None]
                unscaled = Matrices(A, B / self._inputs, outputs * C, outputs * D / self._inputs)
                found[key] = Response(rescale(unscaled, state_scales(*unscaled[:3])))
        return found
