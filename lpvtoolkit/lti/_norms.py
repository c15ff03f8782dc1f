"""The stability, the H∞ norm and the H2 norm of one frozen system."""

from contextlib import suppress

import numpy as np
import scipy.linalg
import slycot

from lpvtoolkit.errors import SolverError
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._lyapunov import solve_lyapunov
from lpvtoolkit.numerics._arrays import EPS, TINY, Array, Matrices
from lpvtoolkit.numerics._precision import BACKWARD_ERROR

_NORM_ACCURACY = 1e-7  # well below that of the LMIs that a norm is compared with


def decay_rate(A: Array, is_discrete: bool) -> float:
    """How far the poles stay inside the stability boundary, less their error of rounding."""
    if not np.isfinite(A).all():
        return -np.inf
    poles = np.linalg.eigvals(A)
    distance = _distances(poles, is_discrete).min(initial=np.inf)
    error = BACKWARD_ERROR * abs(poles).max(initial=0.0)
    if abs(distance) > error:
        return float(distance - error)
    # A slow pole of a stiff model is often known far better than the fastest one suggests.
    poles, errors = _refined_poles(A)
    return float((_distances(poles, is_discrete) - np.minimum(errors, error)).min())


def decay_rates(A: Array) -> Array:
    """The `decay_rate` of each matrix in a stack, in continuous time."""
    rates = [decay_rate(A[index], False) for index in np.ndindex(A.shape[:-2])]
    return np.reshape(rates, A.shape[:-2])


def _distances(poles: Array, is_discrete: bool) -> Array:
    return np.asarray(1 - abs(poles) if is_discrete else -poles.real)


def _refined_poles(A: Array) -> tuple[Array, Array]:
    """The eigenvalues, and bounds on their errors for a rounding of each entry of A."""
    poles, left, right = scipy.linalg.eig(A, left=True)
    residuals = abs(A @ right - right * poles) + 8 * len(A) * EPS * abs(A) @ abs(right)
    overlaps = abs(np.sum(left.conj() * right, axis=0)) + TINY**0.5
    return poles, 2 * np.sum(abs(left) * residuals, axis=0) / overlaps


def hinf_norm(system: Matrices, is_discrete: bool = False) -> float:
    """The H∞ norm, which is infinite if the system is not stable."""
    return hinf_peak(system, is_discrete)[0]


def hinf_peak(system: Matrices, is_discrete: bool = False) -> tuple[float, float]:
    """The H∞ norm and its frequency, which in discrete time is in radians a sample."""
    A, B, C, D = system
    if not (decay_rate(A, is_discrete) > 0 and np.isfinite(D).all()):
        return np.inf, 0.0
    if not (D.size and A.size):
        return float(np.linalg.norm(D, 2)) if D.size else 0.0, 0.0
    sizes = len(A), *D.shape
    time = "D" if is_discrete else "C"
    # SLICOT's QR iteration can stall. The transposed system rounds differently.
    for (n, p, m), (a, b, c, d) in ((sizes, system), ((len(A), *D.T.shape), (A.T, C.T, B.T, D.T))):
        with suppress(ArithmeticError):
            peak, frequency = slycot.ab13dd(
                time, "I", "S", "D", n, m, p, a, np.eye(n), b, c, d, _NORM_ACCURACY
            )
            return float(peak), float(frequency)
    raise SolverError(
        "The H∞ norm of a frozen system did not converge. Scale the signals to similar sizes, and "
        "remove poles that are far faster than the others (in a synthesis, with max_pole=)."
    )


def h2_norm(system: Matrices, is_discrete: bool = False) -> float:
    """The H2 norm. It is infinite without stability, or with a feedthrough in continuous time."""
    A, B, C, D = system
    if not decay_rate(A, is_discrete) > 0 or (D.any() and not is_discrete):
        return np.inf
    if not A.size:
        return float(np.linalg.norm(D))
    A, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    B = B / scales[:, None]
    C = C * scales
    image = to_half_plane(Matrices(A, B, C, D)) if is_discrete else Matrices(A, B, C, D)
    gramian = solve_lyapunov(image.A.T, image.B @ image.B.T)  # the bilinear map keeps it
    return float(np.sqrt(abs(np.trace(C @ gramian @ C.T + D @ D.T))))
