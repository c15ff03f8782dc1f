"""What the proofs over whole cells cost: in time, beside the grid's own LMIs, and in γ."""

import sys
import warnings
from contextlib import ExitStack, contextmanager
from unittest import mock

import control as ct
import numpy as np
from bench_design import gain_problem, rotation_plant
from common import load, timed

import lpvtoolkit as lpv
from lpvtoolkit.proof._prove import prove


@contextmanager
def proof_times():
    """Collects the seconds of each proof within the block."""
    times = []

    def clocked(*arguments):
        seconds, result = timed(prove, *arguments)
        times.append(seconds)
        return result

    with ExitStack() as patches:
        for name, module in list(sys.modules.items()):  # each caller has imported it by name
            if name.startswith("lpvtoolkit.") and vars(module).get("prove") is prove:
                patches.enter_context(mock.patch.object(module, "prove", clocked))
        yield times


def report(name, function, *arguments, **options):
    with proof_times() as times:
        seconds, result = timed(function, *arguments, **options)
    share = sum(times) / seconds
    print(f"{name}: {seconds:.1f} s, {share:.0%} of it in proofs\n  {result}", flush=True)
    return result


def pi_loop():
    """The scheduled PI loop of the LPVTools manual, and its basis."""
    p = lpv.PGrid("p", np.linspace(2, 7, 6), rate=0.1)
    tau = np.sqrt(133.6 - 16.8 * p)
    k = np.sqrt(4.8 * p - 8.6)
    plant = lpv.ss(-1 / tau, 1 / tau, k, 0) * ct.tf([1 / 48, -1 / 4, 1], [1 / 48, 1 / 4, 1]) * 1.1
    controller = lpv.ss(0, 0.0625 * tau / k, 1, (0.35 * tau - 1) / k)
    return lpv.feedback(1, plant * controller), [p, p**2, 1 / p, np.sqrt(p)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", lpv.LPVWarning)
    report("PI loop", lpv.l2_gain, *pi_loop())
    report("20-state gain", lpv.l2_gain, gain_problem())
    report("wing", lpv.ncfsyn, lpv.examples.wing(), w2=np.diag([10, 1]))
    report("wing, max_pole", lpv.ncfsyn, lpv.examples.wing(), w2=np.diag([10, 1]), max_pole=2000)
    car = lpv.examples.car()["lateral_error", "steering"]
    report("car", lpv.mixsyn, car, ct.tf([0.5, 1], [1, 0.001]), 1)
    P, basis = rotation_plant()
    report("rotation plant", lpv.hinfsyn, P, 2, 2, basis, backoff=1.02)
    G = load("iea15mw")[1].regrid(rho=np.arange(14, 23)).minreal()
    K = lpv.ncfsyn(lpv.reduce(G[0, 2], order=8).model, w1=ct.tf([0.3, 0.015], [1, 0])).controller
    loop = G.feedback(np.eye(4)[:, [2]] * K * np.eye(4)[[0]])
    report(f"turbine's loop of {loop.nstates} states", lpv.is_stable, loop)
