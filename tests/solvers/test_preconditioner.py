import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kronlab as kl
from kronlab._backend import to_host
from kronlab.precision import Arithmetic, Format
from tests import oracles
from tests.oracles import BOUNDARIES, random_psf, relative_error

SYMMETRIC = np.array([[0, 1, 0], [2, 3, 2], [0, 1, 0]]) / 9
SEPARABLE = np.outer([1, 3], [2, 1, 4]) / 28


@pytest.mark.parametrize("penalty", ["identity", "gradient"])
@pytest.mark.parametrize("basis", ["svd", "dct"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_optimal_diagonal_is_that_of_the_normal_matrix(boundary, basis, penalty):
    A = kl.Blur(random_psf((4, 3)), (6, 7), boundary=boundary, center=(0, 2))
    M = kl.KroneckerPreconditioner(A, 0.1, precision="fp64", penalty=penalty, basis=basis)
    V = np.kron(*M._basis.matrices())
    diagonal = np.diag(V.T @ oracles.normal_matrix(A, 0.1, penalty) @ V)
    assert_allclose(V.T @ V, np.eye(len(V)), atol=1e-13)
    assert_allclose(M.eigenvalues.ravel(), diagonal)
    assert_allclose(M.toarray(), V / diagonal @ V.T, atol=1e-10)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_papers_diagonal_inverts_the_nearest_kronecker_product(boundary):
    A = kl.Blur(random_psf((4, 3)), (6, 7), boundary=boundary)
    nearest = np.kron(*kl.kronecker_sum(A).terms[0])
    M = kl.KroneckerPreconditioner(A, 0.1, precision="fp64", diagonal="svd")
    identity = np.eye(A.shape[1])
    assert_allclose(M @ (nearest.T @ nearest + 0.01 * identity), identity, atol=1e-9)


@pytest.mark.parametrize(
    ("psf", "boundary", "penalty", "basis"),
    [
        (SYMMETRIC, "reflexive", "identity", "dct"),
        (SYMMETRIC, "reflexive", "gradient", "dct"),
        (np.pad(SYMMETRIC, (1, 0)), "reflexive", "gradient", "dct"),
        (random_psf((12, 5)), "periodic", "identity", "fft"),
        *[(SEPARABLE, b, "identity", "svd") for b in ("zero", "reflexive", "unknown")],
    ],
)
def test_an_exact_basis_gives_a_direct_solve(psf, boundary, penalty, basis):
    A, b = kl.Blur(psf, (9, 8), boundary=boundary), np.random.default_rng(0).random((9, 8))
    M = kl.KroneckerPreconditioner(A, 0.1, precision="auto", penalty=penalty)
    assert M.basis == basis
    assert relative_error(M.apply(A.apply_adjoint(b)), oracles.tikhonov(A, b, 0.1, penalty)) < 1e-4


def test_the_cosines_take_over_where_the_singular_vectors_lose_to_plain_cg():
    p = kl.problems.make_problem(np.eye(9) / 9, 64, center=(0, 0), scene="leaves")
    auto, svd = (
        kl.pcg(p.A, p.b, 0.03, M=kl.KroneckerPreconditioner(p.A, 0.03, basis=basis))
        for basis in ("auto", "svd")
    )
    assert auto.iterations < kl.pcg(p.A, p.b, 0.03).iterations < svd.iterations


def test_fp16_is_numpys_float16_with_pairwise_sums():
    def product(a, b):
        terms = a[:, :, None] * b[None]
        while terms.shape[1] > 1:
            terms = terms[:, ::2] + terms[:, 1::2]
        return terms[:, 0]

    A = kl.Blur(random_psf((3, 3)), (16, 8))
    M = kl.KroneckerPreconditioner(A, 0.1, scaling=False)
    r = np.random.default_rng(0).normal(size=(16, 8))
    v_c, v_r, s, half = (x.astype(np.float16) for x in (*M._basis.matrices(), 1 / M.eigenvalues, r))
    coefficients = s * product(product(v_c.T, half), v_r)
    assert_array_equal(M.apply(r), product(product(v_c, coefficients), v_r.T))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("fmt", ["fp16", "bf16", "tf32", "e4m3"])
def test_tensor_cores_round_each_operand_and_each_product_once(fmt, dtype):
    A = kl.Blur(random_psf((3, 3)), (24, 20))
    M = kl.KroneckerPreconditioner(A, 0.3, precision=fmt, summation="tensorcore", scaling=False)
    r = np.random.default_rng(0).normal(size=(24, 20)).astype(dtype)
    exact = (*M._basis.matrices(), 1 / M.eigenvalues, r.astype(float))
    v_c, v_r, s, z = (kl.chop(x, fmt) for x in exact)
    z = kl.chop(s * kl.chop(kl.chop(v_c.T @ z, fmt) @ v_r, fmt), fmt)
    z = kl.chop(kl.chop(v_c @ z, fmt) @ v_r.T, fmt)
    # A sum in fp32 can tip a near tie. Leaving out one rounding would change most of the entries.
    found = M.apply(r)
    assert found.dtype == dtype and np.mean(found == z) > 0.8
    assert relative_error(found, z) < Format.named(fmt).unit_roundoff


@pytest.mark.parametrize(
    "options",
    [
        *({"precision": name} for name in ("bf16", "tf32", "fp32", "e4m3", "e5m2")),
        {"precision": Format(7, 5)},
        {"precision": Arithmetic("fp16", summation="blocked", block_size=4, subnormals=False)},
        *({"summation": name} for name in ("recursive", "blocked", "kahan", "tensorcore")),
        {"rounding": "zero"},
        {"rounding": "stochastic", "rng": 0},
    ],
    ids=str,
)
def test_every_arithmetic_reaches_the_double_precision_answer(options):
    A, b = kl.Blur(SEPARABLE, (12, 10)), np.random.default_rng(0).random((12, 10))
    r = kl.pcg(A, b, 0.1, M=kl.KroneckerPreconditioner(A, 0.1, **options), rtol=1e-9)
    assert r.iterations < kl.pcg(A, b, 0.1, rtol=1e-9).iterations
    assert relative_error(r.x, oracles.tikhonov(A, b, 0.1)) < 1e-6


@pytest.mark.parametrize("lam", [1e-2, 3e-4, 1e-5])
def test_auto_keeps_enough_digits_for_the_directions_that_the_residual_misses(lam):
    p = kl.problems.make_problem("defocus", 32, noise_level=1e-4, inverse_crime=True)
    r = kl.pcg(p.A, p.b, lam, M=kl.KroneckerPreconditioner(p.A, lam, precision="auto"))
    assert relative_error(r.x, oracles.tikhonov(p.A, p.b, lam)) < 1e-2


def test_scaling_prevents_overflow(xp):
    p = kl.problems.make_problem("gaussian", 48, noise_level=0.001)
    scaled, unscaled = (
        kl.pcg(
            p.A,
            xp.asarray(p.b),
            0.002,
            M=kl.KroneckerPreconditioner(p.A, 0.002, scaling=on),
            maxiter=50,
        )
        for on in (True, False)
    )
    assert scaled.converged and scaled.iterations < 15
    assert unscaled.reason == "breakdown"
    assert bool(xp.isfinite(unscaled.x).all())


@pytest.mark.parametrize("size", [2.0**-200, 2.0**200])
@pytest.mark.parametrize("precision", ["fp16", "fp32", "auto"])
def test_the_size_of_the_residual_does_not_matter(precision, size):
    M = kl.KroneckerPreconditioner(kl.Blur(SYMMETRIC, (8, 8)), 0.01, precision=precision)
    r = np.random.default_rng(0).normal(size=(8, 8))
    assert_array_equal(M.apply(size * r), size * M.apply(r))
    assert not M.apply(0 * r).any()


@pytest.mark.parametrize("gain", [2.0**-70, 255.0, 2.0**70])
@pytest.mark.parametrize("precision", ["fp16", "auto"])
def test_the_size_of_the_psf_does_not_matter(precision, gain):
    A, b = kl.Blur(gain * SYMMETRIC, (8, 8)), np.random.default_rng(0).random((8, 8))
    M = kl.KroneckerPreconditioner(A, 0.05 * gain, precision=precision)
    r = kl.pcg(A, b, 0.05 * gain, M=M)
    assert r.converged and r.iterations <= 4


def test_the_preconditioner_may_have_its_own_lambda_and_be_pickled():
    A, b = kl.Blur(SYMMETRIC, (12, 10)), np.random.default_rng(0).random((12, 10))
    M = kl.KroneckerPreconditioner(A, 0.2)
    M.apply(b)
    r = kl.pcg(A, b, 0.05, M=pickle.loads(pickle.dumps(M)), rtol=1e-10)
    assert relative_error(r.x, oracles.tikhonov(A, b, 0.05)) < 1e-7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.eye(4)}, "A must be"),
        ({"lam": -0.1}, "lam"),
        ({"lam": 1e200}, "lam"),
        ({"precision": "half"}, "precision must be one of"),
        ({"diagonal": "best"}, "diagonal"),
        ({"penalty": "laplacian"}, "penalty"),
        ({"basis": "fft"}, "basis='fft' needs boundary='periodic'"),
        ({"basis": "dct", "diagonal": "svd"}, "diagonal='optimal'"),
        ({"summation": "pairs"}, "summation"),
        ({"precision": "auto", "rounding": "up"}, "named precision"),
        ({"precision": Arithmetic(), "summation": "kahan"}, "Arithmetic"),
        ({"scaling": "off"}, "scaling"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kl.KroneckerPreconditioner(**{"A": kl.Blur(SYMMETRIC, (4, 4)), "lam": 0.1, **change})


@pytest.mark.parametrize("shape", [(16, 1280), (1280, 16)])
def test_a_factor_too_large_to_simulate_is_refused_before_any_work(monkeypatch, shape):
    tried = []

    def spy(factor, arithmetic):
        tried.append(len(factor))
        return kl.precision.jacobi_svd(factor, arithmetic)

    monkeypatch.setattr("kronlab.solvers._bases.jacobi_svd", spy)
    with pytest.raises(ValueError, match="too large for a simulated SVD"):
        kl.KroneckerPreconditioner(kl.Blur(np.ones((3, 3)), shape), 0.1, factor_precision="fp16")
    assert tried == [1280]


@pytest.mark.parametrize("lam", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("measurements", [(8, 40), (40, 40)])
def test_one_term_in_fp64_is_the_exact_inverse_however_small_lam_is(lam, measurements):
    A = kl.problems.relaxometry((12, 14), measurements)[0]
    M = kl.KroneckerPreconditioner(A, lam, precision="fp64")
    _, sigma, Vt = np.linalg.svd(np.kron(*A.terms[0]))
    r = np.random.default_rng(0).standard_normal(len(Vt))
    # Either SVD moves each σ by a rounding error of σ₁, which is 1.
    assert relative_error(M @ r, Vt.T @ (Vt @ r / (sigma**2 + lam**2))) < 1e-13 / min(lam, 1e-4)


@pytest.mark.parametrize("precision", ["fp16", "fp32", "fp64", "auto"])
def test_a_singular_factor_with_no_lam_gives_the_least_squares_solution(precision):
    rng = np.random.default_rng(0)
    C, R = rng.normal(size=(9, 5)) @ rng.normal(size=(5, 8)), rng.normal(size=(6, 7))
    A, b = kl.operators.KroneckerOperator([(C, R)]), rng.normal(size=(9, 6))
    r = kl.pcg(A, b, 0, M=kl.KroneckerPreconditioner(A, 0, precision=precision))
    assert r.converged
    assert relative_error(r.x, np.linalg.pinv(C, 1e-10) @ b @ np.linalg.pinv(R).T) < 0.01


@pytest.mark.parametrize(
    ("psf", "boundary", "penalty"),
    [
        (kl.problems.motion_psf(fade=1), "reflexive", "identity"),
        (kl.problems.motion_psf(9, 30), "zero", "identity"),
        (kl.problems.defocus_psf(3), "unknown", "gradient"),
        (kl.problems.shake_psf(9, rng=5), "periodic", "identity"),
    ],
)
def test_the_default_basis_takes_about_the_fewest_steps(psf, boundary, penalty):
    p = kl.problems.make_problem(psf, 80, boundary=boundary)
    steps = {}
    for basis in ("auto", "svd", "dct"):
        M = kl.KroneckerPreconditioner(p.A, 0.03, precision="fp32", penalty=penalty, basis=basis)
        steps[basis] = kl.pcg(p.A, p.b, 0.03, M=M, penalty=penalty).iterations
    assert steps["auto"] <= 1.1 * min(steps.values()) < max(steps.values())


def test_its_settings_cannot_be_changed():
    A = kl.Blur(SYMMETRIC, (4, 4))
    M = kl.KroneckerPreconditioner(A, 1.0)
    for owner, name in [(M, "lam"), (M, "precision"), (A, "psf"), (A, "boundary")]:
        with pytest.raises(AttributeError, match="make a new"):
            setattr(owner, name, 0.5)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_kronecker_sum_serves_as_an_operator(xp, boundary):
    whole = kl.Blur(random_psf((4, 5)), (7, 6), boundary=boundary, center=(1, 3))
    K, b = kl.kronecker_sum(whole, rtol=0).nearest(2), np.random.default_rng(0).random((7, 6))
    dense = sum(np.kron(*term) for term in K.terms)
    expected = np.linalg.solve(dense.T @ dense + 0.01 * np.eye(K.shape[1]), dense.T @ b.ravel())
    r = kl.pcg(K, xp.asarray(b), 0.1, M=kl.KroneckerPreconditioner(K, 0.1), rtol=1e-10)
    assert relative_error(to_host(r.x).ravel(), expected) < 1e-7
    assert_allclose(kl.kronecker_svd(K).singular_values, kl.kronecker_svd(whole).singular_values)
