"""A basis that is found at a few grid points, the knots, and interpolated between them."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import NEGLIGIBLE
from lpvtoolkit.operations._transport import align

_EXCESS = 1.02  # of the worst gap at the knots; what interpolation may add to it


def with_middles(knots: Array, axis: Array) -> Array:
    """The knots, and the middle one of the axis' points between each two."""
    places = np.searchsorted(axis, knots)
    return np.union1d(knots, axis[(places[:-1] + places[1:]) // 2])


def first_knots(axes: Axes, samples: Array) -> list[Array]:
    """The samples and a point between each two, or a whole axis if that has not many more."""
    knots = [with_middles(np.unique(at), axis) for at, axis in zip(samples.T, axes, strict=True)]
    return [
        axis if len(axis) <= 2 * len(few) else few for few, axis in zip(knots, axes, strict=True)
    ]


class SplineBasis:
    """V(ρ) and W(ρ) as cubic splines through the kept states at the knots.

    `kept` gives those states on any grid. An axis that starts with all its points as knots has
    them all on a finer grid too.
    """

    def __init__(self, kept: Callable[[Axes], list[Frame]], knots: Axes, axes: Axes) -> None:
        self._kept = kept
        self._knots = list(knots)
        self._is_whole = [len(few) == len(axis) for few, axis in zip(knots, axes, strict=True)]

    def _knots_on(self, axes: Axes) -> list[Array]:
        choices = zip(self._is_whole, axes, self._knots, strict=True)
        return [axis if is_whole else knots for is_whole, axis, knots in choices]

    def probes(self, axes: Axes) -> list[Array]:
        """The part of a grid on which most of an excess shows."""
        return list(map(with_middles, self._knots_on(axes), axes))

    def on(self, axes: Axes) -> tuple[Array, Array]:
        """V and W on a grid, with W V = I."""
        knots = self._knots_on(axes)
        V, W = align(tuple(map(len, knots)), self._kept(knots))
        if all(self._is_whole):
            return V, W
        for k, (few, axis) in enumerate(zip(knots, axes, strict=True)):
            if not self._is_whole[k]:
                weights = CubicSpline(few, np.eye(len(few)))(axis)
                V, W = (np.moveaxis(np.tensordot(weights, M, (1, k)), 0, k) for M in (V, W))
        return V, np.linalg.solve(W @ V, W)

    def add_knots(self, axes: Axes, gaps: Array) -> bool:
        """Halve each span in which the gaps on this grid exceed those at the knots, if any."""
        knots = self._knots_on(axes)
        gaps = gaps.reshape([len(axis) for axis in axes])
        is_knot = list(map(np.isin, axes, knots))
        excess = np.nonzero(gaps > _EXCESS * gaps[np.ix_(*is_knot)].max() + NEGLIGIBLE)
        before = sum(map(len, self._knots))
        for k, (axis, places) in enumerate(zip(axes, excess, strict=True)):
            spans = np.searchsorted(knots[k], axis[places[~is_knot[k][places]]])
            middles = np.setdiff1d(with_middles(knots[k], axis), knots[k])
            chosen = middles[np.isin(np.searchsorted(knots[k], middles), spans)]
            self._knots[k] = np.union1d(self._knots[k], chosen)
        return before < sum(map(len, self._knots))
