"""The samples at which an inequality must hold, if it is to hold along every trajectory.

In continuous time a sample is a point ρ. The inequalities are affine in ρ̇, so the corners of the
rate bounds stand for all rates. In discrete time a sample is a point and the next, (ρ, ρ⁺).
"""

import numpy as np

from lpvtoolkit.grids._axes import Axes, grid_points
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.proof._inequalities import Terms
from lpvtoolkit.proof._piecewise import Piecewise


class Trajectories:
    """Those of one system, within its range and its rate bounds."""

    def __init__(self, system: Network) -> None:
        self.system = system
        self.is_discrete = system.whole.is_discrete
        self._domain = system.domain
        self._count = len(self._domain.grids)
        self._ends = np.reshape([axis[[0, -1]] for axis in self._domain.axes], (-1, 2)).T
        rates = [grid.rate or (0.0, 0.0) for grid in self._domain.grids]
        self._steps = system.whole.period * np.reshape(rates, (-1, 2)).T

    def admits(self, X: Piecewise) -> bool:
        """Whether X is continuous, and neither it nor x jumps with an unbounded parameter."""
        is_continuous = all((np.diff(axis) > 0).all() for axis in X.axes)
        return is_continuous and not any(
            len(X.axes[self._domain.position(name)]) > 1 or name in self.system.whole.E
            for name in self._domain.unbounded
        )

    def samples(self, axes: Axes) -> Array:
        """A grid's points. In discrete time each comes with its longest steps, and one between."""
        if not self.is_discrete:
            return grid_points(axes)
        shares = [np.linspace(0, 1, 3 if moves else 1) for moves in self._moves]
        points, share = np.split(grid_points([*axes, *shares]), 2, axis=1)
        lowest, highest = self._reach(points)
        return np.hstack([points, lowest + share * (highest - lowest)])

    def now(self, samples: Array) -> Array:
        """The points ρ."""
        return samples[..., : self._count]

    def later(self, samples: Array) -> Array:
        """The points ρ⁺; in continuous time, ρ."""
        return samples[..., self._count :] if self.is_discrete else samples

    def along(
        self, X: Piecewise, samples: Array, inside: Array | None = None
    ) -> tuple[Array, Array]:
        """The `Terms` X and dX. On a face, the slope is that of the cell which holds `inside`."""
        if self.is_discrete:
            now, _ = X.at(self.now(samples))
            later, _ = X.at(self.later(samples))
            return later[:, None], (later - now)[:, None]
        values, slopes = X.at(samples, inside)
        return values[:, None], np.einsum("ck,pk...->pc...", self._domain.rate_corners, slopes)

    def matrices(self, samples: Array) -> tuple[Matrices, Array, Array]:
        """The `Terms` system and E, and the system's denominators."""
        system, denominators = self.system.at(self.now(samples))
        system = Matrices(*(stack[:, None] for stack in system))
        if self.system.whole.E:
            return system, self.system.whole.rate_terms(self.now(samples)), denominators
        return system, np.zeros((1, 1, 1, 1)), denominators

    def terms(
        self, X: Piecewise, samples: Array, inside: Array | None = None
    ) -> tuple[Terms, Array]:
        """All that an inequality needs, and the system's denominators."""
        system, E, denominators = self.matrices(samples)
        return Terms(system, E, *self.along(X, samples, inside), self.is_discrete), denominators

    def polynomial_cells(self, X: Piecewise) -> list[Array]:
        """Axes whose cells cover all samples, and in which the terms are polynomials.

        In discrete time the interval that ρ⁺ can reach is cut into pieces at the breaks of X. A
        further axis for each parameter runs through those pieces, one cell for each.
        """
        axes = []
        pieces = []
        for k, axis in enumerate(self._domain.axes):
            breaks = np.r_[axis[[0, -1]], X.axes[k]]
            # The ends of the reachable interval meet a break at these values of ρ.
            breaks = np.r_[breaks, (breaks[:, None] - self._steps[:, k]).ravel()]
            # Even the thinnest cell stays, since X may all but jump in it.
            axes.append(np.union1d(axis, breaks.clip(axis[0], axis[-1])))
            inner = X.axes[k][1:-1]
            within_reach = np.searchsorted(inner, inner + np.ptp(self._steps[:, k]), "right")
            most = (within_reach - np.arange(len(inner))).max(initial=0)
            pieces.append(np.arange(most + 2.0 if self._moves[k] else 1.0))
        return [*axes, *pieces] if self.is_discrete else axes

    def from_cells(self, X: Piecewise, coordinates: Array, inside: Array) -> Array:
        """The samples for coordinates on `polynomial_cells`, in the cells that hold `inside`."""
        if not self.is_discrete:
            return coordinates
        points = self.now(coordinates)
        lowest, highest = self._reach(points)
        piece = np.floor(self.later(inside)).astype(int)
        later = lowest.copy()
        for k in np.flatnonzero(self._moves).tolist():
            breaks = np.r_[-np.inf, X.axes[k][1:-1], np.inf]
            first = np.searchsorted(breaks, self._reach(self.now(inside))[0][:, k], "right") - 1
            start, end = (
                breaks.take(first + piece[:, k] + side, mode="clip").clip(
                    lowest[:, k], highest[:, k]
                )
                for side in (0, 1)
            )
            share = self.later(coordinates)[:, k] - piece[:, k]
            later[:, k] = start + share * (end - start)
        return np.hstack([points, later])

    @property
    def _moves(self) -> Array:
        """Which parameters take steps."""
        return np.asarray(np.ptp(self._steps, axis=0) * np.ptp(self._ends, axis=0) > 0)

    def _reach(self, points: Array) -> tuple[Array, Array]:
        """The lowest and the highest ρ⁺ that the rate bounds and the range allow."""
        down, up = self._steps
        return (points + down).clip(*self._ends), (points + up).clip(*self._ends)
