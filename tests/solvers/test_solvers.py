"""What `pcg` and `cgls` promise, on every back end."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

import kronlab as kl
from kronlab._backend import namespace, to_host
from kronlab.operators import Penalty
from kronlab.solvers import _gpu_vectors, _vector_kernels, _vectors
from tests import oracles
from tests.oracles import BOUNDARIES, random_psf, relative_error

A = kl.Blur(random_psf((3, 4)), (9, 11))
B = np.random.default_rng(1).random((9, 11))
LAM = 0.05


def preconditioned(A, b, lam, *, precision="fp16", penalty="identity", **options):
    M = kl.KroneckerPreconditioner(A, lam, precision=precision, penalty=penalty)
    return kl.pcg(A, b, lam, M=M, penalty=penalty, **options)


SOLVERS = {
    "cg": kl.pcg,
    "cgls": kl.cgls,
    "flexible": preconditioned,
    "standard": partial(preconditioned, flexible=False),
    "auto": partial(preconditioned, precision="auto"),
    "fp32 work": partial(kl.pcg, working_precision="fp32"),
}


@pytest.fixture(params=SOLVERS)
def solve(request):
    return SOLVERS[request.param]


@pytest.mark.parametrize("penalty", ["identity", "gradient"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_solution_equals_a_dense_solve(xp, solve, boundary, penalty):
    A = kl.Blur(random_psf((3, 4)), B.shape, boundary=boundary)
    r = solve(A, xp.asarray(B), 0.2, penalty=penalty, rtol=1e-10)
    assert r.converged
    assert namespace(r.x) is xp
    assert relative_error(to_host(r.x), oracles.tikhonov(A, B, 0.2, penalty)) < 1e-7


@pytest.mark.parametrize("maxiter", [0, 3, None])
def test_histories_and_the_stop_reason(xp, solve, maxiter):
    x_true, iterates = oracles.tikhonov(A, B, LAM).ravel(), []
    r = solve(
        A, xp.asarray(B.ravel()), LAM, maxiter=maxiter, x_true=x_true, callback=iterates.append
    )
    assert r.reason == ("converged" if maxiter is None else "maxiter")
    assert r.iterations == len(iterates) == (r.iterations if maxiter is None else maxiter)
    errors = [1] + [relative_error(to_host(x), x_true) for x in iterates]
    assert_allclose(r.errors, errors, atol=1e-14)
    rhs = oracles.blur_matrix(A).T @ B.ravel()
    residual = relative_error(oracles.normal_matrix(A, LAM) @ to_host(r.x), rhs)
    assert_allclose(r.residuals[[0, -1]], [1, residual], rtol=1e-6)
    assert r.converged == (residual <= 1e-6)


@pytest.mark.parametrize("solver", [kl.pcg, partial(kl.pcg, flexible=False), kl.cgls])
def test_the_iterates_are_those_of_scipy(solver):
    ours, theirs = [], []
    solver(A, B.ravel(), LAM, maxiter=6, callback=ours.append)
    N = oracles.normal_matrix(A, LAM)
    cg(N, A.T @ B.ravel(), maxiter=6, callback=lambda x: theirs.append(x.copy()))
    assert_allclose(ours, theirs, atol=1e-9)


def test_flexible_pcg_copes_better_with_a_varying_preconditioner():
    def run(flexible):
        rng = np.random.default_rng(0)
        inverse = np.linalg.inv(oracles.normal_matrix(A, 0.3))
        M = LinearOperator(
            inverse.shape, lambda r: inverse @ r * rng.uniform(0.2, 1.8, 99), dtype=float
        )
        return kl.pcg(A, B, 0.3, M=M, flexible=flexible, maxiter=200)

    assert run(True).iterations < run(False).iterations / 1.2


def test_work_units_are_the_papers():
    assert kl.pcg(A, B, LAM, maxiter=4).work_units == kl.cgls(A, B, LAM, maxiter=4).work_units == 8
    for precision, work in {"e4m3": 8.5, "fp16": 9, "bf16": 9, "tf32": 10, "fp64": 12}.items():
        assert preconditioned(A, B, LAM, precision=precision, maxiter=4).work_units == work
    assert kl.pcg(A, B, LAM, M=np.eye(99, dtype=np.float32), maxiter=4).work_units == 10


@pytest.mark.parametrize("exponent", [-900, -80, 80, 900])
def test_scaling_the_data_scales_the_solution_and_nothing_else(xp, solve, exponent):
    plain, scaled = (solve(A, xp.asarray(B * s), LAM) for s in (1, 2.0**exponent))
    assert_array_equal(to_host(scaled.x), to_host(plain.x) * 2.0**exponent)
    assert_array_equal(scaled.residuals, plain.residuals)


def test_zero_data_give_zeros(xp, solve):
    r = solve(A, xp.zeros(B.shape), LAM, x0=B, x_true=0 * B)
    assert (r.converged, r.iterations, r.errors[0]) == (True, 0, 0)
    assert not to_host(r.x).any()


def test_a_warm_start_is_used_and_inputs_are_left_alone(solve):
    b, x0 = B.copy(), oracles.tikhonov(A, B, LAM)
    b.flags.writeable = x0.flags.writeable = False
    assert solve(A, b, LAM, x0=x0).iterations == 0
    assert solve(A, b, LAM, x0=1.0001 * x0).iterations < solve(A, b, LAM).iterations


def test_an_unreachable_tolerance_ends_in_stagnation(solve):
    r = solve(A, B, LAM, rtol=1e-20)
    assert (r.reason, r.converged) == ("stagnation", False)
    assert relative_error(r.x, oracles.tikhonov(A, B, LAM)) < 1e-11


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, -1.0])
def test_a_breakdown_returns_the_last_good_iterate(value):
    factors = iter([1.0, 1.0, value])
    M = LinearOperator((99, 99), lambda r: next(factors) * r, dtype=float)
    with pytest.warns(kl.KronlabWarning, match="not positive definite"):
        r = kl.pcg(A, B, LAM, M=M)
    assert (r.reason, r.iterations, r.converged) == ("breakdown", 2, False)
    assert_allclose(r.x, kl.pcg(A, B, LAM, maxiter=2).x)


def test_no_regularisation_gives_the_shortest_solution(solve):
    A = kl.Blur(random_psf((2, 2)), (5, 5), boundary="unknown")
    r = solve(A, B[:5, :5], 0.0, rtol=1e-8)
    assert np.isfinite(r.x).all()
    assert_allclose(A.apply(r.x), B[:5, :5], atol=1e-5)


@pytest.mark.parametrize("solver", [kl.pcg, kl.cgls])
@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
def test_any_matrix_serves_as_the_operator(solver, wrap):
    rng = np.random.default_rng(0)
    matrix, b, D = rng.normal(size=(12, 7)), rng.normal(size=12), np.diff(np.eye(7), axis=0)
    r = solver(wrap(matrix), b, 0.5, penalty="gradient", rtol=1e-12)
    assert_allclose(r.x, np.linalg.solve(matrix.T @ matrix + 0.25 * D.T @ D, matrix.T @ b))


@pytest.mark.parametrize("shape", [(7, 9), (1, 4), (4, 1)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_fast_vector_operations_equal_the_plain_ones(xp, shape, dtype):
    def run(module, xp):
        x, r, p, q = xp.asarray(np.random.default_rng(0).random((4, *shape)), dtype)
        alpha = module.step_length(module.inner(r, r), module.inner(p, q))
        module.move(x, r, alpha, p, q)
        module.turn(p, -alpha, r)
        for kind in ("identity", "gradient"):
            module.add_penalty(q, 0.7, Penalty(kind, shape), x)
        kept = x.copy()
        module.move(kept, r.copy(), module.step_length(alpha, -alpha), p, q)  # a breakdown
        return [to_host(each) for each in (x, r, p, q, kept)]

    fast = _vector_kernels if xp is np else _gpu_vectors
    assert_allclose(run(fast, xp), run(_vectors, np), atol=200 * np.finfo(dtype).eps)


@pytest.mark.parametrize("penalty", ["identity", "gradient"])
def test_the_compiled_path_meets_the_tolerance_by_an_independent_residual(penalty):
    psf, b = random_psf((3, 4)), np.random.default_rng(0).random((190, 200))
    A = kl.Blur(psf, b.shape, boundary="periodic")
    M = kl.KroneckerPreconditioner(A, 0.2, precision="auto", basis="svd", penalty=penalty)
    x = kl.pcg(A, b, 0.2, M=M, penalty=penalty, rtol=1e-10).x
    adjoint = partial(oracles.blur, psf=psf[::-1, ::-1], boundary="periodic", center=(1, 1))
    roughness = x
    if penalty == "gradient":
        roughness = -oracles.blur(x, np.array([[0, 1, 0], [1, -4, 1], [0, 1, 0]]), "reflexive")
    product = adjoint(oracles.blur(x, psf, "periodic")) + 0.04 * roughness
    assert relative_error(product, adjoint(b)) <= 1e-10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b": np.where(B > 0.5, np.nan, B)}, "b must be finite"),
        ({"b": B + 0j}, "b must be real"),
        ({"b": []}, "b is empty"),
        ({"b": B.T}, "b must have shape"),
        ({"A": np.full((99, 99), np.inf)}, "A must be finite"),
        ({"A": scipy.sparse.eye(99) * np.nan}, "A must be finite"),
        ({"A": aslinearoperator(np.eye(99) * 1j)}, "A must be real"),
        ({"lam": -1}, "lam must be finite and non-negative"),
        ({"lam": np.nan}, "lam must be finite"),
        ({"lam": "auto"}, "lam must be a real number"),
        ({"penalty": "grad"}, "penalty .* did you mean 'gradient'"),
        ({"rtol": -1}, "rtol"),
        ({"maxiter": 2.5}, "maxiter"),
        ({"x0": np.ones(5)}, "x0 must have shape"),
        ({"x_true": B * np.inf}, "x_true must be finite"),
        ({"callback": 3}, "callback"),
        ({"M": np.eye(5)}, "M must have shape"),
        ({"M": kl.KroneckerPreconditioner(kl.Blur([[1]], (11, 9)), 1)}, "M was built for"),
        ({"flexible": "no"}, "flexible"),
        ({"working_precision": "fp16"}, "working_precision .* Put it in M"),
        ({"M": lambda r: r}, "M is a function.*LinearOperator"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kl.pcg(**{"A": A, "b": B, "lam": LAM, **change})
