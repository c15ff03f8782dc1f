"""The gridded LPV system, and the ways to build one."""

from collections.abc import Callable, Mapping
from types import EllipsisType
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.model import _build
from lpvtoolkit.model._data import ModelData, Timebase
from lpvtoolkit.model._envelope import from_points
from lpvtoolkit.model._labels import Names
from lpvtoolkit.model._linearisation import linearise
from lpvtoolkit.model._offsets import Offsets
from lpvtoolkit.parameters._domain import Domain, common_domain
from lpvtoolkit.parameters._expression import Grids, PMatrix, as_expression, gain_with_system
from lpvtoolkit.system._arithmetic import evaluate
from lpvtoolkit.system._conversions import Conversions
from lpvtoolkit.system._frozen import FrozenAnalysis
from lpvtoolkit.system._operators import Operators
from lpvtoolkit.system._stored import given_name, operand_data


class GridLPV(Operators, Conversions, FrozenAnalysis):
    """A linear parameter-varying system, given at grid points and interpolated linearly.

    The model is ``ẋ = (A(ρ) + Σ ρ̇ᵢ Eᵢ(ρ)) x + B(ρ) u``, ``y = C(ρ) x + D(ρ) u``. A state must
    mean the same thing at every grid point.

    ``+``, ``-``, ``*``, ``/`` and ``**`` follow python-control. The other operand may be a
    `GridLPV`, `PMatrix`, LTI system, array or number. ``G[outputs, inputs]`` selects signals.
    Expressions in ``s = control.tf("s")``, such as ``kp + ki / s``, give a model if proper.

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

    Notes
    -----
    The numbers and ``dt`` are read-only, and only names can change, with ``update_names``. No
    setting in ``control.config`` changes a number. A discrete model has no rate term.
    `interconnect` tells how models combine.

    Transfer functions among the `systems` are put in companion form, so that their states agree.
    Entries of one column or row share the states of a common denominator that is not stable; a
    warning tells if a hidden copy of such poles remains. An entry with fewer poles at some points,
    like a PID whose derivative gain reaches zero, keeps the missing ones there, cancelled. There is
    a warning unless the other points agree on them.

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
        offsets: Offsets | Mapping[str, Any] | None = None,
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
        offsets : dict or Offsets, optional
            The trim, under the keys "x", "u", "y" and "dx". See `Offsets`.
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
        data = _build.with_offsets(_build.from_arrays(Domain.of(grids), A, B, C, D, E, dt), offsets)
        return cls._of(data, name, inputs, outputs, states)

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
        return cls._of(data, name, inputs, outputs, states)

    @classmethod
    def from_points(
        cls,
        grids: Grids,
        points: ArrayLike,
        systems: Any,
        *,
        offsets: Offsets | Mapping[str, Any] | None = None,
        inputs: Names = None,
        outputs: Names = None,
        states: Names = None,
        name: str | None = None,
    ) -> "GridLPV":
        """Build a model from systems at scattered operating points.

        Inside the points' convex hull, the matrices and offsets are interpolated linearly on
        triangles. A grid point outside takes the nearest point of the hull, with each parameter
        measured as a share of the points' range in it. One warning counts those grid points, and
        another tells if the grid is too coarse to reproduce a system's response, stability or trim.

        Parameters
        ----------
        grids : PGrid or tuple of PGrid
            The grid of the result.
        points : array_like
            A row for each system, and a column for each parameter. Points on one line or curve
            are refused: they need one parameter.
        systems : list of control.StateSpace
            One system for each point, all with the same states.
        offsets : dict, optional
            The trims, under the keys "x", "u", "y" and "dx", with a row for each point.
        inputs, outputs, states, name : optional
            As for `GridLPV`.

        Notes
        -----
        The hull includes any dent in the envelope. Filled points are no trims of the real plant,
        and act on every cell that they touch. A system counts as missed at a chordal distance over
        0.05, or at 5 % of an offset's spread; add grid points there. A curve of very few points, or
        a curved surface, cannot be told from a region.

        Examples
        --------
        >>> import control as ct, lpvtoolkit as lpv
        >>> grids = lpv.PGrid("V", [10, 20, 30]), lpv.PGrid("h", [0, 1, 2])
        >>> points = [(10, 0), (35, 0), (8, 3), (30, 2), (17, 1)]
        >>> G = lpv.GridLPV.from_points(grids, points, [ct.ss(-V - h, 1, 1, 0) for V, h in points])
        >>> G.at(V=25, h=0.5).A
        array([[-25.5]])
        """
        data = from_points(Domain.of(grids), points, systems, offsets)
        return cls._of(data, name, inputs, outputs, states)

    @classmethod
    def from_nonlinear(
        cls,
        grids: Grids,
        system: Any,
        trim: Callable[..., Any] | Mapping[str, Any] | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> "GridLPV":
        """Trim and linearise a nonlinear system at each grid point. The trim is kept as `offsets`.

        Points that cannot be trimmed are filled as in `from_points`, with a warning. Another tells
        of a trim on a jump or a kink, such as a saturation or a table's breakpoint.

        Parameters
        ----------
        grids : PGrid or tuple of PGrid
            The scheduling parameters. Their values are also put in the system's ``params``.
        system : control.NonlinearIOSystem
            The system.
        trim : callable or dict, optional
            A function of the parameters by name. It returns either a dictionary of arguments for
            `control.find_operating_point`, or a pair ``(x, u)`` to be used as it is, or None
            to leave a point out. By default the equilibrium for zero input. Unless
            ``initial_state`` is given, each search starts from the neighbour's answer.
        params : dict, optional
            Further parameters of the system.
        name : str, optional
            The model's name.

        Notes
        -----
        Difference steps are tried for each slope until two agree, so the states need no scaling. A
        kink counts if the slope changes by over 1 % across it. A trim's own ``params`` hold for its
        slopes too.

        Examples
        --------
        >>> import control as ct, lpvtoolkit as lpv
        >>> tank = ct.nlsys(lambda t, x, u, p: u - x**0.5, None, states=1, inputs=1, outputs=1)
        >>> G = lpv.GridLPV.from_nonlinear(
        ...     lpv.PGrid("level", [1, 4]),
        ...     tank,
        ...     lambda level: dict(initial_state=[level], inputs=[1], outputs=[level]),
        ... )
        >>> G.A.ravel().round(6), G.offsets.u.ravel().round(6)
        (array([-0.5 , -0.25]), array([1., 2.]))
        """
        return cls._of(linearise(Domain.of(grids), system, trim, params or {}), name)


def wrap(data: ModelData, name: str | None = None) -> GridLPV:
    """The public model for checked data."""
    return GridLPV._of(data, name)


@gain_with_system.register(control.InputOutputSystem)
def _gain_with_system(system: Any, operation: Callable[[Any, Any], Any], *operands: Any) -> Any:
    """An operator between an expression and a system."""
    if isinstance(system, GridLPV):
        return NotImplemented  # its own operator takes over
    for operand in operands:
        if not isinstance(operand, control.TransferFunction):
            operand_data(operand)  # names what is no operand
    left, right = operands
    return evaluate(operation, left, right, GridLPV)


def ss(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    dt: Timebase | EllipsisType = ...,
    *,
    grids: Grids | None = None,
    offsets: Offsets | Mapping[str, Any] | None = None,
    inputs: Names = None,
    outputs: Names = None,
    states: Names = None,
    name: str | None = None,
) -> GridLPV:
    """Build a model from matrices whose entries are expressions of the parameters.

    Parameters
    ----------
    A, B, C, D : array_like or PMatrix
        Nested lists may mix numbers, blocks, `PGrid` and `PMatrix` objects. `A` alone may be a
        gain or a system, which is converted.
    dt : float, optional
        The sample time, or 0 for continuous time, which is the default for matrices. A system
        keeps its own: it takes `dt` if its timebase is open, and must otherwise agree with it.
    grids : PGrid or tuple of PGrid, optional
        Parameters to put first, whether or not the matrices use them. The others follow in
        the order of their appearance.
    offsets : dict or Offsets, optional
        The trim, under the keys "x", "u", "y" and "dx". Each is a constant, an expression, or a
        table on the result's grid, on `grids`, or on the grid of the system `A`. A table is
        interpolated where the result's grid is finer.
    inputs, outputs, states, name : optional
        As for `GridLPV.from_arrays`.

    Examples
    --------
    >>> import numpy as np, lpvtoolkit as lpv
    >>> rho = lpv.PGrid("rho", np.linspace(0, 1, 5), rate=0.1)
    >>> G = lpv.ss([[0, 1], [-4 - rho, -np.sqrt(1 + rho)]], [[0], [1]], [[1, 0]], 0)
    >>> G.at(0).A
    array([[ 0.,  1.],
           [-4., -1.]])
    """
    first = Domain() if grids is None else Domain.of(grids)
    if D is not None and all(isinstance(M, list) and not M for M in (A, B, C)):
        A, B, C, D = D, None, None, None  # python-control's way to write a static gain
    if B is None and C is None and D is None:
        data = operand_data(A, first)
        if dt is not ...:
            data = _build.with_timebase(data, dt)
        if name is None:
            name = given_name(A)
        sources = [first, data.domain]
        data = data.on(common_domain(sources))
    else:
        dt = 0 if dt is ... else dt
        matrices = _shaped(*(as_expression(M) for M in (A, B, C)))
        feedthrough = None if D is None or (np.isscalar(D) and D == 0) else as_expression(D)
        used = [Domain(M.grids) for M in (*matrices, feedthrough) if M is not None]
        data = _build.from_arrays(common_domain([first, *used]), *matrices, feedthrough, None, dt)
        sources = [first]
    trimmed = common_domain([data.domain, *_build.offset_domains(offsets)])
    added = trimmed.grids[len(data.domain.grids) :]
    data = data.on(Domain(data.domain.grids + added))
    if not data.domain.grids:
        raise LPVValueError("Nothing here depends on a parameter. Use control.ss, or give grids=.")
    return GridLPV._of(_build.with_offsets(data, offsets, sources), name, inputs, outputs, states)


def _shaped(A: PMatrix, B: PMatrix, C: PMatrix) -> tuple[PMatrix, PMatrix, PMatrix]:
    """As in python-control, a flat B is a column and a flat C a row, unless there is one state."""
    n = A.shape[0] if A.shape else 1
    if B.shape == (n,):
        B = B[:, None]
    if len(C.shape) == 1 and n == 1:
        C = C[:, None]
    return A, B, C
