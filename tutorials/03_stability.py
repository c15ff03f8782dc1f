# %% [markdown]
# # 3. Three kinds of stability
#
# **If every frozen system is stable, is the LPV system stable?**
#
# No. Think of a child on a swing, who changes its stiffness at twice its natural frequency. Our
# spring does the same. Its frozen poles all have the real part $-0.1$, and yet it can be pumped up.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

k = lpv.PGrid("k", np.linspace(3, 5, 9), rate=4)
G = lpv.ss([[0, 1], [-k, -0.2]], [0, 1], [1, 0], 0)
print(f"Largest real part of any frozen pole: {G.poles().real.max():.2f}")

t = np.linspace(0, 40, 801)
figure, ax = plt.subplots(layout="constrained")
for frequency in (4, 0.4):
    response = lpv.initial_response(G, t, [1, 0], schedule=4 + np.sin(frequency * t))
    ax.plot(t, response.outputs, label=f"k = 4 + sin {frequency} t")
ax.set(xlabel="Time [s]", ylabel="Position [m]")
legend = ax.legend()

# %% [markdown]
# So *frozen stability* is necessary, but not enough.
#
# ## Quadratic stability
#
# To prove more, we look for a *Lyapunov function* $V = x^T X x$, an energy that always falls:
#
# $$X \succ 0, \qquad A(\rho)^T X + X A(\rho) \prec 0 \quad \text{for every } \rho .$$
#
# Here $X \succ 0$ means positive definite. The unknown $X$ enters linearly, so this is a *linear
# matrix inequality* (LMI), which a computer solves reliably. If one $X$ serves every $\rho$, the system
# is *quadratically stable*. Nothing was said of $\dot\rho$, so that holds however fast $\rho$ moves.
#
# `basis=0` asks for a constant $X$. The test must fail for our swing. It passes with more damping.
# A verdict says "in motion" for a time-varying $\rho$ within its rate bounds. Where the test fails, it
# also names a slower rate that it could prove by other means.

# %%
damped = lpv.ss([[0, 1], [-k, -0.6]], [0, 1], [1, 0], 0)
print("Damping 0.2:", lpv.is_stable(G, basis=0))
print("Damping 0.6:", lpv.is_stable(damped, basis=0))

# %% [markdown]
# ## A parameter-dependent Lyapunov function
#
# If $k$ moves slowly the swing is stable, but no constant $X$ can show it. So let $X$ follow the
# plant: $X(\rho) = X_0 + \rho X_1$. Now $V$ also changes because $X$ does:
#
# $$X(\rho) \succ 0, \qquad A^T X + X A + \dot\rho\,\frac{\partial X}{\partial \rho} \prec 0 .$$
#
# This is where the rate bound comes in. The inequality is affine in $\dot\rho$, so it is enough to
# check its two extremes. The test is only sufficient: when it fails, the answer is "inconclusive".

# %%
slow = lpv.is_stable(G.with_rate(k=0.4), basis=1)
print("Rate 0.4:", slow)
print("Rate 4:  ", lpv.is_stable(G, basis=1))

# %% [markdown]
# The proof is there to be looked at. Each ellipse is a level set of $V$, and the state can only cross
# it inwards. A stiffer spring swings faster, so its ellipse is taller.

# %%
turn = np.linspace(0, 2 * np.pi, 200)
circle = np.array([np.cos(turn), np.sin(turn)])

figure, ax = plt.subplots(layout="constrained")
for value in (3, 4, 5):
    X = slow.certificate.at(k=value)
    energy = np.sum(circle * (X @ circle), axis=0)
    ax.plot(*(circle / np.sqrt(energy)), label=f"k = {value}")
ax.set(xlabel="Position [m]", ylabel="Velocity [m/s]")
legend = ax.legend()

# %% [markdown]
# ## Choosing a basis
#
# In general $X(\rho) = \sum_j f_j(\rho)\,X_j$, and the functions $f_j$ are the *basis*. A number stands
# for the polynomials up to that degree. A richer basis proves more, and costs more. Let the stiffness
# run from 1 to 9, and find by bisection the largest rate that each basis can prove.

# %%
k = lpv.PGrid("k", np.linspace(1, 9, 9))
wide = lpv.ss([[0, 1], [-k, -0.2]], [0, 1], [1, 0], 0)


def largest_rate(basis):
    low, high = 0, 1
    for _ in range(6):
        rate = (low + high) / 2
        if lpv.is_stable(wide.with_rate(k=rate), basis=basis):
            low = rate
        else:
            high = rate
    return low


# Near the limit, an X may hold at the grid points only. That is no proof, and gives a warning.
with warnings.catch_warnings(action="ignore", category=lpv.LPVWarning):
    rates = {f"degree {degree}": largest_rate(degree) for degree in range(4)}

figure, ax = plt.subplots(layout="constrained")
ax.bar_label(ax.bar(list(rates), list(rates.values())), fmt="%.2f")
ax.set(ylabel="Largest proved rate of k [N/m/s]")
plt.show()

# %% [markdown]
# Start at degree 1, and raise it while the result still improves. If the model contains a function
# such as $1/\rho$ or $\cos\rho$, try that too: `basis=[k, 1 / k]`. Without `basis`, `is_stable`
# searches by itself.
#
# | Kind | Holds for | Test |
# |---|---|---|
# | Frozen | Constant $\rho$ | `is_stable(G).frozen` |
# | Parameter-dependent | $\rho$ within its rate bounds | `is_stable(G, basis=1)`, or a richer basis |
# | Quadratic | Any $\rho(t)$, even one that jumps | `is_stable(G, basis=0)` |
#
# ## Exercises
#
# 1. With $k$ from 3 to 5, what is the least damping that gives quadratic stability? Compare it with
#    $\sqrt 5 - \sqrt 3$.
# 2. Check the proof `slow` yourself at some values of $k$ that are not on the grid.
#    `certificate.slopes_at` gives $\partial X / \partial k$.
# 3. Without a rate bound $X$ must be constant. Why?
