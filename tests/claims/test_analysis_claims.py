import itertools

import numpy as np
import pytest
from drawing import draw_basis, draw_model, draws, without_warnings
from refuting import (
    ROUNDING,
    claim,
    dense_points,
    ends,
    frozen_gain,
    frozen_growth,
    moving_growth,
    refute_gain,
    system_of,
)

import lpvtoolkit as lpv

pytestmark = without_warnings


def is_negative(M):
    sizes = np.sqrt(abs(np.diag(M)))
    return np.linalg.eigvalsh(M / np.outer(sizes, sizes)).max() < ROUNDING


def storage_rates(G, certificate):
    """The rate of xᵀ X x as a form in (x, w), with the X that noise meets, and the system."""
    rng = np.random.default_rng(0)
    low, high = ends(G)
    corners = list(itertools.product(*(set(grid.rate or [0]) for grid in G.grids)))
    for point, rate in itertools.product(dense_points(G, 8), np.array(corners, float)):
        A, B, C, D = (M[0] for M in system_of(G)(point[None], rate[None]))
        X = certificate.at(*point)
        flow, state = np.hstack([A, B]), np.eye(len(A), len(A) + B.shape[1])
        if G.dt:
            step = np.clip(point + G.dt * rate * min(1, rng.uniform(0, 2)), low, high)
            jumps = [grid.rate is None for grid in G.grids]
            later = certificate.at(*np.where(jumps, rng.uniform(low, high), step))
            yield flow.T @ later @ flow - state.T @ X @ state, later, (A, B, C, D)
        else:
            dX = np.tensordot(rate, list(certificate.slopes_at(*point).values()), 1)
            half = state.T @ X @ flow
            yield half + half.T + state.T @ dX @ state, X, (A, B, C, D)


def refute_certificate(G, certificate, norm=None, gamma=None):
    n = G.nstates
    holds = []
    for rate, X, (_, B, C, D) in storage_rates(G, certificate):
        holds.append(is_negative(-X))
        if norm == "l2":
            out = np.hstack([C, D])
            holds.append(is_negative(rate + out.T @ out / gamma - np.diag([0] * n + [gamma])))
        elif norm == "h2":
            holds.append(is_negative(rate[:n, :n] + C.T @ C))
            holds.append(np.trace(B.T @ X @ B + D.T @ D) <= gamma**2 * (1 + ROUNDING))
        else:
            holds.append(is_negative(rate[:n, :n]))
    claim("Certificate: its inequality", all(holds))
    point = dense_points(G, 1)[-1]
    for grid, step in zip(G.grids, 1e-6 * np.eye(len(point)), strict=True):
        X, above, below = (certificate.at(*point + side * step) for side in (0, 1, -1))
        if grid.rate != (0, 0):
            slope = certificate.slopes_at(*point)[grid.name]
            error = abs((above - below) / 2e-6 - slope).max() / abs(X).max()
            claim("Certificate: its slopes", error < 1e-5, error)
            claim("Certificate: constant if the rate is free", grid.rate or not slope.any())


@draws([*range(8), 12, 13])
def test_is_stable(seed):
    G = draw_model(seed)
    system = system_of(G)
    result = lpv.is_stable(G, draw_basis(seed, G))
    if not result.frozen:
        growth = frozen_growth(system, [list(result.where.values())], G.dt)
        claim("is_stable: unstable there", growth > -1e-9, growth)
        return
    claim("is_stable: at rest", frozen_growth(system, dense_points(G, 500), G.dt) < 0)
    if result:
        claim("is_stable: in motion", moving_growth(system, G) < 1)
        refute_certificate(G, result.certificate)


@draws([0, 2, 4, 12])
def test_the_rate_factor(seed):
    G = draw_model(seed)
    fast = G.with_rate(**{grid.name: grid.rate and 20 * np.array(grid.rate) for grid in G.grids})
    result = lpv.is_stable(fast)
    factor = result.rate_factor
    claim("rate_factor: at least 1 if proved", (factor >= 1) == bool(result), result)
    if factor:
        share = min(0.999 * factor, 1e3)  # it may be infinite
        claim("rate_factor: in motion", moving_growth(system_of(fast), fast, share) < 1, factor)
        rates = {grid.name: grid.rate and share * np.array(grid.rate) for grid in fast.grids}
        refute_certificate(fast.with_rate(**rates), result.certificate)


@draws(range(8))
@pytest.mark.parametrize("norm", ["l2", "h2"])
def test_a_gain(seed, norm):
    G = draw_model(seed)
    system = system_of(G)
    try:
        bound = getattr(lpv, f"{norm}_gain")(G, draw_basis(seed, G))
    except lpv.InfeasibleError:
        pytest.skip("nothing is claimed")
    except lpv.LPVValueError:
        claim(f"{norm}_gain: unstable", frozen_growth(system, dense_points(G, 2000), G.dt) > 0)
        return
    refute_gain(f"{norm}_gain", system, G, bound.upper, bound.scope, norm)
    seen = frozen_gain(system, [*dense_points(G), list(bound.where.values())], norm, G.dt)
    claim(f"{norm}_gain: lower", bound.lower <= min(bound.upper, 1.05 * seen), bound, seen)
    if bound.is_proved:
        refute_certificate(G, bound.certificate, norm, bound.upper)
