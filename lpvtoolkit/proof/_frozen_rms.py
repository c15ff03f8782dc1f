"""The H2 norm in the terms of the L2 proofs: a claim whose level is γ, and a proof at rest."""

import numpy as np
import scipy.linalg

from lpvtoolkit.lti._lyapunov import frozen_gramians
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal, symmetric_part
from lpvtoolkit.proof._dissipation import definiteness, gain_matrices
from lpvtoolkit.proof._frozen_proof import FrozenProof, decay_margins

_LEAST_EXCITED = 1e-6  # beside the most; a larger weight would magnify the errors of interpolation


def rms_matrices(X: Array, change: Array, system: Matrices, is_discrete: bool) -> Array:
    """For D = 0. At a level γ it is the claim of `variance_matrices` for γX and γ².

    ::

        [ dX/dt + AᵀX + XA   Cᵀ   0           ]
        [ C                  0    0           ]
        [ 0                  0    trace(BᵀXB) ]
    """
    A, B, C, D = system
    decay = gain_matrices(X, change, Matrices(A, B[..., :0], C, D[..., :0]), is_discrete)
    variance = np.trace(B.mT @ X @ B, axis1=-2, axis2=-1)
    return block_diagonal([decay, variance[..., None, None]])


def rms_gain(system: Matrices) -> float:
    """The H2 norm in continuous time, which is infinite with a feedthrough or without stability."""
    A, B, C, D = system
    if D.any() or not (np.isfinite(A).all() and decay_margins(A, False) > 0):
        return np.inf
    _, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    C = C * scales
    P, _ = frozen_gramians(A * scales / scales[:, None], B / scales[:, None], C)
    return float(np.sqrt(abs(np.trace(C @ P @ C.T))))


class FrozenRmsProof(FrozenProof):
    """Bounds the frozen H2 norms of a family in continuous time."""

    _claim = staticmethod(rms_matrices)

    def _gain(self, system: Matrices) -> float:
        return rms_gain(system)

    def _lyapunov(self, systems: Matrices, decays: Array, gain: float, level: float) -> Array:
        """The further outputs √Q x raise the variance halfway to the level's, each mode equally."""
        A, B, C, _ = systems
        solve = scipy.linalg.solve_continuous_lyapunov
        excited = abs(np.array([np.diag(solve(A[k], -B[k] @ B[k].T)) for k in (0, -1)])).max(axis=0)
        excited = excited + _LEAST_EXCITED * (excited.max() or 1.0)
        Q = np.diag((level**2 - gain**2) / (2 * len(excited) * excited))
        X = np.array([solve(a.T, -c.T @ c - Q) for a, c in zip(A, C, strict=True)])
        X = symmetric_part(X) / level
        if not definiteness(X).holds.all():
            raise np.linalg.LinAlgError("rounding has spoilt a Lyapunov matrix")
        return X
