"""Reduction in one call."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lmi._solve import check_solver
from lpvtoolkit.model._checks import whole_number
from lpvtoolkit.model._gap import NuGap, summarise
from lpvtoolkit.model._gap_search import FrozenModels
from lpvtoolkit.model._preconditions import (
    continuous_data,
    in_slow_motion,
    slow_motion_note,
    with_rates_of,
    with_states,
)
from lpvtoolkit.model._system import GridLPV, wrap
from lpvtoolkit.numerics._runtime import threads_for
from lpvtoolkit.reduction._modal import ModalMethod

if TYPE_CHECKING:
    from control import ControlPlot


@dataclass(frozen=True, repr=False)
class Reduction:
    """A reduced `model`, its ν-gap to the original as `gap`, and `notes` on how it was made."""

    model: GridLPV
    gap: NuGap
    method: str
    full_order: int
    notes: tuple[str, ...]

    def plot(self, *, ax: Any = None) -> "ControlPlot":
        """Plot the ν-gap over the parameters and over frequency."""
        return self.gap.plot(ax=ax)

    def __repr__(self) -> str:
        head = f"{self.full_order} → {self.model.nstates} states by the {self.method} method"
        return "\n".join([head, str(self.gap), *self.notes])


def reduce(
    system: GridLPV,
    order: int,
    *,
    method: str = "modal",
    match_dc: bool = False,
    solver: str | None = None,
) -> Reduction:
    """Reduce a gridded model to at most `order` states, and measure the result.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> result = lpv.reduce(lpv.examples.benchmark(nstates=20, points=11), order=16)
    >>> result.model.nstates
    16
    """
    original = with_states(continuous_data(system, "Reduction"), "Reduction")
    order, solver = whole_number(order, "order"), check_solver(solver)
    if method != "modal":
        raise LPVValueError(f"There is no method {method!r}. Choose 'modal'.")
    data = in_slow_motion(original)
    with threads_for(data.nstates):
        modal = ModalMethod(data, FrozenModels(data, data.domain), match_dc, solver)
        projection, search = modal.reduce(order)
        search.run(certify=5)
        gap = summarise(search)
    notes = (*filter(None, [slow_motion_note(original.domain)]), *modal.notes)
    model = wrap(with_rates_of(original.domain, projection.model))
    return Reduction(model, gap, method, data.nstates, notes)
