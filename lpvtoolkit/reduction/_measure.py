"""Step 3 of `reduce`: build a proposed model, and measure it frozen and in simulations."""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property, partial

from lpvtoolkit.frozen._gap_search import GapSearch
from lpvtoolkit.frozen._least_shift import at_least_shift
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.model._frozen_models import Point
from lpvtoolkit.parameters._domain import common_domain
from lpvtoolkit.reduction._motion import MotionTest
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._projection import Projection, sharp_turns
from lpvtoolkit.reduction._refinement import Refinement
from lpvtoolkit.reduction._spikes import without_spikes
from lpvtoolkit.reduction.methods._method import Proposal

LARGEST_MOVING_ERROR = 0.3  # past this a reduced model's response no longer looks like the full's
_MOTION_WEIGHT = 0.25  # a relative error in time is usually a few times a ν-gap of the same cause
_REMEMBERED = 8  # models, at whose worst points the next one is tried first


@dataclass(frozen=True)
class MeasuredModel:
    """A reduced model and its measurements. The search may be that of a band."""

    method: str
    projection: Projection
    search: GapSearch
    moving_error: float | None
    proposal: Proposal | None = None
    is_mended: bool = False

    @property
    def has_large_moving_error(self) -> bool:
        """Whether the simulations at the rate bounds, if there are any, differ too much."""
        return self.moving_error is not None and self.moving_error >= LARGEST_MOVING_ERROR

    @property
    def error(self) -> float:
        """The frozen error, unless the model does much worse in motion."""
        is_selective = self.search.band or self.search.first.weights  # motion sees all frequencies
        if is_selective or self.moving_error is None:
            return self.search.worst
        return max(self.search.worst, _MOTION_WEIGHT * self.moving_error)


class Evaluator:
    """Measures reduced models against one full model.

    Attributes
    ----------
    work : float
        The frozen models measured or built for a trial so far, over `Effort.usual_work`.
    """

    def __init__(self, model: PreparedModel) -> None:
        self.model = model
        self.work = 0.0
        self._hard: deque[Point] = deque(maxlen=_REMEMBERED)

    @cached_property
    def _motion(self) -> MotionTest:
        return MotionTest(self.model)

    def moving_error(self, projection: Projection, rate_term: bool = True) -> float | None:
        """The relative error in simulations at the rate bounds, or None if nothing moves."""
        return self._motion.error(projection.model, rate_term and self.model.options.rate_term)

    def measure(
        self, method: str, proposal: Proposal, band: Band | None, cutoff: float, negligible: float
    ) -> MeasuredModel:
        """Build and measure a model. The work stops once its frozen error reaches the cutoff."""
        refinement = Refinement(
            proposal.build, self.model.full, band, proposal.basis, negligible, cutoff, self._hard
        )
        projection, search = refinement.starting_from(proposal.axes)
        if search.worst < cutoff:
            search.suspects = sharp_turns(projection)
            search.explore(min(cutoff, 1.0))
        built = projection
        projection, search = without_spikes(self.model, built, search, cutoff)
        is_mended = projection is not built
        self._hard.extend(search.worst_points(1))
        self.work += (refinement.work + len(search.gaps)) / self.model.effort.usual_work
        if search.worst >= cutoff:
            return MeasuredModel(method, projection, search, None, proposal)
        if not self.model.options.rate_term:
            projection = replace(projection, model=replace(projection.model, E={}))
        moving_error = self.moving_error(projection)
        return MeasuredModel(method, projection, search, moving_error, proposal, is_mended)

    def converted(self, measured: MeasuredModel, source: PreparedModel) -> MeasuredModel:
        """A model that was made for other weights, measured as one of this model's own."""
        projection = self.model.converted(measured.projection, source)
        search = self.search(projection, self.model.full.contour.shift)
        search.explore()
        return MeasuredModel(measured.method, projection, search, self.moving_error(projection))

    def search(
        self,
        projection: Projection,
        shift: float,
        band: Band | None = None,
        in_own_units: bool = False,
    ) -> GapSearch:
        """A search that has not begun."""
        full = self.model.frozen(shift, in_own_units)
        small = self.model.in_own_units(projection.model) if in_own_units else projection.model
        domain = common_domain([small.domain, self.model.data.domain])
        return GapSearch(full, full.alike(small, domain), domain, band, sharp_turns(projection))

    def finished(self, search: GapSearch) -> GapSearch:
        """The search, carried out, and proved over frequency at its worst points."""
        search.explore()
        search.certify(self.model.effort.peaks_proved)
        return search

    def stated_gap(self, measured: MeasuredModel, tol: float | None) -> GapSearch:
        """The ν-gap over all frequencies, at the least shift that serves."""
        search_at = partial(self.search, measured.projection)
        search = measured.search
        if search.band:
            search = search_at(search.contour.shift)
            search.explore()
        search.certify(self.model.effort.peaks_proved)
        # At a smaller shift the spike would be back, and so narrow that a search can miss it.
        smaller = [] if measured.is_mended else self.model.smaller_shifts
        return at_least_shift(search, search_at, smaller, tol or 1.0)
