"""A model as a file has it: what every reader hands on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lpvtoolkit.io._numbering import Numbering
from lpvtoolkit.model._data import Timebase
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._parameter import Rate


@dataclass(frozen=True)
class RawAxis:
    """A parameter's points in the file's order.

    With `coordinates`, its value at each of the file's models, those decide where a model
    belongs. Without them, the axis's position among the others does.
    """

    name: str
    values: Array
    rate: Rate = None
    unit: str = ""
    coordinates: Array | None = None
    source: str = ""

    @classmethod
    def at_points(cls, name: str, coordinates: Array, source: str) -> "RawAxis":
        """The axis of a parameter that has a value at each model."""
        flat = np.ravel(coordinates).astype(float)
        return cls(name, np.unique(flat), coordinates=flat, source=source)


@dataclass
class RawModel:
    """Each list has one entry for each point, in the file's order, or one entry for all.

    An internal delay owns one of the last inputs and outputs of B, C and D. MATLAB's offset dx
    is the constant on the right of the state equation: E ẋ, or E times the next state.
    """

    shape: tuple[int, ...]
    matrices: dict[str, Sequence[Any]]  # A, B, C, and perhaps D and the descriptor E
    axes: list[RawAxis] | None = None
    offsets: dict[str, Sequence[Any]] = field(default_factory=dict)
    names: dict[str, Sequence[Sequence[str]]] = field(default_factory=dict)  # by kind of signal
    dt: Timebase = 0  # None if the layout has no place for it
    delays: dict[str, Sequence[Array]] = field(default_factory=dict)  # input, output, internal, io
    has_matlab_dx: bool = False
    sampling: dict[str, Array] = field(default_factory=dict)  # MATLAB's SamplingGrid, flattened
    numbering: Numbering | None = None  # if each point had a variable or a file of its own
    sources: dict[str, str] = field(default_factory=dict)  # the variable that each part came from
    refused_trims: set[str] = field(default_factory=set)  # a warning has named these variables
    gaps: list[int] = field(default_factory=list)  # the points whose model is NaN or empty

    @property
    def count(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def cover_gaps(self) -> None:
        """Note the points without a model. Another stands in for them until they are filled."""
        known = set(self.gaps)
        has_states = any(_is_given(A) for A in self.matrices["A"])
        self.gaps = [k for k in range(self.count) if k in known or self._is_gap(k, has_states)]
        parts: tuple[dict[str, Any], ...] = (self.matrices, self.offsets, self.names, self.delays)
        for part in parts:
            part.update({key: self.covered(items) for key, items in part.items()})

    def covered(self, items: Sequence[Any]) -> list[Any]:
        """A list for the points, with the entry of the first that has a model in each gap."""
        gaps = set(self.gaps)
        if len(items) != self.count or len(gaps) == self.count:
            return list(items)
        stand_in = items[min(set(range(self.count)) - gaps)]
        return [stand_in if k in gaps else item for k, item in enumerate(items)]

    def _is_gap(self, point: int, has_states: bool) -> bool:
        """MATLAB leaves a zero gain where an array of models was never assigned."""
        own = {key: at_point(items, point) for key, items in self.matrices.items()}
        if any(np.isnan(matrix).any() for matrix in own.values() if _is_given(matrix)):
            return True
        if not has_states:
            return not any(map(_is_given, own.values()))
        has_own_gain = len(self.matrices.get("D", ())) > 1 and np.any(own["D"])
        return not _is_given(own["A"]) and not has_own_gain

    def sizes(self, point: int = 0) -> dict[str, int]:
        """The length of each offset."""
        A, B, C = (np.atleast_2d(at_point(self.matrices[key], point)) for key in "ABC")
        internal = np.size(at_point(self.delays.get("internal", [()]), point))
        return {"x": len(A), "u": B.shape[1] - internal, "y": len(C) - internal, "dx": len(A)}


def _is_given(matrix: Any) -> bool:
    return matrix is not None and np.size(matrix) > 0


def at_point(items: Sequence[Any], point: int) -> Any:
    """The entry of a list that has one for each point, or one for all."""
    return items[point if len(items) > 1 else 0]
