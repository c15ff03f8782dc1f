import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lpvtoolkit as lpv
from lpvtoolkit.cli import main

P = lpv.PGrid("p", [1, 2, 4], rate=0.1)


def lags(n):
    """Equal lags, of which the first is driven and measured: 1 / (2 s + 3)."""
    eye = sp.eye_array(n, format="csc")
    return {"A": -3 * eye, "E": 2 * eye, "B": np.eye(n, 1), "C": eye[[0]]}


def terms(n, first="A0", second="A1"):
    """1 / (2 s + 3 + 5 p)."""
    parts = lags(n)
    return {first: parts.pop("A"), second: sp.csc_array(([-5.0], ([0], [0])), (n, n))} | parts


@pytest.fixture
def load(tmp_path):
    def saved_and_loaded(variables, **options):
        scipy.io.savemat(tmp_path / "m.mat", variables)
        return lpv.load(tmp_path / "m.mat", **options)

    return saved_and_loaded


def at_one(model):
    return model.frequency_response([1]).complex[..., 0]


@pytest.mark.parametrize(("n", "kind"), [(4, lpv.GridLPV), (50_000, lpv.SparseLPV)])
def test_one_system_needs_no_grid_and_takes_no_scalar_for_one(load, n, kind):
    model = load(lags(n) | {"order": n, "D": 0, "input_names": ["heat"]})
    assert isinstance(model, kind)
    assert model.input_labels == ["heat"]
    assert [grid.name for grid in model.grids] == ["rho"]
    np.testing.assert_allclose(at_one(model), [1 / (2j + 3)])


def test_the_kind_can_be_chosen_and_a_singular_descriptor_stays_sparse(load):
    assert isinstance(load(lags(4), sparse=True), lpv.SparseLPV)
    singular = lags(4) | {"E": sp.diags_array([0.0, 1, 1, 1])}
    np.testing.assert_allclose(at_one(load(singular)), [1 / 3])
    with pytest.raises(lpv.LPVValueError, match="singular"):
        load(singular, sparse=False)


@pytest.mark.parametrize("n", [4, 2000])
@pytest.mark.parametrize("names", [("A0", "A1"), ("A", "A_1"), ("A1", "A2")])
def test_affine_terms_are_summed(load, n, names):
    model = load(terms(n, *names), grid=P)
    np.testing.assert_allclose(at_one(model), 1 / (2j + 3 + 5 * P.values))
    with pytest.raises(lpv.LPVValueError, match="affine"):
        load(terms(n, *names))


@pytest.mark.parametrize("n", [4, 2000])
def test_terms_of_several_matrices_and_parameters(load, n):
    parts = terms(n) | {"E2": sp.eye_array(n), "B1": np.eye(n, 1), "q": [3.0, 0]}
    model = load({"rod": parts}, grid=(P, "q"), rate={"q": 2})
    p, q = np.meshgrid(P.values, [0, 3], indexing="ij")
    np.testing.assert_allclose(at_one(model), (1 + p) / ((2 + q) * 1j + 3 + 5 * p))
    assert model.grids[1].rate == (-2, 2)


def test_two_terms_on_two_points_are_never_read_in_silence(load):
    two = lpv.PGrid("p", [1, 2])
    with pytest.warns(lpv.LPVWarning, match="read as affine terms"):
        assert load(terms(4), grid=two).A[1, 0, 0] == -6.5
    assert load(terms(4), grid=two, affine=False).A[1, 0, 0] == -2.5
    alike = {"A0": -np.eye(2), "A1": -2 * np.eye(2), "B": np.ones((2, 1)), "C": np.ones((1, 2))}
    with pytest.warns(lpv.LPVWarning, match="not as affine terms"):
        assert load(alike, grid=two).A[1, 0, 0] == -2
    assert load(alike, grid=two, affine=True).A[1, 0, 0] == -5


def test_a_cell_of_large_matrices_is_sorted_and_interpolated(load):
    parts = lags(2000)
    cell = np.empty(3, object)
    cell[:] = [v * parts["A"] for v in (4, 1, 2)]
    model = load(parts | {"A": cell, "V": [4, 1, 2]}, rate=0.01)
    np.testing.assert_allclose(model.dcgain(), 1 / (3 * np.array([1, 2, 4])))
    assert lpv.reduce(model, tol=0.01).model.at(V=3).dcgain() == pytest.approx(1 / 9)


def test_what_a_sparse_model_cannot_hold_is_not_dropped_in_silence(load):
    parts = lags(2000)
    for extra, words in (({"Ts": 0.1}, "sample time"), ({"InputDelay": 1}, "delay")):
        with pytest.raises(lpv.LPVValueError, match=words):
            load(parts | extra)
    with pytest.warns(lpv.LPVWarning, match="x0"):
        load(parts | {"x0": np.ones(2000)})
    parts["M"] = parts.pop("E")
    with pytest.warns(lpv.LPVWarning, match="mass matrix"):
        load(parts)
    model = load(parts, matrices=("A", "B", "C", "", "M"))
    np.testing.assert_allclose(at_one(model), [1 / (2j + 3)])


def test_the_command_line_reduces_a_sparse_file(tmp_path, capsys):
    source, target = str(tmp_path / "m.mat"), str(tmp_path / "small.npz")
    scipy.io.savemat(source, terms(2000))
    options = [source, "--grid", "p=1,2,4", "--rate", "0.1", "--inputs", "0"]
    assert not main(["info", *options])
    assert "SparseLPV" in capsys.readouterr().out
    assert not main(["reduce", *options, "--tol", "0.01", "-o", target])
    np.testing.assert_allclose(lpv.load(target).dcgain(), 1 / (3 + 5 * P.values))
