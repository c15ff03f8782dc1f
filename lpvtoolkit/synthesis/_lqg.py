"""Scheduled LQG: a regulator on the estimate of a Kalman filter."""

from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.model._build import from_flat
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal, flatten_grid
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.synthesis._formulas import inverse_and_slopes
from lpvtoolkit.synthesis._inequalities import Form, Solved
from lpvtoolkit.synthesis._lqg_inequalities import SolvedSeparately, kalman_gain
from lpvtoolkit.synthesis._lqg_joint import SolvedJointly
from lpvtoolkit.synthesis._norms import H2
from lpvtoolkit.synthesis._options import Options
from lpvtoolkit.synthesis._output_feedback import OutputFeedback, check_rate_term
from lpvtoolkit.synthesis._plant import count_of, partition
from lpvtoolkit.synthesis._procedure import Task, synthesise
from lpvtoolkit.system._preconditions import for_lmis
from lpvtoolkit.system._system import GridLPV


@dataclass(frozen=True)
class _Lqg(OutputFeedback):
    def check(self, plant: ModelData) -> None:
        is_direct = partition(plant, self.nmeas, self.ncon).D11.any(axis=(1, 2))
        if is_direct.any():
            raise LPVValueError(
                f"D11 is not zero{plant.domain.at_point(is_direct.argmax())}, so white noise in w "
                "gives z an infinite RMS. Give those inputs or outputs a strictly proper weight, "
                "or use hinfsyn."
            )
        super().check(plant)

    def build(
        self, plant: ModelData, basis: Basis, solved: Solved
    ) -> tuple[ModelData, Array, Array]:
        assert solved.X
        assert solved.Y
        parts = partition(plant, self.nmeas, self.ncon)
        Y = solved.Y.values(basis)
        Z, dZ = inverse_and_slopes(Y, solved.Y.gradient(basis))
        F = kalman_gain(parts.dual(), Y, solved.gamma).mT
        A = parts.A + parts.B2 @ F
        E = {name: flatten_grid(plant.E.get(name, 0 * plant.A)) for name in plant.domain.names}
        if isinstance(solved, SolvedJointly):
            # What the regulator's inequality has to spare passes to that of the error.
            L, S, dS = solved.filter(parts, basis)
            C = parts.C1 + parts.D12 @ F
            A = A + np.linalg.solve(S, Z @ A + A.mT @ Z + C.mT @ C / solved.gamma)
            for k, (name, own) in enumerate(E.items()):
                E[name] = own + np.linalg.solve(S, Z @ own + own.mT @ Z + dZ[:, k])
        else:
            assert isinstance(solved, SolvedSeparately)
            L = kalman_gain(parts, solved.X.values(basis), solved.gamma)
            S, dS = solved.S.values(basis), solved.S.gradient(basis)
        system = Matrices(A + L @ (parts.C2 + parts.D22 @ F), -L, F, 0 * parts.D22.mT)
        return from_flat(plant.domain, system, E), block_diagonal([Z, S]), block_diagonal([dZ, dS])


def h2syn(
    plant: GridLPV,
    nmeas: int,
    ncon: int,
    basis: BasisSpec = 1,
    *,
    backoff: float = 1.05,
    refine: bool = False,
    rate_term: bool = True,
    max_pole: float | None = None,
    solver: str | None = None,
) -> Design:
    """A scheduled LQG controller, which bounds the RMS of z under unit white noise w.

    γ is a gain in the sense of `h2_gain`. On one grid point the controller is that of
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
    data = for_lmis(plant, "Synthesis")
    structure = _Lqg(
        count_of(nmeas, "nmeas", data.shape[0], "output"),
        count_of(ncon, "ncon", data.shape[1], "input"),
    )
    options = replace(Options.checked(basis, backoff, refine, max_pole, solver), norm=H2)
    check_rate_term(data, rate_term)
    form: Form = "both" if rate_term else "constant Y"
    return synthesise(Task(Network.of(data), data, structure, [form], options))
