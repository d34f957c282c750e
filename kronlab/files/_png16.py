"""PNG with 16 bits in each of several channels, which Pillow alone would reduce to 8."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

SIGNATURE = b"\x89PNG\r\n\x1a\n"

# Width, height, depth, colour type, compression, filter method and interlacing.
_HEADER = struct.Struct(">IIBBBBB")
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels


def header(path: Path, kinds: tuple[bytes, ...]) -> tuple[int, tuple[tuple[bytes, bytes], ...]]:
    """Return a PNG file's bits to a sample, and its leading chunks of these kinds."""
    chunks = {}
    for kind, body in _chunks(path.read_bytes()):
        if kind == b"IDAT":  # the pixels begin
            break
        chunks[kind] = body
    _, _, depth, *_ = _HEADER.unpack(chunks[b"IHDR"])
    return depth, tuple((kind, body) for kind, body in chunks.items() if kind in kinds)


def decode(path: Path) -> np.ndarray:
    """Return the samples of a 16-bit PNG file."""
    chunks = list(_chunks(path.read_bytes()))
    width, height, _, colour_type, _, _, interlace = _HEADER.unpack(dict(chunks)[b"IHDR"])
    stream = b"".join(body for kind, body in chunks if kind == b"IDAT")

    def unpack(mode: str, layout: str) -> np.ndarray:
        return np.asarray(Image.frombytes(mode, (width, height), stream, "zip", layout, interlace))

    if colour_type == _COLOUR_TYPES[1]:
        return unpack("I;16", "I;16B")
    if colour_type == _COLOUR_TYPES[2]:  # four bytes to a pixel, like 8-bit RGBA
        return unpack("RGBA", "RGBA").view(">u2")
    # Pillow keeps the high byte of each sample. Told the wrong byte order, it keeps the low one.
    mode = "RGB" if colour_type == _COLOUR_TYPES[3] else "RGBA"
    high = unpack(mode, f"{mode};16B").astype(np.uint16)
    low = unpack(mode, f"{mode};16L")
    return high << 8 | low


def encode(file: BinaryIO, pixels: np.ndarray, extras: Iterable[tuple[bytes, bytes]]) -> None:
    """Write an array of uint16, with one to four channels, as a PNG file with `extras` chunks."""
    height, width, channels = np.atleast_3d(pixels).shape
    rows = np.ascontiguousarray(pixels, dtype=">u2").reshape(height, -1).view(np.uint8)
    filtered = np.insert(rows, 0, 2, axis=1)  # filter 2: less the row above
    filtered[1:, 1:] -= rows[:-1]
    layout = _HEADER.pack(width, height, 16, _COLOUR_TYPES[channels], 0, 0, 0)
    stream = zlib.compress(filtered.data, 3)

    file.write(SIGNATURE)
    for kind, body in [(b"IHDR", layout), *extras, (b"IDAT", stream), (b"IEND", b"")]:
        file.write(struct.pack(">I", len(body)) + kind + body)
        file.write(_checksum(kind, body))


def _checksum(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", zlib.crc32(body, zlib.crc32(kind)))


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the kind and body of each chunk, up to the one that ends the image."""
    start, kind = len(SIGNATURE), b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, start)
        body = data[start + 8 : start + 8 + length]
        start += length + 12  # the length, the kind and the checksum take four bytes each
        if data[start - 4 : start] != _checksum(kind, body):
            raise OSError("a PNG chunk fails its checksum")
        yield kind, body
