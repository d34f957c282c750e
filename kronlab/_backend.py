"""Choose between NumPy and CuPy, and move arrays between them.

CuPy is imported only when a caller asks for a device. An array can only be a CuPy array if CuPy
is already loaded, so looking in ``sys.modules`` is enough to recognise one.
"""

import ctypes
import functools
import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from ._errors import DeviceError, InputError

#: A NumPy or a CuPy array. The two share no base class.
Array: TypeAlias = Any

DEVICES = ("auto", "cpu", "gpu")

# How CUDA's libraries say that they could not get memory. They share no exception class.
_ALLOCATION_FAILURES = ("_ALLOC_FAILED", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")


def on_gpu(array: object) -> bool:
    """Return whether `array` is a CuPy array."""
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def namespace(*arrays: object) -> ModuleType:
    """Return the module ``cupy`` if any argument is a CuPy array, and ``numpy`` otherwise."""
    return sys.modules["cupy"] if any(map(on_gpu, arrays)) else np


def to_host(array: Array) -> Array:
    """Return a CuPy array as a NumPy array, and anything else unchanged."""
    return array.get() if on_gpu(array) else array


def synchronize(xp: ModuleType) -> None:
    """Wait until the device of the array module `xp` has finished all that it was given."""
    if xp is not np:
        xp.cuda.runtime.deviceSynchronize()


def gpu_kernel(name: str, inputs: str, outputs: str, code: str) -> Callable[..., Array]:
    """Return a function that runs the CUDA C++ `code` for every entry of its outputs, at once.

    The arguments are those of ``cupy.ElementwiseKernel``, which is made at the first call. In
    `code`, ``i`` is the flat index of the entry. A ``raw`` array is indexed by hand.
    """

    @functools.cache
    def compiled() -> Callable[..., Array]:
        cupy = sys.modules["cupy"]
        # Left alone, CuPy would flatten the arrays, and `code` could not ask for their shapes.
        return cupy.ElementwiseKernel(inputs, outputs, code, name, reduce_dims="raw" not in inputs)

    return lambda *arguments: compiled()(*arguments)


def gpu_name(cupy: ModuleType) -> str:
    """Describe the current GPU in one line."""
    device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    capability = f"compute capability {device['major']}.{device['minor']}"
    return f"{device['name'].decode()}, {capability}, CuPy {cupy.__version__}"


def device_namespace(device: str) -> ModuleType:
    """Return the array module for ``"auto"``, ``"cpu"`` or ``"gpu"``."""
    if not isinstance(device, str) or device not in DEVICES:
        raise InputError(f"device must be one of 'auto', 'cpu', 'gpu', not {device!r}")
    if device == "gpu":
        return _working_cupy()
    if device == "auto" and ("cupy" in sys.modules or _has_driver()):
        with suppress(RuntimeError):
            return _working_cupy()
    return np


def _has_driver() -> bool:
    """Return whether NVIDIA's driver is installed. Importing CuPy to ask would take far longer."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _working_cupy() -> ModuleType:
    """Return CuPy if it can compute on a device, or raise a DeviceError that gives the remedy.

    A broken installation fails with many types of exception, which vary with CuPy's version.
    """
    try:
        cupy = importlib.import_module("cupy")
    except Exception as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        fault = "is not installed" if missing else f"failed to load ({_one_line(error)})"
        raise DeviceError(
            f"the GPU needs CuPy, which {fault}: on Colab choose Runtime > Change runtime type > "
            "GPU, and elsewhere `pip install \"cupy-cuda12x[ctk]\"`, or use device='cpu'"
        ) from error

    no_device = DeviceError(
        "CuPy finds no CUDA device: install or update the NVIDIA driver, or on Colab choose "
        "Runtime > Change runtime type > GPU, or use device='cpu'"
    )
    try:
        available = cupy.is_available()
    except Exception as error:  # CuPy 13 raises if there is no driver
        raise no_device from error
    if not available:
        raise no_device

    try:  # CuPy loads NVRTC, cuBLAS and cuFFT at their first use, and any of them may be missing
        square = cupy.ones((8, 8), np.float16)
        product = (square @ square).astype(np.float32)
        float(cupy.fft.irfft2(cupy.fft.rfft2(product)).sum())  # a sum needs headers of its own
    except Exception as error:
        remedy = "install the CUDA Toolkit that matches CuPy's build, as its extra `ctk` does"
        if _is_out_of_memory(error):
            remedy = "free some of its memory"
        raise DeviceError(
            f"CuPy finds a GPU but cannot compute on it ({_one_line(error)}): {remedy}, "
            "or use device='cpu'"
        ) from error
    return cupy


def _one_line(error: Exception) -> str:
    """Return the type and message of `error`, without the banners that CuPy adds."""
    cause = error.__cause__ or error
    return f"{type(cause).__name__}: {' '.join(str(cause).split())}"


def _is_out_of_memory(error: Exception) -> bool:
    """Return whether `error` comes from a full GPU, as opposed to a full host."""
    cupy = sys.modules.get("cupy")
    if cupy is None:
        return False
    if isinstance(error, MemoryError):
        return isinstance(error, cupy.cuda.memory.OutOfMemoryError)
    return any(status in str(error) for status in _ALLOCATION_FAILURES)


@contextmanager
def explain_out_of_memory() -> Iterator[None]:
    """Turn the out-of-memory errors of CuPy and CUDA into one that says what to do."""
    try:
        yield
    except Exception as error:
        if not _is_out_of_memory(error):
            raise
        raise MemoryError(
            "the GPU ran out of memory: free other arrays on it, use a smaller image or tile, "
            f"or work on the CPU with device='cpu' ({error})"
        ) from error
