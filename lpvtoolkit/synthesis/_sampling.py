"""A discrete controller whose loop with the sampled plant is stable between grid points too."""

from dataclasses import replace

import numpy as np
import scipy.signal

from lpvtoolkit.analysis._frozen_lyapunov import prove_frozen
from lpvtoolkit.analysis._states import FEWEST_SAMPLES
from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import Axes, cells_holding, grid_points, sampling_axes
from lpvtoolkit.grids._refine import Attempt, refine_grid
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._norms import decay_rate
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Family, Wiring, close_wires
from lpvtoolkit.model._refinement import edge_midpoints, response_distance
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.parameters._domain import common_domain
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import STABILITY
from lpvtoolkit.proof._prove import Proof

METHODS = ("tustin", "bilinear", "zoh", "foh")

_FAITHFUL = 0.01  # chordal distance of the interpolated controller from the sampled one, midway
_LOOP_CHANGE = (
    0.1  # relative, that a thinned controller's interpolation may cause; 1 can destabilise
)
_FREQUENCIES = np.geomspace(1e-5, 3, 100)  # in rad a sample
_DEGREE = 3  # a sampled plant is no polynomial, but within one box this one is as good as exact
_MOST_GRIDS = 8  # seven halvings cut the error of interpolation by four decades
_SHORTER = 10  # halvings of the sample time, in the search for one that works


def sampled_controller(
    controller: ModelData,
    plant: ModelData | None,
    period: float,
    method: str,
    is_thinned: bool = False,
) -> ModelData:
    """On a grid refined until it is faithful and its loop is stable. The plant is held (ZOH)."""
    if controller.E:
        warn(
            "A discrete controller has no rate term, so it is dropped, and the checks hold for "
            "slow motion. Design with rate_term=False for a controller that needs none."
        )
    loop = _SampledLoop(controller, plant, period, method, is_thinned)
    if place := loop.unstable_place():
        raise LPVValueError(
            f"With a sample time of {period:g} the loop is unstable at {place}. "
            f"{_remedy(controller, plant, period, method)}"
        )
    found = refine_grid(
        loop.attempt, controller.domain.axes, controller.nstates, _MOST_GRIDS, must_pass=True
    )
    discrete, proof = found.built
    proof = proof or loop.prove(discrete)
    if proof.failures:
        raise LPVValueError(
            f"With a sample time of {period:g} the loop is unstable at "
            f"{controller.domain.describe(proof.where)}. Try a shorter one, or a larger backoff."
        )
    if not proof.holds:
        warn("The sampled loop was stable at every point tried, but the proof ran out of effort.")
    if is_thinned and discrete.domain.size > controller.domain.size:
        warn(
            f"Sampling took the thinned grid from {controller.domain.size} to "
            f"{discrete.domain.size} points, since the discrete matrices interpolate less well. "
            "A shorter sample time or a lower max_pole needs fewer."
        )
    return discrete


def _remedy(controller: ModelData, plant: ModelData | None, period: float, method: str) -> str:
    slower = "a slower controller, with max_pole= or a larger backoff."
    for shorter in period / 2.0 ** np.arange(1, _SHORTER + 1):
        if not _SampledLoop(controller, plant, shorter, method).unstable_place():
            return f"Try a sample time of {shorter:.3g}, or design {slower}"
    return f"Design {slower}"


