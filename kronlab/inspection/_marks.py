"""Tell lettering and scale bars, which somebody put there, from a sensor's defects."""

import numpy as np
from scipy.ndimage import binary_propagation, find_objects, label, maximum_filter

_AREA, _LENGTH = 12, 6  # the least pixels in a stroke, and along it
_WORD = 16  # the least length of a word or a bar. A shorter blot is taken for a defect.
_GAP = 9  # between the pieces of one word, at most
_LINE = 0.9  # of a row or column. If so much of it is bad, the sensor is to blame.
_INK = 0.2  # the least contrast of ink, as a share of the usual one
_TOUCHING = np.ones((3, 3))


def find_marks(outliers: np.ndarray, data: np.ndarray, repaired: np.ndarray) -> np.ndarray | None:
    """Return the pixels of ink among the outliers, or None if there are none."""
    if not outliers.any():
        return None
    # The gaps between letters may have been ignored too, but they show the blurred scene.
    values = data[outliers].astype(np.float64)
    contrast = abs(values - repaired[outliers]).max(axis=1)
    usual = np.median(contrast)
    colour = np.median(values[contrast >= usual], axis=0)
    same_colour = abs(values - colour).max(axis=1) < _INK**2 * usual  # even on a ground like it
    ink = np.zeros_like(outliers)
    ink[outliers] = (contrast >= _INK * usual) | same_colour
    marks = _words(ink)
    return marks if marks.any() else None


def _words(outliers: np.ndarray) -> np.ndarray:
    """Return the outliers that form words and bars, and not specks or dead lines.

    >>> bad = np.zeros((40, 60), bool)
    >>> bad[30:33, 5:30] = bad[:, 50] = bad[7, 7] = True
    >>> int(_words(bad).sum())
    75
    """
    dead_rows = outliers.mean(axis=1, keepdims=True) > _LINE
    dead_columns = outliers.mean(axis=0, keepdims=True) > _LINE
    rest = outliers & ~dead_rows & ~dead_columns
    pieces, _ = label(rest, _TOUCHING)
    areas = np.bincount(pieces.ravel())[1:]
    # Where specks are many, they touch by chance, and the more so the denser they are.
    least = _AREA + 1000 * areas[areas < _AREA].sum() / rest.size

    strokes = np.zeros_like(rest)
    for k, box in enumerate(find_objects(pieces), start=1):
        if areas[k - 1] >= least and max(rest[box].shape) >= _LENGTH:
            strokes[box] |= pieces[box] == k

    marks = np.zeros_like(rest)
    words, _ = label(maximum_filter(strokes, _GAP))
    for k, box in enumerate(find_objects(words), start=1):
        word = strokes[box] & (words[box] == k)
        places = np.argwhere(word) + [side.start for side in box]
        extent = np.ptp(places, axis=0) + 1
        at_edge = places.min() == 0 or (places.max(axis=0) + 1 == rest.shape).any()
        dead_line = extent.min() <= (3 if at_edge else 1)  # a sensor's lines fail up to its edge
        if extent.max() >= _WORD and not dead_line:
            marks[box] |= word
    # The dot of an i, or a small letter, goes with the word beside it.
    return rest & binary_propagation(marks, _TOUCHING, mask=rest | maximum_filter(marks, 2 * _GAP))
