# %% [markdown]
# # 1. LPV models
#
# **How do I describe a system whose dynamics depend on a measured quantity?**
#
# A linear parameter-varying (LPV) system is
#
# $$\dot x = A(\rho)\,x + B(\rho)\,u, \qquad y = C(\rho)\,x + D(\rho)\,u .$$
#
# The *scheduling parameter* $\rho(t)$ is not known in advance, but it can be measured. It stays in a
# known range, and moves no faster than a known *rate bound*. A `PGrid` holds all that, and some
# values of $\rho$ at which the matrices are stored. Between them they are interpolated linearly.
#
# Our first plant is a unit mass on a spring whose stiffness $k$ varies.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

k = lpv.PGrid("k", np.linspace(1, 9, 17), rate=0.5, unit="N/m")
G = lpv.ss(
    [[0, 1], [-k, -0.6]], [0, 1], [1, 0], 0, inputs="force", outputs="position", name="spring"
)
print(G)

# %% [markdown]
# ## Frozen systems
#
# Holding the parameter still gives an ordinary python-control system, the *frozen* system. Plots
# show a family of them, coloured by the parameter.

# %%
print("Poles at k = 4:", G.at(k=4).poles().round(2))
plot = lpv.bode_plot(G)

# %% [markdown]
# ## Gain scheduling
#
# Models connect like LTI systems. The spring's DC gain is $1/k$, so a fixed integral controller is
# quick on a soft spring and slow on a stiff one. A gain that grows with $k$ evens that out. This is
# *gain scheduling*.

# %%
s = ct.tf("s")
fixed = (G * (0.25 / s)).feedback(inputs="reference")
scheduled = (G * (0.25 * k / s)).feedback(inputs="reference")
plot = lpv.step_plot([scheduled, fixed], 40, label=["scheduled gain", "fixed gain"])

# %% [markdown]
# ## A time-varying parameter
#
# A *schedule* says how the parameter moves. Under a constant force the mass rings at first. Then it
# follows the frozen DC gain, since the spring changes slowly.

# %%
t = np.linspace(0, 40, 801)
response = lpv.forced_response(G, t, 1, schedule={"k": lambda t: 5 - 4 * np.cos(0.1 * t)})

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(t, response.outputs, label="time-varying")
top.plot(t, 1 / response.schedule["k"], "--", label="frozen DC gain")
top.set(ylabel="Position [m]")
bottom.plot(t, response.schedule["k"])
bottom.set(xlabel="Time [s]", ylabel="k [N/m]")
legend = top.legend()

# %% [markdown]
# ## Affine and polytopic models
#
# Let the damping $c$ vary too. The model is *affine*: $A = A_0 + k A_1 + c A_2$. The parameters lie
# in a box, so every $A$ is a weighted mean of those at its four *vertices*:
#
# $$A(\rho) = \sum_i \lambda_i(\rho)\,A_{(i)}, \qquad \lambda_i \ge 0, \quad \sum_i \lambda_i = 1 .$$
#
# That is a *polytopic* model. Here it is simply a grid with two points for each parameter.

# %%
stiffness = lpv.PGrid("k", [1, 9])
damping = lpv.PGrid("c", [0.2, 1])
polytopic = lpv.ss([[0, 1], [-stiffness, -damping]], [0, 1], [1, 0], 0)
print(polytopic.at(k=4, c=0.5).A)

# %% [markdown]
# A third form pulls the parameter out of the model and feeds it back as a gain. This is a *linear
# fractional transformation* (LFT). Below, the LTI part has the mean stiffness 5, and $\delta$ runs
# from $-1$ to 1. `lft` closes its last output onto its last input, which gives our spring again.

# %%
mean = ct.ss([[0, 1], [-5, -0.6]], [[0, 0], [1, -4]], [[1, 0], [1, 0]], 0)
delta = (k - 5) / 4
print(lpv.lft(mean, delta).at(k=4).A)

# %% [markdown]
# ## When the model is not affine
#
# A car's lateral dynamics contain both its speed $V$ and $1/V$. To make them polytopic, we would have
# to treat the two as independent. The box then holds cars that do not exist, such as one that is fast
# and slow at once, and a design for all of them is *conservative*. A grid follows the real curve.

# %%
car = lpv.examples.car()
points = car.grids[0].values
V = np.linspace(5, 35, 200)

figure, ax = plt.subplots(layout="constrained")
ax.fill([5, 35, 35, 5], [1 / 35, 1 / 35, 1 / 5, 1 / 5], color="0.9", label="polytope")
ax.plot(V, 1 / V, "k", label="real cars")
ax.plot(points, 1 / points, "o--", label="grid")
ax.set(xlabel="V [m/s]", ylabel="1 / V [s/m]")
ax.legend(loc="upper right")
plt.show()

# %% [markdown]
# All that this toolkit proves is about the interpolated model, the dashed line. Choose a grid on
# which that is near enough to your plant.
#
# ## Exercises
#
# 1. Find the weights $\lambda_i$ for $k = 4$ and $c = 0.5$, and check the matrix above.
# 2. Use `.margin()` to find how the gain margin of the fixed and of the scheduled loop varies with $k$.
# 3. How large is the worst error in the car's $A$ on 7 grid points, and on 13? Why about a quarter?
