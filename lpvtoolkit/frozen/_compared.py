"""What a ν-gap remembers of its two systems, so that it is not used for others."""

from dataclasses import dataclass

import numpy as np

from lpvtoolkit.lti._chordal import graph, graph_distance
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._frequency import BLUNTING, Response, screening_points
from lpvtoolkit.lti._nugap import FrozenGap
from lpvtoolkit.lti._scaling import condition
from lpvtoolkit.numerics._arrays import Array, Matrices

_SAME = 0.02  # a chordal distance that another grid explains, and other channels or units exceed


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
