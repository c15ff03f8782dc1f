"""Candidates that hold at every sample and fail between, each beside a near miss that is proved."""

import numpy as np
import pytest
from proof_parts import alone, candidate, each_inequality, is_proved, sliver

import lpvtoolkit as lpv
from lpvtoolkit.proof._bernstein import nodes
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import STABILITY
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._prove import gammas_at, prove
from lpvtoolkit.proof._trajectories import Trajectories

ONE = candidate(lambda t: 1, 1, [0])
NODES = np.unique(np.concatenate([nodes(degree) for degree in range(1, 6)]))


def lag(rate, pole=-1.0, grid=(0, 1), dt=0, E=None):
    t = lpv.PGrid("t", grid, rate=rate)
    ones = np.ones((len(t), 1, 1))
    E = None if E is None else {"t": np.reshape(E, (-1, 1, 1)) * ones}
    A = np.reshape(pole, (-1, 1, 1)) * ones
    return alone(lpv.GridLPV.from_arrays(t, A, ones, ones, E=E, dt=dt))


def holds_at(points, network, X, inequality):
    samples = Trajectories(network).samples([np.array(points, float)])
    return gammas_at(network, X, inequality, samples).max() < (
        1 if inequality is STABILITY else 1e9
    )


@each_inequality
@pytest.mark.parametrize("dt", [0, 1])
def test_an_unstable_sliver_between_the_nodes(inequality, dt):
    assert holds_at(NODES, sliver(1e-5, dt), ONE, inequality)
    assert not is_proved(sliver(1e-5, dt), ONE, inequality)
    assert is_proved(sliver(-1e-5, dt), ONE, inequality)


@each_inequality
@pytest.mark.parametrize("sign", [1, -1])
def test_a_slope_that_is_too_steep_between_the_nodes(inequality, sign):
    # With the pole −1 the inequality is ṫ dX/dt < 2X. The two directions have different limits.
    X = np.polynomial.Polynomial([9, *(sign * np.array([1, 4, -4]))])
    t = np.linspace(0, 1, 2001)
    limit = 1 / (sign * X.deriv()(t) / (2 * X(t))).max()
    fast, slow = (lag(sorted([0, sign * share * limit])) for share in (1.0001, 0.9999))
    X = candidate(X, 3, [0, 1])
    assert holds_at(NODES, fast, X, inequality)
    assert not is_proved(fast, X, inequality)
    assert is_proved(slow, X, inequality)


@each_inequality
@pytest.mark.parametrize("width", [1e-3, 1e-13, 2**-53, 0])
@pytest.mark.parametrize("start", [0.5, 0.5 + 2**-53])
def test_a_candidate_that_jumps_or_nearly_does(inequality, start, width):
    X = candidate(lambda t: 1, 1, [0, start, start + width, 1])
    X.values[2:] = 2
    assert not is_proved(lag(0.01, grid=[0, start, 1]), X, inequality)
    if width == 1e-3:
        assert is_proved(lag((-0.01, 0.001), grid=[0, start, 1]), X, inequality)


@each_inequality
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_each_corner_of_two_rate_bounds_counts(inequality, signs):
    def network(rate):
        a, b = (
            lpv.PGrid(name, [0, 1], rate=sorted([sign * rate, -sign * 0.1]))
            for name, sign in zip("ab", signs, strict=True)
        )
        return alone(lpv.ss(-1 + 0 * a * b, 1, 1, 0))

    # The least X is 1, and its rate is at most twice that of a parameter.
    X = candidate(lambda *p: 2 + np.dot(signs, np.subtract(p, 0.5)), 1, [0, 1], [0, 1])
    assert not is_proved(network(1.01), X, inequality)
    assert is_proved(network(0.99), X, inequality)


@each_inequality
@pytest.mark.parametrize("sign", [1, -1])
def test_the_rate_term_adds_to_the_pole(inequality, sign):
    assert not is_proved(lag(sorted([0, 1.01 * sign]), E=[0, sign]), ONE, inequality)
    assert is_proved(lag(sorted([-9 * sign, 0.99 * sign]), E=[0, sign]), ONE, inequality)


@each_inequality
@pytest.mark.parametrize("dt", [0, 1])
def test_a_parameter_with_no_rate_bound_may_enter_neither_x_nor_a_rate_term(inequality, dt):
    network = lag(None, pole=-0.5, dt=dt)
    assert is_proved(network, ONE, inequality)
    assert not is_proved(network, candidate(lambda t: 1 + 9 * t, 1, [0, 1]), inequality)
    assert not is_proved(lag(None, E=1e-3), ONE, inequality)


@each_inequality
@pytest.mark.parametrize("dt", [0, 1])
def test_a_negative_candidate_does_not_prove_an_unstable_system(inequality, dt):
    network = lag(0, pole=2, dt=dt)
    assert not is_proved(network, candidate(lambda t: -1, 1, [0]), inequality)
    positive_elsewhere = candidate(lambda t: -1 - t, 1, [-2, 1])
    assert not is_proved(network, positive_elsewhere, inequality)
    assert not holds_at([0.5], network, positive_elsewhere, inequality)


