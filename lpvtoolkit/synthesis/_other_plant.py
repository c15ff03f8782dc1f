"""The loops of a design's controller around another plant than its own."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from lpvtoolkit.analysis._gain import H2
from lpvtoolkit.analysis._hidden import Visible, visible_plant
from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._axes import merge_axes
from lpvtoolkit.model._build import common_timebase
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network, Wiring
from lpvtoolkit.numerics._precision import STILL
from lpvtoolkit.operations._networks import closed
from lpvtoolkit.operations._sampling import sample
from lpvtoolkit.operations._wiring import append
from lpvtoolkit.parameters._domain import Domain, check_range
from lpvtoolkit.parameters._parameter import with_points, with_rate
from lpvtoolkit.synthesis._problem import Loop, Problem
from lpvtoolkit.synthesis._sampling import sampled_controller
from lpvtoolkit.system._preconditions import deviations

_METHOD = "tustin"  # the default of `Design.sample`


class Loops(NamedTuple):
    """What there is to check.

    Attributes
    ----------
    controller : ModelData
        As the user holds it.
    feedback : Network
        That very controller and the plant, without the weights of the objective.
    objectives : list of Network
        γ is the largest of their gains.
    is_exact : bool
        Whether those hold that very controller between its grid points too.
    """

    controller: ModelData
    hidden: Visible
    feedback: Network
    objectives: list[Network]
    is_exact: bool = True


def is_same(first: ModelData, second: ModelData) -> bool:
    """Whether two models agree in all but their names and offsets."""
    if (first.domain, first.period, set(first.E)) != (second.domain, second.period, set(second.E)):
        return False
    stacks = ([*each.flat, *(each.E[name] for name in first.E)] for each in (first, second))
    return all(map(np.array_equal, *stacks))


def loops_around(plant: ModelData, problem: Problem, loop: Loop) -> Loops:
    """Raises `LPVValueError` if the controller does not fit the plant."""
    plant = deviations(plant, "verify")
    _check_fits(plant, problem)
    held = loop.controller
    if held.is_discrete:
        common_timebase(plant.dt, held.dt, " between the plant and the controller")
    elif plant.is_discrete:
        held = sampled_controller(held, loop.plant, plant.period, _METHOD, loop.is_thinned)
    hidden = Visible(plant, np.zeros(0, complex))
    if loop.plant is None and is_same(plant, problem.plant):  # the error has dynamics of its own
        return Loops(held, hidden, loop.networks[-1], loop.networks, not loop.caveat)
    if problem.nmeas:  # else every state is measured
        hidden = visible_plant(plant, pace(loop.closed_loop))
    controller = _for_plant(held, plant)
    if loop.plant is None:
        error = _estimation_error(hidden.plant, controller, problem.nmeas, problem.ncon)
        return Loops(held, hidden, error, [error])

    # Loop shaping sets its weights apart. Sampled one by one, they agree at the grid points only.
    is_exact = not (plant.is_discrete and loop.shaping)

    def adapted(part: ModelData) -> ModelData:
        if plant.is_discrete:
            names = part.domain.names
            part = part.on_axes([held.domain.axes[held.domain.position(name)] for name in names])
            part = sample(replace(part, E={}), plant.period, _METHOD, None, None)
        return _for_plant(part, plant)

    other = _with_weights(replace(problem, plant=hidden.plant), adapted)
    gains = adapted(loop.gains) if loop.shaping else controller
    own = {grid.name: grid for grid in gains.domain.grids}
    domain = Domain(tuple(own.get(grid.name, grid) for grid in other.generalised.domain.grids))
    connected = other.connect(gains.on(domain))
    assert connected.plant is not None
    feedback = closed(Network.of(connected.plant), controller)
    objectives = connected.networks
    if plant.is_discrete and problem.norm is H2:  # white noise of unit intensity, held over a step
        objectives = [each.scaled_signals(plant.period**-0.5) for each in objectives]
    deviations(feedback.whole, "verify")  # the controller's rate terms need bounds too
    return Loops(held, hidden, feedback, objectives, is_exact)


def _check_fits(plant: ModelData, problem: Problem) -> None:
    own = problem.plant
    if plant.shape != own.shape:
        raise LPVValueError(
            f"The design's plant has {own.shape[0]} outputs and {own.shape[1]} inputs, but this "
            f"one has {plant.shape[0]} and {plant.shape[1]}. Give what the synthesis took, "
            "with the same signals: G for ncfsyn and mixsyn, and the generalised P for the others."
        )
    for kind, given, known in (
        ("inputs", plant.inputs, own.inputs),
        ("outputs", plant.outputs, own.outputs),
    ):
        if given != known and set(given) == set(known):
            raise LPVValueError(
                f"The {kind} are {list(given)}, but the design's are in the order {list(known)}. "
                "Reorder them with plant[outputs, inputs]."
            )
    if not problem.nmeas and plant.nstates != own.nstates:
        raise LPVValueError(
            f"This state feedback acts on {own.nstates} states, but the plant has {plant.nstates}. "
            "Give a plant with the same states, or design an output feedback with hinfsyn."
        )
    if plant.dt is True and not own.is_discrete:
        raise LPVValueError(
            "The plant's sample time is not specified. Build it with dt= in seconds."
        )
    for grid in own.domain.grids:
        if grid.name not in plant.domain.names:
            raise LPVValueError(
                f"The design is scheduled on {grid.name!r}, but the plant's parameters are "
                f"{plant.domain.names}. Give a plant that has that one too, under the same name."
            )
    for grid in problem.generalised.domain.grids:
        if grid.name in plant.domain.names:
            values = plant.domain.axes[plant.domain.position(grid.name)]
            try:
                check_range(grid, values)
            except LPVValueError:
                raise LPVValueError(
                    f"The plant has {grid.name} in [{values[0]:g}, {values[-1]:g}], but the "
                    f"controller covers only [{grid.values[0]:g}, {grid.values[-1]:g}]. Narrow the "
                    "plant with regrid(), or design over its whole range."
                ) from None


def _for_plant(part: ModelData, plant: ModelData) -> ModelData:
    """The same interpolant, over the plant's range and with its rate bounds."""
    theirs = {grid.name: grid for grid in plant.domain.grids}
    axes = []
    grids = []
    for grid in part.domain.grids:
        other = theirs.get(grid.name, grid)
        ends = np.unique(other.values[[0, -1]])
        axes.append(
            merge_axes(ends, grid.values[(ends[0] < grid.values) & (grid.values < ends[-1])])
        )
        grids.append(with_rate(with_points(grid, axes[-1]), other.rate))
    return replace(part.on_axes(axes), domain=Domain(tuple(grids)), offsets=None)


