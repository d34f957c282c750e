"""Choosing a device, and what is said when there is none."""

import subprocess
import sys

import numpy as np
import pytest

import kronlab as kl
from kronlab import _backend
from kronlab._backend import device_namespace, explain_out_of_memory

PSF = np.ones((3, 3)) / 9
IMAGE = kl.problems.make_problem(PSF, 24, scene="leaves", boundary="unknown").b


def raiser(error):
    def fail(*arguments):
        raise error

    return fail


def assert_only_the_cpu_works(remedy):
    assert kl.deblur(IMAGE, PSF, lam=0.1, precision="fp32").device == "cpu"
    with pytest.raises(RuntimeError, match=remedy):
        kl.deblur(IMAGE, PSF, lam=0.1, device="gpu")


def test_with_a_gpu(gpu):
    assert device_namespace("auto") is device_namespace("gpu") is gpu
    assert device_namespace("cpu") is np
    assert "compute capability" in _backend.gpu_name(gpu)


def test_with_cupy_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_only_the_cpu_works("is not installed.*on Colab choose.*pip install .cupy-cuda12x.ctk.")


def test_with_a_cupy_that_cannot_load(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise ImportError('=====') from OSError('no libcudart')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(_backend, "_has_driver", lambda: True)
    assert_only_the_cpu_works(r"failed to load \(OSError: no libcudart\)")


def test_with_the_real_cupy_and_no_driver():
    if pytest.importorskip("cupy").is_available():
        pytest.skip("this machine has a GPU")
    assert_only_the_cpu_works("NVIDIA driver.*Change runtime type")


def test_with_a_cupy_that_raises_when_asked(gpu, monkeypatch):
    monkeypatch.setattr(gpu, "is_available", raiser(RuntimeError("cudaErrorInsufficientDriver")))
    assert_only_the_cpu_works("NVIDIA driver")


@pytest.mark.parametrize("library", ["nvrtc", "cublas", "cufft"])
def test_with_a_device_but_without_a_library(gpu, monkeypatch, library):
    owner, name = {
        "nvrtc": (gpu, "ones"),
        "cublas": (gpu.ndarray, "__matmul__"),
        "cufft": (gpu.fft, "irfft2"),
    }[library]
    monkeypatch.setattr(owner, name, raiser(ImportError(f"lib{library}.so")))
    assert_only_the_cpu_works(f"lib{library}.*install the CUDA Toolkit")


def test_with_a_gpu_that_is_already_full(gpu, limit_memory):
    limit_memory(1)
    assert_only_the_cpu_works("free some of its memory")


@pytest.mark.parametrize("device", ["cuda", None, 0])
def test_an_unknown_device(device):
    with pytest.raises(ValueError, match="device must be one of"):
        device_namespace(device)


def test_cupy_is_not_imported_when_there_is_no_driver():
    if _backend._has_driver():
        pytest.skip("this machine has NVIDIA's driver")
    script = "import sys, kronlab._backend as b; b.device_namespace('auto'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "numpy" in loaded and "cupy" not in loaded


def test_running_out_of_memory_is_explained_once(gpu, limit_memory):
    A, b = kl.Blur(PSF, IMAGE.shape), gpu.asarray(IMAGE)
    M = kl.KroneckerPreconditioner(A, 0.1)
    limit_memory(b.nbytes - 1)
    for call in (
        lambda: M.apply(b),
        lambda: kl.pcg(A, b, 0.1, M=M),
        lambda: kl.cgls(A, b, 0.1),
        lambda: kl.deblur(IMAGE, PSF, lam=0.1, device="gpu"),
    ):
        with pytest.raises(MemoryError, match="device='cpu'") as caught:
            call()
        assert str(caught.value).count("the GPU ran out of memory") == 1


def test_the_real_out_of_memory_errors_are_recognised():
    cuda = pytest.importorskip("cupy").cuda
    for error in (
        cuda.memory.OutOfMemoryError(1, 2, 3),
        cuda.runtime.CUDARuntimeError(2),
        RuntimeError("CUBLAS_STATUS_ALLOC_FAILED"),
        RuntimeError("CUFFT_ALLOC_FAILED"),
    ):
        with pytest.raises(MemoryError, match="the GPU ran out"), explain_out_of_memory():
            raise error


@pytest.mark.parametrize("error", [MemoryError("the host is full"), RuntimeError("other")])
def test_other_errors_pass_unchanged(gpu, error):
    with pytest.raises(type(error)) as caught, explain_out_of_memory():
        raise error
    assert caught.value is error
