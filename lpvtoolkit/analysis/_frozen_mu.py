"""The peak of μ over frequency and frozen parameters: a search for it, and a proof of it."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from lpvtoolkit.analysis._frozen_lyapunov import prove_frozen
from lpvtoolkit.analysis._motion import affordable_work
from lpvtoolkit.analysis._scaled import scaled_network
from lpvtoolkit.analysis._stability import affordable_rule
from lpvtoolkit.analysis._states import FEWEST_SAMPLES
from lpvtoolkit.frozen._climb import climb
from lpvtoolkit.grids._axes import grid_points, sampling_axes
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._d_scales import fit_scales
from lpvtoolkit.lti._frequency import RESONANT, Response
from lpvtoolkit.lti._mu import Blocks, quick_upper_bounds, upper_bound
from lpvtoolkit.lti._norms import decay_rate, hinf_norm
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._runtime import affordable_count, progress
from lpvtoolkit.proof._bernstein import Box
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import L2_GAIN
from lpvtoolkit.proof._prove import Proof

TOLERANCE = 0.005  # of a proved peak, above the highest that was seen; a tenth costs thrice

_PER_DECADE = 12
_PAST_POLES = 30  # so far beyond the poles the frequencies are dense
_BAND = 3  # and this far, a D scale may have its corners
_ENDS = 1e5  # and this far, they stand for zero and infinity
_FLAT = 1e-4  # a relative rise that is worth no further evaluation of μ
_HALVINGS = 8  # of the step in ρ; a smooth peak is then met to five digits
_MOST_BOXES = 2000  # of all the parts together; some tens of seconds for a small loop
_FIRST_TRY = 8  # a part that takes over an eighth of those left gets new scales for its halves
_MOST_FITS = 32  # of D scales, each for a part of the range


class Sweep:
    """The frequency response of one frozen system, which must be stable.

    A discrete one is taken through the bilinear map, and `omega` is after that map.

    Attributes
    ----------
    omega : ndarray
        Rising frequencies that show every resonance. The ends stand for zero and infinity.
    """

    def __init__(self, system: Matrices, period: float) -> None:
        self.omega = np.array([1 / _ENDS, 1.0, _ENDS])
        self._direct = system.D
        self._response = None
        if not system.A.size:
            return
        image = Contour(period=period).to_axis(system)
        self._response = Response(rescale(image, state_scales(*image[:3])))
        poles = self._response.poles
        low, high = abs(poles).min(), abs(poles).max()
        count = int(_PER_DECADE * np.log10(_PAST_POLES**2 * high / low))
        dense = np.geomspace(low / _PAST_POLES, high * _PAST_POLES, count)
        sharp = poles[(poles.imag > 0) & (-poles.real < RESONANT * abs(poles))]
        around = sharp.imag[:, None] + sharp.real[:, None] * np.array([-2, -0.7, 0, 0.7, 2])
        self.omega = np.unique(np.r_[low / _ENDS, dense, around.ravel(), high * _ENDS])

    def __call__(self, omega: Array) -> Array:
        if self._response is None:
            return np.tile(self._direct.astype(complex), (len(omega), 1, 1))
        return self._response(1j * omega)


def sweep_at(system: Network, point: Array) -> Sweep | None:
    """None if that frozen system is not stable, or not well-posed."""
    (frozen,) = system.systems(point[None])
    is_stable = decay_rate(frozen.A, system.whole.is_discrete) > 0 and np.isfinite(frozen.D).all()
    return Sweep(frozen, system.whole.period) if is_stable else None


def search_range(system: Network, height: Callable[[Array], Array]) -> None:
    """Try points on and between the grid's, then climb from the highest. `height` keeps them."""
    count = max(affordable_count(FEWEST_SAMPLES, 60, system.whole.nstates), 2)
    axes = sampling_axes(system.domain.axes, count)
    points = grid_points(axes)
    heights = height(points)
    if np.isfinite(heights).all():
        steps = np.array([np.diff(axis).max(initial=0.0) for axis in axes])
        _climb(height, points[heights.argmax()], steps, Box(points[0], points[-1]))


def _climb(height: Callable[[Array], Array], start: Array, steps: Array, box: Box) -> None:
    # An unstable point is infinitely high, and the climb takes differences of heights.
    climb(lambda at: np.nan_to_num(height(at)), start, steps, (box.low, box.high), _HALVINGS)


class Peak(NamedTuple):
    """Of the upper bound on μ at one point. It is infinite if the system is not stable there."""

    value: float
    omega: float = np.nan
    frequency: float = np.nan  # the system's own, with 0 and the highest for the ends of a sweep


