"""Filter factors, filtered solutions and the Picard coefficients."""

import numpy as np
from numpy.typing import ArrayLike

from .._backend import to_host
from .._checks import float_array, integer, number, plain
from .._errors import InputError
from ._svd import SVD, as_thin_svd, shaped


def tikhonov_filter(singular_values: ArrayLike, lam: float) -> np.ndarray:
    """Return Tikhonov's filter factors φᵢ = σᵢ² / (σᵢ² + λ²).

    Parameters
    ----------
    singular_values : array_like
        The σᵢ, in any shape and order.
    lam : float
        The regularisation parameter λ ≥ 0.

    Returns
    -------
    ndarray
        The factors, shaped like `singular_values`. A zero singular value has the factor 0.

    Examples
    --------
    >>> tikhonov_filter([3.0, 1.0, 0.0], 1.0).round(2)
    array([0.9, 0.5, 0. ])
    """
    s = _singular_values(singular_values)
    length = np.hypot(s, number("lam", lam))  # squares neither number, so cannot overflow
    return np.divide(s, length, out=np.zeros_like(s), where=s > 0) ** 2


def tsvd_filter(singular_values: ArrayLike, k: int) -> np.ndarray:
    """Return the truncated SVD's filter factors: 1 for the `k` largest σᵢ, and 0 for the rest.

    Parameters
    ----------
    singular_values : array_like
        The σᵢ, in any shape and order. Of equal values, the earlier is kept first.
    k : int
        How many to keep.

    Returns
    -------
    ndarray
        The factors, shaped like `singular_values`.

    Examples
    --------
    >>> tsvd_filter([[4.0, 1.0], [2.0, 0.5]], 2)
    array([[1., 0.],
           [1., 0.]])
    """
    s = _singular_values(singular_values)
    if integer("k", k) > s.size:
        raise InputError(f"k must be at most the number of singular values, {s.size}, not {k}")
    factors = np.zeros(s.size)
    factors[np.argsort(-s, axis=None, kind="stable")[:k]] = 1
    return factors.reshape(s.shape)


def filtered_solution(svd: SVD, b: ArrayLike, factors: ArrayLike) -> np.ndarray:
    """Return x = Σᵢ φᵢ (uᵢᵀb / σᵢ) vᵢ, leaving out any term whose σᵢ is zero.

    Parameters
    ----------
    svd : KroneckerSVD, KroneckerOperator, tuple or array_like
        The result of `kronecker_svd`, the ``(U, s, Vt)`` of ``numpy.linalg.svd``, or a matrix
        to decompose. It may be rectangular.
    b : array_like
        The data. For a Kronecker SVD, an image or a flat vector.
    factors : array_like
        The φᵢ, shaped like the singular values: see `tikhonov_filter` and `tsvd_filter`.

    Returns
    -------
    ndarray
        The solution: an image if `svd` is a Kronecker SVD and `b` an image, and otherwise flat.

    Examples
    --------
    >>> U, s, Vt = np.linalg.svd([[2.0, 0.0], [0.0, 0.01]])
    >>> filtered_solution((U, s, Vt), [2.0, 0.05], tsvd_filter(s, 1))
    array([1., 0.])
    """
    basis = as_thin_svd(svd)
    s = basis.singular_values
    phi = shaped("factors", factors, s.shape)
    beta = basis.ut(shaped("b", b, basis.data_shape))
    x = basis.v(np.divide(phi * beta, s, out=np.zeros_like(s), where=s > 0))
    return x.ravel() if np.ndim(plain(b)) == 1 else x


def picard_coefficients(svd: SVD, b: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return σᵢ and ``|uᵢᵀb|``, the two sequences of a Picard plot.

    Exact data have coefficients that fall faster than the singular values. White noise adds
    about its standard deviation to each one, so noisy coefficients level off there.

    Parameters
    ----------
    svd, b
        As for `filtered_solution`.

    Returns
    -------
    singular_values, coefficients : ndarray
        Both flat, with the largest singular value first.

    Examples
    --------
    >>> picard_coefficients(np.diag([0.1, 2.0]), [-0.5, 4.0])
    (array([2. , 0.1]), array([4. , 0.5]))
    """
    basis = as_thin_svd(svd)
    beta = basis.ut(shaped("b", b, basis.data_shape))
    order = np.argsort(-basis.singular_values, axis=None, kind="stable")
    return basis.singular_values.ravel()[order], np.abs(beta).ravel()[order]


def _singular_values(value: ArrayLike) -> np.ndarray:
    s = to_host(float_array("singular_values", value))
    if s.min() < 0:
        raise InputError(f"singular_values must be non-negative, but one is {s.min():g}")
    return s
