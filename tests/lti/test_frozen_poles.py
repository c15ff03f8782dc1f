import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from lpvtoolkit.lti._shift import FrozenPoles, suitable_shifts, touches_axis


def mixed(*blocks):
    A = scipy.linalg.block_diag(*blocks)
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal(A.shape))[0]
    return turn @ A @ turn.T


@pytest.mark.parametrize("multiplicity", [1, 2, 3])
def test_integrators_that_rounding_has_scattered_are_on_the_axis(multiplicity):
    poles = FrozenPoles(mixed(np.eye(multiplicity, k=1), -1, -2, 0.5))
    assert np.count_nonzero(poles.on_axis) == multiplicity
    assert_allclose(np.sort(poles.values[~poles.is_integrator].real), [-2, -1, 0.5])
    assert poles.count_right_of(0.0) == 1


def test_an_undamped_mode_is_on_the_axis_but_a_lightly_damped_one_is_not():
    poles = FrozenPoles(mixed([[0, 2], [-2, 0]], [[-1e-7, 3], [-3, -1e-7]]))
    assert_allclose(abs(poles.values[poles.on_axis]), [2, 2])
    assert not poles.is_integrator.any()


def test_discrete_poles_are_given_in_radians_per_second():
    poles = FrozenPoles(scipy.linalg.expm(0.1 * mixed(0, -3, [[-1, 2], [-2, -1]])), period=0.1)
    assert_allclose(np.sort_complex(poles.values), [-3, -1 - 2j, -1 + 2j, 0], atol=1e-12)
    assert np.count_nonzero(poles.on_axis) == 1


def test_a_crossing_between_points_touches_the_axis():
    def family(*values):
        return [FrozenPoles(mixed(value, -5)) for value in values]

    assert touches_axis(family(-1, 1))
    assert not touches_axis(family(-1, -2))
    assert not touches_axis(family(1, 2))


def test_the_shift_lies_far_below_the_slowest_pole():
    shifts = suitable_shifts([FrozenPoles(mixed(0, -slow, -50)) for slow in (4, 5, 6)])
    assert shifts.built == shifts.most == 0.01  # the power of ten below 5 / 300
    assert shifts.smaller == [1e-3, 1e-4, 0.0]


def test_a_crossing_pole_raises_the_shift_at_which_models_are_ranked():
    shifts = suitable_shifts([FrozenPoles(mixed(pole, -5, -50)) for pole in (-1, 0.5, 1)])
    assert shifts.most == 0.2  # 5 / 20, rounded down
    assert shifts.built == shifts.least == 1e-4
