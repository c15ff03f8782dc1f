"""The projection as a gridded model: fine enough to interpolate, and with no false instability."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from lpvtoolkit.grids._axes import midpoints
from lpvtoolkit.lti._pencil import nearest_pole
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.numerics._precision import BACKWARD_ERROR, ROUNDING
from lpvtoolkit.reduction.sparse._greedy import Greedy, stacked
from lpvtoolkit.reduction.sparse._probes import Metric, Sample, responses, sweep

_MOST_HALVINGS = 6  # a cell that still fails at 1/64 of its width holds a jump
_MOST_POINTS = 1000  # to which a grid is refined
_MOST_POLES = 200  # that are looked for in the full model, at a factorisation each


@dataclass(frozen=True)
class Gridded:
    """The gridded model, and where it departs most from the projection itself.

    `departures` has the projection's responses there: for each parameter one list from the
    middles of the cells, and one from the points at which poles were `mirrored`.
    """

    model: ModelData
    departures: list[list[Sample]]
    mirrored: int
    unchecked: int

    def error(self, metric: Metric, samples: list[Sample]) -> float:
        """The largest distance from the full model's samples, or from the projection."""

        def worst(group: list[Sample]) -> float:
            errors = (metric.error(self.model.frozen_at(each.point), each) for each in group)
            return max(errors, default=0.0)

        return max(worst(samples), sum(map(worst, self.departures)))


def on_grid(greedy: Greedy, accuracy: float) -> Gridded:
    """Halve the cells in whose middle the interpolation is off by more than the accuracy."""
    domain = greedy.data.domain
    known: dict[tuple[float, ...], Matrices] = {}

    def exact(point: Array) -> Matrices:
        if tuple(point) not in known:
            known[tuple(point)] = greedy.subspace.frozen(point)
        return known[tuple(point)]

    def in_cells(model: ModelData, k: int) -> list[list[tuple[float, Sample]]]:
        """Along three lines: the other parameters are all low, in the middle, or all high."""
        lines = {tuple(a[int(t * (len(a) - 1))] for a in model.domain.axes) for t in (0, 0.5, 1)}
        cells = []
        for value in midpoints(model.domain.axes[k]):
            points = np.unique([(*line[:k], value, *line[k + 1 :]) for line in lines], axis=0)
            found = (_departure(greedy, model, point, exact(point)) for point in points)
            cells.append([each for each in found if each])
        return cells

    for halvings in range(_MOST_HALVINGS + 1):
        domain.check_fits(greedy.subspace.size**2)
        model = stacked(greedy.data, domain, [exact(point) for point in domain.points])
        between = [in_cells(model, k) for k in range(len(domain.grids))]
        axes = []
        for axis, cells in zip(domain.axes, between, strict=True):
            errors = np.array([max((error for error, _ in cell), default=0.0) for cell in cells])
            axes.append(np.union1d(axis, midpoints(axis)[errors > accuracy]))
        finer = domain.with_axes(axes)
        if finer.size == domain.size or finer.size > _MOST_POINTS or halvings == _MOST_HALVINGS:
            break
        domain = finer

    model, changed, unchecked = _without_false_poles(greedy, model)
    if changed:
        between = [in_cells(model, k) for k in range(len(domain.grids))]
    at_points = [_departure(greedy, model, point, exact(point)) for point in changed]
    groups = [[each for cell in cells for each in cell] for cells in between]
    groups.append([each for each in at_points if each])
    departures = [[sample for _, sample in group] for group in groups]
    return Gridded(model, departures, len(changed), unchecked)


def _departure(
    greedy: Greedy, model: ModelData, point: Array, exact: Matrices
) -> tuple[float, Sample] | None:
    """The largest distance over frequency, unless the matrices agree, as affine ones do."""
    given = model.frozen_at(point)
    pairs = zip(given, exact, strict=True)
    if all(abs(one - other).max() <= BACKWARD_ERROR * abs(other).max() for one, other in pairs):
        return None
    s, wanted = sweep(exact, greedy.shift)
    distances = greedy.metric.distances(point, s, wanted, responses(given, s))
    worst = distances.argmax()
    return float(distances[worst]), Sample(point, s[worst], wanted[worst])


def _without_false_poles(greedy: Greedy, model: ModelData) -> tuple[ModelData, list[Array], int]:
    """Mirror the unstable poles that the full model does not have, and keep the states.

    Such a pole hardly shows in the response, yet `reduce` would have to keep it. The points at
    which that was done are returned, and the number of poles that were left unchecked.
    """
    A = model.flat.A.copy()
    points = model.domain.points
    changed = []
    budget = _MOST_POLES
    unchecked = 0
    for point, matrix in zip(points, A, strict=True):
        poles = np.linalg.eigvals(matrix)
        level = greedy.shift + ROUNDING * abs(poles).max()
        if not (poles.real > level).any():
            continue
        poles, left, right = scipy.linalg.eig(matrix, left=True)
        unstable = np.flatnonzero((poles.real > level) & (poles.imag >= 0))
        if len(unstable) > budget:
            unchecked += len(unstable)
            continue
        budget -= len(unstable)
        system = greedy.data.at(point)
        tasks = [(model.domain.describe(point), (system, complex(poles[k]))) for k in unstable]
        true = np.array(run_tasks(nearest_pole, tasks, system.work, "Unstable poles"))
        # A true pole that is unstable vouches for the projected ones that are about as near.
        offsets = abs(true - poles[unstable])
        is_nearest = offsets <= 2 * abs(true[:, None] - poles).min(axis=1, initial=np.inf)
        is_true = (true.real > 0) & (is_nearest | (offsets < true.real / 10))
        for k in unstable[~is_true]:
            projector = np.outer(right[:, k], left[:, k].conj()) / np.vdot(left[:, k], right[:, k])
            matrix -= 2 * poles[k].real * (2 if poles[k].imag else 1) * projector.real
        if not is_true.all():
            changed.append(point)
    return replace(model, A=A.reshape(model.A.shape)), changed, unchecked
