"""The LMIs of rate-bounded LQG control, which separate into a gain and a filter (Wu, 1995).

Y⁻¹ meets the Riccati inequality of the regulator u = F x, and X⁻¹ that of the Kalman filter with
the gain L. They are the two sides of H∞ synthesis, less the signals that couple those.

In the states x and e = x − x̂, the loop's Lyapunov matrix is diag(Y⁻¹, S). On one point this is
optimal. Where motion costs more, the joint problem of `_lqg_joint` is solved too.

Each step is solved for γ = 1, and then scaled to the γ that results.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import InfeasibleError, LPVValueError
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.lmi._active import largest_eigenvalues, solve_on_points
from lpvtoolkit.lmi._bounded_real import bounded_real
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, Problem, ScalarTerm, Values, Variable
from lpvtoolkit.lti._lyapunov import frozen_gramians
from lpvtoolkit.numerics._arrays import (
    Array,
    Matrices,
    diagonals,
    square_root,
)
from lpvtoolkit.proof._frozen_rms import rms_gain
from lpvtoolkit.synthesis._formulas import injection
from lpvtoolkit.synthesis._inequalities import Brakes, Form, Matrix, Solved, side
from lpvtoolkit.synthesis._lqg_joint import (
    SolvedJointly,
    apart,
    coupling,
    filter_side,
    variance_inputs,
)
from lpvtoolkit.synthesis._plant import Plant

_LARGEST = 1e4  # X and Y, beside their typical sizes; a state that costs nothing has no bound
_MEAN_COST = 0.02  # beside the worst point's, so that the gains suit the other points too
_SIZE_COST = 1e-3  # fixes the directions that the variance does not depend on
_TRACE_COST = 1e-7  # the same for a loop's Lyapunov matrix
_ACCURACY = 2e-4  # of the final solves, as of the optimum
_LEFT_OUT_ROOM = 10  # tolerances by which γ is raised, so that points left out mostly pass
_CHECKED_SPEED = 1.1  # the limit on the poles may be met with equality
_LEAST_SHARE = 1e-6  # of a Gramian's largest entry is added, for states that are hidden
_SHARES = (1.0, 0.25, 0.05)  # of the room, tried in turn; in motion strictness costs more
_NEAR_FROZEN = 1.03  # motion that costs less is not worth a joint solve, or its rate term
_ONE_POINT_SHARE = 0.01  # nothing is interpolated there, so only rounding needs room


@dataclass(frozen=True)
class SolvedSeparately(Solved):
    """With the Gramian of the estimate's error."""

    S: Matrix


def kalman_gain(plant: Plant, X: Array, gamma: float) -> Array:
    """L at each point. For the dual plant and Y it is Fᵀ."""
    return np.linalg.solve(X, injection(_unweighted(plant), X, gamma))


def state_rms(
    X: DependentMatrix, system: Matrices, is_discrete: bool
) -> tuple[Problem, Callable[[Values], float]]:
    """The least γ in the claim of `rms_matrices`."""
    A, B, C, D = system
    gamma = Variable(1)
    decay = bounded_real(X, gamma, Matrices(A, B[..., :0], C, D[..., :0]), is_discrete=is_discrete)
    cost = {gamma: np.ones((1, 1)), **X.relative_trace(_TRACE_COST)}
    return Problem(cost, [decay, _variance(X, B, gamma)]), lambda values: values[gamma].item()


