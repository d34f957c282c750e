"""Every solver and every rule, on matrices that are not blurs, against a dense SVD."""

import warnings

import numpy as np
import pytest

import kronlab as kl
from kronlab import parameters, problems
from kronlab.solvers import hybrid_lsqr
from tests.oracles import relative_error

SHAPES = {"square": (36, 36), "tall": (70, 36), "wide": (36, 55)}
SPECTRA = {
    "well posed": np.geomspace(1, 0.2, 36),
    "singular": np.append(np.geomspace(1, 0.1, 20), np.zeros(16)),
    "mildly ill posed": np.geomspace(1, 1e-3, 36),
    "severely ill posed": np.geomspace(1, 1e-18, 36),
}
#: Each level of noise, with the units of A and of b in which it is tried.
DRAWS = [(0, 1e-150, 1), (1e-6, 1e3, 1e-90), (1e-3, 1, 1), (0.03, 1e-4, 1e9), (0.2, 1e120, 1e100)]


class Case:
    """A matrix with a known SVD, and a solution that obeys the Picard condition."""

    def __init__(self, shape, sigma, level, gain, unit, rng):
        self.U, self.V = (np.linalg.qr(rng.standard_normal((n, len(sigma))))[0] for n in shape)
        self.sigma, self.gain, self.unit = sigma, gain, unit
        A = self.U * sigma @ self.V.T
        self.x = self.V @ (np.sqrt(sigma) * rng.standard_normal(len(sigma)))
        noise = level * np.linalg.norm(A @ self.x) / np.sqrt(shape[0])
        draw = rng.standard_normal(shape[0])
        self.plain_b = A @ self.x + noise * draw / np.sqrt(np.mean(draw**2))
        self.A, self.b, self.noise = gain * A, unit * self.plain_b, unit * noise

    def tikhonov(self, lam):
        """Return the solution for `lam`, with both in the units in which σ₁ is 1."""
        kept = self.sigma > 0
        factors = np.divide(self.sigma, self.sigma**2 + lam**2, where=kept, out=0 * self.sigma)
        return self.V @ (factors * (self.U.T @ self.plain_b))

    def plain(self, x):
        return x * self.gain / self.unit


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_solver_and_rule_is_right_or_says_that_it_is_not(shape, spectrum):
    rng = np.random.default_rng([list(SHAPES).index(shape), list(SPECTRA).index(spectrum)])
    unvouched = 0
    for draw in DRAWS:
        case = Case(SHAPES[shape], SPECTRA[spectrum], *draw, rng)
        A, b = case.A, case.b

        # With a given λ there is one right answer. At zero, rounding must not be what decides it.
        for lam in (1e-2, 1e-5) if spectrum == "severely ill posed" else (1e-2, 1e-5, 0):
            results = [solve(A, b, lam * case.gain) for solve in (kl.pcg, kl.cgls)]
            results.append(hybrid_lsqr(A, b, lam=lam * case.gain, rtol=0.01))
            for r in results:
                assert r.converged, (draw, lam, r)
                assert relative_error(case.plain(r.x), case.tikhonov(lam)) < 0.0101, (draw, lam, r)

        # A rule should come near the best λ. Its own chance is part of the rule, hence the slack.
        best = min(relative_error(case.tikhonov(t), case.x) for t in np.geomspace(1e-12, 1, 60))
        for name, solve in choosers(case).items():
            with warnings.catch_warnings():
                warnings.simplefilter("error", kl.KronlabWarning)
                try:
                    x = solve()
                except (ValueError, kl.KronlabWarning) as doubt:
                    assert "do not tell noise from solution" in str(doubt), (draw, name)
                    unvouched += 1
                    continue
            slack = 0.35 if name == "lcurve" else 0.1  # the L-curve undersmooths by nature
            assert relative_error(x, case.x) < 3 * best + slack, (draw, name)
    assert unvouched <= (6 if spectrum == "mildly ill posed" else 0)


def choosers(case):
    """Return the ways to solve without being given λ."""
    A, b, noise = case.A, case.b, case.noise
    ways = {
        "hybrid": lambda: case.plain(hybrid_lsqr(A, b).x),
        "gcv": lambda: case.tikhonov(parameters.gcv(A, b).lam / case.gain),
        "lcurve": lambda: case.tikhonov(parameters.lcurve(A, b).lam / case.gain),
    }
    if noise:
        ways["hybrid, told"] = lambda: case.plain(hybrid_lsqr(A, b, noise=noise).x)
        ways["cgls, told"] = lambda: case.plain(kl.cgls(A, b, noise=noise).x)
        ways["told"] = lambda: case.tikhonov(parameters.discrepancy(A, b, noise).lam / case.gain)
    return ways


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("level", [0, 1e-9, 1e-3])
def test_a_polynomial_is_fitted_through_years(degree, level):
    A = np.vander(np.arange(100.0, 131) if degree == 2 else np.arange(1990.0, 2021), degree + 1)
    b = problems.add_noise(A @ [0.01, -2, 400][-degree - 1 :], level)
    expected = np.linalg.lstsq(A, b, rcond=None)[0]
    for r in (kl.cgls(A, b), kl.pcg(A, b, 0), hybrid_lsqr(A, b, lam=0)):
        assert r.converged and relative_error(r.x, expected) < 1e-4


