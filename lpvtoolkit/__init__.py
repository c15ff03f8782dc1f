"""Model reduction for gridded linear parameter-varying systems."""

from lpvtoolkit import examples
from lpvtoolkit.errors import InfeasibleError, LPVError, LPVValueError, LPVWarning, SolverError
from lpvtoolkit.modal._clusterer import ModeClusterer
from lpvtoolkit.modal._transform import ModalTransform
from lpvtoolkit.model._gap import NuGap, nugap
from lpvtoolkit.model._grid import PGrid
from lpvtoolkit.model._system import GridLPV
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction._reduce import Reduction, reduce

__version__ = "0.1.0"

__all__ = [
    "GridLPV",
    "InfeasibleError",
    "LPVBalancer",
    "LPVError",
    "LPVValueError",
    "LPVWarning",
    "ModalTransform",
    "ModeClusterer",
    "NuGap",
    "PGrid",
    "Reduction",
    "SolverError",
    "examples",
    "nugap",
    "reduce",
]
