"""Choose the parts of a picture that say most about its blur, and shrink them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from .._light import to_linear
from ..inspection.picture import Prepared
from ..inspection.windows import best_windows

# A picture of more pixels than the first number is examined in a few square parts. Larger parts
# hold longer trails, and take longer.
WHOLE, _SIDE, _COUNT = 1_300_000, 800, 2
_HALO = 3  # pixels about a saturated one to distrust: fewer false edges against fewer edges
_LEAST_KEPT = 0.25  # of the edges. White paper is saturated too, and has to be used.


@dataclass(frozen=True, eq=False)
class Parts:
    """Grey `values` of shape (parts, rows, columns), and each pixel's `trust`, from 0 to 1."""

    values: np.ndarray
    trust: np.ndarray
    colours: np.ndarray | None = None  # the channels of the first part, on the first axis
    light: Parts | None = None  # the same parts with the sRGB curve undone

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of one part."""
        return self.values.shape[1], self.values.shape[2]

    def shrunk(self, factor: float) -> Parts:
        """Return the parts made smaller by exactly this factor."""
        from PIL import Image

        if factor == 1:
            return self
        rows, columns = (int(n / factor) for n in self.shape)
        box = (0, 0, min(columns * factor, self.shape[1]), min(rows * factor, self.shape[0]))

        def resize(planes: np.ndarray, how: Image.Resampling) -> np.ndarray:
            return np.array([Image.fromarray(p).resize((columns, rows), how, box) for p in planes])

        smooth, mean = Image.Resampling.LANCZOS, Image.Resampling.BOX
        return Parts(resize(self.values, smooth), resize(self.trust, mean))


def gradient(planes: np.ndarray) -> np.ndarray:
    """Return the differences down and across, on a new first axis. They wrap round."""
    return np.stack([np.roll(planes, -1, axis) - planes for axis in (-2, -1)])


def choose_parts(picture: Prepared) -> Parts | None:
    """Return the best parts of a picture, or None if it is flat."""
    data = picture.data
    low, high = float(data.min()), float(data.max())
    if not low < high:
        return None
    windows = [(slice(None), slice(None))]
    if picture.shape[0] * picture.shape[1] > WHOLE:
        windows = best_windows(data, picture.ceiling, _SIDE, _COUNT)

    pieces = np.array([data[window] for window in windows], np.float64)
    unit = (pieces / 2 - low / 2) / (high / 2 - low / 2)  # halved, so that nothing overflows
    grey = unit.mean(axis=3)
    if grey.std() < 1e-9:
        return None
    grey = _standardised(grey)

    trust = np.ones_like(grey)
    if picture.weights is not None:
        holes = np.array([picture.weights[w].min(axis=2) == 0 for w in windows], np.float32)
        # A lone hole was filled from its neighbours, and does no harm.
        trust = _trust_without(scipy.ndimage.uniform_filter(holes, (1, 3, 3)) > 0.3)
    unsaturated = trust * _trust_without(pieces.max(axis=3) >= picture.ceiling)
    edges = abs(gradient(grey)).sum(axis=0)
    if np.sum(edges * unsaturated) > _LEAST_KEPT * edges.sum():
        trust = unsaturated

    light = None
    if not picture.linear_light:
        # Where white is not known, the picture's own range stands for black to white.
        stored = unit.copy() if picture.white is None else pieces / picture.white
        to_linear(stored, 1)
        light = Parts(_standardised(stored.mean(axis=3)), trust)
    return Parts(grey, trust, np.moveaxis(unit[0], 2, 0).astype(np.float32), light)


def _trust_without(bad: np.ndarray) -> np.ndarray:
    """Return zero on and about the bad pixels of each part, rising smoothly to 1."""
    wide = scipy.ndimage.maximum_filter(bad, 4 * _HALO + 1, axes=(1, 2)).astype(np.float32)
    return scipy.ndimage.uniform_filter(1 - wide, 2 * _HALO + 1, axes=(1, 2))


def _standardised(grey: np.ndarray) -> np.ndarray:
    """Return the values with a mean of 0 and a standard deviation of 1/4."""
    return ((grey - grey.mean()) / (4 * grey.std() + 1e-12)).astype(np.float32)
