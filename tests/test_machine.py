"""What kronlab asks of the machine: a cache for compiled code, threads and memory."""

import ctypes
import os
import runpy
import struct
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.fft

from kronlab import _memory, _transforms

KERNEL = "from kronlab._compiled import kernel\n@kernel\ndef answer(): return 42\n"


@pytest.fixture
def compile_afresh(tmp_path, monkeypatch):
    """Run a kernel as a new process would, and return whether it came from the cache."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "module.py").write_text(KERNEL)

    def run():
        answer = runpy.run_path(str(tmp_path / "module.py"), run_name=__name__)["answer"]
        assert answer() == 42
        return bool(answer.stats.cache_hits)

    return run


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_made_again(compile_afresh, tmp_path, pattern, kept):
    assert not compile_afresh()
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:kept])
    assert not compile_afresh()
    assert compile_afresh()


def test_a_cache_that_cannot_be_written_is_done_without(compile_afresh, monkeypatch):
    def too_long(*_):
        raise OSError(206, "The filename or extension is too long")

    monkeypatch.setattr(os, "replace", too_long)
    assert not compile_afresh()
    assert not compile_afresh()


@pytest.mark.parametrize("threads", [1, 3])
def test_the_ffts_obey_the_thread_count(monkeypatch, threads):
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
    monkeypatch.setattr(scipy.fft, "rfft2", lambda image, s, workers: workers)
    image = np.broadcast_to(0.0, (4096, 4096))
    assert _transforms.rfft2(image, image.shape) == threads


def test_windows_is_asked_for_its_memory(monkeypatch):
    """The stand-in fills the structure by the offsets of Microsoft's MEMORYSTATUSEX."""

    def fill(pointer):
        assert ctypes.string_at(pointer, 4) == struct.pack("=I", 64)
        figures = [8 * 10**9, 10**9, 12 * 10**9, 3 * 10**9, 2**47, 2**46, 0]
        ctypes.memmove(pointer, struct.pack("=II7Q", 64, 50, *figures), 64)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(_memory, "sys", SimpleNamespace(platform="win32"))
    with pytest.raises(MemoryError, match=r"about 4\.0 GB .* 3\.0 GB is free: crop it"):
        _memory.require(4e9, "this", "crop it")


def test_macos_has_only_its_total(monkeypatch):
    monkeypatch.setattr(_memory, "Path", lambda _: open("/no/such/file"))  # noqa: SIM115
    sizes = {"SC_PHYS_PAGES": 1000, "SC_PAGE_SIZE": 16384}
    monkeypatch.setattr(_memory, "os", SimpleNamespace(sysconf=sizes.get))
    monkeypatch.setattr(_memory, "sys", SimpleNamespace(platform="darwin"))
    assert _memory.available() == 16_384_000
