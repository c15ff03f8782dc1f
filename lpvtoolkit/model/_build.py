"""Checked model data from arrays, systems and functions."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import control
import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.model._data import ModelData, Timebase
from lpvtoolkit.model._labels import Names, checked_labels, default_labels, joined_labels
from lpvtoolkit.model._offsets import FIELDS, Offsets
from lpvtoolkit.model._transfer import realise
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.parameters._checks import numeric_array, real_number
from lpvtoolkit.parameters._domain import Domain, common_domain
from lpvtoolkit.parameters._expression import (
    PMatrix,
    as_expression,
    has_parameters,
    values_on,
)
from lpvtoolkit.parameters._stacks import stack_error

_SYSTEM_SIZE = 1000  # numbers that take the memory of a small StateSpace


def gridded(domain: Domain, value: Any, what: str, trailing: int = 2) -> Array:
    """A real, finite array with the grid axes first. A constant is repeated over the grid."""
    if has_parameters(value):
        value = _evaluated(domain, as_expression(value), trailing)
    _check_equal_sizes(domain, value, what)
    array = numeric_array(value, what)
    count = len(domain.grids)
    if array.ndim == 0:
        array = array.reshape((1,) * trailing)
    if array.ndim == trailing:
        array = np.broadcast_to(array, domain.shape + array.shape)
    if array.ndim != count + trailing or array.shape[:count] != domain.shape:
        sizes = ", ".join([*map(str, domain.shape), *["rows", "columns"][:trailing]])
        raise LPVValueError(
            f"{what} has the shape {array.shape}, but the grid asks for ({sizes}) or a constant. "
            "Put the grid axes first (numpy.moveaxis)."
        )
    domain.check_fits(array.size // domain.size)
    flat = array.reshape(domain.size, *array.shape[count:])
    for fault, remedy, bad in (
        ("NaN or infinite", "Mend or leave out that point.", ~np.isfinite(flat)),
        ("complex", "Use a real realisation.", flat.imag != 0),
    ):
        if bad.any():
            point, *entry = np.unravel_index(bad.argmax(), bad.shape)
            entry_text = ", ".join(str(k) for k in entry)
            raise LPVValueError(
                f"{what}[{entry_text}] is {fault}{domain.at_point(point)}. {remedy}"
            )
    return array.real


def _evaluated(domain: Domain, expression: PMatrix, trailing: int) -> Array:
    common_domain([domain, Domain(expression.grids)])  # refuses conflicting rates and units
    if len(expression.shape) > 2:
        raise stack_error(expression.shape)
    with np.errstate(all="ignore"):  # the caller names the point of any NaN
        values = values_on(expression, domain)
    return values.reshape(
        domain.shape + (1,) * (trailing - len(expression.shape)) + expression.shape
    )


def _check_equal_sizes(domain: Domain, value: Any, what: str) -> None:
    """Name the grid point at which a list of matrices changes its size."""
    if len(domain.grids) != 1 or not isinstance(value, list | tuple) or len(value) != domain.size:
        return
    shapes = [numeric_array(item, what + domain.at_point(k)).shape for k, item in enumerate(value)]
    for k, shape in enumerate(shapes):
        if shape != shapes[0]:
            raise LPVValueError(
                f"{what} has the size {shape}{domain.at_point(k)}, but {shapes[0]} at the first "
                "point. Every point needs the same states, inputs and outputs."
            )


def checked_timebase(dt: Any) -> Timebase:
    """0 for continuous time, a sample time, True for an unspecified one, None for either."""
    if dt is None:
        return None
    if dt is True or dt is np.True_:
        return True
    period = real_number(dt, "The sample time dt")
    if period < 0:
        raise LPVValueError(f"The sample time is {period:g}. Give 0 for continuous time, or more.")
    return period or 0


def common_timebase(first: Timebase, second: Timebase, where: str = "") -> Timebase:
    """The timebase that two systems share."""
    try:
        shared: Timebase = control.common_timebase(first, second)
    except ValueError:
        raise LPVValueError(
            f"The sample times differ{where}: dt = {first} and dt = {second}, where 0 is "
            "continuous time. Convert a continuous model with sample(dt), and a discrete one with "
            "to_continuous() first."
        ) from None
    return shared


def with_timebase(data: ModelData, dt: Any) -> ModelData:
    """Settle a timebase that is open. One that is settled must agree."""
    shared = common_timebase(data.dt, checked_timebase(dt))
    if data.E and shared:
        raise LPVValueError("A discrete-time model has no rate term. Convert it with sample().")
    return replace(data, dt=shared)


def from_arrays(domain: Domain, A: Any, B: Any, C: Any, D: Any, E: Any, dt: Any) -> ModelData:
    """Check the matrices against the grid and each other."""
    A = gridded(domain, A, "A")
    B = gridded(domain, B, "B")
    C = gridded(domain, C, "C")
    n = A.shape[-1]
    ninputs = B.shape[-1]
    noutputs = C.shape[-2]
    if D is None or (np.isscalar(D) and D == 0):
        D = np.zeros((noutputs, ninputs))
    D = gridded(domain, D, "D")
    dt = checked_timebase(dt)
    if E is not None and not isinstance(E, Mapping):
        if len(domain.grids) > 1:
            raise LPVValueError(f"Give the rate terms E in a dictionary, by name: {domain.names}.")
        E = {domain.names[0]: E}
    E = {
        name: gridded(domain, M, f"E[{name!r}]") for name, M in domain.by_name(E or {}, "E").items()
    }
    expected = [("A", A, (n, n)), ("B", B, (n, ninputs)), ("C", C, (noutputs, n))]
    expected += [("D", D, (noutputs, ninputs)), *((f"E[{k!r}]", M, (n, n)) for k, M in E.items())]
    for what, stack, size in expected:
        if stack.shape[-2:] != size:
            raise LPVValueError(
                f"{what} has the size {stack.shape[-2:]} at each point, but {n} states, "
                f"{ninputs} inputs and {noutputs} outputs ask for {size}. Check for a transpose."
            )
    E = {name: term for name, term in E.items() if term.any()}
    if E and dt:
        raise LPVValueError("A discrete-time model has no rate term. Leave out E, or set dt=0.")
    inputs = default_labels("input", ninputs)
    outputs = default_labels("output", noutputs)
    return ModelData(domain, A, B, C, D, E, dt, inputs, outputs, default_labels("state", n))


def from_flat(domain: Domain, stacks: Matrices, E: Mapping[str, Array]) -> ModelData:
    """A continuous-time model from stacks with one axis for all the points."""
    A, B, C, D = (stack.reshape(domain.shape + stack.shape[1:]) for stack in stacks)
    return from_arrays(
        domain, A, B, C, D, {name: term.reshape(A.shape) for name, term in E.items()}, 0
    )


def with_offsets(data: ModelData, given: Any, sources: Sequence[Domain] = ()) -> ModelData:
    """Set the offsets that are given, as `Offsets` or in a dictionary, and keep the others.

    A table that does not fit the model's grid may be on one of the `sources`, which cover it.
    """
    if given is None:
        return data
    if isinstance(given, Offsets):
        given = vars(given)
    if not isinstance(given, Mapping) or not set(given) <= {*FIELDS, "motion"}:
        found = list(given) if isinstance(given, Mapping) else type(given).__name__
        raise LPVValueError(
            f"Give the offsets in a dictionary with keys among {FIELDS}, not {found}."
        )
    old = data.trim
    new: dict[str, Any] = {
        name: _offset(data.domain, given[name], name, getattr(old, name).shape[-1], sources)
        for name in FIELDS
        if given.get(name) is not None
    }
    if "x" in new:
        new["motion"] = None
    if given.get("motion") is not None:
        forcing = data.domain.by_name(given["motion"], "motion").items()
        new["motion"] = {
            name: _offset(data.domain, v, "motion", data.nstates, sources) for name, v in forcing
        }
    return replace(data, offsets=replace(old, **new))


def offset_domains(given: Any) -> list[Domain]:
    """The parameters of each offset that is an expression."""
    if isinstance(given, Offsets):
        given = vars(given)
    if isinstance(given, Mapping):
        return [domain for value in given.values() for domain in offset_domains(value)]
    return [Domain(as_expression(given).grids)] if has_parameters(given) else []


def _offset(domain: Domain, value: Any, name: str, size: int, sources: Sequence[Domain]) -> Array:
    what = f"The offset {name}"
    if has_parameters(value):
        value = _vector_expression(domain, as_expression(value), what, size)
    else:
        value = _vector_table(domain, numeric_array(value, what), what, size, sources)
    array = gridded(domain, value, what, trailing=1)
    if array.shape[-1] != size:
        raise LPVValueError(
            f"{what} has {array.shape[-1]} entries at each point, but the model needs {size}. "
            f"Give an array of shape {(*domain.shape, size)}."
        )
    return array


def _vector_expression(domain: Domain, expression: PMatrix, what: str, size: int) -> Array:
    """Its values on the grid. A scalar serves for every entry, and a column for a vector."""
    foreign = [grid.name for grid in expression.grids if grid.name not in domain.names]
    if foreign:
        raise LPVValueError(
            f"{what} depends on {foreign}, but the model only on {domain.names}. "
            "Give it to lpv.ss(model, offsets=…), which adds parameters."
        )
    values = _evaluated(domain, expression, trailing=1)
    if not expression.shape:
        return np.repeat(values, size, axis=-1)
    return values[..., 0] if expression.shape[1:] == (1,) else values


def _vector_table(
    domain: Domain, array: Array, what: str, size: int, sources: Sequence[Domain]
) -> Array:
    """A constant, or a table on the first grid that it fits: the model's, or one of `sources`."""
    if array.ndim == 0:
        return np.full(size, array)
    if array.shape == (size,):
        return array
    known = [each for each in (domain, *sources) if each.grids]
    fitting = [each for each in known if _fits(array, each, size)]
    if not fitting:
        if array.shape[:-1] == domain.shape or (array.ndim == 1 and size != 1):
            return array  # its fault is the number of entries
        raise LPVValueError(
            f"{what} has the shape {array.shape}, but the model's grid asks for "
            f"{(*domain.shape, size)}. Put the grid axes first. If it is a table on another grid, "
            "name that grid: lpv.PMatrix(G.grids, table) is interpolated."
        )
    source = fitting[0]
    if sources and sources[0] in fitting and not _has_same_points(source, sources[0]):
        warn(
            f"{what} fits both the model's grid and the other points of grids=, and is taken to be "
            "on the model's. To name its grid, give lpv.PMatrix(grids, table)."
        )
    return source.spread_to(domain, gridded(source, array.reshape(*source.shape, size), what, 1))


