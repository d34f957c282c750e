"""Several images in one command."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import kronlab as kl
from kronlab.cli import _deblur
from kronlab.files import read_image, read_psf, write_image

PSF = kl.problems.gaussian_psf(1)
QUICK = "--psf gaussian:1 --lam 0.1"


def make(*names):
    """Write a different picture to each file."""
    for seed, name in enumerate(names):
        blurred = kl.problems.make_problem(PSF, 32, scene="leaves", rng=seed).b
        Path(name).parent.mkdir(exist_ok=True)
        Image.fromarray(np.rint(200 * blurred + 10 * seed).astype(np.uint8)).save(name)


def files(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def assert_deblurred(result, source):
    expected = kl.deblur(read_image(source), PSF, lam=0.1).image
    np.testing.assert_allclose(read_image(result), expected.clip(0, 255), atol=0.501)


@pytest.mark.parametrize("names", ["a.png b.png", "*.png", "?.png ./a.png", "**/*.png"])
@pytest.mark.parametrize("folder", [".", "new/out", "run.2"])
def test_each_image_gets_its_own_result(kronlab, names, folder):
    make("a.png", "b.png")
    code, out, err = kronlab(f"deblur {names} {QUICK}" + f" -o {folder}" * (folder != "."))
    assert (code, err) == (0, "")
    assert re.findall(r"^\S+", out, re.MULTILINE) == ["a.png", "b.png"]
    for name in "ab":
        assert_deblurred(f"{folder}/{name}-deblurred.png", f"{name}.png")


@pytest.mark.parametrize("folder", ["out", "out.png/", "old.png", "2026.12.25", "my.results"])
def test_a_folder_serves_when_a_pattern_matches_one_image(kronlab, folder):
    make("a.png")
    Path("old.png").mkdir()
    assert kronlab(f"deblur *.png {QUICK} -q -o {folder}") == (0, "", "")
    assert_deblurred(Path(folder, "a-deblurred.png"), "a.png")


def test_brackets_and_a_tilde_are_part_of_a_name(kronlab):
    make("trip[1]/a.png", "trip1/b.png", "~c.png")
    assert kronlab(f"deblur trip[1]/*.png ~c.png {QUICK} -o out")[0] == 0
    assert files("out").keys() == {"a-deblurred.png", "~c-deblurred.png", ".kronlab-sources"}


def test_bad_files_do_not_stop_the_rest(kronlab):
    make("a.png", "z.png")
    Path("cut.png").write_bytes(Path("a.png").read_bytes()[:99])
    np.save("dot.npy", np.full((9, 9), np.nan))
    code, _, err = kronlab(f"deblur cut.png a.png *.jpg dot.npy z.png {QUICK} -o out")
    *causes, total = err.splitlines()
    assert code == 1 and total == "kronlab: error: 3 of 5 images failed: cut.png, *.jpg, dot.npy"
    for line, name in zip(causes, ["cut.png", "*.jpg", "dot.npy"], strict=True):
        assert line.startswith("kronlab: error: ") and line.count(name) == 1
    assert files("out").keys() == {"a-deblurred.png", "z-deblurred.png"}


def test_a_warning_is_given_for_each_image_by_name(kronlab):
    make("a.png", "b.png")
    code, _, err = kronlab(f"deblur a.png b.png {QUICK} --maxiter 1 --rtol 1e-14")
    assert code == 0
    assert re.findall(r"warning: (\S+): not converged", err) == ["a.png", "b.png"]


@pytest.mark.parametrize("force", ["", "--force"])
def test_images_of_one_name_do_not_overwrite_each_other(kronlab, force):
    names = ["x/a.png", "y/a.png", "y/a.bmp", "z/A.png"]
    make(*names)
    assert kronlab(f"deblur {QUICK} -o out {force}", *names)[0] == 0
    results = ["a-deblurred", "a-deblurred-2", "a-deblurred-3", "A-deblurred-4"]
    for result, name in zip(results, names, strict=True):
        assert_deblurred(f"out/{result}.png", name)


def test_a_result_stays_tied_to_its_source(kronlab):
    make("wed/a.png", "tue/a.png", "a.png", "mon/a.png")
    results = {"tue/a.png": "", "wed/a.png": "-2", "a.png": "-3", "mon/a.png": "-4"}
    assert kronlab(f"deblur tue/a.png wed/a.png {QUICK} -o out")[0] == 0
    assert kronlab(f"deblur a.png {QUICK} -o out")[0] == 0
    code, _, err = kronlab(f"deblur ???/a.png {QUICK} -o out")
    assert code == 1 and "2 of 3 images failed: tue/a.png, wed/a.png" in err
    for source, number in results.items():
        assert kronlab(f"deblur {source} {QUICK} -o out -f")[0] == 0
        assert_deblurred(f"out/a-deblurred{number}.png", source)
    Path("out/a-deblurred.png").unlink()
    assert "wrote out/a-deblurred-4.png" in kronlab(f"deblur mon/a.png {QUICK} -o out -f")[1]
    assert len(list(Path("out").glob("*.png"))) == 3
    assert b"mon" not in Path("out/.kronlab-sources").read_bytes()


@pytest.mark.parametrize("names", [("a.png", "a.bmp"), ("a.bmp", "a.png"), ("a.png", "x/a.png")])
@pytest.mark.parametrize("folder", [".", "out"])
def test_force_overwrites_only_a_picture_s_own_result(kronlab, names, folder):
    make(*names)
    for name in (*names, *names):
        assert kronlab(f"deblur {name} {QUICK} -o {folder} -f")[0] == 0
    assert_deblurred(f"{folder}/a-deblurred.png", names[0])
    assert_deblurred(f"{folder}/a-deblurred-2.png", names[1])


def test_a_second_run_does_not_take_results_for_pictures(kronlab):
    make("a.png", "x/b.png", "gone.png")
    assert kronlab(f"deblur **/*.png {QUICK} -o out")[0] == 0
    before = files("out")
    Path("gone.png").unlink()
    assert kronlab(f"deblur **/*.png {QUICK} -o out -f")[0] == 0
    assert files("out") == before


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_nothing_made_from_a_private_picture_is_public(kronlab):
    make("a.png")
    Path("a.png").chmod(0o600)
    assert kronlab("restore a.png --psf gaussian:1 -o out --figure out --save-psf out")[0] == 0
    assert [path.stat().st_mode & 0o077 for path in Path("out").iterdir()] == [0, 0, 0]


def test_a_second_run_keeps_the_first_and_does_only_what_is_new(kronlab):
    make("a.png", "a.bmp")
    assert kronlab(f"deblur a.* {QUICK}")[0] == 0
    make("b.png")
    before = files()
    code, _, err = kronlab(f"deblur * {QUICK}")
    assert code == 1 and "a-deblurred.png already exists; use --force" in err
    assert "skipped a-deblurred-2.png, which is named as an earlier result of a." in err
    assert before.items() <= files().items()
    assert files().keys() - before.keys() == {"b-deblurred.png"}
    assert kronlab(f"deblur * {QUICK} --force")[0] == 0
    assert files().keys() - before.keys() == {"b-deblurred.png"}


def test_restore_saves_a_psf_and_a_figure_for_each_image(kronlab):
    make("a.png", "b.png")
    write_image("lens.png", PSF / PSF.max(), depth=16)
    code, _, err = kronlab("restore *.png --psf lens.png -o out --save-psf out --figure out")
    assert code == 0 and "skipped lens.png, which holds the PSF" in err
    tags = ["", "-psf", "-figure"]
    assert files("out").keys() == {f"{name}-restored{tag}.png" for name in "ab" for tag in tags}
    np.testing.assert_allclose(read_psf("out/b-restored-psf.png"), PSF, atol=1e-5)


def test_a_terminal_gets_one_progress_bar(kronlab, monkeypatch):
    make("a.png", "b.png")
    shown = []

    def deblur(*args, **options):
        shown.append(options["progress"])
        return kl.deblur(*args, **options)

    monkeypatch.setattr(_deblur, "deblur", deblur)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, _, err = kronlab(f"deblur a.png b.png {QUICK}")
    assert re.search(r"b\.png: +50%.* 1/2", err) and shown == [False, False]
    assert kronlab(f"deblur a.png b.png {QUICK} -qf") == (0, "", "")


def test_ctrl_c_stops_them_all_and_keeps_what_is_done(kronlab, monkeypatch):
    make("a.png", "b.png", "c.png")

    def deblur(*args, **options):
        if Path("out").exists():
            raise KeyboardInterrupt
        return kl.deblur(*args, **options)

    monkeypatch.setattr(_deblur, "deblur", deblur)
    assert kronlab(f"deblur *.png {QUICK} -qo out") == (130, "", "kronlab: error: interrupted\n")
    assert files("out").keys() == {"a-deblurred.png"}
