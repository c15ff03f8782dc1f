"""The one call that turns a system and a candidate Lyapunov matrix into a proved figure.

Within a box the matrix M of an inequality is a rational function of the parameters, of known
degree. Its values at a few nodes give its Bernstein coefficients, and their largest γ holds in the
whole box. X ≻ 0 need be checked at one point of each connected piece only: were X singular at
another, xᵀ X x could not fall along its null vector with ρ frozen, as the inequality says it does.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lpvtoolkit.model._network import Family, Network
from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, diagonals, symmetric_part
from lpvtoolkit.numerics._runtime import quietly
from lpvtoolkit.proof._bernstein import HIGHEST_DEGREE, Box, Degrees, corner_indices, hull, nodes
from lpvtoolkit.proof._branch_and_bound import BoxBound, StoppingRule, branch_and_bound
from lpvtoolkit.proof._inequalities import (
    STABILITY,
    Inequality,
    Terms,
    definiteness,
    is_stable_with,
)
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.proof._trajectories import Trajectories

_BATCH_ENTRIES = 300_000  # of the matrices that are bounded in one step; they stay in the cache
_WORK = 2.5e6  # boxes times states squared, with which a proof that fails ends within a minute
_FEWEST_STEPS = 100  # that any proof may take, each with one batch of boxes
_NORM_ERROR = 1e-5  # of the norm of one LTI system: a hundred times what its algorithm is asked for
_TELLING_ROWS = 100  # of a large matrix; enough for a guess at the axis to halve
_INWARDS = 1e-9  # of a box; a point on a face is moved off it, so that its slopes are this cell's


class LocalMatrix(NamedTuple):
    """A candidate for one box alone: a polynomial X for the states z, where x = T z."""

    T: Array
    X: Piecewise


# (box, the highest frozen γ at its corners, the γ to prove) ↦ a candidate, if one is found
LocalCandidates = Callable[[Box, float, float], LocalMatrix | None]


@dataclass(frozen=True)
class Proof:
    """What `prove` found.

    Attributes
    ----------
    gamma : float
        The bound, or inf.
    scope : Scope
        What it covers; "searched" if there is no bound.
    attained, where
        The highest γ at any one sample, and that sample.
    failures : list of ndarray
        One sample of each cell that the stopping rule rejected.
    frozen : dict
        For local candidates, the exact frozen γ at each point that was tried.
    """

    gamma: float
    scope: Scope
    attained: float
    where: Array
    failures: list[Array]
    frozen: dict[tuple[float, ...], float] = field(default_factory=dict)

    @property
    def holds(self) -> bool:
        """Whether there is a bound."""
        return bool(np.isfinite(self.gamma))


def prove(
    system: Network | Family,
    X: Piecewise | LocalCandidates,
    inequality: Inequality,
    rule: StoppingRule,
) -> Proof:
    """The γ that X proves of a system, over its whole range.

    One continuous X proves it in motion. Local candidates may jump from box to box, so they prove
    it for frozen parameters, which is all there is to prove if none can move.
    """
    boxes: _Moving | _Frozen
    if isinstance(X, Piecewise):
        assert isinstance(system, Network), "a family of frozen systems has no rate bounds"
        boxes = _Moving(Trajectories(system), _symmetric(X), inequality)
        scope = Scope.MOTION
    else:
        boxes = _Frozen(
            system.family if isinstance(system, Network) else system, X, inequality, rule
        )
        is_still = isinstance(system, Network) and not system.domain.can_move
        scope = Scope.MOTION if is_still else Scope.FROZEN
    max_boxes = rule.max_boxes or max(
        _FEWEST_STEPS * boxes.batch, int(_WORK / max(boxes.nstates, 25) ** 2)
    )
    with quietly():
        found = branch_and_bound(boxes.axes, boxes.bound, rule, max_boxes, boxes.batch)
    if not np.isfinite(found.upper):
        scope = Scope.SEARCHED
    elif inequality is STABILITY and found.upper >= 1:  # only slower trajectories are covered
        scope = Scope.FROZEN
    frozen = boxes.gammas if isinstance(boxes, _Frozen) else {}
    return Proof(found.upper, scope, found.attained, found.where, found.failures, frozen)


def gammas_at(system: Network, X: Piecewise, inequality: Inequality, samples: Array) -> Array:
    """The least γ that X proves in motion at each of these samples alone, or inf."""
    trajectories = Trajectories(system)
    X = _symmetric(X)
    terms, _ = trajectories.terms(X, samples)
    gammas = inequality.least_gamma(inequality.matrices(terms), system.whole.nstates)
    is_definite = definiteness(X.at(trajectories.now(samples))[0]).holds
    return np.where(is_definite & trajectories.admits(X), gammas, np.inf)


class _Moving:
    """Bounds over boxes of (ρ, ρ̇), for one continuous X."""

    def __init__(self, trajectories: Trajectories, X: Piecewise, inequality: Inequality) -> None:
        system = trajectories.system
        self._trajectories = trajectories
        self._X = X
        self._inequality = inequality
        self._power = 2 if trajectories.is_discrete else inequality.degree
        self.nstates = system.whole.nstates
        self.axes = trajectories.polynomial_cells(X)
        degrees = [own + self._power * d for own, d in zip(X.degrees, system.degrees, strict=True)]
        if trajectories.is_discrete:
            degrees += X.degrees  # ρ⁺ enters through X alone
        self._degrees = _along_wide_axes(self.axes, degrees)
        self._is_valid = trajectories.admits(X) and _is_definite(X, system.domain.points[0])
        matrices = math.prod(np.add(self._degrees, 1)) * len(system.domain.rate_corners)
        self.batch = 1 + _BATCH_ENTRIES // (matrices * (self.nstates + sum(system.shape)) ** 2 + 1)

    def bound(self, boxes: Box, target: float) -> list[BoxBound]:
        coordinates = boxes.points(self._degrees)
        count, size, width = coordinates.shape
        inside = np.repeat(boxes.middle, size, axis=0)
        coordinates = coordinates.reshape(count * size, width)
        samples = self._trajectories.from_cells(self._X, coordinates, inside)
        homes = np.repeat(boxes.low, size, axis=0)  # a thin box's middle may round into the next
        terms, denominators = self._trajectories.terms(self._X, samples, homes)
        M = self._inequality.matrices(terms)
        M = M.reshape(count, size, *M.shape[1:])
        denominators = denominators.reshape(count, size) ** self._power
        if self._meets(target, M, denominators):
            return [BoxBound(target, 0.0, samples[0], 0)]
        gammas = _hull_gammas(self._inequality, M, denominators, self._degrees, self.nstates)
        # The coefficients at the corners are the values there, unless the denominator has no sign.
        corners = corner_indices(self._degrees)
        attained = gammas[:, corners]
        has_failed = np.isinf(attained).all(axis=1)
        attained[has_failed] = self._inequality.least_gamma(M[has_failed][:, corners], self.nstates)
        if not self._is_valid:
            attained[:] = np.inf
        worst = np.arange(count) * size + corners[attained.argmax(axis=1)]
        where = coordinates[worst] + _INWARDS * (boxes.middle - coordinates[worst])
        where = self._trajectories.from_cells(self._X, where, boxes.middle)
        rows = gammas.max(axis=1), attained.max(axis=1), where, _most_bent_axes(M, self._degrees)
        return [BoxBound(*each) for each in zip(*rows, strict=True)]

    def _meets(self, target: float, M: Array, denominators: Array) -> bool:
        """Whether a box of a large system is stable with this γ, which spares its least one."""
        if self._inequality is not STABILITY or self.batch > 1 or not M.size:
            return False
        if not (self._is_valid and target > 0 and max(self._degrees, default=0) <= HIGHEST_DEGREE):
            return False
        return is_stable_with(hull(M, denominators, self._degrees), target)


class _Frozen:
    """Bounds over boxes of constant ρ, each with a candidate of its own."""

    batch = 1

    def __init__(
        self,
        family: Family,
        candidates: LocalCandidates,
        inequality: Inequality,
        rule: StoppingRule,
    ) -> None:
        self._family = family
        self._candidates = candidates
        self._inequality = inequality
        self._rule = rule
        self._power = 2 if family.is_discrete else inequality.degree
        self.axes = list(family.axes)
        first_point = np.array([[axis[0] for axis in self.axes]])
        self.nstates = family.at(first_point)[0].A.shape[-1]
        self.gammas: dict[tuple[float, ...], float] = {}

    def bound(self, boxes: Box, target: float) -> list[BoxBound]:
        box = Box(boxes.low[0], boxes.high[0])
        corners = box.points(_along_wide_axes(self.axes, [1] * len(self.axes)))
        exact = [self._exact(corner) for corner in corners]
        attained = max(exact)
        where = corners[np.argmax(exact)]
        if len(corners) == 1 or self._rule.rejects(attained):  # a point needs no candidate
            return [BoxBound((1 + _NORM_ERROR) * attained, attained, where, 0)]
        local = self._candidates(box, attained, max(target, self._rule.target(attained)))
        if local is None or not self._is_valid(local.X, box):
            shares = (box.high - box.low) / [np.ptp(axis) + TINY for axis in self.axes]
            return [BoxBound(np.inf, attained, where, int(shares.argmax()))]
        pairs = zip(local.X.degrees, self._family.degrees, strict=True)
        degrees = _along_wide_axes(self.axes, [own + self._power * d for own, d in pairs])
        points = box.points(degrees)
        (A, B, C, D), denominators = self._family.at(points)
        inverse = np.linalg.inv(local.T)
        system = Matrices(
            *(M[:, None] for M in (inverse @ A @ local.T, inverse @ B, C @ local.T, D))
        )
        X = _symmetric(local.X).at(points)[0][:, None]
        terms = Terms(system, 0 * X, X, 0 * X, self._family.is_discrete)
        M = self._inequality.matrices(terms)[None]
        gammas = _hull_gammas(
            self._inequality, M, denominators[None] ** self._power, degrees, self.nstates
        )
        return [BoxBound(gammas.max(), attained, where, _most_bent_axes(M, degrees)[0])]

    def _is_valid(self, X: Piecewise, box: Box) -> bool:
        """Whether X is one polynomial, and definite at a corner of the box."""
        return _is_definite(_symmetric(X), box.low) and all(len(axis) <= 2 for axis in X.axes)

    def _exact(self, point: Array) -> float:
        if tuple(point) not in self.gammas:
            system = Matrices(*(stack[0] for stack in self._family.at(point[None])[0]))
            self.gammas[tuple(point)] = self._inequality.frozen(system, self._family.is_discrete)
        return self.gammas[tuple(point)]


def _symmetric(X: Piecewise) -> Piecewise:
    """A skew part is no part of xᵀ X x, but it could make XA + AᵀXᵀ negative."""
    return replace(X, values=symmetric_part(X.values))


def _is_definite(X: Piecewise, point: Array) -> bool:
    return bool(definiteness(X.at(point[None])[0]).holds.all())


def _along_wide_axes(axes: list[Array], degrees: Degrees) -> list[int]:
    """The degrees, with 0 along an axis of one point."""
    return [degree if len(axis) > 1 else 0 for axis, degree in zip(axes, degrees, strict=True)]


def _hull_gammas(
    inequality: Inequality, M: Array, denominators: Array, degrees: Degrees, nstates: int
) -> Array:
    """The least γ of each Bernstein coefficient, from the matrices at the nodes of each box."""
    if max(degrees, default=0) > HIGHEST_DEGREE:
        return np.full(M.shape[:2], np.inf)
    gammas = inequality.least_gamma(hull(M, denominators, degrees), nstates)
    return np.where(np.isfinite(hull(denominators, denominators, degrees)), gammas, np.inf)


def _most_bent_axes(M: Array, degrees: Degrees) -> Array:
    """For each box, the axis along which its matrices stray most from a straight line."""
    if np.count_nonzero(degrees) < 2:
        return np.full(len(M), np.argmax([*degrees, 0]))
    stride = 1 + M.shape[-1] // _TELLING_ROWS
    M = M[..., ::stride, ::stride]
    diagonal = abs(diagonals(M)).min(axis=1, keepdims=True)
    sizes = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))  # the block of γ is empty
    stack = (M / (sizes[..., None] * sizes[..., None, :])).reshape(len(M), *np.add(degrees, 1), -1)
    bends = []
    for k, degree in enumerate(degrees, 1):
        rows = np.moveaxis(stack, k, -1)
        chord = rows[..., :1] + nodes(degree) * (rows[..., -1:] - rows[..., :1])
        bend = abs(rows - chord).reshape(len(M), -1).max(axis=1, initial=0.0)
        bends.append(bend if degree else bend - 1)
    return np.asarray(np.argmax(bends, axis=0))
