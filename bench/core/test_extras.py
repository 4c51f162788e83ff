"""PyTorch and Dask."""

import pickle
import runpy

import numpy as np
import pytest

import fastfood as ff
from records import ROOT, judge, record


def test_layer_against_nn_linear(compare):
    torch = pytest.importorskip("torch")
    torch.set_num_threads(1)
    x, grad = torch.randn(128, 4096, requires_grad=True), torch.randn(128, 4096)
    ours, dense = ff.torch.FastfoodLinear(4096, 4096), torch.nn.Linear(4096, 4096)
    matrix = ours(torch.eye(4096)).detach()
    torch.testing.assert_close(
        torch.autograd.grad(ours(x), x, grad)[0], grad @ matrix.T, atol=1e-4, rtol=0
    )

    def step(layer):
        return lambda: [
            torch.autograd.grad(layer(x), [x, *layer.parameters()], grad) and 0 for _ in range(3)
        ]

    timings = compare(step(ours), rounds=11, peer=step(dense))
    case = "`FastfoodLinear` forward and backward, 128 x 4,096 -> 4,096, against `nn.Linear`"
    judge("extras", case, timings.ratio("peer"), ">= 20x", f"{timings.median() / 3 * 1e3:.1f} ms")


def test_network_against_its_dense_twin(mnist):
    torch = pytest.importorskip("torch")
    torch.set_num_threads(2)
    example = runpy.run_path(str(ROOT / "examples" / "torch_mnist.py"))
    (ours, our_size), (dense, dense_size) = example["compare"](*mnist).values()
    note = f"{ours:.2%} with {our_size:,} parameters, against {dense:.2%} with {dense_size:,}"
    judge(
        "extras",
        "MNIST network: accuracy lost to its dense twin",
        100 * (dense - ours),
        "<= 0.5 points",
        note,
    )


def test_dask(compare, mnist):
    import dask
    import dask.array as da
    from distributed import Client, LocalCluster

    X, X_test, y, y_test = mnist
    order, model = np.argsort(y, kind="stable"), ff.FastfoodClassifier(random_state=0, threads=1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}

    def fit_on(client):
        client.run(lambda: bool(ff.FastfoodClassifier) and bool(ff.dask))
        parts = client.scatter(np.split(X[order], 8))
        rows = da.concatenate([da.from_delayed(part, (7500, 784), "f4") for part in parts])

        def fit():
            with client.as_current():
                ff.dask.fit(model, rows, y[order])

        return fit

    with (
        # Dask's own profiler wakes every worker 100 times a second, those of the idle cluster too.
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=1, **options) as small,
        LocalCluster(n_workers=2, **options) as large,
        Client(small) as one,
        Client(large) as two,
    ):
        timings = compare(fit_on(two), rounds=3, one=fit_on(one))
    accuracy = 100 * model.score(X_test, y_test)
    record(
        "dask",
        "round",
        bytes=len(pickle.dumps(model)),
        seconds_per_row=timings.median("one") / 10 / len(X),
    )
    local = 100 * model.set_params(threads=2).fit(X, y).score(X_test, y_test)
    case = "Dask on MNIST sorted by class: accuracy lost to a local fit"
    judge(
        "extras", case, local - accuracy, "<= 0.3 points", f"{accuracy:.2f}% against {local:.2f}%"
    )
    judge(
        "extras",
        "Dask on MNIST: two workers against one",
        timings.ratio("one"),
        ">= 1.6x",
        f"{timings.median():.0f} s",
    )
