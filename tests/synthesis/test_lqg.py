import control as ct
import numpy as np
import pytest
from helpers import random_lpv

import lpvtoolkit as lpv
from lpvtoolkit.analysis._frozen_lyapunov import prove_frozen
from lpvtoolkit.model._network import Network
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import H2_GAIN
from lpvtoolkit.system._stored import unwrap

POINT = lpv.PGrid("rho", [0])
WEIGHTS = [[0, 0, 0], [0, 0, 1], [0, 1, 0]]


def general_plant(seed, rate_term=False):
    """Unstable, with correlated noises, a cross term in the cost, and D22."""
    G = random_lpv(seed, n=3, inputs=4, outputs=4, rate_term=rate_term)
    D = G.D + np.array([[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]])
    D[..., :3, :3] = 0
    return lpv.GridLPV.from_arrays(G.grids, G.A + np.eye(3), G.B, G.C, D, E=G.E)


def first_order(D=WEIGHTS):
    return lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), [[1, 0, 1]], [[1], [0], [1]], D)


def least_norm(frozen):
    return ct.norm(frozen.lft(ct.h2syn(frozen, 1, 1)), 2)


def assert_certified(P, design):
    """The certificate of `h2_gain`, and the real loop between the points, checked from outside."""
    certificate = design.info.certificate
    loop = design.closed_loop.regrid({grid.name: grid for grid in certificate.grids})
    (rho,) = loop.grids
    X = certificate.X
    for rate in rho.rate:
        A = loop.A + rate * loop.E[rho.name]
        change = rate * certificate.slopes[rho.name]
        np.linalg.cholesky(-(A.mT @ X + X @ A + change + loop.C.mT @ loop.C / 1.0001))
    assert np.trace(loop.B.mT @ X @ loop.B, axis1=1, axis2=2).max() <= 1.0001 * design.gamma**2
    for p in np.random.default_rng(0).uniform(*rho.values[[0, -1]], 8):
        assert ct.norm(P.at(p).lft(design.controller.at(p)), 2) <= design.gamma


@pytest.mark.parametrize("seed", [1, 2])
def test_one_point_agrees_with_python_control_in_any_units(seed):
    frozen = general_plant(seed).at(0)
    scaled = ct.similarity_transform(frozen, np.diag([1e-4, 1, 1e4]))
    K, _, gamma, info = lpv.h2syn(lpv.ss(scaled, grids=[POINT]), 1, 1)
    assert least_norm(frozen) <= gamma <= 1.001 * least_norm(frozen)
    assert info.optimum == pytest.approx(least_norm(frozen), rel=1e-3)
    s = 1j * np.logspace(-2, 2, 9)
    assert K.at(0)(s) == pytest.approx(ct.h2syn(frozen, 1, 1)(s), rel=0.01)


def test_the_certificate_holds_for_a_plant_with_a_rate_term():
    P = general_plant(2, rate_term=True)
    design = lpv.h2syn(P, 1, 1)
    assert design.info.between <= design.gamma <= 1.05 * design.info.optimum
    assert_certified(P, design)
    with pytest.raises(lpv.LPVError, match="rate term"):
        lpv.h2syn(P, 1, 1, rate_term=False)


def test_a_double_integrator_does_as_well_in_motion_as_at_its_weakest_gain():
    gain = lpv.PGrid("gain", [1, 2, 3], rate=0.5)
    P = lpv.ss([[0, 1], [0, 0]], [[0, 0, 0], [1, 0, gain]], [[1, 0], [0, 0], [1, 0]], WEIGHTS)
    design = lpv.h2syn(P, 1, 1, rate_term=False)
    assert_certified(P, design)
    assert design.info.optimum == pytest.approx(least_norm(P.at(1)), rel=2e-3)
    assert design.gamma <= 1.05 * design.info.optimum
    assert design.sample(0.01).dt == 0.01


def test_the_spinning_disks():
    """The plant of Wu (1995), whose two speeds have no rate bounds. The weights are our own."""
    first = lpv.PGrid("first", [0, 9])
    second = lpv.PGrid("second", [0, 25])
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [first - 200, -200, -1, 0], [-100, second - 100, 0, -0.5]]
    B = [[0, 0, 0, 0], [0, 0, 0, 0], [0.1, 0, 0, 1], [0, 0.05, 0, 0]]
    C = [[0, 1, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0]]
    P = lpv.ss(A, B, C, [[0, 0, 0, 0], [0, 0, 0, 0.02], [0, 0, 0.01, 0]])
    design = lpv.h2syn(P, 1, 1)
    least = least_norm(P.at(first=9, second=25))
    assert least <= design.info.between <= design.gamma <= 1.05 * design.info.optimum
    # From CVXOPT, for the textbook LMIs with free controller matrices at each point.
    assert design.info.optimum == pytest.approx(0.1569, rel=0.02)


def test_a_smaller_controller_has_its_own_h2_bound():
    A = [[lpv.PGrid("a", [-1, 1], rate=1), 1], [0, -50]]
    P = lpv.ss(A, [[1, 0, 0], [0, 0, 50]], [[1, 0], [0, 0], [1, 0]], WEIGHTS)
    design = lpv.h2syn(P, 1, 1)
    smaller = design.reduce(order=1)
    assert smaller.controller.nstates == 1
    assert least_norm(P.at(1)) <= smaller.gamma <= 1.05 * design.gamma
    assert_certified(P, smaller)


def test_max_pole_slows_the_controller():
    P = first_order([[0, 0, 0], [0, 0, 0.01], [0, 0.01, 0]])
    design = lpv.h2syn(P, 1, 1, max_pole=30)
    assert abs(design.controller.A).max() <= 30
    assert_certified(P, design)
    assert "the pole limit" in str(design)


def test_the_proof_at_rest_finds_a_peak_inside_a_cell():
    # The norm is b c / √2, with b = 1 + p and c = 2 − p.
    p = lpv.PGrid("p", [0, 1])
    system = Network.of(unwrap(lpv.ss(-1, 1 + p, 2 - p, 0)))
    upper = prove_frozen(system, H2_GAIN, StoppingRule(rtol=1e-3)).gamma
    assert 2.25 <= np.sqrt(2) * upper <= 2.25 * 1.001


def test_a_feedthrough_from_the_noise_is_refused():
    with pytest.raises(lpv.LPVError, match="D11 is not zero"):
        lpv.h2syn(first_order([[1, 0, 0], [0, 0, 1], [0, 1, 0]]), 1, 1)
