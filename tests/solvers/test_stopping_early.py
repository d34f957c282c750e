import csv
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator, lsqr

import kronlab as kl
from kronlab import problems
from kronlab.solvers import _golub_kahan, hybrid, hybrid_lsqr


@pytest.fixture(scope="module")
def p():
    return problems.make_problem("shake", 32, noise_level=0.03, inverse_crime=True)


def test_cgls_stops_at_the_first_misfit_within_the_noise(p):
    r = kl.cgls(p.A, p.b, noise=p.noise_std, eta=1.1)
    assert (r.reason, r.converged) == ("discrepancy", True)
    assert r.misfits[-1] <= 1.1 * p.noise_norm < r.misfits[-2]
    assert r.misfits[-1] == pytest.approx(np.linalg.norm(p.b - p.A.apply(r.x)))


@pytest.mark.parametrize("lam", [0, 0.1])
def test_a_fixed_lam_gives_the_iterates_of_lsqr(p, lam):
    r = hybrid_lsqr(p.A, p.b, lam=lam, maxiter=6, rtol=0, x_true=p.x_true)
    expected = lsqr(p.A, p.b.ravel(), damp=lam, iter_lim=6, atol=0, btol=0)[0]
    np.testing.assert_allclose(r.x.ravel(), expected, atol=1e-9)
    assert r.errors[-1] == pytest.approx(p.error(r.x))
    assert r.misfits[-1] == pytest.approx(np.linalg.norm(p.b - p.A.apply(r.x)))
    assert r.solution_norms[-1] == pytest.approx(np.linalg.norm(r.x))
    assert {len(h) for h in (r.errors, r.lams, r.misfits, r.solution_norms)} == {7}


@pytest.mark.parametrize("told", [False, True])
def test_it_stops_near_the_tikhonov_solution_for_its_lam(xp, p, told):
    r = hybrid_lsqr(p.A, xp.asarray(p.b), noise=p.noise_std if told else None)
    A, x = p.A.toarray(), (r.x if xp is np else r.x.get()).ravel()
    exact = np.linalg.solve(A.T @ A + r.lam**2 * np.eye(len(A)), A.T @ p.b.ravel())
    assert r.converged and np.linalg.norm(x - exact) <= 0.05 * np.linalg.norm(x)
    assert not told or r.misfits[-1] == pytest.approx(1.01 * p.noise_norm, rel=0.01)


@pytest.mark.parametrize("lam", [0, 1e-9, 1e-3, 10])
def test_the_small_problem_is_solved_as_well_as_its_condition_allows(lam):
    entries = np.geomspace(1, 1e-6, 21) * np.random.default_rng(0).uniform(0.5, 1, 21)
    B = np.eye(11, 10) * entries[:-1:2] + np.eye(11, 10, -1) * entries[1::2]
    stacked = np.vstack([B, lam * np.eye(10)])
    expected = np.linalg.lstsq(stacked, np.eye(21)[0], rcond=None)[0]
    y, misfit = _golub_kahan.Projection(entries).solve(lam)
    assert error(y, expected) < 1e-13 * np.linalg.cond(stacked)
    assert misfit == pytest.approx(np.linalg.norm(B @ y - np.eye(11)[0]))


def test_any_linear_operator_serves():
    A, x = problems.gravity(64)
    b = problems.add_noise(A @ x, 0.01, rng=0)
    r = hybrid_lsqr(aslinearoperator(A), b)
    best = kl.parameters.optimal(A, b, x).values.min()
    assert np.linalg.norm(r.x - x) / np.linalg.norm(x) < 3 * best


def test_edge_cases():
    assert not hybrid_lsqr(np.eye(3), np.zeros(3)).x.any()
    np.testing.assert_allclose(hybrid_lsqr(2 * np.eye(3), [2, 4, 6], lam=0).x, [1, 2, 3])
    with pytest.raises(ValueError, match="only one of the two"):
        hybrid_lsqr(np.eye(3), np.ones(3), lam=1, noise=1)


def test_the_defaults_do_as_well_as_ir_tools(reference_dir):
    ours, theirs = [], []
    with (reference_dir / "expected.csv").open() as file:
        for row in csv.DictReader(file):
            level, best = float(row["noise_level"]), float(row["best_error"])
            case = problems.load_problem(reference_dir / f"{row['blur']}.npz", noise_level=level)
            ours.append(case.error(hybrid_lsqr(case.A, case.b, maxiter=300).x) / best)
            theirs.append(float(row["irtools_hybrid_error"]) / best)
    assert np.median(ours) <= np.median(theirs) and max(ours) <= max(theirs)
    assert np.median(ours) < 1.015 and max(ours) < 1.5


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def with_condition(m, n, condition, rng):
    k = min(m, n)
    U, V = (np.linalg.qr(rng.standard_normal((side, k)))[0] for side in (m, n))
    return U * np.geomspace(1, 1 / condition, k) @ V.T


def bump(n=100):
    """A severely ill-posed problem, with noise of 0.004."""
    t = np.linspace(0, 1, n)
    A, x = np.exp(-((t[:, None] - t) ** 2) / 0.0018) * 13.5 / n, np.exp(-((t - 0.3) ** 2) / 0.005)
    return A, A @ x + 0.004 * np.random.default_rng(0).standard_normal(n), x


