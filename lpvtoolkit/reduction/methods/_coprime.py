"""The method "coprime": balanced truncation of the normalised coprime factors.

At each point, with D = 0 for brevity, solve the control and filter Riccati equations

    Aᵀ X + X A − X B Bᵀ X + Cᵀ C = 0,        A Y + Y Aᵀ − Y Cᵀ C Y + B Bᵀ = 0,

and choose states in which X = Y = diag(μ). They balance the factors [N; M] of G = N M⁻¹, whose
Hankel values are σ = μ / √(1 + μ²). Keeping r states leaves a ν-gap between σᵣ₊₁ and 2 Σᵢ₌ᵣ₊₁ σᵢ.
The kept subspaces are joined into a basis that moves with the parameters; see docs/coprime.rst.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from operator import methodcaller

import numpy as np

from lpvtoolkit.grids._axes import grid_points
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.reduction._local import LocalModel
from lpvtoolkit.reduction._local_models import LocalModels
from lpvtoolkit.reduction.methods._method import Proposal
from lpvtoolkit.reduction.methods._moving_basis import MovingBasis


class Coprime(MovingBasis):
    """A moving basis from the frozen Riccati solutions."""

    def balancing(self) -> Callable[[LocalModel], Frame]:
        """By the two Riccati solutions."""
        return methodcaller("coprime_frame", self._image_band, keep_critical=False)

    def estimate(self, order: int, cutoff: float = np.inf) -> float:
        """The best of the estimates."""
        best = np.inf
        for basis in self._bases:
            best = min(best, MovingBasis.estimate(basis, order, min(best, cutoff)))
        return best

    def kept_states(self, order: int) -> list[list[Frame]] | None:
        """The leading ones of each basis."""
        return [basis.frames(self.model.samples, order) for basis in self._bases]

    def propose(self, order: int) -> Iterator[Proposal]:
        """Also with the critical modes kept whole, in case one is all but hidden somewhere."""
        bases = self._bases
        if self.built.weights:
            bases = sorted(bases, key=lambda each: MovingBasis.estimate(each, order))
        for basis in bases:
            yield from MovingBasis.propose(basis, order)
            models = basis.built.locals(grid_points(self.model.knots))
            if 0 < max(local.critical for local in models) <= order:
                yield from basis._keeping_critical.propose(order)

    @cached_property
    def _keeping_critical(self) -> MovingBasis:
        return _KeepingCritical(self.model, self.band, self.built)

    @cached_property
    def _bases(self) -> list["Coprime"]:
        """Of the frozen models that it is built on, and of others that may do better."""
        others = []
        # Among several slow poles, the basis for a small shift can turn too fast to follow.
        if self.built.contour.shift < self.model.full.contour.shift:
            others.append(self.model.full)
        # Blocks of weighted Gramians have no error bound.
        if self.built.weights:
            others.append(
                LocalModels(self.model.data, self.built.contour, None, cuts=self.built.cuts)
            )
        return [self, *(Coprime(self.model, self.band, frozen) for frozen in others)]


class _KeepingCritical(MovingBasis):
    def balancing(self) -> Callable[[LocalModel], Frame]:
        return methodcaller("coprime_frame", self._image_band, keep_critical=True)