def _fits(array: Array, domain: Domain, size: int) -> bool:
    return array.shape == (*domain.shape, size) or (size == 1 and array.shape == domain.shape)


def _has_same_points(first: Domain, second: Domain) -> bool:
    return all(map(np.array_equal, first.axes, second.axes))


def relabelled(data: ModelData, inputs: Names, outputs: Names, states: Names) -> ModelData:
    """Apply the names that were given, and keep the others."""
    noutputs, ninputs = data.shape
    return replace(
        data,
        inputs=data.inputs if inputs is None else checked_labels("input", inputs, ninputs),
        outputs=data.outputs if outputs is None else checked_labels("output", outputs, noutputs),
        states=data.states if states is None else checked_labels("state", states, data.nstates),
    )


def state_space(system: Any, where: str = "") -> Any:
    """An LTI system as a `control.StateSpace`."""
    if isinstance(system, control.StateSpace):
        return system
    if not isinstance(system, control.TransferFunction):
        raise LPVValueError(
            f"The system{where} is a {type(system).__name__}. "
            "Give a control.StateSpace or control.TransferFunction."
        )
    try:
        return control.ss(system)
    except ValueError as error:
        raise LPVValueError(
            f"The transfer function{where} has no state-space form ({error}). If it is improper, "
            "add a roll-off: divide by (tau * s + 1), with a small tau, until it is proper."
        ) from None


