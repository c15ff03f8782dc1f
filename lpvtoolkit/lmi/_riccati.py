"""The rate-bounded Riccati inequality behind contractive coprime factors."""

import numpy as np

from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.lmi._active import largest_eigenvalues, solve_on_points
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, Problem, Values, Variable
from lpvtoolkit.numerics._arrays import Array, block_diagonal

_LARGEST_INVERSE = 30.0  # a state that no output sees would let it grow without end
_LEAST_INVERSE = 1e-7  # Z is inverted, which must leave half the digits
_TRACE_REWARD = 0.03  # small beside the reward on the least eigenvalue of Z, which comes first
_STRICTNESS = 1e-6  # a decay rate that keeps the inequality strict despite rounding
_CUSHION = 1e-3  # a larger one, so that points left out mostly pass too
_ACCURACY = 1e-5  # any feasible X is valid, so the optimum need not be sharp


def control_riccati(
    A: Array, B: Array, C: Array, basis: Basis, active: Array, solver: str
) -> Array:
    """A small X with dX/dt + AᵀX + XA − XBBᵀX + CᵀC ≺ 0, in states where X is near the identity.

    A is (points, corners, n, n). The inequality is linear in Z = X⁻¹, which lies in the basis::

        [ −dZ/dt + AZ + ZAᵀ − BBᵀ   ZCᵀ ]
        [ CZ                        −I  ] ≺ 0
    """
    points, corners, n, _ = A.shape
    noutputs = C.shape[1]
    poles = np.linalg.eigvals(A[active, 0] - B[active] @ B[active].mT)
    speed = float(np.median(abs(poles))) or 1.0
    Z = DependentMatrix(n, basis.timed(1 / speed))
    floor = Variable(1)
    outputs = np.repeat(C[:, None], corners, axis=1) / np.sqrt(speed)
    constant = np.repeat(block_diagonal([-B @ B.mT / speed, -np.eye(noutputs)]), corners, axis=0)

    def inequality(decay: float) -> Inequalities:
        left = np.concatenate([A / speed + decay * np.eye(n), outputs], axis=2)
        return Inequalities(constant, Z.moving_terms(left, np.eye(n, n + noutputs), -1))

    def violations(values: Values, _: Array) -> Array:
        stacks = (inequality(0.0), Z.at_least(_LEAST_INVERSE))
        return np.asarray(
            np.max([largest_eigenvalues(stack, values, points) for stack in stacks], axis=0)
        )

    cost = {floor: -np.ones((1, 1)), **Z.relative_trace(-_TRACE_REWARD)}
    stated = inequality(_STRICTNESS if len(active) == points else _CUSHION)
    problem = Problem(cost, [stated, Z.at_least(floor), Z.at_most(_LARGEST_INVERSE)])
    values, _ = solve_on_points(problem, violations, points, active, solver, _ACCURACY)
    return np.linalg.inv(Z.at_points(values))
