"""Answers to tutorial 8."""

import control as ct
import numpy as np

import lpvtoolkit as lpv

car = lpv.examples.car()
A = lpv.PMatrix(car.grids, car.A)
B = lpv.PMatrix(car.grids, car.B)

# 1. The proof succeeds. Designing point by point and then analysing is a sound way too.
Q = np.diag([1 / 0.1**2, 0, 0, 0])
R = 1 / 0.02**2
gain, _, _ = car.map(lambda system: ct.lqr(system.A, system.B[:, :1], Q, R))
states = lpv.ss(A, B[:, :1], np.eye(4), 0)
assert lpv.is_stable(states.feedback(gain))

# 2. By less than the back-off of 10 %. The LMIs' own optimum is within 1 % of the frozen one.
# The inputs are the bend, two noises and the steering. The outputs are two costs and the camera's two.
C = [[1 / 0.1, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]]
D = [[0, 0, 0, 0], [0, 0, 0, 1 / 0.02], [0, 0.02, 0, 0], [0, 0, 0.002, 0]]
P = lpv.ss(A, [[0.002 * B[:, 1:], np.zeros((4, 2)), B[:, :1]]], C, D)
design = lpv.h2syn(P, nmeas=2, ncon=1, basis=2, backoff=1.1)
print(design)
assert design.is_proved
assert design.gamma < 1.1 * design.info.frozen_optimum
assert design.info.optimum < 1.01 * design.info.frozen_optimum
