"""Modes that a plant's signals cannot reach or see, which no feedback moves.

Those with one direction over the whole range are removed, as by `minreal`. A redundant robot arm
has others: the motions that leave its tip in place turn with the pose. No constant change of state
removes those, so they are moved into the left half plane at each point (Wielandt's deflation),
which leaves every other pole of any frozen loop where it is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from lpvtoolkit.analysis._states import FEWEST_SAMPLES
from lpvtoolkit.grids._axes import grid_points, indices_within, sampling_axes, spread
from lpvtoolkit.lti._invariant import reachable_subspace, reorder_schur, schur_eigenvalues
from lpvtoolkit.lti._lyapunov import solve_lyapunov
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import NEGLIGIBLE, ROUNDING, SCATTER
from lpvtoolkit.operations._minimal import minimal

_POINTS = 9  # at which the removed poles are looked up


class Visible(NamedTuple):
    """A plant whose hidden modes decide nothing.

    Attributes
    ----------
    poles : ndarray
        Those of the hidden modes, at the point where they are least stable.
    turning : int
        How many have directions that turn. Those are hidden only while the parameters rest.
    """

    plant: ModelData
    poles: Array
    turning: int = 0

    @property
    def caveat(self) -> str:
        """What a verdict in motion leaves out, if modes turn."""
        return (
            f"This leaves out {self.turning} hidden mode(s) whose directions turn with the "
            "parameters. They are hidden only at rest: under lasting motion they can drift or "
            "grow, and disturb the loop. Simulate that, or add a loop that holds them."
        )


def visible_plant(plant: ModelData, pace: float) -> Visible:
    """`pace` is a usual rate of the loop: beside it, poles are told from integrators."""
    smaller = minimal(plant)[0]
    if not smaller.nstates:
        return Visible(plant, np.zeros(0, complex))
    found = Visible(smaller, _missing_poles(plant, smaller))
    for is_dual in (False, True):
        deflated = _deflated(found.plant, pace, is_dual)
        poles = np.r_[found.poles, deflated.poles]
        found = Visible(deflated.plant, poles, found.turning + deflated.turning)
    return found


def _missing_poles(plant: ModelData, smaller: ModelData) -> Array:
    if smaller.nstates == plant.nstates:
        return np.zeros(0, complex)
    missing = []
    for k in spread(plant.domain.axes, _POINTS):
        poles, kept = (np.linalg.eigvals(each.flat.A[k]) for each in (plant, smaller))
        missing.append(np.delete(poles, linear_sum_assignment(abs(kept[:, None] - poles))[1]))
    return _least_stable(np.array(missing, complex), plant.is_discrete)


def _least_stable(poles: Array, is_discrete: bool) -> Array:
    growths = abs(poles) if is_discrete else poles.real
    return np.asarray(poles[growths.max(axis=1).argmax()], complex)


def _deflated(plant: ModelData, pace: float, is_dual: bool) -> Visible:
    """Move the modes that are not stable, and unseen both on and between the grid points.

    For the dual they are unreached.
    """
    scales = state_scales(plant.A, plant.B, plant.C)
    scaled = plant.scaled_states(scales)
    if is_dual:
        scaled = replace(scaled, A=scaled.A.mT, B=scaled.C.mT, C=scaled.B.mT, D=scaled.D.mT)
    axes = sampling_axes(plant.domain.axes, FEWEST_SAMPLES)
    step = plant.period or 1.0
    centre = plant.centre * np.eye(plant.nstates)
    bases: list[Array] = []
    for point in grid_points(axes):
        A, _, C, _ = (stack[0] for stack in scaled.frozen(point[None]))
        bases.append(_unseen((A - centre) / step, C, plant.period, pace))
        if not bases[-1].size or bases[-1].shape != bases[0].shape:
            return Visible(plant, np.zeros(0, complex))
    N = np.array(bases)
    is_turning = bool(abs(N - N[0] @ (N[0].T @ N)).max() > NEGLIGIBLE)
    if not is_turning:
        N = N[indices_within(plant.domain.axes, axes)]
        axes = plant.domain.axes
    A, B, _, _ = scaled.on_axes(axes).flat
    poles = np.linalg.eigvals(N.mT @ A @ N)
    moved = np.exp(-pace * step) if plant.is_discrete else -pace
    amounts = [_amounts(*each, pace) for each in zip((A - centre) / step, B, N, strict=True)]
    change = (moved * N - A @ N) @ np.array(amounts)
    change = (change.mT if is_dual else change) * scales[:, None] / scales
    fine = plant.on_axes(axes)
    return Visible(
        replace(fine, A=fine.A + change.reshape(fine.A.shape)),
        _least_stable(poles, plant.is_discrete),
        N.shape[-1] * is_turning,
    )


def _amounts(A: Array, B: Array, N: Array, pace: float) -> Array:
    """The L with L N = I for which the inputs excite L x the least. It measures the hidden modes.

    If they are unreached too, it is their left eigenvectors, and the rest is untouched.
    """
    identity = np.eye(len(A))
    shift = pace + np.linalg.eigvals(A).real.max()
    gramian = solve_lyapunov(A.T - shift * identity, B @ B.T)
    weighted = np.linalg.solve(gramian + SCATTER * (np.trace(gramian) or 1.0) * identity, N).T
    return np.linalg.solve(weighted @ N, weighted)


def _unseen(A: Array, C: Array, period: float, pace: float) -> Array:
    """An orthonormal basis of the modes that are not stable and that C does not see.

    In discrete time A is the change in one step over the period.
    """
    size = float(np.linalg.norm(A, 1))
    rounding = 10 * ROUNDING * size
    scatter = max(SCATTER * min(size, pace), rounding)
    triangle, vectors = scipy.linalg.schur(A)
    poles = schur_eigenvalues(triangle)
    is_critical = poles.real + period * abs(poles) ** 2 / 2 >= -scatter
    triangle, vectors, count = reorder_schur(triangle, vectors, is_critical)
    if not count:
        return vectors[:, :0]
    # Integrators that differ only by the noise of a linearisation are one multiple pole.
    noise = scatter if abs(poles[is_critical]).max() <= scatter else rounding
    rows = C / np.linalg.norm(C, axis=1, keepdims=True).clip(np.finfo(float).tiny)
    critical = vectors[:, :count]
    seen = reachable_subspace(triangle[:count, :count].T, (rows @ critical).T, noise, 10 * ROUNDING)
    return np.asarray(critical @ np.linalg.qr(seen, mode="complete").Q[:, seen.shape[1] :])
