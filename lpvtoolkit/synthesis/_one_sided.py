"""State feedback and its dual, the estimator."""

from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._normalise import prove_stable_at_rest
from lpvtoolkit.grids._axes import grid_points, subdivide
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.model._build import from_flat
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import default_labels, joined_labels
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.operations._algebra import select
from lpvtoolkit.operations._networks import closed
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.synthesis._formulas import injection, inverse_and_slopes
from lpvtoolkit.synthesis._inequalities import Solved
from lpvtoolkit.synthesis._optimum import ScaledProblem
from lpvtoolkit.synthesis._options import Options
from lpvtoolkit.synthesis._plant import check_control, check_measurement, count_of, partition
from lpvtoolkit.synthesis._procedure import Task, synthesise
from lpvtoolkit.synthesis._structure import Delivery
from lpvtoolkit.system._preconditions import for_lmis
from lpvtoolkit.system._system import GridLPV

_ROUNDING = 1e-13  # of the terms of a sum


def _gain(plant: ModelData, D: Array) -> ModelData:
    points, rows, columns = D.shape
    A = np.zeros((points, 0, 0))
    B = np.zeros((points, 0, columns))
    C = np.zeros((points, rows, 0))
    return from_flat(plant.domain, Matrices(A, B, C, D), {})


def _with_matrices(plant: ModelData, B: Array, C: Array, D: Array) -> ModelData:
    inputs = default_labels("input", B.shape[-1])
    outputs = default_labels("output", C.shape[-2])
    return replace(plant, B=B, C=C, D=D, inputs=inputs, outputs=outputs)


def _with_states_measured(plant: ModelData) -> ModelData:
    identity = np.broadcast_to(np.eye(plant.nstates), plant.A.shape)
    C = np.concatenate([plant.C, identity], axis=-2)
    return _with_matrices(plant, plant.B, C, np.concatenate([plant.D, 0 * plant.B], axis=-2))


@dataclass(frozen=True)
class _StateFeedback:
    ncon: int
    nmeas: int = 0

    def check(self, plant: ModelData) -> None:
        check_control(plant, partition(plant, 0, self.ncon))

    def build(
        self, plant: ModelData, basis: Basis, solved: Solved
    ) -> tuple[ModelData, Array, Array]:
        assert solved.Y
        Y = solved.Y.values(basis)
        X, slopes = inverse_and_slopes(Y, solved.Y.gradient(basis))
        dual = partition(plant, 0, self.ncon).dual()
        F = injection(dual, Y, solved.gamma).mT @ X
        return _gain(plant, F), X, slopes

    def close(self, plant: ModelData, gains: ModelData) -> ModelData:
        free = plant.shape[1] - self.ncon
        loop = select(plant, np.arange(plant.shape[0]), np.arange(free))
        return replace(
            loop,
            A=plant.A + plant.B[..., free:] @ gains.D,
            C=plant.C + plant.D[..., free:] @ gains.D,
        )

    def deliver(self, problem: ScaledProblem, gains: ModelData) -> Delivery:
        plant = problem.original
        inputs = joined_labels(
            "input", (label.replace(".", "_") for label in plant.states), swapped="state"
        )
        outputs = joined_labels("output", plant.inputs[-self.ncon :], swapped="input")
        controller = replace(gains, D=gains.D @ problem.left, inputs=inputs, outputs=outputs)
        loop = self.close(plant.on(gains.domain), controller)
        measured = _with_states_measured(plant)
        noutputs, ninputs = measured.shape
        states = np.arange(plant.shape[0], noutputs)
        controlled = select(measured, states, np.arange(ninputs)[-self.ncon :])
        return Delivery(controller, loop, [closed(Network.of(measured), controller)], controlled)


