"""The ν-gap's shortcut agrees with the count of the loop's poles wherever it answers."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import oscillators

from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._nugap import _by_phase, frozen_gap, frozen_gaps
from lpvtoolkit.numerics._arrays import Matrices


def drawn_pair(rng):
    """A small system of any gain and stability, and one with weak resonances and a changed part."""
    outputs, inputs = rng.integers(1, 4, 2)
    A = rng.standard_normal((3, 3)) * 10 ** rng.uniform(-4, 0, 3)
    B = rng.standard_normal((3, inputs))
    C = rng.standard_normal((outputs, 3)) * 10 ** rng.uniform(-1, 3)
    small = ct.ss(A, B, C, 0)
    weak = oscillators(*zip(10 ** rng.uniform(-1, 2, 8), 10 ** rng.uniform(-4, 0, 8), strict=True))
    weak[-1, -1] *= rng.choice([1, 1, 1, -1])
    size = 10 ** rng.uniform(-3.5, -0.5)
    full = ct.ss(
        scipy.linalg.block_diag(A + size * rng.standard_normal((3, 3)), weak),
        np.vstack([B, size * rng.standard_normal((16, inputs))]),
        np.hstack([C, size * rng.standard_normal((outputs, 16))]),
        0,
    )
    return [Response(Matrices(*ct.ssdata(each))) for each in (full, small)]


def test_drawn_pairs():
    rng = np.random.default_rng(0)
    answered = 0
    for _ in range(100):
        pair = drawn_pair(rng)
        if _by_phase({0: pair}, 10) or _by_phase({0: pair}, 30):
            answered += 1
            exact = frozen_gap(*pair, samples_phase=False).certified()
            assert frozen_gap(*pair).value == pytest.approx(exact.value, rel=0.01)
    assert 20 < answered < 90


def test_a_stack_of_pairs_gives_what_each_gives_alone():
    rng = np.random.default_rng(1)
    drawn = (tuple(drawn_pair(rng)) for _ in range(100))
    pairs = [pair for pair in drawn if pair[0].system.D.shape == (2, 3)]
    pairs.insert(2, (pairs[0][0], pairs[0][0]))
    values = [gap.value for gap in frozen_gaps(pairs)]
    assert values == pytest.approx([frozen_gap(*pair).value for pair in pairs], rel=1e-9)
    assert values[2] == 0
    assert len(set(values)) > 4
