"""``kronlab info``: what a bug report should say about this installation."""

import argparse
import importlib.metadata
import platform

from .._backend import device_namespace, gpu_name
from .._version import __version__

SUMMARY = "show versions and the device"
_REQUIRED = (
    *("numpy", "scipy", "numba", "matplotlib", "pillow", "tifffile", "tqdm"),
    *("lazy-loader", "charset-normalizer", "clevercsv"),
)
_OPTIONAL = {
    "scikit-image": "sample photographs",
    "astropy": "FITS files",
    "imagecodecs": "some compressed TIFF files",
    "pillow-heif": "HEIC files",
    "ipywidgets": "live explorers",
}


def register(parser: argparse.ArgumentParser) -> None:
    """Add nothing: this command has no options."""


def run(args: argparse.Namespace) -> None:
    """Print one fact to a line."""
    report = {"kronlab": __version__, "python": platform.python_version()}
    report |= {name: _version(name) for name in (*_REQUIRED, *_OPTIONAL)}
    report |= {"system": platform.platform(), "cpu": _cpu()}
    try:
        report |= {"gpu": gpu_name(device_namespace("gpu")), "device": "gpu"}
    except RuntimeError as error:
        report |= {"gpu": f"none ({error})", "device": "cpu"}
    for name, value in report.items():
        print(f"{name:20}{value}")


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return f"not installed (needed for {_OPTIONAL.get(package, 'kronlab to work')})"


def _cpu() -> str:
    from .._compiled import has_half_conversions, thread_count

    how = "its own instructions" if has_half_conversions() else "software"
    return f"{platform.machine()}, threads: {thread_count()}, rounds to fp16 with {how}"
