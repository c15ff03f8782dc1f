"""The method "projection": a parameter-varying oblique projection on the frozen Gramians.

At each point the unstable modes are kept whole. For the stable part, solve

    A P + P Aᵀ + B Bᵀ = 0,        Aᵀ Q + Q A + Cᵀ C = 0,

and keep the states with the largest Hankel values σ² = eig(P Q). The reduced model is
(W A V − ρ̇ W ∂V/∂ρ, W B, C V, D). The idea is that of Theis, Seiler and Werner (2018).
"""

from collections.abc import Callable
from operator import methodcaller

from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.reduction._local import LocalModel
from lpvtoolkit.reduction.methods._moving_basis import MovingBasis


class ObliqueProjection(MovingBasis):
    """A moving basis from the frozen Gramians."""

    def balancing(self) -> Callable[[LocalModel], Frame]:
        """By the two Gramians."""
        return methodcaller("lyapunov_frame", self._image_band)
