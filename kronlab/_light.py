"""The sRGB curve, between the numbers in a photograph and the light that they stand for."""

import numpy as np

from . import _pixels
from ._errors import InputError

# How far a float image may overshoot 1, as a sharpened one does, and still be taken for 0 to 1.
_OVERSHOOT = 2.0


def known_white(image: np.ndarray) -> float | None:
    """Return the value of white: the largest uint8 or uint16, or 1 if the values stay near it."""
    return _pixels.nominal_white(image.dtype) or (1.0 if image.max() <= _OVERSHOOT else None)


def white_level(image: np.ndarray) -> float:
    """Return the value of white, which must be known."""
    if (white := known_white(image)) is None:
        raise InputError(
            f"linear_light needs to know white, but image is {image.dtype} and reaches "
            f"{image.max():g}: pass uint8, uint16, or floats from 0 to 1"
        )
    return white


def to_linear(channels: np.ndarray, white: float) -> None:
    """Undo the sRGB curve in place, a row at a time.

    Values below zero are left alone. The curve is so steep at black that continuing it would turn
    a slight undershoot of the restored light into a huge one.
    """
    for row in channels:
        v = row / white
        curve = ((np.maximum(v, 0) + 0.055) / 1.055) ** 2.4
        row[:] = white * np.where(v <= 0.04045, np.minimum(v, v / 12.92), curve)


def to_srgb(channels: np.ndarray, white: float) -> None:
    """Invert `to_linear`, in place."""
    for row in channels:
        v = row / white
        curve = 1.055 * np.maximum(v, 0) ** (1 / 2.4) - 0.055
        row[:] = white * np.where(v <= 0.04045 / 12.92, np.maximum(v, 12.92 * v), curve)
