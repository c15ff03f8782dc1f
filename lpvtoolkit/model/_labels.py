"""Names of inputs, outputs and states."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.numerics._arrays import Array

Labels = tuple[str, ...]
Names = str | Sequence[str] | int | None

_PREFIXES = {"input": "u", "output": "y", "state": "x"}
MOST_LISTED = 8  # names, which fill about a line


def default_labels(kind: str, count: int) -> Labels:
    """python-control's labels for unnamed signals."""
    return tuple(f"{_PREFIXES[kind]}[{k}]" for k in range(count))


def is_default(kind: str, label: str) -> bool:
    """Whether a label is one of `default_labels`."""
    return re.fullmatch(rf"{_PREFIXES[kind]}\[\d+\]", label) is not None


def checked_labels(kind: str, given: Any, count: int) -> Labels:
    """Read the labels that a user gives."""
    if given is None or (isinstance(given, int | np.integer) and given == count):
        return default_labels(kind, count)
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if len(listed) != count or not all(isinstance(label, str) and label for label in listed):
        raise LPVValueError(
            f"The model has {count} {kind}s, but their names are {given!r}. Give one text for each."
        )
    labels = tuple(str(label) for label in listed)
    for label, times in Counter(labels).items():
        if times > 1:
            raise LPVValueError(
                f"The {kind} name {label!r} is a duplicate. Give each its own name."
            )
        if "." in label and kind != "state":
            raise LPVValueError(
                f"The {kind} name {label!r} has a dot, which python-control does not allow. "
                f"Use {label.replace('.', '_')!r}."
            )
    return labels


def joined_labels(kind: str, labels: Iterable[str], swapped: str | None = None) -> Labels:
    """Labels gathered by an operation: defaults are renumbered, and repeats get a suffix.

    `swapped` is the kind that the signals were before, if it has changed.
    """
    listed = list(labels)
    defaults = default_labels(kind, len(listed))
    listed = [
        defaults[k] if is_default(swapped or kind, label) else label
        for k, label in enumerate(listed)
    ]
    taken = set(listed)
    seen = set()
    for k, label in enumerate(listed):
        suffix = 1
        while label in seen and listed[k] in taken:
            listed[k] = f"{label}_{suffix}"
            suffix = suffix + 1
        taken.add(listed[k])
        seen.add(label)
    return tuple(listed)


def preferred_labels(kind: str, first: Labels, second: Labels) -> Labels:
    """For signals that two operands share: the first's names, unless it has none."""
    return second if all(is_default(kind, label) for label in first) else first


def find_labels(kind: str, labels: Labels, chosen: Any) -> Array:
    """The indices that a name, an index, a slice, a mask or a list of them stands for."""
    everyone = np.arange(len(labels))
    if isinstance(chosen, slice):
        return everyone[chosen]
    listed = list(chosen) if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
    if len(listed) == len(labels) and all(isinstance(item, bool | np.bool_) for item in listed):
        return np.flatnonzero(listed)
    found: list[int] = []
    for item in listed:
        if isinstance(item, str):
            found += _named(kind, labels, item)
        elif (
            isinstance(item, int | np.integer)
            and not isinstance(item, bool)
            and -len(labels) <= item < len(labels)
        ):
            found.append(int(everyone[item]))
        else:
            raise LPVValueError(
                f"There is no {kind} {item!r}. Give a name, or an index below {len(labels)}."
            )
    return np.array(found, int)


def _named(kind: str, labels: Labels, name: str) -> list[int]:
    """One signal or, as in python-control, all of ``name[0]``, ``name[1]``, …."""
    if name in labels:
        return [labels.index(name)]
    found = [
        k for k, label in enumerate(labels) if re.fullmatch(rf"{re.escape(name)}\[\d+\]", label)
    ]
    if not found:
        similar = [label for label in labels if name.lower() in label.lower()]
        similar = similar or difflib.get_close_matches(name, labels) or list(labels)
        raise LPVValueError(
            f"There is no {kind} {name!r}. The nearest names are {similar[:MOST_LISTED]}."
        )
    return found
