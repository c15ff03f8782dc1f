"""The pitch axis of a tail-controlled missile: the textbook plant with two parameters."""

import control
import numpy as np

from lpvtoolkit.parameters._checks import whole_number
from lpvtoolkit.parameters._expression import PGrid
from lpvtoolkit.system._system import GridLPV

# SI units, at 20,000 ft.
_PRESSURE = 46_600.0
_SOUND = 316.0
_GRAVITY = 9.81
_AREA = 0.0409
_DIAMETER = 0.2286
_MASS = 204.02
_INERTIA = 247.44


def _frozen(alpha: float, mach: float) -> control.StateSpace:
    # Each quantity is a row of coefficients of the states and the input.
    incidence, pitch_rate, fin = np.eye(3)
    a = np.radians(alpha)
    normal = (19.373 * a**2 - 31.023 * a - 9.717 * (2 - mach / 3)) * incidence - 1.948 * fin
    moment = (40.44 * a**2 - 64.015 * a + 2.922 * (8 * mach / 3 - 7)) * incidence - 11.803 * fin
    load = 0.7 * _PRESSURE * mach**2 * _AREA
    acceleration = load * normal / _MASS
    incidence_rate = acceleration * np.cos(a) / (mach * _SOUND) + pitch_rate
    pitch_acceleration = load * _DIAMETER * moment / _INERTIA
    A, B = np.hsplit(np.array([incidence_rate, pitch_acceleration]), [2])
    C, D = np.hsplit(np.array([-np.radians(acceleration) / _GRAVITY, pitch_rate]), [2])
    return control.ss(A, B, C, D, dt=0, remove_useless_states=False)


def missile(points: int = 4) -> GridLPV:
    """A quasi-LPV missile, at an angle of attack ``alpha`` up to 20° and from ``mach`` 2 to 4.

    With the angle of attack α, the pitch rate q and the fin's angle δ, all in rad::

        dα/dt = Q S Cₙ cos α / (m V) + q        Q = 0.7 p M²,  V = 316 M
        dq/dt = Q S d Cₘ / J                    n = −Q S Cₙ / (m g)

        Cₙ = (19.373 α² − 31.023 |α| − 9.717 (2 − M / 3)) α − 1.948 δ
        Cₘ = (40.44 α² − 64.015 |α| + 2.922 (8 M / 3 − 7)) α − 11.803 δ

    The parameter ``alpha`` is the size of the first state, so nothing is linearised: at the grid
    points the model is these equations. Its signals are in degrees. The input is ``fin``, with no
    actuator, and the states are ``incidence`` and ``pitch_rate``. The outputs are ``acceleration``,
    which is n in g upwards, and ``pitch_rate``.

    The coefficients are those of a benchmark that is common in teaching, as in Mracek and Cloutier
    (1997), doi:10.2514/6.1997-3767, without their pitch damping and gravity. So are
    m = 204.02 kg, J = 247.44 kg m², S = 0.0409 m² and d = 0.2286 m. The pressure p = 46.6 kPa is
    that at 20,000 ft. The angle has no rate bound. That of ``mach``, 0.5 a second, is illustrative.

    Parameters
    ----------
    points : int, optional
        The number of grid points of each parameter, which are evenly spaced.

    Examples
    --------
    At a small angle and a high speed the airframe is unstable.

    >>> import lpvtoolkit as lpv
    >>> G = lpv.examples.missile()
    >>> [bool(G.at(alpha=alpha, mach=4).poles().real.max() < 0) for alpha in (0, 20)]
    [False, True]
    """
    points = whole_number(points, "points", 2)
    alpha = PGrid("alpha", np.linspace(0, 20, points), unit="deg")
    mach = PGrid("mach", np.linspace(2, 4, points), rate=0.5)
    return GridLPV.from_function(
        (alpha, mach),
        _frozen,
        inputs="fin",
        outputs=["acceleration", "pitch_rate"],
        states=["incidence", "pitch_rate"],
        name="missile",
    )
