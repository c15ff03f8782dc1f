"""What the methods share that end in an `LPVBalancer`."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from lpvtoolkit.errors import LPVError, LPVValueError, LPVWarning
from lpvtoolkit.grids._axes import spread
from lpvtoolkit.modal._clusterer import ModeClusterer
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction.methods._method import Method, Proposal
from lpvtoolkit.system._system import GridLPV, wrap

_TOLERANCE = 0.03  # of the alternation; further steps change the ν-gap by less than it prints
_SCREENED = 9  # grid points, which rule out nearly every order that misses a tolerance
_MOST_POINTS = 200  # on which "auto" can afford the LMIs even of a small model


class Balancing(Method):
    """Runs its steps once, and then has the balancer propose each order."""

    _failure: Exception | None = None

    @abstractmethod
    def steps(self, G: GridLPV) -> LPVBalancer:
        """From the model to its balancer, as a user would write it."""

    def balance(self, system: GridLPV | ModeClusterer, compress: bool = True) -> LPVBalancer:
        """The last step, with the user's options."""
        options = self.model.options
        basis = "auto" if options.basis is None else options.basis
        return LPVBalancer(
            system, basis, solver=options.solver, tol=_TOLERANCE, compress=compress, band=self.band
        )

    @classmethod
    def suits(cls, model: PreparedModel) -> bool:
        """The LMIs are slow and seldom the best, except on small models."""
        is_small = model.effort.always_tries_lmis and model.data.domain.size <= _MOST_POINTS
        return is_small and not model.data.is_discrete

    def estimate(self, order: int, cutoff: float = np.inf) -> float | None:
        """The error at a few grid points. It takes the LMIs, which "auto" may never need."""
        options = self.model.options
        if options.method == "auto" or np.isinf(cutoff):
            return None
        balancer = self._balanced()
        if order < balancer._least_order:
            return 1.0
        indices = spread(balancer._domain.axes, _SCREENED)
        frames = balancer._kept_states(order, options.match_dc, indices)
        return self.frozen_error(balancer._domain.points[indices], frames, cutoff)

    def propose(self, order: int) -> Iterator[Proposal]:
        """The one reduced model."""
        balancer = self._balanced()
        build = balancer._builder(order, self.model.options.match_dc)
        yield Proposal(build, balancer._domain.axes)

    def _balanced(self) -> LPVBalancer:
        if self.model.data.is_discrete:
            raise LPVValueError(
                "The LMIs of this method are for continuous time, and the model is discrete. Use "
                "method='auto'."
            )
        if self._failure:
            raise self._failure
        if self.balancer is None:
            try:
                with warnings.catch_warnings():
                    # The result is measured against the full model, so a step's faults show there.
                    warnings.simplefilter("ignore", LPVWarning)
                    self.balancer = self.steps(wrap(self.model.data))
            except (LPVError, np.linalg.LinAlgError) as error:
                self._failure = error
                raise
        return self.balancer
