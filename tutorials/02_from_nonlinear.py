# %% [markdown]
# # 2. From a nonlinear model to a scheduled controller
#
# **How do I get an LPV model from a nonlinear one, design on it, and know that the loop is stable?**
#
# A motor holds an arm at an angle $\theta$ against gravity. For each angle there is a torque that
# holds it still: the *trim*. Linearising about every trim gives an LPV model in the deviations
# from it. The trims themselves are kept as the model's `offsets`.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv


def arm_dynamics(t, x, u, params):
    return [x[1], -9.8 * np.sin(x[0]) - 0.3 * x[1] + u[0]]


arm = ct.nlsys(arm_dynamics, None, states=2, inputs="torque", outputs=["theta", "omega"])
angle = lpv.PGrid("angle", np.linspace(0, np.pi, 19), rate=0.5, unit="rad")
G = lpv.GridLPV.from_nonlinear(angle, arm, lambda angle: ([angle, 0], [9.8 * np.sin(angle)]))
plot = lpv.pole_zero_plot(G)

# %% [markdown]
# Above the horizontal the arm is unstable. Here we knew the trim; a dictionary of arguments for
# `control.find_operating_point` would have it searched for.
#
# ## A design at each point
#
# `map` runs any python-control design on every frozen system. The gains come back as a matrix that
# depends on the parameter.

# %%
F, _, _ = G.map(lambda system: ct.lqr(system, np.diag([30, 1]), 1))

figure, ax = plt.subplots(layout="constrained")
ax.plot(angle.values, F.values[:, 0], label=["angle gain", "rate gain"])
ax.set(xlabel="Angle [rad]", ylabel="Gain")
legend = ax.legend()

# %% [markdown]
# ## The proof
#
# Each of these designs is stable at rest. Tutorial 2 showed that this is not enough, so we look
# for a Lyapunov function of the scheduled loop.

# %%
print(lpv.is_stable(G.feedback(F), basis=1))

# %% [markdown]
# ## On the nonlinear arm
#
# The proof is about the linearised model, so it holds near the trims. To test the real loop, we
# give the controller offsets: it subtracts the trim from the measurement, and adds the trim torque.
# `to_nlsys` makes the scheduling signal one more input, which we use as the reference.

# %%
controller = lpv.ss(-F, inputs=["theta", "omega"], outputs="torque")
controller = controller.with_offsets(u=G.offsets.y, y=G.offsets.u)
loop = ct.interconnect([arm, controller.to_nlsys(absolute=True)], inputs="angle", outputs="theta")

t = np.linspace(0, 10, 501)
reference = np.clip(0.5 * (t - 1), 0, 3)
theta = ct.input_output_response(loop, t, reference).outputs

figure, ax = plt.subplots(layout="constrained")
ax.plot(t, np.ravel(theta), label="arm")
ax.plot(t, reference, "--", label="reference")
ax.set(xlabel="Time [s]", ylabel="Angle [rad]")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. The arm lags the ramp, because a moving trim acts as a disturbance $-\dot\rho\,\partial x_0 / \partial\rho$.
#    Predict the lag from the frozen gains.
# 2. Use the gain of angle 0 everywhere. Where does the loop fail?
# 3. Add a saturation of the torque to the interconnection. Which limit still lifts the arm?
