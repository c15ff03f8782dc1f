# %% [markdown]
# # 6. Hidden coupling
#
# **My LPV loop is proved stable. Why does the real one oscillate?**
#
# A proof on a Jacobian model takes $\rho$ for an outside signal. Often it is a signal of the loop. Then
# all that is scheduled on it is a further feedback, which the design never saw.
#
# We take the tank of tutorial 5, with a gentle PI controller that is scheduled on the level.

# %%
import warnings

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv


def dynamics(t, x, u, params):
    level, flow = x
    return [(flow - np.sqrt(level)) / level, (u[0] - flow) / 2]


tank = ct.nlsys(dynamics, lambda t, x, u, params: x[0], states=2, inputs="pump", outputs="level")
h = lpv.PGrid("h", np.geomspace(0.5, 4, 13), rate=0.02, unit="m")
G = lpv.GridLPV.from_nonlinear(h, tank, lambda h: ([h, np.sqrt(h)], [np.sqrt(h)]))

s = ct.tf("s")
K = 0.01 + (0.04 / h) / s
print(lpv.is_stable(G.feedback(K)))

# %% [markdown]
# ## On the nonlinear tank
#
# $K$ knows only deviations from a trim. The real pump also needs the trim flow $u_0(\rho) = \sqrt\rho$:
#
# $$u = u_0(\rho) + K(\rho)\,(r - y) .$$
#
# `close_loop` builds that loop, and we tell it that $\rho$ is the measured level. It has a warning for us.

# %%
with warnings.catch_warnings(record=True) as caught:
    on_level = lpv.close_loop(tank, K, G, schedule={"h": "level"})
print(caught[0].message)

# %% [markdown]
# When the level rises by $\delta h$, the tank drains faster by $\delta h / 2\sqrt h$. That is what
# steadies it, and the design counted on it. But $u_0$ rises by just as much, and takes it away. A term
# such as $\partial u_0 / \partial\rho$, which is in the real loop and not in the frozen one, is a *hidden
# coupling* (Rugh and Shamma, 2000).
#
# ## Two remedies
#
# - **Schedule on the reference.** That is an outside signal, as the proof assumed. But it tells where
#   the plant should be, and not where it is.
# - **Use the velocity form**, $u = k_p e + \int k_i(\rho)\,e\,dt$. The integrator comes last, and finds
#   the trim flow by itself. The gains multiply only $e$, which is zero at a trim, so their slopes drop
#   out.
#
# `linearized` is the true linearisation of a loop at each trim. Both remedies give the designed poles.

# %%
loops = {
    "on the level": on_level,
    "on the reference": lpv.close_loop(tank, K, G, schedule={"h": "level_ref"}),
    "velocity form": lpv.close_loop(tank, K, G, schedule={"h": "level"}, form="velocity"),
}

figure, ax = plt.subplots(layout="constrained")
ax.plot(h.values, G.feedback(K).poles().real.max(axis=1), "k", label="designed")
for (label, loop), style in zip(loops.items(), ("C0", "C1o", "C2x"), strict=True):
    ax.plot(h.values, loop.linearized.poles().real.max(axis=1), style, label=label)
ax.axhline(0, color="k", linewidth=0.5)
ax.set(xlabel="Level [m]", ylabel="Largest real part of a pole [1/s]")
legend = ax.legend()

# %% [markdown]
# Now a step from 2 to 2.2 m. With the schedule on the reference, $u_0$ jumps at once. That is a
# feedforward, which makes the level rise sooner and overshoot more.

# %%
t = np.linspace(0, 200, 801)
figure, ax = plt.subplots(layout="constrained")
for label, loop in loops.items():
    start, _ = loop.trim(h=2)
    level, pump = ct.input_output_response(loop, t, 2.2, start, solve_ivp_method="Radau").outputs
    ax.plot(t, level, label=label)
ax.set(xlabel="Time [s]", ylabel="Level [m]", ylim=(1.8, 2.7))
ax.legend(loc="upper center", ncols=3)
plt.show()

# %% [markdown]
# Even with the right poles at every trim, a Jacobian design is local. Simulate the large steps that
# your plant will meet.
#
# ## Exercises
#
# 1. Show that the loop on the level has the characteristic polynomial
#    $2 h s^3 + (h + 1/\sqrt h)\,s^2 + k_p s + k_i$. Which $k_p$ makes it stable at $h = 2$? Check
#    with `linearized`.
# 2. Limit the pump to 1.9 with `limits=`, and ask the velocity form for 3.9 m, which it cannot reach.
#    After 300 s ask for 2 m. Does the integrator wind up?
