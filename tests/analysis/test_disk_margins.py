import control as ct
import numpy as np
import pytest

import lpvtoolkit as lpv

LAG = ct.tf(1, [1, 10, 10, 10])
SATELLITE = ct.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
SKEWED = np.array([[1.0, -2], [0, 1]])


def is_tight(margins):
    return margins.scope == "frozen" and 0.99 * float(margins) <= margins.lower <= float(margins)


@pytest.mark.parametrize(("skew", "alpha"), [(0, 0.458093), (1, 0.402146), (-1, 0.486367)])
def test_the_published_single_loop(skew, alpha):
    margins = lpv.disk_margins(25 * LAG, skew=skew)
    assert float(margins) == pytest.approx(alpha, rel=1e-5)
    assert is_tight(margins)
    # Each stated change lies on the edge of the disk.
    for f in (*margins.gain, np.exp(1j * np.radians(margins.phase))):
        assert abs(2 * (f - 1) / (1 - skew + (1 + skew) * f)) == pytest.approx(alpha, rel=1e-5)
    if not skew:
        found = *margins.gain, margins.phase, margins.frequency
        assert found == pytest.approx((0.62728, 1.59419, 25.802, 1.955), rel=3e-4)


@pytest.mark.parametrize(
    ("K", "at", "alpha"),
    [
        (np.eye(2), "inputs", 0.099751),
        (np.eye(2), "outputs", 0.099751),
        (np.eye(2), None, 0.049845),
        (SKEWED, "inputs", 0.376152),
        (SKEWED, "outputs", 0.376152),
        (SKEWED, "both", 0.226177),
    ],
)
def test_the_published_satellite(K, at, alpha):
    margins = lpv.disk_margins(SATELLITE, K, at=at)
    assert float(margins) == pytest.approx(alpha, rel=1e-4)
    assert is_tight(margins)


def test_the_satellite_one_channel_at_a_time():
    loops = lpv.disk_margins(SATELLITE, 1).loops
    assert [float(each) for each in loops] == pytest.approx([2] * 4)
    assert all(each.phase == pytest.approx(90) for each in loops)
    assert all(each.gain[0] < 1e-6 and each.gain[1] > 1e6 for each in loops)


def test_an_unstable_loop_has_no_margin():
    margins = lpv.disk_margins(250 * LAG)
    assert (float(margins), margins.lower, margins.gain, margins.phase) == (0, 0, (1, 1), 0)
    assert "unstable" in str(margins)
    assert float(lpv.disk_margins(-1)) == 0  # not well-posed
    assert float(lpv.disk_margins(ct.tf(1, [1, -1]), ct.tf([1, -1], [1, 1]))) == 0


@pytest.mark.parametrize("channels", [1, 2])
def test_an_instability_between_the_samples_is_found(channels):
    # The product of the two interpolants exceeds the critical gain of 90 only near k = 0.4037.
    k = lpv.PGrid("k", [0, 1])
    G = (k + 0.1926) * ct.ss(LAG)
    K = 90.001 / 0.5963**2 * (1 - k)
    margins = lpv.disk_margins(G, K, at="inputs" if channels == 1 else "both")
    assert float(margins) == 0
    assert margins.where["k"] == pytest.approx(0.4037, abs=0.003)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_several_loops_over_a_range_agree_with_python_control(dt):
    p = lpv.PGrid("p", [0, 0.5, 1])
    L = lpv.ss([[-1, 2 + 3 * p], [-1, -0.3]], [[1, p], [0, 2]], [[1, 0], [4 * p, 1]], 0)
    L = L.sample(dt) if dt else L
    margins = lpv.disk_margins(L)
    omega = np.geomspace(1e-2, 31.4, 300)
    at = [*np.linspace(0, 1, 4), margins.where["p"]]
    peers = [ct.disk_margins(L.at(each), omega)[0] for each in at]
    assert is_tight(margins)
    assert float(margins) <= min(peers) * (1 + 1e-6)
    assert float(margins) == pytest.approx(peers[-1], rel=2e-3)


def test_hidden_modes_decide_nothing():
    k = lpv.PGrid("k", [5, 25])
    A, B, C, _ = ct.ssdata(LAG)
    T = np.random.default_rng(0).normal(size=(4, 4))
    A = np.block([[A, np.zeros((3, 1))], [np.ones((1, 3)), 0]])  # an integrator that only listens
    G = ct.ss(T @ A @ np.linalg.inv(T), T @ np.r_[B, [[0]]], np.c_[C, 0] @ np.linalg.inv(T), 0)
    for L in (25 * G, k * G):
        margins = lpv.disk_margins(L)
        assert float(margins) == pytest.approx(0.458093, rel=1e-5)
        assert "1 hidden mode" in str(margins)


def test_a_design_brings_its_sign():
    G = lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), 1, 1, 0)
    shaped = lpv.ncfsyn(G, backoff=1.3)
    expected = float(lpv.disk_margins(G, shaped.controller, at="inputs"))
    assert float(lpv.disk_margins(G, shaped, at="inputs")) == expected > 0
    P = lpv.ss(G.grids[0], [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    design = lpv.hinfsyn(P, 1, 1, backoff=1.3)
    expected = float(lpv.disk_margins(G, -design.controller, at="inputs"))
    assert expected > 0
    for plant in (P, G, -G):
        assert float(lpv.disk_margins(plant, design, at="inputs")) == pytest.approx(expected)
    with pytest.raises(lpv.LPVValueError, match="signals that the synthesis took"):
        lpv.disk_margins(P[:2, :], design)


def test_the_plot_shows_both_margins():
    margins = lpv.disk_margins(lpv.PGrid("k", [5, 25]) * LAG)
    gain, phase = (lines[0].get_ydata() for lines in margins.plot().lines[:, 0])
    assert (gain[-1], phase[-1]) == pytest.approx((20 * np.log10(1.59419), 25.802), rel=1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lpv.disk_margins(SATELLITE[0, :]), "as many outputs as inputs"),
        (lambda: lpv.disk_margins(SATELLITE, np.ones((1, 2))), "needs a controller"),
        (lambda: lpv.disk_margins(LAG, skew=np.nan), "skew"),
        (lambda: lpv.disk_margins(LAG, at="inputs"), "with its controller"),
        (lambda: lpv.disk_margins(LAG, 1, at="input"), "'inputs'"),
        (lambda: lpv.disk_margins("L"), "Expected an LPV or LTI"),
        (lambda: lpv.disk_margins(LAG).plot(), "no parameter"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(lpv.LPVValueError, match=words):
        call()
