"""One OpenFAST linearisation file."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.numerics._arrays import Array

_TABLES = {
    "x": "continuous states",
    "dx": "continuous state derivatives",
    "u": "inputs",
    "y": "outputs",
}
_ROW = re.compile(
    r"\s*(?P<number>\d+)\s+(?P<value>[^\s,]+)(?P<more>(?:,\s+[^\s,]+|,[^\s,]+,[^\s,]+)*)"
    r"\s+(?P<frame>[TF])\s+(?:\d\s+)?(?P<name>\S.*?)\s*"
)
_TAIL = 200  # characters; ample for two numbers in any format
_MANTISSA = re.compile(r"(\d*)\.(\d*)([EeDd+-]?)")
MORE_DIGITS = 'Set OutFmt to "ES20.11E3" in the .fst file, and linearise again.'
_TO_SI = {"deg": np.pi / 180, "rpm": np.pi / 30, "kN-m": 1e3}
_SAME_WIND = 5e-3  # relative; the tables may print only three digits


@dataclass(frozen=True)
class Signals:
    """A table of states, inputs or outputs."""

    values: Array
    is_rotating: Array
    is_orientation: Array
    names: list[str]

    def find(self, pattern: str) -> list[float]:
        """The values, in SI units, of the signals whose names match."""
        wanted = re.compile(pattern, re.IGNORECASE)
        return [
            float(value) * _TO_SI.get(name.rpartition(",")[2].strip(" ()"), 1.0)
            for name, value in zip(self.names, self.values, strict=True)
            if wanted.search(name)
        ]


@dataclass(frozen=True)
class Linearisation:
    """One linear model, at one wind speed and azimuth."""

    path: Path
    wind_speed: float | None
    header_wind_speed: float | None
    rotor_speed: float
    azimuth: float
    tables: dict[str, Signals]
    matrices: dict[str, Array]
    rounding: Array  # the most by which printing has changed each entry of A


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:  # only units such as N·m are affected
        return content.decode("cp1252", errors="replace")


def _numbers(text: str, where: str) -> Array:
    if "*" in text:
        raise LPVValueError(
            f"{where} is not numeric: asterisks stand for a number that did not fit. {MORE_DIGITS}"
        )
    try:
        values = np.array(text.split(), float)
    except ValueError:
        values = _fortran_numbers(text, where)
    if not np.isfinite(values).all():
        raise LPVValueError(
            f"{where} is NaN or infinite. Check that the simulation settles, and linearise again."
        )
    return values


def _fortran_numbers(text: str, where: str) -> Array:
    """Fortran may write D for E, drop the E before three digits, and run fields together."""
    text = re.sub(r"(?<=[\d.])[Dd](?=[+-]?\d)|(?<=\d)(?=[+-]\d{3}(?![\d.]))", "E", text)
    text = re.sub(r"(?<=\d)(?=-\d\.)", " ", text)
    try:
        return np.array(text.split(), float)
    except ValueError as error:
        raise LPVValueError(
            f"{where} is not numeric ({error}). Use the file as OpenFAST wrote it."
        ) from None


def _field(text: str, name: str) -> str | None:
    found = re.search(rf"^[^\S\n]*{name}:[^\S\n]*(\S+)", text, re.MULTILINE | re.IGNORECASE)
    return found[1] if found else None


def _is_overflow(field: str) -> bool:
    return "*" in field or field.lstrip("+-").lower().startswith(("nan", "inf"))


def _count(text: str, title: str) -> int | None:
    field = _field(text, f"Number of {title}")
    if field is None:
        return None
    if not field.isdecimal():
        raise LPVValueError(f"The number of {title} is given as {field!r}. Write the file again.")
    return int(field)


def _rotor_setting(text: str, name: str, channel: list[float]) -> float:
    """A number of the header, or the output channel that repeats it."""
    field = _field(text, name)
    if field is None:
        return channel[0] if channel else 0.0
    if not _is_overflow(field):
        return float(_numbers(field, f"The header's {name}")[0])
    if not channel:
        raise LPVValueError(
            f"The header gives {field} for the {name.lower()}, and no output repeats it. Write the "
            "number there, or linearise again."
        )
    return channel[0]


def _header_wind_speed(text: str) -> float | None:
    field = _field(text, "Wind Speed")
    if field is None or _is_overflow(field):
        return None
    return float(_numbers(field, "The header's Wind Speed")[0])


def _wind_speed(header: float | None, inputs: Signals) -> float | None:
    """The header has the mean of the whole wind file, and the input the wind of the moment."""
    found = inputs.find("horizontal wind speed")
    if not found:
        return header
    if header is not None and np.isclose(header, found[0], _SAME_WIND):
        return header
    return found[0]


def _rows(lines: list[str], heading: str, count: int, skip: int) -> list[str]:
    start = next(
        (k for k, line in enumerate(lines) if re.fullmatch(heading, line.strip(), re.IGNORECASE)),
        None,
    )
    if start is None or start + 1 + skip + count > len(lines):
        title = re.sub(r"\\s[*+]", " ", heading)
        raise LPVValueError(
            f"The part {title!r} is missing or cut short. Copy or write the file again."
        )
    return lines[start + 1 + skip : start + 1 + skip + count]


def _table(lines: list[str], title: str, count: int) -> Signals:
    rows: list[re.Match[str]] = []
    for line in _rows(lines, f"Order of {title}:", count, 2) if count else []:
        row = _ROW.fullmatch(line)
        if row is None:
            raise LPVValueError(
                f"Row {len(rows) + 1} of the {title} cannot be read. Write the file again."
            )
        rows.append(row)
    # An orientation's three numbers are a row of a rotation matrix, and its signal is a small
    # rotation away from that attitude. So its offset is zero.
    is_orientation = np.array([bool(row["more"]) for row in rows], bool)
    values = np.zeros(count)
    for k in np.flatnonzero(~is_orientation):
        values[k] = _numbers(rows[k]["value"], f"The operating point of {rows[k]['name']!r}").item()
    is_rotating = np.array([row["frame"] == "T" for row in rows], bool)
    return Signals(values, is_rotating, is_orientation, _names(rows))


def _names(rows: list[re.Match[str]]) -> list[str]:
    """Some builds repeat the number and the name of a rotation's X row for its Y and Z."""
    names = [row["name"] for row in rows]
    for k in range(len(rows) - 2):
        if len({row.group("number", "name") for row in rows[k : k + 3]}) == 1:
            names[k : k + 3] = [names[k].replace(" in X,", f" in {axis},") for axis in "XYZ"]
    return names


