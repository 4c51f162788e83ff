"""Dask frames whose rows or partitions are not what they seem."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import fastfood as ff

COLUMNS = ["a", "b"]
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), columns=COLUMNS)
TABLE = TABLE.assign(y=np.sin(TABLE.a) + TABLE.b, key=np.arange(400))


def ridge():
    return ff.FastfoodRidge(32, sigma=1.0, random_state=0)


@pytest.mark.parametrize("method", ["disk", "tasks"])
def test_rows_keep_their_targets_through_a_merge(method):
    left, right = TABLE[[*COLUMNS, "key"]], TABLE[["y", "key"]].sample(frac=1, random_state=0)
    left, right = dd.from_pandas(left, 8), dd.from_pandas(right, 8)
    merged = left.merge(right, on="key", shuffle_method=method)
    model = ff.dask.fit(ridge(), merged[COLUMNS], merged.y)
    assert_allclose(model.coef_, ridge().fit(TABLE[COLUMNS], TABLE.y).coef_, atol=1e-8)


def test_rows_that_may_not_line_up_are_refused():
    mixed = dd.from_pandas(TABLE, 8).shuffle("key", shuffle_method="disk")
    arrays = mixed[COLUMNS].to_dask_array(), mixed.y.to_dask_array()
    for X, y in ((mixed[COLUMNS], TABLE.y.to_numpy()), arrays):
        with pytest.raises(ValueError, match="line up"):
            ff.dask.fit(ridge(), X, y)
    X, y = (dd.from_pandas(part, 1, sort=False) for part in (TABLE[COLUMNS], TABLE.y[::-1]))
    with pytest.raises(ValueError, match="different orders"):
        ff.dask.fit(ridge(), X, y)
    with pytest.raises(TypeError, match="ff.dask.fit"):
        ridge().fit(X, y)


def test_fused_partitions_and_later_training_do_not_change_a_prediction(tmp_path):
    dd.from_pandas(TABLE.assign(**dict.fromkeys("stuvwx", 1.5)), 8).to_parquet(tmp_path)
    X, model = dd.read_parquet(tmp_path)[COLUMNS].fillna(0), ridge().fit(TABLE[COLUMNS], TABLE.y)
    expected, lazy = model.predict(TABLE[COLUMNS]), ff.dask.predict(model, X)
    model.partial_fit(TABLE[COLUMNS], -TABLE.y)
    assert_array_equal(lazy.compute(), expected)


@pytest.mark.parametrize(("scheduler", "each"), [("threads", 2), ("synchronous", 8)])
def test_tasks_share_the_threads(scheduler, each, monkeypatch):
    asked, X = set(), da.from_array(TABLE[COLUMNS].to_numpy(), (100, 2))

    def spy(original):
        return lambda *args: (asked.add(args[-1]), original(*args))

    for cls, name in ((ff._binding.Map, "transform"), (ff._binding.MapModel, "features")):
        monkeypatch.setattr(cls, name, spy(getattr(cls, name)))
    with dask.config.set(scheduler=scheduler, num_workers=4), threadpool_limits(8, "mckernel"):
        ff.dask.transform(ff.rbf(2, 8), X).compute()
        ff.dask.fit(ridge(), X, X[:, 0])
    assert asked == {each}
