"""Joining clusters, since what two of them share can be removed only if they are one."""

import itertools

import numpy as np

from lpvtoolkit.frozen._mean_gramians import MeanGramians
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array

_MOST_MAJOR = 28  # states that matter in one cluster; its LMIs then take a few seconds


def joined_numbers(model: ModelData, labels: Array, max_size: int) -> Array:
    """A new number for each cluster. The pair that shares the most states is joined first."""
    gramians = MeanGramians(model, np.flatnonzero(labels >= 0))
    most_major = _MOST_MAJOR / len(model.domain.grids) ** 0.5  # each parameter adds unknowns
    groups = [np.flatnonzero(labels == k) for k in range(labels.max() + 1)]
    while True:
        major = [gramians.count_major(states) for states in groups]
        best = (0, 0, 0)
        for i, j in itertools.combinations(range(len(groups)), 2):
            both = np.r_[groups[i], groups[j]]
            if len(both) > max_size or max(major[i], major[j]) > most_major:
                continue
            together = gramians.count_major(both)
            if together <= most_major:
                best = max(best, (major[i] + major[j] - together, i, j))
        shared, i, j = best
        if shared <= 0:
            break
        groups[i] = np.r_[groups[i], groups.pop(j)]
    numbers = np.zeros(labels.max() + 1, int)
    for number, states in enumerate(groups):
        numbers[labels[states]] = number
    return numbers
