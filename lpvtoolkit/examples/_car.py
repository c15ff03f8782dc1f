"""A car that keeps its lane, as a single-track model (Rajamani, 2012)."""

import control
import numpy as np

from lpvtoolkit.parameters._checks import whole_number
from lpvtoolkit.parameters._expression import PGrid
from lpvtoolkit.system._system import GridLPV

_STATES = ["lateral_error", "heading_error", "lateral_velocity", "yaw_rate"]
_INPUTS = ["steering", "curvature"]

# SI units. Each axle has two tyres.
_MASS = 1573.0
_INERTIA = 2873.0
_TO_FRONT = 1.10
_TO_REAR = 1.58
_AXLE_STIFFNESS = 2 * 80e3


def _frozen(speed: float) -> control.StateSpace:
    # Each quantity is a row of coefficients of the states and inputs.
    lateral_error, heading_error, velocity, yaw_rate, steering, curvature = np.eye(6)
    front_slip = steering - (velocity + _TO_FRONT * yaw_rate) / speed
    rear_slip = -(velocity - _TO_REAR * yaw_rate) / speed
    front_force = _AXLE_STIFFNESS * front_slip
    rear_force = _AXLE_STIFFNESS * rear_slip
    drift = velocity + speed * heading_error
    turning = yaw_rate - speed * curvature
    acceleration = (front_force + rear_force) / _MASS - speed * yaw_rate
    yaw_acceleration = (_TO_FRONT * front_force - _TO_REAR * rear_force) / _INERTIA
    A, B = np.hsplit(np.array([drift, turning, acceleration, yaw_acceleration]), [len(_STATES)])
    C, D = np.hsplit(np.array([lateral_error, heading_error]), [len(_STATES)])
    return control.ss(A, B, C, D, dt=0, remove_useless_states=False)


def car(points: int = 7) -> GridLPV:
    """A car that is to keep its lane, at a ``speed`` V from 5 to 35 m/s.

    The wheels of each axle are merged, and their side force is proportional to their slip angle::

        m (dv/dt + V r) = F₁ + F₂        F₁ = c (δ − (v + l₁ r) / V)
        J dr/dt = l₁ F₁ − l₂ F₂          F₂ = −c (v − l₂ r) / V
        de/dt = v + V ψ                  dψ/dt = r − V κ

    The last line is a double integrator. The equations hold while V changes too, so there is no
    rate term. The rate bound is 3 m/s².

    ======  ====================  =====  ===========================================
    Symbol  Name                  Unit   Role
    ======  ====================  =====  ===========================================
    δ       ``steering``          rad    Input: the angle of the front wheels
    κ       ``curvature``         1/m    Input: that of the road, a disturbance
    e       ``lateral_error``     m      State and output: from the lane's middle
    ψ       ``heading_error``     rad    State and output: from the lane's direction
    v       ``lateral_velocity``  m/s    State: in the car's own axes
    r       ``yaw_rate``          rad/s  State
    ======  ====================  =====  ===========================================

    All are positive to the left. The numbers are those of a saloon that is common in teaching, and
    understeers: the mass m = 1573 kg, the yaw inertia J = 2873 kg m², l₁ = 1.10 m and l₂ = 1.58 m
    from the centre of gravity to the front and rear axle, and a cornering stiffness c of 160 kN/rad
    for each axle.

    Parameters
    ----------
    points : int, optional
        The number of grid points. They are in geometric progression, since the tyres' terms go
        with 1 / V.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.examples.car()
    >>> G.input_labels, G.output_labels
    (['steering', 'curvature'], ['lateral_error', 'heading_error'])
    >>> abs(G.at(speed=35).poles()).round(1)
    array([0. , 0. , 7.7, 7.7])
    """
    speeds = np.geomspace(5, 35, whole_number(points, "points", 2))
    grid = PGrid("speed", speeds, rate=3, unit="m/s")
    return GridLPV.from_function(
        grid, _frozen, inputs=_INPUTS, outputs=_STATES[:2], states=_STATES, name="car"
    )
