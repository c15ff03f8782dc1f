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
from functools import partial
from itertools import chain, islice

import numpy as np

from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.lti._weighting import FrozenWeights
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import Point
from lpvtoolkit.numerics._arrays import Array, Matrices, apply
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._projection import Projection, project_frozen
from lpvtoolkit.reduction.methods._coprime import Coprime
from lpvtoolkit.reduction.methods._factors import in_states_of
from lpvtoolkit.reduction.methods._method import Proposal
from lpvtoolkit.reduction.methods._minimax import Target, nearest_graph

_ROOM = 0.92  # of the hardest point's gap: the others stop here, which leaves room to interpolate
_OTHER_STARTS = 2  # each may cost a descent at every point
_DESCENT_SIZE = 200  # a descent costs about as much as factorising a matrix of this size


class Hankel(Coprime):
    """The "coprime" model, with each frozen model moved towards the lower bound."""

    improves_on = "coprime"

    def __init__(self, model: PreparedModel, band: Band | None) -> None:
        super().__init__(model, band)
        self._reached: dict[int, float] = {}

    @classmethod
    def suits(cls, model: PreparedModel) -> bool:
        """It changes D, so the user must ask for it."""
        return False

    def estimate(self, order: int, cutoff: float = np.inf) -> float:
        """What is reached at the sample whose lower bound is the highest."""
        if self.band:
            return super().estimate(order, cutoff)
        if order not in self._reached:
            model = self.model
            point = model.full.hardest(order, model.samples)
            (frame,) = self.frames(point[None], order)
            system = Matrices(*(stack[0] for stack in model.data.frozen(point[None])))
            start = project_frozen(system, frame, model.options.match_dc, model.data.is_discrete)
            nearest = nearest_graph(self._target(point), model.full.contour.to_axis(start), 0.0)
            self._reached[order] = min(nearest.gap, super().estimate(order))
        return self._reached[order]

    def improved(self, best: Proposal, order: int) -> Iterator[Proposal]:
        """Also from other starts, since no descent mends a jump that "coprime" could afford."""
        seen = set()
        for start in chain([best], islice(self.propose(order), _OTHER_STARTS)):
            small = start.build(start.axes).model
            if small.A.tobytes() not in seen:
                seen.add(small.A.tobytes())
                reached = max(self.estimate(order), self._reached_at_worst(small))
                # Only the worst case counts, so no point need do much better than that one.
                build = partial(self._descend, start.build, _ROOM * reached, {})
                yield Proposal(build, start.axes, reached)

    def _reached_at_worst(self, small: ModelData) -> float:
        starts = map(Matrices, *self.model.full.contour.to_axis(small.flat))
        pairs = zip(map(self._target, small.domain.points), starts, strict=True)
        target, start = max(pairs, key=lambda pair: pair[0].gap(pair[1]).value)
        return nearest_graph(target, start, 0.0).gap

    def _target(self, point: Array) -> Target:
        full = self.model.full
        weights = None
        if full.weights:
            weights = FrozenWeights(*map(full.contour.to_axis, full.weights.at(point)))
        kept = full.contour.dc_point if self.model.options.match_dc else None
        slack = max(full.contour.shift - self.built.contour.shift, 0.0)
        return Target(full[point], weights, kept, slack)

    def _descend(
        self,
        truncate: Callable[[Axes], Projection],
        enough: float,
        found: dict[Point, Matrices],
        axes: Axes,
    ) -> Projection:
        """`found` keeps the approximants from one grid to the next finer one."""
        projection = truncate(axes)
        small = projection.model
        domain = small.domain
        contour = self.model.full.contour
        images = map(Matrices, *contour.to_axis(small.flat))
        starts = dict(zip(map(tuple, domain.points), images, strict=True))
        new = [point for point in starts if point not in found]
        tasks = [
            (domain.describe(point), (self._target(point), starts[tuple(point)], enough))
            for point in np.array(new)
        ]
        approximants = run_tasks(nearest_graph, tasks, _DESCENT_SIZE, "Approximants")
        found.update(zip(new, (each.system for each in approximants), strict=True))
        aligned = [_aligned(found[point], start) for point, start in starts.items()]
        stacks = map(np.array, zip(*aligned, strict=True))
        A, B, C, D = contour.from_axis(
            Matrices(*(M.reshape(domain.shape + M.shape[1:]) for M in stacks))
        )
        moved = replace(small, A=A, B=B, C=C, D=D)
        return replace(projection, model=_with_equilibrium_of(small, moved))


def _with_equilibrium_of(start: ModelData, moved: ModelData) -> ModelData:
    """With offsets dx and y₀ that leave it at rest at the start's equilibrium nearest the trim.

    If the DC gains match, all other equilibria then agree too.
    """
    if start.offsets is None:
        return moved
    change = start.A - start.centre * np.eye(start.nstates)
    rest = -apply(np.linalg.pinv(np.concatenate([change, start.B], axis=-1)), start.offsets.dx)
    x, u = np.split(rest, [start.nstates], axis=-1)
    dx = start.offsets.dx + apply(start.A - moved.A, x) + apply(start.B - moved.B, u)
    y = start.offsets.y + apply(start.C - moved.C, x) + apply(start.D - moved.D, u)
    return replace(moved, offsets=replace(start.offsets, dx=dx, y=y))


def _aligned(approximant: Matrices, start: Matrices) -> Matrices:
    with suppress(np.linalg.LinAlgError):  # without factors there was no descent either
        return in_states_of(approximant, start)
    return start
