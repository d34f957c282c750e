"""What holds for every public call, whatever the type, layout, size and range of its arrays."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import kronlab as kl
from kronlab import _memory, parameters, precision, problems
from kronlab.operators import KroneckerOperator, Penalty
from kronlab.solvers import hybrid_lsqr

BOUNDARIES = ["zero", "periodic", "reflexive", "unknown"]
PSF = np.array([[1.0, 2, 0], [2, 8, 3], [0, 2, 1]])
A = kl.Blur(PSF / PSF.sum(), (16, 16))
# Whole numbers under 128, which every type below holds exactly.
B = np.rint(A.apply(100 * problems.make_scene("satellite", 16)) + 10)
SVD = kl.kronecker_svd(A)
MATRIX, X = problems.gravity(16)
DATA = np.rint(10 * MATRIX @ X)


class Tensor:
    """Fails where a PyTorch tensor does: NumPy cannot read a gradient, or bfloat16."""

    def __init__(self, values, dtype="torch.float64", requires_grad=False):
        self._values, self.dtype, self.requires_grad = np.asarray(values), dtype, requires_grad
        self.shape, self.ndim = self._values.shape, self._values.ndim

    def __len__(self):
        return len(self._values)

    def detach(self):
        return Tensor(self._values, self.dtype)

    def cpu(self):
        return self

    def float(self):
        return Tensor(self._values.astype(np.float32), "torch.float32", self.requires_grad)

    def item(self):
        return self._values.item()

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")
        if self.dtype == "torch.bfloat16":
            raise TypeError("Got unsupported ScalarType BFloat16")
        return np.asarray(self._values, dtype)


def nullable(a, dtype="Float64"):
    pandas = pytest.importorskip("pandas")
    return (pandas.DataFrame if a.ndim == 2 else pandas.Series)(a).astype(dtype)


def read_only(a):
    return np.broadcast_to(a, a.shape)


FORMS = {
    "float16": lambda a: a.astype(np.float16),
    "long double": lambda a: a.astype(np.longdouble),
    "int8": lambda a: a.astype(np.int8),
    "uint64": lambda a: a.astype(np.uint64),
    "big-endian": lambda a: a.astype(">f8"),
    "Fortran": np.asfortranarray,
    "backwards": lambda a: a[::-1].copy()[::-1],
    "read-only": read_only,
    "list": lambda a: a.tolist(),
    "masked": np.ma.array,
    "gradient": lambda a: Tensor(a, requires_grad=True),
    "bfloat16": lambda a: Tensor(a, "torch.bfloat16", requires_grad=True),
    "Float64": nullable,
    "Int64": lambda a: nullable(a, "Int64"),
}
#: Each call passes every one of its arrays through `f`.
CALLS = {
    "Blur": lambda f: kl.Blur(f(PSF), B.shape).apply(f(B)),
    "adjoint": lambda f: A.apply_adjoint(f(B)),
    "@": lambda f: A @ f(B.ravel()),
    "matvec": lambda f: A.matvec(f(B.ravel())) + A.rmatvec(f(B.ravel())),
    "Penalty": lambda f: Penalty("gradient", B.shape).apply(f(B)),
    "KroneckerOperator": lambda f: KroneckerOperator([(f(B), f(B))]).apply(f(B)),
    "kronecker_sum": lambda f: kl.kronecker_sum(A).apply(f(B)),
    "kronecker_svd": lambda f: kl.kronecker_svd((f(PSF), f(PSF))).singular_values,
    "project_data": lambda f: SVD.project_data(f(B)),
    "prepare_psf": lambda f: kl.prepare_psf(f(PSF)),
    "preconditioner": lambda f: kl.KroneckerPreconditioner(A, 0.1, precision="fp64").apply(f(B)),
    "pcg": lambda f: kl.pcg(A, f(B), 0.1, x0=f(B), x_true=f(B)).x,
    "cgls": lambda f: kl.cgls(f(PSF), f(PSF[0]), 0.1).x,
    "hybrid_lsqr": lambda f: hybrid_lsqr(MATRIX, f(DATA), x_true=f(DATA)).x,
    "discrepancy": lambda f: parameters.discrepancy(MATRIX, f(DATA), 0.4).values,
    "optimal": lambda f: parameters.optimal(SVD, f(B), f(B)).values,
    "filtered_solution": lambda f: parameters.filtered_solution(f(PSF), f(PSF[0]), f(PSF[1])),
    "tikhonov_filter": lambda f: parameters.tikhonov_filter(f(DATA), 3),
    "choose_lambda": lambda f: parameters.choose_lambda(A, f(B), "wgcv", omega=1.1).values,
    "chop": lambda f: kl.chop(f(B), "e4m3"),
    "dot": lambda f: kl.dot(f(PSF[0]), f(PSF[1])),
    "matmul": lambda f: kl.matmul(f(PSF), f(PSF)),
    "jacobi_svd": lambda f: precision.jacobi_svd(f(PSF))[1],
    "add_noise": lambda f: problems.add_noise(f(B)),
    "make_problem": lambda f: problems.make_problem(f(PSF), 16).b,
    "deblur": lambda f: kl.deblur(f(B), f(PSF), lam=0.1).image,
    "restore": lambda f: kl.restore(f(B), f(PSF), noise=1.0).image,
}


@pytest.mark.filterwarnings("ignore::kronlab.KronlabWarning")
@pytest.mark.parametrize("call", CALLS)
def test_the_form_of_an_array_changes_nothing(call):
    expected = CALLS[call](read_only)  # so nothing writes to its argument, either
    for name, form in FORMS.items():
        result = CALLS[call](form)
        assert type(result) is np.ndarray or isinstance(result, np.floating), name
        # A float32 argument is worked on in float32.
        assert_allclose(result, expected, atol=1e-4 * abs(expected).max(), rtol=0, err_msg=name)


@pytest.mark.parametrize("call", sorted(CALLS.keys() - {"@", "matvec"}))
@pytest.mark.parametrize("spoil", [lambda a: a * 1j, lambda a: a.astype(str), lambda a: None])
def test_what_is_not_a_real_array_is_refused_by_name(call, spoil):
    with pytest.raises((TypeError, ValueError), match=r" must be (real|an array of numbers)"):
        CALLS[call](spoil)


def test_pandas_missing_value_is_nan():
    holed = np.where(np.eye(16), np.nan, B)
    assert nullable(holed).isna().any(axis=None)
    assert_array_equal(kl.chop(nullable(holed)), holed)
    with pytest.raises(ValueError, match="16 of its entries are NaN"):
        kl.pcg(A, nullable(holed), 0.1)


def test_a_number_may_be_a_tensor():
    given = kl.pcg(A, B, Tensor(0.5, requires_grad=True), maxiter=Tensor(3))
    assert_array_equal(given.x, kl.pcg(A, B, 0.5, maxiter=3).x)


@pytest.mark.parametrize(
    ("given", "name"),
    [(np.float16, "fp16"), (np.dtype(">f2"), "fp16"), (np.float32, "fp32"), (float, "fp64")],
)
def test_a_type_serves_as_a_format(given, name):
    x = B / 7
    for call in (
        lambda fmt: kl.chop(x, fmt),
        lambda fmt: kl.matmul(x, x, fmt),
        lambda fmt: precision.Format.named(fmt).max,
        lambda fmt: precision.jacobi_svd(PSF, fmt)[1],
        lambda fmt: kl.KroneckerPreconditioner(A, 0.1, precision=fmt).apply(x),
        lambda fmt: kl.KroneckerPreconditioner(A, 0.1, factor_precision=fmt).eigenvalues,
        lambda fmt: kl.deblur(B, PSF, lam=0.1, precision=fmt).precision,
    ):
        assert_array_equal(call(given), call(name))


@pytest.mark.parametrize("fmt", [np.int16, np.complex64, np.dtype(bool), 16, np.float16(1)])
def test_another_type_does_not(fmt):
    with pytest.raises(TypeError, match="fmt must be"):
        kl.chop(1.0, fmt)


@pytest.mark.parametrize("seed", range(40))
def test_every_solver_finds_the_dense_solution_for_any_shape_range_and_option(seed):
    rng = np.random.default_rng(seed)
    shape, gain, unit = tuple(rng.integers(1, 9, 2)), *10.0 ** rng.integers([-20, -150], [20, 150])
    psf = rng.random(rng.integers(1, 6, 2)) + 0.1
    blur = kl.Blur(gain * psf / psf.sum(), shape, boundary=rng.choice(BOUNDARIES))
    penalty, lam = str(rng.choice(["identity", "gradient"])), rng.uniform(0.05, 1)
    b = rng.standard_normal(shape)
    dense, L = blur.toarray() / gain, Penalty(penalty, blur.scene_shape)
    roughness = np.array([L.gram(e.reshape(L.input_shape)).ravel() for e in np.eye(L.shape[1])])
    normal = dense.T @ dense + lam**2 * roughness
    expected = np.linalg.solve(normal, dense.T @ b.ravel())

    fmt = str(rng.choice(["auto", "fp16", "bf16", "fp32", "fp64"]))
    M = kl.KroneckerPreconditioner(blur, gain * lam, precision=fmt, penalty=penalty)
    options = {"lam": gain * lam, "rtol": 1e-10}
    results = [
        kl.pcg(blur, unit * b, M=M, penalty=penalty, **options),
        kl.cgls(blur, unit * b, penalty=penalty, **options),
        *([hybrid_lsqr(blur, unit * b, **options)] if penalty == "identity" else []),
    ]
    for r in results:
        miss = np.linalg.norm(r.x.ravel() / unit * gain - expected)
        assert r.converged and miss <= 1e-9 * np.linalg.cond(normal) * np.linalg.norm(expected)


@pytest.mark.parametrize("seed", range(40))
def test_a_choice_of_lambda_follows_the_units_and_is_finite_for_any_matrix(seed):
    rng = np.random.default_rng(seed)
    (m, n, rank), gain, unit = rng.integers(1, 12, 3), *2.0 ** rng.integers(-200, 200, 2)
    matrix = rng.standard_normal((m, rank)) * np.geomspace(1, 1e-3, rank) @ rng.random((rank, n))
    b = problems.add_noise(matrix @ rng.random(n), rng.choice([0, 1e-3, 0.1, 10]), rng=rng)
    noise = 0.05 * abs(b).max()
    for choose in (
        lambda g, u: parameters.gcv(g * matrix, u * b).lam / g,
        lambda g, u: parameters.lcurve(g * matrix, u * b).lam / g,
        lambda g, u: hybrid_lsqr(g * matrix, u * b).x * (g / u),
        lambda g, u: hybrid_lsqr(g * matrix, u * b, noise=u * noise).x * (g / u),
        lambda g, u: kl.cgls(g * matrix, u * b, noise=u * noise).x * (g / u),
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", kl.KronlabWarning)
            try:
                plain = choose(1, 1)
            except ValueError as refusal:  # which must not depend on the units either
                with pytest.raises(ValueError, match=str(refusal)[:30]):
                    choose(gain, unit)
                continue
            scaled = choose(gain, unit)
        assert np.isfinite(plain).all()
        assert_allclose(scaled, plain, atol=1e-3 * np.max(abs(plain)))


def test_a_simulated_svd_refuses_what_would_take_hours():
    with pytest.raises(ValueError, match="the limit is the work of 512 x 512"):
        precision.jacobi_svd(np.eye(1280))
    with pytest.raises(ValueError, match="factor_precision"):
        kl.KroneckerPreconditioner(kl.Blur(PSF, (1280, 1280)), 0.1, factor_precision="fp16")


def test_a_large_sparse_factor_stays_sparse():
    C = scipy.sparse.diags_array([1.0, 2.0], offsets=[0, 1], shape=(300_000, 300_001))
    operator = KroneckerOperator([(C, PSF), (2 * C, PSF.T)])
    x = np.random.default_rng(0).random(operator.scene_shape)
    y = operator.apply(x)
    assert_allclose(y, (x[:-1] + 2 * x[1:]) @ (PSF.T + 2 * PSF))
    assert np.vdot(operator.apply_adjoint(y), x) == pytest.approx(np.vdot(y, y))
    assert operator.apply(x.astype(np.float32)).dtype == np.float32
    with pytest.raises(MemoryError, match="pcg without M, which only multiply"):
        kl.kronecker_svd(operator)
    with pytest.raises(ValueError, match="C of term 0 must be finite"):
        KroneckerOperator([(C * np.nan, PSF)])


def test_a_solve_that_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(_memory, "available", lambda: 1e8)
    with pytest.raises(MemoryError, match=r"needs about 0\.1 GB of memory, and 0\.1 GB is free"):
        hybrid_lsqr(scipy.sparse.eye_array(10**6), np.ones(10**6))
