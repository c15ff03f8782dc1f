import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import random_lpv

import lpvtoolkit as lpv

POINT = lpv.PGrid("rho", [0])

pytestmark = pytest.mark.filterwarnings("ignore:The design has poles up to")


def rotation_plant():
    p = lpv.PGrid("p", np.linspace(-np.pi, np.pi, 7), rate=5)
    c = np.cos(p)
    n = np.sin(p)
    A = [[0.75, 2, c, n], [0, 0.5, -n, c], [0, 0, -10, 0], [0, 0, 0, -10]]
    G = lpv.ss(
        A,
        [[0, 0, 0], [3, 0, 0], [0, 10, 0], [0, 0, 10]],
        np.eye(2, 4),
        0,
        inputs=["f", "u[0]", "u[1]"],
        outputs=["v[0]", "v[1]"],
    )

    def pair(system, source, target):
        return ct.append(
            ct.ss(system),
            ct.ss(system),
            inputs=[f"{source}[0]", f"{source}[1]"],
            outputs=[f"{target}[0]", f"{target}[1]"],
        )

    parts = [
        G,
        pair(ct.ss(-0.2, 20, 1, 0), "dr", "r"),
        pair(ct.ss(-1000, 1, -9900, 10), "dn", "noise"),
        pair(ct.tf(1, 280), "u", "effort"),
        ct.summing_junction(["v", "-r"], "e", dimension=2),
        ct.summing_junction(["e", "noise"], "y", dimension=2),
    ]
    P = lpv.interconnect(parts, inplist=["f", "dr", "dn", "u"], outlist=["effort", "e", "y"])
    return P, [c, n]


def assert_certified(P, design):
    """The certificate, and the real loop between the points, checked from outside."""
    certificate = design.info.certificate
    loop = design.closed_loop.regrid({grid.name: grid for grid in certificate.grids})
    (rho,) = loop.grids
    X = certificate.X
    for rate in rho.rate or (0,):
        A = loop.A + rate * loop.E[rho.name]
        top = A.mT @ X + X @ A + rate * certificate.slopes[rho.name]
        w, z = (
            np.broadcast_to(-1.0001 * design.gamma * np.eye(k), (len(rho), k, k))
            for k in (loop.ninputs, loop.noutputs)
        )
        whole = np.block(
            [[top, X @ loop.B, loop.C.mT], [loop.B.mT @ X, w, loop.D.mT], [loop.C, loop.D, z]]
        )
        np.linalg.cholesky(-whole)  # raises unless it is definite
    for p in np.random.default_rng(0).uniform(*rho.values[[0, -1]], 8) if P else ():
        real = P.at(p).lft(design.controller.at(p))
        assert real.poles().real.max() < 0
        assert ct.linfnorm(real)[0] <= design.gamma


def test_the_rotation_plant():
    P, basis = rotation_plant()
    design = lpv.hinfsyn(P, 2, 2, basis, backoff=1.09, refine=True)
    assert 0.900 <= design.on_grid <= 0.910
    # Interpolation over 60° weakens the actuators, so a proof in motion there costs much more.
    assert 1.1 < design.info.between <= design.gamma < 1.25
    assert "in motion too" in str(design)
    assert_certified(P, design)


def general_plant(seed, grids=None, rate_term=False):
    """Unstable, with every block of D nonzero."""
    G = random_lpv(seed, n=3, inputs=4, outputs=4, grids=grids, rate_term=rate_term)
    direct = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]])
    return lpv.GridLPV.from_arrays(G.grids, G.A + np.eye(3), G.B, G.C, G.D + direct, E=G.E)


@pytest.mark.parametrize("seed", range(1, 5))
def test_one_point_agrees_with_the_riccati_solution(seed):
    frozen = general_plant(seed).at(0)
    P = lpv.GridLPV(POINT, [frozen])
    K, loop, gamma, info = lpv.hinfsyn(P, 1, 1)
    assert info.optimum == pytest.approx(ct.hinfsyn(frozen, 1, 1)[2], rel=3e-3)
    assert ct.linfnorm(frozen.lft(K.at(0)))[0] <= gamma <= 1.05 * info.optimum
    assert loop.nstates == 6


@pytest.mark.parametrize("seed", range(2))
def test_asymmetric_rates_and_a_plant_with_a_rate_term(seed):
    P = general_plant(
        seed, (lpv.PGrid("rho", np.linspace(0, 1, 6), rate=(-0.05, 1)),), rate_term=True
    )
    design = lpv.hinfsyn(P, 1, 1)
    assert design.gamma <= 1.1 * design.info.optimum
    assert_certified(P, design)


