"""Each SVD rule against its definition, evaluated with dense matrices."""

import numpy as np
import pytest

from kronlab import KronlabWarning, problems
from kronlab.operators import kronecker_svd
from kronlab.parameters import discrepancy, gcv, lcurve, optimal, tikhonov_filter
from kronlab.problems import gravity, shaw
from tests import oracles

NOISE = 0.02


class Case:
    """A small problem, with the definitions that use no SVD."""

    def __init__(self, kind):
        matrix, x = gravity(24, depth=0.15)
        small = gravity(6, depth=0.5)
        if kind.startswith("kronecker"):
            wide = gravity(8, depth=0.5)
            factors = small[0], (wide[0] if kind == "kronecker" else wide[0][1:-1])
            self.A, self.x = np.kron(*factors), np.kron(small[1], wide[1])
            self.svd = kronecker_svd(factors)
        else:
            rows = slice(None, None, 2 if kind == "wide" else 1)
            columns = slice(None, None, 2 if kind == "tall" else 1)
            self.A, self.x = matrix[rows, columns], x[columns]
            self.svd = np.linalg.svd(self.A)
        self.m, self.n = self.A.shape
        self.b = self.A @ self.x + NOISE * np.random.default_rng(3).standard_normal(self.m)

    def inverse(self, lam):
        return np.linalg.pinv(np.vstack([self.A, lam * np.eye(self.n)]))[:, : self.m]

    def misfit_map(self, lam):
        """Return I - A A†, as λ² (A Aᵀ + λ² I)⁻¹.

        At a small λ the subtraction would cancel nearly every digit, and leave the ones that
        depend on the processor.
        """
        half = lam * np.linalg.pinv(np.vstack([self.A.T, lam * np.eye(self.m)]))
        return half @ half.T

    def residual(self, lam):
        return np.linalg.norm(self.misfit_map(lam) @ self.b)

    def tolerance(self, lam):
        """Bound a relative error: each side factorises a matrix of condition σ₁ / λ at most."""
        return 10 * self.m * np.finfo(float).eps * (1 + np.linalg.norm(self.A, 2) / lam)

    def assert_follows(self, lams, values, definition, slack=0.0):
        """A curve is its definition, at every seventh point. `slack` allows for a crude one."""
        for lam, value in zip(lams[::7], values[::7], strict=True):
            expected = pytest.approx(definition(lam), self.tolerance(lam) + slack, slack / 100)
            assert value == expected

    def norm(self, lam):
        return np.linalg.norm(self.inverse(lam) @ self.b)

    def error(self, lam):
        return np.linalg.norm(self.inverse(lam) @ self.b - self.x) / np.linalg.norm(self.x)

    def trace(self, lam, omega):
        return (1 - omega) * self.m + omega * np.trace(self.misfit_map(lam))

    def curvature(self, lam, h=2e-3):
        lams = lam * np.exp([-h, 0, h])
        x, y = (np.log([f(each) for each in lams]) for f in (self.residual, self.norm))
        dx, dy = (x[2] - x[0]) / (2 * h), (y[2] - y[0]) / (2 * h)
        return (dx * np.diff(y, 2)[0] - dy * np.diff(x, 2)[0]) / h**2 / np.hypot(dx, dy) ** 3


@pytest.fixture(scope="module", params=["square", "tall", "wide", "kronecker", "kronecker-wide"])
def case(request):
    return Case(request.param)


def assert_minimises(case, choice, definition, sign=1, slack=0.0, reach=np.inf):
    """The curve is the definition, and no λ is better, down to the choice over `reach`."""
    case.assert_follows(choice.lams, choice.values, definition, slack)
    values = np.where(choice.lams > choice.lam / reach, sign * choice.values, np.inf)
    assert choice.lams[np.argmin(values)] == pytest.approx(choice.lam, rel=1e-5)
    for lam in np.clip(choice.lam * np.array([0.99, 1.01]), choice.lams[0], choice.lams[-1]):
        assert sign * definition(choice.lam) <= sign * definition(lam) + 1e-9


def test_optimal(case):
    assert_minimises(case, optimal(case.svd, case.b, case.x), case.error)


