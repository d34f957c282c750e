"""Encode pixels that are already in a type their format can hold."""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import scipy
from PIL import Image, PngImagePlugin

from . import _fits, _jpeg, _png16, _tiff
from ._metadata import Metadata
from ._picture import Picture


@dataclass(frozen=True)
class FileFormat:
    """What a format can hold. One with no `depths` holds bare arrays of any type."""

    name: str
    encode: Callable[[BinaryIO, Picture], None]
    depths: tuple[int, ...] = ()
    alpha: bool = True
    longest_side: int = 2**31 - 1
    bands: bool = True  # whether it holds channels that are not grey, RGB or alpha


def _encode_png(file: BinaryIO, picture: Picture) -> None:
    metadata, profile = picture.metadata, picture.icc_profile
    chunks = dict(metadata.colour_chunks)
    if profile:
        chunks.pop(b"sRGB", None)  # PNG allows only one of the two
    if size := _pixel_size_chunk(metadata):
        chunks[b"pHYs"] = size

    if picture.pixels.dtype == np.uint16:
        if profile:
            chunks[b"iCCP"] = b"ICC profile\0\0" + zlib.compress(profile)
        if metadata.exif:
            chunks[b"eXIf"] = metadata.exif.removeprefix(b"Exif\0\0")
        _png16.encode(file, picture.pixels, chunks.items())
        return

    info = PngImagePlugin.PngInfo()
    for kind, body in chunks.items():
        info.add(kind, body)
    options: dict[str, Any] = {"pnginfo": info, "icc_profile": profile, "exif": metadata.exif}
    if size and metadata.per("inch"):  # Pillow takes this chunk only so
        options["dpi"] = metadata.per("inch")
    Image.fromarray(picture.pixels).save(file, "PNG", **options)


def _pixel_size_chunk(metadata: Metadata) -> bytes | None:
    """Return the body of pHYs: the pixels per metre or, with no unit, their proportions."""
    in_metres = metadata.unit is not None
    sizes = metadata.per("m") if in_metres else metadata.resolution
    if sizes is None or min(sizes) < 1 or max(sizes) >= 2**31 - 1:
        return None
    across, down = sizes
    return struct.pack(">IIB", round(across), round(down), in_metres)


def _encode_jpeg(file: BinaryIO, picture: Picture) -> None:
    dpi, exif = picture.metadata.per("inch"), picture.metadata.exif or b""
    Image.fromarray(picture.pixels).save(
        file,
        "JPEG",
        quality=95,
        subsampling=0,
        icc_profile=picture.icc_profile,
        dpi=dpi if dpi and max(dpi) < 2**16 - 1 else (0, 0),
        exif=exif if len(exif) <= _jpeg.LONGEST_EXIF else b"",
    )


def _encode_npy(file: BinaryIO, picture: Picture) -> None:
    np.save(file, picture.pixels, allow_pickle=False)


def _encode_mat(file: BinaryIO, picture: Picture) -> None:
    scipy.io.savemat(file, {"image": picture.pixels})


PNG = FileFormat("PNG", _encode_png, (8, 16), bands=False)
JPEG = FileFormat("JPEG", _encode_jpeg, (8,), alpha=False, longest_side=65500, bands=False)
TIFF = FileFormat("TIFF", _tiff.encode, (8, 16, 32))
FITS = FileFormat("FITS", _fits.encode)

FORMATS = {
    ".png": PNG,
    ".jpg": JPEG,
    ".jpeg": JPEG,
    ".tif": TIFF,
    ".tiff": TIFF,
    ".npy": FileFormat("NumPy", _encode_npy),
    ".mat": FileFormat("MATLAB", _encode_mat),
    ".fits": FITS,
    ".fit": FITS,
    ".fts": FITS,
}
