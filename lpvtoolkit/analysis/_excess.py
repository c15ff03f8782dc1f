"""How far a piecewise linear X(ρ) is from meeting Lyapunov's inequality in motion.

At each node AᵀX + XA = −Q, with Q ≻ 0. With Q̄ the interpolant of those, the inequality reads

    K + R ≺ Q̄,    K = AᵀX + XA + Q̄,    R = dX/dt + EᵀX + XE.

K is the error of interpolation, which is zero at the nodes. So the generalised eigenvalues μ of
K + R and Q̄ must stay below 1. They depend neither on the units of the states nor on how fast a mode
is. Nothing here needs trust: it only guides the search for a candidate.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg import lapack

from lpvtoolkit.analysis._basis import for_bounded_rates
from lpvtoolkit.grids._axes import Axes, grid_points, indices_within, subdivide
from lpvtoolkit.lti._contour import to_half_plane
from lpvtoolkit.lti._lyapunov import schur_lyapunov
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, symmetric_part
from lpvtoolkit.proof._piecewise import Piecewise


class Aim(NamedTuple):
    """At `speed` times the rate bounds, a μ up to `free` costs nothing."""

    speed: float
    free: float


class Value(NamedTuple):
    """The penalty Σ (√(μ / free) − 1)² over all higher μ, its gradient in X, and the highest μ.

    The root lets mild violations count beside gross ones, so that all shrink together.
    """

    penalty: float
    gradient: Array
    highest: float


class _Condition(NamedTuple):
    """One sample, with the slope of one cell and one corner of the rate bounds."""

    sample: int
    corner: int
    nodes: Array
    weights: Array  # of X at those nodes, in dX/dt


def dynamics(system: Network, points: Array) -> Array:
    """A at the rows of `points`, in continuous time. The bilinear map keeps Lyapunov matrices."""
    frozen, _ = system.at(points)
    return (
        2 / system.whole.period * to_half_plane(frozen).A if system.whole.is_discrete else frozen.A
    )


class Excess:
    """For one system and one grid. X is the stack of its values at the `nodes`.

    The samples are the corners of the cells and the points halfway between. X is constant in a
    parameter that has no rate bound.
    """

    def __init__(self, system: Network, axes: Axes) -> None:
        self.axes = list(axes)
        self.nstates = system.whole.nstates
        self.node_axes = for_bounded_rates(system.domain, axes)
        self.nodes = grid_points(self.node_axes)
        halved = [subdivide(axis, 2) for axis in axes]
        self.samples = grid_points(halved)
        self._rates = abs(system.domain.rate_corners).max(axis=0)
        self._A = dynamics(system, self.samples)
        self._E = system.whole.rate_terms(self.samples) if system.whole.E else None
        self._own = indices_within(self.node_axes, halved)
        self.node_dynamics = self._A[self._own]
        self._schur = [scipy.linalg.schur(A.T) for A in self.node_dynamics]
        hats = Piecewise(self.node_axes, 1, np.eye(len(self.nodes)))
        self._interpolation = scipy.sparse.csr_array(hats.at(self.samples)[0])
        self._bernstein = functools.reduce(scipy.sparse.kron, map(_to_bernstein, halved)).tocsr()
        self._conditions = _conditions(hats, halved, system.domain.rate_corners)

    def solutions(self, Q: Array) -> Array:
        """The X with these right-hand sides at the nodes."""
        pairs = zip(self._schur, Q, strict=True)
        return np.array([_solved(triangle, vectors, side) for (triangle, vectors), side in pairs])

    def right_sides(self, X: Array) -> Array:
        """The Q of this X at the nodes."""
        return -2 * symmetric_part(X @ self.node_dynamics)

    def bent(self, X: Array, limit: float) -> Array:
        """The samples at which some μ exceeds the limit even with the parameters at rest."""
        _, K, Q = self._parts(X)
        return np.asarray(self.samples[[bool(lapack.dpotrf(M)[1]) for M in limit * Q - K]])

    def __call__(self, X: Array, aim: Aim) -> Value:
        """The penalty is infinite unless every Q is definite."""
        speed, free = aim
        if any(lapack.dpotrf(Q)[1] for Q in self.right_sides(X)):
            return Value(np.inf, X, np.inf)
        between, K, Q = self._parts(X)
        by_X, by_between, by_K, by_Q = map(np.zeros_like, (X, between, K, Q))
        penalty = highest = 0.0
        for sample, corner, nodes, weights in self._conditions:
            R = (weights @ X[nodes].reshape(len(nodes), X[0].size)).reshape(X[0].shape)
            if self._E is not None:
                R += 2 * symmetric_part(between[sample] @ self._E[sample, corner])
            mu, vectors = _violated(K[sample] + speed * R, Q[sample], free)
            if not mu.size:
                continue
            if not np.isfinite(mu).all():
                return Value(np.inf, X, np.inf)
            excess = np.sqrt(mu / free) - 1
            penalty += excess @ excess
            highest = max(highest, mu[-1])
            # With vᵀ Q̄ v = 1, an eigenvalue changes by vᵀ (dK + dR − μ dQ̄) v.
            weighted = vectors * excess / np.sqrt(mu * free)
            by_sum = weighted @ vectors.T
            by_K[sample] += by_sum
            by_Q[sample] -= (weighted * mu) @ vectors.T
            by_X[nodes] += speed * weights[:, None, None] * by_sum
            if self._E is not None:
                by_between[sample] += 2 * speed * by_sum @ self._E[sample, corner].T
        by_frozen = _mixed(self._bernstein.T, by_K)
        by_frozen[self._own] -= _mixed(self._interpolation.T, by_K + by_Q)
        by_between += 2 * by_frozen @ self._A.mT
        gradient = by_X + symmetric_part(_mixed(self._interpolation.T, by_between))
        return Value(float(penalty), gradient, float(highest))

    def step(self, X: Array, gradient: Array, speed: float) -> Array:
        """The change of X for a steepest step in the right-hand sides, each relative to its Q.

        Those are the right-hand sides while ρ moves, AᵀX + XA + dX/dt = −W, by upwind differences.
        So a fast mode changes at its own node alone, and a slow one along a stretch of the range,
        which adds little slope. The first sweep is the adjoint of the second.
        """
        links = self._upwind(speed)
        identity = np.eye(X.shape[-1])
        forms = [
            (triangle - sum(own.values()) / 2 * identity, vectors)
            for (triangle, vectors), own in zip(self._schur, links, strict=True)
        ]
        sides = gradient.copy()
        for node, (triangle, vectors) in reversed(list(enumerate(forms))):
            sides[node] = _solved(triangle.T[::-1, ::-1], vectors[:, ::-1], sides[node])
            for before, weight in links[node].items():
                sides[before] += weight * sides[node]
        Q = self.right_sides(X)
        change = Q @ sides @ Q
        for node, form in enumerate(forms):
            carried = sum(weight * change[before] for before, weight in links[node].items())
            change[node] = _solved(*form, change[node] + carried)
        return np.asarray(change)

    def _upwind(self, speed: float) -> list[dict[int, float]]:
        """For each node, the one before it along each axis, with the rate over their distance."""
        shape = [len(axis) for axis in self.node_axes]
        strides = [int(np.prod(shape[k + 1 :])) for k in range(len(shape))]
        return [
            {
                node - stride: speed * rate / (axis[k] - axis[k - 1])
                for axis, k, stride, rate in zip(
                    self.node_axes, index, strides, self._rates, strict=True
                )
                if k
            }
            for node, index in enumerate(np.ndindex(*shape))
        ]

    def _parts(self, X: Array) -> tuple[Array, Array, Array]:
        """X, K and Q̄ at the samples. K is a Bernstein coefficient, which is what a proof meets."""
        between = _mixed(self._interpolation, X)
        frozen = 2 * symmetric_part(between @ self._A)
        Q = -_mixed(self._interpolation, frozen[self._own])
        return between, _mixed(self._bernstein, frozen) + Q, Q


def _solved(triangle: Array, vectors: Array, Q: Array) -> Array:
    """The X with AᵀX + XA + Q = 0, from the Schur form of Aᵀ."""
    vectors = np.ascontiguousarray(vectors)
    X = schur_lyapunov(np.ascontiguousarray(triangle), -vectors.T @ Q @ vectors)
    return symmetric_part(vectors @ X @ vectors.T)


def _violated(M: Array, Q: Array, free: float) -> tuple[Array, Array]:
    """The eigenvalues above `free`, with their vectors. Cholesky's test spares most work."""
    if not lapack.dpotrf(free * Q - M, overwrite_a=True)[1]:
        return np.zeros(0), M[:, :0]
    values, vectors, count, _, failed = lapack.dsygvx(
        M, Q, range="V", vl=free, vu=np.finfo(float).max, lwork=64 * len(M)
    )
    return (np.full(1, np.inf), M[:, :1]) if failed else (values[:count], vectors[:, :count])


def _mixed(weights: scipy.sparse.sparray, stack: Array) -> Array:
    flat = weights @ stack.reshape(len(stack), -1)
    return np.asarray(flat).reshape(-1, *stack.shape[1:])


def _to_bernstein(halved: Array) -> scipy.sparse.sparray:
    """From the values of a parabola in each cell to its coefficients."""
    matrix = scipy.sparse.eye_array(len(halved), format="lil")
    for middle in range(1, len(halved), 2):
        matrix[middle, middle - 1 : middle + 2] = -0.5, 2, -0.5
    return matrix.tocsr()


def _conditions(hats: Piecewise, halved: Axes, rate_corners: Array) -> list[_Condition]:
    conditions = []
    for cell in np.ndindex(*(max(len(axis) // 2, 1) for axis in halved)):
        own = [axis[2 * k : 2 * k + 3] for axis, k in zip(halved, cell, strict=True)]
        points = grid_points(own)
        _, slopes = hats.at(points, points.mean(axis=0))
        for sample, changes in zip(indices_within(own, halved), rate_corners @ slopes, strict=True):
            for corner, weights in enumerate(changes):
                nodes = np.flatnonzero(weights)
                conditions.append(_Condition(sample, corner, nodes, weights[nodes]))
    return conditions
