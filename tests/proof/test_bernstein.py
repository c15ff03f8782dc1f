import numpy as np
import pytest
from numpy.polynomial import polynomial
from proof_parts import BOX, inside

from lpvtoolkit.proof._bernstein import Box, corner_indices, hull


def control_points(values, denominators, degrees):
    return hull(values[None], denominators[None], degrees)[0]


def test_control_points_of_a_known_cubic():
    t = Box(np.zeros(1), np.ones(1)).points([3])[:, 0]
    values = 3 * t * (1 - t) ** 2 - 2 * t**3
    np.testing.assert_allclose(control_points(values, 1 + 0 * t, [3]), [0, 1, 0, -2], atol=1e-14)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("sign", [1, -1])
def test_control_points_enclose_a_rational_function(seed, sign):
    coefficients = np.random.default_rng(seed).normal(size=(5, 3))

    def parts(points):
        x, y = points.T
        denominator = sign * (3 + x * y + x**2)
        return polynomial.polyval2d(x, y, coefficients) / denominator, denominator

    values, denominators = parts(BOX.points([4, 2]))
    control = control_points(values, denominators, [4, 2])
    dense, _ = parts(inside(BOX, 2000))
    assert control.min() <= dense.min() < dense.max() <= control.max()
    corners = corner_indices([4, 2])
    np.testing.assert_allclose(control[corners], values[corners])
    np.testing.assert_allclose(BOX.points([4, 2])[corners], [[-1, 0.5], [-1, 1], [2, 0.5], [2, 1]])


def test_a_denominator_that_vanishes_between_the_nodes_gives_no_control_points():
    t = Box(np.zeros(1), np.ones(1)).points([2])[:, 0]
    denominators = (t - 0.2) * (t - 0.3)
    assert (denominators > 0).all()
    assert np.isnan(control_points(1 / denominators, denominators, [2])).all()
