"""Every way in which the parameters may move, and what a Lyapunov matrix proves for all."""

from collections.abc import Sequence

import numpy as np

from lpvtoolkit.grids._axes import Axes, grid_points, merge_axes
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.proof._bernstein import (
    HIGHEST_DEGREE,
    Aim,
    Box,
    Finding,
    Outcome,
    bisect,
    control_points,
    corner_indices,
    most_bent_axis,
)
from lpvtoolkit.proof._dissipation import Claim, definiteness, gain_matrices, least_levels
from lpvtoolkit.proof._piecewise import Piecewise

_INWARDS = 1e-9  # of a box; a point on a face is moved off it, so that its slopes are this cell's


class Moves:
    """The places at which an inequality in motion must hold.

    In continuous time a place is a point ρ, with every corner of the rate bounds. In discrete time
    it also has a share s in [0, 1] for each parameter: the next point ρ⁺ lies that far from the
    lowest to the highest one that the rate bounds and the range allow. X must then be one
    polynomial over the whole range, since a step can cross cells.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._data = network.whole
        self._domain = network.domain
        self._count = len(self._domain.grids)
        self.is_discrete = self._data.is_discrete
        self._ends = np.array([axis[[0, -1]] for axis in self._domain.axes]).T
        rates = [grid.rate or (0.0, 0.0) for grid in self._domain.grids]
        self._steps = self._data.period * np.transpose(rates)

    def places(self, axes: Axes) -> Array:
        """Those of a grid's points. In discrete time each has its longest steps, and one more."""
        return grid_points([*axes, *self._share_axes([0.0, 0.5, 1.0])])

    def _share_axes(self, shares: Sequence[float]) -> list[Array]:
        if not self.is_discrete:
            return []
        moves = np.ptp(self._steps, axis=0) * np.ptp(self._ends, axis=0) > 0
        return [np.array(shares if each else [0.0]) for each in moves]

    def here(self, places: Array) -> Array:
        """The points ρ."""
        return places[..., : self._count]

    def after(self, places: Array) -> Array:
        """The points ρ⁺; in continuous time, ρ."""
        if not self.is_discrete:
            return places
        lowest, highest = ((self.here(places) + step).clip(*self._ends) for step in self._steps)
        return np.asarray(lowest + places[:, self._count :] * (highest - lowest))

    def system(self, places: Array) -> tuple[Matrices, Array]:
        """The matrices, with A as (places, rate corners, n, n), and their denominators."""
        system, denominators = self._network.at(self.here(places))
        if self.is_discrete:
            return system._replace(A=system.A[:, None]), denominators
        return system._replace(A=system.A[:, None] + self._data.rate_terms(places)), denominators

    def along(
        self, X: Piecewise, places: Array, inside: Array | None = None
    ) -> tuple[Array, Array]:
        """X and dX/dt, or in discrete time X(ρ⁺) and X(ρ⁺) − X(ρ). The second has a corner axis."""
        if self.is_discrete:
            now, _ = X.at(self.here(places))
            later, _ = X.at(self.after(places))
            return later, (later - now)[:, None]
        values, slopes = X.at(places, inside)
        return values, np.einsum("ck,pk...->pc...", self._domain.rate_corners, slopes)

    def levels(self, X: Piecewise, claim: Claim, places: Array) -> Array:
        """The least level that X proves at each place, or inf."""
        M, _ = self._matrices(X, claim, places, None)
        levels = least_levels(M, self._data.nstates).max(axis=1)
        return np.where(definiteness(X.at(self.here(places))[0]).holds, levels, np.inf)

    def _matrices(
        self, X: Piecewise, claim: Claim, places: Array, inside: Array | None
    ) -> tuple[Array, Array]:
        (A, B, C, D), denominators = self.system(places)
        value, change = self.along(X, places, inside)
        system = Matrices(A, B[:, None], C[:, None], D[:, None])
        return claim(value[:, None], change, system, self.is_discrete), denominators

    def prove(self, X: Piecewise, claim: Claim, aim: Aim) -> Outcome:
        """Bound the level over all places.

        X ≻ 0 need be checked at one point only. Were X singular at another, xᵀ X x could not fall
        at rest along its null vector.
        """
        axes = self._cell_axes(X)
        power = 1 if claim is gain_matrices and not self.is_discrete else 2  # of the system in M
        own = [power * degree for degree in self._network.degrees] + [0] * (len(axes) - self._count)
        degrees = [X.degree + d if len(axis) > 1 else 0 for d, axis in zip(own, axes, strict=True)]
        corners = corner_indices(degrees)
        if max(degrees) > HIGHEST_DEGREE or not definiteness(X.values[:1]).holds.all():
            return Outcome(upper=np.inf, where=self.places(self._domain.axes)[0])

        def look(box: Box, _: float) -> Finding:
            places = box.points(degrees)
            M, denominators = self._matrices(X, claim, places, box.middle)
            control = control_points(M, denominators**power, degrees)
            if control is None:
                levels = np.full(len(M), np.inf)
                levels[corners] = least_levels(M[corners], self._data.nstates).max(axis=1)
            else:
                levels = least_levels(control, self._data.nstates).max(axis=1)
            worst = corners[levels[corners].argmax()]
            where = places[worst] + _INWARDS * (box.middle - places[worst])
            return Finding(levels.max(), levels[worst], where, most_bent_axis(M, degrees))

        return bisect(axes, look, aim)

    def _cell_axes(self, X: Piecewise) -> list[Array]:
        """Within these cells the model, X and the longest steps are all polynomials."""
        axes = []
        for k, axis in enumerate(self._domain.axes):
            breaks = np.r_[X.axes[k], axis[[0, -1]] - self._steps[:, k]]
            axes.append(merge_axes(axis, np.unique(breaks.clip(axis[0], axis[-1]))))
        return [*axes, *self._share_axes([0.0, 1.0])]
