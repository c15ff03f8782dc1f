import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import trapezoid

import lpvtoolkit as lpv

FLAP = 4.0
DAMPING = 0.3


def lin_text(wind, speed, azimuth, blades=3):
    """Identical, uncoupled blades, q̈ + c q̇ + ω² q = u, each deflected by 1 + 0.5 cos ψ."""
    n = blades
    eye = np.eye(blades)
    A = np.block([[0 * eye, eye], [-(FLAP**2) * eye, -DAMPING * eye]])
    matrices = {"A": A, "B": np.eye(2 * n, n, -n), "C": np.eye(n, 2 * n), "D": 0 * eye}
    angles = azimuth + 2 * np.pi / n * np.arange(n)
    numbers = range(1, n + 1)
    q = 1 + 0.5 * np.cos(angles)
    v = -0.5 * speed * np.sin(angles)
    a = -0.5 * speed**2 * np.cos(angles)
    dof = "1st flapwise bending-mode DOF of blade {0} (internal DOF index = DOF_BF({0},1))"
    states = [f"ED {dof.format(b)}, m" for b in numbers] + [
        f"ED First time derivative of {dof.format(b)}, m/s" for b in numbers
    ]
    tables = {
        "continuous states": (np.r_[q, v], states),
        "continuous state derivatives": (
            np.r_[v, a],
            [f"First time derivative of {name}" for name in states],
        ),
        "inputs": (0 * q, [f"ED Blade {b} moment, N·m" for b in numbers]),
        "outputs": (q, [f"ED Spn1TDxb{b}, (m)" for b in numbers]),
    }
    lines = [
        "",
        "Linearized model: made for a test",
        f"   Rotor Speed: {speed} rad/s",
        f"   Azimuth: {azimuth!r} rad",
        f"   Wind Speed: {wind} m/s",
    ]
    lines += [
        f"   Number of {title}: {len(tables[title][0])}"
        for title in ("continuous states", "inputs", "outputs")
    ]
    for title, (values, names) in tables.items():
        lines += [
            "",
            f"Order of {title}:",
            "   Row Operating Point Rotating Frame? Order Description",
            "   ---",
        ]
        lines += [
            f"   {k + 1}  {value:.12E}   T   2   {name}"
            for k, (value, name) in enumerate(zip(values, names, strict=True))
        ]
    for name, M in matrices.items():
        lines += [
            f"{name}: {M.shape[0]} x {M.shape[1]}",
            *("".join(f" {x:19.12E}" for x in row) for row in M),
        ]
    return "\n".join(lines) + "\n"


def write_set(folder, change=lambda text: text.encode(), speeds=((8, 1.0), (5, 0.5))):
    for case, (wind, speed) in enumerate(speeds):
        for k, azimuth in enumerate((0.3, 2.0)):
            Path(folder, f"case{case}.{k + 1}.lin").write_bytes(
                change(lin_text(wind, speed, azimuth))
            )
    return folder


def write_lin(
    path, A=-1.0, *, azimuth=0.0, speed=1.0, wind=8.0, states=None, inputs=(), outputs=(), C=0.0
):
    """A file from rows of (operating point, "T" or "F" for rotating, name)."""
    states = states or [(0, "F", "ED Nacelle yaw DOF, rad")]
    lines = ["Linearized model: a test", f"Rotor Speed: {speed} rad/s", f"Azimuth: {azimuth} rad"]
    lines.append(f"Wind Speed: {wind} m/s")
    tables = {"continuous states": states, "inputs": inputs, "outputs": outputs}
    lines += [f"Number of {title}: {len(rows)}" for title, rows in tables.items()]
    for title, rows in {**tables, "continuous state derivatives": states}.items():
        lines += [f"Order of {title}:", "Row", "---"]
        lines += [f"{k} {value} {frame} 0 {name}" for k, (value, frame, name) in enumerate(rows, 1)]
    n, m, p = len(states), len(inputs), len(outputs)
    matrices = A * np.ones((n, n)), np.ones((n, m)), C * np.ones((p, n)), np.zeros((p, m))
    for name, M in zip("ABCD", matrices, strict=True):
        lines.append(f"{name}: {M.shape[0]} x {M.shape[1]}")
        lines += [" ".join(f"{x:.12E}" for x in row) for row in M]
    path.write_text("\n".join(lines) + "\n")
    return path


def turn(count):
    return list(enumerate(2 * np.pi / count * np.arange(count), 1))


