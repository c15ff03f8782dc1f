"""`tf`, `augw` and `map` against python-control, at grid points and between them."""

import functools

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvtoolkit as lpv

K = lpv.PGrid("k", [1, 2, 3], rate=0.1)
s = ct.tf("s")
LAG = lpv.ss(-K, 1, 1, 0, inputs="u", outputs="y", name="plant")
PAIR = lpv.ss([[-K, 1], [0, -4]], [[1, 2], [3, 5]], [[1, 0], [0, 1], [1, 1]], np.ones((3, 2)))


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("polynomials", "nstates"),
    [
        (lambda k: ([k], [1, 2 * k, 4]), 2),
        (lambda k: (k, 2), 0),
        (lambda k: ([0, k, 1], np.array([2, 5])), 1),
        (lambda k: (np.polymul([1, 3], [1, 4]), [1, k + 3, 3 * k]), 1),
        (lambda k: ([[[1], [k]]], [[[1, -k], [1, -k]]]), 1),
        (lambda k: ([[[1]], [[k]]], [[[1, -k]], [[1, -k]]]), 1),
        (lambda k: ([[[1, k], [0]], [[2], [k]]], [[[1, 0], [1]], [[1, 5], [1, k, 7]]]), 4),
    ],
)
def test_tf(polynomials, nstates, dt):
    G = lpv.tf(*polynomials(K), dt, name="G")
    assert (G.nstates, G.dt, G.name) == (nstates, dt, "G")
    for k in (1.0, 1.3, 2.0, 2.5, 3.0):
        assert_allclose(G.at(k)(0.2 + 1j), ct.tf(*polynomials(k), dt)(0.2 + 1j), atol=1e-12)


def test_tf_takes_part_in_arithmetic():
    PD = lpv.tf([K, 1], [1])
    assert_allclose((PD / lpv.tf("s")).at(1.5)(1j), 1.5 - 1j)
    assert (lpv.tf(1, [1, K], inputs="u") * (s + K)).nstates == 0
    assert lpv.tf("z", dt=0.1).dt == 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], [1, 1]), "control.tf"),
        (([K], [0]), "denominator is zero"),
        (([[K, 1]], [1, 1]), "rows of such lists"),
        (([[[K], [1]]], [[[1, 1]], [[1, 2]]]), "differ"),
        (([1j * K], [1, 1]), "complex"),
    ],
)
def test_tf_refuses(arguments, message):
    with pytest.raises(lpv.LPVValueError, match=message):
        lpv.tf(*arguments)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("G", [LAG, PAIR])
@pytest.mark.parametrize("used", [(1, 1, 1), (1, 0, 0), (0, 1, 1)])
def test_augw(G, used):
    weights = [ct.ss((0.5 * s + 1) / (s + 0.01)), ct.ss([], [], [], 0.1), ct.ss(s / (s + 9))]
    weights = [w if is_used else None for w, is_used in zip(weights, used, strict=True)]
    P = lpv.augw(G, *weights)
    for k in (1, 1.4, 3):
        for found, true in zip(
            ct.ssdata(P.at(k)), ct.ssdata(ct.augw(G.at(k), *weights)), strict=True
        ):
            assert_allclose(found, true, atol=1e-12)


def test_augw_takes_a_weight_that_varies():
    P = lpv.augw(1 / (s + 1), K / (s + 2), 3)
    g, w = 1 / (1j + 1), 1.5 / (1j + 2)
    assert_allclose(P.at(1.5)(1j), [[w, -w * g], [0, 3], [1, -g]], atol=1e-12)


def test_map_passes_the_parameters_that_are_named():
    G = LAG * lpv.PGrid("alpha", [1, 5])
    assert G.map(lambda system, k: k).at(k=2.5, alpha=2) == 2.5
    assert G.map(lambda system, *, alpha, k, other=2: alpha * other).at(k=1, alpha=2) == 4
    assert G.map(functools.partial(lambda system, k: k, k=7)).at(k=1, alpha=2) == 7
    assert G.map(lambda system, **options: len(options)).at(k=1, alpha=2) == 0
    with pytest.raises(lpv.LPVValueError, match="asks for 'V'"):
        G.map(lambda system, V: V)


def test_map_takes_an_interconnection_by_the_plants_name():
    def close(system, k):
        controller = ct.ss(0, k, 1, 2, inputs="e", outputs="v")
        wires = [["plant.u", f"{controller.name}.v"], [f"{controller.name}.e", "-plant.y"]]
        return ct.interconnect([system, controller], wires, "plant.u", "plant.y", name="loop")

    loop = LAG.map(close)
    assert loop.name == "loop"
    for k in (1, 2.5):
        assert_allclose(loop.at(k)(1j), ct.feedback(1 / (s + k), 2 + k / s)(1j))
