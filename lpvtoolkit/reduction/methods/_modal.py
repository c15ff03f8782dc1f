"""The method "modal": approximate modal decomposition, by Luspay et al.

1. The states x = T(ρ) z of the eigenvectors make A block diagonal, and add the rate term
   E = −T⁻¹ ∂T/∂ρ: equations (15) to (17).
2. Modes whose poles stay close form clusters: equations (12) and (18).
3. Each cluster is balanced by the Gramians of equation (21), and truncated.
"""

from lpvtoolkit.modal._clusterer import ModeClusterer
from lpvtoolkit.modal._transform import ModalTransform
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction.methods._balancing import Balancing
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV


class Modal(Balancing):
    """The paper's three steps."""

    takes = ("basis", "max_size")

    def steps(self, G: GridLPV) -> LPVBalancer:
        """Transform, cluster, balance."""
        modal = ModalTransform._sharing(unwrap(G), self.model.built)
        clusters = ModeClusterer(modal, self.model.options.max_size, join=True)
        return self.balance(clusters)
