import numpy as np
from numpy.polynomial import polynomial
from proof_parts import BOX, inside

from lpvtoolkit.grids._axes import grid_points
from lpvtoolkit.proof._piecewise import Piecewise, node_axes


def test_a_piecewise_polynomial_reproduces_values_and_slopes():
    axes = [np.array([-1, 0, 2.0]), np.array([0.5, 0.6, 0.8, 1])]
    c = np.random.default_rng(0).normal(size=(4, 4))
    function = Piecewise(axes, 3, polynomial.polyval2d(*grid_points(node_axes(axes, 3)).T, c))
    points = inside(BOX, 50)
    values, slopes = function.at(points)
    np.testing.assert_allclose(values, polynomial.polyval2d(*points.T, c), atol=1e-11)
    for k in (0, 1):
        expected = polynomial.polyval2d(*points.T, polynomial.polyder(c, axis=k))
        np.testing.assert_allclose(slopes[:, k], expected, atol=1e-10)


def test_on_a_face_the_value_is_shared_and_the_slope_is_each_cells_own():
    axes = [np.array([-1, 0, 2.0]), np.array([7.0])]
    function = Piecewise(axes, 2, 1 + abs(node_axes(axes, 2)[0]))
    for side in (-1, 1):
        values, slopes = function.at(np.array([[0, 7.0]]), np.array([side / 2, 7]))
        np.testing.assert_allclose([*values, *slopes[0]], [1, side, 0], atol=1e-13)


def test_any_values_give_a_function_that_is_continuous_across_every_face():
    axes = [np.array([-1, 0, 2.0]), np.array([0.5, 0.6, 1])]
    function = Piecewise(axes, 3, np.random.default_rng(0).normal(size=49))
    for k, face in enumerate([0, 0.6]):
        points = inside(BOX, 20)
        points[:, k] = face
        below, above = (function.at(points + side * np.eye(2)[k])[0] for side in (-1e-12, 1e-12))
        np.testing.assert_allclose(below, above, atol=1e-8)
