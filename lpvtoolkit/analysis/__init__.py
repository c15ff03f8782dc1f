"""Stability, gains and margins. Import the names from ``lpvtoolkit``."""
