"""A Lyapunov matrix as a user gets it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol

from lpvtoolkit.errors import printable
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PGrid, grids_of


class MatrixFunction(Protocol):
    """A matrix that depends on the parameters."""

    def at(self, points: Array) -> tuple[Array, Array]:
        """The values at the rows of `points`, and the slopes as (points, parameters, …)."""


class Certificate:
    """The matrix X(ρ) of a Lyapunov function xᵀ X x, in the model's own states.

    It is the very function that was proved, so `at` and `slopes_at` let you check the proof at any
    point. For a figure whose scope is "frozen", each point may have an X of its own.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2], rate=1), 1, 1, 0)
    >>> certificate = lpv.is_stable(G).certificate
    >>> A, X = G.at(1.3).A, certificate.at(k=1.3)
    >>> dX = certificate.slopes_at(k=1.3)["k"]
    >>> [bool(A.T @ X + X @ A + rate * dX < 0) for rate in (-1, 1)]
    [True, True]
    """

    def __init__(self, domain: Domain, function: MatrixFunction, left: Array) -> None:
        """The function is for the states z = left x."""
        self._domain = domain
        self._function = function
        self._left = left

    @property
    def grids(self) -> tuple[PGrid, ...]:
        """The points at which `X` and `slopes` are given."""
        return grids_of(self._domain)

    @property
    def X(self) -> Array:
        """The matrix at each grid point, with the grid axes first."""
        return self._on_grid[0]

    @property
    def slopes(self) -> Mapping[str, Array]:
        """∂X/∂ρ at each grid point, for each parameter by name."""
        return self._on_grid[1]

    def at(self, *values: Any, **named: Any) -> Array:
        """X at one point of the range, which is given as for `GridLPV.at`.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> bound = lpv.l2_gain(lpv.ss(-lpv.PGrid("k", [2, 4], rate=1), 1, 1, 0))
        >>> bound.certificate.at(k=2.5).shape
        (1, 1)
        """
        return self._at(self._domain.point(values, named, False)[None], ())[0]

    def slopes_at(self, *values: Any, **named: Any) -> Mapping[str, Array]:
        """∂X/∂ρ at one point, for each parameter by name. At a kink of X it is that from above.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> bound = lpv.l2_gain(lpv.ss(-lpv.PGrid("k", [2, 4], rate=1), 1, 1, 0), basis=0)
        >>> bound.certificate.slopes_at(k=2.5)
        {'k': array([[0.]])}
        """
        return self._at(self._domain.point(values, named, False)[None], ())[1]

    def _on(self, domain: Domain) -> "Certificate":
        return Certificate(domain, self._function, self._left)

    @cached_property
    def _on_grid(self) -> tuple[Array, Mapping[str, Array]]:
        return self._at(self._domain.points, self._domain.shape)

    def _at(self, points: Array, shape: tuple[int, ...]) -> tuple[Array, Mapping[str, Array]]:
        def in_own_states(stack: Array) -> Array:
            stack = self._left.T @ stack @ self._left
            return read_only(stack.reshape(*shape, *stack.shape[1:]))

        X, gradient = self._function.at(points)
        slopes = {name: in_own_states(gradient[:, k]) for k, name in enumerate(self._domain.names)}
        return in_own_states(X), slopes

    def __repr__(self) -> str:
        return printable(f"<Certificate: {self._left.shape[1]} states; {self._domain.summary()}>")