def test_a_rotor_whose_answer_is_known(tmp_path):
    G = lpv.load(write_set(tmp_path), rate=0.2)
    assert G.grids == (lpv.PGrid("wind_speed", [5, 8], 0.2, "m/s"),)
    blade = np.roots([1, DAMPING, FLAP**2])
    for k, speed in enumerate((0.5, 1.0)):
        # The collective mode is the blade's; the whirling ones are shifted by the rotor speed.
        expected = np.concatenate([blade + 1j * shift for shift in (0, speed, -speed)])
        np.testing.assert_allclose(np.poly(G.A[k]), np.poly(expected).real)
        stiffness = FLAP**2 - speed**2
        gain = np.linalg.inv(
            [[FLAP**2, 0, 0], [0, stiffness, DAMPING * speed], [0, -DAMPING * speed, stiffness]]
        )
        np.testing.assert_allclose(G.dcgain()[k], gain, atol=1e-10)
    np.testing.assert_allclose(G.offsets.x, [[1, 0.5, 0, 0, 0, 0]] * 2, atol=1e-10)
    np.testing.assert_allclose(G.offsets.dx, 0, atol=1e-10)
    assert G.output_labels[1] == "ED Spn1TDxb[cosine], (m)"


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("E+", "D+").replace("E-", "D-").encode("utf-8-sig"),
        lambda text: text.replace("E+0", "+00").replace("E-", "-0").encode("utf-16"),
        lambda text: text.replace("   T   2   ", "   T   ").rstrip().encode(),
    ],
)
def test_other_spellings_give_the_same_model(tmp_path, change):
    clean = lpv.load(write_set(tmp_path))
    other = lpv.load(write_set(tmp_path, change))
    np.testing.assert_array_equal(other.A, clean.A)
    assert other.input_labels == clean.input_labels


def test_a_pattern_a_list_and_module_files(tmp_path):
    write_set(tmp_path)
    (tmp_path / "case0.1.ED.lin").write_text("a module's file")
    assert len(lpv.load(tmp_path / "case0*.lin").grids[0]) == 1
    assert len(lpv.load([tmp_path / "case0.1.lin", tmp_path / "case1.2.lin"]).grids[0]) == 2


def test_a_sweep_of_the_rotor_speed_is_not_averaged(tmp_path):
    write_set(tmp_path, speeds=((0, 0.5), (0, 1.0)))
    with pytest.raises(lpv.LPVValueError, match="rotor_speed"):
        lpv.load(tmp_path)
    assert lpv.load(tmp_path, grid="rotor_speed").grids[0].values.tolist() == [0.5, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lin_text(9, 1, 0).replace("flapwise", "edgewise"), "states differ"),
        (lin_text(9, 1, 0).replace("-1.600000000000E+01", "*" * 19), "of A .*asterisks.*OutFmt"),
        (lin_text(9, 1, 0).replace("1.500000000000E+00", "*" * 18), "blade 1 .*asterisks"),
        (lin_text(9, 1, 0).replace("-1.600000000000E+01", "NaN"), "of A is NaN"),
        (lin_text(9, 1, 0).replace("1.500000000000E+00", "1,5"), "Row 1 .*cannot be read"),
        (lin_text("*" * 10, 1, 0), "no wind speed"),
        (lin_text(9, 1, 0).replace("Speed: 1 ", "Speed: ***** "), "rotor speed"),
        ("Dear colleague", "not an OpenFAST"),
    ],
    ids=["states", "matrix", "table", "nan", "comma", "wind", "speed", "foreign"],
)
def test_one_bad_file_is_named(tmp_path, text, message):
    (write_set(tmp_path) / "case9.1.lin").write_text(text, "utf-8")
    with pytest.raises(lpv.LPVValueError, match=f"case9.1.lin: .*{message}"):
        lpv.load(tmp_path)


@pytest.mark.parametrize("blades", [1, 2])
def test_few_blades_stay_in_their_own_frame(tmp_path, blades):
    expected = np.poly(np.tile(np.roots([1, DAMPING, FLAP**2]), blades))
    (tmp_path / "parked.lin").write_text(lin_text(9, 0, 0, blades), "utf-8")
    np.testing.assert_allclose(np.poly(lpv.load(tmp_path).A[0]), expected)
    for k, azimuth in turn(4):
        (tmp_path / f"run.{k}.lin").write_text(lin_text(9, 1, float(azimuth), blades), "utf-8")
    with pytest.warns(lpv.LPVWarning, match="only approximate"):
        G = lpv.load(tmp_path / "run.*.lin")
    np.testing.assert_allclose(np.poly(G.A[0]), expected)


