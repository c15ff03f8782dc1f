"""The worst uncertainty that a search finds for the frozen systems."""

from collections.abc import Callable
from typing import NamedTuple

import control
import numpy as np

from lpvtoolkit.analysis._frozen_mu import search_range, sweep_at
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._mu import Blocks, interpolant, lower_bounds, worst_gains
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array

_ZOOMS = 3  # on the frequency of a peak, each four times closer; a parabola would miss a kink
_PAST_DENSE = 10  # nearer to zero or infinity, the poles of Δ would be too extreme to compute with
_STEPS = np.linspace(0, 1, 9)


class WorstCase(NamedTuple):
    """A μ or a gain, with the complex Δ that attains it. Without a Δ the system is not stable.

    In discrete time `omega` is after the bilinear map.
    """

    value: float
    point: Array
    omega: float = np.nan
    Delta: Array | None = None

    def frequency(self, system: Network) -> float:
        """The system's own, in rad/s."""
        return float(Contour(period=system.whole.period).frequencies(np.asarray(self.omega)))

    def perturbation(self, system: Network, blocks: Blocks, size: float) -> control.StateSpace:
        """A real, stable system of this norm that is the multiple of Δ at the frequency."""
        dt = system.whole.dt
        if self.Delta is None or not np.isfinite(size):
            return control.ss([], [], [], np.zeros((blocks.nw, blocks.nq)), dt)
        image = interpolant(size * self.Delta, blocks, self.omega)
        return control.ss(*Contour(period=system.whole.period).from_axis(image), dt)


def largest_mu(system: Network, blocks: Blocks, also: Array) -> WorstCase:
    """A lower bound on the peak of μ. The rows of `also` are further points to try."""
    return _search(system, lambda N: lower_bounds(N[:, : blocks.nq, : blocks.nw], blocks), also)


def largest_gain(system: Network, blocks: Blocks, also: Array) -> WorstCase:
    """A lower bound on the worst gain between the other signals, where μ stays below 1."""
    return _search(system, lambda N: worst_gains(N, blocks), also)


def _search(
    system: Network, measure: Callable[[Array], tuple[Array, Array]], also: Array
) -> WorstCase:
    found: dict[tuple[float, ...], WorstCase] = {}

    def heights(points: Array) -> Array:
        new = [point for point in points if tuple(point) not in found]
        found.update((tuple(each.point), each) for each in _peaks(system, measure, new))
        return np.array([found[tuple(point)].value for point in points])

    heights(also)
    search_range(system, heights)
    return max(found.values(), key=lambda each: each.value)


def _peaks(
    system: Network, measure: Callable[[Array], tuple[Array, Array]], points: list[Array]
) -> list[WorstCase]:
    """Over frequency, at each point. All the points go through `measure` as one stack."""
    sweeps = [(point, sweep_at(system, point)) for point in points]
    unstable = [WorstCase(np.inf, point) for point, sweep in sweeps if sweep is None]
    stable = [(point, sweep) for point, sweep in sweeps if sweep is not None]
    best = [WorstCase(-1.0, point) for point, _ in stable]
    omegas = [
        sweep.omega.clip(sweep.omega[1] / _PAST_DENSE, sweep.omega[-2] * _PAST_DENSE)
        for _, sweep in stable
    ]
    for _ in range((1 + _ZOOMS) * bool(stable)):
        N = np.concatenate([sweep(omega) for (_, sweep), omega in zip(stable, omegas, strict=True)])
        ends = np.cumsum([len(omega) for omega in omegas])[:-1]
        values, Deltas = (np.split(each, ends) for each in measure(N))
        for k, omega in enumerate(omegas):
            top = int(values[k].argmax())
            if values[k][top] > best[k].value:
                best[k] = WorstCase(
                    float(values[k][top]), best[k].point, omega[top], Deltas[k][top]
                )
            low, high = omega.take([top - 1, top + 1], mode="clip")
            omegas[k] = low * (high / low) ** _STEPS
    return best + unstable
