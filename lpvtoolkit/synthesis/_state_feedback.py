"""H∞ state feedback (Wu, Yang, Packard and Becker, 1996).

There is a gain u = F(ρ) x with an L2 gain below γ if some Y(ρ) ≻ 0 has, at each rate corner::

       [ −dY/dt + AY + YAᵀ   YC₁ᵀ   B₁  ]
    Nᵀ [ C₁Y                 −γI    D₁₁ ] N ≺ 0,    where N spans the kernel of [B₂ᵀ, D₁₂ᵀ, 0].
       [ B₁ᵀ                 D₁₁ᵀ   −γI ]

Y⁻¹ is the closed loop's Lyapunov matrix. For D₁₁ = 0, F = −(D₁₂ᵀD₁₂)⁻¹ (γ B₂ᵀ Y⁻¹ + D₁₂ᵀ C₁).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lpvtoolkit.lmi._problem import Inequalities, Variable
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import joined_labels
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.operations._algebra import select
from lpvtoolkit.operations._networks import closed
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.synthesis._lmis import definite_lmi, estimation_lmi, feedthrough_lmi, injection
from lpvtoolkit.synthesis._plant import Plant, count_of, scheduled_gain, with_signals
from lpvtoolkit.synthesis._problem import Loop, Options, Problem, Sampled, Unknowns
from lpvtoolkit.synthesis._synthesise import synthesise
from lpvtoolkit.system._preconditions import for_lmis
from lpvtoolkit.system._system import GridLPV


def state_feedback(
    plant: GridLPV,
    ncon: int,
    basis: BasisSpec | None = None,
    *,
    backoff: float = 1.05,
    refine: bool = False,
    max_pole: float | None = None,
    solver: str | None = None,
) -> Design:
    """A gain u = F(ρ) x that bounds the L2 gain from w to all of the plant's outputs.

    The last `ncon` inputs are u. The controller has no states and no rate term, and its D is F:
    the sign is positive, unlike that of `control.lqr`. `max_pole` limits the poles of the loop. The
    other arguments are those of `hinfsyn`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> P = lpv.ss(lpv.PGrid("a", [-1, 0], rate=1), [[1, 1]], [[1], [0]], [[0, 0], [0, 1]])
    >>> design = lpv.state_feedback(P, ncon=1, max_pole=50)
    >>> round(design.info.optimum, 1), design.controller.nstates
    (1.0, 0)
    """
    data = for_lmis(plant, "Synthesis")
    problem = _StateFeedback(data, 0, count_of(ncon, "ncon", data.shape[1], "input"))
    return synthesise(problem, basis, Options.checked(backoff, refine, True, max_pole, solver))


@dataclass(frozen=True)
class _StateFeedback(Problem):
    sides: ClassVar[str] = "Y"

    def lmis(
        self, plant: Plant, unknowns: Unknowns, gamma: Variable | float, speed: float
    ) -> list[Inequalities]:
        Y = unknowns["Y"]
        dual = plant.dual()
        return [
            estimation_lmi(Y, gamma, dual),
            definite_lmi(Y, gamma, dual, speed),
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
        Y = solved["Y"].values
        lyapunov = np.linalg.inv(Y)
        F = injection(parts.dual(), Y, gamma).mT @ lyapunov
        return scheduled_gain(plant, F @ frame.left), lyapunov

    def connect(self, gains: ModelData) -> Loop:
        plant = self.plant
        noutputs, ninputs = plant.shape
        w = ninputs - self.ncon
        names = (label.replace(".", "_") for label in plant.states)
        inputs = joined_labels("input", names, swapped="state")
        outputs = joined_labels("output", plant.inputs[w:], swapped="input")
        controller = replace(gains, inputs=inputs, outputs=outputs)

        fine = plant.on(gains.domain)
        closed_loop = replace(
            select(fine, np.arange(noutputs), np.arange(w)),
            A=fine.A + fine.B[..., w:] @ gains.D,
            C=fine.C + fine.D[..., w:] @ gains.D,
        )
        C = np.concatenate(
            [plant.C, np.broadcast_to(np.eye(plant.nstates), plant.A.shape)], axis=-2
        )
        measured = with_signals(plant, plant.B, C, np.concatenate([plant.D, 0 * plant.B], axis=-2))
        controlled = select(measured, noutputs + np.arange(plant.nstates), np.arange(w, ninputs))
        return Loop(
            gains, controller, closed_loop, [closed(Network.of(measured), controller)], controlled
        )
