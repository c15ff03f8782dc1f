"""Observer-based anti-windup (Åström and Rundqwist, 1989).

While the output v is clamped, the controller is an observer of the output that was applied::

    next x = A x + B e + L (sat(v) − v),    v = C x + D e.

Its states then obey A − L C in place of A. L is the Kalman gain for white noise in e, and a little
noise on v. With none it would be B D⁻¹, the conditioning of Hanus et al. (1987), which puts the
poles at the controller's zeros. The Kalman gain also exists where D is singular, mirrors unstable
zeros, and does not depend on the choice of states, so it varies with ρ as the controller does.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import Axes, cells_holding, grid_points, interpolate, subdivide
from lpvtoolkit.grids._refine import Attempt, refine_grid
from lpvtoolkit.lti._invariant import reachable_subspace
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._precision import ROUNDING, STILL

_FASTEST = 0.5  # rad a sample; a faster observer would ring on the zeros that sampling adds
_FREQUENCIES = 25  # over six decades at most
_DISTURBANCE = 1e-6  # of each state's own noise, so that a mode which e misses is corrected too
_PARTS = 4  # of each cell, in the check between the grid points
_SLOWER = 4.0  # the most by which interpolation may slow the slowest decay
_MOST_GRIDS = 11  # ten halvings follow a gain that varies a thousandfold within one cell


def antiwindup_gain(controller: ModelData, bandwidth: float | None = None) -> tuple[Axes, Array]:
    """A grid and L on it. The grid is refined until the interpolated A − L C decays.

    `bandwidth` is about the fastest that the observer need be, in rad/s. A continuous controller
    must be given one.
    """
    domain = controller.domain
    n = controller.nstates
    if not n:
        return domain.axes, controller.C.mT
    identity = controller.centre * np.eye(n)
    scales = state_scales(controller.A - identity, controller.B, controller.C)
    scaled = replace(controller, offsets=None).scaled_states(scales)
    top = bandwidth or _FASTEST / controller.period
    variances = (scaled.flat.B**2).sum(axis=2).max(axis=0)
    variances = _DISTURBANCE * (variances + _DISTURBANCE * (variances.max() or 1.0))

    def gain_at(point: Array) -> Array:
        system = Matrices(*(M[0] for M in scaled.frozen(point[None])))
        try:
            return _kalman_gain(system, variances, controller.period, top)
        except (np.linalg.LinAlgError, ValueError) as error:
            raise LPVValueError(
                f"No anti-windup gain was found at {domain.describe(point)} ({error}). Remove the "
                "controller's hidden states with minreal(), or leave out the limits."
            ) from error

    def attempt(axes: Axes) -> Attempt[tuple[Axes, Array, Array]]:
        own = grid_points(axes)
        L = np.array([gain_at(point) for point in own])
        L = L.reshape(*map(len, axes), *L.shape[1:])
        points = grid_points([subdivide(axis, _PARTS) for axis in axes])
        decays = _saturated_decays(scaled, axes, L, points)
        slowest = _saturated_decays(scaled, axes, L, own).min()
        failing = points[decays < slowest / _SLOWER]
        return Attempt((axes, L, points[decays <= 0]), np.inf, cells_holding(axes, failing))

    axes, L, unstable = refine_grid(attempt, domain.axes, n, _MOST_GRIDS, must_pass=True).built
    if len(unstable):
        warn(
            f"The states may wind up near {domain.describe(unstable[0])}, where the outputs hardly "
            "show a mode that is not stable. If a gain changes its sign there, put that gain "
            "before the integrator: in B, not in C."
        )
    return axes, scales[:, None] * L


def _kalman_gain(system: Matrices, variances: Array, period: float, top: float) -> Array:
    """Of the states that the outputs show. The others cannot hold an output at its limit."""
    A, B, C, D = system
    basis = _observable(A, C, period)
    if not basis.size:
        return np.zeros_like(C.T)
    A, B, C = basis.T @ A @ basis, basis.T @ B, C @ basis
    outputs, inputs = _signal_scales(Matrices(A, B, C, D), period, top)
    B, C, D = B / inputs, C / outputs[:, None], D / inputs / outputs[:, None]
    Q = B @ B.T + basis.T @ np.diag(variances / inputs.max() ** 2) @ basis
    Q = (Q + Q.T) / 2
    R = D @ D.T + np.eye(len(C))
    S = B @ D.T
    if period:
        P = scipy.linalg.solve_discrete_are(A.T, C.T, Q, R, s=S)
        L = np.linalg.solve(C @ P @ C.T + R, C @ P @ A.T + S.T).T
    else:
        P = scipy.linalg.solve_continuous_are(A.T, C.T, Q, R, s=S)
        L = np.linalg.solve(R, C @ P + S.T).T
    return np.asarray(basis @ L / outputs)


def _signal_scales(system: Matrices, period: float, top: float) -> tuple[Array, Array]:
    """Units of v and e in which the least gain, from the slowest pole up to `top`, is about 1.

    The observer then overrules whatever amplifies more, as an integrator does.
    """
    A, B, C, D = system
    identity = np.eye(len(A))
    slowest = abs(np.linalg.eigvals((A - identity) / period if period else A)).min()
    frequencies = np.geomspace(np.clip(slowest, STILL * top, top), top, _FREQUENCIES)
    s = frequencies * np.exp(1j * np.pi / 4)  # off the axis, where notches and peaks are smooth
    places = np.exp(s * period) if period else s
    gains = abs(C @ np.linalg.solve(places[:, None, None] * identity - A, B) + D)

    def least(gains: Array, axis: int) -> Array:
        sizes = np.linalg.norm(gains, axis=axis).min(axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    inputs = least(gains / least(gains, 2)[:, None], 1)
    return least(gains / inputs, 2), inputs


def _observable(A: Array, C: Array, period: float) -> Array:
    """An orthonormal basis of what the outputs show."""
    change = A - np.eye(len(A)) if period else A
    sizes = np.linalg.norm(C, axis=1, keepdims=True)
    rows = C / np.where(sizes > 0, sizes, 1.0)
    basis = reachable_subspace(change.T, rows.T, ROUNDING * float(np.linalg.norm(A)), ROUNDING)
    return np.eye(len(A)) if basis.shape == A.shape else basis  # a rotation would undo the scaling


def _saturated_decays(controller: ModelData, axes: Axes, L: Array, points: Array) -> Array:
    """At each point, how far inside the stable region the poles of A − L C are."""
    A, _, C, _ = controller.frozen(points)
    decays = []
    for dynamics, seen, gain in zip(A, C, interpolate(axes, L, points), strict=True):
        basis = _observable(dynamics, seen, controller.period)
        poles = np.linalg.eigvals(basis.T @ (dynamics - gain @ seen) @ basis)
        margins = 1 - abs(poles) if controller.is_discrete else -poles.real
        decays.append(margins.min(initial=np.inf))
    return np.array(decays)
