import math
from unittest import mock

import numpy as np
import pytest

from kronlab import precision
from kronlab.precision import Format, chop, chopped_dot, dot, matmul, matvec
from tests.precision.oracle import SUMMATIONS, add_up, assert_same_bits, exact_matmul


@pytest.mark.parametrize("summation", SUMMATIONS)
def test_the_four_functions_match_rational_arithmetic(summation):
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((5, 43)), rng.standard_normal((43, 3))
    options = {"fmt": "e5m2", "summation": summation, "rounding": "up", "block_size": 5}
    rule = (Format.named("e5m2"), summation, "up", 5)
    expected = exact_matmul(a, b, *rule)
    assert_same_bits(matmul(a, b, **options), expected)
    assert_same_bits(matvec(a, b[:, 1], **options), expected[:, 1])
    assert_same_bits(dot(a[2], b[:, 1], **options), expected[2, 1])
    row_sums = exact_matmul(a, np.ones((43, 1)), *rule)[:, 0]
    assert_same_bits(precision.sum(a, axis=1, **options), row_sums)


@pytest.mark.parametrize(
    "call",
    [
        lambda x, **options: precision.sum(x, **options),
        lambda x, **options: dot(x, np.ones_like(x), **options),
        lambda x, **options: matvec([x], np.ones_like(x), **options),
        lambda x, **options: matmul([x], np.ones_like(x), **options),
    ],
)
def test_subnormals_and_rng_are_passed_on(call):
    assert call(np.array([2.0**-20])) == 2.0**-20
    assert call(np.array([2.0**-20]), subnormals=False) == 0
    x = np.random.default_rng(1).standard_normal(999)
    results = [call(x, rounding="stochastic", rng=seed).item() for seed in [1, 2, 3, 4] * 2]
    assert results[:4] == results[4:]
    assert len(set(results)) > 1


def test_sum_follows_numpy_on_exact_data(engine):
    x = np.arange(24.0).reshape(2, 3, 4)
    for axis in (None, 0, 1, -1):
        assert_same_bits(precision.sum(x, axis=axis), x.sum(axis=axis))
        assert_same_bits(precision.sum(x[:, :0], axis=axis), x[:, :0].sum(axis=axis))
    assert precision.sum(3) == 3
    assert type(precision.sum(x.astype(np.float32))) is np.float32
    assert_same_bits(precision.sum([-0.0, -0.0]), -0.0)


def test_an_odd_last_term_moves_up_unchanged(engine):
    assert precision.sum([2048, 1, 1]) == 2048
    assert precision.sum([1, 1, 2048]) == 2050
    assert precision.sum([2048, 0, 0, 0, 1, 0, 1]) == 2050


@pytest.mark.parametrize(
    ("summation", "factor"), [("recursive", 499), ("blocked", 46), ("pairwise", 9), ("kahan", 2)]
)
def test_errors_are_within_their_bounds(summation, factor):
    x = chop(np.random.default_rng(2).random((50, 500)))
    error = abs(precision.sum(x, axis=1, summation=summation) / x.sum(axis=1) - 1)
    assert 0 < error.max() <= factor * 2.0**-11


@pytest.mark.parametrize("summation", SUMMATIONS)
@pytest.mark.parametrize("fmt", ["fp16", "bf16", "fp64", "e5m2"])
def test_a_sum_that_overflows_early_is_infinite(engine, summation, fmt):
    large = Format.named(fmt).max
    rows = [[large, large, 1, 1, 1], [-large, -large, 1, 1, 1], [1, np.inf, 1, 1, 1]]
    rows.append([np.inf, 1, 1, -np.inf, 1])
    sums = precision.sum(rows, fmt, axis=1, summation=summation)
    assert_same_bits(sums, [np.inf, -np.inf, np.inf, np.nan])


def test_directed_sums_enclose_the_exact_one():
    x = np.random.default_rng(3).standard_normal(10_000)
    for fmt in ("fp32", "fp64"):
        low, high = (precision.sum(x, fmt, rounding=mode) for mode in ("down", "up"))
        assert low < math.fsum(x) < high


@pytest.mark.parametrize("n", [1, 2, 8, 13, 256])
def test_calls_to_chop(n):
    x, y = chop(np.random.default_rng(4).standard_normal((2, n)))
    for scheme, summation, calls in [
        ("pairwise", "pairwise", math.ceil(math.log2(n)) + 1),
        ("recursive", "recursive", n + 1),
        ("scalar", "recursive", 2 * n),
    ]:
        counted = mock.Mock(wraps=chop)
        expected = add_up(list(x.astype("f2") * y.astype("f2")), np.add, summation)
        assert chopped_dot(x, y, counted, scheme=scheme) == expected
        assert counted.call_count == calls


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dot([1, 2], [1]), "cannot multiply x of shape"),
        (lambda: dot([[1]], [1]), "x must be 1-D"),
        (lambda: matvec([1], [1]), "a must be 2-D"),
        (lambda: matvec([[1, 2]], [1]), "by x of shape"),
        (lambda: precision.sum([1], axis=1), "axis 1 is out of range"),
        (lambda: precision.sum([1], axis=(0,)), "axis must be None or an integer"),
        (lambda: precision.sum([1], 0), "fmt must be a name"),
        (lambda: chopped_dot([1], [1], "fp16"), "chop must be a function"),
        (lambda: chopped_dot([1], [1, 2], chop), "one positive length"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
