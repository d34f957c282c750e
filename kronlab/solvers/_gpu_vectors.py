"""The operations of `_vectors`, and the preconditioner's scaling, in one launch each on a GPU.

At the book's sizes a GPU finishes a kernel before Python has queued the next. So the time of a
step is set by the number of launches, and hardly by the arithmetic.
"""

import numpy as np

from .._backend import Array, gpu_kernel, namespace
from ..operators import Penalty

step_length = gpu_kernel(
    "step_length",
    "T rho, T curvature",
    "T alpha",
    """
    alpha = rho / curvature;
    if (!(rho > 0 && alpha > 0 && isfinite(alpha))) alpha = nan("");
    """,
)
_move = gpu_kernel(
    "move", "T alpha, T p, T q", "T x, T r", "if (alpha > 0) x += alpha * p; r -= alpha * q;"
)
_turn = gpu_kernel("turn", "T beta, T z", "T p", "p = z + beta * p;")
_add_multiple = gpu_kernel("add_multiple", "T weight, T x", "T y", "y += weight * x;")
_add_gradient_gram = gpu_kernel(
    "add_gradient_gram",
    "T weight, raw T x",
    "T y",
    """
    const int height = x.shape()[0], width = x.shape()[1];
    const int row = i / width, column = i % width;
    T total = 0;
    if (row > 0) total += x[i] - x[i - width];
    if (row < height - 1) total += x[i] - x[i + width];
    if (column > 0) total += x[i] - x[i - 1];
    if (column < width - 1) total += x[i] - x[i + 1];
    y += weight * total;
    """,
)
_scale_for_norm = gpu_kernel(
    "scale_for_norm",
    "T norm, float64 size, float64 smallest",
    "T scale",
    """
    int exponent;
    frexp(fmax(norm / size, smallest), &exponent);
    scale = ldexp(1.0, exponent);
    """,
)
_crop_and_scale = gpu_kernel(
    "crop_and_scale",
    "raw Z z, int32 width, T s1, float64 others",
    "T entry",
    "entry = T(z[i / width * z.shape()[1] + i % width]) * T(s1 * others);",
)


def inner(x: Array, y: Array) -> Array:
    """Return the inner product, as a scalar that stays on the device."""
    from cupy import cublas

    return cublas.dot(x.ravel(), y.ravel())


def move(x: Array, r: Array, alpha: Array, p: Array, q: Array) -> None:
    """Replace x with x + alpha p, and r with r - alpha q. A NaN alpha reaches r alone."""
    _move(alpha, p, q, x, r)


def turn(p: Array, beta: Array, z: Array) -> None:
    """Replace p with z + beta p."""
    _turn(beta, z, p)


def add_penalty(y: Array, weight: float, L: Penalty, x: Array) -> None:
    """Replace y with y + weight L^T L x."""
    if L.kind == "identity":
        _add_multiple(weight, x, y)
    elif x.ndim == 2:
        _add_gradient_gram(weight, x, y)
    else:
        y += weight * L.gram(x)


def power_of_two_scale(x: Array, size: float) -> Array:
    """Return the power of two that brings the norm of `x` to just under `size`, on the device."""
    from cupy import cublas

    norm = cublas.nrm2(x.ravel())  # which neither overflows nor underflows on the way
    return _scale_for_norm(norm, size, float(np.finfo(x.dtype).tiny))


def crop_and_scale(z: Array, s1: Array | None, others: Array, like: Array) -> Array:
    """Return the top left of z, times s1 and the `others`, in the type and shape of `like`."""
    if s1 is None and (z.dtype, z.shape) == (like.dtype, like.shape):
        return z
    result = namespace(z).empty(like.shape, like.dtype)
    return _crop_and_scale(z, like.shape[1], 1.0 if s1 is None else s1, others, result)
