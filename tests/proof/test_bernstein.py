import itertools
from dataclasses import replace

import control as ct
import numpy as np
import pytest
import scipy.linalg
from helpers import assert_same_response, random_lpv
from lpvtoolkit.proof._dissipation import (
    definiteness,
    gain_matrices,
    least_levels,
    variance_matrices,
)
from lpvtoolkit.proof._frozen_proof import FrozenProof
from numpy.polynomial import polynomial

import lpvtoolkit as lpv
from lpvtoolkit.grids._axes import grid_points
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Matrices
from lpvtoolkit.operations._networks import closed, four_block, series
from lpvtoolkit.proof._bernstein import Aim, Box, Finding, bisect, control_points, corner_indices
from lpvtoolkit.proof._piecewise import Piecewise, node_axes
from lpvtoolkit.system._stored import unwrap

T = lpv.PGrid("t", [0, 1])
S = lpv.PGrid("s", [2, 5])
BOX = Box(np.array([-1.0, 0.5]), np.array([2.0, 1.0]))


def inside(box, count, seed=0):
    return np.random.default_rng(seed).uniform(box.low, box.high, (count, len(box.low)))


def loop_of(plant, controller):
    return closed(Network.of(unwrap(plant)), unwrap(controller))


def frozen(network, point):
    system, _ = network.at(np.array([point], float))
    return ct.ss(*(stack[0] for stack in system), network.whole.dt)


def test_control_points_of_a_known_cubic():
    t = Box(np.zeros(1), np.ones(1)).points([3])[:, 0]
    values = 3 * t * (1 - t) ** 2 - 2 * t**3
    np.testing.assert_allclose(control_points(values, 1 + 0 * t, [3]), [0, 1, 0, -2], atol=1e-14)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("sign", [1, -1])
def test_control_points_enclose_a_rational_function(seed, sign):
    coefficients = np.random.default_rng(seed).normal(size=(5, 3))

    def parts(points):
        x, y = points.T
        denominator = sign * (3 + x * y + x**2)
        return polynomial.polyval2d(x, y, coefficients) / denominator, denominator

    values, denominators = parts(BOX.points([4, 2]))
    control = control_points(values, denominators, [4, 2])
    dense, _ = parts(inside(BOX, 2000))
    assert control.min() <= dense.min() < dense.max() <= control.max()
    corners = corner_indices([4, 2])
    np.testing.assert_allclose(control[corners], values[corners])
    np.testing.assert_allclose(BOX.points([4, 2])[corners], [[-1, 0.5], [-1, 1], [2, 0.5], [2, 1]])


def test_a_denominator_that_vanishes_between_the_nodes_gives_no_control_points():
    t = Box(np.zeros(1), np.ones(1)).points([2])[:, 0]
    denominators = (t - 0.2) * (t - 0.3)
    assert (denominators > 0).all()
    assert control_points(1 / denominators, denominators, [2]) is None


def test_bisection_brackets_a_peak_and_admits_when_it_runs_out():
    def look(box, seen):
        points = box.points([3])
        values = 1 + points[:, 0] - points[:, 0] ** 3
        upper = control_points(values, np.ones(4), [3]).max()
        return Finding(upper, values.max(), points[values.argmax()])

    axes = [np.array([0, 0.2, 1])]
    outcome = bisect(axes, look, Aim(100, tolerance=1e-6))
    assert outcome.seen <= 1 + 2 / 27**0.5 <= outcome.upper <= outcome.seen * (1 + 1e-6)
    assert not bisect(axes, look, Aim(1, tolerance=1e-6)).is_proved
    (failure,) = bisect(axes, look, Aim(100, ceiling=1.38)).failures.values()
    assert failure >= axes[0][1]


def test_a_piecewise_polynomial_reproduces_values_and_slopes():
    axes = [np.array([-1, 0, 2.0]), np.array([0.5, 0.6, 0.8, 1])]
    c = np.random.default_rng(0).normal(size=(4, 4))
    function = Piecewise(axes, 3, polynomial.polyval2d(*grid_points(node_axes(axes, 3)).T, c))
    points = inside(BOX, 50)
    values, slopes = function.at(points)
    np.testing.assert_allclose(values, polynomial.polyval2d(*points.T, c), atol=1e-11)
    for k in (0, 1):
        expected = polynomial.polyval2d(*points.T, polynomial.polyder(c, axis=k))
        np.testing.assert_allclose(slopes[:, k], expected, atol=1e-10)