@pytest.mark.parametrize("solve", [kl.pcg, kl.cgls])
@pytest.mark.parametrize("penalty", ["identity", "gradient"])
@pytest.mark.parametrize("lam", [1e-2, 1e-4])
@pytest.mark.parametrize("offset", [0, 30])
def test_the_default_vouches_for_the_contrast_of_x(solve, penalty, lam, offset):
    A, x = problems.gravity(300)
    b = A @ (x + offset) + 1e-4 * np.random.default_rng(0).standard_normal(300)
    L = np.eye(300) if penalty == "identity" else np.diff(np.eye(300), axis=0)
    expected = np.linalg.lstsq(np.vstack([A, lam * L]), np.pad(b, (0, len(L))), rcond=None)[0]
    r = solve(A, b, lam, penalty=penalty)
    assert r.converged
    assert np.linalg.norm(r.x - expected) < 0.01 * np.linalg.norm(expected - expected.mean())


@pytest.mark.parametrize("solve", [kl.pcg, kl.cgls])
def test_a_given_rtol_is_the_textbooks_test(solve):
    A = np.vander(np.arange(1990.0, 2021), 2)
    r = solve(A, A @ [0.2, -380], 0, rtol=1e-6)
    assert (r.reason, r.iterations) == ("converged", 1) and r.residuals[-1] <= 1e-6


@pytest.mark.parametrize("solve", [kl.pcg, kl.cgls])
@pytest.mark.parametrize("n", [10, 45, 200])
def test_more_digits_than_exist_keep_the_best_iterate(solve, n):
    A, b = np.eye(n) - np.roll(np.eye(n), 1, 1), np.random.default_rng(n).standard_normal(n)
    r = solve(A, b, 0, rtol=0, maxiter=20 * n)
    assert r.reason == "stagnation" and relative_error(r.x, np.linalg.pinv(A) @ b) < 1e-10


@pytest.mark.parametrize("solve", [kl.pcg, kl.cgls])
def test_data_outside_the_range_give_zero(solve):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(40, 5)) @ rng.normal(size=(5, 20)), rng.normal(size=40)
    r = solve(A, b - A @ np.linalg.pinv(A, 1e-10) @ b, 0)
    assert r.converged and abs(r.x).max() < 1e-12


def test_a_solve_that_cannot_vouch_for_x_warns(monkeypatch):
    monkeypatch.setattr("kronlab.solvers._monitor._USUAL_STEPS", 20)
    A, x = problems.second_derivative(100)
    with pytest.warns(kl.KronlabWarning, match="'maxiter' after 20 steps"):
        assert not kl.cgls(A, A @ x).converged
    assert kl.cgls(A, A @ x, maxiter=20).reason == "maxiter"  # as asked, so with no warning


@pytest.mark.parametrize("solve", [kl.pcg, kl.cgls])
@pytest.mark.parametrize("weight", [1, 1e-4, 0])
def test_the_gradient_penalty_vouches_for_the_mean_too(solve, weight):
    L = np.diff(np.eye(60), axis=0)
    A = np.vstack([L, np.full(60, weight / 60)])
    b = A @ (5 + np.sin(np.linspace(0, 6, 60)))
    expected = np.linalg.lstsq(np.vstack([A, 0.1 * L]), np.pad(b, (0, 59)), rcond=None)[0]
    r = solve(A, b, 0.1, penalty="gradient")
    assert r.converged and relative_error(r.x, expected) < 0.01


@pytest.mark.parametrize("gain", [1e-14, 1e-5, 1e12])
def test_single_precision_work_does_not_depend_on_the_units(gain):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((50, 5)), rng.standard_normal(50)
    r = kl.pcg(gain * A, b, 0.1 * gain, working_precision="fp32")
    expected = np.linalg.solve(A.T @ A + 0.01 * np.eye(5), A.T @ b)
    assert r.converged and relative_error(gain * r.x, expected) < 1e-4


@pytest.mark.parametrize("solve", [kl.cgls, hybrid_lsqr])
def test_data_wholly_outside_the_range_cannot_meet_a_discrepancy(solve):
    with pytest.warns(kl.KronlabWarning, match="out of reach"):
        r = solve(np.eye(4, 3), [0, 0, 0, 1.0], noise=0.01)
    assert r.reason == "unreachable" and not r.x.any()
