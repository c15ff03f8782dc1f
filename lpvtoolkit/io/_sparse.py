"""A file's sparse matrices as a `SparseLPV`, without making any of them dense."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.io._affine import Terms, affine_sum
from lpvtoolkit.io._axes import find_axes
from lpvtoolkit.io._contents import Contents, Surroundings, is_cell, scope_of, squeezed
from lpvtoolkit.io._rates import with_usable_bounds
from lpvtoolkit.io._raw import RawAxis, RawModel
from lpvtoolkit.io._sample_time import ANY_PERIOD
from lpvtoolkit.io._stacking import places_of
from lpvtoolkit.io._trims import TRIM
from lpvtoolkit.io.layouts._candidate import Candidate
from lpvtoolkit.io.layouts._matrices import DELAY, add_labels
from lpvtoolkit.model._data import Timebase
from lpvtoolkit.model._labels import joined_labels
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PGrid, grids_of
from lpvtoolkit.system._sparse import SparseLPV

LARGEST_DENSE = 1000  # states; folding in E takes about a second here, and grows as the cube
_DENSE = "Pass sparse=False (--no-sparse) for a dense model, if the memory allows."


def stays_sparse(contents: Contents, A: str, E: Sequence[str]) -> bool:
    """Whether A is sparse, and too large to make dense or beside an E with rows of zeros."""
    if not any(map(scipy.sparse.issparse, _items(contents, A))):
        return False
    size = contents.matrix_size(A)
    masses = [item for name in E for item in _items(contents, name) if np.shape(item) == size]
    if size[0] > LARGEST_DENSE or not masses:
        return size[0] > LARGEST_DENSE
    return not np.all(sum(np.ravel(abs(mass).sum(axis=1)) for mass in masses))


def warn_of_square_matrices(place: Surroundings, A: str, taken: Sequence[str]) -> None:
    """A further sparse matrix of A's size is most likely a mass, or a term."""
    contents = place.contents
    size = contents.matrix_size(A)
    for name, value in contents.variables.items():
        is_beside = scope_of(name) == scope_of(A) and not place.others and name not in taken
        if is_beside and scipy.sparse.issparse(value) and value.shape == size:
            warn(
                f"{contents.describe(name)} is left out. If it is the mass matrix, name it last in "
                "matrices=, with '' for a missing D. If it is an affine term, pass affine=True and "
                "grid=, or build a SparseLPV."
            )


def from_candidate(
    chosen: Candidate, place: Surroundings, grid: Any, rate: Any, dt: Timebase
) -> tuple[SparseLPV, dict[str, str]]:
    """One system, or one for each point, between which the matrices are interpolated."""
    contents = chosen.contents
    names = {k: n for k, n in chosen.matrices.items() if all(contents.matrix_size(n))}
    values = [contents.variables[name] for name in names.values()]
    shapes = {squeezed(value.shape) for value in values if is_cell(value)} - {()}
    if len(shapes) > 1:
        shown = ", ".join(map(contents.describe, names.values()))
        raise LPVValueError(f"These do not fit one grid: {shown}. Give each cell the same shape.")
    raw = RawModel(shapes.pop() if shapes else (), {}, numbering=chosen.numbering)
    raw.sources |= names
    axes = find_axes(raw, place, grid)
    domain = _domain(axes, rate)
    matrices: dict[str, Any] = {}
    for key, name in names.items():
        items = [contents.sparse(name, item) for item in _items(contents, name)]
        if len(items) == 1:
            matrices[key] = items[0]
            continue
        places = places_of(domain, axes)
        if len(places) < domain.size or len({item.shape for item in items}) > 1:
            raise LPVValueError(f"{name} needs a matrix of one size at every grid point. {_DENSE}")
        ordered = [items[k] for k in np.argsort(places)]
        matrices[key] = _by_name(domain, partial(_interpolated, domain, ordered))
    return _model(domain, matrices, raw, place, dt), raw.sources


def from_terms(terms: Terms, rate: Any, dt: Timebase) -> tuple[SparseLPV, dict[str, str]]:
    """The sums of affine terms."""
    domain = _domain(terms.axes, rate)
    raw = RawModel((), {})
    raw.sources |= {key: " + ".join(names.values()) for key, names in terms.names.items()}
    matrices = {}
    for key in terms.names:
        parts = terms.matrices(key)
        is_constant = set(parts) == {0}
        matrices[key] = parts[0] if is_constant else _by_name(domain, partial(affine_sum, parts))
    place = Surroundings(terms.contents, min(terms.names["A"].values()))
    return _model(domain, matrices, raw, place, dt), raw.sources


def _items(contents: Contents, name: str) -> list[Any]:
    value = contents.variables[name]
    return list(value.flat) if is_cell(value) else [value]


def _domain(axes: list[RawAxis], rate: Any) -> Domain:
    axes = with_usable_bounds(axes, rate)
    names = [axis.name for axis in axes]
    if rate is not None and not isinstance(rate, Mapping):
        rate = {names[0]: rate} if len(names) == 1 else {"": rate}
    rates = rate or {}
    if not set(rates) <= set(names):
        raise LPVValueError(f"Give the rate bounds in a dictionary, for {names}.")
    return Domain.of(
        [PGrid(a.name, np.sort(a.values), rates.get(a.name, a.rate), a.unit) for a in axes]
    )


def _by_name(domain: Domain, function: Callable[[Array], Any]) -> Callable[..., Any]:
    return lambda **values: function(np.array([values[name] for name in domain.names]))


def _interpolated(domain: Domain, items: list[Any], point: Array) -> Any:
    units = np.eye(domain.size).reshape(*domain.shape, -1)
    (weights,) = interpolate(domain.axes, units, point[None])
    return sum(weights[k] * items[k] for k in np.flatnonzero(weights))


def _model(
    domain: Domain, matrices: dict[str, Any], raw: RawModel, place: Surroundings, dt: Timebase
) -> SparseLPV:
    _check_surroundings(place, dt)
    D = matrices.get("D")
    if scipy.sparse.issparse(D) and not matrices["D"].count_nonzero():
        D = None
    A, B, C, E = map(matrices.get, "ABCE")
    build = partial(SparseLPV, grids_of(domain), A, B, C, D, mass=E)
    model = build()
    add_labels(raw, place)
    labels: dict[str, Any] = {}
    for kind, count in (("input", model.ninputs), ("output", model.noutputs)):
        given = raw.names.get(kind, [[]])[0]
        if len(given) == count and all(given):
            labels[f"{kind}s"] = joined_labels(kind, (x.strip().replace(".", "_") for x in given))
    return build(**labels) if labels else model


def _check_surroundings(place: Surroundings, dt: Timebase) -> None:
    """A `SparseLPV` has no sample time, no delay and no trim."""

    def present(pattern: str) -> list[str]:
        return [name for name in place.anywhere(pattern) if place.contents.numbers(name).any()]

    if dt:
        raise LPVValueError(f"A SparseLPV is in continuous time, and dt= is {dt}. {_DENSE}")
    if dt is None and (names := present(ANY_PERIOD)):
        raise LPVValueError(
            f"{names[0]} may be a sample time, but a SparseLPV is in continuous time. Pass dt=0 "
            f"(--dt 0) if the model is too. {_DENSE}"
        )
    if names := present(DELAY):
        raise LPVValueError(f"{names[0]} is a delay, which a SparseLPV cannot have. {_DENSE}")
    if names := present(TRIM):
        warn(f"A SparseLPV has no trims, so these are left out: {', '.join(names)}. {_DENSE}")