def test_on_a_face_the_value_is_shared_and_the_slope_is_each_cells_own():
    axes = [np.array([-1, 0, 2.0]), np.array([7.0])]
    function = Piecewise(axes, 2, 1 + abs(node_axes(axes, 2)[0]))
    for side in (-1, 1):
        values, slopes = function.at(np.array([[0, 7.0]]), np.array([side / 2, 7]))
        np.testing.assert_allclose([*values, *slopes[0]], [1, side, 0], atol=1e-13)


@pytest.mark.parametrize("is_discrete", [False, True])
def test_the_gain_matrix_is_the_dissipation_inequality(is_discrete):
    rng = np.random.default_rng(1)
    A, B, C, D = (rng.normal(size=shape) for shape in [(3, 3), (3, 2), (1, 3), (1, 2)])
    X, change = (M + M.T for M in rng.normal(size=(2, 3, 3)))
    x, w, z = np.split(rng.normal(size=6), [3, 5])
    step = A @ x + B @ w
    if is_discrete:
        stored = step @ X @ step - x @ (X - change) @ x
    else:
        stored = 2 * x @ X @ step + x @ change @ x
    M = gain_matrices(X, change, Matrices(A, B, C, D), is_discrete)
    assert np.r_[x, w, z] @ M @ np.r_[x, w, z] == pytest.approx(stored + 2 * z @ (C @ x + D @ w))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_variance_of_a_gramian_is_the_squared_h2_norm(dt):
    A, B, C, _ = ct.ssdata(random_lpv(0).at(0))
    system = ct.ss(A, B, C, 0).sample(dt) if dt else ct.ss(A, B, C, 0)
    source = C.T @ C + 1e-8 * np.eye(4)
    X = (ct.dlyap if dt else ct.lyap)(system.A.T, source)
    M = variance_matrices(X, 0 * X, Matrices(*ct.ssdata(system)), bool(dt))
    assert least_levels(M[None], 4)[0] == pytest.approx(ct.norm(system, 2) ** 2, rel=1e-6)


def test_the_least_level_is_where_the_matrix_stops_being_definite():
    M = np.random.default_rng(2).normal(size=(5, 5))
    M = M + M.T - scipy.linalg.block_diag(9 * np.eye(3), np.zeros((2, 2)))
    levels = least_levels(np.array([M, -M, np.nan * M]), 3)
    shifted = M - levels[0] * np.diag([0, 0, 0, 1, 1])
    assert np.linalg.eigvalsh(shifted).max() == pytest.approx(0, abs=1e-12)
    assert np.isinf(levels[1:]).all()


def test_definiteness_does_not_depend_on_units():
    units = np.outer([1e-9, 1e9], [1e-9, 1e9])
    stack = np.array([[[1, c], [c, 1]] for c in (0.999, 1, 1.001)]) * units
    assert definiteness(stack).holds.tolist() == [True, False, False]


def networks(grids):
    """Of models whose every entry varies, the feedthroughs too."""
    P = random_lpv(0, n=3, inputs=3, outputs=3, grids=grids)
    G, W, K = (random_lpv(seed, n=2, grids=grids) for seed in (1, 2, 3))
    strict = lpv.GridLPV.from_arrays(grids, G.A, G.B, G.C)
    return {
        "alone": Network.of(unwrap(P)),
        "series": series([unwrap(part) for part in (G, W, K)]),
        "loop": loop_of(P, K),
        "shaped": closed(four_block([unwrap(W), unwrap(G)]), unwrap(K)),
        "strictly proper": closed(four_block([unwrap(strict)]), unwrap(K)),
    }


@pytest.mark.parametrize("grids", [(T,), (T, S)])
@pytest.mark.parametrize("kind", ["alone", "series", "loop", "shaped", "strictly proper"])
def test_the_stated_degrees_reproduce_a_network(grids, kind):
    network = networks(grids)[kind]
    box = Box(*np.array([grid.values for grid in grids], float).T)

    def cleared(points):
        system, denominators = network.at(points)
        entries = [stack.reshape(len(points), -1) for stack in system]
        return np.hstack([*entries, np.ones((len(points), 1))]) * denominators[:, None]

    def powers(points):
        unit = (points - box.middle) / (box.high - box.middle)
        exponents = list(itertools.product(*(range(d + 1) for d in network.degrees)))
        return np.prod(unit[:, None] ** np.array(exponents), axis=-1)

    nodes = box.points(network.degrees)
    points = inside(box, 20)
    fitted = powers(points) @ np.linalg.solve(powers(nodes), cleared(nodes))
    np.testing.assert_allclose(fitted, cleared(points), atol=1e-11)


