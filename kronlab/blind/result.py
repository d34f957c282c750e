"""What `estimate_psf` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class PSFEstimate:
    """A point spread function that was found from a blurred picture.

    Attributes
    ----------
    psf : ndarray
        Non-negative, with sum 1, odd sides and its centre of mass at about its middle pixel.
    model : {"free", "motion", "defocus", "gaussian", "none"}
        Its kind. ``"none"`` means that no blur was found, and `psf` is then a single pixel.
    reliable : bool
        Whether to believe it. It is true for a sharp picture too. If it is false, `psf` is only
        the best guess.
    parameters : dict
        The arguments of `kronlab.problems.motion_psf`, `defocus_psf` or `gaussian_psf`.
    costs : dict
        For each model that was tried, and for ``"none"``, how far its cost lies above the least.
    linear_light : bool
        Whether the blur acted on light, before the sRGB curve. `restore` then undoes that curve.
    """

    psf: np.ndarray
    model: str
    reliable: bool
    parameters: Mapping[str, float]
    costs: Mapping[str, float]
    linear_light: bool = False

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """Stand in for `psf`, as in ``kl.deblur(image, estimate)``."""
        psf = np.asarray(self.psf, dtype)
        return psf.copy() if copy else psf

    def __str__(self) -> str:
        words = {
            "none": "no blur",
            "free": "an irregular blur within {columns} x {rows} pixels",
            "motion": "a straight streak, {length:.1f} pixels long, at {angle:.0f} degrees",
            "defocus": "defocus of radius {radius:.1f} pixels",
            "gaussian": "a Gaussian blur with sigma {sigma:.1f} pixels",
        }
        if self.model == "none" and not self.reliable:
            return "no PSF (not reliable)"
        rows, columns = self.psf.shape
        text = words[self.model].format(rows=rows, columns=columns, **self.parameters)
        if self.linear_light:
            text += ", in linear light"
        return text if self.reliable else f"{text} (not reliable)"

    def __repr__(self) -> str:
        return f"<PSFEstimate: {self}>"
