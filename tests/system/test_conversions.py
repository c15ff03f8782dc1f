import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import (
    assert_same_response,
    from_matrix_function,
    load_model,
    random_lpv,
    relative_error,
    rotation,
)

import lpvtoolkit as lpv

RHO = lpv.PGrid("rho", np.linspace(0, 1, 5), rate=0.5)
ETA = lpv.PGrid("eta", [1, 2, 4], rate=1)
T = np.linspace(0, 2, 41)


def moving(G):
    return lpv.forced_response(G, T, [np.sin(3 * T), np.cos(T)], schedule=T / 2).outputs


def turn(rho):
    return (1 + rho) * rotation(2 * rho)


def without_rate_term(G):
    return lpv.GridLPV.from_arrays(G.grids, G.A, G.B, G.C, G.D)


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_a_moving_change_of_state_keeps_the_response_to_its_tolerance(tol):
    G = random_lpv(0, n=2, grids=(RHO,), rate_term=True)
    changed = G.transform(turn, tol=tol)
    assert relative_error(moving(changed), moving(G)) < tol
    assert relative_error(moving(without_rate_term(changed)), moving(G)) > 0.1


def test_the_error_falls_as_the_square_of_the_grid_step():
    G = random_lpv(1, n=2, grids=(RHO,))
    finer = (G.regrid(rho=np.linspace(0, 1, points)) for points in (17, 33, 65))
    errors = np.array(
        [relative_error(moving(each.transform(turn, tol=None)), moving(G)) for each in finer]
    )
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.05)


def test_a_sharp_turn_that_the_first_grids_miss_is_resolved():
    G = random_lpv(1, n=2, grids=(lpv.PGrid("rho", [0, 1], rate=1),))
    changed = G.transform(lambda rho: rotation(np.tanh(40 * (rho - 0.37))), tol=0.02)
    for rho in (0.34, 0.37, 0.4):
        assert_same_response(changed.at(rho), G.at(rho), 0.02)


def test_every_form_of_t():
    G = random_lpv(2, n=2, grids=(RHO,))
    c = np.cos(2 * RHO)
    s = np.sin(2 * RHO)
    table = np.array([turn(p) for p in RHO.values])
    for form in ([[c, s], [-s, c]], table, lpv.PMatrix(RHO, table)):
        assert relative_error(moving(G.transform(form)), moving(G)) < 1e-3
    constant = np.array([[1, 2], [0, 3]])
    expected = ct.similarity_transform(G.at(0.5), constant)
    np.testing.assert_allclose(G.transform(constant, inverse=True).at(0.5).A, expected.A)
    assert G.transform(constant).grids == G.grids


def test_t_may_bring_a_parameter_of_its_own():
    changed = lpv.ss(-RHO, 1, 1, 0).transform(ETA)
    assert pytest.approx(-1.5) == changed.at(rho=1, eta=2, rate={"eta": 1}).A


def test_regrid_and_fix():
    G = random_lpv(0, grids=(RHO, ETA), rate_term=True)
    expected = G.at(0.3, 3, rate={"eta": 1})
    assert_same_response(G.regrid(rho=[0.1, 0.3], eta=[3]).at(0.3, 3, rate={"eta": 1}), expected)
    assert_same_response(G.fix(rho=0.3).at(3, rate=1), expected)
    assert_same_response(G.fix(rho=0.3, eta=3), G.at(0.3, 3))


@pytest.mark.filterwarnings("ignore:The result is exact only")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "foh"},
        {"method": "gbt", "alpha": 0.3},
        {"method": "bilinear", "prewarp_frequency": 4},
    ],
)
def test_sampling_agrees_with_python_control(options):
    G = random_lpv(0, grids=(RHO,))
    assert_same_response(
        ct.sample_system(G, 0.1, **options).at(0.25), G.at(0.25).sample(0.1, **options)
    )


def test_sampling_says_that_it_drops_the_rate_term():
    with pytest.warns(lpv.LPVWarning, match="no rate term"):
        random_lpv(0, rate_term=True).sample(0.01)


