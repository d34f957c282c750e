"""Any sum of Kronecker products, whether or not it is a convolution."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .. import _checks, _memory
from .._backend import Array, namespace, on_gpu, to_host
from .._errors import InputError
from ._banded import Banded
from .base import ImageOperator, as_image

Term = tuple[np.ndarray, np.ndarray]

# A sparse factor with fewer entries than this is made dense, because it then multiplies faster.
_SMALL = 1 << 20


class KroneckerOperator(ImageOperator):
    r"""The map :math:`X \mapsto \sum_k C_k X R_k^T`, as a SciPy ``LinearOperator``.

    Parameters
    ----------
    terms : sequence of (array_like, array_like)
        The pairs (C, R). Each C acts on the columns and each R on the rows. They may be
        rectangular, but every C has one shape, and so has every R. Large sparse factors stay sparse
        in products. An SVD, a preconditioner or a GPU needs them dense.

    Attributes
    ----------
    scene_shape, image_shape : (int, int)
        The shapes of the unknown x and of the data b.

    Notes
    -----
    On C-order vectors its matrix is the sum of ``np.kron(C, R)``, which is never formed.

    Examples
    --------
    >>> import numpy as np
    >>> from kronlab.operators import KroneckerOperator
    >>> pairs = [[0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5]]  # averages neighbours, and halves the size
    >>> A = KroneckerOperator([(pairs, pairs)])
    >>> A.apply(np.arange(16.0).reshape(4, 4))
    array([[ 2.5,  4.5],
           [10.5, 12.5]])
    """

    def __init__(self, terms: Iterable[tuple[ArrayLike, ArrayLike]]) -> None:
        self._factors = _checked(terms)
        c, r = self._factors[0]
        self.image_shape = (c.shape[0], r.shape[0])
        self.scene_shape = (c.shape[1], r.shape[1])
        super().__init__(self.scene_shape, self.image_shape)
        self._prepared: dict[tuple[object, ...], Callable[[Array], Array]] = {}

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The pairs (C, R), as read-only dense arrays."""
        factors = [factor for term in self._factors for factor in term]
        sides = [max(factor.shape) for factor in factors if scipy.sparse.issparse(factor)]
        _memory.require(  # with room for the ten or so copies that an SVD takes
            80 * sum(side**2 for side in sides),
            "making the sparse factors dense, as an SVD or a preconditioner must,",
            "use cgls, hybrid_lsqr or pcg without M, which only multiply",
        )
        return tuple((_dense(c), _dense(r)) for c, r in self._factors)

    def apply(self, x: Array, /) -> Array:
        """Return the sum of C X R^T. CuPy arrays and float32 are kept."""
        return self._sum(as_image("x", x, self.scene_shape), transposed=False)

    def apply_adjoint(self, y: Array, /) -> Array:
        """Return the sum of C^T Y R."""
        return self._sum(as_image("y", y, self.image_shape), transposed=True)

    def crop(self, x: Array) -> Array:
        """Return the scene `x` itself. Unlike a `Blur`, this operator has no frame."""
        return _checks.plain(x)

    @property
    def rough_norm(self) -> float:
        """A bound on the 2-norm. That of a Kronecker product is the product of its factors'."""
        return self._norm_bound

    @cached_property
    def _norm_bound(self) -> float:
        return sum(_bound_on_norm(c) * _bound_on_norm(r) for c, r in self._factors)

    @property
    def weights(self) -> np.ndarray:
        """The Frobenius norms of the orthogonal terms whose sum is A, largest first."""
        _, weights = self._orthogonal
        return weights

    def nearest(self, count: int = 1) -> KroneckerOperator:
        r"""Return the sum of `count` Kronecker products that is nearest in the Frobenius norm.

        Notes
        -----
        Van Loan and Pitsianis rearrange A into :math:`\sum_k c_k r_k^T`, where c and r are the
        factors laid out as vectors. That matrix is huge, but its rank is at most the number of
        terms. Thin QR factorisations of the c's and of the r's leave a tiny matrix to decompose.
        """
        count = _checks.integer("count", count, minimum=1)
        terms, _ = self._orthogonal
        return KroneckerOperator(terms[:count])

    @cached_property
    def _orthogonal(self) -> tuple[list[Term], np.ndarray]:
        """The same sum as orthogonal terms, largest first, and their norms. See `nearest`."""
        q_c, t_c = _thin_qr(np.array([c.ravel() for c, _ in self.terms]))
        q_r, t_r = _thin_qr(np.array([r.ravel() for _, r in self.terms]))
        u, weights, vt = np.linalg.svd(t_c @ t_r.T, full_matrices=False)

        # The two factors share a term's weight. Their common sign is free: make C's sum positive.
        signs = np.where(u.T @ q_c.sum(axis=1) < 0, -1, 1)
        roots = np.sqrt(weights) * signs
        first_c, first_r = self.terms[0]
        columns = ((u * roots).T @ q_c).reshape(-1, *first_c.shape)
        rows = ((vt.T * roots).T @ q_r).reshape(-1, *first_r.shape)
        weights.flags.writeable = False
        return list(zip(columns, rows, strict=True)), weights

    def _sum(self, x: Array, transposed: bool) -> Array:
        """Return the sum of C X R^T. The factors are converted and moved at their first use."""
        key = (on_gpu(x), x.dtype, transposed)
        if key not in self._prepared:
            terms = self.terms if on_gpu(x) else self._factors
            if transposed:
                terms = tuple((c.T, r.T) for c, r in terms)
            self._prepared[key] = _Stacked(terms, x) if on_gpu(x) else _TermByTerm(terms, x)
        return self._prepared[key](x)

    def __repr__(self) -> str:
        count = "1 term" if len(self._factors) == 1 else f"{len(self._factors)} terms"
        return f"<KroneckerOperator of {count}, from {self.scene_shape} to {self.image_shape}>"


