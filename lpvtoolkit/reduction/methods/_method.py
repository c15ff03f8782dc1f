"""What a reduction method must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._nugap import band_gap, frozen_gap
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction._knots import SplineBasis
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._projection import Projection, project, project_frozen
from lpvtoolkit.reduction._spikes import mend


@dataclass(frozen=True)
class Proposal:
    """One way to build a reduced model on any grid.

    Attributes
    ----------
    build : callable
        Makes the model on a grid, which may be finer than `axes`.
    axes : sequence of ndarray
        The grid to start from.
    estimate : float
        An error that the model will not beat, or 0 if none is known.
    basis : SplineBasis, optional
        The basis that `build` uses, if that is interpolated and so can take more knots.
    """

    build: Callable[[Axes], Projection]
    axes: Axes
    estimate: float = 0.0
    basis: SplineBasis | None = None


class Method(ABC):
    """One way to reduce. It is cheap to make, and does its costly work once, for all orders.

    Attributes
    ----------
    takes : tuple of str
        The arguments of `reduce` that only some methods heed, as far as this one does.
    balancer : LPVBalancer or None
        Its last step, if that is a balancer, which the result then hands out.
    improves_on : str or None
        The method that this one is without its last step. The best proposal of "auto" is then
        `improved`, and the model of "auto" is returned unless this one's has the smaller ν-gap.
    """

    takes: tuple[str, ...] = ()
    balancer: LPVBalancer | None = None
    improves_on: str | None = None

    def __init__(self, model: PreparedModel, band: Band | None) -> None:
        self.model = model
        self.band = band
        self._errors: dict[bytes, float] = {}
        self._worst_point = model.samples[0]

    @abstractmethod
    def propose(self, order: int) -> Iterator[Proposal]:
        """Ways to build a model of at most this order, the most promising first."""

    def improved(self, best: Proposal, order: int) -> Iterator[Proposal]:
        """What becomes of the best proposal of "auto", if this method `improves_on` another."""
        yield best

    def estimate(self, order: int, cutoff: float = np.inf) -> float | None:
        """A quick estimate from below of the error that it will reach, if it has one.

        It may stop at any value that reaches the cutoff.
        """
        return None

    def kept_states(self, order: int) -> list[list[Frame]] | None:
        """The states that each of its bases keeps at the samples, if that is quickly told."""
        return None

    @classmethod
    def suits(cls, model: PreparedModel) -> bool:
        """Whether "auto" should try it on this model."""
        return True

    def project(self, source: ModelData, V: Array, W: Array) -> Projection:
        """Truncate or residualise, as the user asked, to the states z = W x with x ≈ V z."""
        return project(source, V, W, self.model.options.match_dc)

    def frozen_error(self, points: Array, frames: Sequence[Frame], cutoff: float = np.inf) -> float:
        """The worst error of the frozen models at some points, each projected on its own frame.

        It stops at the first that reaches the cutoff, and so starts where it last was worst.
        """
        self.model.full.at_all(points)
        worst = 0.0
        for k in np.argsort((points != self._worst_point).any(axis=1), kind="stable"):
            key = points[k].tobytes() + frames[k].values.tobytes()
            if key not in self._errors:
                self._errors[key] = self._error_at(points[k], frames[k])
            if self._errors[key] > worst:
                worst = self._errors[key]
                self._worst_point = points[k]
            if worst >= cutoff:
                break
        return worst

    def _error_at(self, point: Array, frame: Frame) -> float:
        data = self.model.data
        full = self.model.full
        system = data.frozen_at(point)
        small = project_frozen(system, frame, self.model.options.match_dc, data.is_discrete)
        weighted = full.weights.at(point).around(small) if full.weights else small
        pair = full[point], Response(full.contour.to_axis(weighted))
        if self.band:
            return band_gap(*pair, full.contour.band_on_axis(self.band)).value
        return mend(self.model, point, small, frozen_gap(*pair))[1]
