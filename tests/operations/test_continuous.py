"""to_continuous undoes sample."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvtoolkit as lpv

K = lpv.PGrid("k", [1, 1.1, 1.2], rate=1)


@pytest.mark.parametrize(
    "options", [{}, {"method": "bilinear"}, {"method": "bilinear", "prewarp_frequency": 9}]
)
@pytest.mark.parametrize("seed", range(2))
def test_it_undoes_sample_in_any_units(seed, options):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4, 4)) - (4 + K.values[:, None, None]) * np.eye(4)
    sizes = {"x": 4, "dx": 4, "u": 2, "y": 3}
    offsets = {name: rng.normal(size=(3, size)) for name, size in sizes.items()}
    offsets["x"] = offsets["x"][0] * K.values[:, None] ** 2
    B, C, D = (rng.normal(size=shape) for shape in [(4, 2), (3, 4), (3, 2)])
    G = lpv.GridLPV.from_arrays(K, A, B, C, D, offsets=offsets)
    G = G.transform(np.diag([1e-5, 1, 1e3, 1e6]))
    back = G.sample(0.1, **options).to_continuous(**options)
    assert back.dt == 0
    for name in "ABCD":
        assert_allclose(getattr(back, name), getattr(G, name), rtol=1e-8)
    for name in sizes:
        assert_allclose(getattr(back.offsets, name), getattr(G.offsets, name), rtol=1e-8)
    t = np.linspace(0, 1, 11)
    ramps = [lpv.forced_response(M, t, 0, schedule=1 + t / 5, absolute=True) for M in (G, back)]
    assert_allclose(ramps[1].outputs, ramps[0].outputs, rtol=1e-5, atol=1e-6)


def test_integrators_and_zeros_stay_exact():
    G = lpv.ss([[1, 0.1, 0], [0, 0.9 / K, 0], [0, 0, 1]], [0, 1, 1], [1, 0, 0], 0, dt=0.1)
    continuous = G.to_continuous()
    assert np.count_nonzero(continuous.A[0]) == 2
    assert_allclose(ct.sample_system(continuous.at(1), 0.1).A, G.at(1).A, atol=1e-14)


@pytest.mark.parametrize("A", [0, -0.5, [[0.3, -0.9], [0.1, -0.3]]])
def test_a_pole_without_a_logarithm_is_refused_with_a_remedy_that_works(A):
    ones = np.ones(len(np.atleast_2d(A)))
    G = lpv.ss(A, ones, ones, 0, dt=0.1, grids=K)
    with pytest.raises(lpv.LPVValueError, match=r"negative real axis.*bilinear"):
        G.to_continuous()
    assert_allclose(G.to_continuous("bilinear").at(1)(0), G.at(1)(1))


@pytest.mark.parametrize(
    ("pole", "dt", "method", "words"),
    [
        (-1, 0.1, "bilinear", "at −1"),
        (-1, 0.1, "zoh", "remove_states"),
        (0.5, True, "zoh", "unspecified"),
        (-1, 0, "zoh", "already continuous"),
        (0.5, 0.1, "foh", "Choose"),
    ],
)
def test_other_refusals(pole, dt, method, words):
    with pytest.raises(lpv.LPVValueError, match=words):
        lpv.ss(pole, K, 1, 0, dt=dt).to_continuous(method)
