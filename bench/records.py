"""Measurements on their way to docs/performance.md."""

from __future__ import annotations

import json
import platform
import re
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import fastfood as ff
import guards

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "bench" / "results"
ISA: str = ff.build_info()["isa"]


def cpu() -> str:
    """Virtual machines blur the name, so the family and model go with it."""
    info = Path("/proc/cpuinfo")
    entries = dict(
        re.findall(r"(?m)^(.+?)\s*: (.*)", info.read_text("utf-8") if info.exists() else "")
    )
    if "model name" not in entries:
        return platform.processor() or platform.machine()
    name = re.sub(r"\(R\)|\(TM\)| Processor| CPU", "", entries["model name"])
    return f"{name} (family {entries.get('cpu family')}, model {entries.get('model')})"


def record(table: str, case: object, **figures: Any) -> None:
    """A later record of the same case and instruction set replaces this one."""
    path = RESULTS / f"{table}.json"
    rows = {(row["isa"], row["case"]): row for row in read(table)}
    rows[ISA, case] = {"isa": ISA, "cpu": cpu(), "case": case, **figures}
    RESULTS.mkdir(exist_ok=True)
    path.write_text(json.dumps(list(rows.values()), indent=1))


def read(table: str) -> list[dict[str, Any]]:
    path = RESULTS / f"{table}.json"
    return json.loads(path.read_text("utf-8")) if path.exists() else []


class Goal(NamedTuple):
    """It reads ">= 2.5x" or "<= 200 MB". With no number it only says which way is better, and a
    unit alone marks a peer's figure."""

    direction: str
    value: float | None
    unit: str

    @staticmethod
    def parse(text: str) -> Goal:
        direction, value, unit = re.findall(r"^([<>]=)? ?([\d.]+)?(.*)", text)[0]
        return Goal(direction, float(value) if value else None, unit)

    def allows(self, measured: float, bound: float | None) -> bool:
        if bound is None:
            return True
        return measured >= bound if self.direction == ">=" else measured <= bound


missed_goals: list[str] = []  # of this run, which conftest.py prints at its end


def judge(table: str, case: str, measured: float, goal: str, note: str = "") -> None:
    """Record a figure. Report it if it misses its goal, and fail if it breaks its guard."""
    judge_all(table, (case, measured, goal, note))


def judge_all(table: str, *figures: tuple[Any, ...]) -> None:
    """Each is judge's other arguments. All are recorded, even if one fails."""
    bounds, regressions = guards.read(), []
    for case, measured, text, *note in figures:
        record(table, case, measured=float(measured), goal=text, note="".join(note))
        goal, guard = Goal.parse(text), bounds.get((table, case, ISA))
        if not goal.allows(measured, goal.value):
            missed_goals.append(f"{table}: {case}: {measured:.4g}, against {text}")
        if not goal.allows(measured, guard):
            regressions.append(f"{case}: {measured:.4g} is beyond its guard of {guard}")
    assert not regressions, "; ".join(regressions)


def guard_errors(table: str, errors: dict[str, float]) -> None:
    """Hold each task to its own error, which a mean over tasks would hide."""
    judge_all(
        f"{table}_errors", *((f"error on {name}", e, "<= error") for name, e in errors.items())
    )


def set_guards() -> None:
    """Put a guard a little beyond each recorded figure of ours. Other guards stay."""
    bounds = guards.read()
    for table in (path.stem for path in RESULTS.glob("*.json")):
        for row in read(table):
            goal = Goal.parse(row.get("goal", ""))
            if goal.direction:
                bounds[table, row["case"], row["isa"]] = guards.bound_for(
                    table, row["case"], row["measured"], goal.unit.strip(), goal.direction == ">="
                )
    guards.write(bounds)


def extra_megabytes(setup: str, work: str) -> float:
    """How far `work` raises a new process's resident memory at its peak. Needs Linux."""
    code = f"""
import re, numpy as np, fastfood as ff
def kilobytes(field):
    return int(re.search(field + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
{textwrap.dedent(setup)}
with open("/proc/self/clear_refs", "w") as peak: peak.write("5")
before = kilobytes("VmRSS")
{textwrap.dedent(work)}
print(kilobytes("VmHWM") - before)
"""
    return int(subprocess.check_output([sys.executable, "-c", code]).split()[-1]) * 1024 / 1e6


def timed(function: Callable[..., float], *arguments: Any) -> dict[str, float]:
    """Return the error that the function gives, and the seconds that it took."""
    started = time.perf_counter()
    error = function(*arguments)
    return {"error": error, "seconds": time.perf_counter() - started}
