"""How much of a number is rounding. Each level is relative to the size that its user names."""

import numpy as np

from lpvtoolkit.numerics._arrays import EPS

ENTRY_ERROR = 100 * EPS  # in one entry, after the few operations that form it
BACKWARD_ERROR = 1e-13  # of a matrix's norm, after one factorisation
ROUNDING = 1e-12  # after some thousand operations, as in forming a model: two numbers are the same
NEGLIGIBLE = 1e-9  # after long sums or interpolation, and still far below anything that is meant
SINGLE_PRECISION = 1e-6  # in numbers that may have been stored with seven digits

# The sizes of poles, as shares of the fastest.
SCATTER = 1e-7  # rounding splits a double integrator by about √EPS
STILL = 1e-6  # clear of that scatter: a slower pole may be an integrator

UNEVEN = 1 / np.e  # a share at which no symmetry of a model puts a pole or an agreement
