"""What `tune` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lpvtoolkit.analysis._gain import GainBound
from lpvtoolkit.analysis._stability import Stability
from lpvtoolkit.errors import InfeasibleError, printable, warn
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PGrid, PMatrix, grids_of, values_on
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._design import Design, DesignInfo
from lpvtoolkit.synthesis._loop_proof import ProvedLoop
from lpvtoolkit.synthesis.tuning._proof import TunedLoop, TunedProver
from lpvtoolkit.system._system import wrap


@dataclass(frozen=True, eq=False, repr=False)
class TunedDesign(Design):
    """A `Design` from `tune`. Its γ bounds the frozen H∞ norms, and not the gain in motion.

    ``closed_loop`` is without the plant's hidden modes. In ``info``, ``optimum`` is the highest
    peak at the grid points and ``frozen`` the highest anywhere; ``frozen_optimum`` is NaN, since a
    local search cannot tell what the best controller reaches.

    Attributes
    ----------
    gains : dict of PMatrix
        Tables on the controller's grid, by name.
    peaks : PMatrix
        The exact H∞ norm at each grid point. It is NaN at those of a very large model that were
        left out, and the scope is then "searched".
    limits : tuple of GainBound
        For each plant in `limits`. ``lower`` is the highest peak that was seen.
    stability : Stability
        Of the loop in motion.
    hidden_poles : ndarray
        Of the plant's modes that no input reaches or no output sees. They decide nothing.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> a = lpv.PGrid("a", [-1, 0, 1], rate=1)
    >>> P = lpv.ss(a, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    >>> design = lpv.tune(P, lambda k: -k, {"k": 2}, 1, 1, bounds={"k": (0, 3)})
    >>> round(float(design.gains["k"].at(a=1)), 3), round(float(design.peaks.at(a=1)), 3)
    (3.0, 1.581)
    """

    gains: Mapping[str, PMatrix]
    peaks: PMatrix
    limits: tuple[GainBound, ...]
    stability: Stability
    hidden_poles: Array
    _limit_peaks: tuple[Array, ...] = field(repr=False)

    @property
    def rate_factor(self) -> float:
        """Stability is proved up to this multiple of the rate bounds."""
        return self.stability.rate_factor

    @property
    def is_proved(self) -> bool:
        """Whether γ and the limits hold over the whole range, and the loop is stable in motion."""
        return super().is_proved and all(each.scope.covers("frozen") for each in self.limits)

    def plot_gains(self, *, ax: Any = None) -> Any:
        """Plot each gain over the parameters: as a curve, or with two parameters as a map.

        Parameters
        ----------
        ax : array of Axes, optional
            One for each gain; with several parameters, one for each entry of an array.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> P = lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), [[1, 1]], [[1], [1]], 0)
        >>> design = lpv.tune(P, lambda k: -k, {"k": 2}, 1, 1, bounds={"k": (0, 3)})
        >>> design.plot_gains().axes.shape
        (1, 1)
        """
        from lpvtoolkit.plotting._surfaces import plot_tables

        tables = {name: gain.values for name, gain in self.gains.items()}
        return plot_tables(*_axes_of(self.controller.grids), tables, {}, ax)

    def plot_peaks(self, *, ax: Any = None) -> Any:
        """Plot the H∞ norm at each grid point beside γ, and that of each limit beside 1.

        Parameters
        ----------
        ax : array of Axes, optional
            One for the objective, and one for each limit.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> P = lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), [[1, 1]], [[1], [1]], 0)
        >>> design = lpv.tune(P, lambda k: -k, {"k": 2}, 1, 1, bounds={"k": (0, 3)})
        >>> design.plot_peaks().axes.shape
        (1, 1)
        """
        from lpvtoolkit.plotting._surfaces import plot_tables

        tables = {"Peak gain": self.peaks.values}
        tables |= {f"limits[{k}]": peaks for k, peaks in enumerate(self._limit_peaks)}
        levels = dict.fromkeys(tables, ("limit", 1.0)) | {"Peak gain": ("γ", self.gamma)}
        return plot_tables(*_axes_of(self.peaks.grids), tables, levels, ax)

    def thin(
        self, points: int | Mapping[str, int] | None = None, *, gamma: float | None = None
    ) -> Design:
        """As `Design.thin`. The gains are thinned too, and the limits are proved afresh.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> P = lpv.ss(lpv.PGrid("a", [-1, 0, 1], rate=1), [[1, 1]], [[1], [1]], 0)
        >>> design = lpv.tune(P, lambda k: -k, {"k": 2}, 1, 1, bounds={"k": (0, 3)})
        >>> design.thin(2).gains["k"].values.shape
        (2,)
        """
        try:
            return super().thin(points, gamma=gamma)
        except InfeasibleError as error:
            if not self.limits:
                raise
            raise InfeasibleError(
                f"{error} The limits count too, and tuning leaves little room below them."
            ) from None

    def _with(self, proved: ProvedLoop) -> Design:
        assert isinstance(self._prover, TunedProver)
        assert isinstance(proved, TunedLoop)
        domain = proved.loop.controller.domain
        gains = {k: PMatrix(grids_of(domain), values_on(v, domain)) for k, v in self.gains.items()}
        return tuned_design(self._prover, proved, gains, self.info.basis, self.info.attempts)

    def _within(self, gamma: float) -> Design:
        return self if self.gamma <= gamma else super()._within(gamma)

    def __repr__(self) -> str:
        K = self.controller
        grid = " × ".join(str(len(grid)) for grid in K.grids)
        lines = [
            f"Tuned design: γ = {self.gamma:.4g}, {self.scope.words}; "
            f"{K.nstates} state{'' if K.nstates == 1 else 's'} on "
            f"{grid} points."
        ]
        for name, gain in self.gains.items():
            low, high = (f"{end:.4g}" for end in (np.min(gain.values), np.max(gain.values)))
            size = f" ({' × '.join(map(str, gain.shape))})" if gain.shape else ""
            lines.append(f"  {name}{size}: {low if low == high else f'from {low} to {high}'}")
        for k, limit in enumerate(self.limits):
            lines.append(f"  limits[{k}]: peak {limit.lower:.4g} < 1, {limit.scope.words}")
        return printable("\n".join([*lines, str(self.stability)]))


def tuned_design(
    prover: TunedProver,
    proved: TunedLoop,
    gains: dict[str, PMatrix],
    basis: int | str,
    log: tuple[str, ...],
) -> TunedDesign:
    """With a warning of all that is not proved."""
    (bound, peaks), *limits = proved.claims
    info = DesignInfo(
        optimum=bound.on_grid,
        frozen=bound.lower,
        between=bound.between,
        certificate=bound.certificate,
        frozen_optimum=np.nan,
        basis=basis,
        attempts=log,
        cost="",
    )
    _warn_of_shortfalls(prover, proved)
    return TunedDesign(
        controller=wrap(proved.loop.controller),
        closed_loop=wrap(proved.loop.closed_loop),
        gamma=proved.gamma,
        info=info,
        scope=proved.scope,
        _proved=proved,
        _prover=prover,
        _attempts=None,
        gains=gains,
        peaks=PMatrix(grids_of(prover.domain), peaks),
        limits=tuple(each.bound for each in limits),
        stability=proved.stability,
        hidden_poles=read_only(np.sort_complex(prover.plants[0].poles)),
        _limit_peaks=tuple(each.peaks for each in limits),
    )


def _warn_of_shortfalls(prover: TunedProver, proved: TunedLoop) -> None:
    for k, (bound, _) in enumerate(proved.claims):
        if bound.scope.covers(Scope.FROZEN):
            continue
        reason = "no proof was found within the limit on the work. Reduce the plant"
        reason += " or its grid." if prover.refine else ", or pass refine=True."
        if prover.plants[k].turning:
            reason = "hidden modes whose directions turn allow no proof there."
        name = f"The peak of limits[{k - 1}], {bound.upper:.4g}," if k else f"γ = {bound.upper:.4g}"
        warn(
            f"{name} is {bound.scope.words}. Between the grid points none higher was seen, but "
            f"{reason}"
        )
    if not proved.is_stable:
        warn(f"The tuned loop is not proved stable in motion. {proved.stability}")


def _axes_of(grids: tuple[PGrid, ...]) -> tuple[list[Array], list[str]]:
    domain = Domain(grids)
    return domain.axes, [domain.plot_axis(name)[1] for name in domain.names]
