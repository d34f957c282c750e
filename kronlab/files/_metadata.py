"""What a result inherits from its original: pixel size, colours, EXIF and a place on a map."""

from __future__ import annotations

import contextlib
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._warnings import warn

#: The kind and the body of each of some PNG chunks.
Chunks: TypeAlias = tuple[tuple[bytes, bytes], ...]

#: The PNG chunks that say what the numbers mean as colours.
COLOUR_CHUNKS = (b"cICP", b"sRGB", b"gAMA", b"cHRM")
SRGB_CICP = bytes([1, 13, 0, 1])
# sRGB's gamma, and then its white, red, green and blue, in the units of gAMA and cHRM.
_SRGB = {b"gAMA": [45455], b"cHRM": [31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000]}
_SRGB_TOLERANCE = 1000
_METRES = {
    "m": 1,
    "inch": 0.0254,
    "cm": 1e-2,
    "mm": 1e-3,
    **dict.fromkeys(["µm", "μm", "um", "micron", "microns", "\\u00B5m"], 1e-6),
    "nm": 1e-9,
    "Å": 1e-10,
}


class TiffTag(NamedTuple):
    """A tag, in the form in which tifffile writes one."""

    code: int
    kind: int
    length: int
    value: Any
    once: bool = True


@dataclass(frozen=True, eq=False)
class Metadata:
    """What a file says about its pixels.

    Attributes
    ----------
    resolution, unit
        Pixels per unit, across and down. With no unit, only their ratio counts.
    colour_chunks
        What the numbers mean as colours, in PNG's terms.
    exif
        The EXIF data that are fit to share.
    map_tags
        A GeoTIFF's place on the Earth.
    no_data
        The value that marks a pixel for which there is no measurement.
    display_table
        The colours, of shape (3, 256), in which ImageJ shows measured values.
    """

    resolution: tuple[float, float] | None = None
    unit: str | None = None
    colour_chunks: Chunks = ()
    exif: bytes | None = None
    map_tags: tuple[TiffTag, ...] = ()
    no_data: float | None = None
    display_table: np.ndarray | None = None

    def per(self, unit: str) -> tuple[float, float] | None:
        """Return the pixels per unit of length, if that is known."""
        if self.resolution is None or self.unit not in _METRES:
            return None
        across, down = self.resolution
        ratio = _METRES[unit] / _METRES[self.unit]
        return across * ratio, down * ratio

    def is_srgb(self) -> bool:
        """Return whether the colours would look the same without `colour_chunks`."""
        chunks = dict(self.colour_chunks)
        if b"cICP" in chunks:  # which overrules the others
            return chunks[b"cICP"] == SRGB_CICP
        if b"sRGB" in chunks:
            return True
        for kind, usual in _SRGB.items():
            if len(chunks.get(kind, b"")) == 4 * len(usual):
                numbers = struct.unpack(f">{len(usual)}I", chunks[kind])
                if abs(np.subtract(numbers, usual)).max() >= _SRGB_TOLERANCE:
                    return False
        return True

    def turned(self, orientation: object) -> Metadata:
        """Return the metadata of the picture once it is upright."""
        if self.resolution is None or orientation not in (5, 6, 7, 8):
            return self
        across, down = self.resolution
        return replace(self, resolution=(down, across))


def as_resolution(pair: Any) -> tuple[float, float] | None:
    """Return two numbers, or two (numerator, denominator), as floats; or None if they are junk."""
    with contextlib.suppress(TypeError, ValueError, ZeroDivisionError):
        across, down = (n[0] / n[1] if isinstance(n, tuple) else float(n) for n in pair)
        if 0 < across < 1e15 and 0 < down < 1e15:
            return across, down
    return None


def warn_of_gain_map(path: Path) -> None:
    """Say that the second picture, by which an HDR screen brightens the first, is not read."""
    warn(f"the HDR gain map of {path} is dropped, so highlights will be dimmer on an HDR screen")
