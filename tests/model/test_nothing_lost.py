"""No operation loses offsets, a given system or part of a range in silence."""

import inspect
import warnings

import control as ct
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import lpvtoolkit as lpv

K = lpv.PGrid("k", [1, 1.25, 1.5, 1.75, 2], rate=0.5)
TIMES = np.linspace(0, 12, 601)


def trimmed(forcing):
    """No input reaches the last state. Only `forcing` does."""
    offsets = {"x": [K, 0, 0], "u": [1], "y": [0.5], "dx": [0.3, 2, 0]}
    offsets[forcing][2] = 2 * K if forcing == "x" else 0.5
    A = [[-K - 1, 1, 0], [0, -30, 0], [0, 0, -0.4]]
    return lpv.ss(A, [1, 3, 0], [1, 1, 1], 0, offsets=offsets)


def absolute_output(G):
    schedule = np.minimum(1 + TIMES / 2, 2)
    return np.asarray(lpv.forced_response(G, TIMES, 2, schedule=schedule, absolute=True).outputs)


# Each gives a model that stands for G.
STAND_INS = {
    "append": lambda G: lpv.append(G, G)[0, 0],
    "delay": lambda G: G + 0 * lpv.delay(K / 100),
    "feedback": lambda G: G.feedback(0),
    "fix": lambda G: (lpv.PGrid("other", [0, 2], rate=0) * G).fix(other=1),
    "lft": lambda G: lpv.append(G, G).lft(0),
    "map": lambda G: G.map(lambda system: system),
    "minreal": lambda G: G.transform([[1, 1, 1], [0, 1, 2], [1, 0, 3]]).minreal(),
    "parallel": lambda G: lpv.parallel(G, 0),
    "regrid": lambda G: G.regrid(k=[1, 1.3, 2]),
    "remove_states": lambda G: lpv.append(G, G).remove_states([3, 4, 5])[0, 0],
    "sample": lambda G: G.sample(0.02),
    "series": lambda G: lpv.series(2, G, 1) * 0.5,
    "ss": lpv.ss,
    "to_continuous": lambda G: G.sample(0.02, "bilinear").to_continuous("bilinear"),
    "transform": lambda G: G.transform(K * np.eye(3)),
    "with_offsets": lambda G: G.with_offsets(u=[1]),
    "with_rate": lambda G: G.with_rate(k=1),
    "inv": lambda G: (G + 1).inv().inv() - 1,
    "ModalTransform": lambda G: lpv.ModalTransform(G).model,
    "LPVBalancer": lambda G: lpv.LPVBalancer(G).reduce(2),
    "reduce": lambda G: lpv.reduce(G, tol=0.01, method="coprime").model,
    "reduce by hankel": lambda G: lpv.reduce(G, 2, method="hankel", match_dc=True).model,
}
MAY_WARN = {"map", "LPVBalancer", "reduce", "reduce by hankel"}


@pytest.mark.parametrize("forcing", ["x", "dx"])
@pytest.mark.parametrize("name", STAND_INS)
def test_each_operation_carries_the_offsets_or_warns(name, forcing):
    G = trimmed(forcing)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = STAND_INS[name](G)
    if any("offsets" in str(each.message) or "trim" in str(each.message) for each in caught):
        assert name in MAY_WARN
    else:
        expected = absolute_output(G)
        assert_allclose(absolute_output(result), expected, atol=0.02 * abs(expected).max())


def test_the_walk_has_every_method_that_returns_a_model():
    methods = inspect.getmembers(lpv.GridLPV, inspect.isfunction)
    returning = {
        name
        for name, method in methods
        if not name.startswith("_") and "Self" in str(method.__annotations__.get("return"))
    }
    assert {"sample", "minreal"} <= returning <= {*STAND_INS, "copy"}


