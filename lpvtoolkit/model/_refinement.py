"""Where a model's grid is too coarse for linear interpolation."""

import numpy as np

from lpvtoolkit.grids._axes import edges, worst_per_cell
from lpvtoolkit.lti._chordal import graph, graph_distance
from lpvtoolkit.lti._frequency import Response, screening_points, typical_gain
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.numerics._arrays import TINY, Array
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.parameters._domain import Domain

# Outside these gains the chordal distance is blind to a large relative error.
_LOW_GAIN = 0.3
_HIGH_GAIN = 30


def edge_midpoints(domain: Domain, position: int) -> Array:
    """The middle of every edge along one axis, in the order of `edges`."""
    low, high = edges(domain.shape, position)
    middle: Array = (domain.points[low] + domain.points[high]) / 2
    return middle


class InterpolationCheck:
    """Compares a model with the exact one in the middle of its cells, as its grid is refined."""

    def __init__(self, exact: FrozenModels, tolerance: float) -> None:
        self._exact = exact
        self._tolerance = tolerance
        self._passed: dict[tuple[float, ...], float] = {}

    def errors(self, model: ModelData) -> list[Array]:
        """The worst distance for each axis and cell. An edge that has passed is not tried again."""
        domain = model.domain
        errors = []
        interpolated = FrozenModels(model, domain)
        for k in range(len(domain.grids)):
            points = edge_midpoints(domain, k)
            values = []
            self._exact.at_all(points)
            for point in progress(points, "Checking between points"):
                error = self._passed.get(tuple(point))
                if error is None:
                    error = response_distance(self._exact[point], interpolated[point])
                if error <= self._tolerance:
                    self._passed[tuple(point)] = error
                values.append(error)
            errors.append(worst_per_cell(domain.shape, k, np.array(values)))
        return errors


def response_distance(exact: Response, other: Response) -> float:
    """The sampled chordal distance, as it stands and with the typical gain scaled to one."""
    s = screening_points(exact.poles)
    first = exact(s)
    second = other(s)
    gain = typical_gain(exact)
    scales = [1.0] if _LOW_GAIN < gain < _HIGH_GAIN or gain < TINY else [1.0, 1 / gain]
    return max(float(graph_distance(graph(k * first), graph(k * second)).max()) for k in scales)
