"""Learns the model of a table, stage by stage. docs/auto.md says why each stage is there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ... import _binding
from ..._learning.data import Data
from ..._learning.parts import Part
from ..._learning.passes import coded_rows
from ..._support.arrays import Rows
from ..._support.progress import Stages
from ..._support.summary import summarise
from .. import search as wide
from ..blend import Blend, among, blend, blend_if_better
from ..column_scaling import Term, unit_variance_scaling
from ..multilabel import output_scaling
from ..result import Result, in_target_units
from ..sample import Tuning, beyond_the_sample, row_keys
from ..task import Task
from . import assembly, spread
from .additive import Additive, fit_additive
from .background import find_background, key_shares
from .fields import Field, positions_in
from .inputs import Inputs, make_inputs
from .product import Product, fit_product
from .recipes import MOST_BYTES, train_bags
from .repeats import repeat_term
from .waves import Bag, WaveTrainer

_FAR_ERROR, _LEAST_STRENGTH = 3.0, 0.1  # no column is ever quite irrelevant to being far


def _tries_fastfood(task: Task, columns: Sequence[_binding.CodedColumn]) -> bool:
    n_numbers = sum(column.kind == "number" for column in columns)
    return n_numbers >= task.effort.wide_from or len(columns) > task.effort.table_up_to


def _as_coordinates(
    model: _binding.Model, seed: int, keys: np.ndarray, known: np.ndarray, part: Part
) -> Part:
    """Return the part with each row replaced by its fields' values.

    Rows of the sample, which have the sorted `keys`, keep their out-of-fold statistics.
    """
    found, own = coded_rows(model, part.rows).features(), row_keys(seed, part)
    places = np.searchsorted(keys, own).clip(max=len(keys) - 1)
    is_known = keys[places] == own
    found[is_known] = known[places[is_known]]
    return replace(part, rows=Rows(found))


def _search_fastfood(
    task: Task, data: Data, tuning: Tuning, inputs: Inputs, untrained: _binding.Table, stage: Stages
) -> wide.Choice:
    """Search as for wide rows, on the fields' coordinates."""
    U = np.empty((tuning.part.rows.n_rows, len(inputs.fields)), np.float32)
    pairs = zip(inputs.fields, assembly.coordinates(inputs.fields), strict=True)
    for column, (field, line) in enumerate(pairs):
        U[:, column] = np.interp(field.positions, np.arange(field.n_slots), line)
    if not tuning.is_whole:
        order = np.argsort(tuning.keys)
        known = tuning.keys[order], U[order]
        data = data.map(partial(_as_coordinates, untrained.model(), task.seed, *known))
    tuning = replace(tuning, part=replace(tuning.part, rows=Rows(U)))
    moments = summarise(tuning.part.rows, task.seed, 0, tuning.part.weights)
    return wide.search(
        task, data, tuning, unit_variance_scaling(moments.mean, moments.variance), stage
    )


def _look_ups(
    task: Task, data: Data, tuning: Tuning, inputs: Inputs, untrained: _binding.Table, stage: Stages
) -> tuple[Additive, Blend, list[Bag]]:
    """Return the additive part, its calibration, and the bags of waves."""
    part, folds, fields = tuning.part, tuning.even_cuts(), inputs.pair_fields + inputs.fields
    stage("the additive part")
    additive = fit_additive(task, fields, positions_in(fields), part, folds)
    alone = blend(task, [additive.outputs], part)

    tick = stage("learning waves")
    strengths = additive.strengths[len(inputs.pair_fields) :]
    trainer = WaveTrainer(task, inputs.fields, strengths, tuning, alone.outputs)
    bags = train_bags(task, trainer, alone, tick)
    if not tuning.is_whole and bags:
        table, bias = assembly.assemble(untrained, inputs, additive, alone.factors[0], [])
        rest = beyond_the_sample(data, tuning, task.seed)
        models = untrained.model(), _biased(task, table, bias + alone.bias)
        bags = trainer.continued(bags, rest, *models, tick)
    return additive, alone, bags


def _blend_within_size(
    task: Task, candidates: list[np.ndarray], bags: list[Bag | Product], tuning: Tuning
) -> Blend:
    """Blend the candidates on the rows that all of them held out.

    The bags are those from the second on. While their waves would be too large, the one that gives
    least for its size is left out.
    """
    held = tuning.part.take(slice(min(tuning.n_validating, *map(len, candidates))))
    outputs = np.array([own[: held.rows.n_rows] for own in candidates])
    sizes, is_allowed = np.zeros(len(outputs)), np.ones(len(outputs), bool)
    for place, bag in enumerate(bags, 1):
        n_slots = bag.members[0].phases.shape[1]
        sizes[place] = bag.n_tiles * _binding.tile_bytes(n_slots, task.n_outputs)
    while True:
        found = among(blend_if_better(task, list(outputs[is_allowed]), held), is_allowed)
        used = np.flatnonzero(sizes * found.factors)
        if sizes[used].sum() <= MOST_BYTES or len(used) == 1:
            return found
        is_allowed[used[np.argmin(found.shares[used] / sizes[used])]] = False


