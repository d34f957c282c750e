"""The fifteen problems made with IR Tools."""

import csv

import numpy as np
import pytest

import kronlab as kl
from tests import oracles


@pytest.mark.parametrize("level", [0.001, 0.01, 0.1])
@pytest.mark.parametrize("blur", ["gauss", "defocus", "speckle", "shake", "motion"])
def test_fp16_pcg_on_the_reference_problems(reference_dir, blur, level):
    with open(reference_dir / "expected.csv") as file:
        rows = {(row.pop("blur"), float(row["noise_level"])): row for row in csv.DictReader(file)}
    expected = {key: float(value) for key, value in rows[blur, level].items()}
    d, lam = oracles.arrays(reference_dir / f"{blur}.npz"), expected["best_lambda"]
    A = kl.Blur(d["psf"], d["x_true"].shape, center=d["center"])
    b = d["b_true"] + level * np.linalg.norm(d["b_true"]) * d["noise"]

    plain = kl.pcg(A, b, lam, rtol=1e-6)
    assert plain.iterations == pytest.approx(expected["iterations_cg"], rel=0.05)
    optimal = kl.pcg(A, b, lam, M=kl.KroneckerPreconditioner(A, lam), rtol=1e-6, x_true=d["x_true"])
    assert optimal.converged
    assert optimal.errors[-1] == pytest.approx(expected["best_error"], rel=0.01)
    assert optimal.iterations < 8 / 9 * plain.iterations

    paper = kl.pcg(A, b, lam, M=kl.KroneckerPreconditioner(A, lam, diagonal="svd"), rtol=1e-6)
    assert paper.converged
    assert paper.iterations == pytest.approx(expected["iterations_svd_diagonal"], rel=0.25, abs=3)
    if blur == "motion":
        assert paper.work_units > plain.work_units
