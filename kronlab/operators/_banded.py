"""Multiply by a matrix in strips of rows, skipping the zeros on either side of its band."""

import numpy as np

_STRIP = 32  # rows
_WORTHWHILE = 0.6  # the strips must hold at most this share of the entries


class Banded:
    """A matrix in one type. A full matrix gets a single strip."""

    def __init__(self, matrix: np.ndarray, dtype: np.dtype) -> None:
        # Entries below this change no sum, and subnormal numbers would slow a CPU a hundredfold.
        negligible = np.finfo(dtype).eps ** 2 * abs(matrix).max()
        matrix = np.where(abs(matrix) > negligible, matrix, 0).astype(dtype)
        strips = []
        for top in range(0, len(matrix), _STRIP):
            rows = slice(top, top + _STRIP)
            used = np.flatnonzero(matrix[rows].any(axis=0))
            if used.size == 0:
                strips.append((rows, slice(0, 1)))  # one column of zeros fills the result's rows
            else:
                strips.append((rows, slice(used[0], used[-1] + 1)))

        in_strips = sum(matrix[rows, columns].size for rows, columns in strips)
        if in_strips > _WORTHWHILE * matrix.size:
            strips = [(slice(None), slice(None))]
        self._rows = len(matrix)
        self._strips = [
            (rows, columns, np.ascontiguousarray(matrix[rows, columns])) for rows, columns in strips
        ]

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return matrix @ x."""
        if len(self._strips) == 1:
            _, columns, block = self._strips[0]
            return block @ x[columns]
        result = np.empty((self._rows, x.shape[1]), x.dtype)
        for rows, columns, block in self._strips:
            np.matmul(block, x[columns], out=result[rows])
        return result
