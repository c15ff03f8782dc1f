"""The search for a Lyapunov matrix that holds over the whole range.

Solve the LMIs at some places, and try to prove the answer over all cells. Where that fails, add the
place and solve again.
"""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.analysis._moves import Moves
from lpvtoolkit.errors import InfeasibleError
from lpvtoolkit.grids._axes import sampling_axes
from lpvtoolkit.grids._basis import Basis, orthonormal_mixing
from lpvtoolkit.lmi._active import first_points, solve_on_points
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Problem, Values
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._effort import Effort
from lpvtoolkit.parameters._checks import whole_number
from lpvtoolkit.parameters._function_basis import BasisSpec, evaluate_basis
from lpvtoolkit.proof._bernstein import Aim, Outcome
from lpvtoolkit.proof._dissipation import Claim, without_signals
from lpvtoolkit.proof._piecewise import Piecewise, node_axes

FEWEST_SAMPLES = 48  # over the whole range, so that a coarse grid gets several in each cell

_HIGHEST_EXACT = 8  # a polynomial basis of higher degree is interpolated, like any other
_PIECE_DEGREE = 4  # on at least `_FEWEST_PIECES`, slopes of smooth functions keep four digits
_FEWEST_PIECES = 16
_DISCRETE_DEGREE = 6  # of the one polynomial that stands for a function in discrete time

_GRID_ACCURACY = 2e-5  # a bound is printed with five digits
_GRID_CUSHION = 1e-7  # share of the slowest decay that keeps the inequality strict
_FIRST_ACCURACY = 5e-4  # a solver that stops early stays inside, which leaves room between points
_FIRST_CUSHION = 1e-3
_FIRST_ROOM = 2e-3  # of a proved bound, above the level at the places; less is not worth a solve
_LOOSENING = 1.5  # of these three in each round; the last can cost 4 % in the bound
_ROUNDS = 8
_LAST_TOLERANCE = 0.05  # a higher bound is better than none
_MOST_ADDED = 24  # places in one round, about as many as one solve starts with
_CLAIM_ROOM = 1.001  # a place may exceed the solver's claim by this; the result is recomputed
_ZERO_LEVEL = 1e-8  # levels are scaled to about one, so less is the solver's noise
_NO_LEVEL = 1e30  # stands for inf, which cannot be subtracted from

# (X, system, is_discrete) ↦ the problem, and the level that a solution of it claims
Statement = Callable[[DependentMatrix, Matrices, bool], tuple[Problem, Callable[[Values], float]]]


@dataclass(frozen=True)
class Found:
    """The last X that was solved for, and what is known of the level.

    Attributes
    ----------
    on_grid : float
        The least level of the LMIs at the model's own points.
    upper : float
        What X proves over the whole range, or inf.
    seen : float
        The highest level that the LMIs needed on any set of places.
    where : ndarray
        The point that sets `upper`, or at which the proof failed.
    """

    X: Piecewise
    on_grid: float
    upper: float
    seen: float
    where: Array


def interpolated_basis(data: ModelData, basis: BasisSpec) -> Piecewise:
    """The basis as polynomials. One of low degree stays as it is."""
    axes = [np.unique(axis[[0, -1]]) for axis in data.domain.axes]
    is_degree = isinstance(basis, numbers.Number)
    if is_degree and whole_number(basis, "The degree `basis`") <= _HIGHEST_EXACT:
        degree = max(whole_number(basis, "basis"), 1)
    elif data.is_discrete:
        degree = _DISCRETE_DEGREE
    else:
        degree = _PIECE_DEGREE
        axes = sampling_axes(data.domain.axes, _FEWEST_PIECES)
    values = evaluate_basis(data.domain.with_axes(node_axes(axes, degree)), basis).values
    return Piecewise(axes, degree, values)


