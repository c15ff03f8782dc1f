"""The method "constant": one basis for the whole range.

It balances the means over the grid, P̄ = mean P(ρₖ) and Q̄ = mean Q(ρₖ), of the frozen Gramians, or
of the frozen Riccati solutions of "coprime". The reduced model (W A V, W B, C V, D) has no rate
term of its own, and interpolates exactly as the full one does. A state that is reached at one point
and seen at another counts in the means, though no frozen response shows it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lpvtoolkit.frozen._mean_gramians import MeanGramians
from lpvtoolkit.grids._axes import Axes, grid_points, spread
from lpvtoolkit.lti._balancing import Frame, balance
from lpvtoolkit.numerics._arrays import Array, Matrices, low_rank_root
from lpvtoolkit.reduction._projection import Projection
from lpvtoolkit.reduction.methods._coprime import Coprime
from lpvtoolkit.reduction.methods._method import Method, Proposal
from lpvtoolkit.reduction.methods._projection import ObliqueProjection


class Constant(Method):
    """One basis, from the mean of the frozen Gramians or Riccati solutions."""

    def estimate(self, order: int, cutoff: float = np.inf) -> float:
        """The worst error at a few grid points."""
        return min(self._error(basis.take(slice(order)), cutoff) for basis in self._bases)

    def kept_states(self, order: int) -> list[list[Frame]] | None:
        """The same at every sample."""
        return [[basis.take(slice(order))] * len(self.model.samples) for basis in self._bases]

    def propose(self, order: int) -> Iterator[Proposal]:
        """One for each mean."""
        axes = self.model.data.domain.axes
        proposals = []
        for basis in self._bases:
            frame = basis.take(slice(order))
            proposals.append(Proposal(partial(self._build, frame), axes, self._error(frame)))
        return iter(sorted(proposals, key=lambda proposal: proposal.estimate))

    def _error(self, frame: Frame, cutoff: float = np.inf) -> float:
        samples = self.model.samples
        return self.frozen_error(samples, [frame] * len(samples), cutoff)

    @cached_property
    def _bases(self) -> list[Frame]:
        model = self.model
        data = model.data
        points = grid_points(model.knots)[spread(model.knots, model.effort.mean_points)]
        bases = [_mean_frame(Coprime(model, self.band).frames(points))]
        contour = model.built.contour
        if any(poles.count_right_of(contour.shift) for poles in model.poles.on_grid):
            return bases
        if model.effort.whole_gramians and not self.band and not model.weights:
            # The local models leave out what is seen only in motion, which these hold.
            image = contour.to_axis(Matrices(data.A, data.B, data.C, data.D))
            states = np.arange(data.nstates)
            gramians = MeanGramians(replace(data, dt=0, **image._asdict()), states)
            return [gramians.frame(states), *bases]
        return [*bases, _mean_frame(ObliqueProjection(model, self.band).frames(points))]

    def _build(self, frame: Frame, axes: Axes) -> Projection:
        source = self.model.data.on_axes(axes)

        def everywhere(matrix: Array) -> Array:
            return np.broadcast_to(matrix, source.domain.shape + matrix.shape)

        return self.project(source, everywhere(frame.right), everywhere(frame.left))


def _mean_frame(frames: list[Frame]) -> Frame:
    """The states that balance the means of the pairs of matrices that these frames balance."""
    roots = [np.sqrt(frame.values) for frame in frames]
    right = np.hstack([frame.right * root for frame, root in zip(frames, roots, strict=True)])
    left = np.hstack([frame.left.T * root for frame, root in zip(frames, roots, strict=True)])
    return balance(low_rank_root(right @ right.T), low_rank_root(left @ left.T)).above_rounding()
