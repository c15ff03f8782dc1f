"""The LTI design of each frozen plant, by Riccati equations.

It gives the least γ that any controller can reach, and the states in which the LMIs are well
scaled.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import SolverError
from lpvtoolkit.grids._axes import Axes, spread
from lpvtoolkit.lti._balancing import Frame, balance
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, diagonals, square_root
from lpvtoolkit.synthesis._plant import Plant, partition
from lpvtoolkit.synthesis._problem import Problem
from lpvtoolkit.synthesis._riccati import RiccatiPair, filter_dynamics, filter_riccati, whitened

_ACCURACY = 1e-4  # an optimum is printed with four digits
_FIRST_STEP = 0.02  # of a search that starts near its answer
_WIDEST = 1e20  # the factor on either side of 1 within which a γ or a weight is sought
_LEAST_NOISE = 1e-9  # a share of the further noise, which is above rounding yet hardly raises γ
_POINTS = 5  # whose Riccati solutions set the scaling


@dataclass(frozen=True)
class ScaledPlant:
    """The generalised plant in the states `frame.left` x, with its γ divided by `gamma`.

    Attributes
    ----------
    frame : Frame
        Its `values` are about the diagonal of both X and Y.
    noise, effort : ndarray
        The sizes of a further noise on each y, and of a further weight on each u, if there are any.
    uncertainty : float
        The size of a disturbance beside u, and of an error signal beside y. A controller holds
        products such as B₂ F, which interpolation gets slightly wrong. Left alone, a design cancels
        the plant's slow poles and has no room for that.
    """

    problem: Problem
    frame: Frame
    gamma: float = 1.0
    noise: Array | None = None
    effort: Array | None = None
    uncertainty: float = 0.0

    def on(self, axes: Axes) -> tuple[ModelData, Plant]:
        """On a grid, whole and in parts. Only the parts hold the further noise and weight."""
        problem = self.problem
        data = problem.generalised.on_axes(axes).projected(self.frame.left, self.frame.right, {})
        noutputs, ninputs = data.shape
        root = np.sqrt(self.gamma)
        inputs = np.where(np.arange(ninputs) < ninputs - problem.ncon, 1 / root, 1.0)
        outputs = np.where(np.arange(noutputs) < noutputs - problem.nmeas, root, 1.0)
        data = data.scaled_signals(inputs, outputs)
        parts = partition(data, problem.nmeas, problem.ncon)
        if self.noise is not None:
            parts = parts.with_noise(self.noise / root)
        if self.effort is not None:
            parts = parts.dual().with_noise(self.effort / root).dual()
        if self.uncertainty:
            parts = parts.with_input_error(self.uncertainty).dual()
            parts = parts.with_input_error(self.uncertainty).dual()
        return data, parts

    def balanced(self, X: Array | None, Y: Array | None, gamma: float) -> "ScaledPlant":
        """For a solution that reaches γ: in states where X and Y are equal and diagonal, or I."""
        if X is not None and Y is not None:
            frame = balance(square_root(Y), square_root(X))
        else:
            right = square_root(Y) if Y is not None else np.linalg.inv(square_root(np.asarray(X))).T
            frame = Frame(right, np.linalg.inv(right), np.ones(len(right)))
        return replace(self, frame=frame.within(self.frame), gamma=self.gamma * gamma)


def evenly_scaled(problem: Problem) -> ScaledPlant:
    """With a diagonal change of state, so that nothing depends on the units of the states."""
    network = problem.generalised
    plant = partition(network.on_axes(network.domain.axes), problem.nmeas, problem.ncon)

    def signals(plant: Plant) -> Array:
        sizes = np.linalg.norm(plant.D21, axis=2, keepdims=True).max(axis=0)
        return np.concatenate([plant.C1, plant.C2 / np.where(sizes > 0, sizes, 1.0)], axis=1)

    scales = state_scales(plant.A, signals(plant.dual()).mT, signals(plant))
    return ScaledPlant(problem, Frame(np.diag(scales), np.diag(1 / scales), np.ones(len(scales))))


@dataclass(frozen=True)
class FrozenDesign:
    """The least γ of the frozen plants on the grid, and a scaling that suits their solutions.

    Attributes
    ----------
    scaled : ScaledPlant
        Its `gamma` is that optimum.
    noise : RiccatiPair
        For each side, a further noise on the scaled states that would suit a strict inequality.
    """

    scaled: ScaledPlant
    noise: RiccatiPair

    @property
    def optimum(self) -> float:
        """The least γ."""
        return self.scaled.gamma

    def solutions(self, plant: Plant, gamma: float) -> RiccatiPair:
        """X⁻¹ and Y⁻¹ at each point for this γ, with nearly as much further noise as it allows."""
        divisor = _least(plant, lambda point, k: self._solve(point, gamma, 1 / k), 1.0, least=1.0)
        pairs = [self._solve(plant.take([k]), gamma, 1 / divisor) for k in range(len(plant.A))]
        sides = zip(*pairs, strict=True)
        return RiccatiPair(*(None if side[0] is None else np.array(side) for side in sides))

    def least_gamma(self, plant: Plant, accuracy: float) -> float:
        """Of the hardest point, in the units of the scaled plant."""

        def solve(point: Plant, gamma: float) -> RiccatiPair:
            with suppress(np.linalg.LinAlgError):
                return self._solve(point, gamma, _LEAST_NOISE**2)
            return self._solve(point, gamma, _LEAST_NOISE)  # a pole on the axis needs some

        gamma = _least(plant, solve, accuracy)
        if np.isinf(gamma):
            raise SolverError(
                "The Riccati equations of a frozen plant have no solution for any γ. Check that it "
                "is stabilisable and detectable, and scale the signals to similar sizes."
            )
        return gamma

    def _solve(self, point: Plant, gamma: float, share: float) -> RiccatiPair:
        noise = RiccatiPair(*(None if side is None else share * side for side in self.noise))
        return self.scaled.problem.riccati(point, gamma, noise)


def frozen_design(scaled: ScaledPlant, slack: float) -> FrozenDesign:
    """The further noise may raise γ by the factor `slack` in the solutions that set the scaling."""
    axes = scaled.problem.generalised.domain.axes
    _, plant = scaled.on(axes)
    ones = np.ones(plant.A.shape[-1])
    sizes = [np.mean(each.B1**2) or np.mean(each.B2**2) or 1.0 for each in (plant, plant.dual())]
    design = FrozenDesign(scaled, RiccatiPair(sizes[0] * ones, sizes[1] * ones))
    # The first pass finds states in which the second is accurate.
    for is_last in (False, True):
        _, plant = design.scaled.on(axes)
        few = plant.take(spread(axes, _POINTS))
        gamma = (
            design.least_gamma(plant, _ACCURACY)
            if is_last
            else design.least_gamma(few, (slack - 1) / 2)
        )
        design = _rebalanced(design, few, gamma, slack * gamma)
    return design


def _rebalanced(design: FrozenDesign, few: Plant, optimum: float, gamma: float) -> FrozenDesign:
    """In states that balance the mean solutions, with a noise in step with each state's decay."""
    solved = design.solutions(few, gamma)
    roots = (None if P is None else np.linalg.inv(square_root(P.mean(axis=0))) for P in solved)
    X, Y = (None if root is None else root.T @ root for root in roots)
    scaled = design.scaled.balanced(X, Y, optimum)
    left = scaled.frame.left @ design.scaled.frame.right
    right = design.scaled.frame.left @ scaled.frame.right
    decays = []
    for plant, P, into, back in (
        (few, solved.X, left, right),
        (few.dual(), solved.Y, right.T, left.T),
    ):
        A = None if P is None else into @ filter_dynamics(plant, P, gamma) @ back
        decays.append(
            None if A is None else abs(diagonals(A)).mean(axis=0) / scaled.frame.values.min()
        )
    return FrozenDesign(scaled, RiccatiPair(*decays))