class _SampledLoop:
    def __init__(
        self,
        controller: ModelData,
        plant: ModelData | None,
        period: float,
        method: str,
        is_thinned: bool = False,
    ) -> None:
        self._controller = controller
        # The plant keeps its own points, which a thinned controller lacks.
        self._domain = common_domain([controller.domain, (plant or controller).domain])
        self._plant = None if plant is None else plant.on(self._domain)
        self._is_thinned = is_thinned
        self._period = period
        self._method = method

    def unstable_place(self) -> str | None:
        """A point at which even the exactly sampled controller fails."""
        domain = self._domain
        points = grid_points(sampling_axes(domain.axes, FEWEST_SAMPLES))
        margins = np.array(
            [decay_rate(A, True) for A in self._closed(self._exact(points), points).A]
        )
        return domain.describe(points[margins.argmin()]) if margins.min() <= 0 else None

    def attempt(self, axes: Axes) -> Attempt[tuple[ModelData, Proof | None]]:
        """Sample at these points. Cells fail by their middle, or else by the proof."""
        source = self._controller.on_axes(axes)
        domain = source.domain
        A, B, C, D = (M.reshape(domain.shape + M.shape[1:]) for M in self._exact(domain.points))
        discrete = replace(source, A=A, B=B, C=C, D=D, E={}, dt=self._period)
        discrete = self._with_drift(discrete, source)
        middles = np.vstack([edge_midpoints(domain, k) for k in range(len(axes))])
        measure, limit = (
            (self._loop_change, _LOOP_CHANGE) if self._is_thinned else (self._distance, _FAITHFUL)
        )
        distances = [measure(discrete, point) for point in progress(middles, "Cells")]
        failing = middles[np.greater(distances, limit)]
        if len(failing):
            return Attempt((discrete, None), np.inf, cells_holding(axes, failing))
        proof = self.prove(discrete)
        failing = np.reshape(proof.failures, (-1, len(axes)))
        return Attempt((discrete, proof), np.inf, cells_holding(axes, failing))

    def prove(self, discrete: ModelData) -> Proof:
        """Frozen stability with the interpolated discrete controller."""

        def at(points: Array) -> tuple[Matrices, Array]:
            return self._closed(discrete.frozen(points), points), np.ones(len(points))

        axes = common_domain([discrete.domain, self._domain]).axes
        family = Family(axes, [_DEGREE] * len(axes), at, True)
        return prove_frozen(family, STABILITY, StoppingRule(max_failures=discrete.domain.size))

    def _exact(self, points: Array) -> Matrices:
        return _discretised(self._controller, points, self._period, self._method)

    def _with_drift(self, discrete: ModelData, source: ModelData) -> ModelData:
        """An observer's constant forcing is sampled like any other input."""
        offsets = source.offsets
        if not offsets or not offsets.dx.any():
            return discrete
        forced = replace(source, B=offsets.dx[..., None], D=np.zeros_like(offsets.y)[..., None])
        _, dx, _, y = _discretised(forced, source.domain.points, self._period, self._method)
        y = offsets.y + y.reshape(offsets.y.shape)
        return replace(discrete, offsets=replace(offsets, dx=dx.reshape(offsets.dx.shape), y=y))

    def _loop_change(self, discrete: ModelData, point: Array) -> float:
        """The peak of (I − K G)⁻¹ ΔK G, for the error ΔK of interpolation. Without G, ΔK / K."""
        exact = _response(self._exact(point[None]))
        change = _response(discrete.frozen(point[None])) - exact
        if self._plant is None:
            return float(abs(change).max() / (abs(exact).max() or 1.0))
        G = _response(_discretised(self._plant, point[None], self._period, "zoh"))
        relative = np.linalg.solve(np.eye(exact.shape[1]) - exact @ G, change @ G)
        return float(abs(np.linalg.eigvals(relative)).max())

    def _distance(self, discrete: ModelData, point: Array) -> float:
        if not discrete.nstates:
            return 0.0
        pair = self._exact(point[None]), discrete.frozen(point[None])
        images = (to_half_plane(Matrices(*(M[0] for M in system))) for system in pair)
        return response_distance(*map(Response, images))

    def _closed(self, controller: Matrices, points: Array) -> Matrices:
        """The loop without signals; an observer has none but its own."""
        if self._plant is None:
            A, B, C, D = controller
            return Matrices(A, B[..., :0], C[..., :0, :], D[..., :0, :0])
        plant = _discretised(self._plant, points, self._period, "zoh")
        whole = Matrices(*map(block_diagonal, zip(plant, controller, strict=True)))
        noutputs, ninputs = self._plant.shape
        swap = np.roll(np.eye(noutputs + ninputs), ninputs, axis=0)
        return close_wires(whole, Wiring(swap, swap[:, :0], swap[:0]))


def _response(system: Matrices) -> Array:
    """Of one discrete system, at the frequencies of the comparison."""
    A, B, C, D = (M[0] for M in system)
    z = np.exp(1j * _FREQUENCIES)[:, None, None]
    return np.asarray(C @ np.linalg.solve(z * np.eye(len(A)) - A, B[None]) + D)


def _discretised(data: ModelData, points: Array, period: float, method: str) -> Matrices:
    """The interpolated model at some points, each sampled on its own."""
    frozen = data.frozen(points)
    if not data.nstates:
        return frozen
    scales = state_scales(*frozen[:3])
    systems = zip(*rescale(frozen, scales), strict=True)
    sampled = [scipy.signal.cont2discrete(each, period, method)[:4] for each in systems]
    return rescale(Matrices(*map(np.array, zip(*sampled, strict=True))), 1 / scales)
