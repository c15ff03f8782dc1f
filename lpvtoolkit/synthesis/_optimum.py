"""The least γ of a synthesis problem, found by solving and rescaling in turn."""

from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import InfeasibleError
from lpvtoolkit.grids._axes import Axes, indices_within
from lpvtoolkit.grids._basis import Basis, orthonormal_basis
from lpvtoolkit.lmi._active import first_points
from lpvtoolkit.lti._balancing import balance
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, square_root
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._function_basis import BasisSpec, evaluate_basis
from lpvtoolkit.synthesis._inequalities import Brakes, Form, Solved, SynthesisLMIs
from lpvtoolkit.synthesis._lqg_inequalities import LqgLMIs
from lpvtoolkit.synthesis._norms import Norm
from lpvtoolkit.synthesis._options import Options
from lpvtoolkit.synthesis._plant import partition, with_tolerance, with_weights

_MOST_SOLVES = 12  # most problems settle in two to four
_ROUGH_ACCURACY = 3e-3  # the first solve only finds the scaling
_ACCURACY = 2e-4  # an optimum is printed with four digits
_SETTLED = 1 - 5 * _ACCURACY  # a smaller fall in γ may be the solver's tolerance alone
_ROUGHLY_SETTLED = 1 - 2 * _ROUGH_ACCURACY  # the same from the first solve: its gap and its slack
_UNIT_STEP = 30.0  # coarse, since one solve covers several decades of γ
_MOST_UNIT_STEPS = 3  # over four decades more; an infeasible problem pays for each
_CREEPING = 0.5  # a γ that falls by less is held by the bounds, and not by a poor scaling
_WIDENING = 100.0  # of the bounds on X and Y; two such steps reach the widest
_MOST_FREEDOM = 1e4  # X and Y then span eight digits, half of those there are


