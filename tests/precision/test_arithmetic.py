import dataclasses
import functools
import itertools
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

from kronlab.precision import Arithmetic, Format
from tests.precision.oracle import (
    DETERMINISTIC,
    FORMATS,
    ROUNDINGS,
    SUMMATIONS,
    add_up,
    assert_same_bits,
    awkward,
    exact_add,
    exact_matmul,
    exact_multiply,
    label,
    round_fraction,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("fmt", FORMATS, ids=label)
def test_each_operation_is_rounded_once(engine, fmt):
    rng = np.random.default_rng(0)
    for rounding, subnormals in itertools.product(DETERMINISTIC, (True, False)):
        arithmetic = Arithmetic(fmt, rounding=rounding, subnormals=subnormals)
        a, b = arithmetic.round(awkward(rng, fmt, (2, 250)))
        b[:10] = -a[:10]
        pairs, rule = list(zip(a, b, strict=True)), (fmt, rounding, subnormals)
        assert_same_bits(arithmetic.times(a, b), [exact_multiply(*p, *rule) for p in pairs])
        assert_same_bits(arithmetic.matmul([1, 1], [a, b]), [exact_add(*p, *rule) for p in pairs])


def test_sums_that_do_not_fit_in_a_double(engine):
    def total(fmt, rounding, *terms):
        return Arithmetic(fmt, rounding=rounding).matmul(terms, [1, 1])

    assert total("bf16", "up", 1, 1e-30) == 1 + 2.0**-7
    assert total("fp32", "zero", 1, -1e-30) == 1 - 2.0**-24
    assert total("fp64", "down", 1e308, 1e308) == np.finfo(float).max
    assert total(Format(52, 100), "nearest", 1, 2.0**-52 + 2.0**-100) == 1 + 2.0**-51
    assert Arithmetic("fp64", rounding="up").times(1e-300, 1e-300) == 5e-324


def test_bf16_products_at_underflow():
    """These are the only products of two bf16 numbers that a float32 does not hold."""
    fmt, significands = Format.named("bf16"), np.arange(128, 256) / 128
    for exponent in range(-137, -131):
        a, b = significands[:, None] * 2.0**-70, significands * 2.0 ** (exponent + 70)
        exact, places = np.unique(a * b, return_inverse=True)  # a double holds each product
        rounded = np.array([round_fraction(Fraction(product), fmt) for product in exact])
        assert_same_bits(Arithmetic(fmt).times(a, b), rounded[places].reshape(128, 128))


@pytest.mark.parametrize("summation", SUMMATIONS[:4])
@pytest.mark.parametrize(("fmt", "dtype"), [("fp16", "f2"), ("fp32", "f4"), ("fp64", "f8")])
def test_every_length_matches_numpy_arithmetic(fmt, dtype, summation):
    rng, arithmetic = np.random.default_rng(1), Arithmetic(fmt, summation=summation, block_size=3)
    for terms in [*range(1, 35), 63, 64, 65, 127, 200]:
        a, b = rng.standard_normal((3, terms)), rng.standard_normal((terms, 70))
        z = list(a.astype(dtype).T[:, :, None] * b.astype(dtype)[:, None, :])
        assert_same_bits(arithmetic.matmul(a, b), add_up(z, np.add, summation))


def test_tensor_cores_accumulate_in_fp32(engine):
    rng = np.random.default_rng(2)
    a, b = rng.standard_normal((9, 301)), rng.standard_normal((301, 7))
    a32, b32 = (x.astype("f2").astype("f4") for x in (a, b))
    total = functools.reduce(np.add, a32.T[:, :, None] * b32[:, None, :])
    tensor_core = Arithmetic(summation="tensorcore")
    assert_same_bits(tensor_core.matmul(a, b), total.astype("f2"))
    assert tensor_core.matmul([300], [300]) == np.inf
    assert Arithmetic("fp64", summation="tensorcore").matmul([1, 1], [1, 2.0**-40]) > 1


@pytest.mark.parametrize("summation", SUMMATIONS)
@pytest.mark.parametrize("fmt", FORMATS[:9], ids=label)
def test_compiled_and_plain_agree(plain, fmt, summation):
    rng = np.random.default_rng(3)
    for rounding, subnormals in itertools.product(ROUNDINGS, (True, False)):
        m, terms, n = rng.permutation([rng.integers(1, 6), rng.integers(1, 28), 37])
        a, b = rng.standard_normal((m, terms)), rng.standard_normal((terms, n))
        a[::3] *= fmt.smallest_normal
        b[:, ::4] = awkward(rng, fmt, b[:, ::4].shape, specials=0.03)
        b[:, 1::7] = -0.0
        options = {"summation": summation, "rounding": rounding, "subnormals": subnormals}
        options |= {"block_size": rng.integers(1, 12), "rng": 4}
        with plain():
            expected = Arithmetic(fmt, **options).matmul(a, b)
        assert_same_bits(Arithmetic(fmt, **options).matmul(a, b), expected)


@pytest.mark.parametrize("shape", [(3, 700, 600), (700, 700, 2)])
def test_products_of_several_panels(plain, shape):
    rng = np.random.default_rng(5)
    a, b = rng.standard_normal(shape[:2]), rng.standard_normal(shape[1:])
    with plain():
        expected = Arithmetic(rounding="stochastic", rng=0).matmul(a, b)
    assert_same_bits(Arithmetic(rounding="stochastic", rng=0).matmul(a, b), expected)


@pytest.mark.parametrize(("fmt", "tiny"), [("fp16", 2.0**-12), ("fp64", 2.0**-54)])
def test_stochastic_sums_are_unbiased_where_nearest_stagnates(fmt, tiny):
    terms = np.vstack([np.ones(2000), np.full((100, 2000), tiny)])
    options = {"fmt": fmt, "summation": "recursive"}
    assert (Arithmetic(**options).matmul(np.ones(101), terms) == 1).all()
    sums = Arithmetic(**options, rounding="stochastic", rng=6).matmul(np.ones(101), terms)
    steps = (sums - 1) / (4 * tiny)  # binomial, if the 100 roundings are independent
    assert steps.mean() == pytest.approx(25, abs=0.4)
    assert steps.var() == pytest.approx(100 * 0.25 * 0.75, rel=0.15)


@pytest.mark.parametrize("summation", SUMMATIONS)
def test_sandwich_takes_views_and_leaves_them_alone(summation):
    rng, arithmetic = np.random.default_rng(7), Arithmetic(summation=summation)
    left, middle, right = rng.random((6, 5)).T, rng.random((12, 7))[::-2], rng.random((7, 4))
    copies = [x.copy() for x in (left, middle, right)]
    half = Format.named("fp16")
    first = exact_matmul(left, middle, half, summation, block_size=32)
    expected = exact_matmul(first, right, half, summation, block_size=32)
    assert_same_bits(arithmetic.sandwich(left, middle, right), expected)
    for x, copy in zip((left, middle, right), copies, strict=True):
        assert_same_bits(x, copy)
        assert x.flags.writeable


def test_a_nan_with_a_full_payload_stays_nan():
    nan = np.full((1, 40), 0x7FFFFFFF, np.uint32).view(np.float32)
    assert np.isnan(Arithmetic("bf16").matmul(np.ones((1, 1), np.float32), nan)).all()


@pytest.mark.parametrize(
    ("fmt", "first", "second", "result"),
    [
        ("fp16", "f2", "f2", "f2"),
        ("fp16", "f4", ">f4", "f4"),
        ("fp16", "f4", "f8", "f8"),
        ("fp16", "i4", "u1", "f8"),
        ("bf16", "f2", "f2", "f8"),
        ("fp64", "f4", "f4", "f8"),
    ],
)
def test_result_type(engine, fmt, first, second, result):
    arithmetic, a, b = Arithmetic(fmt), np.ones((2, 2), first), np.ones((2, 2), second)
    assert arithmetic.matmul(a, b).dtype == arithmetic.times(a, b).dtype == result


def test_shapes_follow_numpy(engine):
    shapes = [((3,), (3,)), ((2, 3), (3,)), ((3,), (3, 2)), ((2, 0), (0, 3)), ((0, 2), (2, 3))]
    for first, second in shapes:
        a, b = np.ones(first), np.ones(second)
        assert_same_bits(Arithmetic().matmul(a, b), a @ b)
    assert_same_bits(Arithmetic().times([[1], [2]], [3, 4]), [[3, 4], [6, 8]])
    assert Arithmetic().times([], 2).shape == (0,)


def test_memory_is_quadratic():
    a = np.ones((400, 400))
    Arithmetic().matmul(a[:9, :9], a[:9, :9])  # compile
    tracemalloc.start()
    Arithmetic().matmul(a, a)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert a.nbytes < peak < 10 * a.nbytes


def test_an_arithmetic_is_frozen_and_can_be_pickled():
    arithmetic, x = Arithmetic("bf16", rounding="stochastic", rng=8), np.full(100, 0.1)
    first = arithmetic.round(x)
    copy = pickle.loads(pickle.dumps(arithmetic))
    assert copy == arithmetic
    assert_same_bits(copy.round(x), second := arithmetic.round(x))
    assert (first != second).any()
    with pytest.raises(dataclasses.FrozenInstanceError):
        arithmetic.rounding = "up"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Arithmetic(summation="Kahan"), "did you mean 'kahan'"),
        (lambda: Arithmetic(block_size=0), "block_size must be at least 1"),
        (lambda: Arithmetic().times([1, 2], [1, 2, 3]), "a and b must broadcast"),
        (lambda: Arithmetic().matmul(1, [1]), "a and b must be 1-D or 2-D"),
        (lambda: Arithmetic().matmul([[1, 2]], [[1, 2]]), r"a of shape \(1, 2\) by b of shape"),
        (lambda: Arithmetic().sandwich([[1]], [1], [[1]]), "middle must be 2-D"),
        (lambda: Arithmetic().sandwich([[1]], [[1, 2]], [[1]]), "cannot multiply middle"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
