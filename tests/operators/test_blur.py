import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.sparse.linalg import cg, lsqr

import kronlab as kl
from kronlab._backend import to_host
from kronlab.operators import Penalty
from kronlab.operators._stencil import StencilConvolution
from kronlab.operators.blur import axes_of
from tests import oracles
from tests.oracles import BOUNDARIES, random_psf

SHAPES = [  # image, PSF, centre
    ((7, 9), (3, 5), None),
    ((6, 5), (4, 2), None),
    ((8, 7), (5, 4), (0, 3)),
    ((3, 2), (9, 8), (7, 1)),
    ((1, 6), (3, 3), None),
    ((1, 1), (1, 1), None),
]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "psf_shape", "center"), SHAPES)
def test_blur_and_adjoint_equal_the_dense_matrix(xp, boundary, shape, psf_shape, center):
    A = kl.Blur(random_psf(psf_shape), shape, boundary=boundary, center=center)
    dense, rng = oracles.blur_matrix(A), np.random.default_rng(1)
    x, y = rng.normal(size=A.scene_shape), rng.normal(size=shape)
    assert_allclose(to_host(A @ xp.asarray(x.ravel())), dense @ x.ravel(), atol=1e-13)
    adjoint = to_host(A.apply_adjoint(xp.asarray(y)))
    assert_allclose(adjoint.ravel(), dense.T @ y.ravel(), atol=1e-13)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "psf_shape", "center"), SHAPES)
def test_the_stencil_equals_the_dense_matrix(boundary, shape, psf_shape, center):
    psf = random_psf(psf_shape)
    psf[1::2, ::3] = 0
    A = kl.Blur(psf, shape, boundary=boundary, center=center)
    stencil, rng = StencilConvolution(A.psf, axes_of(A)), np.random.default_rng(1)
    x, y = rng.normal(size=A.scene_shape), rng.normal(size=shape)
    dense = oracles.blur_matrix(A)
    assert_allclose(stencil.forward(x).ravel(), dense @ x.ravel(), atol=1e-13)
    assert_allclose(stencil.adjoint(y).ravel(), dense.T @ y.ravel(), atol=1e-13)


