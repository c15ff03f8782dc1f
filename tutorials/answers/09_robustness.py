"""Answers to tutorial 9."""

import control as ct
import numpy as np

import lpvtoolkit as lpv

s = ct.tf("s")
h = lpv.PGrid("h", np.geomspace(0.5, 4, 9), rate=0.02)
G = lpv.ss([[-0.5 / h**1.5, 1 / h], [0, -0.5]], [0, 0.5], [1, 0], 0, inputs="pump", outputs="level")
W = ct.tf([1, 0.1], [0.3, 1], inputs="command", outputs="to_delta")
K = 0.5 * h + (0.25 / np.sqrt(h)) / s


def uncertain_loop(K):
    parts = [
        G,
        W,
        lpv.ss(K, inputs="error", outputs="command"),
        ct.summing_junction(["command", "from_delta"], "pump"),
        ct.summing_junction(["reference", "-level"], "error"),
    ]
    return lpv.interconnect(
        parts, inputs=["from_delta", "reference"], outputs=["to_delta", "error"]
    )


# 1. It is, as it must be: the delay is one of the plants that W allows.
omega = np.geomspace(0.001, 100, 2000)
assert (abs(np.exp(-1j * omega) - 1) <= abs(W(1j * omega))).all()
S = lpv.feedback(1, G * lpv.delay(1) * K)
peak = max(ct.norm(system, "inf") for system in S.systems)
worst = lpv.worst_case_gain(uncertain_loop(K), [1])
print(f"With the delay {peak:.2f}, worst case {worst.upper:.2f}")
assert peak < worst.upper

# 2. Both improve, at the price of a slower loop. The crossover moves to where W is small.
margins = [float(lpv.disk_margins(G * each)) for each in (K, K / 2)]
gentle = lpv.worst_case_gain(uncertain_loop(K / 2), [1])
print(f"Margins {np.round(margins, 2)}, worst case {gentle.upper:.2f}")
assert margins[1] > margins[0]
assert gentle.upper < worst.lower
