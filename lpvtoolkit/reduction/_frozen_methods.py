"""Methods whose bases come from the frozen systems, with no LMIs."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from operator import methodcaller

import numpy as np

from lpvtoolkit.numerics._arrays import Array, Matrices, low_rank_root
from lpvtoolkit.numerics._balancing import Frame, balance
from lpvtoolkit.numerics._frequency import Response
from lpvtoolkit.numerics._grids import Axes, spread
from lpvtoolkit.numerics._local import LocalModel
from lpvtoolkit.numerics._nugap import band_gap, frozen_gap
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.numerics._transport import align, best_root, choose_states, largest_dropped
from lpvtoolkit.reduction._compression import MeanGramians
from lpvtoolkit.reduction._context import Builder, Context
from lpvtoolkit.reduction._projection import Projection, project, project_frozen

# First carry the kept subspace through every crossing, then let it jump at each, then late.
_JUMP_PENALTY = 1.1  # a jump puts a spike in the rate term, so it must pay
_LOYALTIES = (np.inf, 0.0, 2.0)


class _FrozenMethod:
    notes: tuple[str, ...] = ()

    def __init__(self, context: Context) -> None:
        self._context = context

    @property
    def axes(self) -> Axes:
        return self._context.data.domain.axes

    def _error(self, local: LocalModel, system: Matrices, frame: Frame) -> float:
        options = self._context.options
        pair = local.response, Response(project_frozen(system, frame, options.match_dc))
        return (
            band_gap(*pair, options.band) if options.band else frozen_gap(*pair, lenient=True)
        ).value

    def _worst_error(self, points: Array, frames: Sequence[Frame]) -> float:
        """Of the frozen systems at some points, each projected on its own frame."""
        systems = (Matrices(*each) for each in zip(*self._context.data.frozen(points), strict=True))
        return max(map(self._error, self._context.locals(points), systems, frames))


class _MovingBasis(_FrozenMethod):
    """Balances each frozen system, and joins the kept subspaces into one moving basis."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._frames: dict[LocalModel, Frame] = {}

    def _balancing(self) -> Callable[[LocalModel], Frame]:
        raise NotImplementedError

    def _local_frames(self, points: Array) -> list[tuple[LocalModel, Frame]]:
        models = self._context.locals(points)
        new = {
            m: self._context.data.domain.describe(p)
            for m, p in zip(models, points, strict=True)
            if m not in self._frames
        }
        tasks, size = (
            [(place, (model,)) for model, place in new.items()],
            2 * len(models[0].system.A),
        )
        self._frames.update(
            zip(new, run_tasks(self._balancing(), tasks, size, "Balancing"), strict=True)
        )
        return [(model, self._frames[model]) for model in models]

    def frames(self, points: Array, count: int | None = None) -> list[Frame]:
        """The leading balanced states at each point."""
        return [frame.take(slice(count)).within(m.basis) for m, frame in self._local_frames(points)]

    def screen(self, order: int) -> float:
        """The worst error of a few frozen systems, each reduced on its own."""
        pairs = self._local_frames(self._context.samples)
        return max(self._error(m, m.system, frame.take(slice(order))) for m, frame in pairs)

    def _kept(self, order: int, root: Array, loyalty: float, axes: Axes) -> list[Frame]:
        domain = self._context.data.domain.with_axes(axes)
        frames, index = (
            self.frames(domain.points, 2 * order + 10),
            (domain.points == root).all(axis=1).argmax(),
        )
        return choose_states(domain.shape, frames, order, int(index), loyalty)

    def _build(self, order: int, root: Array, loyalty: float, axes: Axes) -> Projection:
        source = self._context.data.on_axes(axes)
        bases = align(source.domain.shape, self._kept(order, root, loyalty, axes))
        return project(source, *bases, self._context.options.match_dc)

    def variants(self, order: int) -> Iterator[tuple[float, Builder]]:
        """One for each way to treat crossings, if they keep different states."""
        domain = self._context.data.domain
        frames = self.frames(domain.points, 2 * order + 10)
        root = domain.points[best_root(domain.shape, frames, order)]
        found: dict[bytes, tuple[float, float, Builder]] = {}
        for loyalty in _LOYALTIES:
            kept = self._kept(order, root, loyalty, self.axes)
            key = np.array([frame.values for frame in kept]).tobytes()
            if key not in found:
                worst = np.argsort(-largest_dropped(frames, kept))[:3]
                tried = np.union1d(worst, spread(domain.axes, 7))
                estimate = self._worst_error(domain.points[tried], [kept[k] for k in tried])
                rank = estimate * (1 if loyalty == np.inf else _JUMP_PENALTY)
                found[key] = (rank, estimate, functools.partial(self._build, order, root, loyalty))
        return (entry[1:] for entry in sorted(found.values(), key=lambda entry: entry[0]))


