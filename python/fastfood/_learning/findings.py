"""What the search found, beside the model itself: as an object, as text and as stored bytes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .. import _binding
from .spread import N_KNOTS, Spread

_MOST_LISTED = 40  # columns


@dataclass(frozen=True)
class Findings:
    n_rows: int
    n_tuning_rows: int
    n_held_rows: int
    parts: list[tuple[str, float]]  # the candidates in the model, and their shares of it
    scores: dict[str, float]  # on the held-out rows
    warped: list[int]  # of the user's columns, in a model of format version 2
    importances: np.ndarray
    means: np.ndarray  # of the input columns
    spread: Spread | None
    patches: str = ""  # their description, if the rows are images or signals
    treatments: list[str] | None = None  # what a table's model makes of each of the user's columns
    recalls_rows: bool = False  # the model has a term for the training rows, since they repeat
    validation: str = ""  # a sentence on how rows were held out
    set_thresholds: list[tuple[float, float]] | None = None  # as _auto/conformal.py gives them
    has_unequal_lengths: bool = False  # of its signals

    def text(self, columns: Sequence[tuple[str, str, int | None]]) -> str:
        """Return the text of `summary()`.

        `columns` are each one's name, encoding, and place in `importances` if it has one.
        """
        tuned = f", tuned on {self.n_tuning_rows:,}" if self.n_tuning_rows < self.n_rows else ""
        scores = ", ".join(f"{name} {value:.4g}" for name, value in self.scores.items())
        lines = [f"Trained on {self.n_rows:,} rows{tuned}."]
        lines += [f"  {share:4.0%}  {description}" for description, share in self.parts]
        lines.append(f"Validation on {self.n_held_rows:,} rows: {scores}.")
        if self.validation:
            lines.append(self.validation)
        if self.recalls_rows:
            lines.append(
                "Rows repeat, so a known row also gets its mean target. That is not scored."
            )
        lines.append("")
        if self.patches:
            return "\n".join([self.patches, *lines[:-1]])
        ranked = sorted(columns, key=lambda c: 0 if c[2] is None else -self.importances[c[2]])
        used = [column for column in ranked if column[2] is not None]
        table = [("column", "importance", "treatment")]
        for name, encoding, place in used[:_MOST_LISTED] + [c for c in columns if c[2] is None]:
            if place is None:
                table.append((name, "-", encoding))
                continue
            share = self.importances[place]
            treatment = "warped and scaled" if place in self.warped else "scaled"
            if self.treatments is not None:
                treatment = self.treatments[place]
            if not share and place not in self.warped:
                treatment = "no effect"
            table.append((name, f"{share:.3f}", "; ".join(filter(None, (encoding, treatment)))))
        width = max(len(name) for name, _, _ in table)
        lines += [f"{name:{width}}  {share:>10}  {treatment}" for name, share, treatment in table]
        if rest := [self.importances[place] for _, _, place in used[_MOST_LISTED:]]:
            lines.append(f"{len(rest):,} more columns share an importance of {sum(rest):.3f}.")
        return "\n".join(lines)


_PLAIN = [f.name for f in fields(Findings) if f.name not in ("importances", "means", "spread")]


def _spread_shapes(n_outputs: int, n_levels: int) -> list[tuple[int, ...]]:
    by_output = [(n_outputs, size) for size in (N_KNOTS, N_KNOTS + 1)]
    return [(3,), (n_outputs,), *by_output, (n_levels,), (n_outputs, n_levels)]


def export_findings(findings: Findings) -> tuple[dict[str, Any], bytes]:
    notes = {name: getattr(findings, name) for name in _PLAIN}
    notes["columns"] = len(findings.importances)
    arrays, leverage_model = [findings.importances, findings.means], b""
    if spread := findings.spread:
        notes["levels"] = len(spread.levels)
        leverage_model = spread.leverage_model.encode()
        notes["signed"] = spread.is_signed
        arrays += [getattr(spread, f.name) for f in fields(Spread)[1:-1]]
    return notes, b"".join(array.astype("<f8").tobytes() for array in arrays) + leverage_model


def restore_findings(notes: dict[str, Any], data: bytes, model: _binding.Model) -> Findings:
    shapes: list[tuple[int, ...]] = [
        (notes["columns"],),
        (model.table_sizes.columns or model.n_inputs,),
    ]
    if model.loss == "squared_error" and not (model.has_table or "log odds" in model.meanings()):
        shapes += _spread_shapes(model.n_outputs, notes["levels"])
    arrays, done = [], 0
    for shape in shapes:
        values = np.frombuffer(data, "<f8", max(1, int(np.prod(shape, dtype=object))), done)
        arrays.append(values.astype(np.float64).reshape(shape))
        done += values.nbytes
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("its findings are not finite")
    spread = None
    if arrays[2:]:
        novelties, units, knots, coefficients, levels, quantiles = arrays[2:]
        leverage_model = _binding.decode_model(data[done:])
        is_signed = bool(notes.get("signed"))
        spread = Spread(
            leverage_model, novelties, units, knots, coefficients, levels, quantiles, is_signed
        )
    if spread and spread.leverage_model.map.n_features != model.map.n_features:
        raise ValueError("its intervals are for other columns")
    if (treatments := notes.get("treatments")) is not None:
        treatments = [str(treatments[place]) for place in range(len(arrays[0]))]
    if (thresholds := notes.get("set_thresholds")) is not None:
        thresholds = [(float(level), float(least)) for level, least in thresholds]
    return Findings(
        n_rows=int(notes["n_rows"]),
        n_tuning_rows=int(notes["n_tuning_rows"]),
        n_held_rows=int(notes["n_held_rows"]),
        parts=[(str(text), float(share)) for text, share in notes["parts"]],
        scores={str(name): float(value) for name, value in dict(notes["scores"]).items()},
        warped=[int(place) for place in notes["warped"]],
        importances=arrays[0],
        means=arrays[1],
        spread=spread,
        patches=str(notes["patches"]),
        treatments=treatments,
        recalls_rows=bool(notes.get("recalls_rows")),
        validation=str(notes.get("validation", "")),
        set_thresholds=thresholds or None,
        has_unequal_lengths=bool(notes.get("has_unequal_lengths")),
    )
