import itertools

import control as ct
import numpy as np
import pytest
from helpers import assert_same_response, random_lpv
from proof_parts import S, T, inside, loop_of

import lpvtoolkit as lpv
from lpvtoolkit.model._network import Network
from lpvtoolkit.operations._networks import closed, four_block, series
from lpvtoolkit.proof._bernstein import Box
from lpvtoolkit.system._stored import unwrap


def frozen(network, point):
    system, _ = network.at(np.array([point], float))
    return ct.ss(*(stack[0] for stack in system), network.whole.dt)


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
