"""CIFAR-10 on two threads, beside a small convolutional network."""

import time
from pathlib import Path

import numpy as np
import pytest

import fastfood as ff
from cifar import read_images
from records import extra_megabytes, judge, judge_all, record

torch = pytest.importorskip("torch")
from small_network import SmallNetwork  # noqa: E402

pytestmark = pytest.mark.usefixtures("two_threads")
# The least accuracy, and the most time in epochs of the network.
TARGETS = {"quick": (72, 0.5), "normal": (77, 2), "thorough": (82, 8)}


@pytest.fixture(scope="module")
def cifar(request):
    folder = Path(request.config.getoption("--cifar") or pytest.skip("needs --cifar FOLDER"))
    torch.set_num_threads(2)
    return read_images(folder / "train"), read_images(folder / "test")


def timed_score(model, cifar, n_rows=None):
    (X, y), test = cifar
    started = time.perf_counter()
    accuracy = 100 * model.fit(X[:n_rows], y[:n_rows]).score(*test)
    return {"accuracy": accuracy, "seconds": time.perf_counter() - started}


@pytest.mark.headline
@pytest.mark.parametrize(
    ("effort", "epochs"), [("quick", 1), ("normal", 2), (None, 4), ("thorough", 8)]
)
def test_accuracy_against_time(cifar, effort, epochs):
    ff.AutoClassifier(effort="quick").fit(cifar[0][0][:20], np.arange(20) % 2)  # imports all
    peer = timed_score(SmallNetwork(epochs), cifar)
    record("cifar_network", epochs, **peer)
    case = f"the network after {epochs} epoch{'s' * (epochs > 1)}"
    judge("cifar", case, peer["accuracy"], "%", f"{peer['seconds']:.0f} s")
    if effort:
        ours = timed_score(ff.AutoClassifier(effort=effort, random_state=0), cifar)
        record("cifar_efforts", effort, **ours)
        min_accuracy, max_epochs = TARGETS[effort]
        in_epochs = ours["seconds"] / peer["seconds"] * epochs
        judge_all(
            "cifar",
            (f"{effort}, accuracy", ours["accuracy"], f">= {min_accuracy}%"),
            (f"{effort}, time", in_epochs, f"<= {max_epochs} epochs", f"{ours['seconds']:.0f} s"),
        )


@pytest.mark.parametrize(("n_rows", "epochs"), [(500, 60), (2000, 40), (10000, 20)])
def test_accuracy_against_the_number_of_images(cifar, n_rows, epochs):
    network = timed_score(SmallNetwork(epochs), cifar, n_rows)["accuracy"]
    ours = timed_score(ff.AutoClassifier(random_state=0), cifar, n_rows)["accuracy"]
    record("cifar_rows", n_rows, ours=ours, network=network)


def test_memory(cifar, tmp_path):
    X, y = cifar[0]
    np.savez(tmp_path / "cifar.npz", X=X, y=y)
    setup = f"X, y = np.load({str(tmp_path / 'cifar.npz')!r}).values()"
    extra = extra_megabytes(setup, "ff.AutoClassifier(random_state=0).fit(X, y)")
    judge("cifar", "normal, memory beyond the data", extra, "<= 1500 MB")
