"""H2 output feedback, or scheduled LQG (Apkarian and Adams, 1998).

Y meets the control LMI of `_lmis` without w, so that γ Y⁻¹ bounds the regulator's Riccati solution.
Scale the measurement to unit noise. Let B₁ drive the state by G through that noise and by B₀
through the rest, and let Ã = A − G C₂. The RMS of z is then below γ if::

    [ dX/dt + ÃᵀX + XÃ + H C₂ + (H C₂)ᵀ   C₁ᵀ ]          [ X    H   I  ]
    [ C₁                                  −γI ] ≺ 0      [ Hᵀ   V   Gᵀ ] ≻ 0
                                                         [ I    G   Y  ]
    trace(B₀ᵀ X B₀) + trace V ≤ γ

[X, H; Hᵀ, V] is one unknown in the basis. H also holds −C₂ᵀ Σ for a constant Σ, which follows a
measurement that varies outside the basis.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from lpvtoolkit.analysis._gain import H2, Norm
from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lmi._problem import Inequalities, Variable
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._lyapunov import solve_lyapunov
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal, diagonals
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.synthesis._hinf import OutputFeedback, for_feedthrough, partitioned, rate_terms
from lpvtoolkit.synthesis._lmis import definite_lmi, estimation_lmi, injection, with_gamma
from lpvtoolkit.synthesis._plant import Plant, partition
from lpvtoolkit.synthesis._problem import Options, Sampled, Unknowns
from lpvtoolkit.synthesis._riccati import RiccatiPair, filter_riccati
from lpvtoolkit.synthesis._synthesise import synthesise
from lpvtoolkit.system._system import GridLPV


def h2syn(
    plant: GridLPV,
    nmeas: int,
    ncon: int,
    basis: BasisSpec | None = None,
    *,
    backoff: float = 1.05,
    refine: bool = False,
    rate_term: bool = True,
    max_pole: float | None = None,
    solver: str | None = None,
) -> Design:
    """A scheduled LQG controller, which bounds the RMS of z under unit white noise w.

    γ is a gain in the sense of `h2_gain`. For a constant plant the controller is that of
    `control.h2syn`. The plant, the proofs and the other arguments are those of `hinfsyn`.

    Parameters
    ----------
    plant : GridLPV
        It must also have D₁₁ = 0.
    backoff : float, optional
        γ may be this factor above the optimum, which leaves room for the proof between grid points.

    Returns
    -------
    Design
        The loop is ``plant.lft(K)``, and K has no feedthrough.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> a = lpv.PGrid("a", [-1, 0, 1], rate=1)
    >>> P = lpv.ss(a, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> K, CL, gamma, info = lpv.h2syn(P, nmeas=1, ncon=1)
    >>> round(info.optimum, 1), bool(info.between <= gamma)
    (4.1, True)
    """
    options = Options.checked(backoff, refine, rate_term, max_pole, solver)
    data, nmeas, ncon = partitioned(plant, nmeas, ncon)
    parts = partition(data, nmeas, ncon)
    is_direct = parts.D11.any(axis=(1, 2))
    if is_direct.any():
        raise LPVValueError(
            f"D11 is not zero{data.domain.at_point(is_direct.argmax())}, so white noise in w "
            "gives z an infinite RMS. Give those inputs or outputs a strictly proper weight, "
            "or use hinfsyn."
        )
    if not (parts.B1.any() and parts.C1.any()):
        raise LPVValueError(
            "No noise in w reaches z, so there is nothing to minimise. Add a disturbance that "
            "drives the states, and a weight on them."
        )
    return synthesise(_Lqg(data, nmeas, ncon), basis, options)


class _UnitNoise(NamedTuple):
    """The measurement N y, whose noise has unit intensity."""

    N: Array
    C: Array
    G: Array
    B0: Array

    @classmethod
    def of(cls, plant: Plant) -> "_UnitNoise":
        N = np.linalg.inv(np.linalg.cholesky(plant.D21 @ plant.D21.mT))
        D = N @ plant.D21
        G = plant.B1 @ D.mT
        return cls(N, N @ plant.C2, G, plant.B1 - G @ D)


def _kalman_gain(plant: Plant, X: Array, gamma: float) -> Array:
    """L at each point. For the dual plant and Y it is Fᵀ."""
    return np.linalg.solve(X, injection(plant.without_errors(), X, gamma))


@dataclass(frozen=True)
class _Lqg(OutputFeedback):
    norm: ClassVar[Norm] = H2
    may_have_feedthrough: ClassVar[bool] = False

    def riccati(self, plant: Plant, gamma: float, noise: RiccatiPair) -> RiccatiPair:
        """The Kalman filter and the regulator, whose variance must be below γ²."""
        P = filter_riccati(plant.without_errors(), gamma, noise.X)
        Z = filter_riccati(plant.dual().without_errors(), gamma, noise.Y)
        _, B, G, _ = _UnitNoise.of(plant.dual())
        effort = gamma * B[0] @ Z + G[0].T  # the weight of u times −F
        driven = np.trace(plant.B1[0].T @ Z @ plant.B1[0]) + np.diag(Z) @ np.asarray(noise.X)
        if driven + np.trace(effort @ P @ effort.T) > gamma:
            raise np.linalg.LinAlgError("the variance is too high")
        return RiccatiPair(P, Z)

    def typical(self, plant: Plant, sizes: Array) -> dict[str, Array]:
        """X is Y⁻¹ plus the Gramian S of the estimate's error, which the frozen designs tell."""
        gramians = []
        for k in (0, len(plant.A) // 2, -1):
            point = plant.take([k])
            slight = 1e-6 * abs(np.diag(point.A[0])) / sizes + 1e-12
            P = filter_riccati(point.without_errors(), 1.0, slight)
            Z = filter_riccati(point.dual().without_errors(), 1.0, slight)
            _, C, G, _ = _UnitNoise.of(point)
            _, B, cross, _ = _UnitNoise.of(point.dual())
            effort = B[0] @ Z + cross[0].T
            gramians.append(
                solve_lyapunov(point.A[0] - (G[0] + P @ C[0].T) @ C[0], effort.T @ effort)
            )
        X = 1 / sizes + abs(diagonals(np.array(gramians))).mean(axis=0)
        ones = np.ones(self.nmeas)
        return {"X": np.r_[X, ones], "Y": sizes, "noise": np.min(X / sizes) * ones}

    def lmis(
        self, plant: Plant, unknowns: Unknowns, gamma: Variable | float, speed: float
    ) -> list[Inequalities]:
        """The two inequalities of the filter and the variance, and that of the regulator."""
        X, Y, sigma = (unknowns[name] for name in ("X", "Y", "noise"))
        _, C, G, B0 = _UnitNoise.of(plant)
        points, corners, n, _ = plant.moving.shape
        guess = {**X.guess(), **Y.guess(), **sigma.guess()}
        guess |= {gamma: np.ones((1, 1))} if isinstance(gamma, Variable) else {}

        states, errors = np.split(np.eye(n + plant.C1.shape[1]), [n])
        seen = np.broadcast_to(C[:, None], (points, corners, *C.shape[1:]))
        flow = np.concatenate([plant.moving - (G @ C)[:, None], seen], axis=2) @ states
        terms = X.moving_terms(flow.mT, np.eye(X.size, n) @ states, 1)
        terms += sigma.moving_terms(-(seen @ states).mT, C @ states, 0)
        half = np.repeat(errors.T @ plant.C1 @ states, corners, axis=0)
        decay = Inequalities(half + half.mT, terms)
        decay = with_gamma(decay, gamma, np.broadcast_to(-errors.T @ errors, half.shape))

        first, last = np.split(np.eye(X.size + n), [X.size])
        half = first[:n].T @ last + first[n:].T @ G.mT @ last
        terms = X.terms(-first.T / 2, first) + Y.terms(-last.T / 2, last)
        coupling = Inequalities(-half - half.mT, terms + sigma.terms(first[n:].T, C @ first[:n]))

        inputs = block_diagonal([np.linalg.qr(B0.mT).R.mT, np.eye(self.nmeas)])
        columns = (inputs[..., [k]] for k in range(inputs.shape[2]))
        terms = [term for column in columns for term in X.terms(column.mT / 2, column)]
        variance = with_gamma(
            Inequalities(np.zeros((points, 1, 1)), terms), gamma, -np.ones((points, 1, 1))
        )
        return [
            decay.equilibrated(guess),
            coupling.equilibrated(guess),
            variance,
            estimation_lmi(Y, gamma, plant.dual().without_errors()),
            definite_lmi(Y, gamma, plant.dual(), speed),
            sigma.at_least(0.0).equilibrated(guess),
        ]

    def controller(
        self,
        plant: ModelData,
        parts: Plant,
        solved: Mapping[str, Sampled],
        gamma: float,
        frame: Frame,
    ) -> tuple[ModelData, Array]:
        """The regulator u = F x̂ on an observer. The Lyapunov matrix is diag(Y⁻¹, X − Y⁻¹)."""
        n = plant.nstates
        Z, dZ = solved["Y"].inverse()
        F = _kalman_gain(parts.dual(), solved["Y"].values, gamma).mT
        A = parts.A + parts.B2 @ F
        E = rate_terms(plant)
        if "noise" in solved:
            N, C, G, _ = _UnitNoise.of(parts)
            X = solved["X"].values
            S = X[:, :n, :n] - Z
            H = X[:, :n, n:] - C.mT @ solved["noise"].values
            L = (np.linalg.solve(S, H - Z @ G) - G) @ N
            # What the regulator's inequality has to spare passes to that of the error.
            z = parts.C1 + parts.D12 @ F
            A = A + np.linalg.solve(S, Z @ A + A.mT @ Z + z.mT @ z / gamma)
            E = E + np.linalg.solve(S[:, None], Z[:, None] @ E + E.mT @ Z[:, None] + dZ)
        else:  # from the Riccati equations, where X is the inverse of the filter's covariance
            L = _kalman_gain(parts, solved["X"].values, gamma)
            S = solved["X"].values
        system = Matrices(A + L @ parts.C2, -L, F, 0 * parts.D22.mT)
        return for_feedthrough(plant, parts, system, E), block_diagonal([Z, S])