class LqgLMIs:
    """The inequalities for one plant with D₁₁ = 0. The arguments are those of `SynthesisLMIs`."""

    def __init__(
        self,
        plant: Plant,
        basis: Basis,
        first: Array,
        form: Form,
        solver: str,
        sizes: Array,
        brakes: Brakes,
    ) -> None:
        self.basis = basis
        self._plant = plant
        self._active = first
        self._form = form
        self._solver = solver
        self._sizes = sizes
        self._speed = brakes.speed

    def least_gamma(self, tolerance: float, freedom: float) -> Solved:
        """Of the three steps in turn, or of one side alone. `freedom` widens the bounds."""
        plant = self._plant
        if self._form not in ("control", "estimation"):
            return self._solved(plant, tolerance, 0.0, tolerance, freedom)
        if self._form == "control":
            Y, gamma = self._alone(plant.dual(), self.basis.timed(-1), tolerance)
            return Solved(gamma, None, Y)
        X, gamma = self._alone(plant, self.basis, tolerance)
        return Solved(gamma, X, None)

    def best_conditioned(self, gamma: float, allowed: float) -> Solved:
        """A solution within `allowed` whose inequalities are strict, as far as `gamma` has room.

        The room goes to a small weight on every state and on every error of the estimate.
        """
        plant = self._plant
        best = self._solved(plant, _ACCURACY, np.sqrt(gamma), _ACCURACY, 1.0)
        if best.gamma >= allowed:
            raise InfeasibleError("the least γ on these points is too high")
        room = (gamma if best.gamma < gamma else allowed) ** 2 - best.gamma**2
        weights = _even_weights(self._state_covariance(best))
        for share in _SHARES if len(plant.A) > 1 else (_ONE_POINT_SHARE,):
            each = share * room / 2
            strict = _with_outputs(plant, np.sqrt(each) * weights)
            solved = self._solved(strict, each, allowed, _ACCURACY, 1.0)
            if solved.gamma <= allowed:
                return solved
        raise InfeasibleError("no room is left for strict inequalities")

    def _alone(self, plant: Plant, basis: Basis, tolerance: float) -> tuple[Matrix, float]:
        X = self._riccati(plant, basis, plant.C1, tolerance, 1.0)
        variance = _traces(np.linalg.inv(X.values(basis)), plant.C1.mT).max()
        gamma = float(np.sqrt(variance)) or 1.0
        return X.times(gamma), gamma

    def _solved(
        self, plant: Plant, spare: float, enough: float, tolerance: float, freedom: float
    ) -> Solved:
        """Separately, and for a γ above `enough` jointly too.

        The share `spare` of the variance goes to a weight on the estimate's error.
        """
        basis = self.basis
        Y = self._riccati(plant.dual(), basis.timed(-1), plant.B1.mT, tolerance, freedom)
        F = kalman_gain(plant.dual(), Y.values(basis), 1.0).mT
        X = self._riccati(plant, basis, plant.D12 @ F, tolerance, freedom)
        loop = _loop(plant, F, kalman_gain(plant, X.values(basis), 1.0))
        frozen = _frozen_gain(loop)
        n = len(self._sizes)
        covariance = self._mean_gramians(*loop[:3])[0][n:, n:]
        errors = np.sqrt(spare) * frozen * _even_weights(covariance)
        S, gamma = self._error_gramian(loop, Y, errors, tolerance)
        separate = SolvedSeparately(gamma, X.times(gamma), Y.times(gamma), S.times(1 / gamma))
        # Only the poles of the separate design follow the limit on the speed.
        if gamma > max(enough, _NEAR_FROZEN * frozen) and np.isinf(self._speed):
            with suppress(InfeasibleError):
                joint = self._jointly(plant, separate, frozen, errors, spare, tolerance)
                if joint.gamma < gamma:
                    return joint
        return separate

    def _jointly(
        self,
        plant: Plant,
        start: SolvedSeparately,
        frozen: float,
        errors: Array,
        spare: float,
        tolerance: float,
    ) -> Solved:
        """The separate solution and its frozen gain tell the sizes of the unknowns."""
        assert start.X
        assert start.Y
        basis = self.basis
        typical_Y = start.Y.values(basis).mean(axis=0) / start.gamma
        typical_S = start.S.values(basis).mean(axis=0) * frozen**2 / start.gamma
        typical_X = diagonals(np.linalg.inv(typical_Y) + typical_S)
        typical = np.r_[typical_X, np.full(plant.C2.shape[1], frozen**2)]
        bordered = DependentMatrix(len(typical), basis, typical)
        backwards = (basis.constant() if self._form == "constant Y" else basis).timed(-1)
        Y = DependentMatrix(len(typical_Y), backwards, diagonals(typical_Y))
        sigma = Variable(1)
        usual = np.min(typical_X / diagonals(start.X.values(basis).mean(axis=0))) * start.gamma
        guess = {**bordered.guess(), **Y.guess(), sigma: np.full((1, 1), usual)}
        regulator = _unweighted(plant.dual())
        source = plant.C1.mT @ plant.C1
        strictness = errors.T @ errors
        scaled = [
            filter_side(bordered, sigma, plant, source + strictness),
            coupling(bordered, Y, sigma, plant),
            apart(bordered, Y, 1 + spare, spare * typical_S),
        ]
        ends = np.broadcast_to(np.diag([1.0, -1.0]), (len(source), 2, 2))
        stated = [
            *(stack.equilibrated(guess) for stack in scaled),
            side(Y, 1.0, regulator),
            Y.at_most(_LARGEST),
            Inequalities(-abs(ends), [], [ScalarTerm(sigma, ends / (_LARGEST * usual))]),
        ]
        checked = [
            side(Y, 1 + tolerance, regulator),
            filter_side(bordered, sigma, plant, source / (1 + tolerance) + strictness / 2),
            apart(bordered, Y, 1 + spare / 2, 0 * typical_S),
        ]
        inputs = variance_inputs(plant)
        values = self._least_variance(bordered, inputs, 0.0, stated, checked, tolerance)
        solved_Y = Matrix(Y.coefficients(values))
        whole = Matrix(bordered.coefficients(values))
        weight = values[sigma].item()
        L, S, _ = SolvedJointly(1.0, None, solved_Y, whole, weight).filter(plant, basis)
        regulated = _traces(np.linalg.inv(solved_Y.values(basis)), plant.B1)
        gamma = float(np.sqrt((regulated + _traces(S, plant.B1 + L @ plant.D21)).max()))
        X = start.X.times(gamma / start.gamma)  # the Kalman filter's, which sets the next scaling
        return SolvedJointly(
            gamma, X, solved_Y.times(gamma), whole.times(1 / gamma), weight / gamma
        )

    def _riccati(
        self, plant: Plant, basis: Basis, C: Array, tolerance: float, freedom: float
    ) -> Matrix:
        """The inverse X of a filter's covariance, with the least variance in the outputs C."""
        n = len(self._sizes)
        X = DependentMatrix(n, basis, self._sizes)
        covariance = DependentMatrix(n, basis, 1 / self._sizes)
        plant = _unweighted(plant)
        bounds = [_above_inverse(covariance, X), X.at_most(_LARGEST * freedom)]
        checked = [side(X, self._slack(tolerance), plant), X.at_least(0.0)]
        if np.isfinite(self._speed):
            seen = np.linalg.pinv(plant.D21) @ plant.C2
            slow = replace(X.at_least(0.0), constant=seen.mT @ seen / self._speed)
            bounds.append(slow.equilibrated(X.guess()))
            checked.append(replace(slow, constant=slow.constant / _CHECKED_SPEED))
        values = self._least_variance(
            covariance, C.mT, 0.0, [side(X, 1.0, plant), *bounds], checked, tolerance
        )
        return Matrix(X.coefficients(values) / self._slack(tolerance))

    def _error_gramian(
        self, loop: Matrices, Y: Matrix, errors: Array, tolerance: float
    ) -> tuple[Matrix, float]:
        """S and γ. The further outputs `errors` make its inequality strict."""
        n = len(errors)
        A, B, C = loop.A[:, n:, n:], loop.B[:, n:], loop.C[..., n:]
        outputs = np.concatenate([C, np.broadcast_to(errors, A.shape)], axis=1)
        S = DependentMatrix(n, self.basis, diagonals(self._mean_gramians(A, B, outputs)[1]))
        moving = self._plant.moving + (A - self._plant.A)[:, None]
        terms = S.storage_terms(moving, 0.0, np.eye(n), False)
        source = np.repeat(C.mT @ C, moving.shape[1], axis=0)
        strictness = errors.T @ errors
        stated = Inequalities(source + strictness, terms).equilibrated(S.guess())
        checked = Inequalities(source / self._slack(tolerance) + strictness / 2, terms)
        regulated = _traces(np.linalg.inv(Y.values(self.basis)), loop.B[:, :n])
        values = self._least_variance(S, B, regulated, [stated], [checked], tolerance)
        variance = regulated + _traces(S.at_points(values), B)
        return Matrix(S.coefficients(values)), float(np.sqrt(variance.max()))

    def _least_variance(
        self,
        P: DependentMatrix,
        B: Array,
        offset: Array | float,
        stated: list[Inequalities],
        checked: list[Inequalities],
        tolerance: float,
    ) -> Values:
        """Minimise the highest offset + trace(BᵀPB), until the `checked` hold at every point."""
        points = len(B)
        level = Variable(1)
        variance = _variance(P, B, level)
        variance = replace(variance, constant=variance.constant + np.reshape(offset, (-1, 1, 1)))
        weights = _MEAN_COST * B @ B.mT + np.diag(_SIZE_COST / P.typical / P.size)
        problem = Problem({level: np.ones((1, 1)), **P.cost(weights / points)}, [*stated, variance])

        def violations(values: Values) -> Array:
            found = [largest_eigenvalues(stack, values, points) for stack in checked]
            excess = variance.evaluate(values).ravel() - _LEFT_OUT_ROOM * tolerance
            excess[self._active] = 0.0
            return np.asarray(np.max([*found, excess - tolerance * values[level].item()], axis=0))

        values, self._active = solve_on_points(
            problem, violations, points, self._active, self._solver, tolerance
        )
        return values

    def _slack(self, tolerance: float) -> float:
        """The factor on a variance that covers the solver's errors, and the points left out."""
        return 1 + (_LEFT_OUT_ROOM if len(self._plant.A) > 1 else 1) * tolerance

    def _state_covariance(self, solved: Solved) -> Array:
        """Of the frozen loops, plus the filter's own for states that no noise reaches."""
        assert solved.X
        assert solved.Y
        plant = self._plant
        n = len(self._sizes)
        X = solved.X.values(self.basis)
        F = kalman_gain(plant.dual(), solved.Y.values(self.basis), solved.gamma).mT
        covariance, _ = self._mean_gramians(
            *_loop(plant, F, kalman_gain(plant, X, solved.gamma))[:3]
        )
        return np.asarray(covariance[:n, :n] + solved.gamma * np.linalg.inv(X).mean(axis=0))

    def _mean_gramians(self, A: Array, B: Array, C: Array) -> Array:
        gramians = [frozen_gramians(A[k], B[k], C[k]) for k in self._active]
        return np.asarray(np.mean(gramians, axis=0))