def test_a_controller_without_a_rate_term_and_the_picos_solver():
    P = general_plant(0)
    one_point = lpv.GridLPV(POINT, [P.at(0)])
    optima = [lpv.hinfsyn(one_point, 1, 1, solver=each).info.optimum for each in (None, "cvxopt")]
    assert optima[0] == pytest.approx(optima[1], rel=1e-3)
    free = lpv.hinfsyn(P, 1, 1)
    plain = lpv.hinfsyn(P, 1, 1, rate_term=False)
    assert free.controller.E["rho"].any()
    assert not plain.controller.E["rho"].any()
    assert plain.info.optimum >= 0.999 * free.info.optimum
    assert_certified(P, plain)


def test_the_transposed_plant_has_the_same_optimum_without_a_rate_term():
    # Transposing swaps X and Y, so the other of the two is held constant.
    P = general_plant(0)
    transposed = lpv.GridLPV.from_arrays(P.grids, P.A.mT, P.C.mT, P.B.mT, P.D.mT)
    design = lpv.hinfsyn(transposed, 1, 1, rate_term=False)
    expected = lpv.hinfsyn(P, 1, 1, rate_term=False).info.optimum
    assert design.info.optimum == pytest.approx(expected, rel=3e-3)
    assert not design.controller.E["rho"].any()
    assert_certified(transposed, design)


def test_two_parameters():
    P = general_plant(
        1, (lpv.PGrid("a", [0, 0.5, 1], rate=0.2), lpv.PGrid("b", [0, 1], rate=(0, 0.3)))
    )
    design = lpv.hinfsyn(P, 1, 1, backoff=1.3)
    assert design.is_proved
    assert ct.linfnorm(P.at(0.3, 0.6).lft(design.controller.at(0.3, 0.6)))[0] <= design.gamma


@pytest.mark.filterwarnings("ignore:.*deprecated")
@pytest.mark.parametrize(
    "plant",
    [
        ct.tf(200, [0.025, 1.0025, 10.1, 1]),
        ct.tf([25], [1, 0.01, 25]) * ct.tf([1, 0.02, 64], [1, 0.03, 81]),
    ],
)
def test_mixsyn_with_stiff_weights_agrees_with_python_control(plant):
    weights = ct.tf([0.5, 4], [1, 0.04]), ct.tf([10, 400], [1, 4e4]), ct.tf([1, 20], [0.01, 40])
    design = lpv.mixsyn(lpv.GridLPV(POINT, [plant]), *weights)
    assert design.info.optimum == pytest.approx(ct.mixsyn(plant, *weights)[2][0], rel=3e-3)
    sensitivity = ct.feedback(1, ct.ss(plant) * design.controller.at(0))
    assert ct.linfnorm(weights[0] * sensitivity)[0] <= design.gamma <= 1.05 * design.info.optimum


def test_loop_shaping_reaches_the_published_gamma():
    s = ct.tf("s")
    G = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)
    shape = (s + 2) / (s + 1e-6)
    design = lpv.ncfsyn(lpv.GridLPV(POINT, [G]), w1=shape)
    assert design.info.optimum == pytest.approx(2.33877, rel=3e-3)
    assert (
        float(lpv.ncfmargin(G * shape, design.controller.at(0) * ct.ss(1 / ((s + 2) / (s + 1e-6)))))
        >= 1 / design.gamma
    )


def has_state_feedback(A, B1, B2, C1, gamma):
    """For z = (C1 x, u), by the Riccati equation."""
    weights = scipy.linalg.block_diag(-(gamma**2) * np.eye(B1.shape[1]), np.eye(B2.shape[1]))
    hamiltonian = np.block([[A, B1 @ B1.T / gamma**2 - B2 @ B2.T], [-C1.T @ C1, -A.T]])
    if abs(np.linalg.eigvals(hamiltonian).real).min() < 1e-7:
        return False
    return (
        np.linalg.eigvalsh(
            scipy.linalg.solve_continuous_are(A, np.hstack([B1, B2]), C1.T @ C1, weights)
        ).min()
        > 0
    )


def test_state_feedback_and_its_dual_agree_with_the_riccati_equation():
    A, B, C, _ = ct.ssdata(general_plant(2).at(0))
    outputs = np.vstack([C[:2], np.zeros((1, 3))])
    direct = np.diag([0, 0, 1.0])
    feedback = lpv.state_feedback(lpv.GridLPV.from_arrays(POINT, A, B[:, :3], outputs, direct), 1)
    observer = lpv.estimator(lpv.GridLPV.from_arrays(POINT, A.T, outputs.T, B[:, :3].T, direct), 1)
    for design in (feedback, observer):
        feasible = [
            has_state_feedback(A, B[:, :2], B[:, 2:3], C[:2], k * design.info.optimum)
            for k in (0.997, 1.003)
        ]
        assert feasible == [False, True]


