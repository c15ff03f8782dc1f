# %% [markdown]
# # 12. From a fluttering wing to a controller that can be shipped
#
# **What does it take to trust a scheduled controller between the grid points, and in a computer?**
#
# A wing section on springs plunges and pitches. As the airspeed rises its two modes draw together,
# and then one of them takes energy from the air.

# %%
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

G = lpv.examples.wing()
print(lpv.is_stable(G))
plot = lpv.pole_zero_plot(G)
limits = plot.axes.flat[0].set(xlim=(-12, 8), ylim=(-22, 22))  # leaves out the fast poles

# %% [markdown]
# ## Design
#
# The weight makes a centimetre of plunge count like a tenth of a radian of pitch. Two options make
# the controller fit for a computer. `max_pole` keeps it slow enough to sample; left alone, its poles
# would be hundreds of times faster than the wing's. `rate_term=False` spares it the rate of the
# airspeed, which a discrete controller cannot use.

# %%
design = lpv.ncfsyn(G, w2=np.diag([10, 1]), backoff=1.2, rate_term=False, max_pole=2000)
print(design)
print(f"Fastest pole: {abs(design.controller.poles()).max():.0f} rad/s")

# %% [markdown]
# ## What "proved" means
#
# Inside a cell of the grid, the loop's inequality is a polynomial in the airspeed. A polynomial stays
# within the hull of its *Bernstein coefficients*. If each of those meets the inequality, every point
# of the cell does; if not, the cell is halved. So $\gamma$ holds at every airspeed, not just at
# samples, and so does the margin of the shaped loop.

# %%
margin = lpv.ncfmargin(G, design)
print(margin)

figure, ax = plt.subplots(layout="constrained")
ax.plot(margin.points, margin.values, label="frozen margin")
ax.axhline(1 / design.gamma, color="C1", linestyle="--", label="1 / γ")
ax.set(xlabel="Airspeed [m/s]", ylabel="Coprime margin", ylim=(0, None))
legend = ax.legend()

# %% [markdown]
# ## Fewer states
#
# The controller has as many states as the wing, but the loop hardly feels some of them.
# `design.reduce` drops those, and proves $\gamma$ again for the smaller controller. It can even come
# out lower, since the first design left some back-off unused. We go on with three states.

# %%
design = design.reduce(order=3)
print(design)

# %% [markdown]
# ## Sample
#
# `design.sample` refines the controller's grid until its loop with the sampled wing is stable at
# every airspeed. A sample time that is too long is refused, with one that works.

# %%
try:
    design.sample(0.05)
except lpv.LPVValueError as error:
    print(error)

Ts = 0.001
K = design.sample(Ts)
print(repr(K))

# %% [markdown]
# ## Fly through the flutter speed
#
# The airspeed rises at its rate bound, from 11 to 19 m/s, and a gust disturbs the pitch each second.
# Each step below is what a flight computer does: look up the controller, then update it.

# %%
wing = G.regrid(airspeed=np.linspace(5, 25, 81)).sample(Ts)
t = Ts * np.arange(4000)
airspeed = 11 + 2 * t

figure, ax = plt.subplots(layout="constrained")
for label, is_on in (("no control", False), ("sampled controller", True)):
    x = np.zeros(wing.nstates)
    z = np.zeros(K.nstates)
    pitch = []
    for step, speed in enumerate(airspeed):
        if step % 1000 == 0:
            x[wing.state_labels.index("pitch_rate")] += 0.2
        plant = wing.at(speed)
        y = plant.C @ x
        flap = np.zeros(1)
        if is_on:
            controller = K.at(speed)
            flap = -(controller.C @ z + controller.D @ y)
            z = controller.A @ z + controller.B @ y
        x = plant.A @ x + plant.B @ flap
        pitch.append(np.degrees(y[1]))
    ax.plot(airspeed, pitch, label=label)
    print(f"{label}: the pitch is within {np.abs(pitch[-200:]).max():.2f} deg at the end")
ax.set(xlabel="Airspeed [m/s]", ylabel="Pitch [deg]", ylim=(-6, 6))
ax.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Lower `max_pole` to 500 and to 200. What does that cost in $\gamma$, and which sample time then works?
# 2. Design on `lpv.examples.wing(points=3)`. How many points does the controller get, and why?
# 3. Keep `lpv.examples.car()["lateral_error", "steering"]` in its lane with `lpv.mixsyn`.
