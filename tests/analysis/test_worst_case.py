import control as ct
import numpy as np
import pytest
from uncertain_loops import integrator, scheduled_pi, two_carts

import lpvtoolkit as lpv
from lpvtoolkit.analysis import _iqc

BLOCKS = [1, (2, 1)]


def closed(M, Delta):
    """The upper LFT."""
    nw, nq = Delta.shape
    others = ct.ss([], [], [], np.zeros((M.ninputs - nw, M.noutputs - nq)), M.dt)
    return ct.feedback(M, ct.append(Delta, others), sign=1)[nq:, nw:]


def drawn(seed, dt=0):
    """Three states, with the signals of BLOCKS and one more each way."""
    rng = np.random.default_rng(seed)
    p = lpv.PGrid("p", [0, 1], rate=0.3)
    A = np.diag([-1.0, -2, -4]) + 0.4 * rng.normal(size=(2, 3, 3))
    B, C, D = (0.4 * rng.normal(size=shape) for shape in ((3, 4), (3, 3), (3, 4)))
    M = lpv.GridLPV(p, [ct.ss(each, B, C, 0.3 * D) for each in A])
    return M.sample(dt) if dt else M


@pytest.mark.parametrize(
    ("rate", "count", "published"),
    [(None, 0, 63.8659), (0.1, 1, 3.0906), (0.1, 2, 2.0080), (0.1, 3, 1.9363), (0.1, 4, 1.8925)],
)
def test_the_lpvtools_row(rate, count, published):
    p, M = scheduled_pi(rate)
    bound = lpv.worst_case_gain(M, [1], [p, p**2, 1 / p, np.sqrt(p)][:count] or 0)
    assert bound.on_grid == pytest.approx(published, rel=0.02)
    assert bound.scope == "motion"
    assert 1.29184 <= bound.lower < bound.on_grid <= bound.upper


@pytest.mark.parametrize(("poles", "recomputed"), [([], 3.1790), ([-0.1], 3.1002)])
def test_given_poles(poles, recomputed):
    bound = lpv.worst_case_gain(scheduled_pi(0.1)[1], [1], 1, poles=poles)
    assert bound.on_grid == pytest.approx(recomputed, rel=5e-4)


def test_the_frozen_pi_loop():
    bound = lpv.worst_case_gain(scheduled_pi(0.1)[1].at(7), [1])
    assert bound.lower == pytest.approx(1.29184, rel=2e-5)


def test_the_published_integrator():
    bound = lpv.worst_case_gain(integrator(), [1])
    assert 5.1036 <= bound.lower <= 5.10424 <= bound.upper <= 5.1140
    assert bound.frequency == pytest.approx(10.55, rel=0.01)
    margin = lpv.robust_margin(integrator(), [1])
    assert 1.2499 < float(margin) <= 1.25
    assert margin.upper == pytest.approx(1.25)


def test_two_carts_with_dynamic_uncertainty():
    margin = lpv.robust_margin(two_carts(), [1, 1, 1])
    assert (margin.lower, margin.upper) == pytest.approx((1.877, 1.877), rel=2e-3)
    assert margin.lower <= margin.upper


@pytest.mark.parametrize(("seed", "dt"), [(0, 0), (1, 0.2)])
def test_the_perturbations_attain_their_figures(seed, dt):
    M = drawn(seed, dt)
    bound = lpv.worst_case_gain(M, BLOCKS, 1, poles=[2])
    Delta = bound.perturbation
    assert ct.linfnorm(Delta)[0] == pytest.approx(1)
    assert (abs(Delta.poles()) < 1 if dt else Delta.poles().real < 0).all()
    assert not Delta(0.3j)[[0, 1, 2], [1, 0, 0]].round(12).any()
    gain, _ = ct.linfnorm(closed(M.at(**bound.where), Delta))
    assert gain == pytest.approx(bound.lower, rel=1e-4)
    assert bound.lower <= bound.upper < 1.1 * bound.lower

    margin = lpv.robust_margin(M, BLOCKS, 1, poles=[2])
    assert ct.linfnorm(margin.perturbation)[0] == pytest.approx(margin.upper)
    poles = closed(M.at(**margin.where), margin.perturbation).poles()
    pole = np.exp(1j * margin.frequency * dt) if dt else 1j * margin.frequency
    assert abs(poles - pole).min() < 1e-4 * abs(pole)
    assert 0.9 * margin.upper < margin.lower <= margin.upper


def test_a_peak_at_infinite_frequency_is_proved_at_rest():
    margin = lpv.robust_margin(drawn(0).with_rate(p=0), BLOCKS)
    assert 0.98 * margin.upper < margin.lower <= margin.upper


