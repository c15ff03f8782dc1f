"""The modal form of a model, on a grid refined until it is right between the points."""

from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.grids._axes import Axes, halvings_for, spline_derivative
from lpvtoolkit.grids._refine import Attempt, refine_grid
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.modal._blocks import Partition, partition
from lpvtoolkit.modal._smoothing import smooth_transformation
from lpvtoolkit.modal._trajectories import Spectrum, Trajectories, match
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.model._refinement import InterpolationCheck
from lpvtoolkit.numerics._arrays import Array, flatten_grid
from lpvtoolkit.numerics._parallel import run_tasks

DEFAULT_TOLERANCE = 2e-3  # well below the ν-gaps that the LMI methods reach
_MOST_ROUNDS = 7  # each quarters the error of interpolation, or more


@dataclass(frozen=True)
class ModalForm:
    """A block-diagonal model in the states z, where x = diag(scales) T z."""

    model: ModelData
    scales: Array
    T: Array
    inverse: Array
    blocks: list[Array]  # the states of each block
    paths: Trajectories
    members: Array  # the trajectory that stands at each state's position
    error: float = 0.0  # the worst chordal distance to the original, between points

    @property
    def eigenvalues(self) -> Array:
        """The trajectories, as (points, states)."""
        return self.paths.values[:, self.members]

    @property
    def is_stable(self) -> Array:
        """Whether each trajectory stays left of the imaginary axis, beyond rounding."""
        return self.paths.is_stable[self.members]


def modal_form(data: ModelData, tolerance: float, full: FrozenModels) -> ModalForm:
    """The modal form on a grid where it matches `full` inside its cells."""
    finder = _ModeFinder(data, tolerance, full)
    axes = data.domain.axes
    found = refine_grid(finder.try_to_match, axes, data.nstates, _MOST_ROUNDS, must_pass=True)
    return replace(found.built, error=found.error)


class _ModeFinder:
    """The modes of one model on ever finer grids. No point's eigenvalues are computed twice."""

    def __init__(self, data: ModelData, tolerance: float, full: FrozenModels) -> None:
        self._scales = state_scales(data.A, data.B, data.C)
        self._data = data.scaled_states(self._scales)
        self._tolerance = tolerance
        self._full = full
        self._check = InterpolationCheck(full, tolerance)
        self._spectra: dict[tuple[float, ...], Spectrum] = {}
        self._merged: set[frozenset[int]] = set()

    def try_to_match(self, axes: Axes) -> Attempt[ModalForm]:
        """Transform, and compare the middle of every cell with the original."""
        source = self._data.on_axes(axes)
        paths = self._trajectories(source)
        parts = partition(paths, self._merged)
        # Merges stay, though a finer grid could undo some: it would take many more points.
        merged = {frozenset(paths.order[0, list(block)].tolist()) for block in parts.blocks}
        if merged != self._merged:
            self._merged = merged
            self._check = InterpolationCheck(self._full, self._tolerance)
        form = _assemble(source, self._scales, paths, parts)
        if not np.ptp(flatten_grid(form.T), axis=0).any():  # a constant T interpolates exactly
            return Attempt(form, 0.0, [np.zeros(len(axis) - 1, int) for axis in axes])
        errors = self._check.errors(form.model)
        worst = max(float(cells.max(initial=0.0)) for cells in errors)
        return Attempt(form, worst, [halvings_for(cells, self._tolerance) for cells in errors])

    def _trajectories(self, source: ModelData) -> Trajectories:
        """The eigen-decompositions of equation (6), matched from point to point."""
        domain = source.domain
        points = [tuple(point) for point in domain.points]
        new = [k for k, point in enumerate(points) if point not in self._spectra]
        tasks = [(domain.describe(domain.points[k]), (source.flat.A[k],)) for k in new]
        found = run_tasks(Spectrum, tasks, source.nstates, "Eigenvalues")
        self._spectra.update(zip((points[k] for k in new), found, strict=True))
        return match(domain.shape, [self._spectra[point] for point in points])


def _assemble(source: ModelData, scales: Array, paths: Trajectories, parts: Partition) -> ModalForm:
    """Equations (15) to (17). What rounding leaves outside the blocks of A is dropped."""
    T, inverse = (stack.reshape(source.A.shape) for stack in smooth_transformation(paths, parts))
    slopes = {
        grid.name: spline_derivative(grid.values, T, k)
        for k, grid in enumerate(source.domain.grids)
    }
    model = source.projected(inverse, T, slopes)
    owner = np.repeat(np.arange(len(parts.blocks)), list(map(len, parts.blocks)))
    model = replace(model, A=np.where(owner[:, None] == owner, model.A, 0.0))
    blocks = [np.flatnonzero(owner == k) for k in range(len(parts.blocks))]
    return ModalForm(model, scales, T, inverse, blocks, paths, np.concatenate(parts.blocks))
