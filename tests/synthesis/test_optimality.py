"""Designs come near the best γ, whatever the units, and say what keeps them from it."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import ramp_response, random_lpv, relative_error

import lpvtoolkit as lpv
from lpvtoolkit.synthesis._simplify import absorb_rate_term
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import wrap

s = ct.tf("s")
K = lpv.PGrid("k", [1, 2], rate=1)

pytestmark = pytest.mark.filterwarnings("ignore:The design has poles up to")


def stabilising(A, G, Q):
    """X ⪰ 0 with AᵀX + XA − XGX + Q = 0, from the Hamiltonian's eigenvectors; or None."""
    values, vectors = scipy.linalg.eig(np.block([[A, -G], [-Q, -A.T]]))
    if (abs(values.real) < 1e-7 * abs(values)).any():
        return None
    top, bottom = np.split(vectors[:, values.real < 0], 2)
    X = (bottom @ np.linalg.inv(top)).real
    return X if np.linalg.eigvalsh(X + X.T).min() > -1e-9 * abs(X).max() else None


def least(is_reached):
    low, high = 1e-9, 1e12
    while high > 1.0001 * low:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if is_reached(middle) else (middle, high)
    return high


@pytest.mark.parametrize("seed", range(6))
def test_a_constant_plant_reaches_the_riccati_optimum_over_eight_decades(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 5)
    A, (w, u, z, y) = rng.normal(size=(n, n)), rng.normal(size=(4, n, 1))
    effort, noise = 10 ** rng.uniform(-4, 4, 2)
    D = [[0, 0, 0], [0, 0, effort], [0, noise, 0]]
    frozen = ct.ss(A, np.hstack([w, 0 * w, u]), np.hstack([z, 0 * z, y]).T, D)
    P = lpv.ss(ct.similarity_transform(frozen, np.diag(10 ** rng.uniform(-4, 4, n))), grids=K)

    def control(gamma):
        return stabilising(A, u @ u.T / effort**2 - w @ w.T / gamma**2, z @ z.T)

    def estimation(gamma):
        return stabilising(A.T, y @ y.T / noise**2 - z @ z.T / gamma**2, w @ w.T)

    def both(gamma):
        X, Y = control(gamma), estimation(gamma)
        return X is not None and Y is not None and max(np.linalg.eigvals(X @ Y).real) < gamma**2

    X, Y = control(np.inf), estimation(np.inf)
    for design, optimum in [
        (lpv.h2syn(P, 1, 1), np.sqrt(w.T @ X @ w + u.T @ X @ Y @ X @ u / effort**2).item()),
        (lpv.hinfsyn(P, 1, 1), least(both)),
        (lpv.state_feedback(P[:2, [0, 2]], 1), least(lambda g: control(g) is not None)),
        (lpv.estimator(P[[0, 2], :2], 1), least(lambda g: estimation(g) is not None)),
    ]:
        assert design.scope == "motion"
        assert design.info.frozen_optimum == pytest.approx(optimum, rel=2e-3)
        assert 0.999 * optimum <= design.gamma <= 1.051 * optimum


def test_the_frozen_optimum_is_the_worst_of_python_controls():
    a = lpv.PGrid("a", [-1, 0.5, 2], rate=1)
    D = [[0.1, 0, 0], [0, 0, 1], [0, 1, 0]]
    P = lpv.ss([[a, 1], [0, -2]], [[1, 0, 0], [0, 0, 3 - a]], [[1, 0], [0, 0], [1, 0]], D)
    worst = max(ct.hinfsyn(each, 1, 1)[2] for each in P.systems)
    assert lpv.hinfsyn(P, 1, 1).info.frozen_optimum == pytest.approx(worst, rel=1e-3)


@pytest.mark.parametrize("synthesis", [lpv.hinfsyn, lpv.h2syn])
@pytest.mark.parametrize(("effort", "noise", "words"), [(0, 1, "free of cost"), (1, 0, "of noise")])
def test_a_singular_problem_is_regularised_and_proved_as_given(synthesis, effort, noise, words):
    def plant(effort, noise):
        D = [[0, 0, 0], [0, 0, effort], [0, noise, 0]]
        return lpv.ss([[0, 1], [-K, -1]], [[0, 0, 0], [1, 0, 1]], [[1, 0], [0, 0], [1, 0]], D)

    P = plant(effort, noise)
    with pytest.warns(lpv.LPVWarning, match=words):
        design = synthesis(P, 1, 1)
    assert design.gamma < 1.1 * synthesis(plant(effort or 1e-3, noise or 1e-3), 1, 1).gamma
    for k in (1, 1.37, 2):
        loop = P.at(k).lft(design.controller.at(k))
        assert loop.poles().real.max() < 0
        assert ct.norm(loop, 2 if synthesis is lpv.h2syn else "inf") <= design.gamma


def test_a_constant_basis_gives_no_rate_term_with_a_pole_limit_either():
    level = lpv.PGrid("level", [1, 2, 4], rate=0.02)
    G, weight = lpv.ss(-0.3 / np.sqrt(level), level, 1, 0), (0.4 * s + 1) / (s + 0.02)
    design = lpv.mixsyn(G, weight, 0.1, basis=0, max_pole=5)
    assert design.controller.nstates == 1
    assert not design.controller.E["level"].any()
    assert design.is_proved