@pytest.mark.parametrize("psf_shape", [(4, 7), (20, 23)], ids=["stencil", "fft"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("boundary", "mode"), [("zero", "constant"), ("reflexive", "reflect"), ("periodic", "wrap")]
)
def test_a_large_image_equals_ndimage(boundary, mode, psf_shape, dtype):
    psf, x = random_psf(psf_shape), np.random.default_rng(2).random((181, 200)).astype(dtype).T
    b = kl.Blur(psf, x.shape, boundary=boundary).apply(x)
    assert b.dtype == dtype
    assert_allclose(b, ndimage.convolve(x, psf, mode=mode), atol=30 * np.finfo(dtype).eps)


@pytest.mark.parametrize("shape", [(8, 9), (2, 3), (7, 8)])
@pytest.mark.parametrize("center", [(3, 2), (2, 2)], ids=["symmetric", "shifted"])
def test_a_symmetric_psf_takes_the_same_values_by_any_route(shape, center):
    psf = np.pad(np.pad(random_psf((3, 3)), (0, 2), "reflect"), [(1, 0), (0, 2)])
    A, x = kl.Blur(psf, shape, center=center), np.random.default_rng(0).random(shape)
    dense = oracles.blur_matrix(A)
    assert_allclose(A.toarray(), dense, atol=1e-14)
    assert_allclose(A.T.toarray(), dense.T, atol=1e-14)
    assert_allclose(A.gram(x).ravel(), dense.T @ dense @ x.ravel())


@pytest.mark.parametrize("name", ["gauss", "defocus", "speckle", "shake", "motion"])
def test_products_equal_ir_tools(reference_dir, name):
    d = oracles.arrays(reference_dir / f"{name}.npz")
    A = kl.Blur(d["psf"], d["x_true"].shape, center=d["center"])
    assert_allclose(A @ d["x_true"].ravel(), d["A_x"].ravel(), rtol=0, atol=1e-11)
    assert_allclose(A.T @ d["b_true"].ravel(), d["AT_b"].ravel(), rtol=0, atol=1e-11)


def test_crop_undoes_the_shift_of_a_point_psf():
    psf = np.zeros((4, 5))
    psf[1, 3] = 1
    A = kl.Blur(psf, (6, 7), boundary="unknown", center=(1, 3))
    x = np.random.default_rng(0).random(A.scene_shape)
    assert_allclose(A.crop(x), A.apply(x))


@pytest.mark.parametrize("shape", [(4, 5), (1, 3), (1, 1)])
@pytest.mark.parametrize("kind", ["identity", "gradient"])
def test_penalty_equals_its_matrix(kind, shape):
    L, dense = Penalty(kind, shape), oracles.penalty_matrix(kind, shape)
    x, y = np.random.default_rng(0).random(shape), np.random.default_rng(1).random(len(dense))
    assert_allclose(L.toarray(), dense)
    assert_allclose(L.T @ y, dense.T @ y)
    assert_allclose(L.gram(x).ravel(), dense.T @ dense @ x.ravel(), atol=1e-14)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_scipy_solvers_accept_the_operators(boundary):
    A = kl.Blur(random_psf((3, 4)), (8, 9), boundary=boundary)
    b, L = np.random.default_rng(3).random((8, 9)), Penalty("gradient", A.scene_shape)
    M = kl.KroneckerPreconditioner(A, 0.1, precision="fp64", penalty="gradient")
    x, info = cg(A.T @ A + 0.01 * (L.T @ L), A.T @ b.ravel(), M=M, rtol=1e-12)
    assert info == 0
    assert_allclose(x, oracles.tikhonov(A, b, 0.1, "gradient").ravel(), atol=1e-8)
    x = lsqr(A, b.ravel(), damp=0.1, atol=1e-13, btol=1e-13)[0]
    assert_allclose(x, oracles.tikhonov(A, b, 0.1).ravel(), atol=1e-8)


def test_a_blur_keeps_its_own_psf_and_survives_pickling():
    psf, x = random_psf((3, 3)), np.random.default_rng(0).random((5, 5))
    A, expected = kl.Blur(psf, (5, 5)), oracles.blur(x, psf, "reflexive")
    psf[:] = 0
    assert_allclose(A.apply(x), expected)
    assert_allclose(pickle.loads(pickle.dumps(A)).apply(x), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"psf": [[1, np.nan]]}, "psf must be finite"),
        ({"psf": [[1j]]}, "psf must be real"),
        ({"psf": np.ones((0, 3))}, "psf is empty"),
        ({"psf": np.ones(3)}, "psf must be 2-D"),
        ({"psf": np.zeros((3, 3))}, "psf is all zeros"),
        ({"psf": "disc"}, "psf must be an array"),
        ({"image_shape": (4, 4, 3)}, "image_shape"),
        ({"image_shape": (0, 4)}, "image_shape"),
        ({"center": (3, 0)}, "center .* outside"),
        ({"center": (-1, 0)}, "center"),
        ({"center": (0.5, 0)}, "center"),
        ({"boundary": "reflective"}, "boundary .* did you mean 'reflexive'"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kl.Blur(**{"psf": np.ones((3, 3)), "image_shape": (4, 4), **change})


def test_misuse_of_an_operator_is_explained():
    A = kl.Blur(np.ones((3, 3)), (4, 5))
    with pytest.raises(ValueError, match="flat vector"):
        A @ np.ones((4, 5))
    with pytest.raises(ValueError, match=r"x must have shape \(4, 5\)"):
        A.apply(np.ones((5, 4)))
    with pytest.raises(ValueError, match="complex"):
        A @ np.ones(20, complex)
    with pytest.raises(MemoryError, match="smaller image"):
        kl.Blur(np.ones((3, 3)), (512, 512)).toarray()
