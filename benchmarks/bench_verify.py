"""The effort of `Design.verify` on loops of hundreds of states, in calls of `reduce`."""

import warnings

import control as ct
import numpy as np
from common import data_folder, timed

import lpvtoolkit as lpv

TARGET = 2  # calls of reduce, for the largest loop


def loop_of(name, outputs, inputs):
    return lpv.load(data_folder() / "models" / f"{name}.npz", grid="rho")[outputs, inputs]


def shaping_weight(G, crossover, corner):
    """A PI weight with which the typical gain of G W is 1 at the crossover."""
    shape = ct.tf([1, corner * crossover], [1, 0])
    frozen = (G.at(value) * shape for value in G.grids[0].values)
    gains = [np.linalg.svdvals(each(1j * crossover, squeeze=False)) for each in frozen]
    return shape / np.exp(np.log(gains).mean())


def report(name, G, crossover, corner):
    weight = shaping_weight(G, crossover, corner)
    reducing, result = timed(lpv.reduce, G, tol=0.05, weights=(None, weight), rate_term=False)
    options = {"backoff": 1.2, "rate_term": False, "max_pole": 100 * crossover}
    design = lpv.ncfsyn(result.model, w1=weight, **options)
    verifying, check = timed(design.verify, G)
    print(
        f"{name}, {G.nstates + design.controller.nstates} states: {verifying:.1f} s, or "
        f"{verifying / reducing:.1f} reductions (target {TARGET}); scope "
        f"{check.stability.scope}, rate factor {check.stability.rate_factor:.2f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", lpv.LPVWarning)
    turbine = loop_of("iea15mw", ["generator_speed"], ["generator_torque"])
    report("turbine", turbine.with_rate(rho=0.2).minreal(), 0.15, 0.2)
    rotor = loop_of("compressor", ["x_26", "y_26"], ["Fx_26", "Fy_26"])
    report("compressor", rotor.with_rate(rho=2000), 200, 5)