@pytest.mark.parametrize("A", [np.diag([1.0, 2, 3]), np.eye(100), [[2.0]], np.diag([1.0, 2, 0])])
def test_an_easy_system_is_solved(A):
    x = 1.0 * np.any(A, axis=0)
    r = hybrid_lsqr(A, A @ x)
    assert r.converged and error(r.x, x) < 1e-6


@pytest.mark.parametrize("shape", [(12, 12), (40, 40), (90, 30), (30, 90), (150, 150), (200, 80)])
@pytest.mark.parametrize("level", [0, 1e-3])
def test_a_well_posed_problem_gets_its_least_squares_solution(shape, level):
    rng = np.random.default_rng(1)
    A = with_condition(*shape, 10, rng)
    b = problems.add_noise(A @ rng.standard_normal(shape[1]), level)
    r = hybrid_lsqr(A, b)
    assert r.converged and error(r.x, np.linalg.pinv(A) @ b) < 1e-5 + 10 * level


@pytest.mark.parametrize("make", [problems.shaw, problems.gravity, problems.second_derivative])
@pytest.mark.parametrize("part", [np.s_[:, :], np.s_[::2, :], np.s_[:, ::2]])
@pytest.mark.parametrize("level", [1e-4, 0.03])
def test_an_ill_posed_problem_comes_near_the_best_error(make, part, level):
    A, x = make(128)
    A, x = A[part], x[part[1]]
    b = problems.add_noise(A @ x, level)
    r = hybrid_lsqr(A, b)
    assert r.converged and error(r.x, x) < 4 * kl.parameters.optimal(A, b, x).values.min()


@pytest.mark.parametrize("sigma", [0.4, 0.5, 0.7])
def test_a_mild_blur_is_removed(sigma):
    x = problems.make_problem("shake", 48).x_true + 0.5
    A = kl.Blur(problems.gaussian_psf(sigma), x.shape)
    b = problems.add_noise(A.apply(x), 0.001)
    assert error(hybrid_lsqr(A, b).x, x) < error(b, x) / 2


@pytest.mark.parametrize("solve", [hybrid_lsqr, kl.cgls])
@pytest.mark.parametrize("share", [1e-3, 0.4, 0.5])
def test_a_discrepancy_out_of_reach_is_reported(solve, share):
    A, b, x = bump()
    with pytest.warns(kl.KronlabWarning, match="out of reach"):
        r = solve(A, b, noise=share * 0.004, maxiter=300)
    assert (r.reason, r.converged) == ("unreachable", False) and error(r.x, x) < 0.1
    assert r.misfits[-1] == pytest.approx(np.linalg.norm(b - A @ r.x))


@pytest.mark.parametrize("solve", [hybrid_lsqr, kl.cgls])
def test_the_true_noise_serves_whatever_the_draw(solve):
    A, _, x = bump()
    for seed in range(8):  # the noise's norm is often above its mean
        r = solve(A, A @ x + 0.004 * np.random.default_rng(seed).standard_normal(100), noise=0.004)
        assert r.converged and error(r.x, x) < 0.3


@pytest.mark.parametrize("solve", [hybrid_lsqr, kl.cgls])
def test_a_target_under_the_least_squares_misfit_is_reported(solve):
    rng = np.random.default_rng(0)
    A, b = with_condition(60, 5, 2, rng), 0.01 * rng.standard_normal(60)
    b += A.sum(axis=1)
    with pytest.warns(kl.KronlabWarning, match="out of reach"):
        r = solve(A, b, noise=0.001)
    assert r.reason == "unreachable" and error(r.x, np.linalg.pinv(A) @ b) < 1e-4


@pytest.mark.parametrize("solve", [hybrid_lsqr, kl.cgls])
def test_a_picture_is_not_filled_with_noise_either(solve):
    p = problems.make_problem("defocus", 40, noise_level=0.03)
    with pytest.warns(kl.KronlabWarning, match="out of reach"):
        r = solve(p.A, p.b, noise=p.noise_std / 4, maxiter=150)
    assert p.error(r.x) < 1.2 * p.error(solve(p.A, p.b, noise=p.noise_std).x)


def test_the_basis_may_be_in_blocks_or_made_again(p, monkeypatch):
    options = {"lam": 0.05, "maxiter": 12, "rtol": 0}
    kept = hybrid_lsqr(p.A, p.b, **options)
    monkeypatch.setattr(_golub_kahan, "_BLOCK", 5 * p.b.size)
    assert error(hybrid_lsqr(p.A, p.b, **options).x, kept.x) < 1e-12
    monkeypatch.setattr(hybrid, "_KEPT", 0)
    again = hybrid_lsqr(p.A, p.b, **options)
    assert error(again.x, kept.x) < 1e-8 and again.work_units == 2 * kept.work_units


