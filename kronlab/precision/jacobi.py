"""An SVD that is computed, and not only stored, in low precision."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._backend import to_host
from .._errors import InputError
from .._scaling import power_of_two_above
from .arithmetic import Arithmetic
from .formats import Format

_LARGEST = 512  # the side of the largest square matrix


def jacobi_svd(
    matrix: ArrayLike, arithmetic: Arithmetic | Format | str = "fp16", *, sweeps: int = 30
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    r"""Return U, s and Vᵀ by one-sided Jacobi rotations, with every vector operation rounded.

    Parameters
    ----------
    matrix : array_like, (m, n)
        It takes about a second for m = n = 100, and the time grows as n² (m + n). More work
        than m = n = 512, which takes minutes, is refused.
    arithmetic : Arithmetic, Format or str
        The simulated machine.
    sweeps : int
        The most passes over all pairs of columns. It stops sooner if one changes nothing.

    Returns
    -------
    U : ndarray, (m, n)
    s : ndarray, (n,)
        Largest first. If m < n, the last n − m are rounding errors.
    Vt : ndarray, (n, n)

    Notes
    -----
    Rotating two columns a and b by the angle θ with

    .. math:: \tan 2\theta = \frac{2\, a^T b}{b^T b - a^T a}

    makes them orthogonal. When all pairs are, :math:`AV = U \Sigma`, where V is the product of the
    rotations. The cosine and sine are found from the rounded inner products, and rounded once.
    Scaling by powers of two, which is exact, keeps the squares in range.

    Examples
    --------
    >>> from kronlab.precision import jacobi_svd
    >>> jacobi_svd([[3.0, 0.0], [4.0, 5.0]], "fp16")[1].round(2)  # √45 and √5
    array([6.71, 2.24])
    """
    machine = arithmetic if isinstance(arithmetic, Arithmetic) else Arithmetic(arithmetic)
    given = _checks.float_array("matrix", to_host(matrix), ndim=[2])
    m, n = given.shape
    if n * n * (m + n) > 2 * _LARGEST**3:
        raise InputError(
            f"a {m} x {n} matrix is too large for a simulated SVD (jacobi_svd, factor_precision): "
            f"the limit is the work of {_LARGEST} x {_LARGEST}, which takes minutes. Use a smaller "
            "one, or compute the SVD in fp64 and round it"
        )
    scale = power_of_two_above(abs(given).max())
    stacked = machine.round(np.vstack([given / scale, np.eye(n)]))  # rotated together
    AV, V = stacked[:m], stacked[m:]
    # A column shorter than this is all rounding error, and no rotation would make it orthogonal.
    negligible = machine.format.unit_roundoff * np.linalg.norm(AV, axis=0).max()

    for _ in range(_checks.integer("sweeps", sweeps, minimum=1)):
        rotations = 0
        for left, right in _tournament(n):
            wanted, theta = _angles(machine, AV[:, left], AV[:, right], negligible)
            if wanted.any():
                _rotate(machine, stacked, left[wanted], right[wanted], theta[wanted])
                rotations += 1
        if rotations == 0:
            break

    # A rounded cosine and sine stretch their columns a little, those of AV and of V alike.
    lengths = np.sqrt(_dots(machine, AV, AV))
    stretch = np.sqrt(_dots(machine, V, V))
    U = machine.round(AV / np.where(lengths > 0, lengths, 1))
    s = machine.round(lengths / stretch)
    V = machine.round(V / stretch)
    order = np.argsort(-s, kind="stable")
    return U[:, order], s[order] * scale, V[:, order].T


def _angles(
    machine: Arithmetic, a: np.ndarray, b: np.ndarray, negligible: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return which pairs of columns are not yet orthogonal, and the angles that make them so."""
    aa = _dots(machine, a, a)
    bb = _dots(machine, b, b)
    ab = _dots(machine, a, b)
    oblique = abs(ab) > 4 * machine.format.unit_roundoff * np.sqrt(aa * bb)
    long_enough = np.minimum(aa, bb) > negligible**2
    # Of the angles with this tangent, the one within 45 degrees makes the sweeps converge.
    sign = np.where(bb < aa, -1, 1)
    theta = np.arctan2(2 * sign * ab, abs(bb - aa)) / 2
    return oblique & long_enough, theta


def _rotate(
    machine: Arithmetic, matrix: np.ndarray, left: np.ndarray, right: np.ndarray, theta: np.ndarray
) -> None:
    """Rotate each pair of columns by its angle, in place."""
    cos, sin = np.cos(theta), np.sin(theta)
    a, b = matrix[:, left], matrix[:, right]
    matrix[:, left] = machine.round(machine.times(cos, a) - machine.times(sin, b))
    matrix[:, right] = machine.round(machine.times(sin, a) + machine.times(cos, b))


def _dots(machine: Arithmetic, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the rounded inner product of each column of `a` with the same column of `b`."""
    a_scale, b_scale = _column_scales(a), _column_scales(b)
    products = machine.times(a / a_scale, b / b_scale)
    sums = machine.matmul(np.ones(len(a)), products)
    return sums * a_scale * b_scale


def _column_scales(matrix: np.ndarray) -> np.ndarray:
    """Return for each column the power of two just above its length."""
    _, exponents = np.frexp(np.linalg.norm(matrix, axis=0))
    return np.ldexp(1.0, exponents)


def _tournament(n: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rounds of disjoint pairs, in which each column meets every other once.

    The players face each other across a long table. After a round, all but the first move one seat
    on. An odd number is made even by a dummy, whose opponent rests.
    """
    if n == 1:
        return
    seats = np.arange(n + n % 2)
    half = len(seats) // 2
    for _ in range(len(seats) - 1):
        left, right = seats[:half], np.flip(seats[half:])
        playing = np.maximum(left, right) < n
        yield left[playing], right[playing]
        seats = np.concatenate([seats[:1], np.roll(seats[1:], 1)])
