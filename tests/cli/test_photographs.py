"""The command from file to file, on pictures such as a camera takes."""

import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import Base
from scipy import ndimage

import kronlab as kl
from kronlab.files import read_image, write_image


def photograph(name, psf, side, *, lamps=0, hot=0, seed=0):
    """Take a picture into a file, and return what a steady, focused camera would have taken."""
    rng = np.random.default_rng(seed)
    shade = kl.problems.make_problem(psf, side, scene="leaves", rng=seed).x_true
    light = (0.1 + 0.7 * shade[..., None] * [1, 0.8, 0.6] + 0.1 * shade.T[..., None]) ** 2.2
    for row, column in rng.integers(10, side - 10, (lamps, 2)):
        light[row : row + 2, column : column + 2] = [30, 25, 15]
    taken = ndimage.convolve(light, psf[..., None], mode="mirror")
    grain = ndimage.gaussian_filter(rng.standard_normal(light.shape), (0.5, 0.5, 0))
    taken += grain * np.sqrt(5e-5 * taken + 1e-6)
    taken[tuple(rng.integers(5, side - 5, (2, hot)))] = 1
    sharp, blurred = (np.rint(255 * x.clip(0, 1) ** (1 / 2.2)) for x in (light, taken))
    exif = Image.Exif()
    exif.update({Base.Model: "Box", Base.Orientation: 6})  # held on its side
    Image.fromarray(np.rot90(blurred).astype(np.uint8)).save(name, quality=92, exif=exif)
    return sharp


def gain(sharp, before, after):
    """Return the improvement in dB."""
    errors = [np.mean((read_image(name) - sharp)[8:-8, 8:-8] ** 2) for name in (before, after)]
    return 10 * np.log10(errors[0] / errors[1])


def assert_only_warnings(code, err):
    assert code == 0, err
    assert all(line.startswith("kronlab: warning: ") for line in err.splitlines())
    assert not re.search("encountered in|empty slice", err)  # NumPy's own warnings


@pytest.mark.parametrize(
    ("command", "name", "faults"),
    [
        ("deblur", "day.jpg", {}),
        ("restore", "day.jpg", {}),
        ("restore --linear-light", "night.jpg", {"lamps": 3}),
        ("restore", "hot.png", {"hot": 6}),
        ("restore", "both.jpg", {"lamps": 2, "hot": 3}),
    ],
)
def test_a_known_blur_is_lessened(kronlab, command, name, faults):
    sharp = photograph(name, kl.problems.motion_psf(9, 30), 96, **faults)
    code, out, err = kronlab(f"{command} {name} --psf motion:9,30 -o out.jpg")
    assert_only_warnings(code, err)
    assert gain(sharp, name, "out.jpg") > 1
    assert name != "hot.png" or re.search(r"ignored \d+ outlying pixels", out)
    with Image.open("out.jpg") as result:
        assert result.getexif()[Base.Model] == "Box"


def test_an_unknown_blur_is_found_and_lessened(kronlab):
    sharp = photograph("a.jpg", kl.problems.defocus_psf(3), 160, hot=2)
    code, out, err = kronlab("restore a.jpg")
    assert_only_warnings(code, err)
    assert out.startswith("found ") and gain(sharp, "a.jpg", "a-restored.jpg") > 1


def test_the_reference_photographs(kronlab, reference_dir):
    """The middle of each, with its published PSF, as JPEG or PNG like the original."""
    for psf in sorted((reference_dir / "real/hard").glob("*_psf.png")):
        (source,) = psf.parent.glob(psf.name.replace("_psf.png", ".*"))
        image = read_image(source)
        top, left = (max(side // 2 - 80, 0) for side in image.shape[:2])
        write_image(source.name, image[top : top + 160, left : left + 160], like=source)
        code, _, err = kronlab(f"restore {source.name} -o out --psf", psf)
        assert_only_warnings(code, err)
        before, after = map(read_image, [source.name, f"out/{source.stem}-restored{source.suffix}"])
        assert after.shape == before.shape and abs(after.mean() - before.mean()) < 10
        assert np.mean(after != before) > 0.5


def test_a_whole_reference_photograph_with_no_options(kronlab, reference_dir):
    source = reference_dir / "real/photographs/flower.jpg"
    code, _, err = kronlab("restore -o out.png", source)
    assert_only_warnings(code, err)
    before, after = (
        np.percentile(abs(np.diff(read_image(name).mean(axis=2))), 99)
        for name in (source, "out.png")
    )
    assert after > 1.3 * before  # the edges are steeper


def test_the_reference_picture_with_a_hot_pixel(kronlab, reference_dir):
    source = reference_dir / "faults/hot_pixel.png"
    code, out, _ = kronlab("restore --psf gaussian:2 -o out.png", source)
    assert code == 0 and "outlying pixel" in out and "wrote out.png" in out


def test_each_faulty_reference_picture_is_improved_or_refused(kronlab, reference_dir):
    with np.load(reference_dir / "faults/pictures.npz") as arrays:
        pictures = dict(arrays)
    names = [key.removesuffix("_image") for key in pictures if key.endswith("_image")]
    assert len(names) == 7
    for name in names:
        command = f"deblur --key {name}_image --psf-key {name}_psf -o {name}.npy --psf"
        code, _, err = kronlab(command, *[reference_dir / "faults/pictures.npz"] * 2)
        if name == "psf_too_wide":
            assert code == 1 and "too wide" in err and not Path(f"{name}.npy").exists()
            continue
        assert (code, err) == (0, "")
        images = pictures[f"{name}_image"], np.load(f"{name}.npy")
        before, after = (np.linalg.norm(image - pictures["truth"]) for image in images)
        assert after < before
