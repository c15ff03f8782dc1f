"""ν-gaps, margins, and the models that `reduce` and `minreal` return."""

import control as ct
import numpy as np
import pytest
from drawing import KINDS, draw_model, draws, without_warnings
from helpers import response
from refuting import (
    ROUNDING,
    claim,
    dense_points,
    difference,
    frozen_systems,
    interpolated,
    joined,
    lifted,
    own_points,
    refute_gain,
    schedules,
    system_of,
)

import lpvtoolkit as lpv

pytestmark = without_warnings

SEARCH = 0.02  # a searched gap is no bound, but it should miss no more than this share


def frozen(G, points):
    return frozen_systems(system_of(G), points, G.dt)


def chordal_distance(first, second, shift, omega):
    def value(system):
        A, B, C, D = ct.ssdata(system)
        decay = np.exp(-shift * system.dt)
        moved = (decay * A, decay * B) if system.dt else (A - shift * np.eye(len(A)), B)
        return response(ct.ss(*moved, C, D, system.dt), omega).ravel()

    a, b = value(first), value(second)
    return (abs(a - b) / np.hypot(1, abs(a)) / np.hypot(1, abs(b))).max()


def margin(plant, controller):
    """b, for one input and one output."""
    A, B, C, _ = ct.ssdata(plant)
    k = controller.D.item()
    loop = A - k * B @ C
    poles = np.linalg.eigvals(loop)
    if (abs(poles) >= 1 if plant.dt else poles.real >= 0).any():
        return 0.0
    blocks = ct.ss(loop, np.hstack([-k * B, B]), np.vstack([C, k * C]), [[1, 0], [k, 0]], plant.dt)
    return 1 / ct.linfnorm(blocks)[0]


def margins(G, K, points):
    return np.array(
        [margin(*pair) for pair in zip(frozen(G, points), frozen(K, points), strict=True)]
    )


def draw_gain(seed, G):
    """A table of gains on points of its own."""
    rng = np.random.default_rng([seed, 2])
    grids = [lpv.PGrid(g.name, np.linspace(*g.values[[0, -1]], 5), rate=g.rate) for g in G.grids]
    gains = 10 ** rng.uniform(-2, 0) * (rng.normal() + rng.normal(size=[5] * len(grids)) / 2)
    empty = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0))
    return lpv.GridLPV.from_arrays(tuple(grids), *empty, gains[..., None, None], dt=G.dt)


def refute_gap(name, first, second, gap):
    omega = np.r_[0, np.geomspace(1e-2, 1e6, 80), np.linspace(0.8, 2.2, 200)]

    def seen(points, omega=omega):
        pairs = zip(frozen(first, points), frozen(second, points), strict=True)
        return max(chordal_distance(*pair, gap.shift, omega) for pair in pairs)

    on_grid, between = seen(own_points(first)), seen(dense_points(first, 30))
    claim(f"{name}: on the grid", on_grid <= float(gap) + 10 * ROUNDING, on_grid, gap)
    claim(f"{name}: between", between <= (1 + SEARCH) * float(gap) + ROUNDING, between, gap)
    if gap.winding_holds:
        there = seen([list(gap.where.values())], np.array([min(gap.frequency, 1e14)]))
        claim(f"{name}: attained", abs(there - float(gap)) < 10 * ROUNDING, there, gap)


@draws(range(8))
def test_nugap(seed):
    G = draw_model(seed)
    rng = np.random.default_rng([seed, 3])
    A, B = (M * (1 + 10 ** rng.uniform(-3, -1) * rng.normal(size=M.shape)) for M in (G.A, G.B))
    other = lpv.GridLPV.from_arrays(G.grids, A, B, G.C, dt=G.dt)
    gap = lpv.nugap(G, other, shift=0)
    refute_gap("nugap", G, other, gap)
    K, points = draw_gain(seed, G), own_points(G)
    change = abs(margins(G, K, points) - margins(other, K, points)).max()
    claim("nugap: bounds the change of a margin", change <= float(gap) + 10 * ROUNDING, change, gap)


@draws([0, 2, 3, 4, 6])
def test_ncfmargin(seed):
    G = draw_model(seed)
    K = draw_gain(seed, G)
    result = lpv.ncfmargin(G, K)
    there, *others = margins(G, K, [list(result.where.values()), *dense_points(K)])
    claim("ncfmargin: attained", abs(there - float(result)) <= 10 * ROUNDING, there, result)
    claim("ncfmargin: lower", result.lower <= min(others) * (1 + ROUNDING), min(others), result)


@draws([2, 5, 7])
def test_reduce(seed):
    G = draw_model(seed)
    method = ["auto", "coprime", "projection", "constant", "hankel"][seed % 5]
    try:
        result = lpv.reduce(G, order=2, method=method)
    except (lpv.LPVValueError, lpv.InfeasibleError) as error:
        pytest.skip(f"nothing is claimed: {error}")
    refute_gap("reduce's gap", G, result.model, result.gap)
    claim("reduce: lower bound", result.lower_bound <= float(result.gap) + ROUNDING, result)
    K = draw_gain(seed, G)
    verdict = lpv.ncfmargin(result.model, K, gap=result.gap)
    if verdict.verdict == "stable" or verdict.guaranteed:
        least = margins(G, K, dense_points(K)).min()
        claim("ncfmargin(gap=)", least > 0 and least >= (verdict.guaranteed or 0), least, verdict)
    if len(result.model.grids[0]) < 40 and len(G.grids) == 1:  # others take too long
        try:
            bound = result.error_gain()
        except (lpv.LPVValueError, lpv.InfeasibleError):
            return
        error = difference(system_of(G), system_of(result.model))
        refute_gain("error_gain", error, G, bound.upper, bound.scope)


def with_the_trim(G):
    """A further input, held at 1, stands for what the offsets drive."""

    def system(points, rates):
        A, B, C, D = system_of(G)(points, rates)
        drive = 0 * A[..., 0]
        if G.offsets is not None:
            now, soon = (interpolated(G, G.offsets.x, points + h * rates) for h in (0, 1e-4))
            drive = interpolated(G, G.offsets.dx, points) - (soon - now) / 1e-4
        return A, joined([[B, drive[..., None]]]), C, joined([[D, 0 * D]])

    return system


@draws([*range(8), 13, 14])
def test_minreal(seed):
    G = draw_model(seed)
    small = G.minreal()
    points = dense_points(G, 10)
    full, kept = (np.array([response(each) for each in frozen(M, points)]) for M in (G, small))
    claim("minreal: at rest", abs(full - kept).max() <= ROUNDING * abs(full).max())
    for schedule in schedules(G, count=2):
        full, kept = (lifted(with_the_trim(M), schedule, G.dt)[3] for M in (G, small))
        claim("minreal: in motion", abs(full - kept).max() <= ROUNDING * abs(full).max())
    if KINDS[seed % len(KINDS)] == "hidden":
        claim("minreal: no hidden state", small.nstates == 3, small.nstates)
