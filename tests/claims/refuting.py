"""Ways to refute a claim, by dense samples and periodic schedules. They use none of the package.

A system here is a function of rows of points and of rates, which gives the stacks A, B, C and D.
"""

import itertools
from collections import Counter
from typing import NamedTuple

import control as ct
import numpy as np
import scipy.linalg
from scipy.interpolate import RegularGridInterpolator

TRIED = Counter()
ROUNDING = 1e-6  # of a frozen norm
STAIRCASE = 5e-3  # of a figure in motion, since a ramp is taken in steps


def claim(name, holds, *evidence):
    TRIED[name] += 1
    assert holds, f"Refuted: {name}; {evidence}"


def interpolated(G, stack, points):
    axes = [grid.values for grid in G.grids]
    return RegularGridInterpolator(axes, np.array(stack), bounds_error=False, fill_value=None)(
        points
    )


def system_of(G):
    def system(points, rates):
        A, B, C, D = (interpolated(G, M, points) for M in (G.A, G.B, G.C, G.D))
        for k, grid in enumerate(G.grids):
            if grid.name in G.E:
                A = A + rates[:, k, None, None] * interpolated(G, G.E[grid.name], points)
        return A, B, C, D

    return system


def joined(rows):
    return np.concatenate([np.concatenate(row, axis=-1) for row in rows], axis=-2)


def closed(plant, controller):
    """Through the plant's last signals, which must have no feedthrough between them."""

    def system(points, rates):
        A, B, C, D = plant(points, rates)
        a, b, c, d = controller(points, rates)
        nu, ny = d.shape[1:]
        B1, B2, C1, C2 = B[..., :-nu], B[..., -nu:], C[:, :-ny], C[:, -ny:]
        D11, D12, D21 = D[:, :-ny, :-nu], D[:, :-ny, -nu:], D[:, -ny:, :-nu]
        return (
            joined([[A + B2 @ d @ C2, B2 @ c], [b @ C2, a]]),
            joined([[B1 + B2 @ d @ D21], [b @ D21]]),
            joined([[C1 + D12 @ d @ C2, D12 @ c]]),
            D11 + D12 @ d @ D21,
        )

    return system


def difference(first, second):
    def system(points, rates):
        (A, B, C, D), (a, b, c, d) = first(points, rates), second(points, rates)
        zeros = np.zeros((*A.shape[:2], a.shape[-1]))
        return joined([[A, zeros], [zeros.mT, a]]), joined([[B], [b]]), joined([[C, -c]]), D - d

    return system


def ends(G):
    return np.array([grid.values[[0, -1]] for grid in G.grids]).T


def own_points(G):
    return np.array(list(itertools.product(*(grid.values for grid in G.grids))))


def dense_points(G, count=60):
    low, high = ends(G)
    return np.vstack(
        [own_points(G), np.random.default_rng(0).uniform(low, high, (count, len(low)))]
    )


def frozen_systems(system, points, dt=0):
    points = np.array(points, float)
    return [ct.ss(*each, dt) for each in zip(*system(points, 0 * points), strict=True)]


def frozen_growth(system, points, dt=0):
    """How far the poles pass the stability boundary, at worst."""
    points = np.array(points, float)
    poles = np.linalg.eigvals(system(points, 0 * points)[0])
    return (abs(poles) - 1 if dt else poles.real).max()


def frozen_gain(system, points, norm, dt=0):
    if frozen_growth(system, points, dt) >= 0:
        return np.inf
    systems = frozen_systems(system, points, dt)
    if norm == "l2":
        return max(ct.linfnorm(each)[0] for each in systems)
    solve = ct.dlyap if dt else ct.lyap
    squares = (s.C @ solve(s.A, s.B @ s.B.T) @ s.C.T + s.D @ s.D.T for s in systems)
    return np.sqrt(max(np.trace(each) for each in squares))


class Schedule(NamedTuple):
    """One period, as steps."""

    points: np.ndarray
    rates: np.ndarray
    lengths: np.ndarray


