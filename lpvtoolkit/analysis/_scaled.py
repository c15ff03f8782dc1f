"""The scaled system D N D⁻¹, on which every bound under uncertainty is proved.

Let w = Δ q, where each block of Δ is causal, time-invariant and of norm at most 1. Let d(s) be a
scalar filter, one for each block. It commutes with its block, so d w = Δ (d q), and by causality

    ∫₀ᵀ |d q|² − |d w|² dt ≥ 0    for every T and every q.

This integral quadratic constraint (IQC) is *hard*: it holds on finite horizons. It is a fact about
Δ and d alone, so it stands however N varies in time. It would fail for a d that followed ρ.

An L2 gain of D N D⁻¹ below 1 is the dissipation inequality

    d(xᵀXx)/dt + |D q|² − |D w|² + |e|² − |d|² < 0,

where x holds the states of N and of the filters, and d ↦ e are the other signals. Integrate it from
rest, and add the IQC: x(T)ᵀ X x(T) + ∫₀ᵀ |e|² − |d|² dt ≤ 0. So X ⪰ 0 suffices to drop the first
term, and no storage function of Δ is needed. The inequality is strict, which bounds the energy of
x and w too. Its block in w says that the scaled feedthrough from w to q has a norm below 1 at
every ρ. Over a short time the loop is therefore a contraction: it is well-posed.

The filters' states are among those of the proof, which thus also shows that D and D⁻¹ are stable.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpvtoolkit.lti._d_scales import static
from lpvtoolkit.lti._mu import Blocks, side_by_side
from lpvtoolkit.model._build import from_arrays
from lpvtoolkit.model._network import Network, Wiring
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal
from lpvtoolkit.operations._wiring import append
from lpvtoolkit.parameters._domain import Domain


def scaled_network(system: Network, blocks: Blocks, scales: Sequence[Matrices]) -> Network:
    """D N D⁻¹, with a SISO scale for each block. The states are those of N, D⁻¹ and D."""
    inverses = [_inverse(scale) for scale in scales]
    noutputs, ninputs = system.shape
    before = [inverses[k] for k in blocks.of_inputs] + [static(1.0)] * (ninputs - blocks.nw)
    after = [scales[k] for k in blocks.of_outputs] + [static(1.0)] * (noutputs - blocks.nq)
    filters = [
        from_arrays(Domain(), *side_by_side(each), None, system.whole.dt)
        for each in (before, after)
    ]
    wires = system.wiring
    assert wires.out_of_inputs is None, "only the parts' outputs can feed a filter"
    loop = block_diagonal([wires.loop, np.zeros((ninputs + noutputs,) * 2)])
    rows, columns = wires.loop.shape
    loop[:rows, columns : columns + ninputs] = wires.into
    loop[rows + ninputs :, :columns] = wires.out
    into = np.eye(len(loop), ninputs, -rows)
    out = np.eye(noutputs, loop.shape[1], columns + ninputs)
    return Network(append([system.whole, *filters]), Wiring(loop, into, out))


def weighted(system: Network, outputs: Array, inputs: Array) -> Network:
    """diag(outputs) N diag(inputs)."""
    wires = system.wiring
    wires = replace(wires, into=wires.into * inputs, out=outputs[:, None] * wires.out)
    return replace(system, wiring=wires)


def _inverse(scale: Matrices) -> Matrices:
    A, B, C, D = scale
    return Matrices(A - B @ C / D, B / D, -C / D, 1 / D)
