"""Ready models."""

from lpvtoolkit.examples._aircraft import flexible_aircraft
from lpvtoolkit.examples._benchmark import benchmark
from lpvtoolkit.examples._car import car
from lpvtoolkit.examples._missile import missile
from lpvtoolkit.examples._wing import wing

__all__ = ["benchmark", "car", "flexible_aircraft", "missile", "wing"]