def schedules(G, factor=1.0, count=6):
    """Sweeps up and down at `factor` times the rate bounds, and jumps where there is no bound.

    Some take half a period of the mode, which pumps it most.
    """
    rng = np.random.default_rng(0)
    low, high = ends(G)
    for k in range(count):
        period = np.pi / rng.uniform(1, 2) * [1, 1, 2, 5][k % 4]
        steps = max(2, round(period / G.dt)) if G.dt else 60 * [1, 1, 1, 2][k % 4]
        length = G.dt or period / steps
        paths = []
        for grid, a, b in zip(G.grids, low, high, strict=True):
            down, up = factor * abs(np.array(grid.rate or (1, 1)))
            rising = int(np.clip(round(steps * down / (down + up or 1)), 1, steps - 1))
            height = min(b - a, length * up * rising, length * down * (steps - rising))
            start = np.clip(rng.uniform(a - 0.3, b + 0.3) - height / 2, a, b - height)
            path = np.interp(range(steps + 1), [0, rising, steps], start + np.array([0, height, 0]))
            paths.append(path if grid.rate else np.where(np.arange(steps + 1) < rising, a, b))
        path = np.transpose(paths)
        is_bounded = np.array([grid.rate is not None for grid in G.grids])
        changes = np.diff(path, axis=0) * is_bounded
        points = path[:-1] + (0 if G.dt else changes / 2)
        yield Schedule(points, changes / length, np.full((steps, 1, 1), length))


def lifted(system, schedule, dt=0):
    """One period as one step. Inputs are held and outputs averaged, which can only lower a gain."""
    A, B, C, D = system(schedule.points, schedule.rates)
    (steps, p, m), n = D.shape, A.shape[-1]
    if not dt:
        flow = np.zeros((steps, n + m + p, n + m + p))
        flow[:, :n, : n + m], flow[:, n + m :, : n + m] = joined([[A, B]]), joined([[C, D]])
        step = scipy.linalg.expm(flow * schedule.lengths)
        root = np.sqrt(schedule.lengths)
        A, B = step[:, :n, :n], step[:, :n, n : n + m] / root
        C, D = step[:, n + m :, :n] / root, step[:, n + m :, n : n + m] / root**2
    state = np.eye(n, n + steps * m)
    outputs = []
    for k in range(steps):
        given = np.eye(m, n + steps * m, n + k * m)
        outputs.append(C[k] @ state + D[k] @ given)
        state = A[k] @ state + B[k] @ given
    outputs = np.vstack(outputs)
    return state[:, :n], state[:, n:], outputs[:, :n], outputs[:, n:]


def moving_growth(system, G, factor=1.0):
    """The largest factor by which the state grows in a period."""
    periods = (lifted(system, each, G.dt)[0] for each in schedules(G, factor))
    return max(abs(np.linalg.eigvals(A)).max() for A in periods)


def moving_gain(system, G, norm):
    gains = []
    for schedule in schedules(G, count=4):
        A, B, C, D = lifted(system, schedule, G.dt)
        poles = np.linalg.eigvals(A)
        if abs(poles).max() >= 1:
            return np.inf
        if norm == "l2":
            for z in np.exp(1j * np.unique([0, *abs(np.angle(poles[abs(poles) > 0.1]))])):
                gains.append(np.linalg.norm(C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D, 2))
        else:
            energy = np.trace(C @ ct.dlyap(A, B @ B.T) @ C.T) + np.sum(D**2)
            gains.append(
                np.sqrt(energy / (len(schedule.points) if G.dt else schedule.lengths.sum()))
            )
    return max(gains)


def refute_gain(name, system, G, gamma, scope, norm="l2"):
    """A gain of a system over the range and the rate bounds of G, as far as its scope goes."""
    if scope == "searched":
        return
    seen = frozen_gain(system, own_points(G) if scope == "grid" else dense_points(G), norm, G.dt)
    claim(f"{name}: γ at rest", seen <= gamma * (1 + ROUNDING), seen, gamma, scope)
    if scope == "motion":
        seen = moving_gain(system, G, norm)
        claim(f"{name}: γ in motion", seen <= gamma * (1 + STAIRCASE), seen, gamma)
