"""Choose the EXIF data that a result keeps: how the picture was taken, but not where or by whom."""

import warnings
from collections.abc import Callable
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base

#: The texts that a TIFF can hold too.
TEXT_TAGS = (Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright)
#: Only settings that are listed here are kept. Makers' notes, comments and tags of the future may
#: hold a place, a name or a serial number.
_SETTINGS = {
    Base[name]
    for name in """
    ExifVersion FlashPixVersion DateTimeOriginal DateTimeDigitized OffsetTime OffsetTimeOriginal
    OffsetTimeDigitized SubsecTime SubsecTimeOriginal SubsecTimeDigitized ExposureTime FNumber
    ExposureProgram ExposureMode ExposureIndex ExposureBiasValue ISOSpeedRatings ISOSpeed
    SensitivityType StandardOutputSensitivity RecommendedExposureIndex ShutterSpeedValue
    ApertureValue MaxApertureValue BrightnessValue MeteringMode LightSource Flash FlashEnergy
    FocalLength FocalLengthIn35mmFilm DigitalZoomRatio SubjectDistance SubjectDistanceRange
    FocalPlaneXResolution FocalPlaneYResolution FocalPlaneResolutionUnit SensingMethod ColorSpace
    Gamma WhiteBalance SceneCaptureType CustomRendered GainControl Contrast Saturation Sharpness
    LensSpecification LensMake LensModel
    """.split()  # noqa: SIM905
}
_COLOUR_SPACE = 1  # in the table Interop: "R03" marks a camera's Adobe RGB


def read(load: Callable[[], Image.Exif]) -> tuple[bytes | None, object]:
    """Return the EXIF data to keep, and the orientation. Damage to them never costs the picture."""
    orientation = None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="PIL")
        try:
            exif = load()
            orientation = exif.get(Base.Orientation)
            kept = _shareable(exif)
            return (kept.tobytes() if len(kept) else None), orientation
        except Exception:
            return None, orientation


def parse(data: bytes | None) -> Image.Exif:
    """Return the tags in a block of EXIF data."""
    exif = Image.Exif()
    exif.load(data or b"")
    return exif


def texts(data: bytes | None) -> dict[int, bytes]:
    """Return those of `TEXT_TAGS` that are in a block of EXIF data."""
    exif = parse(data)
    return {tag: _as_stored(exif[tag]) for tag in TEXT_TAGS if isinstance(exif.get(tag), str)}


def with_orientation(data: bytes | None, orientation: object) -> bytes | None:
    """Return EXIF data for pixels that are stored as the camera stored them, not upright."""
    if orientation not in range(2, 9):
        return data
    exif = _shareable(parse(data))
    exif[Base.Orientation] = orientation
    return exif.tobytes()


def _shareable(exif: Image.Exif) -> Image.Exif:
    """Return a copy with no place, owner, serial number, orientation or thumbnail."""
    settings = exif.get_ifd(IFD.Exif)
    kept = Image.Exif()
    for tag in (*TEXT_TAGS, Base.ImageDescription, Base.Software):
        if isinstance(exif.get(tag), str | bytes):
            kept[tag] = _as_stored(exif[tag])

    # A credit is meant to travel, but some cameras fill it in with their owner's name.
    owner = _as_stored(settings.get(Base.CameraOwnerName, b"")).strip(b" \0")
    if owner and owner in kept.get(Base.Artist, b""):
        del kept[Base.Artist]

    kept_settings = {tag: value for tag, value in settings.items() if tag in _SETTINGS}
    if IFD.Interop in settings and (space := exif.get_ifd(IFD.Interop).get(_COLOUR_SPACE)):
        kept_settings[IFD.Interop] = {_COLOUR_SPACE: space}
    if kept_settings:
        kept[IFD.Exif] = kept_settings
    return kept


def _as_stored(text: Any) -> bytes:
    """Return a text's own bytes. Pillow reads any as Latin-1, but would write only ASCII."""
    return text if isinstance(text, bytes) else str(text).encode("latin-1", "replace")
