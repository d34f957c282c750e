"""Refuse at once a job that the memory cannot hold."""

import ctypes
import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

# A need below this is not worth the time that it takes to ask the system.
_SMALL = 1 << 26
_KILOBYTE = 1024


def require(size: float, job: str, remedy: str) -> None:
    """Raise a MemoryError unless `size` more bytes are available for `job`."""
    if size > _SMALL and size > (free := available()):
        raise MemoryError(
            f"{job} needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:.1f} GB is free: "
            f"{remedy}"
        )


def available() -> float:
    """Return the bytes that this process can still claim, or infinity if the system does not say.

    Linux tells the free memory, any ``ulimit`` and a container's cap. Windows tells what it can
    still promise. macOS makes room by compressing what is there, so only its total counts.
    """
    if sys.platform == "win32":
        return _on_windows()
    return max(min(_installed(), _on_linux()), 0)


def _installed() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def _on_linux() -> float:
    """Return the tightest of Linux's limits. Other systems lack these files, and get infinity."""

    def used(label: str) -> float:
        return _KILOBYTE * _read("/proc/self/status", label, default=0)

    free = _read("/proc/meminfo", "MemAvailable:") + _read("/proc/meminfo", "SwapFree:")
    container = min(
        _read("/sys/fs/cgroup/memory.max", ""),
        _read("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
    )
    return min(
        _KILOBYTE * free,
        container - used("RssAnon:"),
        _read("/proc/self/limits", "Max address space") - used("VmSize:"),
        _read("/proc/self/limits", "Max data size") - used("VmData:"),
    )


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("total_commit", ctypes.c_uint64),
        ("free_commit", ctypes.c_uint64),
        ("total_addresses", ctypes.c_uint64),
        ("free_addresses", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


def _on_windows() -> float:
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    kernel = ctypes.windll.kernel32  # type: ignore[attr-defined]
    if not kernel.GlobalMemoryStatusEx(ctypes.pointer(status)):
        return math.inf
    return min(status.total_physical, status.free_commit, status.free_addresses)


def _read(path: str, label: str, default: float = math.inf) -> float:
    """Return the number that follows `label` at the start of a line of a file."""
    with suppress(OSError):
        if found := re.search(rf"^{label}\s*(\d+)", Path(path).read_text(), re.MULTILINE):
            return float(found[1])
    return default
