"""A model's frozen stability, and states in which its LMIs are well scaled."""

import numpy as np

from lpvtoolkit.analysis._search import FEWEST_SAMPLES
from lpvtoolkit.grids._axes import sampling_axes, spread
from lpvtoolkit.lti._balancing import Frame, balance
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._lyapunov import frozen_gramians
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices, square_root
from lpvtoolkit.numerics._effort import Effort
from lpvtoolkit.proof._bernstein import Aim, Outcome
from lpvtoolkit.proof._frozen_proof import FrozenProof, decay_margins

_SPREAD_POINTS = 12  # enough to stand for a smooth model

# Added to a mean Gramian's diagonal, so that the change of state stays well conditioned.
_OWN_SHARE = 1e-6  # of each entry, for directions that are hidden
_LARGEST_SHARE = 1e-10  # of the largest entry, for states whose own is zero


def frozen_margins(data: ModelData) -> tuple[Array, Array]:
    """Points on and between the grid's, and how far inside the boundary the poles stay at each."""
    sampled = data.on_axes(sampling_axes(data.domain.axes, FEWEST_SAMPLES))
    return sampled.domain.points, decay_margins(sampled.flat.A, data.is_discrete)


def prove_stable_at_rest(network: Network) -> Outcome:
    """Its `failures` hold an unstable point, if there is one."""
    aim = Aim(Effort.for_states(network.whole.nstates).most_boxes)
    return FrozenProof(network.family.without_signals()).bound(aim)


def typical_systems(data: ModelData) -> Matrices:
    """A few frozen systems, in continuous time. The bilinear map keeps their Lyapunov matrices."""
    systems = Matrices(*(stack[spread(data.domain.axes, _SPREAD_POINTS)] for stack in data.flat))
    return to_half_plane(systems) if data.is_discrete else systems


def balanced_states(data: ModelData) -> Frame:
    """A constant basis that balances the mean Gramians. Hidden states get a small share of both."""
    scales = state_scales(data.A, data.B, data.C)
    A, B, C, _ = typical_systems(data.scaled_states(scales))
    gramians = np.mean([frozen_gramians(*each) for each in zip(A, B, C, strict=True)], axis=0)
    for X in gramians:
        diagonal = np.diag(X).clip(0)
        largest = diagonal.max() or 1.0
        X += np.diag(_OWN_SHARE * diagonal + _LARGEST_SHARE * largest)
    frame = balance(*square_root(gramians))
    return Frame(scales[:, None] * frame.right, frame.left / scales, frame.values)
