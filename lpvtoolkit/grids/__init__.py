"""Rectangular grids: interpolation, refinement and basis functions. Private."""