def test_two_blades_make_no_triplet_of_three_pitch_commands(tmp_path):
    states = [(0, "T", "ED Hub teetering DOF (internal DOF index = DOF_Teet), rad")]
    outputs = [(0, "T", f"SrvD BlPitchCom({b}), rad") for b in "123"]
    G = lpv.load(write_lin(tmp_path / "a.lin", speed=0, states=states, outputs=outputs))
    assert G.output_labels == [name for _, _, name in outputs]


def test_a_state_that_one_of_three_blades_lacks_is_refused(tmp_path):
    states = [(0, "T", f"AD x4 blade {b}, node 2, -") for b in "13"]
    with pytest.raises(lpv.LPVValueError, match="all three blades"):
        lpv.load(write_lin(tmp_path / "a.lin", states=states))


@pytest.mark.parametrize(
    "name",
    [
        "SrvD BlPitchCom({}), rad",
        "SrvD BlPitchC{}, (deg)",
        "SrvD BStC2_B{}_XQ, (m)",
        "ED Q_B{}F1, (m)",
        "ED Spn3MLxb{}, (kN-m)",
        "ED Blade root {} X force, node 1, N",
        "AD ab{}n003Alpha, (deg)",
        "AD User property on blade {}, node 3, -",
        "BD_{0} B{0}RootMyr, (N-m)",
    ],
)
def test_every_module_s_blade_names_form_triplets(tmp_path, name):
    sine = np.sin(0.4 + 2 * np.pi / 3 * np.arange(3))
    outputs = [(0, "T", name.format(b)) for b in "123123"]  # a channel may be listed twice
    path = write_lin(tmp_path / "a.lin", azimuth=0.4, outputs=outputs, C=np.tile(sine, 2)[:, None])
    np.testing.assert_allclose(lpv.load(path).C.ravel(), [0, 0, 1] * 2, atol=1e-10)


def test_a_blade_damper_s_velocity_is_the_rate_of_its_position(tmp_path):
    stem = "SrvD Blade {} StC 1 local displacement state "
    states = [(0, "T", stem.format(b) + end) for end in ("X  m", "dX/dt  m/s") for b in "123"]
    A = np.kron([[0, 1], [-4, -0.1]], np.eye(3))
    G = lpv.load(write_lin(tmp_path / "a.lin", A, azimuth=0.4, states=states))
    np.testing.assert_allclose(G.A[0, :3], np.eye(3, 6, 3), atol=1e-10)


def test_beamdyn_rotations_that_repeat_their_first_row(tmp_path):
    stem = "BD_{} {}finite element node 2 rotational displacement in {}, rad"
    states = [(0, "T", stem.format(b, "", "X")) for b in "123" for _ in "XYZ"]
    rate = "First time derivative of "
    states += [(0, "T", stem.format(b, rate, axis) + "/s") for b in "123" for axis in "XYZ"]
    path = write_lin(tmp_path / "a.lin", np.kron([[0, 1], [-4, 0]], np.eye(9)), states=states)
    text = path.read_text()
    for k in range(9):
        text = text.replace(f"\n{k + 1} 0 T", f"\n{k - k % 3 + 1} 0 T")
    path.write_text(text)
    G = lpv.load(path)
    assert G.state_labels[1] == stem.format("[collective]", "", "Y")
    np.testing.assert_allclose(G.A[0, :9], np.eye(9, 18, 9), atol=1e-10)


def test_a_rotation_matrix_is_no_offset(tmp_path):
    rows = ["1.0E+00,  0.0E+00, -0.0E+00", "0.0E+00,  1.0E+00,  0.0E+00"]
    inputs = [
        (row, "F", f"AD Hub {k} orientation angle, node 1, rad") for k, row in enumerate(rows)
    ]
    with pytest.warns(lpv.LPVWarning, match="2 signals are orientation"):
        G = lpv.load(write_lin(tmp_path / "a.lin", inputs=[*inputs, (7, "F", "ED Yaw moment, Nm")]))
    assert G.offsets.u.tolist() == [[0, 0, 7]]


def test_asterisks_in_the_header_are_filled_from_the_tables(tmp_path):
    inputs = [(11.5, "F", "IfW Extended input: horizontal wind speed (steady/uniform wind), m/s")]
    outputs = [(30, "F", "ED RotSpeed, (rpm)"), (90, "F", "ED Azimuth, (deg)")]
    outputs += [
        (np.cos(np.pi / 2 + b * 2 * np.pi / 3), "T", f"ED TipDxc{b + 1}, (m)") for b in range(3)
    ]
    header = dict.fromkeys(("wind", "speed", "azimuth"), "*" * 10)
    path = write_lin(tmp_path / "a.lin", inputs=inputs, outputs=outputs, **header)
    G = lpv.load(path)
    assert G.grids[0].values.tolist() == [11.5]
    np.testing.assert_allclose(G.offsets.y[0, 2:], [0, 1, 0], atol=1e-10)
    np.testing.assert_allclose(lpv.load(path, grid="rotor_speed").grids[0].values, np.pi)


