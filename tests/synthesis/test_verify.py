"""`Design.verify`, against python-control's frozen loops."""

import functools

import control as ct
import numpy as np
import pytest

import lpvtoolkit as lpv

A = lpv.PGrid("a", [-1, 0, 1], rate=0.5)
G = lpv.ss(A, 1, 1, 0)
W = ct.tf([2, 2], [1, 0])
P = lpv.ss(A, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
POINTS = np.linspace(-1, 1, 9)


@functools.cache
def shaped():
    return lpv.ncfsyn(G, w1=W, backoff=1.2, rate_term=False, max_pole=100)


def shaped_gain(plant, K, w):
    """The four-block norm of the shaped loop, from the plant and the controller as they are."""
    omega = np.geomspace(1e-3, np.pi / plant.dt if plant.dt else 1e4, 4000)[:-1]
    s = np.exp(1j * omega * plant.dt) if plant.dt else 1j * omega
    g, k = plant(s) * w(s), K(s) / w(s)
    return (np.hypot(1, abs(g)) * np.hypot(1, abs(k)) / abs(1 + g * k)).max()


def test_gamma_is_that_of_the_shaped_loop_on_the_other_plant():
    full = (G * ct.tf(60, [1, 60])).regrid(a=np.linspace(-1, 1, 4))
    check = shaped().verify(full)
    true = max(shaped_gain(full.at(a), shaped().controller.at(a), W) for a in POINTS)
    assert check
    assert check.stability.rate_factor >= 1
    assert check.hidden_poles.size == 0
    assert check.gamma.scope == "motion"
    assert check.gamma.lower == pytest.approx(true, rel=5e-3)
    assert true <= check.gamma.upper < 1.2 * true
    assert "agrees" in str(check)


def test_a_poor_loop_is_told_with_its_place_and_a_remedy():
    check = shaped().verify(G * ct.tf(4, [1, 4]))
    with pytest.warns(lpv.LPVWarning, match=r"worse on this plant.* at a = 1,.*smaller tol"):
        assert check.gamma.lower > 2 * shaped().gamma
    assert "worse" in str(check)


def test_an_unstable_loop_warns():
    with pytest.warns(lpv.LPVWarning, match="Unstable.*smaller tol"):
        check = shaped().verify(G * ct.tf(1, [1, 1]))
    loop = (G * ct.tf(1, [1, 1])).at(**check.stability.where)
    assert ct.feedback(loop, shaped().controller.at(**check.stability.where)).poles().real.max() > 0
    assert (bool(check), check.stability.rate_factor, float(check.gamma)) == (False, 0, np.inf)


def with_mode(pole, reached, seen):
    """G with one more mode, in states that mix the two."""
    T = np.array([[0.8, 0.6], [-0.6, 0.8]])
    dynamics = [T @ np.diag([a, pole]) @ T.T for a in A.values]
    return lpv.GridLPV.from_arrays(A, dynamics, T @ [[1], [reached]], [[1, seen]] @ T.T)


@pytest.mark.parametrize("pole", [-3, 0, 2])
@pytest.mark.parametrize(("reached", "seen"), [(1, 0), (0, 1)])
def test_a_hidden_mode_is_listed_and_decides_nothing(pole, reached, seen):
    check = shaped().verify(with_mode(pole, reached, seen))
    assert check
    assert check.hidden_poles == pytest.approx([pole], abs=1e-9)
    assert "turn" not in str(check.stability)


@pytest.mark.parametrize("seen", [1e-4, 1e-7])
def test_a_weakly_seen_mode_is_not_hidden(seen):
    with pytest.warns(lpv.LPVWarning, match="Unstable"):
        check = shaped().verify(with_mode(2, 1, seen))
    assert (check.stability.frozen, check.hidden_poles.size) == (False, 0)


def test_a_hidden_direction_may_turn():
    # Two joints move one tip, which cannot tell some mix of their angles.
    lever = 0.5 + 0.2 * A
    arm = lpv.ss([[0, 0, 1], [0, 0, lever], [0, 0, -2]], [0, 0, 1], [1, lever, 0], 0)
    tip = lpv.ss([[0, 1 + lever**2], [0, -2]], [0, 1], [1, 0], 0)
    design = lpv.ncfsyn(tip, backoff=1.2, rate_term=False, max_pole=100)
    with pytest.warns(lpv.LPVWarning, match="hidden only at rest"):
        check = design.verify(arm)
    assert check
    assert check.hidden_poles == pytest.approx([0], abs=1e-9)
    assert "1 hidden mode" in str(check.stability)
    true = max(shaped_gain(arm.at(a), design.controller.at(a), ct.tf(1, 1)) for a in POINTS)
    assert check.gamma.scope == "frozen"
    assert check.gamma.lower == pytest.approx(true, rel=5e-3)


def test_a_discrete_plant_gets_the_sampled_controller():
    plant = G.sample(0.02)
    check = shaped().verify(plant)
    K = shaped().sample(0.02)
    assert np.array_equal(check.controller.A, K.A)
    true = max(shaped_gain(plant.at(a), K.at(a), W.sample(0.02, "tustin")) for a in POINTS)
    assert check
    assert (check.gamma.scope, check.gamma.lower) == ("searched", pytest.approx(true, rel=5e-3))


def test_mixed_sensitivity_keeps_its_weights():
    stable = lpv.ss(A - 2, 1, 1, 0)
    w1 = ct.tf([0.5, 1], [1, 0.01])
    design = lpv.mixsyn(stable, w1=w1, w2=0.1, rate_term=False, max_pole=100)
    full = stable * ct.tf(300, [1, 300])
    s = 1j * np.geomspace(1e-4, 1e4, 4000)
    frozen = [(full.at(a)(s), design.controller.at(a)(s)) for a in POINTS]
    true = max((np.hypot(abs(w1(s)), abs(0.1 * k)) / abs(1 + g * k)).max() for g, k in frozen)
    assert design.verify(full).gamma.lower == pytest.approx(true, rel=5e-3)
    assert design.verify(full.sample(0.001)).gamma.lower == pytest.approx(true, rel=0.03)


def test_an_h2_figure_survives_sampling():
    design = lpv.h2syn(P, 1, 1, rate_term=False, max_pole=50)
    assert design.verify(P.sample(0.002)).gamma.lower == pytest.approx(design.info.frozen, rel=0.03)


def test_a_state_feedback_needs_the_same_states():
    plant = lpv.ss(A, [[1, 1]], [[1], [0]], [[0, 0], [0, 1]])
    design = lpv.state_feedback(plant, ncon=1, max_pole=50)
    other = lpv.ss(A - 0.5, [[1, 1]], [[1], [0]], [[0, 0], [0, 1]])
    gains = [(a, design.controller.at(a).D.item()) for a in POINTS]
    true = max(np.hypot(1, k) / (0.5 - a - k) for a, k in gains)
    assert design.verify(other).gamma.lower == pytest.approx(true, rel=5e-3)
    with pytest.raises(lpv.LPVValueError, match="same states"):
        design.verify(plant * ct.append(*[ct.ss(-9, 9, 1, 0)] * 2))


def test_an_estimator_keeps_its_own_model():
    def plant(shift):
        return lpv.ss(A - shift, [[1, 0]], [[1], [1]], [[0, 0], [0, 1]])

    design = lpv.estimator(plant(2), nmeas=1, max_pole=50)
    other = plant(2.3)
    errors = [other.at(a)[0, :] - design.controller.at(a) * other.at(a)[1, :] for a in POINTS]
    true = max(ct.linfnorm(error)[0] for error in errors)
    assert design.verify(other).gamma.lower == pytest.approx(true, rel=5e-3)
    unstable = lpv.estimator(plant(0), nmeas=1, max_pole=50)
    assert unstable.verify(plant(0))
    with pytest.warns(lpv.LPVWarning, match="estimator moves no pole"):
        assert not unstable.verify(plant(0.1))


def test_the_plant_sets_the_range_the_rates_and_further_parameters():
    gain = lpv.PGrid("k", [0.9, 1.1], rate=0.1)
    plant = gain * G.regrid(a=[-0.5, 0.25]).with_rate(a=0.1)
    check = shaped().verify(plant)
    grids = {grid.name: grid for grid in check.stability.certificate.grids}
    assert check
    assert (grids["a"].rate, list(grids["a"].values[[0, -1]])) == ((-0.1, 0.1), [-0.5, 0.25])
    corners = [(a, k) for a in (-0.5, 0.25) for k in (0.9, 1.1)]
    true = max(shaped_gain(plant.at(a=a, k=k), shaped().controller.at(a), W) for a, k in corners)
    assert check.gamma.lower == pytest.approx(true, rel=5e-3)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (P, "Give what the synthesis took"),
        (lpv.ss(lpv.PGrid("a", [-1, 2], rate=0.5), 1, 1, 0), r"covers only \[-1, 1\]"),
        (lpv.ss(lpv.PGrid("b", [-1, 1], rate=0.5), 1, 1, 0), "scheduled on 'a'"),
        (lpv.ss(A, 1, 1, 0, dt=True), "sample time is not specified"),
    ],
)
def test_a_plant_that_does_not_fit_is_refused(plant, message):
    with pytest.raises(lpv.LPVValueError, match=message):
        shaped().verify(plant)