def _loop(plant: Plant, F: Array, L: Array) -> Matrices:
    """At rest, in the states x and e."""
    A, _, B1, B2, C1, C2, D11, D12, D21, _ = plant
    return Matrices(
        np.block([[A + B2 @ F, -B2 @ F], [0 * A, A + L @ C2]]),
        np.block([[B1], [B1 + L @ D21]]),
        np.block([C1 + D12 @ F, -D12 @ F]),
        D11,
    )


def _frozen_gain(loop: Matrices) -> float:
    gain = max(rms_gain(Matrices(*each)) for each in zip(*loop, strict=True))
    if np.isinf(gain):
        raise InfeasibleError("the gains do not stabilise the plant")
    if not gain:
        raise LPVValueError(
            "No noise in w reaches z, so there is nothing to minimise. Add a disturbance that "
            "drives the states, and a weight on them."
        )
    return gain


def _unweighted(plant: Plant) -> Plant:
    """With z = 0, for which the estimation side of H∞ synthesis is the Kalman filter's."""
    return plant._replace(C1=0 * plant.C1[:, :1], D11=0 * plant.D11[:, :1])


def _with_outputs(plant: Plant, C: Array) -> Plant:
    """With further outputs z, the same at all points."""
    rows = [(0, 0), (0, len(C)), (0, 0)]
    C1 = np.concatenate([plant.C1, np.broadcast_to(C, plant.A.shape)], axis=1)
    return plant._replace(C1=C1, D11=np.pad(plant.D11, rows), D12=np.pad(plant.D12, rows))


