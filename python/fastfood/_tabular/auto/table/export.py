"""Turns a blend of candidates into the stored model, with what intervals and explanations need."""

from dataclasses import replace

from fastfood import _binding
from fastfood._tabular.auto.result import Result, unscaled_sum
from fastfood._tabular.auto.selection.blend import Blend
from fastfood._tabular.auto.selection.multilabel import with_calibrated_labels
from fastfood._tabular.auto.uncertainty.table_error_scale import with_error_scale

from .background import find_background, key_shares
from .candidates import TableProblem
from .draft import Draft
from .repeats import repeat_term

_MAX_EXPLAINED = 1024  # columns, as MCK_MAX_USER_COLUMNS


def _treatments(draft: Draft) -> dict[int, list[str]]:
    inputs, names = draft.layout.inputs, dict[int, list[str]]()
    for feature in inputs.features:
        names.setdefault(feature.column, []).append(feature.name)
    if draft.pair_effects.any():
        for pair in inputs.pairs:
            names.setdefault(pair.columns[0], []).append("pairs")
    return names


def export(
    problem: TableProblem, components: list[tuple[str, float]], blend: Blend, draft: Draft
) -> Result:
    sample, held_out = problem.validation.batch, problem.validation.held_out(len(blend.scores))
    objective = with_calibrated_labels(problem.task.objective, held_out, blend.scores)

    def model_of(table: _binding.Table) -> _binding.TableModel:
        return unscaled_sum(objective, draft.with_bias(table), draft.kernel_terms)

    table = with_error_scale(problem, draft.table(), blend.scores)
    if problem.additive and not draft.kernel_terms and len(table.columns) <= _MAX_EXPLAINED:
        table = replace(table, background=find_background(table, model_of(table), sample))
    model = model_of(table)
    result = Result(
        model, objective, held_out, blend.scores, components, treatments=_treatments(draft)
    )
    if not (term := repeat_term(problem, draft, blend.scores)):
        return result
    table = replace(table, derivations=[*table.derivations, term])
    if table.background:
        table = replace(
            table, background=replace(table.background, shares=key_shares(table, sample))
        )
    return replace(result, model=model_of(table), plain_model=model)
