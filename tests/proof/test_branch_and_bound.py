import numpy as np
import pytest

from lpvtoolkit.proof._bernstein import Box, hull
from lpvtoolkit.proof._branch_and_bound import BoxBound, StoppingRule, branch_and_bound

AXES = [np.array([0, 0.2, 1])]
PEAK = 1 + 2 / 27**0.5


def cubic(boxes, target):
    """Bounds on 1 + t − t³."""
    points = boxes.points([3])
    values = 1 + points[..., 0] - points[..., 0] ** 3
    uppers = hull(values, np.ones_like(values), [3]).max(axis=1)
    rows = zip(uppers, values, points, strict=True)
    return [BoxBound(upper, each.max(), where[each.argmax()], 0) for upper, each, where in rows]


@pytest.mark.parametrize("batch", [1, 5])
def test_a_peak_is_bracketed(batch):
    found = branch_and_bound(AXES, cubic, StoppingRule(rtol=1e-6), 100, batch)
    assert found.attained <= PEAK <= found.upper <= found.attained * (1 + 1e-6)


@pytest.mark.parametrize("boxes", range(-1, 6))
def test_the_bound_holds_whenever_the_work_stops(boxes):
    found = branch_and_bound(AXES, cubic, StoppingRule(rtol=1e-6), boxes, 1)
    assert found.upper >= PEAK
    assert found.upper > found.attained * (1 + 1e-6)


def test_a_point_above_the_limit_leaves_no_bound():
    found = branch_and_bound(AXES, cubic, StoppingRule(limit=1.38), 100, 1)
    (failure,) = found.failures
    assert failure >= AXES[0][1]
    assert found.upper == np.inf


@pytest.mark.parametrize("unknown", [np.inf, np.nan])
@pytest.mark.parametrize("spot", np.random.default_rng(0).uniform(size=(4, 2)))
def test_a_spot_that_no_box_can_bound_is_never_lost(spot, unknown):
    def bound(boxes, target):
        holds_it = ((boxes.low <= spot) & (spot <= boxes.high)).all(axis=1)
        rows = zip(holds_it, boxes.low, strict=True)
        return [BoxBound(unknown if each else 1.0, 1.0, low, 0) for each, low in rows]

    axes = [np.linspace(0, 1, 3), np.linspace(0, 1, 4)]
    assert branch_and_bound(axes, bound, StoppingRule(), 500, 3).upper == np.inf


def test_halves_cover_their_box():
    lower, upper = Box(np.array([0, 2.0]), np.array([1, 6.0])).halves(1)
    ends = [lower.low, lower.high, upper.low, upper.high]
    np.testing.assert_array_equal(ends, [[0, 2], [1, 4], [0, 4], [1, 6]])
