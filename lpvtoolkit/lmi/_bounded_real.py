"""The bounded real lemma: as inequalities in X and γ, and as a check of a given X."""

import numpy as np

from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, ScalarTerm, Variable
from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, diagonals


def bounded_real(
    X: DependentMatrix, gamma: Variable | float, system: Matrices, outer: Array | None = None
) -> Inequalities:
    """[dX/dt + AᵀX + XA, XB, Cᵀ; BᵀX, −γ, Dᵀ; C, D, −γ] ⪯ 0 at each point and rate corner.

    A is (points, corners, n, n). With `outer` N at each point, it is Nᵀ […] N.
    """
    A, B, C, D = system
    (points, corners, n, _), (noutputs, ninputs) = A.shape, D.shape[1:]
    size = n + ninputs + noutputs
    N = np.broadcast_to(np.eye(size), (points, size, size)) if outer is None else outer
    states, inputs, outputs = np.split(N, [n, n + ninputs], axis=1)
    half = outputs.mT @ (C @ states + D @ inputs)
    constant = np.repeat(half + half.mT, corners, axis=0)
    level = np.repeat(-(inputs.mT @ inputs + outputs.mT @ outputs), corners, axis=0)
    terms = X.moving_terms((A @ states[:, None] + (B @ inputs)[:, None]).mT, states, 1)
    if isinstance(gamma, Variable):
        stack = Inequalities(constant, terms, [ScalarTerm(gamma, level)])
        return stack.equilibrated({**X.guess(), gamma: np.ones((1, 1))})
    return Inequalities(constant + gamma * level, terms).equilibrated(X.guess())


def _is_definite(stack: Array) -> tuple[Array, Array, Array]:
    """Whether each matrix is positive definite beyond rounding, and a factor of its inverse."""
    is_finite = np.asarray(np.isfinite(stack).all(axis=(-2, -1)))
    sizes = np.sqrt(abs(diagonals(np.nan_to_num(stack))) + TINY)
    values, vectors = np.linalg.eigh(
        np.where(is_finite[..., None, None], stack, 0) / (sizes[..., None] * sizes[..., None, :])
    )
    is_definite = is_finite & (values[..., 0] > 1e-13)
    return (
        is_definite,
        vectors / sizes[..., None] / np.sqrt(values.clip(1e-13))[..., None, :],
        values[..., 0],
    )


def decay_matrices(X: Array, derivative: Array, A: Array) -> Array:
    """−(dX/dt + AᵀX + XA), as (points, corners, n, n)."""
    half = X[:, None] @ A
    return np.asarray(-(derivative + half + half.mT))


def lyapunov_margins(X: Array, derivative: Array, A: Array) -> Array:
    """At each point, a number that is positive just where X proves stability."""
    decays = _is_definite(decay_matrices(X, derivative, A))[2].min(axis=1)
    return np.asarray(np.minimum(decays, _is_definite(X)[2]) - 1e-13)


def proved_gains(X: Array, derivative: Array, system: Matrices) -> Array:
    """The least γ that X proves at each point, by a Schur complement; inf where it proves none."""
    A, B, C, D = system
    is_decaying, root, _ = _is_definite(decay_matrices(X, derivative, A))
    coupling = np.concatenate([X @ B, C.mT], axis=2)[:, None].mT @ root
    ninputs, direct = B.shape[-1], np.zeros((len(X), 1, *[sum(D.shape[1:])] * 2))
    direct[:, 0, ninputs:, :ninputs], direct[:, 0, :ninputs, ninputs:] = D, D.mT
    is_valid = is_decaying.all(axis=1) & _is_definite(X)[0]
    gains = np.full(len(X), np.inf)
    levels = (coupling @ coupling.mT + direct)[is_valid]
    gains[is_valid] = np.linalg.eigvalsh(levels)[..., -1].max(axis=1, initial=0.0)
    return gains


def proved_variances(X: Array, derivative: Array, system: Matrices) -> Array:
    """The bound on the outputs' RMS at each point, if X is at least a Gramian there; else inf."""
    A, B, C, _ = system
    excess = decay_matrices(X, derivative, A) - (C.mT @ C)[:, None]
    is_valid = _is_definite(excess)[0].all(axis=1) & _is_definite(X)[0]
    return np.where(is_valid, np.sqrt(abs(np.trace(B.mT @ X @ B, axis1=1, axis2=2))), np.inf)
