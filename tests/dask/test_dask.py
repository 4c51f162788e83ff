import os
import pickle
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.metrics import log_loss

import fastfood as ff
from fastfood._tabular.auto.selection.efforts import EFFORTS
from fastfood.dask._graph import Graph

X, Y = make_friedman1(1500, random_state=0)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, processes=True, scheduler_kwargs=scheduler, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


pytestmark = pytest.mark.usefixtures("client")


def frame(data):
    return dd.from_pandas(pd.DataFrame(data).add_prefix("c"), npartitions=3)


@pytest.mark.parametrize(
    "wrap",
    [frame, lambda x: da.from_array(x, (400, 3)), lambda x: da.from_array(x, ((700, 0, 800), -1))],
)
def test_transform_equals_the_local_result(wrap):
    fm, data = ff.rbf(10, 101), X.astype("f4")
    lazy = ff.dask.transform(fm, wrap(data))
    assert isinstance(lazy, da.Array) and lazy.dtype == "f4"
    assert_array_equal(lazy.compute(), fm.transform(data), strict=True)


def test_only_the_recipe_travels():
    lazy = ff.dask.transform(ff.rbf(10, 2**20), da.ones((8, 10), chunks=2))
    assert len(pickle.dumps(lazy)) < 20_000


@pytest.mark.parametrize(
    "options", [{"n_components": 200, "sigma": "median"}, {"n_components": 1600, "alpha": "auto"}]
)
def test_ridge_equals_the_local_fit(options):
    local = ff.FastfoodRidge(random_state=0, **options).fit(X, Y)
    model = ff.dask.fit(clone(local), da.from_array(X, (170, 4)), da.from_array(Y, 400))
    assert_allclose(model.predict(X, return_std=True), local.predict(X, return_std=True), atol=1e-5)
    assert_array_equal(
        ff.dask.predict(model, da.from_array(X, ((0, 1500), 5))).compute(), model.predict(X)
    )


def test_the_regressor_on_frames():
    data = frame(np.column_stack([X, Y]))
    model = ff.FastfoodRegressor(512, max_iter=10, random_state=0)
    assert ff.dask.fit(model, data.drop(columns="c10"), data["c10"]) is model
    assert list(model.feature_names_in_) == [f"c{k}" for k in range(10)]
    error = ff.dask.predict(model, data.drop(columns="c10")).compute() - Y
    assert error.std() < 1.1 * (clone(model).fit(X, Y).predict(X) - Y).std()


def sorted_digits(digits):
    data, _, y, _ = digits
    order = np.argsort(y, kind="stable")
    return da.from_array(data[order], (135, -1)), da.from_array(y[order].astype(str), 135)


@pytest.mark.parametrize("n_shards", [None, 5])
@pytest.mark.slow
def test_the_classifier_on_partitions_sorted_by_class(n_shards, digits):
    """Over several seeds, so that no one row decides."""
    data, X_test, y, y_test = digits
    is_missing = []
    for seed in range(4):
        model = ff.FastfoodClassifier(2048, max_iter=15, class_weight="balanced", random_state=seed)
        local = clone(model).fit(data, y)
        ff.dask.fit(model, *sorted_digits(digits), n_shards=n_shards)
        predicted = ff.dask.predict(model, da.from_array(X_test, 100)).compute()
        accuracy = np.mean(predicted == y_test.astype(str))
        losses = [log_loss(y_test, m.predict_proba(X_test)) for m in (model, local)]
        is_missing.append([local.score(X_test, y_test) - accuracy, losses[0] / losses[1]])
        assert model.loss_curve_[-1] < model.loss_curve_[0] / 5
    lost_accuracy, loss_ratio = np.mean(is_missing, axis=0)
    assert lost_accuracy < 0.005 and loss_ratio < 1.07


def test_bad_input():
    with pytest.raises(TypeError, match="Dask array or frame"):
        ff.dask.transform(ff.rbf(10, 4), X)
    with pytest.raises(ValueError, match="n_features is 3"):
        ff.dask.transform(ff.rbf(3, 4), da.from_array(X))
    with pytest.raises(ValueError, match="1500 rows and y 1499"):
        ff.dask.fit(ff.FastfoodRidge(), da.from_array(X), Y[1:])
    with pytest.raises(ValueError, match="NaN"):
        ff.dask.fit(ff.FastfoodRidge(), da.from_array(X * np.nan), Y)


def kill_a_worker(client, fitting, name, state):
    """Kill one while a task of this name is in this state, and wait for its replacement."""
    tasks, workers = client.cluster.scheduler.tasks, set(client.nthreads())
    while (
        not 0 < sum((t.prefix.name, t.state) == (name, state) for t in list(tasks.values())) < 120
    ):
        assert not fitting.done()
        time.sleep(0.002)
    os.kill(client.cluster.workers[0].pid, signal.SIGKILL)
    fitting.result(120)
    assert workers - set(client.nthreads())
    client.wait_for_workers(2)


