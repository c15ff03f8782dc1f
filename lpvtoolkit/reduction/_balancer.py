"""Balanced reduction with parameter-dependent Gramians."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lpvtoolkit.errors import LPVValueError, printable, warn
from lpvtoolkit.frozen._poles import PoleSurvey
from lpvtoolkit.grids._axes import Axes, Index, resample
from lpvtoolkit.lmi._solve import check_solver
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.modal._clusterer import ModeClusterer
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.numerics._arrays import Array, block_diagonal, flatten_grid, read_only
from lpvtoolkit.numerics._runtime import quietly, threads_for
from lpvtoolkit.operations._losses import lost_forcing
from lpvtoolkit.operations._transport import align
from lpvtoolkit.parameters._checks import positive_number, whole_number
from lpvtoolkit.parameters._function_basis import BasisSpec, evaluate_basis
from lpvtoolkit.plotting._reduction import draw_singular_values
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.reduction._allocation import Allocator, Orders
from lpvtoolkit.reduction._groups import (
    BalancingOptions,
    balance_clusters,
    balance_whole,
    is_auto_basis,
)
from lpvtoolkit.reduction._options import checked_band
from lpvtoolkit.reduction._projection import Projection, project
from lpvtoolkit.reduction._refinement import Refinement
from lpvtoolkit.system._preconditions import (
    continuous_data,
    in_slow_motion,
    with_rates_of,
    with_states,
)
from lpvtoolkit.system._system import GridLPV, wrap

if TYPE_CHECKING:
    from control import ControlPlot

_SHOWN = 8  # singular values, which fill one line


class LPVBalancer:
    """Balanced reduction of an LPV system (Luspay et al., section 4.2).

    The Gramians solve the rate-bounded Lyapunov inequalities, and are checked by eigenvalues at
    every grid point. They are computed once; `reduce` then gives any order.

    A system that is not stable at every point is balanced through its contractive coprime
    factors. The Gramians are then those of the factors, and the singular values are below one.

    Parameters
    ----------
    system : GridLPV or ModeClusterer
        A continuous-time model. The work grows as the sixth power of its order.

        Of a `ModeClusterer`, each cluster is balanced on its own. One that has no Gramians is split
        along the dendrogram, and a block that has none is preserved. If over six modes are
        preserved for their instability, they are balanced too. The arrays are then in the states
        of the modal form.
    basis : int, list or "auto", optional
        How the Gramians may depend on the parameters: a total polynomial degree, or a list of
        expressions or functions of the parameters by name. The constant is always included.
        "auto" is the degree 1, or for up to 16 states the first of 1, 2 and 4 that has Gramians.
    solver : {"structured", "cvxopt", "qics", "mosek"}, optional
        The built-in solver by default. The others run through PICOS.
    tol : float, optional
        The alternation stops when a step lowers Σ trace(X_o X_c) by less than this share.
    compress : bool, optional
        Keep out of the LMIs the states that matter nowhere: those whose singular value, for the
        mean frozen Gramians, is below 0.0015 of the largest or of 1. They rank last.
    band : (float, float), optional
        Use the Gramians of these frequencies, in rad/s. It has no effect on unstable systems.

    Raises
    ------
    InfeasibleError
        If no Gramian is found in the basis.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> G = lpv.GridLPV.from_function(
    ...     lpv.PGrid("k", [1, 2, 3], rate=0.1),
    ...     lambda k: ct.ss([[-k, 1], [0, -100]], [[0], [100]], [[1, 0]], 0),
    ... )
    >>> balancer = lpv.LPVBalancer(G, basis=1)
    >>> balancer.singular_values.shape
    (3, 2)
    >>> float(G.nugap(balancer.reduce(1))) < 0.02
    True
    >>> clusters = lpv.ModeClusterer(lpv.ModalTransform(G), n_clusters=2)
    >>> lpv.LPVBalancer(clusters).reduce(1).at(2).poles().round(2)
    array([-2.+0.j])
    """

    def __init__(
        self,
        system: GridLPV | ModeClusterer,
        basis: BasisSpec = 1,
        *,
        solver: str | None = None,
        tol: float = 1e-2,
        compress: bool = False,
        band: tuple[float, float] | None = None,
    ) -> None:
        self._clusters = system if isinstance(system, ModeClusterer) else None
        model = self._clusters.modal.model if self._clusters else system
        data = with_states(continuous_data(model, "Balancing"), "Balancing")
        self._domain = data.domain
        self._data = in_slow_motion(data)
        self._band = checked_band(band, 0.0)
        tol = positive_number(tol, "tol")
        options = BalancingOptions(basis, check_solver(solver), tol, bool(compress), self._band)
        with threads_for(data.nstates):
            if self._clusters:
                if not is_auto_basis(basis):
                    evaluate_basis(self._data.domain, basis)  # a bad one is no cluster's failure
                labels = self._clusters.labels
                groups, notes = balance_clusters(self._data, labels, self._clusters._tree, options)
            else:
                groups = [balance_whole(self._data, options)]
                degree = groups[0].degree
                notes = [f"Gramians of degree {degree} were needed."] if degree > 1 else []
        self._groups = groups
        self._notes = tuple(notes)
        balanced = [state for group in groups for state in group.states]
        self._preserved = np.setdiff1d(np.arange(data.nstates), balanced)
        self._allocators: dict[bool, Allocator] = {}

    @property
    def clusters(self) -> ModeClusterer | None:
        """The clusters that were given, or None for a model."""
        return self._clusters

    @property
    def notes(self) -> tuple[str, ...]:
        """Which Gramians needed a richer basis, and which clusters have none."""
        return self._notes

    @property
    def scope(self) -> Scope:
        """Where the Gramians are known to meet their inequalities: "grid", at the rate bounds.

        With `compress`, that is said of the states that were not set aside. The singular values are
        no bound on a reduced model's error between the points; measure that with `nugap`.
        """
        return Scope.GRID

    @cached_property
    def _frames(self) -> list[list[Frame]]:
        """The balanced states of each group, at each grid point."""
        return [group.frames(self._domain.axes) for group in self._groups]

    @property
    def _least_order(self) -> int:
        return len(self._preserved) + sum(group.least for group in self._groups)

    @cached_property
    def _balanced_states(self) -> tuple[Array, Array]:
        """The singular values and their columns of T, of all groups, the largest first."""
        values = [np.zeros((self._domain.size, 0))]
        columns = [np.zeros((self._domain.size, self._data.nstates, 0))]
        for group, frames in zip(self._groups, self._frames, strict=True):
            embedding = np.eye(self._data.nstates)[:, group.states]
            values.append(np.array([frame.values for frame in frames]))
            columns.append(np.array([embedding @ frame.right for frame in frames]))
        sigma = np.concatenate(values, axis=-1)
        T = np.concatenate(columns, axis=-1)
        order = np.argsort(-sigma.max(axis=0), kind="stable")
        return self._on_grid(sigma[:, order]), self._on_grid(T[..., order])

    def _on_grid(self, stack: Array) -> Array:
        return stack.reshape(self._domain.shape + stack.shape[1:])

    def _gramian(self, side: int) -> Array:
        X = np.zeros(self._data.A.shape)
        for group in self._groups:
            X[..., group.states[:, None], group.states] = group.gramian_pair()[side]
        return read_only(X)

    @property
    def singular_values(self) -> Array:
        """The singular values, as (grid points, states), with one axis for each parameter.

        Each column follows one state through crossings. They are ordered by their largest value.
        """
        return read_only(self._balanced_states[0])

    @property
    def controllability_gramian(self) -> Array:
        """X_c at every grid point."""
        return self._gramian(0)

    @property
    def observability_gramian(self) -> Array:
        """X_o at every grid point."""
        return self._gramian(1)

    @property
    def T(self) -> Array:
        """The balancing transformation x = T z at every grid point, equation (24)."""
        return read_only(self._balanced_states[1])

    def reduce(self, order: int, *, match_dc: bool = False) -> GridLPV:
        """The model with the `order` most important states, and its rate term.

        Its grid is finer than the original's where interpolation would otherwise set the error.
        Clusters share the order so that the error is least, after the preserved states. Their
        coupling E₂ is kept, since it costs no state. The offsets are projected
        too, with a warning if the dropped states carry much of the response to them.

        Parameters
        ----------
        order : int
            The number of states. At the model's own order or above, all are kept.
        match_dc : bool, optional
            Residualise the other states, which keeps the frozen DC gain at the grid points.
            The rate term is then an approximation.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> rho = lpv.PGrid("rho", [0, 1], rate=1)
        >>> G = lpv.GridLPV.from_arrays(rho, [[-1, 0], [0, -10]], [[1], [1]], [[1, 1]])
        >>> round(float(lpv.LPVBalancer(G).reduce(1, match_dc=True).at(0).dcgain()), 6)
        1.1
        """
        order = whole_number(order, "order")
        if order >= self._data.nstates:
            return wrap(with_rates_of(self._domain, self._data))

        original = self._clusters.modal._original if self._clusters else self._data
        with threads_for(original.nstates), quietly():
            contour = Contour(PoleSurvey(original).shifts.most)
            exact = FrozenModels(original, original.domain, contour)
            build = self._builder(order, match_dc)
            projection, _ = Refinement(build, exact, self._band).starting_from(self._domain.axes)
            fault = lost_forcing(self._data, projection.model)
        if fault:
            warn(fault)
        return wrap(with_rates_of(self._domain, projection.model))

    def _builder(self, order: int, match_dc: bool) -> Callable[[Axes], Projection]:
        """The function that makes the reduced model on any grid."""
        least = self._least_order
        if order < least:
            growth = np.linalg.eigvals(self._data.flat.A).real.max(axis=1)
            where = self._domain.at_point(growth.argmax()) if growth.max() >= 0 else " anywhere"
            whole = "".join(f"{note} " for note in self._notes if "kept whole" in note)
            raise LPVValueError(
                f"The order {order} is below the {least} states that are preserved: integrators, "
                f"and modes that are unstable{where}. {whole}Ask for at least {least}, or choose "
                "another method."
            )
        return partial(self._build, self._share(order, match_dc), match_dc)

    def _share(self, order: int, match_dc: bool) -> Orders:
        """The order of each group."""
        total = order - len(self._preserved)
        if len(self._groups) < 2:
            return tuple(total for _ in self._groups)
        if match_dc not in self._allocators:
            self._allocators[match_dc] = Allocator(
                self._data, self._groups, self._frames, self._preserved, self._band, match_dc
            )
        return self._allocators[match_dc].share(total)

    def _build(self, orders: Orders, match_dc: bool, axes: Axes) -> Projection:
        source = self._data.on_axes(axes)
        shape = source.domain.shape
        is_own_grid = shape == self._domain.shape
        frames = self._frames if is_own_grid else [group.frames(axes) for group in self._groups]
        bases = [
            align(shape, [frame.take(slice(order)) for frame in each])
            for each, order in zip(frames, orders, strict=True)
        ]
        projection = project(source, *self._with_preserved(bases, shape), match_dc)
        if not self._clusters:
            return projection
        T = self._clusters.modal.T
        left = projection.left @ resample(self._domain.axes, self._clusters.modal._inverse, axes)
        right = resample(self._domain.axes, T, axes) @ projection.right
        return Projection(projection.model, left, right)

    def _with_preserved(
        self, bases: Sequence[tuple[Array, Array]], shape: Index
    ) -> tuple[Array, Array]:
        """V and W for all states, from those of each group."""
        count = len(self._preserved)
        whole = np.broadcast_to(np.eye(count), (*shape, count, count))
        V, W = map(block_diagonal, zip(*bases, (whole, whole), strict=True))
        position = np.argsort(np.concatenate([*(g.states for g in self._groups), self._preserved]))
        return V[..., position, :], W[..., position]

    def _kept_states(self, order: int, match_dc: bool, indices: Array) -> list[Frame]:
        """The states of the reduced model at some grid points, in those of the original."""
        orders = self._share(order, match_dc)
        kept = []
        for k in indices:
            frames = [each[k].take(slice(n)) for each, n in zip(self._frames, orders, strict=True)]
            V, W = self._with_preserved([(frame.right, frame.left) for frame in frames], ())
            frame = Frame(V, W, np.ones(len(W)))
            kept.append(frame.within(self._clusters.modal._frame(k)) if self._clusters else frame)
        return kept

    def plot(
        self, order: int | None = None, parameter: str | None = None, *, ax: Any = None
    ) -> "ControlPlot":
        """Plot the singular values over a parameter, with those past `order` in grey.

        With several parameters it shows the largest value over the others.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.GridLPV.from_arrays(lpv.PGrid("rho", [0, 1], rate=1), [[[-1]], [[-2]]], 1, 1)
        >>> plot = lpv.LPVBalancer(G).plot()
        """
        values = flatten_grid(self.singular_values, trailing=1)
        return draw_singular_values(*self._domain.plot_axis(parameter), values, order, ax)

    def __repr__(self) -> str:
        largest = flatten_grid(self.singular_values, trailing=1).max(axis=0)
        shown = ", ".join(f"{value:.3g}" for value in largest[:_SHOWN])
        if len(largest) > _SHOWN:
            shown += ", …"
        return printable(
            f"<LPVBalancer: {len(largest)} states; largest singular values {shown}; "
            f"Gramians {self.scope.words}>"
        )
