from fractions import Fraction

import gfloat
import numpy as np
import pytest
from gfloat import formats

from kronlab.precision import Format, chop
from tests.precision.oracle import (
    DETERMINISTIC,
    FORMATS,
    ROUNDINGS,
    assert_same_bits,
    awkward,
    label,
    round_fraction,
)

pytestmark = pytest.mark.filterwarnings("error")


def with_midpoints(values):
    """Return the values, the midpoints between them, and the doubles either side of both."""
    finite = np.unique(values[np.isfinite(values)])
    finite = np.r_[2 * finite[0] - finite[1], finite, 2 * finite[-1] - finite[-2]]
    points = np.r_[finite, (finite[1:] + finite[:-1]) / 2]
    return np.r_[values, points, np.nextafter(points, np.inf), np.nextafter(points, -np.inf)]


def test_reference_data(engine, reference_dir):
    with np.load(reference_dir / "rounding.npz") as data:
        keys = sorted(set(data) - {"x"})
        assert len(keys) == 40
        for key in keys:
            fmt, rounding, small = key.split("_")
            result = chop(data["x"], fmt, rounding=rounding, subnormals=small == "subnormals")
            assert result.tobytes() == data[key].tobytes(), key


def test_every_fp16_value_and_midpoint_matches_numpy(engine):
    with np.errstate(all="ignore"):
        x = with_midpoints(np.arange(2**16, dtype=np.uint16).view(np.float16).astype(np.float64))
        cases = [(v, v.astype(np.float16).astype(v.dtype)) for v in (x, x.astype(np.float32))]
    for values, expected in cases:
        assert_same_bits(chop(values), expected)


@pytest.mark.parametrize("name", ["e4m3", "e5m2"])
@pytest.mark.parametrize(
    ("rounding", "mode"),
    [
        ("nearest", gfloat.RoundMode.TiesToEven),
        ("up", gfloat.RoundMode.TowardPositive),
        ("down", gfloat.RoundMode.TowardNegative),
        ("zero", gfloat.RoundMode.TowardZero),
    ],
)
def test_every_8_bit_value_and_midpoint_matches_gfloat(engine, name, rounding, mode):
    info = getattr(formats, f"format_info_ocp_{name}")
    x = np.r_[with_midpoints(gfloat.decode_ndarray(info, np.arange(256))), np.inf, -np.inf, 1e300]
    expected = [gfloat.round_float(info, value, mode) for value in x.tolist()]
    assert_same_bits(chop(x, name, rounding=rounding), expected)


@pytest.mark.parametrize("fmt", FORMATS, ids=label)
def test_any_format_matches_rational_arithmetic(engine, fmt):
    x = np.r_[awkward(np.random.default_rng(0), fmt, 150), 5e-324, -1e-310, np.finfo(float).max]
    x = x[np.isfinite(x) & (x != 0)]
    for rounding in DETERMINISTIC:
        for subnormals in (True, False):
            expected = [round_fraction(Fraction(v), fmt, rounding, subnormals) for v in x]
            assert_same_bits(chop(x, fmt, rounding=rounding, subnormals=subnormals), expected)


@pytest.mark.parametrize("fmt", FORMATS, ids=label)
def test_compiled_and_plain_agree(plain, fmt):
    x = awkward(np.random.default_rng(1), fmt, (37, 53)).T
    for rounding in ROUNDINGS:
        for subnormals in (True, False):
            options = {"rounding": rounding, "subnormals": subnormals, "rng": 2}
            with plain():
                expected = chop(x, fmt, **options)
            assert_same_bits(chop(x, fmt, **options), expected)
            assert_same_bits(chop(expected, fmt, **options), expected)


@pytest.mark.parametrize("fraction", [0.01, 0.25, 0.5, 0.9])
@pytest.mark.parametrize(("start", "gap"), [(1.0, 2.0**-10), (-2048.0, -2.0), (0.0, 2.0**-24)])
def test_stochastic_modes_have_the_right_probabilities(start, gap, fraction):
    x = np.full(100_000, start + fraction * gap)
    for rounding, p in [("stochastic", fraction), ("stochastic_equal", 0.5)]:
        away = (chop(x, rounding=rounding, rng=3) - start) / gap
        assert set(away) == {0, 1}
        assert abs(away.mean() - p) < 4 * np.sqrt(p * (1 - p) / x.size)
        assert abs(np.corrcoef(away[1:], away[:-1])[0, 1]) < 4 / np.sqrt(x.size)


def test_a_seed_repeats_and_a_generator_advances():
    x, rng = np.full(200, 0.1), np.random.default_rng(4)
    first, second = (chop(x, rounding="stochastic", rng=rng) for _ in range(2))
    assert_same_bits(chop(x, rounding="stochastic", rng=4), first)
    assert (first != second).any()
    assert (chop(x, rounding="stochastic") != chop(x, rounding="stochastic")).any()


def test_a_nan_keeps_its_sign(engine):
    for rounding in ROUNDINGS:
        assert np.signbit(chop([np.nan, -np.nan], rounding=rounding)).tolist() == [False, True]


