"""Where a model's grid is too coarse for linear interpolation."""

import math

import numpy as np

from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._domain import Domain
from lpvtoolkit.model._gap_search import FrozenModels
from lpvtoolkit.numerics._arrays import TINY, Array
from lpvtoolkit.numerics._frequency import Response, screening_points
from lpvtoolkit.numerics._grids import Axes, edges, worst_per_cell
from lpvtoolkit.numerics._nugap import graph, graph_distance
from lpvtoolkit.numerics._runtime import progress

_MOST_POINTS = 5000
_MOST_ENTRIES = 3e7  # in one stack of matrices; the methods hold about ten such stacks


def affordable(axes: Axes, nstates: int) -> bool:
    """Whether automatic refinement may go as far as these axes."""
    points = math.prod(len(axis) for axis in axes)
    return points <= _MOST_POINTS and points * nstates**2 <= _MOST_ENTRIES


def edge_midpoints(domain: Domain, position: int) -> Array:
    """The middle of every edge along one axis, in the order of `edges`."""
    low, high = edges(domain.shape, position)
    middle: Array = (domain.points[low] + domain.points[high]) / 2
    return middle


def interpolation_errors(exact: FrozenModels, model: ModelData) -> list[Array]:
    """For each axis and cell, how far the interpolated model is from `exact` in the middle."""
    domain, errors = model.domain, []
    interpolated = FrozenModels(model, domain)
    for k in range(len(domain.grids)):
        points = progress(edge_midpoints(domain, k), "Checking between points")
        values = np.array([response_distance(exact[p], interpolated[p]) for p in points])
        errors.append(worst_per_cell(domain.shape, k, values))
    return errors


def response_distance(exact: Response, other: Response) -> float:
    """The sampled chordal distance, as it stands and with the typical gain scaled to one."""
    s = screening_points(exact.poles)
    first, second = exact(s), other(s)
    gain = float(np.quantile(np.linalg.norm(first, axis=(1, 2)), 0.8))
    scales = [1.0] if 0.3 < gain < 30 or gain < TINY else [1.0, 1 / gain]
    return max(float(graph_distance(graph(k * first), graph(k * second)).max()) for k in scales)
