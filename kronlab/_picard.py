"""Read the noise from a Picard plot, and so tell which values of λ are plausible.

The coefficients uᵢᵀb of exact data fall at least as fast as σᵢ, and noise adds a level floor. So
they are taken for independent and normal, with the variance s² (σᵢ²ᵖ + τ), and s, p and τ are
fitted by maximum likelihood. The solvers and the rules for λ share this.
"""

from dataclasses import dataclass, replace

import numpy as np

#: A singular value under this share of σ₁ is a rounding error, and counts as zero.
RESOLVED = 1e-13
#: The values of λ that are tried, relative to σ₁.
LAMS = np.geomspace(RESOLVED, 10, 701)
# A solution this far from the likeliest one, relative to its norm, is not believed. A photograph's
# finest detail, which the fit may take for noise, weighs less.
_TOO_FAR = 0.35
# The values of p. With 1 the solution is white noise. Above 2, Tikhonov's filter cannot follow.
_POWERS = np.linspace(1, 2, 5)
_FLOORS = np.geomspace(1e-30, 1e2, 129)  # the values of τ, of which the first means none
# The gain in log-likelihood that proves a floor: three standard deviations. Less would damp some
# well-posed problems by chance, and more would miss the noise in small ill-posed ones.
_EVIDENCE = 4.5
# A floor is in doubt if it takes this share of b, though less than `_OUTSIDE` of b's energy lies
# where no x could have put it.
NOISIEST = 1 / 3
_OUTSIDE = 0.01
# Under this condition number such a floor is simply not believed, and the system is solved.
_WELL_POSED = 100
# A floor is in doubt too if it matters, and is not this deep. See `_is_shallow`.
_DEEP_ENOUGH = 30
# The step in log σ² within which singular values are merged: 2% in σ.
_CELL = 0.04


@dataclass(frozen=True, eq=False)
class Spectrum:
    """How a vector of length 1 is spread over the left singular vectors of A."""

    squares: np.ndarray  # σᵢ², with a zero for whatever lies outside the range of A
    shares: np.ndarray  # the squared coefficients

    def damping(self, lams: np.ndarray) -> np.ndarray:
        """Return 1 − φᵢ for Tikhonov's filter factors φᵢ, with a row for each λ."""
        weights = lams[:, None] ** 2
        return weights / (self.squares + weights)

    def misfits(self, lams: np.ndarray) -> np.ndarray:
        """Return ‖b − Ax‖ for each λ."""
        return np.sqrt(self.damping(lams) ** 2 @ self.shares)

    def naive(self) -> np.ndarray:
        """Return the squared coefficients of the least-squares solution."""
        zeros = np.zeros_like(self.shares)
        return np.divide(self.shares, self.squares, out=zeros, where=self.squares > 0)

    def pooled(self) -> "Spectrum":
        """Return it with the σ's that differ by under 2% merged, which makes a fit quick."""
        relative = np.maximum(self.squares / self.squares.max(), 1e-40)
        cell = np.rint(-np.log(relative) / _CELL).astype(int)
        counts = np.bincount(cell)
        used = counts > 0
        mean_squares = np.bincount(cell, self.squares)[used] / counts[used]
        return Spectrum(mean_squares, np.bincount(cell, self.shares)[used])


def spectrum(squares: np.ndarray, energies: np.ndarray, outside: float) -> Spectrum:
    """Return the spectrum of a vector with these squared coefficients, and more `outside` them."""
    is_resolved = squares > RESOLVED**2 * squares.max()
    energies = np.append(outside, energies)
    return Spectrum(np.append(0, np.where(is_resolved, squares, 0)), energies / energies.sum())


def white_spectrum(squares: np.ndarray, m: int) -> Spectrum:
    """Return the mean spectrum of white noise in m data. A sum over it is a trace, divided by m."""
    return spectrum(squares, np.ones(squares.size), m - squares.size)


