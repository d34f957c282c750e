"""What a file says about its pixels is believed, and reaches the result."""

import struct
from pathlib import Path

import numpy as np
import png
import pytest
import scipy.io
import scipy.sparse
import tifffile
from PIL import Image, PngImagePlugin, features
from PIL.ExifTags import IFD, Base

import kronlab as kl
from kronlab.cli import main
from kronlab.files import read_image, write_image

RAMP = (np.arange(40 * 50).reshape(40, 50) % 251).astype(np.uint8)
RGB = np.dstack([RAMP, RAMP[::-1], RAMP[:, ::-1]])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy(source, target):
    write_image(target, read_image(source) // 2, like=source)
    return target


@pytest.mark.parametrize(("extra", "restored"), [("unspecified", True), ("unassalpha", False)])
def test_a_tiff_says_whether_its_last_band_is_alpha(extra, restored):
    band = kl.problems.make_problem(kl.problems.gaussian_psf(1), 40, scene="leaves").b
    bands = np.dstack([band] * 4).astype(np.float32)
    tifffile.imwrite("a.tif", bands, photometric="rgb", extrasamples=[extra])
    assert main(["deblur", "a.tif", "--psf", "gaussian:1", "-o", "b.tif", "-q"]) == 0
    result = read_image("b.tif")
    np.testing.assert_allclose(result[..., 3], result[..., 0] if restored else band, atol=1e-5)
    with tifffile.TiffFile("b.tif") as tiff:
        assert (tiff.pages[0].extrasamples[-1] == 0) == restored


@pytest.mark.parametrize("depth", [1, 2, 4, 8])
def test_a_transparent_grey_level(depth):
    levels = RAMP % 2 ** min(depth, 7)
    with open("a.png", "wb") as file:
        png.Writer(50, 40, greyscale=True, bitdepth=depth, transparent=1).write(
            file, levels.tolist()
        )
    np.testing.assert_array_equal(read_image("a.png")[..., 1] == 0, levels == 1)


@pytest.mark.parametrize("depth", [8, 16])
def test_the_colour_chunks_of_a_png_are_kept(depth):
    chunks = {b"gAMA": struct.pack(">I", 100000), b"cHRM": bytes(range(32))}
    info = PngImagePlugin.PngInfo()
    for name, data in chunks.items():
        info.add(name, data)
    Image.fromarray(RGB).save("a.png", pnginfo=info)
    write_image("b.png", RGB, like="a.png", depth=depth)
    assert chunks.items() <= dict(png.Reader(bytes=Path("b.png").read_bytes()).chunks()).items()


@pytest.mark.parametrize("target", ["b.jpg", "b.png", "b.tif"])
def test_exif_and_the_pixel_size_are_kept_but_not_the_place(target):
    exif = Image.Exif()
    exif.update({Base.Model: "Box", Base.Orientation: 6})
    exif[IFD.Exif], exif[IFD.GPSInfo] = {Base.ISOSpeedRatings: 400}, {1: "N"}
    Image.fromarray(RGB).save("a.jpg", exif=exif, dpi=(300, 300))
    with Image.open(copy("a.jpg", target)) as image:
        kept = image.getexif()
        assert image.size == (40, 50) and kept.get(Base.Orientation, 1) == 1
        assert kept[Base.Model] == "Box" and not kept.get_ifd(IFD.GPSInfo)
        assert target == "b.tif" or kept.get_ifd(IFD.Exif)[Base.ISOSpeedRatings] == 400
        assert float(image.info["dpi"][0]) == pytest.approx(300, abs=0.1)


def test_a_microscope_keeps_its_pixel_size():
    tifffile.imwrite("a.tif", RAMP, imagej=True, resolution=(8, 8), metadata={"unit": "um"})
    with tifffile.TiffFile(copy("a.tif", "b.tif")) as tiff:
        page, unit = tiff.pages[0], (tiff.imagej_metadata or {}).get("unit")
        per_micron = (
            page.get_resolution()[0] if unit else page.get_resolution("centimeter")[0] / 1e4
        )
    assert per_micron == pytest.approx(8)


def test_fits_keeps_its_primary_header_and_its_format():
    fits = pytest.importorskip("astropy.io.fits")
    primary = fits.PrimaryHDU()
    primary.header["EXPTIME"] = 30
    fits.HDUList([primary, fits.CompImageHDU(RAMP.astype(np.int16))]).writeto("a.fits.fz")
    assert main(["deblur", "a.fits.fz", "--psf", "gaussian:0.3", "--lam", "0.1", "-q"]) == 0
    assert fits.getheader("a-deblurred.fits")["EXPTIME"] == 30


def test_matlab_files():
    scipy.io.savemat("sparse.mat", {"S": scipy.sparse.csc_array(np.eye(3))})
    with pytest.raises(ValueError, match=r"sparse\.mat.*sparse matrices"):
        read_image("sparse.mat")
    with open("new.mat", "wb") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF\r\n")
    with pytest.raises(ValueError, match=r"7\.3"):
        read_image("new.mat")


def test_an_option_that_does_not_apply_gets_a_warning():
    Image.fromarray(RAMP).save("a.png")
    for option in ({"key": "x"}, {"channel_axis": 0}):
        with pytest.warns(kl.KronlabWarning, match="does not apply to a.png"):
            read_image("a.png", **option)


@pytest.mark.parametrize("name", ["a.heic", "a.avif"])
def test_the_files_of_phones(name):
    smooth = (255 * kl.problems.photograph("chelsea")[:64, :96]).astype(np.uint8)
    if name == "a.heic":
        pytest.importorskip("pillow_heif").from_pillow(Image.fromarray(smooth)).save(
            name, quality=95
        )
    elif "avif" in features.modules and features.check("avif"):
        Image.fromarray(smooth).save(name, quality=95)
    else:
        pytest.skip("this Pillow has no AVIF")
    assert abs(read_image(name) - smooth.astype(float)).mean() < 3


def test_the_reference_files(reference_dir):
    folder = reference_dir / "faults"
    untagged = folder / "no_photometric.tif"
    np.testing.assert_array_equal(read_image(untagged), tifffile.imread(untagged))
    assert np.count_nonzero(read_image(folder / "grey4_transparent.png")[..., 1] == 0) == 32
    assert read_image(folder / "palette_alpha.tif").shape == (40, 50, 4)
    try:
        assert read_image(folder / "webp_inside.tif").ndim == 3
    except (ValueError, ImportError) as error:
        assert "imagecodecs" in str(error) and "damaged" not in str(error)


@pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.tif", "a.webp"])
@pytest.mark.parametrize("target", ["b.jpg", "b.png", "b.tif"])
def test_the_credit_is_kept_but_not_the_owner(source, target):
    notice, exif = "© 2024 José".encode(), Image.Exif()
    exif.update({Base.Copyright: notice, Base.Artist: "SECRET", Base.HostComputer: "SECRET"})
    private = (Base.CameraOwnerName, Base.BodySerialNumber, Base.LensSerialNumber, 0xA437)
    exif[IFD.Exif] = dict.fromkeys((*private, Base.ImageUniqueID), "SECRET")
    Image.fromarray(RGB).save(source, exif=exif.tobytes())
    if source == "a.tif":  # where Pillow writes a question mark for each byte that is not ASCII
        Path(source).write_bytes(Path(source).read_bytes().replace(b"?? 2024 Jos??", notice))
    assert b"SECRET" in Path(source).read_bytes()
    written = Path(copy(source, target)).read_bytes()
    assert notice in written and b"SECRET" not in written


def test_a_cameras_mark_of_adobe_rgb_is_kept():
    exif = Image.Exif()
    exif[IFD.Exif] = {Base.ColorSpace: 65535, IFD.Interop: {1: "R03"}}
    Image.fromarray(RGB).save("a.jpg", exif=exif)
    with Image.open(copy("a.jpg", "b.jpg")) as image:
        assert image.getexif().get_ifd(IFD.Interop) == {1: "R03"}


def geotiff(pixels, no_data):
    place = {
        33550: (10.0, 10.0, 0.0),
        33922: (0.0, 0.0, 0.0, 5e5, 4e6, 0.0),
        34735: (1, 1, 0, 1, 3072, 0, 1, 32633),
    }
    tags = [(code, 3 if code == 34735 else 12, len(value), value) for code, value in place.items()]
    tifffile.imwrite("a.tif", pixels, extratags=[*tags, (42113, 2, 0, str(no_data))])
    return place


@pytest.mark.parametrize(("dtype", "mark"), [("u1", 0), ("i2", -9999), ("f4", np.nan)])
def test_a_geotiff_keeps_its_place_and_its_holes(dtype, mark):
    original = np.maximum(RAMP, 1).astype(dtype)
    original[:5] = mark
    place = geotiff(original, mark)
    write_image("b.tif", np.zeros(RAMP.shape), like="a.tif")
    with tifffile.TiffFile("b.tif") as tiff:
        page = tiff.pages[0]
        assert {code: page.tags[code].value for code in place} == place
        np.testing.assert_equal(float(page.tags[42113].value), mark)
        np.testing.assert_array_equal(page.asarray()[:5], original[:5], strict=True)
        assert np.all(page.asarray()[5:] == (1 if mark == 0 else 0))


def test_a_geotiff_is_refused_where_its_place_would_be_lost():
    geotiff(RAMP, 0)
    with pytest.raises(ValueError, match="PNG cannot hold the original's place"):
        copy("a.tif", "b.png")
    with pytest.raises(ValueError, match="another size"):
        write_image("b.tif", RAMP[5:], like="a.tif")
    assert write_image("b.png", RAMP, like="a.tif", depth=8).path.exists()


def test_imagej_s_table_is_for_display_and_is_kept():
    fire = (256 * np.clip(3 * np.arange(256) - [[0], [255], [510]], 0, 255)).astype(np.uint16)
    tifffile.imwrite("a.tif", RAMP, imagej=True, colormap=fire)
    np.testing.assert_array_equal(read_image("a.tif"), RAMP)
    np.testing.assert_array_equal(read_image(copy("a.tif", "b.tif")), RAMP // 2)
    with tifffile.TiffFile("b.tif") as tiff:
        np.testing.assert_array_equal(tiff.pages[0].colormap, fire)
    inverted = {"photometric": "miniswhite", "description": "ImageJ=1.54\n", "metadata": None}
    tifffile.imwrite("a.tif", RAMP, **inverted)
    np.testing.assert_array_equal(read_image("a.tif"), RAMP)


def test_a_raw_mosaic_is_refused_until_it_has_its_colours():
    fits = pytest.importorskip("astropy.io.fits")
    header = fits.Header({"BAYERPAT": "GRBG"})
    fits.writeto("raw.fits", RAMP, header)
    tifffile.imwrite("raw.tif", RAMP, extratags=[(33422, 1, 4, bytes([0, 1, 1, 2]))])
    for name in ("raw.fits", "raw.tif"):
        with pytest.raises(ValueError, match="raw Bayer mosaic"):
            read_image(name)
    fits.writeto("colour.fits", np.moveaxis(RGB, 2, 0), header)
    np.testing.assert_array_equal(read_image("colour.fits", channel_axis=0), RGB)
    fits.writeto("grey.fits", RAMP, fits.Header({"BAYERPAT": "NONE"}))
    np.testing.assert_array_equal(read_image("grey.fits"), RAMP)


@pytest.mark.parametrize(
    "card",
    [
        b"OBSERVER= 'A\tSmith'",
        b"OBSERVER= 'A Smith' / caf\xe9",
        b"OBSERVER= A Smith",
        b"OBSERVER= 'A Smith",
        b"observer= 'A Smith'",
        b"OBS$RV R= 'A Smith'",
        b"OBSERVER='A Smith'",
        b"HISTORY A\0Smith",
        b"A Smith was here",
    ],
)
@pytest.mark.filterwarnings("ignore:The following header keyword")  # from our own check of it
def test_a_faulty_fits_header_is_mended_and_stays_whole(card):
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto("a.fits", RAMP, fits.Header({"OBSERVER": "x", "SITELAT": 51.5}))
    data = Path("a.fits").read_bytes()
    start = data.index(b"OBSERVER")
    Path("a.fits").write_bytes(data[:start] + card.ljust(80) + data[start + 80 :])
    assert b"A Smith" in Path(copy("a.fits", "b.fits")).read_bytes()
    assert fits.getheader("b.fits")["SITELAT"] == 51.5


@pytest.mark.parametrize("compressed", [False, True])
def test_every_kind_of_fits_card_is_kept(compressed):
    fits = pytest.importorskip("astropy.io.fits")
    cards = {"NOTES": "long " * 40 + "end", "HIERARCH ESO DET GAIN": 1.25, "CRVAL1": 1 / 4}
    header = fits.Header(cards | {"HISTORY": "flat-fielded"})
    unit = (fits.CompImageHDU if compressed else fits.ImageHDU)(RAMP.astype(np.uint16), header)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto("a.fits")
    data, kept = fits.getdata(copy("a.fits", "b.fits"), header=True)
    np.testing.assert_array_equal(data, RAMP // 2)
    assert {key: kept[key] for key in cards} == cards and kept["HISTORY"][0] == "flat-fielded"
