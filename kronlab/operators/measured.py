"""What is often wrong with a measured PSF, such as the picture of a bead or a star."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .. import _checks
from .._backend import to_host
from .._scaling import power_of_two_above
from .psf import unit_sum

_MIN_SIDE = 5  # a smaller array has no background to speak of


def _has_background(psf: np.ndarray) -> bool:
    """A signal's PSF is one row, and needs more samples than a side of a picture's does."""
    return psf.size >= 4 * _MIN_SIDE if len(psf) == 1 else min(psf.shape) >= _MIN_SIDE


def _rim(psf: np.ndarray) -> np.ndarray:
    if len(psf) == 1:
        ends = max(psf.size // 8, 1)
        return np.concatenate([psf[0, :ends], psf[0, -ends:]])
    return np.concatenate([psf[0], psf[-1], psf[1:-1, 0], psf[1:-1, -1]])


def _level_and_noise(psf: np.ndarray) -> tuple[float, float]:
    level = float(np.median(_rim(psf)))
    return level, float(np.median(abs(_rim(psf) - level))) / 0.6745


def is_inverted(psf: np.ndarray) -> bool:
    """Return whether the PSF is dark on a bright ground, as in a printed figure."""
    level, noise = _level_and_noise(psf)
    dip = level - psf.min()
    return bool(_has_background(psf) and dip > max(4 * (psf.max() - level), 8 * noise))


def is_wrapped(psf: np.ndarray) -> bool:
    """Return whether the light is split among the corners, in the order that an FFT takes."""
    light = np.maximum(psf - np.median(psf), 0) ** 2
    middle = tuple(slice(n // 4 + 1, n - n // 4 - 1) if n >= 7 else slice(None) for n in psf.shape)
    corners = np.fft.fftshift(light)[middle].sum()
    split = (light[0].any() and light[-1].any()) or (light[:, 0].any() and light[:, -1].any())
    return bool(max(psf.shape) >= 7 and split and corners > 0.9 * light.sum() > 0) and bool(
        light[middle].sum() < 1e-3 * light.sum()
    )


def pedestal_share(psf: np.ndarray) -> float:
    """Return the share of the PSF's light that lies in a flat background.

    The wings of a true PSF are fainter in the array's corners than half-way along its sides.
    """
    if not _has_background(psf):
        return 0.0
    level, noise = _level_and_noise(psf)
    rows, columns = psf.shape
    corners = psf[np.ix_([0, -1], [0, -1])].mean()
    sides = np.mean([*psf[[0, -1], columns // 2], *psf[rows // 2, [0, -1]]])
    scatter = np.median(abs(np.diff(psf[[0, -1]]))) / 0.6745
    if rows == 1:  # a signal's wings would be brighter a quarter of the way in
        sides = psf[0, [columns // 4, -1 - columns // 4]].min()
        scatter = np.median(abs(np.diff(_rim(psf)))) / 0.6745
    flat = abs(sides - corners) <= 0.2 * abs(level) + 2 * scatter
    certain = abs(level) > 4 * noise / np.sqrt(rows + columns)
    stands_out = psf.max() - level > max(8 * noise, 0.02 * abs(level))
    if not (flat and certain and stands_out):
        return 0.0
    return float(abs(level) * psf.size / (abs(level) * psf.size + abs((psf - level).sum())))


def without_background(light: np.ndarray) -> np.ndarray:
    """Return the light that stands above the outermost pixels, in its place and with sum 1."""
    level, noise = _level_and_noise(light)
    if _has_background(light) and light.max() - level > 5 * noise:
        light = light - level
    elif _has_background(light) and noise > 0:
        raise ValueError("psf shows no point of light that stands out from its outermost pixels")
    if _has_background(light) and noise > 0:
        smooth = scipy.ndimage.uniform_filter(light, 3)  # whose noise is a third as large
        patches, _ = scipy.ndimage.label(smooth > 2 * noise / 3, np.ones((3, 3)))
        light = light * scipy.ndimage.maximum_filter(patches == patches.flat[smooth.argmax()], 3)
    return unit_sum(np.maximum(light, 0))


def prepare_psf(psf: ArrayLike) -> np.ndarray:
    """Turn the picture of one point of light, such as a bead or a star, into a clean PSF.

    Parameters
    ----------
    psf : array_like, 2-D or 1-D
        The picture, with some background all round the light, or the response to one pulse.

    Returns
    -------
    ndarray
        Non-negative, with sum 1, odd sides, and its centre of mass in its middle pixel.

    Notes
    -----
    Light that is wrapped into the corners is gathered, and dark on white is inverted. The median
    of the outermost pixels is subtracted. Of the rest, the patch about the peak that stands above
    their noise is kept, so a neighbouring star is dropped. Without noise, all of it is kept.

    Examples
    --------
    >>> import numpy as np, kronlab as kl
    >>> bead = np.full((20, 20), 100.0)  # the camera's offset
    >>> bead[5, 11:14] += [50, 100, 50]
    >>> kl.prepare_psf(bead)
    array([[0.25, 0.5 , 0.25]])
    """
    light = _checks.float_array("psf", to_host(psf), ndim=[1, 2])
    if light.ndim == 1:
        return prepare_psf(light[None])[0]
    light = light / power_of_two_above(abs(light).max())
    if is_wrapped(light):
        light = np.fft.fftshift(light)
    if is_inverted(light):
        light = -light
    light = without_background(light)

    centre = np.rint(scipy.ndimage.center_of_mass(light)).astype(int)
    rows, columns = abs(np.argwhere(light) - centre).max(axis=0)
    padded = np.pad(light, ((rows, rows), (columns, columns)))
    return padded[centre[0] :, centre[1] :][: 2 * rows + 1, : 2 * columns + 1].copy()
