import math
import pickle

import control as ct
import numpy as np
import pytest
from helpers import assert_same_response, random_lpv

import lpvtoolkit as lpv

A = lpv.PGrid("a", [1, 2, 4], rate=1)
B = lpv.PGrid("b", [0, 3], rate=1)
M = np.array([[1.0, 2], [0, 3]])


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: -(a**2) + 2 / a - np.cos(b) * 3**a,
        lambda a, b: abs(b - a) * M + np.sqrt(a),
        lambda a, b: (M * a) @ (M + b).T @ np.ones(2),
        lambda a, b: np.linalg.inv(a * M + b * np.eye(2))[0, 1],
        lambda a, b: np.where(a > 2, a, np.clip(b, 1, 2)),
        lambda a, b: np.interp(a, [0, 5], [1, 7]) * np.maximum(b, 1),
        lambda a, b: np.block([[a * M, np.ones((2, 1)) * b]]),
        lambda a, b: np.diag(np.array([1, 2]) * a) + b,
    ],
)
def test_expressions_act_like_the_arrays_at_one_point(formula):
    expression = pickle.loads(pickle.dumps(formula(A, B)))
    np.testing.assert_allclose(expression.at(a=2.5, b=1.25), formula(2.5, 1.25))
    assert expression.values.shape[:2] in ((3, 2), (2, 3))


def test_long_and_self_referring_expressions_are_quick():
    x = A
    for _ in range(200):
        x = (x + x) / 2
    assert x.at(3) == 3


def test_ss_takes_nested_lists_blocks_and_object_arrays():
    expected = ct.ss([[0, 1], [-4, -3]], [[0], [2]], [[1, 0]], 0)
    for dynamics in (
        [[0, 1], [-A, -B]],
        np.array([[0, 1], [-A, -B]]),
        [[np.array([[0, 1]])], [-A, -B]],
    ):
        G = lpv.ss(dynamics, [0, np.sqrt(A)], [1, 0], 0)
        assert [grid.name for grid in G.grids] == ["a", "b"]
        assert_same_response(G.at(4, 3), expected)


def test_expressions_multiply_lti_systems_from_both_sides():
    lag = ct.tf(1, [1, 1], inputs="u", outputs="y")
    for G in (A * lag, lag * A, ct.ss(lag) / (1 / A), (lag + A) - A + (A - 1) * lag):
        assert_same_response(G.at(2), 2 * lag)
    assert (A * lag).output_labels == ["y"]


def test_grids_keep_their_arithmetic_through_every_change():
    G = lpv.ss(-A, B, 1, 0)
    in_metres = lpv.PGrid("a", [1, 3, 4], rate=1, unit="m")
    changed = [G.regrid(a=[1, 3]), G.with_rate(a=2), G.fix(b=1), G * in_metres, A * in_metres]
    for each in pickle.loads(pickle.dumps(changed)):
        assert type(each.grids[0]) is lpv.PGrid
        assert (2 * each.grids[0]).at(3) == 6
    assert lpv.PGrid("a", [1, 2, 4], rate=1) == A


def test_a_basis_of_expressions():
    G = random_lpv(0)
    rho = G.grids[0]
    by_expression, by_degree = (lpv.LPVBalancer(G, basis) for basis in ([rho, rho**2], 2))
    np.testing.assert_allclose(by_expression.singular_values, by_degree.singular_values, rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lpv.ss(1 / B, 1, 1, 0), r"A\[0, 0\] is NaN or infinite at b = 0"),
        (lambda: math.sin(A), "NumPy's functions"),
        (lambda: max(A, 2), "numpy.maximum"),
        (lambda: A * M + np.ones(3), "do not match"),
        (lambda: lpv.ss([[A, 1], [1]], 1, 1, 0), "fails on these matrices"),
        (lambda: lpv.ss(1, 1, 1, 0), "control.ss"),
        (lambda: lpv.PMatrix(A, [1, 2]), "grid axes first"),
    ],
)
def test_bad_expressions(call, message):
    with pytest.raises(lpv.LPVValueError, match=message):
        call()
