"""What the methods share that balance each frozen model and join the results."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lpvtoolkit.grids._axes import Axes, spread
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.operations._transport import align, best_root, choose_states, largest_dropped
from lpvtoolkit.reduction._local import LocalModel
from lpvtoolkit.reduction._local_models import LocalModels
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._projection import Projection
from lpvtoolkit.reduction.methods._method import Method, Proposal

_LOYALTIES = (np.inf, 0.0, 2.0)  # carry the kept states through each crossing; jump at it; or late
_JUMP_PENALTY = 1.1  # a jump puts a spike in the rate term, so it must pay
_WORST_POINTS = 3  # at which a proposal's error is estimated: those that drop the most
_SPREAD_POINTS = 7  # and some all over the range, since the error is not all in what is dropped


class MovingBasis(Method):
    """Balances each frozen model, and joins the kept subspaces into one basis V(ρ), W(ρ)."""

    def __init__(
        self, model: PreparedModel, band: Band | None, built: LocalModels | None = None
    ) -> None:
        super().__init__(model, band)
        self.built = built or model.built
        self._image_band = band and model.built.contour.image_band(band)
        self._frames: dict[LocalModel, Frame] = {}

    @abstractmethod
    def balancing(self) -> Callable[[LocalModel], Frame]:
        """The function that orders a local model's states. It may be sent to other processes."""

    def frames(self, points: Array, count: int | None = None) -> list[Frame]:
        """The leading balanced states at each point."""
        models = self.built.locals(points)
        places = dict(zip(models, map(self.model.data.domain.describe, points), strict=True))
        new = [local for local in places if local not in self._frames]
        tasks = [(places[local], (local,)) for local in new]
        found = run_tasks(self.balancing(), tasks, 2 * len(models[0].system.A), "Balancing")
        for local, frame in zip(new, found, strict=True):
            self._frames[local] = self._of_the_model(frame.within(local.basis))
        return [self._frames[local].take(slice(count)) for local in models]

    def _of_the_model(self, frame: Frame) -> Frame:
        """The states of G alone, from those of Wo G Wi."""
        return frame.of_leading(self.model.data.nstates) if self.built.weights else frame

    def screen(self, order: int, ceiling: float = np.inf) -> float:
        """The worst error of a few frozen models, each reduced on its own."""
        samples = self.model.samples
        return self.frozen_error(samples, self.frames(samples, order), ceiling)

    def propose(self, order: int) -> Iterator[Proposal]:
        """One for each way to treat crossings of the singular values, if they keep other states."""
        domain = self.model.data.domain
        frames = self._eligible(domain.points, order)
        root = domain.points[best_root(domain.shape, frames, order)]
        ranked: dict[bytes, tuple[float, Proposal]] = {}
        for loyalty in _LOYALTIES:
            kept = self._kept(order, root, loyalty, domain.axes)
            key = np.array([frame.values for frame in kept]).tobytes()
            if key not in ranked:
                worst = np.argsort(-largest_dropped(frames, kept))[:_WORST_POINTS]
                tried = np.union1d(worst, spread(domain.axes, _SPREAD_POINTS))
                estimate = self.frozen_error(domain.points[tried], [kept[k] for k in tried])
                rank = estimate if loyalty == np.inf else _JUMP_PENALTY * estimate
                build = partial(self._build, order, root, loyalty)
                ranked[key] = rank, Proposal(build, domain.axes, estimate)
        return (proposal for _, proposal in sorted(ranked.values(), key=lambda pair: pair[0]))

    def _eligible(self, points: Array, order: int) -> list[Frame]:
        """A state that was carried further down the ranks than this is not worth keeping."""
        return self.frames(points, 2 * order + 10)

    def _kept(self, order: int, root: Array, loyalty: float, axes: Axes) -> list[Frame]:
        domain = self.model.data.domain.with_axes(axes)
        index = int((domain.points == root).all(axis=1).argmax())
        frames = self._eligible(domain.points, order)
        return choose_states(domain.shape, frames, order, index, loyalty)

    def _build(self, order: int, root: Array, loyalty: float, axes: Axes) -> Projection:
        source = self.model.data.on_axes(axes)
        V, W = align(source.domain.shape, self._kept(order, root, loyalty, axes))
        return self.project(source, V, W)
