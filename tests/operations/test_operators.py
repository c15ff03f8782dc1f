import operator

import control as ct
import numpy as np
import pytest
from helpers import assert_same_response, random_lpv

import lpvtoolkit as lpv

RHO = lpv.PGrid("rho", [0, 0.2, 0.5, 1], rate=(-0.1, 0.3))
ETA = lpv.PGrid("eta", [1, 2, 4], rate=1)
POINT = {"rho": 0.5, "eta": 2}
RATE = {"rho": 0.3, "eta": -1}

# These models are coarse on purpose; what happens between their points is tested on its own.
coarse = pytest.mark.filterwarnings("ignore:The result is exact only|The .* somewhere between")


def frozen(system):
    if isinstance(system, lpv.GridLPV):
        names = [grid.name for grid in system.grids]
        return system.at({k: POINT[k] for k in names}, rate={k: RATE[k] for k in names})
    if isinstance(system, lpv.PMatrix):
        system = system.at({grid.name: POINT[grid.name] for grid in system.grids})
    if isinstance(system, np.ndarray):
        return ct.ss([], [], [], system)
    return ct.ss(system) if isinstance(system, ct.TransferFunction) else system


def operand(kind, seed):
    other = random_lpv(seed + 50, n=3, grids=(ETA, RHO), rate_term=True)
    gain = np.random.default_rng(seed).standard_normal((2, 2))
    return {
        "lpv": other,
        "ss": other.at(1, 0),
        "tf": ct.tf([[[1], [1, 2]], [[3], [1]]], [[[1, 1], [1, 3]], [[1, 2, 5], [2, 1]]]),
        "array": gain,
        "expression": np.sin(RHO) * gain + ETA / 10,
    }[kind]


OPERATIONS = {
    "add": (operator.add, operator.add),
    "subtract": (operator.sub, operator.sub),
    "multiply": (operator.mul, operator.mul),
    "series": (lpv.series, ct.series),
    "parallel": (lpv.parallel, ct.parallel),
    "append": (lpv.append, ct.append),
    "feedback": (lpv.feedback, ct.feedback),
    "positive feedback": (lambda a, b: lpv.feedback(a, b, 1), lambda a, b: ct.feedback(a, b, 1)),
    "star product": (lambda a, b: lpv.lft(a, b, 1, 1), lambda a, b: a.lft(b, 1, 1)),
}


@coarse
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["lpv", "ss", "tf", "array", "expression"])
@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operator_agrees_with_python_control_on_either_side(name, kind, seed):
    ours, theirs = OPERATIONS[name]
    G = random_lpv(seed, grids=(RHO,), rate_term=True)
    H = operand(kind, seed)
    for pair in ((G, H), (H, G)):
        result = frozen(ours(*pair))
        expected = theirs(*map(frozen, pair))
        assert_same_response(result, expected)
        np.testing.assert_allclose(result.A, expected.A, atol=1e-8)  # the states' order too


@coarse
@pytest.mark.parametrize(
    "expression",
    [
        lambda G, s: 2 * G - 1.5,
        lambda G, s: np.float64(3) - G * 2,
        lambda G, s: s * G + s,
        lambda G, s: G * s,
        lambda G, s: -G / 4,
        lambda G, s: (G + 3 * np.eye(2)) ** 2,
        lambda G, s: (G + 3 * np.eye(2)) ** -1,
        lambda G, s: G.lft(s),
        lambda G, s: G[1, :],
        lambda G, s: G[[1, 0], 0],
        lambda G, s: np.ones((3, 2)) * G[:, 0],
        lambda G, s: ct.feedback(G, G, name="loop"),
        lambda G, s: ct.negate(ct.parallel(ct.series(s, G), G)),
        lambda G, s: ct.append(G, s),
    ],
)
def test_scalars_siso_systems_and_python_controls_own_functions(expression):
    G = random_lpv(3, grids=(RHO,), rate_term=True)
    siso = ct.ss(-2, 1, 1, 0.5)
    assert_same_response(frozen(expression(G, siso)), expression(frozen(G), siso))


