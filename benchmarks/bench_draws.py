"""The ν-gap over its lower bound, on many draws of the paper's benchmark.

Usage: python benchmarks/bench_draws.py [SEED ...]
Each stated gap is checked by NumPy alone, also where a zero crosses the shifted axis.
"""

import sys

import numpy as np
import scipy.linalg
import scipy.optimize
from common import timed

import lpvtoolkit as lpv

STATES, POINTS, ORDER = 50, 21, 16
TARGETS = {"auto": (2.4, 3.5), "hankel": (1.3, 2.0)}  # the median and the largest ratio


def frozen(G, rho):
    grid = G.grids[0].values
    k = min(np.searchsorted(grid, rho, "right"), len(grid) - 1)
    share = (rho - grid[k - 1]) / (grid[k] - grid[k - 1])
    return [(1 - share) * M[k - 1] + share * M[k] for M in (G.A, G.B, G.C, G.D)]


def graphs(G, rho, s):
    A, B, C, D = frozen(G, rho)
    poles, vectors = np.linalg.eig(A)
    response = (C @ vectors / (s[:, None, None] - poles)) @ np.linalg.solve(vectors, B) + D
    identity = np.broadcast_to(np.eye(B.shape[1]), response.shape)
    return np.linalg.qr(np.concatenate([response, identity], axis=1)).Q


def crossings(G, shift):
    """The values of ρ at which G has a zero at s = shift."""

    def determinant(rho):
        A, B, C, D = frozen(G, rho)
        return np.linalg.det(np.block([[A - shift * np.eye(len(A)), B], [C, D]]))

    rho = np.linspace(0, 1, 201)
    changes = np.flatnonzero(np.diff(np.sign([determinant(each) for each in rho])))
    return np.array([scipy.optimize.brentq(determinant, rho[k], rho[k + 1]) for k in changes])


def lower_bound(G, shift):
    """The largest Hankel value ORDER + 1 of the normalised coprime factors, on the grid."""
    worst = 0.0
    for A, B, C, D in zip(G.A - shift * np.eye(STATES), G.B, G.C, G.D, strict=True):
        X = scipy.linalg.solve_continuous_are(A, B, C.T @ C, np.eye(2) + D.T @ D, s=C.T @ D)
        Y = scipy.linalg.solve_continuous_are(A.T, C.T, B @ B.T, np.eye(2) + D @ D.T, s=B @ D.T)
        squared = np.sort(np.linalg.eigvals(X @ Y).real)[::-1][ORDER]
        worst = max(worst, np.sqrt(squared / (1 + squared)))
    return worst


def sampled_gap(G, result):
    """The largest chordal distance on an even grid, and on a graded one beside each crossing."""
    shift = result.gap.shift
    steps = np.geomspace(1e-6, 1e-2, 17)
    beside = crossings(G, shift)[:, None] + np.r_[-steps, 0, steps]
    s = shift + 1j * np.r_[np.geomspace(1e-7, 0.1, 25), np.geomspace(0.1, 100, 75)]
    worst = 0.0
    for rho in np.r_[np.linspace(0, 1, 61), beside.ravel().clip(0, 1)]:
        U, V = graphs(G, rho, s), graphs(result.model, rho, s)
        worst = max(worst, np.linalg.norm(V - U @ (U.conj().mT @ V), 2, axis=(1, 2)).max())
    return worst


if __name__ == "__main__":
    ratios = {method: [] for method in TARGETS}
    for seed in list(map(int, sys.argv[1:])) or range(20):
        G = lpv.examples.benchmark(seed, nstates=STATES, points=POINTS)
        for method in TARGETS:
            seconds, result = timed(lpv.reduce, G, order=ORDER, method=method)
            gap = float(result.gap)
            # A result of fewer states has a higher bound of its own, which would flatter it.
            is_whole = result.model.nstates == ORDER
            bound = result.lower_bound if is_whole else lower_bound(G, result.gap.shift)
            ratios[method].append(gap / bound)
            print(
                f"{seed:3} {method:7} ν-gap {gap:.4f}, sampled {sampled_gap(G, result):.4f}, at "
                f"the shift {result.gap.shift:g}; {gap / bound:.2f} times the bound; "
                f"{result.model.nstates} states by {result.method}, {seconds:.1f} s",
                flush=True,
            )
    for method, (median, largest) in TARGETS.items():
        print(
            f"{method}: median {np.median(ratios[method]):.2f} (target {median}), "
            f"largest {max(ratios[method]):.2f} (target {largest})"
        )
