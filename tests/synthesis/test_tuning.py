"""`tune`, against published figures and python-control's frozen loops."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import minimize

import lpvtoolkit as lpv
from lpvtoolkit.proof._scope import Scope

s = ct.tf("s")
W = (0.5 * s + 0.5) / (s + 0.01)
START = {"kp": 1, "ki": 0.1}


def pi(kp, ki):
    return kp + ki / s


def norm(system):
    poles = system.poles()
    assert (abs(poles) < 1).all() if system.dt else (poles.real < 0).all()
    return ct.linfnorm(system, 1e-8)[0]


def frozen_norms(P, design, points):
    K = design.controller
    return np.array([norm(P.at(*point).lft(K.at(*point))) for point in np.c_[points]])


def lags(rate=0.02, points=(1, 2, 4)):
    b = lpv.PGrid("b", points, rate=rate)
    return lpv.ss([[-1, 1], [0, -3]], [[0], [3 * b]], [[1, 0]], 0)


def weighted(G):
    return lpv.augw(G, W, ct.tf(0.2, 1))


@pytest.fixture(scope="module")
def tuned():
    P = weighted(lags())
    return P, lpv.tune(P, pi, START, 1, 1, basis=2)


def test_gamma_bounds_the_interpolated_loop_tightly(tuned):
    P, design = tuned
    highest = frozen_norms(P, design, np.linspace(1, 4, 101)).max()
    assert highest <= design.gamma <= 1.006 * highest
    assert isinstance(design, lpv.Design)
    assert design.is_proved
    assert design.scope == "frozen"
    assert design.rate_factor >= 1
    grid = design.controller.grids[0].values
    assert design.peaks.values == pytest.approx(frozen_norms(P, design, grid), rel=1e-5)


def test_the_controller_is_the_function_of_the_gains_with_the_integrator_last(tuned):
    _, design = tuned
    K = design.controller.at(1.37)
    kp, ki = (design.gains[name].at(1.37) for name in START)
    assert np.ravel([K.A, K.B, K.C, K.D]) == pytest.approx([0, ki, 1, kp])
    grid = design.controller.grids[0].values
    residual = np.polyfit(grid, design.gains["kp"].values, 2, full=True)[1]
    assert len(grid) > 3
    assert residual < 1e-20


def test_a_schedule_reaches_the_optimum_of_its_hardest_point(tuned):
    P, design = tuned
    hardest = P.at(1)
    peer = minimize(
        lambda k: ct.linfnorm(hardest.lft(ct.ss(0, k[1], 1, k[0])))[0],
        [1, 0.5],
        method="Nelder-Mead",
    )
    assert design.info.frozen == pytest.approx(peer.fun, rel=3e-3)


def test_the_design_is_verified_and_sampled(tuned):
    P, design = tuned
    assert float(design.verify(P).gamma) == design.gamma
    assert design.verify(weighted(lags() * ct.tf(100, [1, 100])))
    assert design.sample(0.01).dt == 0.01
    assert design.reduce(order=1) is design
    assert design.reduce(gamma=10) is design
    with pytest.raises(lpv.LPVValueError, match="simpler structure"):
        design.reduce(order=0)


def test_thinning_keeps_the_gains_and_proves_afresh(tuned):
    P, design = tuned
    thin = design.thin(3)
    assert thin.controller.D.ravel() == pytest.approx(thin.gains["kp"].values)
    assert len(thin.gains["kp"].values) == 3
    highest = frozen_norms(P, thin, np.linspace(1, 4, 61)).max()
    assert highest <= thin.gamma <= 1.006 * highest


def test_the_plots_show_the_gains_and_the_peaks(tuned):
    _, design = tuned
    assert design.plot_gains().lines[1, 0][0].get_ydata() == pytest.approx(
        design.gains["ki"].values
    )
    peaks, level = design.plot_peaks().lines[0, 0]
    assert peaks.get_ydata() == pytest.approx(design.peaks.values)
    assert level.get_ydata()[0] == design.gamma


def test_the_wood_berry_pid_of_boyd_hast_and_astrom():
    rows = [[(12.8, 1, 16.7), (-18.9, 3, 21)], [(6.6, 7, 10.9), (-19.4, 3, 14.2)]]
    parts = [ct.ss(ct.tf(*ct.pade(L, 6))) * ct.ss(k / (T * s + 1)) for r in rows for k, L, T in r]
    G = np.kron(np.eye(2), [[1, 1]]) * ct.append(*parts) * np.kron([[1], [1]], np.eye(2))
    identity, zero = np.eye(2), np.zeros((2, 2))

    def plant(weight, from_r, from_u, from_y):
        """z = weight (from_r r + from_u u + from_y G u), and the error is measured."""
        direct = np.block([[from_r * identity, from_u * identity], [identity, zero]])
        mixed = np.vstack([from_y * identity, -identity]) * G * np.hstack([zero, identity]) + direct
        return ct.append(weight, weight, ct.ss([], [], [], identity)) * mixed

    def gain(k):
        return ct.ss([], [], [], k)

    objective = plant(ct.ss(1 / (s + 1e-7) / (1000 * s + 1)), 1, 0, -1)
    limits = [plant(gain(1 / 1.4), 1, 0, -1), plant(gain(1 / 1.4), 0, 0, 1)]
    limits.append(plant(gain(1 / 0.7381), 0, 1, 0))
    design = lpv.tune(
        objective,
        lambda kp, ki, kd: kp + ki * (1 / s) + kd * (s / (0.3 * s + 1)),
        {"kp": zero, "ki": 0.01 * np.linalg.inv(G.dcgain()), "kd": zero},
        2,
        2,
        limits=limits,
    )
    K = design.controller.at(0)
    ki = design.gains["ki"].at(0)
    assert np.linalg.norm(np.linalg.inv(G.dcgain() @ ki), 2) == pytest.approx(2.2555, rel=3e-3)
    assert ki == pytest.approx(np.array([[0.0913, -0.0345], [0.0402, -0.0328]]), abs=3e-3)
    assert K.nstates == 4
    assert design.is_proved
    assert all(0.99 < norm(each.lft(K)) < 1 for each in limits)


def test_a_limit_holds_between_the_grid_points():
    G = lags()
    limit = lpv.augw(G, ct.tf(1 / 1.15, 1))
    P = lpv.augw(G, 1 / (s + 0.01))
    design = lpv.tune(P, pi, {"kp": 5, "ki": 1}, 1, 1, 2, limits=[limit])
    highest = frozen_norms(limit, design, np.linspace(1, 4, 61)).max()
    assert 0.99 < highest <= design.limits[0].upper < 1
    assert design.limits[0].scope == "frozen"
    with pytest.raises(lpv.InfeasibleError, match="limits count too"):
        design.thin(2)


def test_a_limit_out_of_reach_is_named_with_its_excess():
    G = lags()
    limits = [lpv.augw(G, ct.tf(0.1, 1)), lpv.augw(G, ct.tf(1.25, 1))]  # S tends to 1
    with pytest.raises(lpv.InfeasibleError, match=r"best, limits\[1\] has a peak of 1.25.* 25"):
        lpv.tune(weighted(G), pi, START, 1, 1, basis=0, limits=limits)


@pytest.mark.parametrize("plant", [1 / (s - 1), 1 / s**2, -1 / (s**2 - 4), 1 / (s**2 + 1)])
def test_a_pid_stabilises_from_zero(plant):
    P = lpv.augw(lpv.GridLPV(lpv.PGrid("b", [1]), [plant]), W, ct.tf(0.02, 1))
    design = lpv.tune(
        P,
        lambda kp, ki, kd: kp + ki / s + kd * s / (0.05 * s + 1),
        dict.fromkeys(["kp", "ki", "kd"], 0),
        1,
        1,
    )
    assert design.gamma == pytest.approx(frozen_norms(P, design, [1])[0], rel=1e-4)
    assert design.gamma < 3


def test_a_structure_that_cannot_stabilise_says_so():
    P = weighted(lpv.ss([[0, 1], [lpv.PGrid("a", [1, 2]), 0]], [0, 1], [1, 0], 0))
    with pytest.raises(lpv.InfeasibleError, match=r"stabilise the loop.* at a = "):
        lpv.tune(P, pi, START, 1, 1, basis=0)


def test_a_schedule_stabilises_what_no_constant_gain_does():
    a = lpv.PGrid("a", [-1, 1], rate=0)
    A = [[0, 1, 0], [0, 0, 1], [-0.5 - 3 * a, -1, -1]]  # stable if 0 < 0.5 + 3 a − k < 1
    P = lpv.ss(A, [[0, 0], [0, 0], [1, 1]], np.eye(3)[[0, 0]], 0)
    design = lpv.tune(P, lambda k: k, {"k": 0}, 1, 1)
    assert np.diff(design.gains["k"].values) == pytest.approx(6, abs=0.05)
    assert frozen_norms(P, design, np.linspace(-1, 1, 21)).max() <= design.gamma


def test_hidden_integrators_are_left_out(tuned):
    b = lags().grids[0]
    G = lpv.ss([[-1, 1, 0], [0, -3, 0], [1, b, 0]], [[0], [3 * b], [1]], [[1, 0, 0]], 0)
    design = lpv.tune(weighted(G), pi, START, 1, 1, basis=2)
    assert design.hidden_poles == pytest.approx([0], abs=1e-12)
    assert design.is_proved
    assert design.gamma == pytest.approx(tuned[1].gamma, rel=5e-3)


def test_hidden_modes_that_turn_weaken_the_claim():
    angle = lpv.PGrid("angle", [0, 0.5, 1], rate=0.1)
    seen = [[np.cos(angle), np.sin(angle)]]
    G = lpv.ss(np.zeros((2, 2)), [[np.cos(angle)], [np.sin(angle)]], seen, 0)
    with pytest.warns(lpv.LPVWarning, match="directions turn"):
        design = lpv.tune(weighted(G), lambda k: k, {"k": 1}, 1, 1, basis=0)
    assert design.scope == "grid"
    assert not design.is_proved
    S = ct.feedback(1, float(design.gains["k"].at(0)) / s)
    column = ct.combine_tf([[W * S], [0.2 * float(design.gains["k"].at(0)) * S]])
    assert design.peaks.at(0) == pytest.approx(norm(ct.ss(column)), rel=1e-4)


@pytest.mark.parametrize("is_written_in_z", [False, True])
def test_a_discrete_plant(is_written_in_z):
    P = weighted(lags()).sample(0.1)
    z = ct.tf([1, 0], [1], 0.1)
    function = (lambda kp, ki: kp + 0.05 * ki * (z + 1) / (z - 1)) if is_written_in_z else pi
    design = lpv.tune(P, function, START, 1, 1)
    highest = frozen_norms(P, design, np.linspace(1, 4, 31)).max()
    assert highest <= design.gamma <= 1.006 * highest
    K = design.controller.at(2.2)
    assert (K.dt, K.A.item(), K.C.item()) == pytest.approx((0.1, 1, 1))
    assert K.B.item() == pytest.approx(0.1 * design.gains["ki"].at(2.2))
    assert design.verify(P.regrid(b=[1, 1.5, 2]))
    assert design.sample(0.1) is design.controller
    with pytest.raises(lpv.LPVValueError, match="discrete already"):
        design.sample(0.2)
    with pytest.raises(lpv.LPVValueError, match="sample times differ"):
        design.verify(weighted(lags()))


def test_array_gains_with_bounds_over_two_parameters():
    a, b = lpv.PGrid("a", [-1, 1], rate=0.1), lpv.PGrid("b", [1, 2], rate=0.1)
    identity, zero = np.eye(2), np.zeros((2, 2))
    C = np.vstack([identity, zero, identity])
    D = np.block([[zero, zero], [zero, identity], [zero, zero]])
    P = lpv.ss([[a, 1], [0, -b]], np.hstack([identity, identity]), C, D)
    low = [[-4, 0], [0, -4]]
    design = lpv.tune(P, lambda F: F, {"F": zero}, 2, 2, bounds={"F": (low, 0)})
    F = design.gains["F"].values
    assert F.shape == (2, 2, 2, 2)
    assert (low <= F).all()
    assert (F <= 0).all()
    assert F.min() < -3.99
    points = np.random.default_rng(0).uniform([-1, 1], [1, 2], (30, 2))
    assert frozen_norms(P, design, points).max() <= design.gamma
    assert design.plot_gains().axes.size == 4
    assert design.plot_peaks().axes.size == 1


def test_a_lead_whose_pole_is_tuned_but_not_scheduled():
    P = lpv.augw(lags() * (1 / s), W, ct.tf(0.02, 1))
    design = lpv.tune(
        P,
        lambda k, zero, pole: k * (s / zero + 1) / (s / pole + 1),
        {"k": 0.1, "zero": 1, "pole": 5},
        1,
        1,
        basis={"k": 2},
        bounds={"pole": (1, 30)},
    )
    assert np.ptp(design.gains["pole"].values) == 0 < np.ptp(design.gains["k"].values)
    assert frozen_norms(P, design, np.linspace(1, 4, 31)).max() <= design.gamma < 1.3


@pytest.mark.parametrize(
    "function",
    [
        lambda kp, ki, kd: ct.ss(kp + ki / s + kd * s / (0.1 * s + 1)),  # its states jump
        lambda kp, ki, kd: kp + ki / s + kd * s / (0.1 * s + 1),  # it loses a pole at kd = 0
        lambda kp, ki, kd: ct.tf([0.1 * kp + kd, kp + 0.1 * ki, ki], [0.1, 1, 0]),
    ],
)
def test_any_spelling_of_a_pid_rests_where_its_integrator_is(function):
    P = weighted(lags(rate=0, points=[1, 2]))
    design = lpv.tune(P, function, {"kp": 1, "ki": 0.1, "kd": 0}, 1, 1, basis={"ki": 1})
    for b in (1, 2):
        K = design.controller.at(b)
        wanted = function(**{name: float(gain.at(b)) for name, gain in design.gains.items()})
        assert K(0.7j) == pytest.approx(wanted(0.7j))
    rest = scipy.linalg.null_space(design.controller.at(1).A, 1e-9)
    assert K.A @ rest == pytest.approx(np.zeros((2, 1)), abs=1e-9)
    assert K.C @ rest == pytest.approx(design.controller.at(1).C @ rest)
    assert "stabilised" not in design.info.attempts


def test_two_controls_share_the_integrator_of_one_error():
    G = lags(rate=0) * np.array([[1, 0.5]])
    P = lpv.augw(G, W, 0.2)
    design = lpv.tune(P, pi, {"kp": np.ones((2, 1)), "ki": np.zeros((2, 1))}, 1, 2, basis=0)
    assert design.controller.nstates == 1
    assert frozen_norms(P, design, [1, 1.5, 4]).max() <= design.gamma < 0.8


@pytest.mark.parametrize("factor", [1e-7, 1e7])
def test_the_units_of_the_control_do_not_matter(tuned, factor):
    P = lpv.augw(factor * lags(rate=0), W, 0.2 * factor)
    assert lpv.tune(P, pi, START, 1, 1).gamma == pytest.approx(tuned[1].gamma, rel=5e-3)


def test_gains_that_grow_without_end_are_announced():
    with pytest.warns(lpv.LPVWarning, match="grow without end"):
        lpv.tune(ct.ss(-1, [[1, 1]], [[1], [1]], 0), lambda k: -k, {"k": 1}, 1, 1)


def test_the_design_runs_in_a_nonlinear_loop_and_at_run_time():
    tank = ct.nlsys(lambda t, x, u, params: u - np.sqrt(abs(x)), inputs="q", outputs="h", states=1)
    level = lpv.PGrid("level", [1, 2, 4], rate=0.01)
    G = lpv.GridLPV.from_nonlinear(level, tank, lambda level: ([level], [np.sqrt(level)]))
    design = lpv.tune(lpv.augw(G, W, 0.2), pi, START, 1, 1)
    loop = lpv.close_loop(tank, design, G, schedule={"level": "h"}, form="velocity")
    response = ct.input_output_response(loop, np.linspace(0, 60, 61), 3.0, loop.trim(level=2)[0])
    assert response.outputs[0, -1] == pytest.approx(3, abs=0.01)
    runtime = lpv.Runtime(design.sample(0.01))
    kp, ki = (design.gains[name].at(2) for name in START)
    assert runtime.step(1.0, level=2) == pytest.approx(kp + 0.005 * ki)


@pytest.fixture(scope="module")
def turbine(data_folder):
    G = lpv.load(data_folder / "models" / "iea15mw.npz", grid="rho")
    G = -G[["generator_speed"], ["blade_pitch"]].regrid(rho=np.arange(11.0, 25)).with_rate(rho=0)
    return lpv.augw(G, (0.5 * s + 0.1) / (s + 0.001), 0.2)


@pytest.mark.parametrize(("wind", "peak"), [(11, 2.8839), (16, 1.7323), (24, 0.7141)])
def test_the_turbine_at_one_wind_speed(turbine, wind, peak):
    design = lpv.tune(turbine.regrid(rho=[wind]), pi, {"kp": 0.1, "ki": 0.01}, 1, 1)
    assert design.gamma == pytest.approx(peak, rel=5e-3)


@pytest.mark.filterwarnings("ignore::lpvtoolkit.LPVWarning")
@pytest.mark.parametrize(
    ("degree", "on_grid", "between"),
    [(0, 3.7241, 3.729), (1, 3.3082, 3.308), (2, 2.9065, 2.940), (3, 2.8844, 2.934)],
)
def test_the_turbine_s_schedule(turbine, monkeypatch, degree, on_grid, between):
    """Against a separate search on the grid. The proofs are left out, for speed."""
    monkeypatch.setattr("lpvtoolkit.synthesis.tuning._proof.affordable_work", lambda *_: 1)
    unproved = lpv.Stability(True, Scope.SEARCHED, {})
    monkeypatch.setattr("lpvtoolkit.synthesis.tuning._proof.stability_of", lambda *_: unproved)
    design = lpv.tune(turbine, pi, {"kp": 0.1, "ki": 0.01}, 1, 1, degree)
    assert 0.995 * on_grid <= design.info.optimum <= design.gamma <= 1.005 * between
    assert np.count_nonzero(abs(design.hidden_poles) < 1e-9) == 2


@pytest.mark.parametrize(("kp", "ki", "peak"), [(0.1, 0.01, 9.0725), (0.36, 0.0257, 3.7258)])
def test_the_turbine_s_worst_peak_with_fixed_gains(turbine, kp, ki, peak):
    loop = turbine.minreal().lft(ct.ss(pi(kp, ki)))
    omega = np.geomspace(1e-3, 10, 4000)
    peaks = [np.linalg.norm(loop.at(wind)(1j * omega), axis=0).max() for wind in range(11, 25)]
    assert max(peaks) == pytest.approx(peak, rel=1e-3)


def test_the_turbine_s_disk_margin_with_fixed_gains(data_folder):
    G = lpv.load(data_folder / "models" / "iea15mw.npz", grid="rho")
    G = -G[["generator_speed"], ["blade_pitch"]].regrid(rho=[13.0])
    margin = lpv.disk_margins(G, ct.ss(pi(0.36, 0.0257)), at="inputs")
    assert float(margin) == pytest.approx(0.6358, rel=1e-3)


def test_motion_that_is_not_proved_is_announced():
    k = lpv.PGrid("k", [1, 5, 9], rate=50)
    spring = lpv.ss([[0, 1], [-k, -0.1]], [[0, 0], [1, 1]], [[1, 0], [1, 0]], 0)
    with pytest.warns(lpv.LPVWarning, match="not proved stable in motion"):
        design = lpv.tune(spring, lambda g: g, {"g": 0}, 1, 1, 0, bounds={"g": (-1, 0)})
    assert not design.is_proved
    assert design.scope == "frozen"
    assert 0 < design.rate_factor < 1


def test_a_proof_that_is_too_costly_is_not_claimed(monkeypatch):
    monkeypatch.setattr("lpvtoolkit.synthesis.tuning._proof.affordable_work", lambda *_: 1)
    with pytest.warns(lpv.LPVWarning, match="grid points only"):
        design = lpv.tune(weighted(lags()), pi, START, 1, 1)
    assert design.scope == "grid"
    assert not design.is_proved


def test_an_instability_between_all_samples_is_found_and_mended():
    # The second state damps the first, except in a sliver that the search's samples miss.
    rho = lpv.PGrid("rho", [0, 1], rate=0)
    x = rho - 0.3037
    A = [[-0.01, 100 * x], [-100 * x, -1]]
    P = lpv.ss(A, [[1, 1], [0, 0]], [[1, 0], [0, 0], [1, 0]], [[0, 0], [0, 1], [0, 0]])
    design = lpv.tune(P, lambda k: k, {"k": 0.05}, 1, 1, basis=0, bounds={"k": (-0.5, 1)})
    assert frozen_norms(P, design, [0.3037])[0] <= design.gamma


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controller": 1 / s}, "function of the gains"),
        ({"controller": lambda kp: kp}, "does not take the gains"),
        (
            {"controller": lambda kp, ki: 1 / 0},
            "fails at kp = 1., ki = 0.1, with ZeroDivisionError",
        ),
        ({"controller": lambda kp, ki: None}, "is a NoneType"),
        ({"controller": lambda kp, ki: kp + ki * s}, "improper"),
        ({"controller": lambda kp, ki: np.log(-kp) + ki / s}, "not finite"),
        ({"controller": lambda kp, ki: [[kp, ki]]}, "2 inputs, but ncon = 1 and nmeas = 1"),
        ({"controller": lambda kp, ki: ct.tf([kp, ki], [1, -1], 0.1)}, "dt = 0.1"),
        ({"controller": lambda kp, ki: pi(kp, ki) if kp > 1.05 else kp}, "changes its order"),
        ({"controller": lambda kp, ki: kp / (ki * s + 1), "gains": {"kp": 1, "ki": 0}}, "infinity"),
        ({"gains": [1, 0.1]}, "dictionary"),
        ({"gains": {"kp": np.nan, "ki": 1}}, "'kp'"),
        ({"bounds": {"kd": (0, 1)}}, "no gain 'kd'"),
        ({"bounds": {"kp": 1}}, "a pair"),
        ({"bounds": {"kp": (2, 1)}}, "leave no value"),
        ({"bounds": {"kp": (2, None)}}, "'kp' starts outside"),
        ({"bounds": {"kp": (1, 1), "ki": (0.1, 0.1)}}, "No gain is free"),
        ({"basis": -1}, "basis"),
        ({"basis": {"kd": 1}}, "no gain 'kd'"),
        ({"nmeas": 3}, "nmeas is 3"),
        ({"limits": [lags()]}, r"limits\[0\], nmeas"),
        ({"limits": [weighted(lags(points=[1, 2]))]}, "less than the plant"),
        ({"limits": [weighted(lags()).sample(0.1)]}, "sample times differ"),
        ({"plant": lpv.augw(lags(), 1 / s)}, "small stable pole"),
    ],
)
def test_bad_input(changes, message):
    given = {"plant": weighted(lags()), "controller": pi, "gains": START, "nmeas": 1, "ncon": 1}
    with pytest.raises(lpv.LPVValueError, match=message):
        lpv.tune(**given | changes)
