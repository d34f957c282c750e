"""Ask the judge about a PSF that a caller gave: would another suit the picture better?"""

import numpy as np
import scipy

from ..inspection.picture import Prepared
from ..inspection.windows import best_windows
from ._judge import Judge
from ._parts import choose_parts
from ._psfs import trimmed

_SIDE = 400  # of the part that is examined. A larger one is surer, and slower.
# A rival must win by this much. Under a camera's noise a true PSF can lose by nearly as much.
_MARGIN = 0.025
#: A smaller picture cannot be judged.
MIN_SIDE = 24


def better_rival(picture: Prepared, psf: np.ndarray, or_none: bool) -> str | None:
    """Return "narrower" or "turned" if the judge clearly prefers such a copy of the PSF.

    With `or_none` the rival "none", which is no blur at all, may win too. It often beats a true
    PSF in a grainy picture, so ask for it only if the spectrum rules the PSF out.
    """
    side = max(_SIDE, 3 * max(psf.shape))
    (window,) = best_windows(picture.data, picture.ceiling, side, limit=1)
    parts = choose_parts(picture.cropped(window))
    if parts is None:
        return None
    psf = trimmed(np.maximum(psf, 0), max(psf.shape) + 1)
    rivals = [("narrower", shrunk(psf, 0.8)), ("narrower", shrunk(psf, 0.6))]
    if not np.allclose(psf, psf[::-1, ::-1]):
        rivals.append(("turned", psf[::-1, ::-1]))
    if or_none:
        rivals.append(("none", np.ones((1, 1))))

    judge = Judge(parts, max(psf.shape))
    cost, name = min((judge.cost(rival), name) for name, rival in rivals)
    return name if cost < judge.cost(psf) - _MARGIN else None


def shrunk(psf: np.ndarray, factor: float) -> np.ndarray:
    """Return the PSF with its light drawn towards the middle, in an array of the same shape."""
    for axis in (0, 1):
        n = psf.shape[axis]
        edges = np.arange(n + 1) - n / 2
        light = np.insert(np.cumsum(psf, axis), 0, 0, axis)  # up to each edge of a pixel
        inside = scipy.interpolate.make_interp_spline(edges, light, k=1, axis=axis)
        psf = np.diff(inside(np.clip(edges / factor, edges[0], edges[-1])), axis=axis)
    return psf
