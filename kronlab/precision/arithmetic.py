"""A simulated machine: a format, a rounding mode and an order of summation."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._backend import Array, namespace, on_gpu
from .._checks import choice, generator, integer
from .._errors import InputError
from ._arguments import draw_key, float_type, operand, unwrap
from ._plain import Rule
from .formats import FORMATS, Format, fits_in
from .rounding import engine, make_rule
from .summation import SUMMATIONS

_IEEE_BY_SIZE = {2: FORMATS["fp16"], 4: FORMATS["fp32"]}


@dataclass(frozen=True, init=False)
class Arithmetic:
    r"""Array operations in which the operands, and every sum and product, are rounded.

    Parameters
    ----------
    fmt, rounding, subnormals
        As for `chop`.
    summation : {"pairwise", "recursive", "blocked", "kahan", "tensorcore"}
        How the terms of an inner product are added. ``"pairwise"`` adds neighbours, level by level.
        ``"recursive"`` goes from left to right. ``"blocked"`` does so within blocks, and then over
        the blocks. ``"kahan"`` is compensated summation. ``"tensorcore"`` multiplies and adds from
        left to right in fp32 (in fp64 if the format does not fit in fp32), to nearest, and rounds
        only the result to the format.
    block_size : int
        The number of terms in a block of ``"blocked"``.
    rng : None, int or numpy.random.Generator
        The source of randomness for the stochastic modes. Every operation advances it.

    Attributes
    ----------
    format : Format
        The format that `fmt` names.

    Notes
    -----
    Each scalar operation returns its exact result, rounded once:
    :math:`\operatorname{fl}(a \circ b) = \operatorname{chop}(a \circ b)`. Sums and products have
    their operands' float type if that can hold the format, and are float64 otherwise.

    Examples
    --------
    >>> import numpy as np
    >>> from kronlab.precision import Arithmetic
    >>> row = np.ones((1, 3000))
    >>> Arithmetic("fp16", summation="recursive").matmul(row, row.T)
    array([[2048.]])
    >>> Arithmetic("fp16", summation="pairwise").matmul(row, row.T)
    array([[3000.]])
    """

    format: Format
    rounding: str
    summation: str
    subnormals: bool
    block_size: int
    _rng: "np.random.Generator | None" = field(repr=False, compare=False)

    def __init__(
        self,
        fmt: str | Format = "fp16",
        *,
        rounding: str = "nearest",
        summation: str = "pairwise",
        subnormals: bool = True,
        block_size: int = 32,
        rng: Any = None,
    ) -> None:
        rule = make_rule(fmt, rounding, subnormals)
        fields = {
            **rule._asdict(),
            "summation": choice("summation", summation, SUMMATIONS),
            "block_size": integer("block_size", block_size, minimum=1),
            "_rng": generator(rng) if rule.stochastic else None,
        }
        for key, value in fields.items():
            object.__setattr__(self, key, value)  # the way to fill a frozen dataclass

    def round(self, x: Any) -> Array:
        """Return `x` rounded to the format, as `chop` does."""
        x = operand("x", x)
        return unwrap(self._round(x, float_type(x)))

    def times(self, a: Any, b: Any) -> Array:
        """Return the entrywise product ``a * b``, with NumPy's broadcasting."""
        a, b = _on_one_device(operand("a", a), operand("b", b))
        try:
            shape = np.broadcast_shapes(a.shape, b.shape)
        except ValueError:
            raise InputError(
                f"a and b must broadcast together, but their shapes are {a.shape} and {b.shape}"
            ) from None
        xp = namespace(a)
        dtype = self._result_type(a, b)
        storage = self._storage(a)
        # Rounding comes before broadcasting, so that a number is rounded in only one way.
        a = xp.broadcast_to(self._round(a, storage), shape).ravel()
        b = xp.broadcast_to(self._round(b, storage), shape).ravel()
        product = engine(a).times(self._rule, a, b, draw_key(self._rng))
        return unwrap(product.astype(dtype, copy=False).reshape(shape))

    def matmul(self, a: Any, b: Any) -> Array:
        """Return ``a @ b``, where each of the two is a matrix or a vector."""
        a, b = _on_one_device(operand("a", a), operand("b", b))
        if a.ndim not in (1, 2) or b.ndim not in (1, 2):
            raise InputError(
                f"a and b must be 1-D or 2-D, but their shapes are {a.shape} and {b.shape}"
            )
        check_chain({"a": a, "b": b})
        left = a if a.ndim == 2 else a[None, :]  # a vector is a row on the left
        right = b if b.ndim == 2 else b[:, None]  # and a column on the right
        product = self._chain(left, right)
        return unwrap(product.reshape(a.shape[:-1] + b.shape[1:]))

    def sandwich(self, left: Any, middle: Any, right: Any) -> Array:
        """Return ``(left @ middle) @ right``, which applies a Kronecker product to an image."""
        given = {"left": left, "middle": middle, "right": right}
        matrices = {name: operand(name, value, ndim=2) for name, value in given.items()}
        check_chain(matrices)
        return self._chain(*_on_one_device(*matrices.values()))

    @property
    def _rule(self) -> Rule:
        return Rule(self.format, self.rounding, self.subnormals)

    @property
    def _fits_in_fp32(self) -> bool:
        return fits_in(self.format, FORMATS["fp32"])

    def _storage(self, x: Array) -> np.dtype:
        """Return the type for rounded operands. CuPy would flush float32's subnormals to zero."""
        return np.dtype(np.float32 if self._fits_in_fp32 and not on_gpu(x) else np.float64)

    def _result_type(self, *operands: Array) -> np.dtype:
        """Return the widest of the operands' types, or float64 if that cannot hold the format."""
        widest = max(map(float_type, operands), key=lambda dtype: dtype.itemsize)
        if widest.itemsize >= 8 or fits_in(self.format, _IEEE_BY_SIZE[widest.itemsize]):
            return widest
        return np.dtype(np.float64)

    def _round(self, x: Array, dtype: np.dtype) -> Array:
        return engine(x).round_array(self._rule, x, draw_key(self._rng), dtype)

    def _chain(self, *matrices: Array) -> Array:
        """Round the matrices, and multiply them from left to right."""
        storage = self._storage(matrices[0])
        product = self._round(matrices[0], storage)
        for matrix in matrices[1:]:
            product = self._product(product, self._round(matrix, storage))
        return product.astype(self._result_type(*matrices), copy=False)

    def _product(self, a: Array, b: Array) -> Array:
        """Multiply two matrices that are already rounded."""
        if a.size == 0 or b.size == 0:
            return namespace(a).zeros((a.shape[0], b.shape[1]), dtype=a.dtype)
        matmul = engine(a).matmul
        if self.summation != "tensorcore":
            return matmul(self._rule, a, b, self.summation, self.block_size, draw_key(self._rng))
        accumulator = Rule(FORMATS["fp32" if self._fits_in_fp32 else "fp64"])
        totals = matmul(accumulator, a, b, "recursive", self.block_size, draw_key(None))
        return self._round(totals, self._storage(a))


def _on_one_device(*arrays: Array) -> tuple[Array, ...]:
    """Refuse a mixture of NumPy and CuPy arrays. A scalar may join either."""
    if not any(map(on_gpu, arrays)):
        return arrays
    if any(x.ndim > 0 and not on_gpu(x) for x in arrays):
        raise TypeError("the operands must be all NumPy or all CuPy arrays, not a mixture")
    xp = namespace(*arrays)
    return tuple(x if on_gpu(x) else xp.full((), x.item(), dtype=x.dtype) for x in arrays)


def check_chain(factors: dict[str, Array]) -> None:
    """Check that each of the named factors can multiply the next."""
    for (first, a), (second, b) in itertools.pairwise(factors.items()):
        if a.shape[-1] != b.shape[0]:
            raise InputError(
                f"cannot multiply {first} of shape {a.shape} by {second} of shape {b.shape}: "
                f"{a.shape[-1]} is not {b.shape[0]}"
            )
