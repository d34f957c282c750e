"""Parts of a picture that is too large to treat whole: tiles that cover it, and samples of it."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy

Window = tuple[slice, slice]

_BLOCK = 8  # edges are sought at this reduction: more is faster, and misses fine edges


@dataclass(frozen=True, eq=False)
class Tile:
    """A window on the image, with blending weights along its rows and its columns."""

    window: Window
    weights: tuple[np.ndarray, np.ndarray]

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the window."""
        return len(self.weights[0]), len(self.weights[1])

    @property
    def core(self) -> Window:
        """The part of the window in which this tile outweighs its neighbours."""
        rows, columns = (np.flatnonzero(weights >= 0.5) for weights in self.weights)
        return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def cover(shape: tuple[int, ...], limit: int, overlaps: tuple[int, int]) -> list[Tile]:
    """Return tiles of one shape, whose weights add up to 1 everywhere.

    No side is longer than `limit`, unless it has to be in order to hold two overlaps.

    >>> [tile.window[1] for tile in cover((10, 100), 60, (20, 20))]
    [slice(0, 60, None), slice(40, 100, None)]
    """
    down = _spans(shape[0], limit, overlaps[0])
    across = _spans(shape[1], limit, overlaps[1])
    return [
        Tile((rows, columns), (row_weights, column_weights))
        for (rows, row_weights), (columns, column_weights) in itertools.product(down, across)
    ]


def _spans(n: int, limit: int, overlap: int) -> list[tuple[slice, np.ndarray]]:
    """Cover range(n). Neighbours fade into each other over the middle third of their overlap."""
    limit = max(limit, 2 * overlap)
    count = 1 if n <= limit else math.ceil((n - overlap) / (limit - overlap))
    size = math.ceil((n + (count - 1) * overlap) / count)
    starts = np.linspace(0, n - size, count).round().astype(int).tolist()

    def passed(joint: int, positions: np.ndarray) -> np.ndarray:
        """Return the share of the weight that belongs to the tiles from number `joint` on."""
        if joint in (0, count):
            return np.full(size, float(joint == 0))
        shared = starts[joint - 1] + size - starts[joint]
        return np.clip(3 * (positions - starts[joint]) / shared - 1, 0, 1)

    spans = []
    for k, start in enumerate(starts):
        positions = start + np.arange(size) + 0.5
        spans.append((slice(start, start + size), passed(k, positions) - passed(k + 1, positions)))
    return spans


def patches(shape: tuple[int, ...], side: int, limit: int) -> list[Window]:
    """Return at most `limit` equal windows, of at most `side` pixels a side, spread evenly.

    They tile the image when the limit allows it.
    """
    counts = [math.ceil(n / side) for n in shape]
    sizes = [n // count for n, count in zip(shape, counts, strict=True)]
    while counts[0] * counts[1] > limit:
        counts[int(np.argmax(counts))] -= 1
    rows, columns = (
        [int((i + 0.5) * n / count - size / 2) for i in range(count)]
        for n, size, count in zip(shape, sizes, counts, strict=True)
    )
    return [(slice(i, i + sizes[0]), slice(j, j + sizes[1])) for i in rows for j in columns]


def best_windows(image: np.ndarray, ceiling: float, side: int, limit: int) -> list[Window]:
    """Return up to `limit` windows with strong edges in every direction, the best first.

    The measure is the smaller eigenvalue of the gradient's second moments. Edges that reach the
    `ceiling` count for little.
    """
    rows, columns = min(image.shape[0], side), min(image.shape[1], side)
    small = image[_BLOCK // 2 :: _BLOCK, _BLOCK // 2 :: _BLOCK].astype(np.float64)
    if (rows, columns) == image.shape[:2] or min(small.shape[:2]) < 2:
        return [(slice(0, rows), slice(0, columns))]

    unsaturated = ~scipy.ndimage.maximum_filter(small.max(axis=2) >= ceiling, 5)
    small /= abs(small).max() or 1  # so that no square overflows
    smooth = scipy.ndimage.uniform_filter(small.mean(axis=2), 2)
    down, across = np.gradient(smooth) * (0.05 + unsaturated)
    box = (max(rows // _BLOCK, 1), max(columns // _BLOCK, 1))
    a, b, c = (scipy.ndimage.uniform_filter(v, box) for v in (down**2, down * across, across**2))
    score = (a + c) / 2 - np.hypot((a - c) / 2, b)
    score = score[box[0] // 2 :, box[1] // 2 :]  # now indexed by the top left corner
    last_row = (image.shape[0] - rows) // _BLOCK
    last_column = (image.shape[1] - columns) // _BLOCK
    score = score[: last_row + 1, : last_column + 1]

    windows: list[Window] = []
    worth_having = min(score.max(), score.max() / 4)  # rounding can make the best negative
    while len(windows) < limit and score.max() >= worth_having:
        i, j = np.unravel_index(score.argmax(), score.shape)
        top, left = _BLOCK * int(i), _BLOCK * int(j)
        windows.append((slice(top, top + rows), slice(left, left + columns)))
        score[max(i - box[0] + 1, 0) : i + box[0], max(j - box[1] + 1, 0) : j + box[1]] = -np.inf
    return windows
