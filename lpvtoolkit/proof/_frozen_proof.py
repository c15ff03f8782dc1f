"""Proofs that every frozen system of a range is stable, or has a gain below some level.

At rest the Lyapunov matrix may jump from box to box, so no solver is needed. In each box it is
interpolated between solutions of Lyapunov or Riccati equations at a few nodes.
"""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg
import slycot

from lpvtoolkit.errors import SolverError
from lpvtoolkit.grids._axes import grid_points
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._invariant import reorder_schur
from lpvtoolkit.lti._lyapunov import stability_margins
from lpvtoolkit.model._network import Family
from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, symmetric_part
from lpvtoolkit.numerics._runtime import progress, quietly
from lpvtoolkit.proof._bernstein import (
    HIGHEST_DEGREE,
    Aim,
    Box,
    Finding,
    Outcome,
    bisect,
    control_points,
    corner_indices,
    most_bent_axis,
    nodes,
)
from lpvtoolkit.proof._dissipation import (
    definiteness,
    gain_matrices,
    least_levels,
)
from lpvtoolkit.proof._piecewise import Piecewise, node_axes

_NORM_ACCURACY = 1e-7  # of a frozen gain: well below that of the LMIs it is compared with
_DEGREES = {1: 4, 2: 2}  # of X, by the number of parameters: under ten equations a box
_INSIDE = 1 - 1e-12  # a discrete pole beyond this radius is not stable, to rounding
_MOST_SKEW = 1e2  # of a step that parts two modes; closer ones share a block
_LEAST_EXCITED = 1e-6  # beside the most; a larger weight would magnify the errors of interpolation
_LEAST_COUPLING = 1e-8  # beside the largest; it keeps the scale of a decoupled mode finite


def decay_margins(A: Array, is_discrete: bool) -> Array:
    """How far the poles stay inside the stability boundary, less rounding."""
    if not A.shape[-1]:
        return np.full(A.shape[:-2], np.inf)
    if not is_discrete:
        return stability_margins(A)
    return np.asarray(_INSIDE - abs(np.linalg.eigvals(A)).max(axis=-1))


def peak_gain(system: Matrices, is_discrete: bool = False) -> float:
    """The H∞ norm of one frozen system, which is infinite if it is not stable."""
    A, B, C, D = system
    if not (np.isfinite(A).all() and decay_margins(A, is_discrete) > 0):
        return np.inf
    if not (D.size and A.size):
        return float(np.linalg.norm(D, 2)) if D.size else 0.0
    # Slycot's QR iteration can stall. The transpose and the reversed states round differently.
    for each in (system, Matrices(A[::-1, ::-1], B[::-1], C[:, ::-1], D)):
        with suppress(ArithmeticError):
            return _slycot_norm(each, is_discrete)
        with suppress(ArithmeticError):
            return _slycot_norm(Matrices(each.A.T, each.C.T, each.B.T, D.T), is_discrete)
    raise SolverError(
        "The H∞ norm of a frozen system did not converge. Scale the signals to similar sizes, and "
        "remove poles that are far faster than the others (in a synthesis, with max_pole=)."
    )


def _slycot_norm(system: Matrices, is_discrete: bool) -> float:
    A, B, C, D = system
    sizes = len(A), *D.shape[::-1]
    time = "D" if is_discrete else "C"
    peak, _ = slycot.ab13dd(time, "I", "S", "D", *sizes, A, np.eye(len(A)), B, C, D, _NORM_ACCURACY)
    return float(peak)


