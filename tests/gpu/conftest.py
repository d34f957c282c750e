"""Fixtures for the tests of the GPU path. With no GPU they skip, except in ``make test-cupy``."""

import pytest

from kronlab._backend import gpu_name
from tests.gpu.cupy_on_cpu import runtime


@pytest.fixture
def record(gpu):
    """What the device is asked to do from here on. Only the emulated one can tell."""
    if runtime.NAME not in gpu_name(gpu):
        pytest.skip("a real GPU keeps no record: `make test-cupy` runs this test")
    runtime.record.clear()
    yield runtime.record
    runtime.record.clear()


@pytest.fixture
def limit_memory(gpu):
    """A function that leaves the device only so many bytes."""
    before = gpu.cuda.get_allocator()

    def limit(size):
        pool = gpu.cuda.MemoryPool()
        pool.set_limit(size)
        gpu.cuda.set_allocator(pool.malloc)

    yield limit
    gpu.cuda.set_allocator(before)
