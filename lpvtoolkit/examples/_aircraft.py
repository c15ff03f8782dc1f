"""A flexible aircraft like the B-1 of Luspay et al. (2016), with illustrative numbers."""

import control
import numpy as np
import scipy.optimize

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import whole_number
from lpvtoolkit.parameters._expression import PGrid
from lpvtoolkit.system._system import GridLPV, ss

_RIGID = ["phi", "theta", "psi", "p", "q", "r", "U", "V", "W", "h"]
_MODES = ["bending", "fuselage", "wing", "lateral", "torsion"]
_INPUTS = [
    "throttle",
    "tail_right",
    "tail_left",
    "rudder_upper",
    "rudder_lower",
    "spoiler_right",
    "spoiler_left",
    "vane_right",
    "vane_left",
]
_OUTPUTS = ["gamma", "p", "q", "r", "ny_cg", "nz_cg", "ny_cockpit", "nz_cockpit"]

# SI units. The standard atmosphere at 15,000 ft, and a large swept-wing aircraft.
_ALTITUDE = 4572.0
_DENSITY = 0.771
_SCALE_HEIGHT = 9300.0
_SOUND = 322.3
_GRAVITY = 9.81
_MASS = 1.3e5
_AREA = 180.0
_SPAN = 24.0
_CHORD = 4.7
_COCKPIT = 18.0
_THRUST = 3e5
_INERTIA = np.array([[1.3e6, 0, -7e4], [0, 8.7e6, 0], [-7e4, 0, 9.6e6]])

# Three symmetric and two antisymmetric modes in vacuum, each with unit deflection at the cockpit.
_FREQUENCIES = np.array([12.5, 14.5, 21.0, 10.0, 22.5])
_DAMPING = 0.02
_MODAL_MASSES = np.array([1.2e4, 4e4, 6e4, 2e4, 5e4])
_DOWN = np.array([[-0.15, 0.1, -0.05, 0, 0], [1, 1, 1, 0, 0]])  # at the centre, and the cockpit
_RIGHT = np.array([[0, 0, 0, -0.15, 0.05], [0, 0, 0, 1, 1]])

# Coefficients of side force, lift, roll, pitch and yaw, and then of each mode's generalised force.
_SIDE = 0
_LIFT = 1
_ROLL = 2
_PITCH = 3
_YAW = 4
_FORCES = slice(5, None)
_PER_MOTION = {  # angles in rad; rates as p b / 2V, q c / 2V and r b / 2V
    "alpha": [0, 3.6, 0, -1.0, 0, 0.12, -0.15, 0.1, 0, 0],
    "beta": [-0.6, 0, -0.08, 0, 0.13, 0, 0, 0, -0.15, 0.04],
    "p": [0, 0, -0.3, 0, -0.02, 0, 0, 0, 0, 0.05],
    "q": [0, 6, 0, -30, 0, -3, 2, 0, 0, 0],
    "r": [0.4, 0, 0.08, 0, -0.35, 0, 0, 0, 0.2, 0],
}
_PER_SURFACE = {  # for the right one of a pair, trailing edge down or left, or a spoiler raised
    "tail": [0, 0.3, -0.035, -0.9, -0.004, -0.25, 0.15, -0.1, 0, 0.05],
    "rudder_upper": [0.11, 0, 0.012, 0, -0.055, 0, 0, 0, 0.08, 0.04],
    "rudder_lower": [0.04, 0, 0.001, 0, -0.02, 0, 0, 0, 0.03, -0.01],
    "spoiler": [0, -0.09, 0.02, 0.01, 0.003, -0.01, 0.04, -0.06, 0, -0.03],
    "vane": [0.008, 0.012, 0, 0.045, 0.006, -0.012, -0.012, -0.012, 0.008, 0.008],
}
_MIRROR = np.array([-1, 1, -1, 1, -1, 1, 1, 1, -1, -1])
_PER_DEFLECTION = np.array(  # one row for each mode, per metre
    [
        [0, -0.02, 0, -0.04, 0, -0.015, 0.005, 0, 0, 0],
        [0, 0.03, 0, 0.015, 0, 0.005, 0.04, 0.01, 0, 0],
        [0, -0.02, 0, 0.005, 0, 0, -0.01, 0.05, 0, 0],
        [0.01, 0, 0.001, 0, -0.003, 0, 0, 0, -0.01, 0],
        [0, 0, -0.004, 0, 0, 0, 0, 0, 0.002, 0.03],
    ]
)
_MODAL_DAMPING = np.array([0.5, 1.2, 1.5, 0.4, 1.0])  # per unit of deflection rate over speed
_ZERO_LIFT_DRAG = 0.02
_INDUCED_DRAG = 0.13
_ZERO_LIFT_PITCH = 0.05