def test_the_certificate_proves_the_bound_in_motion():
    M = ct.ss([], [], [], np.diag([30, 0.1, 5])) * drawn(2)
    M = M * ct.ss([], [], [], np.diag([1 / 30, 10, 10, 1]))
    bound = lpv.worst_case_gain(M, BLOCKS, 1, poles=[2])
    first, second = bound.scales
    share = ct.ss([], [], [], bound.upper**-0.5)
    before = ct.append(first**-1, second**-1, second**-1, share)
    after = ct.append(first, second, share)
    for p in np.linspace(0, 1, 7):
        A, B, C, D = ct.ssdata(after * M.at(p) * before)
        order = np.r_[3:6, :3, 6:8]  # python-control puts the states of the first system first
        A, B, C = A[np.ix_(order, order)], B[order], C[:, order]
        X, slope = bound.certificate.at(p), bound.certificate.slopes_at(p)["p"]
        assert np.linalg.eigvalsh(X).min() > 0
        for rate in (-0.3, 0.3):
            storage = np.block([[A.T @ X + X @ A + rate * slope, X @ B], [B.T @ X, -np.eye(4)]])
            assert np.linalg.eigvalsh(storage + np.c_[C, D].T @ np.c_[C, D]).max() < 0


def test_a_loop_that_is_not_robustly_stable_says_so():
    M = integrator(0.6)
    bound, margin = lpv.worst_case_gain(M, [1]), lpv.robust_margin(M, [1])
    assert (bound.lower, bound.upper, bound.is_proved) == (np.inf, np.inf, False)
    assert "not robustly stable" in str(bound)
    assert closed(M, 1.01 * bound.perturbation).poles().real.max() > 0
    assert not margin
    assert str(margin).startswith("Not robustly stable")
    unstable = lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), [[1, 1]], [[1], [1]], 0)
    assert "even without uncertainty" in str(lpv.worst_case_gain(unstable, [1]))
    assert lpv.robust_margin(unstable, [1]).upper == 0


def test_a_loop_that_is_not_well_posed_is_not_robustly_stable():
    assert (
        float(lpv.worst_case_gain(ct.ss(-1, [[0, 1]], [[0], [1]], [[1.2, 0], [0, 0]]), [1])) > 1e99
    )


def pumped_spring():
    """Every frozen spring is stable, but a fast k pumps it up."""
    k = lpv.PGrid("k", [1, 9], rate=100)
    return lpv.ss([[0, 1], [-k, -0.2]], [[0, 0], [0.01, 1]], [[1, 0], [1, 0]], 0)


def test_nothing_is_proved_of_a_loop_that_motion_destabilises():
    with pytest.raises(lpv.InfeasibleError, match="no frozen system was destabilised"):
        lpv.worst_case_gain(pumped_spring(), [1], 1, poles=[1])
    with pytest.warns(lpv.LPVWarning, match="no margin was proved"):
        margin = lpv.robust_margin(pumped_spring(), [1], 1, poles=[1])
    assert (float(margin), margin.scope) == (0, "searched")
    assert margin.upper > 10


def test_an_instability_between_the_samples_is_not_missed():
    # The determinant of A is negative only within 0.002 of p = 0.4037.
    p = lpv.PGrid("p", [0, 1], rate=0.1)
    M = lpv.ss([[-1, p + 0.1926], [1.00001 / 0.5963**2 * (1 - p), -1]], np.eye(2), np.eye(2), 0)
    bound = lpv.worst_case_gain(1e-9 * M, [1])
    assert float(bound) == np.inf
    assert bound.where["p"] == pytest.approx(0.4037, abs=0.002)


def test_motion_alone_can_limit_the_margin():
    d = lpv.PGrid("d", [-1, 1], rate=0.2)
    M = lpv.ss(-np.eye(2), [[1], [d]], [[d, -1]], 0)  # d lag − lag d is zero at rest
    margin = lpv.robust_margin(M, [1], 1, poles=[])
    assert margin.upper > 1e9
    assert float(margin) == pytest.approx(1 / float(lpv.l2_gain(M, 1)), rel=0.01)


def test_the_solver_is_not_trusted(monkeypatch):
    """A search that claims too little, and passes its own check, must fail in the proof."""
    honest = _iqc.scaled_network
    monkeypatch.setattr(_iqc, "scaled_network", lambda *parts: honest(*parts).scaled_signals(1.2))
    monkeypatch.setattr(_iqc, "gammas_at", lambda N, X, kind, samples: np.zeros(len(samples)))
    M = lpv.ss(-lpv.PGrid("k", [3, 4], rate=1), [[1, 1]], [[1], [1]], 0)
    with pytest.warns(lpv.LPVWarning, match="not proved"):
        assert lpv.worst_case_gain(M, [1], 0, poles=[]).scope == "grid"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"blocks": [3]}, "take 3 outputs"),
        ({"blocks": [(1, 2)]}, "leaves no gain"),
        ({"blocks": []}, "lists no uncertainty"),
        ({"blocks": "1"}, "lists no uncertainty"),
        ({"blocks": [0]}, "at least 1"),
        ({"blocks": [1.5]}, "whole number"),
        ({"blocks": [(1, 1, 1)]}, "is no size"),
        ({"blocks": [1], "poles": [0]}, "must be stable"),
        ({"blocks": [1], "poles": [1j]}, "real and finite"),
        ({"blocks": [1], "solver": "x"}, "no solver"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(lpv.LPVValueError, match=words):
        lpv.worst_case_gain(integrator(), **arguments)
