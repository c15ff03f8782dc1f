"""Reading a model from any supported file."""

import os
from collections.abc import Mapping, Sequence

from lpvtoolkit.io._limits import MAX_BYTES
from lpvtoolkit.io._reading import Options, read
from lpvtoolkit.parameters._expression import PGrid
from lpvtoolkit.parameters._parameter import Rate
from lpvtoolkit.system._sparse import SparseLPV
from lpvtoolkit.system._system import GridLPV

Source = str | os.PathLike[str]


def load(
    path: Source | Sequence[Source],
    *,
    variable: str | None = None,
    matrices: Sequence[str] | None = None,
    grid: str | PGrid | Sequence[str | PGrid] | None = None,
    rate: Rate | Mapping[str, Rate] = None,
    dt: float | bool | None = None,
    pade: int | None = None,
    rate_axes: bool = False,
    by_position: bool = False,
    max_bytes: float = MAX_BYTES,
    sparse: bool | None = None,
    affine: bool | None = None,
) -> GridLPV | SparseLPV:
    """Read a gridded model from .mat or .npz files, or from OpenFAST .lin files.

    Where a file holds one model and one fitting grid, they are found without help. Otherwise the
    error lists the candidates. Nothing is ever unpickled. Grid points whose model is NaN, empty or
    absent are filled as in `GridLPV.from_points`, with a warning.

    Parameters
    ----------
    path : str, path or list
        A file, a folder, a pattern such as ``"lin/*.lin"``, or a list of files. Several .mat or
        .npz files hold one point each: a list in its own order, and the others in the order of
        the numbers in their names.
    variable : str, optional
        The object, struct or cell that holds the model, with dots for fields.
    matrices : tuple of str, optional
        The names of A, B, C, and perhaps of D and a descriptor E.
    grid : str, PGrid or tuple of them, optional
        The grid of each axis, in order. For OpenFAST, "wind_speed" (the default) or "rotor_speed".
    rate : float, pair or dict, optional
        The rate bound, or with several parameters a dictionary of them by name. It replaces the
        file's.
    dt : float or True, optional
        The sample time of plain matrices, or 0 for continuous time. A model that states its own,
        as an ``ss`` does, must agree.
    pade : int, optional
        Replace each input, output and internal delay by a Padé approximant of this order, as
        `delay` does. A discrete model's delays become exact, with a state for each sample.
    rate_axes : bool, optional
        Turn an axis such as ``VDot``, which LPVTools gives a controller, into the rate term of V.
    by_position : bool, optional
        Match the states by position even though their names differ between points.
    max_bytes : float, optional
        Data that would unpack to more than this, 16 GB by default, is refused beforehand.
    sparse : bool, optional
        Whether plain matrices give a `SparseLPV`. By default they do if A is sparse and has over
        1,000 states, or stands beside an E with rows of zeros.
    affine : bool, optional
        Whether A0, A1, … are the terms of A0 + p₁ A1 + …, with one parameter of `grid` for each.
        By default the file and the grid decide, with a warning if they could be points too.

    Examples
    --------
    >>> import tempfile, numpy as np, scipy.io, lpvtoolkit as lpv
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     A = -np.array([1.0, 2, 3]).reshape(1, 1, 3)
    ...     scipy.io.savemat(f"{folder}/plant.mat", {"A": A, "B": 1, "C": 1, "V": [10, 20, 30]})
    ...     lpv.load(f"{folder}/plant.mat", rate=0.5).grids[0]
    PGrid('V', 3 points in [10, 30], rate in [-0.5, 0.5])
    """
    options = Options(
        variable, matrices, grid, rate, dt, rate_axes, by_position, max_bytes, pade, sparse, affine
    )
    return read(path, options).model
