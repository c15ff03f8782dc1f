"""The gridded LPV system."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import control
import numpy as np
from numpy.typing import ArrayLike

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.model import _algebra, _build
from lpvtoolkit.model._data import ModelData, Timebase
from lpvtoolkit.model._domain import Domain, Grids
from lpvtoolkit.model._grid import PGrid, Rate, describe_grid
from lpvtoolkit.model._labels import Names
from lpvtoolkit.numerics._arrays import Array, Matrices, read_only

if TYPE_CHECKING:
    from lpvtoolkit.model._gap import NuGap


class GridLPV(control.InputOutputSystem):  # type: ignore[misc]
    """A linear parameter-varying system, given at grid points and interpolated linearly.

    The model is ``ẋ = (A(ρ) + Σ ρ̇ᵢ Eᵢ(ρ)) x + B(ρ) u``, ``y = C(ρ) x + D(ρ) u``. A state must
    mean the same thing at every grid point.

    Parameters
    ----------
    grids : PGrid or tuple of PGrid
        The scheduling parameters.
    systems : list of control.StateSpace
        One system for each grid point. With several parameters, nested lists in their order.
    inputs, outputs, states : str or list of str, optional
        Signal names. By default those of the systems.
    name : str, optional
        The system's name.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> rho = lpv.PGrid("rho", [1, 2, 3], rate=0.1)
    >>> G = lpv.GridLPV(rho, [ct.ss(-p, 1, 1, 0) for p in rho.values])
    >>> G.at(1.5).poles()
    array([-1.5+0.j])
    """

    def __init__(
        self,
        grids: Grids,
        systems: Any,
        *,
        inputs: Names = None,
        outputs: Names = None,
        states: Names = None,
        name: str | None = None,
    ) -> None:
        domain = Domain.of(grids)
        data = _build.from_systems(domain, _build.flatten_nested(domain, systems))
        self._adopt(_build.relabelled(data, inputs, outputs, states), name)

    def _adopt(self, data: ModelData, name: str | None) -> None:
        if name is not None and (not isinstance(name, str) or "." in name):
            raise LPVValueError(f"The system name {name!r} must be text without a dot.")
        self._data = data
        labels = {"inputs": data.inputs, "outputs": data.outputs, "states": data.states}
        super().__init__(name=name, dt=data.dt, **{k: list(v) for k, v in labels.items()})

    @classmethod
    def from_arrays(
        cls,
        grids: Grids,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        E: Mapping[str, ArrayLike] | ArrayLike | None = None,
        dt: Timebase = 0,
        inputs: Names = None,
        outputs: Names = None,
        states: Names = None,
        name: str | None = None,
    ) -> "GridLPV":
        """Build a model from stacked matrices.

        Parameters
        ----------
        grids : PGrid or tuple of PGrid
            The scheduling parameters.
        A, B, C, D : array_like
            The grid axes first, then rows and columns. A plain matrix is constant over the
            grid. D is zero by default.
        E : dict of array_like, optional
            The rate term of each parameter, by name. With one parameter, the array will do.
        dt : float, optional
            The sample time, or 0 for continuous time.
        inputs, outputs, states : str or list of str, optional
            Signal names.
        name : str, optional
            The system's name.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.GridLPV.from_arrays(lpv.PGrid("rho", [0, 1]), [[[-1]], [[-3]]], [[1]], [[1]])
        >>> G.A.shape
        (2, 1, 1)
        """
        data = _build.from_arrays(Domain.of(grids), A, B, C, D, E, dt)
        return wrap(_build.relabelled(data, inputs, outputs, states), name)

    @classmethod
    def from_function(
        cls,
        grids: Grids,
        function: Callable[..., Any],
        *,
        inputs: Names = None,
        outputs: Names = None,
        states: Names = None,
        name: str | None = None,
    ) -> "GridLPV":
        """Build a model from a function that takes the parameters by name and returns a system.

        The other arguments are those of `GridLPV`.

        Examples
        --------
        >>> import control as ct, lpvtoolkit as lpv
        >>> G = lpv.GridLPV.from_function(lpv.PGrid("k", [1, 2]), lambda k: ct.ss(-k, 1, 1, 0))
        >>> G.nstates
        1
        """
        domain = Domain.of(grids)
        data = _build.from_systems(domain, _build.call_at_points(domain, function))
        return wrap(_build.relabelled(data, inputs, outputs, states), name)

    @property
    def grids(self) -> tuple[PGrid, ...]:
        """The scheduling parameters."""
        return self._data.domain.grids

    @property
    def A(self) -> Array:
        """The dynamics matrix at rest, with the grid axes first."""
        return read_only(self._data.A)

    @property
    def B(self) -> Array:
        """The input matrix, with the grid axes first."""
        return read_only(self._data.B)

    @property
    def C(self) -> Array:
        """The output matrix, with the grid axes first."""
        return read_only(self._data.C)

    @property
    def D(self) -> Array:
        """The feedthrough matrix, with the grid axes first."""
        return read_only(self._data.D)

    @property
    def E(self) -> Mapping[str, Array]:
        """The rate term of each parameter by name, zero where there is none."""
        zero, terms = np.broadcast_to(0.0, self._data.A.shape), self._data.E
        return MappingProxyType({g.name: read_only(terms.get(g.name, zero)) for g in self.grids})

    @property
    def systems(self) -> list[Any]:
        """The frozen `control.StateSpace` at each grid point, in lists nested like the grid."""
        frozen = [self._state_space(Matrices(*each)) for each in zip(*self._data.flat, strict=True)]
        return _build.nest(self._data.domain, frozen)

    def _state_space(self, matrices: Matrices) -> Any:
        return control.StateSpace(
            *matrices,
            self.dt,
            inputs=self.input_labels,
            outputs=self.output_labels,
            states=self.state_labels,
            remove_useless_states=False,
        )

    def at(self, /, *point: Any, rate: Any = None, extrapolate: bool = False, **named: Any) -> Any:
        """The `control.StateSpace` at one value of the parameters.

        Parameters
        ----------
        *point, **named : float
            The parameters' values: in order, in one dictionary, or by keyword.
        rate : float or dict, optional
            The parameters' rates, which are zero unless given.
        extrapolate : bool, optional
            Allow a point outside the grid.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> rho = lpv.PGrid("rho", [0, 1], rate=1)
        >>> G = lpv.GridLPV.from_arrays(rho, [[[-1]], [[-3]]], 1, 1, E=[[2]])
        >>> G.at(0.5).A, G.at(rho=0.5, rate=0.25).A
        (array([[-2.]]), array([[-1.5]]))
        """
        domain = self._data.domain
        stacks = self._data.moving(
            domain.point(point, named, extrapolate)[None], domain.rates(rate)
        )
        return self._state_space(Matrices(*(stack[0] for stack in stacks)))

    def with_rate(self, rates: Mapping[str, Rate] | None = None, /, **named: Rate) -> "GridLPV":
        """The same model with other rate bounds, given by parameter name.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.GridLPV.from_arrays(lpv.PGrid("rho", [0, 1]), -1, 1, 1)
        >>> G.with_rate(rho=(-1, 2)).grids[0].rate
        (-1.0, 2.0)
        """
        domain = self._data.domain
        new = domain.by_name({} if rates is None else rates, "The rate") | domain.by_name(named, "")
        grids = (PGrid(g.name, g.values, new.get(g.name, g.rate), g.unit) for g in self.grids)
        return wrap(replace(unwrap(self), domain=Domain(tuple(grids))))

    def nugap(self, other: Any) -> "NuGap":
        """The frozen ν-gap to another system. See `lpvtoolkit.nugap`.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.GridLPV.from_arrays(lpv.PGrid("rho", [0, 1]), -1, 1, 1)
        >>> round(float(G.nugap(0)), 4)
        0.7071
        """
        from lpvtoolkit.model._gap import nugap

        return nugap(self, other)

    def __add__(self, other: Any) -> "GridLPV":
        operand = as_data(other, self.shape)
        return NotImplemented if operand is None else wrap(_algebra.add(unwrap(self), operand))

    def __radd__(self, other: Any) -> "GridLPV":
        operand = as_data(other, self.shape)
        return NotImplemented if operand is None else wrap(_algebra.add(operand, unwrap(self)))

    def __neg__(self) -> "GridLPV":
        return wrap(_algebra.negate(unwrap(self)))

    def __sub__(self, other: Any) -> "GridLPV":
        operand = as_data(other, self.shape)
        return NotImplemented if operand is None else self + wrap(_algebra.negate(operand))

    def __rsub__(self, other: Any) -> "GridLPV":
        return (-self).__radd__(other)

    def __repr__(self) -> str:
        grids = "; ".join(f"{grid.name}: {describe_grid(grid)}" for grid in self.grids)
        sizes = f"{self.nstates} states, {self.ninputs} inputs, {self.noutputs} outputs"
        return f"<GridLPV {self.name}: {sizes}; {grids}>"

    __str__ = __repr__


def wrap(data: ModelData, name: str | None = None) -> GridLPV:
    """The public model for checked data."""
    model = GridLPV.__new__(GridLPV)
    model._adopt(data, name)
    return model


def unwrap(model: Any) -> ModelData:
    """A model's data, with the names that it has now."""
    if not isinstance(model, GridLPV):
        raise LPVValueError(
            f"Expected a GridLPV, not a {type(model).__name__}. An LTI system becomes one on a "
            "one-point grid: lpv.GridLPV(lpv.PGrid('rho', [0]), [system])."
        )
    return _build.relabelled(
        model._data, model.input_labels, model.output_labels, model.state_labels
    )


def as_data(operand: Any, shape: tuple[int, int] = (1, 1)) -> ModelData | None:
    """The data of any kind of operand, or None. A number fills a matrix of `shape`."""
    if isinstance(operand, GridLPV):
        return unwrap(operand)
    if isinstance(operand, control.StateSpace | control.TransferFunction):
        return _build.from_systems(Domain(), [operand])
    if isinstance(operand, int | float | np.number | np.ndarray | list):
        D = np.full(shape, operand) if np.isscalar(operand) else np.atleast_2d(operand)
        B, C = np.zeros((0, D.shape[-1])), np.zeros((D.shape[-2], 0))
        return _build.from_arrays(Domain(), np.zeros((0, 0)), B, C, D, None, None)
    return None
