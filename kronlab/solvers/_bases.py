"""Orthogonal bases V = V_c (x) V_r in which the normal matrix is nearly diagonal.

Each function returns a basis with the diagonals of V^T A^T A V and of the gradient's V^T L^T L V,
arranged as images.
"""

from dataclasses import dataclass

import numpy as np

from .. import _memory
from .._transforms import rfft2
from ..operators import Blur, KroneckerOperator, KroneckerSum, kronecker_sum
from ..operators.blur import axes_of
from ..operators.boundary import Axis
from ..operators.cosine import phases
from ..operators.penalty import gradient_diagonal, roughness_of_cosines
from ..precision import Arithmetic, jacobi_svd

# The optimal diagonal costs the square of the number of Kronecker terms, so the rest are averaged.
_MAX_TERMS = 64
# Squared singular values closer than this, relative to the largest, count as a tie.
_TIE = 1e-12
# What is done to find V may change H by this share of lam², the size of its smaller eigenvalues.
_HARMLESS = 1e-4
# Basis vectors are blurred in batches of about this many numbers, to bound the memory.
_BATCH = 1 << 20


@dataclass(frozen=True, eq=False)
class Basis:
    """A basis, with the two diagonals. A fast transform needs no `factors`."""

    kind: str
    blur_diagonal: np.ndarray
    gradient_diagonal: np.ndarray
    factors: tuple[np.ndarray, np.ndarray] | None = None

    def eigenvalues(self, lam: float, penalty: str) -> np.ndarray:
        """Return the diagonal of V^T (A^T A + lam^2 L^T L) V."""
        roughness = self.gradient_diagonal if penalty == "gradient" else 1.0
        return self.blur_diagonal + lam * lam * roughness

    def matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """Return V_c and V_r. The Fourier basis, being complex, has none."""
        rows, columns = self.blur_diagonal.shape
        return self.factors or (_cosines(rows), _cosines(columns))


