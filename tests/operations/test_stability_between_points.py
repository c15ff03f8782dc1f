import re
import warnings

import control as ct
import numpy as np
import pytest

import lpvtoolkit as lpv

T = lpv.PGrid("t", [0, 1])
S = lpv.PGrid("s", [0, 1])
CHAIN = [[-1, 1, 0], [0, -1, 1], [0, 0, -1]]  # stable in a loop for gains below 8
DELAY = [[0, 1], [0, 0]]  # in discrete time, for gains below 1


def complaints(operation):
    """Each warning about stability, as its point and whether it calls the true result stable."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        operation()
    found = []
    for warning in caught:
        match = re.search(
            "points: at (.*) the true result is (stable|unstable)", str(warning.message)
        )
        if match:
            point = [float(value) for value in re.findall("= ([^,]+)", match[1])]
            found.append((point, match[2] == "stable"))
    return found


def plant(gain, dt=0):
    """Its loop with a gain k is stable while k · gain < 1."""
    if dt:
        return lpv.ss(DELAY, [[0], [gain]], [[1, 0]], 0, dt)
    return lpv.ss(CHAIN, [[0], [0], [8 * gain]], [[1, 0, 0]], 0)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("place", [0.07, 0.3, 0.81])
def test_a_narrow_unstable_stretch_is_found(dt, place):
    # The loop gain is 1 + 1e-5 − (t − place)² / 4 or so, which exceeds one within 0.007 of there.
    def loop(peak):
        return plant(1 + (T - place) / 2, dt).feedback(peak * (1 - (T - place) / 2))

    [(point, true_is_stable)] = complaints(lambda: loop(1 + 1e-5))
    assert not true_is_stable
    assert point == pytest.approx([place], abs=0.007)
    assert not complaints(lambda: loop(1 - 1e-5))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_narrow_stable_stretch_of_the_true_loop_is_found(dt):
    A = (1 if dt else 0) + 0.25 - 1e-5
    G = lpv.ss(A, 1 + (T - 0.3), 0.25, 0, dt)
    [(point, true_is_stable)] = complaints(lambda: G.feedback(1 - (T - 0.3)))
    assert true_is_stable
    assert point == pytest.approx([0.3], abs=0.007)


def test_a_narrow_stretch_where_only_the_interpolated_loop_is_unstable_is_found():
    # The determinant of the interpolated loop is (t − 0.3)² + 1 − product; the true one's is more.
    def loop(product):
        A = [[-1, 1 + (T - 0.3)], [product - (T - 0.3) - 0.1 * T, -1]]
        return lpv.ss(A, [[0], [T]], [[1, 0]], 0).feedback(-0.1 * T)

    roots = np.sort(np.roots(np.polysub([1], np.polymul([1, 0.7], [-1, 1.3 + 1e-5]))))
    [(point, true_is_stable)] = complaints(lambda: loop(1 + 1e-5))
    assert true_is_stable
    assert roots[0] < point[0] < roots[1]
    assert not complaints(lambda: loop(1 - 1e-5))


def test_a_slow_pole_in_the_loop_does_not_mask_a_narrow_stretch():
    def loop(peak):
        G = plant(1 + (T - 0.3) / 2) + ct.ss(-1e-4, 1e-5, 1e-5, 0)
        return G.feedback(peak * (1 - (T - 0.3) / 2))

    [(point, _)] = complaints(lambda: loop(1 + 1e-5))
    assert point == pytest.approx([0.3], abs=0.007)


def test_an_unstable_island_between_two_parameters_is_found():
    def loop(peak):
        x = (T - 0.3) / 2
        y = (S - 0.8) / 2
        return plant((1 + x) * (1 + y)).feedback(peak * (1 - x) * (1 - y))

    [(point, true_is_stable)] = complaints(lambda: loop(1 + 1e-4))
    assert not true_is_stable
    assert point == pytest.approx([0.3, 0.8], abs=0.02)
    assert not complaints(lambda: loop(1 - 1e-4))


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("integrators", [1, 2])
def test_hidden_integrators_neither_cause_a_warning_nor_mask_one(mixed, integrators):
    n = 3 + integrators
    A = np.eye(n, k=-1) - np.diag([1, 1, 1] + [0] * integrators)
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0] if mixed else np.eye(n)
    G = lpv.ss(Q @ A @ Q.T, 8 * Q[:, :1] * (1 + (T - 0.3) / 2), Q.T[2:3], 0)
    assert not complaints(lambda: G.feedback(0.999 * (1 - (T - 0.3) / 2)))
    assert len(complaints(lambda: G.feedback(1.001 * (1 - (T - 0.3) / 2)))) == 1


def test_an_integrator_that_a_zero_cancels_draws_no_warning():
    t = lpv.PGrid("t", np.linspace(0, 1, 6))
    washout = lpv.ss(-1 - t, 1 + t, -1, 1)
    assert not complaints(lambda: washout.feedback(lpv.ss(0, 1 + t**2, 2 - t, 1 + t)))


def test_a_pole_that_is_cancelled_at_the_grid_points_only_is_no_hidden_integrator():
    G = lpv.ss(-1, 1 + T, 1, 0)
    [(_, true_is_stable)] = complaints(lambda: G.feedback(-1 / (1 + T)))
    assert not true_is_stable


def test_a_finer_grid_ends_the_warning_of_a_loop_that_loses_stability():
    def loop(points):
        t = lpv.PGrid("t", np.linspace(0, 1, points))
        return plant(0.5 + t).feedback(0.6 + t)

    assert len(complaints(lambda: loop(2))) == 1
    assert not complaints(lambda: loop(41))


def test_a_part_that_is_unstable_anyway_leaves_no_difference():
    G = lpv.append(plant(1 + (T - 0.3) / 2), ct.ss(1, 1, 1, 0))[0, 0]
    assert not complaints(lambda: G.feedback(1.01 * (1 - (T - 0.3) / 2)))


def test_sampling_is_searched_too():
    # Its poles turn by 2 rad more at one end, so the interpolated ones cut inside the circle.
    w = 0.5 + 2 * T
    G = lpv.ss([[0.1, w], [-w, 0.1]], [0, 1], [1, 0], 0)
    [(_, true_is_stable)] = complaints(lambda: G.sample(1))
    assert not true_is_stable
