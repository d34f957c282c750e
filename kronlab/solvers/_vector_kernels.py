"""The operations of `_vectors`, compiled for NumPy images.

They use one thread and no BLAS: they are limited by memory, and BLAS's workers would go on
spinning on the cores that the next FFT needs.
"""

import numpy as np

from .._compiled import kernel
from ..operators import Penalty


def inner(x: np.ndarray, y: np.ndarray) -> np.float64:
    """Return the inner product."""
    return np.float64(_inner(x, y))


def step_length(rho: float, curvature: float) -> float:
    """Return alpha = rho / curvature. In a breakdown one of them is not positive, and it is NaN."""
    alpha = rho / curvature
    return alpha if rho > 0 and 0 < alpha < np.inf else np.nan


def move(x: np.ndarray, r: np.ndarray, alpha: float, p: np.ndarray, q: np.ndarray) -> None:
    """Replace x with x + alpha p, and r with r - alpha q. A NaN alpha reaches r alone."""
    if alpha > 0:
        _add_multiple(x, alpha, p)
    _add_multiple(r, -alpha, q)


def turn(p: np.ndarray, beta: float, z: np.ndarray) -> None:
    """Replace p with z + beta p."""
    number = p.dtype.type
    _combine(p, number(beta), number(1), z)


def add_penalty(y: np.ndarray, weight: float, L: Penalty, x: np.ndarray) -> None:
    """Replace y with y + weight L^T L x."""
    if L.kind == "identity":
        _add_multiple(y, weight, x)
    else:
        _add_gradient_gram(y, y.dtype.type(weight), x)


def _add_multiple(y: np.ndarray, alpha: float, x: np.ndarray) -> None:
    number = y.dtype.type  # a double would make the kernel convert every float32 pixel
    _combine(y, number(1), number(alpha), x)


@kernel(fastmath={"reassoc", "contract"})
def _inner(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for i in range(x.shape[0]):
        row = x.dtype.type(0)  # a short sum is quick in float32; the long one needs a double
        for j in range(x.shape[1]):
            row += x[i, j] * y[i, j]
        total += row
    return total


@kernel(fastmath={"contract"})
def _combine(y: np.ndarray, beta: float, alpha: float, x: np.ndarray) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            y[i, j] = beta * y[i, j] + alpha * x[i, j]


@kernel(fastmath={"contract"})
def _add_gradient_gram(y: np.ndarray, weight: float, x: np.ndarray) -> None:
    height, width = x.shape
    for i in range(height):
        out, row = y[i], x[i]
        above = x[max(i - 1, 0)]  # at an edge this is the row itself, so the difference is zero
        below = x[min(i + 1, height - 1)]
        for j in range(width):
            out[j] += weight * ((row[j] - above[j]) + (row[j] - below[j]))
        # Each loop writes to one place, so that the compiler can turn it into vector operations.
        out_right, row_right = out[1:], row[1:]
        for j in range(width - 1):
            out[j] += weight * (row[j] - row_right[j])
        for j in range(width - 1):
            out_right[j] += weight * (row_right[j] - row[j])
