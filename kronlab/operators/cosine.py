"""A reflexive blur in the cosine basis, where a doubly symmetric one is diagonal."""

import numpy as np

from .._transforms import cosine_filter
from .convolution import Axes

# Mirror images that differ by less than this, relative to the peak, differ by rounding alone.
_ROUNDING = 1e-14


def is_diagonal_in_cosines(psf: np.ndarray, axes: Axes) -> bool:
    """Return whether the boundary is reflexive and the PSF symmetric in both axes."""
    if axes[0].boundary != "reflexive":
        return False
    # Pad with zeros until the centre is the middle pixel, about which np.flip mirrors.
    padding = []
    for axis in axes:
        before, after = axis.center, axis.taps - 1 - axis.center
        reach = max(before, after)
        padding.append((reach - before, reach - after))
    centred = np.pad(psf, padding)
    asymmetry = max(abs(centred - np.flip(centred, axis)).max() for axis in (0, 1))
    return bool(asymmetry <= _ROUNDING * abs(centred).max())


def phases(axes: Axes) -> list[np.ndarray]:
    """Return for each axis the angle by which tap k shifts cosine i, at [i, k]."""
    angles = []
    for axis in axes:
        frequencies = np.pi * np.arange(axis.size) / axis.size
        shifts = np.arange(axis.taps) - axis.center
        angles.append(np.outer(frequencies, shifts))
    return angles


class CosineConvolution:
    """A doubly symmetric reflexive blur. It needs no margins, and A^T A costs no more than A."""

    def __init__(self, psf: np.ndarray, axes: Axes) -> None:
        down, across = phases(axes)
        self._eigenvalues = np.cos(down) @ psf @ np.cos(across).T

    def forward(self, scene: np.ndarray) -> np.ndarray:
        """Scale each cosine by its eigenvalue."""
        return cosine_filter(scene, self._eigenvalues.astype(scene.dtype, copy=False))

    adjoint = forward  # the matrix is symmetric

    def gram(self, scene: np.ndarray) -> np.ndarray:
        """Blur twice, with one pair of transforms."""
        return cosine_filter(scene, np.square(self._eigenvalues, dtype=scene.dtype))