@pytest.mark.slow
def test_losing_a_worker_in_mid_fit_gives_the_same_model(client, digits):
    model = ff.FastfoodClassifier(4096, max_iter=40, random_state=0)
    expected = ff.dask.fit(clone(model), *sorted_digits(digits)).coef_
    with ThreadPoolExecutor(1) as pool:
        fitting = pool.submit(ff.dask.fit, model, *sorted_digits(digits))
        kill_a_worker(client, fitting, "step", "waiting")
        assert_array_equal(fitting.result(120).coef_, expected)


def bumpy(n_rows):
    X = np.random.default_rng(0).normal(size=(n_rows, 4))
    return X, np.sin(2 * X[:, 0]) * X[:, 1] + np.cos(X[:, 2] * X[:, 3])


def test_an_automatic_model_is_the_same_on_the_workers_and_shows_its_progress(client, capsys):
    X, y = bumpy(3000)
    model = ff.AutoRegressor(effort="quick", random_state=0, verbose=1)
    expected = clone(model).set_params(verbose=0).fit(X, y).predict(X)
    with get_task_stream(client) as stream:
        ff.dask.fit(model, da.from_array(X, (700, 4)), y)
    assert_array_equal(model.predict(X), expected)
    assert len({task["worker"] for task in stream.data if task["key"][0].startswith("job")}) == 2
    assert re.search(r"Fourier features +\[.*[\d,]+ rows", capsys.readouterr().err)


@pytest.mark.parametrize("n_shards", [2, 7])
@pytest.mark.slow
def test_every_row_trains_where_it_lies_and_a_lost_worker_changes_nothing(
    n_shards, client, monkeypatch
):
    small = {"sample_rows": 500, "n_recipes": 1, "epochs": 8, "row_work": 1e4}
    monkeypatch.setitem(EFFORTS, "quick", replace(EFFORTS["quick"], **small))
    X, y = bumpy(18_000)
    data = da.from_array(X[2000:], (2000, 4)), y[2000:]
    model = ff.AutoRegressor(effort="quick", random_state=0)
    few = 1 - clone(model).fit(X[2000:2500], y[2000:2500]).score(X[:2000], y[:2000])
    expected = ff.dask.fit(clone(model), *data, n_shards=n_shards)
    assert 1 - expected.score(X[:2000], y[:2000]) < few / 3
    if n_shards == 2:
        with ThreadPoolExecutor(1) as pool:
            fitting = pool.submit(ff.dask.fit, model, *data, n_shards=2)
            kill_a_worker(client, fitting, "visit", "processing")
            assert_array_equal(fitting.result(120).predict(X), expected.predict(X))


def test_rows_keep_their_targets_through_a_shuffle_on_the_cluster():
    table = pd.DataFrame(X).add_prefix("x").assign(y=Y, key=np.arange(len(Y)))
    mixed, names = dd.from_pandas(table, 4).shuffle("key"), list(table)[:-2]
    model = ff.FastfoodRidge(32, sigma=1.0, random_state=0)
    expected = clone(model).fit(table[names], Y).coef_
    assert_allclose(ff.dask.fit(model, mixed[names], mixed.y).coef_, expected, atol=1e-7)
    with pytest.raises(ValueError, match="line up"):
        ff.dask.fit(model, mixed[names], Y)


def test_a_kernel_machine_solves_its_cells_on_the_workers(client):
    rows, targets = make_friedman1(2500, 5, random_state=0)
    model = ff.KernelRegressor(sigma=1.0, alpha=0.01, solver="local", random_state=0)
    with get_task_stream(client) as stream:
        ours = ff.dask.fit(clone(model), da.from_array(rows, (1000, 5)), targets)
    assert sum("job" in str(task["key"]) for task in stream.data) == 3
    assert_allclose(ours.predict(rows), model.fit(rows, targets).predict(rows), rtol=1e-9)


def test_butterfly_features_on_the_workers(rng):
    rows, feature_map = rng.normal(size=(60, 200)), ff.rbf(200, 600, method="butterfly")
    lazy = ff.dask.transform(feature_map, da.from_array(rows, (25, 200)))
    assert_array_equal(lazy.compute(), feature_map.transform(rows))


@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_large_value_reaches_the_workers_without_a_warning(rng):
    graph, values = Graph([]), rng.random(3_000_000)
    assert graph.compute(graph.add(np.sum, graph.put(values))) == values.sum()
