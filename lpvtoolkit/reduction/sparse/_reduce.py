"""Project, reduce the projection, and check the result on the full model."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, replace

import numpy as np

from lpvtoolkit.errors import LPVError, LPVValueError, LPVWarning, warn
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._sparse import SparseData
from lpvtoolkit.numerics._arrays import Matrices
from lpvtoolkit.numerics._parallel import workers
from lpvtoolkit.numerics._runtime import counting_steps, quietly
from lpvtoolkit.reduction._options import Options
from lpvtoolkit.reduction._result import Reduction
from lpvtoolkit.reduction.sparse._greedy import Greedy, Place, scaled_metric, stacked
from lpvtoolkit.reduction.sparse._gridding import Gridded, on_grid
from lpvtoolkit.reduction.sparse._probes import Metric, responses
from lpvtoolkit.reduction.sparse._result import SparseReduction, widened

DenseReduction = Callable[[ModelData, Options, int | None, float | None], Reduction]

_MOST_SIGNALS = 100  # inputs, or outputs; each is a dense column as long as the state
_SAFETY = 2  # on the largest error that the few samples meet
_SHARE = 0.05  # of the ν-gap, that the projection aims at
_ACCEPTED = 0.25  # of the ν-gap; with an order, a larger share is worth a better projection
_USUAL_GAP = 0.05  # a smaller one is aimed at only once a whole reduction has shown it
_FINEST = 1e-6  # a projection's error that is worth no more work
_ATTEMPTS = 4
_PEAKS = 3  # of the reduction's error, at which the full model is probed


def signals_of(data: SparseData) -> ModelData:
    """A model with the sparse one's grid and signals, against which options can be checked."""
    p, m = data.shape
    if max(p, m) > _MOST_SIGNALS:
        raise LPVValueError(
            f"The model has {m} inputs and {p} outputs, and a sparse one may have {_MOST_SIGNALS} "
            "of each. Select some with model[outputs, inputs]. The result's lift() gives all the "
            "states."
        )
    system = Matrices(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), np.zeros((p, m)))
    return stacked(data, data.domain, [system] * data.domain.size)


