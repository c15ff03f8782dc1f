"""Properties of the frozen systems, at every grid point."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lpvtoolkit.errors import LPVValueError, printable
from lpvtoolkit.frozen._poles import frequency_and_damping, settled_poles
from lpvtoolkit.frozen._responses import (
    checked_frequencies,
    frozen_dc_gains,
    frozen_margins,
    frozen_responses,
    frozen_zeros,
)
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.parameters._stacks import as_stack
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.system._gap import NuGap, nugap
from lpvtoolkit.system._plots import bode_plot
from lpvtoolkit.system._stored import Stored


class Margins(NamedTuple):
    """The gain margin, the phase margin in degrees, and their frequencies, over the grid."""

    gm: Array
    pm: Array
    wcg: Array
    wcp: Array

    @property
    def scope(self) -> Scope:
        """``"searched"``: the crossings are sought over frequency, at the grid points only."""
        return Scope.SEARCHED


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyResponse:
    """The frozen frequency responses. It unpacks as ``magnitude, phase, omega``.

    Attributes
    ----------
    omega : ndarray
        The frequencies in rad/s.
    complex : ndarray
        As (grid axes…, outputs, inputs, frequencies). A SISO system has no signal axes.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> response = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0).frequency_response([1])
    >>> response.complex
    array([[0.5-0.5j],
           [0.4-0.2j]])
    """

    omega: Array
    complex: Array
    _system: Any

    @property
    def magnitude(self) -> Array:
        """The gain."""
        return np.asarray(abs(self.complex))

    @property
    def phase(self) -> Array:
        """The phase in radians."""
        return np.angle(self.complex)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.magnitude, self.phase, self.omega))

    def __repr__(self) -> str:
        return printable(f"<FrequencyResponse of {self._system.name}: shape {self.complex.shape}>")

    def plot(self, *, parameter: str | None = None, ax: Any = None) -> Any:
        """The Bode plot. See `lpvtoolkit.bode_plot`."""
        return bode_plot(self._system, self.omega, parameter=parameter, ax=ax)


class FrozenAnalysis(Stored):
    """The part of `GridLPV` that answers for every frozen system, with the grid axes first."""

    def _on_grid(self, flat: Array) -> Array:
        return as_stack(flat.reshape(self._data.domain.shape + flat.shape[1:]))

    def poles(self) -> Array:
        """The frozen poles, as (grid axes…, states). Stable ones do not prove stability in motion.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0).poles().ravel()
        array([-1.+0.j, -2.+0.j])
        """
        return as_stack(np.sort_complex(np.linalg.eigvals(self._data.A)))

    def zeros(self) -> Array:
        """The frozen zeros, as (grid axes…, zeros). A point with fewer is padded with NaN.

        Notes
        -----
        Where the states mix a long chain of integrators or lags, rounding can add zeros far above
        the poles.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 1).zeros().real.ravel()
        array([-2., -3.])
        """
        return self._on_grid(frozen_zeros(self._data, self._data.flat))

    def damp(self) -> tuple[Array, Array, Array]:
        """The natural frequencies, damping ratios and poles, each as (grid axes…, states).

        They are ordered by frequency. An integrator's damping is NaN.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss([[0, 1], [-lpv.PGrid("k", [4, 25]), -1]], [0, 1], [1, 0], 0)
        >>> frequency, damping, poles = G.damp()
        >>> damping[:, 0]
        array([0.25, 0.1 ])
        """
        return frequency_and_damping(self._data, settled_poles(self._data, self._data.A))

    def dcgain(self) -> Array:
        """The frozen DC gains, as (grid axes…, outputs, inputs), without the last two if SISO.

        An entry that sees an integrator is infinite.

        Notes
        -----
        Here and in `damp` and `margin`, a pole is an integrator if rounding could explain its
        distance from zero. That holds below about 1e-14 of the fastest pole, or of 1 rad/s, and for
        an undamped mode below about 1e-6 rad/s. In discrete time the bounds are 1e-14 and 1e-7
        radians a sample.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> lpv.ss(-lpv.PGrid("k", [0, 2]), 1, 1, 0).dcgain()
        array([inf, 0.5])
        """
        gains = frozen_dc_gains(self._data)
        return self._on_grid(gains[:, 0, 0] if self.issiso() else gains)

    def frequency_response(self, omega: ArrayLike | None = None) -> FrequencyResponse:
        """The frozen responses at frequencies in rad/s, which by default cover the poles.

        Notes
        -----
        Above 16 states this and `margin` use partial fractions, which lose a gain that has rolled
        off to about 1e-12 of its peak. `margin` counts only crossings that stand above rounding.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss(-lpv.PGrid("k", [3, 4]), 1, 5, 0)
        >>> magnitude, phase, omega = G.frequency_response([3, 4])
        >>> magnitude.round(2)
        array([[1.18, 1.  ],
               [1.  , 0.88]])
        """
        frequencies = checked_frequencies(omega, [self._data])
        values = frozen_responses(self._data, self._data.flat, frequencies)
        values = self._on_grid(values[:, 0, 0] if self.issiso() else values)
        return FrequencyResponse(read_only(frequencies), read_only(values), self)

    def margin(self) -> Margins:
        """The frozen margins of a SISO loop, as `control.margin` gives them, over the grid.

        Examples
        --------
        >>> import control as ct, lpvtoolkit as lpv
        >>> gm, pm, wcg, wcp = (lpv.PGrid("k", [2, 4]) * ct.tf(1, [1, 3, 3, 1])).margin()
        >>> gm.round(6)
        array([4., 2.])
        """
        if not self.issiso():
            raise LPVValueError(
                f"Margins need a SISO loop, not {self.shape}. Select one with G[i, j]."
            )
        return Margins(*(self._on_grid(row) for row in frozen_margins(self._data)))

    def nugap(self, other: Any, *, shift: float | None = None) -> NuGap:
        """The frozen ν-gap to another system. See `lpvtoolkit.nugap`.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.GridLPV.from_arrays(lpv.PGrid("rho", [0, 1]), -1, 1, 1)
        >>> round(float(G.nugap(0)), 4)
        0.7071
        """
        return nugap(self, other, shift=shift)
