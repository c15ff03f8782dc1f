"""What becomes of a file's delays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.io._raw import RawModel, at_point
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._delays import delays
from lpvtoolkit.model._labels import joined_labels
from lpvtoolkit.model._offsets import map_states
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal
from lpvtoolkit.numerics._precision import SINGLE_PRECISION
from lpvtoolkit.operations._wiring import check_regular
from lpvtoolkit.parameters._domain import Domain


def without_zero_delays(raw: RawModel, pade: int | None) -> RawModel:
    """Drop each kind of delay that is zero throughout. Any other needs an order."""
    kept = {}
    for kind, lengths in raw.delays.items():
        delayed = [k for k, each in enumerate(lengths) if np.any(each)]
        if not delayed:
            continue
        kept[kind] = lengths
        if pade is None:
            source = raw.sources.get(f"{kind} delay")
            where = f", in {source}" if source else ""
            raise LPVValueError(
                f"Model {delayed[0] + 1} has an {kind} delay{where}, which a state-space model "
                "cannot hold. Pass pade= (--pade) an order, such as 3, to replace it by states."
            )
    counts = [np.size(each) for each in raw.delays.get("internal", [])]
    if "internal" in kept and len(set(counts)) > 1:
        raise LPVValueError(
            f"The models have from {min(counts)} to {max(counts)} internal delays, so their states "
            "cannot be matched. Give each the same delays, of zero length where one is absent."
        )
    if "internal" in kept or not any(counts):
        return replace(raw, delays=kept)
    closed = [_closed_at(raw, point, count) for point, count in enumerate(counts)]
    matrices = dict(zip("ABCD", zip(*closed, strict=True), strict=True))
    return replace(raw, matrices={**raw.matrices, **matrices}, delays=kept)


def outer_part(whole: ModelData, raw: RawModel) -> ModelData:
    """The model without the inputs and outputs that its internal delays own."""
    count = np.size(raw.delays.get("internal", [()])[0])
    if not count:
        return whole
    if count >= min(whole.shape):
        raise LPVValueError(
            f"The model has {count} internal delays, but D has the size {whole.shape}. Each needs "
            "a last column of B and a last row of C, as getDelayModel gives them in MATLAB."
        )
    return replace(
        whole,
        B=whole.B[..., :-count],
        C=whole.C[..., :-count, :],
        D=whole.D[..., :-count, :-count],
        inputs=whole.inputs[:-count],
        outputs=whole.outputs[:-count],
    )


def with_delay_states(
    outer: ModelData, whole: ModelData, lengths: Mapping[str, Sequence[Array]], order: int
) -> ModelData:
    """Add the states of the input, output and internal delays, in this order.

    `lengths` has the delays of each kind at each grid point, and `outer` the names and offsets.
    """
    domain = outer.domain
    count = whole.shape[0] - outer.shape[0]
    at_inputs, at_outputs, internal = _tables(outer, lengths, count)
    inner = [f"internal{k}" for k in range(count)]
    before, after = (
        delays(
            domain,
            np.concatenate(tables, axis=-1),
            [f"delay_{signal}" for signal in (*signals, *inner)],
            order,
            outer.is_discrete,
        )
        for signals, tables in (
            (outer.inputs, (at_inputs, np.zeros_like(internal))),
            (outer.outputs, (at_outputs, internal)),
        )
    )
    states = joined_labels("state", [*outer.states, *before.states, *after.states])
    domain.check_fits(len(states) ** 2)
    stacks = _between(before.stacks, Matrices(whole.A, whole.B, whole.C, whole.D), after.stacks)
    if count:
        loop = np.eye(count) - stacks.D[..., -count:, -count:].reshape(-1, count, count)
        fault = "The internal delays leave an algebraic loop that has no solution"
        check_regular(domain, loop, fault, "Try the next order, or break the loop.", unit=1.0)
        stacks = _closed(stacks, count)
    offsets = outer.offsets
    if offsets:
        # A delay holds the absolute signal, so its trim is its state at rest.
        held_inputs = offsets.u @ before.at_rest[:, : outer.shape[1]].T
        held_outputs = offsets.y @ after.at_rest[:, : outer.shape[0]].T
        x = np.concatenate([offsets.x, held_inputs, held_outputs], axis=-1)
        padding = np.zeros_like(x[..., outer.nstates :])
        offsets = replace(map_states(offsets, lambda v: np.concatenate([v, padding], -1)), x=x)
    A, B, C, D = stacks
    return replace(outer, A=A, B=B, C=C, D=D, states=states, offsets=offsets)


def _tables(
    outer: ModelData, lengths: Mapping[str, Sequence[Array]], count: int
) -> tuple[Array, Array, Array]:
    """The delays of the inputs, of the outputs and the internal ones, with the grid axes first."""
    domain = outer.domain
    sizes = {"input": (outer.shape[1],), "output": (outer.shape[0],), "internal": (count,)}
    at_inputs, at_outputs, internal = (
        _table(domain, kind, lengths.get(kind, [np.zeros(0)] * domain.size), size)
        for kind, size in sizes.items()
    )
    for kind in lengths.keys() - sizes.keys():
        pairs = _table(domain, kind, lengths[kind], outer.shape)
        shared = pairs.min(axis=-2, keepdims=True)
        rest = pairs - shared
        if not np.allclose(
            rest, rest[..., :1], atol=SINGLE_PRECISION * abs(pairs).max(), equal_nan=True
        ):
            raise LPVValueError(
                f"The {kind} delays are no sums of a delay for each input and one for each "
                "output. Save the model as an ss, which makes them internal delays."
            )
        at_inputs = at_inputs + shared[..., 0, :]
        at_outputs = at_outputs + rest[..., 0]
    return at_inputs, at_outputs, internal


def _table(domain: Domain, kind: str, items: Sequence[Array], size: tuple[int, ...]) -> Array:
    """An empty entry is zero, and one number serves for every signal."""
    table = np.zeros((domain.size, *size))
    for k, item in enumerate(items):
        if item is None or not np.size(item):
            continue
        fits = np.size(item) == 1 or np.squeeze(item).shape == np.squeeze(table[k]).shape
        if not fits or np.iscomplexobj(item):
            raise LPVValueError(
                f"The {kind} delay has the size {np.shape(item)}{domain.at_point(k)}. Give one "
                f"real number, or {' × '.join(map(str, size))} of them."
            )
        table[k] = np.resize(item, size)
    return table.reshape(domain.shape + size)


def _between(before: Matrices, plant: Matrices, after: Matrices) -> Matrices:
    """The series connection, with the plant's states first."""
    n = plant.A.shape[-1]
    last = n + before.A.shape[-1]
    C = np.concatenate([plant.C, plant.D @ before.C], axis=-1)
    D = plant.D @ before.D
    A = block_diagonal([plant.A, before.A, after.A])
    A[..., :n, n:last] = plant.B @ before.C
    A[..., last:, :last] = after.B @ C
    B = np.concatenate([plant.B @ before.D, before.B, after.B @ D], axis=-2)
    return Matrices(A, B, np.concatenate([after.D @ C, after.C], axis=-1), after.D @ D)


def _closed_at(raw: RawModel, point: int, count: int) -> Matrices:
    system = Matrices(*(np.atleast_2d(at_point(raw.matrices[key], point)) for key in "ABCD"))
    if not count:
        return system
    if np.linalg.matrix_rank(np.eye(count) - system.D[-count:, -count:]) < count:
        raise LPVValueError(
            f"The internal delays of model {point + 1} are zero, and leave an algebraic loop that "
            "has no solution. Break the loop in MATLAB."
        )
    return _closed(system, count)


def _closed(system: Matrices, count: int) -> Matrices:
    """The system with its last `count` outputs fed to its last inputs."""
    whole = np.block([[system.A, system.B], [system.C, system.D]])
    loop = np.eye(count) - whole[..., -count:, -count:]
    fed_back = whole[..., :-count, -count:] @ np.linalg.solve(loop, whole[..., -count:, :-count])
    rest = whole[..., :-count, :-count] + fed_back
    n = system.A.shape[-1]
    return Matrices(rest[..., :n, :n], rest[..., :n, n:], rest[..., n:, :n], rest[..., n:, n:])
