"""The ways in which a user's own operator, or what comes with it, is often wrong."""

import os
from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator

import kronlab as kl
from kronlab import problems
from kronlab.operators import Penalty
from kronlab.solvers import hybrid_lsqr
from tests import oracles
from tests.oracles import relative_error

SOLVERS = {"pcg": kl.pcg, "cgls": kl.cgls, "hybrid": partial(hybrid_lsqr, rtol=0.005)}
MATRIX = np.random.default_rng(0).standard_normal((30, 20))
DATA = np.random.default_rng(1).standard_normal(30)
RIGHT = np.linalg.solve(MATRIX.T @ MATRIX + 0.25 * np.eye(20), MATRIX.T @ DATA)


@pytest.fixture(params=SOLVERS)
def solve(request):
    return SOLVERS[request.param]


def operator(forward=MATRIX.dot, backward=MATRIX.T.dot):
    return LinearOperator(MATRIX.shape, forward, backward, dtype=float)


@pytest.mark.parametrize(
    "backward",
    [
        lambda y: 1.01 * MATRIX.T @ y,
        lambda y: MATRIX.T @ y[::-1],
        lambda y: MATRIX[1:].T @ y[1:],
        np.linalg.pinv(MATRIX).dot,
        lambda y: np.zeros(20),
    ],
)
def test_a_wrong_transpose_is_refused(solve, backward):
    with pytest.raises(ValueError, match="fails the dot test"):
        solve(operator(backward=backward), DATA, lam=0.5)


def test_a_transpose_that_is_wrong_only_at_the_edges_of_a_large_picture_is_refused():
    psf = oracles.random_psf((3, 3))
    forward, backward = (
        lambda v, f=f: f(v.reshape(400, 400), psf).ravel()
        for f in (ndimage.convolve, ndimage.correlate)
    )
    A = LinearOperator((400**2, 400**2), forward, backward, dtype=float)
    with pytest.raises(ValueError, match="fails the dot test"):
        kl.cgls(A, np.ones((400, 400)), 0.1)


def test_a_missing_transpose_and_a_map_that_is_not_linear_are_named(solve):
    with pytest.raises(ValueError, match="no transpose"):
        solve(operator(backward=None), DATA, lam=0.5)
    with pytest.raises(ValueError, match="not linear"):
        solve(operator(forward=lambda x: MATRIX @ x + 5), DATA, lam=0.5)


@pytest.mark.parametrize("fmt", ["fp32", "fp16", "bf16"])
def test_an_operator_that_works_in_fewer_bits_is_not_wrong(solve, fmt):
    A = operator(*(partial(kl.matmul, matrix, fmt=fmt) for matrix in (MATRIX, MATRIX.T)))
    r = solve(A, DATA, lam=0.5, maxiter=60, rtol=0)
    assert relative_error(r.x, RIGHT) < 50 * kl.precision.Format.named(fmt).unit_roundoff + 1e-3


def in_single(matrix):
    single = matrix.astype(np.float32)
    forward, backward = (lambda v, f=f: f @ v.astype(np.float32) for f in (single, single.T))
    return LinearOperator(matrix.shape, forward, backward, dtype=np.float32)


@pytest.mark.parametrize("solver", [kl.pcg, kl.cgls])
def test_a_single_precision_operator_vouches_only_for_what_it_can(solver):
    r = solver(in_single(MATRIX), DATA, 0.5)
    assert r.converged and relative_error(r.x, RIGHT) < 0.01
    with pytest.warns(kl.KronlabWarning, match="stagnation"):
        r = solver(in_single(MATRIX), DATA, 0)
    assert r.iterations < 60 and relative_error(r.x, np.linalg.pinv(MATRIX) @ DATA) < 1e-4
    years = np.arange(1970.0, 2020)
    with pytest.warns(kl.KronlabWarning, match="stagnation"):
        assert not solver(in_single(np.vander(years, 3)), (years - 1995) ** 2, 0).converged


