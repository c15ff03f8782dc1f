"""How much work a reduction can afford, for a model of a given size."""

from dataclasses import dataclass

from lpvtoolkit.numerics._runtime import affordable_count


@dataclass(frozen=True)
class Effort:
    """Every choice of `reduce` that depends on the number of states."""

    cuts_down: bool
    negligible_gap: float
    gain_from_fewer: float
    usual_work: int
    peaks_proved: int
    mean_points: int
    whole_gramians: bool
    most_holds: int
    always_tries_lmis: bool
    lmis_are_quick: bool

    @classmethod
    def for_states(cls, n: int) -> "Effort":
        """The effort for a model of n states. One frozen model costs their cube."""
        is_large = n > 200  # a frozen model takes a tenth of a second or more
        return cls(
            # A cut-down model costs more than eigenvectors, and pays in the comparisons.
            cuts_down=n > 100,
            # An excess in the ν-gap that is worth no finer grid and no further candidate.
            negligible_gap=5e-4 if n <= 120 else 5e-3,
            # Interpolation leaves that excess at any order, so a lower one would win by chance.
            gain_from_fewer=0.0 if n <= 120 else 5e-3,
            # Frozen models for one order: some five reduced models of one parameter, or one of two.
            usual_work=affordable_count(1000, up_to=200, nstates=n),
            # A proof over frequency takes the eigenvalues of a matrix of twice the size.
            peaks_proved=1 if is_large else 3,
            # The points whose Gramians are averaged for a constant basis.
            mean_points=7 if is_large else 16,
            # Uncut Gramians also hold what shows only in motion, but take a Schur form more.
            whole_gramians=not is_large,
            # Each hold of a simulation takes one factorisation.
            most_holds=1280 if n <= 100 else 160,
            # The LMIs cost the sixth power. Up to here they take a moment.
            always_tries_lmis=n <= 10,
            # Up to here they take a second, so no state is set aside and richer bases are tried.
            lmis_are_quick=n <= 16,
        )
