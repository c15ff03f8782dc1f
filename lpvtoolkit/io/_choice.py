"""Choosing one among the models that the layouts find in a file."""

import re
from collections.abc import Sequence

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.io._contents import Contents, Surroundings, is_cell
from lpvtoolkit.io._variables import NEEDS_MAT_IO, MatlabSystem, listing
from lpvtoolkit.io.layouts import LAYOUTS
from lpvtoolkit.io.layouts._candidate import Candidate
from lpvtoolkit.io.layouts._matrices import named


def choose(
    contents: Contents, variable: str | None, matrices: Sequence[str] | None
) -> tuple[Candidate, Surroundings]:
    """The named model or the only one, and what stands around it."""
    position = {name: k for k, name in enumerate(contents.variables)}
    everything = [candidate for find in LAYOUTS for candidate in find(contents)]
    everything.sort(key=lambda candidate: position.get(candidate.name, -1))
    if matrices:
        chosen = named(contents, variable, matrices)
    else:
        chosen = _only(contents, everything, variable)
    own = (chosen.name, *chosen.members)
    others = [each.name for each in everything if each.name not in own and not each.members]
    return chosen, Surroundings(chosen.contents, chosen.name, tuple(others))


def _within(everything: list[Candidate], variable: str) -> list[Candidate]:
    exact = [each for each in everything if each.name == variable]
    inside = [each for each in everything if f".{variable}." in f".{each.name}."]
    stem = re.compile(rf"(^|\.){re.escape(variable)}[_#]")
    numbered = [each for each in everything if each.members and stem.search(each.name)]
    return exact or inside or numbered


def _without_members(candidates: list[Candidate]) -> list[Candidate]:
    """A numbered family stands for its members. One that has none gives way to a whole model."""
    members = {name for each in candidates for name in each.members}
    whole = [each for each in candidates if not each.members]
    if len(whole) == 1 and whole[0].name not in members:
        return whole
    return [each for each in candidates if each.name not in members]


def _only(contents: Contents, everything: list[Candidate], variable: str | None) -> Candidate:
    found = _without_members(everything if variable is None else _within(everything, variable))
    if len(found) == 1:
        return found[0]
    if everything:
        fault = "There are several models" if found else f"There is no model in {variable!r}"
        shown = {each.name: each.contents.variables[each.name] for each in found or everything}
        raise LPVValueError(f"{fault}. Choose with variable= or matrices= among: {listing(shown)}.")
    variables = contents.variables
    if "(objects)" in variables:
        raise LPVValueError(f"The file holds MATLAB objects, which {NEEDS_MAT_IO}")
    values = [x for v in variables.values() for x in (v.flat if is_cell(v) else [v])]
    has_objects = any(isinstance(v, MatlabSystem) and v.fields for v in values)
    advice = "Convert objects with ss() in MATLAB or Octave. " if has_objects else ""
    raise LPVValueError(
        f"No state-space model was found. {advice}Name the matrices with "
        f"matrices=('A', 'B', 'C', 'D') among: {listing(variables)}."
    )
