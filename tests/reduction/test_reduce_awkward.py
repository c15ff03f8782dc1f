"""The stated ν-gap is true for drawn families of awkward models.

LPVTOOLKIT_DRAWS sets the number of models, for a longer run.
"""

import os
import warnings

import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import oscillators, sampled_chordal_distance

import lpvtoolkit as lpv


def integrator_chain(rng):
    length = rng.integers(1, 4)
    return lambda p: (1 + p) * np.eye(length, k=1), 1, 1


def undamped_mode(rng):
    frequency = 10 ** rng.uniform(-0.5, 1.5)
    return lambda p: oscillators((frequency * (1 + 0.2 * p), 0)), 1, 10 ** rng.uniform(-5, 0)


def weak_mode(rng):
    frequency, damping = 10 ** rng.uniform(-0.5, 1.5), 10 ** rng.uniform(-5, -2)
    return lambda p: oscillators((frequency * (1 + 0.2 * p), damping)), 1e-2, 1e-3


def slow_pole(rng):
    ends = 10 ** rng.uniform(-6, -2) * rng.choice([-1, 1], 2) * rng.uniform(0.5, 1, 2)
    return lambda p: np.interp([[p]], [0, 1], ends), 1, 10 ** rng.uniform(-6, 0)


def hidden_mode(rng):
    block = [[[0.0]], [[0.3]], oscillators((2, 0)), np.eye(2, k=1)][rng.integers(4)]
    return lambda p: np.asarray(block), *rng.permutation([0, 1])


def fast_pole(rng):
    pole = 10 ** rng.uniform(3, 8)
    return lambda p: np.array([[-pole * (1 + p)]]), pole**0.5, pole**0.5 * rng.uniform(0, 0.1)


FAMILIES = [integrator_chain, undamped_mode, weak_mode, slow_pole, hidden_mode, fast_pole]


def draw(seed):
    """A stable core with two awkward parts, in mixed or widely scaled states."""
    rng = np.random.default_rng(seed)
    grids = [lpv.PGrid("a", np.linspace(0, 1, rng.integers(2, 6)), rate=0.05)]
    if seed % 4 == 1:
        grids.append(lpv.PGrid("b", [0, 1], rate=0.05))
    core, slope = rng.standard_normal((2, 5, 5))
    core -= (np.linalg.eigvals(core).real.max() + 1) * np.eye(5)
    parts = [(lambda p: core + 0.15 * p * slope, 1, 1)]
    parts += [family(rng) for family in (FAMILIES[seed % 6], rng.choice(FAMILIES))]
    inputs, outputs = rng.integers(1, 3, 2)
    B = np.vstack([b * rng.standard_normal((len(A(0)), inputs)) for A, b, _ in parts])
    C = np.hstack([c * rng.standard_normal((outputs, len(A(0)))) for A, _, c in parts])
    n = len(B)
    T = np.diag(10 ** rng.uniform(-4, 4, n))
    if rng.random() < 0.5:
        T = T @ np.linalg.qr(rng.standard_normal((n, n)))[0]
    dt = 0.05 if seed % 5 == 2 else 0

    def frozen(a, b=0):
        A, inverse = scipy.linalg.block_diag(*(part[0](a) for part in parts)), np.linalg.inv(T)
        system = ct.ss(A, (1 + 0.3 * b) * B, C, 0)
        A, Bd, _, D = ct.ssdata(system.sample(dt) if dt else system)
        return ct.ss(T @ A @ inverse, T @ Bd, C @ inverse, D, dt)

    return lpv.GridLPV.from_function(tuple(grids), frozen), rng


def shifted(system, shift):
    A, B, C, D = ct.ssdata(system)
    A, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    B, C = B / scales[:, None], C * scales
    if system.dt:
        decay = np.exp(-shift * system.dt)
        return ct.ss(decay * A, decay * B, C, D, system.dt)
    return ct.ss(A - shift * np.eye(len(A)), B, C, D)


@pytest.mark.parametrize("seed", range(int(os.environ.get("LPVTOOLKIT_DRAWS", "6"))))
def test_the_stated_gap_is_never_below_the_bound_or_a_frozen_gap(seed):
    G, rng = draw(seed)
    goal = {"tol": 0.2} if seed % 3 == 0 else {"order": G.nstates - int(rng.integers(1, 4))}
    method = "auto" if seed % 2 else str(rng.choice(["coprime", "projection", "constant"]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", lpv.LPVWarning)
        result = lpv.reduce(G, method=method, **goal)
    stated, shift = float(result.gap), result.gap.shift
    assert result.model.dt == G.dt
    assert result.lower_bound <= stated * 1.001 + 1e-5 <= goal.get("tol", 1) + 0.002
    for point in rng.uniform(0, 1, (8, len(G.grids))):
        pair = [shifted(each.at(*point), shift) for each in (G, result.model)]
        sampled = sampled_chordal_distance(*pair, np.geomspace(1e-2, 60, 60)).max()
        assert max(sampled, float(lpv.nugap(*pair))) <= 1.01 * stated + 1e-4
