"""A verdict from a gap is confirmed on the full model."""

import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg

import lpvtoolkit as lpv

K = lpv.PGrid("k", [1, 2, 3], rate=0.1)
LAGS = lpv.ss([[-K, 2, 0], [0, -15, 15], [0, 0, -20]], [0, 0, 20], [1, 0, 0], 0)


def spike(height):
    """A gain of 1, except between two samples of any search."""
    return lpv.PMatrix(lpv.PGrid("k", [1, 2.268, 2.27, 2.272, 3], rate=0.1), [1, 1, height, 1, 1])


def fluttering(peak):
    """A weak pair of modes that is unstable only within 0.002 of the peak."""

    def frozen(t):
        coupling = [[-0.999998, t - peak + 1], [peak + 1 - t, -0.999998]]
        modes = np.kron(coupling, np.eye(2)) + np.kron(np.eye(2), [[0, 13], [-13, 0]])
        b = np.array([[1.5, 1, 3e-4, 0, 0, 0]])
        return ct.ss(scipy.linalg.block_diag(-2 - t, -40, modes), b.T, b, 0)

    return lpv.GridLPV.from_function(lpv.PGrid("t", [0, 1], rate=0.01), frozen)


@pytest.mark.parametrize("peak", [0.137, 0.615])
def test_the_search_finds_where_a_dropped_mode_is_least_damped(peak):
    G = fluttering(peak)
    gap = G.nugap(G.remove_states([2, 3, 4, 5]))
    assert float(gap) > 0.9
    assert gap.where["t"] == pytest.approx(peak, abs=0.003)


@pytest.mark.parametrize("source", ["reduce", "pickled", "scaled", "weighted", "nugap", "swapped"])
def test_a_loop_that_fails_between_the_samples_is_not_called_stable(source):
    options = {"scaled": {"scale": (2, 1)}, "weighted": {"weights": (None, 2)}}.get(source, {})
    result = lpv.reduce(LAGS, order=1, method="coprime", match_dc=True, **options)
    small, gain = result.model, 2 if options else 1
    gap = {
        "pickled": pickle.loads(pickle.dumps(result.gap)),
        "scaled": result.scaled_gap,
        "weighted": result.weighted_gap,
        "nugap": lpv.nugap(LAGS, small),
        "swapped": lpv.nugap(small, LAGS),
    }.get(source, result.gap)
    plant = small * gain if options else small
    good = lpv.ncfmargin(plant, spike(1.1), gap=gap)
    assert good.verdict == "stable"
    assert 0 < good.guaranteed <= float(lpv.ncfmargin(LAGS * gain, spike(1.1)))
    for height in (4, 9, 30):
        margin = lpv.ncfmargin(plant, spike(height), gap=gap)
        assert margin.guaranteed <= float(lpv.ncfmargin(gain * LAGS.at(2.27), height))
    assert ct.feedback(gain * LAGS.at(2.27), 30).poles().real.max() > 0
    assert margin.verdict == "inconclusive"


def test_a_gap_that_missed_an_unstable_place_is_refuted(monkeypatch):
    monkeypatch.setattr(
        "lpvtoolkit.frozen._gap_search.GapSearch.explore", lambda search: search.at([0])
    )
    G = fluttering(0.615)
    small = G.remove_states([2, 3, 4, 5])
    gap = G.nugap(small)
    margin = lpv.ncfmargin(small, 1, gap=gap)
    assert float(gap) < margin.lower
    assert (margin.verdict, margin.guaranteed) == ("inconclusive", 0)
    assert "unstable at t = 0.61" in str(margin)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_a_hidden_integrator_decides_nothing(dt):
    G = lpv.ss([[-K, 0, 0], [0, -60, 0], [1, 0, 0]], [1, 1, 0], [1, 1, 0], 0)
    G = (G.sample(dt) if dt else G).transform([[1, 0, 1], [0, 1, 2], [-1, 1, 3]])
    result = lpv.reduce(G, order=1)
    assert lpv.ncfmargin(result.model, 1, gap=result.gap).verdict == "stable"


def test_a_plain_number_is_said_to_be_unconfirmed():
    with pytest.warns(lpv.LPVWarning, match="not confirmed"):
        margin = lpv.ncfmargin(LAGS, 1, gap=0.1)
    assert margin.guaranteed == pytest.approx(np.sin(np.arcsin(margin.lower) - np.arcsin(0.1)))
    assert "only if" in str(margin)
