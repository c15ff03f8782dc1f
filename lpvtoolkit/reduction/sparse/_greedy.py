"""Grow the basis until the full model agrees with its projection at fresh points.

Each probe factorises the full model at one (ρ, s). If the projection is wrong there, the probe's
Krylov vectors join the basis. If not, it is kept as evidence (Benner, Gugercin and Willcox, 2015).
"""

from dataclasses import replace

import numpy as np

from lpvtoolkit.frozen._poles import PoleSurvey
from lpvtoolkit.model._build import from_flat
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._sparse import SparseData
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.numerics._precision import NEGLIGIBLE, ROUNDING, UNEVEN
from lpvtoolkit.numerics._runtime import memory_size
from lpvtoolkit.operations._networks import constant_gain
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.reduction._options import Options
from lpvtoolkit.reduction._units import read_scales
from lpvtoolkit.reduction.sparse._probes import (
    Expectation,
    Metric,
    Sample,
    first_vectors,
    probe,
    responses,
    sweep,
)
from lpvtoolkit.reduction.sparse._subspace import Subspace

Place = tuple[Array, complex]

MOST_VECTORS = 600  # the dense reduction of more would take minutes for each grid point
_COPIES = 8  # of the basis, that must fit in the memory
_ROUND = 4  # probes that are factorised side by side
_FEWEST_SAMPLES = 16
_PASSES = 2, 5  # the fewest and most rounds in a row that must find no excess
_FAILURES_PER_PASS = 4  # rounds; a model that often surprised needs more evidence
_MOST_ROUNDS = 100
_OLDER = 0.75  # the share of the basis whose model shows where the rest still changes things
_PAST_GAIN = 10  # times the last frequency with a gain that matters; a mode may be missing there


def stacked(data: SparseData, domain: Domain, systems: list[Matrices]) -> ModelData:
    """A gridded model with the sparse one's names, from one system for each point."""
    model = from_flat(domain, Matrices(*map(np.array, zip(*systems, strict=True))), {})
    return replace(model, inputs=data.inputs, outputs=data.outputs)


def scaled_metric(data: SparseData, inputs: Array, outputs: Array) -> Metric:
    """For the signals divided by these sizes."""
    gains = constant_gain(np.diag(1 / outputs)), constant_gain(np.diag(inputs))
    return Metric(data.domain.names, *gains)


