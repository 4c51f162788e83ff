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
from typing import Any

import fastfood as ff

RESULTS = Path(__file__).parent / "results"
ISA: str = ff.build_info()["isa"]


def cpu() -> str:
    """Virtual machines blur the name, so the family and model go with it."""
    info = Path("/proc/cpuinfo")
    found = dict(re.findall(r"(?m)^(.+?)\s*: (.*)", info.read_text() if info.exists() else ""))
    if "model name" not in found:
        return platform.processor() or platform.machine()
    name = re.sub(r"\(R\)|\(TM\)| Processor| CPU", "", found["model name"])
    return f"{name} (family {found.get('cpu family')}, model {found.get('model')})"


def record(table: str, case: object, **figures: Any) -> None:
    """A later record of the same case and instruction set replaces this one."""
    path = RESULTS / f"{table}.json"
    rows = {(row["isa"], row["case"]): row for row in read(table)}
    rows[ISA, case] = {"isa": ISA, "cpu": cpu(), "case": case, **figures}
    RESULTS.mkdir(exist_ok=True)
    path.write_text(json.dumps(list(rows.values()), indent=1))


def read(table: str) -> list[dict[str, Any]]:
    path = RESULTS / f"{table}.json"
    return json.loads(path.read_text()) if path.exists() else []


def meets(measured: float, target: str) -> bool:
    """A target reads ">= 2.5x", "<= 200 MB" or the like."""
    bound = float(re.findall(r"[\d.]+", target)[0])
    return measured >= bound if target.startswith(">=") else measured <= bound


def judge(table: str, case: str, measured: float, target: str, note: str = "") -> None:
    """Record a figure, and fail if it misses its target."""
    judge_all(table, (case, measured, target, note))


def judge_all(table: str, *figures: tuple[Any, ...]) -> None:
    """Each is judge's other arguments. All are recorded, even if one misses."""
    missed = []
    for case, measured, target, *note in figures:
        record(table, case, measured=float(measured), target=target, note="".join(note))
        if not meets(measured, target):
            missed.append(f"{case}: measured {measured:.4g}, against {target}")
    assert not missed, "; ".join(missed)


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
