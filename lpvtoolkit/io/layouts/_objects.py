"""The `ss` of MATLAB or Octave: one, an array, or a cell of them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.io._contents import Contents, Shape, is_cell
from lpvtoolkit.io._raw import RawModel
from lpvtoolkit.io._variables import MatlabSystem, fields_of, texts_of
from lpvtoolkit.io.layouts._candidate import Candidate
from lpvtoolkit.model._data import Timebase
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import numeric_array

Fields = dict[str, Any]

_ANY_TIMEBASE = -2  # Octave's sample time of a static gain


def find(contents: Contents) -> Iterator[Candidate]:
    """Each variable that is an `ss`, or a cell with one."""
    for name, value in contents.variables.items():
        if is_kind(value, "ss"):
            yield Candidate(name, contents, partial(read_array, name, value.fields))
        elif is_cell(value) and any(is_kind(item, "ss", "pss") for item in value.flat):
            yield Candidate(name, contents, partial(_read_cell, name, value))


def is_kind(value: Any, *kinds: str) -> bool:
    """Whether a variable is an object of one of these classes."""
    return isinstance(value, MatlabSystem) and value.kind in kinds


def records_of(fields: Fields) -> tuple[Shape, list[Fields]]:
    """The shape of an `ss` array, and the data of each of its models."""
    data = fields["Data_"]
    items = list(data.flat) if isinstance(data, np.ndarray) else [data]
    return getattr(data, "shape", (1,)), [fields_of(item) or {} for item in items]


def read_array(name: str, fields: Fields) -> RawModel:
    """The models of one `ss`."""
    owner = _in_matlabs_form(fields)
    return _from_records(name, *records_of(owner), [owner])


def _in_matlabs_form(fields: Fields) -> Fields:
    """Octave keeps the matrices in the object itself, and the rest in its parent `lti`."""
    parent = fields_of(fields.get("lti"))
    if parent is None:
        return fields
    return {
        "Data_": fields | {"Ts": parent["tsam"], "StateName": fields.get("stname")},
        "InputName_": parent.get("inname"),
        "OutputName_": parent.get("outname"),
    }


def _read_cell(name: str, cell: Array) -> RawModel:
    gaps = [k for k, item in enumerate(cell.flat) if _is_blank(item)]
    models = [item for item in cell.flat if not _is_blank(item)]
    if not all(is_kind(item, "ss") for item in models):
        raise LPVValueError("Some entries of the cell are not ss objects. Fill or remove them.")
    stand_in = _in_matlabs_form(models[0].fields) | {"SamplingGrid_": None}
    owners = [stand_in if _is_blank(item) else _in_matlabs_form(item.fields) for item in cell.flat]
    records = [record for fields in owners for record in records_of(fields)[1]]
    if len(records) != len(owners):
        raise LPVValueError("The cell holds ss arrays. Stack them into one array in MATLAB.")
    raw = _from_records(name, cell.shape, records, owners)
    raw.gaps += gaps
    return raw


def _is_blank(item: Any) -> bool:
    """Whether an entry of a cell is [] or NaN."""
    return item is None or (isinstance(item, np.ndarray) and bool(np.isnan(item).all()))


def _from_records(name: str, shape: Shape, records: list[Fields], owners: list[Fields]) -> RawModel:
    matrices: Fields = {
        key: [numeric_array(r[key.lower()], key) for r in records] for key in "ABCD"
    }
    if any(np.size(record.get("e", [])) for record in records):
        matrices["E"] = [
            numeric_array(record["e"], "E") if np.size(record["e"]) else np.eye(len(A))
            for record, A in zip(records, matrices["A"], strict=True)
        ]
    raw = RawModel(shape, matrices, dt=_timebase(records, owners))
    raw.sources = dict.fromkeys([*matrices, "sample time"], name)
    for kind, key, holders in (
        ("input", "InputName_", owners),
        ("output", "OutputName_", owners),
        ("state", "StateName", records),
    ):
        raw.names[kind] = [texts_of(each.get(key)) or [] for each in holders]
        if any(map(any, raw.names[kind])):
            raw.sources[f"{kind} names"] = name
    delays = [fields_of(record.get("Delay")) or {} for record in records]
    for kind in dict.fromkeys(kind for each in delays for kind in each):
        raw.delays[kind.lower()] = [np.ravel(each.get(kind, [])) for each in delays]
    raw.sampling = _sampling(owners, len(records))
    raw.cover_gaps()
    _add_offsets(raw, name, records)
    return raw


def _timebase(records: list[Fields], owners: list[Fields]) -> Timebase:
    periods = {float(np.ravel(record.get("Ts", 0))[0]) for record in records}
    periods = periods - {_ANY_TIMEBASE} or {0.0}
    if len(periods) > 1:
        raise LPVValueError(
            f"The models' sample times differ: {sorted(periods)}. Resample them to one."
        )
    units = {text for owner in owners for text in texts_of(owner.get("TimeUnit_")) or []}
    other_units = sorted(units - {"", "seconds"})
    if other_units:
        raise LPVValueError(
            f"The time unit is {other_units[0]!r}. Convert it with chgTimeUnit(sys, 'seconds')."
        )
    period = periods.pop()
    return True if period < 0 else period


def _sampling(owners: list[Fields], count: int) -> dict[str, Array]:
    """The variables of the sampling grids that have a number at every point."""
    grids = [fields_of(owner.get("SamplingGrid_")) or {} for owner in owners]
    tables = [fields_of(grid.get("Data_", grid)) or {} for grid in grids]
    sampling = {}
    for name in tables[0]:
        parts = [np.ravel(table.get(name, [])) for table in tables]
        if all(part.dtype.kind in "iuf" and part.size * len(parts) == count for part in parts):
            sampling[name] = np.concatenate(parts).astype(float)
    return sampling


def _add_offsets(raw: RawModel, name: str, records: list[Fields]) -> None:
    """Since R2024a a record has the columns x0, u0, y0 and dx0. An empty or absent one is zero."""
    for key, size in raw.sizes().items():
        columns = [numeric_array(r.get(f"{key}0", []), f"The offset {key}") for r in records]
        raw.offsets[key] = [each.ravel() if each.any() else np.zeros(size) for each in columns]
        raw.sources[f"offset {key}"] = name
    raw.has_matlab_dx = True
