"""Compile a kernel with NVIDIA's own compiler too, which needs no GPU.

The result is thrown away. It shows that Colab's T4 would accept what g++ has accepted.
"""

import ctypes
import functools
from importlib.metadata import distribution

_TARGET = "-arch=sm_75"


def check(source, options):
    """Raise an error with the compiler's log unless `source` compiles."""
    library, program = _library(), ctypes.c_void_p()
    headers = _installed("nvidia-cuda-runtime-cu12", "nvidia/cuda_runtime/include")
    flags = [flag.encode() for flag in (*options, f"-I{headers}", _TARGET, "-default-device")]
    library.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None)
    try:
        failed = library.nvrtcCompileProgram(
            program, len(flags), (ctypes.c_char_p * len(flags))(*flags)
        )
        if failed:
            raise RuntimeError(f"NVRTC cannot compile a kernel:\n{_log(program)[:3000]}")
    finally:
        library.nvrtcDestroyProgram(ctypes.byref(program))


def _log(program):
    size = ctypes.c_size_t()
    _library().nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    _library().nvrtcGetProgramLog(program, log)
    return log.value.decode()


@functools.cache
def _library():
    folder = _installed("nvidia-cuda-nvrtc-cu12", "nvidia/cuda_nvrtc/lib")
    (builtins,) = folder.glob("libnvrtc-builtins.so.*")
    ctypes.CDLL(builtins)  # NVRTC opens it by name, and would not find it in this folder
    return ctypes.CDLL(folder / "libnvrtc.so.12")


def _installed(package, path):
    return distribution(package).locate_file(path)