class FrozenMu:
    """Of one system, all of whose signals the blocks close.

    Attributes
    ----------
    peaks : dict
        At each point that was looked at.
    """

    def __init__(self, system: Network, blocks: Blocks) -> None:
        whole = system.whole
        whole = whole.scaled_states(state_scales(whole.A, whole.B, whole.C))
        self._system = replace(system, whole=whole)
        self._blocks = blocks
        self.peaks: dict[tuple[float, ...], Peak] = {}
        self._work_left = 1.0  # the share of what a proof may cost
        search_range(self._system, self._heights)

    @property
    def worst(self) -> tuple[Array, Peak]:
        """The point with the highest peak so far, and that peak."""
        point = max(self.peaks, key=lambda each: self.peaks[each].value)
        return np.array(point), self.peaks[point]

    def proved_peak(self) -> float:
        """A bound on μ for every constant ρ, or inf. The proof may come upon higher `peaks`.

        With ρ at rest each part of the range may have D scales of its own. A part is halved while
        its bound is not within the `TOLERANCE`, so the parts always cover the range.
        """
        points = self._system.domain.points
        spans = self._system.domain.spans
        parts = deque([Box(points[0], points[-1])])
        fits = affordable_count(_MOST_FITS, 30, self._system.whole.nstates)
        bound = 0.0
        while parts and np.isfinite(self.worst[1].value):
            box = parts.popleft()
            fits -= 1
            may_halve = len(self._blocks) > 1 and bool(spans.any()) and fits > len(parts) + 1
            proof = self._prove(box, may_halve)
            if proof and self._heights(proof.where[None])[0] > self._level(-0.5):
                self._climb_from(proof.where, box)
            may_halve = may_halve and self._work_left > 0
            if proof and (proof.gamma <= self._level(1.5) or not may_halve):
                bound = max(bound, proof.gamma)
            elif may_halve:
                shares = (box.high - box.low) / np.where(spans > 0, spans, 1.0)
                parts.extend(box.halves(int(shares.argmax())))
            else:
                return np.inf
        return max(bound, self.worst[1].value)

    def _level(self, tolerances: float) -> float:
        return (1 + tolerances * TOLERANCE) * self.worst[1].value

    def _climb_from(self, point: Array, box: Box) -> None:
        """The proof meets a narrow peak that the search has missed, but not its top."""
        if np.array_equal(point, self.worst[0]) and np.isfinite(self.worst[1].value):
            others = abs(np.array(list(self.peaks)) - point)
            steps = np.where(others > 0, others, box.high - box.low).min(axis=0)
            _climb(self._heights, point, 2 * steps, box)

    def _prove(self, box: Box, may_halve: bool) -> Proof | None:
        """None if scales for a smaller box would do better, or if the work is too much."""
        system = self._system
        if len(self._blocks) > 1:
            fitted = self._scales(box)
            if fitted is None or (may_halve and fitted[1] > self._level(0.8)):
                return None
            system = scaled_network(system, self._blocks, fitted[0])
        axes = [
            np.unique(axis.clip(low, high))
            for axis, low, high in zip(system.domain.axes, box.low, box.high, strict=True)
        ]
        family = replace(system.family, axes=axes)
        rule = StoppingRule(self._level(1), TOLERANCE / 2)
        if system.domain.size == 1:
            return prove_frozen(family, L2_GAIN, rule)
        affordable = affordable_rule(system, affordable_work(system.whole.nstates))
        if affordable is None or self._work_left <= 0:
            return None
        most = min(affordable.max_boxes or 0, _MOST_BOXES)
        boxes = 1 + int(most * self._work_left / (_FIRST_TRY if may_halve else 1))
        proof = prove_frozen(family, L2_GAIN, replace(rule, max_boxes=boxes))
        self._work_left -= min(2 * len(proof.frozen), boxes) / most  # two boxes for each new corner
        return proof

    def _scales(self, box: Box) -> tuple[list[Matrices], float] | None:
        """Fitted at some points of the box, the worst of those known among them."""
        is_wide = box.low < box.high
        points = box.points((is_wide * (2 if is_wide.sum() < 3 else 1)).tolist())
        inside = [key for key in self.peaks if (box.low <= key).all() and (key <= box.high).all()]
        points = np.vstack([points, *sorted(inside, key=lambda key: self.peaks[key].value)[-1:]])
        points = np.unique(points, axis=0) if points.size else points[:1]
        if np.isinf(self._heights(points)).any():
            return None
        omegas, responses, ends = [], [], []
        for point in points:
            sweep = sweep_at(self._system, point)
            assert sweep is not None
            ends += [sweep.omega[1] * _PAST_POLES, sweep.omega[-2] / _PAST_POLES]
            near = self.peaks[tuple(point)].omega * 1.04 ** np.arange(-3, 4)
            omegas.append(np.r_[sweep.omega, near])
            responses.append(sweep(omegas[-1]))
        level = self._level(0.4 if is_wide.any() else 0.1)
        band = min(ends) / _BAND, max(ends) * _BAND
        N = np.concatenate(responses)
        scales, peak = fit_scales(N, np.hstack(omegas), self._blocks, level, band)
        contour = Contour(period=self._system.whole.period)
        return [contour.from_axis(scale) for scale in scales], peak

    def _heights(self, points: Array) -> Array:
        for point in progress(points, "Frozen loops"):
            if tuple(point) not in self.peaks:
                self.peaks[tuple(point)] = self._peak(point)
        return np.array([self.peaks[tuple(point)].value for point in points])

    def _peak(self, point: Array) -> Peak:
        sweep = sweep_at(self._system, point)
        if sweep is None:
            return Peak(np.inf)
        N = sweep(sweep.omega)
        ceilings = quick_upper_bounds(N, self._blocks)
        value, best = -1.0, 0
        for k in np.argsort(-ceilings).tolist():
            if ceilings[k] <= (1 + _FLAT) * value:
                break
            value, best = max((value, best), (upper_bound(N[k], self._blocks), k))
        omega = sweep.omega[best]
        if 0 < best < len(N) - 1:
            top = minimize_scalar(
                lambda x: -upper_bound(sweep(np.array([x]))[0], self._blocks),
                bounds=sweep.omega[[best - 1, best + 1]],
                options={"xatol": 1e-3 * np.diff(sweep.omega)[best - 1 : best + 1].min()},
            )
            value, omega = max((value, omega), (-top.fun, top.x))
            frequency = omega
        else:
            frequency = np.inf if best else 0.0
        whole = self._system.whole
        if len(self._blocks) == 1:
            value = hinf_norm(self._system.systems(point[None])[0], whole.is_discrete)
        own = Contour(period=whole.period).frequencies(np.asarray(frequency))
        return Peak(float(value), float(omega), float(own))