def with_slower_gains(scaled: ScaledPlant, speed: float, sides: str) -> ScaledPlant:
    """With the least further noise and weight for which LQG gains place no pole past `speed`."""
    axes = scaled.problem.generalised.domain.axes
    plant = replace(scaled, noise=None, effort=None).on(axes)[1].take(spread(axes, _POINTS))
    root = np.sqrt(scaled.gamma)
    return replace(
        scaled,
        noise=root * _noise_for(plant, speed) if "X" in sides else scaled.noise,
        effort=root * _noise_for(plant.dual(), speed) if "Y" in sides else scaled.effort,
    )


def _noise_for(plant: Plant, speed: float) -> Array:
    """A Kalman gain places poles near the eigenvalues of Ĉ P Ĉᵀ."""
    shape = np.sqrt(np.mean(plant.C2**2, axis=0).sum(axis=1))
    shape = np.where(shape > 0, shape, 1.0)
    slight = np.full(plant.A.shape[-1], _LEAST_NOISE * (np.mean(plant.B1**2) or 1.0))
    # However noisy the measurement, the filter mirrors each unstable pole.
    mirrored = 2 * np.linalg.eigvals(plant.A).real.clip(0).sum(axis=1).max()

    def check(point: Plant, size: float) -> None:
        noisy = point.without_errors().with_noise(size * shape)
        (seen,), _ = whitened(noisy)
        fastest = np.linalg.eigvalsh(seen @ filter_riccati(noisy, 1.0, slight) @ seen.T).max()
        if fastest > max(speed, 1.5 * mirrored):
            raise np.linalg.LinAlgError("the filter is too fast")

    size = _least(plant, check, 0.05, least=_LEAST_NOISE * np.sqrt(np.mean(plant.B1**2)) / speed)
    return np.asarray((size if np.isfinite(size) else 1.0) * shape)


def _least(
    plant: Plant, solve: Callable[[Plant, float], object], accuracy: float, least: float = 0.0
) -> float:
    """The least number for which `solve` raises no `LinAlgError` at any point, or inf.

    It is bracketed in ever longer steps from 1, and then bisected.
    """
    points = [plant.take([k]) for k in range(len(plant.A))]

    def fails(point: Plant, number: float) -> bool:
        with suppress(np.linalg.LinAlgError):
            solve(point, number)
            return False
        return True

    low = 0.0
    high = np.inf
    number = max(1.0, least)
    step = 1 + max(accuracy, _FIRST_STEP)
    while high > (1 + accuracy) * max(low, least, 1 / _WIDEST) and low < _WIDEST:
        if failing := [point for point in points if fails(point, number)]:
            points = failing  # the others are not the hardest
            low = number
        else:
            high = number
        step = min(step**2, _WIDEST**0.25)
        number = (
            low * step
            if np.isinf(high)
            else np.sqrt(low * high)
            if low
            else max(high / step, least)
        )
    return float(high)
