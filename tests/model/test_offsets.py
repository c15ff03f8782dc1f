import control as ct
import numpy as np
import pytest
from helpers import random_lpv, relative_error, rotation
from scipy.integrate import solve_ivp

import lpvtoolkit as lpv

RHO = lpv.PGrid("rho", np.linspace(0, 1, 21), rate=0.5)
T = np.linspace(0, 2, 41)
U = np.array([np.sin(3 * T), np.cos(T)])


def trimmed(seed, n=2):
    rng = np.random.default_rng(seed)
    sizes = {"x": n, "u": 2, "y": 2, "dx": n}
    offsets = {
        k: rng.standard_normal(s) + np.sin(2 * RHO) * rng.standard_normal(s)
        for k, s in sizes.items()
    }
    return random_lpv(seed, n=n, grids=(RHO,)).with_offsets(**offsets)


def absolute(G, u=U, schedule=T / 2, **options):
    return lpv.forced_response(G, T, u, schedule=schedule, absolute=True, **options)


def test_absolute_simulation_agrees_with_the_plain_equations():
    G = trimmed(0)

    def terms(t, x):
        x0, u0, y0, dx = (
            np.array([np.interp(t / 2, RHO.values, c) for c in getattr(G.offsets, k).T])
            for k in ("x", "u", "y", "dx")
        )
        system = G.at(t / 2)
        u = np.array([np.interp(t, T, row) for row in U])
        return system.dynamics(t, x - x0, u - u0) + dx, system.output(t, x - x0, u - u0) + y0

    x = solve_ivp(
        lambda t, x: terms(t, x)[0], (0, 2), G.offsets.x[0], t_eval=T, rtol=1e-9, atol=1e-11
    ).y
    ours = absolute(G)
    np.testing.assert_allclose(ours.states, x, atol=1e-6)
    np.testing.assert_allclose(
        ours.outputs.T, [terms(t, x[:, k])[1] for k, t in enumerate(T)], atol=1e-6
    )
    through = ct.input_output_response(
        G.to_nlsys(absolute=True), T, [*U, T / 2], G.offsets.x[0], solve_ivp_kwargs={"rtol": 1e-8}
    )
    np.testing.assert_allclose(through.outputs, ours.outputs, atol=1e-4)


def test_the_motion_of_the_trim_is_projected_and_not_differentiated():
    G = trimmed(1)
    turned = G.transform(lambda rho: rotation(2 * rho), tol=1e-4)
    assert relative_error(absolute(turned).outputs, absolute(G).outputs) < 2e-3
    differentiated = turned.with_offsets(x=turned.offsets.x)
    assert relative_error(absolute(differentiated).outputs, absolute(G).outputs) > 0.1


def test_interconnections_carry_absolute_signals():
    G = trimmed(2)
    H = trimmed(3)
    at = {"schedule": 0.5}
    y = absolute(G, **at).outputs
    np.testing.assert_allclose(
        absolute(G - H + 2, **at).outputs,
        y - absolute(H, **at).outputs + 2 * U.sum(axis=0),
        atol=1e-9,
    )
    held = np.array([U[0], 0 * T + G.offsets.u[10, 1]])
    np.testing.assert_allclose(
        absolute(G[1, 0], U[0], **at).outputs, absolute(G, held, **at).outputs[1]
    )

    # In a loop, each part on its own must turn the other's output into its own.
    loop = lpv.feedback(G, H, 1)
    run = absolute(loop, 0.3, **at)
    points = np.full(len(T), 0.5)
    parts = [part.to_nlsys(absolute=True) for part in (G, H)]
    for k in (0, 20):
        back = parts[1].output(0, run.states[2:, k], [*run.outputs[:, k], 0.5])
        np.testing.assert_allclose(
            parts[0].output(0, run.states[:2, k], [*(0.3 + back), 0.5]), run.outputs[:, k]
        )
        expected = [
            parts[0].dynamics(0, run.states[:2, k], [*(0.3 + back), 0.5]),
            parts[1].dynamics(0, run.states[2:, k], [*run.outputs[:, k], 0.5]),
        ]
        np.testing.assert_allclose(
            loop.to_nlsys(absolute=True).dynamics(0, run.states[:, k], [0.3, 0.3, points[k]]),
            np.ravel(expected),
        )


def test_sampling_keeps_the_offsets():
    G = trimmed(4)
    steps = np.full((2, len(T)), 0.7)
    np.testing.assert_allclose(
        absolute(G.sample(0.05), steps, 0.5).outputs, absolute(G, steps, 0.5).outputs, atol=1e-9
    )
    assert (
        relative_error(absolute(G.sample(0.05), steps).outputs, absolute(G, steps).outputs) < 0.03
    )


def test_residualisation_keeps_the_steady_state_off_equilibrium():
    G = trimmed(5, n=5)
    with pytest.warns(lpv.LPVWarning, match="trim's motion"):
        small = lpv.LPVBalancer(G).reduce(2, match_dc=True)
    ends = [
        lpv.forced_response(each, [0, 99], 1, schedule=0.5, absolute=True).outputs[:, -1]
        for each in (G, small)
    ]
    np.testing.assert_allclose(*ends, rtol=1e-7)


@pytest.fixture(scope="module")
def turbine(data_folder):
    """Blade pitch to generator speed above rated wind, in rad and rpm."""
    data = np.load(data_folder / "models" / "iea15mw_physical.npz")
    offsets = {name: data[f"{name}_offset"] for name in ("x", "u", "y")}
    G = lpv.GridLPV.from_arrays(
        lpv.PGrid("wind", data["rho"], rate=0.2), *(data[k] for k in "ABCD"), offsets=offsets
    )
    return G[6, 5].regrid(wind=np.arange(13, 19))


def assert_stays_at_trim(G, expected):
    u0, y0 = (np.interp(15, G.grids[0].values, each[:, 0]) for each in (G.offsets.u, G.offsets.y))
    y = lpv.forced_response(G, np.linspace(0, 100, 51), u0, schedule=15, absolute=True).outputs
    np.testing.assert_allclose([*y, y0], expected, rtol=1e-9)


def test_a_turbine_stays_at_trim_alone_in_a_loop_and_reduced(turbine):
    speed = turbine.offsets.y[2, 0]
    assert speed > 7
    assert_stays_at_trim(turbine, speed)
    assert_stays_at_trim(turbine.feedback(-0.01), speed)
    controller = lpv.ss(
        ct.tf([-0.01, -0.001], [1, 0]), grids=turbine.grids, offsets={"u": turbine.offsets.y}
    )
    assert_stays_at_trim(turbine.feedback(controller), speed)
    assert_stays_at_trim(lpv.reduce(turbine, order=20).model, speed)
