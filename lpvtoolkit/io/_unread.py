"""The variables that were not read, but look as if they could belong to the model."""

import re
from collections.abc import Sequence

import numpy as np

from lpvtoolkit.errors import warn
from lpvtoolkit.io._axes import RATE, table_of
from lpvtoolkit.io._contents import Surroundings, is_numeric, matches, scope_of, squeezed
from lpvtoolkit.io._raw import RawAxis, RawModel
from lpvtoolkit.io._sample_time import ANY_PERIOD
from lpvtoolkit.io._trims import trim_table
from lpvtoolkit.io._variables import MatlabSystem, listing

_TRIM = re.compile(
    r"trim|offset|equilib|steady|(^|[._])(d?x|xdot|u|y)?_?(ops?|eq|0)($|[._\d#])"
    r"|(^|\.)(d?x|xdot|u|y)_?(ss|bar|star|nom|e)$",
    re.IGNORECASE,
)
_ENDINGS = ("0", "ops?", "eq")  # too short to mark a trim, unless one that was read ends so too
_PLENTIFUL = ("another model", "a grid")


def unread_variables(raw: RawModel, place: Surroundings) -> dict[str, str]:
    """What each may be, by its name and shape. What could change the model comes first."""
    taken = set(raw.sources.values())
    unread = {}
    for name in place.contents.variables:
        guess = None if name in taken else _guess(raw, place, name)
        if guess:
            unread[place.contents.describe(name)] = guess
    return dict(sorted(unread.items(), key=lambda item: item[1] in _PLENTIFUL))


def warn_of_unread_trims(raw: RawModel, place: Surroundings, axes: Sequence[RawAxis]) -> None:
    """Some offsets without the others would pass for an equilibrium, and be none."""
    if not raw.offsets:
        return
    known = {*raw.sources.values(), *raw.refused_trims}
    names = [
        name
        for name in place.contents.variables
        if name not in known
        and _may_be_offset(raw, place, name)
        and not _is_nothing_new(raw, place, name, axes)
    ]
    if names:
        warn(
            f"The offsets {list(raw.offsets)} were read, but what looks like a trim was left: "
            f"{listing(place.contents.variables, names)}. If it belongs to the model, set it with "
            "with_offsets, or save it as x_offset, u_offset, y_offset or dx_offset."
        )


def _may_be_offset(raw: RawModel, place: Surroundings, name: str) -> bool:
    value = place.contents.variables[name]
    if not is_numeric(value) or name in place.others or place.is_foreign(name):
        return False
    varies = bool(set(squeezed(value.shape)) & {*squeezed(raw.shape), raw.count})
    read = [raw.sources[f"offset {key}"] for key in raw.offsets]
    endings = [end for end in _ENDINGS if any(matches(f".+{end}", each) for each in read)]
    ends_alike = varies and any(matches(f".+{end}", name) for end in endings)
    is_marked = _guess(raw, place, name) == "a trim"
    if place.is_around(name):  # the name of the model's own struct says nothing of its fields
        is_marked &= bool(_TRIM.search(name.rpartition(".")[2]))
    if not (is_marked or ends_alike):
        return False
    tables = [trim_table(raw, place, name, size) for size in set(raw.sizes().values())]
    rows = [len(table) for table in tables if table is not None]
    if matches(".*0", name) and (max(rows) == 1 if rows else not varies):
        return False  # an initial value, or a constant of nature
    return bool(rows) or not {"x", "u", "y"} <= set(raw.offsets)


def _is_nothing_new(raw: RawModel, place: Surroundings, name: str, axes: Sequence[RawAxis]) -> bool:
    """Whether a variable is zero, or repeats a grid, an offset or one signal of an offset."""
    numbers = place.contents.numbers(name)
    if not numbers.any() or any(np.array_equal(numbers, np.sort(axis.values)) for axis in axes):
        return True
    signal = trim_table(raw, place, name, 1)
    for items in raw.offsets.values():
        offset = np.array([np.ravel(each) for each in items])
        table = trim_table(raw, place, name, offset.shape[1])
        if table is not None and np.all(table == offset):
            return True
        if signal is not None and np.all(signal == offset, axis=0).any():
            return True
    return False


def _guess(raw: RawModel, place: Surroundings, name: str) -> str | None:
    value = place.contents.variables[name]
    if name in place.others:
        return "another model"
    if place.is_foreign(name):
        return None
    if isinstance(value, MatlabSystem):
        return "another model"
    if isinstance(value, list):
        return "names" if len(value) > 1 and len(value) in raw.sizes().values() else None
    if not is_numeric(value):
        return None
    for guess, pattern in (
        ("a sample time", ANY_PERIOD),
        ("a rate bound", rf"({RATE})\d*"),
        ("a delay", r".*(delay|deadtime).*"),
    ):
        if matches(pattern, name):
            return guess
    if _TRIM.search(name):
        return "a trim"
    if scope_of(name) == scope_of(place.name) and _fits_as_matrix(raw, place, name):
        return "a matrix of the model"
    table = table_of(value)
    if table is not None and table.size in squeezed(raw.shape):
        return "a grid" if len(np.unique(table)) == table.size else None
    return None


def _fits_as_matrix(raw: RawModel, place: Surroundings, name: str) -> bool:
    """Such as Bw or D_mat: the letter of a matrix, and its number of rows."""
    sizes = raw.sizes()
    rows = dict.fromkeys("ABE", sizes["x"]) | dict.fromkeys("CD", sizes["y"])
    letter = name.rpartition(".")[2][:1].upper()
    return rows.get(letter) == place.contents.matrix_size(name)[0]
