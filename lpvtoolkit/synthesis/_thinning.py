"""The same controller on fewer of its grid points, so that its tables are small.

From the corners of the range on, the point is put back at which the frozen loop has changed most.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lpvtoolkit.analysis._frozen_lyapunov import frozen_gains
from lpvtoolkit.errors import InfeasibleError, LPVValueError, warn
from lpvtoolkit.grids._axes import Axes, merge_axes, spread
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import positive_number, whole_number
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._loop_proof import LoopProver, ProvedLoop
from lpvtoolkit.synthesis._plant import fastest_pole
from lpvtoolkit.synthesis._problem import Loop

_JUDGED = 150  # points at which the frozen loops are compared; the proof covers the others
_GROWTH = 1.4  # of the grid from one proof to the next, since a proof costs far more than a choice
_COSTLY = 2.0  # a rise in γ by this factor deserves a warning


def thinned(
    prover: LoopProver, design: ProvedLoop, points: Any, gamma: Any, max_pole: float | None
) -> ProvedLoop:
    """With at most so many points, or with the fewest that are found to meet γ."""
    if (points is None) == (gamma is None):
        raise LPVValueError("Give either points, the most grid points, or gamma, the largest γ.")
    thinning = _Thinning(prover, design, max_pole)
    if points is None:
        return thinning.within(positive_number(gamma, "gamma"))
    return thinning.with_points(points)


class _Thinning:
    def __init__(self, prover: LoopProver, design: ProvedLoop, max_pole: float | None) -> None:
        self._max_pole = max_pole
        self._prover = prover
        self._design = design
        self._gains = design.loop.gains
        self._domain = domain = self._gains.domain
        self._points = domain.points[spread(domain.axes, _JUDGED)]
        self._scope = Scope.MOTION if design.scope is Scope.MOTION else Scope.FROZEN
        self._least = [np.unique(axis[[0, -1]]) for axis in domain.axes]
        if design.loop.plant is None:  # an observer holds a copy of its plant, which must be exact
            self._least = prover.problem.generalised.domain.axes

    def with_points(self, points: Any) -> ProvedLoop:
        """`points` limits the whole grid, or each parameter by name."""
        shape = list(self._domain.shape)
        total = self._domain.size
        if isinstance(points, Mapping):
            for name, count in points.items():
                shape[self._domain.position(name)] = whole_number(count, f"points of {name}", 1)
        else:
            total = whole_number(points, "points", 1)

        def fits(axes: Axes) -> bool:
            return _size(axes) <= total and bool(np.less_equal([*map(len, axes)], shape).all())

        if fits(self._domain.axes):
            return self._design
        if not fits(self._least):
            reason = "the ends of the range" if self._design.loop.plant else "its plant's points"
            least = " × ".join(str(len(axis)) for axis in self._least)
            raise LPVValueError(
                f"It must keep {reason}, which are {least} points. Allow that many."
            )
        *_, (axes, _) = self._grids(fits)
        for scope in dict.fromkeys([self._scope, Scope.FROZEN]):
            if proved := self._proved(axes, scope, np.inf):
                self._warn_of_losses(proved)
                return proved
        within = f", with poles within max_pole = {self._max_pole:g}" if self._max_pole else ""
        raise InfeasibleError(
            f"On {_size(axes)} of its {self._domain.size} points the controller was not proved to "
            f"stabilise the loop{within}. Allow more, or give gamma= to have the number chosen."
        )

    def within(self, gamma: float) -> ProvedLoop:
        """With no weaker proof than the design's."""
        tried = 0
        for axes, frozen in self._grids(lambda axes: _size(axes) < self._domain.size):
            if frozen <= gamma and _GROWTH * tried <= _size(axes) < self._domain.size:
                tried = _size(axes)
                proved = self._proved(axes, self._scope, gamma)
                if proved and proved.gamma <= gamma and proved.scope.covers(self._design.scope):
                    return proved
        if self._design.gamma > gamma:
            raise InfeasibleError(
                f"No grid was found with γ ≤ {gamma:g}. This design has {self._design.gamma:.6g}, "
                f"on {self._domain.size} points. Allow that much or more."
            )
        return self._design

    def _grids(self, fits: Callable[[Axes], bool]) -> Iterator[tuple[Axes, float]]:
        """Ever finer grids that fit, each with the largest frozen gain that was seen."""
        original = self._frozen(self._design.loop)
        axes: Axes = self._least
        gains = self._frozen(self._loop(axes))
        while True:
            yield axes, float(gains.max())
            changes = abs(gains - original)
            # Unstable loops tie, and then the point furthest from those kept comes first.
            for worst in np.lexsort((self._distances(axes), changes))[::-1]:
                if finer := [each for each in _through(axes, self._points[worst]) if fits(each)]:
                    break
            else:
                return
            judged = [(each, self._frozen(self._loop(each))) for each in finer]
            axes, gains = min(judged, key=lambda pair: _harm(pair[1], original))

    def _distances(self, axes: Axes) -> Array:
        """From each judged point to the grid, as shares of the ranges."""
        pairs = zip(axes, self._points.T, strict=True)
        shares = [abs(x[:, None] - axis).min(axis=1) / (np.ptp(axis) or 1) for axis, x in pairs]
        return np.asarray(np.sum(shares, axis=0))

    def _loop(self, axes: Axes) -> Loop:
        return self._prover.problem.connect(self._gains.on_axes(axes))

    def _frozen(self, loop: Loop) -> Array:
        inequality = self._prover.problem.norm.inequality
        gains = [frozen_gains(network, inequality, self._points) for network in loop.networks]
        return np.asarray(np.max(gains, axis=0))

    def _proved(self, axes: Axes, scope: Scope, ceiling: float) -> ProvedLoop | None:
        loop = self._loop(axes)
        # The closed loop needs no table, and would be far from the truth between so few points.
        fine = loop.gains.on_axes([*map(merge_axes, axes, self._domain.axes)])
        closed_loop = self._prover.problem.connect(fine).closed_loop
        thin = replace(loop, closed_loop=closed_loop, is_thinned=True)
        if self._max_pole and fastest_pole(thin.dynamics) > self._max_pole:
            return None
        proved = self._prover.of_loop(loop, scope, ceiling)
        if not proved or (self._design.is_stable and not proved.is_stable):
            return None
        return replace(proved, loop=thin)

    def _warn_of_losses(self, proved: ProvedLoop) -> None:
        if not proved.scope.covers(self._design.scope):
            warn(
                f"The new γ is {proved.scope.words}, though the old one is "
                f"{self._design.scope.words}. Keep more points for that proof."
            )
        if proved.gamma > _COSTLY * self._design.gamma:
            warn(
                f"Thinning raises γ from {self._design.gamma:.4g} to {proved.gamma:.4g}. Keep more "
                "points, or give gamma= to have the number chosen."
            )


def _size(axes: Axes) -> int:
    return math.prod(map(len, axes))


def _through(axes: Axes, point: Array) -> Iterator[Axes]:
    """The grids that have one more value: one of this point's coordinates."""
    for k, value in enumerate(point):
        if value not in axes[k]:
            yield [*axes[:k], np.union1d(axes[k], value), *axes[k + 1 :]]


def _harm(gains: Array, original: Array) -> tuple[int, float]:
    """The number of unstable loops, and then how much the others' gains have changed."""
    is_stable = np.isfinite(gains)
    return int((~is_stable).sum()), float(np.linalg.norm((gains - original)[is_stable]))
