"""What the book says of CuPy is so, and the emulated device keeps a true record."""

import numpy as np
import pytest

from kronlab.precision import matmul


def test_a_reduction_stays_on_the_device_and_counts_as_an_array(gpu):
    total = gpu.ones(3).sum()
    assert isinstance(total[()], gpu.ndarray)
    assert (gpu.ones(3, np.float32) * total).dtype == np.float64
    assert (gpu.ones(3, np.float32) * 0.1).dtype == np.float32


@pytest.mark.parametrize("axis", [None, 0, 1])
def test_the_threads_of_a_reduction_work_together(gpu, axis):
    x = np.random.default_rng(0).integers(-99, 99, (700, 45)).astype(float)  # sums are exact
    np.testing.assert_array_equal(gpu.asarray(x).sum(axis=axis).get(), x.sum(axis=axis))


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(6, 9), (2, 7, 8)])
def test_the_transforms_are_numpys(gpu, shape, order):
    x = np.random.default_rng(0).random(shape).copy(order)
    spectrum = gpu.fft.rfft2(gpu.asarray(x))
    np.testing.assert_allclose(gpu.fft.irfft2(spectrum, shape[-2:]).get(), x, atol=1e-13)
    np.testing.assert_allclose(spectrum.get(), np.fft.rfft2(x), atol=1e-13)


def test_kernels_flush_float32_subnormals_only(gpu):
    for dtype, survives in ((np.float16, True), (np.float32, False), (np.float64, True)):
        tiny = gpu.asarray(np.full(2, np.finfo(dtype).tiny))
        assert (tiny / 4).get().all() == survives
    assert np.finfo(np.float32).tiny / np.float32(4) > 0  # the host is left as it was


def test_a_half_product_accumulates_in_fp32_and_can_overflow_at_the_end(gpu):
    ones = gpu.ones((8, 4096), np.float16)  # a sum in fp16, from left to right, would stop at 2048
    assert (ones @ ones.T).dtype == np.float16
    assert ((ones @ ones.T).get() == 4096).all()
    assert np.isinf(((ones * 16) @ ones.T).get()).all()


def test_a_half_product_is_the_simulated_tensor_cores(gpu):
    a, b = np.split(np.random.default_rng(0).random((40, 56)).astype(np.float16), [24], axis=1)
    found = (gpu.asarray(a).T @ gpu.asarray(b)).get()
    np.testing.assert_allclose(found, matmul(a.T, b, summation="tensorcore"), rtol=2**-10)


def test_a_product_with_one_entry_rounds_each_term_to_half(gpu):
    rows = gpu.asarray(np.full((2, 2), 300, np.float16))
    columns = gpu.asarray(np.array([[300, 300], [-299, -299]], np.float16))
    assert np.isnan((rows[:1] @ columns[:, :1]).get()).all()  # inf - inf
    assert ((rows @ columns).get() == 300).all()


def test_a_split_sum_rounds_its_parts_to_half(gpu, record):
    row = gpu.asarray(np.array([[2048, 0, 1, 0, 1, 0]] * 2, np.float16))
    ones = gpu.ones((6, 2), np.float16)
    assert ((row @ ones).get() == 2050).all()
    record.parts = 3
    assert ((row @ ones).get() == 2048).all()


def test_every_transfer_is_recorded(gpu, record):
    x = gpu.asarray(np.ones(5)) + 0
    assert record.busy
    assert (float(x.sum()), bool(x.all()), len(x.get())) == (5, True, 5)
    assert (record.uploads, record.downloads, record.busy) == ([40], [8, 1, 40], False)


def test_each_job_is_counted_and_a_view_is_none(gpu, record):
    x = gpu.zeros((4, 4))
    (x[1:] @ x.T).max()
    assert record.jobs == ["fill", "gemm_float64", "cupy_max"]


@pytest.mark.usefixtures("record")
def test_an_overlapping_copy_is_refused(gpu):
    x = gpu.zeros(4)
    with pytest.raises(ValueError, match="overlap"):
        gpu.cuda.runtime.memcpy(x[1:].data.ptr, x.data.ptr, 24, 3)


def test_a_kernel_that_only_gcc_accepts_is_noticed(gpu, record):
    kernel = gpu.ElementwiseKernel("T x", "T y", "y = __builtin_ia32_rdtsc() * x;", "not_cuda")
    with pytest.raises(RuntimeError, match="NVRTC cannot compile"):
        kernel(gpu.ones(2))
