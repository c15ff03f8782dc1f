"""Candidates for a proof with frozen parameters, which need no LMI solver.

In each box, X interpolates the solutions of Lyapunov or Riccati equations at a few nodes.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import slycot

from lpvtoolkit.errors import SolverError
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._lyapunov import solve_lyapunov
from lpvtoolkit.lti._norms import hinf_norm
from lpvtoolkit.lti._riccati import solve_riccati
from lpvtoolkit.model._network import Family, Network
from lpvtoolkit.numerics._arrays import Array, Matrices, diagonals
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.proof._bernstein import Box
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import H2_GAIN, STABILITY, Inequality
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._prove import LocalMatrix, Proof, prove

_DEGREES = {1: 4, 2: 2}  # of X, by the number of parameters: under ten equations a box
_MOST_SKEW = 1e2  # of a step that parts two modes; closer ones share a block
_LEAST_SHARE = (
    1e-7  # of the most excited or coupled mode; it keeps the scale of a hidden one finite
)


def prove_frozen(system: Network | Family, inequality: Inequality, rule: StoppingRule) -> Proof:
    """Bound the frozen systems' γ over the whole range. A point that is not stable is a failure."""
    family = system.family if isinstance(system, Network) else system

    def candidate(box: Box, gain: float, gamma: float) -> LocalMatrix | None:
        try:
            return _local_matrix(family, inequality, box, gain, gamma)
        except (ValueError, ArithmeticError, SolverError):  # the libraries' ways to break down
            return None

    return prove(system, candidate, inequality, rule)


def frozen_gains(system: Network, inequality: Inequality, points: Array) -> Array:
    """The exact γ at the rows of `points`."""
    systems = progress(system.systems(points), "Frozen gains")
    return np.array([inequality.frozen(each, system.whole.is_discrete) for each in systems])


@dataclass(frozen=True)
class FrozenMatrix:
    """For a certificate: at any point, an X that proves γ of that frozen system."""

    system: Network
    inequality: Inequality
    gamma: float

    def at(self, points: Array) -> tuple[Array, Array]:
        """The values, and slopes of zero."""
        values = []
        for point, gain in zip(
            points, frozen_gains(self.system, self.inequality, points), strict=True
        ):
            T, X = _local_matrix(
                self.system.family, self.inequality, Box(point, point), gain, self.gamma
            )
            inverse = np.linalg.inv(T)
            values.append(inverse.T @ X.values[0] @ inverse)
        stack = np.array(values)
        return stack, np.zeros((*points.shape, *stack.shape[1:]))


def _local_matrix(
    family: Family, inequality: Inequality, box: Box, gain: float, gamma: float
) -> LocalMatrix:
    axes = [np.unique(ends) for ends in zip(box.low, box.high, strict=True)]
    degree = _DEGREES.get(int(np.count_nonzero(box.low < box.high)), 1)
    systems, _ = family.at(Piecewise(axes, degree, np.zeros(0)).points)
    if not systems.A.size:
        return LocalMatrix(np.eye(0), Piecewise(axes, degree, systems.A))
    direct = systems.D
    if family.is_discrete:  # the bilinear map keeps the Lyapunov matrices
        systems = to_half_plane(systems)
    left, right, decays = modal_states(systems, gamma)
    A, B, C, D = left @ systems.A @ right, left @ systems.B, systems.C @ right, systems.D
    if inequality is STABILITY:
        X = [solve_lyapunov(each, np.diag(decays)) for each in A]
    elif inequality is H2_GAIN:
        X = _gramians(Matrices(A, B, C, direct), gain, gamma)
    else:
        X = _riccati_solutions(Matrices(A, B, C, D), decays, gain, gamma)
    return LocalMatrix(right, Piecewise(axes, degree, np.array(X)))


def modal_states(systems: Matrices, gamma: float = 1.0) -> tuple[Array, Array, Array]:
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
    roots = np.sqrt(np.r_[decays, gamma or 1.0])
    coupling /= np.outer(roots, roots)
    for axis in (0, 1):
        coupling = np.maximum.reduceat(coupling, np.r_[starts, n], axis=axis)
    np.fill_diagonal(coupling, 0.0)
    coupling += _LEAST_SHARE * coupling.max()
    _, (across, _) = scipy.linalg.matrix_balance(coupling, permute=False, separate=True)
    across = np.repeat(across[:-1] / across[-1], sizes)
    return left / across[:, None], right * across, decays


def _excitation(systems: Matrices) -> Array:
    """The variance of each state under white noise, at the first and the last node."""
    gramians = [solve_lyapunov(systems.A[k].T, systems.B[k] @ systems.B[k].T) for k in (0, -1)]
    variances = abs(diagonals(np.array(gramians))).max(axis=0)
    return np.asarray(variances + _LEAST_SHARE * (variances.max() or 1.0))


def _gramians(systems: Matrices, gain: float, gamma: float) -> list[Array]:
    """Further outputs √Q x make the inequality strict, and raise the variance halfway to γ²."""
    variances = _excitation(systems)
    Q = np.diag((gamma**2 - gain**2) / (2 * len(variances) * variances))
    return [
        solve_lyapunov(A, C.T @ C + Q) / gamma for A, C in zip(systems.A, systems.C, strict=True)
    ]


def _riccati_solutions(systems: Matrices, decays: Array, gain: float, gamma: float) -> list[Array]:
    """Further outputs √Q x make the inequality strict, and raise the squared gain halfway to γ²."""
    Q = np.diag(decays / _excitation(systems))
    ends = [(systems.A[k], systems.B[k]) for k in (0, -1)]
    to_states = max(hinf_norm(Matrices(A, B, np.sqrt(Q), 0 * B)) for A, B in ends)
    Q *= (gamma**2 - gain**2) / (2 * to_states**2) if to_states else gamma
    solutions = []
    for A, B, C, D in zip(*systems, strict=True):
        # The bounded real lemma with equality, after a Schur complement.
        R = np.linalg.inv(gamma * np.eye(B.shape[1]) - D.T @ D / gamma)
        S = C.T @ D / gamma
        source = (C.T @ C + Q) / gamma + S @ R @ S.T
        solutions.append(solve_riccati(A + B @ R @ S.T, -B @ R @ B.T, source))
    return solutions
