import numpy as np
import pytest
from numpy.testing import assert_allclose

import kronlab as kl
from tests import oracles
from tests.oracles import BOUNDARIES, random_psf


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "psf_shape"), [((6, 8), (4, 5)), ((3, 2), (9, 8))])
def test_every_partial_sum_is_van_loan_and_pitsianis_optimum(boundary, shape, psf_shape):
    A = kl.Blur(random_psf(psf_shape), shape, boundary=boundary, center=(1, 3))
    dense = oracles.blur_matrix(A)
    rearranged = dense.reshape(*shape, *A.scene_shape).transpose(0, 2, 1, 3)
    optimum = np.linalg.svd(rearranged.reshape(shape[0] * A.scene_shape[0], -1), compute_uv=False)
    K, remainder = kl.kronecker_sum(A, rtol=0), dense.copy()
    for k, (a_c, a_r) in enumerate(K.terms, start=1):
        remainder -= np.kron(a_c, a_r)
        assert_allclose(np.linalg.norm(remainder), np.linalg.norm(optimum[k:]), atol=1e-12)
    assert abs(remainder).max() < 1e-12
    x = np.random.default_rng(0).random(A.scene_shape)
    assert_allclose(K.apply(x).ravel(), dense @ x.ravel())


def test_the_two_errors_match_their_definitions():
    A = kl.Blur(random_psf((5, 5)), (7, 6))
    K, dense = kl.kronecker_sum(A, rtol=0.2), oracles.blur_matrix(A)
    products = [np.kron(*term) for term in K.terms]
    assert 1 < len(products) < 5
    assert_allclose(K.error, oracles.relative_error(products[0], sum(products)))
    assert_allclose(K.truncation_error, oracles.relative_error(sum(products), dense))


@pytest.mark.parametrize(
    ("name", "terms", "error"),
    [
        ("gauss", 1, 0),
        ("defocus", 6, 0.31006),
        ("speckle", 16, 0.48248),
        ("shake", 8, 0.51445),
        ("motion", 9, 0.78893),
    ],
)
def test_the_reference_table(reference_dir, name, terms, error):
    d = oracles.arrays(reference_dir / f"{name}.npz")
    K = kl.kronecker_sum(kl.Blur(d["psf"], (128, 128), center=d["center"]))
    assert len(K.terms) == terms
    assert K.error == pytest.approx(error, abs=5e-6)


def test_the_factored_svd_is_that_of_the_product():
    rng = np.random.default_rng(0)
    a_c, a_r, x = rng.normal(size=(4, 6)), rng.normal(size=(3, 5)), rng.normal(size=(6, 5))
    F, dense = kl.kronecker_svd((a_c, a_r)), np.kron(a_c, a_r)
    assert_allclose(np.sort(F.singular_values, None)[::-1], np.linalg.svd(dense)[1])
    b = a_c @ x @ a_r.T
    assert_allclose(F.project_data(b), F.singular_values * F.project_scene(x))
    shortest = F.expand(F.project_data(b) / F.singular_values)
    assert_allclose(shortest.ravel(), np.linalg.pinv(dense) @ b.ravel())


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match=r"A must be a kronlab\.Blur"):
        kl.kronecker_sum(np.eye(4))
    with pytest.raises(ValueError, match="rtol"):
        kl.kronecker_sum(kl.Blur([[1]], (2, 2)), rtol=-1)
    with pytest.raises(TypeError, match="pair"):
        kl.kronecker_svd(np.eye(2))


def test_an_svd_that_cannot_fit_is_refused_before_its_factors_are_built(monkeypatch):
    monkeypatch.setattr("kronlab._memory.available", lambda: 6e9)
    monkeypatch.setattr("kronlab.operators.boundary.Axis.matrix", None)
    with pytest.raises(MemoryError, match=r"SVD of factors of 10,000 x 10,000 .* about 9\.6 GB"):
        kl.kronecker_svd(kl.Blur([[1, 2, 1]], (10_000, 10_000)))
