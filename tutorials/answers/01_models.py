"""Answers to tutorial 1."""

import control as ct
import numpy as np

import lpvtoolkit as lpv

# 1. Each weight is a product of one share for each parameter.
polytopic = lpv.ss(
    [[0, 1], [-lpv.PGrid("k", [1, 9]), -lpv.PGrid("c", [0.2, 1])]], [0, 1], [1, 0], 0
)
weights = np.outer([5 / 8, 3 / 8], [5 / 8, 3 / 8])
A = sum(weights[i, j] * polytopic.A[i, j] for i in (0, 1) for j in (0, 1))
assert np.allclose(A, [[0, 1], [-4, -0.5]])

# 2. By Routh's test the loop is stable for an integral gain below 0.6 k. So the fixed loop's margin
# is 2.4 k, which is wasted on a stiff spring. The scheduled loop has 2.4 everywhere.
s = ct.tf("s")
k = lpv.PGrid("k", np.linspace(1, 9, 17), rate=0.5)
G = lpv.ss([[0, 1], [-k, -0.6]], [0, 1], [1, 0], 0)
fixed_margin, *_ = (G * (0.25 / s)).margin()
scheduled_margin, *_ = (G * (0.25 * k / s)).margin()
assert np.allclose(fixed_margin, 2.4 * k.values)
assert np.allclose(scheduled_margin, 2.4)

# 3. The error of linear interpolation goes with the square of a cell's width.
fine = lpv.examples.car(points=97)
speeds = fine.grids[0].values
errors = [abs(lpv.examples.car(n).regrid(speed=speeds).A - fine.A).max() for n in (7, 13)]
print("Worst error in A on 7 and on 13 points:", np.round(errors, 2))
assert 3.5 < errors[0] / errors[1] < 4.5
