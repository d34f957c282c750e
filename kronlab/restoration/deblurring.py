"""Deblur a picture in one call."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _pixels, parameters
from .._backend import explain_out_of_memory, on_gpu, to_host
from ..inspection.defects import Inspection, inspect
from ..operators import Blur
from ..operators.penalty import PENALTIES
from ..parameters.automatic import automatic
from ..parameters.choose import rule_options
from ..parameters.survey import Survey, survey
from ..solvers.policy import Precision
from ._diagnosis import check_convergence, check_result, checked_blur
from ._frame import Frame, accepts_signals, open_frame, require_memory, resized
from ._progress import Bar, progress_bar
from ._tiles import Tile, blend, cover
from .result import Restoration
from .route import Outcome, PictureSolver, choose_route


@accepts_signals
def deblur(
    image: ArrayLike,
    psf: ArrayLike,
    *,
    lam: float | str = "auto",
    boundary: str = "unknown",
    penalty: str = "gradient",
    center: tuple[int, int] | None = None,
    precision: Precision = "auto",
    device: str = "auto",
    noise: float | None = None,
    omega: float | None = None,
    eta: float | None = None,
    linear_light: bool = False,
    rtol: float | None = None,
    maxiter: int | None = None,
    tile: int | None = None,
    progress: bool | None = None,
    alpha: bool | None = None,
) -> Restoration:
    r"""Remove a known blur from an image.

    Parameters
    ----------
    image : array_like
        Grey (rows, columns), or with any number of channels last, in any real type and range. The
        channels share one λ and one preconditioner. A 1-D signal takes a 1-D `psf`.
    psf : array_like
        The point spread function. It is scaled to sum 1. Each side may be up to twice the
        image's, or 256 pixels if that is more.
    lam : float or str
        The regularisation parameter, or a rule of `kronlab.parameters.choose_lambda`.
    boundary : {"unknown", "reflexive", "zero", "periodic"}
        What lies outside the frame. A photograph obeys none of the last three. With
        ``"unknown"``, a plain margin with an unblurred edge, such as a video's black bars, counts
        as outside the frame and passes through unchanged.
    penalty : {"gradient", "identity"}
        Whether to penalise the roughness of the result or its size.
    center : (int, int), optional
        The (row, column) of the PSF's centre. The default is ``psf.shape // 2``.
    precision : str, Format or Arithmetic
        That of the `KroneckerPreconditioner`. ``"auto"`` also allows the border steps (see Notes).
    device : {"auto", "cpu", "gpu"}
        Where to solve. ``"auto"`` is the GPU if CuPy can reach one, except for a NumPy image
        that the border steps (see Notes) can solve. The result is a CuPy array only if `image` is.
    noise, omega, eta : float, optional
        For the rules that take them: the noise's standard deviation in the units of `image`, the
        weight of GCV, and the safety factor of the discrepancy principle.
    linear_light : bool
        Undo the sRGB curve first and restore it afterwards, since a lens blurs light and not its
        encoding. `image` must be uint8, uint16 or from 0 to 1, and `noise` is that of the light.
    rtol : float, optional
        The tolerance of `pcg`. The error can be as large as the residual over λ², so the default
        is λ²/10, kept between 1e-9 and 1e-6.
    maxiter : int, optional
        The step limit of each solve.
    tile : int, optional
        With the unknown boundary, a large image is solved in overlapping tiles whose sides are at
        most this long, or twice the overlap if that is longer. The default is 2200, or 1024 for
        Kronecker steps alone.
    progress : bool, optional
        Whether to show a progress bar. By default a long run shows one on a terminal or in a live
        notebook.
    alpha : bool, optional
        Whether the last channel is transparency, which passes through unchanged. By default the
        last of two or four is, with a warning if the guess matters.

    Returns
    -------
    Restoration
        Its `image` is float64, with the shape and units of the input, and is not clipped.

    Warns
    -----
    KronlabWarning
        If the PSF looks wrong, the picture has defects, clipped highlights or stars that `restore`
        would handle better, or the solve did not converge.

    Notes
    -----
    Each channel minimises :math:`\|b - Ax\|^2 + \lambda^2 \|Lx\|^2` by Kronecker-preconditioned
    CG. With the unknown boundary and ``precision="auto"`` on a CPU, the solve begins with steps on
    the unseen border alone, where FFTs do the rest. They usually leave `pcg` nothing to do but
    confirm the residual. Name a precision to have Kronecker steps from the start: the answer is
    the same, to within the tolerance.

    Values far outside the range of the rest would ring across the picture. So a defect of that
    kind, such as -9999, is filled in, and a very bright light affects only the pixels that it lit.

    Examples
    --------
    >>> import numpy as np, kronlab as kl
    >>> p = kl.problems.make_problem("motion", 64, boundary="unknown")
    >>> d = kl.deblur(p.b, p.psf, center=p.A.center)
    >>> d.converged, d.image.shape
    (True, (64, 64))
    >>> bool(np.linalg.norm(d.image - p.truth) < np.linalg.norm(p.b - p.truth) / 2)
    True
    """
    start = time.perf_counter()
    _checks.choice("penalty", penalty, PENALTIES)
    rtol = None if rtol is None else _checks.number("rtol", rtol)
    maxiter = None if maxiter is None else _checks.integer("maxiter", maxiter)
    pixels = _checks.any_real_array("image", to_host(image), ndim=[2, 3])
    require_memory(pixels, tiled=boundary == "unknown")
    colours = _pixels.count_colours(image, _checks.real_array("image", pixels), alpha)

    A, bad_psf = checked_blur(psf, pixels, boundary, center)
    route = choose_route(A, precision, device, on_gpu(image))
    frame = open_frame(pixels, A, colours, linear_light)

    tiles = _tiles(frame.A, tile, route.tile)
    with progress_bar(len(tiles) * colours, progress) as bar, explain_out_of_memory():
        found = inspect(A.psf, frame.data, None, frame.ceiling, search=not bad_psf)
        lam, noise, fitted = _choose(frame, found, lam, penalty, noise=noise, omega=omega, eta=eta)
        solver = PictureSolver(resized(A, tiles[0].shape), lam, penalty, route, rtol, maxiter)
        outcomes = _solve(solver, tiles, frame.data, found, frame.out, bar)

    if not bad_psf:
        check_result(frame, found, fitted)
    converged = all(outcome.converged for outcome in outcomes)
    residuals = max((outcome.residuals for outcome in outcomes), key=len)
    check_convergence(converged, residuals, len(residuals) - 1, "lam")
    fullest = max(outcomes, key=lambda outcome: len(outcome.methods))
    return Restoration(
        lam=lam,
        noise=noise,
        converged=converged,
        residuals=residuals,
        precision=fullest.precision,
        method="+".join(fullest.methods),
        **frame.report(image, route.xp, start, found),
    )


def _tiles(A: Blur, tile: int | None, default: int) -> list[Tile]:
    if A.boundary == "unknown":
        limit = default if tile is None else _checks.integer("tile", tile, minimum=1)
        return cover(A.image_shape, A.psf, limit)
    if tile is not None:
        raise ValueError(f"tile needs boundary='unknown', not {A.boundary!r}")
    return cover(A.image_shape, A.psf, max(A.image_shape))


def _choose(
    frame: Frame, found: Inspection, lam: float | str, penalty: str, **options: float | None
) -> tuple[float, float | None, Survey | None]:
    """Return lam and the noise, from a number or the name of a rule, and any survey."""
    if isinstance(lam, str) and lam == "auto":
        noise = rule_options(lam, **options).get("noise")
        chosen, surveyed = automatic(frame.A, found, penalty, noise)
        return chosen.lam, chosen.noise, surveyed
    fitted = None
    if found.outliers.any():  # a PSF that is too wide makes every edge look like a defect
        fitted = replace(survey(frame.A.psf, found.repaired, avoid=found.avoid), lam=1.0)
    if isinstance(lam, str):
        rule = _checks.choice("lam", lam, parameters.RULES)
        chosen = parameters.choose_lambda(frame.A, frame.data, rule, penalty=penalty, **options)
        return chosen.lam, chosen.noise, fitted
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name} serves a rule for choosing lam, but lam={lam!r} is given")
    return _checks.regularization(lam), None, fitted


def _solve(
    solver: PictureSolver,
    tiles: list[Tile],
    data: np.ndarray,
    found: Inspection,
    out: np.ndarray,
    bar: "Bar | None",
) -> list[Outcome]:
    """Deblur every channel of every tile into `out`. Extremes affect only their own pixels."""
    source = found.repaired if found.has_extremes(data) else data

    def solve(c: int, window: tuple[slice, slice], callback: Callable | None) -> tuple:
        where = (*window, c)
        scene, outcome = solver.solve(source[where], callback=callback)
        x = solver.A.crop(scene)
        if found.lights is not None and found.lights[where].any():
            lit = solver.solve(np.where(found.lights[where], data[where], source[where]))[0]
            x = np.where(found.lights[where], solver.A.crop(lit), x)
        return x[:, :, None], outcome

    outcomes = []
    for c in range(data.shape[2]):
        outcomes += blend(tiles, partial(solve, c), out[:, :, c : c + 1], bar)
    return outcomes
