import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._nugap import frozen_gap
from lpvtoolkit.numerics._arrays import Matrices
from lpvtoolkit.operations._transport import align, best_root, choose_states
from lpvtoolkit.reduction._local import LocalModel

CONTOUR = Contour(resolution=1e-10)


def modal_system(poles, feedthrough=0.0):
    rng = np.random.default_rng(0)
    n = len(poles)
    B, C, D = (rng.standard_normal(shape) for shape in [(n, 2), (2, n), (2, 2)])
    return Matrices(np.diag(poles), B, C, feedthrough * D)


@pytest.fixture(scope="module")
def unstable():
    return modal_system([1.0, 0.0, -0.5, -2.0, -5.0, -11.0], feedthrough=0.5)


def test_what_is_cut_stays_within_the_stated_error():
    system = modal_system(-np.geomspace(1, 30, 60))
    local = LocalModel(system, CONTOUR)
    s = 1j * np.geomspace(1e-2, 1e3, 60)
    error = np.linalg.norm(Response(system)(s) - Response(local.system)(s), 2, axis=(1, 2))
    assert len(local.system.A) < 25
    assert error.max() <= local.error < 1e-6


def test_critical_modes_come_first_and_hidden_ones_are_left_out():
    system = modal_system([-1.0, 2.0, 0.0, 3.0])
    system.B[3] = 0
    local = LocalModel(system, CONTOUR)
    assert local.critical == 2
    assert_allclose(np.sort(np.linalg.eigvals(local.system.A[:2, :2])), [0, 2], atol=1e-12)
    assert_allclose(local.system.A[2:, 2:], [[-1]])


def test_gap_bounds_are_the_hankel_values_of_the_coprime_factors(unstable):
    A, B, C, D = unstable
    R = np.eye(2) + D.T @ D
    X = scipy.linalg.solve_continuous_are(A, B, C.T @ C, R, s=C.T @ D)
    F = -np.linalg.solve(R, B.T @ X + D.T @ C)
    outputs = np.vstack([C + D @ F, F])
    P = scipy.linalg.solve_continuous_lyapunov(A + B @ F, -B @ np.linalg.solve(R, B.T))
    Q = scipy.linalg.solve_continuous_lyapunov((A + B @ F).T, -outputs.T @ outputs)
    hankel = np.sqrt(np.sort(np.linalg.eigvals(P @ Q).real)[::-1])
    local = LocalModel(unstable, CONTOUR)
    assert_allclose(local.gap_bounds, hankel, rtol=1e-7)
    assert_allclose(local.gap_estimates, hankel, rtol=1e-7)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_truncation_lies_between_the_bounds(unstable, order):
    A, B, C, D = unstable
    local = LocalModel(unstable, CONTOUR)
    frame = local.coprime_frame(None, keep_critical=False).take(slice(order)).within(local.basis)
    small = Matrices(frame.left @ A @ frame.right, frame.left @ B, C @ frame.right, D)
    gap = frozen_gap(Response(unstable), Response(small)).certified().value
    assert local.gap_bounds[order] <= gap <= 2 * local.gap_bounds[order:].sum()


@pytest.mark.parametrize("band", [None, (0.0, 1.0)])
def test_frames_that_keep_the_critical_modes_keep_their_poles(unstable, band):
    local = LocalModel(unstable, CONTOUR)
    for frame in (local.lyapunov_frame(band), local.coprime_frame(band, keep_critical=True)):
        kept = frame.take(slice(3)).within(local.basis)
        poles = np.sort(np.linalg.eigvals(kept.left @ unstable.A @ kept.right))
        assert_allclose(poles[1:], [0, 1], atol=1e-10)


def crossing_frames():
    """Two states whose values cross between the seventh and the eighth of eleven points."""
    frames = [
        Frame(np.eye(2), np.eye(2), np.array([2.3 - 2 * rho, 1.0])) for rho in np.linspace(0, 1, 11)
    ]
    return [frame.take(np.argsort(-frame.values)) for frame in frames]


@pytest.mark.parametrize(("hysteresis", "carried"), [(0.0, 7), (1.5, 10), (np.inf, 11)])
def test_hysteresis_delays_the_jump_at_a_crossing(hysteresis, carried):
    kept = choose_states((11,), crossing_frames(), 1, 0, hysteresis)
    assert [int(frame.right.argmax()) for frame in kept] == [0] * carried + [1] * (11 - carried)


def test_the_best_root_keeps_the_state_that_would_be_missed_most():
    frames = crossing_frames()
    kept = choose_states((11,), frames, 1, best_root((11,), frames, 1), np.inf)
    dropped = [
        frame.values.sum() - own.values.sum() for frame, own in zip(frames, kept, strict=True)
    ]
    assert_allclose(dropped, 1.0)


def test_alignment_is_parallel_transport():
    """A plane that goes once round a cone comes back turned by the solid angle."""
    rng = np.random.default_rng(1)
    tilt = 0.5
    frames = []
    for angle in np.linspace(0, 2 * np.pi, 201):
        normal = [np.sin(tilt) * np.cos(angle), np.sin(tilt) * np.sin(angle), np.cos(tilt)]
        basis = scipy.linalg.null_space([normal]) @ np.linalg.qr(rng.standard_normal((2, 2)))[0]
        frames.append(Frame(basis, basis.T, np.ones(2)))
    V, W = align((201,), frames)
    assert_allclose(W @ V, [np.eye(2)] * 201, atol=1e-12)
    assert_allclose(V @ W, [frame.right @ frame.left for frame in frames], atol=1e-12)
    assert_allclose(V.mT @ V, [np.eye(2)] * 201, atol=1e-5)
    solid_angle = 2 * np.pi * (1 - np.cos(tilt))
    assert np.trace(W[0] @ V[-1]) / 2 == pytest.approx(np.cos(solid_angle), abs=1e-3)


def test_alignment_hands_over_the_place_of_a_state_that_leaves():
    bases = [np.eye(3)[:, columns] for columns in ([0, 1], [1, 0], [2, 0])]
    V, W = align((3,), [Frame(basis, basis.T, np.ones(2)) for basis in bases])
    assert_allclose(V[:, :, 1], [[1, 0, 0]] * 3)
    assert_allclose(abs(V[:, :, 0]), np.eye(3)[[1, 1, 2]])
    assert_allclose(W @ V, [np.eye(2)] * 3)
