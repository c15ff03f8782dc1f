import pickle
from itertools import cycle

import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import (
    from_matrix_function,
    load_model,
    oscillators,
    random_lpv,
    relative_error,
    rescaled,
    response,
    rotation,
    sampled_chordal_distance,
    stated_covers,
)

import lpvtoolkit as lpv

METHODS = ["coprime", "projection", "constant", "balanced", "modal"]
MAY_FAIL_IN_MOTION = pytest.mark.filterwarnings("ignore:While the parameters move")


@pytest.mark.parametrize(
    ("name", "order", "gap", "moving"),
    [("synthetic80", 22, 0.02, 0.02), ("rotating30", 10, 0.01, 0.01), ("iea15mw", 24, 0.025, 0.02)],
)
def test_reference_models_by_the_independent_score(data_folder, scorer, name, order, gap, moving):
    data, G = load_model(data_folder, name)
    result = lpv.reduce(G, order=order)
    score = scorer.score_model(data, result.model)
    assert result.model.nstates == order
    assert result.lower_bound <= score.gap <= gap
    assert stated_covers(result, data, scorer)
    assert score.moving <= moving
    assert score.moving / 5 < result.moving_error < 5 * score.moving


def test_a_large_model_is_checked_through_its_cut_down_frozen_models():
    G = lpv.examples.benchmark(nstates=210, points=20).regrid(rho=[0.8, 0.9, 1])
    found = lpv.reduce(G, order=20)
    direct = lpv.nugap(G.at(found.gap.where), found.model.at(found.gap.where))
    assert float(found.gap) == pytest.approx(float(direct), abs=1e-5)


def test_the_turbine_in_physical_units(data_folder):
    data = np.load(data_folder / "models" / "iea15mw_physical.npz")
    offsets = {name: data[f"{name}_offset"] for name in ("x", "u", "y", "dx")}
    grid = lpv.PGrid("wind", data["rho"], rate=0.2)
    G = lpv.GridLPV.from_arrays(grid, *(data[k] for k in "ABCD"), offsets=offsets).regrid(
        wind=np.arange(10, 14)
    )
    with pytest.warns(lpv.LPVWarning, match="bends too sharply"):  # at the rated wind
        result = lpv.reduce(G, order=30, scale="auto")
    assert result.scaled_gap < 0.05
    for name in "uy":
        np.testing.assert_allclose(
            getattr(result.model.regrid(wind=G.grids[0]).offsets, name),
            getattr(G.offsets, name),
            atol=1e-9,
        )


@pytest.fixture(scope="module")
def model():
    return lpv.examples.benchmark(seed=3, nstates=24, points=21)


@pytest.fixture(scope="module")
def result(model):
    return lpv.reduce(model, order=14)


def test_auto_lists_the_others_and_prints_its_evidence(result):
    assert set(result.candidates) >= {"coprime", "projection", "constant"}
    assert all(each.error >= 0.9 * float(result.gap) for each in result.candidates.values())
    for text in ("24 → 14 states", "ν-gap", "can beat", "rate bounds", "Others"):
        assert text in str(result)
    assert result.plot().axes.shape == (1, 2)


def test_the_stated_gap_is_that_of_the_returned_model(model, result):
    assert float(model.nugap(result.model)) == pytest.approx(float(result.gap), rel=2e-3)


def test_with_order_repeats_no_costly_work_even_after_pickling(model, result, monkeypatch):
    copy = pickle.loads(pickle.dumps(result))
    points, built = [], result._redo.args[0].model.built.contour
    original = lpv.reduction._local_models.LocalModel
    monkeypatch.setattr(
        "lpvtoolkit.reduction._local_models.LocalModel",
        lambda *arguments: points.append(arguments) or original(*arguments),
    )
    larger = copy.with_order(18)
    assert (larger.model.nstates, result.model.nstates) == (18, 14)
    assert larger.gap < result.gap
    assert not [contour for _, contour in points if contour == built]


def test_tol_gives_the_smallest_order_that_meets_it(model):
    found = lpv.reduce(model, tol=0.02)
    assert found.gap <= 0.02 < found.with_order(found.model.nstates - 1).gap


