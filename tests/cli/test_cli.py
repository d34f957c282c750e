import re
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

import kronlab as kl
from kronlab import problems
from kronlab.cli import _deblur
from kronlab.cli._psf import load_psf
from kronlab.files import read_image, write_image

PSF = problems.motion_psf(5, 30)
SMALL = "deblur photo.png --psf motion:5,30"


@pytest.fixture(autouse=True)
def photo(kronlab):
    blurred = problems.make_problem(PSF, (31, 45), scene="leaves").b
    write_image("photo.png", np.rint(255 * blurred).astype(np.uint8))


def test_the_command_gives_what_the_function_gives(kronlab):
    code, out, err = kronlab(f"{SMALL} -o sharp.png --figure new/report.png")
    expected = kl.deblur(read_image("photo.png"), PSF)
    assert (code, err) == (0, "")
    assert re.match(rf"lambda {expected.lam:.3g}, .* {expected.iterations} steps?, [\d.]+ s", out)
    assert "method: CG on the unseen border" in out
    np.testing.assert_allclose(read_image("sharp.png"), expected.image.clip(0, 255), atol=0.501)
    assert read_image("new/report.png").std() > 10


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--lam 0.1 --boundary zero --center 0,1",
            {"lam": 0.1, "boundary": "zero", "center": (0, 1)},
        ),
        (
            "--lam wgcv --omega 3 --boundary reflexive --penalty identity",
            {"lam": "wgcv", "omega": 3, "boundary": "reflexive", "penalty": "identity"},
        ),
        ("--lam discrepancy --noise 2 --eta 1.5", {"lam": "discrepancy", "noise": 2, "eta": 1.5}),
        (
            "--linear-light --precision fp64 --rtol 0.01 --device cpu --tile 40",
            {"linear_light": True, "precision": "fp64", "rtol": 0.01, "device": "cpu", "tile": 40},
        ),
    ],
)
def test_options_reach_deblur(kronlab, flags, options):
    assert kronlab(f"{SMALL} -q -o x.npy {flags}") == (0, "", "")
    np.testing.assert_allclose(
        np.load("x.npy"), kl.deblur(read_image("photo.png"), PSF, **options).image
    )


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_16_bit_colour_and_alpha_survive(kronlab, suffix):
    image = np.full((9, 11, 4), (40001, 257, 12345, 0), dtype=np.uint16)
    image[..., 3] = np.arange(11) * 6001
    write_image(f"deep.{suffix}", image)
    assert kronlab(f"deblur deep.{suffix} --psf gaussian:1 --figure f.pdf")[0] == 0
    np.testing.assert_array_equal(read_image(f"deep-deblurred.{suffix}"), image, strict=True)


@pytest.mark.parametrize("value", [0, 200])
def test_a_constant_image_stays_constant(kronlab, value):
    write_image("flat.jpg", np.full((15, 17), value, dtype=np.uint8))
    assert kronlab("deblur flat.jpg --psf defocus:2 -o out.png --figure f.png -q") == (0, "", "")
    np.testing.assert_array_equal(read_image("out.png"), np.full((15, 17), value))


def test_a_psf_file_in_any_units_equals_the_named_psf(kronlab, tmp_path):
    Image.new("L", (3, 1), 255).save("psf.png")
    (tmp_path / "psf.csv").write_text("My lens\n\n0,5;0,5;0,5\n", encoding="utf-16")
    for k, psf in enumerate(["motion:3,0", "psf.png", "psf.csv"]):
        assert kronlab(f"deblur photo.png --psf {psf} --lam 0.05 -o {k}.npy")[0] == 0
        np.testing.assert_allclose(np.load(f"{k}.npy"), np.load("0.npy"))


@pytest.mark.parametrize(
    ("text", "psf"),
    [
        ("Motion:7.5,-20", problems.motion_psf(7.5, -20)),
        ("defocus:2.5", problems.defocus_psf(2.5)),
        ("gaussian:3,1,30", problems.gaussian_psf((3, 1), angle=30)),
        ("shake:8,2", problems.shake_psf(8, rng=2)),
        ("speckle:4", problems.speckle_psf(4)),
    ],
)
def test_named_psfs(text, psf):
    np.testing.assert_array_equal(load_psf(text).array, psf)
    assert load_psf(text).span <= max(psf.shape)


