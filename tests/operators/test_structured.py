"""KroneckerOperator, and all that accepts it, against dense matrices."""

import numpy as np
import pytest
from scipy.ndimage import convolve

import kronlab as kl
from kronlab import parameters, problems
from kronlab.operators import KroneckerOperator
from kronlab.precision import Format, jacobi_svd

SHAPES = pytest.mark.parametrize("shapes", [[(5, 5), (4, 4)], [(3, 6), (7, 4)], [(2, 5), (3, 6)]])


def random_operator(shapes, count=3):
    rng = np.random.default_rng(0)
    terms = [[rng.standard_normal(shape) / 3**k for shape in shapes] for k in range(count)]
    return KroneckerOperator(terms), sum(np.kron(*term) for term in terms)


@SHAPES
def test_products_and_adjoints(shapes):
    A, dense = random_operator(shapes)
    np.testing.assert_allclose(A @ np.eye(A.shape[1]), dense, atol=1e-13)
    np.testing.assert_allclose(A.T @ np.eye(A.shape[0]), dense.T, atol=1e-13)


def test_banded_factors_skip_only_zeros():
    ((C, R),) = (A := problems.softening_lens((150, 130))).terms
    X = np.random.default_rng(0).random((150, 130))
    np.testing.assert_allclose(A.apply(X), C @ X @ R.T, atol=1e-13)
    np.testing.assert_allclose(A.apply_adjoint(X), C.T @ X @ R, atol=1e-13)


@SHAPES
def test_the_nearest_product_is_that_of_the_rearranged_matrix(shapes):
    (A, dense), ((m, n), (p, q)) = random_operator(shapes), shapes
    rearranged = dense.reshape(m, p, n, q).transpose(0, 2, 1, 3).reshape(m * n, p * q)
    u, s, vt = np.linalg.svd(rearranged)
    nearest = s[0] * np.kron(u[:, 0].reshape(m, n), vt[0].reshape(p, q))
    np.testing.assert_allclose(A.weights, s[:3])
    np.testing.assert_allclose(A.nearest().toarray(), nearest, atol=1e-12)
    ours = np.sort(kl.kronecker_svd(A).singular_values, axis=None)[::-1]
    np.testing.assert_allclose(ours, np.linalg.svd(nearest)[1][: len(ours)], atol=1e-12)


@SHAPES
@pytest.mark.parametrize("precision", ["fp64", "fp32", "fp16", "bf16", "auto"])
def test_pcg_and_cgls_match_a_dense_solve(xp, shapes, precision):
    (A, dense), lam = random_operator(shapes), 0.5
    b = np.random.default_rng(1).standard_normal(A.image_shape)
    H = dense.T @ dense + lam**2 * np.eye(A.shape[1])
    exact = np.linalg.solve(H, dense.T @ b.ravel())
    M = kl.KroneckerPreconditioner(A, lam, precision=precision)
    solves = (
        kl.pcg(A, xp.asarray(b), lam, M=M, rtol=1e-9),
        kl.cgls(A, xp.asarray(b), lam, rtol=1e-9),
    )
    for r in solves:
        x = r.x if xp is np else r.x.get()
        assert r.converged and x.shape == A.scene_shape
        assert np.linalg.norm(x.ravel() - exact) <= 1e-9 * np.linalg.cond(H) * np.linalg.norm(exact)


def test_gcv_finds_the_minimum_of_its_definition():
    p = problems.make_kronecker_problem("relaxometry", 8)
    dense, b = np.kron(*p.A.terms[0]), p.b.ravel()

    def gcv(lam):
        """‖Ax - b‖² / trace(I - A A†)², from the normal equations and no SVD."""
        gram = dense.T @ dense
        damped = gram + lam**2 * np.eye(len(gram))
        x = np.linalg.solve(damped, dense.T @ b)
        freedom = len(b) - np.trace(np.linalg.solve(damped, gram))
        return np.sum((dense @ x - b) ** 2) / freedom**2

    best = min(np.geomspace(1e-5, 1, 600), key=gcv)  # in steps of 2%
    for ours in (parameters.gcv(p.A, p.b), parameters.choose_lambda(p.A, p.b, "gcv")):
        assert ours.lam == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize(("name", "factor"), [("lens", 20), ("tilt", 3)])
def test_half_precision_saves_steps(name, factor):
    p = problems.make_kronecker_problem(name, 256)
    fast = kl.pcg(p.A, p.b, 0.01, M=kl.KroneckerPreconditioner(p.A, 0.01))
    assert fast.converged
    assert not kl.pcg(p.A, p.b, 0.01, maxiter=factor * fast.iterations).converged


def test_an_interpolated_blur_has_its_psfs_in_the_corners():
    psfs = np.random.default_rng(0).random((2, 2, 3, 5))
    X = np.random.default_rng(1).random((12, 14))
    blurred = problems.interpolated_blur(psfs, X.shape, rtol=0).apply(X)
    for corner in [(0, 0), (0, -1), (-1, 0), (-1, -1)]:
        expected = convolve(X, psfs[corner] / psfs[corner].sum(), mode="reflect")
        assert blurred[corner] == pytest.approx(expected[corner])


def test_a_sampled_blur_averages_blocks():
    psf, X = problems.shake_psf(4), np.random.default_rng(1).random((12, 18))
    expected = convolve(X, psf, mode="reflect").reshape(4, 3, 6, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(problems.sampled_blur(psf, X.shape, 3).apply(X), expected)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ([(np.eye(2), np.eye(3)), (np.eye(2), np.eye(4))], "R of term 1 has the shape"),
        ([(np.eye(2), np.eye(3)), (np.eye(2) * np.nan, np.eye(3))], "C of term 1 must be finite"),
        ([(np.ones(2), np.eye(3))], "C of term 0"),
        ((np.eye(2), np.eye(2)), r"term 0 must be a pair"),
        ([], "empty"),
    ],
)
def test_bad_factors_name_their_term(terms, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        KroneckerOperator(terms)


@pytest.mark.parametrize("name", ["fp64", "fp32", "fp16", "bf16"])
@pytest.mark.parametrize("shape", [(9, 9), (12, 7)])
def test_jacobi_is_as_accurate_as_its_format(name, shape):
    A = 1e6 * np.random.default_rng(0).standard_normal(shape)
    U, s, Vt = jacobi_svd(A, name)
    bound = 8 * shape[1] * Format.named(name).unit_roundoff  # a few roundings for each rotation
    assert abs(s - np.linalg.svd(A)[1]).max() < bound * s[0]
    assert np.linalg.norm(U * s @ Vt - A, 2) < bound * s[0]
    assert np.linalg.norm(Vt @ Vt.T - np.eye(len(Vt)), 2) < bound
    np.testing.assert_array_equal(kl.chop(Vt, name), Vt)


def test_factors_computed_in_fp16_still_precondition():
    p = problems.make_kronecker_problem("lens", 24)
    M = kl.KroneckerPreconditioner(p.A, 0.03, factor_precision="fp16")
    r = kl.pcg(p.A, p.b, 0.03, M=M)
    assert r.converged and r.iterations < kl.pcg(p.A, p.b, 0.03).iterations / 4
    assert not np.array_equal(M.eigenvalues, kl.KroneckerPreconditioner(p.A, 0.03).eigenvalues)
