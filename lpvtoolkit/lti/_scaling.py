"""Diagonal state scaling, so that results do not depend on the units of the states."""

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, flatten_grid

# Newton's method works on the logarithms of the squared scales.
_MOST_STEPS = 60  # at the longest step, enough to move a scale by 26 decades
_LONGEST_STEP = 2  # the quadratic model of an exponential holds no further
_SETTLED = 0.05  # far less than the rounding to powers of two that follows
_DAMPING = 1e-4  # a factor common to all scales is free, so the Hessian alone is singular
_LARGEST_EXPONENT = 600  # exp overflows at 709


def state_scales(A: Array, B: Array, C: Array) -> Array:
    """Scales d, in powers of two, that even out D⁻¹AD, D⁻¹B and CD over a whole stack."""
    n = A.shape[-1]
    if not n:
        return np.ones(0)
    # The inputs and outputs are one more node, which ties decoupled modes to a common scale.
    weights = np.zeros((n + 1, n + 1))
    A = flatten_grid(A)
    weights[:n, :n] = np.einsum("kij,kij->ij", A, A) / len(A)
    weights[:n, n] = np.mean(flatten_grid(B) ** 2, axis=0).sum(axis=1)
    weights[n, :n] = np.mean(flatten_grid(C) ** 2, axis=0).sum(axis=0)
    own = np.diag(weights).copy()
    np.fill_diagonal(weights, 0.0)
    _, (start, _) = scipy.linalg.matrix_balance(np.sqrt(weights), permute=False, separate=True)
    logs = _minimise_norm(weights, 2 * np.log(start), own)
    scales: Array = np.exp2(np.round((logs[:n] - logs[n]) / (2 * np.log(2))))
    return scales


def _minimise_norm(weights: Array, logs: Array, own: Array) -> Array:
    """Newton's method on the convex Σ wᵢⱼ exp(zⱼ − zᵢ).

    LAPACK's balancing stops early on chains of states and skips those that are only driven or
    only seen. The latter have no finite optimum, so they stop once small beside their pole.
    """
    one_sided = ~(_reached(weights) & _reached(weights.T))
    typical = np.median(own[own > 0]) if own.any() else 1.0
    level = np.where(one_sided, np.where(own > 0, own, typical), 0.0)
    for _ in range(_MOST_STEPS):
        exponents = logs[None, :] - logs[:, None]
        scaled = weights * np.exp(exponents.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        columns = scaled.sum(axis=0)
        rows = scaled.sum(axis=1)
        gradient = np.where(rows + columns > level, columns - rows, 0.0)
        size = np.sqrt(rows + columns + level + TINY)
        hessian = np.eye(len(size)) * (1 + _DAMPING) - (scaled + scaled.T) / np.outer(size, size)
        step = -np.linalg.solve(hessian, gradient / size) / size
        longest = np.abs(step).max()
        if longest < _SETTLED:
            break
        logs = logs + step * min(1.0, _LONGEST_STEP / longest)
    return logs


def _reached(weights: Array) -> Array:
    """Which nodes a path of nonzero weights leads to from the last one."""
    reached = np.zeros(len(weights), bool)
    new = np.arange(len(weights)) == len(weights) - 1
    while new.any():
        reached |= new
        new = (weights[new] > 0).any(axis=0) & ~reached
    return reached


def connected_states(A: Array, B: Array, C: Array) -> Array:
    """Which states lie on a path of nonzero entries from an input to an output."""
    n = A.shape[-1]
    links = np.zeros((n + 1, n + 1), bool)
    links[:n, :n] = flatten_grid(A).any(axis=0)
    links[:n, n] = flatten_grid(B).any(axis=(0, 2))
    links[n, :n] = flatten_grid(C).any(axis=(0, 1))
    return (_reached(links) & _reached(links.T))[:n]


def rescale(system: Matrices, scales: Array) -> Matrices:
    """The system in the states x / scales."""
    if (scales == 1).all():
        return system
    A, B, C, D = system
    return Matrices(A * (scales / scales[:, None]), B / scales[:, None], C * scales, D)


def condition(system: Matrices) -> Matrices:
    """The same frozen responses, from evenly scaled states and without unconnected ones."""
    A, B, C, D = system
    kept = connected_states(A, B, C)
    if not kept.all():
        A, B, C = A[..., kept, :][..., kept], B[..., kept, :], C[..., kept]
    return rescale(Matrices(A, B, C, D), state_scales(A, B, C))