@coarse
def test_unit_feedback_and_inverse():
    G = random_lpv(3, grids=(RHO,)) + np.eye(2)
    assert_same_response(frozen(G.feedback()), frozen(G).feedback(np.eye(2)))
    assert_same_response(frozen(G.inv() * G), ct.ss([], [], [], np.eye(2)))
    assert_same_response(frozen(1 / G), frozen(G.inv()))


@pytest.mark.parametrize(
    "call",
    [
        lambda G, s: ct.feedback(s, G),
        lambda G, s: s.lft(G),
        lambda G, s: ct.append(s, G),
        lambda G, s: ct.interconnect([G, s]),
        lambda G, s: ct.ss(G),
        lambda G, s: ct.tf(G),
        lambda G, s: ct.norm(G),
        lambda G, s: ct.step_response(G),
        lambda G, s: ct.forced_response(G, [0, 1], [0, 1]),
        lambda G, s: ct.frequency_response(G),
        lambda G, s: ct.margin(G),
        lambda G, s: ct.lqr(G, 1, 1),
        lambda G, s: ct.gram(G, "c"),
        lambda G, s: ct.balred(G, 1),
        lambda G, s: ct.similarity_transform(G, 2),
    ],
)
def test_python_control_never_answers_for_a_single_point(call):
    refusals = (TypeError, ValueError, AttributeError, NotImplementedError)
    with pytest.raises(refusals):
        call(lpv.ss(-ETA, 1, 1, 0), ct.ss(-1, 1, 1, 0))


def named():
    return lpv.ss(
        [[-ETA, 1], [0, -3]],
        np.eye(2),
        np.eye(2),
        0,
        inputs=["elevator", "thrust"],
        outputs=["pitch", "speed"],
        states=["q", "v"],
    )


def test_names_survive():
    G = named()
    for result in (
        G + 1,
        2 * G,
        G * ETA,
        np.eye(2) + G,
        G.feedback(np.eye(2)),
        ct.tf(1, [1, 1]) * G,
        -G,
    ):
        assert (result.input_labels, result.output_labels) == (G.input_labels, G.output_labels)
    part = G["pitch", ["thrust", 0]]
    assert (part.output_labels, part.input_labels) == (["pitch"], ["thrust", "elevator"])
    both = lpv.append(G, ct.rss(1), G)
    assert both.input_labels == ["elevator", "thrust", "u[2]", "elevator_1", "thrust_1"]
    assert both.state_labels == ["q", "v", "x[2]", "q_1", "v_1"]
    assert (G + np.eye(2)).inv().input_labels == G.output_labels


def test_renaming_a_result_leaves_the_operand_alone():
    G = named()
    renamed = ct.series(G, 1, inputs=["a", "b"])
    assert (renamed.at(1).input_labels, G.input_labels) == (["a", "b"], ["elevator", "thrust"])
    with pytest.raises(lpv.LPVValueError, match="duplicate"):
        ct.series(G, 1, inputs=["a", "a"])


def test_interconnect_agrees_with_python_control():
    G = named()
    K = ct.ss(-1, 1, 2, 0.5, inputs="error", outputs="elevator", name="K")
    parts = [K, ct.summing_junction(["reference", "-pitch"], "error")]
    signals = {"inputs": ["reference", "thrust"], "outputs": ["speed", "elevator"]}
    loop = lpv.interconnect([G, *parts], **signals)
    assert_same_response(loop.at(2), ct.interconnect([G.at(2), *parts], **signals))
    assert (loop.input_labels, loop.output_labels) == tuple(signals.values())

    G.update_names(name="G")
    wires = (
        [["G.thrust", "-K.elevator"], ["K.error", "G.speed"]],
        ["G.elevator"],
        ["G.pitch", "G.thrust"],
    )
    expected = ct.interconnect([G.at(2).copy("G"), K], *wires)
    assert_same_response(lpv.interconnect([G, K], *wires).at(2), expected)


