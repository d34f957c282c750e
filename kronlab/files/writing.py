"""Write an image, at the bit depth of its original where the format allows."""

import io
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._backend import to_host
from .._checks import real_array
from .._pixels import colour_channels, has_alpha, is_opaque, nominal_white, opaque_level
from .._warnings import warn
from ._arrays import import_fits
from ._encoders import FITS, FORMATS, JPEG, TIFF, FileFormat
from ._picture import PathLike, Picture
from .atomic import check_writable, write_whole
from .reading import read_picture

_TYPES: dict[int, np.dtype] = {
    8: np.dtype(np.uint8),
    16: np.dtype(np.uint16),
    32: np.dtype(np.float32),
}


@dataclass(frozen=True)
class WrittenImage:
    """What `write_image` did.

    Attributes
    ----------
    path : Path
        The file.
    dtype : numpy.dtype
        The type of the stored samples.
    clipped : float
        The fraction of them that lay beyond that type's range, and were set to its ends.
    """

    path: Path
    dtype: np.dtype
    clipped: float

    def __str__(self) -> str:
        kind = f"{8 * self.dtype.itemsize}-bit{' float' if self.dtype.kind == 'f' else ''}"
        clipped = f", {100 * self.clipped:.2g}% of values clipped" if self.clipped else ""
        return f"{self.path} ({kind}{clipped})"


def write_image(
    path: PathLike,
    image: ArrayLike,
    *,
    like: PathLike | ArrayLike | None = None,
    depth: int | None = None,
    overwrite: bool = False,
) -> WrittenImage:
    """Write an image, completely or not at all.

    Parameters
    ----------
    path : path
        Its suffix sets the format: ``.png``, ``.jpg``, ``.tif``, ``.npy``, ``.mat`` or ``.fits``.
        Missing folders are made.
    image : array (H, W) or (H, W, C)
        Grey, grey and alpha, RGB, RGBA or, except in PNG and JPEG, any bands.
        Without `like`, floats run from 0 (black) to 1.
    like : path or array, optional
        The original from which `image` was computed. `image` is taken to be in its units and is
        stored at its bit depth. A file also lends its metadata, and says if there is alpha.
    depth : {8, 16, 32}, optional
        Store a PNG, JPEG or TIFF with this many bits instead; 32 means floats, with white at 1.
    overwrite : bool
        Replace an existing file.

    Returns
    -------
    WrittenImage
        With the stored type, and the fraction of values that an integer type clipped. The array
        formats (``.npy``, ``.mat``, FITS) never round or clip.

    Warns
    -----
    KronlabWarning
        If the format holds fewer bits than the original and no `depth` was given.
    """
    target = Path(os.path.expanduser(path))
    pixels = _pixels("image", image)
    if like is None:
        original = Picture(pixels)
    elif isinstance(like, str | os.PathLike):
        original = read_picture(like)
    else:
        original = Picture(_pixels("like", like))
    file_format = check_output(
        target, _described(pixels, original), depth=depth, overwrite=overwrite
    )
    rescaled = file_format.depths and (file_format is not TIFF or depth is not None)
    if like is None and rescaled and pixels.dtype.kind == "f":
        if abs(pixels).max() > 4:
            raise ValueError(
                f"image holds floats from {pixels.min():.4g} to {pixels.max():.4g}, so white is "
                "unknown: pass its original as `like`, or scale it to run from 0 to 1"
            )
        original = Picture(np.array([[0, 1]], dtype=pixels.dtype))
    return write_picture(target, pixels, original, depth=depth, overwrite=overwrite)


def output_beside(image: Path, ending: str) -> Path:
    """Return a name for the result of an image file: in its folder, and its format if possible."""
    plain = image.with_suffix("") if image.suffix.lower() in (".gz", ".fz") else image
    suffix = {".npz": ".npy"}.get(plain.suffix.lower(), plain.suffix)
    suffix = ".fits" if image.suffix.lower() == ".fz" and suffix.lower() not in FORMATS else suffix
    return plain.parent / f"{plain.stem}-{ending}{suffix if suffix.lower() in FORMATS else '.png'}"


def _described(pixels: np.ndarray, original: Picture) -> Picture:
    """Return the pixels with the original's metadata, and with the question of alpha settled."""
    planes, source = np.atleast_3d(pixels).shape[2], np.atleast_3d(original.pixels).shape[2]
    alpha = has_alpha(pixels) if original.alpha is None or planes != source else original.alpha
    profile = original.icc_profile if (planes > 2) == (source > 2) else None
    return replace(original, pixels=pixels, alpha=alpha, icc_profile=profile)


