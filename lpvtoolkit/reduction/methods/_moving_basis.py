"""What the methods share that balance each frozen model and join the results."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.operations._transport import best_root, choose_states
from lpvtoolkit.reduction._knots import SplineBasis
from lpvtoolkit.reduction._local import LocalModel
from lpvtoolkit.reduction._local_models import LocalModels
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._projection import Projection
from lpvtoolkit.reduction.methods._method import Method, Proposal


class MovingBasis(Method):
    """Balances a few frozen models, and joins the kept subspaces into one basis V(ρ), W(ρ)."""

    def __init__(
        self, model: PreparedModel, band: Band | None, built: LocalModels | None = None
    ) -> None:
        super().__init__(model, band)
        self.built = built or model.built
        self._image_band = band and model.built.contour.band_on_axis(band)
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

    def estimate(self, order: int, cutoff: float = np.inf) -> float:
        """The worst error of a few frozen models, each reduced on its own."""
        samples = self.model.samples
        return self.frozen_error(samples, self.frames(samples, order), cutoff)

    def kept_states(self, order: int) -> list[list[Frame]] | None:
        """The leading ones."""
        return [self.frames(self.model.samples, order)]

    def propose(self, order: int) -> Iterator[Proposal]:
        """One for each way to treat crossings of the singular values, if they keep other states."""
        domain = self.model.data.domain
        knots = domain.with_axes(self.model.knots)
        frames = self._eligible(knots.points, order)
        root = knots.points[best_root(knots.shape, frames, order)]
        samples = self.model.samples
        tried = (samples[:, None] == knots.points).all(axis=2).argmax(axis=1)
        least_shifted = min(self.model.full, self.model.built, key=lambda each: each.contour.shift)
        proposals: dict[bytes, Proposal] = {}
        for hysteresis in (np.inf, 0.0):  # carry the kept states through a crossing, or jump at it
            choose = partial(self._kept, order, root, hysteresis)
            kept = choose(knots.axes)
            key = np.array([frame.values for frame in kept]).tobytes()
            if key not in proposals:
                estimate = self.frozen_error(samples, [kept[k] for k in tried])
                basis = SplineBasis(choose, knots.axes, domain.axes, least_shifted)
                build = partial(self._build, basis)
                splined = basis if knots.size < domain.size else None
                proposals[key] = Proposal(build, domain.axes, estimate, splined)
        return iter(sorted(proposals.values(), key=lambda proposal: proposal.estimate))

    def _eligible(self, points: Array, order: int) -> list[Frame]:
        """A state that was carried further down the ranks than this is not worth keeping."""
        return self.frames(points, 2 * order + 10)

    def _kept(self, order: int, root: Array, hysteresis: float, axes: Axes) -> list[Frame]:
        domain = self.model.data.domain.with_axes(axes)
        index = int((domain.points == root).all(axis=1).argmax())
        frames = self._eligible(domain.points, order)
        return choose_states(domain.shape, frames, order, index, hysteresis)

    def _build(self, basis: SplineBasis, axes: Axes) -> Projection:
        return self.project(self.model.data.on_axes(axes), *basis.on(axes))
