"""The multi-blade coordinate transformation, for a rotor with three blades (Bir, 2008)."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.io._lin import Linearisation, Signals
from lpvtoolkit.numerics._arrays import Array

# What stands before the blade's number in OpenFAST's descriptions.
_BEFORE_BLADE = (
    r"blade ?(?:root )?",
    r"BD_",
    r"DOF_B[A-Z]+\(",
    r"PitchBearing",
    r"[A-Z]\((?=\d\))",  # BlPitchCom(1)
    r"(?<![A-Z\d])M?A?B(?=\d[A-Z_])",  # B1N3Alpha, AB1N003Cl, Q_B1F1, BStC2_B1_XQ; M negates
)
_BLADE = re.compile(rf"({'|'.join(_BEFORE_BLADE)})(\d)", re.IGNORECASE)
_CHANNEL = re.compile(r"([A-Za-z])(\d)(?=\s*(,|$))")  # other channels end in the number
_VELOCITY = re.compile(r"First time derivative of |\bd(?=[XYZ]/dt)|(?<=\bd[XYZ])/dt")
_UNIT = re.compile(r",[^,]*$|\s+m(/s)?$")  # ServoDyn's dampers have no comma before theirs
_PARTS = ("collective", "cosine", "sine")


def _blade_and_quantity(name: str) -> tuple[int, str]:
    """The blade's number, or 0 if there is none, and the name with {} in its place."""
    name = name.replace("{}", "")
    pattern = _BLADE if _BLADE.search(name) else _CHANNEL
    found = pattern.search(name)
    return (int(found[2]) if found else 0), pattern.sub(r"\1{}", name)


def has_few_blades(model: Linearisation) -> bool:
    """Whether the rotor has one or two blades. Outputs cannot tell, as the user chooses them."""
    states = model.tables["x"]
    names = [states.names[k] for k in np.flatnonzero(states.is_rotating)]
    names += [name for name in model.tables["u"].names if re.search(r"Blade \d pitch", name)]
    count = max((_blade_and_quantity(name)[0] for name in names), default=0)
    return count in (1, 2) or any("DOF_Teet" in name for name in states.names)


def triplets(signals: Signals) -> list[tuple[str, list[int]]]:
    """Each rotating quantity's name, with {} for the blade, and its indices for blades 1 to 3."""
    groups: dict[tuple[str, int], dict[int, int]] = {}
    seen: Counter[str] = Counter()  # a channel may be listed twice
    for k in np.flatnonzero(signals.is_rotating).tolist():
        name = signals.names[k]
        blade, quantity = _blade_and_quantity(name)
        groups.setdefault((quantity, seen[name]), {})[blade] = k
        seen[name] += 1
    return [
        (quantity, [blades[1], blades[2], blades[3]])
        for (quantity, _), blades in groups.items()
        if set(blades) == {1, 2, 3}
    ]


def unpaired(signals: Signals) -> list[str]:
    """The rotating signals that are not there for all three blades."""
    paired = {k for _, indices in triplets(signals) for k in indices}
    return [signals.names[k] for k in np.flatnonzero(signals.is_rotating) if k not in paired]


def _renamed(signals: Signals, values: Array) -> Signals:
    names = list(signals.names)
    for name, indices in triplets(signals):
        for k, part in zip(indices, _PARTS, strict=True):
            names[k] = name.replace("{}", f"[{part}]")
    return replace(signals, values=values, names=names)


def _quantity(name: str) -> str:
    """A state's name without its unit, and without the mark of a velocity."""
    return _UNIT.sub("", _VELOCITY.sub("", name))


def to_fixed_frame(model: Linearisation) -> Linearisation:
    """With blade coordinates q = q₀ + q_c cos ψ + q_s sin ψ, the model in q₀, q_c and q_s."""
    tables = model.tables
    speed = model.rotor_speed
    lone = unpaired(tables["x"])
    if lone:
        raise LPVValueError(
            f"The rotating state {lone[0]!r} is not there for all three blades, which the "
            "multi-blade transformation needs. Give every blade the same states, or turn them off."
        )
    angles = model.azimuth + 2 * np.pi / 3 * np.arange(3)
    cos = np.cos(angles)
    sin = np.sin(angles)
    zero = np.zeros(3)
    t = np.c_[zero + 1, cos, sin]
    slope = np.c_[zero, -sin, cos]
    curvature = np.c_[zero, -cos, -sin]
    pairs = zip(tables["x"].names, tables["dx"].values, strict=True)
    acceleration = sum(
        value for name, value in pairs if re.search("First time deriv.*DOF_(GeAz|DrTr)", name)
    )

    T, Tu, Ty = (np.eye(len(tables[key].names)) for key in "xuy")
    for matrix, key in ((T, "x"), (Tu, "u"), (Ty, "y")):
        for _, indices in triplets(tables[key]):
            matrix[np.ix_(indices, indices)] = t
    turning = np.zeros_like(T)
    states = triplets(tables["x"])
    positions = {_quantity(name): indices for name, indices in states if not _VELOCITY.search(name)}
    for name, indices in states:
        turning[np.ix_(indices, indices)] = speed * slope
        if _VELOCITY.search(name):
            if _quantity(name) not in positions:
                raise LPVValueError(f"The velocity {name!r} has no position among the states.")
            coupling = np.ix_(indices, positions[_quantity(name)])
            T[coupling] = speed * slope
            turning[coupling] = speed**2 * curvature + acceleration * slope

    A, B, C, D = (model.matrices[key] for key in "ABCD")
    left = np.linalg.inv(T)
    out = np.linalg.inv(Ty)
    x = left @ tables["x"].values
    values = {
        "x": x,
        "dx": left @ (tables["dx"].values - turning @ x),
        "u": np.linalg.solve(Tu, tables["u"].values),
        "y": out @ tables["y"].values,
    }
    matrices = {
        "A": left @ (A @ T - turning),
        "B": left @ B @ Tu,
        "C": out @ C @ T,
        "D": out @ D @ Tu,
    }
    fixed = {key: _renamed(tables[key], values[key]) for key in tables}
    rounding = abs(left) @ model.rounding @ abs(T)
    return replace(model, tables=fixed, matrices=matrices, rounding=rounding)
