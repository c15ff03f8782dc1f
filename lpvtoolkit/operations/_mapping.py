"""One design at each grid point, gathered into one object."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import control
import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.model._build import from_systems
from lpvtoolkit.model._consistency import state_jump
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.parameters._checks import numeric_array
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PMatrix, grids_of


def map_points(
    domain: Domain,
    systems: Sequence[Any],
    function: Callable[..., Any],
    wrap: Callable[[ModelData, Sequence[Any]], Any],
) -> Any:
    """Call a function on each system, and gather the results. `wrap` gets each group of them."""
    names = _named_parameters(function, domain)
    results = []
    for k, (system, point) in enumerate(zip(systems, domain.points, strict=True)):
        values = domain.named(point)
        try:
            results.append(function(system, **{name: values[name] for name in names}))
        except Exception as error:
            error.add_note(f"Raised by the mapped function{domain.at_point(k)}.")
            raise
    return _gather(domain, results, wrap)


def _named_parameters(function: Callable[..., Any], domain: Domain) -> list[str]:
    """Those among the function's arguments after the first, unless they are options of its own."""
    try:
        _, *arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    bound = function.keywords if isinstance(function, functools.partial) else {}
    module = getattr(getattr(function, "func", function), "__module__", None) or ""
    is_library = module.partition(".")[0] == "control"  # its alpha or dt is no parameter
    names = []
    for argument in arguments:
        if argument.kind not in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            continue
        if argument.name in domain.names and argument.name not in bound and not is_library:
            names.append(argument.name)
        elif argument.default is argument.empty:
            raise LPVValueError(
                f"The function asks for {argument.name!r}, but after the system it can get only "
                f"the parameters {domain.names}. Rename that argument, or bind it with a lambda."
            )
    return names


def _gather(
    domain: Domain, results: Sequence[Any], wrap: Callable[[ModelData, Sequence[Any]], Any]
) -> Any:
    first = results[0]
    if isinstance(first, tuple) and all(
        isinstance(r, tuple) and len(r) == len(first) for r in results
    ):
        return tuple(_gather(domain, each, wrap) for each in zip(*results, strict=True))
    if isinstance(first, control.InputOutputSystem):
        data = from_systems(domain, results)
        place = state_jump(data, FrozenModels(data, domain))
        if place:
            warn(
                f"The results' state coordinates jump {place}, so the model is wrong between grid "
                "points and in motion. Map to gains and build the system from them, or return "
                "control.tf(…) for one canonical form."
            )
        return wrap(data, results)
    arrays = [numeric_array(r, f"The result{domain.at_point(k)}") for k, r in enumerate(results)]
    for k, array in enumerate(arrays):
        if array.shape != arrays[0].shape:
            raise LPVValueError(
                f"The result{domain.at_point(k)} has the shape {array.shape}, but the first has "
                f"{arrays[0].shape}. Return the same size at every point."
            )
    return PMatrix(grids_of(domain), np.reshape(arrays, domain.shape + arrays[0].shape))
