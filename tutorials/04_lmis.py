# %% [markdown]
# # 4. The induced L2 gain, and an LMI of your own
#
# **What does the toolkit solve, and could I write it myself?**
#
# The *induced $L_2$ gain* is the largest ratio $\|y\|_2 / \|u\|_2$, over all inputs and all allowed
# trajectories of $\rho$. For an LTI system it is the $H_\infty$ norm, the peak of the Bode plot. By the
# *bounded real lemma* it is below $\gamma$ if there is an $X(\rho) \succ 0$ with
#
# $$\begin{bmatrix} A^T X + X A + \dot\rho\,\partial X / \partial\rho & X B & C^T \\ B^T X & -\gamma I & D^T \\ C & D & -\gamma I \end{bmatrix} \prec 0 .$$
#
# This says that $V = x^T X x$ obeys $\dot V < \gamma\,u^T u - y^T y / \gamma$. Integrate that from
# $x = 0$, and you have $\|y\|_2 < \gamma\,\|u\|_2$.
#
# ## In PICOS
#
# PICOS is a Python language for such problems, and is installed with the toolkit. We take the spring,
# and $X = X_0 + k X_1$. The LMI must hold for infinitely many $k$, so we ask for it on a grid, at both
# rate bounds.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np
import picos

import lpvtoolkit as lpv

rate = 1
k = lpv.PGrid("k", [1, 9], rate=rate)
G = lpv.ss([[0, 1], [-k, -0.6]], [0, 1], [1, 0], 0)


def bounded_real(system, X, X_dot, gamma):
    A, B, C, D = (picos.Constant(M) for M in ct.ssdata(system))
    return picos.block(
        [
            [A.T * X + X * A + X_dot, X * B, C.T],
            [B.T * X, -gamma, D.T],
            [C, D, -gamma],
        ]
    )


def least_gamma(points):
    X0 = picos.SymmetricVariable("X0", 2)
    X1 = picos.SymmetricVariable("X1", 2)
    gamma = picos.RealVariable("gamma")
    problem = picos.Problem()
    problem.minimize = gamma
    for value in points:
        X = X0 + value * X1
        problem.add_constraint(X >> 0)
        for k_dot in (-rate, rate):
            problem.add_constraint(bounded_real(G.at(value), X, k_dot * X1, gamma) << 0)
    problem.solve(solver="cvxopt")
    return gamma.value


for count in (2, 3, 9):
    print(f"{count} points: gamma = {least_gamma(np.linspace(1, 9, count)):.3f}")

# %% [markdown]
# The answer grows with the grid. $A$ and $X$ are both affine, but their product is not, so the
# vertices are not enough. A $\gamma$ from a grid is a bound for those points only.
#
# ## Beside ours
#
# `l2_gain` solves the same LMI. It then adds points where they are needed, and proves the LMI
# between them. In a cell of the grid the
# matrix is a polynomial in $k$, and a polynomial stays within the hull of its *Bernstein
# coefficients*. If each of those is negative definite, so is the matrix in the whole cell.

# %%
bound = lpv.l2_gain(G, basis=1)
print(f"At the two grid points: {bound.on_grid:.3f}")
print(f"Over the whole range:   {bound.upper:.3f}")
print(f"Largest frozen gain:    {bound.lower:.3f}")

# %% [markdown]
# The first figure is that of PICOS for two points, and the second is just above that for nine.
# The true gain lies between the second and the third.
#
# ## A gain that no Bode plot shows
#
# A gain $d$ before a lag is not the same as that gain after it, once $d$ moves. Their difference $H$
# is zero at every frozen point. The bound on its gain grows with the rate, up to that of a constant $X$.
# So in a scheduled controller it matters where each gain stands, as tutorials 5 and 6 show.

# %%
d = lpv.PGrid("d", np.linspace(-1, 1, 10))
lag = ct.tf(1, [1, 1])
H = d * lag - lag * d

rates = np.geomspace(0.03, 100, 8)
bounds = [lpv.l2_gain(H.with_rate(d=rate), basis=3) for rate in rates]

figure, ax = plt.subplots(layout="constrained")
ax.semilogx(rates, [bound.upper for bound in bounds], "o-", label="cubic X(d)")
ax.semilogx(rates, [bound.lower for bound in bounds], label="largest frozen gain")
ax.axhline(float(lpv.l2_gain(H, basis=0)), color="k", linestyle="--", label="constant X")
ax.set(xlabel="Rate bound [1/s]", ylabel="Bound on the L2 gain")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Write the LMI of quadratic stability in PICOS, for $k$ from 3 to 5. Why are the two vertices
#    enough now? Ask for $X \succeq I$, or the solver may return $X = 0$.
# 2. A simulation gives a lower bound on a gain. Drive $H$ with a unit step while $d = \sin 0.2t$. How
#    near is the ratio of the norms to the upper bound?
