"""Rate-bounded H∞ output feedback."""

from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.model._build import from_flat
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import joined_labels
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices, flatten_grid
from lpvtoolkit.operations._algebra import lft, select
from lpvtoolkit.operations._networks import closed
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.synthesis._formulas import output_feedback
from lpvtoolkit.synthesis._inequalities import Form, Solved
from lpvtoolkit.synthesis._optimum import ScaledProblem
from lpvtoolkit.synthesis._options import Options
from lpvtoolkit.synthesis._plant import check_control, check_measurement, count_of, partition
from lpvtoolkit.synthesis._procedure import Task, synthesise
from lpvtoolkit.synthesis._structure import Delivery
from lpvtoolkit.system._preconditions import for_lmis
from lpvtoolkit.system._system import GridLPV


@dataclass(frozen=True)
class OutputFeedback:
    """A controller with as many states as the plant."""

    nmeas: int
    ncon: int

    def check(self, plant: ModelData) -> None:
        """Both sides of the plant."""
        parts = partition(plant, self.nmeas, self.ncon)
        check_control(plant, parts)
        check_measurement(plant, parts)

    def build(
        self, plant: ModelData, basis: Basis, solved: Solved
    ) -> tuple[ModelData, Array, Array]:
        """The central controller."""
        assert solved.X is not None
        assert solved.Y is not None
        parts = partition(plant, self.nmeas, self.ncon)
        names = plant.domain.names
        E = np.stack([flatten_grid(plant.E.get(name, 0 * plant.A)) for name in names], axis=1)
        X = solved.X
        Y = solved.Y
        K = output_feedback(
            parts,
            E,
            X.values(basis),
            X.gradient(basis),
            Y.values(basis),
            Y.gradient(basis),
            solved.gamma,
        )
        # The design took D₂₂ as zero, so the controller takes D₂₂ u out of its measurement.
        A, B, C, D = K.system
        inverse = np.linalg.inv(np.eye(self.ncon) + D @ parts.D22)
        system = Matrices(
            A=A - B @ parts.D22 @ (inverse @ C),
            B=B - B @ parts.D22 @ inverse @ D,
            C=inverse @ C,
            D=inverse @ D,
        )
        rate_terms = dict(zip(names, K.E.swapaxes(0, 1), strict=True))
        return from_flat(plant.domain, system, rate_terms), K.lyapunov, K.slopes

    def close(self, plant: ModelData, gains: ModelData) -> ModelData:
        """Through the last signals."""
        return lft(plant, gains, self.ncon, self.nmeas, check=False)

    def deliver(self, problem: ScaledProblem, gains: ModelData) -> Delivery:
        """The controller takes the names of the signals that it meets."""
        plant = problem.original
        inputs = joined_labels("input", plant.outputs[-self.nmeas :], swapped="output")
        outputs = joined_labels("output", plant.inputs[-self.ncon :], swapped="input")
        controller = replace(gains, inputs=inputs, outputs=outputs)
        loop = self.close(problem.unscaled(gains.domain.axes), controller)
        noutputs, ninputs = plant.shape
        measured = np.arange(noutputs)[-self.nmeas :]
        controlled = select(plant, measured, np.arange(ninputs)[-self.ncon :])
        return Delivery(controller, loop, [closed(problem.network, controller)], controlled)


def check_rate_term(data: ModelData, rate_term: bool) -> None:
    """A controller can do without a rate term only if its plant does."""
    if data.E and not rate_term:
        raise LPVValueError(
            "The plant has a rate term, which its controller inherits. Reduce the plant with "
            "rate_term=False, or leave rate_term=True here."
        )


def forms_for(data: ModelData, rate_term: bool) -> list[Form]:
    """The ways to state the LMIs, for a controller with a rate term or without."""
    check_rate_term(data, rate_term)
    return ["both"] if rate_term else ["constant Y", "constant X"]


def hinfsyn(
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
    """An output-feedback controller that bounds the L2 gain from w to z, within the rate bounds.

    ::

        w ──→┌───────┐──→ z
             │ plant │
        ┌─→u └───────┘ y ─┐
        └───── K ←────────┘

    Parameters
    ----------
    plant : GridLPV
        Continuous in time, with D₁₂ of full column rank and D₂₁ of full row rank.
    nmeas, ncon : int
        The numbers of measurements y and of controls u, which come last.
    basis : int or list, optional
        How the Lyapunov matrices may depend on the parameters. See `l2_gain`.
    backoff : float, optional
        γ may be this factor above the optimum. Near 1 the controller gets very fast poles.
    refine : bool, optional
        Insist on a proof in motion between the grid points too, even if that raises γ further.
    rate_term : bool, optional
        False gives a controller that needs no rate, by holding one of the two Lyapunov matrices
        constant. That can raise γ. The plant must then have no rate term either.
    max_pole : float, optional
        The fastest that the controller's poles may be, in rad/s. That raises γ, and
        ``info.optimum`` is then that of the restricted problem.
    solver : {"structured", "cvxopt", "qics", "mosek"}, optional
        The built-in solver by default.

    Returns
    -------
    Design
        With ``controller``, ``closed_loop``, ``gamma`` and ``info``. The loop is ``plant.lft(K)``.

    Warns
    -----
    LPVWarning
        If γ exceeds the back-off or is not proved, or if without `max_pole` the controller has
        poles over a hundred times as fast as the plant's.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> a = lpv.PGrid("a", [-1, 0, 1], rate=1)
    >>> P = lpv.ss(a, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> K, CL, gamma, info = lpv.hinfsyn(P, nmeas=1, ncon=1)
    >>> round(info.optimum, 2), bool(lpv.is_stable(CL).frozen)
    (2.73, True)
    """
    data = for_lmis(plant, "Synthesis")
    structure = OutputFeedback(
        count_of(nmeas, "nmeas", data.shape[0], "output"),
        count_of(ncon, "ncon", data.shape[1], "input"),
    )
    options = Options.checked(basis, backoff, refine, max_pole, solver)
    return synthesise(Task(Network.of(data), data, structure, forms_for(data, rate_term), options))
