"""The parameter-varying modal transformation."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from lpvtoolkit.errors import LPVValueError, printable, warn
from lpvtoolkit.grids._axes import midpoints
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.modal._form import DEFAULT_TOLERANCE, modal_form
from lpvtoolkit.modal._modes import Modes
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.numerics._arrays import Array, flatten_grid, read_only
from lpvtoolkit.numerics._runtime import threads_for
from lpvtoolkit.operations._losses import warn_if_motion_blurs
from lpvtoolkit.parameters._checks import positive_number
from lpvtoolkit.plotting._reduction import draw_pole_migration
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.system._preconditions import continuous_data, with_states
from lpvtoolkit.system._system import GridLPV, wrap

if TYPE_CHECKING:
    from control import ControlPlot


class SlopeSizes(NamedTuple):
    """The largest entry and the 2-norm of ∂T/∂ρ, each at its worst and on average over ρ."""

    max_entry: float
    mean_entry: float
    max_norm: float
    mean_norm: float


@dataclass(frozen=True, repr=False)
class Smoothness:
    """The size of ∂T/∂ρ between grid points, `before` and `after` Procrustes smoothing."""

    before: SlopeSizes
    after: SlopeSizes

    def __repr__(self) -> str:
        header = printable("∂T/∂ρ").ljust(7)
        header += "".join(f"{name.replace('_', ' '):>12}" for name in SlopeSizes._fields)
        rows = (("before ", self.before), ("after  ", self.after))
        return "\n".join([header, *(k + "".join(f"{v:12.4g}" for v in row) for k, row in rows)])


class ModalTransform:
    """The modal form of an LPV system: a smooth change of state that makes A block diagonal.

    This is section 3 of Luspay et al. Modes that are repeated or defective, or that veer,
    collide or turn real, share a block. The grid is refined until linear interpolation of the
    modal form matches that of the original.

    Parameters
    ----------
    system : GridLPV
        A continuous-time model.
    tol : float, optional
        The chordal distance to the original that is allowed in the middle of a cell.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> G = lpv.GridLPV.from_function(
    ...     lpv.PGrid("k", [1, 1.1, 1.2], rate=0.1),
    ...     lambda k: ct.ss([[-1, k], [0, -3]], [[0], [1]], [[1, 0]], 0),
    ... )
    >>> modal = lpv.ModalTransform(G)
    >>> modal.model.at(1).A.diagonal()
    array([-1., -3.])
    """

    def __init__(self, system: GridLPV, *, tol: float = DEFAULT_TOLERANCE) -> None:
        try:
            data = with_states(continuous_data(system, "The modal form"), "The modal form")
        except LPVValueError as error:
            if isinstance(system, GridLPV) and system.nstates:
                raise LPVValueError(f"{error} To list its modes, call lpv.Modes(G).") from None
            raise
        self._transform(data, positive_number(tol, "tol"), FrozenModels(data, data.domain))

    @classmethod
    def _sharing(cls, data: ModelData, known: FrozenModels) -> "ModalTransform":
        """That of a model whose frozen responses another check needs too."""
        exact = FrozenModels(data, data.domain)
        exact.share(known)
        modal = cls.__new__(cls)
        modal._transform(data, DEFAULT_TOLERANCE, exact)
        return modal

    def _transform(self, data: ModelData, tol: float, exact: FrozenModels) -> None:
        self._original = data
        with threads_for(data.nstates):
            self._form = modal_form(data, tol, exact)
        warn_if_motion_blurs(data, self._form.model)
        if self._form.error > tol:
            warn(
                f"Between grid points the modal form is off by {self._form.error:.2g}, more than "
                f"tol = {tol:g}, on the finest grid tried. Check that the states mean the same at "
                "every point, or regrid the model more finely."
            )

    @property
    def model(self) -> GridLPV:
        """The modal form with its rate term, equation (16), on the refined grid."""
        return wrap(self._form.model)

    @property
    def scope(self) -> Scope:
        """What its printed error covers: "searched", since only the cells' middles are compared."""
        return Scope.SEARCHED

    @property
    def eigenvalues(self) -> Array:
        """One trajectory for each state of `model`, with the refined grid's axes first."""
        return read_only(self._form.eigenvalues.reshape(self._form.T.shape[:-1]))

    @property
    def T(self) -> Array:
        """The transformation x = T z on the refined grid, where z is the state of `model`."""
        return read_only(self._form.scales[:, None] * self._form.T)

    @property
    def _inverse(self) -> Array:
        return np.asarray(self._form.inverse / self._form.scales)

    def _frame(self, index: int) -> Frame:
        """The modal states at one grid point."""
        form = self._form
        right = form.scales[:, None] * flatten_grid(form.T)[index]
        left = flatten_grid(form.inverse)[index] / form.scales
        return Frame(right, left, np.ones(len(left)))

    @property
    def blocks(self) -> list[list[int]]:
        """The states of each diagonal block."""
        return [block.tolist() for block in self._form.blocks]

    @cached_property
    def modes(self) -> Modes:
        """The modes with their names, frequencies and damping. They print as a table, and plot."""
        return Modes._tracked(self._original, self._form.paths, self._form.model.domain.axes)

    @cached_property
    def smoothness(self) -> Smoothness:
        """Table 1 of Luspay et al. (2016), for evenly scaled states. It prints as a table."""
        form = self._form
        vectors = form.paths.vectors(form.members)
        raw = np.where(form.eigenvalues.imag[:, None, :] < 0, -vectors.imag, vectors.real)
        raw = raw * np.where(form.eigenvalues.imag[:, None, :] == 0, 1, np.sqrt(2))
        return Smoothness(self._slope_sizes(raw.reshape(form.T.shape)), self._slope_sizes(form.T))

    def _slope_sizes(self, T: Array) -> SlopeSizes:
        slopes = [
            flatten_grid(CubicSpline(axis, T, axis=k)(midpoints(axis), 1))
            for k, axis in enumerate(self._form.model.domain.axes)
            if len(axis) > 1
        ]
        stack = np.concatenate(slopes or [np.zeros((1, 1, 1))])
        entries = abs(stack).max(axis=(1, 2))
        norms = np.linalg.norm(stack, 2, axis=(1, 2))
        return SlopeSizes(*map(float, (entries.max(), entries.mean(), norms.max(), norms.mean())))

    def plot(self, parameter: str | None = None, *, ax: Any = None) -> "ControlPlot":
        """Plot the poles, coloured by a parameter: the first one, unless another is named.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> plot = lpv.ModalTransform(lpv.examples.benchmark(nstates=20, points=11)).plot()
        """
        values, label = self._form.model.domain.plot_axis(parameter)
        return draw_pole_migration(self._form.eigenvalues, values, label, ax)

    def __repr__(self) -> str:
        form = self._form
        return printable(
            f"<ModalTransform: {form.model.nstates} states in {len(form.blocks)} blocks, the "
            f"largest of {max(map(len, form.blocks))}; {form.model.domain.size} grid points; "
            f"off by {form.error:.2g} between them, {self.scope.words}>"
        )
