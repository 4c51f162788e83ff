"""NoveltyDetector on two threads, beside IsolationForest and the nearest neighbours."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler

import fastfood as ff
from records import judge_all

pytestmark = [
    pytest.mark.usefixtures("two_threads"),
    pytest.mark.filterwarnings("ignore:.*cannot calibrate"),
]


def split(file, share):
    """Return rows to train on, rows to judge, and which of those are anomalies.

    Up to 8,000 ordinary rows of one half train, and up to 3,000 of the other half are judged with
    up to 1,500 anomalies. At most half of the anomalies make up a `share` of the training rows.
    """
    with np.load(file) as stored:
        order = np.random.default_rng(0).permutation(len(stored["y"]))
        X, is_anomaly = stored["X"][order].astype(float), stored["y"][order] == 1
    is_first_half = np.arange(len(X)) < len(X) // 2
    known, ordinary = X[is_first_half & ~is_anomaly][:8000], X[~is_first_half & ~is_anomaly][:3000]
    n_mixed = min(round(share / (1 - share) * len(known)), is_anomaly.sum() // 2)
    mixed, anomalies = X[is_anomaly][:n_mixed], X[is_anomaly][n_mixed:][:1500]
    if share:
        known = known[: round(n_mixed * (1 - share) / share)]
    truth = np.repeat([False, True], [len(ordinary), len(anomalies)])
    return np.vstack([known, mixed]), np.vstack([ordinary, anomalies]), truth


def ours(known, judged):
    return -ff.NoveltyDetector(random_state=0).fit(known).score_samples(judged)


def forest(known, judged):
    return -IsolationForest(random_state=0).fit(known).score_samples(judged)


def neighbours(known, judged):
    scaler = StandardScaler().fit(known)
    index = NearestNeighbors(n_neighbors=5).fit(scaler.transform(known))
    return index.kneighbors(scaler.transform(judged))[0].mean(axis=1)


@pytest.mark.parametrize("share", [0, 0.05])
def test_the_tables(request, share):
    folder = Path(request.config.getoption("--novelty") or pytest.skip("needs --novelty FOLDER"))
    splits = [split(file, share) for file in sorted(folder.glob("*.npz"))]

    def mean_auc(detect):
        return np.mean([100 * roc_auc_score(truth, detect(X, new)) for X, new, truth in splits])

    peers = f"neighbours {mean_auc(neighbours):.1f}%, IsolationForest {mean_auc(forest):.1f}%"
    case = "with 5% of anomalies in training" if share else f"mean AUC on {len(splits)} tables"
    figures = [(case, mean_auc(ours), ">= %" if share else ">= 87.5%", peers)]
    if not share:
        rates = [
            100 * np.mean(ff.NoveltyDetector(0.05, random_state=0).fit(X).predict(new[~truth]) < 0)
            for X, new, truth in splits
        ]
        note = f"{min(rates):.1f} to {max(rates):.1f}%"
        figures.append(("false alarms at a contamination of 5%", np.mean(rates), "<= 6%", note))
    judge_all("novelty", *figures)


def test_speed(compare):
    X, new = np.split(np.random.default_rng(0).normal(size=(110_000, 30)), [100_000])
    model, index = ff.NoveltyDetector(random_state=0).fit(X), NearestNeighbors().fit(X)
    timings = compare(
        lambda: model.score_samples(new),
        rounds=5,
        peer=lambda: index.kneighbors(new),
        fit=lambda: ff.NoveltyDetector().fit(X),
    )
    note = f"{timings.median() * 100:.1f} µs a row"
    judge_all(
        "novelty",
        ("scoring, over the neighbours among 100,000 x 30", timings.ratio("peer"), ">= 10x", note),
        ("fitting those", timings.median("fit"), "<= 10 s"),
    )
