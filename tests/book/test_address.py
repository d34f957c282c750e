"""The address that the build writes, and the set-up cell that uses it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import kronlab
from tools.build import build_pages
from tools.preview import copy_book
from tools.upkeep import address, chapters

PUBLIC = "https://github.com/OWNER/NAME"


@pytest.mark.parametrize(
    ("public", "url", "site"),
    [
        (PUBLIC, "", "https://owner.github.io/NAME/"),
        (f"{PUBLIC}.git", "", "https://owner.github.io/NAME/"),
        ("https://github.com/OWNER/owner.github.io/", "", "https://owner.github.io/"),
        (PUBLIC, "https://example.org/~me/book", "https://example.org/~me/book/"),
        ("", "http://localhost:8000/", "http://localhost:8000/"),
    ],
)
def test_the_wheel_is_at_the_top_of_the_site(monkeypatch, public, url, site):
    monkeypatch.setenv(address.PUBLIC, public)
    monkeypatch.setenv(address.SITE_URL, url)
    assert address.of(Path()).wheel == site + chapters.WHEEL


@pytest.mark.parametrize(
    ("name", "value"),
    [
        (address.PUBLIC, "OWNER/NAME"),
        (address.PUBLIC, f"{PUBLIC}/tree/main"),
        (address.SITE_URL, "example.org"),
        (address.SITE_URL, "https://example.org/index.html"),
        (address.SITE_URL, 'https://example.org/"$(date)'),
        (address.SITE_URL, "https://me:word@example.org/"),
    ],
)
def test_a_bad_address_is_refused(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(ValueError, match=name):
        address.of(Path())


def test_colab_opens_the_notebook_that_has_the_address(monkeypatch, tmp_path):
    monkeypatch.setenv(address.PUBLIC, PUBLIC)
    copy_book(chapters.ROOT / "book/01-blur.ipynb", tmp_path)  # as a preview does
    result = build_pages(tmp_path, tmp_path)
    assert result.returncode == 0, result.stderr
    site, notebook = tmp_path / "_build/html", "_sources/book/01-blur.ipynb"
    link = f"https://colab.research.google.com/github/OWNER/NAME/blob/main/{notebook}"
    assert link in (site / "book/01-blur.html").read_text(encoding="utf-8")
    assert (site / notebook).is_file()
    assert "btn-colab" not in (site / "book/reference/api.html").read_text(encoding="utf-8")


# The cell meets a package of its own making, in `lib`. Its pip only notes what it is asked for.
FAKE_PIP = """
import json, pathlib, sys
pathlib.Path("asked").write_text(json.dumps(sys.argv[1:]))
pathlib.Path("lib/kronlab").mkdir(exist_ok=True)
pathlib.Path("lib/kronlab/book.mplstyle").touch()
pathlib.Path("lib/kronlab/__init__.py").touch()
pathlib.Path("lib/kronlab/_version.py").write_text("__version__ = '99.0.0'")
"""


def set_up(folder, version, source="https://example.org/a.whl", before=""):
    """Run the cell. Return its errors, and the arguments that pip was given."""
    files = {"pip.py": FAKE_PIP, "ipywidgets.py": "", "skimage.py": ""}
    if version:
        files["kronlab/__init__.py"] = ""
    if version not in (None, "a stranger's"):
        files |= {"kronlab/book.mplstyle": "", "kronlab/_version.py": f"__version__ = {version!r}"}
    for name, text in files.items():
        (folder / "lib" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "lib" / name).write_text(text)
    program = "import os, sys; sys.path.insert(0, 'lib'); os.environ['PYTHONPATH'] = 'lib'\n"
    command = [sys.executable, "-IS", "-c", program + before + chapters.setup_source(source)]
    errors = subprocess.run(command, cwd=folder, capture_output=True, text=True).stderr
    asked = folder / "asked"
    return errors, json.loads(asked.read_text()) if asked.exists() else None


@pytest.fixture(autouse=True)
def _no_source(monkeypatch):
    monkeypatch.delenv("KRONLAB_SOURCE", raising=False)


@pytest.mark.parametrize("version", [None, "0.1.0", "a stranger's"])
def test_the_cell_replaces_what_will_not_do(tmp_path, version):
    assert set_up(tmp_path, version) == ("", ["install", "https://example.org/a.whl"])


@pytest.mark.parametrize("version", [kronlab.__version__, "10.0.0"])
def test_the_cell_leaves_a_good_copy_alone(tmp_path, version):
    assert set_up(tmp_path, version) == ("", None)


def test_a_wheel_beside_the_notebook_needs_no_site(tmp_path):
    (tmp_path / chapters.WHEEL).touch()
    assert set_up(tmp_path, None) == ("", ["install", str((tmp_path / chapters.WHEEL).resolve())])


def test_the_cell_says_what_to_do_when_it_cannot_go_on(tmp_path):
    errors, asked = set_up(tmp_path / "lost", None, source="")
    assert f"Put {chapters.WHEEL}" in errors and asked is None
    assert "restart the kernel" in set_up(tmp_path / "old", "0.1.0", before="import kronlab\n")[0]