def svd_basis(
    A: Blur | KroneckerOperator, lam: float, penalty: str, diagonal: str, mul: Arithmetic | None
) -> Basis:
    """Return the right singular vectors of the nearest Kronecker product, computed in `mul`."""
    if isinstance(A, Blur):
        K = kronecker_sum(A, rtol=0)
        count = len(K.kernels)
        column_factor, row_factor = K.term(0)
    else:
        count = len(A.terms)
        column_factor, row_factor = A.terms[0] if count == 1 else A.nearest().terms[0]

    # With one term and the identity penalty M is exact, whichever way a tie is broken.
    ties_matter = count > 1 or penalty != "identity"
    harmless = _HARMLESS * (lam / (A.rough_norm or 1)) ** 2

    def decompose(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if mul is None:
            return _right_singular_vectors(factor, harmless, ties_matter)
        _, s, vt = jacobi_svd(factor, mul)
        return s**2, np.ascontiguousarray(vt.T)

    if _alike(column_factor, row_factor):  # a round PSF on a square picture
        squares_c, v_c = squares_r, v_r = decompose(column_factor)
    elif column_factor.size >= row_factor.size:  # the larger first, so that a refusal comes at once
        squares_c, v_c = decompose(column_factor)
        squares_r, v_r = decompose(row_factor)
    else:
        squares_r, v_r = decompose(row_factor)
        squares_c, v_c = decompose(column_factor)

    if diagonal == "svd" or (count == 1 and mul is None):
        table = np.outer(squares_c, squares_r)  # the paper's diagonal, from equation (5.2)
    elif isinstance(A, Blur):
        table = _optimal_diagonal(A, K, v_c, v_r, lam)
    else:
        table = _diagonal_from_terms(A, v_c, v_r)
    return Basis("svd", table, gradient_diagonal(v_c, v_r), (v_c, v_r))


def _alike(a: np.ndarray, b: np.ndarray) -> bool:
    """Return whether only rounding parts two factors."""
    return a.shape == b.shape and abs(a - b).max() <= 1e-14 * abs(a).max()


def _right_singular_vectors(
    factor: np.ndarray, harmless: float, ties_matter: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared singular values of a factor F, largest first, and a square V.

    Where singular values tie, rounding would mix smooth and rough vectors. A trace of L^T L,
    where L takes differences, tells them apart. Neither that trace nor any rounding error may
    exceed the share `harmless` of ‖F‖².
    """
    n = factor.shape[1]
    gram = factor.T @ factor
    tie = min(_TIE, harmless) if ties_matter else 0.0
    weight = tie * abs(gram).sum(axis=0).max()

    if harmless >= _TIE:  # the eigenvectors of F^T F are accurate enough, and three times as quick
        i = np.arange(n - 1)
        gram[i, i] -= weight  # these four lines subtract weight L^T L, which puts rough ones last
        gram[i + 1, i + 1] -= weight
        gram[i, i + 1] += weight
        gram[i + 1, i] += weight
        v = np.linalg.eigh(gram)[1][:, ::-1]
    else:  # forming F^T F has lost the small singular values, and so small a lam needs them
        differences = np.diff(np.eye(n), axis=0, prepend=np.eye(1, n))  # square, so V is too
        stacked = np.vstack([factor, np.sqrt(weight) * differences])
        v = np.linalg.svd(stacked, full_matrices=False)[2].T
    v = np.ascontiguousarray(v)
    return ((factor @ v) ** 2).sum(axis=0), v


def _diagonal_from_terms(A: KroneckerOperator, v_c: np.ndarray, v_r: np.ndarray) -> np.ndarray:
    """Return the optimal diagonal by Algorithm 12.1, from dense terms C_k (x) R_k."""
    down = _grams([c for c, _ in A.terms], v_c)
    across = _grams([r for _, r in A.terms], v_r)
    return np.maximum(down @ across.T, 0)  # equation (12.3), which rounding may leave under zero


def _grams(factors: list[np.ndarray], v: np.ndarray) -> np.ndarray:
    """Return <C_k v_i, C_l v_i> in row i, for all pairs of the factors C_k."""
    images = np.stack([v.T @ factor.T for factor in factors], axis=1)  # [i, k] is C_k v_i
    return (images @ images.transpose(0, 2, 1)).reshape(len(images), -1)


def _optimal_diagonal(
    A: Blur, K: KroneckerSum, v_c: np.ndarray, v_r: np.ndarray, lam: float
) -> np.ndarray:
    """Return D[i, j] = sum_kl <C_k v_i, C_l v_i> <R_k w_j, R_l w_j>, which is equation (12.3).

    Terms whose root-mean-square effect is under a hundredth of lam enter only through their mean.
    """
    squares = K.weights**2
    from_here_on = np.cumsum(squares[::-1])[::-1]
    # Entry k is the mean of what the terms after term k add to an entry of D.
    mean_of_rest = np.append(from_here_on[1:], 0) / A.shape[1]
    needed = 1 + int(np.argmax(mean_of_rest <= (0.01 * lam) ** 2))
    count = min(needed, len(K.kernels), _MAX_TERMS)

    column_kernels = np.array([column for column, _ in K.kernels[:count]])
    row_kernels = np.array([row for _, row in K.kernels[:count]])
    down, across = axes_of(A)
    table = _blurred_grams(down, column_kernels, v_c) @ _blurred_grams(across, row_kernels, v_r).T
    return np.maximum(table, 0) + mean_of_rest[count - 1]


def _blurred_grams(axis: Axis, kernels: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return the same as `_grams`, for one-dimensional blurs, without forming their matrices."""
    is_copied = axis.source >= 0  # the other samples beyond the frame are zero
    extended = np.ascontiguousarray((v[axis.source] * is_copied[:, None]).T)
    # windows[i, t] is basis vector i, shifted by tap t. A kernel adds those up, back to front.
    windows = np.lib.stride_tricks.sliding_window_view(extended, axis.size, axis=1)
    flipped = np.ascontiguousarray(kernels[:, ::-1])
    batch = max(1, _BATCH // (axis.size * axis.taps))
    grams = []
    for start in range(0, len(windows), batch):
        blurred = flipped @ np.ascontiguousarray(windows[start : start + batch])
        grams.append(blurred @ blurred.transpose(0, 2, 1))
    return np.concatenate(grams).reshape(len(windows), -1)


def cosine_basis(A: Blur | KroneckerOperator, lam: float) -> Basis:
    """Return the basis of the DCT."""
    roughness = roughness_of_cosines(A.scene_shape)
    if isinstance(A, Blur) and A.boundary == "reflexive":
        return Basis("dct", _reflexive_diagonal(A), roughness)
    rows, columns = A.scene_shape
    v_c, v_r = _cosines(rows), _cosines(columns)
    if isinstance(A, Blur):
        table = _optimal_diagonal(A, kronecker_sum(A, rtol=0), v_c, v_r, lam)
    else:
        table = _diagonal_from_terms(A, v_c, v_r)
    return Basis("dct", table, roughness)


def _reflexive_diagonal(A: Blur) -> np.ndarray:
    """Return the optimal diagonal in the cosines, for the reflexive boundary.

    Mirroring a basis vector continues its cosine, so shifting it gives a cosine and a sine that
    are orthogonal. The diagonal is the sum of the squared amplitudes of their four products.
    """
    down, across = phases(axes_of(A))
    table = np.zeros(A.scene_shape)
    for column_wave in (np.cos(down), np.sin(down)):
        for row_wave in (np.cos(across), np.sin(across)):
            table += (column_wave @ A.psf @ row_wave.T) ** 2
    return table


def _cosines(n: int) -> np.ndarray:
    """Return the orthonormal DCT's basis vectors, as columns."""
    _memory.require(40 * n * n, f"a dense basis for a side of {n:,}", "work on shorter parts")
    v = np.cos(np.outer(np.arange(n) + 0.5, np.pi * np.arange(n) / n))
    return v / np.linalg.norm(v, axis=0)


def fourier_basis(A: Blur) -> Basis:
    """Return the basis of the FFT, for a periodic blur. The diagonals are half spectra."""
    rows, columns = A.scene_shape
    wrapped = np.zeros(A.scene_shape)
    i, j = np.indices(A.psf.shape)
    np.add.at(wrapped, (i % rows, j % columns), A.psf)
    table = abs(rfft2(wrapped, A.scene_shape)) ** 2
    down = _roughness_of_waves(rows)
    across = _roughness_of_waves(columns)[: columns // 2 + 1]
    return Basis("fft", table, np.add.outer(down, across))


def _roughness_of_waves(n: int) -> np.ndarray:
    """Return ‖L v‖² for each Fourier wave v. Of its n differences, L lacks the one that wraps."""
    return (2 - 2 * np.cos(2 * np.pi * np.arange(n) / n)) * (n - 1) / n
