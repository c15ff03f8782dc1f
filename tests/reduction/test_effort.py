"""The work of a reduction, in counts: it follows the model, and has a bound."""

import control as ct
import numpy as np
import pytest
import scipy.linalg

import lpvtoolkit as lpv
from lpvtoolkit.frozen import _gap_search
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.reduction import _comparison, _local_models, _measure, _order, _refinement
from lpvtoolkit.reduction._options import Goal
from lpvtoolkit.reduction._projection import project
from lpvtoolkit.system._stored import unwrap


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
    monkeypatch.setattr(_refinement, "_MOST_ADDED", 2)
    assert len(lpv.reduce(G, order=3, method="coprime").model.grids[0]) <= 5


def modes_in_turn():
    """Four resonances beside a lag, each of which shows only around one point."""
    rho = lpv.PGrid("rho", np.arange(4.0), rate=1e-3)
    G = ct.ss(-1, 1, 1, 0)
    for k, omega in enumerate(3.0 ** np.arange(1, 5)):
        mode = ct.tf(0.05 * omega**2, [1, 0.1 * omega, omega**2])
        G = lpv.PMatrix(rho, np.eye(4)[k]) * ct.ss(mode) + G
    return G


def test_a_note_says_why_the_order_is_far_above_that_of_each_point():
    def has_note(result):
        return any("each frozen model alone reaches" in note for note in result.notes)

    assert has_note(lpv.reduce(modes_in_turn(), tol=0.01))
    assert not has_note(lpv.reduce(lpv.examples.benchmark(nstates=20, points=11), tol=0.05))


def test_a_large_model_is_factorised_once_for_the_gaps_with_and_without_weights(local_models):
    n = 110
    chain = np.eye(n, k=1) + np.eye(n, k=-1) - 2.001 * np.eye(n)
    k = lpv.PGrid("k", [100, 110, 120], rate=0.1)
    G = lpv.ss(k * chain, 100 * np.eye(n)[:, [0]], np.eye(n)[[5]], 0)
    W = ct.tf([1, 1], [1, 0])
    result = lpv.reduce(G, order=4, weights=(None, W), scale=(3, 1))
    points = {*result.weighted_gap.points.ravel(), *result.scaled_gap.points.ravel()}
    assert sum(size >= n for size in local_models) <= len(points)

    def frozen_gap(gap, weight):
        pair = (each.at(gap.where) * weight for each in (G, result.model))
        return float(lpv.nugap(*pair, shift=gap.shift))

    assert float(result.weighted_gap) == pytest.approx(frozen_gap(result.weighted_gap, W), rel=2e-3)
    assert float(result.scaled_gap) == pytest.approx(frozen_gap(result.scaled_gap, 3), rel=2e-3)


def test_no_model_is_made_without_the_weights_where_it_cannot_win():
    fast = [ct.tf(5 * w, [1, 0.2 * w, w**2]) * w / 10 for w in (30, 50, 80, 120, 170)]
    G = lpv.PGrid("k", [1, 1.1], rate=0.01) * ct.ss(sum(fast) + ct.tf(0.05, [1, 0.2, 1]))
    with pytest.warns(lpv.LPVWarning, match="move"):
        result = lpv.reduce(G, order=4, weights=(None, ct.tf(1, [1, 1]) ** 2), match_dc=True)
    selector = result._redo.args[0]
    assert selector._comparisons
    assert not selector.unweighted._comparisons


@pytest.fixture
def gaps_measured(monkeypatch):
    """The number of frozen ν-gaps that the searches have computed."""
    count, original = [0], _gap_search.frozen_gaps

    def counted(pairs, **options):
        count[0] += len(pairs)
        return original(pairs, **options)

    monkeypatch.setattr(_gap_search, "frozen_gaps", counted)
    return count


def search_of(full, small):
    data = unwrap(small)
    return _gap_search.GapSearch(full, full.alike(data, data.domain), data.domain)


@pytest.mark.parametrize("matrix", "ABCD")
def test_a_search_takes_over_only_the_gaps_where_no_matrix_has_changed(matrix, gaps_measured):
    G = turning(11, lambda rho: rho)
    full = FrozenModels(unwrap(G), unwrap(G).domain)
    small = lpv.reduce(G, order=2, method="constant").model
    points = np.linspace(0, 1, 21)[:, None]
    first = search_of(full, small)
    first.at_all(points)

    stacks = {name: np.array(getattr(small, name)) for name in "ABCD"}
    stacks[matrix][4] += 0.05
    changed = lpv.GridLPV.from_arrays(small.grids, **stacks)
    second = search_of(full, changed)
    second.take_over(first)
    before = gaps_measured[0]
    gaps = second.at_all(points)
    assert gaps_measured[0] - before == 3
    assert gaps == pytest.approx(search_of(full, changed).at_all(points), rel=1e-9)


def test_a_model_is_given_up_where_an_earlier_one_was_worst(gaps_measured):
    G = turning(101, lambda rho: 0.3 * np.exp(-(((rho - 0.47) / 0.02) ** 2)))
    data = unwrap(G)
    V = np.broadcast_to(np.eye(4, 3), (101, 4, 3))

    def refined(**options):
        before = gaps_measured[0]
        refinement = _refinement.Refinement(
            lambda axes: project(data, V, V.mT, False), FrozenModels(data, data.domain), **options
        )
        search = refinement.starting_from(data.domain.axes)[1]
        return search, gaps_measured[0] - before

    search, whole = refined()
    again, few = refined(cutoff=0.99 * search.worst, hard=search.worst_points(1))
    assert again.worst == pytest.approx(search.worst)
    assert few == 1 < 200 < whole


def test_a_tolerance_seeks_the_least_shift_only_for_the_model_that_it_returns(monkeypatch):
    orders, original = [], _measure.at_least_shift

    def recorded(search, *arguments):
        orders.append(search.second.nstates)
        return original(search, *arguments)

    monkeypatch.setattr(_measure, "at_least_shift", recorded)
    monkeypatch.setattr(_order, "_first_plausible", lambda *_: 5)  # so that it bisects
    result = lpv.reduce(lpv.examples.benchmark(nstates=20, points=11), tol=0.05)
    assert orders == [result.model.nstates]


def test_a_further_model_must_gain_more_after_much_work_unless_a_tolerance_is_unmet():
    def comparison(work, **goal):
        return _comparison.Comparison(Goal(3, **goal), negligible=1e-3, work=work)

    much = 11
    assert comparison(1, to_beat=0.05).is_worth_building(0.049)
    assert comparison(much, to_beat=0.05).is_worth_building(0.039)
    assert not comparison(much, to_beat=0.05).is_worth_building(0.041)
    assert comparison(much, tol=0.05).is_worth_building(0.049)
    assert comparison(much).is_worth_building(0.9)


def test_a_large_model_whose_gap_is_negligible_is_measured_at_one_order_and_one_shift(monkeypatch):
    tried, original = set(), _measure.Evaluator.measure

    def recorded(self, *arguments):
        measured = original(self, *arguments)
        tried.add((measured.projection.model.nstates, self.model.full.contour.shift))
        return measured

    monkeypatch.setattr(_measure.Evaluator, "measure", recorded)
    result = lpv.reduce(lpv.examples.benchmark(nstates=130, points=10), order=40)
    assert float(result.gap) < 0.01
    assert len(tried) == 1
