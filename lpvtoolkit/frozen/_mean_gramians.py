"""The mean of a stable model's frozen Gramians, which tells the states that matter anywhere."""

import numpy as np

from lpvtoolkit.grids._axes import spread
from lpvtoolkit.lti._balancing import Frame, balance
from lpvtoolkit.lti._lyapunov import frozen_gramians
from lpvtoolkit.lti._norms import decay_rates
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, square_root
from lpvtoolkit.numerics._precision import NEGLIGIBLE

_POINTS = 16  # the mean hardly changes with more
_EVERY = 3  # of those points, at which the rate bounds are tried too
_MINOR = 1.5e-3  # a singular value, beside the largest or 1, far below the error that LMIs reach


class MeanGramians:
    """Of some stable, decoupled states of a model, at rest and at the rate bounds."""

    def __init__(self, data: ModelData, states: Array) -> None:
        self._states = states
        data = data.keep_states(states)
        chosen = spread(data.domain.axes, _POINTS)
        chosen = chosen[decay_rates(data.flat.A[chosen]) > 0]
        A, B, C, _ = (stack[chosen] for stack in data.flat)
        pairs = [frozen_gramians(*each) for each in zip(A, B, C, strict=True)]
        if data.E:
            # Some states are excited only while the parameters move.
            corners = data.corner_dynamics(chosen[::_EVERY])
            is_usable = decay_rates(corners) > decay_rates(A[::_EVERY])[:, None] / 2
            for k, corner in np.argwhere(is_usable):
                pairs.append(frozen_gramians(corners[k, corner], B[_EVERY * k], C[_EVERY * k]))
        self._mean = np.mean(pairs, axis=0)
        self._largest = float(self._balanced(states).values[0])

    def _balanced(self, states: Array) -> Frame:
        rows = np.searchsorted(self._states, states)
        return balance(*square_root(self._mean[:, rows[:, None], rows]))

    def frame(self, states: Array) -> Frame:
        """A constant balanced basis of some of the states."""
        frame = self._balanced(states)
        return frame.take(frame.values > NEGLIGIBLE * self._largest)

    def count_major(self, states: Array) -> int:
        """How many directions of that basis matter."""
        return int((self._balanced(states).values > _MINOR * min(self._largest, 1.0)).sum())