def _matrix(lines: list[str], name: str, rows: int, columns: int) -> Array:
    if not rows * columns:
        return np.zeros((rows, columns))
    text = _rows(lines, rf"{name}:\s+{rows}\s+x\s+{columns}", rows, 0)
    values = _numbers(" ".join(text), f"An entry of {name}")
    if values.size != rows * columns:
        raise LPVValueError(
            f"{name} is cut short, or has rows of unequal length. Copy or write the file again."
        )
    return values.reshape(rows, columns)


def _rounding(lines: list[str], A: Array) -> Array:
    """Half a unit of the last digit. A zero is exact, unless the format has no exponent."""
    n = len(A)
    rows = _rows(lines, rf"A:\s+{n}\s+x\s+{n}", n, 0) if n else []
    numbers = _MANTISSA.findall(rows[np.count_nonzero(A, axis=1).argmax()]) if A.any() else []
    if not numbers:
        return np.zeros_like(A)
    if not any(exponent for _, _, exponent in numbers):
        return np.full_like(A, 0.5 * 10.0 ** -max(len(decimals) for _, decimals, _ in numbers))
    digits = max(len(whole.lstrip("0") + decimals) for whole, decimals, _ in numbers)
    decade = np.floor(np.log10(abs(A), out=np.full_like(A, -np.inf), where=A != 0))
    return np.asarray(0.5 * 10 ** (decade + 1 - digits))


def read_lin(path: Path) -> Linearisation:
    """Parse one file."""
    text = _decode(path.read_bytes()).replace("\r", "\n")  # empty lines do not matter
    counts = [_count(text, title) for title in ("continuous states", "inputs", "outputs")]
    if None in counts:
        raise LPVValueError(
            "It is not an OpenFAST linearisation: the numbers of states, inputs and outputs are "
            "missing. The older format of FAST 7 is not read."
        )
    if _count(text, "discrete states") or _count(text, "constraint states"):
        raise LPVValueError(
            "It has discrete or constraint states, which the matrices leave out. Turn them off."
        )
    n, m, p = (count or 0 for count in counts)
    lines = [line for line in text.splitlines() if line.strip()]
    sizes = {"x": n, "dx": n, "u": m, "y": p}
    tables = {key: _table(lines, title, sizes[key]) for key, title in _TABLES.items()}
    shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}
    matrices = {name: _matrix(lines, name, *shape) for name, shape in shapes.items()}
    # A last number that has lost its end would still be a number, but a shorter one.
    last, before = (len(number.lstrip("+-")) for number in text[-_TAIL:].split()[:-3:-1])
    if last < before and not text[-1].isspace():
        raise LPVValueError("The file ends in the middle of a number. Copy or write it again.")
    header_wind = _header_wind_speed(text)
    return Linearisation(
        path,
        _wind_speed(header_wind, tables["u"]),
        header_wind,
        _rotor_setting(text, "Rotor Speed", tables["y"].find(r"^(ED )?RotSpeed,")),
        _rotor_setting(text, "Azimuth", tables["y"].find(r"^(ED )?Azimuth,")),
        tables,
        matrices,
        _rounding(lines, matrices["A"]),
    )
