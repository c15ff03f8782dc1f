"""A connection's offsets are right between grid points, or a warning says that they are not."""

import numpy as np
import pytest

import lpvtoolkit as lpv

CONNECTIONS = [
    lambda G, p: G * p,
    lambda G, p: p * lpv.ss(G, offsets={"u": p, "y": p}),
    lambda G, p: lpv.ss(G, offsets={"u": p, "y": p}) + p,
    lambda G, p: (G * p).sample(0.1) if len(p) > 2 else G.sample(0.1) * p,
]


def plant(p):
    return lpv.ss(-1, 1, 1, 0, grids=p, offsets={"u": 1, "y": 1, "x": 1})


@pytest.mark.parametrize("connect", CONNECTIONS)
def test_a_coarse_grid_draws_a_warning_and_a_fine_one_none(connect):
    coarse, fine = lpv.PGrid("p", [1, 3]), lpv.PGrid("p", np.linspace(1, 3, 21))
    with pytest.warns(lpv.LPVWarning, match="offsets are exact only .* p = 2"):
        connect(plant(coarse), coarse)
    connect(plant(fine), fine)


def test_a_gain_through_zero_draws_a_warning():
    p = lpv.PGrid("p", [0, 2])
    with pytest.warns(lpv.LPVWarning, match="offsets are exact only .* p = 1"):
        plant(p) * p


def test_a_product_that_draws_none_is_right_between_points():
    p = lpv.PGrid("p", np.linspace(1, 3, 21))
    system = (plant(p) * p).to_nlsys(absolute=True)
    assert system.dynamics(0, [1], [2, 1.05]) == pytest.approx(2 * 1.05 - 1, abs=0.005)
