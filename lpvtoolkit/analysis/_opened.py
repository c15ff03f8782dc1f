"""A negative feedback loop, opened at each of its channels."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lpvtoolkit.analysis._hidden import visible_plant
from lpvtoolkit.analysis._margin import HasShaping, loop_parts
from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import default_labels
from lpvtoolkit.model._network import Network, Wiring
from lpvtoolkit.numerics._arrays import TINY, Array, block_diagonal
from lpvtoolkit.operations._algebra import negate, select
from lpvtoolkit.operations._losses import warn_if_narrower
from lpvtoolkit.operations._minimal import minimal
from lpvtoolkit.operations._networks import at_rest, constant_gain
from lpvtoolkit.operations._wiring import append
from lpvtoolkit.parameters._domain import common_domain
from lpvtoolkit.system._stored import operand_data


class Opened(NamedTuple):
    """S + (σ − 1)/2 I over all the channels, and the poles that were left out as hidden."""

    system: Network
    ninputs: int  # of the plant, which are the first channels
    hidden_poles: Array

    def at_channels(self, channels: Array) -> Network:
        """With the loop closed at the others."""
        wires = self.system.wiring
        wiring = Wiring(wires.loop, wires.into[:, channels], wires.out[channels])
        return replace(self.system, wiring=wiring)


def opened_loop(plant: Any, controller: Any, skew: float) -> Opened:
    """Without a controller the plant is the loop L. With one, L = [0, K; −G, 0]."""
    G = at_rest(operand_data(plant))
    p, m = G.shape
    if controller is None:
        if p != m or not m:
            raise LPVValueError(
                f"A loop has as many outputs as inputs, and at least one, but this has {p} and "
                f"{m}. Give the loop G * K, or the plant and the controller: disk_margins(G, K)."
            )
        parts = [G]
        returned = np.eye(m)
    else:
        if isinstance(controller, HasShaping):
            G, K = _design_parts(G, controller)
        else:
            (G,), K = loop_parts(plant, controller)
        warn_if_narrower(G.domain, common_domain([G.domain, K.domain]), "The controller")
        p, m = G.shape
        parts = [G, K]
        returned = np.block([[np.zeros((m, p)), np.eye(m)], [-np.eye(p), np.zeros((p, m))]])
    # Part by part, so that an unstable pole which the controller cancels still counts.
    parts, poles = zip(*map(_visible, parts), strict=True)  # type: ignore[assignment]
    size = len(returned)
    # The error e = w − L e passes a unit gain. Then S w = e, and w = e + L e.
    whole = append([*parts, constant_gain(np.eye(size))])
    loop = block_diagonal([-returned, np.eye(size)])[np.roll(np.arange(2 * size), size)]
    out = np.hstack([(skew - 1) / 2 * returned, (skew + 1) / 2 * np.eye(size)])
    network = Network(whole, Wiring(loop, np.eye(2 * size, size, -size), out))
    return Opened(network, m, np.sort_complex(np.concatenate(poles)))


def _visible(part: ModelData) -> tuple[ModelData, Array]:
    if not part.nstates:
        return part, np.zeros(0, complex)
    poles = np.linalg.eigvals(part.flat.A[0])
    speeds = abs(poles - part.centre) / (part.period or 1.0)
    moving = speeds[speeds > 1e-9 * speeds.max()]
    found = visible_plant(part, float(np.median(moving)) if moving.size else 1.0)
    if found.plant is part and not (smaller := minimal(part)[0]).nstates:
        return smaller, poles
    return found.plant, found.poles


def _design_parts(given: ModelData, design: HasShaping) -> tuple[ModelData, ModelData]:
    """The plant and the controller, with the sign that makes the design's loop a negative one."""
    own, K, shape, nmeas = design._feedback
    if own is None:
        raise LPVValueError(
            "An estimator closes no loop, so it has no margins. Give the design of a controller."
        )
    K = at_rest(K)
    if given.shape == shape and not nmeas and given.nstates == K.shape[1]:  # state feedback
        n = given.nstates
        C = np.broadcast_to(np.eye(n), given.A.shape)
        given = replace(given, C=C, D=0 * given.B, outputs=default_labels("output", n))
    elif given.shape == own.shape:  # a generalised plant may hold G with either sign
        is_positive = shape != own.shape and _agreement(given, own) > 0
        return given, negate(K) if is_positive else K
    elif given.shape != shape or not nmeas:
        raise LPVValueError(
            f"The design is for a plant with (outputs, inputs) = {shape}, not {given.shape}. "
            "Give the plant with the signals that the synthesis took."
        )
    outputs, inputs = (np.arange(a - b, a) for a, b in zip(given.shape, own.shape, strict=True))
    return select(given, outputs, inputs), negate(K)


def _agreement(first: ModelData, second: ModelData) -> float:
    """Positive if their responses are nearer to each other than to each other's negatives."""
    middle = {grid.name: grid.values[[0, -1]].mean() for grid in second.domain.grids}
    middle |= {grid.name: grid.values[[0, -1]].mean() for grid in first.domain.grids}
    systems = []
    for data in (first, second):
        point = [np.clip(middle[grid.name], *grid.values[[0, -1]]) for grid in data.domain.grids]
        frozen = data.frozen_at(np.array(point))
        systems.append(Contour(period=data.period).to_axis(frozen))
    sizes = abs(np.linalg.eigvals(systems[1].A))
    s = np.exp(1j) * np.r_[sizes[sizes > 0], 1.0]  # off both axes, on which many poles lie
    a, b = (Response(each)(s) if each.A.size else each.D[None] for each in systems)
    products = (a.conj() * b).sum(axis=(1, 2))
    return float((products.real / (abs(products) + TINY)).sum())