def test_networks_are_the_connections_of_the_interpolated_parts():
    built = networks((T,))
    P = random_lpv(0, n=3, inputs=3, outputs=3, grids=(T,)).at(0.3)
    G, W, K = (random_lpv(seed, n=2, grids=(T,)).at(0.3) for seed in (1, 2, 3))
    assert_same_response(frozen(built["series"], [0.3]), K * W * G)
    assert_same_response(frozen(built["loop"], [0.3]), P.lft(K, 2, 2))
    shaped, gain = (G * W)(1j), K(1j)
    sensitivity = np.linalg.inv(np.eye(2) + shaped @ gain)
    expected = np.vstack([np.eye(2), -gain]) @ sensitivity @ np.hstack([np.eye(2), shaped])
    np.testing.assert_allclose(frozen(built["shaped"], [0.3])(1j), expected)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_narrow_unstable_sliver_is_found_and_a_near_miss_is_proved(dt):
    def outcome(peak):
        x = (T - 0.3) / 2
        if dt:
            plant = lpv.ss([[0, 1], [0, 0]], [[0], [1 + x]], [[1, 0]], 0, dt)
        else:
            plant = lpv.ss(np.eye(3, k=1) - np.eye(3), [[0], [0], [8 + 8 * x]], [[1, 0, 0]], 0)
        network = loop_of(plant, lpv.ss(peak * (x - 1)))  # the limit is peak (1 − x²) = 1
        return FrozenProof(network.family.without_signals()).bound(Aim(300))

    unstable = outcome(1 + 1e-6)
    assert not unstable.is_proved
    assert unstable.where == pytest.approx([0.3], abs=0.002)
    assert outcome(1 - 1e-6).is_proved


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize(("seed", "grids"), [(0, (T,)), (1, (T,)), (2, (T,)), (3, (T, S))])
def test_a_proved_bound_covers_dense_samples(seed, grids, dt):
    def model(G, gain):
        A = scipy.linalg.expm(dt * G.A) if dt else G.A
        return lpv.GridLPV.from_arrays(grids, A, (dt or 1) * G.B, gain * G.C, gain * G.D, dt=dt)

    P = model(random_lpv(seed, n=3, grids=grids), 1)
    K = model(random_lpv(seed + 10, n=1, inputs=1, outputs=1, grids=grids), 0.05)
    outcome = FrozenProof(loop_of(P, K).family).bound(Aim(300, tolerance=0.02))
    corners = list(itertools.product(*(grid.values for grid in grids)))
    points = [*corners, *inside(Box(*np.array(corners, float)[[0, -1]]), 40), outcome.where]
    highest = max(ct.linfnorm(P.at(*p).lft(K.at(*p), 1, 1))[0] for p in points)
    assert highest <= outcome.upper <= 1.0201 * highest


@pytest.mark.parametrize("dt", [0, 1])
def test_a_peak_inside_a_cell_is_bounded(dt):
    x = T - 0.3
    lag = lpv.ss(0.5 if dt else -0.5, 0.5, 1 + x, 0, dt)
    network = series([unwrap(lag), unwrap(lpv.ss(1 - x))])  # its gain is 1 − x²
    assert 1 <= FrozenProof(network.family).bound(Aim(300, tolerance=1e-3)).upper <= 1.001


@pytest.mark.parametrize(
    ("feedthrough", "gain"), [(0.7 + T, 1 + 0 * T), (0.5 + T, 1 + 0 * T), (0.7 + T, 1.3 - T)]
)
def test_an_ill_posed_loop_is_never_proved(feedthrough, gain):
    # No signal meets the state, so only the denominator 1 − D₂₂ D tells. The last one touches zero.
    plant = lpv.ss(-1, 0, 0, feedthrough)
    network = loop_of(plant, lpv.ss(gain))
    assert not FrozenProof(network.family.without_signals()).bound(Aim(100)).is_proved
    halved = replace(network, whole=replace(network.whole, D=network.whole.D / 2))
    assert FrozenProof(halved.family.without_signals()).bound(Aim(100)).is_proved
