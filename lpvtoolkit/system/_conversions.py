"""The methods that turn a gridded system into another."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import control
import numpy as np
from numpy.typing import ArrayLike

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.model import _build
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import find_labels, joined_labels
from lpvtoolkit.numerics._runtime import threads_for
from lpvtoolkit.operations import _continuous, _sampling, _states
from lpvtoolkit.operations._mapping import map_points
from lpvtoolkit.operations._minimal import minimal
from lpvtoolkit.parameters._checks import positive_number, real_number
from lpvtoolkit.parameters._domain import Domain, check_range
from lpvtoolkit.parameters._expression import PGrid
from lpvtoolkit.parameters._parameter import Rate, with_rate
from lpvtoolkit.simulation._dynamics import nonlinear_system
from lpvtoolkit.system._stored import Stored, given_name, unwrap


def _sampled_name(system: Stored) -> str | None:
    name = given_name(system)
    prefix = control.config.defaults["iosys.sampled_system_name_prefix"]
    suffix = control.config.defaults["iosys.sampled_system_name_suffix"]
    return name and f"{prefix}{name}{suffix}"


def _prewarp(frequency: float | None) -> float | None:
    return None if frequency is None else positive_number(frequency, "prewarp_frequency")


class Conversions(Stored):
    """The part of `GridLPV` that changes its grid, states or timebase."""

    def with_rate(self, rates: Mapping[str, Rate] | None = None, /, **named: Rate) -> Self:
        """The same model with other rate bounds, given by parameter name.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.GridLPV.from_arrays(lpv.PGrid("rho", [0, 1]), -1, 1, 1)
        >>> G.with_rate(rho=(-1, 2)).grids[0].rate
        (-1.0, 2.0)
        """
        new = self._by_name(rates, named)
        grids = (with_rate(grid, new.get(grid.name, grid.rate)) for grid in self.grids)
        return self._changed(replace(unwrap(self), domain=Domain(tuple(grids))))

    def with_offsets(self, *, x: Any = None, u: Any = None, y: Any = None, dx: Any = None) -> Self:
        """The same model with other `Offsets`. Those left out stay as they are.

        Each is an array with the grid axes first, a constant vector or an expression.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> k = lpv.PGrid("k", [1, 2])
        >>> lpv.ss(-k, 1, 1, 0).with_offsets(y=10 * k).offsets.y.ravel()
        array([10., 20.])
        """
        return self._changed(_build.with_offsets(unwrap(self), {"x": x, "u": u, "y": y, "dx": dx}))

    def regrid(
        self,
        points: Mapping[str, ArrayLike] | None = None,
        /,
        *,
        extrapolate: bool = False,
        **named: ArrayLike,
    ) -> Self:
        """The model interpolated onto other points, given by parameter name.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0).regrid(k=[1, 1.5, 2]).A.ravel()
        array([-1. , -1.5, -2. ])
        """
        data = unwrap(self)
        axes = self._data.domain.axes
        for name, values in self._by_name(points, named).items():
            position = data.domain.position(name)
            axes[position] = PGrid(
                name, values.values if isinstance(values, PGrid) else values
            ).values
            if not extrapolate:
                check_range(self.grids[position], axes[position])
        return self._changed(data.on_axes(axes))

    def fix(
        self,
        values: Mapping[str, float] | None = None,
        /,
        *,
        extrapolate: bool = False,
        **named: float,
    ) -> Any:
        """Hold some parameters, given by name. With none left, it gives a `control.StateSpace`.

        That has no offsets: its signals are deviations from the trim, as with `at`.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss(-lpv.PGrid("a", [1, 2]), lpv.PGrid("b", [1, 3]), 1, 0)
        >>> G.fix(b=2).B.ravel()
        array([2., 2.])
        """
        given = self._by_name(values, named)
        if len(given) == len(self.grids):
            frozen = self.at(given, extrapolate=extrapolate)
            frozen.name = given_name(self) or frozen.name
            return frozen
        held = {name: real_number(value, f"The value of {name}") for name, value in given.items()}
        for grid in self.grids:
            if grid.name in held and not extrapolate:
                check_range(grid, np.array([held[grid.name]]))
        return self._changed(_states.fix(unwrap(self), held))

    def _by_name(self, given: Any, named: Mapping[str, Any]) -> dict[str, Any]:
        if given is not None and not isinstance(given, Mapping):
            raise LPVValueError(f"Name the parameter, as in {self.grids[0].name}=….")
        return self._data.domain.by_name({**(given or {}), **named}, "")

    def remove_states(self, states: Any) -> Self:
        """Delete states, by name or index. They are held at their trim.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> k = lpv.PGrid("k", [1, 2])
        >>> G = lpv.ss([[-k, 0], [1, 0]], [1, 0], [1, 0], 0, states=["speed", "angle"])
        >>> G.remove_states("angle").state_labels
        ['speed']
        """
        data = unwrap(self)
        removed = find_labels("state", data.states, states)
        data = data.keep_states(np.setdiff1d(np.arange(data.nstates), removed))
        return self._changed(replace(data, states=joined_labels("state", data.states)))

    def minreal(self, tol: float | None = None) -> Self:
        """Remove the modes that are hidden over the whole grid, and in motion.

        A mode goes if no input, rate term or offset excites it, or no output sees it, and its
        direction is the same at every point. States keep their names if whole states go.

        Parameters
        ----------
        tol : float, optional
            Couplings below this share of the matrices' norms count as zero. By default it
            is 1e-10, and less where that would change a frozen response, as in a stiff model.

        Notes
        -----
        A hidden direction that turns with the parameters is left to `reduce`. Hidden integrators,
        such as the common angle of a power system, go first, as the null space of [A; C] or of [A,
        B]ᵀ. Without `tol` the frozen responses are compared before and after, at up to nine points,
        so a very stiff model may keep a hidden mode.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
        >>> (G + G).minreal().nstates
        1
        """
        with threads_for(self.nstates):
            data, _, _ = minimal(unwrap(self), positive_number(tol, "tol") if tol else None)
        return self._changed(replace(data, states=joined_labels("state", data.states)))

    def transform(self, T: Any, *, inverse: bool = False, tol: float | None = 1e-3) -> Self:
        """The model in the states z, where x = T z.

        A T that depends on the parameters adds the rate term −T⁻¹ ∂T/∂ρ.

        Parameters
        ----------
        T : array_like, PMatrix or callable
            A matrix, a stack with the grid axes first, an expression, or a function of the
            parameters by name.
        inverse : bool, optional
            Take z = T x, as `control.similarity_transform` does.
        tol : float or None, optional
            The grid is refined until two estimates of the response's relative error are below
            this: the frozen error in the middle of each cell, and the error that the rate term
            leaves in the state across the whole range. None keeps the grid.

        Examples
        --------
        >>> import numpy as np, lpvtoolkit as lpv
        >>> k = lpv.PGrid("k", [1, 2], rate=1)
        >>> G = lpv.ss(-k, 1, 1, 0).transform(np.exp(k))
        >>> G.at(1.5, rate=0.1).A.round(3)
        array([[-1.6]])
        """
        tol = None if tol is None else positive_number(tol, "tol")
        with threads_for(self.nstates):
            return self._changed(_states.transform(unwrap(self), T, inverse, tol))

    def sample(
        self,
        Ts: float,
        method: str = "zoh",
        alpha: float | None = None,
        prewarp_frequency: float | None = None,
        name: str | None = None,
        copy_names: bool = True,
    ) -> Self:
        """The discrete-time model, with the parameters held during each step.

        The arguments are those of `control.StateSpace.sample`, and as there a model named
        ``plant`` gives ``plant$sampled``. A rate term is dropped, with a warning.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0).sample(0.1).A.ravel().round(4)
        array([0.9048, 0.8187])
        """
        prewarp = _prewarp(prewarp_frequency)
        data = _sampling.sample(unwrap(self), positive_number(Ts, "Ts"), method, alpha, prewarp)
        if copy_names:
            return self._of(data, name or _sampled_name(self))
        return self._of(data, name, self.ninputs, self.noutputs, self.nstates)

    def to_continuous(
        self,
        method: str = "zoh",
        *,
        prewarp_frequency: float | None = None,
        name: str | None = None,
    ) -> Self:
        """The continuous-time model that `sample` turns into this one, offsets included.

        Parameters
        ----------
        method : {"zoh", "bilinear"}
            "zoh" keeps the states' meaning, and puts each pole below Nyquist's frequency. It
            refuses a pole at 0 or on the negative real axis, and "bilinear" one at −1.
        prewarp_frequency : float, optional
            As for `sample`.
        name : str, optional
            The model's name.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0).sample(0.1)
        >>> G.to_continuous().A.ravel().round(9)
        array([-1., -2.])
        """
        with threads_for(self.nstates):
            data = _continuous.to_continuous(unwrap(self), method, _prewarp(prewarp_frequency))
        return self._of(data, name)

    def map(self, function: Callable[..., Any]) -> Any:
        """Apply a function to the frozen `control.StateSpace` at each grid point.

        That has the model's name. After it, the function gets the parameters that it names, as in
        ``lambda system, V: …``.

        Systems come back as a `GridLPV`, numbers and arrays as a `PMatrix`, and a tuple as a
        tuple of those. There is a warning if the systems' state coordinates jump between
        neighbours, since they cannot then be interpolated. They have no offsets and no rate term.

        Examples
        --------
        >>> import control as ct, lpvtoolkit as lpv
        >>> G = lpv.ss(lpv.PGrid("a", [0, 0.75]), 1, 1, 0)
        >>> K, S, poles = G.map(lambda system: ct.lqr(system, 1, 1))
        >>> K.values.ravel()
        array([1., 2.])
        """
        domain = self._data.domain

        def gathered(data: ModelData, results: Sequence[Any]) -> Any:
            if self._data.offsets and data.shape == self._data.shape:
                warn(
                    "The function sees frozen systems, so the result has no offsets. If it stands "
                    "for this model, give it its trim with with_offsets."
                )
            name, *others = {given_name(result) for result in results}
            return self._of(data, None if others else name)

        systems = _build.flatten_nested(domain, self.systems)
        for system in systems:
            system.name = self.name
        return map_points(domain, systems, function, gathered)

    def to_nlsys(
        self, *, absolute: bool = False, extrapolate: bool = False, name: str | None = None
    ) -> Any:
        """A `control.NonlinearIOSystem`, whose inputs are ours and then the scheduling signals.

        Those have the parameters' names. A parameter whose rate the model needs has a further
        input after them, named like ``rho_dot``.

        Parameters
        ----------
        absolute : bool, optional
            Use absolute signals and states, with the offsets, in place of deviations.
        extrapolate : bool, optional
            Allow scheduling signals outside the grid.
        name : str, optional
            The system's name; ours by default.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> system = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0, inputs="u").to_nlsys()
        >>> system.input_labels, system.dynamics(0, [1], [0, 1.5])
        (['u', 'k'], array([-1.5]))
        """
        return nonlinear_system(unwrap(self), absolute, extrapolate, name or self.name)
