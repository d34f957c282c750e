"""A JPEG file as a list of segments (ITU-T T.81, annex B), for what Pillow does not offer."""

import io
import re
import struct
from collections.abc import Iterator

from PIL import Image, ImageChops, JpegImagePlugin

_START, _END = b"\xff\xd8", b"\xff\xd9"
# Inside the coded pixels, 0xFF is followed only by 0, by a restart code or by more padding.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_COMMENT = 0xFE
_APPLICATIONS = range(0xE0, 0xF0)
#: The applications' segments that say what the numbers mean. The rest are notes and previews.
_VITAL = (b"JFIF\0", b"ICC_PROFILE\0", b"Adobe")
_GAIN_MAPS = (b"hdr-gain-map", b"HDRGainMap", b"iso:ts:21496")  # Adobe's, Apple's and ISO's
_LAST_BLOCK = 18  # the side of the last block of pixels, and of the colour that it lends
#: The most EXIF data that one segment holds.
LONGEST_EXIF = 65533


def check_whole(image: Image.Image, data: bytes) -> None:
    """Refuse a JPEG whose end marker comes too soon, which libjpeg fills with grey in silence.

    A whole picture needs no more data, so it stays the same if more is put before that marker.
    """
    end = _end(data)
    if end is None:
        return  # Pillow will report any pixels that are missing
    longer = io.BytesIO(data[:end] + bytes(range(200)) + _END)
    changed = ImageChops.difference(image, JpegImagePlugin.JpegImageFile(longer)).getbbox()
    if changed is not None:
        left, top = changed[:2]
        if max(image.width - left, image.height - top) > _LAST_BLOCK:
            raise OSError("its data end before its pixels do")


def has_gain_map(data: bytes) -> bool:
    """Return whether a second JPEG follows, by which an HDR screen brightens the first."""
    end = _end(data)
    return end is not None and any(mark in data[end:] for mark in _GAIN_MAPS)


def with_only(data: bytes, exif: bytes | None) -> bytes:
    """Return the same coded pixels, with this EXIF and none of the file's own notes or previews."""
    parts = []
    for start, stop in _segments(data):
        segment = data[start:stop]
        is_note = segment[1] == _COMMENT or segment[1] in _APPLICATIONS
        if not is_note or segment[4:].startswith(_VITAL):
            parts.append(segment)
    if exif and len(exif) <= LONGEST_EXIF:
        place = 1 if parts[0][4:].startswith(b"JFIF") else 0  # which must come first
        parts.insert(place, b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif)
    return _START + b"".join(parts)


def _end(data: bytes) -> int | None:
    """Return where the main picture's end marker lies, or None if it has none."""
    *_, (start, stop) = _segments(data)
    return start if data[start:stop] == _END else None


def _segments(data: bytes) -> Iterator[tuple[int, int]]:
    """Yield where each segment starts and stops. A scan's includes its coded pixels."""
    marker = _MARKER.search(data, len(_START))
    while marker is not None:
        start = marker.start()
        if marker[0] == _END:
            yield start, marker.end()
            return
        length = int.from_bytes(data[start + 2 : start + 4])
        marker = _MARKER.search(data, start + 2 + length)
        yield start, len(data) if marker is None else marker.start()