def test_warnings_are_one_line_and_the_result_is_still_written(kronlab):
    write_image("deep.png", read_image("photo.png"), depth=16)
    code, _, err = kronlab("deblur deep.png --psf motion:5,30 --maxiter 1 -o out.jpg")
    first, second = err.splitlines()
    assert first.startswith("kronlab: warning: not converged")
    assert second.startswith("kronlab: warning: JPEG cannot hold uint16")
    assert (code, read_image("out.jpg").shape) == (0, (31, 45))


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("deblur absent.png --psf defocus:2", 1, "absent.png: No such file"),
        ("deblur cut.png --psf defocus:2", 1, "cut.png: it is truncated"),
        ("deblur stack.npy --psf defocus:2", 1, "ambiguous stack .* --frame"),
        (f"{SMALL} --max-megapixels 0.001", 1, "limit is 0.001.* --max-megapixels"),
        ("deblur photo.png --psf stack.npy", 1, "--psf-frame"),
        ("deblur photo.png --psf zero.csv", 1, "sums to zero"),
        ("deblur photo.png --psf pairs.csv", 1, "--psf-decimal"),
        ("deblur photo.png --psf absent.csv", 1, "absent.csv: No such file"),
        ("deblur photo.png --psf gauss:2", 1, "did you mean gaussian:SIGMA"),
        ("deblur photo.png --psf motion:15", 1, "write motion:LENGTH,ANGLE"),
        ("deblur photo.png --psf defocus:-1", 1, "radius must be finite and positive"),
        ("deblur photo.png --psf defocus:1e9", 1, "is too large: it spans 2,000,000,000 pixels"),
        ("deblur photo.png --psf shake:5,0.5", 1, "seed must be a whole number"),
        (f"{SMALL} -o photo.png", 1, "photo.png already exists; use --force"),
        (f"{SMALL} --figure cut.png", 1, "cut.png already exists"),
        (f"{SMALL} --figure photo.png --force", 1, "a file of its own"),
        (f"{SMALL} -o a.png --figure a.png", 1, "a file of its own"),
        (f"{SMALL} -o a.doc", 1, "suffix must be"),
        (f"{SMALL} --figure a.doc", 1, "suffix must be"),
        ("deblur . --psf defocus:2", 1, r"is a folder; name its files, as in \*.jpg"),
        (f"{SMALL} -o photo.png/a.png", 1, "cannot write photo.png.a.png"),
        (f"{SMALL} -o a.jpg --depth 16", 1, "--depth must be 8 for JPEG"),
        (f"{SMALL} --lam big", 2, "neither a number nor"),
        (f"{SMALL} --center 3", 2, "not two whole numbers"),
        ("deblur photo.png", 2, "required: --psf"),
        (f"{SMALL} --prepare-psf --center 1,1", 1, "so leave out --center"),
        (f"{SMALL} --max-megapixels 0", 1, "--max-megapixels must be finite and positive"),
        ("deblur photo.png --psf blob:2", 1, "the names are motion, defocus"),
        ("deblur photo.png --psf motion:a,b", 1, "as in motion:15,30"),
        ("deblur *.jpg --psf defocus:2", 1, r"\*.jpg: No such file"),
        ("deblur photo.png cut.png --psf defocus:2 -o a.png", 1, "--output must name a folder"),
        ("deblur photo.png cut.png --psf defocus:2 --figure a.pdf", 1, "--figure must name a fo"),
        ("deblur photo.png cut.png --psf absent.csv", 1, "absent.csv: No such file"),
        ("deblur photo.png --psf gaussian:500", 1, r"limit for an image of \(31, 45\) is \(256,"),
        ("deblur photo.png --psf psf.npy -o psf.npy -f", 1, "--output needs a file of its own"),
        ("restore photo.png --weights psf.npy -o psf.npy -f", 1, "a file of its own"),
        (f"{SMALL} -o a.webp", 1, "suffix must be"),
        ("sharpen", 2, "invalid choice"),
        ("demo --size 9000000", 1, "out of memory: a demo of .* give a smaller --size"),
        ("demo -o photo.png", 1, "already exists"),
    ],
)
def test_an_error_is_one_line_and_comes_before_the_work(
    kronlab, tmp_path, monkeypatch, command, code, message
):
    (tmp_path / "cut.png").write_bytes((tmp_path / "photo.png").read_bytes()[:300])
    (tmp_path / "zero.csv").write_text("1,-2,1")
    (tmp_path / "pairs.csv").write_text("0,5\n0,5")
    np.save("psf.npy", np.ones((3, 3)))
    np.save("stack.npy", np.ones((6, 6, 6)))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(_deblur, "deblur", lambda *_, **__: pytest.fail("the work began"))

    actual, out, err = kronlab(command)
    assert (actual, out) == (code, "")
    assert re.fullmatch(rf"kronlab: error: .*{message}.*\n", err)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_force_overwrites(kronlab, tmp_path):
    (tmp_path / "out.png").write_text("old")
    assert kronlab(f"{SMALL} -o out.png --force")[0] == 0
    assert read_image("out.png").shape == (31, 45)


