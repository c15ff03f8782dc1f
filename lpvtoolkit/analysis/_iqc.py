"""The search for D scales and a Lyapunov matrix together (Pfifer and Seiler, 2014).

Filter the q and the w of each block by ψ. With constant matrices M ⪰ 0, one for each block,

    d(xᵀXx)/dt + β² (ψq)ᵀ M (ψq) − (ψw)ᵀ M (ψw) + |e|²/γ − γ |d|² < 0

is an LMI in X, M and γ, for uncertainty of norm β. A spectral factor of each ψ* M ψ turns its
solution into a candidate for the scaled system of `_scaled`, and only that is proved. Its X is
definite by the usual argument, which the one above need not be. So nothing here needs trust.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._basis import combination, orthonormal
from lpvtoolkit.analysis._scaled import scaled_network, weighted
from lpvtoolkit.analysis._states import FEWEST_SAMPLES, balanced_states, slowest_decay
from lpvtoolkit.errors import InfeasibleError, SolverError
from lpvtoolkit.grids._axes import sampling_axes
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.lmi._active import first_points, solve_on_points
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, Problem, ScalarTerm, Term, Values, Variable
from lpvtoolkit.lti._mu import Blocks, side_by_side
from lpvtoolkit.lti._multipliers import filter_basis, spectral_factor
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal, symmetric_part
from lpvtoolkit.numerics._runtime import quietly
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import L2_GAIN
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._prove import Proof, gammas_at, prove
from lpvtoolkit.proof._trajectories import Trajectories

_BELOW_ONE = 1 - 1e-9  # the gain of the scaled system must be strictly below 1
_MOST_ADDED = 24  # samples in one round
_SMALL = 1e-7  # a cost that keeps X and M finite, beside a γ of about one
_LEAST_GAIN = 1e-6  # γ is scaled to about one, so less is the solver's noise
_MARGIN_ACCURACY = 1e-6  # of the LMIs for stability alone, whose answer is a sign


@dataclass(frozen=True)
class Candidate:
    """A scaled system with an X that gives it a gain below 1 at some samples."""

    system: Network
    X: Piecewise
    scales: list[Matrices]
    gamma: float


class MultiplierSearch:
    """For one system, whose signals should be evenly scaled. It remembers the samples that matter.

    Attributes
    ----------
    left : ndarray
        A candidate's states are left x, where x holds those of the system, of D⁻¹ and of D.
    """

    def __init__(
        self, system: Network, blocks: Blocks, functions: Piecewise, poles: Array, solver: str
    ) -> None:
        frame = balanced_states(system)
        self._system = system.projected(frame.left, frame.right)
        self._blocks = blocks
        self._functions = functions
        self._solver = solver
        self._psi = filter_basis(poles, system.whole.period)
        self._filters = side_by_side([self._psi] * (blocks.nw + blocks.nq))
        self.left = block_diagonal([frame.left, np.eye(len(self._filters.A))])
        self._decay = min(slowest_decay(system)[0], _slowest(self._psi, system.whole.is_discrete))
        self._trajectories = Trajectories(self._system)
        self._samples = self._trajectories.samples(system.domain.axes)
        self._active = first_points(self._samples)

    def sample_between(self) -> None:
        """From now on, hold between the grid points too."""
        axes = sampling_axes(self._system.domain.axes, FEWEST_SAMPLES)
        self._samples = np.vstack([self._samples, self._trajectories.samples(axes)])

    def prove(self, candidate: Candidate) -> Proof:
        """Whether its gain is below 1 over the whole range. Where not, samples are added."""
        rule = StoppingRule(_BELOW_ONE, 0.0, _BELOW_ONE, _MOST_ADDED)
        proof = prove(candidate.system, candidate.X, L2_GAIN, rule)
        self._active = np.r_[self._active, len(self._samples) + np.arange(len(proof.failures))]
        self._samples = np.vstack([self._samples, *proof.failures])
        return proof if proof.gamma < 1 else replace(proof, gamma=np.inf)

    def solve(self, size: float, slack: float) -> Candidate | None:
        """For uncertainty of this norm, with the least γ if there are other signals.

        γ is raised by the `slack`. A tenth of it is kept in the norm and in the slowest decay too.
        """
        samples = self._samples
        trajectories = self._trajectories
        decay = slack / 5 * self._decay
        padding = (1 + slack / 10) ** 2
        points = np.vstack([trajectories.now(samples), trajectories.later(samples)])
        spans = self._system.domain.spans * (not trajectories.is_discrete)
        functions = orthonormal(self._functions, points, spans)
        values, changes = trajectories.along(functions, samples)
        basis = Basis(values[:, 0], changes + decay * values, np.eye(changes.shape[1]))
        X = DependentMatrix(len(self.left), basis)
        Ms = [Variable(len(self._psi.D)) for _ in self._blocks.shapes]
        gamma = Variable(1)

        def candidate(solution: Values) -> Candidate:
            factors = [
                spectral_factor(self._psi, solution[M], decay, trajectories.is_discrete) for M in Ms
            ]
            stored = [np.zeros((self._system.whole.nstates,) * 2)]
            stored += [factors[k][1] for k in self._blocks.of_inputs]
            stored += [-padding * factors[k][1] for k in self._blocks.of_outputs]
            found = combination(functions, X.coefficients(solution))
            found = replace(found, values=found.values + block_diagonal(stored))
            level = (1 + slack) * max(solution[gamma].item(), 0.0) + _LEAST_GAIN
            scales = [scale for scale, _ in factors]
            system = scaled_network(self._sized(size, level), self._blocks, scales)
            return Candidate(system, found, scales, level)

        def violations(solution: Values, _: Array) -> Array:
            with suppress(ValueError, ArithmeticError), quietly():  # M has no spectral factor
                found = candidate(solution)
                return gammas_at(found.system, found.X, L2_GAIN, samples) - _BELOW_ONE
            return np.full(len(samples), np.inf)

        problem = self._problem(self._sized(size, 1.0), X, Ms, gamma, padding)
        accuracy = slack / 2 if self._has_performance else _MARGIN_ACCURACY
        with suppress(InfeasibleError, SolverError):
            solution, self._active = solve_on_points(
                problem, violations, len(samples), self._active, self._solver, accuracy
            )
            return candidate(solution)
        return None

    def _sized(self, size: float, gamma: float) -> Network:
        """With the norm of Δ and 1/γ taken in, half at each side to keep the states balanced."""
        noutputs, ninputs = self._system.shape
        outputs = np.where(np.arange(noutputs) < self._blocks.nq, size, 1 / gamma)
        inputs = np.where(np.arange(ninputs) < self._blocks.nw, size, 1 / gamma)
        return weighted(self._system, np.sqrt(outputs), np.sqrt(inputs))

    @property
    def _has_performance(self) -> bool:
        return self._system.shape[0] > self._blocks.nq

    def _problem(
        self,
        system: Network,
        X: DependentMatrix,
        Ms: list[Variable],
        gamma: Variable,
        padding: float,
    ) -> Problem:
        """The LMI as a form in the states, w, d, and a variable v that stands for e / γ."""
        blocks = self._blocks
        (A, B, C, D), E, _ = Trajectories(system).matrices(self._samples)
        count, n = len(A), A.shape[-1]
        noutputs, ninputs = self._system.shape
        identity = np.eye(X.size + ninputs + noutputs - blocks.nq)
        states, inputs, v = np.split(identity, [X.size, X.size + ninputs])
        w, d = np.split(inputs, [blocks.nw])
        q, e = np.split(C[:, 0] @ states[:n] + D[:, 0] @ inputs, [blocks.nq], axis=1)
        filtered = np.concatenate([np.broadcast_to(w, (count, *w.shape)), q], axis=1)

        corners = X.basis.rates.shape[1]
        dynamics = block_diagonal([np.broadcast_to(A + E, (count, corners, n, n)), self._filters.A])
        driven = np.concatenate([B[:, 0] @ inputs, self._filters.B @ filtered], axis=1)
        stacked = np.broadcast_to(states, (count, *states.shape))
        terms = X.storage_terms(dynamics, driven, stacked, self._trajectories.is_discrete)

        z = np.repeat(self._filters.C @ states[n:] + self._filters.D @ filtered, corners, axis=0)
        owners = np.r_[blocks.of_inputs, blocks.of_outputs]
        signs = np.repeat([-1.0, padding], [blocks.nw, blocks.nq])
        for each, k, sign in zip(np.split(z, len(owners), axis=1), owners, signs, strict=True):
            terms.append(Term(sign / 2 * each.mT, Ms[k], each))

        unit = np.broadcast_to(np.eye(Ms[0].size), (count, Ms[0].size, Ms[0].size))
        bounds = [Inequalities(0 * unit, [Term(-unit / 2, M, unit)]) for M in Ms]
        cost = {gamma: np.ones((1, 1))}
        if self._has_performance:
            constant = np.repeat(2 * symmetric_part(v.T @ e), corners, axis=0)
            level = d.T @ d + v.T @ v
            cost |= X.relative_trace(_SMALL) | dict.fromkeys(Ms, _SMALL * unit[0])
        else:  # the widest margin (1 − γ) |w|² with M ⪯ I, which always has an answer
            level = w.T @ w
            constant = np.tile(level, (count * corners, 1, 1))
            bounds += [Inequalities(-unit, [Term(unit / 2, M, unit)]) for M in Ms]
            cost |= X.relative_trace(_SMALL**1.5)
        scalar = ScalarTerm(gamma, np.broadcast_to(-level, constant.shape))
        typical = X.guess() | dict.fromkeys(Ms, unit[0]) | {gamma: np.ones((1, 1))}
        return Problem(
            cost, [Inequalities(constant, terms, [scalar]).equilibrated(typical), *bounds]
        )


def _slowest(psi: Matrices, is_discrete: bool) -> float:
    return float((is_discrete - np.diag(psi.A)).min(initial=np.inf))
