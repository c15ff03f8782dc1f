"""Rate bounds at the edge of feasibility, and breakdowns of the numerics."""

import re

import control as ct
import numpy as np
import pytest
import slycot

import lpvtoolkit as lpv
from lpvtoolkit.proof import _frozen_proof
from lpvtoolkit.synthesis import _optimum, _procedure

pytestmark = pytest.mark.filterwarnings("ignore:The design has poles up to")


def pumped(rate):
    """A mode that is nearly out of reach, and that a quick change of stiffness pumps up."""

    def frozen(k):
        weak = 0.005 * np.array([[np.sin(k), np.cos(k)]])
        return ct.ss([[0, 1], [-k, -0.1]], weak.T, weak[:, ::-1], 0)

    return lpv.GridLPV.from_function(lpv.PGrid("k", [1, 2, 3], rate=rate), frozen)


def test_a_design_at_the_edge_is_kept_if_it_is_proved():
    design = lpv.ncfsyn(pumped(0.4))
    assert design.is_proved
    assert design.gamma > 1000


def test_a_delicate_design_at_the_edge_is_refused_after_one_try(monkeypatch):
    slower = lpv.ncfsyn(pumped(0.2))
    assert slower.is_proved
    trials = []
    usual = _procedure.Trial

    def counted(*arguments):
        trials.append(usual(*arguments))
        return trials[-1]

    monkeypatch.setattr(_procedure, "Trial", counted)
    monkeypatch.setattr(_frozen_proof, "peak_gain", lambda *_: np.inf)  # every loop is unstable
    with pytest.raises(lpv.InfeasibleError, match="Halve the rate bounds") as caught:
        lpv.ncfsyn(pumped(0.4))
    assert len(trials) == 1
    promised = float(re.search(r"about (\S+) for half", str(caught.value))[1])
    assert promised == pytest.approx(slower.info.optimum, rel=0.02)


@pytest.mark.parametrize(
    ("module", "name", "error"),
    [
        (slycot, "ab13dd", slycot.exceptions.SlycotArithmeticError("did not converge", 2)),
        (_optimum, "balance", np.linalg.LinAlgError("did not converge")),
    ],
)
def test_a_breakdown_is_a_solver_error(module, name, error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(module, name, fail)
    with pytest.raises(lpv.SolverError, match="Scale the signals"):
        lpv.ncfsyn(pumped(0.1))