def test_state_feedback_and_the_estimator_in_motion():
    P = general_plant(
        0, (lpv.PGrid("rho", np.linspace(0, 1, 6), rate=(-0.05, 0.5)),), rate_term=True
    )
    assert_certified(None, lpv.state_feedback(P, 1))
    with pytest.warns(lpv.LPVWarning, match="not proved between"):
        design = lpv.estimator(P, 1, ncon=1)
    assert_certified(None, design)
    t = np.linspace(0, 2, 201)
    inputs = np.sin(np.outer([1, 2, 3, 4], t))
    outputs = lpv.forced_response(P, t, inputs, schedule=t / 2).outputs
    estimate = lpv.forced_response(
        design.controller, t, [outputs[3], inputs[3]], schedule=t / 2
    ).outputs
    error = lpv.forced_response(design.closed_loop, t, inputs[:3], schedule=t / 2).outputs
    np.testing.assert_allclose(outputs[:3] - estimate, error, atol=0.02 * abs(outputs).max())


def test_reduce_design_and_track_on_the_full_plant_in_motion():
    G = lpv.examples.benchmark(seed=2, nstates=22, points=11)[0, 0].regrid(
        rho=np.linspace(0.6, 1, 5)
    )
    G = G - lpv.PMatrix(G.grids, G.D)  # with a feedthrough the loop would be algebraic
    small = lpv.reduce(G, order=7)
    design = lpv.ncfsyn(small.model, w1=3)
    K = design.controller
    G.update_names(inputs="u", outputs="y")
    K.update_names(inputs="e", outputs="u")
    plant = G.to_nlsys()
    controller = K.to_nlsys()
    loop = ct.interconnect(
        [plant, controller, ct.summing_junction(["r", "-y"], "e")],
        inputs=["r", "rho", "rho_dot"],
        outputs="y",
    )
    t = np.linspace(0, 40, 401)
    rho = 0.8 + 0.1 * (2 - abs((t + 2) % 8 - 4)) * 0.999

    def jacobian(time, state):
        """It only speeds up the solver, which would otherwise call the loop once a state."""
        value = np.interp(time, t, rho)
        return ct.feedback(G.at(value), K.at(value) * -np.eye(1), sign=1).A

    y = ct.input_output_response(
        loop,
        t,
        [1 + 0 * t, rho, np.gradient(rho, t)],
        solve_ivp_method="LSODA",
        solve_ivp_kwargs={"jac": jacobian},
    ).outputs
    assert abs(y[0, 300:] - 1).max() < 0.05


A = lpv.PGrid("a", [0, 1, 2], rate=1)


def small(B2=1, C2=1, D12=1, D21=1, dt=0):
    return lpv.ss(A, [[1, 0, B2]], [[1], [0], [C2]], [[0, 0, 0], [0, 0, D12], [0, D21, 0]], dt=dt)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lpv.hinfsyn(small(B2=A - 2), 1, 1), "not stabilisable at a = 2.*mode at 2"),
        (lambda: lpv.hinfsyn(small(C2=A - 1), 1, 1), "not detectable at a = 1"),
        (lambda: lpv.hinfsyn(small(B2=A - 0.77), 1, 1), "stabilis"),
        (lambda: lpv.hinfsyn(small(dt=0.1), 1, 1), "discrete"),
        (lambda: lpv.hinfsyn(small(), 3, 1), "at least one must be left"),
        (lambda: lpv.hinfsyn(small(), 1, 1, backoff=0.05), "1.05"),
        (lambda: lpv.hinfsyn(general_plant(0, rate_term=True), 1, 1, rate_term=False), "inherits"),
        (lambda: lpv.mixsyn(lpv.ss(-A, 1, 1, 0), ct.tf(1, [1, 0]), 1), "integrating weight"),
        (lambda: lpv.mixsyn(lpv.ss(-A, 1, 1, 0)), "at least one"),
        (lambda: lpv.ncfsyn(lpv.ss(-A, 1, 1, 0), w1=np.eye(2)), "w1 has 2 outputs"),
    ],
)
def test_broken_assumptions(call, message):
    with pytest.raises(lpv.LPVError, match=message):
        call()


def test_a_very_weak_actuator_gives_a_large_gamma():
    # The pole at a = 2 is mirrored, and γ tends to (a + √(a² + 1)) / B2.
    design = lpv.hinfsyn(small(B2=1e-7), 1, 1)
    assert design.info.optimum == pytest.approx((2 + np.sqrt(5)) / 1e-7, rel=3e-3)


def test_an_infeasible_problem():
    # A pumped oscillator that the control does not reach is stable at rest, but not in motion.
    k = lpv.PGrid("k", [1, 5, 9])
    P = lpv.ss(
        [[0, 1], [-k, -0.2]],
        [[0, 0, 0], [1, 0, 0]],
        [[1, 0], [0, 0], [1, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
    )
    with pytest.raises(lpv.InfeasibleError, match="richer basis"):
        lpv.hinfsyn(P, 1, 1)
