"""The frozen properties as functions, as python-control offers them."""

from numpy.typing import ArrayLike

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.system._frozen import FrequencyResponse, Margins
from lpvtoolkit.system._sparse import SparseLPV
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV


def _checked(system: GridLPV) -> GridLPV:
    unwrap(system)
    return system


def poles(system: GridLPV) -> Array:
    """The same as `GridLPV.poles`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    >>> lpv.poles(G).shape
    (2, 1)
    """
    return _checked(system).poles()


def zeros(system: GridLPV) -> Array:
    """The same as `GridLPV.zeros`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    >>> lpv.zeros(G).shape
    (2, 0)
    """
    return _checked(system).zeros()


def damp(system: GridLPV) -> tuple[Array, Array, Array]:
    """The same as `GridLPV.damp`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    >>> lpv.damp(G)[0].ravel()
    array([1., 2.])
    """
    return _checked(system).damp()


def dcgain(system: GridLPV | SparseLPV) -> Array:
    """The same as `GridLPV.dcgain`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    >>> lpv.dcgain(G)
    array([1. , 0.5])
    """
    return (system if isinstance(system, SparseLPV) else _checked(system)).dcgain()


def margin(system: GridLPV) -> Margins:
    """The same as `GridLPV.margin`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    >>> lpv.margin(G).gm
    array([inf, inf])
    """
    return _checked(system).margin()


def frequency_response(
    system: GridLPV | SparseLPV, omega: ArrayLike | None = None
) -> FrequencyResponse:
    """The same as `GridLPV.frequency_response`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    >>> lpv.frequency_response(G, [0]).magnitude.ravel()
    array([1. , 0.5])
    """
    return (system if isinstance(system, SparseLPV) else _checked(system)).frequency_response(omega)
