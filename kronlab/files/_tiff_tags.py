"""Turn a TIFF's tags into `Metadata`, and back. ImageJ, OME and GeoTIFF each add their own."""

import contextlib
import re
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from PIL.ExifTags import Base
from tifffile import DATATYPE, PHOTOMETRIC

from . import _exif
from ._metadata import Metadata, TiffTag, as_resolution
from ._picture import Picture

# The pixel size, tie points and transformation; the three tables of keys; a satellite's RPCs.
_MAP_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
_GDAL_METADATA = 42112  # the bands' names, units, scales and offsets
_GDAL_NO_DATA = 42113
_ICC_PROFILE = 34675
_STALE_STATISTICS = re.compile(rb'\s*<Item name="STATISTICS_.*?</Item>')
_UNITS = {2: "inch", 3: "cm"}
_NO_UNIT = 1


def read(tiff: Any, page: Any) -> Metadata:
    """Return the metadata of a tifffile page."""
    resolution, unit = _pixel_size(tiff, page)
    with open(tiff.filehandle.path, "rb") as file:
        exif, _ = _exif.read(lambda: _load_exif(file))
    no_data = None
    with contextlib.suppress(TypeError, ValueError):
        no_data = float(page.tags.valueof(_GDAL_NO_DATA))
    return Metadata(
        resolution,
        unit,
        exif=exif,
        map_tags=_map_tags(page),
        no_data=no_data,
        display_table=_display_table(page) if has_display_table(tiff, page) else None,
    )


def has_display_table(tiff: Any, page: Any) -> bool:
    """Return whether the page holds measurements, and a palette or inversion only to show them."""
    from_a_microscope = tiff.is_imagej or tiff.is_ome or tiff.is_lsm
    is_mapped = page.photometric in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.MINISWHITE)
    return bool(from_a_microscope and is_mapped and page.bitspersample >= 8)


def options(picture: Picture) -> dict[str, Any]:
    """Return the arguments by which ``tifffile.imwrite`` stores a picture's metadata."""
    metadata, profile = picture.metadata, picture.icc_profile
    texts = _exif.texts(metadata.exif)
    if metadata.no_data is not None:
        texts[_GDAL_NO_DATA] = f"{metadata.no_data:.17g}".encode()
    tags = [TiffTag(code, DATATYPE.ASCII, 0, text) for code, text in texts.items()]
    tags += metadata.map_tags
    if profile:
        tags.append(TiffTag(_ICC_PROFILE, DATATYPE.UNDEFINED, len(profile), profile))
    chosen: dict[str, Any] = {"extratags": tags}

    codes = {name: code for code, name in _UNITS.items()}
    if metadata.resolution:
        chosen["resolution"] = metadata.resolution
        chosen["resolutionunit"] = codes.get(metadata.unit or "", _NO_UNIT)
    fits_a_palette = picture.pixels.ndim == 2 and picture.pixels.dtype == np.uint8
    if metadata.display_table is not None and fits_a_palette:
        chosen["photometric"] = PHOTOMETRIC.PALETTE
        chosen["colormap"] = metadata.display_table
        chosen["description"] = b"ImageJ=1.11a\n"  # which says that it is only for display
    if metadata.unit is not None and metadata.unit not in codes:  # TIFF itself has no microns
        name = re.sub("[µμ]", "u", metadata.unit).encode("ascii", "backslashreplace")
        chosen["description"] = b"ImageJ=1.11a\nunit=" + name + b"\n"
    return chosen


def _pixel_size(tiff: Any, page: Any) -> tuple[tuple[float, float] | None, str | None]:
    """Return the resolution and its unit. ImageJ and OME keep theirs in the description."""
    if ome := tiff.ome_metadata:
        sizes = [re.search(rf'PhysicalSize{axis}="([\d.eE+-]+)"', ome) for axis in "XY"]
        if resolution := as_resolution([(1, float(size[1])) for size in sizes if size]):
            named = re.search(r'PhysicalSizeXUnit="([^"]+)"', ome)
            return resolution, named[1] if named else "µm"
    value = page.tags.valueof
    resolution = as_resolution((value("XResolution"), value("YResolution")))
    unit = _UNITS.get(value("ResolutionUnit", 2))
    return resolution, (tiff.imagej_metadata or {}).get("unit", unit)


def _load_exif(file: BinaryIO) -> Image.Exif:
    exif = Image.Exif()
    exif.load_from_fp(file)
    for tag in {Base.ImageDescription, Base.Software} & set(exif):
        del exif[tag]  # programs put the array's layout there
    return exif


def _map_tags(page: Any) -> tuple[TiffTag, ...]:
    if not any(code in page.tags for code in _MAP_TAGS):
        return ()
    tags = []
    for code in (*_MAP_TAGS, _GDAL_METADATA):
        if (tag := page.tags.get(code)) is None:
            continue
        if isinstance(tag.value, str):
            text = _STALE_STATISTICS.sub(b"", tag.value.encode())
            tags.append(TiffTag(code, tag.dtype, 0, text))
        else:
            tags.append(TiffTag(code, tag.dtype, tag.count, tag.value))
    return tuple(tags)


def _display_table(page: Any) -> np.ndarray | None:
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return np.tile(np.linspace(65535, 0, 256).astype(np.uint16), (3, 1))
    if page.colormap is not None and page.colormap.shape == (3, 256):
        return page.colormap.astype(np.uint16)
    return None
