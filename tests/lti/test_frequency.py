import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose

from lpvtoolkit.frozen._margins import classical_margins
from lpvtoolkit.lti._chordal import graph, graph_distance
from lpvtoolkit.lti._contour import Contour, needs_mirror
from lpvtoolkit.lti._frequency import Response, sample_frequencies
from lpvtoolkit.lti._nugap import band_gap, frozen_gap
from lpvtoolkit.numerics._arrays import Matrices

POINTS = 1j * np.geomspace(0.03, 30, 12) + 0.01
PAIR = [[-0.1, 2.0], [-2.0, -0.1]]
DYNAMICS = {
    "simple poles": scipy.linalg.block_diag(PAIR, -1, -3, 0.5),
    "rigid body": scipy.linalg.block_diag([[0, 1], [0, 0]], PAIR, -1, -3, -7),
    "far from normal": -np.diag(np.linspace(1, 1.1, 8)) + 3 * np.eye(8, k=1),
}


def with_signals(A):
    rng = np.random.default_rng(0)
    n = len(A)
    turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
    signals = (rng.standard_normal(shape) for shape in [(n, 2), (3, n), (3, 2)])
    return Matrices(turn @ A @ turn.T, *signals)


def solved(system, points):
    A, B, C, D = system
    return C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B) + D


def transfer(numerator, denominator):
    return Response(Matrices(*scipy.signal.tf2ss(numerator, denominator)))


@pytest.mark.parametrize("name", DYNAMICS)
@pytest.mark.parametrize("shift", [0.0, 0.2])
def test_response_matches_a_linear_solve(name, shift):
    system = with_signals(DYNAMICS[name])
    response = Response(system).shifted(shift)
    expected = solved(system, POINTS + shift)
    assert_allclose(response(POINTS), expected, rtol=1e-8)
    assert_allclose(solved(response.system, POINTS), expected, rtol=1e-8)


def test_response_is_finite_on_a_pole():
    value = transfer([1], [1, 0])(np.zeros(1, complex)).item()
    assert 1e15 < abs(value) < np.inf


def test_a_shift_decides_anew_which_modes_are_hidden():
    system = Matrices(np.diag([0.1, -1.0]), np.eye(2)[:, 1:], np.ones((1, 2)), np.zeros((1, 1)))
    response = Response(system)
    assert_allclose(response.visible.poles, [-1])
    assert_allclose(response.shifted(0.5).visible.poles, [-0.4, -1.5])


def test_samples_hit_a_resonance_and_its_half_power_points():
    omega = sample_frequencies(np.array([-0.001 + 3j, -0.001 - 3j]))
    assert_allclose(omega[abs(omega - 3) < 0.002], [2.999, 3, 3.001])


@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (2, 2), (2, 5), (4, 3)])
@pytest.mark.parametrize("gain", [1e-3, 1.0, 1e6])
def test_chordal_distance_is_the_sine_of_the_largest_angle(shape, gain):
    first, second = gain * np.random.default_rng(1).standard_normal((2, 4, *shape, 2)) @ [1, 1j]
    identity = np.eye(shape[1])
    angles = [
        scipy.linalg.subspace_angles(np.vstack([a, identity]), np.vstack([b, identity]))[0]
        for a, b in zip(first, second, strict=True)
    ]
    assert_allclose(graph_distance(graph(first), graph(second)), np.sin(angles), rtol=1e-7)


@pytest.mark.parametrize(
    ("first", "second", "gap"),
    [
        (([100], [2, 1]), ([100], [2, -1]), 200 / 10001),
        (([1], [1, 0, 0]), ([1], [1, 0]), np.sqrt(0.5)),
        (([0.1], [1, 1]), ([0.1], [1, -1]), 1.0),  # near at every frequency, but the winding fails
    ],
)
def test_frozen_gap_matches_closed_forms(first, second, gap):
    found = frozen_gap(transfer(*first), transfer(*second)).certified()
    assert found.value == pytest.approx(gap, rel=1e-6)


def test_band_gap_is_the_peak_within_the_band():
    found = band_gap(transfer([1], [1, 1]), transfer([-1], [1, 1]), (2.0, 5.0))
    assert found.value == pytest.approx(2 * np.sqrt(5) / 6)  # 2 |G| / (1 + |G|²) at 2 rad/s
    assert found.frequency == pytest.approx(2.0)


def test_a_continuous_contour_is_a_shift():
    system = with_signals(DYNAMICS["simple poles"])
    mapped = Contour(shift=0.3).to_axis(system)
    assert_allclose(solved(mapped, POINTS), solved(system, POINTS + 0.3))


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_a_discrete_contour_maps_its_circle_onto_the_axis(mirrored, shift):
    period = 0.1
    system = with_signals(scipy.linalg.expm(period * DYNAMICS["simple poles"]))
    contour = Contour(shift, period, mirrored)
    omega = np.geomspace(0.1, 300, 9)
    on_circle = solved(system, np.exp((shift + 1j * contour.frequencies(omega)) * period))
    if mirrored:  # the circle is then run through backwards
        on_circle = on_circle.conj()
    assert_allclose(solved(contour.to_axis(system), 1j * omega), on_circle, rtol=1e-9)
    band = np.array(contour.band_on_axis((1.0, 20.0)))
    assert_allclose(np.sort(contour.frequencies(band)), [1, 20])


def test_only_a_pole_at_the_nyquist_frequency_needs_the_mirror():
    assert needs_mirror(np.array([-1.0, 0.5]))
    assert not needs_mirror(np.array([-0.9, 0.5]))
    assert not needs_mirror(np.array([-0.9999, 1.0]))


@pytest.mark.parametrize(
    "loop", [([4], [1, 3, 3, 1]), ([2], [1, 3, 2, 0]), ([3], [1, -1]), ([0.5], [1, 1])]
)
def test_margins_match_python_control(loop):
    found = classical_margins(transfer(*loop).system, period=0)
    assert_allclose(found, ct.margin(ct.tf(*loop)), rtol=1e-9)


def test_a_discrete_loop_counts_the_gain_at_the_nyquist_frequency():
    loop = transfer([0.25], [1, 0]).system
    assert_allclose(classical_margins(loop, period=0.5), [4, np.inf, 2 * np.pi, np.nan])