@dataclass(frozen=True)
class ScaledProblem:
    """A synthesis problem in the states left x, in which X and Y are about diag(sizes).

    The signals w and z are scaled so that γ is divided by `unit`. The plant is the `network`, and
    `original` is that at its own grid points, with its names.
    """

    network: Network
    original: ModelData
    nmeas: int
    ncon: int
    basis: BasisSpec
    form: Form
    solver: str
    left: Array
    right: Array
    sizes: Array
    brakes: Brakes
    norm: Norm
    unit: float = 1.0
    tolerance: float = 0.0  # of relative errors in the controller's copies of B₂ and C₂
    at_rest_between: bool = False  # off the plant's own points, the rates are taken as zero
    rate_share: float = 1.0  # of the rate bounds, for which the inequalities are stated

    def unscaled(self, axes: Axes) -> ModelData:
        """The user's plant on a grid."""
        named = self.original
        return replace(self.network.on_axes(axes), inputs=named.inputs, outputs=named.outputs)

    def plant(self, axes: Axes) -> ModelData:
        """The scaled plant on a grid."""
        noutputs, ninputs = self.original.shape
        root = np.sqrt(self.unit)
        inputs = np.where(np.arange(ninputs) < ninputs - self.ncon, 1 / root, 1.0)
        outputs = np.where(np.arange(noutputs) < noutputs - self.nmeas, root, 1.0)
        plant = self.unscaled(axes).projected(self.left, self.right, {})
        plant = plant.scaled_signals(inputs, outputs)
        if self.brakes.effort or self.brakes.noise:
            plant = with_weights(
                plant, self.nmeas, self.ncon, self.brakes.effort, self.brakes.noise
            )
        if self.tolerance and self.form not in ("control", "estimation"):
            return with_tolerance(plant, self.nmeas, self.ncon, self.tolerance)
        return plant

    def functions(self, domain: Domain, judged: Array | slice = slice(None)) -> Basis:
        """The basis on a finer grid than the plant's, orthonormal on the `judged` points."""
        basis = evaluate_basis(domain, self.basis, judged)
        if not self.at_rest_between:
            return basis
        # Multiples of a bump in each cell free X and Y there, and change nothing at the points.
        bump = np.zeros(domain.size)
        slopes = np.zeros((domain.size, len(domain.grids)))
        for k, (grid, values) in enumerate(
            zip(self.original.domain.grids, domain.points.T, strict=True)
        ):
            if grid.rate is not None and len(grid) > 1:
                angle = np.pi * np.interp(values, grid.values, np.arange(len(grid)))
                widths = np.diff(grid.values)[(angle // np.pi).astype(int).clip(max=len(grid) - 2)]
                bump += np.sin(angle) ** 2
                slopes[:, k] = np.pi * np.sin(2 * angle) / widths
        bumped = bump[:, None, None] * basis.slopes + slopes[..., None] * basis.values[:, None]
        values = np.hstack([basis.values, bump[:, None] * basis.values])
        return orthonormal_basis(
            values, np.dstack([basis.slopes, bumped]), domain.spans, basis.corners, judged
        )

    def lmis(self, axes: Axes) -> SynthesisLMIs | LqgLMIs:
        """Its inequalities on a grid."""
        data = self.plant(axes)
        basis = self.functions(data.domain)
        plant = partition(data, self.nmeas, self.ncon)
        own = indices_within(self.original.domain.axes, axes)
        if self.rate_share != 1:
            still = plant.A[:, None]
            basis = replace(basis, slopes=self.rate_share * basis.slopes)
            plant = plant._replace(moving=still + self.rate_share * (plant.moving - still))
        if self.at_rest_between:
            moves = np.zeros(data.domain.size, bool)
            moves[own] = True
            basis = replace(basis, slopes=np.where(moves[:, None, None], basis.slopes, 0.0))
            moving = np.where(moves[:, None, None, None], plant.moving, plant.A[:, None])
            plant = plant._replace(moving=moving)
        # The plant bends at its own points, so the inequalities bind mostly there.
        choices = first_points(data.domain.points), own[first_points(self.original.domain.points)]
        first = max(choices, key=len)
        return self.norm.lmis(plant, basis, first, self.form, self.solver, self.sizes, self.brakes)

    def rescaled(self, basis: Basis, solved: Solved) -> "ScaledProblem":
        """With γ as the unit, in states that balance the means of X and Y, or make the one I."""
        means = [m.values(basis).mean(axis=0) for m in (solved.Y, solved.X) if m]
        sizes = self.sizes
        if solved.X and solved.Y:
            frame = balance(*(square_root(mean) for mean in means))
            left = frame.left
            right = frame.right
            sizes = frame.values
        elif solved.Y:
            right = square_root(means[0])
            left = np.linalg.inv(right)
        else:
            left = square_root(means[0]).T
            right = np.linalg.inv(left)
        return replace(
            self,
            left=left @ self.left,
            right=self.right @ right,
            sizes=sizes,
            unit=self.unit * solved.gamma,
        )


def first_scaling(
    network: Network,
    data: ModelData,
    nmeas: int,
    ncon: int,
    form: Form,
    options: Options,
    brakes: Brakes,
) -> ScaledProblem:
    """Even states, with u and y measured by their weights."""
    plant = partition(data, nmeas, ncon)
    B = np.concatenate([plant.B1, plant.B2 @ np.linalg.pinv(plant.D12)], axis=2)
    C = np.concatenate([plant.C1, np.linalg.pinv(plant.D21) @ plant.C2], axis=1)
    scales = state_scales(plant.A, B, C)
    return ScaledProblem(
        network,
        data,
        nmeas,
        ncon,
        options.basis,
        form,
        options.solver,
        np.diag(1 / scales),
        np.diag(scales),
        np.ones(len(scales)),
        brakes,
        options.norm,
    )


def optimise(problem: ScaledProblem, axes: Axes) -> ScaledProblem:
    """The problem scaled so that its least γ on the grid is one.

    X and Y are bounded in each solve, and an optimum often needs large ones in some directions.
    Each rescaling moves the bounds outwards there.
    """
    best = rough_optimum(problem, axes)
    freedom = 1.0
    for step in progress(range(_MOST_SOLVES - 1), "Solves for the optimum"):
        try:
            problem = _solve_and_rescale(best, axes, _ACCURACY, freedom)
        except InfeasibleError:
            break
        if problem.unit > _SETTLED * best.unit:
            return replace(best, unit=min(best.unit, problem.unit))  # its scaling is the milder
        if step == 0 and problem.unit > _ROUGHLY_SETTLED * best.unit:
            return problem
        if problem.unit > _CREEPING * best.unit:
            freedom = min(_WIDENING * freedom, _MOST_FREEDOM)
        best = problem
    return best


def rough_optimum(problem: ScaledProblem, axes: Axes) -> ScaledProblem:
    """The first solution. The size of γ is not known yet, so the unit grows until there is one."""
    for _ in range(_MOST_UNIT_STEPS):
        try:
            return _solve_and_rescale(problem, axes, _ROUGH_ACCURACY, 1.0)
        except InfeasibleError:
            problem = replace(problem, unit=_UNIT_STEP * problem.unit)
    return _solve_and_rescale(problem, axes, _ROUGH_ACCURACY, 1.0)


def _solve_and_rescale(
    problem: ScaledProblem, axes: Axes, accuracy: float, freedom: float
) -> ScaledProblem:
    lmis = problem.lmis(axes)
    return problem.rescaled(lmis.basis, lmis.least_gamma(accuracy, freedom))
