"""Read a phone's HEIC files, through pillow-heif, and AVIF, through Pillow."""

import struct
from dataclasses import replace

import numpy as np
from PIL import features

from .._warnings import warn
from . import _boxes, _exif, _metadata, _pillow
from ._picture import Picture, Request, UnreadableError, divide_out_alpha

_HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"msf1")
_GAIN_MAPS = {b"iinf": b"tmap", b"iprp": b"aux:hdrgainmap"}  # the standard's mark, and Apple's
_HIGH_BIT_DEPTH = 0x40
_UNSPECIFIED = (0, 2)  # as codes of primaries or of a curve
_UNWRITTEN = bytes(256)  # what ends a file whose room was claimed but never filled


def read(request: Request) -> Picture:
    """Read the main picture of a file that starts with an ``ftyp`` box."""
    with request.path.open("rb") as file:
        start = file.read(256)
        brands = start[8 : int.from_bytes(start[:4])]
        is_avif = b"avif" in brands or b"avis" in brands
        if not is_avif and not any(brand in brands for brand in _HEIC_BRANDS):
            raise UnreadableError("it is a video, or other media; export one frame as PNG")
        data = start + file.read()
    top = dict(_boxes.boxes(data))
    meta = dict(_boxes.boxes(top.get(b"meta", b"")[4:]))  # after its version and flags
    if b"iloc" in meta and _boxes.bytes_needed(meta[b"iloc"]) > len(data):
        raise OSError("its pixels run past the end of the file")  # libheif would paint them green
    picture = _read_avif(request, meta) if is_avif else _read_heic(request)
    if top.get(b"mdat", b"").endswith(_UNWRITTEN):
        warn(f"{request.path} ends in zeros: if part of the picture is missing, copy it again")
    if any(mark in meta.get(box, b"") for box, mark in _GAIN_MAPS.items()):
        _metadata.warn_of_gain_map(request.path)
    return picture


def _read_heic(request: Request) -> Picture:
    try:
        import pillow_heif
    except ImportError as error:
        raise ImportError(
            f"{request.path} is a HEIC file: run `pip install pillow-heif`, or export it as JPEG"
        ) from error

    try:
        images = pillow_heif.open_heif(request.path, convert_hdr_to_8bit=False)
    except (ValueError, EOFError) as error:
        raise UnreadableError(f"it is a truncated or damaged HEIC file ({error})") from None
    index = images.primary_index if request.frame is None else request.choose_frame(len(images))
    image = images[index]
    request.check_size(image.size[::-1])
    exif, _ = _exif.read(lambda: _exif.parse(image.info.get("exif")))
    metadata = _metadata.Metadata(exif=exif)
    pixels = np.array(image)  # which the decoder has turned upright
    if image.premultiplied_alpha:
        pixels = divide_out_alpha(pixels, np.iinfo(pixels.dtype).max)
    profile, nclx = image.info.get("icc_profile"), image.info.get("nclx_profile")
    picture = Picture(pixels, profile, alpha=image.has_alpha, metadata=metadata)
    if not nclx:
        return picture
    return _with_nclx(picture, nclx["color_primaries"], nclx["transfer_characteristics"])


def _read_avif(request: Request, meta: dict[bytes, bytes]) -> Picture:
    if "avif" not in features.modules or not features.check("avif"):
        raise UnreadableError("it is AVIF, which needs Pillow 11.3 or later; or export it as PNG")
    properties = _boxes.main_properties(meta)
    if _is_deep(dict(properties)):
        raise UnreadableError(
            "it has more than 8 bits to a sample, and Pillow would read only 8 of them; convert "
            "it to a 16-bit PNG, as `avifdec --depth 16` does"
        )
    try:
        picture = _pillow.read(request, ("AVIF",))
    except (ValueError, OSError):
        # The decoder gives up at damaged EXIF data, but passes over an item of an unknown kind.
        items = meta.get(b"iinf", b"")
        if b"Exif" not in items:
            raise
        data = request.path.read_bytes().replace(items, items.replace(b"Exif", b"skip"), 1)
        picture = _pillow.read(request, ("AVIF",), data)
    for kind, body in properties:
        if kind == b"colr" and body.startswith(b"nclx"):
            picture = _with_nclx(picture, *struct.unpack_from(">HH", body, 4))
    return picture


def _is_deep(properties: dict[bytes, bytes]) -> bool:
    """Return whether either of the boxes that can say so gives an AVIF more than 8 bits."""
    bits = properties.get(b"pixi", bytes(6))[5]
    coding_flags = properties.get(b"av1C", bytes(3))[2]
    return bits > 8 or bool(coding_flags & _HIGH_BIT_DEPTH)


def _with_nclx(picture: Picture, primaries: int, curve: int) -> Picture:
    """Describe the colours as PNG's cICP chunk does, which shares the codes of ITU-T H.273."""
    srgb_primaries, srgb_curve = _metadata.SRGB_CICP[:2]
    if primaries in _UNSPECIFIED:
        primaries = srgb_primaries
    if curve in _UNSPECIFIED:
        curve = srgb_curve
    codes = bytes([primaries, curve, 0, 1])  # decoded to RGB, over the full range
    if picture.icc_profile or codes == _metadata.SRGB_CICP:
        return picture
    metadata = replace(picture.metadata, colour_chunks=((b"cICP", codes),))
    return replace(picture, metadata=metadata)
