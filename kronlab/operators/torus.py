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
        rows, columns = self.A.image_shape
        height, width = self.A.psf.shape
        return fast_length(rows + height - 1 + _GAP), fast_length(columns + width - 1 + _GAP)

    @cached_property
    def window(self) -> tuple[slice, slice, slice]:
        """The index of the frame, in every channel."""
        height, width = self.A.psf.shape
        center_row, center_column = self.A.center
        top = height - 1 - center_row + _GAP // 2
        left = width - 1 - center_column + _GAP // 2
        rows, columns = self.A.image_shape
        return slice(None), slice(top, top + rows), slice(left, left + columns)

    @cached_property
    def transfer(self) -> np.ndarray:
        """The half spectrum H of the PSF, with its centre moved to the origin."""
        padded = np.zeros(self.shape, np.float32)
        height, width = self.A.psf.shape
        padded[:height, :width] = self.A.psf
        at_origin = np.roll(padded, np.negative(self.A.center), axis=(0, 1))
        return rfft2(at_origin, self.shape)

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
            lines = np.moveaxis(result, axis, 0)  # a view: first of the rows, then of the columns
            inside = self.window[axis]
            # Go from the frame's last line, round the back of the torus, to its first.
            outside = np.arange(inside.stop, inside.start + len(lines)) % len(lines)
            share = np.linspace(0, 1, len(outside) + 2, dtype=np.float32)[1:-1, None, None]
            last, first = lines[inside.stop - 1], lines[inside.start]
            lines[outside] = (1 - share) * last + share * first
        return result
