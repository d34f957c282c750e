import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw, ImageFont
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

import kronlab as kl
from kronlab import problems
from kronlab.inspection.margins import photographed_part

PSFS = [problems.defocus_psf(4), problems.motion_psf(11, 30), problems.gaussian_psf(1.5)]


def photograph(psf):
    p = problems.make_problem(psf, 120, scene=data.camera()[::3, ::3] / 255, boundary="unknown")
    return np.clip(255 * p.b, 0, 255).round().astype(np.uint8), 255 * p.truth


@pytest.mark.parametrize("psf", PSFS)
@pytest.mark.parametrize(
    ("margins", "colour"), [([(40, 40), (0, 0)], 0), (10, 255), (1, 0), ([(5, 0), (90, 90)], 0)]
)
def test_a_margin_passes_through_and_leaves_the_picture_alone(psf, margins, colour):
    b = photograph(psf)[0]
    framed = np.pad(b, margins, constant_values=colour)
    expected = np.pad(kl.deblur(b, psf).image, margins, constant_values=colour)
    assert_array_equal(kl.deblur(framed, psf).image, expected)


@pytest.mark.parametrize("soft_edge", [False, True])
def test_bars_are_found_in_a_jpeg(soft_edge):
    (b, truth), file = photograph(PSFS[0]), io.BytesIO()
    framed = np.pad(b, [(21, 21), (0, 0)])
    if soft_edge:
        framed[20], framed[-21] = b[0] // 2, b[-1] // 2
    Image.fromarray(framed).convert("RGB").save(file, "JPEG", quality=90)
    d = kl.deblur(Image.open(file), PSFS[0])
    assert d.window == np.s_[21:141, 0:120]
    assert (
        psnr(truth, d.image[d.window][..., 0], data_range=255)
        > psnr(truth, 1.0 * b, data_range=255) + 1
    )


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("psf", [*PSFS, np.ones((2, 2)) / 4, np.ones((1, 9)) / 9])
@pytest.mark.parametrize("scene", ["satellite", "stars", "camera", "rocket", "band"])
def test_a_blurred_edge_is_not_a_margin(scene, psf, noise):
    if scene == "band":
        scene = np.pad(np.ones((50, 150)), [(50, 50), (0, 0)])
    b = problems.make_problem(psf, 96, scene=scene, noise_level=noise, boundary="unknown").b
    assert photographed_part(np.atleast_3d(b), psf, np.ptp(b)) == np.s_[0:96, 0:96]


def written(shape, place):
    sheet = Image.new("L", shape[::-1])
    ImageDraw.Draw(sheet).text(place, "Where is 50 um?", 255, ImageFont.load_default(13))
    return np.asarray(sheet)


@pytest.mark.parametrize("psf", PSFS)
def test_writing_in_a_bar_does_not_hide_the_bar(psf):
    framed = np.pad(photograph(psf)[0], [(22, 22), (0, 0)])
    text = written(framed.shape, (5, 146))
    assert_array_equal(kl.deblur(framed + text, psf).image, kl.deblur(framed, psf).image + text)


def test_a_blurred_page_is_no_margin_with_writing():
    page = 255.0 - np.tile(written((20, 110), (5, 2)), (6, 1))
    page[28:34] = 0  # a heavy rule
    for psf in (np.ones((2, 2)) / 4, np.ones((1, 9)) / 9, problems.gaussian_psf(0.8)):
        b = kl.Blur(psf, page.shape).apply(page)
        assert photographed_part(b[:, :, None], psf, 255)[0].start < 10


@pytest.mark.parametrize("function", [kl.deblur, kl.restore])
def test_what_is_transparent_is_missing_and_comes_back_as_it_was(function):
    b, truth = photograph(PSFS[2])
    seen = np.ones(b.shape, bool)
    seen[40:70, 30:75] = False
    pictures = [
        np.dstack([np.where(seen, b, hidden), 255 * seen]).astype("u1") for hidden in (0, 99)
    ]
    first, second = (function(each, PSFS[2], alpha=True).image[..., 0] for each in pictures)
    assert_array_equal(first[seen], second[seen])
    assert (second[~seen] == 99).all()
    assert np.linalg.norm((first - truth)[seen]) < 0.9 * np.linalg.norm((b - truth)[seen])
