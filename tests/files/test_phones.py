"""HEIC, AVIF and JPEG: files that are cut short, wide colours, and gain maps."""

import io
import struct
from pathlib import Path

import numpy as np
import png
import pytest
from PIL import Image, PngImagePlugin, features

import kronlab as kl
from kronlab.files import read_image, write_image

NOISE = np.random.default_rng(0).integers(0, 256, (128, 128, 3), dtype=np.uint8)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def encoded(kind, **options):
    file, image = io.BytesIO(), Image.fromarray(NOISE)
    if kind == "HEIC":
        pytest.importorskip("pillow_heif").from_pillow(image).save(file, **options)
    elif kind == "AVIF" and not ("avif" in features.modules and features.check("avif")):
        pytest.skip("this Pillow has no AVIF")
    else:
        image.save(file, kind, **options, **{"speed": 10} if kind == "AVIF" else {})
    return file.getvalue()


def read(data):
    Path("a").write_bytes(data)
    return read_image("a")


def described(kind, primaries, curve):
    """Return a file whose nclx box has these codes."""
    if kind == "HEIC":
        codes = {"color_primaries": primaries, "transfer_characteristics": curve}
        return encoded(kind, save_nclx_profile=True, matrix_coefficients=6, tile_size=64, **codes)
    head, _, tail = encoded(kind).partition(b"colrnclx")
    return head + b"colrnclx" + struct.pack(">HH", primaries, curve) + tail[4:]