def test_an_unreachable_tol_gives_the_best_reached():
    G = random_lpv(0, n=6)
    best = float(lpv.reduce(G, order=3, method="coprime").gap)
    with pytest.raises(lpv.LPVError, match=f"best reached is a ν-gap of {best:.3g} with 3 states"):
        lpv.reduce(G, order=3, tol=1e-6, method="coprime")


@pytest.mark.parametrize("damping", [0.5, -0.5])
def test_tol_returns_a_model_that_cannot_be_reduced_as_it_is(damping):
    k = lpv.PGrid("k", [4, 6], rate=0.1)
    G = lpv.ss([[0, 1], [-k, -damping]], [[0], [3]], [[1, 0]], 0)
    result = lpv.reduce(G, tol=0.02)
    np.testing.assert_allclose(result.model.at(5)(2j), G.at(5)(2j))
    assert "returned as it is" in result.notes[0]
    assert ("order=1" in result.notes[0]) == (damping > 0)  # unstable poles cannot be dropped


def test_the_lower_bound_is_a_hankel_value_of_the_graph():
    frozen = random_lpv(2, n=6).at(0)
    A, B, C, _ = ct.ssdata(frozen)
    X, Y = ct.care(A, B, C.T @ C)[0], ct.care(A.T, C.T, B @ B.T)[0]
    squares = np.sort(np.linalg.eigvals(X @ Y).real)[::-1]
    found = lpv.reduce(lpv.GridLPV(lpv.PGrid("rho", [0]), [ct.ss(A, B, C, 0)]), order=3)
    assert found.lower_bound == pytest.approx(np.sqrt(squares / (1 + squares))[3], rel=1e-6)
    assert found.moving_error is None


