"""Answers to tutorial 2."""

import control as ct
import numpy as np

import lpvtoolkit as lpv

pendulum = ct.nlsys(
    lambda t, x, u, _: [x[1], -9.8 * np.sin(x[0]) - 0.3 * x[1] + u[0]], None, states=2, inputs=1
)
t = np.linspace(0, 4, 201)


def true_angle(torque, start):
    response = ct.input_output_response(pendulum, t, torque, start, solve_ivp_kwargs={"rtol": 1e-8})
    return response.outputs[0]


# 1. Two, since the model is affine in that parameter. It is then exact between the points too.
rho = lpv.PGrid("rho", [0, 1])
affine = lpv.ss([[0, 1], [-9.8 * rho, -0.3]], [0, 1], [1, 0], 0)
swing = lpv.initial_response(affine, t, [2.5, 0], schedule=lambda t, x, u: np.sinc(x[0] / np.pi))
assert abs(swing.outputs - true_angle(0, [2.5, 0])).max() < 1e-3

# 2. The error is of second order: thirty times the step gives about a thousand times the error.
angle = lpv.PGrid("angle", [0, 0.5, 1])
G = lpv.GridLPV.from_nonlinear(angle, pendulum, lambda angle: ([angle, 0], [9.8 * np.sin(angle)]))
errors = []
for step in (0.1, 3):
    torque = 9.8 * np.sin(0.5) + step
    linear = lpv.forced_response(G, t, torque, schedule=0.5, absolute=True)
    errors.append(abs(linear.outputs[0] - true_angle(torque, [0.5, 0])).max())
print("Largest error in rad:", np.round(errors, 4))
assert 500 < errors[1] / errors[0] < 2000
