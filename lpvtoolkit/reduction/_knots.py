"""A basis that is found at a few grid points, the knots, and interpolated between them."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from lpvtoolkit.grids._axes import Axes, grid_points
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.model._frozen_models import FrozenModels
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
    them all on a finer grid too. `least_shifted` are the frozen models at the least shift for
    which the result may be stated, where an error in the basis shows most.
    """

    def __init__(
        self,
        kept: Callable[[Axes], list[Frame]],
        knots: Axes,
        axes: Axes,
        least_shifted: FrozenModels,
    ) -> None:
        self.least_shifted = least_shifted
        self._kept = kept
        self.knots = list(knots)
        self._is_whole = [len(few) == len(axis) for few, axis in zip(knots, axes, strict=True)]

    def _knots_on(self, axes: Axes) -> list[Array]:
        choices = zip(self._is_whole, axes, self.knots, strict=True)
        return [axis if is_whole else knots for is_whole, axis, knots in choices]

    def probes(self, axes: Axes, hard: Array) -> list[Array]:
        """The part of a grid on which most of an excess shows, with these points of it."""
        middles = map(with_middles, self._knots_on(axes), axes)
        return list(map(np.union1d, middles, hard.T))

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

    def worst_at_knots(self, axes: Axes, gaps: Array) -> float:
        """From the gaps at the points of a grid that holds the knots."""
        is_knot = map(np.isin, axes, self._knots_on(axes))
        return float(gaps.reshape([len(axis) for axis in axes])[np.ix_(*is_knot)].max())

    def add_knots(self, axes: Axes, gaps: Array) -> Array:
        """Between each two knots, the worst point becomes one if it exceeds them all.

        Returns which of the grid's points had such an excess.
        """
        is_excess = gaps > _EXCESS * self.worst_at_knots(axes, gaps) + NEGLIGIBLE
        worst_first = grid_points(axes)[is_excess][np.argsort(-gaps[is_excess])]
        for k, knots in enumerate(self._knots_on(axes)):
            values = worst_first[~np.isin(worst_first[:, k], knots), k]
            _, first = np.unique(np.searchsorted(knots, values), return_index=True)
            self.knots[k] = np.union1d(self.knots[k], values[first])
        return np.asarray(is_excess)
