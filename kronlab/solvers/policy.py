"""What ``"auto"`` means for the preconditioner: its basis, its arithmetic, and how it is applied.

None of this is part of the method, which is in `preconditioner`. These are the quickest choices
that still keep enough digits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from .. import _checks
from .._errors import InputError
from ..operators import Blur, KroneckerOperator
from ..operators.base import ImageOperator
from ..operators.blur import axes_of
from ..operators.cosine import is_diagonal_in_cosines
from ..operators.svd import is_separable
from ..precision import Arithmetic, Format
from ..precision.formats import FORMATS, fits_in, format_name
from ..precision.hardware import Hardware, SingleAccumulator, TensorCores
from ._bases import Basis, cosine_basis, fourier_basis, svd_basis
from .conjugate_gradient import pcg

#: A format's name or ``"auto"``, a format, or a whole simulated arithmetic.
Precision: TypeAlias = str | Format | Arithmetic
#: Anything that can round and multiply, for real or in simulation.
Multiplier: TypeAlias = Hardware | Arithmetic | SingleAccumulator
#: A function that makes a preconditioner for an operator, given the keyword `basis`.
Builder: TypeAlias = Callable[..., ImageOperator]

# CG in fp32 needs a condition number well under 1 / (unit roundoff), which is 1.7e7.
_SINGLE_PRECISION_CONDITION = 1e6
# The widest format that tensor cores add up in fp32. Its products have 22 bits, so they fit.
_TF32 = FORMATS["tf32"]
# The side of the miniature on which two bases race, and the steps after which the race is ended.
_MINIATURE = 48
_RACE_STEPS = 200


@dataclass(frozen=True)
class Arithmetics:
    """The arithmetic on each kind of device, and whether the choice was left to us."""

    cpu: Multiplier
    gpu: Multiplier
    automatic: bool = False

    def on(self, xp: ModuleType, basis: str, eigenvalues: np.ndarray) -> Multiplier:
        """Return the one for the array module `xp`, and for a preconditioner with this diagonal."""
        # M amplifies its rounding errors in just those directions that the residual hardly sees.
        if self.automatic and eigenvalues.max() > _SINGLE_PRECISION_CONDITION * eigenvalues.min():
            return Hardware("fp64")
        if xp is np or basis == "fft":  # there are no FFTs in fp16
            return self.cpu
        return self.gpu


def choose_arithmetic(
    precision: Precision,
    summation: str | None = None,
    rounding: str | None = None,
    rng: np.random.Generator | int | None = None,
) -> Arithmetics:
    """Return the hardware's own arithmetic where it has the one asked for, or else a simulation."""
    precision = format_name(precision)
    named = {"summation": summation, "rounding": rounding}
    options: dict[str, Any] = {key: value for key, value in named.items() if value is not None}
    if isinstance(precision, Arithmetic):
        if options or rng is not None:
            raise InputError("precision is an Arithmetic: set summation, rounding and rng on it")
        simulated = _fastest_form(precision)
        return Arithmetics(cpu=simulated, gpu=simulated)
    if not isinstance(precision, Format):
        _checks.choice("precision", precision, ("auto", *FORMATS))

    if precision == "auto":
        if options:
            raise InputError("summation and rounding need a named precision, not 'auto'")
        return Arithmetics(cpu=Hardware("fp32"), gpu=TensorCores(), automatic=True)
    if precision in ("fp32", "fp64") and not options:
        real = Hardware(str(precision))
        return Arithmetics(cpu=real, gpu=real)
    simulated = _fastest_form(Arithmetic(precision, rng=rng, **options))
    if precision == "fp16" and not options:
        return Arithmetics(cpu=simulated, gpu=TensorCores())
    return Arithmetics(cpu=simulated, gpu=simulated)


def _fastest_form(simulated: Arithmetic) -> Multiplier:
    """Sums in fp32 need no simulation, since BLAS can do them."""
    if simulated.summation == "tensorcore" and fits_in(simulated.format, _TF32):
        return SingleAccumulator(simulated)
    return simulated


def has_fast_transform(basis: str, mul: Multiplier, xp: ModuleType) -> bool:
    """Return whether a library can apply this basis in this arithmetic, with no matrices."""
    return basis == "fft" or (basis == "dct" and xp is np and isinstance(mul, Hardware))


