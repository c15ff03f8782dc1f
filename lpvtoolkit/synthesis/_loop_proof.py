"""The γ of a controller that comes with no Lyapunov matrix, so that one must be searched for."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._certificate import Certificate, certificate_of
from lpvtoolkit.analysis._normalise import balanced_states
from lpvtoolkit.analysis._search import LyapunovSearch
from lpvtoolkit.errors import InfeasibleError
from lpvtoolkit.grids._axes import grid_points, sampling_axes
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._effort import Effort
from lpvtoolkit.proof._bernstein import Aim
from lpvtoolkit.proof._frozen_proof import decay_margins
from lpvtoolkit.proof._piecewise import Piecewise, node_axes
from lpvtoolkit.synthesis._origin import Origin
from lpvtoolkit.synthesis._structure import Delivery

WORTHWHILE = 1.02  # a γ that is lower by less is worth no further solve and no finer grid

_SAMPLES = 24  # points that stand for the whole range, about as many as one solve takes
_MOST_FACTORS = 4  # in a product of basis functions; more have gained little
_HIGHEST_DEGREE = 6  # of the pieces that interpolate a product; the proof's cost grows with it
_MOST_UNKNOWNS = 1200  # for a richer basis than the design's; one solve then takes seconds
_TOLERANCE = 0.01  # of a bound at rest, above the highest gain seen


@dataclass(frozen=True)
class Proved:
    """A controller, and what is proved of its loop. The names are those of `DesignInfo`."""

    delivery: Delivery
    gamma: float
    frozen: float
    between: float
    certificate: Certificate


class LoopProof:
    """For one controller, whose highest frozen gain at some samples is `frozen`.

    With `everywhere`, γ is to hold in motion over the whole range. Otherwise it is to hold in
    motion at the plant's grid points, and at rest between them.

    Attributes
    ----------
    level : float
        What the LMIs reach at a few points, in the best basis tried; inf if they have no solution.
        `prove` seldom adds much to it.
    """

    def __init__(self, origin: Origin, delivery: Delivery, frozen: float, everywhere: bool) -> None:
        self._origin = origin
        self._norm = origin.problem.norm
        self._delivery = delivery
        self._frozen = frozen
        self._everywhere = everywhere
        self._domain = origin.problem.original.domain
        self._unit = max(frozen, origin.problem.unit)
        self._frame = balanced_states(delivery.closed_loop)
        self._decay = float(decay_margins(delivery.closed_loop.flat.A, False).min())
        self._loops = [self._normalised(loop) for loop in delivery.loops]
        self.level = np.inf
        samples = self._domain.with_axes(sampling_axes(self._domain.axes, _SAMPLES))
        points = samples.points if everywhere else self._domain.points
        for functions in self._bases(len(points)):
            with suppress(InfeasibleError):
                X, level = self._search(self._loops[0], functions).on_places(points)
                if WORTHWHILE * self._unit * level >= self.level:
                    break
                self.level = self._unit * level
                self._functions = functions
                self._X = X
            if self.level <= WORTHWHILE * frozen:
                break

    def prove(self) -> Proved | None:
        """The bound over the whole range, if one is found. `level` must be finite."""
        return self._in_motion() if self._everywhere else self._at_rest()

    def _in_motion(self) -> Proved | None:
        lower = self._frozen / self._unit
        try:
            found = [self._search(loop, self._functions).run(lower, False) for loop in self._loops]
        except InfeasibleError:
            return None
        gamma = max(self._frozen, *(self._unit * each.upper for each in found))
        if np.isinf(gamma):
            return None
        certificate = self._certificate(found[0].X, gamma)
        return Proved(self._delivery, gamma, self._frozen, gamma, certificate)

    def _at_rest(self) -> Proved | None:
        boxes = Effort.for_states(self._delivery.closed_loop.nstates).most_boxes
        aim = Aim(boxes, max(self.level, WORTHWHILE * self._frozen), _TOLERANCE)
        outcomes = [self._norm.at_rest(loop.family).bound(aim) for loop in self._delivery.loops]
        frozen = max(self._frozen, *(each.seen for each in outcomes))
        gamma = max(self.level, frozen, *(each.upper for each in outcomes))
        if np.isinf(gamma):
            return None
        between = gamma if self._domain.size == 1 else np.inf
        return Proved(self._delivery, gamma, frozen, between, self._certificate(self._X, gamma))

    def _normalised(self, loop: Network) -> Network:
        """In balanced states, with a gain of about one. Scaling the signals does not change X."""
        root = np.sqrt(self._unit)
        wiring = replace(loop.wiring, into=loop.wiring.into / root, out=loop.wiring.out / root)
        return replace(loop, wiring=wiring).projected(self._frame.left, self._frame.right)

    def _search(self, loop: Network, functions: Piecewise) -> LyapunovSearch:
        solver = self._origin.problem.solver
        norm = self._norm
        return LyapunovSearch(loop, functions, norm.statement, norm.claim, self._decay, solver)

    def _certificate(self, X: Piecewise, gamma: float) -> Certificate:
        X = replace(X, values=gamma**self._norm.power * X.values)
        return certificate_of(X, self._domain, self._frame.left)

    def _bases(self, points: int) -> Iterator[Piecewise]:
        """The design's basis, and then ever longer products of its functions.

        The full loop's own X holds an inverse, so that basis alone seldom does. Past the squares
        there are no more functions than points, as those would free the slopes from the values.
        """
        functions = self._origin.functions
        yield functions
        if self._domain.size == 1 or functions.values.shape[1] == 1:
            return
        n = self._delivery.closed_loop.nstates
        for factors in range(2, _MOST_FACTORS + 1):
            richer = _products(functions, factors)
            count = np.linalg.matrix_rank(richer.values, rtol=_TOLERANCE**2)
            if count * n * (n + 1) / 2 > _MOST_UNKNOWNS or (factors > 2 and count > points):
                return
            yield richer


def _products(functions: Piecewise, factors: int) -> Piecewise:
    """All products of so many of the functions. The constant is among them, and comes first."""
    degree = max(functions.degree, min(factors * functions.degree, _HIGHEST_DEGREE))
    values: Array = functions.at(grid_points(node_axes(functions.axes, degree)))[0]
    choices = itertools.combinations_with_replacement(range(values.shape[1]), factors)
    columns = [values[:, list(choice)].prod(axis=1) for choice in choices]
    return Piecewise(functions.axes, degree, np.transpose(columns))
