"""H∞ output feedback (Wu, Yang, Packard and Becker, 1996).

There is a controller with an L2 gain below γ if X(ρ) meets the estimation LMI of `_lmis`, Y(ρ)
meets its dual for control, and::

    [ X   I ]
    [ I   Y ] ≻ 0

The controller is built by the formulas of Apkarian and Adams (1998).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lpvtoolkit.lmi._problem import Inequalities, Variable
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.model._build import from_flat
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import joined_labels
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal, flatten_grid
from lpvtoolkit.operations._algebra import lft, select
from lpvtoolkit.operations._networks import closed
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.synthesis._lmis import estimation_lmi, gamma_block, injection, with_gamma
from lpvtoolkit.synthesis._plant import Plant, count_of
from lpvtoolkit.synthesis._problem import Loop, Options, Problem, Sampled, Unknowns
from lpvtoolkit.synthesis._riccati import RiccatiPair, whitened
from lpvtoolkit.synthesis._synthesise import synthesise
from lpvtoolkit.system._preconditions import for_lmis
from lpvtoolkit.system._system import GridLPV


def hinfsyn(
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
    """An output-feedback controller that bounds the L2 gain from w to z, within the rate bounds.

    ::

        w ──→┌───────┐──→ z
             │ plant │
        ┌─→u └───────┘ y ─┐
        └───── K ←────────┘

    Parameters
    ----------
    plant : GridLPV
        Continuous in time, stabilisable and detectable. If a control is free of cost or a
        measurement free of noise, a small one is added for the design; γ is that of the given
        plant.
    nmeas, ncon : int
        The numbers of measurements y and of controls u, which come last.
    basis : int or list, optional
        How the Lyapunov matrices may depend on the parameters; see `l2_gain`. By default they are
        affine, and the degree is doubled while γ is far above the frozen optimum and still falling.
    backoff : float, optional
        γ may be this factor above the optimum. Near 1 the controller gets very fast poles.
    refine : bool, optional
        Insist on a γ whose scope is "motion", even if that raises it beyond the back-off.
    rate_term : bool, optional
        False gives a controller that needs no rate. The plant must then have no rate term either.
    max_pole : float, optional
        The fastest that the controller's poles may be, in rad/s, at its grid points and at samples
        in every cell. Faster modes are residualised, so the controller may have fewer states.
    solver : {"structured", "cvxopt", "qics", "mosek"}, optional
        The built-in solver by default.

    Returns
    -------
    Design
        With ``controller``, ``closed_loop``, ``gamma`` and ``info``. The loop is ``plant.lft(K)``.

    Warns
    -----
    LPVWarning
        If γ exceeds the back-off, if its scope is not "motion", if the plant was regularised, or if
        without `max_pole` the controller has poles over a hundred times as fast as the plant's.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> a = lpv.PGrid("a", [-1, 0, 1], rate=1)
    >>> P = lpv.ss(a, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> K, CL, gamma, info = lpv.hinfsyn(P, nmeas=1, ncon=1)
    >>> round(info.optimum, 2), bool(lpv.is_stable(CL).frozen)
    (2.73, True)
    """
    options = Options.checked(backoff, refine, rate_term, max_pole, solver)
    return synthesise(OutputFeedback(*partitioned(plant, nmeas, ncon)), basis, options)


def partitioned(plant: GridLPV, nmeas: int, ncon: int) -> tuple[ModelData, int, int]:
    """The checked arguments of an output-feedback design."""
    data = for_lmis(plant, "Synthesis")
    noutputs, ninputs = data.shape
    return (
        data,
        count_of(nmeas, "nmeas", noutputs, "output"),
        count_of(ncon, "ncon", ninputs, "input"),
    )


@dataclass(frozen=True)
class OutputFeedback(Problem):
    """A controller with as many states as the generalised plant."""

    may_have_feedthrough: ClassVar[bool] = True

    def riccati(self, plant: Plant, gamma: float, noise: RiccatiPair) -> RiccatiPair:
        """The two solutions must also meet the coupling condition."""
        pair = super().riccati(plant, gamma, noise)
        if np.linalg.eigvals(np.asarray(pair.X) @ np.asarray(pair.Y)).real.max() >= 1:
            raise np.linalg.LinAlgError("the coupling condition fails")
        return pair

    def lmis(
        self, plant: Plant, unknowns: Unknowns, gamma: Variable | float, speed: float
    ) -> list[Inequalities]:
        """The gains place poles near the eigenvalues of γ Ĉ (X − Y⁻¹)⁻¹ Ĉᵀ and of its dual.

        So taking γ ĈᵀĈ / speed off X, and the like off Y, keeps those below the speed.
        """
        X = unknowns["X"]
        Y = unknowns["Y"]
        upper, lower = np.split(np.diag(np.r_[X.typical, Y.typical] ** -0.5), 2)
        identity = np.broadcast_to(
            upper.T @ lower + lower.T @ upper, (len(plant.A), *[2 * X.size] * 2)
        )
        coupling = Inequalities(
            -identity, X.terms(-upper.T / 2, upper) + Y.terms(-lower.T / 2, lower)
        )
        if np.isfinite(speed):
            seen = block_diagonal([whitened(plant)[0], whitened(plant.dual())[0]]) @ np.vstack(
                [upper, lower]
            )
            coupling = with_gamma(coupling, gamma, seen.mT @ seen / speed)
        return [estimation_lmi(X, gamma, plant), estimation_lmi(Y, gamma, plant.dual()), coupling]

    def controller(
        self,
        plant: ModelData,
        parts: Plant,
        solved: Mapping[str, Sampled],
        gamma: float,
        frame: Frame,
    ) -> tuple[ModelData, Array]:
        """The central controller. With N Mᵀ = I − X Y, and for frozen parameters.

        ::

            A_K = N⁻¹ (Â − X (A − B₂ D C₂) Y − B̂ C₂ Y − X B₂ Ĉ) M⁻ᵀ
            B_K = N⁻¹ (B̂ − X B₂ D)
            C_K = (Ĉ − D C₂ Y) M⁻ᵀ
        """
        A, _, B1, B2, C1, C2, D11, D12, D21, _ = parts
        X, dX = solved["X"]
        Y, dY = solved["Y"]
        D = _feedthrough(parts, gamma)
        B_hat = injection(parts, X, gamma, D)
        C_hat = injection(parts.dual(), Y, gamma, D.mT).mT
        before = np.concatenate([X @ B1 + B_hat @ D21, (C1 + D12 @ D @ C2).mT], axis=2)
        after = np.concatenate([(B1 + B2 @ D @ D21).mT, C1 @ Y + D12 @ C_hat], axis=1)
        direct = gamma_block(gamma, D11 + D12 @ D @ D21)
        A_hat = before @ np.linalg.solve(direct, after) - (A + B2 @ D @ C2).mT
        core = A_hat - X @ (A - B2 @ D @ C2) @ Y - B_hat @ C2 @ Y - X @ B2 @ C_hat

        # Any N and M will do. Both choices make the controller's state an estimate of x.
        if dX.any() or not dY.any():
            # N = Y⁻¹ − X and M = Y. A constant Y gives no rate term.
            Z, dZ = solved["Y"].inverse()
            left = np.linalg.inv(Z - X)
            right = Z
            turning = -left[:, None] @ dZ
            lyapunov = block_diagonal([Z, X - Z])
        else:
            # N = −X and M = Y − X⁻¹. The constant X gives no rate term.
            left = -np.linalg.inv(X)
            right = np.linalg.inv(Y + left)
            turning = 0 * dX
            lyapunov = np.block([[right, -right], [-right, X + right]])
        system = Matrices(
            left @ core @ right, left @ (B_hat - X @ B2 @ D), (C_hat - D @ C2 @ Y) @ right, D
        )
        E = rate_terms(plant)
        inherited = left[:, None] @ (E.mT + X[:, None] @ E @ Y[:, None]) @ right[:, None]
        return for_feedthrough(plant, parts, system, turning - inherited), lyapunov

    def connect(self, gains: ModelData) -> Loop:
        """The controller takes the names of the signals that it meets."""
        network = self.generalised
        plant = self.plant if network.whole is self.plant else network.on_axes(network.domain.axes)
        inputs = joined_labels("input", plant.outputs[-self.nmeas :], swapped="output")
        outputs = joined_labels("output", plant.inputs[-self.ncon :], swapped="input")
        controller = replace(gains, inputs=inputs, outputs=outputs)
        loop = closed(network, controller)
        fine = replace(
            network.on_axes(gains.domain.axes), inputs=plant.inputs, outputs=plant.outputs
        )
        noutputs, ninputs = plant.shape
        controlled = select(
            plant, np.arange(noutputs)[-self.nmeas :], np.arange(ninputs)[-self.ncon :]
        )
        closed_loop = lft(fine, controller, self.ncon, self.nmeas, check=False)
        return Loop(gains, controller, closed_loop, [loop], controlled)


def rate_terms(plant: ModelData) -> Array:
    """The plant's own, as (points, parameters, n, n)."""
    terms = [flatten_grid(plant.E.get(name, 0 * plant.A)) for name in plant.domain.names]
    return np.stack(terms, axis=1)


def for_feedthrough(plant: ModelData, parts: Plant, controller: Matrices, E: Array) -> ModelData:
    """The design took D₂₂ as zero, so the controller takes D₂₂ u out of its measurement."""
    A, B, C, D = controller
    inverse = np.linalg.inv(np.eye(D.shape[1]) + D @ parts.D22)
    system = Matrices(
        A - B @ parts.D22 @ (inverse @ C), B - B @ parts.D22 @ inverse @ D, inverse @ C, inverse @ D
    )
    return from_flat(
        plant.domain, system, dict(zip(plant.domain.names, E.swapaxes(0, 1), strict=True))
    )


def _feedthrough(plant: Plant, gamma: float) -> Array:
    """Parrott's central D, with ‖D₁₁ + D₁₂ D D₂₁‖ < γ."""
    D11 = plant.D11
    from_z = np.linalg.pinv(plant.D12)
    to_w = np.linalg.pinv(plant.D21)
    out_of_reach = D11 - plant.D12 @ from_z @ D11
    unseen = D11 - D11 @ to_w @ plant.D21
    corner = out_of_reach - out_of_reach @ to_w @ plant.D21
    slack = gamma**2 * np.eye(D11.shape[2]) - corner.mT @ corner
    return np.asarray(
        -from_z @ (D11 + unseen @ np.linalg.solve(slack, corner.mT @ out_of_reach)) @ to_w
    )
