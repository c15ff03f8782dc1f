"""Parameter-dependent Gramians from the rate-bounded LMIs (Wood, 1995)."""

from dataclasses import dataclass

import numpy as np

from lpvtoolkit.errors import InfeasibleError, LPVValueError
from lpvtoolkit.grids._axes import Axes, resample, spread
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.lmi._lyapunov import GramianLMI
from lpvtoolkit.lmi._riccati import control_riccati
from lpvtoolkit.lti._balancing import Frame, balance
from lpvtoolkit.lti._lyapunov import frozen_gramians
from lpvtoolkit.lti._norms import decay_rates
from lpvtoolkit.lti._riccati import riccati_pair, without_feedthrough
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices, diagonals, square_root
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.parameters._function_basis import BasisSpec, evaluate_basis
from lpvtoolkit.reduction._smooth_svd import follow

_FIRST_POINTS = 12  # the LMIs start on these; points that the answer violates are added
_MOST_STEPS = 24  # of the alternation, which usually settles within six
_ACCURACIES = 1e-9, 1e-5  # the finest that the solver reaches, and the coarsest that still serves
_COPRIME_ACCURACY = 1e-7  # there is no alternation to make up for a rough answer
_HIDDEN = 1e14  # a Riccati solution this large is rounding, and stands for an infinite one
_FLOOR = 1e-10  # of a Gramian's largest entry, which makes it definite beyond rounding


@dataclass(frozen=True)
class Gramians:
    """X_c and X_o on a grid, verified at every point and rate corner."""

    axes: Axes
    controllability: Array
    observability: Array

    def frames(self, axes: Axes) -> list[Frame]:
        """Equations (22) to (24) on this grid or a finer one, followed from point to point."""
        n = self.controllability.shape[-1]
        factors = (
            np.linalg.cholesky(resample(self.axes, X, axes).reshape(-1, n, n))
            for X in (self.controllability, self.observability)
        )
        frames = [balance(*pair) for pair in zip(*factors, strict=True)]
        return follow(tuple(map(len, axes)), frames)


def lmi_gramians(data: ModelData, basis: BasisSpec, solver: str, tolerance: float) -> Gramians:
    """Equation (21), for a stable system: alternate until Σ trace(X_o X_c) hardly falls."""
    functions = evaluate_basis(data.domain, basis)
    scales = state_scales(data.A, data.B, data.C)
    scaled = data.scaled_states(scales)
    A, B, C, _ = scaled.flat
    decay = float(decay_rates(A).min())
    frozen = zip(*(frozen_gramians(*each) for each in zip(A, B, C, strict=True)), strict=True)
    Xc, Xo = (_regularised(np.array(stack)) for stack in frozen)

    moving = scaled.corner_dynamics()
    active = spread(data.domain.axes, _FIRST_POINTS)
    backwards = functions.timed(-1)
    control = GramianLMI(moving.mT, B @ B.mT, backwards, _sizes(Xc), decay, active)
    observe = GramianLMI(moving, C.mT @ C, functions, _sizes(Xo), decay, active)
    # The cost is a sum of squared singular values, so small ones need the square of their share.
    accuracy = float(np.clip(1e-3 * tolerance**2, *_ACCURACIES))
    cost = np.inf
    try:
        Xc = control.minimise(_regularised(Xo), solver, accuracy)
        for step in progress(range(1, _MOST_STEPS), f"Gramians of {data.nstates} states"):
            if step % 2:
                Xo = observe.minimise(_regularised(Xc), solver, accuracy)
            else:
                Xc = control.minimise(_regularised(Xo), solver, accuracy)
            before = cost
            cost = float(np.vdot(Xc, Xo))
            if cost > (1 - tolerance) * before:
                break
    except InfeasibleError as error:
        raise _no_gramian(functions, error, "be unstable") from None
    outer = np.outer(scales, scales)
    shape = data.A.shape
    return Gramians(data.domain.axes, (Xc * outer).reshape(shape), (Xo / outer).reshape(shape))


def coprime_gramians(data: ModelData, basis: BasisSpec, solver: str) -> Gramians:
    """The Gramians of the contractive right coprime factors, which an unstable system has too.

    Truncating those factors is the same projection as truncating the system (Wood, 1995).
    """
    functions = evaluate_basis(data.domain, basis)
    active = spread(data.domain.axes, _FIRST_POINTS)
    scales = state_scales(data.A, data.B, data.C)
    scaled = data.scaled_states(scales)
    Y, X = _mean_riccati(scaled, active)
    frame = balance(square_root(Y), square_root(X))
    root = np.sqrt(frame.values)
    left = root[:, None] * frame.left
    right = frame.right / root  # here the mean X is the identity
    normal = scaled.projected(left, right, {})
    A, B, C = without_feedthrough(normal.flat)
    moving = normal.corner_dynamics() + (A - normal.flat.A)[:, None]
    try:
        X = control_riccati(moving, B, C, functions, active, solver)
        closed = moving - (B @ B.mT @ X)[:, None]
        at_rest = A - B @ B.mT @ X
        frozen = _regularised(
            np.array([frozen_gramians(*each)[0] for each in zip(at_rest, B, C, strict=True)])
        )
        backwards = functions.timed(-1)
        decay = float(decay_rates(at_rest).min())
        P = GramianLMI(closed.mT, B @ B.mT, backwards, _sizes(frozen), decay, active).minimise(
            X, solver, _COPRIME_ACCURACY
        )
    except InfeasibleError as error:
        raise _no_gramian(functions, error, "not be stabilisable") from None
    left = left / scales
    right = scales[:, None] * right
    shape = data.A.shape
    return Gramians(
        data.domain.axes, (right @ P @ right.T).reshape(shape), (left.T @ X @ left).reshape(shape)
    )


def _mean_riccati(data: ModelData, chosen: Array) -> tuple[Array, Array]:
    pairs = []
    for k in chosen:
        try:
            pairs.append(riccati_pair(Matrices(*(stack[k] for stack in data.flat))))
        except np.linalg.LinAlgError:
            continue  # a mode may be hidden at one point alone
    if not pairs or np.abs(pairs).max() > _HIDDEN:
        raise LPVValueError(
            "A mode that is not stable is hidden from the inputs or "
            f"outputs{data.domain.at_point(chosen[0])}, so there are no coprime factors. Remove it "
            "with minreal() or remove_states()."
        )
    Y, X = (_regularised(np.array(side)).mean(axis=0) for side in zip(*pairs, strict=True))
    return Y, X


def _no_gramian(functions: Basis, error: InfeasibleError, otherwise: str) -> InfeasibleError:
    return InfeasibleError(
        f"No Gramian was found in the basis of {functions.size} functions: {error}. "
        "Try a richer basis (a higher degree), smaller rate bounds (with_rate), or the modal "
        f"form (ModalTransform). The system may also {otherwise} while the parameters move."
    )


def _regularised(stack: Array) -> Array:
    """Definite, so that states which one side does not see still have a cost and a scale."""
    largest = diagonals(stack).mean(axis=0).max() or 1.0
    definite: Array = stack + _FLOOR * largest * np.eye(stack.shape[-1])
    return definite


def _sizes(stack: Array) -> Array:
    sizes: Array = np.sqrt(diagonals(stack).mean(axis=0))
    return sizes
