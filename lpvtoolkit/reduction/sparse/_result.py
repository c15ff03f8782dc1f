"""The result for a sparse model: that for its projection, with the projection's error added."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpvtoolkit.analysis._gain import GainBound
from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.reduction._result import Reduction, checked_states
from lpvtoolkit.reduction.sparse._subspace import Subspace
from lpvtoolkit.system._gap import NuGap


def widened(gap: NuGap, error: float) -> NuGap:
    """The triangle inequality, for the gap to the projection and the projection's own."""
    return replace(
        gap,
        over_parameter=read_only(np.minimum(gap.over_parameter + error, 1.0)),
        over_frequency=read_only(np.minimum(gap.over_frequency + error, 1.0)),
        _compared=None,
        _is_to_sparse=True,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SparseReduction(Reduction):
    """A `Reduction` whose figures and states are those of the sparse model."""

    _subspace: Subspace

    @property
    def gap(self) -> NuGap:
        """The worst frozen ν-gap to the sparse model, in its own units."""
        return widened(super().gap, self.projection_error or 0.0)

    @property
    def lower_bound(self) -> float:
        """That of the projection, less its error. So it rests on a search too."""
        return max(super().lower_bound - (self.projection_error or 0.0), 0.0)

    @property
    def _full_order(self) -> int:
        return self._subspace.data.nstates

    def project(self, x: ArrayLike, /, *point: Any, **named: Any) -> Array:
        """The reduced state for one of the sparse model."""
        at = self._subspace.data.domain.point(point, named, extrapolate=False)
        z = self._subspace.project(checked_states(x, self._full_order, "full"), at)
        return super().project(z, *point, **named)

    def lift(self, x: ArrayLike, /, *point: Any, **named: Any) -> Array:
        """The sparse model's state. Its algebraic states are those for zero input."""
        at = self._subspace.data.domain.point(point, named, extrapolate=False)
        return self._subspace.lift(super().lift(x, *point, **named), at)

    def error_gain(
        self, basis: BasisSpec = 1, *, refine: bool = False, solver: str | None = None
    ) -> GainBound:
        """Refused: no LMI takes a sparse model."""
        raise LPVValueError(
            "The error of a SparseLPV cannot be bounded, since the LMIs need the full model as "
            "dense matrices. Judge the result by its gap and moving_error."
        )
