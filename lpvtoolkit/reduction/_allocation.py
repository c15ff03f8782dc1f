"""Sharing a number of states among clusters."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product

import numpy as np

from lpvtoolkit.grids._axes import spread
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._chordal import graph, graph_distance
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.lti._frequency import Response, screening_points
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.reduction._groups import Group
from lpvtoolkit.reduction._projection import project_frozen

Orders = tuple[int, ...]

_POINTS = 9  # at which the error is measured; the model that results is searched in full
_GROUPS_TRIED = 4  # on each side of an exchange; the others' states are too strong or too weak
_POWER = 24  # of the norm over frequency: it follows the peak, yet sees gains away from it
_GAIN = 0.99  # an exchange must leave less of the error than this, so that the trading ends
_OFF_AXIS = 1e-7  # keeps a frequency off an undamped pole


class Allocator:
    """Starts from one threshold on the singular values, then trades states by measured error.

    The threshold knows neither the ν-gap nor that a resonance needs both its states.
    """

    def __init__(
        self,
        data: ModelData,
        groups: Sequence[Group],
        frames: Sequence[Sequence[Frame]],
        preserved: Array,
        band: Band | None,
        match_dc: bool,
    ) -> None:
        self._match_dc = match_dc
        self._indices = spread(data.domain.axes, _POINTS)
        self._least = [group.least for group in groups]
        self._parts = [data.keep_states(group.states).without_feedthrough() for group in groups]
        self._frames = frames
        self._values = [np.max([frame.values for frame in each], axis=0) for each in frames]
        exact = [Response(_at(data, k)) for k in self._indices]
        self._s = [screening_points(response.poles) for response in exact]
        if band:
            self._s = [np.unique(s.imag.clip(*band)) * (1j + _OFF_AXIS) for s in self._s]
        self._graph = graph(np.concatenate([r(s) for r, s in zip(exact, self._s, strict=True)]))
        fixed = data.keep_states(preserved)
        self._fixed = self._respond([_at(fixed, k) for k in self._indices])
        self._responses: dict[tuple[int, int], Array] = {}
        self._shares: dict[int, Orders] = {}

    def share(self, total: int) -> Orders:
        """The order of each group."""
        if total not in self._shares:
            orders = self._by_threshold(total)
            while better := self._best_exchange(orders):
                orders = better
            self._shares[total] = orders
        return self._shares[total]

    def _best_exchange(self, orders: Orders) -> Orders | None:
        """The one that lowers the error most, if any."""
        best, least = None, _GAIN * self._error(orders)
        for other in self._exchanges(orders):
            if (error := self._error(other)) < least:
                best, least = other, error
        return best

    def _by_threshold(self, total: int) -> Orders:
        owner = np.repeat(np.arange(len(self._values)), list(map(len, self._values)))
        pairs = zip(self._least, self._values, strict=True)
        ranks = [np.r_[np.full(least, np.inf), values[least:]] for least, values in pairs]
        kept = owner[np.argsort(-np.concatenate(ranks), kind="stable")[:total]]
        return tuple(np.bincount(kept, minlength=len(self._values)).tolist())

    def _exchanges(self, orders: Orders) -> Iterator[Orders]:
        """The ways to move one or two states from the weakest kept to the strongest dropped."""
        values = self._values
        givers = [k for k, order in enumerate(orders) if order]
        givers.sort(key=lambda k: values[k][orders[k] - 1])
        takers = [k for k, order in enumerate(orders) if order < len(values[k])]
        takers.sort(key=lambda k: -values[k][orders[k]])
        for count in (1, 2):
            gifts = combinations_with_replacement(givers[:_GROUPS_TRIED], count)
            gains = combinations_with_replacement(takers[:_GROUPS_TRIED], count)
            for giving, taking in product(gifts, gains):
                new = tuple(o - giving.count(k) + taking.count(k) for k, o in enumerate(orders))
                limits = zip(self._least, new, map(len, values), strict=True)
                if all(low <= o <= high for low, o, high in limits) and not {*giving} & {*taking}:
                    yield new

    def _error(self, orders: Orders) -> float:
        """A norm of the chordal distances to the modal form."""
        total = self._fixed + sum(self._response(*pair) for pair in enumerate(orders))
        return float(np.linalg.norm(graph_distance(self._graph, graph(total)), _POWER))

    def _response(self, group: int, order: int) -> Array:
        if (group, order) not in self._responses:
            systems = []
            for k in self._indices:
                frame = self._frames[group][k].take(slice(order))
                systems.append(project_frozen(_at(self._parts[group], k), frame, self._match_dc))
            self._responses[group, order] = self._respond(systems)
        return self._responses[group, order]

    def _respond(self, systems: Sequence[Matrices]) -> Array:
        return np.concatenate([Response(each)(s) for each, s in zip(systems, self._s, strict=True)])


def _at(data: ModelData, index: int) -> Matrices:
    return Matrices(*(stack[index] for stack in data.flat))
