"""Vinnicombe's ν-gap between two frozen systems: equation (26), and the winding condition."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lpvtoolkit.lti._chordal import graph, graph_distance
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.lti._frequency import BEYOND, Response, frequency_range, sample_frequencies
from lpvtoolkit.lti._riccati import hamiltonian
from lpvtoolkit.numerics._arrays import EPS, TINY, Array, Matrices
from lpvtoolkit.numerics._precision import ENTRY_ERROR

Pair = tuple[Response, Response]

_RELATIVE_ACCURACY = 1e-6  # of a certified peak: more digits than any summary prints
_ABSOLUTE_ACCURACY = 1e-8  # about √EPS, below which a double zero cannot be told from two
_MOST_LEVELS = 30  # a guard only, since the levels converge quadratically
_NEAR_AXIS = 0.05  # damping of a zero; generous costs a few evaluations, strict can miss a peak
_OFF_AXIS = 1e-11  # on an undamped pole, one infinite direction would wipe out the others

_PEAKS_ZOOMED = 3  # more are left to `certified`
_AROUND = np.array([-1, 0, 1])
# Eight even steps on each side of the best sample, whose two neighbours may be unevenly far.
_ZOOM = np.array([np.interp(np.linspace(-1, 1, 17), _AROUND, unit) for unit in np.eye(3)])
_MOST_ZOOMS = 6  # each narrows the interval eight times; only a sharp resonance takes more than two
_RESOLVED = 0.996  # with both neighbours this high, the best sample is within 1e-3 of the peak

_MUCH_LARGER = 1.5  # times the states of G₂, and some more: below, the loop's poles are as quick
_FEW_STATES = 12
_PHASE_PER_DECADE = (10, 30)  # samples; beside a double integrator the first are too few
_SMALL_GAIN = 0.7  # a sampled peak; resonances are sampled at least at their half-power points
_SMALL_STEP = 0.4  # relative; a slope of one makes 0.26 at ten samples a decade
_WHOLE = 0.01  # of a half turn; the phase is real at both ends, unless a zero lies past them
_CLEAR = 1e-10  # of the fastest pole: a real part whose sign is more than rounding

_BAND_PER_DECADE = 25  # denser than usual, as no loop poles mark where the graphs turn
_BAND_SAMPLES = 30  # at least, however narrow the band
_BAND_BEYOND = 100  # an open end of a band is closed two decades further on
_BELOW_LOOP = 10  # an open-loop pole so much slower than the loop's acts as an integrator


def chordal_distance(first: Response, second: Response, omega: Array) -> Array:
    """The chordal distance between two responses at each frequency."""
    return _distances([(first, second)], [omega])[0]


def _distances(pairs: Sequence[Pair], omegas: Sequence[Array]) -> list[Array]:
    """The same for many pairs at once, each at its own frequencies."""
    G1, G2 = _responses(pairs, [(1j + _OFF_AXIS) * omega for omega in omegas])
    return _split_like(omegas, graph_distance(graph(G1), graph(G2)))


def _responses(pairs: Sequence[Pair], points: Sequence[Array]) -> tuple[Array, Array]:
    """All the first responses in one stack, and all the second ones."""
    values = [(first(s), second(s)) for (first, second), s in zip(pairs, points, strict=True)]
    G1, G2 = map(np.concatenate, zip(*values, strict=True))
    return G1, G2


def _split_like(parts: Sequence[Array], stack: Array) -> list[Array]:
    return np.split(stack, np.cumsum([len(part) for part in parts[:-1]], dtype=int))


@dataclass(frozen=True)
class FrozenGap:
    """The peak chordal distance found so far, and the winding condition."""

    first: Response
    second: Response
    peak: float
    frequency: float
    winding_holds: bool
    lowest: float  # below this frequency rounding decides the response of integrators
    highest: float = np.inf
    loop: Array = field(default_factory=lambda: np.zeros(0))  # the poles that decide the winding
    peak_is_proved: bool = False  # whether no frequency has a larger distance

    @property
    def distance_to_axis(self) -> float:
        """How far from the axis the poles that decide the winding are."""
        return float(abs(self.loop.real).min(initial=np.inf))

    @property
    def value(self) -> float:
        """The ν-gap."""
        return self.peak if self.winding_holds else 1.0

    def certified(self) -> "FrozenGap":
        """Raise the peak until the level just above it is crossed at no frequency."""
        if self.peak_is_proved:
            return self
        best = self
        for _ in range(_MOST_LEVELS):
            level = best.peak * (1 + _RELATIVE_ACCURACY) + _ABSOLUTE_ACCURACY
            if level >= 1 or not self.winding_holds or not self.highest:
                return replace(best, peak_is_proved=True)
            crossings = _crossings(self.first.system, self.second.system, level)
            if not crossings.size:
                return replace(best, peak_is_proved=True)
            omega = crossings.clip(self.lowest, self.highest)
            omega = np.unique(np.r_[omega, np.sqrt(omega[:-1] * omega[1:]), self.lowest])
            found, where = _highest((self.first, self.second), omega)
            if found > best.peak:
                best = replace(self, peak=found, frequency=where)
            if found <= level:
                return replace(best, peak_is_proved=bool(crossings[0] >= self.lowest))
        return best


def band_gap(first: Response, second: Response, band: Band) -> FrozenGap:
    """The peak chordal distance within a band, which knows no winding condition."""
    omega = sample_frequencies(np.r_[first.poles, second.poles], _BAND_PER_DECADE)
    low = band[0] or min(omega[0], band[1] / _BAND_BEYOND)
    high = band[1] if np.isfinite(band[1]) else _BAND_BEYOND * max(omega[-1], low)
    omega = np.union1d(omega.clip(low, high), np.geomspace(low, high, _BAND_SAMPLES))
    return FrozenGap(first, second, *_highest((first, second), omega), True, low, high)


class _Sampled(NamedTuple):
    """The winding condition of a pair, the poles that decide it, and distances over frequency."""

    holds: bool
    loop: Array
    omega: Array
    distance: Array


def frozen_gap(first: Response, second: Response, *, samples_phase: bool = True) -> FrozenGap:
    """Test the winding condition and climb the highest peaks. `certified` rules out others.

    With `samples_phase` the winding may be read from samples, which is quicker but is no proof.
    """
    return frozen_gaps([(first, second)], samples_phase=samples_phase)[0]


def frozen_gaps(pairs: Sequence[Pair], *, samples_phase: bool = True) -> list[FrozenGap]:
    """The same for many pairs of two models. Their small matrices are worked on in one stack."""
    gaps: dict[int, FrozenGap] = {}
    others: dict[int, Pair] = {}
    for k, (first, second) in enumerate(pairs):
        is_same_order = len(first.poles) == len(second.poles)
        if is_same_order and all(map(np.array_equal, first.system, second.system)):
            gaps[k] = FrozenGap(first, second, 0.0, 0.0, True, 0.0, 0.0)
        else:  # hidden modes are no part of a transfer function, but would show in the loop
            others[k] = first.visible, second.visible
    at_infinity = dict(zip(others, _at_infinity(list(others.values())), strict=True))
    for k in at_infinity:
        if at_infinity[k] > 1 - ENTRY_ERROR:  # det(I + G₂~ G₁) vanishes there
            gaps[k] = FrozenGap(*others.pop(k), 1.0, np.inf, False, 0.0)
    sampled: dict[int, _Sampled] = {}
    for per_decade in _PHASE_PER_DECADE if samples_phase else ():
        sampled |= _by_phase({k: others[k] for k in others if k not in sampled}, per_decade)
    sampled |= _by_loop_poles({k: pair for k, pair in others.items() if k not in sampled})
    peaks = _peaks([(others[k], each.omega, each.distance) for k, each in sampled.items()])
    for (k, each), highest in zip(sampled.items(), peaks, strict=True):
        peak = max((at_infinity[k], np.inf), highest)
        gaps[k] = FrozenGap(*others[k], *peak, each.holds, float(each.omega[0]), np.inf, each.loop)
    return [gaps[k] for k in range(len(pairs))]


def _by_loop_poles(pairs: dict[int, Pair]) -> dict[int, _Sampled]:
    """Count the zeros of det(I + G₂~ G₁), by the eigenvalues of both systems together."""
    found = {}
    for k, (first, second) in pairs.items():
        loop = _loop_poles(first.system, second.system)
        holds = int(np.count_nonzero(loop.real > 0)) == len(second.poles)
        # The loop's poles mark where the graphs turn; open-loop poles of high gain do not.
        poles = np.r_[first.poles, second.poles]
        marks = np.r_[loop, poles[abs(poles) > frequency_range(loop)[0] / _BELOW_LOOP]]
        found[k] = holds, loop, sample_frequencies(marks, beyond=BEYOND)
    if not found:
        return {}
    distances = _distances([pairs[k] for k in found], [omega for *_, omega in found.values()])
    return {k: _Sampled(*found[k], each) for k, each in zip(found, distances, strict=True)}


def _by_phase(pairs: dict[int, Pair], per_decade: int) -> dict[int, _Sampled]:
    """The same without the eigenvalues of a much larger G₁, for the pairs where samples can tell.

    I + G₂~ G₁ = (I + G₂~ G₂)(I + L), with L = (I + G₂~ G₂)⁻¹ G₂~ (G₁ − G₂). The first factor is
    positive, so only det(I + L) winds. The poles of L are those of G₁ and of the factors of G₂, and
    are sampled. If I + L changes little from sample to sample, it has no zero between them.
    """
    pairs = {
        k: (first, second)
        for k, (first, second) in pairs.items()
        if len(first.poles) >= _MUCH_LARGER * len(second.poles) + _FEW_STATES
    }
    if not pairs:
        return {}
    loops = dict(zip(pairs, factor_poles([second for _, second in pairs.values()]), strict=True))
    omegas = {}
    for k, (first, second) in pairs.items():
        marks: Array = np.concatenate([loops[k], first.poles, second.poles])
        if abs(marks.real).min() > _CLEAR * abs(marks).max():
            omegas[k] = sample_frequencies(marks[marks.imag >= 0], per_decade, BEYOND)
    if not omegas:
        return {}
    points = [1j * omega for omega in omegas.values()]
    G1, G2 = _responses([pairs[k] for k in omegas], points)
    graph2 = graph(G2)
    errors = _split_like(points, _relative_error(G1 - G2, graph2))
    distances = _split_like(points, graph_distance(graph(G1), graph2))
    found = {}
    for (k, omega), L, distance in zip(omegas.items(), errors, distances, strict=True):
        first, second = pairs[k]
        if _half_turns(L) == (first.poles.real > 0).sum() - (second.poles.real > 0).sum():
            found[k] = _Sampled(True, loops[k], omega, distance)
    return found


def _relative_error(difference: Array, graph2: Array) -> Array:
    """L, which is Q₂ Q₁* (G₁ − G₂) for the graph [Q₁; Q₂] of G₂."""
    if difference.shape[-1] > difference.shape[-2]:  # as in `graph`; the determinant is the same
        difference = difference.mT
    Q1, Q2 = np.split(graph2, [difference.shape[1]], axis=1)
    seen = np.einsum("crs,srj->cjs", Q1.conj(), difference)
    return np.asarray(np.einsum("cis,cjs->sij", Q2, seen))


def _half_turns(L: Array) -> int | None:
    """The change in the phase of det(I + L) over π, if the samples follow it closely."""
    if np.linalg.norm(L, axis=(1, 2)).max() < _SMALL_GAIN:
        return 0
    F = np.eye(L.shape[-1]) + L
    determinants = np.linalg.det(F)
    if not (abs(determinants) > TINY).all():
        return None
    steps = np.linalg.solve(F[:-1], np.diff(F, axis=0))
    turns = np.angle(determinants[1:] / determinants[:-1]).sum() / np.pi
    is_smooth = np.linalg.norm(steps, axis=(1, 2)).max() < _SMALL_STEP
    return round(turns) if is_smooth and abs(turns - round(turns)) < _WHOLE else None


def factor_poles(responses: Sequence[Response]) -> list[Array]:
    """The poles of each system's normalised coprime factors, and their mirror images.

    They are found once for each, in one stack for all systems of a size.
    """
    new = [each for each in responses if each.factor_poles is None]
    for size in {len(each.poles) for each in new}:
        alike = [each for each in new if len(each.poles) == size]
        stack = Matrices(*map(np.array, zip(*(each.system for each in alike), strict=True)))
        for each, poles in zip(alike, np.linalg.eigvals(hamiltonian(stack)), strict=True):
            each.factor_poles = poles
    return [np.asarray(each.factor_poles) for each in responses]


def log_pole_distance(poles: Array, resolution: float) -> float:
    """Σ log |Re λ| over a system's `factor_poles`, each taken once.

    It dips where a mode near the axis is all but hidden. There the ν-gap to any other system can
    have a peak that is as narrow as the dip.
    """
    floor = resolution + EPS * abs(poles).max(initial=TINY)
    return float(np.log(abs(poles.real) + floor).sum() / 2)


def _at_infinity(pairs: Sequence[Pair]) -> list[float]:
    D1, D2 = (np.array([pair[side].D for pair in pairs]) for side in (0, 1))
    if np.array_equal(D1, D2):
        return [0.0] * len(pairs)
    return list(map(float, graph_distance(graph(D1), graph(D2))))


def _loop_poles(first: Matrices, second: Matrices) -> Array:
    """The zeros of det(I + second~ first)."""
    A1, B1, C1, D1 = first
    A2, B2, C2, D2 = second
    direct = np.eye(D1.shape[1]) + D2.T @ D1
    A = np.block([[A1, np.zeros((len(A1), len(A2)))], [-C2.T @ C1, -A2.T]])
    B = np.vstack([B1, -C2.T @ D1])
    C = np.hstack([D2.T @ C1, B2.T])
    return np.linalg.eigvals(A - B @ np.linalg.solve(direct, C))


def _highest(pair: Pair, omega: Array) -> tuple[float, float]:
    return _peaks([(pair, omega, chordal_distance(*pair, omega))])[0]


def _peaks(samples: Sequence[tuple[Pair, Array, Array]]) -> list[tuple[float, float]]:
    """Each pair's largest distance and its frequency, after zooming in on the highest maxima."""
    peaks = np.zeros((len(samples), 2))
    around = np.zeros((len(samples), _PEAKS_ZOOMED, len(_AROUND)))
    for k, (_, omega, distance) in enumerate(samples):
        padded = np.concatenate([[-1.0], distance, [-1.0]])
        tops = np.flatnonzero((distance >= padded[:-2]) & (distance >= padded[2:]))
        tops = tops[np.argsort(-distance[tops])[np.arange(_PEAKS_ZOOMED) % len(tops)]]
        peaks[k] = distance[tops[0]], omega[tops[0]]
        around[k] = omega.take(tops[:, None] + _AROUND, mode="clip")
    unresolved = np.arange(len(samples))
    for _ in range(_MOST_ZOOMS):
        if not len(unresolved):
            break
        zoom = around @ _ZOOM
        omegas = zoom.reshape(len(zoom), -1)
        distance = np.array(_distances([samples[k][0] for k in unresolved.tolist()], list(omegas)))
        top = np.arange(len(zoom)), distance.argmax(axis=1)
        is_higher = distance[top] > peaks[unresolved, 0]
        peaks[unresolved[is_higher]] = np.transpose([distance[top], omegas[top]])[is_higher]
        distance = distance.reshape(zoom.shape)
        best = (distance.argmax(axis=2)[..., None] + _AROUND).clip(0, zoom.shape[2] - 1)
        heights = np.take_along_axis(distance, best, 2)
        is_sharp = (heights.min(axis=2) < _RESOLVED * heights.max(axis=2)).any(axis=1)
        around = np.take_along_axis(zoom, best, 2)[is_sharp]
        unresolved = unresolved[is_sharp]
    return [(peak, frequency) for peak, frequency in peaks.tolist()]


