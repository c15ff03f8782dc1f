# %% [markdown]
# # 10. Reduce, design, and verify
#
# **My model is too large for the LMIs. Will a controller for a smaller one work?**
#
# The cost of a synthesis grows about as the sixth power of the number of states. So we reduce the
# plant, design for the small model, and check the result on the large one.
#
# The plant is a flexible aircraft from Mach 0.6 to 0.75, with illustrative coefficients. Each of its
# modes is named after the states that take the largest part in it.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

aircraft = lpv.examples.flexible_aircraft(points=7)
print(lpv.Modes(aircraft))

# %% [markdown]
# We want a pitch-rate loop. Speed, height and attitude change slowly, and belong to an outer loop. The
# two tails move together, so the lateral modes are hidden, and `minreal` removes them.

# %%
short_term = aircraft.remove_states(["U", "h", "theta"])
G = (-short_term["q", ["tail_right", "tail_left"]] * np.ones((2, 1))).minreal(1e-8)
G = G.with_offsets(x=0, u=0, y=0, dx=0)  # only the deviations from the trim matter here
G.update_names(inputs="tail", outputs="q")
print(f"From {aircraft.nstates} states to {G.nstates}")

# %% [markdown]
# ## Reduce for the loop
#
# In *loop shaping* a weight $W$ gives $G W$ the gain that we want: high at low frequencies, for
# tracking, and low at the structural modes. A model must be good where that gain is near 1, so we tell
# `reduce` of the weight. It tries several methods, and prints its evidence.

# %%
s = ct.tf("s")
W = (1.5 + 3 / s) * 10 / (s + 10)
W.update_names(inputs="error")
result = lpv.reduce(G, order=5, weights=(None, W))
print(result)
plot = lpv.bode_plot(
    [G * W, result.model * W], np.geomspace(0.1, 100, 400), label=["full", "reduced"]
)

# %% [markdown]
# - The **ν-gap** is a distance between two plants, from 0 to 1, as feedback sees them. Below 0.1 or so, a
#   controller that is robust on one works on the other. It compares frozen plants.
# - The **moving** error comes from simulations at the rate bounds, which no frozen measure can replace.
#
# ## Choosing the order
#
# `with_order` gives the same reduction with other numbers of states. `tol=` would search for you.

# %%
orders = [3, 4, 5, 6]
gaps = [float(result.with_order(order).weighted_gap) for order in orders]

figure, ax = plt.subplots(layout="constrained")
ax.semilogy(orders, gaps, "o-")
labels = ax.set(xlabel="States", xticks=orders, ylabel="Weighted ν-gap")

# %% [markdown]
# ## Design
#
# `ncfsyn` is the loop shaping of McFarlane and Glover. It finds the controller that stabilises $G W$ most
# robustly, and includes $W$ in it. A $\gamma$ below about 4 means that the shape was a good one. The loop
# tolerates any frozen plant within a weighted ν-gap of $1/\gamma$.

# %%
design = lpv.ncfsyn(result.model, w1=W, basis=1, max_pole=500)
print(design)

# %% [markdown]
# ## Verify
#
# The loop's margin exceeds the ν-gap, so every frozen full plant is stabilised. That says nothing of a
# changing Mach number. `verify` closes the loop around the full plant, and proves it afresh.

# %%
print(lpv.ncfmargin(result.model, design, gap=result.weighted_gap))
check = design.verify(G)
print(check.stability)
print(check.gamma)

# %% [markdown]
# Last, a simulation while the aircraft speeds up. The full and the reduced loop differ little.

# %%
t = np.linspace(0, 15, 751)
command = np.where(abs(t % 7.5 - 2.5) < 2, 1.0, 0.0)

figure, ax = plt.subplots(layout="constrained")
ax.plot(t, command, "k:", label="command")
for label, plant, style in (("full", G, "-"), ("reduced", result.model, "--")):
    loop = (plant * design.controller).feedback()
    response = lpv.forced_response(loop, t, command, schedule=0.6 + 0.01 * t, rtol=1e-4)
    ax.plot(t, response.outputs, style, label=label)
ax.set(xlabel="Time [s]", ylabel="Pitch rate [deg/s]", ylim=(-0.2, 1.4))
ax.legend(loc="upper center", ncols=3)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Ask `reduce` for a weighted ν-gap of 0.1 with `tol=`. How many states does that take? Does a design on
#    that model pass `verify`?
# 2. Reduce `1e-3 * G` to two states, with no weight. Why is the ν-gap small, though the model is poor?
