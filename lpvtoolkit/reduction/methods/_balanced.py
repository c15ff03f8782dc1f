"""The method "balanced": LPV balanced truncation of the whole model, by Wood (1995).

The Gramians minimise Σₖ trace X_o(ρₖ) X_c(ρₖ) subject to, at every point and rate bound ν,

     ν ∂X_o/∂ρ + Aᵀ X_o + X_o A + Cᵀ C ≺ 0,
    −ν ∂X_c/∂ρ + A X_c + X_c Aᵀ + B Bᵀ ≺ 0.

That is equation (21) of Luspay et al. The states that balance them, equations (22) to (24), are
truncated. A model that is large and unstable, or has no Gramians in its own states, is put into
modal form first, where all its stable modes are one cluster.
"""

from contextlib import suppress

from lpvtoolkit.errors import InfeasibleError
from lpvtoolkit.lti._norms import decay_rates
from lpvtoolkit.modal._clusterer import ModeClusterer
from lpvtoolkit.modal._transform import ModalTransform
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction.methods._balancing import Balancing
from lpvtoolkit.system._system import GridLPV


class Balanced(Balancing):
    """One pair of LMI Gramians for all states."""

    takes = ("basis",)

    def steps(self, G: GridLPV) -> LPVBalancer:
        """Balance the model as it is, or else its stable modes."""
        is_small = self.model.effort.lmis_are_quick
        if is_small or decay_rates(G.A).min() > 0:
            with suppress(InfeasibleError):
                return self.balance(G, compress=not is_small)
        return self.balance(ModeClusterer(ModalTransform(G), max_size=G.nstates))