@pytest.mark.parametrize(("kind", "options"), [("HEIC", {"tile_size": 64}), ("AVIF", {})])
@pytest.mark.parametrize("open_ended", [False, True])
def test_a_file_that_is_cut_anywhere_is_refused(kind, options, open_ended):
    data = encoded(kind, **options)
    box = data.index(b"mdat") - 4
    if open_ended:  # a size of 0 means "to the end of the file"
        data = data[:box] + bytes(4) + data[box + 4 :]
    assert read(data).shape == NOISE.shape
    for length in (40, box, box + 6, len(data) // 2, len(data) - 1):
        with pytest.raises(ValueError, match=r"cannot read a: .*truncated"):
            read(data[:length])


def test_what_a_phone_appends_does_no_harm():
    data = encoded("JPEG")
    np.testing.assert_array_equal(read(data + b"\0\0\0\x18ftypmp42 a film"), read(data))
    data = encoded("HEIC")
    np.testing.assert_array_equal(read(data + b"\0\0\xff\xffmpvd half a film"), read(data))


def test_a_download_that_was_never_filled_in_is_warned_of():
    with pytest.warns(kl.KronlabWarning, match="ends in zeros"):
        read(encoded("HEIC")[:-500] + bytes(500))


@pytest.mark.parametrize(
    "options", [{}, {"progressive": True}, {"restart_marker_rows": 1}, {"subsampling": 0}]
)
def test_a_jpeg_that_was_cut_and_given_an_end_marker_is_refused(options):
    data = encoded("JPEG", **options)
    np.testing.assert_array_equal(read(data), Image.open(io.BytesIO(data)))
    for share in (0.3, 0.6, 0.9):
        with pytest.raises(ValueError, match=r"truncated"):
            read(data[: int(share * len(data))] + b"\xff\xd9")


@pytest.mark.parametrize("kind", ["HEIC", "AVIF"])
@pytest.mark.parametrize(
    ("codes", "kept"),
    [((9, 16), (9, 16)), ((9, 18), (9, 18)), ((12, 2), (12, 13)), ((1, 13), None), ((2, 2), None)],
)
def test_the_colour_description_reaches_a_png(kind, codes, kept):
    pixels = read(described(kind, *codes))
    for depth in (8, 16):
        write_image("b.png", pixels, like="a", depth=depth, overwrite=True)
        chunks = dict(png.Reader(bytes=Path("b.png").read_bytes()).chunks())
        assert chunks.get(b"cICP") == (kept and bytes([*kept, 0, 1]))


@pytest.mark.parametrize("target", ["b.jpg", "b.tif"])
def test_a_format_that_loses_the_colour_description_is_refused(target):
    def with_gamma(gamma):
        info = PngImagePlugin.PngInfo()
        info.add(b"gAMA", struct.pack(">I", gamma))
        return encoded("PNG", pnginfo=info)

    write_image(target, read(with_gamma(45455)), like="a")
    for data in (with_gamma(100000), described("AVIF", 12, 13)):
        with pytest.raises(ValueError, match=r"not sRGB.*use PNG"):
            write_image(target, read(data), like="a", overwrite=True)


@pytest.mark.parametrize(
    "mark",
    [
        b'xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/"',
        b"<HDRGainMap:HDRGainMapVersion>",
        b"urn:iso:std:iso:ts:21496:-1",
    ],
)
def test_the_gain_map_of_a_jpeg_is_said_to_be_dropped(mark):
    main = encoded("JPEG", comment=mark)
    pixels = read(main)  # an editor has dropped the map, and left its mention
    with pytest.warns(kl.KronlabWarning, match="gain map of a is dropped"):
        np.testing.assert_array_equal(read(main + main), pixels)


def test_the_gain_map_of_a_heic_is_said_to_be_dropped():
    exif = Image.Exif()
    exif[0x0110] = "Box"
    data = encoded("HEIC", exif=exif.tobytes())
    with pytest.warns(kl.KronlabWarning, match="gain map of a is dropped"):
        read(data.replace(b"Exif", b"tmap", 1))  # the kind of its second item


def test_a_deep_avif_is_refused():
    data = encoded("AVIF").replace(b"pixi\0\0\0\0\3\x08\x08\x08", b"pixi\0\0\0\0\3\n\n\n")
    flags = data.index(b"av1C") + 6
    with pytest.raises(ValueError, match="more than 8 bits to a sample"):
        read(data[:flags] + bytes([data[flags] | 0x40]) + data[flags + 1 :])


def test_the_reference_files(reference_dir):
    folder = reference_dir / "faults"
    with pytest.raises(ValueError, match=r"truncated.*mdat box runs past the end"):
        read_image(folder / "cut_short.heic")
    with pytest.raises(ValueError, match=r"'2\.100' may be a decimal or in thousands"):
        kl.files.read_psf(folder / "thousands.txt")
    encoded("AVIF")  # which skips without a decoder
    write_image("b.png", read_image(folder / "wide_colour.avif"), like=folder / "wide_colour.avif")
    assert b"cICP\x09\x10\0\1" in Path("b.png").read_bytes()


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "WEBP", "HEIC", "AVIF"])
@pytest.mark.parametrize("damage", [b"XX\0*\0\0\0\x08", b"MM\0*\x7f\0\0\x08"])
def test_damaged_exif_does_not_cost_the_picture(kind, damage):
    exif = Image.Exif()
    exif[0x0110] = "Box"
    header, data = b"MM\0*\0\0\0\x08", encoded(kind, exif=exif.tobytes())
    assert header in data
    if kind == "PNG":  # whose chunks have checksums
        damaged = encoded(kind, exif=exif.tobytes().replace(header, damage))
    else:
        damaged = data.replace(header, damage)
    np.testing.assert_array_equal(read(damaged), read(data))


def test_premultiplied_alpha_is_divided_out():
    pillow_heif = pytest.importorskip("pillow_heif")
    stored = np.full((64, 64, 4), (100, 50, 25, 128), np.uint8)
    pillow_heif.from_bytes("RGBa", (64, 64), stored.tobytes()).save("a.heic", quality=100)
    np.testing.assert_allclose(read_image("a.heic")[9, 9], [199, 100, 50, 128], atol=4)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
@pytest.mark.parametrize("orientation", [1, 6])
def test_an_unchanged_jpeg_keeps_its_pixels_and_not_its_secrets(options, orientation):
    exif = Image.Exif()
    exif.update({0x0110: "Box", 0x0112: orientation, 0x8825: {18: "SECRET"}})
    pixels = read(encoded("JPEG", exif=exif, comment="SECRET", **options) + b"a SECRET film")
    write_image("b.jpg", pixels.astype(float), like="a")
    np.testing.assert_array_equal(read_image("b.jpg"), pixels)
    assert b"SECRET" not in Path("b.jpg").read_bytes()
    with Image.open("b.jpg") as result:
        assert result.getexif()[0x0110] == "Box"
