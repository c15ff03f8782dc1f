"""What a design keeps of its synthesis, so that other gains can take the place of its own."""

from dataclasses import dataclass, replace

from lpvtoolkit.analysis._search import interpolated_basis
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.synthesis._optimum import ScaledProblem
from lpvtoolkit.synthesis._options import Options
from lpvtoolkit.synthesis._structure import Delivery, Structure


@dataclass(frozen=True)
class Origin:
    """A synthesis problem, and the controller of full order that solved it.

    Attributes
    ----------
    gains : ModelData
        The controller of the generalised plant, without the weights of loop shaping.
    weight_states : int
        How many states those weights add to the controller that is returned.
    functions : Piecewise
        The basis, or the parameters if that is constant. A user's function may not pickle.
    """

    problem: ScaledProblem
    structure: Structure
    gains: ModelData
    weight_states: int
    functions: Piecewise
    max_pole: float | None

    @classmethod
    def of(
        cls, problem: ScaledProblem, structure: Structure, delivery: Delivery, options: Options
    ) -> "Origin":
        """For the controller that a synthesis delivered."""
        gains = delivery.shaping.controller if delivery.shaping else delivery.controller
        functions = interpolated_basis(problem.original, options.basis)
        if functions.values.shape[1] == 1:
            functions = interpolated_basis(problem.original, 1)
        weight_states = delivery.controller.nstates - gains.nstates
        problem = replace(problem, basis=0)
        return cls(problem, structure, gains, weight_states, functions, options.max_pole)

    def deliver(self, gains: ModelData) -> Delivery:
        """What the user gets for these gains."""
        return self.structure.deliver(self.problem, gains)
