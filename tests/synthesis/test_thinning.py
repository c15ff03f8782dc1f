import control as ct
import numpy as np
import pytest

import lpvtoolkit as lpv

pytestmark = pytest.mark.filterwarnings("ignore:The design has poles up to")

K = lpv.PGrid("k", range(1, 10), rate=0.1)
SPRING = lpv.ss([[0, 1], [-K, -0.2]], [0, 1], [1, 0], 0)
W = ct.tf([4, 1], [1, 0])


@pytest.fixture(scope="module")
def design():
    return lpv.ncfsyn(SPRING, w1=W, backoff=1.2, rate_term=False, max_pole=50)


def bumpy(gains):
    """An unstable plant, whose input has these gains along the grid."""
    rho = lpv.PGrid("rho", np.linspace(0, 1, len(gains)), rate=0.01)
    return lpv.GridLPV.from_arrays(rho, 1, np.reshape(gains, (-1, 1, 1)), 1)


def test_the_new_gamma_bounds_the_loops_between_the_points_that_are_left(design):
    thin = design.thin(points=3)
    assert (len(thin.controller.grids[0]), thin.scope, thin.is_proved) == (3, "motion", True)
    assert thin.gamma < 1.1 * design.gamma
    for k in np.linspace(1, 9, 23):
        G, C = SPRING.at(k), thin.controller.at(k)
        z = 1j * np.geomspace(1e-2, 1e2, 300)
        shaped, core = G(z) * W(z), C(z) / W(z)
        peak = (np.hypot(1, abs(shaped)) * np.hypot(1, abs(core)) / abs(1 + shaped * core)).max()
        assert ct.feedback(G, C).poles().real.max() < 0
        assert peak <= thin.gamma
    assert len(thin.closed_loop.grids[0]) >= 9
    assert design.verify(SPRING).stability
    assert float(thin.verify(SPRING).gamma) < 1.05 * thin.gamma


def test_a_thinned_design_stays_small_when_it_is_sampled(design):
    thin = design.thin(gamma=1.1 * design.gamma)
    sampled = thin.sample(0.02)
    assert len(sampled.grids[0]) == len(thin.controller.grids[0]) <= 4
    assert lpv.Runtime(sampled).nbytes < lpv.Runtime(design.sample(0.02)).nbytes / 2
    for k in np.linspace(1, 9, 23):
        assert abs(ct.feedback(SPRING.at(k).sample(0.02), sampled.at(k)).poles()).max() < 1


def test_the_plant_keeps_the_points_that_the_controller_loses():
    design = lpv.ncfsyn(bumpy([1, 1, 0.1, 1, 1]), backoff=1.2, rate_term=False, basis=4)
    thin = design.thin(gamma=1.3 * design.gamma)
    assert thin.gamma >= design.info.frozen_optimum
    assert len(thin.controller.grids[0]) < len(design.controller.grids[0])
    with pytest.raises(lpv.InfeasibleError, match="not proved to stabilise"):
        design.thin(points=2)


def test_sampling_sees_the_plant_between_the_points_that_are_left():
    G = bumpy([1, 1, 6, 1, 1])
    thin = lpv.ncfsyn(G, backoff=1.5, basis=0).thin(gamma=100)
    assert len(thin.controller.grids[0]) == 2
    radius = {
        rho: abs(
            ct.feedback(
                G.at(rho).sample(0.2), thin.controller.at(rho).sample(0.2, "tustin")
            ).poles()
        ).max()
        for rho in (0, 0.5)
    }
    assert radius[0] < 1 < radius[0.5]
    with pytest.raises(lpv.LPVValueError, match=r"unstable at rho = 0\.5"):
        thin.sample(0.2)


def test_each_parameter_may_have_its_own_limit():
    a, b = lpv.PGrid("a", np.linspace(-1, 1, 5), rate=0.1), lpv.PGrid("b", [1, 2, 3], rate=0.1)
    P = lpv.ss(a, [[1, b]], [[1], [0]], [[0, 0], [0, 1]])
    design = lpv.state_feedback(P, ncon=1, backoff=1.3)
    thin = design.thin({"a": 2, "b": 3})
    assert [len(grid) for grid in thin.controller.grids] == [2, 3]
    assert float(lpv.l2_gain(thin.closed_loop).lower) <= thin.gamma


def test_what_cannot_be_met_is_refused(design):
    assert design.thin(points=1000) is design
    for options in ({}, {"points": 3, "gamma": 3}, {"points": 1}, {"points": {"q": 3}}):
        with pytest.raises(lpv.LPVValueError):
            design.thin(**options)
    with pytest.raises(lpv.InfeasibleError, match="Allow that much"):
        design.thin(gamma=0.9 * design.info.frozen_optimum)
    P = lpv.ss(-K, [[1, 0]], [[1], [1]], [[0, 0], [0, 1]])
    with pytest.raises(lpv.LPVValueError, match="plant's points"):
        lpv.estimator(P, nmeas=1).thin(points=3)


def test_the_limit_on_the_poles_still_holds():
    """The gain falls as 1 / b, so a straight line between its ends is too high in the middle."""
    b = lpv.PGrid("b", np.geomspace(1, 5, 7), rate=0.01)
    P = lpv.ss(0, [[1, b]], [[1], [0]], [[0, 0], [0, 0.25 * b]])
    design = lpv.state_feedback(P, ncon=1, max_pole=9, backoff=1.2)
    with pytest.raises(lpv.InfeasibleError, match="max_pole = 9"):
        design.thin(points=2)
    F = design.thin(gamma=2 * design.gamma).controller
    assert max(abs(value * F.at(value).D.item()) for value in np.linspace(1, 5, 41)) <= 9
