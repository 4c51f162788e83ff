"""Run the benchmarks, and rewrite the tables and plots of docs/performance.md.

Arguments go to pytest. ``--mnist``, ``--cifar``, ``--tables``, ``--raw``, ``--tasks`` and
``--novelty``, each with a folder, ``--release`` and ``--svc`` add cases.
``--headline`` or ``-k`` selects some.
Missed goals are listed. The exit status is 1 if a figure broke its guard in guards.csv.

``--set-guards``, alone, moves the guards to the figures that were last recorded.
"""

import os
import subprocess
import sys
from pathlib import Path

import fastfood as ff
import records
import report

NOTHING_SELECTED = 5


def passes(isa: str, *options: str) -> bool:
    # A forced OpenBLAS kernel would slow the peers.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    command = [sys.executable, "-m", "pytest", str(Path(__file__).parent), "-q", "--tb=line"]
    command += ["--benchmark-quiet", *options, *sys.argv[1:]]
    status = subprocess.run(command, env=environment | {"MCKERNEL_ISA": isa}).returncode
    return status in (0, NOTHING_SELECTED)


if __name__ == "__main__":
    if sys.argv[1:] == ["--set-guards"]:
        records.set_guards()
        sys.exit()
    best = ff.build_info()["available_isas"][-1]
    verdicts = [passes(best)] + ([passes("avx2", "-m", "both_isas")] if best == "avx512" else [])
    report.write()
    sys.exit(not all(verdicts))
