"""Scheduled controllers around nonlinear plants, beside loops that are wired by hand."""

import control as ct
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lpvtoolkit as lpv

s = ct.tf("s")
TIGHT = {"rtol": 1e-8, "atol": 1e-10}

# A heater with a lag, which loses heat by radiation. Its trim input is T⁴.
OVEN = ct.nlsys(
    lambda t, x, u, params: [x[1] - x[0] ** 4, (u[0] - x[1]) / 0.5],
    lambda t, x, u, params: x[:1],
    states=["T", "power"],
    inputs="command",
    outputs="T",
)
HEAT = lpv.PGrid("heat", np.linspace(0.6, 1.0, 21), rate=0.01)
G = lpv.GridLPV.from_nonlinear(HEAT, OVEN, lambda heat: ([heat, heat**4], [heat**4]))
PI = lpv.ss(0, 0.5 * HEAT, 1, 0.1 * HEAT)


def same_poles(first, second, tolerance=1e-5):
    first, second = (np.sort_complex(each.poles().round(8)) for each in (first, second))
    np.testing.assert_allclose(first, second, atol=tolerance)


def test_scheduling_on_the_output_couples_and_both_remedies_work():
    with pytest.warns(lpv.LPVWarning, match="hidden coupling.*unstable.*reference.*velocity"):
        loop = lpv.close_loop(OVEN, PI, G, {"heat": "T"})
    # The feedforward cancels the radiation.
    true = ct.feedback(1 / s / (0.5 * s + 1 + 2 * 0.8**3) * (0.08 + 0.4 / s))
    same_poles(loop.linearized.at(0.8), true, 2e-3)
    for schedule, form in [("T_ref", "trim"), ("T", "velocity"), (lambda T: T, "velocity")]:
        mended = lpv.close_loop(OVEN, PI, G, {"heat": schedule}, form=form)
        for heat in (0.6, 0.8, 1.0):
            same_poles(mended.linearized.at(heat), ct.feedback(G.at(heat), PI.at(heat)))
    assert (loop.input_labels, loop.output_labels) == (["T_ref"], ["T", "command"])


@pytest.mark.parametrize("form", ["trim", "velocity"])
def test_a_trim_between_the_grid_points_is_an_equilibrium(form):
    loop = lpv.close_loop(OVEN, PI, G, {"heat": "T_ref"}, form=form)
    x0, r0 = loop.trim(heat=0.713)
    np.testing.assert_allclose([*x0[:2], *r0], [0.713, 0.713**4, 0.713])
    np.testing.assert_allclose(loop.dynamics(0, x0, r0), 0, atol=1e-9)


@pytest.mark.parametrize("period", [0, 0.05])
def test_the_velocity_form_of_a_synthesis_has_the_frozen_poles(period):
    design = lpv.ncfsyn(G, w1=1 + 1 / s, backoff=1.3, rate_term=not period)
    K = design.sample(period) if period else design.controller
    loop = lpv.close_loop(OVEN, K if period else design, G, {"heat": "T"}, form="velocity")
    plant = G.at(0.8).sample(period) if period else G.at(0.8)
    same_poles(loop.linearized.at(0.8), ct.feedback(plant, K.at(0.8)), 1e-4)
    x0, _ = loop.trim(heat=0.65)
    response = ct.input_output_response(loop, np.arange(0, 20, 0.05), 0.95, x0)
    assert response.outputs[0, -1] == pytest.approx(0.95, abs=2e-3)


@pytest.mark.filterwarnings("ignore:The design has poles up to")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_design_gets_the_sign_of_its_measurement(sign):
    C = np.concatenate([5 * G.C, 0 * G.C, sign * G.C], axis=1)
    B = np.concatenate([G.B, 0 * G.B, G.B], axis=2)
    P = lpv.GridLPV.from_arrays(G.grids, G.A, B, C, [[0, 0, 0], [0, 0, 1], [0, 0.2, 0]])
    design = lpv.hinfsyn(P, 1, 1, basis=0, backoff=1.3)
    loop = lpv.close_loop(OVEN, design, G, {"heat": "T_ref"})
    same_poles(loop.linearized.at(0.8), design.closed_loop.at(0.8), 1e-3)


