"""What is proved of the tuned loops, with frozen parameters, within a limited amount of work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lpvtoolkit.analysis._frozen_lyapunov import frozen_gains, prove_frozen
from lpvtoolkit.analysis._gain import L2, GainBound
from lpvtoolkit.analysis._hidden import Visible
from lpvtoolkit.analysis._motion import affordable_work
from lpvtoolkit.analysis._stability import Stability, affordable_rule, stability_of
from lpvtoolkit.grids._axes import spread
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import TINY, Array
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.operations._networks import closed
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._loop_proof import LoopProver, ProvedLoop
from lpvtoolkit.synthesis._problem import Loop

_TOLERANCE = 0.004  # of γ, above the highest frozen gain
_LOOSE = 1.1  # a bound further above that says less than the exact norms at the grid points
_PER_NORM = 25  # units of work that are allowed for the exact norm at a grid point
_FEWEST_NORMS = 25
_ROOM = 1.00001  # a certificate needs a γ above the norm
_RICCATI = 4  # the allowance for a box, in boxes of a proof of stability


class Claim(NamedTuple):
    """Of one plant's frozen loops."""

    bound: GainBound
    peaks: Array  # the exact norms at the grid points


@dataclass(frozen=True)
class TunedLoop(ProvedLoop):
    """Its γ is for frozen parameters alone. The objective's claim comes first, then the limits'."""

    claims: Sequence[Claim]
    stability: Stability


@dataclass(frozen=True)
class TunedProver(LoopProver):
    """For the controllers of one tuning, whose limits must hold too.

    Attributes
    ----------
    domain : Domain
        The points at which the norms are tabulated.
    suspects : dict
        For each plant, the point at which the search saw its highest gain.
    """

    plants: Sequence[Visible]
    domain: Domain
    suspects: Mapping[int, Array]
    refine: bool

    def claims(self, controller: ModelData) -> list[Claim]:
        """For each plant."""
        found = []
        for k, each in enumerate(self.plants):
            loop = closed(Network.of(each.plant), controller)
            # Modes that turn were moved point by point, so between points it is another plant.
            may_prove = not each.turning
            found.append(
                _frozen_claim(loop, self.domain, k > 0, may_prove, self.refine, self.suspects[k])
            )
        return found

    def with_stability(self, loop: Loop, claims: Sequence[Claim]) -> TunedLoop:
        """Add the verdict in motion."""
        stability = stability_of(loop.networks[0], None, self.solver, self.refine)
        is_stable = stability.is_proved
        if self.plants[0].turning and self.domain.can_move:
            stability, is_stable = replace(stability, _caveat=self.plants[0].caveat), False
        bound = claims[0].bound
        return TunedLoop(
            loop, bound.upper, bound.scope, is_stable, bound.certificate, claims, stability
        )

    def of_loop(self, loop: Loop, scope: Scope, ceiling: float = np.inf) -> TunedLoop | None:
        """None if γ is not below the ceiling, or a limit fails."""
        claims = self.claims(loop.controller)
        if claims[0].bound.upper >= ceiling or any(each.bound.upper >= 1 for each in claims[1:]):
            return None
        proved = self.with_stability(loop, claims)
        return proved if proved.stability.frozen else None


def _frozen_claim(
    loop: Network, domain: Domain, is_limit: bool, may_prove: bool, refine: bool, suspect: Array
) -> Claim:
    """The strongest claim that the work allows, and the exact norms at the domain's points.

    Those are NaN where they were too costly. For a limit it is enough to prove a gain below 1.
    The `suspect` is the point at which the search saw the highest gain.
    """
    work = affordable_work(loop.whole.nstates, refine)
    rule = affordable_rule(loop, work / _RICCATI, _TOLERANCE) if may_prove else None
    if domain.size == 1:
        rule = StoppingRule()
    peaks = np.full(domain.size, np.nan)
    seen: dict[tuple[float, ...], float] = {}
    upper, scope = np.inf, Scope.SEARCHED
    if rule:
        if is_limit:
            rule = replace(rule, sufficient=np.nextafter(1, 0), rtol=0.0, limit=1.0)
        proof = prove_frozen(loop, L2.inequality, rule)
        upper, scope, seen = proof.gamma, proof.scope, dict(proof.frozen)
    count = domain.size if rule else max(int(work / _PER_NORM), _FEWEST_NORMS)
    for k in progress(spread(domain.axes, count), "Exact norms"):
        point = domain.points[k]
        if tuple(point) not in seen:
            seen[tuple(point)] = frozen_gains(loop, L2.inequality, point[None])[0]
        peaks[k] = seen[tuple(point)]
    if tuple(suspect) not in seen:
        seen[tuple(suspect)] = frozen_gains(loop, L2.inequality, suspect[None])[0]
    where = max(seen, key=seen.__getitem__)
    lower = float(seen[where])
    if not upper < (1 if is_limit else _LOOSE * lower + TINY):
        upper, scope = lower, Scope.SEARCHED if np.isnan(peaks).any() else Scope.GRID
    certificate = L2.certificate(loop, None, np.eye(loop.whole.nstates), max(upper, _ROOM * lower))
    on_grid = float(np.nanmax(peaks))
    bound = GainBound(
        max(upper, lower), lower, domain.named(np.array(where)), certificate, on_grid, scope
    )
    return Claim(bound, peaks.reshape(domain.shape))
