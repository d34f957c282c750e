"""Searches in log λ."""

from collections.abc import Callable

import numpy as np

POINTS_PER_DECADE = 20  # more would find narrower valleys, and each costs one evaluation
_LEAST_POINTS = 40  # keeps the plot of a short range smooth, at little cost
_VALLEYS = 3  # that are refined. The grid may misjudge the deepest, but each costs 30 evaluations.
_LEVEL = 1e-9  # a smaller relative fall may be the work of σ's that are only rounding errors
_WIDTH = 1e-7  # of the last bracket. Rounding errors blur a minimum to about 1e-8.


def log_grid(low: float, high: float) -> np.ndarray:
    """Return values from `low` to `high`, evenly spaced in their logarithm."""
    return np.geomspace(
        low, high, max(int(POINTS_PER_DECADE * np.log10(high / low)), _LEAST_POINTS) + 1
    )


def minimise(function: Callable[[float], float], lams: np.ndarray) -> float:
    """Return the λ with the lowest value between ``lams[0]`` and ``lams[-1]``.

    A local search alone can stop in the wrong valley. So the grid finds the valleys, and the
    deepest few are each followed to the bottom.
    """
    deepest = sorted(valleys(function, lams), key=lambda i: function(lams[i]))[:_VALLEYS]
    return min((bottom(function, lams, i) for i in deepest), key=function)


def valleys(function: Callable[[float], float], lams: np.ndarray) -> list[int]:
    """Return the places in `lams` of the local minima, from right to left. An end may be one."""
    values = np.array([function(lam) for lam in lams])
    walls = np.pad(values, 1, constant_values=np.inf)
    lowered = values - _LEVEL * abs(values)
    is_lowest = (lowered <= walls[:-2]) & (lowered <= walls[2:])
    return np.flatnonzero(is_lowest)[::-1].tolist()


def bottom(function: Callable[[float], float], lams: np.ndarray, i: int) -> float:
    """Return the λ at the bottom of the valley that the grid has found at ``lams[i]``."""
    left = lams[max(i - 1, 0)]
    right = lams[min(i + 1, len(lams) - 1)]
    return min(float(lams[i]), _golden_section(function, left, right), key=function)


def _golden_section(function: Callable[[float], float], near: float, far: float) -> float:
    """Narrow a bracket around a minimum to about seven digits.

    `far` is always the end that is farther from the best point so far, whichever side it is on.
    """
    golden = (3 - 5**0.5) / 2
    best = near * (far / near) ** golden
    lowest = function(best)
    while abs(np.log(far / near)) > _WIDTH:
        trial = best * (far / best) ** golden
        value = function(trial)
        if value < lowest:
            near, best, lowest = best, trial, value
        else:
            near, far = trial, near
    return float(best)