def _coefficients(x: Array, surfaces: Array, speed: float) -> Array:
    _, _, _, p, q, r, U, V, W, _ = x[:10]
    motion = [
        np.arctan2(W, U),
        np.arcsin(V / speed),
        *(np.array([p * _SPAN, q * _CHORD, r * _SPAN]) / (2 * speed)),
    ]
    tail, upper, lower, spoiler, vane = np.array(list(_PER_SURFACE.values()))
    per_surface = [
        tail,
        tail * _MIRROR,
        upper,
        lower,
        spoiler,
        spoiler * _MIRROR,
        vane,
        vane * _MIRROR,
    ]
    total = (
        motion @ np.array(list(_PER_MOTION.values()))
        + surfaces @ np.array(per_surface)
        + x[10:15] @ _PER_DEFLECTION
    )
    total[_FORCES] -= _MODAL_DAMPING * x[15:] / speed
    total[_PITCH] += _ZERO_LIFT_PITCH
    # Prandtl and Glauert's rule, for the flow across a wing swept by 45°.
    return np.asarray(total / np.sqrt(1 - (speed / _SOUND) ** 2 / 2))


def _motion(x: Array, u: Array) -> tuple[Array, Array]:
    """The state's derivative, and the outputs. The axes are forwards, right and down."""
    phi, theta, _ = x[:3]
    omega = x[3:6]
    velocity = x[6:9]
    height = x[9]
    speed = float(np.linalg.norm(velocity))
    alpha = np.arctan2(x[8], x[6])
    thinning = np.exp((_ALTITUDE - height) / _SCALE_HEIGHT)
    loads = _DENSITY * thinning * speed**2 / 2 * _AREA
    c = _coefficients(x, u[1:], speed)
    lift = c[_LIFT]
    drag = _ZERO_LIFT_DRAG + _INDUCED_DRAG * c[_LIFT] ** 2
    force = loads * np.array(
        [
            lift * np.sin(alpha) - drag * np.cos(alpha),
            c[_SIDE],
            -lift * np.cos(alpha) - drag * np.sin(alpha),
        ]
    )
    force[0] += _THRUST * u[0] * thinning
    moment = loads * np.array([_SPAN * c[_ROLL], _CHORD * c[_PITCH], _SPAN * c[_YAW]])
    down = np.array([-np.sin(theta), np.sin(phi) * np.cos(theta), np.cos(phi) * np.cos(theta)])

    turning = omega[1] * np.sin(phi) + omega[2] * np.cos(phi)
    attitude = [
        omega[0] + turning * np.tan(theta),
        omega[1] * np.cos(phi) - omega[2] * np.sin(phi),
        turning / np.cos(theta),
    ]
    spin = np.linalg.solve(_INERTIA, moment - np.cross(omega, _INERTIA @ omega))
    acceleration = force / _MASS + _GRAVITY * down - np.cross(omega, velocity)
    climb = -down @ velocity
    flexing = loads * c[_FORCES] / _MODAL_MASSES - _FREQUENCIES * (
        _FREQUENCIES * x[10:15] + 2 * _DAMPING * x[15:]
    )

    arms = np.array([0, _COCKPIT])
    sideways = (force[1] / _MASS + arms * spin[2] + _RIGHT @ flexing) / _GRAVITY
    upwards = -(force[2] / _MASS - arms * spin[1] + _DOWN @ flexing) / _GRAVITY
    outputs = np.r_[np.arcsin(climb / speed), omega, np.c_[sideways, upwards].ravel()]
    return np.r_[attitude, spin, acceleration, climb, x[15:], flexing], outputs


