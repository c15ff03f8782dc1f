"""Disk margins of frozen loops (Seiler, Packard and Gahinet, 2020)."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvtoolkit.analysis._frozen_mu import TOLERANCE, FrozenMu
from lpvtoolkit.analysis._opened import Opened, opened_loop
from lpvtoolkit.errors import LPVValueError, printable, warn
from lpvtoolkit.lti._mu import Blocks
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.numerics._precision import SCATTER
from lpvtoolkit.numerics._runtime import counting_steps, threads_for
from lpvtoolkit.parameters._checks import real_number
from lpvtoolkit.parameters._parameter import axis_label
from lpvtoolkit.plotting._margins import draw_margins
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.system._results import Figure

if TYPE_CHECKING:
    from control import ControlPlot


@dataclass(frozen=True, eq=False, repr=False)
class DiskMargins(Figure):
    """The disk margin α of each frozen loop. ``float(margins)`` is the least; 0 means unstable.

    Attributes
    ----------
    where : dict
        The parameters' values at the least margin.
    frequency : float
        At which the loop is then closest to instability, in rad/s. NaN if it is unstable.
    skew : float
        As it was given.
    lower : float
        A margin that is proved for every constant ρ in the range, or 0.
    scope : str
        "frozen" if `lower` is within 1 % of the least margin that was seen. Otherwise "searched".
        Neither says anything of motion; `robust_margin` does.
    points : ndarray
        Every point that was looked at, as rows.
    values : ndarray
        The margin at each of those.
    hidden_poles : ndarray
        Those of the modes that the signals cannot reach or see, which are left out.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> lpv.disk_margins(ct.tf(25, [1, 10, 10, 10]))
    Disk margin 0.4581: gain × 0.627 to 1.59, phase ±25.8°, at 1.96 rad/s.
    """

    where: dict[str, float]
    frequency: float
    skew: float
    lower: float
    scope: Scope
    points: Array
    values: Array
    hidden_poles: Array
    _opened: Opened = field(repr=False)
    _channels: Array = field(repr=False)

    @property
    def gain(self) -> tuple[float, float]:
        """The lowest and the highest factor on the gain of each channel, from 0 to inf."""
        low, high = _gain_range(np.array(float(self)), self.skew)
        return float(low), float(high)

    @property
    def phase(self) -> float:
        """By how many degrees the phase of each channel may move, either way."""
        return float(_phase(np.array(float(self)), self.skew))

    @property
    def is_proved(self) -> bool:
        """Whether the scope is "frozen". The margin that is proved may be 0."""
        return self.scope.covers(Scope.FROZEN)

    @cached_property
    def loops(self) -> tuple["DiskMargins", ...]:
        """The margins of one channel at a time, with the others closed. Found on first use.

        For a plant and a controller, the plant's inputs come before its outputs.

        Examples
        --------
        >>> import control as ct, numpy as np, lpvtoolkit as lpv
        >>> satellite = ct.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
        >>> margins = lpv.disk_margins(satellite)
        >>> round(float(margins), 2), [round(float(each), 2) for each in margins.loops]
        (0.1, [2.0, 2.0])
        """
        if len(self._channels) == 1:
            return (self,)
        return tuple(_margins(self._opened, each, self.skew) for each in self._channels[:, None])

    def plot(self, ax: Any = None) -> "ControlPlot":
        """The gain and the phase margin over each parameter, at their least over the others.

        The gain margin is the change in dB that is allowed both up and down.

        Parameters
        ----------
        ax : array of Axes, optional
            Two rows, and a column for each parameter.

        Examples
        --------
        >>> import control as ct, lpvtoolkit as lpv
        >>> L = lpv.PGrid("k", [5, 25]) * ct.tf(1, [1, 10, 10, 10])
        >>> lpv.disk_margins(L).plot().axes.shape
        (2, 1)
        """
        if not self.where:
            raise LPVValueError(
                "This loop has no parameter to plot its margins over. Print them instead."
            )
        low, high = _gain_range(self.values, self.skew)
        with np.errstate(divide="ignore"):
            decibels = 20 * np.log10(np.minimum(1 / low, high))
        labels = [axis_label(grid) for grid in self._opened.system.domain.grids]
        plot: ControlPlot = draw_margins(
            labels, self.points, decibels, _phase(self.values, self.skew), ax
        )
        return plot

    def __float__(self) -> float:
        return float(self.values.min())

    def __repr__(self) -> str:
        place = ", ".join(f"{name} = {value:g}" for name, value in self.where.items())
        if not float(self):
            text = f"Disk margin 0: the loop is unstable{' at ' * bool(place)}{place}."
        else:
            text = (
                f"Disk margin {float(self):.4g}: gain × {self.gain[0]:.3g} to {self.gain[1]:.3g}, "
                f"phase ±{self.phase:.3g}°, at {place}{' and ' * bool(place)}"
                f"{self.frequency:.3g} rad/s."
            )
            if not self.is_proved:
                text += f" That is {self.scope.words}."
            if self.lower and (place or not self.is_proved):
                text += f" At least {self.lower:.4g} is {Scope.FROZEN.words}."
        whole = self._opened.system.whole
        growths = abs(self.hidden_poles) - 1 if whole.is_discrete else self.hidden_poles.real
        if count := np.count_nonzero(growths > -SCATTER):
            text += f" This leaves out {count} hidden mode(s) that are not stable."
        return printable(text)


def disk_margins(L: Any, K: Any = None, *, skew: float = 0.0, at: str | None = None) -> DiskMargins:
    """How far the gain and the phase of all channels may change together, with ρ at rest.

    Each channel of a negative feedback loop is multiplied by its own complex factor
    ``f = (2 + (1 − σ) δ) / (2 − (1 + σ) δ)``. The margin is the largest α for which ``|δ| < α``
    leaves the loop stable. It is 1 over the peak of ``μ(S + (σ − 1)/2 I)``, with S = (I + L)⁻¹,
    and 0 for an unstable loop. Beyond three channels μ is its upper bound, so the margin errs low.

    Parameters
    ----------
    L : GridLPV or LTI system
        The open loop or, with `K`, the plant. It may be discrete.
    K : GridLPV, LTI system, array, number or Design, optional
        The controller, for u = −K y. Between grid points the loop is that of the interpolated plant
        and the interpolated controller. A `Design` brings the sign of its own loop, and `L` may
        then also be the generalised plant.
    skew : float, optional
        σ. With 0 the gain may rise and fall by the same factor. With 1 the margin is that of the
        sensitivity S, and with −1 that of I − S.
    at : {"both", "inputs", "outputs"}, optional
        With `K`, the plant's signals that are perturbed. By default both, together.

    Warns
    -----
    LPVWarning
        If the margin is only the least that was seen.

    Notes
    -----
    Exactly hidden modes of `L` or of `K` are left out. An unstable pole that one cancels in the
    other makes the margin 0, which the product ``G * K`` may hide: prefer to give them apart.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> G = lpv.PGrid("k", [5, 25]) * ct.tf(1, [1, 10, 10, 10])
    >>> margins = lpv.disk_margins(G)
    >>> round(float(margins), 3), round(margins.phase, 1), margins.where, margins.scope
    (0.458, 25.8, {'k': 25.0}, 'frozen')
    >>> float(lpv.disk_margins(G, 10))
    0.0
    """
    skew = real_number(skew, "skew")
    if at is not None and (K is None or at not in ("both", "inputs", "outputs")):
        raise LPVValueError(
            f"at is {at!r}. It chooses 'both', 'inputs' or 'outputs' of a plant that is given with "
            "its controller: disk_margins(G, K, at='inputs')."
        )
    opened = opened_loop(L, K, skew)
    channels = np.arange(opened.system.shape[0])
    chosen = {"inputs": channels[: opened.ninputs], "outputs": channels[opened.ninputs :]}
    return _margins(opened, chosen.get(at or "both", channels), skew)


def _margins(opened: Opened, channels: Array, skew: float) -> DiskMargins:
    system = opened.at_channels(channels)
    with counting_steps("Disk margins"), threads_for(system.whole.nstates):
        mu = FrozenMu(system, Blocks([(1, 1)] * len(channels)))
        bound = mu.proved_peak()
    point, peak = mu.worst
    points = sorted(mu.peaks)
    with np.errstate(divide="ignore"):
        values = 1 / np.array([mu.peaks[each].value for each in points])
    margins = DiskMargins(
        where=system.domain.named(point),
        frequency=peak.frequency,
        skew=skew,
        lower=1 / bound if bound else np.inf,
        scope=Scope.FROZEN if bound <= (1 + 2 * TOLERANCE) * peak.value else Scope.SEARCHED,
        points=read_only(np.array(points)),
        values=read_only(values),
        hidden_poles=read_only(opened.hidden_poles),
        _opened=opened,
        _channels=channels,
    )
    if not margins.is_proved:
        warn(
            f"The disk margin {float(margins):.4g} is only the least that was seen, and "
            f"{margins.lower:.4g} is proved. Take a narrower range, a reduced plant, or fewer "
            "channels at once."
        )
    return margins


def _gain_range(alpha: Array, skew: float) -> tuple[Array, Array]:
    """F at δ = ∓α, written in 2 / α so that an infinite margin is no special case."""
    with np.errstate(divide="ignore", invalid="ignore"):
        r = 2 / alpha
        low = np.where(r + 1 + skew > 0, 1 - 2 / (r + 1 + skew), 0.0)
        high = np.where(r - 1 - skew > 0, 1 + 2 / (r - 1 - skew), np.inf)
    return low.clip(0.0), high


def _phase(alpha: Array, skew: float) -> Array:
    """Where the disk's edge meets the unit circle: tan(φ/2) = 1 / √((2/α)² − σ²)."""
    with np.errstate(divide="ignore"):
        cotangent = np.sqrt(((2 / alpha) ** 2 - skew**2).clip(0.0))
    return np.asarray(np.degrees(2 * np.arctan2(1.0, cotangent)))
