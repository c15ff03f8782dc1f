# %% [markdown]
# # 10. Reduce, synthesise, and verify on the full plant
#
# **Does a controller that was designed on the small model work on the large one?**
#
# We design a pitch-rate loop for the flexible aircraft of tutorial 6. The two tails move together.
# The lateral modes are then hidden, and `minreal` removes them.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

aircraft = lpv.examples.flexible_aircraft(points=7)
# Speed, height and attitude change slowly, and belong to an outer loop.
short_term = aircraft.remove_states(["U", "h", "theta"])
G = (-short_term["q", ["tail_right", "tail_left"]] * np.ones((2, 1))).minreal(1e-8)
G.update_names(inputs="tail", outputs="q")
print(repr(G))

# %% [markdown]
# ## Reduce for the loop
#
# In *loop shaping* a weight gives the open loop the gain that we want: high at low frequencies, for
# tracking, and low at the structural modes. The ν-gap matters most where the loop gain is near one,
# so we tell `reduce` of the weight. The result is a model of the aircraft alone, in its own units.

# %%
weight = ct.tf([1.5, 3], [1, 0]) * ct.tf(10, [1, 10])
weight.update_names(inputs="error")
result = lpv.reduce(G, order=5, weights=(None, weight))
print(result)
shaped = [G * weight, result.model * weight]
plot = lpv.bode_plot(shaped, np.geomspace(0.1, 100, 400), label=["full", "reduced"])

# %% [markdown]
# ## Synthesise
#
# `ncfsyn` finds the scheduled controller that stabilises the shaped plant most robustly, for every
# Mach history within the rate bound. It tolerates any plant within a ν-gap of $1/\gamma$.

# %%
design = lpv.ncfsyn(result.model, w1=weight, basis=1, max_pole=500)
print(design)

# %% [markdown]
# ## Verify
#
# Three checks, each stronger in its own way. The shaped loop's margin and the weighted ν-gap
# together cover every frozen full model without touching it. A Lyapunov function covers the full
# loop in motion. A simulation, with plant and controller as separate systems, shows the performance.

# %%
print(lpv.ncfmargin(result.model, design, gap=result.weighted_gap))

K = design.controller  # it includes the weight
K.update_names(inputs="error", outputs="tail")
print(lpv.is_stable((G * K).feedback(), refine=True))

parts = [G.to_nlsys(), K.to_nlsys(), ct.summing_junction(["command", "-q"], "error")]
loop = ct.interconnect(parts, inputs=["command", "mach", "mach_dot"], outputs="q")
t = np.linspace(0, 15, 751)
command = np.where(abs(t % 7.5 - 2.5) < 2, 1.0, 0.0)
q = ct.input_output_response(loop, t, [command, 0.6 + 0.01 * t, 0.01 + 0 * t]).outputs

figure, ax = plt.subplots(layout="constrained")
ax.plot(t, np.ravel(q), label="full plant, Mach 0.6 to 0.75")
ax.plot(t, command, "--", label="command")
ax.set(xlabel="Time [s]", ylabel="Pitch rate [deg/s]", ylim=(-0.1, 1.3))
ax.legend(loc="upper center", ncols=2)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Triple the weight. At which order does the verdict become "inconclusive"? Is the loop unstable?
# 2. Ask for a controller without a rate term. What does that cost in $\gamma$?
# 3. Design with `lpv.mixsyn` instead, with a weight on the tail's activity.
