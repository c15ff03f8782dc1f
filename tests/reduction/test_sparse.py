import pickle
import tracemalloc

import control as ct
import joblib
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import lpvtoolkit as lpv
from lpvtoolkit.reduction.sparse import _greedy
from lpvtoolkit.reduction.sparse._gridding import _without_false_poles

K = lpv.PGrid("k", [1, 1.5, 2], rate=0.05)
N = 80


def laplacian(n=N):
    return sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n), format="csr") * n**2


def unit(k, n=N):
    return np.eye(1, n, k)


def rod(n=N, **changes):
    T = laplacian(n)
    parts = {"A": lambda k: k * T / 10, "B": 2 * n * unit(n // 4, n).T, "C": unit(n // 2, n)}
    return parts | changes


def dense(parts, **point):
    def value(given):
        given = given(**point) if callable(given) else given
        return given.toarray() if sp.issparse(given) else np.atleast_2d(given)

    A, B, C = (value(parts[key]) for key in "ABC")
    return A, B, C, value(parts.get("D", 0)), value(parts.get("mass", np.eye(len(A))))


def full_response(parts, s, **point):
    A, B, C, D, M = dense(parts, **point)
    return C @ np.linalg.solve(s[:, None, None] * M - A, B) + D


def true_distance(parts, result, gap=None, weight=lambda s: 1):
    """The worst chordal distance of a SISO model, by NumPy alone, also between grid points."""
    gap = result.gap if gap is None else gap
    s = gap.shift + 1j * np.r_[np.geomspace(1e-2, 1e3, 60), np.clip(gap.frequency, 1e-3, 1e8), 1e8]
    worst = 0
    for k in (1, 1.13, 1.77, 2, gap.where["k"]):
        a = full_response(parts, s, k=k).ravel() * weight(s)
        b = result.model.at(k=k)(s) * weight(s)
        worst = max(worst, (abs(a - b) / np.hypot(1, abs(a)) / np.hypot(1, abs(b))).max())
    return worst


def chain(damping=2e-3, n=N // 2):
    T, eye = laplacian(n), sp.eye_array(n)
    mass = sp.diags_array(np.linspace(1, 3, n))
    return {
        "A": lambda k: sp.block_array([[None, eye], [(3 + k) / 4 * T, damping * T - 0.1 * mass]]),
        "B": n * unit(n + n // 3).T,
        "C": unit(2 * n // 3),
        "mass": sp.block_diag([eye, mass]),
    }


def mixed(parts, left, right):
    """The same model with its equations and its states combined."""
    return {
        "A": lambda k: left @ parts["A"](k) @ right,
        "B": left @ parts["B"],
        "C": parts["C"] @ right,
        "mass": left @ parts.get("mass", sp.eye_array(N)) @ right,
    }


def algebraic():
    """Every fourth node has no capacity. The input and the output are at one of those."""
    return rod(mass=sp.diags_array(1.0 * (np.arange(N) % 4 > 0)), C=5 * unit(N // 4))


def insulated():
    T = laplacian().tolil()
    T[0, 0] = T[-1, -1] = -(N**2)
    return rod(A=lambda k: k * T.tocsr() / 10)


PAIRS = sp.block_diag([np.array([[1, 0.3], [-0.7, 1]])] * (N // 2), format="csr")
SHUFFLE = sp.eye_array(N, format="csr")[np.random.default_rng(0).permutation(N)]
MODELS = {
    "plain": rod(),
    "irreducible": {"A": lambda k: np.array([[0, 1], [-k, -0.1]]), "B": [[0], [1]], "C": [[1, 0]]},
    "varying": rod(
        mass=lambda k: sp.diags_array(1 + k**3 * np.linspace(0, 1, N)),
        B=lambda k: N * np.exp(k) * unit(20).T,
        C=lambda k: unit(40) + np.sin(4 * k) * unit(50),
        D=lambda k: 0.1 * k**2,
    ),
    "unstable": rod(A=lambda k: laplacian() / 10 + 1.5 * k * sp.eye_array(N)),
    "integrating": insulated(),
    "second order": chain(),
    "algebraic": algebraic(),
    "algebraic, with no row of zeros": mixed(algebraic(), PAIRS, PAIRS.T),
    "shuffled equations": mixed(rod(), SHUFFLE, sp.eye_array(N)),
    "shuffled second order": mixed(chain(0.01), SHUFFLE, SHUFFLE.T),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_stated_gap_covers_the_true_error(name):
    parts = MODELS[name]
    result = lpv.reduce(lpv.SparseLPV(K, **parts), tol=0.05)
    assert true_distance(parts, result) <= float(result.gap) * (1 + 1e-6) <= 0.05
    assert result.model.nstates <= 16
    for k in K.values:
        A, _, _, _, M = dense(parts, k=k)
        poles = scipy.linalg.eigvals(A, M)
        unstable = np.sum((poles.real > 1e-4) & (abs(poles) < 1e8))
        assert np.sum(result.model.at(k=k).poles().real > 1e-4) == unstable


def test_a_false_unstable_pole_is_mirrored_and_a_true_one_kept():
    big = lpv.SparseLPV(K, A=np.diag([2.0, -1, -30]), B=np.ones(3), C=np.ones(3))
    greedy = lpv.reduce(big, order=2)._redo.__self__._greedy
    wrong = lpv.ss([[2.01, 1, 0], [0, 0.5, 4], [0, -4, 0.5]], [1, 1, 1], [1, 1, 1], 0, grids=K)
    model, changed, _ = _without_false_poles(greedy, wrong._data)
    poles = np.sort_complex(np.linalg.eigvals(model.A[0]))
    np.testing.assert_allclose(poles, [-0.5 - 4j, -0.5 + 4j, 2.01])
    assert len(changed) == 3


def test_the_feedthrough_and_the_states_of_algebraic_equations():
    parts = algebraic()
    result = lpv.reduce(lpv.SparseLPV(K, **parts), order=4)
    limit = full_response(parts, np.array([1e14]), k=2)[0]
    assert limit > 0.1
    np.testing.assert_allclose(result.model.at(k=2).D, limit, rtol=1e-6)
    z = np.arange(1.0, 5)
    x = result.lift(z, k=2)
    np.testing.assert_allclose((parts["A"](2) @ x)[::4], 0, atol=1e-9 * abs(x).max() * N**2)
    np.testing.assert_allclose(parts["C"] @ x, result.model.at(k=2).C @ z)
    np.testing.assert_allclose(result.project(x, k=2), z)


@pytest.fixture(scope="module")
def reduced():
    return lpv.reduce(lpv.SparseLPV(K, **rod(), inputs="heat"), order=2)


def test_the_result_serves_as_any_other(reduced):
    assert reduced.model.input_labels == ["heat"]
    assert str(reduced).startswith(f"{N} ")
    assert "cannot see" in str(reduced)
    copy = pickle.loads(pickle.dumps(reduced))
    assert float(copy.gap) == float(reduced.gap)
    better = copy.with_order(5)
    assert true_distance(rod(), better) <= float(better.gap) < float(reduced.gap) / 10
    A, B, *_ = dense(rod(), k=1.5)
    small = better.model.at(k=1.5)
    steady = np.linalg.solve(A, B)
    lifted = better.lift(np.linalg.solve(small.A, small.B), k=1.5)
    assert np.linalg.norm(lifted - steady) < 0.05 * np.linalg.norm(steady)


def test_nothing_is_called_proved(reduced):
    margin = lpv.ncfmargin(reduced.model, 1, gap=reduced.gap)
    assert float(margin) > 0.3
    assert margin.verdict == "inconclusive"
    assert "SparseLPV" in str(margin)
    with pytest.raises(lpv.LPVValueError, match="cannot be bounded"):
        reduced.error_gain()
    with pytest.raises(lpv.LPVValueError, match="only a source"):
        lpv.nugap(lpv.SparseLPV(K, **rod()), reduced.model)


def test_tol_refers_to_the_weights_and_the_scales():
    big = lpv.SparseLPV(K, **rod())
    Wi = ct.tf([2, 2], [1, 0])
    result = lpv.reduce(big, tol=0.05, weights=(None, Wi))
    assert (
        true_distance(rod(), result, result.weighted_gap, Wi) <= float(result.weighted_gap) <= 0.05
    )
    tiny = rod(C=1e-6 * unit(40))
    result = lpv.reduce(lpv.SparseLPV(K, **tiny), tol=0.02, scale="auto", band=(0, 3))
    gain = result.input_scales[0] / result.output_scales[0]
    found = true_distance(tiny, result, result.scaled_gap, lambda s: gain)
    assert 1e-4 < found <= float(result.scaled_gap) <= 0.02


def test_a_projection_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(_greedy, "MOST_VECTORS", 12)
    big = lpv.SparseLPV(K, **chain(1e-4))
    with pytest.raises(lpv.LPVError, match="was not reached"):
        lpv.reduce(big, tol=0.01)
    with pytest.warns(lpv.LPVWarning, match="had not converged"):
        assert lpv.reduce(big, order=4).projection_error > 0.01


@pytest.mark.parametrize("mixing", [sp.eye_array(N), PAIRS])
def test_a_higher_index_is_refused(mixing):
    T = laplacian().tolil()
    T[-1, -1] = 0  # the last equation now fixes a state that has a capacity
    parts = rod(A=lambda k: k * T.tocsr(), mass=sp.diags_array(1.0 * (np.arange(N) < N - 1)))
    with pytest.raises(lpv.LPVValueError, match="index is above 1"):
        lpv.reduce(lpv.SparseLPV(K, **mixed(parts, mixing, mixing.T)), order=3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"A": lambda speed: laplacian()}, "takes 'speed'"),
        ({"A": lambda k: laplacian(N + (1 < k < 2))}, r"size \(81, 81\) at k = 1\."),
        ({"A": lambda k: laplacian() * (np.nan if 1 < k < 2 else 1)}, "NaN"),
        ({"A": lambda k: None}, "A at k = 1"),
        ({"A": 1j * laplacian()}, "complex"),
        ({"B": unit(3)}, "transpose"),
        ({"C": K * unit(3)}, "Give a function"),
        ({"C": np.ones((101, N))}, "Select some"),
        ({"mass": lambda k: sp.diags_array(np.r_[k - 1, np.ones(N - 1)])}, "null space"),
    ],
)
def test_bad_matrices_are_named(changes, words):
    with pytest.raises(lpv.LPVValueError, match=words):
        lpv.reduce(lpv.SparseLPV(K, **rod(**changes)), order=2)


def test_frequency_responses_over_two_parameters():
    random = np.random.default_rng(0)
    parts = rod(B=random.normal(size=(N, 3)), C=random.normal(size=(2, N)), D=np.ones((2, 3)))
    parts["A"] = lambda k, h: k * laplacian() - h * sp.eye_array(N)
    big = lpv.SparseLPV((K, lpv.PGrid("h", [0, 7])), **parts)
    found = lpv.frequency_response(big, [0, 5]).complex
    right = np.moveaxis(full_response(parts, np.array([0, 5j]), k=1.5, h=7), 0, -1)
    np.testing.assert_allclose(found[1, 1], right)
    np.testing.assert_allclose(big[1, [2, 0]].dcgain()[1, 1], right[[1]][:, [2, 0], 0].real)


def test_a_large_model_stays_sparse_and_uses_the_back_end():
    class Counting(joblib.parallel.ThreadingBackend):
        calls = 0

        def submit(self, *arguments, **options):
            Counting.calls += 1
            return super().submit(*arguments, **options)

    n = 6000
    big = lpv.SparseLPV(K, **rod(n, mass=sp.diags_array(1.0 * (np.arange(n) % 2))))
    tracemalloc.start()
    with joblib.parallel_config(backend=Counting(), n_jobs=2):
        result = lpv.reduce(big, tol=0.05)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n**2 / 4
    assert Counting.calls >= 12
    assert result.lift(np.ones(result.model.nstates), k=1).shape == (n,)
