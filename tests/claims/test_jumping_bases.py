"""Between its jumps such a basis has no slope, so a check at samples would not see the motion."""

import numpy as np
import pytest
from drawing import without_warnings
from refuting import Schedule, closed, joined, lifted, system_of

import lpvtoolkit as lpv

pytestmark = without_warnings

BASES = {
    "step": [lambda w: 1.0 * (w > 1.9)],
    "step at a grid point": [lambda w: 1.0 * (w >= 2)],
    "stairs": [lambda w: np.floor(4 * w)],
    "steep": [lambda w: np.tanh(1e9 * (w - 1.9))],
}


def swing(rate):
    """Stable at rest, for each stiffness w. So weak an output leaves a controller idle."""
    w = lpv.PGrid("w", [1, 2, 3], rate=rate)
    return lpv.ss([[0, 1], [-w, -0.3]], [[0], [1]], [[0.01, 0]], 0)


def pumped(system):
    """The growth in one period, with w at each end for a quarter of a swing, and quick ramps."""
    ramp = np.linspace(1.05, 2.95, 20)
    points = np.r_[1, ramp, 3, ramp[::-1]][:, None]
    rates = np.r_[0, [20] * 20, 0, [-20] * 20][:, None]
    lengths = np.r_[1.45, [0.005] * 20, 0.8, [0.005] * 20][:, None, None]
    return abs(np.linalg.eigvals(lifted(system, Schedule(points, rates, lengths))[0])).max()


@pytest.mark.parametrize("rate", [20, None])
@pytest.mark.parametrize("basis", BASES)
def test_no_analysis_proves_a_swing_that_can_be_pumped(basis, rate):
    G = swing(rate)
    assert pumped(system_of(G)) > 1
    assert not lpv.is_stable(G, BASES[basis])
    for gain in (lpv.l2_gain, lpv.h2_gain):
        try:
            bound = gain(G, BASES[basis])
        except lpv.InfeasibleError:
            continue
        assert not bound.is_proved


@pytest.mark.parametrize("basis", BASES)
def test_a_slow_swing_is_proved_with_a_matrix_that_is_continuous(basis):
    result = lpv.is_stable(swing(1e-3), [lambda w: w, *BASES[basis]])
    assert result
    for edge in (1.9, 2):
        below, above = (result.certificate.at(edge + side) for side in (-1e-8, 1e-8))
        np.testing.assert_allclose(below, above, atol=1e-5 * abs(above).max())


@pytest.mark.parametrize("rate", [20, None])
def test_a_proved_design_cannot_be_pumped(rate):
    G = swing(rate)
    design = lpv.ncfsyn(G, basis=BASES["step"])

    def plant(points, rates):
        A, B, C, D = system_of(G)(points, rates)
        return A, joined([[B, B]]), joined([[C], [-C]]), joined([[D, D], [D, D]])

    assert not design.is_proved or pumped(closed(plant, system_of(design.controller))) < 1
