"""The removal of hidden modes, checked against the frozen responses."""

from dataclasses import replace

import numpy as np

from lpvtoolkit.grids._axes import spread
from lpvtoolkit.lti._elimination import response_and_noise
from lpvtoolkit.lti._origin import poles_about
from lpvtoolkit.lti._scaling import condition
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Matrices
from lpvtoolkit.operations._states import minimal

_TOLERANCES = (1e-10, 1e-12, 1e-14)  # from the rounding that products leave to that of one sum
_POINTS = 9  # at which the responses are compared
_UNCHANGED = 1e-5  # relative; mixing modes that are ten decades apart costs about a tenth of it
_STRAY = 1e-13  # of the norms: what a projection leaves in an entry that was zero
_DIRECTION = np.exp(1j)  # of the values of s: off both axes, on which many poles lie


def checked_minimal(data: ModelData) -> ModelData:
    """The smallest model that a tolerance gives and that responds as before, on every time scale.

    A coupling that is rounding beside the fastest mode can be all that a slow mode has, or a signal
    in small units. No one tolerance tells the two apart, but the response does.
    """
    connected, _, _ = minimal(data, 0.0)
    # With fine sampling A is nearly the identity, which couples nothing but would set the norm.
    moved = _moved(connected, -data.centre)
    for tolerance in _TOLERANCES:
        smaller = _moved(minimal(moved, tolerance)[0], data.centre)
        if smaller.nstates == connected.nstates:
            break
        if _respond_alike(connected, smaller):
            return smaller
    return connected


def _moved(data: ModelData, distance: float) -> ModelData:
    return replace(data, A=data.A + distance * np.eye(data.nstates))


def _respond_alike(full: ModelData, smaller: ModelData) -> bool:
    for k in spread(full.domain.axes, _POINTS):
        first, second = (Matrices(*(stack[k] for stack in data.flat)) for data in (full, smaller))
        if not _agree(condition(first), second, full.centre):
            return False
    return True


def _agree(full: Matrices, smaller: Matrices, centre: float) -> bool:
    """Entry by entry, once a decade from below the slowest pole to the fastest."""
    sizes = abs(poles_about(full.A, centre))
    sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
    norms = np.outer(np.linalg.norm(full.C, axis=1), np.linalg.norm(full.B, axis=0))
    for size in 10 ** np.arange(np.log10(sizes.min()) - 1, np.log10(sizes.max()) + 1):
        offset = size * _DIRECTION
        right, noise = response_and_noise(full, offset, centre)
        found, _ = response_and_noise(smaller, offset, centre)
        largest = np.minimum.outer(abs(right).max(axis=1, initial=0), abs(right).max(0, initial=0))
        stray = _STRAY * np.maximum(norms / max(size, sizes.max()), largest)
        if (abs(found - right) > _UNCHANGED * abs(right) + noise + stray).any():
            return False
    return True
