import control as ct
import numpy as np
import pytest

import lpvtoolkit as lpv

TS = 0.02
s = ct.tf("s")
A = lpv.PGrid("a", [0.5, 1, 2, 3], rate=0.2)
LAG = lpv.ss([[-A, 1], [0, -4]], [0, 4], [A, 0], 0)  # its DC gain is 1
PAIR = lpv.ss([[-A, 0.5], [0, -1]], [[1, 0.6], [-0.5, 1]], np.eye(2), np.zeros((2, 2)))
OPTIONS = {"backoff": 1.2, "rate_term": False}


def mixed(system, method="tustin"):
    """Sampled, with every state a blend of all."""
    K = ct.ss(system).sample(TS, method)
    T = np.random.default_rng(0).normal(size=K.A.shape)
    return lpv.GridLPV(A, [ct.similarity_transform(K, T)] * 4)


def static(**names):
    return lpv.GridLPV(A, [ct.ss([], [], [], a) for a in A.values], **names)


def by_hinfsyn():
    e = lpv.append(1, LAG)
    P = ct.append(ct.ss((0.5 * s + 1) / (s + 1e-3)), ct.ss([], [], [], np.eye(2)))
    signals = np.array([[1, -1, 0], [0, 0, 0.2], [1, -1, 0]]) * lpv.append(e, 1)
    P = P * signals * np.array([[1, 0], [0, 1], [0, 1]])
    return lpv.hinfsyn(P, 1, 1, basis=1, **OPTIONS).sample(TS, "zoh")


LOOPS = {
    "PI": (LAG, lambda: mixed(2 + 2 / s)),
    "strictly proper": (LAG, lambda: mixed((s + 1) / s * 10 / (s + 10), "zoh")),
    "zeros at z = -1": (LAG, lambda: mixed(0.5 / s * 10 / (s + 10))),
    "non-minimum phase": (LAG, lambda: mixed(0.4 / s * (4 - s) / (4 + s))),
    "double integrator": (LAG, lambda: mixed((2 * s**2 + 2 * s + 0.5) / s**2)),
    "unstable": (LAG, lambda: mixed((3 * s + 2) / (s - 0.05))),
    "hinfsyn": (LAG, by_hinfsyn),
    "mixsyn": (
        LAG,
        lambda: lpv.mixsyn(LAG, (0.5 * s + 1) / (s + 1e-3), 0.2, basis=1, **OPTIONS).sample(TS),
    ),
    "ncfsyn, two outputs": (PAIR, lambda: lpv.ncfsyn(PAIR, (s + 2) / s, **OPTIONS).sample(TS)),
}


def clipping_only(K):
    x = np.zeros(K.nstates)

    def step(e):
        nonlocal x
        u, x = K.C @ x + K.D @ e, K.A @ x + K.B @ e
        return u.clip(-1, 1)

    return step


def recovery(plant, step, held):
    """After so many samples of a reference out of reach: the errors for one within reach."""
    x = np.zeros(plant.nstates)
    gain = np.atleast_2d(plant.dcgain())
    errors = []
    for k in range(held + 700):
        needed = 3 * np.eye(plant.ninputs)[0] if k < held else np.full(plant.ninputs, 0.3)
        errors.append(gain @ needed - plant.C @ x)
        u = step(errors[-1])
        assert abs(u).max() <= 1
        x = plant.A @ x + plant.B @ u
    return abs(np.array(errors[held:])).sum(axis=1)


@pytest.mark.parametrize("name", LOOPS)
def test_recovery_does_not_depend_on_how_long_the_output_was_clamped(name):
    G, make = LOOPS[name]
    K = make()
    plant = G.at(1.4).sample(TS)
    runtime = lpv.Runtime(K, limits=(-1, 1))
    short = recovery(plant, lambda e: runtime.step(e, a=1.4), 700)
    runtime.reset()
    long = recovery(plant, lambda e: runtime.step(e, a=1.4), 2100)
    wound_up = recovery(plant, clipping_only(K.at(1.4)), 2100)
    assert long.sum() == pytest.approx(short.sum(), rel=0.05)
    assert long.sum() < wound_up.sum() / 4
    assert long[-1] < 0.03 * long[0]