def test_minreal_finds_hidden_modes_in_dense_coordinates():
    G = random_lpv(0, grids=(RHO,), rate_term=True)
    rng = np.random.default_rng(0)
    unseen = np.zeros((2, 2)) * random_lpv(1, grids=(RHO,))
    undriven = random_lpv(2, grids=(RHO,)) * 0
    padded = (G + unseen + undriven).transform(
        rng.standard_normal((12, 12)) * np.logspace(-3, 3, 12)
    )
    small = padded.minreal()
    assert small.nstates == 4
    assert relative_error(moving(small), moving(G)) < 1e-6


def test_minreal_keeps_what_shows_at_one_point_or_only_in_motion():
    B = np.array([[[1], [p == 1], [0], [0]] for p in RHO.values], float)
    E = np.zeros((4, 4))
    E[2, 0] = 1
    G = lpv.GridLPV.from_arrays(
        RHO, -np.diag([1, 2, 3, 4]), B, np.ones((1, 4)), E=E, states=list("abcd")
    )
    assert G.minreal().state_labels == ["a", "b", "c"]


def swing_equations(stiffness, machines=4):
    """Machines on a ring with almost equal governors. The states are angles, speeds and powers."""
    eye, zero = np.eye(machines), np.zeros((machines, machines))
    ring = np.roll(eye, 1, 0) + np.roll(eye, -1, 0) - 2 * eye
    governors = np.diag(0.5 + 3e-4 * np.arange(machines))
    A = np.block([[zero, eye, zero], [stiffness * ring, -0.3 * eye, eye], [zero, -eye, -governors]])
    speeds = np.repeat([0.0, 1.0, 0.0], machines)
    return ct.ss(A, np.eye(3 * machines)[:, [machines]], speeds, 0)


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("period", [0, 0.01])
def test_minreal_removes_a_common_angle_beside_almost_hidden_modes(dual, period):
    def frozen(k):
        G = swing_equations(k).sample(period) if period else swing_equations(k)
        return ct.ss(G.A.T, G.C.T, G.B.T, 0, period) if dual else G

    small = lpv.GridLPV.from_function(lpv.PGrid("k", [1, 1.5, 2]), frozen).minreal()
    assert abs(small.poles() - (1 if period else 0)).min() > 1e-4
    np.testing.assert_allclose(small.at(1.5)(0.3j), frozen(1.5)(0.3j), rtol=1e-5)


def test_minreal_keeps_an_integrator_that_shows_at_one_point():
    C = np.array([[[1, 1e-6 * (p == 1)]] for p in RHO.values])
    G = lpv.GridLPV.from_arrays(RHO, np.diag([-1, 0]), np.ones((2, 1)), C)
    assert G.transform([[2, 1], [1, 1]]).minreal().nstates == 2


@pytest.mark.parametrize("gain", [1e-9, 1, 1e12])
def test_minreal_keeps_what_the_trim_drives_whatever_the_units_of_the_input(gain):
    h = lpv.PGrid("h", [0, 1e4], rate=100)

    def states_kept(trim):
        G = lpv.ss(np.diag([-2, -3]), [[gain], [0]], [[1, 1]], 0, grids=h, offsets={"x": trim})
        return G.transform([[2, 1], [1, 1]]).minreal().nstates

    assert states_kept([[0, 1], [0, 2]]) == 2
    assert states_kept([[0, 1], [5, 1]]) == 1


def test_minreal_removes_the_turbines_hidden_integrators(data_folder):
    _, G = load_model(data_folder, "iea15mw")
    small = G.minreal()
    assert small.poles().real.max() < 0
    assert_same_response(small.at(12.5), G.at(12.5), 1e-7)