def _crossings(first: Matrices, second: Matrices, level: float) -> Array:
    """A superset of the frequencies at which the chordal distance equals `level`.

    There (G₁ − G₂) u = γ (I + G₂G₂*) w and (G₁ − G₂)* w = γ (I + G₁*G₁) u have a solution, so
    they are imaginary zeros of one system. No coprime factors or Riccati equations are needed.
    """
    A1, B1, C1, D1 = first
    A2, B2, C2, D2 = second
    sizes = [len(A1), len(A2), len(A1), len(A2), D1.shape[1], D1.shape[0]]
    x1, x2, z1, z2, u, w = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    y1 = C1 @ x1 + D1 @ u
    back2 = B2.T @ z2 + D2.T @ w
    into2 = u + level * back2
    into_back1 = w - level * y1
    dynamics = np.vstack(
        [
            A1 @ x1 + B1 @ u,
            A2 @ x2 + B2 @ into2,
            -A1.T @ z1 - C1.T @ into_back1,
            -A2.T @ z2 - C2.T @ w,
        ]
    )
    constraints = np.vstack(
        [
            B1.T @ z1 + D1.T @ into_back1 - back2 - level * u,
            y1 - C2 @ x2 - D2 @ into2 - level * w,
        ]
    )
    n = len(dynamics)
    signals = np.linalg.solve(constraints[:, n:], constraints[:, :n])
    zeros = np.linalg.eigvals(dynamics[:, :n] - dynamics[:, n:] @ signals)
    return np.sort(zeros.imag[(zeros.imag > 0) & (abs(zeros.real) < _NEAR_AXIS * abs(zeros))])
