"""Smaller controllers, by balancing the controller's block of the closed loop's Gramians.

That ranks a state by how much it carries from the disturbances to the performance outputs. Only
the loop need be stable, so the controller may have unstable poles and integrators.
"""

from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.grids._axes import Axes, secant_derivative
from lpvtoolkit.lti._balancing import Frame, balance
from lpvtoolkit.lti._lyapunov import frozen_gramians
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array, Matrices, square_root
from lpvtoolkit.operations._networks import closed
from lpvtoolkit.operations._transport import align, best_root, choose_states

_LEAST_SHARE = 1e-14  # of a Gramian's diagonal is added to it, so that hidden states balance too


@dataclass(frozen=True)
class Recipe:
    """One way to drop states.

    Attributes
    ----------
    loyalty : float or None
        None keeps the same states at all points. Otherwise each point keeps its own, which are
        carried along the grid; see `choose_states`.
    residualises : bool
        Whether the other states settle at once, or are set to zero.
    """

    loyalty: float | None
    residualises: bool


def recipes(order: int, points: int) -> list[Recipe]:
    """Those that can differ, for this order and size of grid. The simplest come first."""
    loyalties = [None, np.inf, 1.0] if order and points > 1 else [None]
    return [Recipe(loyalty, flag) for loyalty in loyalties for flag in (False, True)]


class LoopBalancer:
    """For a generalised plant and a controller that stabilises it."""

    def __init__(self, plant: Network, gains: ModelData) -> None:
        loop = closed(plant, gains)
        gridded = loop.on_axes(gains.domain.axes)
        scales = state_scales(gridded.A, gridded.B, gridded.C)
        self._own = slice(plant.whole.nstates, None)
        self._loop = replace(loop, whole=loop.whole.scaled_states(scales))
        self._gains = gains.scaled_states(scales[self._own])
        self._known: dict[bytes, tuple[Array, Frame]] = {}

    def reduced(self, recipe: Recipe, order: int, axes: Axes) -> ModelData:
        """The controller on these axes, with a rate term for each parameter with rate bounds."""
        gains = self._gains.on_axes(axes)
        V, W = self._basis(recipe, order, gains)
        slopes = {
            grid.name: secant_derivative(grid.values, V, k)
            for k, grid in enumerate(gains.domain.grids)
            if grid.rate is not None and recipe.loyalty is not None
        }
        truncated = gains.projected(W, V, slopes)
        if not recipe.residualises:
            return truncated
        A, B, C, D = _residualised(gains, V, W)
        return replace(truncated, A=A, B=B, C=C, D=D)

    def _basis(self, recipe: Recipe, order: int, gains: ModelData) -> tuple[Array, Array]:
        """V and W, with x = V z and z = W x."""
        gramians, frames = zip(*self._at(gains.domain.points), strict=True)
        if recipe.loyalty is None:
            frame = _balanced(np.mean(gramians, axis=0)).take(slice(order))
            return frame.right, frame.left
        shape = gains.domain.shape
        kept = choose_states(shape, frames, order, best_root(shape, frames, order), recipe.loyalty)
        return align(shape, kept)

    def _at(self, points: Array) -> list[tuple[Array, Frame]]:
        """The controller's blocks of the two Gramians at each point, and their balanced states."""
        new = np.array([point for point in points if point.tobytes() not in self._known])
        if len(new):
            A, B, C, _ = self._loop.at(new)[0]
            for point, *system in zip(new, A, B, C, strict=True):
                blocks = np.array(frozen_gramians(*system))[:, self._own, self._own]
                self._known[point.tobytes()] = blocks, _balanced(blocks)
        return [self._known[point.tobytes()] for point in points]


def _balanced(gramians: Array) -> Frame:
    identity = np.eye(gramians.shape[-1])
    floors = _LEAST_SHARE * abs(gramians).max(axis=(1, 2), keepdims=True)
    return balance(*square_root(gramians + floors * identity))


def _residualised(gains: ModelData, V: Array, W: Array) -> Matrices:
    """The singular perturbation of the states in the null space of W, at rest."""
    A, B, C, D = gains.A, gains.B, gains.C, gains.D
    order = V.shape[-1]
    dropped_right = np.linalg.qr(W.mT, "complete").Q[..., order:]
    dropped_left = np.linalg.qr(V, "complete").Q[..., order:].mT
    settled = dropped_right @ np.linalg.inv(dropped_left @ A @ dropped_right) @ dropped_left
    states = V - settled @ A @ V
    driven = -settled @ B
    return Matrices(W @ A @ states, W @ (B + A @ driven), C @ states, D + C @ driven)
