"""Turns a blend of candidates into the stored model, with what intervals and explanations need."""

from __future__ import annotations

from dataclasses import replace

from ... import _binding
from ..blend import Blend
from ..multilabel import with_calibrated_labels
from ..result import Result, unscaled_sum
from .background import find_background, key_shares
from .candidates import Problem
from .draft import Draft
from .error_scale import with_error_scale
from .repeats import repeat_term

_MOST_EXPLAINED = 1024  # columns, as MCK_MAX_PLAYERS


def _treatments(draft: Draft) -> dict[int, list[str]]:
    inputs, found = draft.layout.inputs, dict[int, list[str]]()
    for field in inputs.fields:
        found.setdefault(field.column, []).append(field.name)
    for pair in inputs.pairs if draft.pair_effects.any() else ():
        found.setdefault(pair.columns[0], []).append("pairs")
    return found


def export(problem: Problem, parts: list[tuple[str, float]], blend: Blend, draft: Draft) -> Result:
    sample, held = problem.validation.part, problem.validation.held(len(blend.scores))
    objective = with_calibrated_labels(problem.task.objective, held, blend.scores)

    def model_of(table: _binding.Table) -> _binding.Model:
        return unscaled_sum(objective, draft.with_bias(table), draft.kernel_terms)

    table = with_error_scale(problem, draft.table(), blend.scores)
    if problem.additive and not draft.kernel_terms and len(table.columns) <= _MOST_EXPLAINED:
        table = replace(table, background=find_background(table, model_of(table), sample))
    model = model_of(table)
    result = Result(model, objective, held, blend.scores, parts, treatments=_treatments(draft))
    if not (term := repeat_term(problem, draft, blend.scores)):
        return result
    table = replace(table, derivations=[*table.derivations, term])
    if table.background:
        table = replace(
            table, background=replace(table.background, shares=key_shares(table, sample))
        )
    return replace(result, model=model_of(table), plain_model=model)