class LyapunovSearch:
    """For one model or network, basis and claim. `decay` is the rate of the slowest frozen mode."""

    def __init__(
        self,
        system: ModelData | Network,
        functions: Piecewise,
        statement: Statement,
        claim: Claim,
        decay: float,
        solver: str,
    ) -> None:
        network = system if isinstance(system, Network) else Network.of(system)
        self._data = network.whole
        self._functions = functions
        self._statement = statement
        self._claim = claim
        self._decay = decay
        self._solver = solver
        self._moves = Moves(network)
        self._most_boxes = Effort.for_states(self._data.nstates).most_boxes

    def on_places(self, places: Array) -> tuple[Piecewise, float]:
        """An X for these places alone, and its level there. Raises `InfeasibleError` if none."""
        X, level, _ = self._solve(places, first_points(places), _FIRST_ACCURACY, _FIRST_CUSHION)
        return X, level

    def run(self, lower: float, insists: bool) -> Found:
        """Raises `InfeasibleError` if the grid alone has no X. No level lies below `lower`."""
        axes = self._data.domain.axes
        places = self._moves.places(axes)
        active = first_points(places)
        cushion = _GRID_CUSHION if len(active) == len(places) else _FIRST_CUSHION
        X, on_grid, active = self._solve(places, active, _GRID_ACCURACY, cushion)
        level = on_grid
        outcome = self._prove(X, max(level, lower), _FIRST_ROOM)
        places = np.vstack([places, self._moves.places(sampling_axes(axes, FEWEST_SAMPLES))])
        for loosened in _LOOSENING ** np.arange(2 * _ROUNDS if insists else _ROUNDS):
            if outcome.is_proved:
                break
            added = list(outcome.failures.values())
            active = np.r_[active, len(places) + np.arange(len(added))]
            places = np.vstack([places, *added])
            try:
                X, level, active = self._solve(
                    places, active, loosened * _FIRST_ACCURACY, loosened * _FIRST_CUSHION
                )
            except InfeasibleError:
                break
            outcome = self._prove(X, max(level, lower), loosened * _FIRST_ROOM)
        if not outcome.is_proved:
            aim = Aim(self._most_boxes, _ZERO_LEVEL, _LAST_TOLERANCE)
            outcome = self._moves.prove(X, self._claim, aim)
        return Found(X, on_grid, outcome.upper, level, self._moves.here(outcome.where))

    def _prove(self, X: Piecewise, level: float, room: float) -> Outcome:
        """A place fails if it takes over half of the room above the level."""
        enough = (1 + room / 2) * level + _ZERO_LEVEL
        ceiling = (1 + room) * level + 2 * _ZERO_LEVEL
        boxes = self._most_boxes // 4  # several rounds share the effort
        return self._moves.prove(X, self._claim, Aim(boxes, enough, room / 2, ceiling, _MOST_ADDED))

    def _solve(
        self, places: Array, active: Array, accuracy: float, cushion: float
    ) -> tuple[Piecewise, float, Array]:
        """An X that holds at the places, its level there, and the places that it took."""
        moves = self._moves
        functions = self._independent(places)
        values, changes = moves.along(functions, places)
        changes = changes + 2 * cushion * self._decay * values[:, None]  # xᵀ X x must fall faster
        unknown = DependentMatrix(
            self._data.nstates, Basis(values, changes, np.eye(len(changes[0])))
        )
        problem, claimed = self._statement(unknown, moves.system(places)[0], moves.is_discrete)

        def matrix(solution: Values) -> Piecewise:
            combined = np.tensordot(functions.values, unknown.coefficients(solution), axes=1)
            return replace(functions, values=combined)

        def violations(solution: Values) -> Array:
            levels = np.minimum(moves.levels(matrix(solution), self._claim, places), _NO_LEVEL)
            return np.asarray(levels - _CLAIM_ROOM * claimed(solution) - _ZERO_LEVEL)

        solution, active = solve_on_points(
            problem, violations, len(places), active, self._solver, accuracy
        )
        X = matrix(solution)
        return X, float(moves.levels(X, self._claim, places).max()), active

    def _independent(self, places: Array) -> Piecewise:
        """Orthonormal combinations of the functions, without those that these places do not see."""
        functions = self._functions
        values, slopes = functions.at(
            np.vstack([self._moves.here(places), self._moves.after(places)])
        )
        spans = self._data.domain.spans
        if self._moves.is_discrete:
            spans = 0 * spans  # slopes play no part
        mixing = orthonormal_mixing(values[:, 1:], slopes[..., 1:], spans)
        return replace(functions, values=functions.values @ mixing)


def without_channels(data: ModelData) -> ModelData:
    """The model whose gain is zero if it is stable."""
    _, B, C, D = without_signals(Matrices(data.A, data.B, data.C, data.D))
    return replace(data, B=B, C=C, D=D, inputs=(), outputs=())
