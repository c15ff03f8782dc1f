"""Published loops with uncertainty. The signals of Δ come first."""

import control as ct
import numpy as np

import lpvtoolkit as lpv


def scheduled_pi(rate, points=6):
    """The LPVTools manual's PI loop, whose input is multiplied by 1 + 0.1 Δ."""
    p = lpv.PGrid("p", np.linspace(2, 7, points), rate=rate)
    a, b, c, d = ct.ssdata(ct.tf([1 / 48, -1 / 4, 1], [1 / 48, 1 / 4, 1]))

    def frozen(p):
        tau, k = np.sqrt(133.6 - 16.8 * p), np.sqrt(4.8 * p - 8.6)
        x, z, delay, w, reference = np.split(np.eye(6), [1, 2, 4, 5])
        e = reference - k * x
        u = z + (0.35 * tau - 1) / k * e
        wrong = u + 0.1 * w
        v = c @ delay + d @ wrong
        rows = np.vstack([(v - x) / tau, 0.0625 * tau / k * e, a @ delay + b @ wrong, u, e])
        return ct.ss(rows[:4, :4], rows[:4, 4:], rows[4:, :4], rows[4:, 4:])

    return p, lpv.GridLPV(p, [frozen(value) for value in p.values])


def integrator(size=0.4):
    """The sensitivity of G = 1/s + size Δ under C = 2 − 0.04 s / (0.02 s + 1)."""
    C = ct.ss(2 - ct.tf([0.04, 0], [0.02, 1]))
    P = ct.ss(0, [[0, 0, 1]], [[0], [1], [-1]], [[0, 0, 1], [size, 1, 0], [-size, -1, 0]])
    return P.lft(C)


def two_carts():
    """The stiffness and both masses are 1 + 0.2 δ."""
    x1, v1, x2, v2, wk, w1, w2, u = np.eye(8)
    spring = x1 - x2 + 0.2 * wk
    a1, a2 = u - spring - 0.2 * w1, spring - 0.2 * w2
    rows = np.array([v1, a1, v2, a2, x1 - x2, a1, a2, -x2])
    lead = ct.ss(ct.tf([1, 1], [0.001, 1]))
    P = ct.ss(rows[:4, :4], rows[:4, 4:], rows[4:, :4], rows[4:, 4:])
    loop = ct.append(ct.ss([], [], [], np.eye(3)), 100 * lead * lead * lead) * P
    A, B, C, D = ct.ssdata(loop)  # u has no feedthrough to x₂, so the loop closes by substitution
    return ct.ss(A + B[:, 3:] @ C[3:], B[:, :3], C[:3] + D[:3, 3:] @ C[3:], D[:3, :3])
