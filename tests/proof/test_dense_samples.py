"""The γ that `prove` gives for a candidate, against the textbook's formulas at dense samples."""

import itertools

import numpy as np
import pytest
from proof_parts import candidate, each_inequality, loop_of

import lpvtoolkit as lpv
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import H2_GAIN, L2_GAIN, STABILITY
from lpvtoolkit.proof._prove import prove

RATE = (-0.15, 0.4)
BREAKS = [0, 0.25, 0.375, 0.75, 1]


class Drawn:
    """A loop of one state with a varying denominator, and an X with kinks and curves."""

    def __init__(self, seed, dt):
        rng = np.random.default_rng(seed)
        self.dt = dt
        self.ends = rng.uniform(-1, 1, (2, 7)) * [0.1, 1, 0.4, 1, 0.4, 0.8, 0.8]
        self.ends[:, 0] -= 0 if dt else 1.5
        self.kinks = rng.uniform(0.8, 1.2, len(BREAKS))
        self.bend = rng.uniform(0.5, 2)

    def X(self, t):
        return np.interp(t, BREAKS, self.kinks) + self.bend * t * (1 - t)

    def entries(self, t):
        return [first + (last - first) * t for first, last in self.ends.T]

    def network(self):
        a, b, bu, c, cy, d, k = self.entries(lpv.PGrid("t", [0, 1], rate=RATE))
        return loop_of(lpv.ss(a, [[b, bu]], [[c], [cy]], [[0, 0], [cy, d]], self.dt), lpv.ss(k))

    def highest(self, inequality):
        t = np.linspace(0, 1, 801)[:, None]
        a, b, bu, c, cy, d, k = self.entries(t)
        a, b = a + bu * k * cy / (1 - d * k), b + bu * k * cy / (1 - d * k)
        if self.dt:
            X = self.X((t + np.linspace(*RATE, 441)).clip(0, 1))
            frozen, moving = (a**2 - 1) * X, X - self.X(t)
        else:
            X = self.X(t)
            slopes = [(self.X((t + h).clip(0, 1)) - X) / h for h in (-1e-8, 1e-8)]
            frozen = 2 * a * X
            moving = np.hstack([rate * slope for rate, slope in itertools.product(RATE, slopes)])
        decay = -frozen - moving
        assert (decay > 0).all()
        if inequality is STABILITY:
            return (moving / -frozen).max()
        if inequality is H2_GAIN:
            return np.maximum(c**2 / decay, b**2 * X).max()
        cross = b * X * (a if self.dt else 1)
        p, q, r = cross**2 / decay + self.dt * b**2 * X, cross * c / decay, c**2 / decay
        return ((p + r) / 2 + np.hypot((p - r) / 2, q)).max()  # of the matrix [p, q; q, r]


@each_inequality
@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(6))
def test_the_first_bound_covers_dense_samples_and_the_last_is_tight(seed, dt, inequality):
    drawn = Drawn(seed, dt)
    highest = drawn.highest(inequality)
    arguments = drawn.network(), candidate(drawn.X, 2, BREAKS), inequality
    first = prove(*arguments, StoppingRule(1e12)).gamma
    last = prove(*arguments, StoppingRule(rtol=1e-4)).gamma
    assert highest <= (1 + 1e-6) * min(first, last)  # the slopes are differences
    assert last <= 1.0002 * highest


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("inequality", [L2_GAIN, H2_GAIN], ids=["l2", "h2"])
def test_a_peak_that_the_denominator_makes_is_bounded(inequality, dt):
    # The output is the state times 1 + 1e-5 / (1e-6 + (t − 0.3)²): 11 at most, and 1 at the nodes.
    x = lpv.PGrid("t", [0, 1]) - 0.3
    D = [[0, 1e-5, 0], [0, 1 - 1e-6, -x], [0, x, 0]]
    plant = lpv.ss(0 if dt else -0.5, [[1, 0, 0]], [[1], [1], [0]], D, dt)
    network = loop_of(plant, lpv.ss(np.eye(2) + 0 * x))
    proof = prove(network, candidate(lambda t: 1, 1, [0]), inequality, StoppingRule(1e12))
    assert 11**2 <= proof.gamma < np.inf
