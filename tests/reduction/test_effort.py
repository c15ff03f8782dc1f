"""The work of a reduction, in counts: it follows the model, and has a bound."""

import control as ct
import numpy as np
import pytest
import scipy.linalg

import lpvtoolkit as lpv
from lpvtoolkit.reduction import _local_models, _projection


def turning(points, angle):
    """Four lags whose states turn by angle(ρ), so the frozen response is the same everywhere."""
    A, B, C = np.diag([-1.0, -3, -10, -30]), np.ones((4, 1)), np.array([[-1.0, 9, 3, 1]])

    def frozen(rho):
        T = scipy.linalg.expm(angle(rho) * (np.eye(4, k=1) - np.eye(4, k=-1)))
        return ct.ss(T @ A @ T.T, T @ B, C @ T.T, 0)

    return lpv.GridLPV.from_function(lpv.PGrid("rho", np.linspace(0, 1, points), rate=0.01), frozen)


@pytest.fixture
def local_models(monkeypatch):
    """The number of states of each frozen model that is balanced."""
    sizes, original = [], _local_models.LocalModel

    def counted(system, *arguments):
        sizes.append(len(system.A))
        return original(system, *arguments)

    monkeypatch.setattr(_local_models, "LocalModel", counted)
    return sizes


def test_a_finer_grid_needs_no_more_bases_and_is_checked_everywhere(local_models):
    counts = []
    for points in (60, 240):
        result = lpv.reduce(turning(points, lambda rho: rho), order=2, method="coprime")
        counts.append(len(local_models) - sum(counts))
        axis = result.model.grids[0].values
        assert np.isin(
            np.r_[axis, (axis[1:] + axis[:-1]) / 2].round(12), result.gap.points.round(12)
        ).all()
    assert counts[1] <= counts[0] < 20


@pytest.mark.parametrize("centre", [0.31, 0.47])
def test_a_turn_between_the_knots_gets_knots_of_its_own(centre, local_models):
    """The second lies wholly between two of the points that are tried first."""
    G = turning(201, lambda rho: 0.3 * np.exp(-(((rho - centre) / 0.006) ** 2)))
    result = lpv.reduce(G, order=2, method="coprime")
    assert len(local_models) < 80
    alone = lpv.reduce(turning(2, lambda rho: 0), order=2, method="coprime")
    gaps = [
        float(lpv.nugap(G.at(rho), result.model.at(rho)))
        for rho in centre + 0.005 * np.arange(-3, 4)
    ]
    assert max(gaps) < 1.03 * float(alone.gap)


def test_the_maps_are_inverse_to_each_other_between_the_knots():
    result = lpv.reduce(turning(60, lambda rho: 2 * rho), order=3, method="coprime")
    z = np.arange(1.0, result.model.nstates + 1)
    for rho in result.model.grids[0].values[1:4]:
        assert result.project(result.lift(z, rho=rho), rho=rho) == pytest.approx(z)


def test_refinement_adds_a_bounded_number_of_points(monkeypatch):
    G = turning(3, lambda rho: 0.5 * rho)
    assert len(lpv.reduce(G, order=3, method="coprime").model.grids[0]) > 5
    monkeypatch.setattr(_projection, "_MOST_ADDED", 2)
    assert len(lpv.reduce(G, order=3, method="coprime").model.grids[0]) <= 5
