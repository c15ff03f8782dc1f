# %% [markdown]
# # 9. Robustness
#
# **How wrong may my model be?**
#
# A scheduling parameter is measured, and the controller adapts to it. An *uncertainty* is not, and one
# controller must serve for all its values. We take the tank of tutorial 5, with its point-by-point PI
# controller at twice the gain.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

s = ct.tf("s")
h = lpv.PGrid("h", np.geomspace(0.5, 4, 9), rate=0.02, unit="m")
G = lpv.ss([[-0.5 / h**1.5, 1 / h], [0, -0.5]], [0, 0.5], [1, 0], 0, inputs="pump", outputs="level")
K = 0.5 * h + (0.25 / np.sqrt(h)) / s
K.update_names(inputs="error", outputs="command")

# %% [markdown]
# ## Disk margins
#
# The classical margins change either the gain or the phase. A real plant errs in both at once. The
# *disk margin* is the largest disk of complex factors by which the loop may be multiplied and stay
# stable (Seiler, Packard and Gahinet, 2020). The Nyquist curve must then avoid a disk around $-1$.

# %%
gain_margin, phase_margin, *_ = (G * K).margin()
print(f"Classical: gain x {gain_margin.min():.3g}, phase {phase_margin.min():.1f} deg")
margins = lpv.disk_margins(G * K)
print(margins)

delta = float(margins) * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
forbidden = -(2 - delta) / (2 + delta)
L = (G * K).at(**margins.where)(1j * np.geomspace(0.1, 100, 300))

figure, ax = plt.subplots(layout="constrained")
ax.fill(forbidden.real, forbidden.imag, color="C3", alpha=0.3, label="disk")
ax.plot(L.real, L.imag, label="loop with the least margin")
ax.plot(-1, 0, "k+")
ax.set(xlabel="Real part", ylabel="Imaginary part", xlim=(-3, 0.5), ylim=(-1.5, 1.5), aspect=1)
legend = ax.legend(loc="upper right")

# %% [markdown]
# ## A model of the uncertainty
#
# Those margins are for a frozen level. For more, we must say what we do not know. Let the pump deliver
# $(1 + W \Delta)$ times its command, where $\Delta$ is any stable LTI system with a gain of at most 1. Our
# $W$ allows 10 % at low frequencies, and 100 % near 1 rad/s, as a delay of up to a second would need.
#
# We pull $\Delta$ out of the loop, as tutorial 1 did with a parameter. What is left is $M$. Its first
# output feeds $\Delta$, which feeds its first input.

# %%
parts = [
    G,
    K,
    ct.tf([1, 0.1], [0.3, 1], inputs="command", outputs="to_delta"),
    ct.summing_junction(["command", "from_delta"], "pump"),
    ct.summing_junction(["reference", "-level"], "error"),
]
M = lpv.interconnect(parts, inputs=["from_delta", "reference"], outputs=["to_delta", "error"])

# %% [markdown]
# ## Robust stability
#
# By the *small-gain theorem* the loop is stable if the gain from `from_delta` to `to_delta` is below 1.
# `robust_margin` sharpens that test with frequency-dependent scalings, as $\mu$-analysis does. It returns
# the multiple of $\Delta$ up to which stability is proved while the level moves.

# %%
print(lpv.robust_margin(M, blocks=[1]))

# %% [markdown]
# ## The worst-case gain
#
# A loop can stay stable and still perform badly. `worst_case_gain` bounds the gain between the other
# signals, here the sensitivity, for every $\Delta$ and every schedule.

# %%
print("Nominal:   ", lpv.l2_gain(M["error", "reference"], basis=2))
worst = lpv.worst_case_gain(M, blocks=[1])
print("Worst case:", worst)

# %% [markdown]
# The uncertainty about doubles the frozen peak of $S$. The true worst case lies between the two bounds. The
# lower one comes with a $\Delta$ and a frozen level that attain it, so let us put that $\Delta$ in the loop.

# %%
frozen = M.at(**worst.where)
t = np.linspace(0, 40, 401)
figure, ax = plt.subplots(layout="constrained")
for label, S in (("nominal", frozen[1, 1]), ("worst case", worst.perturbation.lft(frozen))):
    peak = ct.norm(S, "inf")
    ax.plot(t, 1 - ct.step_response(S, t).outputs, label=f"{label}: peak of S {peak:.2f}")
ax.set(xlabel="Time [s]", ylabel="Step response of the level")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Check that $W$ covers a delay of 1 s: $|e^{-j\omega} - 1| \le |W(j\omega)|$. Then put `lpv.delay(1)` in
#    the loop. Is the peak of $S$ below the worst case?
# 2. Halve the controller's gain. What happens to the disk margin, and to the worst case?
