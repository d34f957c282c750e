"""The penalty L in min ||b - A x||^2 + lam^2 ||L x||^2."""

import math

import numpy as np

from .. import _checks
from .._backend import Array, namespace
from .base import ImageOperator, as_image

PENALTIES = ("identity", "gradient")


def gradient_diagonal(v_c: np.ndarray, v_r: np.ndarray) -> np.ndarray:
    """Return diag(V^T L^T L V) as an image, for the gradient L and orthonormal V_c and V_r."""
    down = (np.diff(v_c, axis=0) ** 2).sum(axis=0)
    across = (np.diff(v_r, axis=0) ** 2).sum(axis=0)
    return np.add.outer(down, across)


def roughness_of_cosines(shape: tuple[int, ...]) -> np.ndarray:
    """Return the eigenvalues of L^T L for the gradient L, whose eigenvectors are the DCT's."""
    eigenvalues = np.zeros(())
    for n in shape:
        along_axis = 4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2
        eigenvalues = np.add.outer(eigenvalues, along_axis)
    return eigenvalues


def _ends(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Return the indices that drop the last and the first sample along `axis`."""
    lead = (slice(None),) * axis
    return (*lead, slice(None, -1)), (*lead, slice(1, None))


class Penalty(ImageOperator):
    r"""The identity, or forward differences along every axis, as a SciPy ``LinearOperator``.

    Parameters
    ----------
    kind : {"identity", "gradient"}
        Whether to penalise the size of x or its roughness.
    shape : tuple of int
        The shape of x: an image, or a one-dimensional signal.

    Notes
    -----
    With D the (n - 1) x n matrix of forward differences, the gradient of an image is

    .. math:: L = \begin{bmatrix} D \otimes I \\ I \otimes D \end{bmatrix}.

    No difference crosses the edge, so only a constant image has no penalty.

    Examples
    --------
    >>> import numpy as np
    >>> from kronlab.operators import Penalty
    >>> Penalty("gradient", (2, 2)) @ np.array([1.0, 2.0, 4.0, 8.0])
    array([3., 6., 1., 4.])
    """

    def __init__(self, kind: str, shape: tuple[int, ...]) -> None:
        self.kind = _checks.choice("penalty", kind, PENALTIES)
        shape = tuple(_checks.integer("shape", n, minimum=1) for n in np.atleast_1d(shape))
        size = math.prod(shape)
        # Along an axis of n samples there are size / n lines, each with n - 1 differences.
        differences = sum(size // n * (n - 1) for n in shape)
        rows = size if kind == "identity" else differences
        super().__init__(shape, (rows,))

    def apply(self, x: Array, /) -> Array:
        """Return L x as a flat vector: the differences down the columns come first."""
        x = as_image("x", x, self.input_shape)
        if self.kind == "identity":
            return x.flatten()
        parts = []
        for axis in range(x.ndim):
            before, after = _ends(axis)
            parts.append((x[after] - x[before]).ravel())
        return namespace(x).concatenate(parts)

    def apply_adjoint(self, y: Array, /) -> Array:
        """Return the transpose of L applied to the flat vector `y`, in the shape of x."""
        y = as_image("y", y, self.output_shape)
        if self.kind == "identity":
            return y.reshape(self.input_shape).copy()
        x = namespace(y).zeros(self.input_shape, y.dtype)
        start = 0
        for axis in range(x.ndim):
            before, after = _ends(axis)
            stop = start + x[before].size
            differences = y[start:stop].reshape(x[before].shape)
            start = stop
            x[before] -= differences
            x[after] += differences
        return x
