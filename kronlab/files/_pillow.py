"""Read the everyday formats through Pillow."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from .._pixels import has_alpha
from .._warnings import warn
from . import _exif, _jpeg, _png16
from ._metadata import COLOUR_CHUNKS, Chunks, Metadata, as_resolution, warn_of_gain_map
from ._picture import Picture, Request, UnreadableError, upright

# Pillow opens more, but reduces some to 8 bits without a word (AVIF, JPEG 2000, SGI).
_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "WEBP", "PPM", "TIFF")


def read(
    request: Request, formats: tuple[str, ...] = _FORMATS, data: bytes | None = None
) -> Picture:
    """Read a PNG, JPEG, GIF, BMP, WebP or PNM file. Any `data` stand for its bytes."""
    with _opened(request, formats, data) as image:
        request.check_size(image.size[::-1])
        frames = getattr(image, "n_frames", 1)
        if image.format == "MPO" and request.frame is None:
            frames = 1  # a phone's JPEG, whose later frames are previews and depth maps
        frame = request.choose_frame(frames)
        if frame > 0:
            image.seek(frame)
            request.check_size(image.size[::-1])

        if image.format == "PNG":
            return _read_png(image, request, frame)
        if image.format in ("JPEG", "MPO") and frame == 0:
            return _read_jpeg(image, request)
        if image.format == "PPM" and image.mode == "RGB" and _ppm_maximum(image) > 255:
            raise UnreadableError("16-bit colour PPM is not supported; save it as PNG or TIFF")
        return _decode(image)


def read_tiff_page(request: Request, index: int) -> Picture:
    """Read a page of a TIFF file, whose size and bit depth the caller has checked."""
    with _opened(request) as image:
        image.seek(index)
        return _decode(image)


@contextmanager
def _opened(
    request: Request, formats: tuple[str, ...] = _FORMATS, data: bytes | None = None
) -> Iterator[Image.Image]:
    """Open a file lazily, leaving the question of size to `Request.check_size`."""
    file = request.path if data is None else io.BytesIO(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        warnings.filterwarnings("ignore", module="PIL.TiffImagePlugin")  # of damaged EXIF data
        try:
            with Image.open(file, formats=formats) as image:
                yield image
        except Image.DecompressionBombError:
            ceiling = 2 * (Image.MAX_IMAGE_PIXELS or 0)
            limit = min(request.max_pixels, ceiling)
            remedy = "crop it" if limit < ceiling else "crop it, or save it as TIFF"
            raise UnreadableError(
                f"it is over the limit of {limit / 1e6:.3g} megapixels; {remedy}"
            ) from None


def _read_png(image: Image.Image, request: Request, frame: int) -> Picture:
    depth, chunks = _png16.header(request.path, COLOUR_CHUNKS)
    transparent = image.info.get("transparency")
    if depth == 16:
        if frame > 0:
            raise UnreadableError("only frame 0 of a 16-bit animated PNG can be read")
        pixels = _with_colour_key(_png16.decode(request.path), transparent)
        return _picture(image, pixels, image.info.get("icc_profile"), chunks)
    if image.mode == "L" and isinstance(transparent, int) and transparent < 2**depth:
        image.load()  # Pillow stretches 2 or 4 bits to 8, but not the transparent value
        image.info["transparency"] = transparent * 255 // (2**depth - 1)
    return _decode(image, chunks)


def _read_jpeg(image: Image.Image, request: Request) -> Picture:
    data = request.path.read_bytes()
    _jpeg.check_whole(image, data)
    if _jpeg.has_gain_map(data):
        warn_of_gain_map(request.path)
    picture = _decode(image)
    exif = _exif.with_orientation(*_exif.read(image.getexif))
    return replace(picture, jpeg=_jpeg.with_only(data, exif))


def _decode(image: Image.Image, chunks: Chunks = ()) -> Picture:
    image.load()  # this turns a TIFF upright, and then removes its orientation tag
    profile = image.info.get("icc_profile")
    if image.mode in ("CMYK", "LAB"):
        return _picture(image, np.asarray(_to_srgb(image, profile)), None, chunks)
    if image.mode.startswith(("I", "F")):  # one channel of more than 8 bits
        pixels = np.asarray(image)
        if image.mode == "I" and image.format == "PPM":  # Pillow widens 16 bits to 32
            pixels = pixels.astype(np.uint16)
        return _picture(image, pixels, profile, chunks)

    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.has_transparency_data:
        mode += "A"
    pixels = np.asarray(image.convert(mode))
    if image.mode == "P" and not profile and np.all(pixels[..., :3] == pixels[..., :1]):
        pixels = pixels[..., [0, 3]] if mode == "RGBA" else pixels[..., 0]  # a palette of greys
    return _picture(image, pixels, profile, chunks)


def _picture(
    image: Image.Image, pixels: np.ndarray, profile: bytes | None, chunks: Chunks
) -> Picture:
    """Return the pixels upright, with the metadata that Pillow has found."""
    exif, orientation = _exif.read(lambda: _load_exif(image))
    if dpi := as_resolution(image.info.get("dpi")):
        metadata = Metadata(dpi, "inch", chunks, exif)
    else:
        metadata = Metadata(as_resolution(image.info.get("aspect")), None, chunks, exif)
    pixels = upright(pixels, orientation)
    return Picture(pixels, profile, alpha=has_alpha(pixels), metadata=metadata.turned(orientation))


def _load_exif(image: Image.Image) -> Image.Exif:
    exif = image.getexif()
    if notice := image.info.get("Copyright"):  # a PNG keeps it in a chunk of text
        exif.setdefault(Base.Copyright, str(notice).encode())
    return exif


def _to_srgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    """Convert inks or Lab to sRGB, through the embedded profile where there is one."""
    if profile and image.mode == "CMYK":
        from PIL import ImageCms

        try:
            source, srgb = io.BytesIO(profile), ImageCms.createProfile("sRGB")
            converted = ImageCms.profileToProfile(image, source, srgb, outputMode="RGB")  # type: ignore[arg-type]
            if converted is not None:
                return converted
        except ImageCms.PyCMSError:
            warn("the CMYK profile is unusable, so colours are approximate")
    return image.convert("RGB")


def _with_colour_key(pixels: np.ndarray, transparent: object) -> np.ndarray:
    """Add an alpha channel, if the file names one colour as transparent."""
    if transparent is None:
        return pixels
    opaque = np.any(np.atleast_3d(pixels) != np.asarray(transparent), axis=2)
    return np.dstack([pixels, np.where(opaque, 65535, 0).astype(np.uint16)])


def _ppm_maximum(image: Image.Image) -> int:
    """Return the value of white, which Pillow tells only to its decoder."""
    decoder, _, _, arguments = image.tile[0]  # type: ignore[attr-defined]
    return 255 if decoder == "raw" else arguments[-1]
