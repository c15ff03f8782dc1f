"""A Lyapunov matrix as a user gets it."""

from collections.abc import Mapping
from dataclasses import dataclass

from lpvtoolkit.errors import printable
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PGrid, grids_of
from lpvtoolkit.proof._piecewise import Piecewise


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """The matrix X(ρ) of a Lyapunov function xᵀ X x, in the model's own states.

    Attributes
    ----------
    grids : tuple of PGrid
        The points at which it is given.
    X : ndarray
        The matrix, with the grid axes first.
    slopes : dict of ndarray
        ∂X/∂ρ for each parameter by name.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> lpv.is_stable(lpv.ss(-lpv.PGrid("k", [1, 2], rate=1), 1, 1, 0)).certificate.X.shape
    (2, 1, 1)
    """

    grids: tuple[PGrid, ...]
    X: Array
    slopes: Mapping[str, Array]

    def __repr__(self) -> str:
        return printable(
            f"<Certificate: {self.X.shape[-1]} states; {Domain(self.grids).summary()}>"
        )


def make_certificate(domain: Domain, X: Array, gradient: Array, left: Array) -> Certificate:
    """From flat stacks in the states z = left x."""
    shape = (*domain.shape, left.shape[1], left.shape[1])
    slopes = {
        name: read_only((left.T @ gradient[:, k] @ left).reshape(shape))
        for k, name in enumerate(domain.names)
    }
    return Certificate(grids_of(domain), read_only((left.T @ X @ left).reshape(shape)), slopes)


def certificate_of(X: Piecewise, domain: Domain, left: Array) -> Certificate:
    """X at a grid's points, from the states z = left x."""
    return make_certificate(domain, *X.at(domain.points), left)
