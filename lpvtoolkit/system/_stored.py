"""What a gridded system stores, and how other things become one."""

import abc
import html
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import control
import numpy as np

from lpvtoolkit.errors import LPVValueError, printable
from lpvtoolkit.model import _build
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import MOST_LISTED, Labels, Names
from lpvtoolkit.model._offsets import Offsets, map_all
from lpvtoolkit.numerics._arrays import Array, Matrices, read_only
from lpvtoolkit.operations._formula import Formula
from lpvtoolkit.parameters._domain import Domain, common_domain
from lpvtoolkit.parameters._expression import PGrid, as_expression, grids_of, has_parameters
from lpvtoolkit.parameters._parameter import describe_grid
from lpvtoolkit.parameters._stacks import as_stack, check_not_given_out

_FIXED = ("dt", "ninputs", "noutputs", "nstates")  # plain attributes of the base class


class NoModel(abc.ABC):
    """What stands in place of a gridded model: a sparse one, or what arithmetic can give."""

    @abc.abstractmethod
    def refusal(self) -> LPVValueError:
        """The error for its use as a model."""


class Stored(control.InputOutputSystem):  # type: ignore[misc]
    """The data of a `GridLPV`, and access to it.

    With this base class python-control's functions either work or raise. With `StateSpace`, or
    with an attribute `params`, some would silently answer for one point.
    """

    __iter__ = None
    _is_written = False  # these two are those of the `Term` that an operator made it from
    _formula: Formula | None = None

    def _adopt(self, data: ModelData, name: str | None) -> None:
        if name is not None and (not isinstance(name, str) or "." in name):
            raise LPVValueError(f"The system name {name!r} must be text without a dot.")
        self._data = data
        labels = {"inputs": data.inputs, "outputs": data.outputs, "states": data.states}
        super().__init__(name=name, dt=data.dt, **{k: list(v) for k, v in labels.items()})

    @classmethod
    def _of(
        cls,
        data: ModelData,
        name: str | None = None,
        inputs: Names = None,
        outputs: Names = None,
        states: Names = None,
    ) -> Self:
        model = cls.__new__(cls)
        model._adopt(_build.relabelled(data, inputs, outputs, states), name)
        return model

    def _changed(self, data: ModelData) -> Self:
        """Another form of this system, which keeps its name."""
        return self._of(data, given_name(self))

    def __setattr__(self, attribute: str, value: Any) -> None:
        if attribute not in _FIXED or attribute not in vars(self):
            super().__setattr__(attribute, value)
        elif value != getattr(self, attribute):
            raise LPVValueError(
                f"A model's {attribute} cannot be assigned; only its names can change. Build a new "
                "model: with sample() or to_continuous() for another sample time, or else from its "
                "matrices with GridLPV.from_arrays."
            )

    def update_names(self, **names: Any) -> None:
        """Rename in place, by the keywords `name`, `inputs`, `outputs` and `states`.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
        >>> G.update_names(inputs="force")
        >>> G.input_labels
        ['force']
        """
        _build.relabelled(
            self._data, names.get("inputs"), names.get("outputs"), names.get("states")
        )
        super().update_names(**names)

    @property
    def grids(self) -> tuple[PGrid, ...]:
        """The scheduling parameters."""
        return grids_of(self._data.domain)

    @property
    def A(self) -> Array:
        """The dynamics matrix at rest, with the grid axes first."""
        return as_stack(read_only(self._data.A))

    @property
    def B(self) -> Array:
        """The input matrix, with the grid axes first."""
        return as_stack(read_only(self._data.B))

    @property
    def C(self) -> Array:
        """The output matrix, with the grid axes first."""
        return as_stack(read_only(self._data.C))

    @property
    def D(self) -> Array:
        """The feedthrough matrix, with the grid axes first."""
        return as_stack(read_only(self._data.D))

    @property
    def E(self) -> Mapping[str, Array]:
        """The rate term of each parameter by name, zero where there is none."""
        zero = np.broadcast_to(0.0, self._data.A.shape)
        terms = self._data.E
        return MappingProxyType({g.name: read_only(terms.get(g.name, zero)) for g in self.grids})

    @property
    def offsets(self) -> Offsets:
        """The trim offsets, which are zero if none were given."""
        return map_all(self._data.trim, lambda stack: as_stack(read_only(stack)))

    @property
    def systems(self) -> list[Any]:
        """The frozen `control.StateSpace` at each grid point, in lists nested like the grid."""
        frozen = [self._state_space(Matrices(*each)) for each in zip(*self._data.flat, strict=True)]
        return _build.nest(self._data.domain, frozen)

    def _state_space(self, matrices: Matrices) -> Any:
        A, B, C, D = matrices
        if not self.ninputs:  # python-control reads the shape (1, 0) as (0, 0), so lend it an input
            B = np.zeros((len(A), 1))
            D = np.zeros((len(C), 1))
        system = control.StateSpace(
            A,
            B,
            C,
            D,
            self.dt,
            inputs=self.input_labels or 1,
            outputs=self.output_labels,
            states=self.state_labels,
            remove_useless_states=False,
        )
        if not self.ninputs:
            system.B = system.B[:, :0]
            system.D = system.D[:, :0]
            system.set_inputs([])
        return system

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

    def _timebase(self) -> str:
        if self.dt is True:
            return ", discrete"
        return f", dt = {self.dt:g}" if self.dt else ""

    def __repr__(self) -> str:
        sizes = f"{self.nstates} states, {self.ninputs} inputs, {self.noutputs} outputs"
        return printable(
            f"<GridLPV {self.name}: {sizes}{self._timebase()}; {self._data.domain.summary()}>"
        )

    def _table(self) -> list[tuple[str, str]]:
        data = unwrap(self)
        rows = [(f"Parameter {grid.name}", describe_grid(grid)) for grid in self.grids]
        signals = (("Inputs", data.inputs), ("Outputs", data.outputs), ("States", data.states))
        rows += [(f"{kind} ({len(labels)})", _abridged(labels)) for kind, labels in signals]
        return [
            *rows,
            ("Rate term", ", ".join(data.E) or "none"),
            ("Offsets", "yes" if data.offsets else "none"),
        ]

    def __str__(self) -> str:
        rows = (f"{key}: {value}" for key, value in self._table())
        return printable("\n".join([f"<GridLPV>: {self.name}{self._timebase()}", *rows]))

    def _repr_html_(self) -> str:
        cell = '<td style="text-align: left">'
        rows = "".join(
            f"<tr><th>{as_html(k)}</th>{cell}{as_html(v)}</td></tr>" for k, v in self._table()
        )
        title = as_html(f"GridLPV {self.name}{self._timebase()}")
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{title}</caption>{rows}</table>'
        )

    def _repr_markdown_(self) -> None:
        """None: Markdown would read the names as markup."""


