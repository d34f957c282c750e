"""Four orders of summation, in plain array code. `arithmetic` makes "tensorcore" from one of them.

Each adds the terms ``z[0], z[1], ...`` along the first axis, with a rounded addition
``add(left, right, k)``. The label k is the index of the first term that went into `right`. It tells
the additions apart, so that stochastic rounding can give each its own random number.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend import Array, namespace
from .._checks import choice
from .._errors import InputError
from ._arguments import operand

SUMMATIONS = ("pairwise", "recursive", "blocked", "kahan", "tensorcore")


def pairwise(z: Array, k: Array, add: Callable[..., Array]) -> Array:
    """Add neighbours, a whole level at a time. An odd last term moves up unchanged."""
    xp = namespace(z)
    while len(z) > 1:
        left, right = z[:-1:2], z[1::2]
        sums = add(left, right, k[1::2])
        if len(z) % 2 == 1:
            sums = xp.concatenate([sums, z[-1:]])
        z, k = sums, k[::2]  # a sum begins with the term that its left half began with
    return z[0]


def recursive(z: Array, k: Array, add: Callable[..., Array]) -> Array:
    """Add the terms from left to right."""
    total = z[0]
    for i in range(1, len(z)):
        total = add(total, z[i], k[i])
    return total


def blocked(z: Array, k: Array, add: Callable[..., Array], size: int) -> Array:
    """Add each block of `size` terms from left to right, and then the blocks' sums likewise."""
    sums = []
    for start in range(0, len(z), size):
        block = slice(start, start + size)
        sums.append(recursive(z[block], k[block], add))
    return recursive(sums, k[::size], add)


def kahan(z: Array, k: Array, add: Callable[..., Array]) -> Array:
    """Add from left to right, and take each addition's error off the next term."""
    xp = namespace(z)
    total = z[0]
    excess = xp.zeros_like(total)  # by how much the total is too large
    for i in range(1, len(z)):
        term = add(z[i], -excess, k[i], step=1)
        new_total = add(total, term, k[i], step=2)
        gain = add(new_total, -total, k[i], step=3)  # what was really added
        excess = add(gain, -term, k[i], step=4)
        # After an overflow there is nothing to correct, and Inf - Inf would turn the sum into NaN.
        excess = xp.where(xp.isfinite(excess), excess, 0.0)
        total = new_total
    return total


def chopped_dot(
    x: Any, y: Any, chop: Callable[[Array], Array], *, scheme: str = "pairwise"
) -> Array:
    r"""Form an inner product as Chen, Ji and Nagy do, with a rounding function of your own.

    Use it to count or to watch the calls to `chop`. For results, `dot` is far faster.

    Parameters
    ----------
    x, y : array_like
        Vectors of one length :math:`n`. They are used as they are, so round them first.
    chop : callable
        Takes doubles, as an array or a scalar, and returns them rounded.
    scheme : {"pairwise", "recursive", "scalar"}
        ``"scalar"`` rounds each product and each sum in a loop: :math:`2n` calls. ``"recursive"``
        rounds all the products at once: :math:`n + 1` calls. ``"pairwise"`` also rounds each level
        of the tree of sums at once: :math:`\lceil \log_2 n \rceil + 1` calls.

    Returns
    -------
    scalar
        The inner product.

    Examples
    --------
    >>> import numpy as np
    >>> from kronlab.precision import chop, chopped_dot
    >>> sizes = []
    >>> def watched_chop(z):
    ...     sizes.append(np.size(z))
    ...     return chop(z, "fp16")
    >>> print(chopped_dot(np.ones(8), np.arange(8), watched_chop), sizes)
    28.0 [8, 4, 2, 1]
    """
    choice("scheme", scheme, ("pairwise", "recursive", "scalar"))
    if not callable(chop):
        raise TypeError(f"chop must be a function that rounds an array, not {chop!r}")
    x = operand("x", x, ndim=1).astype(np.float64)
    y = operand("y", y, ndim=1).astype(np.float64)
    if len(x) != len(y) or len(x) == 0:
        raise InputError(f"x and y must have one positive length, not {len(x)} and {len(y)}")

    def add(left: Array, right: Array, k: object) -> Array:
        return chop(left + right)

    if scheme == "pairwise":
        return pairwise(chop(x * y), range(len(x)), add)
    total = 0.0
    if scheme == "recursive":
        for product in chop(x * y):
            total = chop(total + product)
    else:
        for x_i, y_i in zip(x, y, strict=True):
            total = chop(total + chop(x_i * y_i))
    return total