@pytest.mark.parametrize("omega", [0.8, 1, 3])
def test_gcv(case, omega):
    choice = gcv(case.svd, case.b, omega=omega)
    # Beside the pole the trace is a small difference of numbers as large as m, and loses digits.
    slack = (
        case.tolerance(choice.lams[0]) * (omega > 1) * case.m / case.trace(choice.lams[0], omega)
    )

    def definition(lam):
        return case.m * (case.residual(lam) / case.trace(lam, omega)) ** 2

    assert_minimises(case, choice, definition, slack=slack, reach=1.2)
    assert case.trace(choice.lams[0], omega) > 0
    assert choice.rule == ("gcv" if omega == 1 else "wgcv")


@pytest.mark.parametrize("eta", [1, 2.5])
def test_discrepancy(case, eta):
    choice = discrepancy(case.svd, case.b, NOISE, eta=eta)
    target = eta * NOISE * np.sqrt(case.m)
    assert case.residual(choice.lam) == pytest.approx(target, rel=1e-8)
    case.assert_follows(choice.lams, choice.values * target, case.residual)


def test_lcurve(case):
    choice = lcurve(case.svd, case.b)
    assert_minimises(case, choice, case.curvature, sign=-1, slack=5e-3)  # finite differences
    case.assert_follows(choice.lams, choice.residual_norms, case.residual)
    case.assert_follows(choice.lams, choice.solution_norms, case.norm)


def solution(A, b, lam):
    stacked = np.vstack([A, lam * np.eye(A.shape[1])])
    return np.linalg.lstsq(stacked, np.pad(b, (0, A.shape[1])), rcond=None)[0]


def test_gcv_passes_over_the_valleys_that_noise_has_dug():
    A, x = shaw(32)
    passed_over = 0
    for seed in range(30):
        b = A @ x + 0.01 * np.random.default_rng(seed).standard_normal(32)
        choice = gcv(A, b)
        passed_over += choice.lams[choice.values.argmin()] < choice.lam / 100
        assert np.linalg.norm(solution(A, b, choice.lam) - x) < 0.5 * np.linalg.norm(x)
    assert passed_over


@pytest.mark.parametrize("omega", [1, 1.2])
def test_gcv_crosses_a_gap_in_the_spectrum_for_a_valley_that_the_data_support(omega):
    rng = np.random.default_rng(0)
    A = np.diag(np.repeat([1, 1e-3, 1e-5, 1e-12], 15))
    x = rng.standard_normal(60) * np.repeat([1, 0, 1, 0], 15)  # nothing in the second group
    choice = gcv(A, A @ x + 1e-8 * rng.standard_normal(60), omega=omega)
    g = choice.values
    assert np.any((g[1:-1] < g[:-2]) & (g[1:-1] < g[2:]) & (choice.lams[1:-1] > 1e-3))
    assert 1e-10 < choice.lam < 1e-6 and not choice.note


def test_weighted_gcv_ignores_the_false_minimum_left_of_the_pole():
    case = Case("square")
    choice = gcv(case.svd, case.b, omega=3)
    assert case.m * case.residual(1e-5) ** 2 / case.trace(1e-5, 3) ** 2 < choice.values.min()
    assert case.error(choice.lam) < 0.1 < case.error(1e-5)


def test_a_discrepancy_equation_without_a_root_says_why():
    case = Case("tall")
    with pytest.raises(ValueError, match=r"no root.*smallest λ.*Raise noise"):
        discrepancy(case.svd, case.b, NOISE / 100)
    with pytest.raises(ValueError, match=r"no root.*largest λ.*Lower noise"):
        discrepancy(case.svd, case.b, 100.0)


@pytest.mark.parametrize("power", [-300, 300])
def test_lambda_scales_with_the_matrix_and_not_with_the_data(power):
    case, c = Case("square"), 2.0**power
    for rule in (
        lambda g, h: optimal(g * case.A, h * case.b, h / g * case.x),
        lambda g, h: gcv(g * case.A, h * case.b),
        lambda g, h: lcurve(g * case.A, h * case.b),
        lambda g, h: discrepancy(g * case.A, h * case.b, h * NOISE),
    ):
        assert rule(1, c).lam == pytest.approx(rule(1, 1).lam, rel=1e-5)
        assert rule(c, 1).lam / c == pytest.approx(rule(1, 1).lam, rel=1e-5)


