"""What a kind of synthesis must supply to the common procedure."""

from dataclasses import dataclass
from typing import Protocol

from lpvtoolkit.analysis._margin import Shaping
from lpvtoolkit.grids._basis import Basis
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.synthesis._inequalities import Solved
from lpvtoolkit.synthesis._optimum import ScaledProblem


@dataclass(frozen=True)
class Delivery:
    """What the user gets for some gains, and the loops that must be proved for it.

    Attributes
    ----------
    loops : list of Network
        Of the user's interpolated plant and weights, and of this very controller. A proof in motion
        needs them all in the states of `closed_loop`.
    plant : ModelData or None
        What the controller is connected to, in a positive loop. None for an observer.
    caveat : str or None
        Why the loops do not tell the whole truth, if they do not.
    """

    controller: ModelData
    closed_loop: ModelData
    loops: list[Network]
    plant: ModelData | None
    shaping: Shaping | None = None
    caveat: str | None = None

    @property
    def dynamics(self) -> ModelData:
        """What `max_pole` limits: the controller, or its loop if it is a plain gain."""
        return self.controller if self.controller.nstates else self.closed_loop


class Structure(Protocol):
    """What sets one kind of synthesis apart."""

    @property
    def nmeas(self) -> int:
        """The number of measurements that the LMIs see."""

    @property
    def ncon(self) -> int:
        """The number of controls that the LMIs see."""

    def check(self, plant: ModelData) -> None:
        """Refuse a plant that breaks an assumption."""

    def build(
        self, plant: ModelData, basis: Basis, solved: Solved
    ) -> tuple[ModelData, Array, Array]:
        """The gains at the plant's points, and the loop's Lyapunov matrix with its slopes."""

    def close(self, plant: ModelData, gains: ModelData) -> ModelData:
        """The closed loop of two models on the same points."""

    def deliver(self, problem: ScaledProblem, gains: ModelData) -> Delivery:
        """For the user's own plant."""
