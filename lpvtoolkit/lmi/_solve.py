"""The choice of solver."""

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.lmi._interior_point import solve_structured
from lpvtoolkit.lmi._picos import solve_with_picos
from lpvtoolkit.lmi._problem import Problem, Solution
from lpvtoolkit.numerics._runtime import memory_size

_MOST_BYTES = 4e9  # past this one solve also takes hours
_WORKING_COPIES = 50  # about how many arrays of each stack's size the built-in solver holds
_ITERATIONS = 25  # of a usual solve
_FLOPS = 1e10  # that one core of a laptop reaches in these products
LARGEST_LMI = 80  # states; one affine Gramian of that size takes minutes
LONG_SOLVE = 60.0  # seconds, past which a user wants to be told
SOLVERS = ("structured", "cvxopt", "qics", "mosek")


def check_solver(solver: str | None) -> str:
    """The solver's name. None means the built-in one."""
    name = "structured" if solver is None else str(solver).lower()
    if name not in SOLVERS:
        raise LPVValueError(f"There is no solver {solver!r}. Choose one of {', '.join(SOLVERS)}.")
    return name


def solve(problem: Problem, solver: str, tolerance: float) -> Solution:
    """Solve to a relative duality gap of `tolerance`. Only the built-in solver finds a centre."""
    solver = "structured" if problem.is_centred else solver
    _check_size(problem, solver)
    if solver == "structured":
        return solve_structured(problem, tolerance)
    return solve_with_picos(problem, solver, tolerance)


def expected_seconds(unknowns: int, inequalities: int) -> float:
    """Within a factor of about three: each iteration builds and factorises the Newton matrix."""
    return _ITERATIONS * (unknowns**3 / 3 + 4 * inequalities * unknowns**2) / _FLOPS


def _check_size(problem: Problem, solver: str) -> None:
    unknowns = sum(variable.unknowns for variable in problem.variables)
    entries = sum(stack.constant.size for stack in problem.constraints)
    # The Newton matrix and its factor; a general solver also holds every entry for every unknown.
    copies = _WORKING_COPIES if solver == "structured" else unknowns
    needed = 16 * unknowns**2 + 8 * entries * copies
    limit = min(memory_size() / 2, _MOST_BYTES)
    if needed > limit:
        raise LPVValueError(
            f"These LMIs have {unknowns} unknowns and would need about {needed / 1e9:.1f} GB with "
            f"the {solver} solver; the limit is {limit / 1e9:.1f} GB. Use a smaller basis, or "
            "first reduce the model with reduce(G, order=…, method='coprime'), which needs no LMIs."
        )
    seconds = expected_seconds(unknowns, sum(len(stack.constant) for stack in problem.constraints))
    if seconds > LONG_SOLVE:
        warn(
            f"These LMIs have {unknowns} unknowns, and one solve may take about {seconds / 60:.0f} "
            "min. Ctrl-C stops it. A smaller basis or a reduced model is much quicker."
        )
