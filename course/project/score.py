"""Score restorations for the final project: python score.py TRUTH.npz PICTURE ...

A picture is a .npy file, or a grey PNG of 8 or 16 bits. The score is its PSNR in decibels.
"""

import argparse
import sys
import zipfile
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image
from scipy.ndimage import shift
from scipy.optimize import minimize

MARGIN = 16  # pixels at each edge that are not scored


def _values(file: BinaryIO) -> np.ndarray:
    is_array = file.read(6) == np.lib.format.MAGIC_PREFIX
    file.seek(0)
    if is_array:
        return np.real_if_close(np.load(file), 1e6).astype(float, casting="same_kind")
    with Image.open(file) as picture:
        if picture.mode == "F" or picture.mode.startswith("I"):
            return np.asarray(picture, float) / (1 if picture.mode == "F" else 65535)
        return np.asarray(picture.convert("L")) / 255


def read(file: BinaryIO) -> tuple[np.ndarray, str]:
    """Return a picture with black at 0 and white at 1, and a note if it had another scale."""
    try:
        values = _values(file)
    except Exception:  # NumPy and Pillow have many kinds of error for a damaged file
        raise ValueError(
            "it is damaged, or holds no picture and no array of real numbers"
        ) from None
    if not values.size or not np.median(values) > 2:
        return values, ""
    white = 255 if np.median(values) <= 255 else 65535
    return values / white, f"it seems to run from 0 to {white}, so it was divided by that"


def read_truth(path: Path) -> tuple[np.ndarray, float, float]:
    """Return the true picture, and the scores of the baseline and the reference."""
    try:
        with np.load(path) as file:
            return file["truth"], float(file["baseline"]), float(file["reference"])
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} is not one of the project's truth files: {error}") from None


def marks(result: float, baseline: float, reference: float) -> float:
    """Return the marks for a score, out of 30, as the brief gives them."""
    return round(float(np.interp(result, [baseline - 2, baseline, reference], [0, 10, 30])), 1)


def score(picture: np.ndarray, truth: np.ndarray) -> float:
    """Return the PSNR after the best shift, since the data cannot fix the PSF's position."""
    if picture.shape != truth.shape:
        raise ValueError(f"its shape is {picture.shape}, but should be {truth.shape}")
    if not np.isfinite(picture).all():
        raise ValueError("it holds NaN or infinity")
    picture, inside = picture.clip(0, 1), (slice(MARGIN, -MARGIN),) * 2

    def error(moved: np.ndarray) -> float:
        return float(np.mean((moved - truth)[inside] ** 2))

    whole = min(
        ((i, j) for i in range(-12, 13) for j in range(-12, 13)),
        key=lambda step: error(np.roll(picture, step, (0, 1))),
    )
    simplex = np.add(whole, [[0, 0], [0.3, 0], [0, 0.3]])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 1}
    best = minimize(
        lambda step: error(shift(picture, step)), whole, method="Nelder-Mead", options=options
    )
    return float(-10 * np.log10(max(best.fun, 1e-10)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("truth", type=Path)
    parser.add_argument("pictures", type=Path, nargs="+")
    arguments = parser.parse_args()
    try:
        truth, baseline, reference = read_truth(arguments.truth)
    except ValueError as error:
        parser.error(str(error))
    sys.stdout.reconfigure(errors="replace")  # a pipe on Windows cannot carry every file's name
    print(f"baseline {baseline:.2f} dB, reference {reference:.2f} dB")
    failed = False
    for path in arguments.pictures:
        try:
            with path.open("rb") as file:
                picture, note = read(file)
            result = score(picture, truth)
            remark = f" ({note})" if note else ""
            print(
                f"{path}: {result:.2f} dB, {result - baseline:+.2f} over the baseline, "
                f"{marks(result, baseline, reference):g} marks{remark}"
            )
        except (OSError, ValueError) as error:
            print(f"{path} cannot be scored: {error}", file=sys.stderr)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
