"""Convolution under a boundary condition by a compiled stencil: the twin of `convolution.py`."""

import numpy as np

from .._compiled import kernel, run_in_parallel
from .convolution import Axes, extend, fold

# Taps applied in one pass over a row. More gain little: the loop is limited by its loads.
_GROUP = 6


@kernel(fastmath={"contract"})
def _correlate(
    source: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Set out[i, j] = sum_t weights[t] * source[i + rows[t], j + columns[t]] on a band of rows."""
    for i in range(start, stop):
        total = out[i]
        total[:] = 0
        for t in range(0, len(weights), _GROUP):
            # Written out, the six weights stay in registers while the row streams past.
            w0, w1, w2 = weights[t], weights[t + 1], weights[t + 2]
            w3, w4, w5 = weights[t + 3], weights[t + 4], weights[t + 5]
            s0 = source[i + rows[t], columns[t] :]
            s1 = source[i + rows[t + 1], columns[t + 1] :]
            s2 = source[i + rows[t + 2], columns[t + 2] :]
            s3 = source[i + rows[t + 3], columns[t + 3] :]
            s4 = source[i + rows[t + 4], columns[t + 4] :]
            s5 = source[i + rows[t + 5], columns[t + 5] :]
            for j in range(len(total)):
                first = total[j] + w0 * s0[j] + w1 * s1[j] + w2 * s2[j]
                total[j] = first + w3 * s3[j] + w4 * s4[j] + w5 * s5[j]


class StencilConvolution:
    """The blur and its adjoint, at a cost that grows with the number of non-zero weights."""

    def __init__(self, psf: np.ndarray, axes: Axes) -> None:
        rows, columns = np.nonzero(psf)
        spare = (0, -len(rows) % _GROUP)  # fill the last group with taps of weight zero
        self._weights = np.pad(psf[rows, columns], spare)
        self._rows = np.pad(rows, spare)
        self._columns = np.pad(columns, spare)
        self._reach = (psf.shape[0] - 1, psf.shape[1] - 1)
        self._axes = axes
        self._extended_shape = (axes[0].extended_size, axes[1].extended_size)

    def forward(self, scene: np.ndarray) -> np.ndarray:
        """Extend, then convolve."""
        if self._axes[0].boundary != "unknown":
            scene = extend(scene, self._axes, self._extended_shape)
        up, left = self._reach  # a convolution is a correlation with the PSF turned round
        return self._apply(scene, up - self._rows, left - self._columns)

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        """Correlate, then fold the margins back."""
        up, left = self._reach
        height, width = image.shape
        padded = np.zeros((height + 2 * up, width + 2 * left), image.dtype)
        padded[up : up + height, left : left + width] = image
        return fold(self._apply(padded, self._rows, self._columns), self._axes)

    def _apply(self, source: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        source = np.require(source, requirements=["C", "A", "W"])  # one compiled signature
        out = np.empty(np.subtract(source.shape, self._reach), source.dtype)
        weights = self._weights.astype(source.dtype)

        def task(start: int, stop: int) -> None:
            _correlate(source, rows, columns, weights, out, start, stop)

        work = out.size * len(weights) / 16  # about sixteen products a cycle
        run_in_parallel(task, len(out), work=work)
        return out
