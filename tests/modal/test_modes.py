import itertools
import json
import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg

import lpvtoolkit as lpv
from lpvtoolkit.cli import main

K = lpv.PGrid("k", [1, 1.1, 1.2])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def model(A, states=None, grid=K, dt=0):
    """A model from a function of the parameters, with all states driven and seen."""
    n = len(A(**{each.name: 1 for each in (grid if isinstance(grid, tuple) else [grid])}))
    B, C = np.arange(n)[:, None] % 2, np.ones((1, n))
    return lpv.GridLPV.from_function(grid, lambda **at: ct.ss(A(**at), B, C, 0, dt, states=states))


def spring(stiffness, damper=0.1):
    return np.array([[0, 1], [-stiffness, -damper]])


def two_masses(coupling):
    def A(k):
        matrix = scipy.linalg.block_diag(spring(k + coupling), spring(2 + coupling))
        matrix[1, 2] = matrix[3, 0] = coupling
        return matrix

    return model(A, ["tower", "v", "blade", "w"])


@pytest.mark.parametrize("seed", range(4))
def test_factors_frequency_and_damping_match_numpy_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A0, A1 = rng.standard_normal((2, 7, 7))
    units = 10.0 ** rng.uniform(-3, 3, 7)
    modes = lpv.ModalTransform(model(lambda k: units[:, None] * (A0 + 0.1 * k * A1) / units)).modes
    mean = 0
    for point, k in enumerate(K.values):
        poles, V = np.linalg.eig(A0 + 0.1 * k * A1)
        factors = abs(V * np.linalg.inv(V).T)
        zeta = modes.damping[point]
        found = modes.frequency[point] * (-zeta + 1j * np.sqrt(1 - zeta**2))
        which = abs(poles[:, None] - found).argmin(axis=0)
        assert set(which) == set(np.flatnonzero(poles.imag >= 0))
        np.testing.assert_allclose(found, poles[which], atol=1e-6)
        expected = (factors / factors.sum(axis=0))[:, which]
        np.testing.assert_allclose(modes.participation[point], expected, atol=1e-8)
        mean = mean + expected
    assert [name.split(" + ")[0] for name in modes.names] == [
        f"x[{k}]" for k in mean.argmax(axis=0)
    ]


def test_a_position_and_its_rate_are_one_and_mixed_modes_have_both_names():
    assert lpv.ModalTransform(two_masses(0.05)).modes.names == ["tower", "blade"]
    assert lpv.ModalTransform(two_masses(5)).modes.names == ["tower + blade", "blade + tower"]


def test_a_rate_that_moves_alone_keeps_its_label():
    modes = lpv.Modes(model(lambda k: spring(0, k), ["roll", "p"]))
    assert modes.names == ["roll", "p"]
    assert np.isnan(modes.damping[:, 0]).all()


def test_openfast_labels_are_shortened_and_paired():
    label = "1st tower fore-aft bending mode DOF (internal DOF index = DOF_TFA1), m"
    states = [f"ED {label}", f"ED First time derivative of {label}/s"]
    G = model(lambda k: [[-0.1, 2], [-k, -0.1]], states)
    assert lpv.Modes(G).names == ["1st tower fore-aft bending"]
    assert lpv.Modes(G.remove_states(states[:1])).names == ["1st tower fore-aft bending rate"]


def test_modes_keep_their_names_where_they_cross_on_two_parameters():
    grids = (lpv.PGrid("k", [1, 3, 5, 7]), lpv.PGrid("c", [0.1, 0.2]))
    G = model(lambda k, c: scipy.linalg.block_diag(spring(k, c), spring(4.5)), list("avbw"), grids)
    modes = lpv.ModalTransform(G).modes
    assert modes.names == ["a", "b"]
    k, c = np.meshgrid(*(grid.values for grid in grids), indexing="ij")
    np.testing.assert_allclose(modes.damping[..., 0], c / (2 * np.sqrt(k)))
    line = modes.plot("c", Hz=True, only="a").axes[0, 0].lines[-1]
    np.testing.assert_allclose(line.get_ydata(), np.sqrt(7) / (2 * np.pi))


def test_a_pair_that_turns_real_keeps_both_poles():
    G = model(lambda k: spring(k, 2.1))
    np.testing.assert_allclose(np.sort(lpv.Modes(G).frequency), G.damp()[0])


