"""The one search that climbs a peak over the parameters."""

from collections.abc import Callable

import numpy as np

from lpvtoolkit.numerics._arrays import Array


def climb(
    height: Callable[[Array], Array],
    start: Array,
    steps: Array,
    box: tuple[Array, Array],
    halvings: int,
    is_done: Callable[[Array, float], bool] = lambda best, spread: False,
) -> tuple[Array, Array]:
    """A compass search with steps that halve. Returns the highest point and the last steps.

    `height` takes points as rows, and `box` is the lowest and the highest corner. `is_done` gets
    the best point and the spread of the heights around it.
    """
    best = start
    for _ in range(halvings):
        steps = steps / 2
        spread = 0.0
        for step in np.diag(steps)[steps > 0]:
            trials = np.array([best, best - step, best + step]).clip(*box)
            values = height(trials)
            best = trials[values.argmax()]
            spread = max(spread, float(np.ptp(values)))
        if is_done(best, spread):
            break
    return best, steps
