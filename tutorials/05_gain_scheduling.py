# %% [markdown]
# # 5. Four controllers for one tank
#
# **What does scheduling gain, and what does an LPV design add to it?**
#
# A pump with a lag of 2 s fills a V-shaped tank, whose surface grows with the level $h$. The tank
# drains by the root of the level:
#
# $$h\,\dot h = q - \sqrt h, \qquad 2\,\dot q = u - q .$$
#
# From 0.5 to 4 m, the same flow moves the level eight times more slowly.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

h = lpv.PGrid("h", np.geomspace(0.5, 4, 13), rate=0.02, unit="m")
A = [[-0.5 / h**1.5, 1 / h], [0, -0.5]]  # the Jacobian at the trim for h
G = lpv.ss(A, [0, 0.5], [1, 0], 0, inputs="pump", outputs="level")
plot = lpv.bode_plot(G)

# %% [markdown]
# ## One measure for all
#
# The *sensitivity* $S = 1 / (1 + G K)$ takes the reference to the error, and $K S$ takes it to the pump.
# We want both small, each where it matters, and say so with weights:
#
# $$\left\| \begin{bmatrix} w_1 S \\ w_2 K S \end{bmatrix} \right\| < \gamma .$$
#
# This is *mixed sensitivity*. For $\gamma = 1$, our $w_1$ asks for a bandwidth of about 0.2 rad/s, a
# steady error of 1 %, and a peak of $S$ below 1.7. Our $w_2$ charges for quick moves of the pump,
# and more so when the tank is low.
# `augw` joins plant and weights, so that `P.lft(K)` is the column above.

# %%
s = ct.tf("s")
P = lpv.augw(G, w1=(0.6 * s + 0.2) / (s + 0.002), w2=(1 / h) * (s / (s + 1)))

# %% [markdown]
# ## A fixed controller
#
# `tune` takes a controller's formula and first guesses of its gains. It minimises the worst frozen
# peak. With `basis=0` the gains are constant.


# %%
def pi(kp, ki):
    return kp + ki / s


guess = {"kp": 0.5, "ki": 0.05}
fixed = lpv.tune(P, pi, guess, nmeas=1, ncon=1, basis=0)
print(fixed)

# %% [markdown]
# ## Point by point
#
# Classical gain scheduling designs for each frozen plant, and interpolates the gains. Here is a
# textbook rule: cancel the tank's pole with the controller's zero, and cross over near 0.25 rad/s.

# %%
point_by_point = pi(kp=0.25 * h, ki=0.125 / np.sqrt(h))

# %% [markdown]
# ## A tuned schedule
#
# With `basis=2` each gain is a quadratic in $h$, and all points are tuned at once.

# %%
tuned = lpv.tune(P, pi, guess, nmeas=1, ncon=1, basis=2)
print(tuned)

# %% [markdown]
# ## An LPV controller
#
# The three designs so far looked at frozen plants only. `hinfsyn` minimises the induced $L_2$ gain of
# tutorial 4, with $h$ moving. It chooses the controller's structure itself. Here `basis` is that of the
# Lyapunov matrices. The two options keep the controller slow, and free of $\dot h$.

# %%
synthesised = lpv.hinfsyn(P, nmeas=1, ncon=1, basis=2, rate_term=False, max_pole=10)
print(synthesised)

# %% [markdown]
# ## The comparison

# %%
controllers = {
    "fixed": fixed.controller,
    "point by point": point_by_point,
    "tuned": tuned.controller,
    "LPV": synthesised.controller,
}
t = np.linspace(0, 40, 401)
figure, (peaks, low, high) = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for label, K in controllers.items():
    weighted = P.lft(K)
    peaks.plot(h.values, [ct.norm(weighted.at(level), "inf") for level in h.values], label=label)
    loop = (G * K).feedback()
    low.plot(t, ct.step_response(loop.at(0.5), t).outputs)
    high.plot(t, ct.step_response(loop.at(4), t).outputs)
    bound = lpv.l2_gain(weighted, basis=2)
    print(f"{label:15} frozen {bound.lower:.2f}, time-varying at most {bound.upper:.2f}")
peaks.set(title="Frozen peak", xlabel="Level [m]")
low.set(title="Step at 0.5 m", xlabel="Time [s]", ylim=(0, 1.5))
high.set(title="Step at 4 m", xlabel="Time [s]", ylim=(0, 1.5))
peaks.legend()
plt.show()

# %% [markdown]
# - The **fixed** controller is good in the middle only. It creeps on a low tank and overshoots on a full one.
# - **Point by point**, the loop is alike at every level. **Tuning** the same two gains brings it below 1.
# - The **LPV** controller has the lowest peaks, and is the only one whose bound stays below 1 while $h$ moves.
#
# The bounds of the two scheduled PI controllers are far above their frozen peaks. Nothing in their design
# looked at that, and no step response shows it. Exercises 2 and 3 find the cause.
#
# ## Exercises
#
# 1. Give the controller a derivative term, $k_d\,s / (0.2 s + 1)$. How near does tuning come to the best
#    that any controller can do, `synthesised.info.frozen_optimum`?
# 2. Divide the rate bound by ten. What happens to the time-varying bound of the point-by-point design?
# 3. `ki / s` has its gain before the integrator, and `ki * (1 / s)` after it. The frozen systems are the
#    same. Are the bounds?
