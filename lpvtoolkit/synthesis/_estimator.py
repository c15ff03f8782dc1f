"""H∞ estimation, the dual of state feedback (Wu, 1995).

The observer is dx̂/dt = A x̂ + B₂ u + L(ρ) (C₂ x̂ + D₂₂ u − y). There is one whose error in z has an
L2 gain below γ if some X(ρ) ≻ 0 has, at each rate corner::

       [ dX/dt + AᵀX + XA   XB₁   C₁ᵀ  ]
    Nᵀ [ B₁ᵀX               −γI   D₁₁ᵀ ] N ≺ 0,    where N spans the kernel of [C₂, D₂₁, 0].
       [ C₁                 D₁₁   −γI  ]

X is the error's Lyapunov matrix. For D₁₁ = 0, L = −(γ X⁻¹ C₂ᵀ + B₁ D₂₁ᵀ) (D₂₁ D₂₁ᵀ)⁻¹.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lpvtoolkit.analysis._states import slowest_decay
from lpvtoolkit.grids._axes import grid_points, subdivide
from lpvtoolkit.lmi._problem import Inequalities, Variable
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import joined_labels
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import BACKWARD_ERROR
from lpvtoolkit.operations._algebra import select
from lpvtoolkit.operations._networks import closed
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.synthesis._lmis import definite_lmi, estimation_lmi, feedthrough_lmi, injection
from lpvtoolkit.synthesis._plant import Plant, count_of, scheduled_gain, with_signals
from lpvtoolkit.synthesis._problem import Loop, Options, Problem, Sampled, Unknowns
from lpvtoolkit.synthesis._synthesise import synthesise
from lpvtoolkit.system._preconditions import for_lmis
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV


def estimator(
    plant: GridLPV,
    nmeas: int,
    basis: BasisSpec | None = None,
    *,
    ncon: int = 0,
    backoff: float = 1.05,
    refine: bool = False,
    max_pole: float | None = None,
    solver: str | None = None,
) -> Design:
    """An observer that bounds the L2 gain from w to the error in its estimate of z.

    The plant's outputs are z and then `nmeas` measurements. Its inputs are w and then `ncon` known
    ones. The observer takes the measurements and the known inputs, and gives the estimate. Its
    states estimate the plant's, and ``closed_loop`` is the error system. The plant may be unstable.
    The observer carries the plant's offsets, so it works on absolute signals too. The other
    arguments are those of `hinfsyn`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> P = lpv.ss(lpv.PGrid("a", [-1, 0], rate=1), [[1, 0]], [[1], [1]], [[0, 0], [0, 1]])
    >>> round(lpv.estimator(P, nmeas=1, max_pole=50).info.optimum, 1)
    1.0
    """
    data = for_lmis(plant, "Synthesis")
    nmeas = count_of(nmeas, "nmeas", data.shape[0], "output")
    ncon = count_of(ncon, "ncon", data.shape[1], "input", 0)
    problem = _Estimator(replace(data, offsets=unwrap(plant).offsets), nmeas, ncon)
    return synthesise(problem, basis, Options.checked(backoff, refine, True, max_pole, solver))


@dataclass(frozen=True)
class _Estimator(Problem):
    """The `ncon` inputs are known, so the error does not feel them."""

    sides: ClassVar[str] = "X"

    def lmis(
        self, plant: Plant, unknowns: Unknowns, gamma: Variable | float, speed: float
    ) -> list[Inequalities]:
        X = unknowns["X"]
        return [
            estimation_lmi(X, gamma, plant),
            definite_lmi(X, gamma, plant, speed),
            feedthrough_lmi(gamma, plant),
        ]

    def controller(
        self,
        plant: ModelData,
        parts: Plant,
        solved: Mapping[str, Sampled],
        gamma: float,
        frame: Frame,
    ) -> tuple[ModelData, Array]:
        X = solved["X"].values
        L = np.linalg.solve(X, injection(parts, X, gamma))
        return scheduled_gain(plant, frame.right @ L), X

    def connect(self, gains: ModelData) -> Loop:
        plant = self.plant.on(gains.domain)
        z = plant.shape[0] - self.nmeas
        w = plant.shape[1] - self.ncon
        observer = self._observer(plant, gains.D)
        error = select(replace(plant, offsets=None), np.arange(z), np.arange(w))
        error = replace(error, A=observer.A, B=error.B + gains.D @ plant.D[..., z:, :w])
        identity = np.broadcast_to(np.eye(plant.nstates), plant.A.shape)
        errors = closed(self._driven(plant, identity, 0 * plant.C), gains)
        loop = Loop(gains, observer, error, [errors], None)
        mismatch = self._mismatch(plant, gains, observer)
        if not mismatch:
            return loop
        # That much of the plant's own state enters the error, so the plant is part of the proof.
        if slowest_decay(Network.of(self.plant))[0] <= 0:
            caveat = (
                "γ is not proved between the grid points. Both the gain L and the measured C vary, "
                f"so the interpolated observer's A is off from A + L C by up to {mismatch:.1g} "
                "there. That share of the plant's own state, which is not stable, enters the "
                "error. Scale the measurements so that their C is constant, or use a finer "
                "grid to shrink it."
            )
            return replace(loop, caveat=caveat)
        subtracted = np.broadcast_to(-np.eye(plant.shape[0], z), (*plant.D.shape[:-1], z))
        whole = self._driven(plant, np.zeros((*plant.B.shape[:-1], z)), subtracted)
        estimate = select(replace(observer, offsets=None), np.arange(z), np.arange(self.nmeas))
        return replace(loop, networks=[errors, closed(whole, estimate)])

    def _observer(self, plant: ModelData, L: Array) -> ModelData:
        """From the measurements and the known inputs to the estimate of z."""
        z = plant.shape[0] - self.nmeas
        w = plant.shape[1] - self.ncon
        B = np.concatenate([-L, plant.B[..., w:] + L @ plant.D[..., z:, w:]], axis=-1)
        D = np.concatenate(
            [np.zeros((*plant.domain.shape, z, self.nmeas)), plant.D[..., :z, w:]], axis=-1
        )
        measured = joined_labels("input", plant.outputs[z:], swapped="output")
        trim = plant.offsets
        if trim:
            trim = replace(
                trim,
                u=np.concatenate([trim.y[..., z:], trim.u[..., w:]], axis=-1),
                y=trim.y[..., :z],
            )
        return replace(
            plant,
            A=plant.A + L @ plant.C[..., z:, :],
            B=B,
            C=plant.C[..., :z, :],
            D=D,
            inputs=joined_labels("input", measured + plant.inputs[w:]),
            outputs=plant.outputs[:z],
            offsets=trim,
        )

    def _driven(self, plant: ModelData, B: Array, D: Array) -> Network:
        """The plant with further inputs in place of the known ones."""
        w = plant.shape[1] - self.ncon
        B = np.concatenate([plant.B[..., :w], B], axis=-1)
        D = np.concatenate([plant.D[..., :w], D], axis=-1)
        return Network.of(with_signals(plant, B, plant.C, D))

    def _mismatch(self, plant: ModelData, gains: ModelData, observer: ModelData) -> float:
        """How far the interpolated observer is from A + L C inside the cells, beyond rounding."""
        points = grid_points([subdivide(axis, 2) for axis in plant.domain.axes])
        A, _, C, _ = plant.frozen(points)
        L = gains.frozen(points).D
        mismatch = abs(observer.frozen(points).A - A - L @ C[:, -self.nmeas :]).max(axis=0)
        sizes = (abs(A) + abs(L) @ abs(C[:, -self.nmeas :])).max(axis=0)
        return float(mismatch[mismatch > BACKWARD_ERROR * sizes].max(initial=0.0))
