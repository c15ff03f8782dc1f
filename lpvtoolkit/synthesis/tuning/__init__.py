"""Tuning the gains of a controller whose structure is given."""
