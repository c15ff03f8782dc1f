"""Stability in motion without a given basis, checked by NumPy on the certificate."""

import re

import numpy as np
import pytest
import scipy.linalg
from helpers import oscillators, random_lpv

import lpvtoolkit as lpv
from lpvtoolkit.analysis import _motion
from lpvtoolkit.analysis._excess import Aim, Excess
from lpvtoolkit.model._network import Network
from lpvtoolkit.system._stored import unwrap


def pumped(rate):
    k = lpv.PGrid("k", np.linspace(1, 9, 9), rate=rate)
    return lpv.ss([[0, 1], [-k, -0.2]], [0, 1], [1, 0], 0)


def assert_certificate_holds(G, found, seed=0):
    """At random points, and at the corners of the rates that are claimed."""
    rng = np.random.default_rng(seed)
    factor = min(found.rate_factor, 1e3)
    for _ in range(40):
        point = {grid.name: rng.uniform(*grid.values[[0, -1]]) for grid in G.grids}
        rates = {grid.name: factor * rng.choice(grid.rate) for grid in G.grids}
        A = G.at(point, rate=rates).A
        X = found.certificate.at(point)
        dX = sum(rates[name] * slope for name, slope in found.certificate.slopes_at(point).items())
        assert scipy.linalg.eigvalsh(A.T @ X + X @ A + dX, X).max() < 0


@pytest.mark.parametrize("seed", range(4))
def test_the_certificate_proves_the_factor(seed):
    grids = (lpv.PGrid("a", [0, 0.4, 1], rate=(-3, 1)), lpv.PGrid("b", [2, 5], rate=2))
    G = random_lpv(seed, n=5, grids=grids[: 1 + seed % 2], rate_term=seed > 1)
    found = lpv.is_stable(G)
    assert found.rate_factor > 0
    assert bool(found) == (found.rate_factor >= 1)
    assert_certificate_holds(G, found, seed)


def test_a_factor_never_exceeds_the_true_limit():
    # Parametric resonance: k = 5 + 0.95 sin(4.47 t) pumps it up, at a rate of 4.25.
    found = lpv.is_stable(pumped(20))
    assert 0.5 < 20 * found.rate_factor < 4.25
    assert (found.scope, bool(found)) == ("frozen", False)
    assert_certificate_holds(pumped(20), found)


@pytest.mark.parametrize("rate", [20, None])
def test_the_rates_that_the_summary_names_are_proved(rate):
    found = lpv.is_stable(pumped(rate))
    named = float(re.search(r"rate of k in \[\S+, (\S+)\]", str(found))[1])
    assert (found.rate_factor > 0) == (rate is not None)
    assert lpv.is_stable(pumped(named))


def test_a_given_basis_keeps_its_verdict_and_gets_a_figure():
    found = lpv.is_stable(pumped(0.1), basis=0)
    assert (bool(found), found.frozen_is_proved) == (False, True)
    assert 0 < found.rate_factor < 1
    assert "Leave out `basis`" in str(found)
    assert lpv.is_stable(pumped(0.1))


def test_at_rest_any_factor_holds_and_instability_has_none():
    assert lpv.is_stable(pumped(0)).rate_factor == np.inf
    assert lpv.is_stable(pumped(1).feedback(-2)).rate_factor == 0


def test_a_discrete_factor_covers_its_steps():
    A = [[[0, 1.6], [0, 0]], [[0, 0], [1.6, 0]]]
    G = lpv.GridLPV.from_arrays(lpv.PGrid("p", [0, 1], 1), A, [[1], [1]], [[1, 1]], dt=1)
    found = lpv.is_stable(G)
    assert 0 < found.rate_factor < 1
    for p in np.linspace(0, 1, 41):
        for later in np.clip([p - found.rate_factor, p + found.rate_factor], 0, 1):
            step = G.at(p).A
            change = step.T @ found.certificate.at(later) @ step - found.certificate.at(p)
            assert np.linalg.eigvalsh(change).max() < 0


def chain(rate):
    """Forty states: coupled modes over two decades, in units over six."""
    rng = np.random.default_rng(1)
    p = lpv.PGrid("p", [0, 0.5, 1], rate=rate)
    coupling = np.triu(rng.standard_normal((40, 40)), 2)
    units = 10 ** rng.uniform(-3, 3, 40)
    modes = [oscillators(*((w * (1 + x), 0.3) for w in np.geomspace(1, 99, 20))) for x in p.values]
    A = [
        (each + x * coupling) * units / units[:, None]
        for each, x in zip(modes, p.values, strict=True)
    ]
    return lpv.GridLPV.from_arrays(p, A, np.ones((40, 1)), np.ones((1, 40)))


def test_a_large_model_in_uneven_units_is_proved_by_the_descent():
    found = lpv.is_stable(chain(1))
    assert found
    assert_certificate_holds(chain(1), found)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(_motion, "_WORK", 2e8)
    found = lpv.is_stable(chain(1e3))
    assert 0 < found.rate_factor < 1
    assert "refine=True" in str(found)


def test_the_gradient_is_that_of_the_penalty():
    grids = (lpv.PGrid("a", [0, 0.4, 1], rate=30), lpv.PGrid("b", [2, 5], rate=(-9, 20)))
    system = Network.of(unwrap(random_lpv(3, grids=grids, rate_term=True)))
    excess = Excess(system, system.domain.axes)
    X = excess.solutions(np.broadcast_to(np.eye(4), (6, 4, 4)))
    change = np.random.default_rng(0).standard_normal(X.shape)
    change = 1e-7 * (change + change.mT)
    lower, middle, upper = (excess(X + side * change, Aim(0.7, 0.5)) for side in (-1, 0, 1))
    assert middle.penalty > 1
    assert (upper.penalty - lower.penalty) / 2 == pytest.approx(
        np.vdot(middle.gradient, change), rel=1e-5
    )
