"""The regulator and the filter of H2 synthesis in one problem (Apkarian and Adams, 1998).

Y⁻¹ meets the regulator's Riccati inequality. For a measurement with unit noise, let B₁ drive the
state by G through that noise and by B₀ through the rest, and let Ã = A − G C₂. Then::

    dX/dt + ÃᵀX + XÃ + H C₂ + (H C₂)ᵀ + C₁ᵀC₁ ≺ 0      [ X    H   I  ]
                                                       [ Hᵀ   V   Gᵀ ] ≻ 0
    trace(B₀ᵀ X B₀) + trace V ≤ γ²                     [ I    G   Y  ]

[X, H; Hᵀ, V] is one unknown in the basis. H also holds −σ C₂ᵀ, which follows a measurement that
varies outside the basis. The loop's Lyapunov matrix, for x and x − x̂, is diag(Y⁻¹, X − Y⁻¹).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, ScalarTerm, Variable
from lpvtoolkit.numerics._arrays import Array, block_diagonal
from lpvtoolkit.synthesis._formulas import inverse_and_slopes
from lpvtoolkit.synthesis._inequalities import Matrix, Solved
from lpvtoolkit.synthesis._plant import Plant


class Whitened(NamedTuple):
    """The measurement N y, whose noise has unit intensity."""

    N: Array
    C: Array
    G: Array
    B0: Array

    @classmethod
    def of(cls, plant: Plant) -> "Whitened":
        """At each point."""
        N = np.linalg.inv(np.linalg.cholesky(plant.D21 @ plant.D21.mT))
        D = N @ plant.D21
        G = plant.B1 @ D.mT
        return cls(N, N @ plant.C2, G, plant.B1 - G @ D)


@dataclass(frozen=True)
class SolvedJointly(Solved):
    """`bordered` is [X, H; Hᵀ, V]. It and σ are divided by γ, and Y is multiplied by it."""

    bordered: Matrix
    sigma: float

    def filter(self, plant: Plant, basis: Basis) -> tuple[Array, Array, Array]:
        """The gain L, and X − Y⁻¹ with its slopes."""
        assert self.Y
        n = plant.A.shape[-1]
        N, C, G, _ = Whitened.of(plant)
        Z, dZ = inverse_and_slopes(self.Y.values(basis), self.Y.gradient(basis))
        bordered = self.bordered.values(basis)
        S = bordered[:, :n, :n] - Z
        H = bordered[:, :n, n:] - self.sigma * C.mT
        L = (np.linalg.solve(S, H - Z @ G) - G) @ N
        return L, S, self.bordered.gradient(basis)[..., :n, :n] - dZ


def filter_side(
    bordered: DependentMatrix, sigma: Variable, plant: Plant, source: Array
) -> Inequalities:
    """The first inequality, with `source` for C₁ᵀC₁."""
    _, C, G, _ = Whitened.of(plant)
    points, corners, n, _ = plant.moving.shape
    seen = np.broadcast_to(C[:, None], (points, corners, *C.shape[1:]))
    flow = np.concatenate([plant.moving - (G @ C)[:, None], seen], axis=2)
    terms = bordered.moving_terms(flow.mT, np.eye(bordered.size, n), 1)
    injected = ScalarTerm(sigma, np.repeat(-2 * C.mT @ C, corners, axis=0))
    return Inequalities(np.repeat(source, corners, axis=0), terms, [injected])


def coupling(
    bordered: DependentMatrix, Y: DependentMatrix, sigma: Variable, plant: Plant
) -> Inequalities:
    """The inequality of three rows."""
    _, C, G, _ = Whitened.of(plant)
    n = Y.size
    first, last = np.split(np.eye(bordered.size + n), [bordered.size])
    known = first[:n].T @ last + first[n:].T @ G.mT @ last
    injected = first[n:].T @ C @ first[:n]
    terms = bordered.terms(-first.T / 2, first) + Y.terms(-last.T / 2, last)
    return Inequalities(-known - known.mT, terms, [ScalarTerm(sigma, injected + injected.mT)])


def apart(
    bordered: DependentMatrix, Y: DependentMatrix, factor: float, least: Array
) -> Inequalities:
    """X ⪰ factor Y⁻¹ + least. The controller's poles grow as the two approach."""
    n = Y.size
    upper, lower = np.split(np.eye(2 * n), 2)
    states = np.eye(bordered.size, n) @ upper
    constant = upper.T @ least @ upper - np.sqrt(factor) * (upper.T @ lower + lower.T @ upper)
    terms = bordered.terms(-states.T / 2, states) + Y.terms(-lower.T / 2, lower)
    return Inequalities(np.broadcast_to(constant, (len(Y.basis.values), 2 * n, 2 * n)), terms)


def variance_inputs(plant: Plant) -> Array:
    """The B for which trace(Bᵀ [X, H; Hᵀ, V] B) is the bound on γ²."""
    _, C, _, B0 = Whitened.of(plant)
    return block_diagonal([B0, np.eye(C.shape[1])])
