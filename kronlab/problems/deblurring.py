"""Whole deblurring problems: an operator, noisy data and the truth behind them."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _memory
from .._backend import to_host
from .._checks import choice, float_array, generator, number
from .._errors import InputError
from ..operators import Blur, KroneckerOperator
from ..operators.psf import unit_sum
from .psfs import Seed, defocus_psf, gaussian_psf, motion_psf, shake_psf, speckle_psf
from .scenes import PAINTING_BYTES, PHOTOGRAPHS, SCENES, as_shape, make_scene, photograph

#: The paper's five kinds of blur, by the names that `make_problem` knows.
BLURS = ("gaussian", "defocus", "speckle", "shake", "motion")

_BLURRING_BYTES = 60  # for each value of the scene, measured at the peak


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A deblurring problem b = b_true + noise, whose answer is known.

    Attributes
    ----------
    A : Blur or KroneckerOperator
        The model of the blur. It acts on one channel.
    b, b_true : ndarray
        The blurred image, with and without noise.
    x_true : ndarray
        The sharp image, of shape ``A.scene_shape``. With the unknown boundary that is larger
        than `b`, and `truth` is the part in view.
    name : str
        The kind of blur, for titles and tables.
    """

    A: Any  # a Blur, unless it comes from make_kronecker_problem
    b: np.ndarray
    b_true: np.ndarray
    x_true: np.ndarray
    name: str

    @property
    def psf(self) -> np.ndarray:
        """The point spread function."""
        if isinstance(self.A, KroneckerOperator):
            raise AttributeError(
                f"the problem {self.name!r} is not a convolution, so it has no psf"
            )
        return self.A.psf

    @property
    def truth(self) -> np.ndarray:
        """The sharp image under `b`, of the same shape as `b`."""
        return self.A.crop(self.x_true)

    @property
    def noise_norm(self) -> float:
        """The norm of the noise, ‖b - b_true‖."""
        return float(np.linalg.norm(self.b - self.b_true))

    @property
    def noise_std(self) -> float:
        """The root mean square of the noise in one pixel."""
        return self.noise_norm / self.b.size**0.5

    @property
    def noise_level(self) -> float:
        """The paper's noise level, ‖b - b_true‖ / ‖b_true‖."""
        return self.noise_norm / (float(np.linalg.norm(self.b_true)) or 1.0)

    def error(self, x: ArrayLike) -> float:
        """Return ‖x - truth‖ / ‖truth‖ over the pixels in view.

        `x` has the shape of `b` or of `x_true`, or is either of those flattened.
        """
        image, truth = to_host(float_array("x", x)), self.truth
        if image.shape in (self.x_true.shape, (self.x_true.size,)):
            image = self.A.crop(image.reshape(self.x_true.shape))
        elif image.shape not in (truth.shape, (truth.size,)):
            raise InputError(f"x must have shape {self.x_true.shape}, not {image.shape}")
        return float(np.linalg.norm(image.reshape(truth.shape) - truth) / np.linalg.norm(truth))

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.b.shape))
        noise = f"{100 * self.noise_level:.3g}% noise"
        if isinstance(self.A, KroneckerOperator):
            return f"<Problem: {self.name}, {size}, {noise}>"
        return f"<Problem: {self.name} blur, {size}, {noise}, {self.A.boundary} boundary>"


def add_noise(b_true: ArrayLike, level: float = 0.01, *, rng: Seed = 0) -> np.ndarray:
    """Return b_true + e, where e is white Gaussian noise with ‖e‖ = level ‖b_true‖ exactly.

    Examples
    --------
    >>> b = add_noise([3.0, 4.0], 0.1)
    >>> round(float(np.linalg.norm(b - [3, 4])), 12)
    0.5
    """
    clean = to_host(float_array("b_true", b_true))
    noise = generator(rng).standard_normal(clean.shape)
    return clean + number("level", level) * np.linalg.norm(clean) / np.linalg.norm(noise) * noise


@np.errstate(under="ignore")  # the faint tail of a PSF, times a dark sky, is rightly zero
def make_problem(
    blur: str | ArrayLike = "defocus",
    shape: int | tuple[int, int] | None = None,
    *,
    scene: str | ArrayLike = "satellite",
    noise_level: float = 0.01,
    boundary: str = "reflexive",
    center: tuple[int, int] | None = None,
    inverse_crime: bool = False,
    rng: Seed = 0,
) -> Problem:
    """Blur a scene, cut out the frame that a camera would see, and add noise.

    Parameters
    ----------
    blur : str or array
        One of `BLURS`, which are about as wide in pixels as the paper's, or any PSF. A PSF is
        scaled to sum 1.
    shape : int or (int, int), optional
        The size of the data: by default 128 for a synthetic scene. A photograph or an array is
        cropped about its middle, by default as little as the PSF allows.
    scene : str or array
        One of `SCENES`, one of `PHOTOGRAPHS` (taken in grey), or an image (H, W) or (H, W, C).
    noise_level : float
        ‖noise‖ / ‖b_true‖.
    boundary : {"reflexive", "zero", "periodic", "unknown"}
        What the operator assumes beyond the frame.
    center : (int, int), optional
        The centre of the PSF; by default its middle.
    inverse_crime : bool
        Make the data with the operator itself, b_true = A x_true, which flatters every method.
        By default light from beyond the frame leaks in, as it does in a camera.
    rng : int, Generator or None
        The seed of the noise, and of a random PSF. The scene has no seed, but a drawn one can
        change with the size of the PSF, which sets how far it extends beyond the frame.

    Examples
    --------
    >>> problem = make_problem("motion", 64, noise_level=0.1)
    >>> problem
    <Problem: motion blur, 64 x 64, 10% noise, reflexive boundary>
    >>> problem.error(problem.x_true)
    0.0
    """
    noise_level = number("noise_level", noise_level)
    rng = generator(rng)
    name = choice("blur", blur, BLURS) if isinstance(blur, str) else "custom"
    psf = _named_psf(name, rng) if isinstance(blur, str) else _given_psf(blur)
    if isinstance(scene, str) and scene in SCENES and shape is not None:  # ask before painting
        _require_room(as_shape(shape), max(PAINTING_BYTES[scene], _BLURRING_BYTES))
    wide = scene_of_shape(scene, shape, psf.shape)
    _require_room(wide.shape, _BLURRING_BYTES)
    frame = (wide.shape[0] - psf.shape[0] + 1, wide.shape[1] - psf.shape[1] + 1)

    camera = Blur(psf, frame, boundary="unknown", center=center)
    A = Blur(psf, frame, boundary=boundary, center=center)
    channels = list(np.moveaxis(np.atleast_3d(wide), 2, 0))
    sharp = channels if boundary == "unknown" else [camera.crop(x) for x in channels]
    blurred = [A.apply(x) for x in sharp] if inverse_crime else [camera.apply(x) for x in channels]
    x_true, b_true = (np.dstack(a) if wide.ndim == 3 else a[0].copy() for a in (sharp, blurred))
    return Problem(A, add_noise(b_true, noise_level, rng=rng), b_true, x_true, name)


