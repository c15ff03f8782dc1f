"""A model's frozen responses at any point."""

import copy
import operator
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._scaling import condition
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._weights import Weights
from lpvtoolkit.numerics._arrays import Array, Matrices, batches
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.parameters._domain import Domain

Point = tuple[float, ...]


class FrozenModels:
    """A model's responses on a contour, at any point of a domain.

    Each is factorised once, in continuous time for all shifts. The domain may have further
    parameters, in any order. With weights, which have the model's own parameters, they are the
    responses of Wo G Wi.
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
        self._source = data.A, data.B, data.C, data.D, weights
        self._positions = [domain.position(name) for name in data.domain.names]
        self._stacks = self._conditioned(data)
        self.nstates = self._stacks.A.shape[-1] + (weights.nstates if weights else 0)
        self._responses: dict[Point, Response] = {}
        self._unshifted: dict[Point, Response] = {}
        self._poles: dict[Point, Array] = {}

    def _conditioned(self, data: ModelData) -> Matrices:
        return condition(Matrices(data.A, data.B, data.C, data.D))

    def alike(self, other: ModelData, domain: Domain) -> "FrozenModels":
        """Those of another model, on the same contour and between the same weights."""
        return FrozenModels(other, domain, self.contour, self.weights)

    def on_contour(self, contour: Contour) -> "FrozenModels":
        """The same at another shift, with the same factorisations."""
        other = copy.copy(self)
        other.contour, other._responses, other._poles = contour, {}, {}
        return other

    def weighted(self, own_points: Array, systems: Matrices) -> Matrices:
        """A stack of systems, each between the weights of its point."""
        return self.weights.frozen(own_points).around(systems) if self.weights else systems

    def _key(self, point: Iterable[float]) -> Point:
        values = tuple(point)
        return tuple(float(values[k]) for k in self._positions)

    def _systems(self, own_points: Array, contour: Contour) -> Matrices:
        stacks = (interpolate(self._domain.axes, stack, own_points) for stack in self._stacks)
        return contour.to_axis(self.weighted(own_points, Matrices(*stacks)))

    def systems(self, points: Array) -> Matrices:
        """The stacked matrices at many points."""
        return self._systems(points[:, self._positions], self.contour)

    def share(self, other: "FrozenModels") -> None:
        """Use the other's factorisations, if it holds this very model at another shift."""
        if all(map(operator.is_, self._source, other._source)):
            self._unshifted = other._unshifted

    def take_over(self, other: "FrozenModels", points: Array) -> Array:
        """Use another model's responses at those of the points where it is the same as this one.

        Both are on one contour, and the other has its responses at all these points.
        """
        own_points = points[:, self._positions]
        is_same = np.full(len(points), self.nstates == other.nstates)
        for mine, theirs in zip(self._source[:4], other._source[:4], strict=True):
            if is_same.any():
                here = interpolate(self._domain.axes, mine, own_points)
                there = interpolate(other._domain.axes, theirs, own_points)
                is_same &= (here == there).all(axis=(1, 2))
        for key in map(tuple, own_points[is_same].tolist()):
            self._responses[key] = other._responses[key]
            if key in other._unshifted:
                self._unshifted[key] = other._unshifted[key]
        return np.asarray(points[is_same])

    def _compute(self, keys: list[Point]) -> list[Response]:
        if self.contour.period:  # the bilinear map follows the shift
            return self._factorised(keys, self.contour)
        new = [key for key in keys if key not in self._unshifted]
        found = self._factorised(new, replace(self.contour, shift=0.0))
        self._unshifted.update(zip(new, found, strict=True))
        return [self._unshifted[key].shifted(self.contour.shift) for key in keys]

    def _factorised(self, keys: list[Point], contour: Contour) -> list[Response]:
        if not keys:
            return []
        points = np.array(keys)
        systems = map(Matrices, *self._systems(points, contour))
        places = map(self._domain.describe, points)
        tasks = [(place, (system,)) for place, system in zip(places, systems, strict=True)]
        return run_tasks(Response, tasks, self.nstates, "Frozen models")

    def __getitem__(self, point: Iterable[float]) -> Response:
        key = self._key(point)
        if key not in self._responses:
            (self._responses[key],) = self._compute([key])
        return self._responses[key]

    def at_frequency(self, points: Array, s: complex) -> Array:
        """The response at one s for each point, by a solve, which is cheaper than a `Response`."""
        responses = []
        for batch in batches(len(points), self.nstates**2):
            A, B, C, D = self.systems(points[batch])
            resolvent = (s if s.imag else s.real) * np.eye(A.shape[-1]) - A
            responses.append(C @ np.linalg.solve(resolvent, B) + D)
        return np.concatenate(responses)

    def poles(self, point: Array) -> Array:
        """The poles alone, which cost less time and memory than a response."""
        key = self._key(point)
        if key in self._responses:
            return self._responses[key].poles
        if key not in self._poles:
            self._poles[key] = np.linalg.eigvals(self._systems(np.array([key]), self.contour).A[0])
        return self._poles[key]

    def at_all(self, points: Array) -> list[Response]:
        """The responses at many points, which may be computed in parallel."""
        keys = [self._key(point) for point in points]
        new = [key for key in dict.fromkeys(keys) if key not in self._responses]
        self._responses.update(zip(new, self._compute(new), strict=True))
        return [self._responses[key] for key in keys]