def test_a_rate_term_follows_an_outside_parameter():
    plant = ct.nlsys(lambda t, x, u, p: u - p["a"] * x, None, states=1, inputs=1, outputs="y")
    a = lpv.PGrid("a", [1, 3], rate=1)
    model = lpv.GridLPV.from_nonlinear(a, plant, lambda a: ([1], [a]))
    K = lpv.GridLPV.from_arrays(a, -1, 1, 5, 40, E=-4)
    loop = lpv.close_loop(plant, K, model)
    t = np.linspace(0, 4, 41)
    found = ct.input_output_response(
        loop, t, [2 + 0 * t, 1 + t / 2], loop.trim(a=1)[0], solve_ivp_kwargs=TIGHT
    )

    def by_hand(t, x):
        a, error = 1 + t / 2, 2 - x[0]
        return [a + 5 * x[1] + 40 * error - a * x[0], -(1 + 4 / 2) * x[1] + error]

    expected = solve_ivp(by_hand, (0, 4), [1, 0], t_eval=t, **TIGHT).y
    np.testing.assert_allclose(found.states[:2], expected, atol=1e-3)


def two_tanks(t, x, u, params):
    between = 0.3 * (x[0] - x[1])
    return [u[0] - np.sqrt(x[0]) - between, u[1] - 0.8 * np.sqrt(x[1]) + between]


def test_two_tanks_follow_a_large_step_at_their_limits():
    plant = ct.nlsys(two_tanks, None, states=2, inputs=2, outputs=["left", "right"])
    grids = lpv.PGrid("a", [1, 2, 3, 4]), lpv.PGrid("b", [1, 2, 3, 4])
    model = lpv.GridLPV.from_nonlinear(
        grids, plant, lambda a, b: ([a, b], -np.array(two_tanks(0, [a, b], [0, 0], {})))
    )
    gains = lpv.ss(
        np.zeros((2, 2)), [[0.5 * grids[0], 0], [0, 0.5 * grids[1]]], np.eye(2), 3 * np.eye(2)
    )
    K = lpv.GridLPV.from_arrays(grids, np.eye(2), 0.05 * gains.B, gains.C, gains.D, dt=0.05)
    schedule = {"a": "left", "b": "right"}
    loop = lpv.close_loop(plant, K, model, schedule, form="velocity", limits=(-1, 3))
    t = 0.05 * np.arange(600)
    references = np.where(t[:, None] > 0, [3.8, 3.5], 1.0)
    found = ct.input_output_response(loop, t, references.T, loop.trim(1, 1)[0]).outputs

    runtime = lpv.Runtime(K, limits=(-1, 3))
    runtime.reset([1, 0.8])
    x, expected = np.ones(2), []
    for reference in references:
        u = runtime.step(reference - x, *x)
        expected.append([*x, *u])
        x = solve_ivp(two_tanks, (0, 0.05), x, args=(u, {}), **TIGHT).y[:, -1]
    np.testing.assert_allclose(found.T, expected, atol=5e-3)
    free = lpv.close_loop(plant, K, model, schedule, form="velocity")
    unlimited = ct.input_output_response(free, t, references.T, free.trim(1, 1)[0]).outputs
    assert found[2:].max() == 3 < unlimited[2:].max()
    assert found[:2].max() < unlimited[:2].max() + 0.1  # so nothing wound up
    np.testing.assert_allclose(found[:2, -1], [3.8, 3.5], atol=1e-3)