def test_fast_modes_are_residualised_at_little_cost():
    level = lpv.PGrid("level", [1, 2, 4], rate=0.02)
    G, weight = lpv.ss(-0.3 / np.sqrt(level), 1, 1, 0), (0.4 * s + 1) / (s + 0.02)
    free, slow = (lpv.mixsyn(G, weight, 0.1, max_pole=limit) for limit in (None, 3))
    assert abs(slow.controller.poles()).max() <= 3 < abs(free.controller.poles()).max()
    assert slow.scope == "motion"
    assert slow.gamma < 1.05 * free.gamma
    for value in np.linspace(1, 4, 7):
        sensitivity = ct.feedback(1, G.at(value) * slow.controller.at(value))
        assert ct.linfnorm(ct.ss(weight) * sensitivity)[0] <= slow.gamma


def test_over_one_parameter_the_rate_term_is_absorbed_at_no_cost():
    k = lpv.PGrid("k", [1, 2, 4], rate=0.5)
    G = lpv.ss([[0, 1], [-k, -0.3]], [[0], [k]], [[1, 0]], 0)
    free, plain = (lpv.ncfsyn(G, 2, basis=2, backoff=1.2, rate_term=flag) for flag in (True, False))
    assert free.controller.E["k"].any()
    assert not plain.controller.E["k"].any()
    assert plain.gamma <= 1.2 * free.info.optimum


def test_absorbing_a_rate_term_keeps_the_response_in_motion():
    G = random_lpv(1, grids=(lpv.PGrid("rho", np.linspace(0, 1, 101), rate=1),), rate_term=True)
    absorbed = wrap(absorb_rate_term(unwrap(G))[0])
    expected = ramp_response(G, 1)
    assert not absorbed.E["rho"].any()
    assert relative_error(ramp_response(absorbed, 1), expected) < 1e-3
    assert relative_error(ramp_response(G, 1, with_rate_term=False), expected) > 0.05


def test_a_constant_basis_is_blamed_before_a_missing_rate_bound():
    k = lpv.PGrid("k", np.geomspace(1, 30, 9), rate=0.01)
    G = lpv.ss([[0, 1], [-k, -lpv.PGrid("c", [0.1, 0.11])]], [[0], [1]], [[1, 0]], 0)
    assert lpv.ncfsyn(G, 0.3, basis=0, backoff=1.2).info.cost.startswith("the basis")


def test_the_basis_grows_only_if_none_is_given():
    k = lpv.PGrid("k", np.geomspace(1, 30, 9), rate=0.01)
    G = lpv.ss([[0, 1], [-k, -0.1]], [[0], [1]], [[1, 0]], 0)
    automatic, constant = (lpv.ncfsyn(G, 0.3, basis=each, backoff=1.2) for each in (None, 0))
    assert (constant.info.basis, constant.info.cost[:9]) == (0, "the basis")
    assert automatic.info.basis > 1
    assert automatic.gamma < 1.6 * automatic.info.frozen_optimum < constant.gamma
    assert "the basis" in str(constant)


def test_a_gamma_that_is_not_proved_in_motion_says_so_and_the_loop_is_stable():
    # Between its points the actuator, which turns by a right angle, is much weaker.
    angle = lpv.PGrid("angle", [0, np.pi / 2], rate=5)
    c, n = np.cos(angle), np.sin(angle)
    A = [[1, 0, c, n], [0, 1, -n, c], [0, 0, -5, 0], [0, 0, 0, -5]]
    B = np.diag([1, 1, 5, 5])
    P = lpv.ss(A, B, np.diag([1, 1, 0, 0]), np.diag([0, 0, 0.01, 0.01]))
    with pytest.warns(lpv.LPVWarning, match="for frozen parameters.*refine=True"):
        weak = lpv.state_feedback(P, 2, basis=1)
    strong = lpv.state_feedback(P, 2, basis=1, refine=True)
    assert (weak.scope, weak.is_proved, weak.info.between) == ("frozen", True, np.inf)
    assert (strong.scope, strong.info.between) == ("motion", strong.gamma)
    assert weak.gamma < strong.gamma
    assert weak.info.attempts[-1].startswith("no rates between")


def test_an_observer_works_on_absolute_signals():
    offsets = {"x": [[2], [3]], "u": [0, 0, 4], "y": [[5, 2], [6, 3]], "dx": [0.5]}
    P = lpv.ss(-K, [[1, 0, 1]], [[2], [1]], [[0, 0, 0], [0, 1, 0]], offsets=offsets)
    observer = lpv.estimator(P, nmeas=1, ncon=1).controller
    t = np.linspace(0, 1, 201)
    u = 4 + np.sin(5 * t)
    z, y = lpv.forced_response(P, t, [0 * t, 0 * t, u], schedule=1 + t, absolute=True).outputs
    estimate = lpv.forced_response(observer, t, [y, u], schedule=1 + t, absolute=True).outputs
    np.testing.assert_allclose(np.ravel(estimate), z, atol=1e-3)
