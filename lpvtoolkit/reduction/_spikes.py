"""Spikes in the ν-gap, and the small change to a reduced model that removes one.

Beside integrators G(α) is huge. Where a zero of G crosses the line Re s = α, its least singular
value falls through 0 within a sliver of the range, and the least error in that zero is a large
ν-gap. A weak pole that crosses does the same. In both cases the normalised factors [N; M] have one
pole that all but touches the line. Its residue is fitted afresh, which leaves the other frequencies
as they are.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg

from lpvtoolkit.frozen._gap_search import GapSearch
from lpvtoolkit.grids._axes import merge_axes, resample
from lpvtoolkit.lti._factors import from_factors, normalised_factors
from lpvtoolkit.lti._frequency import Response
from lpvtoolkit.lti._nugap import FrozenGap, frozen_gap
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices, adjoint, apply
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._projection import Projection, sharp_turns

_NEAR = 3  # shifts; a pole of the factors that is further from the line makes no spike
_WIDTHS = np.geomspace(0.03, 10, 8)  # of the slow pole: the frequencies beside it that are fitted
_STAY = 0.01  # the price of a change, beside that of an error, which keeps idle directions at rest
_MOST_SPIKES = 8  # a crossing takes one to three points


def without_spikes(
    model: PreparedModel, projection: Projection, search: GapSearch, cutoff: float
) -> tuple[Projection, GapSearch]:
    """Mend the worst point for as long as it is a spike, and search again up to the cutoff."""
    best = projection, search
    for _ in range(0 if search.band else _MOST_SPIKES):
        point = np.array(search.worst_points(1)[0])
        gap = search.gaps[tuple(point)]
        mended, after = mend(model, point, projection.model.frozen_at(point), gap)
        if after > gap.value - model.effort.negligible_gap:
            break
        projection = _with_frozen(projection, point, mended)
        search = _search_again(search, projection)
        search.explore(min(cutoff, 1.0))
        if search.worst < best[1].worst:
            best = projection, search
    return best


def mend(
    model: PreparedModel, point: Array, small: Matrices, gap: FrozenGap
) -> tuple[Matrices, float]:
    """A frozen reduced model and its ν-gap, both as they were unless that is a spike."""
    full = model.full
    contour = full.contour
    keeps_dc = model.options.match_dc and (model.data.domain.points == point).all(axis=1).any()
    if keeps_dc or not _is_spike(gap, contour.shift):
        return small, gap.value
    with suppress(np.linalg.LinAlgError):  # a hidden mode on the line leaves no factors
        exact = full[point]
        if full.weights:  # the weights have no part in where G has its zeros
            exact = Response(contour.to_axis(model.data.frozen_at(point)))
        # The transposes have the same ν-gap. Their fit mends how the inputs reach the mode.
        fitted = _refit(exact, contour.to_axis(small))
        fitted = _transposed(_refit(lambda s: exact(s).mT, _transposed(fitted)))
        mended = contour.from_axis(_refit(exact, fitted))
        weighted = full.weights.at(point).around(mended) if full.weights else mended
        after = frozen_gap(full[point], Response(contour.to_axis(weighted))).value
        if after < gap.value:
            return mended, after
    return small, gap.value


def apart_from_spike(search: GapSearch, points: Array) -> float:
    """The worst gap at those points that are clear of a spike, or infinity if none sets the gap."""
    shift = search.contour.shift
    if search.band or not _is_spike(search.gaps[search.worst_points(1)[0]], shift):
        return np.inf
    search.at_all(points)
    gaps = (search.gaps[point] for point in map(tuple, points.tolist()))
    return max((gap.value for gap in gaps if not _is_spike(gap, shift)), default=np.inf)


def _is_spike(gap: FrozenGap, shift: float) -> bool:
    """Whether the slowest pole of the factors is near the line, and sets the gap."""
    if not gap.distance_to_axis < _NEAR * shift:
        return False
    slowest = gap.loop[abs(gap.loop.real).argmin()]
    is_at_peak = abs(abs(slowest.imag) - gap.frequency) < _WIDTHS[-1] * shift
    return bool(is_at_peak or not gap.winding_holds)


def _transposed(system: Matrices) -> Matrices:
    return Matrices(system.A.T, system.C.T, system.B.T, system.D.T)


def _refit(exact: Callable[[Array], Array], small: Matrices) -> Matrices:
    """Fit how the slowest mode of the factors enters [N; M], by least squares on the graph."""
    A, B, C, D = factors = normalised_factors(small)
    poles, vectors = np.linalg.eig(A.T)
    if not poles.size:
        return small
    slowest = poles.real.argmax()
    pole = poles[slowest]
    mode = scipy.linalg.orth(np.c_[vectors[:, slowest].real, vectors[:, slowest].imag]).T
    s = 1j * (pole.imag + pole.real * np.r_[_WIDTHS, -_WIDTHS])
    states = Response(Matrices(A, B, mode, np.zeros((len(mode), B.shape[1]))))(s)

    # The rows of [I, −G] are normal to the graph of G, and a change ΔC adds ΔC · states to [N; M].
    G = exact(s)
    identity = np.broadcast_to(np.eye(G.shape[1]), (len(s), G.shape[1], G.shape[1]))
    normal = adjoint(np.linalg.qr(adjoint(np.concatenate([identity, -G], axis=2))).Q)
    error = (normal @ Response(factors)(s)).ravel()
    slopes = np.einsum("kia,kbj->kijab", normal, states).reshape(len(error), -1)
    price = _STAY * np.linalg.norm(slopes, 2) * np.eye(slopes.shape[1])
    change = np.linalg.lstsq(
        np.vstack([slopes.real, slopes.imag, price]),
        -np.r_[error.real, error.imag, np.zeros(len(price))],
    )[0]
    return from_factors(Matrices(A, B, C + change.reshape(len(C), -1) @ mode, D))


def _with_frozen(projection: Projection, point: Array, system: Matrices) -> Projection:
    """The same model with a grid point here, at which it is this system."""
    old = projection.model.domain.axes
    axes = [merge_axes(axis, value[None]) for axis, value in zip(old, point, strict=True)]
    small = projection.model.on_axes(axes)
    index = tuple(abs(axis - value).argmin() for axis, value in zip(axes, point, strict=True))
    stacks = Matrices(*map(np.array, (small.A, small.B, small.C, small.D)))
    for stack, matrix in zip(stacks, system, strict=True):
        stack[index] = matrix
    left, right = (resample(old, M, axes) for M in (projection.left, projection.right))
    return Projection(with_matrices(small, stacks), left, right)


def _search_again(search: GapSearch, projection: Projection) -> GapSearch:
    """A search of a model that has changed beside one grid point, with all points seen so far."""
    domain = projection.model.domain
    small = search.first.alike(projection.model, domain)
    again = GapSearch(search.first, small, domain, suspects=sharp_turns(projection))
    again.take_over(search)
    again.at_all(np.array(list(search.gaps)))
    return again


def with_matrices(start: ModelData, stacks: Matrices) -> ModelData:
    """The model with nearby matrices, still at rest at its equilibrium nearest the trim.

    If the DC gains match, all other equilibria then agree too.
    """
    moved = replace(start, A=stacks.A, B=stacks.B, C=stacks.C, D=stacks.D)
    if start.offsets is None:
        return moved
    change = start.A - start.centre * np.eye(start.nstates)
    rest = -apply(np.linalg.pinv(np.concatenate([change, start.B], axis=-1)), start.offsets.dx)
    x, u = np.split(rest, [start.nstates], axis=-1)
    dx = start.offsets.dx + apply(start.A - moved.A, x) + apply(start.B - moved.B, u)
    y = start.offsets.y + apply(start.C - moved.C, x) + apply(start.D - moved.D, u)
    return replace(moved, offsets=replace(start.offsets, dx=dx, y=y))
