"""Corners of the device path. The main comparison with the CPU is in tests/gpu."""

import numpy as np
import pytest

from kronlab._backend import on_gpu, to_host
from kronlab.precision import Arithmetic, Format, chop, chopped_dot, matmul
from tests.precision.oracle import add_up, assert_same_bits, exact_matmul


def check(xp, function, x, expected):
    result = function(xp.asarray(x))
    assert on_gpu(result) == (xp is not np)
    assert_same_bits(to_host(result), expected)


@pytest.mark.parametrize("summation", ["pairwise", "tensorcore"])
def test_bf16_subnormals_survive_although_cupy_flushes_float32(xp, summation):
    a = np.random.default_rng(0).standard_normal((5, 11))
    expected = exact_matmul(a * 1e-39, a.T, Format.named("bf16"), summation)
    check(xp, lambda a: matmul(a * 1e-39, a.T, "bf16", summation=summation), a, expected)


def test_a_python_scalar_may_multiply_a_device_array(xp):
    expected = np.float16(0.1) * np.arange(7, dtype=np.float16)
    check(xp, lambda x: Arithmetic().times(0.1, x), np.arange(7.0), expected)


@pytest.mark.parametrize("scheme", ["pairwise", "recursive", "scalar"])
def test_the_paper_s_inner_products(xp, scheme):
    halves = (np.arange(7) / 3).astype(np.float16)
    expected = add_up(list(halves * halves), np.add, scheme)
    check(xp, lambda x: chopped_dot(x, x, chop, scheme=scheme), halves.astype(float), expected)
