"""The bounded real lemma, as inequalities in X and γ."""

import numpy as np

from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, ScalarTerm, Variable
from lpvtoolkit.numerics._arrays import Array, Matrices


def bounded_real(
    X: DependentMatrix,
    gamma: Variable | float,
    system: Matrices,
    outer: Array | None = None,
    is_discrete: bool = False,
) -> Inequalities:
    """The inequality for an L2 gain below γ, at each point and corner of the rate bounds.

    ::

        [ dX/dt + AᵀX + XA   XB    Cᵀ  ]
        [ BᵀX                −γI   Dᵀ  ] ⪯ 0
        [ C                  D     −γI ]

    A is (points, corners, n, n). With `outer` N at each point, it is Nᵀ […] N. For discrete
    time see `DependentMatrix.storage_terms`.
    """
    A, B, C, D = system
    points, corners, n, _ = A.shape
    noutputs, ninputs = D.shape[1:]
    size = n + ninputs + noutputs
    N = np.broadcast_to(np.eye(size), (points, size, size)) if outer is None else outer
    states, inputs, outputs = np.split(N, [n, n + ninputs], axis=1)
    half = outputs.mT @ (C @ states + D @ inputs)
    constant = np.repeat(half + half.mT, corners, axis=0)
    level = np.repeat(-(inputs.mT @ inputs + outputs.mT @ outputs), corners, axis=0)
    terms = X.storage_terms(A, B @ inputs, states, is_discrete)
    if isinstance(gamma, Variable):
        stack = Inequalities(constant, terms, [ScalarTerm(gamma, level)])
        return stack.equilibrated({**X.guess(), gamma: np.ones((1, 1))})
    return Inequalities(constant + gamma * level, terms).equilibrated(X.guess())


def variance_bound(X: DependentMatrix, B: Array, bound: Variable, direct: Array) -> Inequalities:
    """trace(BᵀXB) + direct² / bound ≤ bound at each point, by a Schur complement."""
    if B.shape[2] > B.shape[1]:
        B = np.linalg.qr(B.mT).R.mT  # the same B Bᵀ from fewer terms
    columns = (B[..., [k]] * [1.0, 0.0] for k in range(B.shape[2]))
    traces = [term for column in columns for term in X.terms(column.mT / 2, column)]
    constant = direct[:, None, None] * np.array([[0.0, 1.0], [1.0, 0.0]])
    identity = np.broadcast_to(np.eye(2), constant.shape)
    return Inequalities(constant, traces, [ScalarTerm(bound, -identity)])
