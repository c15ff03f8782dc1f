"""The invariant zeros of one frozen system, whatever the units of its signals and of time."""

import numpy as np
import scipy.linalg
import slycot

from lpvtoolkit.lti._integrators import poles_about
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._precision import BACKWARD_ERROR

_ROUNDS = 4  # of scaling; each takes a share of a chain's gain out of its links


def invariant_zeros(system: Matrices) -> Array:
    """The finite s at which [A − sI, B; C, D] loses rank (Emami-Naeini and Van Dooren, 1982)."""
    n = len(system.A)
    if not n:
        return np.zeros(0, complex)
    A, B, C, D = system
    # SLICOT's wrapper takes no empty matrix, and a signal that is zero changes no rank.
    if not D.size:
        B = np.pad(B, ((0, 0), (0, 1)))
        C = np.pad(C, ((0, 1), (0, 0)))
        D = np.zeros((len(C), B.shape[1]))
    speed = _power_of_two(_pace(A))
    system = Matrices(A / speed, B / speed, C, D)
    for _ in range(_ROUNDS):
        system = _unit_signals(rescale(system, state_scales(*system[:3])))
    noutputs, ninputs = D.shape
    workspace = 8 * (n + noutputs + ninputs)  # the default is too small for many channels
    count, *_, pencil, mass = slycot.ab08nd(
        n, ninputs, noutputs, *system, tol=BACKWARD_ERROR, ldwork=workspace
    )
    if not count:
        return np.zeros(0, complex)
    zeros = scipy.linalg.eigvals(pencil[:count, :count], mass[:count, :count])
    return np.asarray(speed * zeros[np.isfinite(zeros)])


def _pace(A: Array) -> Array:
    """The size of A in its best states. A chain of integrators has none but that of its links."""
    fastest = abs(poles_about(A, 0.0)).max()
    if not fastest:
        return np.asarray(abs(A).max())
    return np.asarray(max(fastest, np.sqrt(abs(A * A.T).max())))


def _unit_signals(system: Matrices) -> Matrices:
    """Each input and output at a size near 1, since ranks are judged beside the largest entry."""
    A, B, C, D = system
    outputs = _power_of_two(np.linalg.norm(C, axis=1))[:, None]
    inputs = _power_of_two(np.linalg.norm(np.vstack([B, D / outputs]), axis=0))
    return Matrices(A, B / inputs, C / outputs, D / outputs / inputs)


def _power_of_two(sizes: Array) -> Array:
    """The next power of two, and 1 for zero."""
    return np.asarray(np.ldexp(1.0, np.frexp(sizes)[1]))
