"""Answers to tutorial 10."""

import warnings

import control as ct
import numpy as np

import lpvtoolkit as lpv

short_term = lpv.examples.flexible_aircraft(points=7).remove_states(["U", "h", "theta"])
G = (-short_term["q", ["tail_right", "tail_left"]] * np.ones((2, 1))).minreal(1e-8)
G = G.with_offsets(x=0, u=0, y=0, dx=0)
s = ct.tf("s")
W = (1.5 + 3 / s) * 10 / (s + 10)

# 1. Fewer than five. It passes, since the loop's margin is well above 0.1.
result = lpv.reduce(G, tol=0.1, weights=(None, W))
print(f"{result.model.nstates} states")
assert result.model.nstates < 5
assert lpv.ncfsyn(result.model, w1=W, basis=1, max_pole=500).verify(G).stability

# 2. The ν-gap is for loops with a gain near 1, and all plants with a tiny gain are close in it. So give
# reduce the loop's weights, or the signals' typical sizes with scale=.
with warnings.catch_warnings(action="ignore", category=lpv.LPVWarning):  # which says as much
    tiny = lpv.reduce(1e-3 * G, order=2)
true_gap = G.nugap(1e3 * tiny.model)
print(f"Stated {float(tiny.gap):.4f}, in the real units {float(true_gap):.2f}")
assert float(true_gap) > 50 * float(tiny.gap)
