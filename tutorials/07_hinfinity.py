# %% [markdown]
# # 7. H∞ control of a missile
#
# **How do I state what I want, for a plant with two parameters and two sensors?**
#
# A missile's tail fin is to make its acceleration follow a command. The model is quasi-LPV, in the size
# of the angle of attack and in the Mach number. It is a hard plant. It is unstable at high speed and a
# small angle, and it has a zero in the right half-plane, since the fin first pushes the wrong way.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

missile = lpv.examples.missile(points=5)
actuator = ct.tf(150, [1, 150], inputs="drive", outputs="fin")
G = missile["acceleration", "fin"] * actuator
print(missile)
plot = lpv.pole_zero_plot(missile["acceleration", "fin"], parameter="mach")

# %% [markdown]
# ## Mixed sensitivity
#
# `mixsyn` is `augw` and `hinfsyn` of tutorial 5 in one call. A $\gamma$ below 1 would mean that
# $|S| < 1 / |w_1|$: a bandwidth of about 3 rad/s, a steady error of 1 %, and a peak below 2. It would
# also mean at most 5° of fin for each g.
#
# The angle of attack can change very fast, so it has no rate bound. The Lyapunov matrices then depend
# on the Mach number alone. `backoff` accepts a $\gamma$ that is 20 % above
# the optimum, since an optimal controller has infinite gains.

# %%
s = ct.tf("s")
w1 = (0.5 * s + 3) / (s + 0.03)
w2 = 0.2
one_sensor = lpv.mixsyn(G, w1, w2, basis=1, backoff=1.2)
print(one_sensor)

# %% [markdown]
# That misses by far. The *frozen optimum* tells why: it is the best that an LTI controller can do for
# the hardest frozen plant, and it is above 1 too. A rate bound or a richer basis may lower
# $\gamma$, but never below that. We need another sensor.
#
# ## The generalised plant
#
# `hinfsyn` takes any *generalised plant* $P$, and finds $u = K(\rho)\,y$ for the least gain from $w$
# to $z$. The signals come in this order:
#
# | | Signals | Here |
# |---|---|---|
# | First inputs, $w$ | What comes from outside | The reference, an error of the fin, the gyro's noise |
# | Last inputs, $u$ | What the controller sets | The command to the actuator |
# | First outputs, $z$ | What should be small | The weighted error and command |
# | Last outputs, $y$ | What the controller sees | The error, and a rate gyro |
#
# Scale each $w$ so that 1 is a typical size, and each $z$ so that 1 is just acceptable. `interconnect`
# joins the signals that have the same name.

# %%
wiring = [
    ct.summing_junction(["reference", "-acceleration"], "error"),
    ct.ss([], [], [], [[1, 0.1]], inputs=["command", "fin_error"], outputs="drive"),
    ct.ss([], [], [], [[1, 0.2]], inputs=["pitch_rate", "noise"], outputs="gyro"),
]
weights = [
    ct.tf(w1, inputs="error", outputs="z_error"),
    ct.tf(w2, 1, inputs="command", outputs="z_command"),
]
P = lpv.interconnect(
    [missile, actuator, *wiring, *weights],
    inputs=["reference", "fin_error", "noise", "command"],
    outputs=["z_error", "z_command", "error", "gyro"],
)
design = lpv.hinfsyn(P, nmeas=2, ncon=1, basis=1, backoff=1.2)
print(design)

# %% [markdown]
# Now $\gamma$ is below 1. The controller has a *rate term*: its $A$ depends on the rate of the Mach number.
#
# ## S and T
#
# To look at the loop, connect the controller without the weights. Every frozen sensitivity stays below
# $\gamma / |w_1|$, as promised. The *complementary sensitivity* $T = 1 - S$ is the response to the reference.

# %%
loop = lpv.interconnect(
    [missile, actuator, *wiring, design.controller],
    inputs=["reference", "fin_error", "noise"],
    outputs=["error", "acceleration", "fin"],
)[:, "reference"]

omega = np.geomspace(0.01, 1000, 300)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
lpv.singular_values_plot(loop["error", :], omega, parameter="mach", ax=left)
lpv.singular_values_plot(loop["acceleration", :], omega, parameter="mach", ax=right)
left.semilogx(omega, 20 * np.log10(design.gamma / abs(w1(1j * omega))), "k--", label="γ / |w₁|")
left.set(title="S", ylim=(-50, 10))
right.set(title="T")
legend = left.legend()

# %% [markdown]
# ## The nonlinear missile
#
# A quasi-LPV model that is scheduled on its own state *is* the nonlinear plant, up to the grid. So there
# is no hidden coupling, and the proof holds while the angle stays within 20°. We command steps while
# the missile slows from Mach 4 to 2.5.

# %%
t = np.linspace(0, 6, 601)
reference = np.select([t < 0.2, t < 2, t < 4], [0, 30, -15], 10)
schedule = {"alpha": lambda t, x, u: abs(x[0]), "mach": 4 - 0.25 * t}
response = lpv.forced_response(loop, t, reference, schedule=schedule, rtol=1e-4)
_, acceleration, fin = response.outputs

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(t, acceleration, label="missile")
top.plot(t, reference, "--", label="reference")
top.set(ylabel="Acceleration [g]")
bottom.plot(t, response.states[0], label="angle of attack")
bottom.plot(t, fin, label="fin")
bottom.set(xlabel="Time [s]", ylabel="Angle [deg]")
top.legend()
bottom.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Design with `basis=0`. What does a constant Lyapunov matrix cost, and what happens to the rate term?
# 2. Design one LTI controller for 10° and Mach 3, with `control.hinfsyn`. Is every frozen loop
#    stable with it? Does it meet the weights?
