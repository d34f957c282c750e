"""Three classic ill-posed problems in one dimension.

Each is an integral equation of the first kind, ∫ K(s, t) f(t) dt = g(s), discretised by the
midpoint rule: Aᵢⱼ = h K(tᵢ, tⱼ) and xⱼ = f(tⱼ). The kernels and solutions are the ones that
Hansen's Regularization Tools made standard as ``shaw``, ``gravity`` and ``deriv2``.
"""

import numpy as np

from .. import _memory
from .._checks import integer, number

_BYTES = 24  # for each entry of a matrix, with the arrays from which it is built


def shaw(n: int = 64) -> tuple[np.ndarray, np.ndarray]:
    """Return Shaw's problem: light from two sources, blurred by a thin slit.

    For angles s and t in [−π/2, π/2],

        K(s, t) = (cos s + cos t)² (sin u / u)²,  u = π (sin s + sin t),
        f(t) = 2 exp(−6 (t − 0.8)²) + exp(−2 (t + 0.5)²).

    It is severely ill-posed: only about twenty singular values lie above rounding error.

    Parameters
    ----------
    n : int, optional
        The number of points.

    Returns
    -------
    A : ndarray, shape (n, n)
    x_true : ndarray, shape (n,)

    Examples
    --------
    >>> A, x = shaw(32)
    >>> A.shape, bool(np.linalg.cond(A) > 1e15)
    ((32, 32), True)
    """
    t, h = _midpoints(n, -np.pi / 2, np.pi / 2)
    s = t[:, None]
    kernel = ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2
    return h * kernel, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)


def gravity(n: int = 64, *, depth: float = 0.25) -> tuple[np.ndarray, np.ndarray]:
    """Return the gravity survey: find a buried mass density from its pull at the surface.

    For positions s and t in [0, 1] and a depth d,

        K(s, t) = d / (d² + (s − t)²)^(3/2),  f(t) = sin πt + ½ sin 2πt.

    The singular values fall exponentially, and faster for a deeper mass.

    Parameters
    ----------
    n : int, optional
        The number of points.
    depth : float, optional
        The depth d.

    Returns
    -------
    A : ndarray, shape (n, n)
    x_true : ndarray, shape (n,)

    Examples
    --------
    >>> shallow, deep = gravity(16, depth=0.1)[0], gravity(16, depth=0.5)[0]
    >>> bool(np.linalg.cond(shallow) < np.linalg.cond(deep))
    True
    """
    d = number("depth", depth, positive=True)
    t, h = _midpoints(n, 0.0, 1.0)
    kernel = d / (d**2 + (t[:, None] - t) ** 2) ** 1.5
    return h * kernel, np.sin(np.pi * t) + 0.5 * np.sin(2 * np.pi * t)


def second_derivative(n: int = 64) -> tuple[np.ndarray, np.ndarray]:
    """Return the problem of differentiating data twice: f = g″, with g(0) = g(1) = 0.

    The kernel is Green's function on [0, 1], and the solution is a tent:

        K(s, t) = min(s, t) (max(s, t) − 1),  f(t) = min(t, 1 − t).

    It is mildly ill-posed: the k-th singular value is close to 1 / (kπ)².

    Parameters
    ----------
    n : int, optional
        The number of points.

    Returns
    -------
    A : ndarray, shape (n, n)
    x_true : ndarray, shape (n,)

    Examples
    --------
    >>> A, x = second_derivative(200)
    >>> (1 / (np.pi * np.sqrt(np.linalg.svd(A)[1][:3]))).round(2)
    array([1., 2., 3.])
    """
    t, h = _midpoints(n, 0.0, 1.0)
    kernel = np.minimum.outer(t, t) * (np.maximum.outer(t, t) - 1)
    return h * kernel, np.minimum(t, 1 - t)


def _midpoints(n: int, start: float, stop: float) -> tuple[np.ndarray, float]:
    """Return the midpoints of `n` equal intervals, and their width."""
    n = integer("n", n, minimum=1)
    _memory.require(_BYTES * n * n, f"a dense matrix of {n:,} x {n:,}", "ask for a smaller one")
    h = (stop - start) / n
    return start + h * (np.arange(n) + 0.5), h
