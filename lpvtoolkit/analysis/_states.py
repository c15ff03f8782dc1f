"""Constant changes of state in which a system's LMIs are well scaled."""

import numpy as np

from lpvtoolkit.grids._axes import grid_points, sampling_axes, spread
from lpvtoolkit.lti._balancing import Frame, balance
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._lyapunov import frozen_gramians, solve_lyapunov
from lpvtoolkit.lti._norms import decay_rate
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import EPS, Array, Matrices, square_root

FEWEST_SAMPLES = 48  # over the whole range, so that a coarse grid gets several in each cell

_SPREAD_POINTS = 12  # enough to stand for a smooth model

# Added to a mean Gramian's diagonal, so that the change of state stays well conditioned.
_OWN_SHARE = 1e-6  # of each entry, for directions that are hidden
_LARGEST_SHARE = 1e-10  # of the largest entry, for states whose own is zero


def sample_points(system: Network) -> Array:
    """Points on and between the grid's."""
    return grid_points(sampling_axes(system.domain.axes, FEWEST_SAMPLES))


def slowest_decay(system: Network, points: Array | None = None) -> tuple[float, Array]:
    """The least decay rate of the frozen systems, and its place; by default at `sample_points`."""
    points = sample_points(system) if points is None else points
    rates = [
        decay_rate(system.at(point[None])[0].A[0], system.whole.is_discrete) for point in points
    ]
    return min(rates), points[np.argmin(rates)]


def typical_systems(system: Network) -> Matrices:
    """A few frozen systems, in continuous time. The bilinear map keeps their Lyapunov matrices."""
    systems, _ = system.at(system.domain.points[spread(system.domain.axes, _SPREAD_POINTS)])
    return to_half_plane(systems) if system.whole.is_discrete else systems


def balanced_states(system: Network) -> Frame:
    """States that balance the mean Gramians. Hidden states get a small share of both."""
    systems = typical_systems(system)
    scales = state_scales(*systems[:3])
    A, B, C, _ = rescale(systems, scales)
    gramians = np.mean([frozen_gramians(*each) for each in zip(A, B, C, strict=True)], axis=0)
    for X in gramians:
        diagonal = np.diag(X).clip(0)
        largest = diagonal.max() or 1.0
        X += np.diag(_OWN_SHARE * diagonal + _LARGEST_SHARE * largest)
    frame = balance(*square_root(gramians))
    return Frame(scales[:, None] * frame.right, frame.left / scales, frame.values)


def lyapunov_states(system: Network) -> Array:
    """States z = left x in which the mean frozen Lyapunov matrix is the identity."""
    systems = typical_systems(system)
    scales = state_scales(*systems[:3])
    solutions = []
    for A in rescale(systems, scales).A:
        speeds = np.sqrt(np.linalg.norm(A, axis=0) * np.linalg.norm(A, axis=1))
        X = solve_lyapunov(A, np.diag(speeds))
        solutions.append(X / np.trace(X))
    values, vectors = np.linalg.eigh(np.mean(solutions, axis=0))
    return np.asarray((vectors * np.sqrt(values.clip(len(values) * EPS * values[-1]))).T / scales)
