"""Expressions in s and z are, at each point, what python-control makes of them."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvtoolkit as lpv

K = lpv.PGrid("k", np.linspace(1, 3, 21), rate=0.1)
s = ct.tf("s")
z = ct.tf([1, 0], [1], 0.1)
M = np.array([[1.0, 2], [3, 5]])
PROBES = (0.3 + 1j, 0.1j, 7j)


def spring(k):
    matrices = [[0, 1], [-k, -0.5]], [[0], [1]], [[1, 0]], 0
    return lpv.ss(*matrices) if k is K else ct.tf(ct.ss(*matrices))


def pair(k):
    matrices = [[-k, 1], [0, -4]], M, [[1, 0], [0, 1], [1, 1]], 0
    return lpv.ss(*matrices) if k is K else ct.tf(ct.ss(*matrices))


def loop(L):
    return L / (1 + L)


CASES = [
    (lambda k: 2 * k + k / s, 1),
    (lambda k: (2 * k * s + k) / s, 1),
    (lambda k: 1 / (s + k), 1),
    (lambda k: s / (s + k), 1),
    (lambda k: (s - k) / (k - 2 * s - 9), 1),
    (lambda k: s / k / (s / k + 1), 1),
    (lambda k: k**2 / (s**2 + 1.4 * k * s + k**2), 2),
    (lambda k: (s + k) ** -3 * (s + 5) ** 2, 3),
    (lambda k: (s + k) ** 0, 0),
    (lambda k: k * (1 + 1 / (k * s) + k * s / (1 + k * s / 10)), 2),
    (lambda k: (k + 1 / s + (k - 2) * s) / (0.1 * s + 1), 2),
    (lambda k: k / s + 2 / s + k / s**2, 2),
    (lambda k: 1 / s + k / (s * (s + k)), 2),
    (lambda k: s * (k / s), 0),
    (lambda k: (s + k) - s, 0),
    (lambda k: (s**2 - k**2) / (s + k) / (s + 7), 1),
    (lambda k: (s + k) ** 3 / (s + k) ** 4, 1),
    (lambda k: (s + k) * (s + 3) / ((s + 2) * (s + 3)), 1),
    (lambda k: (k - 2) * (s + 3) / ((s + k) * (s + 3)), 1),
    (lambda k: (s**2 + s + k) / ((s**2 + s + k) * (s + 1e4) * (s + 1e-3)), 2),
    (lambda k: loop(k / (s * (s + k))), 2),
    (lambda k: spring(k) / (s + 1), 3),
    (lambda k: spring(k) / s * s, 2),
    (lambda k: spring(k) * s / s, 2),
    (lambda k: s * spring(k) * s, 2),
    (lambda k: spring(k) * (k + 1 / s + k * s), 3),
    (lambda k: (spring(k) + s) / (s + k), 3),
    (lambda k: 1 / (spring(k) + s), 3),
    (lambda k: 1 / (s + 1) ** 2 / spring(k), 2),
    (lambda k: spring(k) ** -1 / (s + 1) ** 3, 3),
    (lambda k: spring(k) / spring(k), 0),
    (lambda k: k * M + k * M.T / s, 2),
    (lambda k: (s * (k * M) + M) / s, 2),
    (lambda k: k * M / s + M / s**2, 4),
    (lambda k: k * M[:1] / s, 1),
    (lambda k: k * M[:, :1] / (s + k), 1),
    (lambda k: pair(k) / (s + 7) if k is K else pair(k) * (1 / (s + 7)), 4),
    (lambda k: pair(k) * (s + 2 * k), 2),
    (lambda k: pair(k) * (s * M + np.eye(2) / s), 4),
    (lambda k: k + 0.1 * k * z / (z - 1), 1),
    (lambda k: (z - k / 4) / (z * (z - k / 4) * (z - 1)), 2),
    (lambda k: k * z**-2, 2),
]


@pytest.mark.filterwarnings("ignore:The result is exact only")
@pytest.mark.parametrize(("expression", "nstates"), CASES)
def test_an_expression_agrees_with_python_control(expression, nstates):
    G = expression(K)
    assert G.nstates == nstates
    for k, tolerance in ((1.0, 1e-9), (2.0, 1e-9), (3.0, 1e-9), (1.95, 5e-3), (2.53, 5e-3)):
        true = expression(k)
        assert G.dt == true.dt or not nstates
        for point in PROBES:
            assert_allclose(G.at(k)(point), true(point), rtol=tolerance, atol=1e-12)


@pytest.mark.parametrize("gain", [K, K * M])
def test_the_integrator_comes_last(gain):
    for PI in (2 * gain + gain / s, (2 * gain * s + gain) / s):
        assert_allclose(PI.C, np.broadcast_to(np.eye(PI.nstates), PI.C.shape))
        assert_allclose(PI.B, PI.D / 2)


def test_a_product_of_proper_systems_stays_their_series_connection():
    for plant, controller in ((1 / (s + K), (s + K) / s), (1 / (s - 1), K * (s - 1) / (s + 1))):
        assert_allclose((plant * controller).A, lpv.series(controller, plant).A)


def test_a_coincidence_on_the_grid_cancels_nothing():
    G = (s + lpv.PGrid("k", [1, 2])) / ((s + 1) * (s + 2))
    assert_allclose(G.at(1.5)(1j), (1j + 1.5) / (1j + 1) / (1j + 2))


def test_a_formula_is_exact_at_the_points_of_every_operand():
    coarse, h = lpv.PGrid("k", [1, 3], rate=0.1), lpv.PGrid("h", [1, 2])
    G = pickle.loads(pickle.dumps(h * K / (s + coarse**2)))
    assert_allclose(G.at(k=2, h=2)(1j), 4 / (1j + 4))


@pytest.mark.parametrize(
    "use",
    [
        lambda C: C.poles(),
        lambda C: C.at(1),
        lambda C: C.nstates,
        lambda C: lpv.ss(C),
        lambda C: lpv.feedback(C, spring(K)),
        lambda C: spring(K).feedback(C),
        lambda C: ct.feedback(C, 1),
        lambda C: lpv.series(C, spring(K)),
        lambda C: lpv.mixsyn(spring(K), C, 1),
        lambda C: lpv.ncfsyn(spring(K), C),
        lambda C: lpv.step_response(C, schedule=1),
        lambda C: lpv.bode_plot(C),
        lambda C: lpv.l2_gain(C),
        lambda C: lpv.reduce(C, order=1),
        lambda C: lpv.save(C, "never.npz"),
    ],
)
def test_an_improper_result_is_no_model(use):
    with pytest.raises(lpv.LPVValueError, match=r"improper.*roll-off"):
        use(K + K * s)


def test_an_order_that_changes_is_refused():
    with pytest.raises(lpv.LPVValueError, match=r"leading coefficient.*k = 1"):
        1 / ((K - 1) * s + 1)


def test_offsets_are_kept_or_their_loss_is_told():
    G = spring(K).with_offsets(u=K)
    assert_allclose((G / (s + 1)).offsets.u, G.offsets.u)
    with pytest.warns(lpv.LPVWarning, match="no offsets"):
        G * s


def test_a_long_sum_of_modes_keeps_its_digits():
    coarse = lpv.PGrid("k", [1, 2])
    modes = np.geomspace(1, 1e6, 30)
    G = sum(coarse / (s**2 + 0.1 * w * s + w**2) for w in modes)
    assert G.nstates == 60
    assert_allclose(G.at(1.5)(9j), (1.5 / (-81 + 0.9j * modes + modes**2)).sum())


def test_finely_sampled_poles_are_not_taken_for_common_ones():
    poles = 1 - 1e-4 * np.arange(7)
    G = sum(K / (z - pole) for pole in poles)
    point = np.exp(2e-4j)
    assert_allclose(G.at(1.5)(point), (1.5 / (point - poles)).sum())


def test_a_sum_keeps_a_gain_on_its_side_of_a_lag():
    # With k = 1 + t / 10 and a unit step, the difference obeys dy/dt = −y + (1 − exp(−t)) / 10.
    lag = 1 / (s + 1)
    t = np.linspace(0, 10, 51)
    response = lpv.forced_response(K * lag - lag * K, t, 1, schedule=1 + t / 10)
    assert_allclose(response.outputs, (1 - (1 + t) * np.exp(-t)) / 10, atol=1e-5)


def test_a_sum_that_moves_a_gain_past_an_integrator_warns():
    d, integrator = lpv.PGrid("d", [1, 2, 3], rate=1), ct.tf(1, [1, 0])
    with pytest.warns(lpv.LPVWarning, match="not the response in motion"):
        assert (d * integrator - integrator * d).nstates == 0
    assert (lpv.ss(d * integrator) - lpv.ss(integrator * d)).nstates == 2
    assert (d / ct.tf("s") + integrator * d).nstates == 1
    assert (d * integrator + d**2 * integrator).nstates == 1
