"""The search for a Lyapunov matrix that holds over the whole range: an exchange method.

Solve the LMIs at some samples, and try to prove the answer over all cells. Where that fails, add
the sample and solve again.
"""

from dataclasses import dataclass

import numpy as np

from lpvtoolkit.analysis._basis import combination, orthonormal
from lpvtoolkit.analysis._lmis import Statement
from lpvtoolkit.analysis._states import FEWEST_SAMPLES
from lpvtoolkit.errors import InfeasibleError
from lpvtoolkit.grids._axes import sampling_axes
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.lmi._active import first_points, solve_on_points
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Values
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import Inequality
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._prove import Proof, gammas_at, prove
from lpvtoolkit.proof._trajectories import Trajectories

_GRID_SLACK = 4e-5  # a bound on the grid is printed with five digits
_FIRST_SLACK = 1e-3  # it leaves room between the samples; less is not worth a solve
_LOOSENING = 1.5  # of the slack in each round; the last can cost 4 % in the bound
_ROUNDS = 8
_MOST_ADDED = 24  # samples in one round, about as many as one solve starts with
_ZERO = 1e-8  # γ is scaled to about one, so less is the solver's noise


@dataclass(frozen=True)
class Solved:
    """An X that holds at some samples, its γ there, and the samples that the solver needed."""

    X: Piecewise
    gamma: float
    active: Array


@dataclass(frozen=True)
class LyapunovSearch:
    """For one system, basis and inequality. `decay` is the rate of the slowest frozen mode."""

    system: Network
    functions: Piecewise
    statement: Statement
    inequality: Inequality
    decay: float
    solver: str

    def on_grid(self) -> Solved:
        """The optimum at the system's own grid points. Raises `InfeasibleError` if none."""
        samples = Trajectories(self.system).samples(self.system.domain.axes)
        active = first_points(samples)
        cushion = _GRID_SLACK**2 if len(active) == len(samples) else _FIRST_SLACK
        return self._solve(samples, active, _GRID_SLACK / 2, cushion)

    def on_samples(self, samples: Array) -> Solved:
        """Nearly the optimum at these samples."""
        return self._solve(samples, first_points(samples), _FIRST_SLACK / 2, _FIRST_SLACK)

    def over_range(
        self, samples: Array, solved: Solved, lower: float, refine: bool = False
    ) -> tuple[Solved, Proof]:
        """From a solution at some samples to a proof. No γ lies below `lower`."""
        dense = sampling_axes(self.system.domain.axes, FEWEST_SAMPLES)
        samples = np.vstack([samples, Trajectories(self.system).samples(dense)])
        for slack in _FIRST_SLACK * _LOOSENING ** np.arange(2 * _ROUNDS if refine else _ROUNDS):
            gamma = max(solved.gamma, lower) + _ZERO
            rule = StoppingRule(
                (1 + slack) * gamma, slack, (1 + 2 * slack) * gamma + _ZERO, _MOST_ADDED
            )
            proof = prove(self.system, solved.X, self.inequality, rule)
            if proof.holds:
                return solved, proof
            active = np.r_[solved.active, len(samples) + np.arange(len(proof.failures))]
            samples = np.vstack([samples, *proof.failures])
            try:
                solved = self._solve(samples, active, slack / 2, slack)
            except InfeasibleError:
                break
        # Any bound is better than none.
        rule = StoppingRule(_ZERO, _FIRST_SLACK * _LOOSENING**_ROUNDS)
        return solved, prove(self.system, solved.X, self.inequality, rule)

    def _solve(self, samples: Array, active: Array, accuracy: float, cushion: float) -> Solved:
        """The `cushion` is a share of the slowest decay, by which xᵀ X x must fall faster."""
        trajectories = Trajectories(self.system)
        points = np.vstack([trajectories.now(samples), trajectories.later(samples)])
        spans = self.system.domain.spans * (not trajectories.is_discrete)  # there no slope matters
        functions = orthonormal(self.functions, points, spans)
        values, changes = trajectories.along(functions, samples)
        changes = changes + 2 * cushion * self.decay * values
        basis = Basis(values[:, 0], changes, np.eye(changes.shape[1]))
        unknown = DependentMatrix(self.system.whole.nstates, basis)
        (A, B, C, D), E, _ = trajectories.matrices(samples)
        A = np.broadcast_to(A + E, (*changes.shape[:2], *A.shape[2:]))
        system = Matrices(A, B[:, 0], C[:, 0], D[:, 0])
        problem, gamma = self.statement(unknown, system, trajectories.is_discrete)

        def gammas(solution: Values) -> Array:
            X = combination(functions, unknown.coefficients(solution))
            return gammas_at(self.system, X, self.inequality, samples)

        def violations(solution: Values, _: Array) -> Array:
            claimed = solution[gamma].item() if gamma else 0.0
            return np.asarray(gammas(solution) - (1 + _FIRST_SLACK) * claimed - _ZERO)

        solution, active = solve_on_points(
            problem, violations, len(samples), active, self.solver, accuracy
        )
        X = combination(functions, unknown.coefficients(solution))
        return Solved(X, float(gammas(solution).max()), active)
