"""Grids, models and what is computed from them. Import the names from ``lpvtoolkit``."""
