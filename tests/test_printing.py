import ast
import contextlib
import io
from pathlib import Path

import numpy as np
import pytest

import lpvtoolkit as lpv
from lpvtoolkit.cli import main
from lpvtoolkit.errors import printable, warn


def printed(encoding, *things):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with contextlib.redirect_stdout(stream):
        print(*things, things, end="")
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "ν Δλ E₂ ≤ 3° × Padé… ẋ 風"),
        ("cp1252", "nu Deltalambda E2 <= 3° × Padé… x_dot \\u98a8"),
        ("ascii", "nu Deltalambda E2 <= 3deg x Pade... x_dot \\u98a8"),
    ],
)
def test_only_what_the_stream_lacks_is_spelt_out(encoding, expected):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    assert printable("ν Δλ E₂ ≤ 3° × Padé… ẋ 風", stream) == expected


def test_every_result_prints_in_ascii():
    alpha = lpv.PGrid("α", [1, 2], rate=0.1, unit="°")
    G = lpv.ss([[-alpha, 1], [0, -9]], [1, 1], [1, 1], 0, inputs="δ", outputs="θ", name="Σ")
    modal = lpv.ModalTransform(G)
    design = lpv.ncfsyn(G)
    results = [alpha, alpha * np.eye(2), G, G.offsets, G.frequency_response(), G.margin()]
    results += [G.nugap(2 * G), lpv.is_stable(-G.feedback(-9)), lpv.l2_gain(G), lpv.ncfmargin(G, 1)]
    results += [modal, modal.smoothness, lpv.ModeClusterer(modal), lpv.LPVBalancer(G)]
    results += [lpv.reduce(G, order=1), design, design.info, lpv.step_response(G, 1, schedule=1)]
    assert "nu-gap" in printed("ascii", *results)
    assert "ν-gap" in printed("utf-8", *results)


def test_a_result_suits_a_file_that_takes_less_than_the_console(monkeypatch):
    monkeypatch.setattr("lpvtoolkit.errors._FILE_ENCODING", "cp1252")
    assert "PGrid('rho'" in printed("utf-8", lpv.PGrid("ρ", [0, 1]))


def test_the_command_line_spells_out_its_help():
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    with contextlib.redirect_stdout(stream), pytest.raises(SystemExit):
        main(["--help"])
    assert b"the nu-gap between" in stream.buffer.getvalue()


def test_errors_print_in_ascii_with_plain_numbers():
    with pytest.raises(lpv.LPVValueError) as caught:
        lpv.PGrid("ρ", [0, 1], rate=(np.float64(2), np.int64(3)))
    assert "'rho' is (2.0, 3). Give a number delta >= 0" in printed("ascii", caught.value)


def test_warnings_show_plain_numbers():
    with pytest.warns(lpv.LPVWarning, match=r"^\[0.5, 'a', True, 1\+2j\]$"):
        warn(str([np.float32(0.5), np.str_("a"), np.True_, np.complex128(1 + 2j)]))


def test_the_tutorials_own_prints_are_ascii():
    scripts = sorted(Path(__file__).parents[1].glob("tutorials/**/*.py"))
    nodes = (node for path in scripts for node in ast.walk(ast.parse(path.read_bytes())))
    calls = [ast.unparse(node) for node in nodes if isinstance(node, ast.Call)]
    prints = [call for call in calls if call.startswith("print(")]
    assert prints
    assert [call for call in prints if not call.isascii()] == []