def _abridged(labels: Labels) -> str:
    if len(labels) > MOST_LISTED:
        labels = (*labels[: MOST_LISTED - 2], "…", labels[-1])
    return ", ".join(labels)


def as_html(text: str) -> str:
    """A user's text, kept from being read as markup or mathematics."""
    # MathJax does not pair dollar signs that stand in elements of their own.
    return html.escape(text).replace("$", "<span>&#36;</span>")


def given_name(system: Any) -> str | None:
    """A system's name, or None if python-control made it up, as it does ``sys[3]``."""
    if not isinstance(system, control.InputOutputSystem):
        return None
    return None if re.fullmatch(r"sys\[\d*\]", system.name) else str(system.name)


def unwrap(model: Any) -> ModelData:
    """A model's data, with the names that it has now."""
    if isinstance(model, NoModel):
        raise model.refusal()
    if not isinstance(model, Stored):
        raise LPVValueError(
            f"Expected a GridLPV, not a {type(model).__name__}. An LTI system becomes one on a "
            "one-point grid: lpv.GridLPV(lpv.PGrid('rho', [0]), [system])."
        )
    return _build.relabelled(
        model._data, model.input_labels, model.output_labels, model.state_labels
    )


def as_data(operand: Any, beside: Domain | None = None) -> ModelData | None:
    """The data of any operand, or None. A formula is also evaluated at the points `beside`."""
    if isinstance(operand, Stored | NoModel):
        return unwrap(operand)
    if isinstance(operand, control.StateSpace | control.TransferFunction):
        return _build.from_systems(Domain(), [operand])
    if not has_parameters(operand) and not isinstance(
        operand, int | float | complex | np.number | np.ndarray | list
    ):
        return None
    check_not_given_out([operand])
    gain = as_expression(operand)
    domain = Domain(gain.grids)
    if beside is not None:
        domain = Domain(common_domain([domain, beside]).grids[: len(gain.grids)])
    D = _build.gridded(domain, gain, "The gain")
    B = np.zeros((0, D.shape[-1]))
    C = np.zeros((D.shape[-2], 0))
    return _build.from_arrays(domain, np.zeros((0, 0)), B, C, D, None, None)


def operand_data(operand: Any, beside: Domain | None = None) -> ModelData:
    """`as_data`, with an error for what is no operand."""
    data = as_data(operand, beside)
    if data is None:
        raise LPVValueError(
            f"Expected an LPV or LTI system, an array or a number, not {type(operand).__name__}. "
            "For a nonlinear system, use to_nlsys() and control.interconnect."
        )
    return data
