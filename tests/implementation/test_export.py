import ctypes
import json
import os
import shutil
import subprocess

import control as ct
import numpy as np
import pytest

import lpvtoolkit as lpv
from lpvtoolkit.cli import main

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="There is no C compiler, cc.")
STRICT = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
GRIDS = (lpv.PGrid("a", [0, 0.3, 1]), lpv.PGrid("b", [-2, 1, 2, 5]), lpv.PGrid("c", [0.1, 0.7]))


class Compiled:
    def __init__(self, source, name, dtype="float64"):
        library = source.with_suffix(".so")
        options = ["-O2", "-Wdouble-promotion", "-fno-stack-protector", "-shared", "-fPIC"]
        subprocess.run([*STRICT, *options, source, "-o", library], check=True)
        if shutil.which("nm"):
            symbols = subprocess.check_output(["nm", "-u", library], text=True)
            assert "mem" not in symbols
            assert " U " not in symbols
        functions = ctypes.CDLL(str(library))
        self._step = getattr(functions, f"{name}_step")
        self._dtype = dtype
        self._state = np.full(100, np.nan)
        getattr(functions, f"{name}_reset")(self._state.ctypes)

    def step(self, error, point, size):
        arrays = [np.array(each, self._dtype) for each in (error, point, np.zeros(size))]
        self._step(self._state.ctypes, *(each.ctypes for each in arrays))
        return arrays[-1]


def controller(grids, n=3, m=2, p=2, offsets=False, dt=0.1):
    rng = np.random.default_rng(n)
    shape = tuple(map(len, grids))
    A, B, C, D = (
        rng.normal(size=size) + 0.2 * rng.normal(size=shape + size)
        for size in [(n, n), (n, m), (p, n), (p, m)]
    )
    sizes = {"x": n, "u": m, "y": p, "dx": n}
    trim = {key: rng.normal(size=(*shape, size)) for key, size in sizes.items()}
    return lpv.GridLPV.from_arrays(
        grids, 0.2 * A, B, C, D, dt=dt, offsets=trim if offsets else None
    )


def sampled_observer():
    trim = {"x": [[1], [2], [4]], "u": [[0], [1], [3]]}
    return lpv.GridLPV.from_arrays(GRIDS[0], -1, 1, 1, offsets=trim).sample(0.1)


CASES = {
    "three parameters": lambda: lpv.Runtime(controller(GRIDS), ([-1, None], [0.5, 2])),
    "no limits": lambda: lpv.Runtime(controller(GRIDS[:1], n=1, m=1, p=1)),
    "no states": lambda: lpv.Runtime(controller(GRIDS[:2], n=0), (-1, 1)),
    "one point": lambda: lpv.Runtime(controller((lpv.PGrid("z", [2]), GRIDS[1])), (0.1, 1)),
    "LTI": lambda: lpv.Runtime(ct.tf([1, 0], [1, -0.5], True)),
    "offsets": lambda: lpv.Runtime(controller(GRIDS[:2], offsets=True), (-2, 2)),
    "stored motion": lambda: lpv.Runtime(sampled_observer()),
    "many states": lambda: lpv.Runtime(lpv.append(*[controller(GRIDS[:1])] * 14), (-1, 1)),
    "trim": lambda: lpv.Runtime(
        controller((lpv.PGrid("b", [0, 0.5, 3]),)),
        (-2, 2),
        trim=controller(GRIDS[::-1], offsets=True),
    ),
}


@needs_compiler
@pytest.mark.parametrize(
    ("case", "dtype", "tolerance"),
    [(case, "float64", 1e-10) for case in CASES]
    + [(case, "float32", 1e-4) for case in ("three parameters", "offsets")],
)
def test_the_c_code_matches_runtime(tmp_path, case, dtype, tolerance):
    runtime = CASES[case]()
    runtime.export_c(tmp_path / "pitch.c", dtype)
    code = Compiled(tmp_path / "pitch.c", "pitch", dtype)
    header = (tmp_path / "pitch.h").read_text()
    size = runtime.nbytes // (2 if dtype == "float32" else 1)
    assert f"#define PITCH_TABLE_BYTES {size}\n" in header
    ninputs = int(header.split("PITCH_INPUTS ")[1].split()[0])
    rng = np.random.default_rng(0)
    for k in range(300):
        e = rng.normal(size=ninputs)
        point = rng.uniform(-0.5, 1.5, len(runtime.parameters)) * rng.choice([1, 5])
        point = point.round() if k % 7 == 0 else point
        u = runtime.step(e, *point)
        assert code.step(e, point, len(u)) == pytest.approx(u, abs=tolerance)
        bad = [np.nan, np.inf, -np.inf][k % 3]
        assert code.step(e + bad, point, len(u)) == pytest.approx(u, abs=tolerance)
        if len(point):
            point[k % len(point)] = bad
            assert code.step(e, point, len(u)) == pytest.approx(u, abs=tolerance)


