"""The strongest bound on a gain that a limited amount of work allows."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lpvtoolkit.analysis._frozen_lyapunov import frozen_gains
from lpvtoolkit.analysis._gain import GainBound, GainSearch, Norm, frozen_bound
from lpvtoolkit.analysis._motion import affordable_work
from lpvtoolkit.analysis._stability import affordable_rule, rising_bases
from lpvtoolkit.analysis._states import sample_points
from lpvtoolkit.errors import InfeasibleError
from lpvtoolkit.grids._axes import spread
from lpvtoolkit.model._network import Network
from lpvtoolkit.proof._scope import Scope

_CLOSE = 1.05  # a bound this near to the frozen gain is worth no richer basis
_TOLERANCE = 0.02  # of a frozen bound
_PER_NORM = 100  # units of work; its Hamiltonian matrix has twice the states
_RICCATI = 16  # a box of a gain's proof costs so many of one for stability


def affordable_bound(
    system: Network, norm: Norm, solver: str, may_move: bool, refine: bool
) -> GainBound:
    """In motion if the LMIs are quick and have a solution, else frozen, else searched.

    `where` is the place of the highest frozen gain. Without `may_move` no LMI is tried.
    """
    seen = searched_bound(system, norm, refine)
    if np.isinf(seen.lower):
        return seen
    found = (
        _in_motion(system, norm, solver, refine) if may_move and system.domain.can_move else None
    )
    if found:
        return replace(found, lower=max(found.lower, seen.lower), where=seen.where)
    work = affordable_work(system.whole.nstates, refine)
    rule = affordable_rule(system, work / _RICCATI, _TOLERANCE)
    if rule is None:
        return seen
    frozen = frozen_bound(system, norm, rule)
    if frozen.lower >= seen.lower:
        return frozen
    return replace(frozen, upper=max(frozen.upper, seen.lower), lower=seen.lower, where=seen.where)


def searched_bound(system: Network, norm: Norm, refine: bool = False) -> GainBound:
    """The highest frozen gain on and between the grid points, or at as many as can be afforded."""
    domain = system.domain
    points = sample_points(system)
    count = int(affordable_work(system.whole.nstates, refine) / _PER_NORM)
    if count < len(points):
        points = domain.points[spread(domain.axes, count)]
    gains = frozen_gains(system, norm.inequality, points)
    highest = float(gains.max())
    certificate = norm.certificate(system, None, np.eye(system.whole.nstates), _CLOSE * highest)
    where = domain.named(points[gains.argmax()])
    return GainBound(highest, highest, where, certificate, highest, Scope.SEARCHED)


def _in_motion(system: Network, norm: Norm, solver: str, refine: bool) -> GainBound | None:
    bounds = []
    search = None
    for functions in rising_bases(system, refine):
        search = search or GainSearch(system, norm, solver)
        with suppress(InfeasibleError):
            bound = search.bound(functions)
            if bound.is_proved:
                bounds.append(bound)
                if bound.upper <= _CLOSE * bound.lower:
                    break
    return min(bounds, key=float, default=None)
