"""The velocity form of a controller: K(s) = K₀(s) + R / s, with the integrators last.

At a trim the error and the states of K₀ are zero, and the integrators hold the whole input. No
scheduled gain then multiplies a signal that is not zero, so the loop has no hidden coupling
(Rugh and Shamma, 2000, survey such realisations).
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.lti._invariant import split_spectrum
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._build import from_flat
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal, flatten_grid
from lpvtoolkit.numerics._precision import NEGLIGIBLE, STILL


def velocity_form(controller: ModelData, slow: float) -> tuple[ModelData, Array]:
    """The controller in that form, and which of its outputs have an integrator as their own state.

    A pole nearer than `slow` to that of an integrator is taken for one. In discrete time the same
    steps hold with A − I for A, and z − 1 for s.
    """
    identity = controller.centre * np.eye(controller.nstates)
    scaled = controller.scaled_states(
        state_scales(controller.A - identity, controller.B, controller.C)
    )
    A, B, C, D = scaled.flat
    A = A - identity
    speeds = np.sort(abs(np.linalg.eigvals(A)), axis=1).max(axis=0)
    count = min(int(np.count_nonzero(speeds < slow)), *controller.shape)
    if not count:
        raise LPVValueError(
            "The velocity form needs integral action, but the controller has no pole at or near "
            "zero. Put an integrator in the design's weight, or use form='trim'."
        )
    if speeds[count - 1] > STILL * slow:
        warn(
            f"The velocity form takes a slow pole of the controller, at {speeds[count - 1]:.2g} "
            "from the integrator's, for an integrator. The loop's low frequencies change "
            "accordingly."
        )
    A, V = (
        np.array(stack) for stack in zip(*(_integrating(each, count) for each in A), strict=True)
    )

    # Some states i stand for the integrators. With z = x_j − V_j x_i the others do not feel them.
    i, j = np.split(scipy.linalg.qr(np.mean(V @ V.mT, axis=0), pivoting=True)[2], [count])
    V = V @ np.linalg.inv(V[:, i])
    feeds = A[:, i][..., j]
    A_z = A[:, j][..., j] - V[:, j] @ feeds
    B_z = B[:, j] - V[:, j] @ B[:, i]
    # Partial fractions: what z feeds into the integrators is a lag and a further integrator.
    through = np.linalg.solve(A_z.mT, (C @ V @ feeds).mT).mT
    R = C @ V @ B[:, i] - through @ B_z

    sizes = abs(R).max(axis=(0, 2))
    integrates = sizes > NEGLIGIBLE * (abs(C @ V) @ abs(B[:, i]) + abs(through) @ abs(B_z)).max(
        axis=(0, 2)
    )
    own = np.zeros((int(integrates.sum()),) * 2)
    to_outputs = np.broadcast_to(np.eye(len(sizes))[:, integrates], (len(A), len(sizes), len(own)))
    dynamics = block_diagonal([A_z, own])
    system = Matrices(
        dynamics + controller.centre * np.eye(dynamics.shape[-1]),
        np.concatenate([B_z, R[:, integrates]], axis=1),
        np.concatenate([C[..., j] + through, to_outputs], axis=2),
        D,
    )
    rate_terms = {name: flatten_grid(E)[..., j] for name, E in scaled.E.items()}
    E = {name: block_diagonal([E[:, j] - V[:, j] @ E[:, i], own]) for name, E in rate_terms.items()}
    return replace(from_flat(controller.domain, system, E), dt=controller.dt), integrates


def _integrating(A: Array, count: int) -> tuple[Array, Array]:
    """A with its slowest poles moved to zero, and an orthonormal basis of their directions."""
    right, left, blocks, found = split_spectrum(
        A, lambda poles: abs(poles).argsort().argsort() < count
    )
    if found != count:
        raise np.linalg.LinAlgError("the slowest poles are not apart from the others")
    V = right[:, :count]
    return A - V @ blocks[:count, :count] @ left[:count], V
