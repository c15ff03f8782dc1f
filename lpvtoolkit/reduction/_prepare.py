"""Step 1 of `reduce`: scale the model, remove its hidden states, and choose its shifts."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lpvtoolkit.frozen._poles import PoleSurvey
from lpvtoolkit.grids._axes import spread
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._contour import Contour, needs_mirror
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.lti._shift import FrozenPoles
from lpvtoolkit.model._consistency import state_jump
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._weights import Weights
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.operations._minimal import minimal
from lpvtoolkit.operations._wiring import append
from lpvtoolkit.reduction._effort import Effort
from lpvtoolkit.reduction._knots import first_knots
from lpvtoolkit.reduction._local_models import LocalModels, SharedCuts, UnscaledModels
from lpvtoolkit.reduction._options import Options
from lpvtoolkit.reduction._projection import Projection
from lpvtoolkit.reduction._units import peak_gains, read_scales, scales_of_weights, units_warning
from lpvtoolkit.system._preconditions import slow_motion_note, with_zero_rates

_SAMPLES = 7  # for each parameter: the points at which orders and methods are screened
_COSTLY = 0.5  # a ν-gap from which a model is of no use


class PreparedModel:
    """The full model as every method sees it, with what has been computed of it so far.

    Poles on the axis are dealt with here alone: the frozen models that the methods work with are
    shifted, and so have none. `weighted` is the same model with weights, whose work it takes over.

    Attributes
    ----------
    data : ModelData
        The model in scaled signals and evenly scaled states, without hidden ones. It is not
        shifted, so what is projected from it needs no shifting back.
    left, right : ndarray
        The states of `data` are left x, and stand for x = right z.
    samples, sampled : ndarray
        The grid points at which errors are estimated, and their indices.
    knots : list of ndarray
        The part of the grid on which bases are found first. It holds the samples.
    weights : Weights or None
        For the scaled signals. If there are any, they set the scales, and the frozen models are
        those of Wo G Wi.
    built : LocalModels
        The frozen models from which the bases are made.
    full : LocalModels
        The frozen models against which reduced ones are ranked.
    smaller_shifts : list of float
        The shifts below that of `full` at which the result may be stated.
    """

    def __init__(
        self, original: ModelData, options: Options, weighted: "PreparedModel | None" = None
    ) -> None:
        self.original = original
        self.options = options
        data = with_zero_rates(original)
        self.scales = None if options.scale is None else read_scales(data, options.scale)
        self.weights: Weights | None = None
        if options.weights:
            weights = Weights.beside(data.domain, *options.weights)
            data = data.on_axes(weights.domain.axes)
            self.scales = scales_of_weights(weights)
            self.weights = weights.for_scaled_signals(*self.scales)
        if self.scales:
            data = data.scaled_signals(*self.scales)
        data, left, right = minimal(data)
        sizes = state_scales(data.A, data.B, data.C)
        self.data = data.scaled_states(sizes)
        self.left = left / sizes[:, None]
        self.right = right * sizes
        self.effort = Effort.for_states(data.nstates)
        domain = data.domain
        self.sampled = spread(domain.axes, _SAMPLES * len(domain.grids))
        self.samples: Array = domain.points[self.sampled]
        self.knots = first_knots(domain.axes, self.samples)

        if weighted and weighted.data.nstates != data.nstates:
            weighted = None
        unshifted = LocalModels(self.data, Contour(), None)
        self.poles: PoleSurvey
        if weighted:
            self.poles = PoleSurvey(self.data, weighted.poles.eigenvalues_at)
        elif data.is_discrete or self.effort.cuts_down or self.weights:
            self.poles = PoleSurvey(self.data)
        else:  # the responses that the check needs hold the poles too
            self.poles = PoleSurvey(self.data, lambda at: [G.poles for G in unshifted.at_all(at)])
        compared = self._weighted_poles(self.weights) if self.weights else self.poles
        shifts = self.poles.shifts if self.poles.shifts.most else compared.shifts
        mirrored = data.is_discrete and needs_mirror(compared.eigenvalues)
        self._axis = Contour(0.0, data.period, mirrored, shifts.least)
        self._frozen: dict[tuple[float, bool], LocalModels] = {}
        is_chosen = options.shift is None
        asked = options.shift or 0.0
        building = shifts.built if is_chosen else max(asked, shifts.least)
        contour = replace(self._axis, shift=building)
        self.built: LocalModels = LocalModels(
            self.data, contour, None, self.weights, self._cuts(weighted)
        )
        self.built.share(unshifted)
        self._frozen[building, False] = self.built
        self.full = self.frozen(shifts.most if is_chosen else asked)
        self.smaller_shifts = shifts.smaller if is_chosen else []

    def _weighted_poles(self, weights: Weights) -> PoleSurvey:
        both = append([weights.after, weights.before])

        def eigenvalues(points: Array) -> list[Array]:
            own = np.linalg.eigvals(both.frozen(points).A)
            return list(np.hstack([np.array(self.poles.eigenvalues_at(points)), own]))

        return PoleSurvey(append([self.data, both]), eigenvalues)

    def _cuts(self, weighted: "PreparedModel | None") -> SharedCuts | None:
        """With weights, a large G is needed both between them and alone."""
        if self.weights and self.effort.cuts_down and not self.data.is_discrete:
            least = self.poles.shifts.least
            return SharedCuts(self.data, Contour(least, resolution=least))
        if not (weighted and weighted.scales and weighted.built.cuts):
            return None
        inputs, outputs = map(np.divide, weighted.scales, self.scales or (1.0, 1.0))
        return weighted.built.cuts.seen_as(self.states_of(weighted), outputs.max() / inputs.min())

    def states_of(self, other: "PreparedModel") -> Frame:
        """The states of the same model, prepared otherwise, in terms of these."""
        return Frame(self.left @ other.right, other.left @ self.right, np.ones(other.data.nstates))

    def frozen(self, shift: float, in_own_units: bool = False) -> LocalModels:
        """The frozen models at a shift, in the scaled signals or in the user's."""
        key = (shift, in_own_units and self.scales is not None)
        if key in self._frozen:
            return self._frozen[key]
        if in_own_units and self.scales:
            data = self.in_own_units(self.data)
            data = data.scaled_states(state_scales(data.A, data.B, data.C))
            self._frozen[key] = UnscaledModels(data, self.frozen(shift), self.scales)
        else:
            contour = replace(self._axis, shift=shift)
            self._frozen[key] = LocalModels(self.data, contour, self.built, self.weights)
        return self._frozen[key]

    def in_own_units(self, scaled: ModelData) -> ModelData:
        """A model of the scaled signals, for the user's signals."""
        if self.scales is None:
            return scaled
        return scaled.scaled_signals(*(1 / sizes for sizes in self.scales))

    def unweighted(self) -> "PreparedModel":
        """The same without the weights, whose caveats it takes over."""
        plain = PreparedModel(self.original, replace(self.options, weights=None), self)
        plain.caveats = self.caveats
        return plain

    def converted(self, projection: Projection, source: "PreparedModel") -> Projection:
        """A reduction of the same model, prepared otherwise, in these signals and states."""
        small = source.in_own_units(projection.model)
        change = self.states_of(source)
        return Projection(
            small.scaled_signals(*self.scales) if self.scales else small,
            projection.left @ change.left,
            change.right @ projection.right,
        )

    @cached_property
    def original_poles(self) -> list[FrozenPoles]:
        """At the samples, with those of the hidden states."""
        original = self.original
        if self.poles.values.shape[1] == original.nstates:
            return [self.poles.on_grid[k] for k in self.sampled]
        scales = state_scales(original.A, original.B, original.C)
        stack = rescale(original.frozen(self.samples), scales).A
        places = map(original.domain.describe, self.samples)
        tasks = [(place, (A, original.period)) for place, A in zip(places, stack, strict=True)]
        return run_tasks(FrozenPoles, tasks, original.nstates, "Poles")

    @cached_property
    def least_order(self) -> tuple[int, str]:
        """The most unstable poles and integrators that a frozen model needs, and where."""
        domain = self.data.domain
        if not self.data.nstates:
            return 0, ""
        counts = [
            poles.count_right_of(0.0) + (poles.on_axis & poles.is_integrator).sum()
            for poles in self.poles.on_grid
        ]
        worst = int(np.argmax(counts))
        try:
            (local,) = self.built.locals(domain.points[[worst]])
            needed = int((local.gap_estimates > _COSTLY).sum())
        except np.linalg.LinAlgError:
            return 0, ""
        return min(int(counts[worst]), local.critical, needed), domain.at_point(worst)

    @cached_property
    def caveats(self) -> list[str]:
        """What makes any reduction of this model mean less than it seems to."""
        caveats = [slow_motion_note(self.original.domain)]
        frozen = self.built
        if self.weights:
            frozen = LocalModels(self.data, self.built.contour, None, cuts=self.built.cuts)
        if not self.weights:  # which are the user's own choice of units
            caveats.append(units_warning(peak_gains(self.data, frozen), self.scales is not None))
        if place := state_jump(self.data, frozen):
            caveats.append(
                f"The state coordinates look inconsistent {place}, so the model itself may be "
                "wrong between grid points and in motion. Give every point the same states, in one "
                "order."
            )
        return [caveat for caveat in caveats if caveat]
