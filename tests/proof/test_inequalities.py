import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import random_lpv

from lpvtoolkit.numerics._arrays import Matrices
from lpvtoolkit.proof._inequalities import H2_GAIN, L2_GAIN, Terms, definiteness


def matrix(inequality, X, dX, system, is_discrete):
    system = Matrices(*(M[None] for M in system))
    return inequality.matrices(Terms(system, 0 * X[None], X[None], dX[None], is_discrete))[0]


@pytest.mark.parametrize("is_discrete", [False, True])
def test_the_gain_matrix_is_the_dissipation_inequality(is_discrete):
    rng = np.random.default_rng(1)
    A, B, C, D = (rng.normal(size=shape) for shape in [(3, 3), (3, 2), (1, 3), (1, 2)])
    X, change = (M + M.T for M in rng.normal(size=(2, 3, 3)))
    x, w, z = np.split(rng.normal(size=6), [3, 5])
    step = A @ x + B @ w
    if is_discrete:
        stored = step @ X @ step - x @ (X - change) @ x
    else:
        stored = 2 * x @ X @ step + x @ change @ x
    M = matrix(L2_GAIN, X, change, (A, B, C, D), is_discrete)
    assert np.r_[x, w, z] @ M @ np.r_[x, w, z] == pytest.approx(stored + 2 * z @ (C @ x + D @ w))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_variance_of_a_gramian_is_the_squared_h2_norm(dt):
    A, B, C, _ = ct.ssdata(random_lpv(0).at(0))
    system = ct.ss(A, B, C, 0).sample(dt) if dt else ct.ss(A, B, C, 0)
    source = C.T @ C + 1e-8 * np.eye(4)
    X = (ct.dlyap if dt else ct.lyap)(system.A.T, source)
    norm = ct.norm(system, 2)
    M = matrix(H2_GAIN, X / norm, 0 * X, ct.ssdata(system), bool(dt))
    assert H2_GAIN.least_gamma(M[None], 4) ** 2 == pytest.approx(norm**2, rel=1e-6)


def test_the_least_gamma_is_where_the_matrix_stops_being_definite():
    M = np.random.default_rng(2).normal(size=(5, 5))
    M = M + M.T - scipy.linalg.block_diag(9 * np.eye(3), np.zeros((2, 2)))
    gammas = L2_GAIN.least_gamma(np.array([[M], [-M], [np.nan * M]]), 3)
    shifted = M - gammas[0] * np.diag([0, 0, 0, 1, 1])
    assert np.linalg.eigvalsh(shifted).max() == pytest.approx(0, abs=1e-12)
    assert np.isinf(gammas[1:]).all()


def test_definiteness_does_not_depend_on_units():
    units = np.outer([1e-9, 1e9], [1e-9, 1e9])
    stack = np.array([[[1, c], [c, 1]] for c in (0.999, 1, 1.001)]) * units
    assert definiteness(stack).holds.tolist() == [True, False, False]


def test_white_noise_through_a_feedthrough_is_finite_in_discrete_time_only():
    system = np.array([-0.5, 0, 0, 3]).reshape(4, 1, 1)
    X = np.eye(1)
    gammas = [H2_GAIN.least_gamma(matrix(H2_GAIN, X, 0 * X, system, dt)[None], 1) for dt in (0, 1)]
    assert gammas == pytest.approx([np.inf, 3])