def test_wind_steps_in_one_simulation_are_separate_points(tmp_path):
    for k, wind in enumerate((6, 12), 1):
        inputs = [(wind, "F", "IfW Extended input: horizontal wind speed, m/s")]
        write_lin(tmp_path / f"steps.{k}.lin", -wind, azimuth=k, wind=9, inputs=inputs)
    with pytest.warns(lpv.LPVWarning, match="mean of the whole wind file"):
        G = lpv.load(tmp_path)
    assert G.grids[0].values.tolist() == (-G.A.ravel()).tolist() == [6, 12]


@pytest.mark.parametrize("pattern", ["run{0}.{1}.lin", "run.{0}{1}.lin", "run{0}_{1}.lin"])
@pytest.mark.parametrize("shift", [0, 0.5])
@pytest.mark.parametrize(
    ("table", "name", "values", "cause"),
    [
        ("inputs", "ED Extended input: collective blade-pitch command, rad", (0, 0.02), "pitch"),
        ("inputs", "ED Generator torque, Nm", (2e4, 3e4), "torque"),
        ("inputs", "IfW Extended input: propagation direction, rad", (0, 0.1), "direction"),
        ("outputs", "ED BldPitch1, (deg)", (0, 2), "pitch"),
    ],
)
def test_other_trims_at_one_wind_speed_are_refused(
    tmp_path, pattern, shift, table, name, values, cause
):
    for case, value in enumerate(values):
        for k, azimuth in turn(3):
            rows = {table: [(value, "F", name)]}
            write_lin(tmp_path / pattern.format(case, k), azimuth=azimuth + case * shift, **rows)
    with pytest.raises(lpv.LPVValueError, match=f"differ in .*{cause}"):
        lpv.load(tmp_path)


def test_runs_that_differ_in_no_known_setting_are_refused(tmp_path):
    for case in (1, 2):
        for k, azimuth in turn(3):
            write_lin(tmp_path / f"air{case}.{k}.lin", -case, azimuth=azimuth)
            inputs = [(case, "F", "MD Line 1 length, m")]
            write_lin(tmp_path / f"line{case}.{k}.lin", azimuth=azimuth + case, inputs=inputs)
    with pytest.raises(lpv.LPVValueError, match="differ in the matrix A"):
        lpv.load(tmp_path / "air*")
    with pytest.raises(lpv.LPVValueError, match="Line 1 length"):
        lpv.load(tmp_path / "line*")


def test_a_fine_sweep_is_told_from_its_ripple(tmp_path):
    speeds = [1.0, 1.01, 1.02]
    for case, speed in enumerate(speeds):
        for k, azimuth in turn(4):
            ripple = 0.003 * np.cos(azimuth)
            path = tmp_path / f"run{case}.{k}.lin"
            write_lin(path, -speed, azimuth=azimuth + case / 3, speed=speed + ripple)
    G = lpv.load(tmp_path, grid="rotor_speed")
    np.testing.assert_allclose([G.grids[0].values, -G.A.ravel()], [speeds, speeds])


@pytest.mark.parametrize("pattern", ["run.{}.lin", "run{}.1.lin", "azimuth_{}.lin"])
def test_a_trim_may_ripple_with_azimuth(tmp_path, pattern):
    for k, azimuth in turn(6):
        ripple = np.cos(azimuth)
        inputs = [(2e4 + 40 * ripple, "F", "ED Generator torque, Nm")]
        inputs.append((1e5 * ripple, "F", "ED Yaw moment, Nm"))
        path = tmp_path / pattern.format(k)
        write_lin(path, ripple - 2, azimuth=azimuth, speed=1 + 0.001 * ripple, inputs=inputs)
    np.testing.assert_allclose(lpv.load(tmp_path).A, [[[-2]]])


@pytest.mark.parametrize(
    "degrees", [[0, 90, 180, 270, 360], [0, 10, 20, 100, 200, 300], [-60, 30, 45, 480, 200]]
)
def test_the_mean_is_the_trapezoidal_rule_round_the_turn(tmp_path, degrees):
    azimuths = np.radians(degrees)
    for k, azimuth in enumerate(azimuths):
        write_lin(tmp_path / f"run.{k}.lin", np.cos(azimuth) - 2, azimuth=azimuth)
    ring = np.sort(azimuths % (2 * np.pi))
    ring = np.append(ring, ring[0] + 2 * np.pi)
    expected = trapezoid(np.cos(ring) - 2, ring) / (2 * np.pi)
    np.testing.assert_allclose(lpv.load(tmp_path).A.item(), expected)


