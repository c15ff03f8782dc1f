"""From a solution of the LMIs to a controller: build it, simplify it, and prove its loop."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpvtoolkit.analysis._basis import for_bounded_rates
from lpvtoolkit.analysis._gain import frozen_bound
from lpvtoolkit.grids._axes import Axes, sampling_axes
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, block_diagonal, flatten_grid, symmetric_part
from lpvtoolkit.proof._piecewise import Piecewise, node_axes
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._lmis import Solution
from lpvtoolkit.synthesis._loop_proof import WORTHWHILE, LoopProver, ProvedLoop
from lpvtoolkit.synthesis._plant import SAMPLES, fastest_pole
from lpvtoolkit.synthesis._problem import Loop, Options, Sampled
from lpvtoolkit.synthesis._simplify import absorb_rate_term, slow_order, slow_part

_MILD = 30.0  # the factor by which a change of state may stretch or shrink any direction


@dataclass(frozen=True)
class Construction:
    """The controller that one solution stands for.

    Attributes
    ----------
    tries_other_way : bool
        An unwanted rate term is absorbed if that takes a mild change of state, and else dropped.
        This asks for the opposite.
    """

    solution: Solution
    prover: LoopProver
    options: Options
    tries_other_way: bool = False

    def gains(self, axes: Axes) -> tuple[ModelData, Array]:
        """The gains of the formulas on a grid, and the closed loop's Lyapunov matrix there."""
        scaled = self.solution.scaled
        data, parts = scaled.on(axes)
        solved = {}
        for name, matrix in self.solution.matrices.items():
            values, slopes = matrix.at(data.domain.points)
            is_constant = not np.ptp(matrix.values, axis=0).any()  # then it gives no rate term
            solved[name] = Sampled(values, 0 * slopes if is_constant else slopes)
        return scaled.problem.controller(data, parts, solved, self.solution.gamma, scaled.frame)

    @cached_property
    def fastest_pole(self) -> float:
        """Of those gains, or of their loop if they have no states."""
        return fastest_pole(self.prover.problem.connect(self._sampled).dynamics)

    def proved(
        self, target: float, scope: Scope, ceiling: float, seeks_own_matrix: bool = False
    ) -> ProvedLoop | None:
        """The simplified controller with its γ, if one is proved. Past `ceiling` none is of use.

        The Lyapunov matrix of the synthesis proves the controller of the formulas. One that was
        changed may need a matrix of its own.
        """
        if self._is_too_fast and not self.prover.problem.may_have_feedthrough:
            return None
        if self.prover.problem.is_constant:
            return self._constant()
        if self._is_too_fast:
            return self.prover.afresh(self._residualised, scope, ceiling)
        proved = self.prover.with_matrix(self._with_matrix, self._to_matrix_states, target, scope)
        is_on_target = proved is not None and proved.gamma <= WORTHWHILE * target
        if not seeks_own_matrix and (is_on_target or not self._loses_rate_term):
            return proved
        ceiling = min(ceiling, proved.gamma if proved else np.inf)
        own = self.prover.afresh(
            lambda axes: self._with_matrix(axes)[0], scope, ceiling / WORTHWHILE
        )
        return own if own and own.gamma < ceiling else proved

    @cached_property
    def _sampled(self) -> ModelData:
        return self.gains(sampling_axes(self.prover.problem.generalised.domain.axes, 2 * SAMPLES))[
            0
        ]

    @property
    def _is_too_fast(self) -> bool:
        return self.fastest_pole > (self.options.max_pole or np.inf)

    @cached_property
    def _absorbs(self) -> bool:
        """States that are stretched much interpolate badly, and make every later proof hard."""
        stretches = np.linalg.svd(absorb_rate_term(self._sampled)[1], compute_uv=False)
        is_mild = stretches.min(initial=1.0) >= 1 / _MILD and stretches.max(initial=1.0) <= _MILD
        return bool(is_mild != self.tries_other_way)

    @property
    def _loses_rate_term(self) -> bool:
        """That of one parameter can be absorbed."""
        return not self.options.rate_term and len(self._sampled.E) > (1 if self._absorbs else 0)

    def _without_rate_term(self, gains: ModelData) -> tuple[ModelData, Array]:
        return absorb_rate_term(gains if self._absorbs else replace(gains, E={}))

    def _residualised(self, axes: Axes) -> Loop:
        order = slow_order(self._sampled, (self.options.max_pole or np.inf) / WORTHWHILE)
        gains = slow_part(self.gains(node_axes(axes, 2))[0], order)
        if not (self.options.rate_term and self._sampled.E):  # a constant basis gives none
            gains, _ = self._without_rate_term(gains)
        return self.prover.problem.connect(gains.on_axes(axes))

    @cached_property
    def _to_errors(self) -> Array:
        """From (x, x_K) to (x, x − x_K) and back; the identity if the gains have no states."""
        identity = np.eye(len(self.solution.scaled.frame.values))
        return np.kron([[1, 0], [1, -1]], identity) if self._sampled.nstates else identity

    @property
    def _to_matrix_states(self) -> Array:
        """From the closed loop's states to those of its Lyapunov matrix."""
        left = self.solution.scaled.frame.left
        return self._to_errors @ block_diagonal([left, np.eye(self._sampled.nstates)])

    def _with_matrix(self, axes: Axes) -> tuple[Loop, Piecewise]:
        """The Lyapunov matrix holds an inverse, so it is interpolated at several nodes a cell."""
        domain = self._sampled.domain
        degree = 4 if np.count_nonzero(domain.spans) < 2 else 2
        gains, X = self.gains(node_axes(axes, degree))
        if gains.E and not self.options.rate_term:
            gains, T = self._without_rate_term(gains)
            change = block_diagonal([np.eye(gains.nstates), flatten_grid(T)])
            change = self._to_errors @ change @ self._to_errors
            X = change.mT @ X @ change
        X = symmetric_part(X).reshape(*gains.domain.shape, *X.shape[1:])
        X = X[tuple(slice(1 if grid.rate is None else None) for grid in domain.grids)]
        matrix = Piecewise(for_bounded_rates(domain, axes), degree, flatten_grid(X))
        return self.prover.problem.connect(gains.on_axes(axes)), matrix

    def _constant(self) -> ProvedLoop | None:
        """The same LTI controller at every point, whose loop's norm then holds in motion too."""
        problem = self.prover.problem
        domain = problem.generalised.domain
        point = [axis[:1] for axis in domain.axes]
        gains = self._residualised(point).gains if self._is_too_fast else self.gains(point)[0]
        loop = problem.connect(replace(gains, E={}).on(domain))
        network = loop.networks[0]
        bound = frozen_bound(replace(network, whole=network.whole.on_axes(point)), problem.norm)
        if not bound.is_proved:
            return None
        return ProvedLoop(loop, bound.upper, bound.scope, True, bound.certificate._on(domain))
