"""A descent on the `Excess` of a Lyapunov matrix, and the guesses that it starts from."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import slycot

from lpvtoolkit.analysis._excess import Aim, Excess, Value
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.numerics._arrays import TINY, Array, adjoint, symmetric_part

_MEMORY = 12  # of past steps
_BACKTRACKS = 12
_SHORTER = 0.4
_ARMIJO = 1e-4
_MOST_SKEW = 1e2  # of a step that parts two modes; closer ones share a block
_LEAST_COUPLING = 1e-14  # of the strongest; it keeps the scale of a mode that never varies finite
_SWEEPS = 300  # of the balancing. Lightly damped modes need their scales to three digits
_LEAST_SIDE = 1e-9  # of the largest eigenvalue of a first Q


def descent(excess: Excess, X: Array, aim: Aim) -> Iterator[tuple[Array, Value]]:
    """L-BFGS (Nocedal and Wright, 2006, algorithm 7.4), with `Excess.step` as its first Hessian.

    It yields once for each evaluation, with the best X so far. SciPy's takes no preconditioner.
    """
    value = excess(X, aim)
    yield X, value
    memory: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    while 0 < value.penalty < np.inf:
        # Between the speed that is sought and the one that the worst direction allows.
        pace = aim.speed / np.sqrt(max(value.highest, 1.0))
        direction = value.gradient.copy()
        shares = []
        for step, change in reversed(memory):
            shares.append(np.vdot(step, direction) / np.vdot(step, change))
            direction -= shares[-1] * change
        direction = excess.step(X, direction, pace)
        if memory:
            step, change = memory[-1]
            direction *= np.vdot(step, change) / np.vdot(change, excess.step(X, change, pace))
        else:  # as far as would end the penalty, were it linear
            direction *= value.penalty / np.vdot(value.gradient, direction)
        for (step, change), share in zip(memory, reversed(shares), strict=True):
            direction += (share - np.vdot(change, direction) / np.vdot(step, change)) * step
        for length in _SHORTER ** np.arange(_BACKTRACKS):
            step = -length * direction
            trial = excess(X + step, aim)
            if trial.penalty < value.penalty + _ARMIJO * np.vdot(value.gradient, step):
                break
            if np.isfinite(trial.penalty):
                yield X, value
        else:
            return
        change = trial.gradient - value.gradient
        if np.vdot(step, change) > 0:
            memory.append((step, change))
        X = X + step
        value = trial
        yield X, value


class Start(NamedTuple):
    """States z = left x, and the first right-hand sides Q in those states."""

    left: Array
    sides: Callable[[Excess], Array]


def starts(A: Array) -> list[Start]:
    """Three guesses, for a few frozen A from all over the range. Each suits one kind of model."""
    _, (rough, _) = scipy.linalg.matrix_balance(abs(A).max(axis=0), permute=False, separate=True)
    even = state_scales(A, A[..., :0], A[..., :0, :])
    modes = _modal_states(A * rough / rough[:, None]) / rough
    return [
        Start(np.diag(1 / even), _identity),  # stiff, as in chemistry
        Start(np.eye(len(even)), _dissipation),  # xᵀx is nearly an energy, as in diffusion
        Start(modes, _decays),  # lightly damped
    ]


def _identity(excess: Excess) -> Array:
    return np.broadcast_to(np.eye(excess.nstates), (len(excess.nodes), *[excess.nstates] * 2))


def _dissipation(excess: Excess) -> Array:
    """|A + Aᵀ|, which gives X = I wherever that is a Lyapunov matrix."""
    values, vectors = np.linalg.eigh(excess.right_sides(_identity(excess)))
    values = abs(values) + _LEAST_SIDE * abs(values).max()
    return np.asarray((vectors * values[:, None]) @ vectors.mT)


def _decays(excess: Excess) -> Array:
    """Each node's modes get their own rates of decay, so X is the sum of their squares."""
    poles, vectors = np.linalg.eig(excess.node_dynamics)
    left = np.linalg.inv(vectors)
    return symmetric_part((adjoint(left) * -2 * poles.real[:, None] @ left).real)


def _modal_states(A: Array) -> Array:
    """The modes of the middle A, scaled so that the other A couple any two alike both ways.

    For a structure with a gyroscopic term, zᵀz is then its energy.
    """
    middle = A[len(A) // 2]
    blocks, right, sizes, poles = slycot.mb03rd(
        len(middle), *scipy.linalg.schur(middle), sort="S", pmax=_MOST_SKEW
    )
    firsts = np.cumsum([0, *sizes[:-1]])
    for k in np.flatnonzero(np.diag(blocks, -1)):  # so that a complex pair turns in circles
        right[:, k + 1] *= np.sqrt(abs(blocks[k + 1, k] / blocks[k, k + 1]))
    left = np.linalg.inv(right)
    decays = np.repeat(np.minimum.reduceat(abs(poles.real), firsts), sizes)
    coupling = np.mean((left @ (A - middle) @ right) ** 2, axis=0) / np.outer(decays, decays)
    for axis in (0, 1):
        coupling = np.add.reduceat(coupling, firsts, axis=axis)
    np.fill_diagonal(coupling, 0.0)
    coupling = coupling / (coupling.max() + TINY) + _LEAST_COUPLING
    squares = np.ones(len(sizes))
    for _ in range(_SWEEPS):  # Osborne's iteration, with half steps since all move at once
        squares *= ((coupling @ squares) / ((1 / squares) @ coupling) / squares**2) ** 0.25
    return np.asarray(left / np.repeat(np.sqrt(squares), sizes)[:, None])
