"""Sums and products in low precision, each as a single call."""

import math
import numbers
from typing import Any

from .._backend import Array, namespace
from .._errors import InputError
from ._arguments import float_type, operand, unwrap
from .arithmetic import Arithmetic, check_chain
from .formats import Format


def sum(
    x: Any,
    fmt: str | Format = "fp16",
    *,
    axis: int | None = None,
    summation: str = "pairwise",
    rounding: str = "nearest",
    subnormals: bool = True,
    block_size: int = 32,
    rng: Any = None,
) -> Array:
    r"""Add up an array, rounding its entries and every partial sum.

    Parameters
    ----------
    x : array_like
        The terms.
    axis : int, optional
        The axis to add along. By default all the entries are added, in C order.
    fmt, summation, rounding, subnormals, block_size, rng
        As for `Arithmetic`.

    Returns
    -------
    scalar or array
        The sum. An empty sum is zero.

    Notes
    -----
    For :math:`n` terms in the format, rounded to nearest, the error is at most
    :math:`c \, u \sum_i |x_i|` to first order in the unit roundoff :math:`u`. The factor :math:`c`
    is :math:`n - 1` for recursive summation, :math:`b + \lceil n/b \rceil - 2` for blocks of
    :math:`b`, :math:`\lceil \log_2 n \rceil` for pairwise and 2 for Kahan's (Higham, 2002).

    Examples
    --------
    >>> import numpy as np
    >>> from kronlab import precision
    >>> tenths = np.full(10_000, 0.1)
    >>> print(precision.sum(tenths, summation="recursive"), precision.sum(tenths))
    256.0 1000.0
    """
    arithmetic = _arithmetic(fmt, summation, rounding, subnormals, block_size, rng)
    x = operand("x", x)
    xp = namespace(x)
    if axis is None:
        x = x.reshape(-1)
    elif isinstance(axis, bool) or not isinstance(axis, numbers.Integral):
        raise TypeError(f"axis must be None or an integer, not {axis!r}")
    elif not -x.ndim <= axis < x.ndim:
        raise InputError(f"axis {axis} is out of range for x of shape {x.shape}")
    else:
        x = xp.moveaxis(x, axis, 0)
    ones = xp.ones(len(x), dtype=float_type(x))  # a product with 1 is exact
    columns = x.reshape(len(x), math.prod(x.shape[1:]))  # -1 would not do for an empty array
    sums = arithmetic.matmul(ones, columns)
    return unwrap(sums.reshape(x.shape[1:]))


def dot(
    x: Any,
    y: Any,
    fmt: str | Format = "fp16",
    *,
    summation: str = "pairwise",
    rounding: str = "nearest",
    subnormals: bool = True,
    block_size: int = 32,
    rng: Any = None,
) -> Array:
    r"""Return :math:`x^T y`, rounding the entries, every product and every partial sum.

    Parameters
    ----------
    x, y : array_like
        Vectors of one length.
    fmt, summation, rounding, subnormals, block_size, rng
        As for `Arithmetic`.

    Returns
    -------
    scalar
        The inner product.

    Examples
    --------
    >>> from kronlab.precision import dot
    >>> print(dot([0.1, 0.2, 0.3], [1, 2, 3]), dot([0.1, 0.2, 0.3], [1, 2, 3], "bf16"))
    1.400390625 1.40625
    """
    arithmetic = _arithmetic(fmt, summation, rounding, subnormals, block_size, rng)
    x, y = operand("x", x, ndim=1), operand("y", y, ndim=1)
    check_chain({"x": x, "y": y})
    return arithmetic.matmul(x, y)


def matvec(
    a: Any,
    x: Any,
    fmt: str | Format = "fp16",
    *,
    summation: str = "pairwise",
    rounding: str = "nearest",
    subnormals: bool = True,
    block_size: int = 32,
    rng: Any = None,
) -> Array:
    """Return :math:`Ax`, each entry formed as by `dot`.

    Parameters
    ----------
    a : array_like, shape (m, n)
        The matrix.
    x : array_like, shape (n,)
        The vector.
    fmt, summation, rounding, subnormals, block_size, rng
        As for `Arithmetic`.

    Returns
    -------
    array, shape (m,)
        The product.

    Examples
    --------
    >>> from kronlab.precision import matvec
    >>> matvec([[1, 1], [1, -1]], [2048, 1])
    array([2048., 2047.])
    """
    arithmetic = _arithmetic(fmt, summation, rounding, subnormals, block_size, rng)
    a, x = operand("a", a, ndim=2), operand("x", x, ndim=1)
    check_chain({"a": a, "x": x})
    return arithmetic.matmul(a, x)


def matmul(
    a: Any,
    b: Any,
    fmt: str | Format = "fp16",
    *,
    summation: str = "pairwise",
    rounding: str = "nearest",
    subnormals: bool = True,
    block_size: int = 32,
    rng: Any = None,
) -> Array:
    """Return :math:`AB`, each entry formed as by `dot`.

    Parameters
    ----------
    a, b : array_like, shapes (m, k) and (k, n)
        The factors. As with NumPy's ``@``, either may be a vector.
    fmt, summation, rounding, subnormals, block_size, rng
        As for `Arithmetic`.

    Returns
    -------
    array, shape (m, n)
        The product.

    Examples
    --------
    A product of two entries can overflow although the answer is small. The fp32 accumulator of a
    tensor core has room for it.

    >>> from kronlab.precision import matmul
    >>> a, b = [[300, 300]], [[300], [-299]]
    >>> matmul(a, b), matmul(a, b, summation="tensorcore")
    (array([[nan]]), array([[300.]]))
    """
    arithmetic = _arithmetic(fmt, summation, rounding, subnormals, block_size, rng)
    return arithmetic.matmul(a, b)


def _arithmetic(
    fmt: str | Format, summation: str, rounding: str, subnormals: bool, block_size: int, rng: Any
) -> Arithmetic:
    return Arithmetic(
        fmt,
        summation=summation,
        rounding=rounding,
        subnormals=subnormals,
        block_size=block_size,
        rng=rng,
    )