def check_output(path: Path, picture: Picture, *, depth: int | None, overwrite: bool) -> FileFormat:
    """Return the format of `path`, after raising any error that writing such a picture would."""
    pixels, alpha = picture.pixels, _described(picture.pixels, picture).alpha
    file_format = FORMATS.get(path.suffix.lower())
    check_writable(path, overwrite=overwrite)
    if file_format is None:
        raise ValueError(f"cannot write {path}: its suffix must be one of {', '.join(FORMATS)}")
    if file_format is FITS:
        import_fits()
    if depth is not None and depth not in file_format.depths:
        allowed = " or ".join(map(str, file_format.depths)) or "left out"
        raise ValueError(f"`depth` must be {allowed} for {file_format.name}, not {depth!r}")
    bands = np.atleast_3d(pixels).shape[2] - bool(alpha)
    if not file_format.bands and bands not in (1, 3):
        raise ValueError(
            f"cannot write {path}: {file_format.name} cannot hold {bands} bands; use TIFF"
        )
    if not file_format.alpha and alpha and not is_opaque(pixels[..., -1]):
        raise ValueError(f"cannot write {path}: JPEG has no transparency; use PNG or TIFF")
    if max(pixels.shape) > file_format.longest_side:
        raise ValueError(f"cannot write {path}: the image is too long for {file_format.name}")
    return file_format


def write_picture(
    path: Path, pixels: np.ndarray, original: Picture, *, depth: int | None, overwrite: bool
) -> WrittenImage:
    """Do the work of `write_image`, given an original that is already in memory."""
    picture = _described(pixels, original)
    file_format = check_output(path, picture, depth=depth, overwrite=overwrite)
    source, alpha = original.pixels, bool(picture.alpha)
    if alpha and not file_format.alpha:
        pixels, alpha = pixels[..., 0] if pixels.shape[2] == 2 else pixels[..., :3], False

    if file_format in (JPEG, TIFF) and not (picture.icc_profile or picture.metadata.is_srgb()):
        warn(
            f"the original's colours are not sRGB, and {file_format.name} cannot hold their "
            "description, so they will look wrong; PNG would keep it"
        )

    dtype: np.dtype
    if not file_format.depths:
        single = pixels.dtype == np.float16 or source.dtype == np.float32
        dtype = np.dtype(
            np.float32 if single else np.uint8 if pixels.dtype == bool else pixels.dtype
        )
    elif file_format is TIFF and depth is None and source.dtype != bool:
        dtype = source.dtype
    else:
        bits = 8 * source.itemsize
        dtype = _TYPES[depth or min(bits, max(file_format.depths))]
        black, white = _black_and_white(source, pixels)
        if depth is None and (bits > 8 * dtype.itemsize or source.dtype.kind in "if"):
            warn(
                f"{file_format.name} cannot hold {source.dtype.name}: {black:.6g} to {white:.6g} "
                f"is stored in {8 * dtype.itemsize} bits; TIFF would keep every bit"
            )
        top = 1 if dtype.kind == "f" else np.iinfo(dtype).max
        pixels = _rescale(pixels, black, white, top, alpha)

    stored, clipped = _cast(pixels, dtype)
    encoded = io.BytesIO()
    file_format.encode(encoded, replace(picture, pixels=stored, alpha=alpha))
    write_whole(path, encoded.getbuffer(), overwrite=overwrite)
    return WrittenImage(path, stored.dtype, clipped)


def _black_and_white(original: np.ndarray, result: np.ndarray) -> tuple[float, float]:
    """Return the values that stand for black and white.

    Only uint8 and uint16 say so. Other originals get the first customary range that fits them.
    Failing that, the range is made to hold the result too, since a sharpened star is brighter.
    """
    if nominal := nominal_white(original.dtype):
        return 0, nominal
    low, high = _extremes(original)
    slack = 0.2 if original.dtype.kind == "f" else 0  # noise and ringing overshoot a little
    for white, dimmest in ((1, 1 / 255), (255, 16)):
        if -slack <= low / white <= high / white <= 1 + slack and (high >= dimmest or low == high):
            return 0, white
    ends = (0, low, high, *_extremes(result))
    return min(ends), max(ends)


def _extremes(pixels: np.ndarray) -> tuple[float, float]:
    colour = colour_channels(pixels)
    finite = colour[np.isfinite(colour)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0, 0)


def _rescale(
    pixels: np.ndarray, black: float, white: float, top: int, with_alpha: bool
) -> np.ndarray:
    """Map black to 0 and white to `top`. Alpha runs from 0 to its own idea of opaque."""
    result = (pixels.astype(np.float64) - black) * (top / (white - black))
    if with_alpha:
        alpha = pixels[..., -1]
        result[..., -1] = alpha * np.float64(
            top / opaque_level(alpha, white if black == 0 else None)
        )
    return result


def _cast(pixels: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, float]:
    """Round and clip to a type, and return the fraction that was clipped."""
    if pixels.dtype == dtype:
        return pixels, 0.0
    values = pixels.astype(np.float64) if dtype.kind == "f" else np.rint(pixels, dtype=np.float64)
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    low, high = float(limits.min), float(limits.max)
    if dtype.kind != "f" and dtype.itemsize == 8:
        high = np.nextafter(high, 0)  # the largest 64-bit integer rounds up, out of range
    clipped = np.count_nonzero((values < low) | (values > high)) / values.size
    return np.clip(values, low, high, out=values).astype(dtype), float(clipped)


def _pixels(name: str, value: object) -> np.ndarray:
    array = to_host(real_array(name, value, ndim=[2, 3]))
    if array.ndim == 3 and array.shape[2] > max(len(array), 4):
        raise ValueError(f"{name} must have its channels last, but its shape is {array.shape}")
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    return array[..., 0] if array.shape[2:] == (1,) else array
