"""Find margins that were added after the blur: a video's black bars, or a print's border.

No scene, once blurred, has so sharp an edge. A solver that tries to explain one ruins the picture.
"""

import numpy as np

from .windows import Window

# A line is plain if half its pixels are within the first of these of the margin's colour, and all
# within the second. They are shares of the range: enough for JPEG's ripples, but not for a sky.
_PLAIN, _RIPPLE = 0.02, 0.15
_UNWRITTEN = 0.2  # the least share of a line that a subtitle or a caption leaves in that colour
# An edge is abrupt if it rises this many times as much as any of the next few lines does. A
# smaller factor would accept a blurred edge, and a larger one miss a margin beside busy detail.
_ABRUPT, _FOLLOWING = 4, 3
# An abrupt edge proves nothing if the PSF keeps this share of its light within the edge's width.
_SHARP_PSF = 0.75
# Fewer pixels than this, along a line or left inside, are too little evidence.
_MIN_PIXELS = 16
_SAMPLES = 512  # along a line. More would only take longer.


def photographed_part(channels: np.ndarray, psf: np.ndarray | None, spread: float) -> Window:
    """Return the window inside any margins. `spread` is the range of the image's values.

    With no `psf`, the blur is taken to be a few pixels wide.
    """
    psf = np.full((3, 3), 1 / 9) if psf is None else psf
    window = [slice(0, channels.shape[0]), slice(0, channels.shape[1])]
    for axis in (0, 1, 0):  # wide margins at the sides can hide those above and below
        lines = np.moveaxis(channels[tuple(window)], axis, 0)
        lines = lines[:, :: 1 + lines.shape[1] // _SAMPLES]
        profile = psf.sum(axis=1 - axis)
        first = _margin(lines, profile, spread)
        last = _margin(lines[::-1], profile, spread)
        if len(lines) - first - last >= _MIN_PIXELS:
            window[axis] = slice(window[axis].start + first, window[axis].stop - last)
    return window[0], window[1]


def _margin(lines: np.ndarray, profile: np.ndarray, spread: float) -> int:
    """Return how many of the first `lines` are a margin. Its last line must have no writing."""
    if min(lines.shape[:2]) < _MIN_PIXELS:
        return 0
    colour = np.median(lines[0].astype(float), axis=0)
    plain = []
    for line in lines[: 1 - _MIN_PIXELS]:
        distances = _distances(line, colour)
        matching = np.mean(distances <= _PLAIN * spread)
        plain.append(matching >= 0.5 and distances.max() <= _RIPPLE * spread)
        if matching < _UNWRITTEN:
            break

    ends = [k for k in range(1, len(plain)) if plain[k - 1] and not plain[k]]
    for end in reversed(ends):
        depth = _abrupt_edge(lines, end, colour, profile, spread)
        if depth and (all(plain[:end]) or _has_writing(lines[:end], colour, profile, len(lines))):
            return depth
    return 0


def _abrupt_edge(
    lines: np.ndarray, end: int, colour: np.ndarray, profile: np.ndarray, spread: float
) -> int:
    """Return the first line of the picture, if the edge at line `end` is unblurred, or else 0."""
    for width in (1, 2):  # resizing leaves one line that is part margin and part picture
        inside = lines[end + width - 1 :][: _FOLLOWING + 1]
        following = max(map(_distance, inside[1:], inside[:-1]))
        rise = min(_distance(inside[0], colour), _distance(inside[0], lines[end - 1]))
        abrupt = rise > max(_ABRUPT * following, 2 * _PLAIN * spread)
        if abrupt and np.sort(profile)[-width:].sum() < _SHARP_PSF:
            return end + width - 1
    return 0


def _has_writing(bar: np.ndarray, colour: np.ndarray, profile: np.ndarray, length: int) -> bool:
    """Return whether what a narrow bar holds is sharper than the blur would have left it."""
    if not 1 < len(bar) <= length / 3:
        return False
    contrast = abs(bar - colour).max()
    steepest = abs(np.diff(bar.astype(float), axis=0)).max()
    return bool(steepest > (profile.max() + 0.25) * contrast)


def _distances(line: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return each pixel's difference between two lines, in the channel where it is largest."""
    return abs(line.astype(float) - other).max(axis=1)


def _distance(line: np.ndarray, other: np.ndarray) -> float:
    return float(np.median(_distances(line, other)))
