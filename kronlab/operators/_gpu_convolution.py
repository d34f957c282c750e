"""The blur on a GPU: the twin of `convolution.FourierConvolution`, in fewer launches.

The plain version pads, copies margins and crops with a launch for each slice. All of those only
move pixels about, row by row and column by column, so here one kernel does any of them at once.
"""

import functools
import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from .._backend import Array, gpu_kernel, namespace
from .._transforms import fast_length
from .convolution import Axes, transfer_function

_FORWARD, _INVERSE = -1, 1  # how cuFFT names its two directions

_add_up_sources = gpu_kernel(
    "add_up_sources",
    "raw T image, raw int32 rows, raw int32 columns",
    "T pixel",
    """
    const int width = columns.shape()[0], stride = image.shape()[1];
    const int row_copies = rows.shape()[1], column_copies = columns.shape()[1];
    const int y = i / width, x = i % width;
    T total = 0;
    for (int a = 0; a < row_copies; a++) {
        const ptrdiff_t row = rows[y * row_copies + a];
        for (int b = 0; row >= 0 && b < column_copies; b++) {
            const int column = columns[x * column_copies + b];
            if (column >= 0) total += image[row * stride + column];
        }
    }
    pixel = total;
    """,
)


@dataclass(frozen=True)
class _Move:
    """Row i of the result is the sum of the rows that ``rows[i]`` lists. So for the columns.

    The lists are filled up to one length with -1, which stands for zeros.
    """

    rows: Array
    columns: Array

    def __call__(self, image: Array) -> Array:
        result = namespace(image).empty((len(self.rows), len(self.columns)), image.dtype)
        return _add_up_sources(image, self.rows, self.columns, result)


def _copies(sources: np.ndarray, length: int) -> np.ndarray:
    """Return the lists with which line i copies line ``sources[i]``, and later lines are zero."""
    padded = np.pad(sources, (0, length - len(sources)), constant_values=-1)
    return padded[:, None]


def _sums(sources: np.ndarray, length: int) -> np.ndarray:
    """Return the lists of the transpose: each line collects all those that copied it."""
    copiers: list[list[int]] = [[] for _ in range(length)]
    for line in np.flatnonzero(sources >= 0):
        copiers[sources[line]].append(line)
    longest = max(map(len, copiers))
    return np.array([each + [-1] * (longest - len(each)) for each in copiers])


class GpuConvolution:
    """The blur, its adjoint and their product. The last takes nine launches."""

    def __init__(self, cupy: ModuleType, psf: np.ndarray, axes: Axes) -> None:
        down, across = axes
        # CuPy makes no two-dimensional plan for a single row or column.
        height = fast_length(max(down.extended_size, 2))
        width = fast_length(max(across.extended_size, 2))
        self._shape = (height, width)
        self._psf = psf
        self._spectra: dict[Any, tuple[Array, Array]] = {}

        def move(rows: np.ndarray, columns: np.ndarray) -> _Move:
            return _Move(cupy.asarray(rows, np.int32), cupy.asarray(columns, np.int32))

        rows, columns = np.arange(down.size), np.arange(across.size)
        self._extend = move(_copies(down.source, height), _copies(across.source, width))
        self._crop = move(_copies(rows, down.size), _copies(columns, across.size))
        self._pad = move(_copies(rows, height), _copies(columns, width))
        self._fold = move(
            _sums(down.source, down.scene_size), _sums(across.source, across.scene_size)
        )

    def forward(self, scene: Array) -> Array:
        """Extend, then convolve."""
        return self._crop(self._convolve(scene))

    def adjoint(self, image: Array) -> Array:
        """Correlate, then fold the margins back. Only the frame, at the top left, is read."""
        _, conjugate = self._spectrum(image)
        return self._fold(self._filter(self._pad(image), conjugate))

    def gram(self, scene: Array) -> Array:
        """Blur, and apply the adjoint. That crops as it pads, which saves a launch."""
        return self.adjoint(self._convolve(scene))

    def _convolve(self, scene: Array) -> Array:
        spectrum, _ = self._spectrum(scene)
        return self._filter(self._extend(scene), spectrum)

    def _filter(self, padded: Array, factors: Array) -> Array:
        """Multiply the spectrum of `padded` by `factors`. The result takes its place."""
        there, back = _plans(self._shape, padded.dtype, padded.device.id)
        spectrum = namespace(padded).empty(factors.shape, factors.dtype)
        there.fft(padded, spectrum, _FORWARD)
        spectrum *= factors
        back.fft(spectrum, padded, _INVERSE)
        return padded

    def _spectrum(self, like: Array) -> tuple[Array, Array]:
        """Return the PSF's spectrum and its conjugate, for images like this one."""
        cupy, dtype = namespace(like), like.dtype
        if dtype not in self._spectra:
            # cuFFT leaves out the inverse transform's division, so it is made here, once.
            spectrum = transfer_function(self._psf, self._shape) / math.prod(self._shape)
            spectrum = spectrum.astype(np.result_type(dtype, np.complex64), order="C")
            self._spectra[dtype] = cupy.asarray(spectrum), cupy.asarray(spectrum.conj())
        return self._spectra[dtype]


@functools.lru_cache(maxsize=4)  # a plan holds about as much memory as a picture
def _plans(shape: tuple[int, int], dtype: np.dtype, device: int) -> tuple[Any, Any]:
    """Return cuFFT's plans for the two directions. ``cupy.fft`` would look them up every time."""
    import cupy
    from cupyx.scipy.fft import get_fft_plan

    image = cupy.empty(shape, dtype)
    spectrum = cupy.empty((shape[0], shape[1] // 2 + 1), np.result_type(dtype, np.complex64))
    there = get_fft_plan(image, shape, axes=(0, 1), value_type="R2C")
    back = get_fft_plan(spectrum, shape, axes=(0, 1), value_type="C2R")
    return there, back
