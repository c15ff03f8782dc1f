"""The one active-set loop: solve on a few grid points, and add those that the answer violates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.signal import find_peaks

from lpvtoolkit.errors import InfeasibleError
from lpvtoolkit.grids._axes import grid_points, spread
from lpvtoolkit.lmi._problem import Inequalities, Problem, Values
from lpvtoolkit.lmi._solve import solve
from lpvtoolkit.numerics._arrays import TINY, Array, diagonals

_LEAST_SCALE = 1e-8  # of a row, beside the largest; its square is rounding
_SOLVED_AT_ONCE = 25  # points; with more, the others are added only if they are violated
_FIRST_POINTS = 12  # enough to stand for a smooth model; each costs an LMI


def first_points(points: Array) -> Array:
    """The rows of `points` on which to solve first."""
    if len(points) <= _SOLVED_AT_ONCE:
        return np.arange(len(points))
    axes = [np.unique(column) for column in points.T]
    wanted = grid_points(axes)[spread(axes, _FIRST_POINTS)]
    distances = abs(points[:, None] - wanted) / (np.ptp(points, axis=0) + TINY)
    return np.unique(distances.sum(axis=2).argmin(axis=0))


def _worst_of_each_stretch(violations: Array) -> Array:
    """The indices of the positive local maxima. Of several equal ones in a row, the middle one.

    With two parameters a ridge has one in every row of the grid, and a few of those mend the rest.
    """
    peaks = find_peaks(np.r_[0.0, violations.clip(0.0), 0.0])[0] - 1
    if len(peaks) <= _SOLVED_AT_ONCE:
        return np.asarray(peaks)
    groups = np.array_split(peaks, _SOLVED_AT_ONCE)
    return np.array([group[violations[group].argmax()] for group in groups])


def largest_eigenvalues(stack: Inequalities, values: Values, points: int) -> Array:
    """For each point, the largest eigenvalue of its inequalities, scaled to a unit diagonal."""
    matrices = stack.evaluate(values)
    if not np.isfinite(matrices).all():
        return np.full(points, np.inf)
    sizes = np.sqrt(abs(diagonals(matrices)) + TINY)
    sizes = np.maximum(sizes, _LEAST_SCALE * sizes.max())
    largest = np.linalg.eigvalsh(matrices / (sizes[:, :, None] * sizes[:, None, :]))[:, -1]
    return np.asarray(largest.reshape(points, -1).max(axis=1))


def solve_on_points(
    problem: Problem,
    violations: Callable[[Values, Array], Array],
    points: int,
    active: Array,
    solver: str,
    tolerance: float,
) -> tuple[Values, Array]:
    """Values that pass `violations` at every point, and the points that it took.

    Each stack holds an equal number of inequalities for each point, in order. `violations` is
    the caller's own check of the values from some points. It is positive at those that fail.
    """
    while True:
        stacks = []
        for stack in problem.constraints:
            each = len(stack.constant) // points
            stacks.append(stack.subset((active[:, None] * each + np.arange(each)).ravel()))
        solution = solve(replace(problem, constraints=stacks), solver, tolerance)
        if solution.status == "infeasible":
            raise InfeasibleError("the inequalities have no solution")
        found = np.nan_to_num(violations(solution.values, active), nan=np.inf)
        if (found[active] > 0).any():
            raise InfeasibleError("the solver found nothing that meets the inequalities")
        if not (found > 0).any():
            return solution.values, active
        active = np.union1d(active, _worst_of_each_stretch(found))
