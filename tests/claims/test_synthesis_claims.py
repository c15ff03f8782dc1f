"""Each design's loop is closed here, from the interpolated plant and the controller it returned."""

import control as ct
import numpy as np
import pytest
from drawing import draw_basis, draw_model, draws, without_warnings
from refuting import (
    ROUNDING,
    claim,
    closed,
    dense_points,
    difference,
    frozen_gain,
    frozen_growth,
    frozen_systems,
    joined,
    moving_growth,
    own_points,
    refute_gain,
    system_of,
)

import lpvtoolkit as lpv

pytestmark = without_warnings

WEIGHT = ct.ss(-0.3, 1, 1, 0.2)
MAX_POLE = 30.0


def generalised(G):
    """From a disturbance, noise and u to the output, the cost of u and the measurement."""
    B, C = joined([[G.B, 0 * G.B, G.B]]), joined([[G.C], [0 * G.C], [G.C]])
    D = [[0, 0, 0], [0, 0, 0.5], [0, 0.3, 0]]
    return lpv.GridLPV.from_arrays(G.grids, G.A, B, C, D, E=dict(G.E) or None)


def constant(M, points):
    return np.tile(np.array(M, float), (len(points), 1, 1))


def four_block(G):
    def system(points, rates):
        A, B, C, _ = system_of(G)(points, rates)
        D = constant([[1, 0, 0], [0, 0, 1], [-1, 0, 0]], points)
        return A, joined([[0 * B, B, B]]), joined([[C], [0 * C], [-C]]), D

    return system


def mixed_sensitivity(G):
    def system(points, rates):
        A, B, C, D = system_of(G)(points, rates)
        a, b, c, d = (constant(M, points) for M in ct.ssdata(WEIGHT))
        return (
            joined([[A, 0 * B], [-b @ C, a]]),
            joined([[0 * B, B], [b, D]]),
            joined([[-d @ C, c], [0 * C, D], [-C, D]]),
            joined([[d, D], [D, D + 0.5], [D + 1, D]]),
        )

    return system


def designed(synthesis, *arguments, **options):
    try:
        return synthesis(*arguments, **options)
    except lpv.InfeasibleError as error:
        pytest.skip(f"nothing is claimed: {error}")


def draw_options(seed, G):
    choices = [{}, {"max_pole": MAX_POLE}, {} if G.E else {"rate_term": False}]
    return {"basis": draw_basis(seed, G) if seed % 2 else None, **choices[seed % 3]}


def refute_design(name, design, loop, G, norm="l2"):
    refute_gain(name, loop, G, design.gamma, design.scope, norm)
    seen = frozen_gain(loop, own_points(G), norm)
    optimum = design.info.frozen_optimum
    claim(f"{name}: frozen optimum", optimum <= 1.01 * seen, optimum, seen)
    if design.is_proved:
        claim(f"{name}: stable in motion", moving_growth(loop, G) < 1)


def refute_options(name, system, K, G, options):
    if "max_pole" in options:
        points = dense_points(G)
        fastest = abs(np.linalg.eigvals(system(points, 0 * points)[0])).max(initial=0)
        claim(f"{name}: max_pole", fastest <= MAX_POLE * (1 + ROUNDING), fastest)
    if "rate_term" in options:
        claim(f"{name}: no rate term", not any(E.any() for E in K.E.values()))


def output_feedback(name, G, options):
    """The design, and its plant."""
    if name == "ncfsyn":
        return designed(lpv.ncfsyn, G, **options), four_block(G)
    if name == "mixsyn":
        return designed(lpv.mixsyn, G, WEIGHT, 0.5, **options), mixed_sensitivity(G)
    P = generalised(G)
    return designed(getattr(lpv, name), P, 1, 1, **options), system_of(P)


def refute_controller(name, design, plant, G, options):
    K = system_of(design.controller)
    refute_design(name, design, closed(plant, K), G, "h2" if "h2syn" in name else "l2")
    refute_options(name, K, design.controller, G, options)


METHODS = ["hinfsyn", "h2syn", "ncfsyn", "mixsyn"]


@draws([0, 2, 3, 6])
def test_output_feedback(seed):
    name = METHODS[np.random.default_rng([seed, 4]).integers(4)]
    G = draw_model(seed, is_continuous=True)
    options = draw_options(seed, G)
    design, plant = output_feedback(name, G, options)
    refute_controller(name, design, plant, G, options)


@draws([0])
def test_a_smaller_controller(seed):
    name = METHODS[np.random.default_rng([seed, 5]).integers(4)]
    G = draw_model(seed, is_continuous=True)
    options = draw_options(seed, G)
    design, plant = output_feedback(name, G, options)
    order = max(design.controller.nstates - 1, 0)
    smaller = designed(design.reduce, order)
    claim("design.reduce: order", smaller.controller.nstates <= order)
    refute_controller(f"design.reduce of {name}", smaller, plant, G, options)


@draws([2])
def test_a_sampled_controller(seed):
    G = draw_model(seed, is_continuous=True)
    design, plant = output_feedback("ncfsyn", G, {"basis": 1})
    rng = np.random.default_rng([seed, 6])
    period = 10 ** rng.uniform(-2, 0)
    try:
        K = design.sample(period, rng.choice(["tustin", "zoh", "foh"]))
    except lpv.LPVValueError as error:
        pytest.skip(f"nothing is claimed: {error}")

    def held(points, _):
        systems = (ct.ssdata(each.sample(period)) for each in frozen_systems(plant, points))
        return tuple(map(np.array, zip(*systems, strict=True)))

    growth = frozen_growth(closed(held, system_of(K)), dense_points(G), period)
    claim("design.sample: stable at rest", growth < 0, growth)


@draws([0, 7])
def test_state_feedback(seed):
    G = draw_model(seed, is_continuous=True)
    P = generalised(G)[:2, [0, 2]]
    options = {key: value for key, value in draw_options(seed, G).items() if key != "rate_term"}
    design = designed(lpv.state_feedback, P, 1, **options)

    def loop(points, rates):
        A, B, C, D = system_of(P)(points, rates)
        F = system_of(design.controller)(points, rates)[3]
        return A + B[..., 1:] @ F, B[..., :1], C + D[..., 1:] @ F, D[..., :1]

    refute_design("state_feedback", design, loop, G)
    refute_options("state_feedback", loop, design.controller, G, options)


@draws([6, 7])
def test_estimator(seed):
    G = draw_model(seed, is_continuous=True)
    if moving_growth(system_of(G), G) >= 1 or frozen_growth(system_of(G), dense_points(G)) >= 0:
        pytest.skip("the plant's own states, which the error leaves out, would grow")
    P = generalised(G)[[0, 2], :2]
    options = {key: value for key, value in draw_options(seed, G).items() if key != "rate_term"}
    design = designed(lpv.estimator, P, 1, **options)
    observer = system_of(design.controller)

    def estimate(points, rates):
        (A, B, C, D), (a, b, c, d) = system_of(P)(points, rates), observer(points, rates)
        C, D = C[:, 1:], D[:, 1:]
        return joined([[A, 0 * a], [b @ C, a]]), joined([[B], [b @ D]]), joined([[d @ C, c]]), d @ D

    refute_design("estimator", design, difference(system_of(P[0, :]), estimate), G)
    refute_options("estimator", observer, design.controller, G, options)
