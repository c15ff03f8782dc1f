import json

import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import oscillators, random_lpv, sampled_chordal_distance

import lpvtoolkit as lpv
from lpvtoolkit.cli import main

s = ct.tf("s")
RHO = lpv.PGrid("rho", np.linspace(0, 1, 5), rate=0.1)


def lag_with(block, weight):
    """1 / (s + 1 + ρ) beside a weak part."""
    A = [scipy.linalg.block_diag(-1 - p, block) for p in RHO.values]
    gains = np.r_[1, np.full(len(block), weight**0.5)]
    return lpv.GridLPV.from_arrays(RHO, A, gains[:, None], gains[None])


def test_a_shift_gives_the_exact_gap_of_the_shifted_pair():
    first, second = 1 / (s + 1) + 1e-3 / s, 1 / (s + 1.1)
    moved = 1 / (s + 1.05) + 1e-3 / (s + 0.05), 1 / (s + 1.15)
    expected = sampled_chordal_distance(*map(ct.ss, moved), np.r_[0, np.geomspace(1e-3, 9, 4000)])
    gap = lpv.nugap(first, second, shift=0.05)
    assert float(gap) == pytest.approx(expected.max(), rel=1e-5)
    assert "shift of 0.05" in str(gap)


def test_in_discrete_time_a_shift_scales_the_poles():
    first, second = ct.ss(1, 0.1, 1, 0, 0.5), ct.ss(0.9, 0.1, 1, 0, 0.5)
    decay = np.exp(-0.2 * 0.5)
    moved = [ct.ss(decay * each.A, decay * each.B, 1, 0, 0.5) for each in (first, second)]
    expected = sampled_chordal_distance(*moved, np.linspace(0, 2 * np.pi, 4000)).max()
    assert float(lpv.nugap(first, second, shift=0.2)) == pytest.approx(expected, rel=1e-5)


def test_two_lti_systems_are_never_shifted_unasked():
    gap = lpv.nugap(1 / (s + 1) + 1e-6 / s, 1 / (s + 1))
    assert (gap.shift, gap.unresolved) == (0, None)
    assert float(gap) > 0.7


@pytest.mark.parametrize("block", [[[0.0]], oscillators((3, 0))])
def test_a_weak_pole_on_the_axis_is_dropped_at_a_stated_shift(block):
    G = lag_with(block, 1e-7)
    result = lpv.reduce(G, tol=0.01)
    assert result.model.nstates == 1
    assert 0 < result.gap.shift < 0.01
    assert set(result.gap.unresolved) == {"rho"}
    assert f"shift of {result.gap.shift:g}" in str(result)
    assert float(G.nugap(result.model, shift=result.gap.shift)) == pytest.approx(
        float(result.gap), rel=0.01
    )
    assert float(G.nugap(result.model, shift=0)) > 0.7


def test_no_shift_where_the_exact_gap_serves():
    kept_integrator = lag_with([[0.0]], 1) + 1e-3 / (s + 30)
    for G in (kept_integrator, lag_with([[-1e-4]], 1e-8)):
        assert lpv.reduce(G, order=G.nstates - 1).gap.shift == 0


@pytest.mark.parametrize("pole", [1e-4, -1e-4])
def test_a_slow_pole_off_the_axis_is_never_overlooked(pole):
    G = lag_with([[pole]], 1e-4)
    gap = G.nugap(lag_with(np.zeros((0, 0)), 0))
    at_rest = sampled_chordal_distance(G.at(1), ct.ss(-2, 1, 1, 0), np.zeros(1))[0]
    assert gap.shift == 0
    assert float(gap) + 1e-6 >= at_rest > 0.4


def test_the_lower_bound_is_that_of_the_shifted_model():
    G = lag_with([[0.0]], 1e-3)
    moved = lpv.GridLPV.from_arrays(RHO, G.A - 0.02 * np.eye(2), G.B, G.C)
    result = lpv.reduce(G, order=1, shift=0.02)
    assert result.gap.shift == 0.02
    assert result.lower_bound == pytest.approx(lpv.reduce(moved, order=1).lower_bound, rel=1e-6)


def test_a_shifted_gap_bounds_the_poles_but_gives_no_verdict():
    # Positive feedback around the dropped integrator makes the full loop slowly unstable.
    small = lag_with(np.zeros((0, 0)), 0)
    G = small - 1e-6 / s
    margin = lpv.ncfmargin(small, 1, gap=G.nugap(small, shift=1e-3))
    assert (margin.verdict, margin.pole_bound) == ("inconclusive", 1e-3)
    assert "right of 0.001" in str(margin)
    assert 0 < G.feedback(1).poles().real.max() < 1e-3
    assert lpv.ncfmargin(small, 1, gap=G.nugap(small, shift=1e-9)).pole_bound is None


def test_an_unreachable_tol_names_a_shift_that_works():
    G = lag_with(oscillators((3, 1e-5)), 1e-4)
    note = lpv.reduce(G, tol=0.05).notes[0]
    shift = float(note.split("pass shift=")[1].split(",")[0])
    smaller = lpv.reduce(G, tol=0.05, shift=shift)
    assert smaller.gap <= 0.05
    assert smaller.model.nstates < G.nstates


def test_an_unreachable_tol_names_the_scales_if_they_work():
    G = 1e5 * lag_with([[-1.5]], 1) * (900 / (s + 900)) * (2000 / (s + 2000))
    with pytest.warns(lpv.LPVWarning, match="huge"), pytest.raises(lpv.LPVError, match="scale="):
        lpv.reduce(G, tol=0.05, order=2)
    assert lpv.reduce(G, tol=0.05, order=2, scale="auto").scaled_gap <= 0.05


@pytest.mark.parametrize("shift", [-1, np.nan, "small"])
def test_bad_shifts(shift):
    with pytest.raises(lpv.LPVValueError, match="shift"):
        lpv.reduce(random_lpv(0), order=2, shift=shift)
    with pytest.raises(lpv.LPVValueError, match="shift"):
        lpv.nugap(1 / (s + 1), 1 / (s + 2), shift=shift)


def test_the_command_line_takes_a_shift(tmp_path, capsys):
    full, small = str(tmp_path / "full.npz"), str(tmp_path / "small.npz")
    lpv.save(lag_with([[0.0]], 1e-5), full)
    assert main(["reduce", full, "--order", "1", "--shift", "0.01", "-o", small]) == 0
    assert "shift of 0.01" in capsys.readouterr().out
    assert main(["compare", full, small, "--shift", "0.01", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["shift"] == 0.01
