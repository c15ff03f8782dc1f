"""More states are never worse, and those to spare are put to use."""

import control as ct
import numpy as np
import pytest
from helpers import random_lpv

import lpvtoolkit as lpv

pytestmark = pytest.mark.filterwarnings("ignore:While the parameters move")
RHO = lpv.PGrid("rho", [0, 0.5, 1], rate=0.05)


def true_gap(G, result):
    """The largest chordal distance of two SISO models, by python-control's responses."""
    omega = np.geomspace(1e-3, 60, 400)
    worst = 0.0
    for rho in np.r_[np.linspace(0, 1, 21), result.gap.where["rho"]]:
        a, b = (ct.frequency_response(each.at(rho), omega).complex for each in (G, result.model))
        worst = max(worst, (abs(a - b) / np.hypot(1, abs(a)) / np.hypot(1, abs(b))).max())
    return worst


def siso(seed):
    return random_lpv(seed, n=8, inputs=1, outputs=1, grids=(RHO,))


def has_note(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("seed", range(4))
def test_no_order_is_worse_than_the_one_below(seed):
    G = siso(seed)
    results = [lpv.reduce(G, order=order, method="coprime") for order in range(1, 6)]
    gaps = np.array([true_gap(G, each) for each in results])
    assert (gaps[1:] <= 1.015 * gaps[:-1]).all()
    assert [each.model.nstates for each in results] == [1, 2, 3, 4, 5]
    assert gaps == pytest.approx([float(each.gap) for each in results], rel=0.02)


def error_in_motion(G, small):
    t = np.arange(400) * 0.05
    u = np.repeat(np.random.default_rng(1).standard_normal(40), 10)
    y, y_small = (lpv.forced_response(each, t, u, schedule=t / 20).outputs for each in (G, small))
    return np.linalg.norm(y - y_small) / np.linalg.norm(y)


@pytest.mark.parametrize(("G", "order"), [(siso(19), 2), (siso(25).sample(0.05), 3)])
def test_spare_states_keep_the_gap_and_lower_the_error_in_motion(G, order):
    fewer, more = (lpv.reduce(G, order=k, method="coprime") for k in (order - 1, order))
    assert has_note(more, "Further states were added")
    assert more.model.minreal().nstates == order
    assert true_gap(G, more) <= 1.005 * true_gap(G, fewer)
    assert true_gap(G, more) == pytest.approx(float(more.gap), rel=0.02)
    assert error_in_motion(G, more.model) < 0.9 * error_in_motion(G, fewer.model)
    z = np.arange(1.0, order + 1)
    assert more.project(more.lift(z, rho=0.5), rho=0.5) == pytest.approx(z)


def test_spare_states_that_do_not_help_are_hidden():
    G = siso(25)
    result = lpv.reduce(G, order=3, method="coprime")
    assert has_note(result, "uncontrollable and unobservable")
    assert (result.model.nstates, result.model.minreal().nstates) == (3, 2)
    assert true_gap(G, result) == pytest.approx(float(result.gap), rel=0.02)


def test_spare_states_bring_no_rate_term_that_was_refused():
    result = lpv.reduce(siso(19), order=2, method="coprime", rate_term=False)
    assert has_note(result, "Further states were added")
    assert not result.model.E["rho"].any()


def test_spare_states_leave_the_trim_at_rest():
    G = siso(19)
    trims = [[0.0], [0.1], [0.3]]
    G = lpv.GridLPV.from_arrays(RHO, G.A, G.B, G.C, G.D, offsets={"u": trims, "y": trims})
    result = lpv.reduce(G, order=2, method="coprime")
    assert has_note(result, "Further states were added")
    offsets = result.model.offsets
    assert offsets.dx == pytest.approx(0)
    assert offsets.y == pytest.approx(np.array(trims))