class FrozenProof:
    """Bounds the frozen gains of a family.

    Attributes
    ----------
    gains : dict
        The gain at each point that was tried.
    """

    _claim = staticmethod(gain_matrices)

    def __init__(self, family: Family, norms: dict[bytes, float] | None = None) -> None:
        """Families that share most of their frozen systems can share the `norms` found so far."""
        self._family = family
        self._norms = {} if norms is None else norms
        self.gains: dict[tuple[float, ...], float] = {}
        is_linear = self._claim is gain_matrices and not family.is_discrete
        self._power = 1 if is_linear else 2  # of the system in the claim's matrices
        widths = [len(axis) > 1 for axis in family.axes]
        degree = _DEGREES.get(int(np.count_nonzero(widths)), 1)
        self._own_degrees = np.where(widths, degree, 0).tolist()  # of X
        of_system = self._power * np.array(family.degrees, int)
        self._degrees = np.where(widths, degree + of_system, 0).tolist()
        unit = [np.arange(min(len(axis), 2), dtype=float) for axis in family.axes]
        each_node = Piecewise(unit, degree, np.eye(len(grid_points(node_axes(unit, degree)))))
        self._weights, _ = each_node.at(grid_points([nodes(d) for d in self._degrees]))

    def gains_at(self, points: Array) -> Array:
        """The frozen gains, which are infinite where a loop is unstable or ill-posed."""
        new = np.array([point for point in points if tuple(point) not in self.gains])
        if len(new):
            rows = list(zip(new, *self._family.at(new)[0], strict=True))
            self._record(progress(rows, "Frozen gains"))
        return np.array([self.gains[tuple(point)] for point in points])

    def _record(self, rows: Iterable[tuple[Array, ...]]) -> None:
        for point, *system in rows:
            if tuple(point) in self.gains:
                continue
            key = hashlib.sha256(b"".join(M.tobytes() for M in system)).digest()
            if key not in self._norms:
                self._norms[key] = self._gain(Matrices(*system))
            self.gains[tuple(point)] = self._norms[key]

    def _gain(self, system: Matrices) -> float:
        return peak_gain(system, self._family.is_discrete)

    def _lyapunov(self, systems: Matrices, decays: Array, gain: float, level: float) -> Array:
        return _certificates(systems, decays, gain, level)

    def bound(self, aim: Aim) -> Outcome:
        """Over the whole range."""
        known = max((gain for gain in self.gains.values() if not aim.refuses(gain)), default=0.0)
        aim = replace(aim, enough=aim.level(known))
        with quietly():
            return bisect(self._family.axes, lambda box, seen: self._look(box, seen, aim), aim)

    def _look(self, box: Box, seen: float, aim: Aim) -> Finding:
        points = box.points(self._degrees)
        corners = corner_indices(self._degrees)
        both, denominators = self._family.at(np.vstack([points, box.points(self._own_degrees)]))
        system = Matrices(*(stack[: len(points)] for stack in both))
        at_nodes = Matrices(*(stack[len(points) :] for stack in both))
        self._record(zip(points[corners], *(stack[corners] for stack in system), strict=True))
        gains = self.gains_at(points[corners])
        highest = float(gains.max())
        where = points[corners[gains.argmax()]]
        if len(points) == 1 or aim.refuses(highest):
            return Finding(highest, highest, where)
        spans = [np.ptp(axis) + TINY for axis in self._family.axes]
        widest = int(np.argmax((box.high - box.low) / spans))
        if max(self._degrees) > HIGHEST_DEGREE:
            return Finding(np.inf, highest, where, widest)
        nstates = system.A.shape[-1]
        level = aim.level(max(highest, seen))
        try:
            M = self._matrices(system, at_nodes, highest, level)
        except (ValueError, ArithmeticError, SolverError):  # the ways to report a breakdown
            return Finding(np.inf, highest, where, widest)
        control = control_points(M, denominators[: len(points)] ** self._power, self._degrees)
        upper = np.inf if control is None else float(least_levels(control, nstates).max())
        return Finding(upper, highest, where, most_bent_axis(M, self._degrees))

    def _matrices(self, system: Matrices, at_nodes: Matrices, gain: float, level: float) -> Array:
        """The claim's matrices at a box's points, for X interpolated between its nodes."""
        X = np.zeros(system.A.shape)
        if X.size:
            if self._family.is_discrete:
                at_nodes = to_half_plane(at_nodes)
            left, right, decays = modal_states(at_nodes, level)
            system, at_nodes = (
                Matrices(left @ A @ right, left @ B, C @ right, D)
                for A, B, C, D in (system, at_nodes)
            )
            X = np.tensordot(self._weights, self._lyapunov(at_nodes, decays, gain, level), axes=1)
        return self._claim(X, 0 * X, system, self._family.is_discrete)