@dataclass(frozen=True, eq=False)
class PicardFit:
    """The likeliest model of the data."""

    data: Spectrum
    power: float  # p
    knee: float  # the σ² at which the data are half noise
    needs_damping: bool = False  # whether the floor is seen to reach the smallest σ
    least_lam: float = 0.0  # the best λ if the solution is as rough as white noise
    in_doubt: bool = False  # whether the floor might as well be solution
    noise: float = 0.0  # the norm of all the noise, if it is seen, for data of length 1

    def wiener(self) -> np.ndarray:
        """Return the filter factors with the least expected error."""
        signal_to_noise = (self.data.squares / self.knee) ** self.power
        return signal_to_noise / (1 + signal_to_noise)

    def distances(self, lams: np.ndarray) -> np.ndarray:
        """Return how far each λ takes x from Wiener's solution, relative to the norm of that."""
        filters = 1 - self.data.damping(lams)
        wiener, naive = self.wiener(), self.data.naive()
        return np.sqrt((filters - wiener) ** 2 @ naive / (wiener**2 @ naive))

    def best_lam(self, lams: np.ndarray) -> float:
        """Return the one of `lams` with the least expected error."""
        return float(lams[self.distances(lams).argmin()])

    def rules_out(self, lam: float) -> bool:
        """Return whether this λ gives a solution that the data speak clearly against."""
        return not self.in_doubt and bool(self.distances(np.array([lam]))[0] > _TOO_FAR)


def fit_picard(data: Spectrum, white: Spectrum, m: int, sampled: bool = False) -> PicardFit:
    """Fit the model to `m` data.

    `white` is the spectrum of white noise. If it is `sampled` from one random vector, it varies as
    much as the data do, and a floor needs twice the evidence.
    """
    top = max(data.squares.max(), white.squares.max())
    cost = np.array([_costs(data, white, top, power) for power in _POWERS]).T * m / 2
    evidence = 2 * _EVIDENCE if sampled else _EVIDENCE
    is_allowed = cost <= cost.min() + evidence

    # If the data allow a floor well under every σ, there is no noise to be seen. Take the lowest.
    smallest = data.squares[data.squares > 0].min() / top
    is_under = _FLOORS[:, None] <= smallest**_POWERS / 10
    harmless = np.argwhere(is_allowed & is_under)
    needs_damping = len(harmless) == 0
    floor, power = np.unravel_index(cost.argmin(), cost.shape) if needs_damping else harmless[0]
    knee = top * _FLOORS[floor] ** (1 / _POWERS[power])
    least_lam = np.sqrt(top * _FLOORS[cost[:, 0].argmin()])
    fit = PicardFit(data, float(_POWERS[power]), knee, needs_damping, float(least_lam))

    if not needs_damping:
        return fit
    outside = data.shares[data.squares == 0].sum()
    floor_energy = (1 - fit.wiener()) ** 2 @ data.shares
    takes_too_much = floor_energy > NOISIEST**2 and outside < _OUTSIDE
    if takes_too_much and smallest * _WELL_POSED**2 > 1:
        return PicardFit(data, 1.0, top * _FLOORS[0])
    # An x that lies along the small σ's, as a smooth one does for a matrix of differences, makes
    # data that look like a floor of noise. These are the two signs that it may have done so.
    if takes_too_much or _is_shallow(fit, white, m):
        return replace(fit, in_doubt=True)

    # Times one minus Wiener's factor, every squared coefficient has the variance of the noise.
    return replace(fit, noise=float(np.sqrt((1 - fit.wiener()) @ data.shares)))


def _costs(data: Spectrum, white: Spectrum, top: float, power: float) -> np.ndarray:
    """Return minus the log-likelihood, times 2 / m, for each floor τ and at the best s.

    With vᵢ = σᵢ²ᵖ + τ, that is the mean of βᵢ² / (s² vᵢ) + log(s² vᵢ). It is least where s² is the
    mean of βᵢ² / vᵢ, and is then the log of that mean, plus the mean of log vᵢ, plus a constant.
    """
    at_data = (data.squares / top) ** power + _FLOORS[:, None]
    everywhere = (white.squares / top) ** power + _FLOORS[:, None]
    return np.log(1 / at_data @ data.shares) + np.log(everywhere) @ white.shares


def _is_shallow(fit: PicardFit, white: Spectrum, m: int) -> bool:
    """Return whether much of x hangs on a floor that few coefficients vouch for.

    Real noise gives itself away by staying level while many σ's fall far below the knee. Each of
    them adds about log(knee's σ / σ) to the depth of the floor.
    """
    squares = np.maximum(white.squares, RESOLVED**2 * white.squares.max())
    depth = m * white.shares @ np.log1p(fit.knee / squares) / 2
    wiener, naive = fit.wiener(), fit.data.naive()
    kept = wiener**2 @ naive
    dropped = (1 - wiener) ** 2 @ naive
    return bool(depth < _DEEP_ENOUGH and dropped > kept / 2)
