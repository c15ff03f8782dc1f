import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import random_lpv, sampled_chordal_distance

import lpvtoolkit as lpv

s = ct.tf("s")
z = ct.tf([1, 0], 1, 1.0)

PUBLISHED = [
    (100 / (2 * s + 1), 100 / (2 * s - 1), 0.019998),
    (100 / (2 * s + 1), 100 / (s + 1) ** 2, 0.898769),
    (0.3 * (s - 1) / (s**2 + 1), 0.3 * (s - 1) * (s - 2) / ((s**2 + 2) * (s - 2**0.5)), 1.0),
    (1 / s**2, 1 / s, 0.707107),
    ((s + 1) / (s + 2), -1, 1.0),
    (0.5, 2, 0.6),
    ((s + 2) / (s**2 + 5 * s + 10), (s + 1) / (s**2 + 3 * s + 10), 0.139048),
    (1 / z, 0.5 / z**2, 0.948683),
    (1 / (z - 0.5), 1 / (z - 0.7), 0.171341),
]


@pytest.mark.parametrize(("first", "second", "expected"), PUBLISHED)
def test_published_values_in_both_orders(first, second, expected):
    assert float(lpv.nugap(first, second)) == pytest.approx(expected, abs=2e-6)
    assert float(lpv.nugap(second, first)) == pytest.approx(expected, abs=2e-6)


def test_a_failed_winding_condition_is_told_apart_from_the_peak():
    gap = lpv.nugap(*PUBLISHED[2][:2])
    assert not gap.winding_holds
    assert gap.over_frequency.max() == pytest.approx(0.995, abs=1e-3)
    assert "winding" in str(gap)


def coprime_factors(system):
    """The normalised right graph symbol [N; M], from SciPy's Riccati solver."""
    A, B, C, D = ct.ssdata(system)
    R = np.eye(B.shape[1]) + D.T @ D
    X = scipy.linalg.solve_continuous_are(A, B, C.T @ C, R, s=C.T @ D)
    F = -np.linalg.solve(R, B.T @ X + D.T @ C)
    root = np.linalg.inv(np.linalg.cholesky(R)).T
    return ct.ss(A + B @ F, B @ root, np.vstack([C + D @ F, F]), np.vstack([D @ root, root]))


def random_pair(seed, outputs, inputs):
    rng = np.random.default_rng(seed)
    shapes = [(5, 5), (5, inputs), (outputs, 5), (outputs, inputs)]
    matrices = [rng.standard_normal(shape) for shape in shapes]
    return ct.ss(*matrices), ct.ss(*(M + 0.02 * rng.standard_normal(M.shape) for M in matrices))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (2, 3), (3, 2)])