def random_controller(seed, n=3, m=2, p=2, grids=None, **more):
    rng = np.random.default_rng(seed)
    grids = grids or (lpv.PGrid("a", [0, 0.3, 1], rate=1), lpv.PGrid("b", [-2, 1, 2, 5], rate=1))
    shape = tuple(map(len, grids))
    matrices = (
        rng.normal(size=size) + 0.2 * rng.normal(size=shape + size)
        for size in [(n, n), (n, m), (p, n), (p, m)]
    )
    A, B, C, D = matrices
    return lpv.GridLPV.from_arrays(grids, 0.2 * A, B, C, D, dt=0.1, **more)


def test_a_step_is_that_of_the_frozen_controller_and_idle_limits_change_nothing():
    K = random_controller(1)
    free, limited = lpv.Runtime(K), lpv.Runtime(K, limits=([-1e3, None], 1e3))
    rng = np.random.default_rng(2)
    x = np.zeros(3)
    for e, a, b in zip(rng.normal(size=(60, 2)), *rng.uniform(-3, 6, (2, 60)), strict=True):
        frozen = K.at(np.clip(a / 3, 0, 1), np.clip(b, -2, 5))
        u = free.step(e, b=b, a=a / 3)
        assert u == pytest.approx(frozen.C @ x + frozen.D @ e, abs=1e-12)
        assert (limited.step(list(e), {"a": a / 3, "b": b}) == u).all()
        x = frozen.A @ x + frozen.B @ e


def test_units_of_the_signals_and_states_do_not_change_the_anti_windup():
    K = random_controller(3, m=1, p=1)
    T = np.diag([1e-4, 1, 1e5])
    other = lpv.GridLPV.from_arrays(
        K.grids,
        T @ K.A @ np.linalg.inv(T),
        T @ K.B * 1e3,
        1e4 * K.C @ np.linalg.inv(T),
        1e7 * K.D,
        dt=0.1,
    )
    first, second = lpv.Runtime(K, (-0.5, 0.5)), lpv.Runtime(other, (-5e3, 5e3))
    for e in np.random.default_rng(0).normal(size=50):
        assert second.step(e / 1e3, 0.5, 0) / 1e4 == pytest.approx(first.step(e, 0.5, 0), abs=1e-6)


def test_no_windup_between_points_where_the_gain_varies_a_thousandfold():
    K = lpv.GridLPV.from_arrays(lpv.PGrid("a", [0, 1]), 1, 0.1, [[[1]], [[1000]]], 0, dt=0.1)
    runtime = lpv.Runtime(K, (-1, 1))
    for a in np.linspace(0.002, 1, 40):
        runtime.reset()
        assert [runtime.step(1, a) for _ in range(60)][-1] == 1
        assert min(runtime.step(-1, a) for _ in range(8)) < 1


def test_a_gain_that_changes_sign_behind_its_integrator_is_warned_of():
    K = lpv.GridLPV.from_arrays(lpv.PGrid("a", [0, 1]), 1.01, 0.1, [[[-1]], [[2.3]]], 1, dt=0.1)
    with pytest.warns(lpv.LPVWarning, match=r"may wind up near a = 0.(29|30)"):
        lpv.Runtime(K, (-1, 1))


def test_two_integrators_behind_one_output_and_an_integral_gain_of_zero():
    ki = lpv.PGrid("ki", [0, 1])
    K = lpv.ss(np.eye(2), 0.1 * ki * np.eye(2), [[1, 2]], [[1, 1]], dt=0.1)
    runtime = lpv.Runtime(K, (-1, 1))
    for _ in range(500):
        runtime.step([1, 0.5], 0.6)
    assert runtime.step([-1, -0.5], 0.6) < 1


def test_the_trim_keeps_its_own_grid_and_counts_towards_the_limits():
    h, load = lpv.PGrid("a", np.linspace(0.5, 3, 26)), lpv.PGrid("load", [0, 1])
    u0 = np.stack([np.ones((2, 26)), np.add.outer([0, 1], h.values**2)], axis=-1)
    G = lpv.GridLPV.from_arrays(
        (load, h), -1, [[1, 1]], 1, offsets={"u": u0}, inputs=["wind", "pump"]
    )
    K = static(outputs="pump")
    runtime = lpv.Runtime(K, limits=(0, 4), trim=G)
    assert runtime.parameters == ["a", "load"]
    assert runtime.step(0.1, a=1.5, load=0.25) == pytest.approx(0.15 + 2.25 + 0.25)
    assert runtime.step(0.1, a=2.5, load=0) == 4
    assert runtime.nbytes == 8 * (4 + 4 + 52 + 28 + 2)
    assert "720 bytes" in repr(runtime)
    with pytest.raises(lpv.LPVValueError, match="Select those"):
        lpv.Runtime(static(), trim=G)
    assert lpv.Runtime(static(), trim=G[:, [1]]).step(0, 2, 0) == pytest.approx(4)


