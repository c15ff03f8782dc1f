import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from lpvtoolkit.numerics._arrays import Matrices
from lpvtoolkit.simulation._integration import frozen_steps, integrate, integrate_constant


def simulate(M, f, times, start, easy=False):
    def coefficients(starts, lengths, nodes):
        t = starts[:, None] + lengths[:, None] * nodes
        return tuple(np.array([[each(s) for s in row] for row in t], float) for each in (M, f))

    def is_easy(starts, lengths):
        return np.full(len(starts), easy)

    return integrate(coefficients, is_easy, times, np.array(start), 1e-7)


@pytest.mark.parametrize("easy", [False, True], ids=["implicit", "explicit"])
def test_a_varying_oscillator_matches_scipy(easy):
    def M(t):
        return np.array([[0, 1], [-2 - np.sin(t), -0.1]])

    def f(t):
        return np.array([0, np.cos(2 * t)])

    times = np.linspace(0, 5, 21)
    expected = solve_ivp(
        lambda t, x: M(t) @ x + f(t), (0, 5), [1, 0], "DOP853", times, rtol=1e-11, atol=1e-12
    )
    assert_allclose(simulate(M, f, times, [1.0, 0.0], easy), expected.y.T, atol=1e-6)


def test_a_stiff_system_follows_its_slow_solution():
    times = np.linspace(0, 3, 7)
    states = simulate(lambda t: [[-1e8]], lambda t: [1e8 * np.sin(t) + np.cos(t)], times, [0.0])
    assert_allclose(states[:, 0], np.sin(times), atol=1e-7)


def test_a_jump_between_the_times_is_found():
    times = np.arange(4.0)
    states = simulate(lambda t: [[-1]], lambda t: [np.heaviside(t - 1.3, 1)], times, [0.5])
    expected = 0.5 * np.exp(-times) + 1 - np.exp(-(times - 1.3).clip(0))
    assert_allclose(states[:, 0], expected, atol=1e-6)


def test_many_times_are_joined_across_batches():
    times = np.linspace(0, 2, 1100)
    states = simulate(lambda t: [[-t]], lambda t: [0], times, [1.0], easy=True)
    assert_allclose(states[:, 0], np.exp(-(times**2) / 2), rtol=1e-9)


def test_a_constant_system_matches_scipy():
    rng = np.random.default_rng(0)
    A, B, inputs, start = (rng.standard_normal(shape) for shape in [(3, 3), (3, 2), (30, 2), 3])
    times = np.linspace(0, 2, 30)
    _, _, expected = scipy.signal.lsim((A, B, np.eye(3), 0 * B), inputs, times, start)
    assert_allclose(integrate_constant(A, B, inputs, times, start), expected, rtol=1e-10)


def test_a_ramp_is_exact_at_uneven_times():
    times = np.r_[0, np.geomspace(0.01, 5, 25)]
    states = integrate_constant(-np.eye(1), np.eye(1), times[:, None], times, np.zeros(1))
    assert_allclose(states[:, 0], times + np.expm1(-times), rtol=1e-10)


def test_step_responses_in_continuous_and_discrete_time():
    system = Matrices(*np.array([0.5, 1.0, 2.0, 3.0]).reshape(4, 1, 1))
    times = np.array([0, 0.1, 0.25, 0.3])  # 0.3 / 0.1 is just below 3
    assert_allclose(frozen_steps(system, times, None)[0, 0], 3 + 4 * np.expm1(times / 2))
    assert_allclose(frozen_steps(system, times, 0.1)[0, 0], [3, 5, 6, 6.5])
