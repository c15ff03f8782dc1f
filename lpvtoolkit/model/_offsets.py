"""Trim offsets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import printable
from lpvtoolkit.grids._axes import secant_derivative
from lpvtoolkit.numerics._arrays import Array, apply
from lpvtoolkit.parameters._domain import Domain


@dataclass(frozen=True, eq=False, repr=False)
class Offsets:
    """The trim about which a model is linear. Each array has the grid axes first.

    In absolute signals, with δx = x − x₀ and δu = u − u₀, the model is
    ``dδx/dt = A δx + B δu + dx + Σ ρ̇ᵢ (Eᵢ δx + motionᵢ)`` and ``y = y₀ + C δx + D δu``.

    Attributes
    ----------
    x : ndarray
        The state x₀.
    u : ndarray
        The input u₀.
    y : ndarray
        The output y₀.
    dx : ndarray
        The state's derivative at the trim, zero at an equilibrium. In discrete time, its change
        in one step.
    motion : dict of ndarray, or None
        The forcing that each parameter's rate exerts. None means −∂x₀/∂ρᵢ. A basis that moves
        with the parameters makes it differ from that, and then it is stored.

    Notes
    -----
    In a connection the wires carry absolute signals, and a system without offsets has a trim of
    zero. What does not match is folded into `dx` and `y`. The result's `u` is the input that keeps
    the trimmed parts nearest to their own trim. So a controller that acts on deviations needs the
    plant's output trim as its input trim: ``G.feedback(lpv.ss(K, grids=G.grids, offsets={"u":
    G.offsets.y}))``. For a nonlinear plant, use `close_loop`.

    A stored `motion` is interpolated, so there is a warning where x₀ bends too sharply for the
    grid. `reduce` and `LPVBalancer` choose their states for the inputs alone, and warn if the
    response to `dx` or `motion` is then off by over 5 %. A frozen system has no offsets.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> rho = lpv.PGrid("rho", [0, 1])
    >>> lpv.GridLPV.from_arrays(rho, -1, 1, 1, offsets={"u": [[2], [4]]}).offsets.u
    array([[2.],
           [4.]])
    """

    x: Array
    u: Array
    y: Array
    dx: Array
    motion: Mapping[str, Array] | None = None

    def __repr__(self) -> str:
        sizes = (f"|{name}| ≤ {np.abs(getattr(self, name)).max(initial=0):.3g}" for name in FIELDS)
        return printable(f"<Offsets: {', '.join(sizes)}>")


FIELDS = ("x", "u", "y", "dx")


def zero_offsets(domain: Domain, nstates: int, noutputs: int, ninputs: int) -> Offsets:
    """The offsets of a model that has none."""
    sizes = (nstates, ninputs, noutputs, nstates)
    x, u, y, dx = (np.broadcast_to(0.0, (*domain.shape, size)) for size in sizes)
    return Offsets(x, u, y, dx)


def map_states(offsets: Offsets, function: Callable[[Array], Array]) -> Offsets:
    """Apply a function to each array that lives in the state space."""
    motion = offsets.motion and {name: function(each) for name, each in offsets.motion.items()}
    return replace(offsets, x=function(offsets.x), dx=function(offsets.dx), motion=motion)


def map_all(offsets: Offsets, function: Callable[[Array], Array]) -> Offsets:
    """Apply a function to every array."""
    return replace(map_states(offsets, function), u=function(offsets.u), y=function(offsets.y))


def motion_of(offsets: Offsets, domain: Domain) -> dict[str, Array]:
    """The forcing of every parameter, whether it is stored or follows from x₀."""
    if offsets.motion is not None:
        return {name: offsets.motion.get(name, np.zeros_like(offsets.x)) for name in domain.names}
    return {g.name: -secant_derivative(g.values, offsets.x, k) for k, g in enumerate(domain.grids)}


def project_offsets(offsets: Offsets, domain: Domain, left: Array) -> Offsets:
    """The offsets of the states z = left x. The forcing is projected like B."""
    if left.ndim > 2:  # differentiating the projected x₀ would add a false ∂left/∂ρ x₀
        offsets = replace(offsets, motion=motion_of(offsets, domain))
    return map_states(offsets, lambda vector: apply(left, vector))
