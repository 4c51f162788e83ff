"""The random parameters have the right laws, and the features converge to their kernels."""

from itertools import product

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.gaussian_process.kernels import Matern
from sklearn.kernel_approximation import RBFSampler

import fastfood as ff


def radii(fm):
    return (fm.S * fm.block_size**0.5 * np.linalg.norm(fm.G, axis=1)[:, None]).ravel()


def assert_converges(fm, exact, reach, rng):
    """Along random directions from a random point; a bandwidth 10% off must fail."""
    directions, R = rng.normal(size=(24, fm.n_features)), np.linspace(0, reach, 24)
    x = rng.normal(size=fm.n_features)
    steps = directions * (R / np.linalg.norm(directions, axis=1))[:, None]
    estimate = fm.transform(x + steps) @ fm.transform(x)
    assert abs(estimate - exact(R)).max() < 0.015
    assert abs(estimate - exact(1.1 * R)).max() > 0.015


@pytest.mark.parametrize(
    ("d", "method"), [*product([1, 2, 5, 100, 784], ["fastfood", "orthogonal"]), (784, "butterfly")]
)
def test_rbf_and_rbf_matern_converge(d, method, rng):
    fm = ff.rbf(d, 262144, sigma=2.0, method=method)
    assert_converges(fm, lambda R: np.exp(-(R**2) / 8), 6, rng)
    p, t = fm.block_size, 40 if method == "fastfood" else 3
    exact = np.vectorize(lambda R: float(mpmath.hyp0f1(p / 2 + 1, -((R / 2) ** 2) / 4) ** t))
    fm = ff.rbf_matern(d, 262144, sigma=2.0, t=t, method=method)
    assert_converges(fm, exact, 6 * ((p + 2) / t) ** 0.5, rng)


@pytest.mark.parametrize("nu", [0.2, 0.5, 1.5, 7.0, np.inf])
@pytest.mark.parametrize(("d", "method"), [(1, "fastfood"), (3, "orthogonal"), (100, "fastfood")])
def test_matern_converges_to_scikit_learns(d, method, nu, rng):
    fm = ff.matern(d, 262144, sigma=2.0, nu=nu, method=method)
    assert_converges(fm, lambda R: Matern(2.0, nu=nu)(R[:, None], [[0.0]])[:, 0], 6, rng)


@pytest.mark.parametrize("nu", [0.5, 2.5])
def test_the_butterfly_map_converges_for_other_kernels(nu, rng):
    fm = ff.matern(200, 262144, sigma=2.0, nu=nu, method="butterfly")
    assert_converges(fm, lambda R: Matern(2.0, nu=nu)(R[:, None], [[0.0]])[:, 0], 6, rng)


def test_radial_converges(rng):
    fm = ff.radial(5, 131072, sigma=2.0, ppf=stats.chi.ppf)
    assert_converges(fm, lambda R: np.exp(-(R**2) / 8), 6, rng)


def test_a_tiny_nu_gives_finite_features(rng):
    features = ff.matern(4, 2000, nu=1e-4).transform(rng.normal(size=(3, 4)).astype("f4"))
    assert_allclose((features**2).sum(axis=1), 1, atol=1e-5)


def test_an_odd_column_is_unbiased():
    products = [np.prod(ff.rbf(1, 1, seed=seed).transform([[0.3], [1.3]])) for seed in range(5000)]
    assert abs(np.mean(products) - np.exp(-0.5)) < 0.03


def test_permutations_are_uniform():
    _, counts = np.unique(ff.rbf(4, 8 * 24000).perm, axis=0, return_counts=True)
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > 0.01
    places = np.apply_along_axis(np.bincount, 0, ff.rbf(64, 128 * 3000).perm, minlength=64)
    assert stats.chisquare(places.ravel()).pvalue > 0.01


@pytest.mark.parametrize("p", [1, 2, 4, 128])
def test_signs_gaussians_and_radii(p):
    fm = ff.rbf(p, 65536, seed=1)
    assert stats.binomtest(int((fm.B > 0).sum()), fm.B.size).pvalue > 0.001
    assert stats.kstest(fm.G.ravel(), stats.norm.cdf).pvalue > 0.001
    assert stats.kstest(radii(fm), stats.chi(p).cdf).pvalue > 0.001


@pytest.mark.parametrize("p", [1, 2, 4, 32])
def test_the_ball_recurrence_has_the_law_of_the_literal_sum(p):
    literal = np.linalg.norm(
        ff.sample_ball(5 * 8000, p, seed=9).reshape(-1, 5, p).sum(axis=1), axis=1
    )
    drawn = radii(ff.rbf_matern(p, 16000, t=5))
    assert stats.ks_2samp(drawn, literal).pvalue > 0.001
    assert stats.ks_2samp(1.1 * drawn, literal).pvalue < 0.001


@pytest.mark.parametrize("dim", [1, 3, 20])
def test_ball_points_are_uniform(dim):
    points = ff.sample_ball(20000, dim)
    assert stats.kstest(np.linalg.norm(points, axis=1) ** dim, "uniform").pvalue > 0.001
    coordinate = stats.beta((dim + 1) / 2, (dim + 1) / 2, loc=-1, scale=2)
    assert stats.kstest(points[:, -1], coordinate.cdf).pvalue > 0.001


@pytest.mark.parametrize("d", [64, 100, 784])
def test_kernel_error_against_rbf_sampler(d, rng):
    X = rng.normal(size=(120, d))
    sigma, pairs = np.median(pdist(X)), np.triu_indices(120, 1)
    exact = np.exp(-(pdist(X) ** 2) / (2 * sigma**2))

    def rmse(make):
        errors = [(F @ F.T)[pairs] - exact for F in map(make, range(60))]
        return np.sqrt(np.mean(np.square(errors)))

    peer = rmse(
        lambda seed: RBFSampler(
            gamma=0.5 / sigma**2, n_components=2048, random_state=seed
        ).fit_transform(X)
    )
    assert rmse(lambda seed: ff.rbf(d, 2048, sigma=sigma, seed=seed).transform(X)) <= 1.1 * peer
    assert (
        rmse(lambda seed: ff.rbf(d, 2048, sigma=sigma, seed=seed, method="orthogonal").transform(X))
        <= 0.35 * peer
    )


def test_components_for_is_the_least_width_that_meets_the_bound():
    width = ff.components_for(0.05, 0.01)
    assert 2 * np.exp(-width * 0.05**2 / 8) <= 0.01 < 2 * np.exp(-(width - 1) * 0.05**2 / 8)
    with pytest.raises(ValueError, match="delta"):
        ff.components_for(0.1, 1)
