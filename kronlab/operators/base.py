"""The bridge between images and the flat vectors that SciPy works with."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._backend import Array, on_gpu
from .._checks import any_real_array, plain
from .._errors import InputError


def as_image(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    """Return `array` in float32 or float64, after checking that it has the given shape."""
    if not (type(array) is np.ndarray and array.dtype.kind == "f"):
        array = any_real_array(name, array)
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


class ImageOperator(LinearOperator):
    """A linear map between images that SciPy sees as a matrix acting on C-order vectors.

    Subclasses define `apply` and `apply_adjoint` on images. The solvers call those directly,
    because ``LinearOperator.matvec`` converts its argument to NumPy.
    """

    def __init__(self, input_shape: tuple[int, ...], output_shape: tuple[int, ...]) -> None:
        super().__init__(np.dtype(np.float64), (math.prod(output_shape), math.prod(input_shape)))
        self.input_shape = input_shape
        self.output_shape = output_shape

    def __setattr__(self, name: str, value: object) -> None:
        # All is worked out from the arguments once, so a new value would change only the label.
        is_setting = not name.startswith("_") and not callable(value)
        if is_setting and name in vars(self) and name not in ("dtype", "shape"):  # SciPy's own
            raise AttributeError(f"{name} cannot be changed: make a new {type(self).__name__}")
        super().__setattr__(name, value)

    @property
    def rough_norm(self) -> float | None:
        """The 2-norm to within a modest factor, if it can be told without a product."""
        return None

    def apply(self, x: Array, /) -> Array:
        """Return the operator applied to an image."""
        raise NotImplementedError

    def apply_adjoint(self, y: Array, /) -> Array:
        """Return the transpose applied to an image."""
        raise NotImplementedError

    def gram(self, x: Array) -> Array:
        """Return the operator and then its transpose applied to `x`, in the shape of `x`."""
        return self.apply_adjoint(self.apply(x))

    def matvec(self, x: Array) -> Array:
        """Return the operator applied to a flat vector."""
        return super().matvec(plain(x))

    def rmatvec(self, x: Array) -> Array:
        """Return the transpose applied to a flat vector."""
        return super().rmatvec(plain(x))

    def _matvec(self, x: Array) -> Array:
        return self.apply(np.asarray(x).reshape(self.input_shape)).ravel()

    def _rmatvec(self, y: Array) -> Array:
        return self.apply_adjoint(np.asarray(y).reshape(self.output_shape)).ravel()

    def _transpose(self) -> "ImageOperator":
        return _Transposed(self)

    _adjoint = _transpose

    def __matmul__(self, other: Array) -> Array:
        other = plain(other)
        if on_gpu(other) and other.shape == self.shape[1:]:
            return self.apply(other.reshape(self.input_shape)).ravel()
        is_image = getattr(other, "shape", None) == self.input_shape
        if is_image and len(other) != self.shape[1]:
            raise InputError(
                f"`@` takes a flat vector of {self.shape[1]} entries, not an image of shape "
                f"{other.shape}: use .apply(image), or image.ravel()"
            )
        return super().__matmul__(other)

    def toarray(self) -> np.ndarray:
        """Return the dense matrix. It has an entry for every pair of pixels, so keep it small."""
        rows, columns = self.shape
        if rows * columns > 1 << 29:
            raise MemoryError(
                f"a dense {rows} x {columns} matrix would take {rows * columns / 2**27:.0f} GiB; "
                "use a smaller image"
            )
        units = (np.eye(1, columns, j) for j in range(columns))
        return np.column_stack([self._matvec(unit) for unit in units])


class _Transposed(ImageOperator):
    """The transpose of an operator. SciPy's own wrapper would refuse CuPy arrays."""

    def __init__(self, operator: ImageOperator) -> None:
        super().__init__(operator.output_shape, operator.input_shape)
        self._operator = operator

    def apply(self, x: Array, /) -> Array:
        return self._operator.apply_adjoint(x)

    def apply_adjoint(self, y: Array, /) -> Array:
        return self._operator.apply(y)
