"""Small awkward models. LPVTOOLKIT_DRAWS=100 gives each test that many, for a long run."""

import os

import numpy as np
import pytest
import scipy.linalg
from helpers import oscillators

import lpvtoolkit as lpv

KINDS = ["coarse", "two", "discrete", "stiff", "light", "offsets", "hidden", "rate term"]

without_warnings = pytest.mark.filterwarnings("ignore::lpvtoolkit.LPVWarning")


def draws(quick):
    """Run a test for these seeds, or for the first LPVTOOLKIT_DRAWS."""
    count = os.environ.get("LPVTOOLKIT_DRAWS")
    return pytest.mark.parametrize("seed", range(int(count)) if count else quick)


def draw_grid(rng, name):
    """Two to four uneven points, with rate bounds that are even, uneven, zero or absent."""
    points = np.cumsum(rng.uniform(0.2, 1, rng.integers(2, 5)))
    rate = np.ptp(points) * 10 ** rng.uniform(-1.5, 0.3)
    rates = [rate, rate, (-0.2 * rate, rate), (-rate, 0.5 * rate), (0, rate), 0, None]
    return lpv.PGrid(name, points, rate=rates[rng.integers(len(rates))])


def draw_model(seed, is_continuous=False):
    """A mode and a lag with one input and one output. Not all are stable, even at rest."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    grids = [draw_grid(rng, name) for name in ("pq" if kind == "two" else "p")]
    shape = [len(grid) for grid in grids]

    def table(rows, columns, spread):
        change = spread * rng.normal(size=(*shape, rows, columns))
        return rng.normal(size=(rows, columns)) + change

    def frozen():
        damping = rng.uniform(0.005, 0.03) if kind == "light" else rng.uniform(0.1, 0.5)
        A = scipy.linalg.block_diag(oscillators((rng.uniform(1, 2), damping)), -rng.uniform(0.5, 3))
        return A + (0.2 if kind == "two" else 0.7) * damping * rng.normal(size=(3, 3))

    A = np.reshape([frozen() for _ in np.ndindex(*shape)], (*shape, 3, 3))
    B, C = table(3, 1, 0.3), table(1, 3, 0.3)
    extras = {}
    if kind == "discrete" and not is_continuous:
        dt = rng.choice([0.02, 0.3, 1])
        A, B, extras = scipy.linalg.expm(dt * A), dt * B, {"dt": dt}
    if kind == "stiff":
        speed = 10 ** rng.uniform(2, 5)
        A[..., 2, :] *= speed
        B[..., 2, :] *= speed
    if kind in ("hidden", "offsets"):  # no input reaches a fourth state
        A = np.pad(A, [(0, 0), (0, 1), (0, 1)])
        A[:, :, 3] = [*rng.normal(size=3), -rng.uniform(0.05, 1)]
        B = np.pad(B, [(0, 0), (0, 1), (0, 0)])
        C = np.pad(C, [(0, 0), (0, 0), (0, 1)], constant_values=1)
    if kind == "offsets":
        extras = {"offsets": {"x": np.outer(grids[0].values, rng.normal(size=4))}}
    if kind == "rate term" and grids[0].rate:
        extras = {"E": {"p": 0.1 * table(3, 3, 0.5)}}
    T = np.eye(A.shape[-1]) + 0.3 * rng.normal(size=A.shape[-2:])
    T *= 10 ** rng.uniform(-1, 1, len(T))
    inverse = np.linalg.inv(T)
    if "E" in extras:
        extras["E"]["p"] = inverse @ extras["E"]["p"] @ T
    return lpv.GridLPV.from_arrays(tuple(grids), inverse @ A @ T, inverse @ B, C @ T, **extras)


def draw_basis(seed, G):
    """A degree, or functions of which one jumps."""
    rng = np.random.default_rng([seed, 1])
    edge = rng.uniform(*G.grids[0].values[[0, -1]])
    return [0, 1, 2, [lambda p: p, lambda p: 1.0 * (p > edge)]][rng.integers(4)]