def from_systems(domain: Domain, systems: Sequence[Any]) -> ModelData:
    """Stack one LTI system for each grid point, in flat order."""
    listed = _state_spaces(domain, systems)
    first = listed[0]
    dt = listed[0].dt
    for k, system in enumerate(listed):
        sizes = [(s.nstates, s.ninputs, s.noutputs) for s in (system, first)]
        if sizes[0] != sizes[1]:
            raise LPVValueError(
                f"The system{domain.at_point(k)} has {sizes[0]} states, inputs and outputs, but "
                f"the first has {sizes[1]}. Every point needs the same sizes."
            )
        dt = common_timebase(dt, system.dt, domain.at_point(k))
    A, B, C, D = (
        np.reshape([getattr(s, name) for s in listed], domain.shape + getattr(first, name).shape)
        for name in "ABCD"
    )
    names = {kind: _shared_labels(kind, listed, domain) for kind in ("input", "output", "state")}
    data = from_arrays(domain, A, B, C, D, None, dt)
    return replace(data, inputs=names["input"], outputs=names["output"], states=names["state"])


def _state_spaces(domain: Domain, systems: Sequence[Any]) -> list[Any]:
    """Transfer functions get one canonical form, so that their states agree between points."""
    listed = [state_space(system, domain.at_point(k)) for k, system in enumerate(systems)]
    if not domain.grids:
        return listed
    is_transfer = [isinstance(system, control.TransferFunction) for system in systems]
    if all(is_transfer) and len({system.shape for system in systems}) == 1:
        return _companion_forms(domain, systems)
    for k in np.flatnonzero(is_transfer).tolist():
        (listed[k],) = _companion_forms(Domain(), [systems[k]])
    return listed


