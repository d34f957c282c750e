"""The rules that choose Tikhonov's λ from an SVD, dense or Kronecker."""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._checks import float_array, number
from .._discrepancy import Discrepancy, checked_discrepancy, no_root
from .._errors import InputError
from .._warnings import warn
from ._expansion import Expansion, expand
from ._search import bottom, log_grid, minimise, valleys
from ._svd import SVD, as_thin_svd, shaped
from .choice import ParameterChoice

DISCREPANCY_LABEL = "residual / (η × noise)"
# A valley of GCV's further left is taken only if noise would dig one so deep less often than this.
_CHANCE = 1e-5
# A change of x by this share is not worth overruling a rule for.
_HARMLESS = 0.05
# With fewer data than this every floor of noise is in doubt, so saying so would tell nothing.
_FEW_DATA = 10
_TAKEN = "the Picard plot's λ was taken instead"


def optimal(svd: SVD, b: ArrayLike, x_true: ArrayLike) -> ParameterChoice:
    """Choose the λ that minimises the relative error ‖x_λ − x_true‖ / ‖x_true‖.

    It needs the answer, so it is a yardstick for the other rules and not a method. With the
    Kronecker SVD of an approximation Â, x_λ is the Tikhonov solution for Â and not for A.

    Parameters
    ----------
    svd : KroneckerSVD, KroneckerOperator, tuple or array_like
        The result of `kronecker_svd`, the ``(U, s, Vt)`` of ``numpy.linalg.svd``, or a matrix
        to decompose. It may be rectangular.
    b, x_true : array_like
        The data and the true solution. For a Kronecker SVD, images or flat vectors.

    Returns
    -------
    ParameterChoice
        Its curve is the relative error.

    Examples
    --------
    >>> round(optimal([[1.0]], [1.25], [1.0]).lam, 4)  # 1.25 / (1 + 0.5²) = 1
    0.5
    """
    basis = as_thin_svd(svd)
    data = shaped("b", b, basis.data_shape)
    problem = expand(basis, [data])
    x = shaped("x_true", x_true, basis.scene_shape) * (problem.gain / problem.scale)
    if not x.any():
        raise InputError("x_true is zero, so the relative error is not defined")
    beta = basis.ut(data / problem.scale).ravel()
    x_hat = basis.vt(x)
    unreachable, norm = np.sum((x - basis.v(x_hat)) ** 2), np.linalg.norm(x)
    numerator = np.sqrt(problem.sigma2) * beta

    def error(lam: float) -> float:
        difference = numerator / (problem.sigma2 + lam**2) - x_hat.ravel()
        return float(np.sqrt(difference @ difference + unreachable) / norm)

    lams = problem.grid()
    return problem.choice("optimal", minimise(error, lams), lams, error, "relative error")


def gcv(svd: SVD, b: ArrayLike, *, omega: float = 1.0) -> ParameterChoice:
    """Choose λ by generalised cross-validation, plain or weighted.

    For m data and filter factors φᵢ, it minimises

        G(λ) = m ‖b − Ax_λ‖² / (m − ω Σφᵢ)².

    Parameters
    ----------
    svd, b
        As for `optimal`.
    omega : float, optional
        The weight ω > 0. The default is plain GCV, and a larger weight gives a larger λ.

    Returns
    -------
    ParameterChoice
        Its curve is G. Its `noise` is the estimate ‖b − Ax_λ‖ / √(m − Σφᵢ).

    Notes
    -----
    G may have several valleys, and those on the left are often dug by the noise alone. So the
    one furthest right is taken, unless an F-test shows that one further left fits the data better.

    For ω > 1 the denominator can vanish. To the left of that pole G may fall to zero with λ,
    whatever the data, so the search and the curve keep to the right of it.

    With an exact SVD, a fit to the Picard plot checks plain GCV and the L-curve. If it rules
    their λ out, as it does in a well-posed problem, its own is returned, with a `note`.

    Examples
    --------
    >>> from kronlab.problems import gravity
    >>> A, x = gravity(64)
    >>> b = A @ x + 0.01 * np.random.default_rng(0).standard_normal(64)
    >>> plain, weighted = gcv(A, b), gcv(A, b, omega=3)
    >>> plain.lam < weighted.lam, round(plain.noise, 2)
    (True, 0.01)
    """
    return by_gcv(_expand(svd, b), number("omega", omega, positive=True))


