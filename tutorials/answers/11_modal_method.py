"""Answers to tutorial 11."""

import warnings

import numpy as np

import lpvtoolkit as lpv

# 1. The default, which measures several methods and keeps the best.
G = lpv.examples.benchmark(seed=3, nstates=40, points=25)
modal = lpv.reduce(G, order=14, method="modal")
default = lpv.reduce(G, order=14)
print(f"modal {float(modal.gap):.3f}, {default.method} {float(default.gap):.3f}")
assert float(default.gap) < float(modal.gap)

# 2. The rate term is zero while rho is constant. Only the moving error tells that it is missing.
rho = lpv.PGrid("rho", np.linspace(0, 1, 41), rate=0.5)
c, s = np.cos(3 * rho), np.sin(3 * rho)
turn = np.block([[c, s, 0], [-s, c, 0], [0, 0, 1]])
turning = lpv.ss(turn @ np.diag([-1, -4, -90]) @ turn.T, [1, 1, 1], [1, 0.5, 1], 0)
kept = lpv.reduce(turning, order=2, method="modal")
with warnings.catch_warnings(action="ignore", category=lpv.LPVWarning):  # of that very error
    dropped = lpv.reduce(turning, order=2, method="modal", rate_term=False)
print(f"Moving errors {kept.moving_error:.3f} and {dropped.moving_error:.3f}")
assert float(kept.model.nugap(dropped.model)) < 1e-3
assert dropped.moving_error > 5 * kept.moving_error

# 3. Little: with one more state, the clusters do about as well.
aircraft = lpv.examples.flexible_aircraft(points=4)
degree = np.pi / 180
scale = ([0.05] + 8 * [degree], 4 * [degree] + 4 * [0.5])
gaps = [
    float(lpv.reduce(aircraft, order, method=method, match_dc=True, scale=scale).scaled_gap)
    for order, method in ((17, "modal"), (16, "balanced"))
]
print("Scaled gaps:", np.round(gaps, 2))
assert gaps[0] < 1.2 * gaps[1]