class SparseReducer:
    """Keeps the basis and the samples, for other orders."""

    def __init__(self, data: SparseData, options: Options, dense: DenseReduction) -> None:
        self._options = options
        self._dense = dense
        self._accuracy = np.inf
        with self._working():
            self._greedy = Greedy(data, options)

    @contextmanager
    def _working(self) -> Iterator[None]:
        try:
            with workers(self._options.n_jobs), quietly(), counting_steps("Projecting"):
                yield
        except np.linalg.LinAlgError as error:
            raise LPVError(
                f"The model could not be solved ({error}). Check that every state has an "
                "equation. If it has undamped modes, pass a shift=."
            ) from error

    def reduce(self, order: int | None, tol: float | None = None) -> Reduction:
        """Improve the projection until its error is a small part of the result's."""
        accuracy = _SHARE * (tol or self._likely_gap(order))
        greedy = self._greedy
        for attempts_left in reversed(range(_ATTEMPTS)):
            with self._working():
                self._project(accuracy)
                error = _SAFETY * self._gridded.error(greedy.metric, greedy.samples)
            can_improve = attempts_left and not greedy.excess and accuracy > _FINEST
            if tol and error > tol / 2:
                if not can_improve:
                    raise self._out_of_reach(error, tol)
                accuracy = accuracy / 4
                continue
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", LPVWarning)  # only the last attempt's are shown
                inner = self._reduce_projection(order, tol and tol - max(error, _SAFETY * accuracy))
            with self._working():
                greedy.examine(self._peaks(inner), np.inf)
                result = self._result(inner)
            stated = float(result._minimised)
            error = stated - float(inner._minimised)
            if stated <= tol if tol else (error <= _ACCEPTED * stated or not can_improve):
                break
            if tol and not can_improve:
                raise self._out_of_reach(error, tol)
            accuracy = max(min(accuracy / 2, _SHARE * float(inner._minimised)), _FINEST)
        for each in caught:
            if issubclass(each.category, LPVWarning):
                warn(str(each.message))
        for fault in self._faults():
            warn(fault)
        return result

    def _likely_gap(self, order: int | None) -> float:
        """From a rough projection at one point. An order with a large gap needs no fine one."""
        if self._accuracy == np.inf:
            with self._working():
                self._greedy.settle(_USUAL_GAP, is_rough=True)
        with warnings.catch_warnings(), suppress(LPVError):
            warnings.simplefilter("ignore", LPVWarning)
            rough = self._dense(self._greedy.at_middle(), self._shifted_options, order, None)
            return max(float(rough._minimised), _USUAL_GAP)
        return _USUAL_GAP

    @property
    def _shifted_options(self) -> Options:
        """With the shift of the samples, since they say nothing of a smaller one."""
        return replace(self._options, shift=self._greedy.shift or self._options.shift)

    def _project(self, accuracy: float) -> None:
        """Make the gridded projection, unless the last one was made for this accuracy."""
        if accuracy >= self._accuracy:
            return
        greedy = self._greedy
        for _ in range(_ATTEMPTS):
            greedy.settle(accuracy)
            # A projection need not improve everywhere as its basis grows.
            space, samples = greedy.subspace, greedy.samples
            is_off = [greedy.metric.error(space.frozen(x.point), x) > accuracy for x in samples]
            if greedy.excess or not any(is_off):
                break
            greedy.samples = [x for x, off in zip(samples, is_off, strict=True) if not off]
            greedy.examine([x[:2] for x, off in zip(samples, is_off, strict=True) if off], accuracy)
        else:
            greedy.settle(accuracy)
        self._gridded: Gridded = on_grid(greedy, accuracy)
        self._accuracy = accuracy

    def _reduce_projection(self, order: int | None, tol: float | None) -> Reduction:
        try:
            return self._dense(self._gridded.model, self._shifted_options, order, tol)
        except LPVError as error:
            if tol is None or isinstance(error, LPVValueError):
                raise
            raise LPVError(f"{error} The rest of the given tol is for the projection.") from None

    def _peaks(self, inner: Reduction) -> list[Place]:
        """Where the reduction's own error is largest, since there the projection's adds most."""
        gap = inner._minimised
        greedy = self._greedy
        names = greedy.data.domain.names
        points = gap.points[:, [list(gap.where).index(name) for name in names]]
        s = gap.shift + 1j * gap.omega[np.isfinite(gap.omega) & (gap.omega > 0)]
        small = inner.model._data
        places = []
        for point in points[np.argsort(-gap.over_parameter)[:_PEAKS]]:
            pair = (responses(each.frozen_at(point), s) for each in (self._gridded.model, small))
            places.append((point, complex(s[greedy.metric.distances(point, s, *pair).argmax()])))
        return places

    def _result(self, inner: Reduction) -> SparseReduction:
        greedy = self._greedy
        data = greedy.data

        def error(metric: Metric) -> float:
            return min(_SAFETY * self._gridded.error(metric, greedy.samples), 1.0)

        own = error(scaled_metric(data, np.ones(data.shape[1]), np.ones(data.shape[0])))
        scaled = own
        parts = {each.name: getattr(inner, each.name) for each in fields(inner)}
        if inner.input_scales is not None and inner.output_scales is not None:
            scaled = error(scaled_metric(data, inner.input_scales, inner.output_scales))
            parts["scaled_gap"] = widened(parts["scaled_gap"], scaled)
            parts["scaled_lower_bound"] = max(parts["scaled_lower_bound"] - scaled, 0.0)
        if inner.band_gap is not None:
            parts["band_gap"] = widened(inner.band_gap, scaled)
        if inner.weighted_gap is not None:
            parts["weighted_gap"] = widened(inner.weighted_gap, error(greedy.metric))
        notes = [
            f"The model was first projected on {greedy.subspace.size} states. The gaps and lower "
            f"bounds allow for that, in the model's own units by {own:.2g}: twice the largest "
            f"error met at {len(greedy.samples)} points and frequencies of the full model that "
            "the basis was not built from, or in interpolating the projection.",
            "That search cannot see a narrow resonance, or a narrow range of a parameter, between "
            "its samples, nor an unstable mode that hardly shows in the response. The winding "
            "condition and the moving error are those against the projection, which any "
            "further note calls the model.",
        ]
        if self._gridded.mirrored:
            notes.append(
                f"At {self._gridded.mirrored} grid points the projection had unstable poles that "
                "the full model has not. They were mirrored, and the error includes that."
            )
        parts["notes"] = (*notes, *self._faults(), *inner.notes)
        parts |= {"projection_error": own, "_redo": self.reduce}
        return SparseReduction(**parts, _subspace=greedy.subspace)

    def _faults(self) -> list[str]:
        faults = []
        if self._greedy.excess:
            faults.append(
                f"The projection had not converged at its limit of {self._greedy.subspace.size} "
                f"states, so the true error may be well above the stated one. {_REMEDY}"
            )
        if self._gridded.unchecked:
            faults.append(
                f"{self._gridded.unchecked} unstable poles of the projection, over all grid "
                "points, were kept without being looked for in the full model. Use fewer points."
            )
        return faults

    def _out_of_reach(self, error: float, tol: float) -> LPVError:
        return LPVError(
            f"tol = {tol:g} was not reached: the projection on {self._greedy.subspace.size} states "
            f"and {self._gridded.model.domain.size} grid points has an error of {error:.2g} "
            f"itself. Raise tol, or give only order=. {_REMEDY}"
        )


_REMEDY = (
    "Fewer signals, a narrower range, weights= that roll off, or a shift= above the decay rate of "
    "lightly damped modes make a projection easier. A matrix must not jump within the range."
)