def _even_weights(covariance: Array) -> Array:
    """Outputs that share a variance of one evenly among all directions of the state."""
    n = len(covariance)
    floor = _LEAST_SHARE * (abs(covariance).max() or 1.0)
    return np.linalg.inv(square_root(n * (covariance + floor * np.eye(n))))


def _traces(P: Array, B: Array) -> Array:
    return np.asarray(np.trace(B.mT @ P @ B, axis1=1, axis2=2))


def _variance(P: DependentMatrix, B: Array, level: Variable) -> Inequalities:
    """trace(BᵀPB) ≤ level."""
    if B.shape[2] > B.shape[1]:
        B = np.linalg.qr(B.mT).R.mT  # the same B Bᵀ from fewer terms
    columns = (B[..., [k]] for k in range(B.shape[2]))
    traces = [term for column in columns for term in P.terms(column.mT / 2, column)]
    ones = np.ones((len(B), 1, 1))
    return Inequalities(0 * ones, traces, [ScalarTerm(level, -ones)])


def _above_inverse(P: DependentMatrix, X: DependentMatrix) -> Inequalities:
    """[P, I; I, X] ⪰ 0, which is P ⪰ X⁻¹."""
    upper, lower = np.split(np.diag(np.r_[P.typical, X.typical] ** -0.5), 2)
    swap = upper.T @ lower + lower.T @ upper
    terms = P.terms(-upper.T / 2, upper) + X.terms(-lower.T / 2, lower)
    return Inequalities(np.broadcast_to(-swap, (len(X.basis.values), *swap.shape)), terms)