def modal_states(systems: Matrices, level: float = 1.0) -> tuple[Array, Array, Array]:
    """States z = left x, with x = right z, for some nearby stable systems; and each one's decay.

    They are the first system's modes, scaled to even out how the others and the signals couple
    them. A Lyapunov equation with the decays on its right side then gives each mode its due margin.
    """
    even, (scales, _) = scipy.linalg.matrix_balance(systems.A[0], permute=False, separate=True)
    triangle, vectors = scipy.linalg.schur(even)
    blocks, right, sizes, poles = slycot.mb03rd(
        len(even), triangle, vectors, sort="S", pmax=_MOST_SKEW
    )
    _, (within, _) = scipy.linalg.matrix_balance(blocks, permute=False, separate=True)
    right = scales[:, None] * right * within
    left = np.linalg.inv(right)
    starts = np.cumsum([0, *sizes[:-1]])
    decays = np.repeat(np.minimum.reduceat(abs(poles.real), starts), sizes)
    n = len(decays)
    coupling = np.zeros((n + 1, n + 1))
    coupling[:n, :n] = abs(left @ (systems.A - systems.A[0]) @ right).max(axis=0)
    coupling[:n, n] = abs(left @ systems.B).max(axis=(0, 2), initial=0.0)
    coupling[n, :n] = abs(systems.C @ right).max(axis=(0, 1), initial=0.0)
    roots = np.sqrt(np.r_[decays, level or 1.0])
    coupling /= np.outer(roots, roots)
    for axis in (0, 1):
        coupling = np.maximum.reduceat(coupling, np.r_[starts, n], axis=axis)
    np.fill_diagonal(coupling, 0.0)
    coupling += _LEAST_COUPLING * coupling.max()
    _, (across, _) = scipy.linalg.matrix_balance(coupling, permute=False, separate=True)
    across = np.repeat(across[:-1] / across[-1], sizes)
    return left / across[:, None], right * across, decays


def _certificates(systems: Matrices, decays: Array, gain: float, level: float) -> Array:
    """For each system an X that proves the level strictly. No gain among them exceeds `gain`."""
    Q = np.diag(decays)
    if not systems.D.size:
        X = np.array([scipy.linalg.solve_continuous_lyapunov(A.T, -Q) for A in systems.A])
    else:
        # Each mode is weighed by how little the inputs excite it. With the further outputs √Q x,
        # the squared gain then rises halfway to that of the level.
        ends = [(systems.A[k], systems.B[k]) for k in (0, -1)]
        gramians = [scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T) for A, B in ends]
        excited = abs(np.diag(np.mean(gramians, axis=0)))
        Q /= excited + _LEAST_EXCITED * (excited.max() or 1.0)
        states = max(peak_gain(Matrices(A, B, np.sqrt(Q), 0 * B)) for A, B in ends)
        Q *= (level**2 - gain**2) / (2 * states**2) if states else level
        X = np.array([_riccati(Matrices(*each), Q, level) for each in zip(*systems, strict=True)])
    X = symmetric_part(X)
    if not definiteness(X).holds.all():
        raise np.linalg.LinAlgError("rounding has spoilt a Lyapunov matrix")
    return X


def _riccati(system: Matrices, Q: Array, level: float) -> Array:
    """X with AᵀX + XA + (CᵀC + Q) / γ + γ (XB + CᵀD/γ) (γ²I − DᵀD)⁻¹ (…)ᵀ = 0."""
    A, B, C, D = system
    R = np.linalg.inv(level * np.eye(B.shape[1]) - D.T @ D / level)
    S = C.T @ D / level
    A = A + B @ R @ S.T
    source = (C.T @ C + Q) / level + S @ R @ S.T
    hamiltonian = np.vstack([np.hstack([A, B @ R @ B.T]), np.hstack([-source, -A.T])])
    triangle, vectors = scipy.linalg.schur(hamiltonian)
    _, vectors, _ = reorder_schur(triangle, vectors, np.diag(triangle) < 0)
    top, bottom = np.split(vectors[:, : len(A)], 2)
    return np.asarray(np.linalg.solve(top.T, bottom.T))