def working_precision(precision: Precision, eigenvalues: np.ndarray, lam: float) -> str:
    """Return the precision for the rest of PCG, beside a preconditioner with these properties."""
    if precision != "auto" or not in_single_range(eigenvalues):
        return "fp64"
    smallest = min(eigenvalues.min(), lam * lam)
    return "fp32" if eigenvalues.max() < _SINGLE_PRECISION_CONDITION * smallest else "fp64"


def in_single_range(eigenvalues: np.ndarray) -> bool:
    """Return whether fp32 holds the diagonal, with room for the squares of residuals."""
    return bool(1e-10 < eigenvalues.max() < 1e10)


@dataclass(frozen=True)
class Request:
    """The arguments of `KroneckerPreconditioner` that bear on its basis."""

    lam: float
    penalty: str
    basis: str
    diagonal: str
    factor_precision: Precision | None


def choose_basis(
    A: Blur | KroneckerOperator, request: Request, arithmetics: Arithmetics, build: Builder
) -> Basis:
    """Return the basis that was named, or the best one."""
    kind = _checks.choice("basis", request.basis, ("auto", "svd", "dct", "fft"))
    is_transform = kind in ("dct", "fft")
    if is_transform and request.diagonal == "svd":
        raise InputError(f"basis={kind!r} needs diagonal='optimal'")
    if is_transform and request.factor_precision is not None:
        raise InputError(f"basis={kind!r} has no factors, so leave out factor_precision")
    if kind == "auto":
        kind = _best_kind(A, request, arithmetics.automatic, build)

    if kind == "dct":
        return cosine_basis(A, request.lam)
    if kind == "svd":
        mul = request.factor_precision
        if mul is not None and not isinstance(mul, Arithmetic):
            mul = Arithmetic(mul)
        return svd_basis(A, request.lam, request.penalty, request.diagonal, mul)
    if isinstance(A, Blur) and A.boundary == "periodic" and isinstance(arithmetics.cpu, Hardware):
        return fourier_basis(A)
    raise InputError(
        "basis='fft' needs boundary='periodic', and precision 'fp32', 'fp64' or 'auto'"
    )


def _best_kind(A: Blur | KroneckerOperator, request: Request, hurry: bool, build: Builder) -> str:
    """Name the best basis. In a `hurry`, a fast transform wins even if it takes more steps."""
    if request.diagonal == "svd" or request.factor_precision is not None:
        return "svd"
    boundary = A.boundary if isinstance(A, Blur) else None
    if isinstance(A, Blur) and is_diagonal_in_cosines(A.psf, axes_of(A)):
        return "dct"
    if hurry and boundary == "periodic":
        return "fft"
    if request.penalty == "identity" and is_separable(A):
        return "svd"
    if hurry and boundary == "reflexive":
        return "dct"
    return _race(_miniature(A), request, build)


def _race(A: Blur | KroneckerOperator, request: Request, build: Builder) -> str:
    """Return the basis with which PCG takes fewer steps on the small problem `A`.

    The two bases differ mostly in how they treat the picture's edges, and a small picture has
    edges too. So the winner here is nearly always the winner at full size.
    """
    b = A.apply(np.random.default_rng(0).standard_normal(A.scene_shape))
    steps, records = _RACE_STEPS, {}
    for kind in ("svd", "dct"):
        M = build(A, basis=kind)
        result = pcg(A, b, request.lam, M=M, penalty=request.penalty, rtol=1e-6, maxiter=steps)
        steps = result.iterations  # the second need not run for longer than the first
        records[kind] = (not result.converged, steps, result.residuals.min())
    return min(records, key=records.__getitem__)


def _miniature(A: Blur | KroneckerOperator) -> Blur | KroneckerOperator:
    """Return the same blur on a small picture, or the top left corner of another operator."""
    if isinstance(A, Blur):
        height, width = (min(n, _MINIATURE) for n in A.image_shape)
        return Blur(A.psf, (height, width), boundary=A.boundary, center=A.center)
    corner = KroneckerOperator((_corner(c), _corner(r)) for c, r in A.terms)
    return corner if corner.rough_norm > 0 else A


def _corner(factor: np.ndarray) -> np.ndarray:
    """Return the first columns of a factor, with the same share of its rows."""
    rows, columns = factor.shape
    kept = min(columns, _MINIATURE)
    return factor[: math.ceil(rows * kept / columns), :kept]
