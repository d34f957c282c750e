"""Word errors and warnings for someone at a shell."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from .._errors import DeviceError, InputError

# The library puts its argument names in back quotes.
_OPTIONS = {
    "alpha": "--alpha or --no-alpha",
    "decimal": "--psf-decimal",
    "max_pixels": "--max-megapixels",
    "overwrite": "--force",
    "reject_outliers": "--keep-outliers",
    "restore": "`kronlab restore`",
}
_OPTIONS |= {
    name: "--" + name.replace("_", "-")
    for name in (
        *("center", "channel_axis", "depth", "frame", "key", "lam", "maxiter", "model"),
        *("noise", "nonnegative", "prepare_psf", "region", "rtol", "size"),
        *("boundary", "device", "linear_light", "prior", "psf", "strength", "tile", "weights"),
    )
}


def say(kind: str, message: str, image: Path | None = None) -> None:
    """Print one line on standard error, above any progress bar. It names the `image`, if given."""
    subject = f"{image}: " if image and f" {image}" not in f" {message}" else ""
    line = " ".join(message.splitlines())
    tell(f"kronlab: {kind}: {subject}{line}", sys.stderr)


def tell(text: str, stream: TextIO | None = None) -> None:
    """Print above any progress bar. If nobody can read it, the pictures still get written."""
    stream = stream or sys.stdout
    try:
        tqdm.write(text, file=stream)
        stream.flush()
    except OSError:  # a closed pipe, or a log on a full disk
        silence(stream)


def silence(stream: TextIO) -> None:
    """Send a broken stream nowhere, or Python would complain of it again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def with_options(message: object) -> str:
    """Return a message of the library's, naming options in place of Python arguments."""
    return re.sub(r"`(\w+)`", lambda name: _OPTIONS.get(name[1], name[0]), str(message))


@contextmanager
def one_line_warnings(image: Path | None = None) -> Iterator[None]:
    """Print each warning as one line, and silence tifffile's log, which repeats its errors."""
    log, quiet = logging.getLogger("tifffile"), logging.NullHandler()
    log.addHandler(quiet)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # not for users to act on
            warnings.showwarning = lambda text, *_, **__: say("warning", with_options(text), image)
            yield
    finally:
        log.removeHandler(quiet)


def report(error: Exception, image: Path | None = None) -> None:
    """Print the cause of an error, or raise it if it must end the whole command."""
    cause: BaseException | None = error
    while cause is not None:  # a compiled module that is interrupted as it loads hides the fact
        if isinstance(cause, KeyboardInterrupt):
            raise cause
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, BrokenPipeError) or os.environ.get("KRONLAB_TRACEBACK"):
        raise error
    say("error", _describe(error), image)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory: {with_options(error)}".removesuffix(": ")
    if isinstance(error, InputError | DeviceError | OSError | ImportError | Warning):
        return with_options(error)
    return (
        f"this is a bug in kronlab, not a fault of yours ({type(error).__name__}: {error}). Please "
        "report it, with the output of `kronlab info` and of a run with KRONLAB_TRACEBACK=1"
    )