def test_an_interruption_leaves_no_file(kronlab, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(_deblur, "deblur", interrupt)
    assert kronlab(SMALL) == (130, "", "kronlab: error: interrupted\n")
    assert [path.name for path in tmp_path.iterdir()] == ["photo.png"]


@pytest.mark.parametrize("scene", ["camera", "satellite"])
def test_the_demo_with_and_without_scikit_image(kronlab, monkeypatch, scene):
    if scene == "camera":
        pytest.importorskip("skimage")
    else:
        monkeypatch.setitem(sys.modules, "skimage", None)
    code, out, err = kronlab("demo --size 64 -o output/demo.png")
    assert (code, err) == (0, "")
    assert scene in out
    blurred = float(re.search(r"blurred picture +([\d.]+)", out)[1])
    rows = re.findall(r"CG.*? +(\d+) +(\d+) +[\d.]+ +([\d.]+)\n", out)
    steps, work, errors = np.array(rows, dtype=float).T
    assert work == pytest.approx(steps * [2, 2.5, 2.25, 2.25], abs=0.5)
    plain, _, fast, _ = zip(steps, errors, strict=True)
    assert fast[0] < 8 / 9 * plain[0]
    assert fast[1] == pytest.approx(plain[1], rel=0.02)
    assert fast[1] < 0.8 * blurred
    assert read_image("output/demo.png").std() > 10


def test_info(kronlab):
    code, out, _ = kronlab("info")
    facts = dict(line.split(maxsplit=1) for line in out.splitlines())
    assert (code, facts["kronlab"], facts["numpy"]) == (0, kl.__version__, np.__version__)
    assert facts["device"] == ("cpu" if facts["gpu"].startswith("none") else "gpu")


@pytest.mark.parametrize("command", ["--help", "deblur --help", "demo --help", "--version"])
def test_help(kronlab, command):
    code, out, err = kronlab(command)
    assert (code, err) == (0, "")
    assert "kronlab" in out


def test_a_real_process_reports_a_damaged_tiff_in_one_line(tmp_path):
    (tmp_path / "a.tif").write_bytes(b"II*\0\xff\xff\0\0")
    command = [sys.executable, "-m", "kronlab", "deblur", tmp_path / "a.tif", "--psf", "defocus:2"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert re.fullmatch(r"kronlab: error: .*a\.tif: it is truncated or damaged.*\n", done.stderr)


@pytest.mark.parametrize("command", ["restore", "deblur", "demo", "bench"])
def test_the_manual_lists_every_option(kronlab, pytestconfig, command):
    manual = (pytestconfig.rootpath / "book/reference/command-line.md").read_text(encoding="utf-8")
    section = manual.split(f"## kronlab {command}\n")[1].split("\n## ")[0]
    if command in ("restore", "deblur"):
        section += manual.split("## Options of both commands\n")[1].split("\n## ")[0]
    documented, real = (
        set(re.findall(r"--[a-z][a-z-]+", text))
        for text in (section, kronlab(f"{command} --help")[1])
    )
    assert documented == real - {"--help"}


def test_a_real_motion_blur_comes_out_sharper_and_the_frame_does_not_ring(kronlab):
    data = pytest.importorskip("skimage.data")
    write_image("clock.png", data.clock())
    assert kronlab("deblur clock.png --psf motion:35.4,2 -o sharp.png")[0] == 0
    before, after = data.clock().astype(float), read_image("sharp.png").astype(float)

    def steepest(image):
        return np.abs(np.diff(image[150:160, 130:300].mean(axis=0))).max()

    assert steepest(after) > 3 * steepest(before)
    for wall in (np.s_[:70], np.s_[-60:]):  # above and below the clock, the frame's edges included
        assert np.abs((after - before)[wall].mean(axis=0)).max() < 4


def test_a_kept_margin_is_reported(kronlab):
    write_image("bars.png", np.pad(read_image("photo.png"), [(6, 6), (0, 0)]))
    assert "margin around 45 x 31 pixels" in kronlab("deblur bars.png --psf motion:5,30")[1]


def test_a_ruined_result_is_warned_of(kronlab):
    code, _, err = kronlab("deblur photo.png --psf gaussian:3 --lam 1e-4 -q")
    assert code == 0 and "clipped: if the picture looks wrong" in err


def test_a_map_s_holes_are_not_deblurred_into_it(kronlab):
    heights = read_image("photo.png").astype(np.int16)
    expected = kl.deblur(heights, PSF, lam=0.1).image
    heights[10:13, 20:23] = -9999
    tifffile.imwrite("map.tif", heights, extratags=[(42113, 2, 0, "-9999")])
    assert kronlab("deblur map.tif --psf motion:5,30 --lam 0.1")[0] == 0
    result = tifffile.imread("map-deblurred.tif")
    np.testing.assert_array_equal(result == -9999, heights == -9999)
    assert abs(result - expected)[heights != -9999].mean() < 2
