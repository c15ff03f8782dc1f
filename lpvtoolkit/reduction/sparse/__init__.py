"""Reduction of a `SparseLPV`: one projection, and then `reduce` as for any model."""