def _biased(task: Task, table: _binding.Table, bias: np.ndarray) -> _binding.Model:
    model = table.model(task.loss, task.seed)
    model.set_weights(model.weights()[0], np.asarray(bias, np.float64), 0)
    return model


def _with_spread(
    task: Task,
    table: _binding.Table,
    fields: Sequence[Field],
    strengths: np.ndarray,
    tuning: Tuning,
    outputs: np.ndarray,
    scaling: np.ndarray,
) -> _binding.Table:
    """Return the table with a spread that is learnt from the held-out outputs.

    Far beyond a number's training values, the scale grows by a few times its strength.
    """
    outputs = outputs[: spread.MOST_ROWS]
    held, folds = tuning.part.take(slice(len(outputs))), tuning.even_cuts(len(outputs))
    found, typical_errors = spread.fit_spread(task, fields, held, outputs, folds, scaling)
    far_errors = _FAR_ERROR * (strengths[:, None] + _LEAST_STRENGTH)
    return assembly.with_spread(
        table, fields, found, np.log1p(far_errors / (typical_errors + 1e-6))
    )


def _treatments(inputs: Inputs, has_pairs: bool) -> dict[int, list[str]]:
    found: dict[int, list[str]] = {}
    for field in inputs.fields:
        found.setdefault(field.column, []).append(field.name)
    for pair in inputs.pairs if has_pairs else ():
        found.setdefault(pair.columns[0], []).append("pairs")
    return found


def search_table(
    task: Task,
    columns: Sequence[_binding.CodedColumn],
    data: Data,
    tuning: Tuning,
    scaling: np.ndarray,
    stage: Stages,
) -> Result:
    """Learn the model of a table.

    Candidates are judged on held-out rows, and blended: the additive part, bags of waves, and for
    many numbers the models of wide rows. `scaling` is the targets' mean and deviation.
    """
    is_wide = len(columns) > task.effort.table_up_to
    tick = stage("preparing the columns")
    inputs = make_inputs(task, columns, tuning, is_wide, tick)
    untrained = assembly.untrained_table(columns, inputs, task.n_outputs)

    candidates, bags, choice = [], list[Bag | Product](), None
    if not is_wide:
        additive, alone, trained = _look_ups(task, data, tuning, inputs, untrained, stage)
        product = fit_product(task, inputs.fields, tuning, scaling)
        bags = [*trained, product] if product else [*trained]
        candidates += [additive.outputs, *(bag.outputs for bag in bags)]
    if _tries_fastfood(task, columns):
        choice = _search_fastfood(task, data, tuning, inputs, untrained, stage)
        candidates.append(choice.blend.outputs)
    found = _blend_within_size(task, candidates, bags, tuning)

    bias, additive_factor = found.bias, 0.0
    parts: list[tuple[str, float]] = []
    terms: list[tuple[float, Term]] = []
    if is_wide:
        table = assembly.with_outer_knots(untrained, inputs.fields, untrained.effects)
        strengths = np.zeros(len(inputs.fields))
    else:
        strengths = additive.strengths[len(inputs.pair_fields) :]
        chosen = [(f, bag) for f, bag in zip(found.factors[1:], bags, strict=False) if f]
        boosted = sum(factor for factor, bag in chosen if bag.is_boosted)
        additive_factor = found.factors[0] + boosted * alone.factors[0]
        table, own_bias = assembly.assemble(untrained, inputs, additive, additive_factor, chosen)
        bias = bias + own_bias + boosted * alone.bias
        names = ["the additive part", *(bag.describe() for bag in bags)]
        parts += zip(names, found.shares.tolist(), strict=False)
    if choice and (factor := float(found.factors[-1])):
        terms = [(factor * own, term) for own, term in choice.terms]
        bias = bias + factor * choice.blend.bias
        parts += [(name, share * float(found.shares[-1])) for name, share in choice.parts()]

    stage("calibrating")
    if not (task.n_classes or task.is_multilabel):
        table = _with_spread(task, table, inputs.fields, strengths, tuning, found.outputs, scaling)
    scaling = output_scaling(task, tuning.part, found.outputs, scaling)

    def finished(table: _binding.Table) -> _binding.Model:
        return in_target_units(task, _biased(task, table, bias), terms, scaling)

    model, treatments = finished(table), _treatments(inputs, additive_factor != 0)
    if not (terms or is_wide):
        table = replace(table, background=find_background(table, model, tuning.part))
        model = finished(table)
    result = Result(model, found.outputs, parts, scaling, treatments=treatments)
    # The elements of a vector are one player, which the explanation of repeats cannot follow.
    if is_wide or any(column.continues_vector for column in columns):
        return result
    if not (term := repeat_term(task, tuning, found.outputs, model, scaling)):
        return result
    table = replace(table, derivations=[*table.derivations, term])
    if table.background:
        shares = key_shares(table, tuning.part)
        table = replace(table, background=replace(table.background, shares=shares))
    return replace(result, model=finished(table), plain_model=model)
