"""The rate-bounded Lyapunov inequality of a Gramian."""

import contextlib
from dataclasses import dataclass, field

import numpy as np

from lpvtoolkit.errors import InfeasibleError
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.lmi._active import solve_on_points
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, Problem, Values
from lpvtoolkit.numerics._arrays import Array, diagonals

_STRICTNESS = 1e-7  # keeps the Gramian definite where a state is not excited
_CUSHION = 0.01  # share of the slowest decay that is set aside for the points left out
_STRETCH = 1.02  # the most by which a solution is scaled up, before more points are added
_HOPELESS = 1e6  # stands for the stretch where none will do, and leaves such points comparable


def lyapunov_inequalities(A: Array, Q: Array, basis: Basis) -> Inequalities:
    """dX/dt + AᵀX + XA + Q ⪯ 0, for A of shape (points, corners, n, n), with corners fastest."""
    terms = DependentMatrix(A.shape[-1], basis).moving_terms(A.mT, np.eye(A.shape[-1]), 1)
    return Inequalities(np.repeat(Q, A.shape[1], axis=0), terms)


def weighted_trace(inequalities: Inequalities, basis: Basis, weight: Array) -> Problem:
    """Minimise Σ trace(weight X) over the points."""
    costs = np.tensordot(basis.values.T, weight, axes=1)
    variables = (term.variable for term in inequalities.terms)
    return Problem(dict(zip(variables, costs, strict=True)), [inequalities])


@dataclass
class GramianLMI:
    """One Gramian's inequalities (Wood, 1995), solved on a few points and verified on all.

    At each point and each corner of the rate bounds, X ≻ 0 and::

        dX/dt + AᵀX + XA + Q ⪯ 0

    `scales` is about the square root of the Gramian's diagonal, and `decay` the slowest frozen
    decay rate. The set of `active` points grows from one solve to the next.
    """

    A: Array
    Q: Array
    basis: Basis
    scales: Array
    decay: float
    active: Array = field(repr=False)

    def minimise(self, weight: Array, solver: str, tolerance: float) -> Array:
        """The Gramian at every point with the least Σ trace(weight X)."""
        if len(self.active) < len(self.A):
            # Without the cushion a solution may still exist; it then takes more points.
            with contextlib.suppress(InfeasibleError):
                return self._minimise(weight, _CUSHION, solver, tolerance)
        return self._minimise(weight, 0.0, solver, tolerance)

    def _minimise(self, weight: Array, cushion: float, solver: str, tolerance: float) -> Array:
        # States and time in which the Gramian's diagonal and the slowest decay are about one.
        outer = np.outer(self.scales, self.scales)
        A = self.A * (self.scales[:, None] / self.scales) / self.decay
        Q = self.Q / outer / self.decay
        basis = self.basis.timed(1 / self.decay)

        identity = np.eye(len(outer))
        margin = _STRICTNESS * (np.diag(diagonals(Q).mean(axis=0)) + identity)
        exact = lyapunov_inequalities(A, Q + margin / 2, basis)
        stated = lyapunov_inequalities(A + cushion * identity, Q + margin, basis)

        def coefficients(values: Values) -> Array:
            return np.array([values[term.variable] for term in stated.terms])

        def violations(values: Values, _: Array) -> Array:
            stretches = _stretches(exact, coefficients(values)).reshape(len(A), -1)
            return np.asarray(stretches.max(axis=1) - _STRETCH)

        problem = weighted_trace(stated, basis, weight * outer)
        values, self.active = solve_on_points(
            problem, violations, len(A), self.active, solver, tolerance
        )
        X = basis.combine(coefficients(values))
        if np.linalg.eigvalsh(X).min() <= 0:
            raise InfeasibleError("the solution is not positive definite")
        stretch = max(1.0, _stretches(exact, coefficients(values)).max())
        return np.asarray(stretch * X * outer)


def _stretches(inequalities: Inequalities, coefficients: Array) -> Array:
    """The factor by which X must grow to meet each inequality."""
    values = {t.variable: X for t, X in zip(inequalities.terms, coefficients, strict=True)}
    if not np.isfinite(coefficients).all():
        return np.full(len(inequalities.constant), np.inf)
    rates, vectors = np.linalg.eigh(-inequalities.linear_part(values))
    decays = rates[:, 0] > 0
    root = vectors[decays] / np.sqrt(rates[decays])[:, None, :]
    stretches: Array = _HOPELESS * (1 + abs(rates[:, 0]))
    stretches[decays] = np.linalg.eigvalsh(root.mT @ inequalities.constant[decays] @ root)[:, -1]
    return stretches