def test_one_parameter_on_different_points_combines_over_the_union_in_the_common_range():
    first = lpv.ss(-lpv.PGrid("p", [1, 2, 3]), 1, 1, 0)
    second = lpv.ss(-lpv.PGrid("p", [1.5, 2 + 1e-15, 4]), 1, 1, 0)
    with pytest.warns(lpv.LPVWarning, match="covers only 1.5 to 3"):
        np.testing.assert_array_equal((first + second).grids[0].values, [1.5, 2, 3])


def test_a_formula_is_exact_on_the_other_operands_points():
    ends = lpv.PGrid("p", [1, 9])
    fine = lpv.PGrid("p", [1, 4, 9])
    assert pytest.approx(2) == (np.sqrt(ends) * lpv.ss(-fine, 1, 1, 0)).at(4).C


def test_a_loop_that_only_looks_stable_between_grid_points_warns():
    def parts(points):
        p = lpv.PGrid("p", np.linspace(0, 1, points))
        return (1 + 9 * p) * ct.tf(1, [1, 3, 3, 1]), 4 - 3.6 * p

    plant, gain = parts(2)
    with pytest.warns(
        lpv.LPVWarning, match="p = 0.5 the true result is unstable.*regrid"
    ) as caught:
        loop = plant.feedback(gain)
    assert caught[0].filename == __file__
    assert loop.at(0.5).poles().real.max() < 0
    with pytest.warns(lpv.LPVWarning, match="chordal distance"):
        gain * plant
    assert lpv.feedback(*parts(201)).at(0.5).poles().real.max() > 0


def huge(name):
    return lpv.ss(-lpv.PGrid(name, np.arange(1e5)), 1, 1, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda G: G + G[0, :], r"\(2, 2\) and \(1, 2\)"),
        (lambda G: G * np.ones((3, 3)), "Cannot multiply"),
        (lambda G: G.feedback(np.ones((1, 2))), "close a loop"),
        (lambda G: G.lft(1, 2, 2), "Give fewer"),
        (lambda G: G + ct.drss(1, 2, 2), "sample times"),
        (lambda G: G + G.with_rate(eta=2), "rate bounds of 'eta' conflict"),
        (lambda G: G * lpv.PGrid("eta", [7, 8], rate=1), "share no range"),
        (
            lambda G: (G + np.eye(2)).feedback(1 / ETA, sign=2),
            r"ill-posed at eta = 2 \(grid index 1\)",
        ),
        (lambda G: G.inv(), "no proper inverse at eta = 1"),
        (lambda G: G["pich", 0], "nearest names are \\['pitch'"),
        (lambda G: G[2, 0], "index below 2"),
        (lambda G: G[0], "outputs, inputs"),
        (lambda G: G * 1j, "complex"),
        (lambda G: G.feedback(G.to_nlsys()), "to_nlsys"),
        (lambda G: lpv.interconnect([G], inputs="rudder", outputs="pitch"), "rudder"),
        (lambda G: lpv.interconnect([G], inputs=["thrust"] * 2, outputs="pitch"), "duplicate"),
        (lambda G: huge("a") + huge("b") + huge("c"), "100000 × 100000 points.*memory"),
    ],
)
def test_bad_connections(call, message):
    with pytest.raises(lpv.LPVValueError, match=message):
        call(named())


def test_a_loop_that_is_ill_posed_inside_a_cell_warns():
    with pytest.warns(lpv.LPVWarning) as caught:
        lpv.ss(-1, 1, 1, ETA).feedback(1 / 3, sign=1)
    assert "ill-posed somewhere between eta = 2 and eta = 4" in str(caught[0].message)
