"""An array over the grid is never taken for one constant in silence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpvtoolkit as lpv

K = lpv.PGrid("k", [1, 2, 3])
G = lpv.ss([[0, 1], [-K, -0.5]], [[0], [1]], [[1, 0]], 0, offsets={"u": K})
GAIN = K * np.eye(2)


@pytest.mark.parametrize(
    "call",
    [
        lambda: G.A @ GAIN,
        lambda: GAIN @ (2 * G.B),
        lambda: -G.A + GAIN,
        lambda: G.A.mT * K,
        lambda: G.A * lpv.PGrid("h", [0, 1]),
        lambda: np.linalg.solve(G.A + 0, GAIN),
        lambda: np.where(K > 1, -G.A, 0),
        lambda: np.block([[-G.A, GAIN]]),
        lambda: lpv.ss(G.A, K * np.ones((2, 1)), [1, 0], 0),
        lambda: K / G.dcgain(),
        lambda: K * G.offsets.u,
        lambda: (2 * K).values + K,
        lambda: G * G.dcgain(),
        lambda: G - 2 * G.D,
    ],
)
def test_a_stack_is_refused(call):
    with pytest.raises(lpv.LPVValueError, match=r"PMatrix\(G.grids"):
        call()


def test_a_vector_as_long_as_the_grid_draws_a_warning():
    with pytest.warns(lpv.LPVWarning, match="PMatrix"):
        K * K.values


def test_the_remedies_and_true_constants_work():
    assert_allclose((lpv.PMatrix(G.grids, G.A) @ GAIN).at(1.5), G.at(1.5).A * 1.5)
    assert_allclose((G.A[0] * K).at(2), 2 * G.A[0])
    assert_allclose((K * [1, 2, 3]).at(2), [2, 4, 6])
    assert_allclose(np.interp(K, K.values, G.dcgain()).at(1.5), 0.75)
    assert_allclose(np.tensordot(K ** np.arange(2), np.ones((2, 2, 2)), 1).at(2), 3)
