"""Answers to tutorial 4."""

import control as ct
import numpy as np
import picos

import lpvtoolkit as lpv

# 1. With a constant X the inequality is affine in k. Inside the range it is a weighted mean of those
# at the vertices, and a mean of negative definite matrices is negative definite.
G = lpv.ss([[0, 1], [-lpv.PGrid("k", [3, 5]), -0.6]], [0, 1], [1, 0], 0)
X = picos.SymmetricVariable("X", 2)
problem = picos.Problem()
problem.minimize = picos.trace(X)
problem.add_constraint(X >> np.eye(2))
for vertex in G.A:
    A = picos.Constant(vertex)
    problem.add_constraint(A.T * X + X * A << -np.eye(2))
problem.solve(solver="cvxopt")
for k in np.linspace(3, 5, 21):
    A = G.at(k).A
    assert np.linalg.eigvalsh(A.T @ X.np + X.np @ A).max() < 0

# 2. The output is about the rate of d, whose RMS is 0.14. That is some 70 % of the bound.
d = lpv.PGrid("d", np.linspace(-1, 1, 10), rate=0.2)
lag = ct.tf(1, [1, 1])
H = d * lag - lag * d
t = np.linspace(0, 100, 1001)
y = lpv.forced_response(H, t, 1, schedule=np.sin(0.2 * t)).outputs
ratio = np.sqrt(np.mean(y**2))
bound = float(lpv.l2_gain(H, basis=3))
print(f"Simulated {ratio:.3f}, bound {bound:.3f}")
assert 0.65 * bound < ratio < 0.75 * bound