@dataclass(frozen=True)
class _Estimator:
    nmeas: int
    ncon: int  # known inputs, which the estimation error does not feel
    plant_is_stable: bool

    def check(self, plant: ModelData) -> None:
        check_measurement(plant, partition(plant, self.nmeas, self.ncon))

    def build(
        self, plant: ModelData, basis: Basis, solved: Solved
    ) -> tuple[ModelData, Array, Array]:
        assert solved.X
        X = solved.X.values(basis)
        L = np.linalg.solve(X, injection(partition(plant, self.nmeas, self.ncon), X, solved.gamma))
        return _gain(plant, L), X, solved.X.gradient(basis)

    def close(self, plant: ModelData, gains: ModelData) -> ModelData:
        z = plant.shape[0] - self.nmeas
        w = plant.shape[1] - self.ncon
        error = select(plant, np.arange(z), np.arange(w))
        return replace(
            error,
            A=plant.A + gains.D @ plant.C[..., z:, :],
            B=error.B + gains.D @ plant.D[..., z:, :w],
        )

    def _filter(self, plant: Matrices, L: Array) -> Matrices:
        A, B, C, D = plant
        z = C.shape[-2] - self.nmeas
        w = B.shape[-1] - self.ncon
        inputs = np.concatenate([-L, B[..., w:] + L @ D[..., z:, w:]], axis=-1)
        direct = np.concatenate([np.zeros((*D.shape[:-2], z, self.nmeas)), D[..., :z, w:]], axis=-1)
        return Matrices(A + L @ C[..., z:, :], inputs, C[..., :z, :], direct)

    def deliver(self, problem: ScaledProblem, gains: ModelData) -> Delivery:
        plant = problem.original.on(gains.domain)
        gains = replace(gains, D=problem.right @ gains.D)
        z = plant.shape[0] - self.nmeas
        w = plant.shape[1] - self.ncon
        A, B, C, D = self._filter(Matrices(plant.A, plant.B, plant.C, plant.D), gains.D)
        measured = joined_labels("input", plant.outputs[z:], swapped="output")
        inputs = joined_labels("input", measured + plant.inputs[w:])
        result = replace(plant, A=A, B=B, C=C, D=D, inputs=inputs, outputs=plant.outputs[:z])
        identity = np.broadcast_to(np.eye(plant.nstates), plant.A.shape)
        errors = closed(self._driven(plant, identity, 0 * plant.C), gains)
        delivery = Delivery(result, self.close(plant, gains), [errors], None)
        leak = self._leak(plant, gains, result)
        if not leak:
            return delivery
        if not self.plant_is_stable:
            caveat = (
                "γ is not proved between the grid points. Both the gain L and the measured C vary, "
                f"so the interpolated observer's A is off from A + L C by up to {leak:.1g} there. "
                "That share of the plant's own state, which is not stable, enters the error. Scale "
                "the measurements so that their C is constant, or use a finer grid to shrink it."
            )
            return replace(delivery, caveat=caveat)
        subtracted = np.broadcast_to(-np.eye(plant.shape[0], z), (*plant.D.shape[:-1], z))
        whole = self._driven(plant, np.zeros((*plant.B.shape[:-1], z)), subtracted)
        observer = select(result, np.arange(z), np.arange(self.nmeas))
        return replace(delivery, loops=[errors, closed(whole, observer)])

    def _driven(self, plant: ModelData, B: Array, D: Array) -> Network:
        """The plant with further inputs in place of the known ones."""
        w = plant.shape[1] - self.ncon
        B = np.concatenate([plant.B[..., :w], B], axis=-1)
        D = np.concatenate([plant.D[..., :w], D], axis=-1)
        return Network.of(_with_matrices(plant, B, plant.C, D))

    def _leak(self, plant: ModelData, gains: ModelData, observer: ModelData) -> float:
        """How far the interpolated observer is from A + L C inside the cells, beyond rounding."""
        points = grid_points([subdivide(axis, 2) for axis in plant.domain.axes])
        exact = self._filter(plant.frozen(points), gains.frozen(points).D).A
        leak = abs(observer.frozen(points).A - exact).max(axis=0)
        sizes = abs(plant.flat.A) + abs(gains.flat.D) @ abs(plant.flat.C[:, -self.nmeas :])
        return float(leak[leak > _ROUNDING * sizes.max(axis=0)].max(initial=0.0))


def state_feedback(
    plant: GridLPV,
    ncon: int,
    basis: BasisSpec = 1,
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
    structure = _StateFeedback(count_of(ncon, "ncon", data.shape[1], "input"))
    options = Options.checked(basis, backoff, refine, max_pole, solver)
    return synthesise(Task(Network.of(data), data, structure, ["control"], options))


def estimator(
    plant: GridLPV,
    nmeas: int,
    basis: BasisSpec = 1,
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
    The other arguments are those of `hinfsyn`.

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
    options = Options.checked(basis, backoff, refine, max_pole, solver)
    network = Network.of(data)
    structure = _Estimator(nmeas, ncon, not prove_stable_at_rest(network).failures)
    return synthesise(Task(network, data, structure, ["estimation"], options))
