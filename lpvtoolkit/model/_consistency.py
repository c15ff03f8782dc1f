"""Whether a model's states mean the same at neighbouring grid points."""

import numpy as np

from lpvtoolkit.grids._axes import edges
from lpvtoolkit.lti._scaling import condition
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.model._refinement import response_distance
from lpvtoolkit.numerics._arrays import TINY, Array

_EDGES_TRIED = 6  # those with the largest change; each costs three frozen models
_FURTHER = 1.2  # than the neighbours are apart; a smooth family bulges less
_NOTICEABLE = 0.03  # chordal distance; a smaller bulge does no harm
_LARGE_FOR_STATE = 0.3  # of its own peak; a smaller row may be passing smoothly through zero
_LARGE_FOR_MODEL = 0.1  # of the largest row; a smaller one hardly shows in the response
_OPPOSITE = -0.8  # a cosine: a turn past 143° in one cell is a flip, not a drift


def state_jump(data: ModelData, frozen: FrozenModels) -> str | None:
    """Two neighbours between which the coordinates seem to jump, in words, or None.

    The signs are a state that changes its sign on both sides, and an interpolated system that
    is further from both neighbours than they are from each other.
    """
    domain = data.domain
    if domain.size == 1 or not data.nstates or not all(data.shape):
        return None
    low, high = np.hstack([edges(domain.shape, k) for k in range(len(domain.grids))])
    A, B, C, _ = condition(data.flat)
    suspects = np.flatnonzero(
        (_reverses(B, low, high) & _reverses(C.mT, low, high)).any(axis=1)
    ).tolist()
    change = sum(
        np.linalg.norm(M[high] - M[low], axis=(1, 2)) / (np.linalg.norm(M, axis=(1, 2))[low] + TINY)
        for M in (A, B, C)
    )
    points = domain.points
    tried = np.argsort(-np.asarray(change))[: 0 if suspects else _EDGES_TRIED]
    ends = points[low[tried]], points[high[tried]]
    responses = map(frozen.at_all, (*ends, (ends[0] + ends[1]) / 2))
    for edge, first, second, middle in zip(tried, *responses, strict=True):
        apart = min(response_distance(first, middle), response_distance(second, middle))
        if apart > _FURTHER * response_distance(first, second) + _NOTICEABLE:
            suspects.append(edge)
            break
    if not suspects:
        return None
    below, above = (domain.describe(points[end[suspects[0]]]) for end in (low, high))
    return f"between {below} and {above}"


def _reverses(rows: Array, low: Array, high: Array) -> Array:
    """For each edge and state, whether its row is large at both ends and points the other way."""
    sizes = np.linalg.norm(rows, axis=2)
    is_large = sizes > np.maximum(
        _LARGE_FOR_STATE * sizes.max(axis=0), _LARGE_FOR_MODEL * sizes.max(initial=0.0)
    )
    is_opposite = (rows[low] * rows[high]).sum(axis=2) < _OPPOSITE * sizes[low] * sizes[high]
    return np.asarray(is_opposite & is_large[low] & is_large[high])
