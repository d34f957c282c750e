"""Write a file completely or not at all.

The bytes go to a hidden draft beside the file, which then takes the file's name in one step.
"""

import os
import secrets
import signal
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .._errors import InputError

# These end Python without running its ``finally`` blocks. Windows has no SIGHUP.
_FATAL_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Raise now the error that writing to `path` would raise later. Nothing is left behind."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not an ordinary file")
    if os.path.lexists(path) and not overwrite:
        raise _exists(path)
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"cannot write {path}: it is read-only")

    folder = next(parent for parent in path.resolve().parents if parent.exists())
    try:
        with _draft_in(folder) as draft:
            draft.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {folder}: {error.strerror}") from None


def write_whole(
    path: Path,
    content: bytes | memoryview,
    *,
    overwrite: bool,
    source: os.stat_result | None = None,
) -> None:
    """Put all of `content` in the file `path`, or else leave that file as it was.

    It takes bytes, and lends no open file, because Pillow and NumPy write past Python's checks
    when they are given one, and do not notice a full disk.

    `source` is the status of the file from which `content` was made. Nobody who may not read
    that one may read this one.
    """
    check_writable(path, overwrite=overwrite)
    target = path.resolve()  # write through a symbolic link, not over it
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with _draft_in(target.parent) as draft:
            with _create(draft, target, source) as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if overwrite:
                draft.replace(target)
            else:
                _claim(draft, target)
    except OSError as error:
        if error.errno is None:  # one of ours, which names the file already
            raise
        raise type(error)(error.errno, error.strerror, str(path)) from None


@contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    """Yield an unused name. Its file is removed afterwards, even if the process is told to end."""
    # Not `tempfile`, which on Windows answers a refusal by trying billions of other names.
    draft = folder / f".kronlab-{secrets.token_hex(8)}.part"

    def remove() -> None:
        with suppress(OSError):
            draft.unlink()

    def remove_and_end(number: int, frame: object) -> None:
        remove()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    borrowed = []
    if threading.current_thread() is threading.main_thread():  # no other may set a handler
        borrowed = [each for each in _FATAL_SIGNALS if signal.getsignal(each) is signal.SIG_DFL]
    try:
        for number in borrowed:
            signal.signal(number, remove_and_end)
        yield draft
    finally:
        remove()
        for number in borrowed:
            signal.signal(number, signal.SIG_DFL)


def _create(draft: Path, target: Path, source: os.stat_result | None) -> BinaryIO:
    """Open a draft with the permissions of the file that it replaces, less any `source` denies."""
    replacing = target.exists()
    mode = stat.S_IMODE(target.stat().st_mode) if replacing else 0o666
    if source is not None:
        mode &= source.st_mode | stat.S_IRWXU
    file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115

    with suppress(OSError):  # FAT and many network drives have no permissions to change
        created = os.fstat(file.fileno())
        if not replacing:
            mode = stat.S_IMODE(created.st_mode)  # which the umask has narrowed
        if source is not None and created.st_gid != source.st_gid:
            # To the source, the members of this other group are strangers.
            as_strangers = (source.st_mode & stat.S_IRWXO) << 3
            mode &= ~stat.S_IRWXG | as_strangers
        draft.chmod(mode)
    return file


def _claim(draft: Path, target: Path) -> None:
    """Give the file its name, unless another program has taken the name meanwhile."""
    try:
        os.link(draft, target)
    except OSError:  # the name is taken, or the file system has no links (FAT, cloud drives)
        if target.exists():
            raise _exists(target) from None
        draft.replace(target)


def _exists(path: Path) -> FileExistsError:
    return FileExistsError(f"{path} already exists; use `overwrite` to replace it")
