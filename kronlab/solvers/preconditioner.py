"""The low-precision Kronecker SVD preconditioner."""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from .. import _checks
from .._backend import Array, explain_out_of_memory, namespace
from ..operators import Blur, KroneckerOperator
from ..operators.base import ImageOperator, as_image
from ..operators.penalty import PENALTIES
from . import policy


class KroneckerPreconditioner(ImageOperator):
    r"""An approximate inverse of :math:`A^T A + \lambda^2 L^T L`, applied in low precision.

    Parameters
    ----------
    A : Blur or KroneckerOperator
        A blur with any boundary, or any sum of Kronecker products.
    lam : float
        The preconditioner's own parameter. It is usually the problem's, but need not be.
    precision : str, dtype, Format or Arithmetic
        The format of the stored factors and of every operation. ``"fp32"`` and ``"fp64"`` run on
        the hardware. So does ``"fp16"`` on a GPU; on a CPU it is simulated, as other formats
        always are. ``"auto"`` is the narrowest safe type that the hardware has: fp32 on a CPU
        and fp16 on a GPU, or fp64 on either if the diagonal spans more than a factor of 10⁶.
    diagonal : {"optimal", "svd"}
        ``"svd"`` is Chen, Ji and Nagy's: the squared singular values of the nearest Kronecker
        product. ``"optimal"`` is the diagonal of :math:`V^T A^T A V`, which sees the whole blur.
    penalty : {"identity", "gradient"}
        The operator L.
    basis : {"auto", "svd", "dct", "fft"}
        V is the right singular vectors of the nearest Kronecker product, or the cosines, or (for
        a periodic boundary, in fp32 or fp64) the Fourier waves. ``"auto"`` is ``"svd"``, except
        that with the optimal diagonal it takes the cosines where they come clearly nearer to
        diagonalising the problem. If `precision` is ``"auto"`` too, it takes the fast transform
        that matches a reflexive or periodic boundary.
    summation, rounding, rng : optional
        Passed to `kronlab.precision.Arithmetic`, whose defaults are pairwise sums and rounding to
        nearest. Naming a summation or a rounding asks for the simulation on any device.
        ``"tensorcore"`` adds in fp32, in BLAS's order, and costs little more than fp32 itself.
    scaling : bool
        Keep S and the residual inside the format's range. Turn it off only to watch what fails.
    factor_precision : str, Format or Arithmetic, optional
        Compute the SVD of the factors in this simulated format, by `kronlab.precision.jacobi_svd`.
        It is an experiment: slow beyond sides of 128, and refused beyond 512. The default is
        LAPACK, in fp64.

    Attributes
    ----------
    lam, precision, diagonal, penalty, scaling
        The arguments.
    basis : str
        The basis that was chosen.
    eigenvalues : ndarray
        The diagonal D, as an image, before it is inverted and rounded.

    Notes
    -----
    With :math:`V = V_c \otimes V_r` and :math:`S = 1 / D`, a residual R is mapped to

    .. math:: Z = V_c \, (S \circ (V_c^T R \, V_r)) \, V_r^T,

    .. math:: D = \operatorname{diag}(V^T A^T A V) + \lambda^2 \operatorname{diag}(V^T L^T L V).

    Where V diagonalises the normal matrix this is a direct solve, and `pcg` only refines it. With
    the identity penalty that holds for a separable PSF, and for the Fourier basis; with either
    penalty, for the cosines, a reflexive boundary and a PSF that is symmetric in both axes.

    Scaling moves R and S into the format's range, and Z back out of it. It also keeps D above
    :math:`u^2 \max D`, for unit roundoff u: a smaller entry would amplify only rounding errors.

    Examples
    --------
    >>> import numpy as np, kronlab as kl
    >>> A = kl.Blur(np.outer([1, 2, 1], [1, 3]) / 16, (32, 32))
    >>> b = A.apply(np.eye(32))
    >>> M = kl.KroneckerPreconditioner(A, 0.01, precision="fp16")
    >>> kl.pcg(A, b, 0.01, M=M).iterations < kl.pcg(A, b, 0.01).iterations / 10
    True
    """

    def __init__(
        self,
        A: Blur | KroneckerOperator,
        lam: float,
        *,
        precision: policy.Precision = "fp16",
        diagonal: str = "optimal",
        penalty: str = "identity",
        basis: str = "auto",
        summation: str | None = None,
        rounding: str | None = None,
        rng: np.random.Generator | int | None = None,
        scaling: bool = True,
        factor_precision: policy.Precision | None = None,
    ) -> None:
        if not isinstance(A, Blur | KroneckerOperator):
            raise TypeError(
                f"A must be a kronlab.Blur or a KroneckerOperator, not {type(A).__name__}"
            )
        super().__init__(A.scene_shape, A.scene_shape)
        self.lam = _checks.regularization(lam)
        self.precision = precision
        self.diagonal = _checks.choice("diagonal", diagonal, ("optimal", "svd"))
        self.penalty = _checks.choice("penalty", penalty, PENALTIES)
        self.scaling = _checks.flag("scaling", scaling)
        self._arithmetics = policy.choose_arithmetic(precision, summation, rounding, rng)

        # The method: a basis V, and the diagonal D of the normal matrix in that basis.
        self._basis = policy.choose_basis(
            A, self.lam, penalty, basis, diagonal, self._arithmetics, factor_precision
        )
        self.basis = self._basis.kind
        self.eigenvalues = self._basis.eigenvalues(self.lam, penalty)
        self.eigenvalues.flags.writeable = False
        if not 0 < self.eigenvalues.max() < np.inf:
            raise ValueError(f"the squares of the psf and of lam={lam} leave the range of a double")
        self._inverses: dict[str, Callable[[Array], Array]] = {}

    def apply(self, residual: Array, /) -> Array:
        """Return the approximate solution of the normal equations for this residual image."""
        residual = as_image("residual", residual, self.input_shape)
        with explain_out_of_memory(), np.errstate(all="ignore"):
            return self._inverse(namespace(residual))(residual)

    def apply_adjoint(self, residual: Array, /) -> Array:
        """Return the same as `apply`: the preconditioner is symmetric, up to rounding."""
        return self.apply(residual)

    def _inverse(self, xp: ModuleType) -> Callable[[Array], Array]:
        """Return R -> Z on the device of `xp`. The factors are rounded and moved there once."""
        if xp.__name__ not in self._inverses:
            arithmetic = self._arithmetics.on(xp, self.basis, self.eigenvalues)
            self._inverses[xp.__name__] = policy.choose_inverse(
                xp, self._basis, self.eigenvalues, arithmetic, self.scaling
            )
        return self._inverses[xp.__name__]

    def __repr__(self) -> str:
        return (
            f"<KroneckerPreconditioner for {self.input_shape} scenes, lam={self.lam:g}, "
            f"precision={self.precision!r}, diagonal={self.diagonal!r}, basis={self.basis!r}>"
        )
