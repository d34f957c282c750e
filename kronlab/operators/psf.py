"""Point spread functions as arrays of weights."""

import numpy as np

from .._errors import InputError
from .._scaling import power_of_two_above

# Rounding in a float32 or printed PSF leaves a sum that only seems to differ from zero.
_ZERO_SUM = 1e-6
# A PSF may be twice as long as the picture, or this long, whichever is more.
_ALWAYS_ALLOWED = 256


def largest_psf(image_shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the most rows and columns that the PSF of a picture may have."""
    rows, columns = image_shape[:2]
    return max(2 * rows, _ALWAYS_ALLOWED), max(2 * columns, _ALWAYS_ALLOWED)


def passes_light(psf: np.ndarray) -> bool:
    """Return whether the PSF's sum is not zero, so that the blur sees a constant."""
    weights = psf / power_of_two_above(abs(psf).max())
    return bool(abs(weights.sum()) > _ZERO_SUM * abs(weights).sum())


def unit_sum(psf: np.ndarray, name: str = "psf") -> np.ndarray:
    """Return a finite PSF scaled to sum 1, so that the blur neither adds light nor loses it."""
    if not passes_light(psf):
        fault = "sums to zero" if psf.any() else "is all zeros, so it sums to zero"
        raise InputError(f"{name} {fault}: it is not a blur, and cannot be scaled to sum 1")
    weights = psf / power_of_two_above(abs(psf).max())  # the sum cannot overflow
    return weights / weights.sum()