def two_time_scales(grids):
    slow, fast = random_lpv(0, n=3, grids=grids, rate_term=True), random_lpv(1, n=3, grids=grids)
    weak = lpv.GridLPV.from_arrays(grids, 20 * fast.A, 0.1 * fast.B, fast.C)
    return (slow + weak).transform(np.random.default_rng(0).standard_normal((6, 6)) + 3 * np.eye(6))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_with_two_parameters_is_right_in_motion(method):
    G = two_time_scales(
        (lpv.PGrid("a", [0, 0.4, 1], rate=(-0.1, 0.3)), lpv.PGrid("b", [1, 2, 3], rate=0.5))
    )
    found = lpv.reduce(G, order=3, method=method)
    assert (found.method, found.model.nstates) == (method, 3)
    t = np.linspace(0, 3, 31)
    schedule = {"a": 0.3 * t, "b": 3 - 0.5 * t}
    full, small = (
        lpv.forced_response(each, t, [np.sin(t), np.cos(t)], schedule=schedule)
        for each in (G, found.model)
    )
    assert relative_error(small.outputs, full.outputs) < 0.05
    x, z, point = (
        np.asarray(full.states[:, -1]),
        np.asarray(small.states[:, -1]),
        {"a": 0.9, "b": 1.5},
    )
    assert relative_error(found.project(x, point), z) < 0.05
    assert relative_error(found.lift(z, **point), x) < 0.05


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_match_dc(method):
    G = random_lpv(1, n=6)
    small = lpv.reduce(G, order=3, method=method, match_dc=True).model
    np.testing.assert_allclose(small.at(0.4).dcgain(), G.at(0.4).dcgain(), rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_band_keeps_the_weaker_mode_that_lies_in_it(method):
    rho = lpv.PGrid("rho", np.linspace(0, 1, 5), rate=0.01)
    A = [oscillators((1 + 0.1 * p, 0.05), (30 + p, 0.05)) for p in rho.values]
    G = lpv.GridLPV.from_arrays(rho, A, [[0], [0.1], [0], [1]], [[1, 0, 1, 0]])
    with pytest.warns(lpv.LPVWarning, match="a wider band"):
        found = lpv.reduce(G, order=2, method=method, band=(20, 40))
    assert abs(found.model.poles()).min() > 25
    in_band = sampled_chordal_distance(
        G.at(0.5), found.model.at(0.5), np.linspace(20, 40, 50)
    ).max()
    assert in_band <= float(found.band_gap) < 0.02
    assert found.gap > 0.5  # still over all frequencies


def test_a_band_is_never_worse_there_than_no_band():
    G, omega = random_lpv(1, n=7), np.geomspace(0.3, 3, 200)
    plain, banded = (lpv.reduce(G, order=3, band=band) for band in (None, (0.3, 3)))
    errors = [
        max(sampled_chordal_distance(G.at(p), each.model.at(p), omega).max() for p in (0, 0.5, 1))
        for each in (plain, banded)
    ]
    assert errors[1] <= float(banded.band_gap) + 1e-6 <= 1.02 * errors[0]


def test_with_scales_the_summary_leads_with_the_scaled_gap():
    result = lpv.reduce(random_lpv(1, n=6), order=3, scale=(2, 3))
    assert str(result.scaled_gap) in str(result).splitlines()[1]


def sampled(G, dt):
    return lpv.GridLPV(G.grids, [system.sample(dt) for system in G.systems])


@pytest.mark.parametrize("method", ["auto", "coprime", "projection", "constant"])
def test_a_discrete_model_keeps_its_sample_time_and_is_simulated(method):
    G = sampled(random_lpv(1, n=7) + ct.ss(0, [[1, 0]], [[1], [0]], 0), 0.1)
    found = lpv.reduce(G, order=6, method=method)
    assert (found.model.dt, found.model.nstates) == (0.1, 6)
    omega = np.linspace(0.01, np.pi / 0.1, 600)
    for p in (0, 0.33, 1):
        distance = sampled_chordal_distance(G.at(p), found.model.at(p), omega).max()
        assert distance <= float(found.gap) + 1e-6 < 0.1
    t = 0.1 * np.arange(100)
    full, small = (
        lpv.forced_response(each, t, [np.sin(t), np.cos(2 * t)], schedule=0.1 * t).outputs
        for each in (G, found.model)
    )
    assert found.moving_error / 10 < relative_error(small, full) < 10 * found.moving_error


def test_discrete_models_with_poles_at_minus_one_no_sample_time_or_a_matched_dc_gain():
    G = sampled(random_lpv(1, n=6), 0.2)
    small = lpv.reduce(G, order=3, match_dc=True).model
    np.testing.assert_allclose(small.at(0.4).dcgain(), G.at(0.4).dcgain(), rtol=1e-7)
    unspecified = lpv.GridLPV.from_arrays(G.grids, G.A, G.B, G.C, G.D, dt=True)
    assert lpv.reduce(unspecified, order=3).model.dt is True
    alternating = G + ct.ss(-1, [[1, 1]], [[1], [1]], 0, 0.2)
    found = lpv.reduce(alternating, tol=0.1)
    assert abs(found.model.at(0.4).poles() + 1).min() < 0.02


def test_a_large_moving_error_warns_and_names_an_order_that_holds():
    d, lag = lpv.PGrid("d", np.linspace(-1, 1, 10), rate=1), ct.tf(1, [1, 1])
    weak = ct.tf(1e-2, [1, 50]) + ct.tf(1e-3, [1, 5]) + ct.tf(1e-3, [1, 9])
    G = d * lag - lag * d + weak + 0.1
    with pytest.warns(lpv.LPVWarning, match=r"move.*order=(\d+), whose error") as caught:
        found = lpv.reduce(G, order=0)
    assert found.moving_error > 0.3
    order = int(str(caught[0].message).split("order=")[1].split(",")[0])
    assert found.with_order(order).moving_error < 0.3


def test_removing_a_hidden_unstable_mode_warns():
    with pytest.warns(lpv.LPVWarning, match="No controller can stabilise the full plant"):
        lpv.reduce(appended(np.array([[0.4]]), driven=False), order=6)


def test_a_model_without_inputs_or_with_a_dead_channel():
    G = random_lpv(0, n=5)
    with pytest.raises(lpv.LPVValueError, match="needs states, inputs and outputs"):
        lpv.reduce(lpv.GridLPV.from_arrays(G.grids, G.A, G.B[..., :0], G.C), order=2)
    dead = lpv.GridLPV.from_arrays(G.grids, G.A, G.B * [1, 0], G.C)
    assert lpv.reduce(dead, tol=0.1, scale="auto").scaled_gap <= 0.1


def test_the_constant_method_and_the_option_give_no_rate_term():
    G = from_matrix_function(
        lambda p: scipy.linalg.block_diag(rotation(p) @ np.diag([-1, -3]) @ rotation(-p), -80),
        21,
        1,
    )
    assert not lpv.reduce(G, order=2, method="constant").model.E["rho"].any()
    with_term = lpv.reduce(G, order=2, method="modal")
    with pytest.warns(lpv.LPVWarning, match="rate_term=True"):
        without = lpv.reduce(G, order=2, method="modal", rate_term=False)
    assert not without.model.E["rho"].any()
    assert with_term.moving_error < 0.05 < with_term.moving_error_without_rate_term
    assert without.moving_error == pytest.approx(with_term.moving_error_without_rate_term)


def test_scales_make_the_result_independent_of_the_units():
    G, inputs, outputs = random_lpv(1, n=6), np.array([1e4, 1]), np.array([1e-3, 1e3])
    awkward = np.diag(outputs) * G * np.diag(1 / inputs)
    plain, scaled = lpv.reduce(G, order=3), lpv.reduce(awkward, order=3, scale=(inputs, outputs))
    assert float(scaled.scaled_gap) == pytest.approx(float(plain.gap), rel=1e-3)
    assert float(scaled.gap) == pytest.approx(float(awkward.nugap(scaled.model)), rel=1e-2)
    by_name = lpv.reduce(awkward, order=3, scale={"inputs": {"u[0]": 1e4}, "outputs": outputs})
    np.testing.assert_array_equal(by_name.input_scales, inputs)
    first, second = (lpv.reduce(each, tol=0.1, scale="auto") for each in (G, awkward))
    assert float(first.scaled_gap) == pytest.approx(float(second.scaled_gap), rel=1e-3)
    assert second.scaled_gap <= 0.1


@pytest.mark.parametrize(
    ("gain", "message"),
    [(1e-5 * np.eye(2), "tiny"), (1e6 * np.eye(2), "huge"), (np.diag([1, 1e-5]), "decades")],
)
def test_meaningless_units_warn(gain, message):
    with pytest.warns(lpv.LPVWarning, match=f"{message}.*scale='auto'"):
        lpv.reduce(gain * random_lpv(0), order=3, method="coprime")


def test_inconsistent_states_warn():
    G = random_lpv(0, n=5)
    systems = [
        ct.similarity_transform(s, np.eye(5)[::-1]) if k > 2 else s for k, s in enumerate(G.systems)
    ]
    with pytest.warns(lpv.LPVWarning, match="inconsistent between rho = 0.4 and rho = 0.6"):
        lpv.reduce(lpv.GridLPV(G.grids, systems), order=3, method="coprime")


def test_what_shows_only_in_motion_is_kept():
    d, lag = lpv.PGrid("d", np.linspace(-1, 1, 10), rate=1), ct.tf(1, [1, 1])
    found = lpv.reduce(d * lag - lag * d + ct.tf(1e-2, [1, 50]) + 0.1, order=2)
    assert found.moving_error < 0.01


def test_one_failing_candidate_does_not_fail_the_call(monkeypatch):
    def fail(*arguments):
        raise np.linalg.LinAlgError("no convergence")

    monkeypatch.setattr("lpvtoolkit.reduction._local.riccati_pair", fail)
    found = lpv.reduce(random_lpv(0, n=5), order=3)
    assert "failed" in found.candidates["coprime"].status
    with pytest.raises(lpv.LPVError, match="broke down"):
        lpv.reduce(random_lpv(0, n=5), order=3, method="coprime")


@pytest.mark.parametrize(
    "place", ["reduction._local.riccati_pair", "reduction._groups.lmi_gramians"]
)
def test_a_programming_error_is_not_taken_for_a_failed_method(monkeypatch, place):
    def fail(*arguments):
        raise IndexError("a slip")

    monkeypatch.setattr(f"lpvtoolkit.{place}", fail)
    with pytest.raises(IndexError, match="a slip"):
        lpv.reduce(random_lpv(0, n=5), order=2)


def test_each_result_prints_its_scope():
    G = random_lpv(0, n=4)
    results = lpv.reduce(G, order=3), lpv.ModalTransform(G), lpv.LPVBalancer(G)
    assert [each.scope for each in results] == ["searched", "searched", "grid"]
    assert all(each.scope.words in repr(each) for each in results)


@MAY_FAIL_IN_MOTION
def test_unstable_clusters_are_reduced_through_coprime_factors():
    # Eight modes, of which four are unstable at each end and none in the middle.
    offsets = 0.1 + 0.03 * np.arange(4)
    G = from_matrix_function(lambda p: np.diag([*(offsets - p), *(offsets + p - 1)]), 9, 0.01)
    found = lpv.reduce(G, order=7, method="modal")
    assert "coprime factors" in str(found)
    assert found.model.nstates == 7


def appended(block, seen=True, driven=True, points=7):
    """A random model with further states, mixed into dense coordinates."""
    G, k = (
        random_lpv(5, n=7, grids=(lpv.PGrid("rho", np.linspace(0, 1, points), rate=0.1),)),
        len(block),
    )
    rng = np.random.default_rng(1)
    B, C = driven * rng.standard_normal((k, 2)), seen * rng.standard_normal((2, k))
    mixer = rng.standard_normal((7 + k, 7 + k)) + 4 * np.eye(7 + k)
    return (G + ct.ss(block, B, C, 0)).transform(mixer)


def jagged():
    G, rng = appended(-np.eye(1), points=15), np.random.default_rng(0)
    return lpv.GridLPV.from_arrays(
        G.grids, *(M * (1 + 0.02 * rng.standard_normal(M.shape)) for M in (G.A, G.B, G.C))
    )


def crossing_resonances():
    rho = lpv.PGrid("rho", np.linspace(0, 1, 5), rate=0.1)
    gains = [0, 0.1 + 0.1 * rho, 0, 0.62 - 0.3 * rho, 0, 0.5, 1, 1]
    return lpv.ss(
        scipy.linalg.block_diag(oscillators((1, 0.05), (3, 0.05), (9, 0.01)), -1, -2),
        gains,
        [1, 0, 1, 0, 1, 0, 1, 1],
        0,
    )


HARD = {
    "hidden integrator": lambda: appended(np.zeros((1, 1)), seen=False),
    "hidden double integrator": lambda: appended(np.eye(2, k=1), driven=False),
    "hidden undamped mode": lambda: appended(oscillators((3, 0)), seen=False),
    "undamped mode": lambda: appended(oscillators((3, 0))),
    "double integrator": lambda: appended(np.eye(2, k=1)),
    "repeated lags": lambda: appended(-20 * np.eye(4)),
    "nearly defective": lambda: appended(np.eye(3, k=1) - np.diag([2, 2 + 1e-9, 2 - 1e-9])),
    "jagged": jagged,
    "five points": lambda: appended(np.diag([0.5, -4]), points=5),
    "badly scaled": lambda: rescaled(appended(-np.eye(1)), np.logspace(-6, 6, 8)),
    "crossing resonances": crossing_resonances,
}


@MAY_FAIL_IN_MOTION
@pytest.mark.parametrize(
    ("case", "method"), [*zip(HARD, cycle(["auto"])), *zip(HARD, cycle(METHODS))]
)
def test_hard_models_never_get_a_stated_gap_below_the_true_one(case, method):
    G = HARD[case]()
    found = lpv.reduce(G, order=6, method=method)
    omega = np.geomspace(0.011, 300, 150)
    for p in np.random.default_rng(0).uniform(0, 1, 6):
        assert (
            sampled_chordal_distance(G.at(p), found.model.at(p), omega).max()
            <= float(found.gap) + 1e-6
        )
    assert found.lower_bound <= float(found.gap)
    assert np.isfinite(response(found.model.at(0.5))).all()
    if method == "auto":
        assert float(found.gap) < 6 * found.lower_bound + 0.01
        assert found.removed == (
            G.nstates - 7 if "hidden" in case else 2 * (case == "repeated lags")
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "order=.*tol="),
        ({"order": 2.5}, "whole number"),
        ({"order": 2}, "below the 4 states that are preserved.* at rho = "),
        ({"tol": 2}, "exceeds 1"),
        ({"tol": -1}, "positive"),
        ({"order": 9, "method": "pod"}, "no method 'pod'"),
        ({"order": 9, "band": (3, 1)}, "low < high"),
        ({"order": 9, "scale": "yes"}, "scale must be"),
        ({"order": 9, "scale": ([1, 0], 1)}, "positive scale"),
    ],
)
def test_bad_options(model, options, message):
    with pytest.raises(lpv.LPVValueError, match=message):
        lpv.reduce(model, **options)
