"""What an automatic fit reports beside its model, and the text of `summary()`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastfood._tabular.auto.uncertainty.error_scale import ErrorScale
from fastfood._tabular.columns.schema import DescribedColumn

_MAX_LISTED = 40  # columns
# Shares of a class's rows that its sets may miss. Model files depend on them.
CLASS_SET_LEVELS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)
_METRIC_NAMES = {
    "r2": "R^2",
    "rmse": "RMSE",
    "mae": "MAE",
    "log_loss": "log loss",
    "roc_auc": "AUC",
    "average_precision": "average precision",
}


@dataclass(frozen=True)
class Findings:
    n_rows: int
    n_tuning_rows: int
    n_held_out_rows: int
    components: list[tuple[str, float]]  # the candidates in the model, and their shares of it
    scores: dict[str, float]  # on the held-out rows
    importances: np.ndarray
    means: np.ndarray  # of the input columns
    error_scale: ErrorScale | None
    patches: str = ""  # their description, if the rows are images or signals
    treatments: list[str] | None = None  # what a table's model makes of each of the user's columns
    recalls_rows: bool = False  # the model has a term for the training rows, since they repeat
    validation: str = ""  # a sentence on how rows were held out
    set_thresholds: list[tuple[float, float]] | None = None  # as conformal.py gives them
    has_unequal_lengths: bool = False  # of its signals
    objective: str = ""  # a sentence on the loss and the link, unless they are the usual ones
    margin: tuple[str, float] | None = None  # the main score's name, and its 95% margin of error
    is_uncertain: bool = False  # the scores mean little
    limits: list[str] | None = None  # sentences on the bounds that the fit met
    # For each class, the least probability for a set, at each of CLASS_SET_LEVELS.
    class_thresholds: list[list[float]] | None = None

    def text(self, columns: Sequence[DescribedColumn], is_multilabel: bool) -> str:
        """Return the text of `summary()`."""
        tuned = f", tuned on {self.n_tuning_rows:,}" if self.n_tuning_rows < self.n_rows else ""
        names = _METRIC_NAMES | ({"accuracy": "label accuracy"} if is_multilabel else {})
        scores = ", ".join(f"{names.get(k, k)} {value:.4g}" for k, value in self.scores.items())
        lines = [f"Trained on {self.n_rows:,} rows{tuned}."]
        lines += [f"  {share:4.0%}  {description}" for description, share in self.components]
        lines += [self.objective] if self.objective else []
        lines.append(f"Validation on {self.n_held_out_rows:,} rows: {scores}.")
        if self.validation:
            lines.append(self.validation)
        if self.margin and math.isfinite(self.margin[1]):
            name, margin = self.margin
            lines.append(
                f"The margin of error, at 95%, is {margin:.2g} for the {names.get(name, name)}."
            )
        if self.is_uncertain:
            lines.append("These scores are too uncertain to mean much: they need more rows.")
        lines += self.limits or []
        if self.recalls_rows:
            lines.append(
                "Rows repeat, so a known row also gets its mean target. That is not scored."
            )
        lines.append("")
        if self.patches:
            return "\n".join([self.patches, *lines[:-1]])
        used = [column for column in columns if column.number is not None]
        used.sort(key=lambda column: -self.importances[column.number])
        left_out = [column for column in columns if column.number is None]
        table = [("column", "importance", "treatment")]
        for name, encoding, index in used[:_MAX_LISTED] + left_out:
            if index is None:
                table.append((name, "-", encoding))
                continue
            share = self.importances[index]
            treatment = "scaled" if self.treatments is None else self.treatments[index]
            if not share:
                treatment = "no effect"
            table.append((name, f"{share:.3f}", "; ".join(filter(None, (encoding, treatment)))))
        width = max(len(name) for name, _, _ in table)
        lines += [f"{name:{width}}  {share:>10}  {treatment}" for name, share, treatment in table]
        if rest := [self.importances[index] for _, _, index in used[_MAX_LISTED:]]:
            lines.append(f"{len(rest):,} more columns share an importance of {sum(rest):.3f}.")
        return "\n".join(lines)
