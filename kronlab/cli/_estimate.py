"""Keep beside a saved PSF how it was found, so that it restores as it did then.

An array cannot say that it is an estimate, which needs a stronger prior, nor that it was found in
linear light. A small JSON file says so, and holds a digest of the PSF's file in case that changes.
"""

import hashlib
import json
import os
from pathlib import Path

import numpy as np

from ..blind import PSFEstimate


def record_path(psf_path: Path) -> Path:
    """Return where the record of a PSF's file belongs."""
    return psf_path.with_name(f"{psf_path.name}.json")


def save_record(
    psf_path: Path, estimate: PSFEstimate, linear_light: bool, source: os.stat_result | None
) -> None:
    """Describe the PSF that has just been saved."""
    from ..files.atomic import write_whole

    record = {
        "model": estimate.model,
        "parameters": dict(estimate.parameters),
        "linear_light": linear_light,
        "sha256": _digest(psf_path),
    }
    text = json.dumps(record, indent=2) + "\n"
    write_whole(record_path(psf_path), text.encode(), overwrite=True, source=source)


def as_it_was_found(psf: np.ndarray, psf_path: Path) -> PSFEstimate | None:
    """Return the estimate that was saved in this file, or None if it has no record of its own."""
    try:
        record = json.loads(record_path(psf_path).read_bytes())
        if record["sha256"] != _digest(psf_path):
            return None
        model, parameters, light = record["model"], record["parameters"], record["linear_light"]
    except (OSError, ValueError, KeyError, TypeError):  # there is none, or it is another program's
        return None
    return PSFEstimate(psf, model, True, parameters, {}, light)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
