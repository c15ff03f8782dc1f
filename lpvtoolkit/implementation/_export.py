"""Writing a controller's C files, after the checks of their names and their precision."""

import os
import re
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from lpvtoolkit.errors import LPVError, LPVValueError, warn
from lpvtoolkit.implementation._c_code import CCode
from lpvtoolkit.implementation._tables import Tables
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._precision import ROUNDING, SINGLE_PRECISION

_MUCH = 0.05  # of a pole's distance from the unit circle, and so of its rate of decay
_ON_CIRCLE = 100 * ROUNDING  # an integrator, after sampling and a change of state


def export_c(tables: Tables, path: str | os.PathLike[str], dtype: Any, name: str | None) -> None:
    """Write the source and its header."""
    source = _checked_path(path)
    header = source.with_suffix(".h")
    is_single = _is_single(dtype)
    if name is None:
        name = re.sub(r"[^A-Za-z0-9]+", "_", source.stem).strip("_") or "controller"
        name = f"controller_{name}" if name[0].isdigit() else name
    elif not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise LPVValueError(
            f"The name {name!r} is not fit for C. Use a letter, then letters, digits or '_'."
        )
    if is_single:
        _check_range(tables)
        _warn_if_poles_move(tables.controller)
    code = CCode(tables, name, is_single)
    _write({header: code.header(), source: code.source(header.name)})


def _checked_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise LPVValueError(f"The path is a {type(path).__name__}. Give one such as 'pitch.c'.")
    source = Path(path).expanduser()
    if source.suffix != ".c":
        raise LPVValueError(f"{source}: The name must end in .c.")
    if re.search(r"""["'\\]|\?\?""", source.name) or not source.name.isprintable():
        raise LPVValueError(
            f"{source.name!r} cannot stand in an #include. Choose a name without quotes, "
            "backslashes, '??' and control characters."
        )
    if not source.parent.is_dir():
        raise LPVValueError(f"{source}: The folder does not exist. Make it first.")
    for each in (source, source.with_suffix(".h")):
        if each.exists() and not each.is_file():
            raise LPVValueError(f"{each} exists and is not a file. Choose another name.")
    return source


def _is_single(dtype: Any) -> bool:
    if not any(np.dtype(each) == dtype for each in (np.float32, np.float64)):
        raise LPVValueError(f"dtype is {dtype!r}. Choose 'float64' or 'float32'.")
    # NumPy's "float" is C's double.
    if isinstance(dtype, str) and dtype == "float":
        raise LPVValueError("dtype='float' may mean either. Choose 'float64' or 'float32'.")
    return bool(np.dtype(dtype) == np.float32)


def _check_range(tables: Tables) -> None:
    for table in tables.named.values():
        largest = max(abs(np.array(each)).max() for each in (table.values, *table.axes))
        if largest > float(np.finfo(np.float32).max) / 2:  # interpolation takes differences
            raise LPVValueError(
                f"The tables hold {largest:.3g}, which is too large for single precision. Use "
                "dtype='float64', or other units."
            )
        for position, axis in zip(table.positions, table.axes, strict=True):
            if not np.diff(np.array(axis, np.float32)).all():
                raise LPVValueError(
                    f"Single precision cannot tell two points of {tables.parameters[position].name}"
                    " apart. Use dtype='float64', or measure it from a value within its range."
                )


def _warn_if_poles_move(controller: ModelData) -> None:
    A = controller.flat.A
    worst = (1.0, 0, 0.0, 0.0)
    pairs = zip(np.linalg.eigvals(A), np.linalg.eigvals(A.astype("f4").astype(float)), strict=True)
    for point, (exact, rounded) in enumerate(pairs):
        distances = abs(exact[:, None] - rounded)
        moves = distances[linear_sum_assignment(distances)]
        margins = abs(1 - abs(exact))
        allowed = np.where(margins > _ON_CIRCLE, _MUCH * margins, SINGLE_PRECISION)
        worst = max(
            [worst, *zip(moves / allowed, [point] * len(A[0]), moves, margins, strict=True)]
        )
    excess, point, move, margin = worst
    if excess > 1:
        warn(
            f"Single precision moves a pole by {move:.2g}{controller.domain.at_point(point)}, and "
            f"that pole lies {margin:.2g} from the unit circle. Use dtype='float64', or a longer "
            "sample time."
        )


def _write(texts: Mapping[Path, str]) -> None:
    """No file is replaced until all are written."""
    temporaries = {
        path.resolve(): path.resolve().with_name(f".{uuid.uuid4().hex}.tmp") for path in texts
    }
    try:
        for (target, temporary), text in zip(temporaries.items(), texts.values(), strict=True):
            with temporary.open("x", encoding="utf-8") as stream:
                stream.write(text)
                stream.flush()
                os.fsync(stream.fileno())
            if target.is_file():
                shutil.copymode(target, temporary)
        for target, temporary in temporaries.items():
            os.replace(temporary, target)
    except OSError as error:
        raise LPVError(
            f"{' and '.join(map(str, texts))} could not be written ({error}). No old file is cut "
            "short."
        ) from error
    finally:
        for temporary in temporaries.values():
            temporary.unlink(missing_ok=True)
