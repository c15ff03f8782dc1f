"""Plain matrices: N-D arrays, cells, or the fields of an array of structs."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.io._contents import Contents, Shape, Surroundings, is_cell, is_numeric, squeezed
from lpvtoolkit.io._raw import RawModel
from lpvtoolkit.io._variables import listing, look_up, texts_of
from lpvtoolkit.io.layouts._candidate import Candidate

LETTER_A = re.compile(r"(?<![^._])[Aa](?=[^.]*$)|[Aa](?=#?$)")
DELAY = r"(input|output|io|internal)?delays?"
_LABELS = {
    "input": r"(in|inp|input)(names?|labels?|s)",
    "output": r"(out|output)(names?|labels?|s)",
    "state": r"state(names?|labels?|s)",
}
_DELAYS = {
    "internal": r"internaldelays?",  # first, since it tells how many signals are the model's own
    "input": r"inputdelays?",
    "output": r"outputdelays?",
    "input-output": r"(io)?delays?",
}


def find(contents: Contents) -> Iterator[Candidate]:
    """Sets of variables whose names differ only in the letters A, B and C."""
    numeric = {name for name, value in contents.variables.items() if is_numeric(value)}
    for name in contents.variables:
        letters = list(LETTER_A.finditer(name)) if name in numeric else []
        for letter in reversed(letters):
            names, doubtful = _partners(contents, numeric, name, letter.start())
            if {"B", "C"} <= set(names):
                read = partial(_read, contents, names, doubtful)
                yield Candidate(name, contents, read, matrices=names)
                break


def named(contents: Contents, variable: str | None, matrices: Sequence[str]) -> Candidate:
    """The model whose matrices the user names."""
    if isinstance(matrices, str) or not 3 <= len(matrices) <= 5 or not all(matrices[:3]):
        raise LPVValueError(
            "matrices must name A, B, C, and perhaps D and E: ('A', 'B', 'C', 'D')."
        )
    scope = f"{variable}." if variable else ""
    names = {
        key: look_up(contents.variables, name, scope)
        for key, name in zip("ABCDE", matrices, strict=False)
        if name
    }
    return Candidate(names["A"], contents, partial(_read, contents, names, {}), matrices=names)


def _partners(
    contents: Contents, numeric: set[str], name: str, at: int
) -> tuple[dict[str, str], dict[str, str]]:
    """The matrices that go with this A, and scalars that may be D or E but as well anything."""
    head = name[:at]
    same, other = (str.upper, str.lower) if name[at] == "A" else (str.lower, str.upper)
    tails = [name[at + 1 :]]
    if "#" in tails[0]:  # numbered matrices may share a constant one
        tails.append(re.sub("_?#", "", tails[0]))
    names = {"A": name}
    doubtful = {}
    for key in "BCDE":
        spellings = [head + case(key) + tail for tail in tails for case in (same, other)]
        partner = next((each for each in spellings if each in numeric), None)
        if partner is None:
            continue
        if partner[at] == same(key):
            names[key] = partner
        elif key in "BC":
            has_rival = any(each.startswith(head + same(key)) for each in numeric)
            if _fits(contents, name, key, partner) and not (
                has_rival and _is_scalar(contents, partner)
            ):
                names[key] = partner
        elif _is_scalar(contents, partner) and all(n[at] == same(k) for k, n in names.items()):
            doubtful[key] = partner
        else:
            names[key] = partner
    return names, doubtful


def _is_scalar(contents: Contents, name: str) -> bool:
    return not squeezed(contents.variables[name].shape)


def _fits(contents: Contents, A: str, key: str, partner: str) -> bool:
    rows, columns = contents.matrix_size(partner)
    return contents.matrix_size(A)[0] == (rows if key == "B" else columns)


def _read(contents: Contents, names: dict[str, str], doubtful: dict[str, str]) -> RawModel:
    read = {key: contents.points(name) for key, name in names.items()}
    is_siso = contents.matrix_size(names["B"])[1] == contents.matrix_size(names["C"])[0] == 1
    grid = max(read[key][0] for key in "ABC")  # that of a constant matrix is empty
    if "D" in names and is_siso and _is_table(contents, names["D"], grid):
        table = np.asarray(contents.dense(names["D"], contents.variables[names["D"]]))
        read["D"] = grid, list(table.reshape(-1, 1, 1))
    shapes = {shape for shape, _ in read.values() if shape}
    size = contents.matrix_size(names["A"])
    if len(shapes) > 1 or size[0] != size[1]:
        raise LPVValueError(
            f"These do not fit one grid: {listing(contents.variables, names.values())}. The grid "
            f"axes must come {'first' if contents.grid_first else 'last'}, and A must be square."
        )
    shape = shapes.pop() if shapes else ()
    raw = RawModel(shape, {key: items for key, (_, items) in read.items()}, dt=None)
    raw.sources |= names
    if "E" in names and contents.matrix_size(names["E"]) != size:
        del raw.matrices["E"], raw.sources["E"]
        if len(contents.numbers(names["E"])):
            warn(f"{contents.describe(names['E'])} is no descriptor matrix, and is left out.")
    for key, name in doubtful.items():
        could_fit = is_siso if key == "D" else size == (1, 1)
        if could_fit and contents.numbers(name).any():
            warn(
                f"The scalar {name} is not taken for {key}, since its case differs from that of "
                f"{names['A']}. Name it in matrices= if it is {key}."
            )
    place = Surroundings(contents, names["A"])
    raw.cover_gaps()
    add_labels(raw, place)
    _add_delays(raw, place)
    return raw


def _is_table(contents: Contents, name: str, shape: Shape) -> bool:
    """Whether a variable is a plain array with one number for each point."""
    value = contents.variables[name]
    return not is_cell(value) and squeezed(value.shape) == shape


def add_labels(raw: RawModel, place: Surroundings) -> None:
    """Read the names of the signals that stand beside a model."""
    for kind, pattern in _LABELS.items():
        for name in reversed(place.around(pattern)):
            value = place.contents.variables[name]
            items = value.flat if is_cell(value) and value.size == raw.count else [value]
            lists = [texts_of(item) or [] for item in items]
            if any(lists):
                raw.names[kind] = lists
                raw.sources[f"{kind} names"] = name


def _add_delays(raw: RawModel, place: Surroundings) -> None:
    contents = place.contents
    for kind, pattern in _DELAYS.items():
        for name in reversed(place.around(pattern)):
            if contents.numbers(name).any():
                raw.delays[kind] = _delays_at_points(raw, contents, name, kind)
                raw.sources[f"{kind} delay"] = name


def _delays_at_points(raw: RawModel, contents: Contents, name: str, kind: str) -> list[Any]:
    """The delays of the signals, for all points or for each. Grid axes stand as they do in A."""
    value = contents.variables[name]
    if is_cell(value):
        shape, items = contents.points(name)
        if shape != raw.shape:
            raise LPVValueError(
                f"{contents.describe(name)} does not fit the models' grid, {raw.shape}. Give it "
                "one entry for each point."
            )
        return items
    array = np.squeeze(np.asarray(contents.dense(name, value)))
    axes = len(raw.shape)
    grid_axes = array.shape[:axes] if contents.grid_first else array.shape[-axes:]
    if not axes or grid_axes != raw.shape:
        return [array]
    sizes = raw.sizes()
    internal = min(raw.count, sizes["u"] - 1, sizes["y"] - 1)
    signals = {"input": (sizes["u"],), "output": (sizes["y"],), "internal": (internal,)}
    if array.shape == squeezed(signals.get(kind, (sizes["y"], sizes["u"]))):
        warn(
            f"{contents.describe(name)} fits both the signals and the grid, and is taken to have a "
            "delay for each signal. Save it as a cell to give one for each point."
        )
        return [array]
    if not contents.grid_first:
        array = np.moveaxis(array, range(-axes, 0), range(axes))
    return list(array.reshape(raw.count, *array.shape[axes:]))
