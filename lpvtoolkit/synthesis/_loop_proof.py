"""What is proved of a controller's closed loops: their γ, its scope, and stability in motion."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from lpvtoolkit.analysis._basis import products
from lpvtoolkit.analysis._certificate import Certificate
from lpvtoolkit.analysis._frozen_lyapunov import frozen_gains, prove_frozen
from lpvtoolkit.analysis._gain import GainSearch, Norm
from lpvtoolkit.analysis._search import Solved
from lpvtoolkit.analysis._stability import stability_of
from lpvtoolkit.analysis._states import sample_points
from lpvtoolkit.errors import InfeasibleError, LPVValueError
from lpvtoolkit.grids._axes import (
    Axes,
    cells_holding,
    grid_points,
    indices_within,
    sampling_axes,
    split_cells,
    subdivide,
)
from lpvtoolkit.grids._refine import Attempt, Built, refine_grid
from lpvtoolkit.lmi._problem import Variable
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, flatten_grid
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.proof._prove import gammas_at, prove
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._plant import MOST_UNKNOWNS, SAMPLES
from lpvtoolkit.synthesis._problem import Loop, Problem

WORTHWHILE = 1.02  # a γ that is lower by less is worth no further solve and no finer grid

_MOST_GRIDS = 8  # seven halvings cut the error of interpolation by four decades
_MOST_POINTS = 1200  # of the controller
_MOST_FACTORS = 4  # in a product of basis functions; more have gained little
_TOLERANCE = 5e-4  # of a bound, above the highest γ at a point; γ is printed with four digits


@dataclass(frozen=True)
class ProvedLoop:
    """A controller with its γ.

    Attributes
    ----------
    scope : Scope
        Of γ, which in any case holds in motion at the plant's grid points.
    is_stable : bool
        Whether stability in motion is proved over the whole range.
    """

    loop: Loop
    gamma: float
    scope: Scope
    is_stable: bool
    certificate: Certificate


@dataclass(frozen=True)
class LoopProver:
    """For the controllers of one problem. The `functions` are the basis of its design."""

    problem: Problem
    functions: Piecewise
    solver: str

    @property
    def _norm(self) -> Norm:
        return self.problem.norm

    def with_matrix(
        self,
        build: Callable[[Axes], tuple[Loop, Piecewise]],
        left: Array,
        target: float,
        scope: Scope,
    ) -> ProvedLoop | None:
        """By the Lyapunov matrix of the synthesis, which is for the closed loop's states `left` x.

        `build` gives both on any grid. The grid is refined until interpolation leaves γ on target.
        """
        right = np.linalg.inv(left)
        inequality = self._norm.inequality

        def attempt(axes: Axes, limit: float = target) -> Attempt[tuple[Loop, Piecewise, float]]:
            loop, X = build(axes)
            networks = [
                each.projected(left, right)
                for each in loop.networks
                if each.whole.nstates == len(left)
            ]
            fine = [subdivide(axis, 2) for axis in axes]
            points = grid_points(fine)
            own = indices_within(self.problem.generalised.domain.axes, fine)
            gammas = np.zeros(len(points))
            gammas[own] = np.max(
                [gammas_at(each, X, inequality, points[own]) for each in networks], axis=0
            )
            if scope is not Scope.MOTION:
                networks = [each.scaled_rates(0.0) for each in networks]
            gammas = np.max(
                [gammas, *(gammas_at(each, X, inequality, points) for each in networks)], axis=0
            )
            # A proof costs more the less room it has, so interpolation may use only half of it.
            on_grid = min(gammas[indices_within(axes, fine)].max(), limit)
            gamma = gammas.max()
            if gamma > (on_grid + limit) / 2 or np.isinf(gamma):
                return _refining(
                    axes, (loop, X, np.inf), points[gammas > (on_grid + limit) / 2], gamma
                )
            rule = StoppingRule(
                (gamma + min(limit, WORTHWHILE * gamma)) / 2, _TOLERANCE, limit, len(points)
            )
            proofs = [prove(each, X, inequality, rule) for each in networks]
            failures = np.reshape(
                [each for proof in proofs for each in proof.failures], (-1, len(axes))
            )
            return _refining(
                axes, (loop, X, max(gamma, *(proof.gamma for proof in proofs))), failures
            )

        loop, X, gamma = self._refined(attempt)
        if np.isinf(gamma):  # a bound above the target may still be the best that there is
            loop, X, gamma = attempt(loop.gains.domain.axes, np.inf).built
        if np.isinf(gamma):
            return None
        certificate = self._norm.certificate(self.problem.generalised, X, left, gamma)
        proved = self._finished(loop, gamma, scope, certificate)
        others = [each for each in loop.networks if each.whole.nstates != len(left)]
        return self._with_others(proved, others, lambda axes: build(axes)[0]) if others else proved

    def afresh(
        self, build: Callable[[Axes], Loop], scope: Scope, ceiling: float = np.inf
    ) -> ProvedLoop | None:
        """For a controller that comes with no Lyapunov matrix, so that one must be searched for."""
        loop, frozen = self.interpolated(build, ceiling)
        return self.of_loop(loop, scope, ceiling) if frozen < ceiling else None

    def interpolated(
        self, build: Callable[[Axes], Loop], ceiling: float, axes: Axes | None = None
    ) -> tuple[Loop, float]:
        """On a grid where interpolation hardly raises the frozen gain; and that gain."""

        def attempt(axes: Axes) -> Attempt[tuple[Loop, float]]:
            loop = build(axes)
            fine = [subdivide(axis, 2) for axis in axes]
            points = grid_points(fine)
            gains = np.max(
                [frozen_gains(each, self._norm.inequality, points) for each in loop.networks],
                axis=0,
            )
            on_grid = gains[indices_within(axes, fine)].max()
            failures = (
                points[gains > np.sqrt(WORTHWHILE) * on_grid] if on_grid < ceiling else points[:0]
            )
            return _refining(axes, (loop, float(gains.max())), failures)

        return self._refined(attempt, axes)

    def of_loop(self, loop: Loop, scope: Scope, ceiling: float = np.inf) -> ProvedLoop | None:
        """With a Lyapunov matrix of its own for each network, on the controller's grid as it is."""
        found = []
        for network in loop.networks:
            if not (each := self._of_network(network, scope, ceiling)):
                return None
            found.append(each)
        gammas, scopes, certificates = zip(*found, strict=True)
        return self._finished(
            loop, max(gammas), min(scopes, key=list(Scope).index), certificates[0]
        )

    def _of_network(
        self, network: Network, scope: Scope, ceiling: float
    ) -> tuple[float, Scope, Certificate] | None:
        if not network.whole.nstates:
            return None
        try:
            search = GainSearch(network, self._norm, self.solver)
        except LPVValueError:  # a frozen loop is not stable
            return None
        own = self.problem.generalised.domain.axes
        samples = grid_points(sampling_axes(own, SAMPLES) if scope is Scope.MOTION else own)
        best: tuple[float, Solved, Piecewise] | None = None
        for functions in self._bases(network.whole.nstates, len(samples)):
            with suppress(InfeasibleError):
                gamma, solved = search.at_samples(functions, samples)
                if best and WORTHWHILE * gamma >= best[0]:
                    break
                best = gamma, solved, functions
                if gamma <= WORTHWHILE * search.lower:
                    break
        if best is None or best[0] > ceiling:
            return None
        gamma, solved, functions = best
        if scope is Scope.MOTION:
            bound = search.bound(functions, (samples, solved))
            return (bound.upper, scope, bound.certificate) if bound.is_proved else None
        rule = StoppingRule(max(gamma, WORTHWHILE * search.lower), WORTHWHILE - 1)
        proof = prove_frozen(network, self._norm.inequality, rule)
        if proof.failures:
            return None
        gamma = max(gamma, proof.gamma if proof.holds else proof.attained)
        return gamma, scope if proof.holds else Scope.GRID, search.certificate(solved, gamma)

    def _with_others(
        self, proved: ProvedLoop, others: list[Network], build: Callable[[Axes], Loop]
    ) -> ProvedLoop | None:
        """Networks that have other states than the Lyapunov matrix need one of their own."""
        loop, _ = self.interpolated(build, np.inf, proved.loop.gains.domain.axes)
        found = self.of_loop(replace(loop, networks=loop.networks[-len(others) :]), proved.scope)
        return found and replace(
            found, loop=loop, gamma=max(found.gamma, proved.gamma), certificate=proved.certificate
        )

    def _finished(
        self, loop: Loop, gamma: float, scope: Scope, certificate: Certificate
    ) -> ProvedLoop:
        """A γ in motion implies stability in motion. Any other needs a proof of that beside it."""
        certificate = certificate._on(self.problem.generalised.domain)
        if loop.caveat or scope is Scope.GRID:
            return ProvedLoop(loop, float(gamma), Scope.GRID, False, certificate)
        is_stable = scope is Scope.MOTION or all(map(self._is_stable, loop.networks))
        return ProvedLoop(loop, float(gamma), scope, is_stable, certificate)

    def _is_stable(self, network: Network) -> bool:
        """A cascade is stable in motion if each part is, so weights are judged apart."""
        whole = network.whole
        links = np.any(
            [
                network.at(sample_points(network))[0].A.any(axis=0),
                *(flatten_grid(E).any(axis=0) for E in whole.E.values()),
            ],
            axis=0,
        )
        count, labels = connected_components(links, connection="strong")
        parts = (
            replace(network, whole=whole.keep_states(np.flatnonzero(labels == k)))
            for k in range(count)
        )
        return all(stability_of(part, self.functions, self.solver) for part in parts)

    def _bases(self, nstates: int, points: int) -> Iterator[Piecewise]:
        """The design's basis, and then ever longer products of its functions.

        A closed loop's X holds an inverse, so that basis alone seldom does. Past the squares there
        are no more functions than points, as those would free the slopes from the values.
        """
        yield self.functions
        before = self.functions.values.shape[1]
        for factors in range(2, _MOST_FACTORS + 1 if self.functions.values.shape[1] > 1 else 0):
            richer = products(self.functions, factors)
            count = np.linalg.matrix_rank(richer.values, rtol=_TOLERANCE**2)
            if count * Variable(nstates).unknowns > MOST_UNKNOWNS or (
                factors > 2 and count > points
            ):
                return
            if count > before:
                yield richer
            before = count

    def _refined(
        self, attempt: Callable[[Axes], Attempt[Built]], axes: Axes | None = None
    ) -> Built:
        network = self.problem.generalised
        axes = axes or network.domain.axes
        return refine_grid(attempt, axes, network.whole.nstates, _MOST_GRIDS, must_pass=True).built


def _refining(axes: Axes, built: Built, failures: Array, gamma: float = np.inf) -> Attempt[Built]:
    """Halve the cells that hold a failure, while the grid stays small."""
    cells = cells_holding(axes, failures)
    if not any(each.any() for each in cells):  # at a grid point, the slope of X is to blame
        pairs = zip(axes, failures.T, strict=True)
        cells = [np.isin(axis[:-1], values) | np.isin(axis[1:], values) for axis, values in pairs]
    if math.prod(map(len, map(split_cells, axes, cells))) > _MOST_POINTS:
        cells = [np.zeros_like(each) for each in cells]
    return Attempt(built, gamma, cells)
