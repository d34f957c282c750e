"""The data expanded in singular vectors: all that a rule needs in order to try a λ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._picard import PicardFit, fit_picard, spectrum, white_spectrum
from ._search import log_grid
from ._svd import ThinSVD
from .choice import ParameterChoice

# A smaller ‖Lv‖² is the rounding error of a constant v. The smoothest cosine has (π / n)².
_NO_PENALTY = 1e-14


@dataclass(frozen=True)
class Expansion:
    """A Tikhonov problem in diagonal form, scaled so that no square can overflow.

    Here σ and λ are in units of `gain`, and b is in units of `scale`. The channels of a colour
    image share their singular values, so their squared coefficients are averaged.
    """

    sigma2: np.ndarray  # σᵢ²
    penalty: np.ndarray | float  # ‖Lvᵢ‖², which is 1 for the identity
    beta2: np.ndarray  # (uᵢᵀb)²
    outside: float  # ‖b − UUᵀb‖², the part of b that no x can fit
    rows: int
    channels: int
    gain: float
    scale: float
    approximate: bool  # whether the SVD only stands in for the operator that made the data

    def damping(self, lam: float) -> np.ndarray:
        """Return 1 − φᵢ, computed without cancellation."""
        weight = lam**2 * self.penalty
        return weight / (self.sigma2 + weight)

    def residual2(self, lam: float) -> float:
        """Return ‖b − Ax‖², by equation (3.1)."""
        return float(self.damping(lam) ** 2 @ self.beta2) + self.outside

    def solution2(self, lam: float) -> float:
        """Return ‖Lx‖², by equation (3.1)."""
        squared_gains = self.sigma2 / (self.sigma2 + lam**2 * self.penalty) ** 2  # (φᵢ / σᵢ)²
        return float((self.penalty * squared_gains) @ self.beta2)

    def trace(self, lam: float, omega: float = 1.0) -> float:
        """Return trace(I − ω A A_λ†) = m − ω Σφᵢ."""
        return self.rows - omega * self.sigma2.size + omega * float(self.damping(lam).sum())

    def grid(self) -> np.ndarray:
        """Return values of λ that reach from no filtering to filtering everything."""
        gamma = np.sqrt(self.sigma2 / self.penalty)
        # A factor 100 leaves every φ within 1e-4 of 0 or 1, so a wider grid would only cost time.
        # Under 1e-12 the σ's are rounding errors, and over 1e4 lies only the penalty's null space.
        return log_grid(max(gamma.min() / 100, 1e-12), 100 * min(gamma.max(), 1e4))

    def picard_fit(self) -> PicardFit | None:
        """Return the model of the data, by which a rule's λ can be checked, if there is one.

        There is none for an approximate SVD. Its error would pass for a part of the solution.
        """
        if self.approximate or not self.sigma2 @ self.beta2:
            return None
        # In standard form, the singular values are σᵢ / ‖Lvᵢ‖. The null space of L is left out.
        is_damped = np.broadcast_to(self.penalty, self.sigma2.shape) > _NO_PENALTY
        squares = (self.sigma2 / self.penalty)[is_damped]
        rows = self.rows - int(np.count_nonzero(~is_damped))
        if not squares @ self.beta2[is_damped]:
            return None
        data = spectrum(squares, self.beta2[is_damped], self.outside)
        return fit_picard(data.pooled(), white_spectrum(squares, rows).pooled(), rows)

    def choice(
        self,
        rule: str,
        lam: float,
        lams: np.ndarray,
        function: Callable[[float], float],
        label: str,
        noise: float | None = None,
        note: str = "",
    ) -> ParameterChoice:
        """Tabulate `function` and the L-curve, and return to the caller's units."""
        lams = np.union1d(lams, [lam])
        values = np.array([function(each) for each in lams])
        residual2 = np.array([self.residual2(each) for each in lams])
        solution2 = np.array([self.solution2(each) for each in lams])
        unit = self.scale * np.sqrt(self.channels)
        return ParameterChoice(
            rule,
            float(lam * self.gain),
            noise,
            lams * self.gain,
            values,
            label,
            residual_norms=np.sqrt(residual2) * unit,
            solution_norms=np.sqrt(solution2) * unit / self.gain,
            note=note,
        )


def expand(
    basis: ThinSVD, channels: Sequence[np.ndarray], penalty: np.ndarray | None = None
) -> Expansion:
    """Expand each channel of the data in `basis`."""
    gain = float(basis.singular_values.max())
    if gain == 0:
        raise InputError("every singular value is zero, so the data say nothing about x")
    scale = max(float(np.abs(b).max()) for b in channels) or 1.0
    rows = channels[0].size
    beta2, outside = np.zeros(basis.singular_values.size), 0.0
    for b in channels:
        beta = basis.ut(b / scale)
        beta2 += beta.ravel() ** 2 / len(channels)
        if beta.size < rows:
            outside += float(np.sum((b / scale - basis.u(beta)) ** 2)) / len(channels)
    sigma2 = (basis.singular_values.ravel() / gain) ** 2
    # The floor keeps σ²/penalty finite in the null space of L, and is too small to damp anything.
    weights = 1.0 if penalty is None else np.maximum(penalty.ravel(), 1e-30)
    return Expansion(
        sigma2, weights, beta2, outside, rows, len(channels), gain, scale, basis.approximate
    )
