"""The Riccati equation of one frozen plant, for estimation. That of control is its dual.

It is the inequality of `_lmis.estimation_lmi` with equality, in P = X⁻¹ (Doyle, Glover, Khargonekar
and Francis, 1989). Once the noise that y reveals is taken out of A, B₁, C₁ and D₁₁::

    A P + P Aᵀ − γ P ĈᵀĈ P + [B₁, P C₁ᵀ] R⁻¹ [B₁, P C₁ᵀ]ᵀ + Q = 0

with Ĉ = D₂₁⁺ C₂ and R = [γI, −D₁₁ᵀ; −D₁₁, γI]. A small further noise Q keeps P definite.
"""

from typing import NamedTuple

import numpy as np

from lpvtoolkit.lti._riccati import solve_riccati
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.synthesis._plant import Plant


class RiccatiPair(NamedTuple):
    """Something for each side: estimation, whose unknown is X, and control, whose unknown is Y."""

    X: Array | None
    Y: Array | None


def whitened(plant: Plant) -> tuple[Array, Array]:
    """Ĉ = D₂₁⁺ C₂, and the projector onto the disturbances that y does not reveal."""
    sizes = np.linalg.norm(plant.D21, axis=2, keepdims=True)
    inverse = np.linalg.pinv(plant.D21 / sizes)
    return inverse @ (plant.C2 / sizes), np.eye(inverse.shape[1]) - inverse @ (plant.D21 / sizes)


def filter_riccati(plant: Plant, gamma: float, noise: Array | None) -> Array:
    """P ≻ 0 for a plant of one point, with Q = diag(noise) / γ. Raises `LinAlgError` if none."""
    (seen,), (hidden,) = whitened(plant)
    A = plant.A[0] - plant.B1[0] @ seen
    C = plant.C1[0] - plant.D11[0] @ seen
    B = plant.B1[0] @ hidden
    D = plant.D11[0] @ hidden
    nz, nw = D.shape
    R = gamma * np.eye(nw + nz)
    R[nw:, :nw] = -D
    root = np.linalg.inv(np.linalg.cholesky(R))  # it reads the lower half
    from_w = root[:, :nw] @ B.T
    from_z = root[:, nw:] @ C
    A = A + from_w.T @ from_z
    Q = from_w.T @ from_w + (0 if noise is None else np.diag(noise) / gamma)
    P = solve_riccati(A.T, gamma * seen.T @ seen - from_z.T @ from_z, Q)
    # By Lyapunov's theorem P is definite just if the filter is stable, which rounding blurs less.
    if np.linalg.eigvals(A - gamma * P @ seen.T @ seen).real.max() >= 0:
        raise np.linalg.LinAlgError("the solution is not definite")
    return P


def filter_dynamics(plant: Plant, P: Array, gamma: float) -> Array:
    """A + L C₂ at each point, for the gain that P gives if D₁₁ = 0."""
    seen, _ = whitened(plant)
    return np.asarray(plant.A - (plant.B1 + gamma * P @ seen.mT) @ seen)