@pytest.mark.parametrize("dt", [0, 0.01])
def test_hankel_keeps_the_equilibria(dt):
    G = lpv.ss(
        [[-K, 0, 0], [0, -5, 0], [0, 0, -17]], [2, 3, 6], [1, 1, 1], 0, offsets={"dx": [4, 5, 9]}
    )
    with pytest.warns(lpv.LPVWarning, match="offsets.dx"):  # its transient differs
        result = lpv.reduce(G.sample(dt) if dt else G, 1, method="hankel", match_dc=True)
    assert result.method == "hankel"
    for k in (1, 2):
        t = 0.01 * np.arange(2000)
        rest = lpv.forced_response(result.model, t, 1, schedule=k, absolute=True).outputs[-1]
        assert rest == pytest.approx(6 / k + 8 / 5 + 15 / 17, rel=1e-5)


def test_a_trim_that_bends_within_the_grid_is_not_blurred_in_silence():
    G = lpv.ss(-1, 1, 1, 0, grids=K, offsets={"x": [[0], [0], [1], [0], [0]]})
    with pytest.warns(lpv.LPVWarning, match="bends too sharply"):
        G.sample(0.1)
    assert G.regrid(k=np.linspace(1, 2, 81)).sample(0.1).dt == 0.1


@pytest.mark.parametrize("odd", ["unstable", "hidden", "discrete", "resonant", "trim"])
def test_from_points_tells_of_a_system_that_the_grid_misses(odd):
    def system(real):
        b = np.array([[1, 0 if odd == "hidden" else 0.01, 0]])
        G = ct.ss(scipy.linalg.block_diag(-1, [[real, 7], [-7, real]]), b.T, b, 0)
        return G.sample(0.01) if odd == "discrete" else G

    last = {"resonant": -1e-4, "trim": -1}.get(odd, 0.3)
    systems = [system(real) for real in (-1, last, -1)]
    offsets = {"u": [[0], [odd == "trim"], [0]]}
    words = {"resonant": "chordal", "trim": "offset"}.get(odd, "unstable poles")
    with pytest.warns(lpv.LPVWarning, match=f"{words}.* at k = 1.1"):
        lpv.GridLPV.from_points(K, [1, 1.1, 2], systems, offsets=offsets)
    lpv.GridLPV.from_points(lpv.PGrid("k", [1, 1.1, 2]), [1, 1.1, 2], systems, offsets=offsets)


@pytest.mark.parametrize(
    "formula", [lambda a, b: a, lambda a, b: a * b, lambda a, b: 1 + np.sin(a) ** 2 / b]
)
def test_a_delay_is_right_between_the_points(formula):
    G = lpv.delay(formula(lpv.PGrid("a", [0.05, 3]), lpv.PGrid("b", [1, 4])))
    for a, b in np.random.default_rng(0).uniform([0.05, 1], [3, 4], (30, 2)):
        point = {grid.name: {"a": a, "b": b}[grid.name] for grid in G.grids}
        assert np.angle(G.at(point)(1j / formula(a, b))) == pytest.approx(-1, abs=0.02)


@pytest.mark.parametrize(
    "narrowing",
    [
        lambda G, w: G * w,
        lambda G, w: G.feedback(w),
        lambda G, w: G.transform(w, tol=None),
        lambda G, w: G.nugap(w),
        lambda G, w: lpv.ncfmargin(G, w),
        lambda G, w: lpv.ncfsyn(G, w2=w),
    ],
)
def test_a_range_does_not_shrink_in_silence(narrowing):
    with pytest.warns(lpv.LPVWarning, match="covers only 1 to 1.5"):
        narrowing(lpv.ss(-K, 1, 1, 0), 1 + lpv.PGrid("k", [1, 1.5], rate=0.5))


def test_a_result_names_the_method_that_made_it():
    G = lpv.ss([[-K, 0, 0], [0, -5, 0], [0, 0, -17]], [2, 3, 6], [1, 1, 1], 0).with_rate(k=0)
    for band in (None, (50, 500), (0, 0.1)):
        result = lpv.reduce(G, 1, method="hankel", band=band)
        assert result.method == ("hankel" if result.model.D.any() else "coprime")
