"""Sums of models, exact at the grid points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.model._build import common_timebase
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._domain import common_domain
from lpvtoolkit.model._labels import joined_labels, preferred_labels
from lpvtoolkit.numerics._arrays import block_diagonal


def append(parts: Sequence[ModelData]) -> ModelData:
    """The models side by side, unconnected."""
    domain, dt = common_domain([part.domain for part in parts]), parts[0].dt
    for part in parts:
        dt = common_timebase(dt, part.dt)
    parts = [part.on(domain) for part in parts]
    A, B, C, D = (block_diagonal([getattr(part, name) for part in parts]) for name in "ABCD")
    E = {
        name: block_diagonal([part.E.get(name, np.zeros_like(part.A)) for part in parts])
        for name in domain.names
        if any(name in part.E for part in parts)
    }
    inputs = joined_labels("input", (label for part in parts for label in part.inputs))
    outputs = joined_labels("output", (label for part in parts for label in part.outputs))
    states = joined_labels("state", (label for part in parts for label in part.states))
    return ModelData(domain, A, B, C, D, E, dt, inputs, outputs, states)


def add(first: ModelData, second: ModelData) -> ModelData:
    """The parallel connection."""
    if first.shape != second.shape:
        raise LPVValueError(
            f"Cannot add systems with (outputs, inputs) = {first.shape} and {second.shape}. "
            "Select matching signals first."
        )
    both = append([first, second])
    gather, spread = np.tile(np.eye(first.shape[0]), 2), np.tile(np.eye(first.shape[1]), 2).T
    return replace(
        both,
        B=both.B @ spread,
        C=gather @ both.C,
        D=gather @ both.D @ spread,
        inputs=preferred_labels("input", first.inputs, second.inputs),
        outputs=preferred_labels("output", first.outputs, second.outputs),
    )


def negate(data: ModelData) -> ModelData:
    """The model with its outputs' signs changed."""
    return replace(data, C=-data.C, D=-data.D)