def test_the_car_changes_lanes_while_it_speeds_up():
    def slope(t, x, u, params):
        speed = params["speed"]
        front = 16e4 * np.sin(u[0] - np.arctan((x[2] + 1.1 * x[3]) / speed))
        rear = -16e4 * np.sin(np.arctan((x[2] - 1.58 * x[3]) / speed))
        drift = x[2] * np.cos(x[1]) + speed * np.sin(x[1])
        return [
            drift,
            x[3] - speed * u[1],
            (front + rear) / 1573 - speed * x[3],
            (1.1 * front - 1.58 * rear) / 2873,
        ]

    linear = lpv.examples.car(points=4)
    labels = {
        "states": linear.state_labels,
        "inputs": linear.input_labels,
        "outputs": "lateral_error",
    }
    plant = ct.nlsys(slope, lambda t, x, u, params: x[:1], **labels)
    model = lpv.GridLPV.from_nonlinear(linear.grids, plant, lambda speed: ([0] * 4, [0, 0]))
    design = lpv.ncfsyn(
        linear["lateral_error", "steering"], w1=0.1, basis=1, backoff=1.3, rate_term=False
    )
    t = np.linspace(0, 10, 101)
    inputs = [7 + 0 * t, 10 + 2 * t, 0 * t]
    free, limited = (
        lpv.close_loop(plant, design, model, limits=each) for each in (None, (-0.15, 0.15))
    )
    assert free.input_labels == ["lateral_error_ref", "speed", "curvature"]
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-6, "atol": 1e-8}}
    found, held = (
        ct.input_output_response(each, t, inputs, 0, **options).outputs for each in (free, limited)
    )

    def by_hand(t, z):
        K, error = design.controller.at(10 + 2 * t), [7 - z[0]]
        steering = K.C @ z[4:] + K.D @ error
        return [*slope(t, z, [*steering, 0], {"speed": 10 + 2 * t}), *(K.A @ z[4:] + K.B @ error)]

    expected = solve_ivp(by_hand, (0, 10), np.zeros(8), "LSODA", t, rtol=1e-6, atol=1e-8).y[0]
    np.testing.assert_allclose(found[0], expected, atol=1e-3)
    assert abs(held[1]).max() == 0.15 < abs(found[1]).max()
    assert held[0, -1] == pytest.approx(7, abs=0.05)


def test_a_feedthrough_is_solved_for():
    plant = ct.nlsys(
        lambda t, x, u, p: u - x**3, lambda t, x, u, p: x + 2 * u, states=1, inputs=1, outputs=1
    )
    model = lpv.GridLPV.from_nonlinear(lpv.PGrid("x0", [1, 2]), plant, lambda x0: ([x0], [x0**3]))
    K = ct.tf([3, 1], [1, 0])
    same_poles(lpv.close_loop(plant, K, model).linearized.at(2), ct.feedback(model.at(2), K))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((G, PI, OVEN), {}, "NonlinearIOSystem"),
        ((OVEN, PI, G.remove_states(["power"])), {}, "from_nonlinear"),
        ((OVEN, np.eye(2), G), {}, r"G\[outputs, inputs\]"),
        ((OVEN, PI.regrid(heat=[0.7, 0.9]), G), {}, "covers less"),
        ((OVEN, PI, G, {"heat": "temperature"}), {}, "the signals are"),
        ((OVEN, PI, G, {"T": "T"}), {}, "the parameters are"),
        ((OVEN, 0.1, G), {"form": "velocity"}, "integral action"),
        ((OVEN, PI, G), {"form": "incremental"}, "'trim' or 'velocity'"),
    ],
)
def test_bad_arguments_are_refused(arguments, options, message):
    with pytest.raises(lpv.LPVValueError, match=message):
        lpv.close_loop(*arguments, **options)


@pytest.mark.parametrize(
    ("K", "options", "message"),
    [
        (-PI, {}, "negate"),
        (PI, {"schedule": {"heat": lambda T_ref: 0.9 * T_ref}}, "the schedule gives"),
        (PI, {"limits": (0, 0.5)}, "outside the limits"),
    ],
)
def test_a_slip_in_the_wiring_warns(K, options, message):
    with pytest.warns(lpv.LPVWarning) as caught:
        lpv.close_loop(OVEN, K, G, **options)
    assert message in str(caught[0].message)
