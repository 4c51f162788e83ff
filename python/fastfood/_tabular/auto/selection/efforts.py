"""How much work each effort may do. Budgets count operations, so no choice depends on a clock."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Effort:
    sample_rows: int  # that tuning may see
    sample_values: int
    n_recipes: int  # of Fourier features, in the first round for a table
    n_finalists: int  # of them, in the second round
    epochs: int  # of the first round
    first_work: float  # the budget of each round, in about nanoseconds of one core
    second_work: float
    second_size: float  # in ensembles of the first round, if they gain little
    row_work: float  # of all the further rounds, for each row of a table
    held_out_rows: int  # to validate on, over as many of five folds as that takes
    scale_steps: int
    scale_rows: int  # in each half of a step
    scale_frequencies: int
    ridge_width: int
    wide_width: int
    wide_from: int  # the input columns from which the wide map is tried
    table_up_to: int  # and up to which they get look-ups
    swaps: int  # rows that may be predicted to find the importances
    patch_rows: int  # images on which patches are chosen
    n_stages: int  # of patches, one on another, for images
    n_views: int  # of each image: with 2, its mirror image is tried
    n_filters: int  # this and the next three are those of images.plans.Widths
    n_stacked: int
    n_pooled: int
    n_projected: int


EFFORTS = {
    "quick": Effort(
        sample_rows=1 << 20,
        sample_values=1 << 23,
        n_recipes=2,
        n_finalists=1,
        epochs=16,
        first_work=1e9,
        second_work=3.5e9,
        second_size=1,
        row_work=3e4,
        held_out_rows=500,
        scale_steps=20,
        scale_rows=800,
        scale_frequencies=128,
        ridge_width=1024,
        wide_width=16384,
        wide_from=129,
        table_up_to=128,
        swaps=2000,
        patch_rows=500,
        n_stages=1,
        n_views=1,
        n_filters=64,
        n_stacked=512,
        n_pooled=2048,
        n_projected=512,
    ),
    "normal": Effort(
        sample_rows=1 << 20,
        sample_values=1 << 24,
        n_recipes=6,
        n_finalists=2,
        epochs=24,
        first_work=3e9,
        second_work=1.05e10,
        second_size=4,
        row_work=2e5,
        held_out_rows=1200,
        scale_steps=24,
        scale_rows=1000,
        scale_frequencies=256,
        ridge_width=2048,
        wide_width=32768,
        wide_from=65,
        table_up_to=256,
        swaps=4000,
        patch_rows=1000,
        n_stages=2,
        n_views=2,
        n_filters=128,
        n_stacked=2048,
        n_pooled=4096,
        n_projected=2048,
    ),
    "thorough": Effort(
        sample_rows=1 << 21,
        sample_values=1 << 25,
        n_recipes=6,
        n_finalists=4,
        epochs=48,
        first_work=2.4e10,
        second_work=1.2e11,
        second_size=24,
        row_work=2.4e6,
        held_out_rows=3000,
        scale_steps=48,
        scale_rows=2000,
        scale_frequencies=256,
        ridge_width=4096,
        wide_width=65536,
        wide_from=65,
        table_up_to=256,
        swaps=20000,
        patch_rows=3000,
        n_stages=2,
        n_views=2,
        n_filters=512,
        n_stacked=4096,
        n_pooled=8192,
        n_projected=4096,
    ),
}


_MULTIPLES = {"quick": 0.25, "normal": 1.0, "thorough": 12.0}  # about, of the work of "normal"
_BUDGETS = "first_work", "second_work", "second_size", "row_work"


def effort_of(effort: str | float) -> Effort:
    """Return a named effort, or that of so many times the work of "normal".

    Between the named ones every setting moves geometrically. Beyond them only the budgets do.
    """
    if isinstance(effort, str):
        return EFFORTS[effort]
    if same := [name for name, multiple in _MULTIPLES.items() if multiple == effort]:
        return EFFORTS[same[0]]
    named, settings = np.array(list(_MULTIPLES.values())), dict[str, Any]()
    for field in fields(Effort):
        values = [getattr(EFFORTS[name], field.name) for name in _MULTIPLES]
        power = float(np.interp(math.log(effort), np.log(named), np.log2(values)))
        if field.name in _BUDGETS:
            nearest = float(np.clip(effort, named[0], named[-1]))
            settings[field.name] = 2**power * float(effort) / nearest
        elif all(value.bit_count() == 1 for value in values):  # widths stay powers of two
            settings[field.name] = 2 ** round(power)
        else:
            settings[field.name] = round(2**power)
    return Effort(**settings)
