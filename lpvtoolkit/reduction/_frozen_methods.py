"""Methods whose bases come from the frozen systems, with no LMIs."""

import functools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lpvtoolkit.numerics._arrays import Array, Matrices, low_rank_root
from lpvtoolkit.numerics._balancing import Frame, balance
from lpvtoolkit.numerics._frequency import Response
from lpvtoolkit.numerics._grids import Axes, spread
from lpvtoolkit.numerics._local import LocalModel
from lpvtoolkit.numerics._nugap import band_gap, frozen_gap
from lpvtoolkit.numerics._transport import align, choose_states
from lpvtoolkit.reduction._compression import MeanGramians
from lpvtoolkit.reduction._context import Builder, Context
from lpvtoolkit.reduction._projection import Projection, project, project_frozen

# First carry the kept subspace through every crossing, then let it jump at each.
_LOYALTIES = (1e6, 0.0)


class _FrozenMethod:
    notes: tuple[str, ...] = ()

    def __init__(self, context: Context) -> None:
        self._context = context

    @property
    def axes(self) -> Axes:
        return self._context.data.domain.axes

    def _error(self, local: LocalModel, system: Matrices, frame: Frame) -> float:
        options = self._context.options
        pair = Response(local.system), Response(project_frozen(system, frame, options.match_dc))
        return (
            band_gap(*pair, options.band) if options.band else frozen_gap(*pair, lenient=True)
        ).value


class _MovingBasis(_FrozenMethod):
    """Balances each frozen system, and joins the kept subspaces into one moving basis."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._frames: dict[LocalModel, Frame] = {}

    def _balance(self, local: LocalModel) -> Frame:
        raise NotImplementedError

    def _local_frame(self, local: LocalModel) -> Frame:
        if local not in self._frames:
            self._frames[local] = self._balance(local)
        return self._frames[local]

    def frames(self, points: Array, count: int | None = None) -> list[Frame]:
        """The leading balanced states at each point."""
        pairs = ((self._local_frame(local), local) for local in self._context.locals(points))
        return [frame.take(slice(count)).within(local.basis) for frame, local in pairs]

    def screen(self, order: int) -> float:
        """The worst error of a few frozen systems, each reduced on its own."""
        models = self._context.locals(self._context.samples)
        return max(
            self._error(m, m.system, self._local_frame(m).take(slice(order))) for m in models
        )

    def _kept(self, order: int, loyalty: float, axes: Axes) -> list[Frame]:
        domain = self._context.data.domain.with_axes(axes)
        return choose_states(
            domain.shape, self.frames(domain.points, 2 * order + 10), order, loyalty
        )

    def _build(self, order: int, loyalty: float, axes: Axes) -> Projection:
        source = self._context.data.on_axes(axes)
        bases = align(source.domain.shape, self._kept(order, loyalty, axes))
        return project(source, *bases, self._context.options.match_dc)

    def variants(self, order: int) -> Iterator[Builder]:
        """One for each way to treat crossings, if they keep different states."""
        seen: list[Array] = []
        for loyalty in _LOYALTIES:
            values = np.array([frame.values for frame in self._kept(order, loyalty, self.axes)])
            if not any(np.array_equal(values, other) for other in seen):
                seen.append(values)
                yield functools.partial(self._build, order, loyalty)


class CoprimeMethod(_MovingBasis):
    """A moving basis from the Riccati solutions of the normalised coprime factors."""

    def _balance(self, local: LocalModel) -> Frame:
        return local.coprime_frame(self._context.options.band)


class ProjectionMethod(_MovingBasis):
    """A moving basis from the frozen Gramians (Theis, Seiler and Werner, 2016)."""

    @cached_property
    def _shift(self) -> float:
        """One shift for the whole grid that makes A stable, so that the Gramians vary smoothly."""
        poles = self._context.poles.ravel()
        worst, sizes = poles.real.max(), abs(poles)
        if worst < -1e-9 * sizes.max():
            return 0.0
        slow = np.quantile(sizes[sizes >= 1e-3 * np.median(sizes)], 0.1) or 1.0
        return float(1.05 * max(worst, 0.0) + 0.02 * slow)

    def _balance(self, local: LocalModel) -> Frame:
        return local.lyapunov_frame(self._shift, self._context.options.band)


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
        for method in (CoprimeMethod,) if is_whole else (CoprimeMethod, ProjectionMethod):
            frames = method(context).frames(points)
            right = np.hstack([frame.right * np.sqrt(frame.values) for frame in frames])
            left = np.hstack([frame.left.T * np.sqrt(frame.values) for frame in frames])
            mean = balance(low_rank_root(right @ right.T), low_rank_root(left @ left.T))
            bases.append(mean.take(mean.values > 1e-11 * mean.values.max(initial=0.0)))
        return bases

    def _screen(self, frame: Frame) -> float:
        samples = self._context.samples
        systems = (
            Matrices(*each) for each in zip(*self._context.data.frozen(samples), strict=True)
        )
        return max(
            self._error(*pair, frame)
            for pair in zip(self._context.locals(samples), systems, strict=True)
        )

    def screen(self, order: int) -> float:
        """The worst error at a few grid points."""
        return min(self._screen(frame.take(slice(order))) for frame in self._bases)

    def _build(self, frame: Frame, axes: Axes) -> Projection:
        source = self._context.data.on_axes(axes)
        V, W = (
            np.broadcast_to(M, source.domain.shape + M.shape) for M in (frame.right, frame.left)
        )
        return project(source, V, W, self._context.options.match_dc)

    def variants(self, order: int) -> Iterator[Builder]:
        """One for each mean."""
        return (functools.partial(self._build, frame.take(slice(order))) for frame in self._bases)