def _companion_forms(domain: Domain, systems: Sequence[Any]) -> list[Any]:
    stacks = realise(domain, systems, is_discrete=any(system.dt for system in systems))
    return [
        control.StateSpace(
            *matrices,
            dt=system.dt,
            inputs=system.input_labels,
            outputs=system.output_labels,
            remove_useless_states=False,
        )
        for system, *matrices in zip(systems, *stacks, strict=True)
    ]


def _shared_labels(kind: str, systems: Sequence[Any], domain: Domain) -> tuple[str, ...]:
    """The names that the points agree on. Unnamed systems agree with any."""
    count = getattr(systems[0], f"n{kind}s")
    shared = default = default_labels(kind, count)
    for k, system in enumerate(systems):
        labels = tuple(getattr(system, f"{kind}_labels"))
        if len(labels) != count:
            raise LPVValueError(
                f"The system{domain.at_point(k)} has duplicate {kind} names. Give each its own."
            )
        if shared == default:
            shared = labels
        elif labels != default and (differing := _differing(labels, shared)):
            ours, theirs = differing[0]
            raise LPVValueError(
                f"The {kind} {ours!r}{domain.at_point(k)} stands where earlier points have "
                f"{theirs!r}. Put the {kind}s in one order at every point, or rename them."
            )
    return joined_labels(kind, shared)


def _differing(first: Sequence[str], second: Sequence[str]) -> list[tuple[str, str]]:
    """python-control numbers unnamed systems anew at each call, and puts that in their labels."""
    unnumbered = re.compile(r"sys\[\d+\]").sub
    pairs = zip(first, second, strict=True)
    return [(a, b) for a, b in pairs if a != b and unnumbered("sys", a) != unnumbered("sys", b)]


def flatten_nested(domain: Domain, nested: Any) -> list[Any]:
    """The items of lists nested like the grid, in flat order."""
    items = [nested]
    for grid in domain.grids:
        for item in items:
            is_list = isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim)
            if not is_list or len(item) != len(grid):
                found = f"{len(item)} entries" if is_list else f"a {type(item).__name__}"
                raise LPVValueError(
                    f"The grid of {grid.name!r} has {len(grid)} points, but the systems have "
                    f"{found} there. Give a list with one system for each point, nested in the "
                    f"order {domain.names}."
                )
        items = [inner for item in items for inner in item]
    return items


def nest(domain: Domain, items: list[Any]) -> list[Any]:
    """The inverse of `flatten_nested`."""
    for size in reversed(domain.shape[1:]):
        items = [items[k : k + size] for k in range(0, len(items), size)]
    return items


def call_at_points(domain: Domain, function: Callable[..., Any]) -> list[Any]:
    """Call a function at each grid point, with the parameters by name."""
    results = []
    domain.check_fits(_SYSTEM_SIZE)
    for k, point in enumerate(domain.points):
        try:
            results.append(function(**domain.named(point)))
        except Exception as error:
            error.add_note(f"Raised{domain.at_point(k)}; the parameters are passed by name.")
            raise
    return results
