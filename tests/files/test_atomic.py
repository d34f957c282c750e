"""A file is written whole or not at all, and gives away no more than its source did."""

import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from kronlab.files import write_image
from kronlab.files.atomic import write_whole

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and signals")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    umask = os.umask(0o022)
    yield
    os.umask(umask)


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def mode(name):
    return stat.S_IMODE(os.stat(name).st_mode)


@posix
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "npy", "mat", "fits"])
def test_a_disk_that_fills_at_the_last_byte_keeps_the_old_file(suffix):
    import resource

    if suffix == "fits":
        pytest.importorskip("astropy.io.fits")
    image = np.random.default_rng(0).integers(0, 256, (90, 90), dtype=np.uint8)
    path = write_image(f"a.{suffix}", image).path
    size = path.stat().st_size
    path.write_bytes(b"precious")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size - 1, limits[1]))
    try:
        with pytest.raises(OSError, match=path.name):
            write_image(path, image, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents() == {path.name: b"precious"}


def test_an_interrupted_write_keeps_the_old_file(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    Path("a").write_bytes(b"precious")
    handler = signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_whole(Path("a"), b"new", overwrite=True)
    assert contents() == {"a": b"precious"}
    assert signal.getsignal(signal.SIGTERM) is handler


@posix
def test_a_process_that_is_told_to_end_leaves_no_draft():
    script = """
import os, pathlib, signal
from kronlab.files.atomic import write_whole
os.fsync = lambda _: signal.raise_signal(signal.SIGTERM)
write_whole(pathlib.Path("a"), b"new", overwrite=True)
"""
    Path("a").write_bytes(b"precious")
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGTERM
    assert contents() == {"a": b"precious"}


def test_another_thread_can_write():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write_whole, Path("a"), b"new", overwrite=False).result()
    assert contents() == {"a": b"new"}


def refuse(*_, **__):
    raise PermissionError(1, "Operation not permitted")


@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(monkeypatch, links):
    if not links:
        monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(os, "fsync", lambda _: Path("a").write_bytes(b"first"))
    with pytest.raises(FileExistsError):
        write_whole(Path("a"), b"late", overwrite=False)
    write_whole(Path("b"), b"second", overwrite=False)
    assert contents() == {"a": b"first", "b": b"second"}


def test_a_file_system_without_permissions(monkeypatch):
    Path("a").write_bytes(b"old")
    monkeypatch.setattr(os, "chmod", refuse)
    write_whole(Path("a"), b"new", overwrite=True)
    assert contents() == {"a": b"new"}


@posix
@pytest.mark.parametrize(
    ("source", "old", "same_group", "expected"),
    [
        (0o600, None, True, 0o600),
        (0o400, None, True, 0o600),
        (0o777, None, True, 0o644),
        (0o640, None, True, 0o640),
        (0o640, None, False, 0o600),
        (0o644, None, False, 0o644),
        (0o600, 0o644, True, 0o600),
        (0o644, 0o600, True, 0o600),
        (0o664, 0o664, True, 0o664),
    ],
)
def test_permissions(source, old, same_group, expected):
    Path("source").touch()
    fields = list(os.stat("source"))
    fields[stat.ST_MODE] = source
    fields[stat.ST_GID] += 0 if same_group else 1
    if old is not None:
        Path("a").touch()
        Path("a").chmod(old)
    write_whole(Path("a"), b"new", overwrite=True, source=os.stat_result(fields))
    assert mode("a") == expected