def test_without_a_basis_it_goes_on_past_the_size_of_the_problem(monkeypatch):
    monkeypatch.setattr(hybrid, "_KEPT", 0)
    A = with_condition(20, 50, 1e3, np.random.default_rng(0))
    r = hybrid_lsqr(A, A.sum(axis=1), lam=1e-6)
    assert r.converged and error(r.x, np.linalg.pinv(A) @ A.sum(axis=1)) < 1e-4


def test_a_large_problem_holds_a_few_vectors_however_many_steps_it_takes():
    d = np.linspace(1, 3, 200_000)
    tracemalloc.start()
    r = hybrid_lsqr(scipy.sparse.diags_array(d), d)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert r.iterations > 20 and peak < 20 * d.nbytes and abs(r.x - 1).max() < 1e-4


@pytest.mark.parametrize(
    ("m", "n", "condition"), [(120, 60, 1e10), (200, 30, 1e10), (90, 40, 1e14)]
)
@pytest.mark.parametrize("seed", range(3))
def test_noise_outside_the_range_is_not_lost_among_rounding_errors(m, n, condition, seed):
    rng = np.random.default_rng(seed)
    A, x = with_condition(m, n, condition, rng), rng.standard_normal(n)
    b = problems.add_noise(A @ x, 1e-4, rng=rng)
    U, s, Vt = np.linalg.svd(A, full_matrices=False)
    solutions = (Vt.T @ (s / (s**2 + lam**2) * (U.T @ b)) for lam in np.geomspace(1e-7, 1, 50))
    assert error(hybrid_lsqr(A, b).x, x) < 1.5 * min(error(each, x) for each in solutions)


def differences(n, diagonal):
    """A smooth x lies along this matrix's smallest σ's, so b looks like noise."""
    return diagonal * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


@pytest.mark.parametrize(("n", "diagonal"), [(10, 2), (60, 2.1), (200, 4), (1300, 2.5)])
def test_a_well_posed_problem_need_not_obey_picard(n, diagonal):
    A, x = differences(n, diagonal), np.ones(n)
    b = A @ x + 1e-4 * np.random.default_rng(0).standard_normal(n)
    bound = 3e-4 / (diagonal - 2 * np.cos(np.pi / (n + 1)))  # the noise over the least σ
    for r in (hybrid_lsqr(A, b), hybrid_lsqr(A, b, noise=1e-4), kl.cgls(A, b, noise=1e-4)):
        assert r.converged and error(r.x, x) < bound


@pytest.mark.parametrize("rule", [kl.parameters.gcv, kl.parameters.lcurve])
def test_nor_need_it_for_the_rules(rule):
    A = differences(60, 4)  # every σ is above 2
    choice = rule(A, A.sum(axis=1))
    assert choice.lam < 0.03 and "no noise to filter out" in choice.note


def test_data_that_pass_for_pure_noise_are_refused_unless_the_noise_is_given():
    A, x = differences(60, 2), np.ones(60)
    with pytest.raises(ValueError, match="Give `noise`, or `lam`"):
        hybrid_lsqr(A, A @ x)
    for solve in (hybrid_lsqr, kl.cgls):
        assert error(solve(A, A @ x, noise=1e-6).x, x) < 3e-6 * np.linalg.cond(A)


@pytest.mark.parametrize("solve", [hybrid_lsqr, kl.cgls])
def test_data_that_are_half_noise_are_still_damped(solve):
    p = problems.make_problem("shake", 48, noise_level=1.0)
    with pytest.warns(kl.KronlabWarning, match="out of reach"):
        assert p.error(solve(p.A, p.b, noise=p.noise_std / 2, maxiter=300).x) < 0.7


@pytest.mark.parametrize("n", [30, 100, 400])
@pytest.mark.parametrize("roughness", [0, 0.02, 0.3])
def test_exact_data_along_the_small_singular_values_are_solved_or_refused(n, roughness):
    A = differences(n, 2)
    x = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    x += roughness * np.random.default_rng(n).standard_normal(n)
    assert error(hybrid_lsqr(A, A @ x, lam=0, maxiter=n).x, x) < 1e-6
    try:
        r = hybrid_lsqr(A, A @ x, maxiter=n)
    except ValueError as refusal:
        assert "do not tell noise from solution" in str(refusal)
    else:
        assert error(r.x, x) < 0.05


def test_less_noise_never_makes_it_worse():
    for level in (1e-2, 1e-4, 1e-6):
        p = problems.make_kronecker_problem("relaxometry", 24, noise_level=level, rng=1)
        best = kl.parameters.optimal(p.A, p.b, p.x_true).values.min()
        assert p.error(hybrid_lsqr(p.A, p.b, maxiter=200).x) < 1.5 * best


def test_threads_leave_the_warning_filters_alone():
    p = problems.make_problem("defocus", 20, scene="leaves")
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        before = list(warnings.filters)
        solve = partial(kl.cgls, p.A, noise=0.1 * p.noise_std, maxiter=60)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(solve, [p.b] * 3))
        assert warnings.filters == before


def test_a_large_system_that_is_left_half_unfitted_is_refused():
    G = np.random.default_rng(0).random((300, 300))
    with pytest.raises(ValueError, match="do not tell noise from solution"):
        hybrid_lsqr(G @ G.T, np.arange(300.0))