def test_functions_may_overwrite_their_input_and_reuse_their_output(solve):
    def careless(matrix):
        buffer = np.empty(len(matrix))

        def product(v):
            np.dot(matrix, v, out=buffer)
            v[:] = np.nan
            return buffer

        return product

    A = operator(careless(MATRIX), careless(MATRIX.T))
    assert relative_error(solve(A, DATA, lam=0.5).x, RIGHT) < 0.01
    M = LinearOperator((20, 20), careless(np.eye(20)), dtype=float)
    assert relative_error(kl.pcg(A, DATA, 0.5, M=M).x, RIGHT) < 0.01


@pytest.mark.parametrize("solver", [kl.cgls, hybrid_lsqr])
@pytest.mark.parametrize("level", [1e-3, 0.02, 0.2])
def test_the_norm_of_the_noise_is_refused_for_its_standard_deviation(solver, level):
    A, x = problems.gravity(150)
    b = problems.add_noise(A @ x, level)
    size = np.linalg.norm(b - A @ x)
    with pytest.raises(ValueError, match="standard deviation of one entry"):
        solver(A, b, noise=size)
    for factor in (1, 3):  # a cautious estimate is no mistake
        assert solver(A, b, noise=factor * size / np.sqrt(150)).converged


@pytest.mark.parametrize("share", [1, 0.4])
@pytest.mark.parametrize("n", [60, 300])
@pytest.mark.filterwarnings("ignore:the discrepancy is out of reach")
def test_every_product_is_counted(share, n):
    (matrix, x), calls = problems.gravity(n), []

    def counted(factor):
        return lambda v: calls.append(None) or factor @ v

    A = LinearOperator(matrix.shape, counted(matrix), counted(matrix.T), dtype=float)
    b = matrix @ x + 0.01 * np.random.default_rng(3).standard_normal(n)
    for solver in (kl.cgls, hybrid_lsqr):
        calls.clear()
        r = solver(A, b, noise=share * 0.01, maxiter=100)
        assert r.products == len(calls) and 0 < len(calls) - r.work_units <= 3
        assert r.reason in (("discrepancy", "converged") if share == 1 else ("unreachable",))


def test_an_operator_that_knows_its_shape_gets_the_gradient_of_an_image(monkeypatch):
    monkeypatch.setitem(os.environ, "CUPY_PYLOPS", "0")
    pylops = pytest.importorskip("pylops")
    psf, b = oracles.random_psf((3, 3)), np.random.default_rng(0).random((6, 7))
    theirs = pylops.signalprocessing.Convolve2D((6, 7), psf, offset=(1, 1))
    expected = oracles.tikhonov(kl.Blur(psf, (6, 7), boundary="zero"), b, 0.3, "gradient")
    r = kl.pcg(theirs, b.ravel(), 0.3, penalty="gradient", rtol=1e-10)
    assert relative_error(r.x, expected.ravel()) < 1e-8


@pytest.mark.parametrize("solver", [kl.pcg, kl.cgls])
def test_three_axes_need_a_penalty_that_says_that_they_are_a_volume(solver):
    b = np.random.default_rng(0).random((4, 5, 3))
    with pytest.raises(ValueError, match="colour picture or a volume"):
        solver(np.eye(60), b, 1.0, penalty="gradient")
    L = np.vstack(
        [np.diff(np.eye(60).reshape(4, 5, 3, 60), axis=k).reshape(-1, 60) for k in range(3)]
    )
    r = solver(np.eye(60), b.ravel(), 1.0, penalty=Penalty("gradient", b.shape), rtol=1e-10)
    assert relative_error(r.x, np.linalg.solve(np.eye(60) + L.T @ L, b.ravel())) < 1e-8


@pytest.mark.parametrize("solver", [kl.cgls, hybrid_lsqr])
def test_the_norm_of_the_noise_is_refused_though_the_data_are_rough(solver):
    rng = np.random.default_rng(0)
    sigma = np.geomspace(1, 1e-8, 60)
    A = np.linalg.qr(rng.standard_normal((100, 60)))[0] * sigma
    p = problems.make_problem("shake", 48, noise_level=0.01, inverse_crime=True)
    b = problems.add_noise(A @ sigma**0.25, 0.02)
    for matrix, data, size in [
        (A, b, np.linalg.norm(b - A @ sigma**0.25)),
        (p.A, p.b, p.noise_norm),
    ]:
        with pytest.raises(ValueError, match="standard deviation of one entry"):
            solver(matrix, data, noise=size)
