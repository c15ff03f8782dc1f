"""Systems and candidates that the tests of the proofs share."""

import numpy as np
import pytest

import lpvtoolkit as lpv
from lpvtoolkit.grids._axes import grid_points
from lpvtoolkit.model._network import Network
from lpvtoolkit.operations._networks import closed
from lpvtoolkit.proof._bernstein import Box
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import H2_GAIN, L2_GAIN, STABILITY
from lpvtoolkit.proof._piecewise import Piecewise, node_axes
from lpvtoolkit.proof._prove import prove
from lpvtoolkit.system._stored import unwrap

T = lpv.PGrid("t", [0, 1])
S = lpv.PGrid("s", [2, 5])
BOX = Box(np.array([-1.0, 0.5]), np.array([2.0, 1.0]))

each_inequality = pytest.mark.parametrize(
    "inequality", [L2_GAIN, H2_GAIN, STABILITY], ids=["l2", "h2", "stability"]
)


def inside(box, count, seed=0):
    return np.random.default_rng(seed).uniform(box.low, box.high, (count, len(box.low)))


def loop_of(plant, controller):
    return closed(Network.of(unwrap(plant)), unwrap(controller))


def alone(system):
    return Network.of(unwrap(system))


def candidate(function, degree, *axes):
    """The interpolant of a function of the parameters, whose value is a number or a matrix."""
    axes = [np.array(axis, float) for axis in axes]
    points = grid_points(node_axes(axes, degree))
    return Piecewise(axes, degree, np.array([np.atleast_2d(function(*p)) for p in points], float))


def is_proved(network, X, inequality):
    """Whether X proves any gain in motion, or stability at the full rates."""
    rule = StoppingRule(1 - 1e-9 if inequality is STABILITY else 1e12, max_boxes=300)
    return prove(network, X, inequality, rule).scope == "motion"


def sliver(excess, dt, rate=None):
    """A loop of one state. Its pole passes the stability boundary by excess − (t − 0.3)²."""
    x = lpv.PGrid("t", [0, 1], rate=rate) - 0.3
    plant = lpv.ss(bool(dt) + excess, [[1, x]], [[1], [1]], np.zeros((2, 2)), dt)
    return loop_of(plant, lpv.ss(-x))