def load_problem(path: str | os.PathLike[str], *, noise_level: float = 0.01) -> Problem:
    """Load a problem with a reflexive boundary, such as one exported from IR Tools.

    Parameters
    ----------
    path : path
        An ``.npz`` file with the arrays ``psf``, ``center`` (row and column, from zero),
        ``x_true``, ``b_true``, and ``noise`` of norm 1.
    noise_level : float
        The data are b = b_true + noise_level ‖b_true‖ noise.
    """
    noise_level = number("noise_level", noise_level)
    keys = ("psf", "x_true", "b_true", "noise")
    file = np.load(path, allow_pickle=False)
    if not isinstance(file, np.lib.npyio.NpzFile):
        raise InputError(f"{path} holds one array, but a problem is an .npz file of several")
    with file:
        if missing := [key for key in (*keys, "center") if key not in file]:
            raise InputError(f"{path} is not a problem: it lacks {', '.join(missing)}")
        psf, x_true, b_true, noise = (float_array(key, file[key], ndim=[2]) for key in keys)
        center = tuple(file["center"].ravel().tolist())
    if not x_true.shape == b_true.shape == noise.shape:
        raise InputError(f"x_true, b_true and noise in {path} must have the same shape")
    A = Blur(psf, b_true.shape, boundary="reflexive", center=center)
    b = b_true + noise_level * np.linalg.norm(b_true) * noise
    return Problem(A, b, b_true, x_true, Path(path).stem)


def _require_room(shape: tuple[int, ...], bytes_per_value: int) -> None:
    job = f"a problem of {shape[0]:,} x {shape[1]:,}"
    _memory.require(bytes_per_value * math.prod(shape), job, "ask for a smaller one")


def _named_psf(name: str, rng: np.random.Generator) -> np.ndarray:
    return {
        "gaussian": gaussian_psf,
        "defocus": lambda: defocus_psf(antialias=False),
        "speckle": lambda: speckle_psf(rng=rng),
        "shake": lambda: shake_psf(rng=rng),
        "motion": _trailing_streak,
    }[name]()


def _trailing_streak() -> np.ndarray:
    """Return a 45° streak that starts at the middle pixel and fades, as the paper's does."""
    streak = motion_psf(fade=1)
    row, column = divmod(int(streak.argmax()), len(streak))
    return np.pad(streak, ((0, 2 * row + 1 - len(streak)), (len(streak) - 1 - 2 * column, 0)))


def _given_psf(blur: ArrayLike) -> np.ndarray:
    psf = to_host(float_array("blur", blur, ndim=[2]))
    if psf.sum() <= 0:
        raise InputError(f"blur must be a PSF with a positive sum, but its sum is {psf.sum():g}")
    return unit_sum(psf, "blur")


def scene_of_shape(
    scene: str | ArrayLike, shape: int | tuple[int, int] | None, psf_shape: tuple[int, ...]
) -> np.ndarray:
    """Return all that the frame receives light from: `shape` plus the PSF's size less one."""
    if isinstance(scene, str) and choice("scene", scene, SCENES + PHOTOGRAPHS) in SCENES:
        shape = 128 if shape is None else shape
        image = make_scene(scene, shape, margin=max(psf_shape) // 2)
    elif isinstance(scene, str):
        image = photograph(scene, gray=True)
    else:
        image = to_host(float_array("scene", scene, ndim=[2, 3]))

    frame = (1, 1) if shape is None else as_shape(shape)
    rows, columns = frame[0] + psf_shape[0] - 1, frame[1] + psf_shape[1] - 1
    if rows > image.shape[0] or columns > image.shape[1]:
        raise InputError(
            f"scene is {image.shape[0]} x {image.shape[1]}, but this shape and PSF need at least "
            f"{rows} x {columns}"
        )
    if shape is None:
        return image
    top, left = (image.shape[0] - rows + 1) // 2, (image.shape[1] - columns + 1) // 2
    return image[top : top + rows, left : left + columns]
