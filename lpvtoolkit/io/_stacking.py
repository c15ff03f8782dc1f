"""From a file's points to a model on a sorted grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.io._delays import outer_part, with_delay_states, without_zero_delays
from lpvtoolkit.io._raw import RawAxis, RawModel, at_point
from lpvtoolkit.model import _build
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._envelope import check_region, filled
from lpvtoolkit.model._labels import default_labels, joined_labels
from lpvtoolkit.numerics._arrays import Array, flatten_grid
from lpvtoolkit.operations._wiring import check_regular
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PGrid

_SPARSEST = 10  # grid points for each of the file's; scattered points give their number squared


def stacked_model(
    raw: RawModel, axes: Sequence[RawAxis], by_position: bool, pade: int | None
) -> ModelData:
    """Put each point in its place, fold in a descriptor and the delays, and fill the gaps."""
    raw = without_zero_delays(raw, pade)
    domain = Domain.of([PGrid(a.name, np.sort(a.values), a.rate, a.unit) for a in axes])
    places = places_of(domain, axes)
    is_missing, fault = _gaps(domain, places, raw)
    order = np.zeros(domain.size, int)  # any model stands in where the file has none
    order[places] = np.arange(len(places))

    def sorted_points(items: Sequence[Any]) -> list[Any]:
        return [at_point(items, k) for k in order]

    stacks = {
        key: _stacked(domain, key, sorted_points(items)) for key, items in raw.matrices.items()
    }
    D = stacks.get("D")
    if D is not None and (not D.size or (D.shape[-2:] == (1, 1) and not D.any())):
        D = None
    data = _build.from_arrays(domain, stacks["A"], stacks["B"], stacks["C"], D, None, raw.dt)
    E = _build.gridded(domain, stacks["E"], "E") if "E" in stacks else None
    if E is not None:
        data = _without_descriptor(data, E)
    whole = data
    data = outer_part(whole, raw)
    offsets = {
        key: _stacked(domain, f"The offset {key}", [np.ravel(v) for v in sorted_points(items)])
        for key, items in raw.offsets.items()
    }
    if raw.has_matlab_dx:
        offsets["dx"] = _from_matlab_dx(offsets, E, is_discrete=bool(raw.dt))
    data = _build.with_offsets(data, offsets or None)
    for kind, lists in raw.names.items():
        data = _named(data, kind, sorted_points(lists), by_position)
    if pade and raw.delays:
        lengths = {kind: sorted_points(items) for kind, items in raw.delays.items()}
        data = with_delay_states(data, whole, lengths, pade)
    return filled(data, is_missing, fault)


def places_of(domain: Domain, axes: Sequence[RawAxis]) -> Array:
    """For each of the file's points, the grid point at which it lies."""
    mesh = np.meshgrid(*(axis.values for axis in axes), indexing="ij", copy=False)
    indices = [
        np.searchsorted(grid.values, table.ravel() if a.coordinates is None else a.coordinates)
        for a, grid, table in zip(axes, domain.grids, mesh, strict=True)
    ]
    places = np.ravel_multi_index(indices, domain.shape)
    taken, counts = np.unique(places, return_counts=True)
    if counts.max() > 1:
        raise LPVValueError(
            f"There are {counts.max()} models{domain.at_point(taken[counts.argmax()])}. Keep one, "
            "or name a further parameter in grid=."
        )
    return np.asarray(places)


def _gaps(domain: Domain, places: Array, raw: RawModel) -> tuple[Array, str]:
    """Which grid points are to be filled, and the first of them in words."""
    if domain.size > _SPARSEST * len(places):
        raise LPVValueError(
            f"The {len(places)} points span a grid of {domain.size}. If they lie on a curve, name "
            "only one parameter in grid=; if they are scattered, use GridLPV.from_points."
        )
    is_missing = np.ones(domain.size, bool)
    gaps = raw.gaps if len(raw.gaps) < len(places) else []  # then a later check names the entry
    is_missing[np.delete(places, gaps)] = False
    first = is_missing.argmax()
    what = "The model is NaN or empty" if first in places else "There is no model"
    fault = f"{what}{domain.at_point(first)}."
    if is_missing.any():
        check_region(domain, domain.points[~is_missing], f"{fault} ")
        domain.check_fits(sum(np.size(items[0]) for items in raw.matrices.values()))
    return is_missing, fault


def _from_matlab_dx(offsets: dict[str, Array], E: Array | None, is_discrete: bool) -> Array:
    """The state's derivative, or its change in one step."""
    dx = offsets["dx"]
    if E is not None:
        dx = np.linalg.solve(E, dx[..., None])[..., 0]
    return dx - offsets.get("x", 0) if is_discrete else dx


def _stacked(domain: Domain, what: str, items: Sequence[Any]) -> Array:
    for k, item in enumerate(items):
        if item is None or np.shape(item) != np.shape(items[0]):
            found = "is missing" if item is None else f"has the size {np.shape(item)}"
            raise LPVValueError(
                f"{what} {found}{domain.at_point(k)}, and has {np.shape(items[0])} at the first "
                "point. Every point needs the same states, inputs and outputs."
            )
    return np.reshape(items, domain.shape + np.shape(items[0]))


def _without_descriptor(data: ModelData, E: Array) -> ModelData:
    if E.shape != data.A.shape:
        raise LPVValueError(
            f"The descriptor E has the size {E.shape[-2:]}, but A has {data.A.shape[-2:]}."
        )
    remedy = "Eliminate the algebraic states first (dss2ss or ss(sys, 'explicit') in MATLAB)."
    check_regular(data.domain, flatten_grid(E), "The descriptor E is singular", remedy)
    return replace(data, A=np.linalg.solve(E, data.A), B=np.linalg.solve(E, data.B))


def _named(
    data: ModelData, kind: str, lists: Sequence[Sequence[str]], by_position: bool
) -> ModelData:
    count = len(getattr(data, f"{kind}s"))
    domain = data.domain
    named = [k for k, names in enumerate(lists) if any(names) and len(names) == count]
    if not named:
        return data
    shared = list(lists[named[0]])
    for k in named:
        if list(lists[k]) != shared and not by_position:
            ours, theirs = next(
                pair for pair in zip(lists[k], shared, strict=True) if pair[0] != pair[1]
            )
            raise LPVValueError(
                f"The {kind} names differ between points: {ours!r}{domain.at_point(k)} stands "
                f"where {theirs!r} does{domain.at_point(named[0])}. Put them in one order "
                "(StateOrder in MATLAB's linearize), or pass by_position=True if only the names "
                "differ."
            )
    if len(named) < len(lists) and not by_position:
        first = min(set(range(len(lists))) - set(named))
        warn(
            f"The {kind} names differ between points: {len(lists) - len(named)} of {len(lists)} "
            f"have none, the first{domain.at_point(first)}. They are taken to be in the same "
            "order; check that, and pass by_position=True to accept it."
        )
    # python-control allows no dot in the name of an input or an output.
    cleaned = (
        name.strip() if kind == "state" else name.strip().replace(".", "_") for name in shared
    )
    labels = joined_labels(
        kind,
        (
            name or default
            for name, default in zip(cleaned, default_labels(kind, count), strict=True)
        ),
    )
    return _build.relabelled(
        data, *(labels if kind == each else None for each in ("input", "output", "state"))
    )
