"""Each stage of the automatic learner earns its place: the error rises when it is taken out."""

import statistics

import numpy as np
import pytest

import fastfood as ff
from fastfood._losses.squared_error import SquaredError
from fastfood._tabular.auto.kernel import search
from fastfood._tabular.auto.selection import blend, scoring
from fastfood._tabular.auto.table import export
from fastfood._tabular.auto.table import search as table_search
from fastfood._tabular.auto.table.additive import solver as additive
from fastfood._tabular.auto.table.features import budget, inputs
from fastfood._tabular.auto.table.features import statistics as table_statistics
from fastfood._tabular.auto.table.fourier import ensembles
from numeric_tables import ours, outcome
from raw_tables import our_model
from records import judge

pytestmark = pytest.mark.usefixtures("two_threads")


def nothing(*arguments):
    return None


def best_alone(task, candidates, held):
    alone = [blend.blend(task, [outputs], held) for outputs in candidates]
    best = np.argmin([each.loss for each in alone])
    return blend.among(alone[best], np.arange(len(alone)) == best)


def fourier_alone(task, candidates, held):
    if len(candidates) == 1:
        return blend.blend(task, candidates, held)
    return blend.among(blend.blend(task, candidates[1:], held), np.arange(len(candidates)) > 0)


def equal_strengths(model, fields, fold=None):
    return np.ones(len(fields))


def no_calendar(days, calendar=inputs._binding.calendar):
    return np.zeros_like(calendar(days))


# What is replaced to take each stage out.
ABLATIONS = {
    "steps": [(budget, "_MAX_KNOTS", 2)],
    "exact values": [(inputs, "_exact_values", nothing)],
    "level means": [(inputs, "_MAX_WITHOUT_MEANS", 10**9), (inputs, "_pairs", lambda *_: ([], []))],
    "level counts": [(table_statistics, "level_counts", nothing)],
    "pairs of levels": [(table_statistics, "pair_scores", nothing)],
    "words": [(table_statistics, "word_scores", nothing)],
    "the calendar": [(inputs._binding, "calendar", no_calendar)],
    "the additive part": [
        (additive.Additive, "strengths", equal_strengths),
        (scoring, "blend_if_better", fourier_alone),
    ],
    "Fourier features": [(table_search, "CANDIDATES", table_search.CANDIDATES[::2])],
    "their second round": [(ensembles, "_MIN_GAIN", np.inf)],
    "the log link": [(SquaredError, "with_log_link", nothing)],
    "the blend": [(scoring, "blend_if_better", best_alone)],
    "the term for repeated rows": [(export, "repeat_term", nothing)],
}


def errors(raw_tables, tables):
    found = {name: outcome(name, ours(name, "quick"), *data)[0] for name, data in tables.items()}
    for name, table in raw_tables.items():
        found[name] = table.error_of(our_model(table, "quick"), table.features)
    return found


@pytest.fixture(scope="module")
def with_every_stage(raw_tables, tables):
    return errors(raw_tables, tables)


@pytest.mark.parametrize("stage", ABLATIONS)
def test_a_stage_for_tables(raw_tables, tables, with_every_stage, stage, monkeypatch):
    for replacement in ABLATIONS[stage]:
        monkeypatch.setattr(*replacement)
    without = errors(raw_tables, tables)
    ratios = {name: without[name] / error for name, error in with_every_stage.items()}
    changed = [ratio for ratio in ratios.values() if ratio != 1]
    most = max(ratios, key=ratios.get)
    note = f"{len(changed)} tables change; {ratios[most]:.2f}x on {most}"
    judge("stages", f"without {stage}", statistics.geometric_mean(changed), ">= 1x", note)


def test_the_scales_of_wide_rows(monkeypatch):
    X = np.random.default_rng(0).normal(size=(6000, 300))
    y = np.sin(X[:, 0] + X[:, 1]) + X[:, 2] * X[:, 3] + X[:, 4] ** 2

    def error():
        model = ff.AutoRegressor(effort="quick", random_state=0).fit(X[:4000], y[:4000])
        return np.std(model.predict(X[4000:]) - y[4000:])

    def unscaled(task, scaling, parts, tick):
        return [scaling.times(1 / scaling.length)] * len(parts)

    scaled = error()
    monkeypatch.setattr(search, "learn_scalings", unscaled)
    note = "5 of 300 columns matter"
    judge("stages", "without the scales of wide rows", error() / scaled, ">= 1x", note)
