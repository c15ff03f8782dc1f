"""What a stated figure covers."""

from enum import StrEnum


class Scope(StrEnum):
    """What a figure covers, from the weakest to the strongest. Each value equals its string.

    ============== ===============================================================
    ``"searched"`` The worst that a search met. No bound
    ``"grid"``     Proved at the grid points only
    ``"frozen"``   Proved for every constant ρ in the range
    ``"motion"``   Proved for every trajectory within the range and the rate bounds
    ============== ===============================================================

    Examples
    --------
    >>> Scope.MOTION == "motion", Scope.MOTION.covers("frozen"), Scope.GRID.covers("frozen")
    (True, True, False)
    """

    SEARCHED = "searched"
    GRID = "grid"
    FROZEN = "frozen"
    MOTION = "motion"

    @property
    def words(self) -> str:
        """How every result prints it."""
        return {
            Scope.SEARCHED: "the worst found by a search, not a bound",
            Scope.GRID: "proved at the grid points only",
            Scope.FROZEN: "proved over the whole range for frozen parameters",
            Scope.MOTION: "proved over the whole range, in motion too",
        }[self]

    def covers(self, other: str) -> bool:
        """Whether this scope is at least as strong as the other."""
        order = list(Scope)
        return order.index(self) >= order.index(Scope(other))

    def __repr__(self) -> str:
        return repr(self.value)