def _level_flight(mach: float) -> tuple[Array, Array]:
    """The angle of attack, tail angle, throttle and deflections that hold speed and height."""

    def trim(unknowns: Array) -> tuple[Array, Array]:
        x = np.zeros(20)
        u = np.zeros(9)
        alpha = unknowns[0]
        u[0] = unknowns[1]
        u[1:3] = unknowns[2]
        x[10:15] = unknowns[3:]
        x[[1, 6, 8, 9]] = (
            alpha,
            mach * _SOUND * np.cos(alpha),
            mach * _SOUND * np.sin(alpha),
            _ALTITUDE,
        )
        return x, u

    balanced = [4, 6, 8, 15, 16, 17, 18, 19]
    found = scipy.optimize.root(
        lambda z: _motion(*trim(z))[0][balanced], np.r_[0.1, 0.4, np.zeros(6)], tol=1e-12
    )
    return trim(found.x)


def _actuators() -> control.StateSpace:
    """A lag for the engines, spoilers and vanes, and second order for the tails and rudders."""
    second = [
        control.ss([[0, 1], [-(w**2), -1.4 * w]], [[0], [w**2]], [[1, 0]], 0, dt=0)
        for w in (20, 20, 25, 25)
    ]
    engine, *fast = (control.ss(-w, w, 1, 0, dt=0) for w in (0.7, 15, 15, 50, 50))
    states = []
    for name in _INPUTS:
        states.append(name)
        if name.startswith(("tail", "rudder")):
            states.append(f"{name}_rate")
    return control.append(engine, *second, *fast, inputs=_INPUTS, states=states)


def flexible_aircraft(points: int = 16) -> GridLPV:
    """A flexible aircraft in level flight at 15,000 ft, from Mach 0.6 to 0.75.

    It has the structure of the B-1 model of Luspay et al. (2016). **Its coefficients are
    illustrative, and are not the B-1's.** Nonlinear equations of motion with quasi-steady
    aerodynamics are trimmed and linearised at each Mach number.

    The 33 states are 10 of the rigid body, 10 of five aeroelastic modes, and 13 of the actuators.
    The 9 inputs are the throttle (0 to 1) and the surfaces in rad: trailing edge down for tails and
    vanes, left for rudders, raised for spoilers. The 8 outputs are the flight path angle in rad,
    the body rates in rad/s, and the load factors to the right and upwards in g, at the centre of
    gravity and at the cockpit. The rate bound is 0.01 Mach a second.

    Parameters
    ----------
    points : int, optional
        The number of grid points.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.examples.flexible_aircraft()
    >>> G.nstates, G.ninputs, G.noutputs
    (33, 9, 8)
    """
    mach = PGrid("mach", np.linspace(0.6, 0.75, whole_number(points, "points", 2)), rate=0.01)
    airframe = control.nlsys(
        lambda t, x, u, params: _motion(x, u)[0],
        lambda t, x, u, params: _motion(x, u)[1],
        states=_RIGID + _MODES + [f"{mode}_rate" for mode in _MODES],
        inputs=_INPUTS,
        outputs=_OUTPUTS,
        dt=0,
    )
    frame = GridLPV.from_nonlinear(mach, airframe, _level_flight)
    actuators = _actuators()
    u0 = frame.offsets.u
    held = {"x": u0 @ actuators.C, "u": u0, "y": u0}
    model: GridLPV = frame * ss(actuators, grids=mach, offsets=held)
    model.update_names(name="aircraft")
    return model
