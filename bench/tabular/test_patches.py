"""Images and signals, beside a convolutional network and MiniRocket."""

import runpy
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.datasets import load_sample_images
from threadpoolctl import threadpool_limits

import fastfood as ff
from records import ROOT, extra_megabytes, guard_errors, judge, record

DIGIT = {"shape": (28, 28, 1), "random_state": 0}


@pytest.fixture(autouse=True)
def two_threads(one_thread):
    with threadpool_limits(2):
        yield


def timed_score(model, X, X_test, y, y_test):
    started = time.perf_counter()
    return 100 * model.fit(X, y).score(X_test, y_test), time.perf_counter() - started


def test_mnist_thoroughly(mnist):
    accuracy, seconds = timed_score(ff.AutoClassifier(effort="thorough", **DIGIT), *mnist)
    judge("images", "MNIST, thorough", accuracy, ">= 99.5%", f"{seconds:.0f} s")


def test_mnist_memory(mnist_folder):
    setup = f"""
        from fastfood._tabular.readers.binary.mnist import load_mnist
        X, _, y, _ = load_mnist({mnist_folder!r}); model = ff.AutoClassifier(**{DIGIT})
    """
    extra = extra_megabytes(setup, "model.fit(X, y)")
    judge("images", "MNIST, memory beyond the data", extra, "<= 1500 MB")


def test_the_convnet(mnist):
    torch = pytest.importorskip("torch")
    torch.set_num_threads(2)
    example = runpy.run_path(str(ROOT / "examples" / "torch_mnist.py"))
    (X, X_test, y, y_test), started = mnist, time.perf_counter()
    accuracy = example["accuracy"](example["train"](torch.nn.Linear, 0.005, X, y), X_test, y_test)
    note = f"{time.perf_counter() - started:.0f} s"
    judge("images", "the dense convnet of `examples/torch_mnist.py`", 100 * accuracy, "%", note)


@pytest.mark.both_isas
def test_the_fused_kernel(compare):
    images = np.random.default_rng(0).random((500, 28, 28, 1), np.float32)
    sampler = ff.PatchSampler(normalise=False, sigma=2.0, random_state=0).fit(images)
    made = ff.rbf(25, 256, sigma=2.0, method="orthogonal")
    centres = np.clip((np.arange(24) + 0.5) / 6 - 0.5, 0, 3)
    hats = np.maximum(0, 1 - abs(centres - np.arange(4)[:, None]))
    pooling = np.kron(*[hats / hats.sum(axis=1, keepdims=True)] * 2).astype(np.float32)

    def unfused():
        patches = sliding_window_view(images[..., 0], (5, 5), (1, 2)).reshape(-1, 25)
        return (pooling @ made.transform(patches).reshape(500, 576, 256)).reshape(500, -1)

    np.testing.assert_allclose(sampler.transform(images), unfused(), atol=1e-5)
    # BLAS's idle threads spin for a while after the product, and would take a CPU from ours.
    timings = compare(
        lambda: sampler.transform(images), before=lambda: time.sleep(0.3), peer=unfused
    )
    case = "the fused kernel, against `sliding_window_view`, `transform` and a product"
    judge(
        "images", case, timings.ratio("peer"), ">= 4x", f"{timings.median() * 2e3:.0f} µs an image"
    )


def photo_regions(count, generator):
    """Which of twelve regions of two photographs a crop is from, whatever its brightness."""
    photos, labels = load_sample_images().images, generator.integers(12, size=count)
    tops = labels // 3 % 2 * 210 + generator.integers(180, size=count)
    lefts = labels % 3 * 210 + generator.integers(180, size=count)
    crops = [
        photos[k // 6][t : t + 24, x : x + 24] for k, t, x in zip(labels, tops, lefts, strict=True)
    ]
    return (np.array(crops) * generator.uniform(0.4, 1, (count, 1, 1, 1))).astype("u1"), labels


def woven_textures(count, generator):
    """Coloured gratings in noise, of four directions and two wavelengths, at any phase."""
    labels, (down, across) = generator.integers(8, size=count), np.mgrid[:32, :32]
    angle = (labels % 4 * np.pi / 4 + generator.normal(0, 0.12, count))[:, None, None]
    phase = (down * np.cos(angle) + across * np.sin(angle)) * (0.8 + labels // 4 * 0.5)[
        :, None, None
    ]
    fourier = np.sin(phase + generator.uniform(0, 7, (count, 1, 1)))[..., None]
    noise = generator.normal(0, 2, (count, 32, 32, 3))
    return fourier * generator.uniform(0.3, 1, (count, 1, 1, 3)) + noise, labels


def beside_raw(name, X, X_test, y, y_test, peer=None):
    flat = [x.reshape(len(x), -1) for x in (X, X_test)]
    ours = timed_score(ff.AutoClassifier(random_state=0), X, X_test, y, y_test)
    raw = timed_score(ff.AutoClassifier(random_state=0, effort="quick"), *flat, y, y_test)
    record("shapes", name, ours=ours, raw=raw, peer=peer)
    guard_errors("shapes", {f"{name}, patches": 100 - ours[0], f"{name}, raw values": 100 - raw[0]})


@pytest.mark.parametrize("make", [photo_regions, woven_textures])
def test_other_images(make):
    X, y = make(3000, np.random.default_rng(0))
    beside_raw(make.__name__.replace("_", " "), X[:1500], X[1500:], y[:1500], y[1500:])


@pytest.mark.parametrize("name", ["GunPoint", "ArrowHead", "OSULeaf", "ItalyPowerDemand"])
def test_time_series(name):
    rocket = pytest.importorskip("aeon.classification.convolution_based").MiniRocketClassifier
    datasets = pytest.importorskip("aeon.datasets")
    folder = Path(datasets.__file__).parent / "data" / name
    (X, y), (X_test, y_test) = (
        datasets.load_from_ts_file(str(folder / f"{name}_{part}.ts")) for part in ("TRAIN", "TEST")
    )
    rocket(n_jobs=2, random_state=0).fit(X, y).predict(X)  # which compiles it
    peer = timed_score(rocket(n_jobs=2, random_state=0), X, X_test, y, y_test)
    beside_raw(name, X.transpose(0, 2, 1), X_test.transpose(0, 2, 1), y, y_test, peer)
