import control as ct
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec

from lpvtoolkit.lti._balancing import balance
from lpvtoolkit.lti._lyapunov import band_source, frozen_gramians, solve_lyapunov
from lpvtoolkit.lti._riccati import riccati_pair, solve_riccati
from lpvtoolkit.numerics._arrays import Matrices, low_rank_root, square_root
from lpvtoolkit.reduction._smooth_svd import follow


def random_system(n, abscissa=-0.5):
    rng = np.random.default_rng(n)
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    A += (abscissa - np.linalg.eigvals(A).real.max()) * np.eye(n)
    return Matrices(A, *(rng.standard_normal(shape) for shape in [(n, 2), (3, n), (3, 2)]))


@pytest.mark.parametrize("n", [1, 7, 49, 130])  # the recursion starts above 48
def test_gramians_match_scipy(n):
    A, B, C, _ = random_system(n)
    P, Q = frozen_gramians(A, B, C)
    assert_allclose(P, scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T), atol=1e-10)
    assert_allclose(Q, scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ C), atol=1e-10)


@pytest.mark.parametrize("abscissa", [-0.5, 0.0, 0.7])
def test_riccati_pair_matches_scipy_with_feedthrough(abscissa):
    system = random_system(6, abscissa)
    A, B, C, D = system
    Y, X = riccati_pair(system)
    solve = scipy.linalg.solve_continuous_are
    assert_allclose(X, solve(A, B, C.T @ C, np.eye(2) + D.T @ D, s=C.T @ D), atol=1e-9)
    assert_allclose(Y, solve(A.T, C.T, B @ B.T, np.eye(3) + D @ D.T, s=B @ D.T), atol=1e-9)


@pytest.mark.parametrize("n", [1, 7, 130])
def test_solve_lyapunov_matches_scipy(n):
    A, _, C, _ = random_system(n)
    Q = C.T @ np.diag([1.0, -2.0, 3.0]) @ C
    assert_allclose(
        solve_lyapunov(A, Q), scipy.linalg.solve_continuous_lyapunov(A.T, -Q), atol=1e-9
    )


def test_equations_without_states_have_empty_solutions():
    empty = np.zeros((0, 0))
    assert solve_lyapunov(empty, empty).shape == solve_riccati(empty, empty, empty).shape == (0, 0)


def test_solve_riccati_matches_scipy():
    A, B, C, _ = random_system(7, 0.7)
    expected = scipy.linalg.solve_continuous_are(A, B, C.T @ C, np.eye(2))
    assert_allclose(solve_riccati(A, B @ B.T, C.T @ C), expected, atol=1e-8)


@pytest.mark.parametrize("n", range(2, 22))
def test_the_bounded_real_equation_is_solved_above_the_norm_and_refused_below(n):
    A, B, C, _ = random_system(n, -0.05)
    norm = ct.linfnorm(ct.ss(A, B, C, 0))[0]
    G = -B @ B.T / (1.001 * norm) ** 2
    X = solve_riccati(A, G, C.T @ C)
    assert np.linalg.norm(A.T @ X + X @ A - X @ G @ X + C.T @ C) < 1e-9 * np.linalg.norm(X)
    assert np.linalg.eigvals(A - G @ X).real.max() < 0
    for share in (0.999, 0.7, 0.3, 0.1):
        with pytest.raises(np.linalg.LinAlgError, match="imaginary axis"):
            solve_riccati(A, -B @ B.T / (share * norm) ** 2, C.T @ C)


def test_solve_riccati_refuses_an_unstable_mode_out_of_reach():
    with pytest.raises(np.linalg.LinAlgError, match="graph"):
        solve_riccati(np.diag([1.0, -2.0]), np.diag([0.0, 1.0]), np.eye(2))


def test_gramians_of_close_and_almost_undamped_modes_have_a_small_residual():
    rng = np.random.default_rng(0)
    frequencies = np.repeat(np.geomspace(100, 1e5, 15), 2) * (1 + 1e-7 * rng.random(30))
    modes = scipy.linalg.block_diag(*([[-1e-3, w], [-w, -1e-3]] for w in frequencies))
    T = np.eye(60) + 0.3 * rng.standard_normal((60, 60))
    A, B = T @ modes @ np.linalg.inv(T), rng.standard_normal((60, 2))
    P, _ = frozen_gramians(A, B, B.T)
    residual = A @ P + P @ A.T + B @ B.T
    assert np.linalg.norm(residual) < 1e-14 * np.linalg.norm(A) * np.linalg.norm(P)


def test_riccati_pair_refuses_a_hidden_integrator():
    system = Matrices(np.diag([0.0, -1.0]), np.eye(2)[:, 1:], np.eye(2)[1:], np.zeros((1, 1)))
    with pytest.raises(np.linalg.LinAlgError, match="hidden"):
        riccati_pair(system)


@pytest.mark.parametrize("band", [(0.0, 1.0), (0.3, 2.0), (2.0, np.inf)])
@pytest.mark.parametrize(
    "A", [[[-0.2, 1.0], [-1.0, -0.3]], [[-1.0, 1.0], [0.0, -1.0]]], ids=["pair", "defective"]
)
def test_band_gramian_is_the_integral_over_the_band(A, band):
    A = np.array(A)
    B = np.array([[0.5], [1.0]])

    def density(omega):
        x = np.linalg.solve(1j * omega * np.eye(2) - A, B)
        return (x @ x.conj().T).real / np.pi

    P = scipy.linalg.solve_continuous_lyapunov(A, -band_source(A, B, band))
    assert_allclose(P, quad_vec(density, *band)[0], atol=1e-7)


@pytest.mark.parametrize("root", [np.linalg.cholesky, square_root, low_rank_root])
def test_balancing_makes_both_gramians_the_hankel_values(root):
    P, Q = frozen_gramians(*random_system(5)[:3])
    frame = balance(root(P), root(Q))
    hankel = np.sqrt(np.sort(np.linalg.eigvals(P @ Q).real)[::-1])
    assert_allclose(frame.values, hankel, rtol=1e-8)
    assert_allclose(frame.left @ frame.right, np.eye(5), atol=1e-10)
    assert_allclose(frame.left @ P @ frame.left.T, np.diag(hankel), atol=1e-10)
    assert_allclose(frame.right.T @ Q @ frame.right, np.diag(hankel), atol=1e-10)


def test_low_rank_root_has_the_rank_of_its_matrix():
    factor = np.array([[1.0, 0.0], [2.0, 0.0], [0.0, 1e-3], [0.0, 0.0]])
    root = low_rank_root(factor @ factor.T)
    assert root.shape == (4, 2)
    assert_allclose(root @ root.T, factor @ factor.T, atol=1e-15)


def test_following_keeps_each_state_through_a_crossing():
    rho = np.linspace(0, 1, 11)
    values = np.c_[3 - 2 * rho, 1.5 + rho]  # equal at the middle point
    turn = scipy.linalg.expm([[0, 0.4], [-0.4, 0]])
    roots = [turn * np.sqrt(each) for each in values]
    frames = follow((11,), [balance(root, root) for root in roots])
    crossed = follow((10,), [balance(root, root) for root in roots[:5] + roots[6:]])
    assert_allclose([frame.values for frame in frames], values)
    assert_allclose([frame.values for frame in crossed], np.delete(values, 5, axis=0))
    assert_allclose([frame.right for frame in crossed], [crossed[0].right] * 10, atol=1e-12)
