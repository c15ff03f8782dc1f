import control as ct
import numpy as np
import pytest
from helpers import assert_same_response, random_lpv, response

from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._factors import from_factors, in_states_of, normalised_factors
from lpvtoolkit.lti._weighting import FrozenWeights
from lpvtoolkit.numerics._arrays import Matrices


def drawn(seed, inputs=2, outputs=3):
    return Matrices(*ct.ssdata(random_lpv(seed, 4, inputs, outputs).at(0)))


def test_the_factors_are_normalised_and_give_the_system_back():
    system = drawn(0)
    factors = normalised_factors(system)
    graphs = response(ct.ss(*factors))
    assert abs(graphs.conj().mT @ graphs - np.eye(2)).max() < 1e-10
    assert_same_response(ct.ss(*from_factors(factors)), ct.ss(*system))


def test_a_change_of_state_is_undone():
    A, B, C, D = system = drawn(1)
    T = np.random.default_rng(0).standard_normal((4, 4))
    changed = Matrices(T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T), D)
    for found, expected in zip(in_states_of(changed, system), system, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("contour", [Contour(0.1), Contour(0.1, 0.5), Contour(0.1, 0.5, True)])
def test_the_map_to_the_axis_is_undone_and_keeps_the_dc_gain(contour):
    system = drawn(2)
    image = contour.to_axis(system)
    for found, expected in zip(contour.from_axis(image), system, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-10)
    at_rest = ct.ss(*image)(np.divide(*contour.dc_point))
    np.testing.assert_allclose(at_rest, ct.dcgain(ct.ss(*system, contour.period)))


def test_weights_are_in_series():
    after, system, before = drawn(3, 3, 1), drawn(4), drawn(5, 4, 2)
    found = FrozenWeights(after, before).around(system)
    assert_same_response(ct.ss(*found), ct.ss(*after) * ct.ss(*system) * ct.ss(*before))
    np.testing.assert_array_equal(found.A[:4, :4], system.A)
