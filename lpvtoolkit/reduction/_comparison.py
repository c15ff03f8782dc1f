"""The record of how each method did at one order."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lpvtoolkit.errors import LPVError
from lpvtoolkit.reduction._measure import MeasuredModel
from lpvtoolkit.reduction._options import Goal


def price_of_work(negligible: float, work: float) -> float:
    """What a further model must be able to gain, once `Evaluator.work` has passed 1."""
    return negligible * max(work - 1, 0)


class Candidate(NamedTuple):
    """How one method did: its error, or NaN, and whether it was built, only screened, or failed."""

    error: float
    status: str
    moving_error: float | None = None


@dataclass
class Comparison:
    """The best model of one order so far, how each method did, and the work that they took."""

    goal: Goal
    negligible: float
    work: float = 0.0
    best: MeasuredModel | None = None
    candidates: dict[str, Candidate] = field(default_factory=dict)
    failures: dict[str, Exception] = field(default_factory=dict)

    @property
    def cutoff(self) -> float:
        """The error that a further model must stay below, to be of any use."""
        tol = self.goal.tol
        limit = self.goal.to_beat if tol is None else float(np.nextafter(tol, 1))
        if self.best is None or (tol and self.best.has_large_moving_error):
            return limit
        return min(limit, self.best.error - self.negligible)

    def is_worth_building(self, estimate: float) -> bool:
        """A tolerance that no model meets well is worth any work. A smaller error has its price."""
        is_unmet = self.goal.tol and (self.best is None or self.best.has_large_moving_error)
        price = 0.0 if is_unmet else price_of_work(self.negligible, self.work)
        return estimate + price < self.cutoff

    def add_estimate(self, method: str, error: float) -> None:
        """Record an error that a method will not beat."""
        self._note(method, Candidate(error, "screened"))

    def add(self, model: MeasuredModel) -> None:
        """Record a model that was measured up to the present `cutoff`."""
        if model.search.worst >= self.cutoff:
            self.add_estimate(model.method, model.search.worst)
            return
        candidate = Candidate(model.search.worst, "built", model.moving_error)
        self._note(model.method, candidate)
        if self.best is None or self._rank(model) < self._rank(self.best):
            self.best = model
            self.candidates[model.method] = candidate

    @contextmanager
    def noting_failure(self, method: str) -> Iterator[None]:
        """A method that refuses the model, or breaks down numerically, does not end the others."""
        try:
            yield
        except (LPVError, np.linalg.LinAlgError) as error:
            self.failures[method] = error
            self._note(method, Candidate(np.nan, f"failed: {error}"))

    def _note(self, method: str, candidate: Candidate) -> None:
        if self.best is None or self.best.method != method:
            self.candidates[method] = candidate

    def _rank(self, model: MeasuredModel) -> tuple[bool, float]:
        """Among models that meet a tolerance, one with a small moving error comes first."""
        return bool(self.goal.tol) and model.has_large_moving_error, model.error
