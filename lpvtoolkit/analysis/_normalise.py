"""States in which the LMIs of a stable model are well scaled."""

import numpy as np

from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, square_root
from lpvtoolkit.numerics._balancing import Frame, balance
from lpvtoolkit.numerics._grids import sampling_axes, spread
from lpvtoolkit.numerics._lyapunov import frozen_gramians, stability_margins
from lpvtoolkit.numerics._scaling import state_scales


def frozen_margins(data: ModelData) -> tuple[Array, Array]:
    """Points on and between the grid's, and how far left of the axis the poles stay at each."""
    sampled = data.on_axes(sampling_axes(data.domain.axes, 48))
    return sampled.domain.points, stability_margins(sampled.flat.A)


def balanced_states(data: ModelData) -> Frame:
    """A constant basis that balances the mean Gramians. Hidden states get a small share of both."""
    scales = state_scales(data.A, data.B, data.C)
    chosen = spread(data.domain.axes, 12)
    A, B, C, _ = (stack[chosen] for stack in data.scaled_states(scales).flat)
    gramians = np.mean([frozen_gramians(*each) for each in zip(A, B, C, strict=True)], axis=0)
    for X in gramians:
        diagonal = np.diag(X).clip(0)
        X += np.diag(1e-6 * diagonal + 1e-10 * (diagonal.max() or 1.0))
    frame = balance(*square_root(gramians))
    return Frame(scales[:, None] * frame.right, frame.left / scales, frame.values)
