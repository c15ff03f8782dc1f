import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator

from lpvtoolkit.frozen._climb import climb
from lpvtoolkit.grids import _axes as grids
from lpvtoolkit.grids._refine import Attempt, affordable, refine_grid

AXES = [np.array([0.0, 0.3, 1.0, 2.5]), np.array([-1.0, 0.0, 2.0])]
STACK = np.random.default_rng(0).standard_normal((4, 3, 2, 5))
POINTS = np.array([[0.1, 0.5], [2.0, -0.2], [0.3, 2.0], [3.0, -1.5]])  # the last is outside
SCIPY = RegularGridInterpolator(AXES, STACK, bounds_error=False, fill_value=None)


def test_interpolation_matches_scipy():
    assert_allclose(grids.interpolate(AXES, STACK, POINTS), SCIPY(POINTS))
    vector = np.arange(5.0)
    for point, matrix in zip(POINTS, SCIPY(POINTS), strict=True):
        assert_allclose(grids.interpolate(AXES, STACK, point[None]), [matrix])
        assert_allclose(grids.interpolate_product(AXES, STACK, point, vector), matrix @ vector)


def test_an_axis_of_one_point_is_constant():
    axes = [AXES[0], np.array([0.0])]
    expected = SCIPY(POINTS * [1, 0])
    assert_allclose(grids.interpolate(axes, STACK[:, 1:2], POINTS), expected)
    assert_allclose(grids.interpolate(axes, STACK[:, 1:2], POINTS[:1]), expected[:1])


def test_resampling_matches_scipy():
    finer = [grids.subdivide(axis, 3) for axis in AXES]
    stack = grids.resample(AXES, STACK, finer).reshape(-1, 2, 5)
    assert_allclose(stack, SCIPY(grids.grid_points(finer)))
    assert_allclose(stack[grids.indices_within(AXES, finer)], STACK.reshape(-1, 2, 5))


@pytest.mark.parametrize("position", [0, 1])
def test_cell_slopes_are_those_of_the_interpolant(position):
    step = 0.01 * np.eye(2)[position]
    expected = (SCIPY(POINTS + step) - SCIPY(POINTS)) / 0.01
    assert_allclose(grids.cell_slopes(AXES, STACK, POINTS, position), expected)


@pytest.mark.parametrize("constants", [1, 9])  # fewer rows than points, and more
def test_the_spline_derivative_is_exact_for_a_cubic_and_a_constant(constants):
    x = AXES[0]
    slopes = grids.spline_derivative(x, np.vstack([x**3 - x, np.full((constants, 4), 0.1)]), 1)
    assert_allclose(slopes[0], 3 * x**2 - 1)
    assert not slopes[1:].any()


def test_the_secant_derivative_integrates_to_a_jump():
    x = AXES[0]
    slopes = grids.secant_derivative(x, np.array([0.0, 0.0, 7.0, 7.0]), 0)
    assert np.trapezoid(slopes, x) == pytest.approx(7)
    assert slopes.min() == 0


def test_merging_axes_drops_points_that_differ_by_rounding():
    merged = grids.merge_axes(np.array([0.0, 0.3, 1.0]), np.array([0.1 + 0.2, 0.5]))
    assert merged.tolist() == [0.0, 0.3, 0.5, 1.0]


def test_a_sweep_reaches_each_point_from_its_visited_neighbours():
    shape = (3, 4, 2)
    indices = np.array(list(np.ndindex(shape)))
    visited = [13]
    for point, neighbours in grids.sweep(shape, 13):
        assert set(abs(indices[neighbours] - indices[point]).sum(axis=1)) == {1}
        assert set(neighbours) <= set(visited)
        visited.append(point)
    assert sorted(visited) == list(range(24))


def test_splitting_grades_the_grid():
    halvings = grids.halvings_for(np.array([100.0, 0.5, 0.5, 2.0]), 1.0)
    assert halvings.tolist() == [2, 0, 0, 1]
    axis = grids.split_cells(np.arange(5.0), halvings)
    assert axis.tolist() == [0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 3.5, 4]


def test_refinement_meets_a_tolerance_with_points_where_they_are_needed():
    def attempt(axes):
        (x,) = axes
        errors = abs(grids.midpoints(np.exp(x)) - np.exp(grids.midpoints(x)))
        return Attempt(x, errors.max(), [grids.halvings_for(errors, 0.01)])

    best = refine_grid(attempt, [np.array([-4.0, 0.0, 4.0])], nstates=1, most_rounds=10)
    x = best.built
    dense = np.linspace(-4, 4, 2001)
    assert best.passes
    assert abs(np.interp(dense, x, np.exp(x)) - np.exp(dense)).max() <= 0.01
    assert np.diff(x).max() >= 16 * np.diff(x).min()


def test_refinement_that_gains_nothing_stops_and_keeps_the_first_grid():
    sizes = []

    def attempt(axes):
        sizes.append(len(axes[0]))
        return Attempt(sizes[-1], 1.0, [np.ones(sizes[-1] - 1)])

    assert refine_grid(attempt, [np.arange(2.0)], nstates=1, most_rounds=10).built == 2
    assert sizes == [2, 3, 5]


def test_large_models_afford_fewer_points():
    axes = [np.arange(1000.0)]
    assert affordable(axes, 10)
    assert not affordable(axes, 1000)


@pytest.mark.parametrize(("peak", "found"), [([0.3, 0.8], [0.3, 0.8]), ([0.3, 2.0], [0.3, 1.0])])
def test_climbing_finds_the_highest_point_of_the_box(peak, found):
    def height(points):
        return -((points - peak) ** 2).sum(axis=1)

    best, steps = climb(height, np.full(2, 0.5), np.ones(2), (np.zeros(2), np.ones(2)), 12)
    assert_allclose(steps, 2.0**-12)
    assert_allclose(best, found, atol=2.0**-12)
