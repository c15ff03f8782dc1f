import numpy as np
import pytest
import scipy.optimize

import lpvtoolkit as lpv


@pytest.fixture(scope="module")
def G():
    return lpv.examples.benchmark(seed=3, nstates=40, points=25)


@pytest.fixture(scope="module")
def result(G):
    return lpv.reduce(G, order=20, method="coprime")


def graph_at(G, rho, s):
    return np.linalg.qr(np.vstack([G.at(rho)(s), np.eye(2)])).Q


def beside_the_crossing(G, shift):
    """Values of ρ, graded towards those at which G has a zero at s = shift."""

    def determinant(rho):
        P = G.at(rho)
        return np.linalg.det(np.block([[P.A - shift * np.eye(P.nstates), P.B], [P.C, P.D]]))

    steps = np.geomspace(1e-6, 0.03, 30)
    rho = np.linspace(0, 1, 51)
    cells = np.flatnonzero(np.diff(np.sign([determinant(each) for each in rho])))
    crossings = [scipy.optimize.brentq(determinant, rho[k], rho[k + 1]) for k in cells]
    return np.add.outer(crossings, np.r_[-steps, 0, steps]).ravel().clip(0, 1)


def distance_at_crossing(G, small, shift):
    points = beside_the_crossing(G, shift)
    pairs = [(graph_at(G, rho, shift), graph_at(small, rho, shift)) for rho in points]
    return max(np.linalg.norm(V - U @ U.conj().T @ V, 2) for U, V in pairs)


def test_a_spike_is_mended_and_the_stated_gap_holds_beside_it(G, result):
    assert result.gap.shift == 0.01
    assert float(result.gap) < 3 * result.lower_bound
    assert distance_at_crossing(G, result.model, result.gap.shift) <= 1.001 * float(result.gap)
    np.testing.assert_allclose(result.project(result.lift(np.ones(20), 0.4), 0.4), 1)


def test_the_stated_shift_gives_no_worse_a_model(G, result):
    again = lpv.reduce(G, order=20, method="coprime", shift=result.gap.shift)
    assert float(again.gap) <= 1.001 * float(result.gap)


def test_a_tolerance_finds_what_the_order_found(G, result):
    assert lpv.reduce(G, tol=1.01 * float(result.gap), method="coprime").model.nstates <= 20


def test_the_search_finds_the_peaks_beside_a_crossing_that_is_a_grid_point():
    """Both zeros cross s = 0.01 at ρ = 0.5, at different speeds. The gap is 0 there."""
    values = np.r_[0, 0.5 - 1e-5, 0.5, 0.5 + 1e-5, 1]
    rho = lpv.PGrid("rho", values, rate=0.1)
    A = [[0, 1], [0, 0]]
    first = lpv.ss(A, [0, 1], [-0.01 + (rho - 0.5), 1], 0)
    second = lpv.ss(A, [0, 1], [-0.01 + 1.05 * (rho - 0.5), 1], 0)
    # At s = 0.01 the gains are g and 1.05 g, for every real g.
    assert float(lpv.nugap(first, second, shift=0.01)) >= 0.999 * 0.05 / 2.05


def test_the_shift_is_raised_where_a_spike_cannot_be_mended():
    G = lpv.examples.benchmark(seed=18, nstates=50, points=21)
    raised = lpv.reduce(G, order=16)
    assert raised.gap.shift == 0.05
    assert any("raised from 0.01" in note for note in raised.notes)
    assert beside_the_crossing(G, 0.01).size
    assert not beside_the_crossing(G, 0.05).size
    assert float(raised.gap) < 2.5 * raised.lower_bound
