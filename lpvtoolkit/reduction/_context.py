"""What all methods of one reduction share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._gap_search import FrozenModels, Point
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._frequency import Response
from lpvtoolkit.numerics._grids import Axes, spread
from lpvtoolkit.numerics._local import Band, LocalModel
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.reduction._projection import Projection

_SCREENED_POINTS = 7
_MEDIUM, _LARGE = 50, 150  # states

Builder = Callable[[Axes], Projection]


@dataclass(frozen=True)
class Options:
    """The user's choices that the methods act on."""

    match_dc: bool
    band: Band | None
    rate_term: bool
    solver: str
    n_jobs: int | None


class _CutDownModels(FrozenModels):
    """Responses of the local models, which are quicker to check and differ only by rounding.

    Between the grid points a local model is made for that alone, which pays only for a large one.
    """

    def __init__(self, context: "Context") -> None:
        super().__init__(context.data, context.data.domain)
        self._context, self._nodes = context, set(map(tuple, context.data.domain.points.tolist()))

    def _compute(self, keys: list[Point]) -> list[Response]:
        local = [key for key in keys if self.nstates > _LARGE or key in self._nodes]
        models = self._context.locals(map(np.array, local))
        found = {key: Response(model.system) for key, model in zip(local, models, strict=True)}
        others = [key for key in keys if key not in found]
        found.update(zip(others, super()._compute(others), strict=True))
        return [found[key] for key in keys]


class Context:
    """The model to reduce, evenly scaled, with whatever has been computed at each point."""

    def __init__(self, data: ModelData, options: Options, uses_locals: bool = False) -> None:
        self.data, self.options = data, options
        self._locals: dict[tuple[float, ...], LocalModel] = {}
        is_worth = uses_locals and data.nstates > _MEDIUM
        is_worth = is_worth and len(self.locals(self.samples[:1])[0].system.A) < 0.7 * data.nstates
        self.full = _CutDownModels(self) if is_worth else FrozenModels(data, data.domain)

    @property
    def samples(self) -> Array:
        """A few points that are spread over the grid."""
        domain = self.data.domain
        return np.asarray(domain.points[spread(domain.axes, _SCREENED_POINTS * len(domain.grids))])

    @property
    def poles(self) -> Array:
        """The poles that matter at every grid point, padded with the most stable one."""
        found = [response.poles for response in self.full.at_all(self.data.domain.points)]
        padding = min(
            (min(poles, key=np.real) for poles in found if len(poles)), key=np.real, default=-1.0
        )
        most = max(map(len, found))
        return np.array([np.r_[poles, np.full(most - len(poles), padding)] for poles in found])

    def locals(self, points: Iterable[Array]) -> list[LocalModel]:
        """The cut-down frozen model at each point."""
        keys = [tuple(point) for point in points]
        new = [key for key in dict.fromkeys(keys) if key not in self._locals]
        if new:
            pairs = zip(np.array(new), *self.data.frozen(np.array(new)), strict=True)
            tasks = [
                (self.data.domain.describe(point), (Matrices(*system),)) for point, *system in pairs
            ]
            self._locals.update(
                zip(
                    new,
                    run_tasks(LocalModel, tasks, self.data.nstates, "Frozen Gramians"),
                    strict=True,
                )
            )
        return [self._locals[key] for key in keys]

    def lower_bound(self, order: int, points: Iterable[Array]) -> float:
        """A ν-gap that no model of this order can beat, from the frozen models at some points."""
        try:
            worst = max(self.locals(points), key=lambda m: m.gap_estimates[order : order + 1].sum())
            return float(worst.gap_bounds[order : order + 1].sum())
        except np.linalg.LinAlgError:
            return 0.0


class Method(Protocol):
    """One way to reduce. It does its costly work once, for any order."""

    @property
    def notes(self) -> Sequence[str]:
        """What the user should know about how it went."""

    @property
    def axes(self) -> Axes:
        """The grid to start from."""

    def screen(self, order: int) -> float:
        """A quick estimate from below of the error that it will reach."""

    def variants(self, order: int) -> Iterator[tuple[float, Builder]]:
        """Ways to build the reduced model on a grid, each with its estimate, the best first."""