@pytest.mark.parametrize("rule", [gcv, lcurve])
@pytest.mark.parametrize("A", [np.eye(1), np.eye(3), np.diag([1.0, 0.5, 0.0]), np.ones((3, 1))])
def test_degenerate_problems_get_a_finite_lambda(rule, A):
    for b in (np.zeros(len(A)), np.ones(len(A))):
        choice = rule(A, b)
        assert 0 < choice.lam < np.inf and np.isfinite(choice.values).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gcv(np.eye(2), [1, 2], omega=0), "omega must be"),
        (lambda: gcv(np.eye(2), [1, 2], omega=1e9), "omega = 1e\\+09 is too large"),
        (lambda: gcv(np.zeros((2, 2)), [1, 2]), "every singular value is zero"),
        (lambda: discrepancy(np.eye(2), [1, 2], 0), "noise must be"),
        (lambda: discrepancy(np.eye(2), [1, 2], 1, eta=-1), "eta must be"),
        (lambda: optimal(np.eye(2), [1, 2], [0, 0]), "x_true is zero"),
        (lambda: optimal(np.eye(2), [1, 2], [1]), "x_true must have shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("rule", [gcv, lcurve])
@pytest.mark.parametrize("diagonal", [np.ones(50), np.array([1.0, 2, 3]), np.linspace(1, 4, 80)])
def test_a_well_posed_problem_is_not_smoothed_away(rule, diagonal):
    lam = rule(np.diag(diagonal), diagonal).lam
    assert tikhonov_filter(diagonal, lam).min() > 0.95


def test_a_noise_that_is_far_off_is_refused():
    A, x = problems.second_derivative(128)
    b = A @ x + 1e-3 * np.random.default_rng(0).standard_normal(128)
    assert not discrepancy(A, b, 1e-3).note
    with pytest.raises(ValueError, match="too small: x would be swamped"):
        discrepancy(A, b, 5e-4)
    with pytest.raises(ValueError, match="norm of all the noise"):
        discrepancy(A, b + 1, 1e-3 * np.sqrt(128))


def test_whoever_names_a_weight_gets_just_what_it_gives():
    A, x = problems.second_derivative(128)
    b = A @ x + 1e-3 * np.random.default_rng(0).standard_normal(128)
    lam = discrepancy(A, b, 1e-3, eta=0.5).lam
    assert np.linalg.norm(A @ solution(A, b, lam) - b) == pytest.approx(5e-4 * np.sqrt(128))
    assert gcv(np.eye(9), np.ones(9), omega=3).lam > 1


def test_the_true_noise_is_not_blamed_for_an_unlucky_draw():
    A, x = np.vander(np.linspace(-1, 1, 200), 3), np.ones(3)
    notes = []
    for seed in range(10):  # in about half, even the least-squares residual is above the target
        b = A @ x + 0.01 * np.random.default_rng(seed).standard_normal(200)
        choice = discrepancy(A, b, 0.01)
        notes.append(choice.note)
        assert np.linalg.norm(solution(A, b, choice.lam) - x) < 0.02
    assert any(notes)


def test_an_approximate_svd_is_not_checked_as_if_it_were_exact():
    p = problems.make_problem("speckle", 64)
    svd = kronecker_svd(p.A)
    assert (
        svd.approximate and not kronecker_svd(problems.make_problem("gaussian", 16).A).approximate
    )
    for choice in (gcv(svd, p.b), gcv(svd, p.b, omega=3), lcurve(svd, p.b)):
        assert not choice.note  # and any warning would fail the test


def test_data_that_pass_for_noise_draw_a_warning():
    A = 2 * np.eye(60) - np.eye(60, k=1) - np.eye(60, k=-1)
    with pytest.warns(KronlabWarning, match="do not tell noise from solution"):
        assert gcv(A, A.sum(axis=1)).note


def test_v_is_refused_where_its_transpose_belongs():
    U, s, Vt = np.linalg.svd(shaw(16)[0])
    for svd in [(U[:, :4], s[:4], Vt[:4].T), (U[:, :4].T, s[:4], Vt[:4])]:
        with pytest.raises(ValueError, match="a row of Vt"):
            gcv(svd, np.ones(16))


def test_the_corner_of_a_real_measurement_is_not_overruled(reference_dir):
    """The data are not quite what the model says, and a smaller λ would fit that difference."""
    d = oracles.arrays(reference_dir / "real" / "sandstone.npz")
    recovery = 1 - 2 * np.exp(-d["recovery_ms"][:, None] / np.logspace(-0.5, 4, 40))
    decay = np.exp(-d["echo_ms"][:, None] / np.logspace(-1, 3.5, 50))
    choice = lcurve(kronecker_svd((recovery, decay)), d["data"])
    assert choice.lam == choice.lams[choice.values.argmax()] and not choice.note
