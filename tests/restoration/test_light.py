"""The picture says whether its blur acted on light, unless the caller does."""

import numpy as np
import pytest

import kronlab as kl
from kronlab import problems

PSF = problems.defocus_psf(3)
SCENE = problems.photograph("astronaut", gray=True)[::3, ::3]
both = pytest.mark.parametrize("function", [kl.deblur, kl.restore])


def photograph(gamma):
    case = problems.make_problem(PSF, scene=SCENE**gamma, noise_level=0)
    grain = np.random.default_rng(0).normal(0, 0.003, case.b.shape)
    b = case.b.clip(0) ** (1 / gamma) + grain
    return np.rint(255 * b.clip(0, 1)).astype(np.uint8), 255 * case.truth ** (1 / gamma)


@both
@pytest.mark.parametrize("gamma", [1, 2.2])
@pytest.mark.filterwarnings("ignore::kronlab.KronlabWarning")
def test_the_better_way_is_chosen_and_either_can_be_named(function, gamma):
    b, truth = photograph(gamma)
    chosen = function(b, PSF)
    other = function(b, PSF, linear_light=gamma == 1)
    assert chosen.linear_light == (gamma != 1) != other.linear_light
    assert ("worked in linear light" in chosen.notes) == chosen.linear_light
    ours, theirs = (np.linalg.norm(r.image.clip(0, 255) - truth) for r in (chosen, other))
    assert ours < theirs


def test_a_dead_column_does_not_hide_the_light():
    b, _ = photograph(2.2)
    b[:, 70] = 0
    assert kl.deblur(b, PSF).linear_light


@pytest.mark.parametrize("options", [{"lam": 0.05}, {"noise": 1}])
def test_numbers_that_describe_the_stored_values_keep_them(options):
    assert not kl.deblur(photograph(2.2)[0], PSF, **options).linear_light


def test_a_lead_that_comes_from_converging_faster_is_not_believed(monkeypatch):
    """With little noise, the misfit after a few steps is mostly that of an unfinished fit."""
    rng, page = np.random.default_rng(0), problems.photograph("text")
    hasty = 0
    for _ in range(8):
        psf, left = problems.speckle_psf(rng.uniform(3, 4), rng=rng), rng.integers(250)
        scene = page[:150, left : left + 150]
        b = problems.make_problem(psf, scene=scene, noise_level=0.001, boundary="unknown").b
        assert not kl.deblur(b, psf).linear_light
        with monkeypatch.context() as patch:
            patch.setattr("kronlab.inspection.light._ROUNDS", ((24, 0.985),))
            hasty += kl.deblur(b, psf).linear_light
    assert hasty
