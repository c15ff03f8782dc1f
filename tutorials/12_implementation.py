# %% [markdown]
# # 12. From a fluttering wing to C
#
# **What does it take to put a scheduled controller in a computer?**
#
# A wing section on springs plunges and pitches. As the airspeed rises its two modes draw together,
# and then one of them takes energy from the air.

# %%
import tempfile
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

G = lpv.examples.wing()
print(lpv.is_stable(G))
plot = lpv.pole_zero_plot(G)
limits = plot.axes.flat[0].set(xlim=(-12, 8), ylim=(-22, 22))  # leaves out the fast poles

# %% [markdown]
# ## Design for a computer
#
# We use loop shaping, as in tutorial 10. The weight makes a centimetre of plunge count like a tenth of
# a radian of pitch. `max_pole` keeps the controller slow enough to sample. `rate_term=False` spares it
# the rate of the airspeed, which is not measured.

# %%
design = lpv.ncfsyn(G, w2=np.diag([10, 1]), backoff=1.2, rate_term=False, max_pole=2000)
print(design)

# %% [markdown]
# The controller has as many states as the wing, but the loop hardly feels some of them. `reduce` drops
# those, and `thin` drops grid points, which shortens the tables. Each proves $\gamma$ again.

# %%
design = design.reduce(order=3)
design = design.thin(gamma=1.05 * design.gamma)
print(design)

# %% [markdown]
# ## Verify
#
# The design knew a wing on nine grid points, with perfect sensors. `verify` closes the same loop around
# a better model: a finer grid, and a delay of 2 ms for the computer.

# %%
wing = lpv.examples.wing(points=21)
check = design.verify(wing * ct.tf(*ct.pade(0.002, 1)))
print(check.stability)
print(check.gamma)

# %% [markdown]
# ## Sample
#
# `sample` returns a discrete controller, whose loop with the sampled wing is stable at every frozen
# airspeed. A sample time that is too long is refused, with one that works.

# %%
try:
    design.sample(0.05)
except lpv.LPVValueError as error:
    print(error)

Ts = 0.002
K = design.sample(Ts)
K.update_names(inputs=["plunge_error", "pitch_error"])

# %% [markdown]
# ## Fly through the flutter speed
#
# A `Runtime` does what the flight computer will do. At each step it interpolates the matrices, limits
# the output, and updates the states. The airspeed rises at its rate bound, from 11 to 19 m/s, and a
# gust strikes each second. The flap may move by 1°.

# %%
limit = np.radians(1)
runtime = lpv.Runtime(K, limits=(-limit, limit))
sampled = wing.sample(Ts)
airspeed = 11 + 2 * Ts * np.arange(2000)

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
for label, is_on in (("no control", False), ("sampled controller", True)):
    x = np.zeros(wing.nstates)
    log = []
    for step, speed in enumerate(airspeed):
        if step % 500 == 0:
            x[wing.state_labels.index("pitch_rate")] += 0.2
        plant = sampled.at(speed)
        y = plant.C @ x
        flap = runtime.step(-y, airspeed=speed) if is_on else np.zeros(1)  # the error is 0 − y
        x = plant.A @ x + plant.B @ flap
        log.append([y[1], flap[0]])
    pitch, command = np.degrees(log).T
    top.plot(airspeed, pitch, label=label)
    bottom.plot(airspeed, command)
top.set(ylabel="Pitch [deg]", ylim=(-6, 6))
bottom.set(xlabel="Airspeed [m/s]", ylabel="Flap command [deg]")
top.legend()
plt.show()

# %% [markdown]
# The last gust drives the flap to its limit. The proofs know nothing of that limit. An unstable plant with a limited input can always be lost to a
# large enough gust, so simulate those that you expect.
#
# ## Export
#
# `export_c` writes the same steps in C99, with no allocation and no library call. Here is the header.

# %%
with tempfile.TemporaryDirectory() as folder:
    runtime.export_c(Path(folder, "flutter.c"))
    print(Path(folder, "flutter.h").read_text())

# %% [markdown]
# ## Exercises
#
# 1. `verify` takes a discrete plant too. Is the loop with `wing.sample(Ts)` stable while the airspeed
#    changes?
# 2. At 19 m/s, find a gust that the limited flap cannot recover from.
# 3. Compile `flutter.c` as a shared library, call it with `ctypes`, and compare it with `runtime.step`.
