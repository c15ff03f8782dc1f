"""Too low a degree seldom shows in a bound, so the polynomials that are enclosed are looked at."""

from unittest import mock

import numpy as np
import pytest
from proof_parts import alone, candidate, each_inequality, loop_of
from scipy.interpolate import barycentric_interpolate

import lpvtoolkit as lpv
from lpvtoolkit.proof import _prove
from lpvtoolkit.proof._bernstein import cells, hull, nodes
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._trajectories import Trajectories


@each_inequality
@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("is_local", [False, True])
def test_the_nodes_fix_the_inequality_between_them(inequality, dt, is_local):
    t = lpv.PGrid("t", [0, 1], rate=0)
    a, b, bu, c, cy, d, k = (0.1 + slope * t for slope in (0.3, 1, 0.4, -1, -0.5, 0.8, 0.7))
    plant = lpv.ss(a - (not dt), [[b, bu]], [[c], [cy]], [[0, 0], [b, d]], dt)
    network = loop_of(plant, lpv.ss(k))
    X = candidate(lambda t: 1 + t + 3 * t**2, 2, [0, 1])
    local = _prove.LocalMatrix(np.eye(1), X)
    with mock.patch.object(_prove, "hull", wraps=hull) as spy:
        rule = StoppingRule(1e12, max_boxes=1)
        _prove.prove(network, (lambda *_: local) if is_local else X, inequality, rule)
    (values,), (denominators,), (degree, *_) = spy.call_args_list[0].args
    points = np.array([0.1, 0.37, 0.8])
    above = barycentric_interpolate(nodes(degree), values.T * denominators, points, axis=-1)
    below = barycentric_interpolate(nodes(degree), denominators, points)
    trajectories = Trajectories(network)
    terms, _ = trajectories.terms(X, trajectories.samples([points]))
    np.testing.assert_allclose((above / below).T, inequality.matrices(terms), atol=1e-11)


@pytest.mark.parametrize("rate", [(-0.13, 0.31), (0, 0.02), (-5, 0)])
def test_in_each_cell_the_next_point_is_linear_and_meets_no_break(rate):
    breaks = np.array([0, 0.2, 0.25, 0.3, 0.7, 1])
    X = candidate(lambda t: 1, 1, breaks)
    trajectories = Trajectories(alone(lpv.ss(lpv.PGrid("t", [0, 1], rate=rate), 1, 1, 0, 1)))
    boxes = cells(trajectories.polynomial_cells(X))
    for points, middle in zip(boxes.points([2, 1]), boxes.middle, strict=True):
        later = trajectories.from_cells(X, points, np.tile(middle, (6, 1)))[:, 1].reshape(3, 2)
        np.testing.assert_allclose(later[1], later.mean(axis=0), atol=1e-14)
        assert not ((later.min() + 1e-14 < breaks) & (breaks < later.max() - 1e-14)).any()