@needs_compiler
def test_names_stay_text_and_the_signatures_are_as_documented(tmp_path):
    texts = ["a */ #error", "b /* ??/", "c\n#error\\", "Δθ \u202e $name"]
    K = controller((lpv.PGrid("V */", [0, 1], unit="m/s ??)"),))
    K.update_names(inputs=texts[:2], outputs=texts[2:])
    lpv.Runtime(K).export_c(tmp_path / "2 höhe-loop.c")
    header = (tmp_path / "2 höhe-loop.h").read_text(encoding="ascii")
    quoted = [
        line.split(": ", 1)[1]
        for line in header.splitlines()
        if '[0]: "' in line or '[1]: "' in line
    ]
    assert [json.loads(each) for each in quoted[:2] + quoted[3:]] == texts
    name = "controller_2_h_he_loop"
    (tmp_path / "user.c").write_text(
        '#include "2 höhe-loop.c"\n'
        f"void (*reset)({name}_state *) = {name}_reset;\n"
        f"void (*step)({name}_state *, const double *, const double *, double *) = {name}_step;\n",
        encoding="utf-8",
    )
    subprocess.run([*STRICT, "-fsyntax-only", tmp_path / "user.c"], check=True)


def test_single_precision_warns_only_if_poles_move_much(tmp_path):
    s = ct.tf("s")
    lpv.Runtime(ct.ss((s + 1) / (s * (s + 10))).sample(0.01)).export_c(tmp_path / "k.c", "float32")
    for K in (ct.tf(1 / (s + 1) ** 3).sample(0.002), ct.ss(1 - 1e-8, 1, 1, 0, 0.001)):
        lpv.Runtime(K).export_c(tmp_path / "k.c")
        with pytest.warns(lpv.LPVWarning, match="Single precision moves a pole"):
            lpv.Runtime(K).export_c(tmp_path / "k.c", np.float32)


def test_what_c_cannot_hold_is_refused(tmp_path):
    runtime = CASES["LTI"]()
    for path, options in [
        ("k.txt", {}),
        ('k".c', {}),
        ("none/k.c", {}),
        ("k.c", {"dtype": "int8"}),
        ("k.c", {"dtype": "nonsense"}),
        ("k.c", {"name": "a b"}),
    ]:
        with pytest.raises(lpv.LPVValueError):
            runtime.export_c(tmp_path / path, **options)
    for gain in (lpv.PGrid("t", [1e9, 1e9 + 1]), 1e40 * GRIDS[0]):
        with pytest.raises(lpv.LPVValueError, match="float64"):
            lpv.Runtime(lpv.ss(0.5, 1, 1, gain, dt=1)).export_c(tmp_path / "k.c", "float32")
    assert not os.listdir(tmp_path)


def test_a_failed_write_leaves_both_old_files(tmp_path, monkeypatch):
    CASES["LTI"]().export_c(tmp_path / "k.c")
    before = {path: path.read_text() for path in tmp_path.iterdir()}
    calls = []

    def fills_up(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", fills_up)
    with pytest.raises(lpv.LPVError, match="No space left"):
        CASES["no states"]().export_c(tmp_path / "k.c")
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before


def test_the_command_line_writes_the_same_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    K, G = controller(GRIDS[:1]), controller(GRIDS[:2], offsets=True)
    lpv.save(K, "K.npz")
    lpv.save(G, "G.npz")
    runtime = lpv.Runtime(K, ([-1, 0], [2, np.inf]), trim=G)
    runtime.export_c("pitch.c", "float32")
    expected = (tmp_path / "pitch.c").read_text()
    os.remove("pitch.c")
    command = "export K.npz -o pitch.c --dtype float32 --trim G.npz --json"
    assert main([*command.split(), "--limits=-1,2", "--limits=0,inf"]) == 0
    assert json.loads(capsys.readouterr().out)["table_bytes"] == runtime.nbytes / 2
    assert (tmp_path / "pitch.c").read_text() == expected
    assert main([*command.split(), "--limits=1"]) == 1
    assert "not a pair" in capsys.readouterr().err
