"""What a ν-gap remembers of its two systems, to refuse others and to confirm a verdict."""

from dataclasses import dataclass

import numpy as np

from lpvtoolkit.lti._chordal import graph, graph_distance
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._frequency import BLUNTING, Response, screening_points
from lpvtoolkit.lti._nugap import FrozenGap
from lpvtoolkit.lti._scaling import condition
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices

_SAME = 0.02  # a chordal distance that another grid explains, and other channels or units exceed


@dataclass(frozen=True)
class ComparedModels:
    """The two models, and the weights Wo and Wi, if any, between which each was compared."""

    models: tuple[ModelData, ModelData]
    weights: tuple[ModelData, ModelData] | None = None

    def in_place_of(self, chain: list[ModelData]) -> list[list[ModelData]]:
        """The series that a verdict on this one is about. Its plant is in the middle."""
        middle = len(chain) // 2
        others = [each for each in self.models if not _is_same(each, chain[middle])]
        if len(others) < len(self.models):
            return [[*chain[:middle], each, *chain[middle + 1 :]] for each in others]
        # The plant was formed from one of them, and nothing tells for sure from which.
        if self.weights:
            after, before = self.weights
            return [[before, each, after] for each in others]
        return [[each] for each in others]


def _is_same(first: ModelData, second: ModelData) -> bool:
    is_same_grid = first.domain.without_rates() == second.domain.without_rates()
    return is_same_grid and all(map(np.array_equal, first.flat, second.flat))


@dataclass(frozen=True)
class ComparedResponses:
    """The two responses at the worst point, on some frequencies."""

    contour: Contour
    s: Array
    responses: tuple[Array, Array]

    @classmethod
    def of(cls, gap: FrozenGap, contour: Contour) -> "ComparedResponses":
        """From the frozen gap there."""
        s = screening_points(np.r_[gap.first.poles, gap.second.poles]).imag * (BLUNTING + 1j)
        return cls(contour, s, (gap.first(s), gap.second(s)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of outputs and inputs."""
        return self.responses[0].shape[1:]

    def knows(self, frozen: Matrices) -> bool:
        """Whether a frozen system at that point is one of the two."""
        given = graph(Response(self.contour.to_axis(condition(frozen)))(self.s))
        return any(graph_distance(given, graph(each)).max() < _SAME for each in self.responses)
