"""Sharp images to blur: synthetic scenes at any size, and scikit-image's sample photographs."""

import numbers

import numpy as np

from .. import _memory
from .._checks import choice, generator, integer, pair
from ._satellite import paint_satellite
from .psfs import Seed

#: The names that `make_scene` knows.
SCENES = ("satellite", "leaves", "stars", "target")

#: The bytes for each pixel that painting a scene takes at its peak, as measured.
PAINTING_BYTES = {"satellite": 113, "leaves": 24, "stars": 24, "target": 24}

#: The names that `photograph` knows. All are installed with scikit-image, so none is downloaded.
PHOTOGRAPHS = (
    "astronaut",
    "brick",
    "camera",
    "chelsea",
    "clock",
    "coffee",
    "coins",
    "grass",
    "gravel",
    "hubble_deep_field",
    "moon",
    "rocket",
    "text",
)


def make_scene(
    name: str = "satellite", shape: int | tuple[int, int] = 128, *, margin: int = 0, rng: Seed = 0
) -> np.ndarray:
    """Return a synthetic grey image, with values from 0 to 1.

    Parameters
    ----------
    name : {"satellite", "leaves", "stars", "target"}
        A spacecraft against the night sky; overlapping discs of all sizes, whose edges and
        spectrum resemble a photograph's; a field of stars; or a wheel of spokes that shows the
        resolution in every direction.
    shape : int or (int, int)
        The size of the frame.
    margin : int
        Continue the scene this many pixels beyond each side of the frame.
    rng : int, Generator or None
        The seed of the random details.

    Examples
    --------
    >>> make_scene("satellite", (48, 64), margin=5).shape
    (58, 74)
    """
    name = choice("name", name, SCENES)
    frame = as_shape(shape)
    margin = integer("margin", margin)
    rows, columns = frame[0] + 2 * margin, frame[1] + 2 * margin
    need = PAINTING_BYTES[name] * rows * columns
    _memory.require(need, f"a scene of {rows:,} x {columns:,}", "ask for a smaller one")
    paint = {"satellite": paint_satellite, "leaves": _leaves, "stars": _stars, "target": _target}

    # Paint on a finer grid and average, as a sensor averages the light over each pixel.
    if max(rows, columns) <= 256:
        fine = 4
    elif max(rows, columns) <= 768:
        fine = 2
    else:
        fine = 1
    step = 2 / (fine * min(frame))
    y = -step * (np.arange(fine * rows) - (fine * rows - 1) / 2)
    x = step * (np.arange(fine * columns) - (fine * columns - 1) / 2)
    with np.errstate(under="ignore"):  # far from a star, its light is rightly zero
        picture = paint[name](y[:, None], x, generator(rng))
        return np.clip(picture, 0, 1).reshape(rows, fine, columns, fine).mean(axis=(1, 3))


def photograph(name: str = "camera", *, gray: bool = False) -> np.ndarray:
    """Return one of scikit-image's sample photographs, with values from 0 to 1.

    Parameters
    ----------
    name : str
        One of `PHOTOGRAPHS`. The documentation of ``skimage.data`` credits each photographer.
    gray : bool
        Reduce a colour photograph to its luminance.

    Raises
    ------
    ImportError
        If scikit-image is missing. ``make_scene("leaves")`` is a stand-in that needs nothing.
    """
    name = choice("name", name, PHOTOGRAPHS)
    try:
        from skimage import color, data
    except ImportError as error:
        raise ImportError(
            f"the photograph {name!r} comes with scikit-image: install it with "
            "`pip install scikit-image`, or use a synthetic scene such as 'leaves'"
        ) from error
    image = getattr(data, name)() / 255
    return color.rgb2gray(image) if gray and image.ndim == 3 else image


def as_shape(shape: int | tuple[int, int]) -> tuple[int, int]:
    """Return (rows, columns), given that or the side of a square."""
    return pair("shape", (shape, shape) if isinstance(shape, numbers.Real) else shape, minimum=1)


def _leaves(y: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Matheron's dead leaves: shaded discs, with radii of density r⁻³, dropped one on another."""
    picture = np.full((y.size, x.size), 0.5)
    for row, column, size, shade, slope in _scatter(y, x, rng, density=700):
        radius = 0.018 / np.sqrt(size + 0.002)
        window, dy, dx = _around(y, x, row, column, radius)
        leaf = 0.1 + 0.8 * shade + 0.2 * (slope - 0.5) * (dx + dy) / radius
        np.copyto(picture[window], leaf, where=dy**2 + dx**2 <= radius**2)
    return picture


def _stars(y: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Many faint stars and a few bright ones."""
    picture = np.zeros((y.size, x.size))
    for row, column, size, shade, _ in _scatter(y, x, rng, density=30):
        width = 0.012 + 0.012 * size**4
        window, dy, dx = _around(y, x, row, column, 4 * width)
        picture[window] += (0.15 + 1.5 * shade**3) * np.exp(-(dy**2 + dx**2) / width**2)
    return picture


def _target(y: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A Siemens star of 24 spokes on a grey ramp."""
    spokes = np.where(np.sin(24 * np.arctan2(y, x)) > 0, 0.95, 0.05)
    return np.where(np.hypot(y, x) < 0.85, spokes, 0.5 + 0.3 * np.tanh(x / 2))


def _scatter(y: np.ndarray, x: np.ndarray, rng: np.random.Generator, density: float) -> np.ndarray:
    """Return rows (y, x, and three numbers in [0, 1)) spread evenly over the grid and past it."""
    top, right = y.max() + 0.1, x.max() + 0.1
    count = round(4 * top * right * density)
    return rng.uniform((-top, -right, 0, 0, 0), (top, right, 1, 1, 1), (count, 5))


def _around(
    y: np.ndarray, x: np.ndarray, row: float, column: float, reach: float
) -> tuple[tuple[slice, slice], np.ndarray, np.ndarray]:
    """Return the part of the grid within `reach` of a point, and its offsets from that point."""
    rows = slice(*np.searchsorted(-y[:, 0], (-row - reach, -row + reach)))
    columns = slice(*np.searchsorted(x, (column - reach, column + reach)))
    return (rows, columns), y[rows] - row, x[columns] - column
