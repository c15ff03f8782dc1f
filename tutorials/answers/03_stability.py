"""Answers to tutorial 3."""

import numpy as np

import lpvtoolkit as lpv

k = lpv.PGrid("k", [3, 5], rate=0.4)


def spring(damping):
    return lpv.ss([[0, 1], [-k, -damping]], [0, 1], [1, 0], 0)


# 1. It is just that difference of the extreme natural frequencies, as the circle criterion says.
least = np.sqrt(5) - np.sqrt(3)
assert lpv.is_stable(spring(1.02 * least), basis=0)
assert not lpv.is_stable(spring(0.98 * least), basis=0)

# 2. X must be positive definite, and the derivative of V negative definite at both rate bounds.
G = spring(0.2)
certificate = lpv.is_stable(G, basis=1).certificate
for value in (3.1, 3.87, 4.9):
    A, X = G.at(value).A, certificate.at(k=value)
    slope = certificate.slopes_at(k=value)["k"]
    assert np.linalg.eigvalsh(X).min() > 0
    for rate in (-0.4, 0.4):
        assert np.linalg.eigvalsh(A.T @ X + X @ A + rate * slope).max() < 0

# 3. The term with the rate can have either sign and any size. Unless the slope of X is zero, some
# rate breaks the inequality.
rate_terms = [np.linalg.eigvalsh(A.T @ X + X @ A + rate * slope).max() for rate in (-100, 100)]
assert max(rate_terms) > 0
