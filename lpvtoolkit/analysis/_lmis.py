"""The inequalities of `proof/`, stated for a solver: X = Σ f_b(ρ) X_b is the unknown.

Each function takes X and the system at some samples, with A as (samples, rate corners, n, n). It
returns the problem, and the variable that is its γ.
"""

from collections.abc import Callable

import numpy as np

from lpvtoolkit.lmi._bounded_real import bounded_real, variance_bound
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, Problem, ScalarTerm, Variable
from lpvtoolkit.numerics._arrays import Matrices, flatten_grid

Statement = Callable[[DependentMatrix, Matrices, bool], tuple[Problem, Variable | None]]

_SMALL = 1e-7  # beside one, yet well above the solver's rounding
_LEAST_DECAY = 1e-9  # beside the fastest; keeps the scaling of an undamped direction finite


def l2_lmis(X: DependentMatrix, system: Matrices, is_discrete: bool) -> tuple[Problem, Variable]:
    """The least γ in the bounded real lemma."""
    gamma = Variable(1)
    return _least(gamma, X, [bounded_real(X, gamma, system, is_discrete=is_discrete)]), gamma


def h2_lmis(X: DependentMatrix, system: Matrices, is_discrete: bool) -> tuple[Problem, Variable]:
    """The least γ with dX/dt + AᵀX + XA + CᵀC / γ ⪯ 0 and trace(BᵀXB + DᵀD / γ) ≤ γ."""
    A, B, C, D = system
    gamma = Variable(1)
    decay = bounded_real(X, gamma, Matrices(A, B[..., :0], C, D[..., :0]), is_discrete=is_discrete)
    variance = variance_bound(X, B, gamma, np.linalg.norm(D, axis=(1, 2)))
    return _least(gamma, X, [decay, variance]), gamma


def _least(gamma: Variable, X: DependentMatrix, constraints: list[Inequalities]) -> Problem:
    """A small cost on X keeps it finite in directions that no input reaches."""
    return Problem({gamma: np.ones((1, 1)), **X.relative_trace(_SMALL)}, constraints)


def stability_lmis(X: DependentMatrix, system: Matrices, is_discrete: bool) -> tuple[Problem, None]:
    """The widest margin t in dX/dt + AᵀX + XA ⪯ −t D with X ⪯ I, which always has an answer."""
    A = system.A
    margin = Variable(1)
    at_identity = A.mT @ A - np.eye(X.size) if is_discrete else A + A.mT
    values, vectors = np.linalg.eigh(flatten_grid(at_identity).mean(axis=0))
    root = vectors / np.sqrt(abs(values).clip(_LEAST_DECAY * abs(values).max()))
    identity = np.broadcast_to(np.eye(X.size), flatten_grid(A).shape)
    terms = X.storage_terms(A, 0.0, root, is_discrete)
    decay = Inequalities(0 * identity, terms, [ScalarTerm(margin, identity)])
    return Problem({margin: -np.ones((1, 1))}, [decay, X.at_most(1.0), X.at_least(_SMALL)]), None
