"""The two gains that a synthesis can bound."""

from collections.abc import Callable
from dataclasses import dataclass

from lpvtoolkit.analysis._gain import state_l2
from lpvtoolkit.analysis._search import Statement
from lpvtoolkit.proof._dissipation import Claim, gain_matrices
from lpvtoolkit.proof._frozen_proof import FrozenProof
from lpvtoolkit.proof._frozen_rms import FrozenRmsProof, rms_matrices
from lpvtoolkit.synthesis._inequalities import SynthesisLMIs
from lpvtoolkit.synthesis._lqg_inequalities import LqgLMIs, state_rms


@dataclass(frozen=True)
class Norm:
    """How a gain is designed for, and how it is proved of a loop.

    Attributes
    ----------
    statement, claim
        For a loop's Lyapunov matrix X. Their level is γ, and scaling w and z alike leaves X as is.
    power : int
        X times γ to this power is the certificate that `l2_gain` or `h2_gain` would give.
    """

    lmis: Callable[..., SynthesisLMIs | LqgLMIs]
    at_rest: type[FrozenProof]
    statement: Statement
    claim: Claim
    power: int


L2 = Norm(SynthesisLMIs, FrozenProof, state_l2, gain_matrices, 0)
H2 = Norm(LqgLMIs, FrozenRmsProof, state_rms, rms_matrices, 1)
