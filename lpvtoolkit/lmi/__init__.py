"""LMI problems and their solvers. Private."""
