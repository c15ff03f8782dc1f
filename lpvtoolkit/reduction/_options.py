"""What the user asked of a reduction."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVError, LPVValueError
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.model._build import common_timebase
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._parallel import workers
from lpvtoolkit.numerics._runtime import counting_steps, quietly, threads_for
from lpvtoolkit.operations._losses import lost_range
from lpvtoolkit.parameters._checks import numeric_array
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.system._preconditions import fitted_weight
from lpvtoolkit.system._stored import operand_data


@dataclass(frozen=True)
class Options:
    """The arguments of `reduce` that hold for every order, checked."""

    method: str
    shift: float | None
    scale: Any
    weights: tuple[ModelData, ModelData] | None
    band: Band | None
    match_dc: bool
    rate_term: bool
    basis: BasisSpec | None
    max_size: int | None
    solver: str
    n_jobs: int | None


@dataclass(frozen=True)
class Goal:
    """One order to try. A model that misses the tolerance, or the gap to beat, is of no use.

    Only a tolerance makes the grid finer than it would be without.
    """

    order: int
    tol: float | None = None
    to_beat: float = np.inf


def checked_band(band: Any, period: float) -> Band | None:
    """A user's `band`, for a model with this sample time."""
    if band is None:
        return None
    ends = numeric_array(band, "band")
    if ends.shape != (2,) or np.iscomplexobj(ends) or not 0 <= ends[0] < ends[1]:
        raise LPVValueError(f"band is {band!r}. Give (low, high) in rad/s, with 0 ≤ low < high.")
    if ends[0] * period >= np.pi:
        raise LPVValueError(
            f"The band starts above the Nyquist frequency, {np.pi / period:.4g} rad/s. Lower it."
        )
    return float(ends[0]), float(ends[1])


def checked_weights(weights: Any, data: ModelData) -> tuple[ModelData, ModelData] | None:
    """A user's `weights`, as Wo and Wi."""
    if weights is None:
        return None
    if not isinstance(weights, list | tuple) or len(weights) != 2:
        raise LPVValueError("weights must be a pair (Wo, Wi), for Wo G Wi. Either may be None.")
    for name, given in zip(("Wo", "Wi"), weights, strict=True):
        if given is not None:
            _check_covers(operand_data(given).domain, data.domain, name)
    after = fitted_weight(weights[0], data, "Wo", inputs=data.shape[0])
    before = fitted_weight(weights[1], data, "Wi", outputs=data.shape[1])
    for name, weight in (("Wo", after), ("Wi", before)):
        common_timebase(data.dt, weight.dt, f" of the model and {name}")
        if not (weight.D.any() or (weight.B.any() and weight.C.any())):
            raise LPVValueError(f"{name} is zero, so any model would do. For no weight, give None.")
    return after, before


def _check_covers(weight: Domain, model: Domain, name: str) -> None:
    if extra := [each for each in weight.names if each not in model.names]:
        raise LPVValueError(
            f"{name} depends on {extra[0]}, and the model does not. Build it for one value, or "
            f"call fix({extra[0]}=…) on a weight that is a GridLPV."
        )
    if lost := lost_range(model, weight):
        raise LPVValueError(f"{name} {lost}. Extend the weight, or narrow the model with regrid.")


@contextmanager
def working_on(data: ModelData, options: Options) -> Iterator[None]:
    """The threads, workers and errors of a reduction."""
    try:
        with (
            threads_for(data.nstates),
            workers(options.n_jobs),
            quietly(),
            counting_steps("Reducing"),
        ):
            yield
    except np.linalg.LinAlgError as error:
        raise LPVError(
            f"The frozen models are too ill conditioned to be measured ({error}). Try "
            "scale='auto', a shift=, or removing the fastest states."
        ) from error
