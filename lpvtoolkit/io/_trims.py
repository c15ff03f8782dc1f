"""Trims that stand beside a model: in plain variables, in structs of their own, or in siblings."""

import math
from typing import Any

import numpy as np

from lpvtoolkit.errors import warn
from lpvtoolkit.io._contents import Surroundings, is_cell, is_numeric, matches, scope_of, squeezed
from lpvtoolkit.io._raw import RawModel
from lpvtoolkit.numerics._arrays import Array

_SYMBOLS = {"x": "x", "u": "u", "y": "y", "dx": "dx|xd|xdot"}
_WORDS = {
    "x": "states?",
    "u": "(control)?inputs?|controls?",
    "y": "outputs?",
    "dx": "(state)?derivatives?",
}
_MARK = r"offsets?|ops?|trims?|eq"
_MATLAB_STRUCT = r"offsets?"
_STRUCT = rf"{_MARK}|trim(points?|data|values?)|op(er|erating)?points?|equilibri(um|a)"
TRIM = rf"({'|'.join(_SYMBOLS.values())})(offsets?|op|0|trim)"  # these are never taken for a grid

_NEAR = 0.2  # of the state's size; a change in one step is never this close to the state itself


def add_trims(raw: RawModel, place: Surroundings) -> None:
    """Read the offsets for which the model has brought nothing but zeros."""
    if len(raw.gaps) == raw.count:
        return
    for key, size in raw.sizes().items():
        if _is_blank(raw, key):
            _add_trim(raw, place, key, size)
    if "dx" in raw.offsets and not _is_own(raw, "dx"):
        raw.has_matlab_dx = _is_field_of(_MATLAB_STRUCT, raw.sources["offset dx"])


def settle_trims(raw: RawModel) -> None:
    """The last steps, once all the points and the sample time are known."""
    _drop_unset_offsets(raw)
    _recognise_next_state(raw)


def _is_blank(raw: RawModel, key: str) -> bool:
    return not any(np.any(each) for each in raw.offsets.get(key, ()))


def _is_own(raw: RawModel, key: str) -> bool:
    """Whether an offset comes from the object that holds the matrices."""
    return key in raw.offsets and raw.sources[f"offset {key}"] == raw.sources.get("A")


def _drop_unset_offsets(raw: RawModel) -> None:
    """MATLAB stores zeros where none was set. Only beside its own x is a zero dx a next state."""
    unset = [key for key in raw.offsets if _is_own(raw, key) and _is_blank(raw, key)]
    for key in unset:
        if key != "dx" or "x" in unset or not _is_own(raw, "x"):
            del raw.offsets[key], raw.sources[f"offset {key}"]
    raw.has_matlab_dx &= "dx" in raw.offsets


def _recognise_next_state(raw: RawModel) -> None:
    """In discrete time, a dx of any name that nearly equals x is the next state."""
    if not raw.dt or raw.has_matlab_dx or not {"x", "dx"} <= set(raw.offsets):
        return
    x, dx = (np.array(raw.offsets[key], float) for key in ("x", "dx"))
    if x.any() and abs(dx - x).max() <= _NEAR * abs(x).max():
        raw.has_matlab_dx = True
        warn(
            f"{raw.sources['offset dx']} is close to {raw.sources['offset x']}, and is taken as "
            "the next state, as in MATLAB. If it is the change in one step, set it with "
            "with_offsets(dx=…)."
        )


def _is_field_of(pattern: str, name: str) -> bool:
    return matches(pattern, scope_of(name).removesuffix("."))


def _candidates(place: Surroundings, key: str) -> list[str]:
    """Such as x_op, trim_x and StateOffset, or the field x of a struct such as `offsets`."""
    stem = f"{_SYMBOLS[key]}|{_WORDS[key]}"
    plain = place.anywhere(rf"({_SYMBOLS[key]})0|({stem})({_MARK})|({_MARK})({stem})")
    # Without a state beside it, trim.u is more likely a speed than the input.
    with_state = {scope_of(name) for name in place.anywhere(f"x|{_WORDS['x']}")}
    fields = [
        name
        for name in place.anywhere(stem)
        if _is_field_of(_MATLAB_STRUCT, name)
        or (_is_field_of(_STRUCT, name) and scope_of(name) in with_state)
    ]
    return plain + fields


def _add_trim(raw: RawModel, place: Surroundings, key: str, size: int) -> None:
    contents = place.contents
    names = [name for name in _candidates(place, key) if len(contents.numbers(name))]
    tables = {name: trim_table(raw, place, name, size) for name in names}

    def may_be_initial_value(name: str) -> bool:
        table = tables[name]
        is_constant = table is None or len(table) == 1
        is_named_zero = matches(".*0", place.untagged(name))
        return is_constant and is_named_zero and not _is_field_of(_STRUCT, name)

    def rank(name: str) -> tuple[bool, int, bool, bool]:
        is_tagged = place.untagged(name) != name
        return not may_be_initial_value(name), place.depth(name), place.is_around(name), is_tagged

    names = [name for name in names if place.is_around(name) or not may_be_initial_value(name)]
    fitting = {name: table for name in names if (table := tables[name]) is not None}
    if not fitting:
        if names:
            raw.refused_trims.add(max(names, key=rank))
            warn(
                f"{contents.describe(max(names, key=rank))} does not fit as the offset {key}, of "
                f"{size} finite entries at each point, and is left out. If it is one, set it with "
                f"with_offsets({key}=…)."
            )
        return
    best = max(fitting, key=rank)
    rivals = [n for n in fitting if rank(n) == rank(best) and np.any(fitting[n] != fitting[best])]
    if rivals:
        raw.refused_trims |= {best, rivals[0]}
        outcome = f"{best} is taken" if place.is_around(best) else "It is left out"
        warn(
            f"Both {best} and {rivals[0]} could be the offset {key}. {outcome}; set it with "
            "with_offsets."
        )
    if not rivals or place.is_around(best):
        raw.offsets[key] = list(fitting[best])
        raw.sources[f"offset {key}"] = best


def trim_table(raw: RawModel, place: Surroundings, name: str, size: int) -> Array | None:
    """A row for each point or one for all, or None if the variable does not fit."""
    contents = place.contents
    value = contents.variables[name]
    shape = squeezed(raw.shape)
    if is_cell(value):
        items: list[Any] = [contents.dense(name, x) if is_numeric(x) else () for x in value.flat]
        items = raw.covered(items)
        if squeezed(value.shape) != shape or any(np.size(item) != size for item in items):
            return None
        table = np.array([np.ravel(item) for item in items])
    else:
        array = np.squeeze(np.asarray(contents.dense(name, value)))
        vector = squeezed((size,))
        is_first = array.shape == shape + vector
        is_last = array.shape == vector + shape
        if array.shape == vector:
            table = array.reshape(1, size)
        elif is_first and (contents.grid_first or not is_last):
            table = array.reshape(math.prod(shape), size)
        elif is_last:
            table = array.reshape(size, math.prod(shape)).T
        else:
            return None
    table = np.array(raw.covered(list(table)))
    return table if np.isrealobj(table) and np.isfinite(table).all() else None
