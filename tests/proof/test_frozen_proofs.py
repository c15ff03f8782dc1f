import itertools
from dataclasses import replace

import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import random_lpv
from proof_parts import S, T, alone, candidate, each_inequality, inside, loop_of, sliver

import lpvtoolkit as lpv
from lpvtoolkit.analysis._frozen_lyapunov import prove_frozen
from lpvtoolkit.operations._networks import series
from lpvtoolkit.proof._bernstein import Box
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import H2_GAIN, L2_GAIN, STABILITY
from lpvtoolkit.proof._prove import LocalMatrix, prove
from lpvtoolkit.system._stored import unwrap

ANY_BOUND = StoppingRule(1e12, max_boxes=100)


def stability(network, boxes):
    return prove_frozen(network.without_signals(), STABILITY, StoppingRule(max_boxes=boxes))


def everywhere(X):
    """The same candidate for every box, whether it suits or not."""
    return lambda *_: LocalMatrix(np.eye(X.values.shape[-1]), X)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_narrow_unstable_sliver_is_found_and_a_near_miss_is_proved(dt):
    def outcome(peak):
        x = (T - 0.3) / 2
        if dt:
            plant = lpv.ss([[0, 1], [0, 0]], [[0], [1 + x]], [[1, 0]], 0, dt)
        else:
            plant = lpv.ss(np.eye(3, k=1) - np.eye(3), [[0], [0], [8 + 8 * x]], [[1, 0, 0]], 0)
        network = loop_of(plant, lpv.ss(peak * (x - 1)))  # the limit is peak (1 − x²) = 1
        return stability(network, 300)

    unstable = outcome(1 + 1e-6)
    assert not unstable.holds
    assert unstable.where == pytest.approx([0.3], abs=0.002)
    assert outcome(1 - 1e-6).holds


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize(("seed", "grids"), [(0, (T,)), (1, (T,)), (2, (T,)), (3, (T, S))])
def test_a_proved_bound_covers_dense_samples(seed, grids, dt):
    def model(G, gain):
        A = scipy.linalg.expm(dt * G.A) if dt else G.A
        return lpv.GridLPV.from_arrays(grids, A, (dt or 1) * G.B, gain * G.C, gain * G.D, dt=dt)

    P = model(random_lpv(seed, n=3, grids=grids), 1)
    K = model(random_lpv(seed + 10, n=1, inputs=1, outputs=1, grids=grids), 0.05)
    outcome = prove_frozen(loop_of(P, K), L2_GAIN, StoppingRule(rtol=0.02, max_boxes=300))
    corners = list(itertools.product(*(grid.values for grid in grids)))
    points = [*corners, *inside(Box(*np.array(corners, float)[[0, -1]]), 40), outcome.where]
    highest = max(ct.linfnorm(P.at(*p).lft(K.at(*p), 1, 1))[0] for p in points)
    assert highest <= outcome.gamma <= 1.0201 * highest


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("inequality", [L2_GAIN, H2_GAIN], ids=["l2", "h2"])
def test_a_peak_inside_a_cell_is_bounded(inequality, dt):
    x = T - 0.3
    lag = lpv.ss(0.5 if dt else -0.5, 0.5, 1 + x, 0, dt)
    network = series([unwrap(lag), unwrap(lpv.ss(1 - x))])  # its gain is 1 − x²
    peak = 1 if inequality is L2_GAIN else ct.norm(lag.at(0.3), 2)
    proof = prove_frozen(network, inequality, StoppingRule(rtol=1e-3, max_boxes=300))
    assert peak <= proof.gamma <= 1.001 * peak


@pytest.mark.parametrize(
    ("feedthrough", "gain"), [(0.7 + T, 1 + 0 * T), (0.5 + T, 1 + 0 * T), (0.7 + T, 1.3 - T)]
)
def test_an_ill_posed_loop_is_never_proved(feedthrough, gain):
    # No signal meets the state, so only the denominator 1 − D₂₂ D tells. The last one touches zero.
    plant = lpv.ss(-1, 0, 0, feedthrough)
    network = loop_of(plant, lpv.ss(gain))
    assert not stability(network, 100).holds
    halved = replace(network, whole=replace(network.whole, D=network.whole.D / 2))
    assert stability(halved, 100).holds


@each_inequality
@pytest.mark.parametrize("dt", [0, 1])
def test_a_candidate_that_holds_at_the_nodes_does_not_hide_a_sliver(inequality, dt):
    one = everywhere(candidate(lambda t: 1, 1, [0]))
    assert not prove(sliver(1e-5, dt), one, inequality, ANY_BOUND).holds
    assert prove(sliver(-1e-5, dt), one, inequality, ANY_BOUND).scope == "frozen"


@each_inequality
def test_a_candidate_that_changes_sign_with_the_pole_proves_nothing(inequality):
    # Where the pole a is unstable X = −a is negative, and 2aX is never positive.
    X = candidate(lambda t: (t - 0.3) ** 2 - 1e-3, 2, [0, 1])
    assert not prove(sliver(1e-3, 0), everywhere(X), inequality, ANY_BOUND).holds


def test_a_candidate_with_a_break_inside_its_box_is_refused():
    network = alone(lpv.ss(-1 + 0 * T, 1, 1, 0))
    spike = candidate(lambda t: 9 if t == 0.31 else 1, 1, [0, 0.3, 0.31, 0.32, 1])
    assert not prove(network, everywhere(spike), L2_GAIN, ANY_BOUND).holds


def test_a_skew_part_of_a_local_candidate_does_not_hide_a_sliver():
    x = T - 0.3
    plant = lpv.ss([[1e-3, 1], [-1, 1e-3]], x * np.eye(2), np.eye(2), np.zeros((2, 2)))
    network = loop_of(plant, lpv.ss(-x * np.eye(2)))
    X = candidate(lambda t: [[1, 0.5], [-0.5, 1]], 1, [0])
    assert not prove(network, everywhere(X), STABILITY, ANY_BOUND).holds


@pytest.mark.parametrize(("rate", "scope"), [(0, "motion"), ((0, 1), "frozen"), (None, "frozen")])
def test_local_candidates_cover_motion_only_if_nothing_can_move(rate, scope):
    assert prove_frozen(sliver(-0.1, 0, rate), STABILITY, StoppingRule()).scope == scope
