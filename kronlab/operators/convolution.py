"""Convolution under a boundary condition by the FFT, in plain array code.

`_stencil` and `_gpu_convolution` are its faster twins.
"""

import numpy as np

from .._backend import Array, namespace
from .._transforms import fast_length, irfft2, rfft2
from .boundary import Axis

Axes = tuple[Axis, Axis]


def extend(scene: Array, axes: Axes, shape: tuple[int, int]) -> Array:
    """Return the scene with its margins, in the top left corner of zeros of the given shape."""
    rows, columns = axes
    extended = namespace(scene).zeros(shape, scene.dtype)
    extended[rows.inside, columns.inside] = scene
    columns.fill_margins(extended[rows.inside].T)
    rows.fill_margins(extended)
    return extended


def fold(extended: Array, axes: Axes) -> Array:
    """Return the adjoint of `extend`. The argument is overwritten."""
    rows, columns = axes
    rows.fold_margins(extended)
    columns.fold_margins(extended[rows.inside].T)
    return namespace(extended).ascontiguousarray(extended[rows.inside, columns.inside])


def transfer_function(psf: Array, shape: tuple[int, int]) -> Array:
    """Return the half spectrum H with ``irfft2(H * rfft2(x))[i] = sum_k psf[k] x[i + p - 1 - k]``.

    In words: the pixels whose sums do not wrap round land in the top left corner.
    """
    return rfft2(psf[::-1, ::-1], shape).conj()


class FourierConvolution:
    """The blur and its adjoint, with the PSF's spectrum kept for each precision."""

    def __init__(self, psf: np.ndarray, axes: Axes) -> None:
        down, across = axes
        self._psf = psf
        self._axes = axes
        self._frame = (down.size, across.size)
        self._extended = (down.extended_size, across.extended_size)
        self._padded = (fast_length(down.extended_size), fast_length(across.extended_size))
        self._spectra: dict[np.dtype, tuple[np.ndarray, np.ndarray]] = {}

    def forward(self, scene: np.ndarray) -> np.ndarray:
        """Extend, then convolve."""
        transfer, _ = self._transfer(scene.dtype)
        spectrum = rfft2(extend(scene, self._axes, self._padded), self._padded)
        spectrum *= transfer
        return irfft2(spectrum, self._padded, keep=self._frame)

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        """Correlate, then fold the margins back. Flipping the PSF alone would miss the fold."""
        _, conjugate = self._transfer(image.dtype)
        spectrum = rfft2(image, self._padded)
        spectrum *= conjugate
        return fold(irfft2(spectrum, self._padded, keep=self._extended), self._axes)

    def _transfer(self, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """Return the PSF's spectrum and its conjugate, for images of this type."""
        if dtype not in self._spectra:
            transfer = transfer_function(self._psf, self._padded)
            transfer = transfer.astype(np.result_type(dtype, np.complex64), copy=False)
            self._spectra[dtype] = transfer, transfer.conj()
        return self._spectra[dtype]
