"""Rate bounds at the edge of feasibility, and breakdowns of the numerics."""

import control as ct
import numpy as np
import pytest
import slycot

import lpvtoolkit as lpv
from lpvtoolkit.synthesis import _frozen, _loop_proof

pytestmark = pytest.mark.filterwarnings(
    "ignore:The design has poles up to", "ignore:γ = .* is more than"
)


def pumped(rate):
    """A mode that is nearly out of reach, and that a quick change of stiffness pumps up."""

    def frozen(k):
        weak = 0.005 * np.array([[np.sin(k), np.cos(k)]])
        return ct.ss([[0, 1], [-k, -0.1]], weak.T, weak[:, ::-1], 0)

    return lpv.GridLPV.from_function(lpv.PGrid("k", [1, 2, 3], rate=rate), frozen)


def test_a_design_at_the_edge_is_kept_if_it_is_proved():
    design = lpv.ncfsyn(pumped(0.4), basis=1)
    assert design.is_proved
    assert 1000 < design.gamma < 1.1 * design.info.optimum
    assert "the rates" in str(design)


def test_if_no_controller_is_proved_the_error_gives_both_figures(monkeypatch):
    monkeypatch.setattr(_loop_proof, "gammas_at", lambda *given: np.full(len(given[-1]), np.inf))
    monkeypatch.setattr(_loop_proof, "frozen_gains", _loop_proof.gammas_at)
    monkeypatch.setattr(_loop_proof, "_MOST_GRIDS", 1)
    with pytest.raises(lpv.InfeasibleError, match=r"γ = 2.76e\+03 .* of 1\. .*halve the rate"):
        lpv.ncfsyn(pumped(0.4), basis=1)


@pytest.mark.parametrize(
    ("module", "name", "error"),
    [
        (slycot, "ab13dd", slycot.exceptions.SlycotArithmeticError("did not converge", 2)),
        (_frozen, "balance", np.linalg.LinAlgError("did not converge")),
    ],
)
def test_a_breakdown_is_a_solver_error(module, name, error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(module, name, fail)
    with pytest.raises(lpv.SolverError, match="Scale the signals"):
        lpv.ncfsyn(pumped(0.1))
