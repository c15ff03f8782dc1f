"""Ready models."""

from lpvtoolkit.examples._benchmark import benchmark

__all__ = ["benchmark"]
