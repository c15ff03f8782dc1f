"""A matrix of transfer functions as one system."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpvtoolkit.model._data import Timebase
from lpvtoolkit.model._labels import default_labels
from lpvtoolkit.model._transfer import warn_of_copies
from lpvtoolkit.operations import _improper, _terms
from lpvtoolkit.operations._formula import Formula
from lpvtoolkit.operations._improper import Improper
from lpvtoolkit.operations._networks import constant_gain
from lpvtoolkit.operations._terms import Term
from lpvtoolkit.parameters._domain import Domain


def of_entries(entries: Sequence[Sequence[Formula]], domain: Domain, dt: Timebase) -> Term:
    """In observer form, where a row shares its poles, unless sharing by columns saves states."""
    systems = [[entry.realised(domain, dt) for entry in row] for row in entries]
    if len(entries) == len(entries[0]) == 1:
        return Term(systems[0][0], True, entries[0][0])
    by_columns = _transposed(_assembled(list(zip(*systems, strict=True))))
    best = min(_assembled(systems), by_columns, key=lambda each: each.proper.nstates)
    warn_of_copies(domain, best.proper.flat, bool(dt))
    return Term(best, True)


def _assembled(systems: Sequence[Sequence[Improper]]) -> Improper:
    shape = len(systems), len(systems[0])
    terms = []
    for row, column in np.ndindex(shape):
        to_output = Improper(constant_gain(np.eye(shape[0])[:, [row]]))
        from_input = Improper(constant_gain(np.eye(shape[1])[[column]]))
        fed = _improper.multiply(systems[row][column], from_input)
        terms.append(_improper.multiply(to_output, fed))
    return _terms.pruned(functools.reduce(_improper.add, terms))


def _transposed(system: Improper) -> Improper:
    data = system.proper
    inputs = default_labels("input", data.shape[0])
    outputs = default_labels("output", data.shape[1])
    A, B, C, D = data.A.mT, data.C.mT, data.B.mT, data.D.mT
    proper = replace(data, A=A, B=B, C=C, D=D, inputs=inputs, outputs=outputs)
    return Improper(proper, tuple(power.mT for power in system.powers))
