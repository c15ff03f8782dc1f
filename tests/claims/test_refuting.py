"""The other tests here are worth only as much as their means of refuting."""

import control as ct
import pytest
from refuting import frozen_gain, moving_gain, moving_growth, system_of

import lpvtoolkit as lpv


@pytest.mark.parametrize("norm", ["l2", "h2"])
@pytest.mark.parametrize("dt", [0, 0.3])
def test_a_constant_system_has_its_own_norm_on_any_schedule(norm, dt):
    G = lpv.ss(-0.5 + 0 * lpv.PGrid("p", [0, 1], rate=1), 2, 3, 0, dt)
    expected = ct.norm(G.at(0), "inf" if norm == "l2" else 2)
    assert frozen_gain(system_of(G), [[0.5]], norm, dt) == pytest.approx(expected, rel=1e-5)
    assert 0.85 * expected <= moving_gain(system_of(G), G, norm) <= expected * (1 + 1e-5)


@pytest.mark.parametrize(("rate", "grows"), [(0.01, False), (3, True), (None, True)])
def test_the_schedules_pump_a_swing_if_they_may_move_fast(rate, grows):
    G = lpv.ss([[0, 1], [-lpv.PGrid("p", [1, 4], rate=rate), -0.05]], [[0], [1]], [[1, 0]], 0)
    assert (moving_growth(system_of(G), G) > 1) == grows