def test_exponent_limit_can_be_ignored():
    x = np.random.default_rng(5).uniform(1, 2, 100)
    for scale in (2.0**-900, 2.0**900):
        assert_same_bits(chop(x * scale, exponent_limit=False), x.astype("f2").astype("f8") * scale)
    assert chop(480, "e4m3", exponent_limit=False) == 480


def test_flips_change_one_stored_significand_bit():
    rng = np.random.default_rng(6)
    codes = rng.integers(0, 0x7C00, 50_000, dtype=np.uint16) | np.uint16(0x8000)
    x = codes.view(np.float16).astype(np.float64)
    flipped = chop(x, flip=0.3, rng=7)
    assert_same_bits(chop(flipped), flipped)
    bits, counts = np.unique(flipped.astype(np.float16).view(np.uint16) ^ codes, return_counts=True)
    assert bits.tolist() == [0] + [2**i for i in range(10)]
    np.testing.assert_allclose(counts / x.size, [0.7] + [0.03] * 10, rtol=0.1)
    assert_same_bits(chop(x, flip=0.3, rng=7), flipped)


def test_flips_stay_in_the_format():
    specials = [np.inf, -np.inf, np.nan, 0.0, -0.0]
    assert_same_bits(chop(specials, flip=1, subnormals=False), specials)
    flipped = chop(np.full(100, 448), "e4m3", flip=1, rng=0)
    assert_same_bits(np.unique(flipped), [320, 384, np.nan])
    x = np.array([1e-320, 1.0, 1e308])
    assert (np.log2((chop(x, "fp64", flip=1).view("u8") ^ x.view("u8")) * 1.0) % 1 == 0).all()


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", ">f2", ">f4", ">f8", "g", "i1", ">u4", "i8"])
def test_any_type_and_layout(engine, dtype):
    base = (np.random.default_rng(8).random((4, 5, 6)) * 100).astype(dtype)
    base.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + base.tobytes(), dtype, offset=1)
    for x in (
        base,
        base.T,
        base[::-1, 1::2],
        base[:0],
        np.broadcast_to(base[0, 0], (3, 6)),
        unaligned,
    ):
        for rounding in ("nearest", "stochastic"):
            result = chop(x, "e5m2", rounding=rounding, rng=0)
            assert result.dtype == (x.dtype.type if x.dtype.kind == "f" else np.float64)
            doubles = np.array(x, dtype=np.float64, order="C")
            assert_same_bits(result, chop(doubles, "e5m2", rounding=rounding, rng=0))
            assert not np.shares_memory(result, x)


def test_scalars_and_lists(engine):
    assert isinstance(chop(0.1), float)
    assert chop(0.1) == float(np.float16(0.1))
    assert type(chop(np.float32(0.1))) is np.float32
    assert chop(True) == 1
    assert chop([[2049, 2051]]).tolist() == [[2048, 2052]]
    assert chop(1.0, flip=1) != 1


def test_numbers_longer_than_a_double_are_rounded_once(engine):
    above_a_tie = 2**60 + 2**52 + 1
    assert chop([above_a_tie, -above_a_tie], "bf16").tolist() == [2**60 + 2**53, -(2**60) - 2**53]
    assert chop(np.uint64(2**64 - 1), "fp64", rounding="down") == 2.0**64 - 2048
    if np.finfo(np.longdouble).nmant > 60:
        one = np.longdouble(1)
        assert chop(one + 2.0**-11 + 2.0**-60) == 1 + 2.0**-10
        assert chop(np.ldexp(one, -5000), rounding="up") == 2.0**-24
        assert chop(np.ldexp(one, 5000), rounding="zero") == 65504


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": 1j}, "x must be real"),
        ({"x": "one"}, "x must be an array of numbers"),
        ({"x": None}, "x must be an array of numbers"),
        ({"x": [[1], [1, 2]]}, "x must be a rectangular array"),
        ({"x": np.ma.masked_equal([1, 2], 1)}, "x has masked entries"),
        ({"fmt": "fp61"}, "fmt must be one of"),
        ({"fmt": (11, 15)}, "fmt must be a name"),
        ({"rounding": "neerest"}, "did you mean 'nearest'"),
        ({"subnormals": "off"}, "subnormals must be True or False"),
        ({"exponent_limit": None}, "exponent_limit must be True or False"),
        ({"flip": 1.5}, "flip is a probability"),
        ({"flip": -0.1}, "flip must be finite and non-negative"),
        ({"rounding": "stochastic", "rng": "seed"}, "rng must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        chop(**{"x": 1.0, "fmt": Format(11, 15), **arguments})


@pytest.mark.parametrize("fmt", ["fp16", "bf16"])
def test_the_short_cut_for_singles_matches_gfloat(fmt):
    upper = np.arange(2**20, dtype=np.uint32) << 12  # every tie of either format, Inf and NaN
    singles = np.concatenate([upper - 1, upper, upper + 1]).view(np.float32)
    info = formats.format_info_binary16 if fmt == "fp16" else formats.format_info_bfloat16
    with np.errstate(all="ignore"):
        expected = gfloat.round_ndarray(info, singles.astype(np.float64))
    assert_same_bits(chop(singles, fmt), expected)
