"""The steps from files to a model, with a record of what came from where."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lpvtoolkit.errors import LPVError, LPVValueError, LPVWarning
from lpvtoolkit.io._affine import find_terms
from lpvtoolkit.io._axes import find_axes
from lpvtoolkit.io._choice import choose
from lpvtoolkit.io._contents import Contents, Surroundings
from lpvtoolkit.io._file_set import read_set
from lpvtoolkit.io._files import Files, find_files, kind_of, read_contents
from lpvtoolkit.io._format import VERSION_KEY, decode
from lpvtoolkit.io._limits import MAX_BYTES
from lpvtoolkit.io._openfast import read_openfast
from lpvtoolkit.io._rates import warn_of_rate_axes, with_rate_terms, with_usable_bounds
from lpvtoolkit.io._raw import RawModel
from lpvtoolkit.io._sample_time import agreed_timebase, settle_timebase
from lpvtoolkit.io._sparse import from_candidate, from_terms, stays_sparse, warn_of_square_matrices
from lpvtoolkit.io._stacking import stacked_model
from lpvtoolkit.io._trims import add_trims, settle_trims
from lpvtoolkit.io._unread import unread_variables, warn_of_unread_trims
from lpvtoolkit.io.layouts._candidate import Candidate
from lpvtoolkit.model import _build
from lpvtoolkit.model._data import ModelData, Timebase
from lpvtoolkit.model._delays import checked_order
from lpvtoolkit.parameters._checks import positive_number
from lpvtoolkit.system._sparse import SparseLPV
from lpvtoolkit.system._system import GridLPV, wrap


@dataclass(frozen=True)
class Options:
    """The arguments of `load`."""

    variable: str | None = None
    matrices: Sequence[str] | None = None
    grid: Any = None
    rate: Any = None
    dt: Timebase = None
    rate_axes: bool = False
    by_position: bool = False
    max_bytes: float = MAX_BYTES
    pade: int | None = None
    sparse: bool | None = None
    affine: bool | None = None


@dataclass(frozen=True)
class Reading:
    """A model, the source of each of its parts, and a guess at each thing that was left unread."""

    model: GridLPV | SparseLPV
    sources: dict[str, str]
    unread: dict[str, str]


def read(path: Any, options: Options) -> Reading:
    """Read the files. Every failure becomes an `LPVError` that names them."""
    if options.max_bytes != float("inf"):
        options = replace(options, max_bytes=positive_number(options.max_bytes, "max_bytes"))
    options = replace(options, dt=_build.checked_timebase(options.dt))
    if options.pade is not None:
        options = replace(options, pade=checked_order(options.pade, "pade"))
    shown = path
    if isinstance(path, list | tuple) and path:
        shown = f"{path[0]} and {len(path) - 1} more" if len(path) > 1 else path[0]
    try:
        files = find_files(path)
        reading = _read(files, options)
        if options.sparse and not isinstance(reading.model, SparseLPV):
            raise LPVValueError("sparse=True needs one file of plain matrices. Leave it out.")
        skipped = {each.name: "another file" for each in files.skipped}
        return replace(reading, unread=reading.unread | skipped)
    except LPVError as error:
        raise type(error)(f"{shown}: {error}") from None
    except LPVWarning:
        raise
    except OSError as error:
        raise LPVValueError(
            f"{shown}: It could not be read ({error.strerror or error}). Check or copy it again."
        ) from error
    except Exception as error:  # the readers of SciPy, NumPy and mat-io fail in many ways
        raise LPVValueError(
            f"{shown}: The file is damaged, or not laid out as expected ({type(error).__name__}: "
            f"{error}). Save it again, in Octave with -v7."
        ) from error


def _read(files: Files, options: Options) -> Reading:
    if kind_of(files.paths[0]) == "lin":
        return _from_openfast(files, options)
    read_model = partial(_model_in, options=options)
    if len(files.paths) > 1:
        return _from_variables(*read_set(files, read_model, options.max_bytes), options)
    contents = read_contents(files.paths[0], options.max_bytes)
    if VERSION_KEY in contents.variables:
        return _from_own_format(contents, options)
    return _from_one_file(contents, options)


def _from_one_file(contents: Contents, options: Options) -> Reading:
    """Only here can matrices be affine terms, or stay sparse."""

    def is_sparse(contents: Contents, A: str, E: Sequence[str]) -> bool:
        return stays_sparse(contents, A, E) if options.sparse is None else options.sparse

    if options.matrices and options.affine:
        raise LPVValueError("Affine terms are found by their names. Leave out matrices=.")
    affine = False if options.matrices else options.affine
    if terms := find_terms(contents, options.variable, options.grid, affine):
        masses = list(terms.names.get("E", {}).values())
        if any(is_sparse(contents, A, masses) for A in terms.names["A"].values()):
            return Reading(*from_terms(terms, options.rate, options.dt), {})
        contents, names = terms.summed()
        options = replace(options, variable=None, matrices=names)
    chosen, place = choose(contents, options.variable, options.matrices)
    if plain := chosen.matrices:
        if not options.matrices:
            warn_of_square_matrices(place, plain["A"], list(plain.values()))
        if is_sparse(chosen.contents, plain["A"], [plain["E"]] if "E" in plain else []):
            found = from_candidate(chosen, place, options.grid, options.rate, options.dt)
            return Reading(*found, {})
    return _from_variables(*_read_chosen(chosen, place), options)


def _model_in(contents: Contents, options: Options) -> tuple[RawModel, Surroundings]:
    return _read_chosen(*choose(contents, options.variable, options.matrices))


def _read_chosen(chosen: Candidate, place: Surroundings) -> tuple[RawModel, Surroundings]:
    raw = chosen.read()
    raw.cover_gaps()
    add_trims(raw, place)
    return raw, place


def _from_variables(raw: RawModel, place: Surroundings, options: Options) -> Reading:
    settle_timebase(raw, place, options.dt)
    settle_trims(raw)
    axes = with_usable_bounds(find_axes(raw, place, options.grid), options.rate)
    data = stacked_model(raw, axes, options.by_position, options.pade)
    warn_of_unread_trims(raw, place, axes)
    if not options.rate_axes:
        warn_of_rate_axes(data.domain.names)
    points = {"points": str(raw.numbering)} if raw.numbering else {}
    return _finished(data, None, points | raw.sources, unread_variables(raw, place), options)


def _from_openfast(files: Files, options: Options) -> Reading:
    if options.variable or options.matrices:
        raise LPVValueError(
            "variable= and matrices= do not apply to OpenFAST files. Leave them out."
        )
    raw = read_openfast(files.paths, options.grid, options.max_bytes)
    raw.dt = agreed_timebase(raw.dt, options.dt)
    data = stacked_model(raw, raw.axes or [], options.by_position, options.pade)
    source = f"OpenFAST's {files.numbering} ({len(files.paths)} in all)"
    return _finished(data, None, {"everything": source}, {}, options)


def _from_own_format(contents: Contents, options: Options) -> Reading:
    data, name = decode(contents.variables, contents.grid_first)
    names = list(data.domain.names)
    grid = names if options.grid is None else options.grid
    asked = list(grid) if isinstance(grid, list | tuple) else [grid]
    if options.variable or options.matrices or asked != names:
        raise LPVValueError(
            f"The file was saved by lpvtoolkit, with the grid {names}. Leave out variable=, "
            "matrices= and grid=."
        )
    data = _build.with_timebase(data, agreed_timebase(data.dt, options.dt))
    return _finished(data, name, {"everything": "lpvtoolkit's own format"}, {}, options)


def _finished(
    data: ModelData,
    name: str | None,
    sources: dict[str, str],
    unread: dict[str, str],
    options: Options,
) -> Reading:
    model = wrap(with_rate_terms(data) if options.rate_axes else data, name)
    if options.rate is None:
        return Reading(model, sources, unread)
    return Reading(_with_rate(model, options.rate), sources | {"rate bound": "rate="}, unread)


def _with_rate(model: GridLPV, rate: Any) -> GridLPV:
    if not isinstance(rate, Mapping):
        if len(model.grids) > 1:
            raise LPVValueError(
                f"Give the rate bounds in a dictionary, for {[g.name for g in model.grids]}."
            )
        rate = {model.grids[0].name: rate}
    bounded = model.with_rate(rate)
    bounded.update_names(name=model.name)
    return bounded