def test_an_observer_runs_on_absolute_signals():
    a = lpv.PGrid("a", [1, 2, 3], rate=1)
    trim = {"x": [[1], [4], [9]], "y": [[1, 1], [4, 4], [9, 9]], "dx": [0.5]}
    P = lpv.GridLPV.from_arrays(
        a, -a.values[:, None, None], [[1, 0]], [[1], [1]], [[0, 0], [0, 1]], offsets=trim
    )
    design = lpv.estimator(P, nmeas=1, max_pole=50)
    K = design.sample(TS)
    t = TS * np.arange(300)
    rho, y = 2 + 0.5 * np.sin(t), 4 + np.cos(t)
    runtime = lpv.Runtime(K)
    found = np.ravel([runtime.step(*each) for each in zip(y, rho, strict=True)])
    sampled, continuous = (
        np.ravel(lpv.forced_response(each, t, y, schedule={"a": rho}, absolute=True).outputs)
        for each in (K, design.controller)
    )
    assert found == pytest.approx(sampled, abs=1e-10)
    assert found == pytest.approx(continuous, abs=0.05)


@pytest.mark.parametrize("name", ["PI", "strictly proper", "non-minimum phase"])
def test_a_reset_to_an_output_has_no_bump(name):
    runtime = lpv.Runtime(LOOPS[name][1](), limits=(-1, 1))
    runtime.reset(0.7)
    assert [runtime.step(0, a=1.4)[0] for _ in range(50)] == pytest.approx([0.7] * 50)
    runtime.reset(output=-0.2, a=2)
    assert runtime.state.any()
    assert runtime.step(0.3, a=2.5) == pytest.approx(-0.2)
    runtime.reset(5)
    assert runtime.step(0, a=1) == pytest.approx(1)


def test_a_bump_that_cannot_be_avoided_is_warned_of():
    runtime = lpv.Runtime(static())
    runtime.reset(1.0)
    with pytest.warns(lpv.LPVWarning, match="No state"):
        assert runtime.step(0.25, a=2) == 0.5


@pytest.mark.parametrize(
    ("error", "named"),
    [
        ([np.nan, 0], {"a": 0.5, "b": 0}),
        (np.array([0, np.inf]), {"a": 0.5, "b": 0}),
        ([1.7e308, -1.7e308], {"a": 0.5, "b": 0}),
        ([1j, 0], {"a": 0.5, "b": 0}),
        (1.0, {"a": 0.5, "b": 0}),
        ([0, 0], {"a": np.nan, "b": 0}),
        ([0, 0], {"a": 0.5, "b": -np.inf}),
        ([0, 0], {"a": 0.5}),
        ([0, 0], {"a": 0.5, "c": 0}),
        ([0, 0], {"a": 0.5, "b": 0, "c": 0}),
    ],
)
def test_a_bad_input_leaves_the_state(error, named):
    runtime, twin = (lpv.Runtime(random_controller(1) * 10, (-1, 1)) for _ in range(2))
    for each in (runtime, twin):
        each.step([1, 2], 0.1, 0)[:] = 9  # nor may the caller's use of the output reach it
    with pytest.raises(lpv.LPVValueError):
        runtime.step(error, **named)
    assert (runtime.state == twin.state).all()


def test_what_cannot_run_is_refused_with_a_remedy():
    design = lpv.ncfsyn(lpv.ss(-A, 1, 1, 0))
    for given in (design, design.controller, 1 / s):
        with pytest.raises(lpv.LPVValueError, match=r"continuous.*sample\(Ts"):
            lpv.Runtime(given)
    for limits in (1, (1, -1), (0, np.nan), ([0, 0, 0], 1), (0, 1, 2), ("a", "b")):
        with pytest.raises(lpv.LPVValueError, match="limit"):
            lpv.Runtime(random_controller(0), limits)
    assert lpv.Runtime(ct.tf([2, 0], [1, -1], 0.1), (None, 1.5)).step(1) == 1.5
