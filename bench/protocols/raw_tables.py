"""Raw tables: how they are read and split, and how each learner is run and scored on them.

The folder has NAME.csv.gz for each row of its tables.csv, whose columns are `name`, `task`
("classify" or "regress"), `target`, and three lists of columns joined by "|": `codes` are integers
that stand for categories, and the peers are told of the `ids` and the `dates`.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, root_mean_squared_error

import fastfood as ff

THREADS = 2


@dataclass(frozen=True)
class RawTable:
    """Its rows are shuffled, and the first two thirds of them train."""

    features: pd.DataFrame
    targets: np.ndarray
    classifies: bool
    identifiers: list[str]
    dates: list[str]

    @property
    def n_training(self) -> int:
        return len(self.targets) * 2 // 3

    def error_of(self, model: Any, features: pd.DataFrame) -> float:
        """Fit the model, and return its log loss, or its RMSE over the targets' deviation."""
        training, test = features.iloc[: self.n_training], features.iloc[self.n_training :]
        known, truth = np.split(self.targets, [self.n_training])
        model.fit(training, known)
        if not self.classifies:
            return root_mean_squared_error(truth, model.predict(test)) / known.std()
        chances = np.maximum(model.predict_proba(test), 1e-7)
        return log_loss(truth, chances / chances.sum(axis=1)[:, None], labels=np.unique(known))

    def tidied(self) -> pd.DataFrame:
        """Return the features without identifiers, and with each date as five numbers."""
        features = self.features.drop(columns=self.identifiers + self.dates)
        for name in self.dates:
            texts = self.features[name].astype(str)
            moments = pd.to_datetime(texts, format="mixed", utc=True, errors="coerce")
            features[f"{name} days"] = (moments - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
            for part in ("month", "day", "day_of_week", "hour"):
                features[f"{name} {part}"] = getattr(moments.dt, part).astype(float)
        return features


def read_tables(folder: Path) -> dict[str, RawTable]:
    tables = {}
    for about in pd.read_csv(folder / "tables.csv", keep_default_na=False).to_dict("records"):
        codes, ids, dates = (
            list(filter(None, about[key].split("|"))) for key in ("codes", "ids", "dates")
        )
        frame = pd.read_csv(folder / f"{about['name']}.csv.gz", low_memory=False)
        frame = frame.sample(frac=1, random_state=0, ignore_index=True)
        frame[codes] = frame[codes].astype("category")
        classifies = about["task"] == "classify"
        targets = frame.pop(about["target"]).to_numpy(str if classifies else float)
        tables[about["name"]] = RawTable(frame, targets, classifies, ids, dates)
    return tables


def our_model(table: RawTable, effort: str) -> ff.AutoClassifier | ff.AutoRegressor:
    cls = ff.AutoClassifier if table.classifies else ff.AutoRegressor
    return cls(effort=effort, threads=THREADS, random_state=0)


def catboost_features(table: RawTable) -> tuple[pd.DataFrame, list[str]]:
    """Return the features, with every column that is no number as a category; and those."""
    features = table.tidied()
    categories = sorted(features.select_dtypes(exclude="number"))
    for name in categories:
        features[name] = features[name].astype(object).fillna("").astype(str)
    return features, categories


def catboost_model(table: RawTable, categories: list[str]) -> Any:
    """With its defaults."""
    import catboost

    cls = catboost.CatBoostClassifier if table.classifies else catboost.CatBoostRegressor
    return cls(cat_features=categories, thread_count=THREADS, verbose=0, allow_writing_files=False)


def skrub_error(table: RawTable) -> float:
    """Its pipeline encodes text, and ends in scikit-learn's boosted trees."""
    import skrub

    model = skrub.tabular_pipeline("classifier" if table.classifies else "regressor")
    model[-1].set_params(max_iter=1000, early_stopping=True, random_state=0)
    return table.error_of(model, table.tidied())
