"""Guards: the bounds in guards.csv, which today's code passes and a regression fails.

A goal, which stands beside its measurement, says what we aim for, and missing it is only reported.
"""

import csv
import re
from pathlib import Path

FILE = Path(__file__).parent / "guards.csv"
Key = tuple[str, str, str]  # the table, the case and the instruction set

# How much worse than the recorded figure a guard is, as a factor.
_RATIO_OF_TIMES = 1.35
_SECONDS = 1.75  # no peer cancels the machine's own speed
_MEMORY = 1.3
_QUALITY = 1.05
_OWN_ERROR = 1.15  # of one task, which moves with the seed and the instruction set
_ERROR_RATE = 1.15  # of a percentage's distance from the ideal
_MEASURES_QUALITY = re.compile(
    r"^(linear|stages):|error|RMSE|loss|recall|score over|worst table|export|greatest size"
)


def read() -> dict[Key, float]:
    with FILE.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return {(row["table"], row["case"], row["isa"]): float(row["bound"]) for row in rows}


def bound_for(table: str, case: str, measured: float, unit: str, is_higher_better: bool) -> float:
    """Return a bound that leaves room for the noise of this kind of figure."""
    if unit == "%" and is_higher_better:
        return 100 - (100 - measured) * _ERROR_RATE
    if unit == "%":
        return measured + min(5, (100 - measured) / 2)
    if unit == "error":
        return measured * _OWN_ERROR
    if unit == "MB":
        return measured * _MEMORY + min(20, measured / 10)
    if unit in ("s", "ms"):
        return measured * _SECONDS
    if unit in ("", "points") and abs(measured) <= 1:  # a test's power, or a loss of accuracy
        return measured - 0.1 if is_higher_better else measured + 0.15
    factor = _QUALITY if _MEASURES_QUALITY.search(f"{table}: {case}") else _RATIO_OF_TIMES
    return measured / factor if is_higher_better else measured * factor


def write(bounds: dict[Key, float]) -> None:
    with FILE.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["table", "case", "isa", "bound"])
        writer.writerows([*key, f"{bound:.4g}"] for key, bound in sorted(bounds.items()))
