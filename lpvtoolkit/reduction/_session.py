"""One model on its way to being reduced: its preparation, and the results for any order."""

from functools import cached_property
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVError, LPVValueError, warn
from lpvtoolkit.model._consistency import state_jump
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._gap import NuGap, summarise
from lpvtoolkit.model._gap_search import FrozenModels, GapSearch
from lpvtoolkit.model._preconditions import in_slow_motion, slow_motion_note, with_rates_of
from lpvtoolkit.model._states import minimal
from lpvtoolkit.model._system import wrap
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.numerics._grids import spread
from lpvtoolkit.numerics._nugap import frozen_gap
from lpvtoolkit.numerics._scaling import state_scales
from lpvtoolkit.reduction._context import Context, Options
from lpvtoolkit.reduction._projection import Projection, sharp_turns
from lpvtoolkit.reduction._result import Reduction
from lpvtoolkit.reduction._search import Candidate, Search, Trial
from lpvtoolkit.reduction._units import peak_gains, read_scales, units_warning


class Session:
    """Removes hidden modes, scales the model, and turns the search's trials into results."""

    def __init__(self, original: ModelData, method: str, options: Options, scale: Any) -> None:
        self.original, self.options = original, options
        data = in_slow_motion(original)
        self._scales = None
        if scale is not None:
            self._scales = read_scales(data, scale, FrozenModels(data, data.domain))
            data = data.scaled_signals(*self._scales)
        data, left, right = _without_hidden_modes(data)
        scales = state_scales(data.A, data.B, data.C)
        self._left, self._right = left / scales[:, None], right * scales
        self._context = context = Context(
            data.scaled_states(scales), options, method in ("auto", "coprime", "projection")
        )
        self._search = Search(context, method)
        self._trials: dict[int, tuple[Trial, dict[str, Candidate]]] = {}

        place = state_jump(data, context.full)
        doubts = [
            units_warning(peak_gains(data, context.full), scale is not None),
            place
            and f"The state coordinates look inconsistent {place}, so the model itself may be "
            "wrong between grid points and in motion. Give every point the same states, in one "
            "order.",
        ]
        for doubt in filter(None, doubts):
            warn(doubt)
        self._notes = list(filter(None, [slow_motion_note(original.domain), *doubts]))
        if data.nstates < original.nstates:
            self._notes.append(
                "States that are uncontrollable or unobservable over the whole grid and in motion "
                f"were removed first: {original.nstates - data.nstates}."
            )

    def at_order(self, order: int) -> Reduction:
        """The best model with at most this many states."""
        least, where = self._search.least_order()
        if order < least and self._search.requested not in ("modal", "balanced"):
            raise LPVValueError(
                f"The order {order} is below the {least} states that are preserved: the "
                f"integrators and unstable poles{where}. Ask for at least {least}."
            )
        return self._result(order)

    def to_tolerance(self, tolerance: float, most: int | None) -> Reduction:
        """The smallest order found whose ν-gap, over all frequencies, meets the tolerance."""
        context = self._context
        highest = min(
            context.data.nstates,
            self.original.nstates - 1,
            self.original.nstates if most is None else most,
        )
        orders = range(min(self._search.least_order()[0], highest), highest + 1)
        errors: dict[int, float] = {}
        self._search.negligible = min(self._search.negligible, tolerance / 10)

        def meets(order: int) -> bool:
            if order not in errors:
                try:
                    errors[order] = self._all_frequencies(self._trial(order)[0]).worst
                except LPVValueError:  # below what the method preserves
                    if order == highest:
                        raise
                    errors[order] = np.inf
            return errors[order] <= tolerance

        rank = max(len(local.system.A) for local in context.locals(context.samples))
        hopeful = (
            order
            for order in orders
            if context.lower_bound(order, context.samples) <= tolerance
            and (order >= rank or self._search.estimate(order) <= tolerance)
        )
        low = high = next(hopeful, highest)
        stride = 1
        while not meets(high) and high < highest:
            low, high, stride = (
                high + 1,
                min(high + stride, highest),
                1 if len(errors) < 3 else 2 * stride,
            )
        if not meets(high):
            best = min(errors, key=errors.__getitem__)
            raise LPVError(
                f"No order up to {highest} meets tol = {tolerance:g}. The best reached is a ν-gap "
                f"of {errors[best]:.3g} with {best} states. Raise tol, or ask for order={best}."
            )
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if meets(middle) else (middle + 1, high)
        return self._result(high)

    def _trial(self, order: int) -> tuple[Trial, dict[str, Candidate]]:
        order = min(order, self._context.data.nstates)
        if order not in self._trials:
            self._trials[order] = (
                self._search.whole()
                if order == self._context.data.nstates
                else self._search.best(order)
            )
            self._trials[order][0].search.certify(3 if self._context.data.nstates < 200 else 1)
        return self._trials[order]

    def _all_frequencies(self, trial: Trial) -> GapSearch:
        if self.options.band is None:
            return trial.search
        return _searched(self._context.full, trial.projection.model, trial.projection)

    @cached_property
    def _unscaled(self) -> Context:
        if self._scales is None:
            return self._context
        data = self._context.data.scaled_signals(*(1 / scales for scales in self._scales))
        return Context(data.scaled_states(state_scales(data.A, data.B, data.C)), self.options)

    def _result(self, order: int) -> Reduction:
        trial, candidates = self._trial(order)
        context, projection, model = self._context, trial.projection, trial.projection.model
        gap, scaled_gap, scaled_bound = summarise(self._all_frequencies(trial)), None, None
        bound = context.lower_bound(model.nstates, [*context.samples, *_worst_point(gap)])
        if self._scales is not None:
            model = model.scaled_signals(*(1 / scales for scales in self._scales))
            scaled_gap, gap = gap, summarise(_searched(self._unscaled.full, model, projection))
            scaled_bound, bound = bound, self._unscaled.lower_bound(model.nstates, context.samples)
        notes = [*self._notes, *self._search.notes(trial.method)]
        if model.nstates < min(order, context.data.nstates):
            notes.append(
                f"Only {model.nstates} states matter above rounding, so no more were kept."
            )
        inputs, outputs = (None, None) if self._scales is None else map(read_only, self._scales)
        return Reduction(
            model=wrap(with_rates_of(self.original.domain, model)),
            method=trial.method,
            gap=gap,
            lower_bound=bound,
            moving_error=trial.moving_error,
            moving_error_without_rate_term=self._search.motion.error(projection.model, False)
            if model.E
            else trial.moving_error,
            band_gap=summarise(trial.search) if self.options.band else None,
            scaled_gap=scaled_gap,
            scaled_lower_bound=scaled_bound,
            input_scales=inputs,
            output_scales=outputs,
            removed=self.original.nstates - context.data.nstates,
            candidates=dict(candidates),
            notes=tuple(notes),
            _maps=Projection(model, projection.left @ self._left, self._right @ projection.right),
            _session=self,
        )


def _worst_point(gap: NuGap) -> list[Array]:
    return [np.array(list(gap.where.values()))]


def _searched(full: FrozenModels, model: ModelData, projection: Projection) -> GapSearch:
    search = GapSearch(full, FrozenModels(model, model.domain), model.domain)
    search.explore(sharp_turns(projection))
    search.certify(1)
    return search


def _without_hidden_modes(data: ModelData) -> tuple[ModelData, Array, Array]:
    """A numerical rank decision is used only if the frozen responses bear it out."""
    whole, (smaller, left, right) = minimal(data, 0.0), minimal(data, 1e-10)
    if smaller.nstates < whole[0].nstates:
        before, after = (FrozenModels(each, data.domain) for each in (data, smaller))
        points = data.domain.points[spread(data.domain.axes, 5)]
        if any(frozen_gap(before[point], after[point]).value > 1e-7 for point in points):
            return whole
    return smaller, left, right
