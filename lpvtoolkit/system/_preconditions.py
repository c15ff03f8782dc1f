"""Assumptions that the modal form and the reductions share."""

from dataclasses import replace
from typing import Any

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.operations._losses import warn_if_narrower
from lpvtoolkit.operations._wiring import append
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._parameter import with_rate
from lpvtoolkit.system._stored import operand_data, unwrap


def continuous_data(model: Any, task: str) -> ModelData:
    """The data of a continuous-time model."""
    data = unwrap(model)
    if data.is_discrete:
        raise LPVValueError(
            f"{task} needs a continuous-time model, but this one is discrete (dt = {data.dt}). "
            "Convert it with to_continuous(), and sample the result."
        )
    return data


def with_states(data: ModelData, task: str) -> ModelData:
    """The same data, if it has states, inputs and outputs."""
    if not (data.nstates and all(data.shape)):
        raise LPVValueError(
            f"{task} needs states, inputs and outputs, but the model has {data.nstates}, "
            f"{data.shape[1]} and {data.shape[0]}. Use the model as it is, or add signals."
        )
    return data


def for_lmis(model: Any, task: str) -> ModelData:
    """The deviations of a continuous-time model whose rate terms all have a rate bound."""
    return deviations(continuous_data(model, task), task)


def deviations(data: ModelData, task: str) -> ModelData:
    """Without the offsets, if the model has states and signals, and its rate terms have bounds."""
    with_states(data, task)
    unbounded = [name for name in data.domain.unbounded if name in data.E]
    if unbounded:
        name = unbounded[0]
        raise LPVValueError(
            f"The model has a rate term in {name!r}, which has no rate bound. Set one with "
            f"with_rate({name}=…)."
        )
    return replace(data, offsets=None)


def fitted_weight(
    given: Any, plant: ModelData, name: str, *, inputs: int = 0, outputs: int = 0
) -> ModelData:
    """A weight with so many inputs, or else outputs. A SISO one acts on every channel."""
    size = inputs or outputs
    weight = replace(operand_data(1 if given is None else given, plant.domain), offsets=None)
    warn_if_narrower(plant.domain, weight.domain, name)
    if weight.shape == (1, 1):
        weight = append([weight] * size)
    kind, count = ("inputs", weight.shape[1]) if inputs else ("outputs", weight.shape[0])
    if count != size:
        raise LPVValueError(
            f"{name} has {count} {kind}, but the plant needs {size}. Give a weight of that size, "
            "or a SISO one for all channels."
        )
    return weight


def slow_motion_note(domain: Domain) -> str | None:
    """What a reduction assumes of parameters that have no rate bound."""
    if not domain.unbounded:
        return None
    return (
        f"There is no rate bound on {', '.join(domain.unbounded)}, so slow motion is assumed and "
        f"no rate term is returned. Set one with with_rate({domain.unbounded[0]}=…)."
    )


def in_slow_motion(data: ModelData) -> ModelData:
    """The model with a rate bound of zero where it had none, after a warning."""
    note = slow_motion_note(data.domain)
    if note:
        warn(note)
    return with_zero_rates(data)


def with_zero_rates(data: ModelData) -> ModelData:
    """The same without the warning."""
    grids = (with_rate(grid, grid.rate or 0.0) for grid in data.domain.grids)
    return replace(data, domain=Domain(tuple(grids)))


def with_rates_of(original: Domain, data: ModelData) -> ModelData:
    """Undo `in_slow_motion` on a result, and drop the rate terms that have no bound."""
    E = {name: term for name, term in data.E.items() if name not in original.unbounded}
    return replace(data, domain=original.with_axes(data.domain.axes), E=E)