def test_map_gives_gains_systems_and_tuples():
    G = random_lpv(0, grids=(RHO,))
    K, _, poles = G.map(lambda system: ct.lqr(system, np.eye(4), np.eye(2)))
    np.testing.assert_allclose(K.at(0.5), ct.lqr(G.at(0.5), np.eye(4), np.eye(2))[0])
    assert poles.values.shape == (5, 4)
    assert_same_response(G.map(lambda system: 2 * system).at(0.3), 2 * G.at(0.3))
    assert G.map(lambda system: ct.norm(system, "inf")).values.shape == (5,)


@pytest.mark.parametrize(
    "jump", [np.diag([1, -1, 1]), np.eye(3)[[2, 0, 1]], scipy.linalg.block_diag(rotation(2), 1)]
)
def test_map_warns_when_the_states_jump(jump):
    G = from_matrix_function(lambda p: -np.diag([1 + p, 3, 6]), points=5)
    calls = []

    def design(system):
        calls.append(system)
        return ct.similarity_transform(system, jump) if len(calls) > 2 else system

    with pytest.warns(lpv.LPVWarning, match="jump between rho = 0.25 and rho = 0.5"):
        G.map(design)


def pendulum():
    def update(t, x, u, params):
        return [x[1], -params["g"] * np.sin(x[0]) - 0.5 * x[1] + u[0]]

    return ct.nlsys(
        update,
        lambda t, x, u, p: x[0],
        states=["angle", "rate"],
        inputs="torque",
        outputs="y",
        params={"g": 1},
    )


def test_from_nonlinear_trims_and_linearises():
    angle = lpv.PGrid("angle", np.linspace(0, 1.2, 7), rate=1)
    G = lpv.GridLPV.from_nonlinear(
        angle, pendulum(), lambda angle: {"outputs": [angle]}, params={"g": 9.8}
    )
    np.testing.assert_allclose(G.A[:, 1, 0], -9.8 * np.cos(angle.values), rtol=1e-8)
    np.testing.assert_allclose(G.offsets.u[:, 0], 9.8 * np.sin(angle.values), atol=1e-7)
    assert (G.state_labels, G.input_labels) == (["angle", "rate"], ["torque"])


def test_from_nonlinear_off_equilibrium_and_through_params():
    G = lpv.GridLPV.from_nonlinear(lpv.PGrid("g", [1, 4]), pendulum(), lambda g: ([0.5, 1], [0]))
    np.testing.assert_allclose(G.offsets.dx[1], [1, -4 * np.sin(0.5) - 0.5])
    assert lpv.GridLPV.from_nonlinear(lpv.PGrid("g", [1, 4]), pendulum()).A[
        1, 1, 0
    ] == pytest.approx(-4)


def test_a_trim_that_does_not_exist_names_its_point():
    with pytest.raises(lpv.LPVError, match="No trim was found at torque = 2"):
        lpv.GridLPV.from_nonlinear(
            lpv.PGrid("torque", [0, 2]), pendulum(), lambda torque: {"inputs": [torque]}
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda G: G.transform(RHO * np.eye(2)), "singular at rho = 0"),
        (lambda G: G.transform([[RHO - 0.4, 0], [0, 1]]), "between rho = 0.25 and rho = 0.5"),
        (lambda G: G.transform(np.eye(3)), "2 states"),
        (lambda G: G.sample(0.01).transform(turn), "discrete time"),
        (lambda G: G.sample(0.01).sample(0.1), "already discrete"),
        (lambda G: G.sample(-1), "positive"),
        (lambda G: G.sample(0.1, "matched"), "Choose a method"),
        (lambda G: G.regrid(rho=[0, 2]), "outside its grid"),
        (lambda G: G.regrid([0, 1]), "Name the parameter"),
        (lambda G: G.fix(eta=1), "no parameter 'eta'"),
        (lambda G: G.remove_states("azimuth"), "no state 'azimuth'"),
        (lambda G: G.map(lambda system: None), "rho = 0"),
        (lambda G: G.with_offsets(x=[1, 2, 3]), "needs 2"),
    ],
)
def test_bad_conversions(call, message):
    with pytest.raises(lpv.LPVValueError, match=message):
        call(random_lpv(0, n=2, grids=(RHO,)))
