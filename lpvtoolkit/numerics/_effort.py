"""How much work a model of a given size can afford."""

from dataclasses import dataclass

LARGEST_LMI = 80  # states; one affine Gramian of that size takes minutes


@dataclass(frozen=True)
class Effort:
    """Every choice that depends on the number of states. One frozen model costs their cube."""

    most_boxes: int
    interpolates_lyapunov: bool

    @classmethod
    def for_states(cls, n: int) -> "Effort":
        """The effort for a model of n states."""
        return cls(
            # A box of a proof takes 10 ms up to 25 states, so one that fails ends within a minute.
            most_boxes=max(200, int(4000 / max(1, n / 25) ** 2)),
            # Past this an LMI takes many seconds, and frozen Lyapunov matrices are worth a try.
            interpolates_lyapunov=n > 30,
        )
