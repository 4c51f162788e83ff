"""Every pair of the regressor's options works."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

import fastfood as ff

CHOICES = {
    "loss": ["squared_error", "absolute_error", "huber", "quantile", "poisson", "gamma", "tweedie"],
    "outputs": [1, 2],
    "weights": [False, True],
    "monotone": [False, True],
    "split": [None, "groups", "order", "X_val"],
    "rows": ["narrow", "wide", "sparse"],
}


def covering_cases():
    """Draw cases until each pair of choices has met in one."""
    rng, met, cases = np.random.default_rng(0), set(), []

    def new_pairs(case):
        return set(combinations(case.items(), 2)) - met

    n_pairs = sum(len(a) * len(b) for a, b in combinations(CHOICES.values(), 2))
    while len(met) < n_pairs:
        drawn = [{k: v[rng.integers(len(v))] for k, v in CHOICES.items()} for _ in range(200)]
        cases.append(max(drawn, key=lambda case: len(new_pairs(case))))
        met |= new_pairs(cases[-1])
    return cases


@pytest.mark.parametrize("case", covering_cases(), ids=lambda c: "-".join(map(str, c.values())))
@pytest.mark.slow
def test_options_work_together(case, rng):
    X = rng.normal(size=(400, 140 if case["rows"] == "wide" else 3))
    y = np.exp(0.5 * X[:, : case["outputs"]] + 0.05 * rng.normal(size=(400, 1))).squeeze()
    rows = X
    if case["rows"] == "sparse":  # a narrow one would be made dense
        rows = sparse.hstack([sparse.csr_array(X), sparse.csr_array((400, 300))], format="csr")
    model = ff.AutoRegressor(loss=case["loss"], quantile=0.7, effort=0.05, random_state=0)
    if case["monotone"]:
        model.set_params(monotonic_cst=[1] + [0] * (rows.shape[1] - 1))
    arguments = {
        None: {},
        "groups": {"groups": np.arange(250) % 25},
        "order": {"order": np.arange(250)},
        "X_val": {"X_val": rows[250:320], "y_val": y[250:320]},
    }[case["split"]]
    weights = rng.uniform(0.5, 2, 250) if case["weights"] else None
    model.fit(rows[:250], y[:250], sample_weight=weights, **arguments)
    assert model.score(rows[320:], y[320:]) > 0.4
    low, high = np.moveaxis(model.predict_interval(rows[320:]), -1, 0)
    assert np.mean((low <= y[320:]) & (y[320:] <= high)) > 0.7
    if case["monotone"]:
        moved = np.asarray(rows[320:] + np.eye(rows.shape[1])[0])  # not old SciPy's np.matrix
        assert (model.predict(moved) >= model.predict(rows[320:]) - 1e-6).all()
