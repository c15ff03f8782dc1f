"""The method "hankel": approximants of the coprime factors that approach the Hankel-norm bound.

No system of order r is nearer to the normalised factors [N; M] than their Hankel value σᵣ₊₁
(Glover, 1984), so none has a smaller ν-gap. Truncation leaves about twice that. At each point,

    minimise over Θ    max over ω of  κ(G(jω), Θ Φ(jω)),

where Θ Φ(s) is a graph in the states of the "coprime" model's factors, and κ the chordal distance.
Glover's closed formula is not used: its solution jumps where σᵣ and σᵣ₊₁ cross, while a descent
stays with the modes that "coprime" has carried across. The result is put back into that model's
states, so its rate term and maps still hold. See docs/coprime.rst.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from lpvtoolkit.grids._axes import Axes, edges, sweep
from lpvtoolkit.lti._factors import in_states_of
from lpvtoolkit.lti._weighting import FrozenWeights
from lpvtoolkit.model._frozen_models import Point
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._projection import Projection, project_frozen
from lpvtoolkit.reduction._refinement import Refinement
from lpvtoolkit.reduction._spikes import mend, with_matrices
from lpvtoolkit.reduction.methods._coprime import Coprime
from lpvtoolkit.reduction.methods._method import Proposal
from lpvtoolkit.reduction.methods._minimax import Approximant, Target, nearest_graph

_ROOM = 1.02  # of the hardest point's gap: the others stop here, as the last percent is the dearest
_OTHER_STARTS = 2  # each may cost a descent at every point
_WORTH_A_START = 1.15  # times the hardest point's gap; from a smaller excess, little is to be had


class Hankel(Coprime):
    """The "coprime" model, with each frozen model moved towards the lower bound."""

    improves_on = "coprime"

    @classmethod
    def suits(cls, model: PreparedModel) -> bool:
        """It changes D, so the user must ask for it."""
        return False

    def estimate(self, order: int, cutoff: float = np.inf) -> float:
        """What is reached at the sample whose lower bound is the highest, if that rules it out."""
        if self.band:
            return super().estimate(order, cutoff)
        if np.isinf(cutoff):
            return 0.0
        model = self.model
        point = model.full.hardest(order, model.samples)
        (frame,) = self.frames(point[None], order)
        system = model.data.frozen_at(point)
        start = project_frozen(system, frame, model.options.match_dc, model.data.is_discrete)
        reached = _descend_at(model, point, start, cutoff).gap
        return min(reached, super().estimate(order, cutoff)) if reached >= cutoff else 0.0

    def improved(self, best: Proposal, order: int) -> Iterator[Proposal]:
        """Also from other starts, since no descent mends a jump that truncation could afford."""
        hardest = self.model.full.hardest(order, self.model.samples)
        first = _Descents(self.model, best.build, hardest)
        yield Proposal(first.build, best.axes)
        seen = {best.build(best.axes).model.A.tobytes()}
        for start in islice(self.propose(order), _OTHER_STARTS):
            if start.basis:  # it needs its knots first
                Refinement(start.build, self.model.full, self.band, start.basis).starting_from(
                    start.axes
                )
            if (key := start.build(start.axes).model.A.tobytes()) not in seen:
                seen.add(key)
                descents = _Descents(self.model, start.build, hardest)
                yield Proposal(descents.build, start.axes, _WORTH_A_START * first.at_hardest)


class _Descents:
    """The descents from one truncated model. They are kept from one grid to the next finer one."""

    def __init__(
        self, model: PreparedModel, truncate: Callable[[Axes], Projection], hardest: Array
    ) -> None:
        self._model = model
        self._truncate = truncate
        self._hardest = hardest
        self._found: dict[Point, Approximant] = {}
        self.at_hardest = 0.0

    def build(self, axes: Axes) -> Projection:
        """Outwards from the hardest point, each descent starting where its neighbours' ended."""
        projection = self._truncate(axes)
        small = projection.model
        domain = small.domain
        points = domain.points
        keys = list(map(tuple, points))
        starts = list(map(Matrices, *small.flat))
        found = self._found
        root = int(abs(points - self._hardest).sum(axis=1).argmin())
        pairs = np.hstack([edges(domain.shape, k) for k in range(len(axes))])
        for k in progress([root, *(k for k, _ in sweep(domain.shape, root))], "Approximants"):
            if keys[k] not in found:
                beside = pairs[::-1][pairs == k]
                changes = [found[keys[j]].change for j in beside if keys[j] in found]
                guess = np.mean(changes, axis=0) if changes else None
                enough = _ROOM * self.at_hardest
                found[keys[k]] = _descend_at(self._model, points[k], starts[k], enough, guess)
                self.at_hardest = self.at_hardest or found[keys[k]].gap

        contour = self._model.full.contour
        aligned = [
            _aligned(found[key].system, contour.to_axis(start))
            for key, start in zip(keys, starts, strict=True)
        ]
        stacks = map(np.array, zip(*aligned, strict=True))
        moved = contour.from_axis(
            Matrices(*(M.reshape(domain.shape + M.shape[1:]) for M in stacks))
        )
        return replace(projection, model=with_matrices(small, moved))


def _descend_at(
    model: PreparedModel, point: Array, start: Matrices, enough: float, guess: Array | None = None
) -> Approximant:
    """The approximant at one point, as an image on the axis."""
    full = model.full
    contour = full.contour
    weights = None
    if full.weights:
        weights = FrozenWeights(*map(contour.to_axis, full.weights.at(point)))
    kept = contour.dc_point if model.options.match_dc else None
    slack = max(contour.shift - model.built.contour.shift, 0.0)
    target = Target(full[point], weights, kept, slack)
    start, _ = mend(model, point, start, target.gap(contour.to_axis(start)))
    return nearest_graph(target, contour.to_axis(start), enough, guess)


def _aligned(approximant: Matrices, start: Matrices) -> Matrices:
    with suppress(np.linalg.LinAlgError):  # without factors there was no descent either
        return in_states_of(approximant, start)
    return start
