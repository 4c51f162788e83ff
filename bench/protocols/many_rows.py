"""A made-up table of millions of rows with a rich signal. Each fit is a process of its own:

    python many_rows.py {file,dask,lightgbm} MILLIONS FOLDER

It prints the error on further rows, the seconds, and the peak memory of its largest process.
"""

from __future__ import annotations

import json
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import fastfood as ff
from fastfood._cli.main import main
from tasks import Task, lightgbm_error

_GROUP_ROWS, _N_TERMS, _TEST_GROUP = 125_000, 150, 10_000


def rows(group: int) -> pd.DataFrame:
    """Return eight numbers, a shop and a target, which sums bumps, steps and the shop's slopes."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng([1, group])
    X, shop = rng.normal(size=(_GROUP_ROWS, 8)), rng.integers(200, size=_GROUP_ROWS)
    y = np.sum(fixed.normal(size=(200, 8))[shop] * X, axis=1) / 2
    for term in range(_N_TERMS):
        own = X[:, fixed.choice(8, 3, replace=False)] - fixed.normal(size=3)
        shape = np.all(own > 0, axis=1) if term % 2 else np.exp(-np.sum(own**2, axis=1))
        y += 2 * fixed.normal() * shape
    shops = pd.Categorical.from_codes(shop, [f"shop {k}" for k in range(200)])
    frame = pd.DataFrame(X, columns=list("abcdefgh")).astype(np.float32)
    return frame.assign(shop=shops, y=y + 0.3 * rng.normal(size=_GROUP_ROWS))


def parquet_file(millions: int, folder: Path) -> Path:
    path = folder / f"{millions}.parquet"
    if not path.exists():
        with pq.ParquetWriter(path, pa.Schema.from_pandas(rows(0), preserve_index=False)) as writer:
            for group in range(millions * 1_000_000 // _GROUP_ROWS):
                writer.write_table(pa.Table.from_pandas(rows(group), preserve_index=False))
    return path


@contextmanager
def cluster(n_workers: int) -> Iterator[Any]:
    """Yield the client of so many workers, each a process with one thread."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=n_workers, **options) as workers, Client(workers) as client:
        yield client


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def measure(way: str, path: Path) -> dict[str, float]:
    test = rows(_TEST_GROUP)
    truth, peaks, started = test.pop("y").to_numpy(), [], time.perf_counter()
    if way == "lightgbm":
        X = pd.concat([pd.read_parquet(path), test.assign(y=truth)])
        y = X.pop("y").to_numpy()
        error = lightgbm_error(Task(X, y, len(y) - len(truth)))
        return {"error": error, "seconds": time.perf_counter() - started}
    if way == "file":
        main(["train", str(path), "--target", "y", "--threads", "2", "-o", f"{path}.mck"])
        model = ff.load(f"{path}.mck")
    else:
        import dask.dataframe as dd

        with cluster(2) as client:
            frame = dd.read_parquet(path, split_row_groups=True)
            model = ff.dask.fit(ff.AutoRegressor(random_state=0), frame[list(test)], frame.y)
            peaks += client.run(peak_megabytes).values()
    seconds, error = (
        time.perf_counter() - started,
        np.mean((model.predict(test) - truth) ** 2) ** 0.5,
    )
    return {"error": float(error), "seconds": seconds, "megabytes": max([peak_megabytes(), *peaks])}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], parquet_file(int(sys.argv[2]), Path(sys.argv[3])))))
