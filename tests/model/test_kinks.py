"""A trim on a kink draws a warning, and a smooth function none."""

import control as ct
import numpy as np
import pytest

import lpvtoolkit as lpv

K = lpv.PGrid("k", [1, 2])


def linearised(term, u):
    system = ct.nlsys(lambda t, x, u, p: term(u) - x, None, states=1, inputs=1, outputs=1)
    return lpv.GridLPV.from_nonlinear(K, system, lambda k: ([term(u)], [u]))


@pytest.mark.parametrize(
    ("term", "u", "slopes"),
    [
        (lambda u: np.clip(u, -1, 1), 1.0, "1 below and 0 above"),
        (lambda u: np.clip(u, -1, 1), 1 + 1e-12, "below"),
        (abs, 0.0, "-1 below and 1 above"),
        (lambda u: 300 + np.maximum(u, 0), 0.0, "0 below and 1 above"),
        (lambda u: np.interp(u, [0, 1e5, 2e5], [0, 1, 2.1]), 1e5, "1e-05 below and 1.1e-05 above"),
        (lambda u: np.minimum(u, 1e-7), 1e-7, "1 below and 0 above"),
        (lambda u: np.exp(u) + abs(u - 2), 2.0, "6.39 below and 8.39 above"),
    ],
)
def test_a_kink(term, u, slopes):
    with pytest.warns(lpv.LPVWarning, match=f"k = 1 .*kink in u.*{slopes}.*2 of the 2"):
        linearised(term, u)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("term", "u"),
    [
        (lambda u: u * abs(u), 0.0),
        (lambda u: u**2, 0.0),
        (lambda u: abs(u) ** 1.5, 0.0),
        (lambda u: 1e4 + np.cos(u), 0.0),
        (lambda u: np.tanh(1e9 * u), 1e-9),
        (np.sqrt, 1e-10),
        (lambda u: np.clip(u, -1, 1), 0.9999),
        (lambda u: np.clip(u, -1, 1), 1.5),
    ],
)
def test_no_kink(term, u):
    assert np.isfinite(linearised(term, u).B).all()


def test_a_trim_that_a_search_finds_on_a_breakpoint():
    def update(t, x, u, params):
        return u - np.interp(x, [0, 1, 3], [0, 2, 3])

    tank = ct.nlsys(update, None, states=1, inputs=1, outputs=1)
    with pytest.warns(lpv.LPVWarning, match="k = 1 .*kink in x.*-2 below and -0.5 above"):
        lpv.GridLPV.from_nonlinear(
            K, tank, lambda k: {"initial_state": [0.3], "inputs": [1], "outputs": [k]}
        )
