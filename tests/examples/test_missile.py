import numpy as np
import pytest

import lpvtoolkit as lpv


def nonlinear(incidence, pitch_rate, fin, mach):
    """The benchmark as it is also printed: in feet, slugs and degrees."""
    a = incidence
    normal = 0.000103 * a**3 - 0.00945 * a * abs(a) - 0.1696 * (2 - mach / 3) * a - 0.034 * fin
    moment = 0.000215 * a**3 - 0.0195 * a * abs(a) + 0.051 * (8 * mach / 3 - 7) * a - 0.206 * fin
    load = 0.7 * 973.3 * mach**2 * 0.44
    turning = np.degrees(load * normal * np.cos(np.radians(a)) / (13.98 * 1036.4 * mach))
    rates = [turning + pitch_rate, np.degrees(load * 0.75 * moment / 182.5)]
    return rates, [-load * normal / (13.98 * 32.2), pitch_rate]


@pytest.mark.parametrize("incidence", [-20, -5, 0, 15])
@pytest.mark.parametrize("mach", [2, 3.5])
def test_scheduled_on_its_own_state_it_is_the_nonlinear_missile(incidence, mach):
    system = lpv.examples.missile(points=5).at(alpha=abs(incidence), mach=mach)
    rates, outputs = nonlinear(incidence, 100, 7, mach)
    np.testing.assert_allclose(system.dynamics(0, [incidence, 100], [7]), rates, rtol=2e-3)
    np.testing.assert_allclose(system.output(0, [incidence, 100], [7]), outputs, rtol=2e-3)


def test_the_grid():
    assert lpv.examples.missile(points=3).A.shape == (3, 3, 2, 2)
    with pytest.raises(lpv.LPVValueError, match="points"):
        lpv.examples.missile(1)
