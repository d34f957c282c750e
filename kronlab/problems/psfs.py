"""Point spread functions.

Each is a non-negative array that sums to one. Its sides are odd and its centre is the middle
pixel, which is where `Blur` and `deblur` look for it. Lengths are in pixels, and angles in degrees
anticlockwise from the horizontal, as the picture is displayed.
"""

import math
import numbers
from typing import TypeAlias

import numpy as np

from .._checks import generator, number, plain
from .._errors import InputError

Seed: TypeAlias = int | np.random.Generator | None

_LARGEST_SIDE = 4097  # a slip of the keyboard should not fill the memory


@np.errstate(under="ignore")  # far across a thin oval, the light is rightly zero
def gaussian_psf(sigma: float | tuple[float, float] = 4.0, *, angle: float = 0.0) -> np.ndarray:
    """Return the Gaussian exp(-u²/2σ₁² - v²/2σ₂²), cut off at four standard deviations.

    It is the one blur here that is exactly a Kronecker product, unless it is oval and tilted.

    Parameters
    ----------
    sigma : float or (float, float)
        The standard deviation, or those along and across the direction `angle`.
    angle : float
        The direction of the first axis.

    Examples
    --------
    >>> psf = gaussian_psf(2)
    >>> psf.shape, int(np.linalg.matrix_rank(psf))
    ((17, 17), 1)
    """
    sigmas = np.ravel(np.asarray(plain(sigma), dtype=object))
    if sigmas.size not in (1, 2):
        raise InputError(f"sigma must be one number or two, not {sigma!r}")
    first, second = (number("sigma", s, positive=True) for s in (sigmas[0], sigmas[-1]))
    cos, sin = _direction(angle)
    height, width = math.hypot(first * sin, second * cos), math.hypot(first * cos, second * sin)
    y, x = _grid("sigma", 4 * height, 4 * width)
    along, across = x * cos + y * sin, y * cos - x * sin
    return _finish(np.exp(-0.5 * ((along / first) ** 2 + (across / second) ** 2)))


def defocus_psf(radius: float = 7.0, *, antialias: bool = True) -> np.ndarray:
    """Return the uniform disc of a lens that is out of focus.

    Parameters
    ----------
    radius : float
        The radius of the disc.
    antialias : bool
        Weight a pixel on the rim by how far the disc reaches into it, as a sensor does. Otherwise
        a pixel is in or out according to its centre, as in the paper's test problem.

    Examples
    --------
    >>> 5 * defocus_psf(1, antialias=False)
    array([[0., 1., 0.],
           [1., 1., 1.],
           [0., 1., 0.]])
    """
    radius = number("radius", radius, positive=True)
    distance = np.hypot(*_grid("radius", radius + 1, radius + 1))
    return _finish(np.clip(radius + 0.5 - distance, 0, 1) if antialias else distance <= radius)


def motion_psf(length: float = 13.0, angle: float = 45.0, *, fade: float = 0.0) -> np.ndarray:
    """Return the streak, one pixel wide, that is left by motion in a straight line.

    Parameters
    ----------
    length : float
        The length of the streak. It need not be a whole number.
    angle : float
        Its direction: 0 is to the right, and 90 is up.
    fade : float
        The fraction of its brightness that the streak loses from start to end, from 0 (constant
        speed) to 1 (a camera that speeds up).

    Examples
    --------
    >>> motion_psf(4, 0)
    array([[0.125, 0.25 , 0.25 , 0.25 , 0.125]])
    """
    length = number("length", length, positive=True)
    if number("fade", fade) > 1:
        raise InputError(f"fade must be between 0 and 1, not {fade!r}")
    cos, sin = _direction(angle)
    reach = (length + 1) / 2
    y, x = _grid("length", reach * abs(sin) + 1, reach * abs(cos) + 1)
    along, across = x * cos + y * sin, y * cos - x * sin
    streak = np.clip(reach - abs(along), 0, 1) * np.clip(1 - abs(across), 0, 1)
    return _finish(streak * (1 - fade * (along + reach) / (2 * reach)))