@each_inequality
def test_a_skew_part_of_a_candidate_does_not_pass_for_damping(inequality):
    t = lpv.PGrid("t", [0, 1], rate=1)
    network = alone(lpv.ss([[0.1 + 0 * t, 1], [-1, 0.1]], [[0], [1]], [[1, 0]], 0))
    X = candidate(lambda t: [[1, 0.5], [-0.5, 1]], 1, [0])
    assert not is_proved(network, X, inequality)
    assert not holds_at([0.5], network, X, inequality)


@each_inequality
def test_rounding_does_not_pass_for_damping(inequality):
    t = lpv.PGrid("t", [0])
    for a, b, c in np.random.default_rng(0).uniform([0, 1, 1], [1, 2, 2], (40, 3)):
        A = np.array([[[a, b], [-c, -a]]])  # its trace is exactly zero
        network = alone(lpv.GridLPV.from_arrays(t, A, np.ones((1, 2, 1)), np.ones((1, 1, 2))))
        X = Piecewise([np.zeros(1)], 1, np.array([[[c, a], [a, b]]]) / 3)
        assert not is_proved(network, X, inequality)


@each_inequality
@pytest.mark.parametrize("value", [np.nan, np.inf, 0, -1])
def test_one_bad_value_of_a_candidate_spoils_the_proof(inequality, value):
    X = candidate(lambda t: value if t == 0.31 else 1, 1, [0, 0.3, 0.31, 0.32, 1])
    assert not is_proved(lag(0), X, inequality)


def test_the_figure_of_stability_is_the_inverse_of_the_factor_on_the_rates():
    X = candidate(lambda t: 1 + t, 1, [0, 1])  # it holds while ṫ < 2
    slow, fast = (prove(lag(rate), X, STABILITY, StoppingRule(rtol=1e-6)) for rate in (0.5, 8))
    assert (slow.gamma, fast.gamma) == pytest.approx((0.25, 4))
    assert (slow.scope, fast.scope) == ("motion", "frozen")


@each_inequality
@pytest.mark.parametrize("sign", [1, -1])
def test_a_step_that_lands_on_a_spike_several_cells_away(inequality, sign):
    # The inequality is a² X(t⁺) < X(t). Only near t = 0 is a so large that the spike breaks it.
    def network(*steps):
        rate = sorted(sign * np.array(steps))
        return lag(rate, [0.9, 0.1, 0.1][::sign], np.sort(sign * np.array([0, 0.1, 1])), dt=1)

    breaks = np.sort(sign * np.array([0, 0.1, 0.2, 0.3, 0.39, 0.4, 0.41, 0.5, 0.6, 1]))
    X = candidate(lambda t: 1.3 if abs(t) == 0.4 else 1, 1, breaks)
    assert holds_at(breaks, network(0, 0.7), X, inequality)
    assert not is_proved(network(0, 0.7), X, inequality)
    assert not is_proved(network(0, 0.399), X, inequality)
    assert is_proved(network(-0.7, 0.397), X, inequality)


@each_inequality
def test_a_step_that_lands_on_a_smooth_peak(inequality):
    X = candidate(lambda t: 2 - 2 * (t - 0.3) ** 2, 2, [0, 1])
    limit = np.sqrt(1.02 / 2)  # from t = 1 to t = 0.3
    assert holds_at(NODES, lag(1, 1.0001 * limit, dt=1), X, inequality)
    assert not is_proved(lag(1, 1.0001 * limit, dt=1), X, inequality)
    assert is_proved(lag(1, 0.9999 * limit, dt=1), X, inequality)


@each_inequality
def test_a_step_is_the_rate_times_the_sample_time(inequality):
    X = candidate(lambda t: 1 + 9 * t, 1, [0, 1])  # with the pole 0.5 it holds for steps below 1/3
    assert not is_proved(lag(0.034, 0.5, dt=10), X, inequality)
    assert is_proved(lag(3.3, 0.5, dt=0.1), X, inequality)


@pytest.mark.parametrize("seed", range(6))
def test_choleskys_shortcut_for_large_systems_agrees_with_the_least_gamma(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    t = lpv.PGrid("t", [0, 0.4, 1], rate=(-2, 5))
    A = 0.3 * rng.standard_normal((3, 3, 3)) - 3 * np.eye(3)
    network = alone(lpv.GridLPV.from_arrays(t, A, np.ones((3, 1)), np.ones((1, 3))))
    X = candidate(lambda t: np.diag([1 + t, 2 - t, 1]), 1, [0, 1])
    least = prove(network, X, STABILITY, StoppingRule(rtol=1e-4)).gamma
    monkeypatch.setattr("lpvtoolkit.proof._prove._BATCH_ENTRIES", 0)
    assert prove(network, X, STABILITY, StoppingRule(1.01 * least)).gamma == 1.01 * least
    assert prove(network, X, STABILITY, StoppingRule(0.99 * least, 1e-4)).gamma > 0.999 * least


@pytest.mark.parametrize("dt", [0, 1])
def test_choleskys_shortcut_refuses_a_sliver_and_a_negative_candidate(dt, monkeypatch):
    monkeypatch.setattr("lpvtoolkit.proof._prove._BATCH_ENTRIES", 0)
    assert not is_proved(sliver(1e-5, dt), ONE, STABILITY)
    assert is_proved(sliver(-1e-5, dt), ONE, STABILITY)
    assert not is_proved(lag(1, pole=2.0, dt=dt), candidate(lambda t: -1, 1, [0]), STABILITY)
