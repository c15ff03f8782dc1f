"""Comparisons with the full model, each at one point and one frequency."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpvtoolkit.lti._chordal import graph, graph_distance
from lpvtoolkit.lti._elimination import evaluator
from lpvtoolkit.lti._frequency import Response, frequency_range
from lpvtoolkit.lti._pencil import Factors, Pencil, krylov, transfer
from lpvtoolkit.lti._scaling import condition
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._precision import ROUNDING

_DIRECTIONS = 3  # of the inputs and of the outputs, in which one probe mends the error
_WEAK = 0.1  # of the largest error; a direction with less waits for a later probe
_DEPTH = 3  # Krylov vectors for each; a solve costs a thirtieth of the factorisation
_PER_DECADE = 8  # frequencies of a sweep, beside those of the resonances
_PAST_POLES = 10  # the factor in frequency by which it goes past the poles


class Sample(NamedTuple):
    """The full model's response at one point and one complex frequency."""

    point: Array
    s: complex
    response: Array


def responses(system: Matrices, s: Array) -> Array:
    """Of a dense model, as (frequencies, outputs, inputs)."""
    if not len(system.A):
        return np.broadcast_to(system.D, (len(s), *system.D.shape)).astype(complex)
    A, B, C, D = system = condition(system)
    if len(s) == 1:  # one solve is far cheaper than the partial fractions
        return np.asarray(C @ np.linalg.solve(s[0] * np.eye(len(A)) - A, B) + D)[None]
    return np.asarray(evaluator(system)(s))


def sweep(system: Matrices, shift: float) -> tuple[Array, Array]:
    """Values of s that span a dense model's poles and meet its resonances, and G there."""
    response = Response(condition(system))
    poles = response.poles
    low, high = frequency_range(poles[abs(poles) > ROUNDING * abs(poles).max(initial=0)])
    low, high = low / _PAST_POLES, high * _PAST_POLES
    even = np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)) + 2)
    s = shift + 1j * np.union1d(even, poles.imag[poles.imag > abs(poles.real) + low])
    return s, response(s)


def chordal(first: Array, second: Array) -> Array:
    """The distances between two stacks of responses."""
    return graph_distance(graph(first), graph(second))


@dataclass(frozen=True)
class Metric:
    """The chordal distance between models, each between the same weights or scales."""

    names: list[str]
    after: ModelData
    before: ModelData

    def weights(self, point: Array, s: Array) -> tuple[Array, Array]:
        """Wo(s) and Wi(s)."""
        after, before = (
            responses(W.frozen_at(point[[self.names.index(name) for name in W.domain.names]]), s)
            for W in (self.after, self.before)
        )
        return after, before

    def distances(self, point: Array, s: Array, first: Array, second: Array) -> Array:
        """Between two stacks of responses."""
        after, before = self.weights(point, s)
        return chordal(after @ first @ before, after @ second @ before)

    def error(self, system: Matrices, sample: Sample) -> float:
        """Between a dense model and the full one."""
        s = np.array([sample.s])
        return float(
            self.distances(sample.point, s, responses(system, s), sample.response[None])[0]
        )


class Expectation(NamedTuple):
    """The projected model's response, the weights there, and how far off it may be."""

    response: Array
    after: Array
    before: Array
    accuracy: float


def probe(
    system: Pencil, s: complex, expected: Expectation, is_galerkin: bool
) -> tuple[Array, Array | None]:
    """G(s) and, if that is not as expected, vectors with which a projection will match it."""
    factors = system.resolvent(s)
    found = transfer(system, factors)
    full, small = (expected.after @ each @ expected.before for each in (found, expected.response))
    if chordal(full[None], small[None])[0] <= expected.accuracy:
        return found, None
    # The chordal distance is the norm of (I + G₂ G₂ᴴ)^-½ (G₁ − G₂) (I + G₁ᴴ G₁)^-½.
    left, right = _normaliser(small), _normaliser(full.conj().T)
    U, errors, Vh = np.linalg.svd(left @ (full - small) @ right)
    count = min(np.count_nonzero(errors >= _WEAK * errors[0]), _DIRECTIONS)
    inputs = expected.before @ right @ Vh[:count].conj().T
    outputs = (U[:, :count].conj().T @ left @ expected.after).conj().T
    return found, _vectors(system, factors, inputs, outputs if is_galerkin else None)


def first_vectors(system: Pencil, s: float, is_galerkin: bool) -> Array:
    """Those of a real shift, for all the inputs and outputs or for a few mixtures of many."""
    random = np.random.default_rng(0)
    outputs, inputs = (random.standard_normal((k, min(k, _DIRECTIONS))) for k in system.D.shape)
    return _vectors(system, system.resolvent(s), inputs, outputs if is_galerkin else None)


def _normaliser(G: Array) -> Array:
    """(I + G Gᴴ)^-½."""
    U, values, _ = np.linalg.svd(G)
    values = np.r_[values, np.zeros(len(G) - len(values))]
    return np.asarray((U / np.hypot(1, values)) @ U.conj().T)


def _vectors(system: Pencil, factors: Factors, inputs: Array, outputs: Array | None) -> Array:
    """Real rational Krylov vectors. Those of the outputs square the error where W is V."""
    start = factors.solve(system.B @ inputs)
    blocks = [krylov(lambda X: factors.solve(system.M @ X), start, _DEPTH)]
    if outputs is not None:
        start = factors.solve(system.C.T @ outputs, adjoint=True)
        blocks.append(krylov(lambda Y: factors.solve(system.M.T @ Y, adjoint=True), start, _DEPTH))
    vectors = np.hstack(blocks)
    return np.hstack([vectors.real, vectors.imag]) if np.iscomplexobj(vectors) else vectors
