"""How much work a model of a given size can afford."""

from dataclasses import dataclass

LARGEST_LMI = 80  # states; one affine Gramian of that size takes minutes


@dataclass(frozen=True)
class Effort:
    """Every choice that depends on the number of states. One frozen model costs their cube."""

    pole_samples: int
    fewest_samples: int
    places_searched: int
    peaks_climbed: int
    midpoints_checked: int
    boxes_compared: int
    batches_steps: bool
    most_boxes: int
    interpolates_lyapunov: bool

    @classmethod
    def for_states(cls, n: int) -> "Effort":
        """The effort for a model of n states."""
        is_large = n > 200  # a frozen model takes a tenth of a second or more
        return cls(
            # The cells whose poles help to set the decade of a shift. All are then searched at it.
            pole_samples=max(4, int(500 / max(1, n / 20) ** 2)),
            # A coarse grid gets more than one sample in each cell, to reach this many.
            fewest_samples=1 if is_large else 48,
            # The sharp turns and the fragile places of a reduced model that get a closer look.
            places_searched=2 if is_large else 8,
            peaks_climbed=2 if is_large else 4,
            # Every product and loop pays for this check, so its cost is held at that of 20 states.
            midpoints_checked=max(4, int(60 / max(1, n / 20) ** 2)),
            # A loop's search for a change of stability ends within about half a second.
            boxes_compared=max(6, int(1500 / max(1, n / 10) ** 2)),
            # Past this, a simulation that reuses one factorisation beats one that batches steps.
            batches_steps=n <= 120,
            # A box of a proof takes 10 ms up to 25 states, so one that fails ends within a minute.
            most_boxes=max(200, int(4000 / max(1, n / 25) ** 2)),
            # Past this an LMI takes many seconds, and frozen Lyapunov matrices are worth a try.
            interpolates_lyapunov=n > 30,
        )
