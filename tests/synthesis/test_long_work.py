"""Long analysis and synthesis show progress, and Ctrl-C stops them."""

import functools

import pytest
import slycot
import tqdm

import lpvtoolkit as lpv
from lpvtoolkit.lmi import _interior_point
from lpvtoolkit.numerics import _runtime
from lpvtoolkit.proof import _branch_and_bound

G = lpv.ss(-lpv.PGrid("k", [1, 2, 3], rate=1), 1, 1, 0)


@pytest.mark.parametrize(
    ("work", "labels"),
    [
        (lpv.ncfsyn, ["Synthesis: ", "LMI iterations", "Frozen gains", "Boxes of the proof"]),
        (lpv.l2_gain, ["Gain bound: ", "LMI iterations", "Frozen gains", "Boxes of the proof"]),
        (lambda G: lpv.ncfmargin(G, 1), ["Margin: ", "Boxes of the proof"]),
    ],
)
def test_each_step_shows_on_a_terminal_only(work, labels, capsys, monkeypatch):
    monkeypatch.setattr(_runtime, "PROGRESS_DELAY", 0)
    monkeypatch.setattr(tqdm, "tqdm", functools.partial(tqdm.tqdm, mininterval=0))
    work(G)
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    work(G)
    shown = capsys.readouterr().err
    assert [label for label in labels if label not in shown] == []


@pytest.mark.parametrize("work", [lpv.ncfsyn, lpv.l2_gain])
@pytest.mark.parametrize(
    ("module", "name"),
    [(_interior_point, "NewtonFactor"), (slycot, "ab13dd"), (_branch_and_bound, "cells")],
)
def test_ctrl_c_is_not_swallowed(work, module, name, monkeypatch):
    usual = getattr(module, name)

    def interrupt_once(*_):
        monkeypatch.setattr(module, name, usual)
        raise KeyboardInterrupt

    monkeypatch.setattr(module, name, interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        work(G)
