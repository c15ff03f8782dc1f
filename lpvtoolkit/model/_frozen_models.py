"""A model's frozen responses at any point."""

from collections.abc import Iterable

import numpy as np

from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._scaling import condition
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._weights import Weights
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.parameters._domain import Domain

Point = tuple[float, ...]


class FrozenModels:
    """A model's responses on a contour, at any point of a domain.

    Each is factorised once. The domain may have further parameters, in any order. With weights,
    which have the model's own parameters, they are the responses of Wo G Wi.
    """

    def __init__(
        self,
        data: ModelData,
        domain: Domain,
        contour: Contour | None = None,
        weights: Weights | None = None,
    ) -> None:
        self.contour = contour or Contour(period=data.period)
        self.weights = weights
        self._domain = data.domain
        self._positions = [domain.position(name) for name in data.domain.names]
        self._stacks = self._conditioned(data)
        self.nstates = self._stacks.A.shape[-1] + (weights.nstates if weights else 0)
        self._responses: dict[Point, Response] = {}
        self._poles: dict[Point, Array] = {}

    def _conditioned(self, data: ModelData) -> Matrices:
        return condition(Matrices(data.A, data.B, data.C, data.D))

    def alike(self, other: ModelData, domain: Domain) -> "FrozenModels":
        """Those of another model, on the same contour and between the same weights."""
        return FrozenModels(other, domain, self.contour, self.weights)

    def weighted(self, own_points: Array, systems: Matrices) -> Matrices:
        """A stack of systems, each between the weights of its point."""
        return self.weights.frozen(own_points).around(systems) if self.weights else systems

    def _key(self, point: Iterable[float]) -> Point:
        values = tuple(point)
        return tuple(float(values[k]) for k in self._positions)

    def _systems(self, own_points: Array) -> Matrices:
        stacks = (interpolate(self._domain.axes, stack, own_points) for stack in self._stacks)
        return self.contour.to_axis(self.weighted(own_points, Matrices(*stacks)))

    def systems(self, points: Array) -> Matrices:
        """The stacked matrices at many points."""
        return self._systems(points[:, self._positions])

    def _compute(self, keys: list[Point]) -> list[Response]:
        tasks = []
        for point in map(np.array, keys):
            system = Matrices(*(stack[0] for stack in self._systems(point[None])))
            tasks.append((self._domain.describe(point), (system,)))
        return run_tasks(Response, tasks, self.nstates, "Frozen models")

    def __getitem__(self, point: Iterable[float]) -> Response:
        key = self._key(point)
        if key not in self._responses:
            (self._responses[key],) = self._compute([key])
        return self._responses[key]

    def poles(self, point: Array) -> Array:
        """The poles alone, which cost less time and memory than a response."""
        key = self._key(point)
        if key in self._responses:
            return self._responses[key].poles
        if key not in self._poles:
            self._poles[key] = np.linalg.eigvals(self._systems(np.array([key])).A[0])
        return self._poles[key]

    def at_all(self, points: Array) -> list[Response]:
        """The responses at many points, which may be computed in parallel."""
        new = [key for key in dict.fromkeys(map(self._key, points)) if key not in self._responses]
        self._responses.update(zip(new, self._compute(new), strict=True))
        return [self[point] for point in points]
