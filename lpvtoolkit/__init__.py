"""Linear parameter-varying systems on a grid: models, reduction, analysis and design.

The public names are those in ``__all__``. The subpackages' contents are private.
"""

from lpvtoolkit import examples
from lpvtoolkit.errors import InfeasibleError, LPVError, LPVValueError, LPVWarning, SolverError
from lpvtoolkit.modal._clusterer import ModeClusterer
from lpvtoolkit.modal._transform import ModalTransform
from lpvtoolkit.model._connections import append, feedback, interconnect, lft, parallel, series
from lpvtoolkit.model._expression import PMatrix
from lpvtoolkit.model._frozen import FrequencyResponse
from lpvtoolkit.model._functions import damp, dcgain, frequency_response, margin, poles, zeros
from lpvtoolkit.model._gap import NuGap, nugap
from lpvtoolkit.model._grid import PGrid
from lpvtoolkit.model._offsets import Offsets
from lpvtoolkit.model._plots import (
    bode_plot,
    damping_plot,
    nyquist_plot,
    pole_zero_plot,
    singular_values_plot,
    step_plot,
)
from lpvtoolkit.model._responses import (
    TimeResponse,
    forced_response,
    impulse_response,
    initial_response,
    step_response,
)
from lpvtoolkit.model._system import GridLPV, ss
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction._reduce import reduce
from lpvtoolkit.reduction._result import Reduction

__version__ = "0.1.0"

__all__ = [
    "FrequencyResponse",
    "GridLPV",
    "InfeasibleError",
    "LPVBalancer",
    "LPVError",
    "LPVValueError",
    "LPVWarning",
    "ModalTransform",
    "ModeClusterer",
    "NuGap",
    "Offsets",
    "PGrid",
    "PMatrix",
    "Reduction",
    "SolverError",
    "TimeResponse",
    "append",
    "bode_plot",
    "damp",
    "damping_plot",
    "dcgain",
    "examples",
    "feedback",
    "forced_response",
    "frequency_response",
    "impulse_response",
    "initial_response",
    "interconnect",
    "lft",
    "margin",
    "nugap",
    "nyquist_plot",
    "parallel",
    "pole_zero_plot",
    "poles",
    "reduce",
    "series",
    "singular_values_plot",
    "ss",
    "step_plot",
    "step_response",
    "zeros",
]
