"""What a user of python-control expects of settings, timebases, names and plots."""

import copy
import pickle
from unittest import mock

import control as ct
import numpy as np
import pytest

import lpvtoolkit as lpv

K = lpv.PGrid("k", [1, 2, 4], rate=1)
PLANT = lpv.ss([[-K, 1], [0, -5]], [0, 1], [1, 0], 0, inputs="u", outputs="y", name="plant")
SETTINGS = {
    "control.squeeze_frequency_response": False,
    "control.squeeze_time_response": False,
    "forced_response.return_x": True,
    "statesp.remove_useless_states": True,
    "iosys.state_name_delim": ".",
    "iosys.duplicate_system_name_prefix": "copy of ",
    "iosys.converted_system_name_prefix": "converted ",
    "freqplot.dB": True,
    "freqplot.Hz": True,
    "freqplot.deg": False,
    "freqplot.number_of_samples": 7,
    "freqplot.feature_periphery_decades": 4,
}


def numbers():
    fading = lpv.GridLPV.from_function(K, lambda k: ct.tf([k, 0], [1, 2, 0], 0))
    control = ct.tf([3, 1], [1, 0], 0, inputs="e", outputs="u")
    error = ct.summing_junction(["r", "-y"], "e")
    loop = lpv.interconnect([PLANT, control, error], inputs="r", outputs="y")
    examples = [lpv.examples.flexible_aircraft(2), lpv.examples.car(), lpv.examples.wing()]
    models = [fading, loop, lpv.reduce(PLANT, order=1).model, PLANT.sample(0.1), *examples]
    return [
        *(matrix for G in models for matrix in (G.A, G.B, G.C, G.D, G.dt)),
        (PLANT + 1).zeros(),
        PLANT.dcgain(),
        loop.margin().pm,
        PLANT.frequency_response().complex,
        lpv.step_response(loop, 1, schedule=2).outputs.ravel(),
        lpv.bode_plot(PLANT).axes[0, 0].lines[0].get_xydata(),
        float(lpv.ncfmargin(PLANT, 2)),
    ]


def test_no_setting_of_python_control_changes_a_number():
    usual = numbers()
    for dt in (None, 0.5):
        with mock.patch.dict(ct.config.defaults, SETTINGS | {"control.default_dt": dt}):
            np.testing.assert_equal(numbers(), usual)


@pytest.mark.parametrize(
    ("own", "given", "expected"), [(None, 0, 0), (True, 0.2, 0.2), (0.2, True, 0.2), (0, None, 0)]
)
def test_dt_settles_an_open_timebase(own, given, expected):
    assert lpv.ss(ct.ss(0.5, 1, 1, 0, own), dt=given, grids=K).dt == expected


def test_dt_reaches_a_gain_and_a_system_keeps_its_own():
    assert lpv.ss(2 * K, dt=0.2).dt == 0.2
    assert lpv.ss(PLANT.sample(0.2)).dt == 0.2


@pytest.mark.parametrize(("own", "given"), [(0, 0.2), (0.2, 0), (0.1, 0.2)])
def test_dt_that_conflicts_is_refused(own, given):
    with pytest.raises(lpv.LPVValueError, match="sample"):
        lpv.ss(ct.ss(0.5, 1, 1, 0, own), dt=given, grids=K)


@pytest.mark.parametrize("attribute", ["dt", "nstates", "ninputs", "noutputs"])
def test_only_names_can_be_assigned(attribute):
    for G in (copy.deepcopy(PLANT), pickle.loads(pickle.dumps(PLANT))):
        with pytest.raises(lpv.LPVValueError, match="cannot be assigned"):
            setattr(G, attribute, 7)
        assert getattr(G, attribute) == getattr(PLANT, attribute)


@pytest.mark.parametrize(
    "change",
    [
        lambda G: G.with_rate(k=3),
        lambda G: G.with_offsets(y=K),
        lambda G: G.regrid(k=[1, 3]),
        lambda G: lpv.ss(G, grids=lpv.PGrid("h", [0, 1])).fix(h=0),
        lambda G: G.fix(k=2),
        lambda G: G.remove_states(1),
        lambda G: G.minreal(),
        lambda G: G.transform(2 * np.eye(2)),
    ],
)
def test_another_form_keeps_a_given_name_only(change):
    assert change(PLANT).name == "plant"
    unnamed = 1 * PLANT
    assert change(unnamed).name != unnamed.name


def test_a_sampled_model_is_named_as_in_python_control():
    assert PLANT.sample(0.1).name == PLANT.fix(k=1).sample(0.1).name


@pytest.mark.parametrize(("n", "m", "p"), [(1, 0, 2), (2, 0, 1), (1, 1, 0), (1, 0, 0), (0, 0, 1)])
def test_a_frozen_model_keeps_empty_sizes(n, m, p):
    G = lpv.GridLPV.from_arrays(K, -np.eye(n), np.ones((n, m)), np.ones((p, n)))
    frozen = G.at(3)
    assert (frozen.B.shape, frozen.C.shape, frozen.D.shape) == ((n, m), (p, n), (p, m))
    assert lpv.GridLPV(K, G.systems).shape == (p, m)


def test_a_pair_of_frequencies_is_a_range_with_its_resonances():
    G = lpv.ss([[0, 1], [-K, -1e-4]], [0, 1], [1, 0], 0)
    line = lpv.singular_values_plot(G, (0.5, 30)).axes.flat[0].lines[0]
    np.testing.assert_allclose(line.get_xdata()[[0, -1]], [0.5, 30])
    assert np.isclose(line.get_xdata(), 1, rtol=1e-6).any()
    assert len(lpv.bode_plot(G, np.array([0.5, 30])).axes[0, 0].lines[0].get_xdata()) == 2


def test_empty_matrices_give_a_static_gain():
    k = lpv.PGrid("k", [1, 2, 4])
    K = lpv.ss([], [], [], [[k, 1]])
    assert K.nstates == 0
    np.testing.assert_allclose(K.at(3).D, [[3, 1]])


def test_a_constant_entry_stays_exact_on_a_finer_grid():
    G = lpv.ss(-lpv.PGrid("k", [1, 2.3]), 0.1, 0.7, 0).regrid(k=np.linspace(1, 2.3, 37))
    assert np.ptp(G.B) == np.ptp(G.C) == 0
