# %% [markdown]
# # 2. Jacobian and quasi-LPV models
#
# **How do I get an LPV model from a nonlinear one?**
#
# There are two ways, and their results mean different things. We try both on a pendulum with a motor:
#
# $$\ddot\theta = -9.8 \sin\theta - 0.3\,\dot\theta + u .$$

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv


def dynamics(t, x, u, params):
    theta, omega = x
    return [omega, -9.8 * np.sin(theta) - 0.3 * omega + u[0]]


pendulum = ct.nlsys(dynamics, None, states=2, inputs="torque", outputs=["theta", "omega"])
angle = lpv.PGrid("angle", np.linspace(-np.pi, np.pi, 73), unit="rad")

# %% [markdown]
# ## Jacobian linearisation
#
# For each angle $\rho$ the torque $u_0 = 9.8 \sin\rho$ holds the pendulum still. Such an equilibrium
# is a *trim*. Linearising about every trim gives a model of the deviations from it:
#
# $$\delta\ddot\theta = -9.8 \cos\rho\;\delta\theta - 0.3\,\delta\dot\theta + \delta u .$$
#
# `from_nonlinear` takes the derivatives, and keeps the trims as the model's `offsets`. We know the
# trim here. A dictionary of arguments for `control.find_operating_point` would have it searched for.


# %%
def trim(angle):
    return [angle, 0], [9.8 * np.sin(angle)]


jacobian = lpv.GridLPV.from_nonlinear(angle, pendulum, trim)
print(f"Largest trim torque: {jacobian.offsets.u.max():.1f}")

# %% [markdown]
# ## A quasi-LPV model
#
# The other way approximates nothing. It hides the nonlinearity in a coefficient:
#
# $$\ddot\theta = -9.8\,\frac{\sin\rho}{\rho}\;\theta - 0.3\,\dot\theta + u, \qquad \rho = \theta .$$
#
# The signals are the real ones, not deviations. It is called *quasi*-LPV because $\rho$ is a state,
# and not an outside signal. The two models agree only at the bottom.

# %%
stiffness = 9.8 * np.sinc(angle / np.pi)
quasi = lpv.ss([[0, 1], [-stiffness, -0.3]], [0, 1], np.eye(2), 0)

figure, ax = plt.subplots(layout="constrained")
ax.plot(angle.values, -jacobian.A[:, 1, 0], label="Jacobian: 9.8 cos ρ")
ax.plot(angle.values, -quasi.A[:, 1, 0], label="quasi-LPV: 9.8 sin ρ / ρ")
ax.axhline(0, color="k", linewidth=0.5)
ax.set(xlabel="Angle ρ [rad]", ylabel="Stiffness [1/s²]")
legend = ax.legend()

# %% [markdown]
# ## Which one is right?
#
# Each, for its own question. First hold the pendulum at 2.5 rad, well above the horizontal. Will it
# stay? The frozen Jacobian model has the true poles, up to the grid, and one is unstable. The
# frozen quasi-LPV model looks stable, since freezing $\rho$ ignores that it moves with $\theta$.

# %%
print("True:     ", pendulum.linearize(*trim(2.5)).poles().round(2))
print("Jacobian: ", jacobian.at(2.5).poles().round(2))
print("Quasi-LPV:", quasi.at(2.5).poles().round(2))

# %% [markdown]
# Now let it swing from there, with no torque. A schedule may be a function of the state. The
# quasi-LPV model follows the pendulum. The Jacobian matrices, used in the same way, do not: they
# describe small deviations from a trim, and we have given them the whole angle.

# %%
t = np.linspace(0, 6, 301)
start = [2.5, 0]
true = ct.input_output_response(pendulum, t, 0, start, solve_ivp_kwargs={"rtol": 1e-8})
swing = lpv.initial_response(quasi, t, start, schedule=lambda t, x, u: x[0])
misused = lpv.initial_response(jacobian, t, start, schedule=true.outputs[0])

figure, ax = plt.subplots(layout="constrained")
ax.plot(t, true.outputs[0], "k", label="pendulum")
ax.plot(t, swing.outputs[0], "C1--", label="quasi-LPV")
ax.plot(t, misused.outputs[0], "C0", label="Jacobian matrices alone")
ax.set(xlabel="Time [s]", ylabel="Angle [rad]", ylim=(-8, 9))
ax.legend(loc="upper center", ncols=3)
plt.show()

# %% [markdown]
# | | Jacobian | Quasi-LPV |
# |---|---|---|
# | Needs | Trims, and a simulation model | Equations that you can rearrange |
# | Holds | Near the trims, while they move slowly | Wherever $\rho$ is in its range |
# | A frozen system is | The plant's linearisation | In general no linearisation |
# | A proof covers | The linearised plant, with $\rho$ from outside | The nonlinear plant, while $\rho$ keeps to its range and rate bound |
#
# A quasi-LPV proof also covers many trajectories of $\rho$ that the plant cannot make, so it can be
# conservative. Tutorials 5 and 6 design on a Jacobian model, and tutorial 7 on a quasi-LPV one.
#
# ## Exercises
#
# 1. A quasi-LPV model is not unique. Take $\rho = \sin\theta / \theta$ itself as the parameter. How
#    many grid points does that need?
# 2. Simulate the Jacobian model with `absolute=True`, which applies the offsets. Start at the trim
#    for 0.5 rad, and add 0.1 to its torque. How near is it to the pendulum? And if you add 3?
