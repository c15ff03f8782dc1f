"""The least shift at which a ν-gap can be stated."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from lpvtoolkit.frozen._gap_search import GapSearch

_SERVES_FACTOR = 1.1  # a smaller shift is worth a tenth more in the ν-gap
_SERVES_AMOUNT = 1e-3  # and this much, which no margin of stability notices
_PROBES = 3  # worst points at which each smaller shift is tried first
_CLEAR = 3  # resolutions; loop poles nearer to the axis leave the exact ν-gap to rounding


def at_least_shift(
    search: GapSearch,
    search_at: Callable[[float], GapSearch],
    smaller: Sequence[float],
    tolerance: float = 1.0,
) -> GapSearch:
    """From a finished search, the one at the least of the smaller shifts that serves as well.

    A shift serves if the poles on the axis neither raise the gap much, nor past the tolerance, nor
    leave it to rounding. `smaller` is in falling order.
    """
    limit = min(_SERVES_FACTOR * search.worst + _SERVES_AMOUNT, max(tolerance, search.worst))
    too_much = min(np.nextafter(limit, 2), 1.0)
    few = search.samples[:: math.isqrt(len(search.samples))]
    probes = np.vstack([search.worst_points(_PROBES), few])
    unresolved = None

    def serves(trial: GapSearch) -> bool:
        nonlocal unresolved
        nearest = min(trial.gaps, key=lambda point: trial.gaps[point].distance_to_axis)
        if trial.worst > limit:
            unresolved = np.array(trial.worst_points(1)[0])
        elif trial.contour.shift or trial.worst >= 1:
            return True
        elif trial.gaps[nearest].distance_to_axis < _CLEAR * trial.contour.resolution:
            unresolved = np.array(nearest)
        else:
            return True
        return False

    # A few points find where the gap starts to rise. Only a whole search confirms a shift.
    hopeful = []
    for trial in map(search_at, smaller):
        trial.follow(search)
        trial.at_all(probes)
        if serves(trial):
            trial.visit_near_cancellations(too_much)
        if not serves(trial):
            break
        hopeful.append(trial)
    for trial in reversed(hopeful):
        trial.explore(too_much)
        trial.certify(1)
        if serves(trial):
            search = trial
            break
    search.unresolved = unresolved if search.contour.shift else None
    return search
