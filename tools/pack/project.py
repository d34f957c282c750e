"""Make the final project: a spoilt picture, its hidden truth, and two scores to beat."""

import hashlib
import re
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from kronlab import problems

from .assignments import COURSE

_SIDE, _PHOTONS = 352, 3000  # of the scene, and in a white pixel
_CHALLENGE = re.compile(r"^`challenge\.npz` .*", re.MULTILINE)  # the brief's paragraph about it
_NOT_YET = (
    "This copy of the project is for practice. The picture that counts, the challenge, will come "
    "from your teacher. It is made in the same way, from another scene and another shake."
)


def _scene(rng: np.random.Generator) -> np.ndarray:
    """Return fallen leaves, behind a sign with ever smaller lines of random letters."""
    leaves = problems.make_scene("leaves", _SIDE, rng=rng)
    picture = Image.fromarray(np.uint8(255 * leaves))
    pen, (left, top) = ImageDraw.Draw(picture), rng.integers(50, 110, 2).tolist()
    pen.rectangle([left, top, left + 190, top + 125], fill=215)
    for size in (30, 22, 17, 13, 10):
        letters = "".join(rng.choice(list("ABCDEFGHKLMNPRSTUVXYZ23456789"), 220 // size))
        pen.text((left + 8, top + 4), letters, 30, ImageFont.load_default(size))
        top += size + 4
    return np.asarray(picture) / 255


def make(secret: str) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the arrays for the students, and those for whoever scores them."""
    rng = np.random.default_rng(list(hashlib.sha256(secret.encode()).digest()))
    case = problems.make_problem(problems.shake_psf(19, rng=rng), scene=_scene(rng), noise_level=0)
    blurred = rng.poisson(_PHOTONS * case.b.clip(0)) / _PHOTONS
    blurred[:, rng.integers(60, 260)] = 0
    blurred[rng.random(blurred.shape) < 0.001] = 1
    lamp = np.pad(case.psf / case.psf.max(), 8) * 0.7 + 0.1
    lamp += 0.012 * rng.standard_normal(lamp.shape)

    data = {"blurred": blurred, "lamp": lamp}
    # The brief's own code makes the two pictures to beat, so that it cannot misstate them.
    brief, made = (COURSE / "project" / "brief.md").read_text(encoding="utf-8"), dict(data)
    (code,) = re.findall(r"~~~python\n(import kronlab.*?)~~~", brief, re.DOTALL)
    with warnings.catch_warnings(action="ignore"):  # the baseline is meant to be rough
        exec(code, made)
    score = runpy.run_path(str(COURSE / "project" / "score.py"))["score"]
    scores = {name: score(made[name], case.truth) for name in ("baseline", "reference")}
    return data, {"truth": case.truth, **scores}


def build(students: Path, teachers: Path, secret: str | None) -> None:
    """Write the project. Without a secret there is only the practice picture."""
    shutil.copytree(COURSE / "project", students, ignore=shutil.ignore_patterns("__pycache__"))
    if not secret:
        brief = (students / "brief.md").read_text(encoding="utf-8")
        (students / "brief.md").write_text(_CHALLENGE.sub(_NOT_YET, brief), encoding="utf-8")
    data, truth = make("practice")
    np.savez_compressed(students / "practice.npz", **data)
    np.savez_compressed(students / "practice-truth.npz", **truth)
    if secret:
        data, truth = make(f"challenge {secret}")
        np.savez_compressed(students / "challenge.npz", **data)
        # Named after its content, so that a new challenge cannot replace an old one's truth.
        name = f"truth-{hashlib.sha256(truth['truth'].tobytes()).hexdigest()[:6]}"
        (students / "challenge.txt").write_text(f"Scored against {name}.npz\n", encoding="utf-8")
        teachers.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(teachers / f"{name}.npz", **truth)
