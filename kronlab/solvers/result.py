"""What an iterative solver returns."""

from dataclasses import dataclass

import numpy as np

from .._backend import Array


@dataclass(frozen=True, eq=False, repr=False)
class SolverResult:
    """The outcome of `pcg` or `cgls`.

    Attributes
    ----------
    x : ndarray
        The solution, flat if b was flat, and on the same device as b. It is the last iterate,
        unless rounding errors have made that worse than an earlier one. It is never NaN.
    reason : {"converged", "discrepancy", "unreachable", "maxiter", "breakdown", "stagnation"}
        Why the iteration stopped. In a breakdown, a step could not be taken, because the
        preconditioner overflowed or was not positive definite. In stagnation, rounding errors
        kept it from improving. If the discrepancy is unreachable, no plausible x fits as closely
        as `noise` asks, and `x` is one that fits less closely.
    residuals : ndarray
        The relative residual of the normal equations at the start and after every step. The
        last entry is recomputed from `x`.
    errors : ndarray or None
        The relative error at the start and after every step, if ``x_true`` was given.
    work_units : float
        The cost as Chen, Ji and Nagy count it: 1 for a product with A or its transpose, and 1/4
        for a preconditioner in 16 bits (so 1/2 in 32, and 1 in 64). Checks and safeguards are
        included. Like the paper, it leaves out Aᵀb and the answer's own residual.
    products : int
        How many products with A or its transpose were made, with none left out.
    misfits : ndarray or None
        ‖b − Ax‖ at the start and after every step. `pcg` does not form it.
    """

    x: Array
    reason: str
    residuals: np.ndarray
    errors: np.ndarray | None
    work_units: float
    misfits: np.ndarray | None = None
    products: int = 0

    @property
    def iterations(self) -> int:
        """The number of steps taken."""
        return len(self.residuals) - 1

    @property
    def converged(self) -> bool:
        """Whether `x` has passed the stopping test, or met the discrepancy principle."""
        return self.reason in ("converged", "discrepancy")

    def __repr__(self) -> str:
        error = "" if self.errors is None else f", error={self.errors[-1]:.4g}"
        return (
            f"SolverResult(reason={self.reason!r}, iterations={self.iterations}, "
            f"residual={self.residuals[-1]:.1e}{error})"
        )