class _TermByTerm:
    """X -> the sum of C X R^T on a CPU, where each factor skips its zeros."""

    def __init__(self, terms: tuple[Term, ...], like: np.ndarray) -> None:
        self._terms = [(_multiplier(c, like.dtype), _multiplier(r, like.dtype)) for c, r in terms]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        products = (times_c(times_r(x.T).T) for times_c, times_r in self._terms)
        total = next(products)
        for product in products:
            total += product
        return total


def _multiplier(factor: Array, dtype: np.dtype) -> Callable[[Array], Array]:
    """Return the function x -> factor @ x, for arrays of this type."""
    if scipy.sparse.issparse(factor):
        return factor.astype(dtype).dot
    return Banded(factor, dtype).times


class _Stacked:
    """The same on a GPU, in two launches: [C_1 X, C_2 X, ...] times the R_k^T, one on another."""

    def __init__(self, terms: tuple[Term, ...], like: Array) -> None:
        xp = namespace(like)
        # With the rows of the C's interleaved, the products C_k X come out side by side.
        interleaved = np.stack([c for c, _ in terms], axis=1).reshape(-1, like.shape[0])
        self._left = xp.asarray(interleaved, like.dtype, order="C")
        self._right = xp.asarray(np.vstack([r.T for _, r in terms]), like.dtype, order="C")

    def __call__(self, x: Array) -> Array:
        side_by_side = self._left.dot(x).reshape(-1, len(self._right))
        return side_by_side.dot(self._right)


def _bound_on_norm(factor: Array) -> float:
    """Return the geometric mean of the 1-norm and the ∞-norm, which is at least the 2-norm."""
    sizes = abs(factor)
    return math.sqrt(sizes.sum(axis=0).max()) * math.sqrt(sizes.sum(axis=1).max())


def _dense(factor: Array) -> np.ndarray:
    factor = factor.toarray() if scipy.sparse.issparse(factor) else factor
    factor.flags.writeable = False
    return factor


def _copy_of(name: str, factor: Array) -> Array:
    """Return a checked copy in float64, which is sparse only if it is large."""
    if not scipy.sparse.issparse(factor):
        return _checks.float_array(name, to_host(factor), ndim=[2]).copy()
    if factor.ndim != 2 or math.prod(factor.shape) < _SMALL:
        return _copy_of(name, factor.toarray())
    factor = scipy.sparse.csr_array(factor)
    _checks.real_array(name, np.append(factor.data, 0))  # a matrix of zeros is not empty
    return factor.astype(np.float64)


def _thin_qr(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Q^T and T for the matrix with these rows as its columns. Common zeros stay zero."""
    used = abs(vectors).max(axis=0) > 0
    used[0] = True  # so that factors of zeros leave something to factorise
    q, t = np.linalg.qr(vectors[:, used].T)
    rows = np.zeros((q.shape[1], vectors.shape[1]))
    rows[:, used] = q.T
    return rows, t


def _checked(terms: Iterable[tuple[ArrayLike, ArrayLike]]) -> tuple[Term, ...]:
    if not isinstance(terms, Iterable):
        raise TypeError(f"terms must be a list of pairs (C, R), not {type(terms).__name__}")
    checked: list[Term] = []
    for k, term in enumerate(terms):
        is_one_matrix = getattr(term, "ndim", 3) < 3  # whose two rows would pass for a pair
        if is_one_matrix or not hasattr(term, "__len__") or len(term) != 2:
            raise TypeError(f"term {k} must be a pair (C, R); for one term, write [(C, R)]")
        c = _copy_of(f"C of term {k}", term[0])
        r = _copy_of(f"R of term {k}", term[1])
        checked.append((c, r))
        for name, factor, first in zip("CR", (c, r), checked[0], strict=True):
            if factor.shape != first.shape:
                raise InputError(
                    f"{name} of term {k} has the shape {factor.shape}, but that of term 0 has "
                    f"{first.shape}"
                )
    if not checked:
        raise InputError("terms is empty: it needs at least one pair (C, R)")
    return tuple(checked)