class Greedy:
    """The basis so far, and the samples of the full model that it was not built from."""

    def __init__(self, data: SparseData, options: Options) -> None:
        self.data = data
        self.options = options
        self.samples: list[Sample] = []
        self.excess: list[Sample] = []  # those that failed when the basis was full
        self.shift = options.shift or 0.0
        self._random = np.random.default_rng(0)
        self._low, self._high = (np.array([a[end] for a in data.domain.axes]) for end in (0, -1))
        self._middle = self._low + UNEVEN * (self._high - self._low)
        self._most = min(MOST_VECTORS, int(memory_size() / (8 * _COPIES * data.nstates)))
        self.subspace = space = Subspace.empty(data, self._middle)
        # The slowest and the fastest behaviour. A real shift above 0 suits an integrator too.
        shifts = space.centre.speed * np.array([ROUNDING, 1.0])
        tasks = [
            (self._words(self._middle, s), (space.centre, s, space.is_galerkin)) for s in shifts
        ]
        vectors = np.hstack(run_tasks(first_vectors, tasks, space.centre.work, "Factorisations"))
        self.subspace = space.extended(vectors)
        if not self.subspace.size:  # no signal meets a state here, but a model needs one
            self.subspace = space.extended(self._random.standard_normal((data.nstates, 1)))
        self._adapt()

    def settle(self, accuracy: float, is_rough: bool = False) -> None:
        """Probe until several rounds in a row are within this chordal distance, or roughly one."""
        passes = failures = 0
        for _ in range(_MOST_ROUNDS):
            size = self.subspace.size
            self.examine(self._places(accuracy), accuracy)
            passes = passes + 1 if self.subspace.size == size else 0
            failures += not passes
            needed = min(_PASSES[0] + failures // _FAILURES_PER_PASS, _PASSES[1])
            if passes and (is_rough or (passes >= needed and len(self.samples) >= _FEWEST_SAMPLES)):
                return

    def examine(self, places: list[Place], accuracy: float) -> None:
        """Probe the full model here, and grow the basis where the error is above the accuracy."""
        space = self.subspace
        tasks = []
        for point, s in places:
            at = np.array([s])
            after, before = self.metric.weights(point, at)
            small = responses(space.frozen(point), at)
            expected = Expectation(small[0], after[0], before[0], accuracy)
            arguments = self.data.at(point), s, expected, space.is_galerkin
            tasks.append((self._words(point, s), arguments))
        results = run_tasks(probe, tasks, space.centre.work, "Factorisations")
        for (point, s), (found, vectors) in zip(places, results, strict=True):
            sample = Sample(point, s, found)
            if vectors is None or self._is_mended(sample, accuracy, space):
                self.samples.append(sample)
            elif self.subspace.size + vectors.shape[1] > self._most:
                self.samples.append(sample)
                self.excess.append(sample)
            else:
                size = self.subspace.size
                self.subspace = self.subspace.extended(vectors)
                if self.subspace.size == size:  # rounding is to blame, so the error stays
                    self.samples.append(sample)
        if self.subspace is not space:
            self._adapt()

    def _is_mended(self, sample: Sample, accuracy: float, earlier: Subspace) -> bool:
        """Whether the vectors of another probe of this round have done the work."""
        if self.subspace is earlier:
            return False
        return self.metric.error(self.subspace.frozen(sample.point), sample) <= accuracy

    def at_middle(self) -> ModelData:
        """The projection so far, on a grid of one point."""
        domain = self.data.domain.with_axes(list(self._middle[:, None]))
        return stacked(self.data, domain, [self.subspace.frozen(self._middle)])

    def _adapt(self) -> None:
        """Take the shift and the scales that `reduce` would choose for the projection so far."""
        model = self.at_middle()
        options = self.options
        if options.shift is None:
            poles = np.linalg.eigvals(model.A).ravel()
            is_on_axis = abs(poles.real) <= NEGLIGIBLE * abs(poles) + ROUNDING * abs(poles).max()
            self.shift = PoleSurvey(model).shifts.most if is_on_axis.any() else 0.0
        if options.weights:
            self.metric = Metric(model.domain.names, *options.weights)
        else:
            scale = (1, 1) if options.scale is None else options.scale
            self.metric = scaled_metric(self.data, *read_scales(model, scale))

    def _places(self, accuracy: float) -> list[Place]:
        """Half where the projection is least settled, and half at random, where it is blind."""
        places = []
        for k in range(_ROUND):
            point = self._random_point(is_corner=k < _ROUND / 2)
            system, M = self.subspace.equations(point)
            whole = self.subspace.explicit(system, M, point)
            s, found = sweep(whole, self.shift)
            omega = s.imag
            if k % 2:
                gains = self.metric.distances(
                    point, s, found, np.broadcast_to(whole.D, found.shape)
                )
                last = omega[gains > min(accuracy, gains.max() / 2)].max(initial=omega[0])
                chosen = self._random.choice(s[omega <= _PAST_GAIN * last])
            else:
                r = slice(2 * int(np.ceil(_OLDER * len(M) / 2)))
                older = Matrices(system.A[r, r], system.B[r], system.C[:, r], system.D)
                before = responses(self.subspace.explicit(older, M[r, r], point), s)
                changes = self.metric.distances(point, s, found, before)
                chosen = s[(changes * self._random.uniform(0.5, 1, len(s))).argmax()]
            places.append((point, complex(chosen.real, chosen.imag * self._beside())))
        return places

    def _beside(self) -> float:
        """A factor that keeps a frequency off an undamped pole, and on its peak."""
        return 1 + self._random.uniform(1e-5, 1e-4)

    def _random_point(self, is_corner: bool) -> Array:
        """A corner of the range, where the extremes mostly are, or any point."""
        shares = self._random.random(len(self._low))
        return np.asarray(
            self._low + (shares.round() if is_corner else shares) * (self._high - self._low)
        )

    def _words(self, point: Array, s: complex) -> str:
        return f"{self.data.domain.describe(point)} and s = {s:.4g}"
