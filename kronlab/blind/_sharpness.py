"""What a picture's edges can tell: whether it is sharp, and whether a PSF can be trusted."""

import numpy as np
import scipy

from ._parts import Parts
from ._spectrum import Spectrum

#: A picture looks sharp from this `sharpness` up. A higher value warns of more sharp pictures, and
#: a lower one calls more blurred pictures sharp.
SHARP = 1.8
_CURVED = 0.06  # the least share. More would refuse long streaks, which straighten every edge.
_SOLID = 0.65  # painted strokes keep this share of their energy in 3 × 3 squares. Trails do not.


def is_noise(spectrum: Spectrum) -> bool:
    """A scene has far more power in coarse detail than in fine. Noise has the same in both."""
    power = spectrum.power / spectrum.white
    coarse = spectrum.radius < max(0.06, 6 / spectrum.side)
    return bool(power[coarse].mean() < 2 * np.median(power))


def sharpness(planes: np.ndarray, trust: np.ndarray) -> float:
    """Return how much steeper the strongest edges are at a fine scale than at a coarse one.

    Smoothing flattens a sharp edge, and does little to one that is already soft. So the ratio is
    about 2.5 for a perfect step, and tends to 1 as the blur grows. It is taken in the direction
    where it is least, since a streak leaves the edges along it sharp.
    """
    inside = np.s_[..., 6:-6, 6:-6]
    used = trust[inside] >= min(0.5, trust[inside].max())
    angles = np.arange(4) * np.pi / 4
    directions = np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32)

    def slopes(sigma: float) -> np.ndarray:
        orders = (1, 0), (0, 1)
        pair = [scipy.ndimage.gaussian_filter(planes, sigma, o, axes=(1, 2)) for o in orders]
        return np.tensordot(directions, pair, 1)[inside] ** 2

    fine, coarse = slopes(0.7), slopes(2)
    local = scipy.ndimage.uniform_filter(fine, 9, axes=(2, 3))[:, used][:, ::5]
    grain = 12 * np.quantile(local, 0.1, axis=1).min()  # its peaks, judged from the quietest places
    steep, gentle = (np.quantile(v[:, used][:, ::2], 0.99, axis=1) for v in (fine, coarse))
    return float(np.sqrt(np.min(np.maximum(steep - grain, 0) / (gentle + 1e-12))))


def only_straight_edges(parts: Parts) -> bool:
    """Return whether nearly all edges are long lines, which say nothing of the blur along them.

    This is the aperture problem. On a straight edge the gradient's second moments have rank one.
    """
    smooth = scipy.ndimage.gaussian_filter(parts.values, 1.5, axes=(1, 2))
    down, across = np.gradient(smooth, axis=(1, 2))
    products = np.array([down**2, down * across, across**2]) * parts.trust
    a, b, c = scipy.ndimage.uniform_filter(products, min(parts.shape) // 10, axes=(2, 3))
    return bool(np.hypot(a - c, 2 * b).sum() > (1 - _CURVED) * (a + c).sum())


def only_thin_lines(parts: Parts) -> bool:
    """Return whether the picture is little but thin bright lines, as a night of lamps' trails is.

    A trail is as steep across its width as any sharp edge, so its `sharpness` proves nothing.
    """
    smooth = scipy.ndimage.gaussian_filter(parts.values, 0.5, axes=(1, 2))
    height = np.maximum(smooth - np.median(smooth), 0)
    broad = scipy.ndimage.grey_opening(height, (1, 9, 9))
    solid = scipy.ndimage.grey_opening(height, (1, 3, 3))
    energy = np.sum((smooth - np.median(smooth)) ** 2)
    if np.sum((height - broad) ** 2) < 0.7 * energy or np.sum(solid**2) > _SOLID * energy:
        return False
    # Sharp stars are thin too, but they are not long.
    shapes, _ = scipy.ndimage.label(height[0] > 0.1 * height.max(), np.ones((3, 3)))
    long = [box for box in scipy.ndimage.find_objects(shapes) if max(shapes[box].shape) > 6]
    return bool(sum(np.sum(height[0][box] ** 2) for box in long) > np.sum(height[0] ** 2) / 2)


def colours_differ(parts: Parts) -> bool:
    """Return whether one channel is sharp, and another is far softer."""
    if parts.colours is None or len(parts.colours) == 1:
        return False
    contrasts = parts.colours.std(axis=(1, 2))
    planes = parts.colours[contrasts > contrasts.max() / 2]  # a faint one is mostly grain
    band = slice(max(parts.shape[0] // 2 - 150, 0), parts.shape[0] // 2 + 150)  # to save time
    values = [sharpness(plane[None, band], parts.trust[:1, band]) for plane in planes]
    return max(values) > 0.9 * SHARP and min(values) < 0.7 * max(values)