def test_a_long_defective_chain_has_finite_factors():
    modes = lpv.Modes(model(lambda k: np.eye(40, k=1) - k * np.eye(40)))
    np.testing.assert_allclose(modes.participation.sum(axis=1), 1)


def test_a_discrete_model_has_the_modes_of_the_continuous_one(tmp_path, capsys):
    def A(k):
        return scipy.linalg.block_diag(scipy.linalg.expm(0.1 * spring(k)), 1, 0)

    G = model(A, ["z", "z_dot", "sum", "delay"], dt=0.1)
    with pytest.raises(lpv.LPVValueError, match=r"lpv\.Modes"):
        lpv.ModalTransform(G)
    assert "1 deadbeat" in lpv.Modes(G).plot().axes[0, 0].get_title()
    lpv.save(G, tmp_path / "G.npz")
    assert main(["info", str(tmp_path / "G.npz"), "--modes"]) == 0
    assert str(lpv.Modes(G)) in capsys.readouterr().out
    assert main(["info", str(tmp_path / "G.npz"), "--modes", "--json"]) == 0
    integrator, mass, delay = json.loads(capsys.readouterr().out)["modes"]
    assert integrator == {"name": "sum", "frequency": [0, 0, 0], "damping": [None] * 3}
    assert (mass["name"], delay["name"]) == ("z", "delay")
    np.testing.assert_allclose(mass["frequency"], np.sqrt(K.values))


def test_labels_stay_text():
    label = r"<b>$\nosuch$</b>"
    modal = lpv.ModalTransform(model(lambda k: np.diag([-k, -5]), [label, "_b"]))
    modes = pickle.loads(pickle.dumps(modal.modes))
    assert label in str(modes)
    assert "<b>" not in modes._repr_html_()
    assert "$" not in modes._repr_html_()
    modes.plot().figure.canvas.draw()
    lpv.ModeClusterer(modal).plot().figure.canvas.draw()


def test_numbered_states_do_not_bury_the_diagram():
    lags = np.diag(-np.linspace(2, 9, 60))
    states = ["tower", "v", "drift1", *(f"lag{k}" for k in range(60))]
    modes = lpv.Modes(model(lambda k: scipy.linalg.block_diag(spring(k), 0.1, lags), states))
    assert {text.get_text() for text in modes.plot().axes[0, 0].texts} == {"tower", "drift1"}
    panel = modes.plot(only="lag").axes[0, 0]
    heights = sorted(text.get_position()[1] for text in panel.texts)
    assert len(heights) == 20
    assert all(high - low > 0.04 for low, high in itertools.pairwise(heights))


@pytest.mark.parametrize("only", ["rotor", 2, [], [0.5]])
def test_an_unknown_mode_is_refused(only):
    with pytest.raises(lpv.LPVValueError, match="No mode matches"):
        lpv.Modes(two_masses(0.05)).plot(only=only)


def test_the_dendrogram_names_its_leaves_and_keeps_its_legend_outside():
    G = model(lambda k: np.diag([-k, 3, -50, -1.5 * k]), ["slow", "unstable", "fast", "near"])
    plot = lpv.ModeClusterer(lpv.ModalTransform(G), n_clusters=2).plot()
    plot.figure.canvas.draw()
    panel = plot.axes[0, 0]
    assert [text.get_text() for text in panel.get_yticklabels()] == ["fast", "slow", "near"]
    assert panel.get_legend().get_window_extent().y0 >= panel.get_window_extent().y1 - 1


def test_a_slow_mode_keeps_its_frequency_beside_a_fast_one():
    k = lpv.PGrid("k", [1, 2])
    lags = lpv.Modes(lpv.ss([[-1e-4 * k, 1], [0, -1e10]], [0, 1], [1, 0], 0))
    np.testing.assert_allclose(lags.frequency, [[1e-4, 1e10], [2e-4, 1e10]])
    np.testing.assert_allclose(lags.damping, 1)
    A = [[0, 1, 0], [-(k**2), -2e-4 * k, 1], [0, 0, -1e10]]
    pair = lpv.Modes(lpv.ss(A, [0, 0, 1], [1, 0, 0], 0))
    np.testing.assert_allclose(pair.frequency[:, 0], [1, 2])
    np.testing.assert_allclose(pair.damping, [[1e-4, 1]] * 2)
