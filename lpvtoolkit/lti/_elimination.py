"""Frozen responses by elimination, which keeps the digits of a gain that has rolled off."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.numerics._arrays import Array, Matrices, batches
from lpvtoolkit.numerics._precision import ENTRY_ERROR

_MOST_STATES = 16  # beyond that, an elimination for each of many frequencies takes too long


def evaluator(system: Matrices) -> Callable[[Array], Array]:
    """G as a function of a vector of s. A large system's is a sum of partial fractions."""
    A, B, C, D = system
    if len(A) > _MOST_STATES:
        return Response(system)

    def eliminated(s: Array) -> Array:
        if len(parts := batches(len(s), A.size)) > 1:
            return np.concatenate([eliminated(s[part]) for part in parts])
        values: Array = C @ _solve_or_nan(s[:, None, None] * np.eye(len(A)) - A, B) + D
        is_on_pole = np.isnan(values).any(axis=(1, 2))
        if is_on_pole.any():
            values[is_on_pole] = Response(system)(s[is_on_pole])
        return values

    return eliminated


def _solve_or_nan(matrices: Array, right: Array) -> Array:
    """Each matrix's inverse times one right side, and NaN for one that is exactly singular."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.solve(matrices, right[None])
    solutions = np.full((len(matrices), *right.shape), np.nan, matrices.dtype)
    for k, matrix in enumerate(matrices):
        with suppress(np.linalg.LinAlgError):
            solutions[k] = np.linalg.solve(matrix, right)
    return solutions


def response_and_noise(system: Matrices, offset: complex, centre: float) -> tuple[Array, Array]:
    """G(s) at s = centre + offset, and a first-order bound on the effect of rounded matrices.

    With X = (sI − A)⁻¹B and Y = C (sI − A)⁻¹, δG = Y δA X + Y δB + δC X + δD. The bound takes each
    entry's error relative to that entry, so it depends on no unit of time, state or signal.
    """
    A, B, C, D = system
    identity = np.eye(len(A))
    pencil = (offset * identity - (A - centre * identity))[None]
    (X,) = _solve_or_nan(pencil, B)
    Y = _solve_or_nan(pencil.mT, C.T)[0].T
    terms = abs(Y) @ (abs(A) @ abs(X) + abs(B)) + abs(C) @ abs(X) + abs(D)
    residual = B - pencil[0] @ X  # pivoting can leave more than the entries' own rounding
    return C @ X + D + Y @ residual, ENTRY_ERROR * terms + abs(Y) @ abs(residual)
