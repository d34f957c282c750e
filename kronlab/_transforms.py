"""Fast transforms of images.

The Fourier ones take NumPy or CuPy arrays, act on the last two axes, and keep float32.
"""

import numpy as np
import scipy  # it loads scipy.fft at the first use, which keeps `import kronlab` quick

from ._backend import Array, namespace, on_gpu
from ._compiled import thread_count

# Below this many pixels, waking a second thread costs more than it saves.
_THREADED_PIXELS = 1 << 19


def _workers(array: Array) -> int:
    if array.size < _THREADED_PIXELS:
        return 1
    return min(thread_count(), 1 + array.size // _THREADED_PIXELS)


def fast_length(n: int) -> int:
    """Return the smallest length of at least `n` that has only small prime factors."""
    return int(scipy.fft.next_fast_len(n, real=True))


def rfft2(image: Array, shape: tuple[int, int]) -> Array:
    """Return the half spectrum of `image`, padded with zeros to `shape`."""
    if on_gpu(image):
        return namespace(image).fft.rfft2(image, s=shape)
    return scipy.fft.rfft2(image, s=shape, workers=_workers(image))


def irfft2(spectrum: Array, shape: tuple[int, int], keep: tuple[int, int] | None = None) -> Array:
    """Invert `rfft2` and return the top left `keep` pixels. `spectrum` is overwritten."""
    rows, columns = keep or shape
    if on_gpu(spectrum):
        return namespace(spectrum).fft.irfft2(spectrum, s=shape)[..., :rows, :columns]
    # One axis at a time: the first pass is then in place, and the second skips unwanted rows.
    workers = _workers(spectrum)
    half = scipy.fft.ifft(spectrum, axis=-2, overwrite_x=True, workers=workers)
    return scipy.fft.irfft(half[..., :rows, :], shape[1], workers=workers)[..., :columns]


def cosine_filter(image: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Multiply the orthonormal cosine transform of a NumPy image by `factors`, and go back."""
    # The work is in place, in slightly longer rows: if a row's length is a power of two, all the
    # pixels of a column compete for the same few lines of the cache.
    rows, columns = image.shape
    work = np.empty((rows, columns + 16), factors.dtype)[:, :columns]
    work[:] = image
    options = {"norm": "ortho", "overwrite_x": True, "workers": _workers(image)}
    work = scipy.fft.dctn(work, **options)
    work *= factors
    return np.ascontiguousarray(scipy.fft.idctn(work, **options))
