"""Fixtures shared by all the tests."""

import os
from pathlib import Path

import pytest

from kronlab._backend import device_namespace

os.environ.setdefault("MPLBACKEND", "Agg")
for name in ("KRONLAB_PUBLIC", "KRONLAB_SITE_URL"):  # the tests' site is a folder
    os.environ.pop(name, None)


@pytest.fixture(scope="session")
def reference_dir():
    """The folder of reference data, which is not part of the repository."""
    folder = os.environ.get("KRONLAB_REFERENCE_DATA")
    if not folder:
        pytest.skip("KRONLAB_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture
def gpu():
    """CuPy, if it has a device."""
    try:
        return device_namespace("gpu")
    except RuntimeError:
        pytest.skip("CuPy has no device: `make test-cupy` runs this test")


@pytest.fixture(params=["numpy", "cupy"])
def xp(request):
    """Each array module in turn: NumPy, and CuPy if it has a device."""
    try:
        return device_namespace("cpu" if request.param == "numpy" else "gpu")
    except RuntimeError:
        pytest.skip("CuPy has no device: `make test-cupy` runs this test")


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The built book."""
    from tools.build import build

    return build(tmp_path_factory.mktemp("book"))


@pytest.fixture(scope="module")
def page():
    """A tab of a browser that has no network."""
    from tools.upkeep import browser

    try:
        with browser.offline_page() as page:
            yield page
    except browser.NoBrowserError as error:
        if os.environ.get("CI"):  # where a skip would go unseen
            raise
        pytest.skip(str(error))