def discrepancy(svd: SVD, b: ArrayLike, noise: float, *, eta: float = 1.0) -> ParameterChoice:
    """Choose the λ at which the residual is as large as the noise.

    For m data, it solves ‖b − Ax_λ‖ = η · noise · √m.

    Parameters
    ----------
    svd, b
        As for `optimal`.
    noise : float
        The standard deviation of the noise in one entry of b. For a known noise vector e, pass
        ``norm(e) / sqrt(e.size)``.
    eta : float, optional
        The safety factor η.

    Returns
    -------
    ParameterChoice
        Its curve is the left side of the equation over the right, which is 1 at the root.

    Raises
    ------
    ValueError
        If there is no root, because the right side is above ‖b‖ or below the least-squares
        residual; if only fitting the noise would reach it; or if `noise` is plainly ‖e‖.

    Examples
    --------
    >>> round(discrepancy([[1.0]], [1.0], 0.2).lam, 4)  # 0.5² / (1 + 0.5²) = 0.2
    0.5
    """
    noise, eta = number("noise", noise, positive=True), number("eta", eta, positive=True)
    problem = _expand(svd, b)
    checked_discrepancy(float_array("b", b) / problem.scale, noise, eta, problem.scale)
    return by_discrepancy(problem, noise, eta)


def lcurve(svd: SVD, b: ArrayLike) -> ParameterChoice:
    """Choose the λ at the corner of the L-curve (log ‖b − Ax_λ‖, log ‖x_λ‖).

    The corner is the point of greatest curvature with λ between the smallest and the largest
    singular value. A well-conditioned problem has no corner: see the notes under `gcv`.

    Parameters
    ----------
    svd, b
        As for `optimal`.

    Returns
    -------
    ParameterChoice
        Its curve is the curvature. The L-curve itself is `residual_norms` and `solution_norms`.

    Examples
    --------
    >>> from kronlab.problems import shaw
    >>> A, x = shaw(64)
    >>> b = A @ x + 0.01 * np.random.default_rng(0).standard_normal(64)
    >>> 0.001 < lcurve(A, b).lam < 0.1
    True
    """
    return by_lcurve(_expand(svd, b))


def by_gcv(problem: Expansion, omega: float) -> ParameterChoice:
    """Find a valley of the weighted GCV function (3.3), to the right of its pole."""

    def function(lam: float) -> float:
        return problem.rows * problem.residual2(lam) / problem.trace(lam, omega) ** 2

    lams = problem.grid()
    beyond_pole = np.array([problem.trace(lam, omega) > 0 for lam in lams])
    if not beyond_pole[:-1].any():
        raise InputError(f"omega = {omega:g} is too large: trace(I − ωAA†) is never positive")
    lams = log_grid(lams[beyond_pole][0], lams[-1])
    lam = bottom(function, lams, _supported_valley(problem, function, lams))
    note = ""
    if omega == 1:  # whoever names a weight gets just what it gives
        lam, note = _checked(problem, "GCV", lam)

    scale = problem.scale
    noise = scale * float(np.sqrt(problem.residual2(lam) / problem.trace(lam)))
    rule, label = ("gcv", "GCV function") if omega == 1 else ("wgcv", "weighted GCV function")
    return problem.choice(
        rule, lam, lams, lambda t: function(t) * scale * scale, label, noise, note
    )


def _supported_valley(problem: Expansion, gcv: Callable[[float], float], lams: np.ndarray) -> int:
    """Go through GCV's valleys from the right, and move left only for a significantly better fit.

    A smaller λ spends degrees of freedom to lower the residual. If it finds only noise, each buys
    about as much as each of the remaining ones holds. The ratio of the two is Fisher's F.
    """
    chosen, *others = valleys(gcv, lams)
    for place in others:
        right, left = lams[chosen], lams[place]
        remaining = problem.trace(left)
        spent = problem.trace(right) - remaining
        gained = problem.residual2(right) - problem.residual2(left)
        if gcv(left) >= gcv(right):
            continue
        # Where Tikhonov's filter only begins to bite, a fraction of a term is still one term.
        spent = max(spent, 1)
        with np.errstate(divide="ignore"):
            f = np.divide(gained * remaining, spent * problem.residual2(left))
        if scipy.special.fdtrc(spent, remaining, f) < _CHANCE:
            chosen = place
    return chosen


