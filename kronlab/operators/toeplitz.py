"""Solve many small positive definite Toeplitz systems at once.

``scipy.linalg.solve_toeplitz`` would repeat Levinson's O(n^2) recursion for every system and
every right-hand side. Here it runs once, for all systems together, and a solve is a few FFTs.
"""

import numpy as np
from scipy.fft import fft, ifft, next_fast_len


class ToeplitzSolver:
    """The inverses of Hermitian Toeplitz matrices, given their first columns as rows of an array.

    The Gohberg-Semencul formula writes each inverse as (F F^H - G G^H) / e, where F and G are
    lower triangular Toeplitz matrices made from the output (f, e) of Levinson's recursion.
    """

    def __init__(self, first_columns: np.ndarray) -> None:
        self._n = first_columns.shape[-1]
        self._length = next_fast_len(2 * self._n - 1)  # so that no convolution wraps round
        f, self._error = _levinson(first_columns)
        g = np.zeros_like(f)
        g[:, 1:] = np.flip(f[:, 1:], axis=1).conj()
        self._f, self._g = fft(f, self._length), fft(g, self._length)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Return the solutions. Row i of `rhs` belongs to matrix i."""
        spectrum = fft(rhs, self._length)
        difference = self._square(self._f, spectrum) - self._square(self._g, spectrum)
        return ifft(difference)[..., : self._n] / self._error[:, None]

    def _square(self, factor: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        """Return the spectrum of F F^H x, from those of F's first column and of x."""
        correlated = ifft(factor.conj() * spectrum)[..., : self._n]  # F^H x
        return factor * fft(correlated, self._length)


def _levinson(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return f and e such that f[0] = 1 and T f = (e, 0, ..., 0), for each matrix T."""
    f = np.zeros_like(t)
    f[:, 0] = 1
    error = t[:, 0].real.copy()
    for k in range(1, t.shape[1]):
        # f solves the leading k x k system. Row k shows by how much it fails the next.
        row = t[:, k:0:-1]  # t[k], ..., t[1]
        reflection = -np.einsum("ij,ij->i", row, f[:, :k]) / error
        # Rounding can push a nearly singular matrix over the edge. Stopping keeps it definite.
        reflection[abs(reflection) >= 1] = 0
        backward = f[:, k - 1 :: -1].conj()  # f reversed, which gives (0, ..., 0, e)
        f[:, 1 : k + 1] += reflection[:, None] * backward
        error *= 1 - abs(reflection) ** 2
    return f, error
