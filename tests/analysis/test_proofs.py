import control as ct
import numpy as np
import pytest
import slycot
from helpers import oscillators, random_lpv

import lpvtoolkit as lpv

K = lpv.PGrid("k", [1, 2, 3], rate=1)


def coarse_model(seed):
    """Two or three points a parameter, with B and C that change much from one to the next."""
    rng = np.random.default_rng(seed)
    grids = [lpv.PGrid("a", np.linspace(0, 1, rng.integers(2, 4)), rate=0.2)]
    if seed % 3 == 2:
        grids.append(lpv.PGrid("b", [0, 1], rate=(-0.1, 0.3)))
    G = random_lpv(seed, n=3, grids=tuple(grids), rate_term=seed % 2 == 0)
    B, C = rng.standard_normal(G.B.shape), rng.standard_normal(G.C.shape)
    if seed % 2:
        return lpv.GridLPV.from_arrays(G.grids, np.eye(3) + 0.1 * G.A, B, C, dt=0.1), rng
    return lpv.GridLPV.from_arrays(G.grids, G.A, B, C, E=G.E), rng


@pytest.mark.parametrize("seed", range(6))
def test_no_frozen_gain_exceeds_a_proved_bound(seed):
    G, rng = coarse_model(seed)
    peak, rms, margin = lpv.l2_gain(G), lpv.h2_gain(G), lpv.ncfmargin(G, np.zeros((2, 2)))
    assert peak.is_proved
    assert rms.is_proved
    for point in rng.uniform(0, 1, (25, len(G.grids))):
        frozen = G.at(*point)
        gain = ct.linfnorm(frozen)[0]
        assert gain <= peak.upper
        assert ct.norm(frozen, 2) <= rms.upper
        assert margin.lower <= 1 / np.hypot(1, gain)


def test_a_gain_that_is_zero_on_the_grid():
    r = lpv.PGrid("r", [0, 1], rate=0.1)
    bound = lpv.l2_gain(lpv.ss(-1, r, 1 - r, 0), basis=0)
    assert bound.lower == pytest.approx(0.25)
    assert bound.lower <= bound.upper < 0.51
    assert "proved over the whole range" in str(bound)


def test_without_a_certificate_between_the_points_there_is_a_warning_and_no_bound():
    # The rate term makes x grow as ρ rises. A function that has one slope at both points
    # makes up for that on the grid alone.
    p = lpv.PGrid("p", [0, 1], rate=(0, 1))
    G = lpv.GridLPV.from_arrays(p, -1, 1, 1, E=2)
    with pytest.warns(lpv.LPVWarning, match="No bound was proved"):
        bound = lpv.l2_gain(G, basis=[np.sin(2 * np.pi * p)])
    assert (bound.is_proved, bound.holds_between, bound.between) == (False, False, np.inf)
    assert bound.upper >= max(bound.on_grid, bound.lower)
    assert "not proved" in str(bound)


def test_a_sliver_of_instability_is_found():
    p = lpv.PGrid("p", [0, 1], rate=0.1)
    # The determinant is (p − 0.3713)² − 1e-8.
    G = lpv.ss([[-1, 0.3713 - p], [p - 0.3713, 1e-8]], [1, 1], [1, 1], 0)
    found = lpv.is_stable(G)
    assert not found.frozen
    assert found.where["p"] == pytest.approx(0.3713, abs=1e-4)


def test_a_discrete_bound_covers_steps_across_cells():
    # What enters at one end is read out at the other, if a single step can get there.
    def gain(rate):
        p = lpv.PGrid("p", np.linspace(0, 1, 5), rate=rate)
        return lpv.l2_gain(lpv.ss(0, 1 - p, p, 0, dt=0.5), basis=4)

    fast, slow = gain(2), gain(0.4)
    assert fast.upper == pytest.approx(1, rel=5e-3)
    assert 0.6**2 <= slow.upper < 0.45  # one step from 0.4 to 0.6
    assert fast.lower == slow.lower == pytest.approx(0.25)


def test_discrete_stability_at_rest_and_in_motion():
    def switching(rate):
        A = [[[0, 1.6], [0, 0]], [[0, 0], [1.6, 0]]]
        return lpv.GridLPV.from_arrays(lpv.PGrid("p", [0, 1], rate), A, [[1], [1]], [[1, 1]], dt=1)

    assert lpv.is_stable(switching(0.01), basis=3)
    jumping = lpv.is_stable(switching(1), basis=3)
    assert (jumping.frozen, jumping.frozen_is_proved, bool(jumping)) == (True, True, False)


def many_modes(rate):
    p = lpv.PGrid("p", [0, 0.5, 1], rate=rate)
    A = [oscillators(*((w * (1 + x), 0.3) for w in np.geomspace(1, 99, 35))) for x in p.values]
    return lpv.GridLPV.from_arrays(p, A, np.ones((70, 1)), np.ones((1, 70)), E=0.5 * np.eye(70))


def test_a_large_model_needs_no_lmi():
    slow = lpv.is_stable(many_modes(0.01))
    assert slow
    X, A = slow.certificate.X, many_modes(0.01).A
    assert np.linalg.eigvalsh(A.mT @ X + X @ A).max() < 0 < np.linalg.eigvalsh(X).min()


def test_a_gap_of_other_channels_or_units_is_refused():
    G = random_lpv(0, n=5)
    small = lpv.reduce(G, order=4).model
    for plant, gap in [
        (small[0, 1], G.nugap(small)),
        (small[0, 1], G[1, 0].nugap(small[1, 0])),
        (10 * small[0, 1], G[0, 1].nugap(small[0, 1])),
    ]:
        with pytest.raises(lpv.LPVValueError, match="other channels"):
            lpv.ncfmargin(plant, 0, gap=gap)
    assert lpv.ncfmargin(small[0, 1], 0, gap=G[0, 1].nugap(small[0, 1])).verdict == "stable"


def test_hidden_modes_are_named_only_where_they_are_to_blame():
    hidden = ct.ss(0, 1, 0, 0)
    assert lpv.ncfmargin(lpv.ss(-K, 1, 1, 0) + hidden, 1).hidden == 1
    assert "hidden" not in str(lpv.ncfmargin(lpv.ss(K, 1, 1, 0) + hidden, 1))


def test_a_frozen_gain_survives_a_stalled_iteration(monkeypatch):
    usual = slycot.ab13dd

    def stall_once(*_):
        monkeypatch.setattr(slycot, "ab13dd", usual)
        raise slycot.exceptions.SlycotArithmeticError("did not converge", 2)

    monkeypatch.setattr(slycot, "ab13dd", stall_once)
    G = lpv.ss(-lpv.PGrid("k", [1, 2], rate=1), [[3, 4]], 1, 0)
    assert lpv.l2_gain(G).lower == pytest.approx(5)
