"""A picture laid on a slightly larger torus, where a blur is a product of spectra."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._transforms import fast_length, rfft2
from .blur import Blur

# Pixels between the two ends of the scene, so that they need not resemble each other.
_GAP = 4


def roughness(shape: tuple[int, ...]) -> np.ndarray:
    """Return the half spectrum of D^T D on a torus: 4 sin^2(pi f_1) + 4 sin^2(pi f_2)."""
    down = 4 * np.sin(np.pi * np.fft.fftfreq(shape[0])) ** 2
    across = 4 * np.sin(np.pi * np.fft.rfftfreq(shape[1])) ** 2
    return np.add.outer(down, across)


@dataclass(frozen=True, eq=False)
class Torus:
    """The unknown boundary for FFTs. The data cover `window`, and the rest is never seen.

    Images on it have the shape (channels, rows, columns), and are float32.
    """

    A: Blur

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The rows and columns: room for the frame, and for all that spills light into it."""
        rows, columns = (
            fast_length(n + taps - 1 + _GAP)
            for n, taps in zip(self.A.image_shape, self.A.psf.shape, strict=True)
        )
        return rows, columns

    @cached_property
    def window(self) -> tuple[slice, slice, slice]:
        """The index of the frame, in every channel."""
        top, left = (
            taps - 1 - center + _GAP // 2
            for taps, center in zip(self.A.psf.shape, self.A.center, strict=True)
        )
        rows, columns = self.A.image_shape
        return slice(None), slice(top, top + rows), slice(left, left + columns)

    @cached_property
    def transfer(self) -> np.ndarray:
        """The half spectrum H of the PSF, with its centre moved to the origin."""
        padded = np.zeros(self.shape, np.float32)
        padded[: self.A.psf.shape[0], : self.A.psf.shape[1]] = self.A.psf
        return rfft2(np.roll(padded, np.negative(self.A.center), (0, 1)), self.shape)

    @cached_property
    def roughness(self) -> np.ndarray:
        """The half spectrum of D^T D, where D takes differences down and across."""
        return roughness(self.shape).astype(np.float32)

    def embed(self, image: np.ndarray) -> np.ndarray:
        """Return a picture on the torus, with zeros outside the frame."""
        result = np.zeros((len(image), *self.shape), np.float32)
        result[self.window] = image
        return result

    def extend(self, image: np.ndarray) -> np.ndarray:
        """Return a picture on the torus, with each edge fading into the opposite one outside."""
        result = self.embed(image)
        for axis in (1, 2):
            lines, inside = np.moveaxis(result, axis, 0), self.window[axis]
            outside = np.arange(inside.stop, inside.start + len(lines)) % len(lines)
            share = np.linspace(0, 1, len(outside) + 2, dtype=np.float32)[1:-1, None, None]
            lines[outside] = (1 - share) * lines[inside.stop - 1] + share * lines[inside.start]
        return result