@pytest.mark.parametrize("degrees", [[0, 10, 20], [350, 10], [0, 45, 90, 135, 180], [5, 5]])
def test_too_little_of_a_turn_is_named(tmp_path, degrees):
    for k, azimuth in enumerate(np.radians(degrees)):
        write_lin(tmp_path / f"run.{k}.lin", azimuth=azimuth)
    with pytest.warns(lpv.LPVWarning, match="too little of a turn"):
        lpv.load(tmp_path)


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(st.integers(2, 40) | st.integers(2, len(lin_text(9, 1, 0))))
def test_a_file_cut_anywhere_is_refused(lost):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cut.lin").write_text(lin_text(9, 1, 0)[:-lost], "utf-8")
        with pytest.raises(lpv.LPVError, match=r"cut\.lin: "):
            lpv.load(f"{folder}/cut.lin")


def test_the_floating_turbine_agrees_with_the_reference_model(data_folder):
    with pytest.warns(lpv.LPVWarning, match="rotating signals"):
        G = lpv.load(data_folder / "files" / "openfast_iea15mw")
    expected = lpv.load(data_folder / "models" / "iea15mw_physical.npz").regrid(rho=[13, 14, 15])
    G = G.remove_states([name for name in G.state_labels if name not in expected.state_labels])
    G = G[expected.output_labels, expected.input_labels]
    assert G.grids[0].values.tolist() == [13, 14, 15]
    for ours, theirs in ((G, expected), (G.offsets, expected.offsets)):
        for key in "ABCD" if ours is G else ("x", "u", "y", "dx"):
            np.testing.assert_allclose(
                getattr(ours, key), getattr(theirs, key), rtol=1e-9, atol=1e-9
            )


def test_the_parked_blade_has_its_published_modes(data_folder):
    poles = lpv.load(data_folder / "files" / "openfast_one_blade").poles().ravel()
    hertz = np.sort(np.abs(poles[poles.imag > 0])) / (2 * np.pi)
    np.testing.assert_allclose(hertz, [0.6717, 1.0791, 1.9809], atol=1e-4)


def test_the_onshore_turbine_with_rotating_states(data_folder):
    with pytest.warns(lpv.LPVWarning, match="too little of a turn"):
        G = lpv.load(data_folder / "files" / "openfast_nrel5mw")
    assert (G.A.shape, G.shape, G.at(1.0).nstates) == ((2, 30, 30), (0, 0), 30)
    # In the fixed frame the model hardly depends on the azimuth.
    one = lpv.load(data_folder / "files" / "openfast_nrel5mw" / "ws03.0.13.lin")
    np.testing.assert_allclose(one.damp()[0][0, 2:], G.damp()[0][1, 2:], rtol=0.02)


def write_masses(path, stiffness, number_format):
    """Two damped masses, tied to each other and, more softly, to the ground."""
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [-np.array(stiffness), -np.eye(2)]])
    write_lin(path, A, states=[(0, "F", f"BD_1 state {k}, m") for k in range(4)])
    text = Path(path).read_text()
    head, _, _ = text.partition("A: 4 x 4")
    rows = [" ".join(format(x, number_format) for x in row) for row in A]
    Path(path).write_text(head + "\n".join(["A: 4 x 4", *rows, ""]))


@pytest.mark.parametrize(
    "stiffness",
    [
        [[2000400, -2000600], [-2000600, 2001400]],  # stable, and printed as unstable
        [[2000600, -2001400], [-2001400, 2001600]],  # unstable, and printed as stable
    ],
)
def test_digits_that_cannot_tell_stability_give_a_warning(tmp_path, stiffness):
    path = tmp_path / "run.1.lin"
    write_masses(path, stiffness, ".3E")
    with pytest.warns(lpv.LPVWarning, match="OutFmt"):
        printed = lpv.load(path).poles().real.max()
    write_masses(path, stiffness, ".11E")
    assert printed * lpv.load(path).poles().real.max() < 0


@pytest.mark.parametrize("number_format", [".3E", ".2f"])
@pytest.mark.parametrize("sign", [1, -1])
def test_few_digits_do_where_the_poles_bear_them(tmp_path, sign, number_format):
    write_masses(tmp_path / "run.1.lin", sign * np.array([[300, -100], [-100, 200]]), number_format)
    assert sign * lpv.load(tmp_path).poles().real.max() < 0
