"""Eigenvalue trajectories: the same mode, found again at every grid point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from lpvtoolkit.grids._axes import Index, sweep
from lpvtoolkit.lti._invariant import reorder_schur, schur_eigenvalues
from lpvtoolkit.numerics._arrays import EPS, TINY, Array, adjoint

# Either factor of the matching cost can vanish for a wrong pair; floors let the other decide.
_DISTANCE_FLOOR = 1e-2
_MAC_FLOOR = 1e-3

_ROUNDINGS = 1e3  # in forming A and its eigenvalues
_MOST_NOISE = 1e-5  # of the scale of A: the scatter of a triple eigenvalue, whatever its condition
_LEAST_OVERLAP = 1e-30  # keeps the condition of a defective eigenvalue finite
_LEAST_DAMPING = 1e-9  # keeps the distance finite on the imaginary axis, where the paper has none


class Spectrum:
    """The eigen-decomposition of A at one point: equation (6)."""

    def __init__(self, A: Array) -> None:
        self._A = A
        values, left, right = scipy.linalg.eig(A, left=True, check_finite=False)
        self.vectors: Array = right.astype(complex)
        overlaps = abs(np.sum(left.conj() * right, axis=0))
        self.participation: Array = abs(left * right)  # of each state in each mode, unscaled
        self.condition: Array = 1 / np.maximum(overlaps, _LEAST_OVERLAP)
        self.size = float(np.abs(values).max(initial=0.0)) or float(np.abs(A).max(initial=0.0))
        # How far rounding may have moved each eigenvalue.
        scale = max(self.size, float(np.linalg.norm(A)) / max(len(A), 1))
        self.noise: Array = np.minimum(_ROUNDINGS * EPS * self.condition, _MOST_NOISE) * scale
        self.values: Array = np.where(abs(values) <= self.noise, 0, values)
        self.raw_values: Array = values
        # LAPACK lists a pair together, the upper one first.
        self.partner: Array = np.arange(len(A)) + np.sign(values.imag).astype(int)

    @cached_property
    def _schur(self) -> tuple[Array, Array, Array]:
        triangle, vectors = scipy.linalg.schur(self._A)
        values = schur_eigenvalues(triangle)
        return triangle, vectors, linear_sum_assignment(abs(self.raw_values[:, None] - values))[1]

    def invariant_subspace(self, members: Array) -> Array:
        """A real orthonormal basis for some eigenvalues, right even if they are defective."""
        triangle, vectors, position = self._schur
        chosen = np.isin(np.arange(len(triangle)), position[members])
        return reorder_schur(triangle, vectors, chosen)[1][:, : len(members)]


def hyperbolic_distance(first: Array, second: Array) -> Array:
    """The pseudo-hyperbolic distance of equation (10), as the sample time goes to zero.

    Unstable eigenvalues are mirrored. An integrator is at 0 from another and at 1 from the rest.
    """
    a, b = (-abs(values.real) + 1j * values.imag for values in (first, second))
    distance: Array = abs(a - b) / (abs(a + b.conj()) + _LEAST_DAMPING * (abs(a) + abs(b)) + TINY)
    return distance


def trajectory_distance(values: Array) -> Array:
    """Equation (12) for each pair of columns: their largest distance, up to conjugation."""
    direct, mirrored = np.zeros((2, values.shape[1], values.shape[1]))
    for row in values:
        np.maximum(direct, hyperbolic_distance(row[:, None], row), out=direct)
        np.maximum(mirrored, hyperbolic_distance(row[:, None], row.conj()), out=mirrored)
    return np.minimum(direct, mirrored)


@dataclass(frozen=True)
class Trajectories:
    """Spectra on a grid. `order[k, i]` is the index of trajectory i in the spectrum at point k."""

    shape: Index
    spectra: Sequence[Spectrum]
    order: Array
    root: int

    def gather(self, name: str) -> Array:
        """One of the spectra's arrays at every point, with its last axis in trajectory order."""
        pairs = zip(self.spectra, self.order, strict=True)
        return np.array([getattr(spectrum, name)[..., order] for spectrum, order in pairs])

    @cached_property
    def values(self) -> Array:
        """The eigenvalues, as (points, trajectories)."""
        return self.gather("values")

    @property
    def is_stable(self) -> Array:
        """Whether each trajectory stays left of the imaginary axis, beyond rounding."""
        return np.asarray((self.values.real < -self.gather("noise")).all(axis=0))

    def vectors(self, members: Array) -> Array:
        """The eigenvectors of some trajectories, as (points, states, members)."""
        pairs = zip(self.spectra, self.order, strict=True)
        return np.array([spectrum.vectors[:, order[members]] for spectrum, order in pairs])


def match(shape: Index, spectra: Sequence[Spectrum]) -> Trajectories:
    """Pair the modes of neighbouring points, outwards from the best-conditioned one."""
    root = int(np.argmin([spectrum.condition.max(initial=0.0) for spectrum in spectra]))
    start = spectra[root].values
    order = np.zeros((len(spectra), len(start)), int)
    order[root] = np.lexsort((-start.imag, abs(start)))
    for point, neighbours in sweep(shape, root):
        cost = sum(_matching_cost(spectra[k], spectra[point])[order[k]] for k in neighbours)
        order[point] = linear_sum_assignment(cost)[1]
    return Trajectories(shape, spectra, order, root)


def _matching_cost(here: Spectrum, there: Spectrum) -> Array:
    """Equation (11) for each pair of modes, with floors under both factors."""
    distance = hyperbolic_distance(here.values[:, None], there.values)
    mac = abs(adjoint(here.vectors) @ there.vectors).clip(max=1.0)
    cost: Array = (distance + _DISTANCE_FLOOR) * (1 - mac + _MAC_FLOOR)
    return cost
