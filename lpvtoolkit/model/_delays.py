"""A delay on each of several signals, as a model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.model._pade import pade_delay, sample_delay
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal
from lpvtoolkit.numerics._precision import NEGLIGIBLE
from lpvtoolkit.parameters._checks import whole_number
from lpvtoolkit.parameters._domain import Domain

_HIGHEST_ORDER = 100  # it follows the phase for some thirty turns
_MOST_SAMPLES = 2000  # each is a state


class Delays(NamedTuple):
    """The matrices, the map from constant signals to the state at rest, and the states' names."""

    stacks: Matrices
    at_rest: Array
    states: list[str]


def checked_order(order: Any, what: str) -> int:
    """The order of a Padé approximant."""
    whole = whole_number(order, what, least=1)
    if whole > _HIGHEST_ORDER:
        raise LPVValueError(f"{what} is {whole}, and the limit is {_HIGHEST_ORDER}. Lower it.")
    return whole


def delays(
    domain: Domain, lengths: Array, names: Sequence[str], order: int, is_discrete: bool = False
) -> Delays:
    """`lengths` has the grid axes and one for the signals. One with no delay gets no states."""
    parts = []
    states = []
    for k, name in enumerate(names):
        own = _checked_lengths(domain, lengths[..., k], is_discrete)
        is_exact = is_discrete or not own.any()
        count = int(own.max()) if is_exact else order
        states += [f"{name}[{state}]" for state in range(count)]
        domain.check_fits(len(states) ** 2)
        parts.append(sample_delay(own) if is_exact else pade_delay(own, order))
    stacks = Matrices(*map(block_diagonal, zip(*(part for part, _ in parts), strict=True)))
    return Delays(stacks, scipy.linalg.block_diag(*(rest[:, None] for _, rest in parts)), states)


def _checked_lengths(domain: Domain, lengths: Array, is_discrete: bool) -> Array:
    def refuse(is_bad: Array, remedy: str) -> None:
        if is_bad.any():
            point = is_bad.argmax()
            raise LPVValueError(
                f"A delay is {lengths.flat[point]:g}{domain.at_point(point)}. {remedy}"
            )

    refuse(~np.isfinite(lengths), "It must be finite; keep the grid off that point.")
    rounding = NEGLIGIBLE * abs(lengths).max()
    refuse(lengths < -rounding, "It must not be negative.")
    if not is_discrete:
        return np.where(lengths > rounding, lengths, 0.0)
    refuse(
        abs(lengths - lengths.round()) > rounding,
        "A discrete model counts its delays in whole samples; divide seconds by the sample time.",
    )
    refuse(lengths > _MOST_SAMPLES, f"The limit is {_MOST_SAMPLES} samples; sample more slowly.")
    return np.asarray(lengths.round())
