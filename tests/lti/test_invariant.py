import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from lpvtoolkit.lti._invariant import (
    drop_hidden_unstable,
    reachable_subspace,
    schur_eigenvalues,
    split_spectrum,
)
from lpvtoolkit.lti._scaling import condition, connected_states, rescale, state_scales
from lpvtoolkit.numerics._arrays import Matrices


def response(system, s):
    A, B, C, D = system
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D


def in_mixed_states(poles, b, c):
    T = np.random.default_rng(0).standard_normal((len(poles), len(poles)))
    inverse = np.linalg.inv(T)
    return Matrices(T @ np.diag(poles) @ inverse, T @ np.c_[b], [c] @ inverse, np.zeros((1, 1)))


@pytest.mark.parametrize("line", [-10.0, 0.0, 10.0])  # all, some and none are chosen
def test_split_spectrum_decouples_the_chosen_eigenvalues(line):
    A = np.random.default_rng(1).standard_normal((9, 9))
    T, inverse, blocks, count = split_spectrum(A, lambda poles: poles.real > line)
    assert count == np.count_nonzero(np.linalg.eigvals(A).real > line)
    assert_allclose(inverse @ T, np.eye(9), atol=1e-12)
    assert_allclose(inverse @ A @ T, blocks, atol=1e-11)
    assert not blocks[:count, count:].any()
    assert not blocks[count:, :count].any()
    assert (np.linalg.eigvals(blocks[:count, :count]).real > line).all()


def test_schur_eigenvalues_match_scipy():
    triangle, _ = scipy.linalg.schur(np.random.default_rng(2).standard_normal((8, 8)))
    assert_allclose(schur_eigenvalues(triangle), scipy.linalg.eigvals(triangle))


def test_reachable_subspace_of_a_stack_joins_those_of_its_members():
    A = np.zeros((2, 4, 4))
    A[0, 1, 0] = 1
    A[1, 2, 1] = 1  # reached only by switching from the first to the second
    basis = reachable_subspace(A, np.eye(4)[:, :1], 1e-12, 1e-12)
    assert_allclose(basis @ basis.T, np.diag([1, 1, 1, 0]), atol=1e-14)


def test_only_hidden_modes_that_are_not_stable_are_dropped():
    system = in_mixed_states([2.0, 1.0, 0.0, -1.0, -3.0], b=[0, 1, 1, 0, 1], c=[1, 1, 0, 1, 1])
    visible = drop_hidden_unstable(system)
    assert_allclose(np.sort(np.linalg.eigvals(visible.A).real), [-3, -1, 1])
    assert_allclose(response(visible, 1j), 1 / (1j - 1) + 1 / (1j + 3))


def test_a_weak_unstable_mode_is_not_hidden():
    system = in_mixed_states([1.0, -1.0], b=[1e-7, 1], c=[1, 1])
    assert drop_hidden_unstable(system) is system


@pytest.mark.parametrize("coupling", ["dense", "chain"])
def test_scaling_undoes_the_units_of_the_states(coupling):
    rng = np.random.default_rng(3)
    n = 8
    A = rng.standard_normal((n, n)) if coupling == "dense" else np.eye(n, k=-1) - np.eye(n)
    system = Matrices(A, np.eye(n)[:, :1], np.eye(n)[-1:], np.zeros((1, 1)))
    units = 10.0 ** rng.uniform(-6, 6, n)
    scales = state_scales(*rescale(system, units)[:3])
    assert not (np.log2(scales) % 1).any()
    # Each of the two is rounded to a power of two.
    assert abs(np.log2(units * scales / state_scales(*system[:3]))).max() <= 1


def test_conditioning_drops_unconnected_states_and_keeps_the_response():
    A = np.array([[-1, 0, 0, 1], [1e6, -2, 0, 0], [1, 0, -3, 0], [0, 0, 0, -4]])
    system = Matrices(A, np.eye(4)[:, :1], 1e-6 * np.eye(4)[1:2], np.zeros((1, 1)))
    assert connected_states(*system[:3]).tolist() == [True, True, False, False]
    small = condition(system)
    assert small.A.shape == (2, 2)
    assert abs(small.A).max() <= 2
    assert_allclose(response(small, 1j), 1 / (1j + 1) / (1j + 2))
