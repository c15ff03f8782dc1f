"""One realisation for the transfer functions of all grid points, so that their states agree."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._integrators import poles_about
from lpvtoolkit.lti._invariant import drop_hidden_unstable
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal
from lpvtoolkit.numerics._precision import ROUNDING
from lpvtoolkit.parameters._domain import Domain

_SAME_ROOT = 1e-4  # relative; rounding moves a triple root by about a tenth of it


class _Entry(NamedTuple):
    """The coefficients of one entry, as (points, order + 1). The denominators are monic."""

    row: int
    column: int
    numerators: Array
    denominators: Array

    def transposed(self) -> "_Entry":
        return self._replace(row=self.column, column=self.row)


def realise(domain: Domain, systems: Sequence[Any], is_discrete: bool) -> Matrices:
    """Companion forms of proper transfer functions of one size, with one axis for the points.

    Entries of one column, or else of one row, share the states of a common denominator that is not
    stable: no feedback could move a second copy of its poles.
    """
    noutputs, ninputs = shape = systems[0].shape
    entries = [_entry(domain, systems, row, column) for row, column in np.ndindex(shape)]
    by_columns = _assembled(_grouped(entries, is_discrete), noutputs, ninputs)
    transposed = [entry.transposed() for entry in entries]
    A, B, C, D = _assembled(_grouped(transposed, is_discrete), ninputs, noutputs)
    by_rows = Matrices(A.mT, C.mT, B.mT, D.mT)
    stacks = min(by_columns, by_rows, key=lambda each: each.A.shape[-1])
    if len(entries) > 1:
        warn_of_copies(domain, stacks, is_discrete)
    return stacks


def _entry(domain: Domain, systems: Sequence[Any], row: int, column: int) -> _Entry:
    """Where terms vanish python-control drops their poles, which are put back and cancelled."""
    tops = [np.asarray(system.num_array[row, column], float) for system in systems]
    bottoms = [np.asarray(system.den_array[row, column], float) for system in systems]
    lengths = np.array([len(bottom) for bottom in bottoms])
    complete = np.flatnonzero(lengths == lengths.max())
    places = np.array(list(np.ndindex(domain.shape)))
    for k in np.flatnonzero(lengths < lengths.max()):
        nearest_first = complete[np.argsort(abs(places[complete] - places[k]).sum(axis=1))]
        what = f"The entry [{row}, {column}] of the transfer function{domain.at_point(k)}"
        factor = _lost_factor(bottoms[k], [bottoms[j] for j in nearest_first], what)
        tops[k] = np.convolve(tops[k], factor)
        bottoms[k] = np.convolve(bottoms[k], factor)
    numerators = np.array([np.pad(top, (lengths.max() - len(top), 0)) for top in tops])
    denominators = np.array(bottoms)
    leading = denominators[:, :1]
    return _Entry(row, column, numerators / leading, denominators / leading)


def _lost_factor(short: Array, complete: Sequence[Array], what: str) -> Array:
    """The poles that the first of the complete denominators has, and the short one has not."""
    kept = np.roots(short)
    factors = []
    for denominator in complete:
        poles = np.roots(denominator)
        _, matched = linear_sum_assignment(abs(kept[:, None] - poles))
        factors.append(np.poly(np.delete(poles, matched)))
    nearest = factors[0]
    remedy = "Give state-space models, whose states mean the same at every point."
    if (abs(nearest.imag) > _SAME_ROOT * abs(nearest)).any():
        raise LPVValueError(f"{what} has fewer poles than at other points, and others. {remedy}")
    if len(factors) == 1 or not np.allclose(factors, nearest, rtol=_SAME_ROOT, atol=0):
        warn(
            f"{what} has fewer poles than at other points. It takes the missing ones from its "
            f"neighbour and cancels them, which is a guess for the cells beside it. {remedy}"
        )
    return np.asarray(nearest.real)


def _grouped(entries: Sequence[_Entry], is_discrete: bool) -> list[list[_Entry]]:
    groups: list[list[_Entry]] = []
    for entry in entries:
        alike = [group for group in groups if _share_denominator(group[0], entry)]
        if alike and any(not_stable(A, is_discrete) for A in _companion(entry.denominators)):
            alike[0].append(entry)
        else:
            groups.append([entry])
    return groups


def _share_denominator(first: _Entry, second: _Entry) -> bool:
    if first.column != second.column or first.denominators.shape != second.denominators.shape:
        return False
    return np.allclose(first.denominators, second.denominators, rtol=ROUNDING, atol=0)


def not_stable(A: Array, is_discrete: bool) -> int:
    """How many poles are on or beyond the boundary of stability."""
    offsets = poles_about(A, 1.0 if is_discrete else 0.0)
    growth = abs(1 + offsets) - 1 if is_discrete else offsets.real
    return int((growth >= -ROUNDING * abs(offsets)).sum())


def _companion(denominators: Array) -> Array:
    count, length = denominators.shape
    A = np.tile(np.eye(length - 1, k=-1), (count, 1, 1))
    A[:, :1] = -denominators[:, None, 1:]
    return A


def _assembled(groups: Sequence[Sequence[_Entry]], noutputs: int, ninputs: int) -> Matrices:
    """One block in controller form for each group."""
    blocks = [_companion(group[0].denominators) for group in groups]
    A = block_diagonal(blocks)
    count, n, _ = A.shape
    B = np.zeros((count, n, ninputs))
    C = np.zeros((count, noutputs, n))
    D = np.zeros((count, noutputs, ninputs))
    start = 0
    for group, block in zip(groups, blocks, strict=True):
        states = slice(start, start + block.shape[-1])
        B[:, states, group[0].column] = np.eye(1, block.shape[-1])
        for row, column, numerators, denominators in group:
            D[:, row, column] = numerators[:, 0]
            C[:, row, states] = numerators[:, 1:] - numerators[:, :1] * denominators[:, 1:]
        start = states.stop
    return Matrices(A, B, C, D)


def warn_of_copies(domain: Domain, stacks: Matrices, is_discrete: bool) -> None:
    """Entries that share only a factor, or lie in several rows and columns, still leave copies."""
    for k, matrices in enumerate(zip(*stacks, strict=True)):
        system = Matrices(*matrices)
        if not_stable(system.A, is_discrete) < 2:
            continue
        mapped = _in_even_units(Contour(period=1.0 if is_discrete else 0.0).to_axis(system))
        before, after = (
            not_stable(each.A, False) for each in (mapped, drop_hidden_unstable(mapped))
        )
        hidden = before - after
        if hidden > 0:
            warn(
                f"Entries of the transfer function{domain.at_point(k)} share poles that are not "
                f"stable. Its realisation hides copies of {hidden} of them, which no feedback "
                "moves. Give state-space models, or call minreal(), which removes the copies if "
                "their directions are the same at every point."
            )
            return


def _in_even_units(system: Matrices) -> Matrices:
    """So that a weak entry is not taken for a hidden one."""
    return rescale(system, state_scales(system.A, system.B, system.C))
