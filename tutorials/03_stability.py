# %% [markdown]
# # 3. Why frozen analysis misleads
#
# **If every frozen system is stable, is the LPV system stable?**
#
# No. Think of a child on a swing, who changes its stiffness at twice its natural frequency.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import lpvtoolkit as lpv

k = lpv.PGrid("k", np.linspace(3, 5, 9), rate=4)
G = lpv.ss([[0, 1], [-k, -0.2]], [[0], [1]], [[1, 0]], 0)
print("Largest real part of any frozen pole:", G.poles().real.max().round(6))

t = np.linspace(0, 40, 801)
figure, ax = plt.subplots(layout="constrained")
for frequency in (4, 0.4):
    response = lpv.initial_response(G, t, [1, 0], schedule=lambda t, w=frequency: 4 + np.sin(w * t))
    ax.plot(t, response.outputs, label=f"k = 4 + sin {frequency} t")
ax.set(xlabel="Time [s]", ylabel="Position")
legend = ax.legend()

# %% [markdown]
# ## A proof that knows the rate
#
# Take $V = x^T X(\rho)\,x$ with $X \succ 0$. It falls along every trajectory if
#
# $$A^T X + X A + \dot\rho\,\frac{\partial X}{\partial \rho} \prec 0 .$$
#
# This is affine in $\dot\rho$, so it is enough to check the two rate bounds. We let $X$ be a
# polynomial in $\rho$, whose degree is the `basis`. Finding it is a linear matrix inequality (LMI).
# The test is only sufficient: when it fails, the answer is "inconclusive".

# %%
for rate in (0.4, 4):
    print(f"rate {rate}:", lpv.is_stable(G.with_rate(k=rate), basis=2, refine=True))

# %% [markdown]
# ## Gain against the rate bound
#
# A gain $d$ before a lag is not the same as that gain after it, once $d$ moves. Their difference
# $H$ is zero at every frozen point, so no Bode plot shows it. Its induced $L_2$ gain, the largest
# ratio of output to input energy, grows with the rate. `l2_gain` bounds it by a similar LMI.

# %%
d = lpv.PGrid("d", np.linspace(-1, 1, 10))
lag = ct.tf(1, [1, 1])
H = d * lag - lag * d

rates = np.geomspace(0.03, 100, 12)
bounds = [lpv.l2_gain(H.with_rate(d=rate), basis=3) for rate in rates]

figure, ax = plt.subplots(layout="constrained")
ax.semilogx(rates, [bound.upper for bound in bounds], "o-", label="upper bound in motion")
ax.semilogx(rates, [bound.lower for bound in bounds], label="largest frozen gain")
ax.axhline(float(lpv.l2_gain(H)), color="k", linestyle="--", label="any rate")
ax.set(xlabel="Rate bound", ylabel="L2 gain")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Find, by bisection, the largest rate at which the swing is certified. Does a richer basis help?
# 2. Simulate $H$ for a unit step with $d = \sin(0.2 t)$. How near is the response to the bound?
# 3. Without a rate bound $X$ must be constant. Why?
