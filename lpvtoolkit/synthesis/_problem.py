"""A synthesis problem, and what each kind of synthesis supplies to the common procedure."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from lpvtoolkit.analysis._gain import L2, Norm
from lpvtoolkit.analysis._margin import Shaping
from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lmi._dependent import DependentMatrix
from lpvtoolkit.lmi._problem import Inequalities, Variable
from lpvtoolkit.lmi._solve import check_solver
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import positive_number, real_number
from lpvtoolkit.synthesis._plant import Plant
from lpvtoolkit.synthesis._riccati import RiccatiPair, filter_riccati

Unknowns = Mapping[str, DependentMatrix]


@dataclass(frozen=True)
class Options:
    """The arguments of `hinfsyn`, apart from the basis."""

    backoff: float = 1.05
    refine: bool = False
    rate_term: bool = True
    max_pole: float | None = None
    solver: str = "structured"

    @classmethod
    def checked(
        cls,
        backoff: float,
        refine: bool,
        rate_term: bool,
        max_pole: float | None,
        solver: str | None,
    ) -> "Options":
        """From what a user gave."""
        if real_number(backoff, "backoff") <= 1:
            raise LPVValueError(
                f"backoff is {backoff}, but it is the factor on the optimal γ and must exceed 1. "
                "Give 1.05 for 5 %."
            )
        limit = None if max_pole is None else positive_number(max_pole, "max_pole")
        return cls(float(backoff), bool(refine), bool(rate_term), limit, check_solver(solver))


class Sampled(NamedTuple):
    """A solved matrix at some points, with its slopes as (points, parameters, …)."""

    values: Array
    slopes: Array

    def inverse(self) -> "Sampled":
        """X⁻¹, whose slope is −X⁻¹ (∂X/∂ρ) X⁻¹."""
        inverse = np.linalg.inv(self.values)
        return Sampled(inverse, -inverse[:, None] @ self.slopes @ inverse[:, None])


@dataclass(frozen=True)
class Loop:
    """A controller as the user gets it, and the closed loops that must be proved for it.

    Attributes
    ----------
    gains : ModelData
        The controller of the generalised plant, without the weights of loop shaping.
    networks : list of Network
        Each of the interpolated plant and weights, and of this very controller. The first has the
        states of `closed_loop`.
    plant : ModelData or None
        What the controller is connected to, in a positive loop. None for an observer.
    caveat : str or None
        Why the networks do not tell the whole truth, if they do not.
    is_thinned : bool
        Whether the user asked for few grid points, so that sampling should add none without need.
    """

    gains: ModelData
    controller: ModelData
    closed_loop: ModelData
    networks: list[Network]
    plant: ModelData | None
    shaping: Shaping | None = None
    caveat: str | None = None
    is_thinned: bool = False

    @property
    def dynamics(self) -> ModelData:
        """What `max_pole` limits: the controller, or its loop if it is a plain gain."""
        return self.controller if self.controller.nstates else self.closed_loop


@dataclass(frozen=True)
class Problem(ABC):
    """A plant with its last `nmeas` outputs and `ncon` inputs set apart, and a kind of controller.

    X is the unknown of estimation and Y that of control. A kind may have just one of the two.
    """

    plant: ModelData  # as the user gave it
    nmeas: int
    ncon: int

    norm: ClassVar[Norm] = L2
    sides: ClassVar[str] = "XY"
    may_have_feedthrough: ClassVar[bool] = False  # so that fast modes can be residualised

    @property
    def generalised(self) -> Network:
        """The generalised plant, which holds any weights."""
        return Network.of(self.plant)

    @cached_property
    def is_constant(self) -> bool:
        """Whether the generalised plant is the same at every point, and has no rate term."""
        whole = self.generalised.whole
        return not whole.E and all((stack == stack[0]).all() for stack in whole.flat)

    def riccati(self, plant: Plant, gamma: float, noise: RiccatiPair) -> RiccatiPair:
        """The frozen X⁻¹ and Y⁻¹ at one point. Raises `LinAlgError` if γ is out of reach."""
        return RiccatiPair(
            filter_riccati(plant, gamma, noise.X) if "X" in self.sides else None,
            filter_riccati(plant.dual(), gamma, noise.Y) if "Y" in self.sides else None,
        )

    def typical(self, plant: Plant, sizes: Array) -> dict[str, Array]:
        """The unknowns by name, each with about its diagonal. That of Y is `sizes`."""
        return dict.fromkeys(self.sides, sizes)

    @abstractmethod
    def lmis(
        self, plant: Plant, unknowns: Unknowns, gamma: Variable | float, speed: float
    ) -> list[Inequalities]:
        """The inequalities. `speed` bounds the poles that the gains place, and may be inf."""

    @abstractmethod
    def controller(
        self,
        plant: ModelData,
        parts: Plant,
        solved: Mapping[str, Sampled],
        gamma: float,
        frame: Frame,
    ) -> tuple[ModelData, Array]:
        """The gains at the points of the scaled plant, and the closed loop's Lyapunov matrix.

        The plant's states are `frame.left` times the user's. The matrix is for those states x, and
        for x − x_K if the gains have states: for x and x_K its blocks would nearly cancel.
        """

    @abstractmethod
    def connect(self, gains: ModelData) -> Loop:
        """Close the loop around the user's own plant."""
