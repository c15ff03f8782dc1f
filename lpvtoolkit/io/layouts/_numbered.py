"""One variable for each point: sys1, sys2, or A_5, A_10, or the structs op1, op2.

Variables that differ in the points' numbers are gathered in a cell, with # in place of the number.
The layouts of cells then read those.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lpvtoolkit.io._contents import Contents, cell_of, is_cell, is_numeric, squeezed
from lpvtoolkit.io._numbering import Numbering, by_numbers, numbers_in
from lpvtoolkit.io._raw import RawModel
from lpvtoolkit.io.layouts import _matrices, _objects
from lpvtoolkit.io.layouts._candidate import Candidate

_NUMBER = r"(?:(?<=_)(?:minus|neg|[mnp]))?\d+(?:p\d+)?(?:[eE]\d+)?"


def find(contents: Contents) -> Iterator[Candidate]:
    """Each family of single models whose names differ only in numbers."""
    families: dict[str, list[str]] = {}
    for name, value in contents.variables.items():
        skeleton = re.sub(_NUMBER, "#", name)
        if skeleton != name and _is_one_point(contents, skeleton, value):
            families.setdefault(skeleton, []).append(name)
    for members in families.values():
        names = [members[k] for k in by_numbers(members)]
        numbering = Numbering(tuple(names), numbers_in(names), "variables")
        if numbering.numbers is None:
            continue
        template, marks = _marks(names)
        gathered = _gathered(contents, marks, numbering)
        for candidate in (*_objects.find(gathered), *_matrices.find(gathered)):
            if candidate.name == template:
                read = partial(_read, candidate, numbering)
                yield replace(candidate, read=read, members=numbering.names, numbering=numbering)


def _is_one_point(contents: Contents, skeleton: str, value: Any) -> bool:
    """Whether a variable is one `ss`, or could be the A of one point."""
    if _objects.is_kind(value, "ss"):
        return np.size(value.fields.get("Data_")) == 1
    if is_cell(value) or not is_numeric(value) or not _matrices.LETTER_A.search(skeleton):
        return False
    return not squeezed(value.shape[:-2] if contents.grid_first else value.shape[2:])


def _marks(names: list[str]) -> tuple[str, list[str]]:
    """What the names share, and the part of each from its first to its last own number."""
    pieces = [re.split(f"({_NUMBER})", name) for name in names]
    own = [k for k, column in enumerate(zip(*pieces, strict=True)) if len(set(column)) > 1]
    start = own[0]
    stop = own[-1] + 1
    template = "".join([*pieces[0][:start], "#", *pieces[0][stop:]])
    return template, ["".join(each[start:stop]) for each in pieces]


def _gathered(contents: Contents, marks: list[str], numbering: Numbering) -> Contents:
    """The variables, with a cell in place of those that bear the points' marks."""
    choices = "|".join(map(re.escape, sorted(marks, key=len, reverse=True)))
    pattern = re.compile(rf"(?<!\d)(?<!\dp)(?:{choices})(?!p?\d)")
    groups: dict[str, dict[str, str]] = {}
    for name in contents.variables:
        for mark in pattern.finditer(name):
            template = f"{name[: mark.start()]}#{name[mark.end() :]}"
            groups.setdefault(template, {})[mark[0]] = name
    variables = dict(contents.variables)
    for template, group in groups.items():
        items = [contents.variables.get(group.get(mark, "")) for mark in marks]
        variables[template] = cell_of(items, numbering.shape)
        if len(group) == len(marks):
            for name in group.values():
                variables.pop(name, None)
    return replace(contents, variables=variables)


def _read(candidate: Candidate, numbering: Numbering) -> RawModel:
    return replace(candidate.read(), numbering=numbering)