class CoprimeMethod(_MovingBasis):
    """A moving basis from the Riccati solutions of the normalised coprime factors."""

    def __init__(self, context: Context, keep_critical: bool = False) -> None:
        super().__init__(context)
        self._keep_critical = keep_critical

    def _balancing(self) -> Callable[[LocalModel], Frame]:
        return methodcaller("coprime_frame", self._context.options.band, self._keep_critical)

    @cached_property
    def _cautious(self) -> "CoprimeMethod":
        return CoprimeMethod(self._context, keep_critical=True)

    def variants(self, order: int) -> Iterator[tuple[float, Builder]]:
        """Also with the unstable modes kept whole, in case one is all but hidden somewhere."""
        yield from super().variants(order)
        models = self._context.locals(self._context.data.domain.points)
        if not self._keep_critical and any(local.critical for local in models):
            yield from self._cautious.variants(order)


class ProjectionMethod(_MovingBasis):
    """A moving basis from the frozen Gramians (Theis, Seiler and Werner, 2016)."""

    def _balancing(self) -> Callable[[LocalModel], Frame]:
        return methodcaller("lyapunov_frame", self._context.options.band)


class ConstantMethod(_FrozenMethod):
    """One basis for the whole grid, from the mean of the frozen Gramians or Riccati solutions."""

    @cached_property
    def _bases(self) -> list[Frame]:
        context, data = self._context, self._context.data
        points = data.domain.points[spread(data.domain.axes, 16 if data.nstates < 200 else 7)]
        is_stable = not any(local.critical for local in context.locals(points))
        # The local models leave out what is seen only in motion, which the whole Gramians hold.
        is_whole = is_stable and data.nstates < 200 and not context.options.band
        bases = [MeanGramians(data).frame(np.arange(data.nstates))[0]] if is_whole else []
        for method in (CoprimeMethod, ProjectionMethod)[: 1 + (is_stable and not is_whole)]:
            frames = method(context).frames(points)
            # One all but hidden unstable mode would otherwise swamp the mean.
            most = 10 * np.median([frame.values.max(initial=0.0) for frame in frames]) or np.inf
            frames = [replace(frame, values=frame.values.clip(max=most)) for frame in frames]
            right = np.hstack([frame.right * np.sqrt(frame.values) for frame in frames])
            left = np.hstack([frame.left.T * np.sqrt(frame.values) for frame in frames])
            mean = balance(low_rank_root(right @ right.T), low_rank_root(left @ left.T))
            bases.append(mean.take(mean.values > 1e-11 * mean.values.max(initial=0.0)))
        return bases

    def screen(self, order: int) -> float:
        """The worst error at a few grid points."""
        return next(self.variants(order))[0]

    def _build(self, frame: Frame, axes: Axes) -> Projection:
        source = self._context.data.on_axes(axes)
        V, W = (
            np.broadcast_to(M, source.domain.shape + M.shape) for M in (frame.right, frame.left)
        )
        return project(source, V, W, self._context.options.match_dc)

    def variants(self, order: int) -> Iterator[tuple[float, Builder]]:
        """One for each mean."""
        samples, frames = self._context.samples, [frame.take(slice(order)) for frame in self._bases]
        found = [
            (self._worst_error(samples, [f] * len(samples)), functools.partial(self._build, f))
            for f in frames
        ]
        return iter(sorted(found, key=lambda entry: entry[0]))
