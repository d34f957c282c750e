"""Choose λ for a blurred image, by the name of a rule."""

import math
from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._backend import to_host
from .._checks import choice, number, real_array
from ..inspection.defects import inspect
from ..inspection.extremes import find_extremes
from ..operators import Blur, KroneckerOperator, kronecker_svd
from ..operators.blur import require_blur
from ..operators.penalty import PENALTIES, gradient_diagonal
from . import rules
from ._expansion import expand
from ._solves import Solver, sample, unit_gain
from ._svd import as_basis
from .automatic import automatic
from .choice import ParameterChoice
from .survey import Curve, unit_scale

_OPTIONS = {
    "auto": ("noise",),
    "discrepancy": ("noise", "eta"),
    "gcv": (),
    "wgcv": ("omega",),
    "lcurve": (),
    "svd-discrepancy": ("noise", "eta"),
}

#: The names that `choose_lambda` knows.
RULES = tuple(_OPTIONS)


def choose_lambda(
    A: Blur | KroneckerOperator,
    b: ArrayLike,
    rule: str = "auto",
    *,
    penalty: str = "identity",
    noise: float | None = None,
    omega: float | None = None,
    eta: float | None = None,
) -> ParameterChoice:
    """Choose λ in min ‖b − Ax‖² + λ² ‖Lx‖² for a blurred image.

    Parameters
    ----------
    A : Blur or KroneckerOperator
        The blur, with any boundary. A `KroneckerOperator` allows only the SVD rules.
    b : array_like
        The image, of any real type: (H, W), (H, W, C) or flat. Channels share one λ.
    rule : str, optional
        ``"auto"``
            Minimise the expected error, under spectra of the scene and the noise that are fitted
            to b. It needs no other argument, and uses no random numbers. Defects and a sensor's
            patterns, which cannot have come through the blur, are left out of the fit.
        ``"discrepancy"``
            Solve ‖b − Ax‖ = η · noise · √(b.size), with the true A. It needs `noise`.
        ``"gcv"``, ``"wgcv"``, ``"lcurve"``, ``"svd-discrepancy"``
            Apply `gcv`, `lcurve` or `discrepancy` to the SVD of the nearest Kronecker product,
            as Chen, Ji and Nagy do. They mistake the rest of the blur for signal, so without a
            weight they tend to choose too small a λ unless the PSF is separable.
    penalty : {"identity", "gradient"}, optional
        The operator L. The SVD rules see the gradient through the diagonal of VᵀLᵀLV.
    noise : float, optional
        The standard deviation of the noise in one pixel, in the units of b. Given to ``"auto"``,
        it replaces the estimate.
    omega : float, optional
        The weight of ``"wgcv"``. The default is 3.
    eta : float, optional
        The safety factor: by default 1 for ``"discrepancy"`` and 2 for ``"svd-discrepancy"``.

    Returns
    -------
    ParameterChoice
        λ, the noise that was given or estimated, and the rule's curve. The curve of ``"auto"``
        is the expected root mean square error of a pixel.

    Notes
    -----
    With the unknown boundary and the gradient penalty, ``"auto"`` costs a few FFTs. Otherwise it
    takes about seven solves, and ``"discrepancy"`` about eight. Their curves then hold only the
    values of λ that were tried.

    Examples
    --------
    >>> from kronlab.problems import make_problem
    >>> problem = make_problem("defocus", 96, scene="leaves", boundary="unknown")
    >>> choice = choose_lambda(problem.A, problem.b, penalty="gradient")
    >>> 0.01 < choice.lam < 0.2, round(choice.noise / problem.noise_std, 1)
    (True, 1.0)
    """
    if not isinstance(A, KroneckerOperator):
        A = require_blur(A)
    choice("penalty", penalty, PENALTIES)
    options = rule_options(rule, noise=noise, omega=omega, eta=eta)
    image = _as_channels(b, A.image_shape)
    if rule != "auto" and isinstance(A, Blur) and find_extremes(image, A.psf) is not None:
        image = inspect(A.psf, image).repaired
    if rule not in ("auto", "discrepancy"):
        return _by_svd(A, image, rule, penalty, options)
    if not isinstance(A, Blur):
        raise ValueError(
            f"the rule {rule!r} needs a Blur: for a KroneckerOperator use 'gcv', 'wgcv', 'lcurve' "
            "or 'svd-discrepancy', or let kronlab.solvers.hybrid_lsqr choose"
        )
    if rule == "auto":
        return automatic(A, inspect(A.psf, image), penalty, options.get("noise"))[0]
    (unit, gain), scale = unit_gain(A), unit_scale(image)
    noise, eta = options["noise"], options.get("eta", 1.0)
    lam, curve = _by_residual(Solver(*sample(unit, image, scale), penalty), scale, noise, eta)
    lams, values = np.array(sorted(curve.items())).T
    return ParameterChoice(rule, lam * gain, noise, lams * gain, values, rules.DISCREPANCY_LABEL)


