"""Linear parameter-varying systems on a grid: models, reduction, analysis and design.

The public names are those in ``__all__``. The subpackages' contents are private.
"""

from lpvtoolkit import examples
from lpvtoolkit.analysis._certificate import Certificate
from lpvtoolkit.analysis._disk import DiskMargins, disk_margins
from lpvtoolkit.analysis._gain import GainBound, h2_gain, l2_gain
from lpvtoolkit.analysis._margin import CoprimeMargin, ncfmargin
from lpvtoolkit.analysis._robust import RobustMargin, WorstCaseGain, robust_margin, worst_case_gain
from lpvtoolkit.analysis._stability import Stability, is_stable
from lpvtoolkit.errors import InfeasibleError, LPVError, LPVValueError, LPVWarning, SolverError
from lpvtoolkit.implementation._close_loop import close_loop
from lpvtoolkit.implementation._runtime import Runtime
from lpvtoolkit.io._load import load
from lpvtoolkit.io._save import save
from lpvtoolkit.modal._clusterer import ModeClusterer
from lpvtoolkit.modal._modes import Modes
from lpvtoolkit.modal._transform import ModalTransform
from lpvtoolkit.model._offsets import Offsets
from lpvtoolkit.parameters._expression import PGrid, PMatrix
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction._reduce import reduce
from lpvtoolkit.reduction._result import Reduction
from lpvtoolkit.synthesis._design import Design, DesignInfo
from lpvtoolkit.synthesis._estimator import estimator
from lpvtoolkit.synthesis._h2 import h2syn
from lpvtoolkit.synthesis._hinf import hinfsyn
from lpvtoolkit.synthesis._shaping import mixsyn, ncfsyn
from lpvtoolkit.synthesis._state_feedback import state_feedback
from lpvtoolkit.synthesis._verify import Verification
from lpvtoolkit.synthesis.tuning._result import TunedDesign
from lpvtoolkit.synthesis.tuning._tune import tune
from lpvtoolkit.system._connections import append, feedback, interconnect, lft, parallel, series
from lpvtoolkit.system._delay import delay
from lpvtoolkit.system._frozen import FrequencyResponse
from lpvtoolkit.system._functions import damp, dcgain, frequency_response, margin, poles, zeros
from lpvtoolkit.system._gap import NuGap, nugap
from lpvtoolkit.system._plots import (
    bode_plot,
    damping_plot,
    nyquist_plot,
    pole_zero_plot,
    singular_values_plot,
    step_plot,
)
from lpvtoolkit.system._responses import (
    TimeResponse,
    forced_response,
    impulse_response,
    initial_response,
    step_response,
)
from lpvtoolkit.system._sparse import SparseLPV
from lpvtoolkit.system._system import GridLPV, ss
from lpvtoolkit.system._transfer import augw, tf

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "CoprimeMargin",
    "Design",
    "DesignInfo",
    "DiskMargins",
    "FrequencyResponse",
    "GainBound",
    "GridLPV",
    "InfeasibleError",
    "LPVBalancer",
    "LPVError",
    "LPVValueError",
    "LPVWarning",
    "ModalTransform",
    "ModeClusterer",
    "Modes",
    "NuGap",
    "Offsets",
    "PGrid",
    "PMatrix",
    "Reduction",
    "RobustMargin",
    "Runtime",
    "SolverError",
    "SparseLPV",
    "Stability",
    "TimeResponse",
    "TunedDesign",
    "Verification",
    "WorstCaseGain",
    "append",
    "augw",
    "bode_plot",
    "close_loop",
    "damp",
    "damping_plot",
    "dcgain",
    "delay",
    "disk_margins",
    "estimator",
    "examples",
    "feedback",
    "forced_response",
    "frequency_response",
    "h2_gain",
    "h2syn",
    "hinfsyn",
    "impulse_response",
    "initial_response",
    "interconnect",
    "is_stable",
    "l2_gain",
    "lft",
    "load",
    "margin",
    "mixsyn",
    "ncfmargin",
    "ncfsyn",
    "nugap",
    "nyquist_plot",
    "parallel",
    "pole_zero_plot",
    "poles",
    "reduce",
    "robust_margin",
    "save",
    "series",
    "singular_values_plot",
    "ss",
    "state_feedback",
    "step_plot",
    "step_response",
    "tf",
    "tune",
    "worst_case_gain",
    "zeros",
]
