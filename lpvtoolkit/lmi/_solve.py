"""The choice of solver."""

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lmi._interior_point import solve_structured
from lpvtoolkit.lmi._picos import solve_with_picos
from lpvtoolkit.lmi._problem import Problem, Solution

SOLVERS = ("structured", "cvxopt", "qics", "mosek")


def check_solver(solver: str | None) -> str:
    """The solver's name. None means the built-in one."""
    name = "structured" if solver is None else str(solver).lower()
    if name not in SOLVERS:
        raise LPVValueError(f"There is no solver {solver!r}. Choose one of {', '.join(SOLVERS)}.")
    return name


def solve(problem: Problem, solver: str, tolerance: float) -> Solution:
    """Solve to a relative duality gap of `tolerance`."""
    if solver == "structured":
        return solve_structured(problem, tolerance)
    return solve_with_picos(problem, solver, tolerance)
