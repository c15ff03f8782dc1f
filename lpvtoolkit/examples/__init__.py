"""Ready models."""

from lpvtoolkit.examples._aircraft import flexible_aircraft
from lpvtoolkit.examples._benchmark import benchmark

__all__ = ["benchmark", "flexible_aircraft"]
