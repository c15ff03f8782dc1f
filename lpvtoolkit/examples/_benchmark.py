"""The random benchmark of Luspay et al., section 5.1."""

import numpy as np
from numpy.polynomial import chebyshev

from lpvtoolkit.numerics._arrays import Array, block_diagonal
from lpvtoolkit.parameters._checks import whole_number
from lpvtoolkit.parameters._expression import PGrid
from lpvtoolkit.system._system import GridLPV

_FIT_POINTS = 60  # as in the paper
_FIT_DEGREE = 14  # as in the paper
_SPECIAL_STATES = 16  # those of `_special_modes`


def benchmark(seed: int = 0, *, nstates: int = 80, points: int = 100) -> GridLPV:
    """The benchmark of Luspay et al. (2016): 2 inputs, 2 outputs, ρ in [0, 1] and a rate of 0.1.

    It follows their four steps: parameter-varying modes with random B, C and D; a
    parameter-varying change of state; a polynomial of degree 14 fitted to each entry on 60
    points; evaluation on the final grid.

    There are 2 integrators, 3 states of mixed stability, a repeated real and a repeated complex
    pole, a pair that turns from complex to real, and constant modes. The other poles lie at
    0.5 to 25 rad/s and vary by up to 30 %, with damping mostly of 0.25 to 0.75.

    Parameters
    ----------
    seed : int, optional
        The same seed gives the same model.
    nstates : int, optional
        The order, 16 or more.
    points : int, optional
        The number of grid points.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> lpv.examples.benchmark(seed=1).A.shape
    (100, 80, 80)
    """
    rng = np.random.default_rng(whole_number(seed, "seed"))
    n = whole_number(nstates, "nstates", _SPECIAL_STATES)
    rho = np.linspace(0, 1, _FIT_POINTS)
    modes = block_diagonal(
        _special_modes(rng, rho) + _ordinary_modes(rng, rho, n - _SPECIAL_STATES)
    )
    B = 0.55 * rng.standard_normal((n, 2))
    C = 0.55 * rng.standard_normal((2, n))
    D = 0.2 * rng.standard_normal((2, 2))

    T = _change_of_state(rng, rho, n)
    inverse = np.linalg.inv(T)

    grid = PGrid("rho", np.linspace(0, 1, whole_number(points, "points", 2)), rate=0.1)
    known, wanted = (chebyshev.chebvander(2 * p - 1, _FIT_DEGREE) for p in (rho, grid.values))
    fit = wanted @ np.linalg.pinv(known)
    A, B, C = (np.tensordot(fit, M, axes=1) for M in (inverse @ modes @ T, inverse @ B, C @ T))
    return GridLPV.from_arrays(grid, A, B, C, D, name="benchmark")


def _real(pole: Array) -> Array:
    return pole[:, None, None]


def _pair(real: Array, upper: Array, lower: Array | None = None) -> Array:
    """Poles real ± √(−upper · lower), which are real ± j·upper by default."""
    return np.moveaxis(np.array([[real, upper], [-upper if lower is None else lower, real]]), 2, 0)


def _drift(rng: np.random.Generator, rho: Array) -> Array:
    """A smooth factor within 30 % of one."""
    factor: Array = 1 + rng.uniform(-0.3, 0.3) * np.cos(
        rng.uniform(1.5, 4) * rho + rng.uniform(0, 1)
    )
    return factor


def _oscillator(rng: np.random.Generator, rho: Array, frequency: float, damping: float) -> Array:
    omega = frequency * _drift(rng, rho)
    zeta = damping * _drift(rng, rho) ** 0.5
    return _pair(-zeta * omega, omega * np.sqrt(1 - zeta**2))


def _special_modes(rng: np.random.Generator, rho: Array) -> list[Array]:
    one = np.ones_like(rho)
    repeated_real = _real(-rng.uniform(2, 4) * one)
    repeated_pair = _oscillator(rng, rho, rng.uniform(6, 10), rng.uniform(0.3, 0.5))
    turning = rng.uniform(7, 10)
    steady = rng.uniform(4, 7)
    return [
        np.zeros((len(rho), 2, 2)),
        _real(rng.uniform(0.2, 0.3) - 0.6 * rho),
        _pair(0.5 * rho - rng.uniform(0.25, 0.35), rng.uniform(3.5, 4.5) + rho),
        repeated_real,
        repeated_real,
        repeated_pair,
        repeated_pair,
        _pair(-turning * one, 2 * one, 2 * (rho - rng.uniform(0.4, 0.6))),
        _pair(-0.5 * steady * one, np.sqrt(0.75) * steady * one),
        _real(-rng.uniform(10, 14) * one),
    ]


def _ordinary_modes(rng: np.random.Generator, rho: Array, count: int) -> list[Array]:
    pairs = round(0.35 * count)
    sizes = np.exp(rng.uniform(np.log(0.5), np.log(25), count - pairs))
    damping = rng.uniform(0.25, 0.75, pairs)
    if pairs:
        # One lightly damped mode, far from the rest.
        sizes[0] = rng.uniform(20, 25)
        damping[0] = 0.08
    modes = [_oscillator(rng, rho, size, zeta) for size, zeta in zip(sizes, damping, strict=False)]
    return modes + [_real(-size * _drift(rng, rho)) for size in sizes[pairs:]]


def _change_of_state(rng: np.random.Generator, rho: Array, n: int) -> Array:
    """A dense, well-conditioned matrix, of which randomly chosen blocks move with ρ."""
    left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    T = np.repeat((left * rng.uniform(0.7, 2, n) @ right)[None], len(rho), axis=0)
    size = n // 6
    for row, column in zip(rng.permutation(6)[:5] * size, rng.permutation(6) * size, strict=False):
        block = rng.standard_normal((size, size))
        motion = np.sin(rng.uniform(1, 3) * rho + rng.uniform(0, np.pi))[:, None, None]
        T[:, row : row + size, column : column + size] += (
            0.5 * motion * block / np.linalg.norm(block, 2)
        )
    return T