def rule_options(rule: str, **given: float | None) -> dict[str, float]:
    """Return the options that were given, if they are the ones that `rule` takes."""
    choice("rule", rule, RULES)
    options = {k: number(k, v, positive=True) for k, v in given.items() if v is not None}
    for name in options:
        if name not in _OPTIONS[rule]:
            users = " or ".join(repr(other) for other in RULES if name in _OPTIONS[other])
            raise ValueError(f"{name} has no effect on the rule {rule!r}: it belongs to {users}")
    if rule.endswith("discrepancy") and "noise" not in options:
        raise ValueError(
            f"the rule {rule!r} needs noise, the standard deviation of the noise in one pixel; "
            "'auto' does not"
        )
    return options


def _as_channels(b: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    """Return b as (H, W, C) in its own type, since a copy of a large image in doubles is huge."""
    image = to_host(real_array("b", b, ndim=(1, 2, 3)))
    if image.shape[:2] != shape and image.shape != (shape[0] * shape[1],):
        raise ValueError(f"b must have the blur's image shape {shape}, not {image.shape}")
    return image.reshape(*shape, -1)


def _by_svd(
    A: Blur | KroneckerOperator,
    image: np.ndarray,
    rule: str,
    penalty: str,
    options: dict[str, float],
) -> ParameterChoice:
    """Apply one of the SVD rules to the nearest Kronecker product."""
    from ..restoration.route import ignores_offset

    svd = kronecker_svd(A)
    channels = [image[..., c].astype(np.float64) for c in range(image.shape[2])]
    if isinstance(A, Blur) and ignores_offset(A, penalty):
        channels = [b - b.mean() for b in channels]
    roughness = gradient_diagonal(svd.v_c, svd.v_r) if penalty == "gradient" else None
    problem = expand(as_basis(svd), channels, roughness)
    if rule == "lcurve":
        return rules.by_lcurve(problem)
    if rule == "svd-discrepancy":
        result = rules.by_discrepancy(problem, options["noise"], options.get("eta", 2.0))
    else:
        result = rules.by_gcv(problem, options.get("omega", 3.0) if rule == "wgcv" else 1.0)
    return replace(result, rule=rule)


def _by_residual(solver: Solver, scale: float, noise: float, eta: float) -> tuple[float, Curve]:
    """Solve the discrepancy equation on the true operator: bracket the root, then close in."""
    ratios: Curve = {}

    def excess(t: float) -> float:
        if t not in ratios:
            ratios[t] = math.sqrt(solver.residual2(solver.solve(10**t))) * scale / (eta * noise)
        return math.log(max(ratios[t], 1e-300))

    t = -1.0
    step = -0.5 if excess(t) > 0 else 0.5
    while excess(t) * excess(t + step) > 0:
        t += step
        if not -5 < t < 4:
            raise rules.no_root(ratios[t], noise, eta)
    root = scipy.optimize.brentq(excess, t, t + step, xtol=1e-4)
    excess(root)
    return 10**root, {10**t: ratio for t, ratio in ratios.items()}