def _checked(problem: Expansion, rule: str, lam: float) -> tuple[float, str]:
    """Return a rule's λ, or the Picard plot's if that rules it out, and a note to say which."""
    fit = problem.picard_fit()
    if fit is None:
        return lam, ""
    if fit.in_doubt:
        note = (
            f"the data do not tell noise from solution, so {rule} may have smoothed away an x "
            "that lies along the small singular values. If you know the noise, use `discrepancy`"
        )
        if problem.rows >= _FEW_DATA:
            warn(note)
        return lam, note

    best = fit.best_lam(problem.grid())
    damps_needlessly = lam > best and fit.distances(np.array([lam]))[0] > _HARMLESS
    # Real data hold errors of the model too, which the fit takes for solution. So a smoother x
    # than the fit's is ruled out only if it also fits much worse.
    fits_worse = problem.residual2(lam) > 2 * problem.residual2(best)
    if damps_needlessly and not fit.needs_damping:
        fault = "but the data show no noise to filter out"
    elif fit.rules_out(lam) and lam < best:
        fault = "which lets the noise swamp x"
    elif fit.rules_out(lam) and fits_worse:
        fault = "which smooths away much of x"
    else:
        return lam, ""
    return best, f"{rule} chose lam = {lam * problem.gain:.3g}, {fault}: {_TAKEN}"


def by_discrepancy(problem: Expansion, noise: float, eta: float) -> ParameterChoice:
    """Find the root of the discrepancy equation, whose left side grows with λ."""
    rule = Discrepancy(noise, eta, problem.rows, problem.scale)

    def ratio(lam: float) -> float:
        return float(np.sqrt(problem.residual2(lam))) / rule.target

    low, high = 1e-14, 1e8  # beyond these, a root would be the work of rounding errors
    if ratio(high) < 1:
        raise no_root(ratio(high), noise, eta)
    has_root = ratio(low) <= 1
    lam, note = low, ""
    if has_root:
        root = scipy.optimize.brentq(lambda t: ratio(np.exp(t)) - 1, np.log(low), np.log(high))
        lam = float(np.exp(root))

    lams = problem.grid()
    fit = problem.picard_fit() if eta == 1 else None  # whoever names eta gets just what it gives
    if fit is not None:
        rule.refuse_a_norm(fit.noise * float(np.sqrt(problem.beta2.sum() + problem.outside)))
        best = fit.best_lam(lams)
        is_harmful = lam < best and fit.distances(np.array([lam]))[0] > _HARMLESS
        if (is_harmful or not has_root) and ratio(best) * rule.target <= rule.plausible:
            lam, has_root = best, True
            note = f"this draw of the noise is a little larger than `noise` says: {_TAKEN}"
        elif has_root and lam < best and fit.rules_out(lam):
            raise InputError(
                f"noise={noise:.3g} is too small: x would be swamped by the noise that it fits. A "
                f"plausible x leaves a residual of {ratio(best) * noise:.3g} per entry"
            )
    if not has_root:
        raise no_root(ratio(low), noise, eta)
    lams = log_grid(min(lams[0], lam / 10), max(lams[-1], lam * 10))
    return problem.choice("discrepancy", lam, lams, ratio, DISCREPANCY_LABEL, noise, note)


def by_lcurve(problem: Expansion) -> ParameterChoice:
    """Maximise the curvature of the L-curve."""

    def curvature(lam: float) -> float:
        # Equation (3.4), with its derivatives worked out. For ρ = ‖r‖² and ξ = ‖Lx‖², (3.1) gives
        # dρ/dλ = −λ² dξ/dλ. So the curve's slope is −1 / balance, where balance = λ²ξ / ρ, and the
        # only other derivative that is needed is decay = −d log ξ / d log λ².
        damping = problem.damping(lam)
        terms = (
            damping * problem.sigma2 / (problem.sigma2 + lam**2 * problem.penalty) * problem.beta2
        )
        if not terms.any():  # x = 0 for every λ, and the curve is a single point
            return 0.0
        balance = terms.sum() / problem.residual2(lam)  # the terms add up to λ²ξ
        decay = 2 * (damping @ terms) / terms.sum()
        return float(2 * balance * (1 / decay - 1 - balance) / (1 + balance**2) ** 1.5)

    lams = problem.grid()
    inner = log_grid(100 * lams[0], lams[-1] / 100)  # from the least σ to the greatest
    lam, note = _checked(problem, "the L-curve", minimise(lambda t: -curvature(t), inner))
    return problem.choice("lcurve", lam, inner, curvature, "curvature of the L-curve", note=note)


def _expand(svd: SVD, b: ArrayLike) -> Expansion:
    basis = as_thin_svd(svd)
    return expand(basis, [shaped("b", b, basis.data_shape)])