def shake_psf(extent: float = 12.0, *, rng: Seed = 0) -> np.ndarray:
    """Return the trail of a hand-held camera: a smooth random path, brightest where it is slow.

    Parameters
    ----------
    extent : float
        The longer side of the box that holds the path.
    rng : int, Generator or None
        The seed of the path. None draws a new one each time.

    Examples
    --------
    >>> np.array_equal(shake_psf(rng=1), shake_psf(rng=1))
    True
    """
    extent = number("extent", extent, positive=True)
    side = _grid("extent", extent + 1, extent + 1)[0].size
    psf = np.zeros((side, side))

    # A tremor is a few random oscillations, of which the faster are the smaller.
    time = np.linspace(0, 1, 200 + 40 * math.ceil(extent))
    harmonics = np.arange(1, 11)
    amplitudes = generator(rng).standard_normal((harmonics.size, 2)).T / harmonics
    path = amplitudes @ np.cos(np.pi * np.outer(harmonics, time))
    path *= extent / np.ptp(path, axis=1).max()
    path += side // 2 - path.mean(axis=1, keepdims=True)

    # Share the light of each instant among the four nearest pixels.
    (row, column), (down, right) = np.floor(path).astype(int), path % 1
    for i, row_weight in enumerate((1 - down, down)):
        for j, column_weight in enumerate((1 - right, right)):
            np.add.at(psf, (row + i, column + j), row_weight * column_weight)
    return _finish(psf)


def speckle_psf(seeing: float = 14.0, *, rng: Seed = 0) -> np.ndarray:
    """Return a short exposure of a star through turbulent air.

    Parameters
    ----------
    seeing : float
        The full width at half maximum of the disc that a long exposure would show.
        One speckle is about two pixels wide.
    rng : int, Generator or None
        The seed of the turbulence. None draws a new one each time.

    Notes
    -----
    The PSF is the squared modulus of the Fourier transform of P exp(iφ). Here P is a circular
    pupil and φ a Kolmogorov phase screen, whose power at frequency f is 0.023 r₀^(-5/3) f^(-11/3).
    The Fried parameter r₀ sets the seeing. The result is cut off three times `seeing` from its
    centre of mass.

    Examples
    --------
    >>> speckle_psf(5).shape
    (31, 31)
    """
    seeing = number("seeing", seeing, positive=True)
    _grid("seeing", 12 * seeing, 12 * seeing)  # the screen must fit in memory too
    n = max(128, 2 * math.ceil(6 * seeing))
    fried = 0.98 * n / seeing

    # The screen is periodic, so it is made four times as wide as the pupil.
    f = np.fft.fftfreq(2 * n)
    frequency = np.hypot(f[:, None], f)
    frequency[0, 0] = np.inf
    amplitude = np.sqrt(0.023 * fried ** (-5 / 3) * frequency ** (-11 / 3)) / (2 * n)
    real, imaginary = generator(rng).standard_normal((2, 2 * n, 2 * n))
    phase = np.fft.fft2(amplitude * (real + 1j * imaginary)).real[:n, :n]

    offsets = np.arange(n) - n // 2
    pupil = np.hypot(offsets[:, None], offsets) <= n / 4
    star = np.fft.fftshift(abs(np.fft.fft2(pupil * np.exp(1j * phase))) ** 2)
    row, column = (round(np.average(np.arange(n), weights=star.sum(axis=a))) for a in (1, 0))
    half = max(3, math.ceil(3 * seeing))
    window = np.arange(-half, half + 1)
    return _finish(star[np.ix_((row + window) % n, (column + window) % n)])


def _direction(angle: float) -> tuple[float, float]:
    """Return the cosine and sine of an angle in degrees, exact at multiples of 90."""
    if isinstance(angle, bool) or not isinstance(angle, numbers.Real):
        raise TypeError(f"angle must be a real number, not {angle!r}")
    if not math.isfinite(angle):
        raise InputError(f"angle must be finite, not {angle!r}")
    radians = math.radians(float(angle) % 360)
    return round(math.cos(radians), 15), round(math.sin(radians), 15)


def _grid(name: str, half_height: float, half_width: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a column of heights above the centre and a row of distances to its right."""
    if 2 * max(half_height, half_width) + 1 > _LARGEST_SIDE:
        raise InputError(f"{name} is too large: it needs an array over {_LARGEST_SIDE} pixels wide")
    rows, columns = (math.ceil(round(half, 9)) for half in (half_height, half_width))
    return np.arange(rows, -rows - 1.0, -1)[:, None], np.arange(-columns, columns + 1.0)


def _finish(psf: np.ndarray) -> np.ndarray:
    """Trim empty margins, equally on opposite sides, and scale to sum one."""
    for axis in (0, 1):
        used = np.flatnonzero(psf.any(axis=1 - axis))
        margin = min(used[0], psf.shape[axis] - 1 - used[-1])
        psf = psf.take(np.arange(margin, psf.shape[axis] - margin), axis=axis)
    return psf / psf.sum()
