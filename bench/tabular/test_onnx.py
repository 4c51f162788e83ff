"""Exported graphs under ONNX Runtime, beside `predict`: their results, sizes and speeds."""

import statistics

import numpy as np
import pandas as pd
import pytest

import fastfood as ff
from raw_tables import our_model
from records import judge_all, timed

onnxruntime = pytest.importorskip("onnxruntime")
pytestmark = pytest.mark.filterwarnings("ignore:X.*missing values")


def session_of(graph):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(graph.SerializeToString(), options)


def as_inputs(session, X, dates):
    inputs = {}
    for about in session.get_inputs():
        column = X[about.name]
        if about.type == "tensor(string)":
            texts = column.astype(object).map(lambda cell: str(cell).strip(), "ignore")
            inputs[about.name] = texts.fillna("").to_numpy(object)[:, None]
            continue
        if about.name in dates:
            times = pd.to_datetime(column, format="mixed", utc=True)
            column = (times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1)
        inputs[about.name] = pd.to_numeric(column, "coerce").to_numpy(float)[:, None]
    return inputs


def with_known_texts(table, session):
    """Return the test rows, less those of an unseen text, whose words a graph cannot read."""
    training, X = table.features[: table.n_training], table.features[table.n_training :]
    texts = X.select_dtypes(exclude=["number", "category"])
    for about in session.get_inputs():
        if about.type == "tensor(string)" and about.name in texts:
            X = X[X[about.name].isin(training[about.name])]
    return X


def test_raw_tables(raw_tables, tmp_path):
    errors, sizes, speeds, refused = {}, {}, [], []
    for name, table in raw_tables.items():
        model = our_model(table, "normal")
        model.fit(table.features[: table.n_training], table.targets[: table.n_training])
        try:
            graph = ff.to_onnx(model.set_params(threads=1))
        except ValueError:
            refused.append(name)
            continue
        ff.save(model, tmp_path / "model")
        sizes[name] = graph.ByteSize() / (10 * (tmp_path / "model").stat().st_size + 1e6)
        session = session_of(graph)
        X = with_known_texts(table, session)
        predict, inputs = (
            model.predict_proba if table.classifies else model.predict,
            as_inputs(session, X, table.dates),
        )
        ours = predict(X).reshape(len(X), -1)
        errors[name] = abs(session.run(None, inputs)[-1] - ours).max() / ours.std()
        ratios = [
            timed(session.run, None, inputs)["seconds"] / timed(predict, X)["seconds"]
            for _ in range(5)
        ]
        speeds.append(statistics.median(ratios))
    judge_all(
        "onnx",
        ("raw tables that export", len(errors), ">= 16", "not " + ", ".join(refused)),
        (
            "greatest difference, in millionths of the deviation",
            1e6 * max(errors.values()),
            "<= 100",
            max(errors, key=errors.get),
        ),
        ("greatest size, over ten times the model's plus 1 MB", max(sizes.values()), "<= 1x"),
        (
            "time over ours on the test rows, geometric mean",
            statistics.geometric_mean(speeds),
            "<= 5x",
            f"{min(speeds):.1f} to {max(speeds):.1f}",
        ),
    )


def test_a_fastfood_classifier(mnist, compare):
    X, X_test, y, _ = mnist
    model = ff.FastfoodClassifier(8192, max_iter=1, random_state=0).fit(X[:5000], y[:5000])
    session, rows = session_of(ff.to_onnx(model)), X_test[:1000].astype(float)
    assert np.allclose(session.run(None, {"X": rows})[1], model.predict_proba(rows), atol=1e-5)
    timings = compare(
        lambda: model.predict_proba(rows), peer=lambda: session.run(None, {"X": rows})
    )
    judge_all(
        "onnx", ("time over ours, for 8,192 features of MNIST", timings.ratio("peer"), "<= 30x")
    )