def test_unstable_mimo_pairs_agree_with_the_coprime_factor_norm(seed, outputs, inputs):
    first, second = random_pair(seed, outputs, inputs)
    dual = coprime_factors(ct.ss(second.A.T, second.C.T, second.B.T, second.D.T))
    left = ct.ss(dual.A.T, dual.C.T, dual.B.T, dual.D.T)  # [Ñ, M̃]
    turn = np.block(
        [
            [np.zeros((inputs, outputs)), np.eye(inputs)],
            [-np.eye(outputs), np.zeros((outputs, inputs))],
        ]
    )
    expected = ct.linfnorm(left * turn * coprime_factors(first))[0]
    assert float(lpv.nugap(first, second)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_bilinear_map_keeps_the_gap(seed):
    pair = random_pair(seed, 2, 2)
    sampled = [system.sample(0.1, "bilinear") for system in pair]
    gap = lpv.nugap(*sampled)
    assert float(gap) == pytest.approx(float(lpv.nugap(*pair)), rel=1e-5)
    at_peak = sampled_chordal_distance(*sampled, np.array([gap.frequency]))
    assert at_peak[0] == pytest.approx(float(gap), rel=1e-5)


@pytest.mark.parametrize("denominator", [z + 1, z**2 - 1])
def test_discrete_poles_on_the_circle(denominator):
    # Gains of k and 2k are at most 1/3 apart, which they reach at |k| = 1/√2.
    assert float(lpv.nugap(1 / denominator, 2 / denominator)) == pytest.approx(1 / 3, abs=1e-5)


def test_a_very_narrow_peak_is_found():
    base = 1 / (s + 1)
    other = base + 1e-5 / (s**2 + 2e-6 * 7.3 * s + 7.3**2)
    dense = 7.3 + np.linspace(-1e-4, 1e-4, 4001)
    expected = sampled_chordal_distance(base, other, dense).max()
    assert float(lpv.nugap(base, other)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("hidden", [[[0.0]], [[2.0]], [[0, 3], [-3, 0]], [[0, 1], [0, 0]]])
@pytest.mark.parametrize("driven", [False, True])
def test_hidden_modes_do_not_count(hidden, driven):
    k = len(hidden)
    rng = np.random.default_rng(0)
    T = rng.standard_normal((k + 1, k + 1)) + 2 * np.eye(k + 1)
    A = scipy.linalg.block_diag(-1, hidden)
    B = np.r_[1, [float(driven)] * k][:, None]
    C = np.r_[1, [float(not driven)] * k][None]
    padded = ct.ss(np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, 0)
    expected = float(lpv.nugap(1 / (s + 1), 1 / (s + 2)))
    assert float(lpv.nugap(padded, 1 / (s + 2))) == pytest.approx(expected, abs=1e-6)
    assert float(lpv.nugap(1 / (s + 2), padded)) == pytest.approx(expected, abs=1e-6)


def test_a_gap_that_exists_only_between_grid_points():
    rho = lpv.PGrid("rho", [0, 1])
    signs = np.array([1.0, -1.0])[:, None, None]
    flipped = lpv.GridLPV.from_arrays(rho, -1, signs, signs)  # 1/(s+1) at both ends, 0 midway
    gap = lpv.nugap(flipped, 1 / (s + 1))
    assert float(gap) == pytest.approx(0.5**0.5, abs=1e-6)
    assert gap.where == {"rho": pytest.approx(0.5)}
    assert gap.over_parameter[0] < 1e-8


def test_a_weak_mode_is_caught_where_it_crosses_the_axis():
    rho = lpv.PGrid("rho", [0, 1])
    first = lpv.GridLPV.from_function(rho, lambda rho: ct.ss(rho - 0.3712, 1e-4, 1, 0))
    second = lpv.GridLPV.from_function(rho, lambda rho: ct.ss(rho - 0.3716, 1e-4, 1, 0))
    assert float(lpv.nugap(first, second)) > 0.95


def test_the_two_views_share_their_peak_for_two_parameters():
    grids = (lpv.PGrid("a", [0, 1, 3]), lpv.PGrid("b", [1, 2]))
    G = random_lpv(0, grids=grids)
    gap = G.nugap(G.at(1, 1))
    assert gap.over_frequency.max() == pytest.approx(float(gap), rel=1e-4)
    assert float(lpv.nugap(G.at(gap.where), G.at(1, 1))) == pytest.approx(float(gap), rel=1e-6)
    assert float(pickle.loads(pickle.dumps(gap))) == float(gap)
    assert gap.plot().axes.shape == (1, 3)


@pytest.mark.parametrize(
    ("other", "message"),
    [(np.eye(2), "same signals"), (1 / z, "sample times"), ("G", "not str"), (s, "state-space")],
)
def test_bad_pairs(other, message):
    with pytest.raises(lpv.LPVValueError, match=message):
        lpv.nugap(1 / (s + 1), other)


def test_the_plot_states_the_gap_and_its_shift_in_one_title():
    gap = lpv.nugap(1 / (s + 1), 1 / (s + 2), shift=0.01)
    panel = gap.plot().axes[0, 0]
    assert f"{float(gap):.3g}" in panel.get_title()
    assert "shift of 0.01" in panel.get_title()
    assert not panel.get_title("left")  # it would be drawn over the other


def test_the_gap_over_a_range_is_only_searched():
    G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    gap = lpv.nugap(G, G.at(1.5))
    assert gap.scope == G.margin().scope == "searched"
    assert "not a bound" in str(gap)


@pytest.mark.parametrize("denominator", [[1, 0.01, 4], [1, 0], [1, -1]])
def test_the_gap_of_two_lti_systems_is_proved(denominator):
    gap = lpv.nugap(ct.tf(1, denominator), ct.tf(1.5, denominator))
    assert gap.scope == "frozen"
    assert "proved" in str(gap)


def test_a_peak_that_was_not_proved_is_only_searched(monkeypatch):
    monkeypatch.setattr("lpvtoolkit.lti._nugap._MOST_LEVELS", 0)
    assert lpv.nugap(ct.tf(1, [1, 1]), ct.tf(2, [1, 1])).scope == "searched"