def _with_weights(problem: Problem, change: Callable[[ModelData], ModelData]) -> Problem:
    """Every model in the problem but its plant is a weight."""

    def changed(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: changed(each) for name, each in value.items()}
        return change(value) if isinstance(value, ModelData) else value

    names = (field.name for field in fields(problem) if field.name != "plant")
    return replace(problem, **{name: changed(getattr(problem, name)) for name in names})


def pace(loop: ModelData) -> float:
    """The median size of the poles, in rad/s. Integrators set no pace."""
    sizes = abs(np.linalg.eigvals(loop.flat.A[[0, -1]]) - loop.centre) / (loop.period or 1.0)
    moving = sizes[sizes > STILL * sizes.max()]
    return float(np.median(moving)) if moving.size else 1.0


def _estimation_error(plant: ModelData, observer: ModelData, nmeas: int, known: int) -> Network:
    """From w to z − ẑ. The known inputs are zero."""
    nz = plant.shape[0] - nmeas
    nw = plant.shape[1] - known
    whole = append([plant, observer])
    z, y, estimate = np.split(np.eye(whole.shape[0]), [nz, nz + nmeas])
    silent = np.zeros((plant.shape[1], whole.shape[0]))
    loop = np.vstack([silent, y, silent[:known]])
    return Network(whole, Wiring(loop, np.eye(whole.shape[1], nw), z - estimate))
