"""What the figures were measured on."""

import os
import platform
from importlib.metadata import version

import pytest
from threadpoolctl import threadpool_info

from records import ISA, cpu, record


@pytest.mark.headline
def test_blas_runs_a_kernel_as_wide_as_ours():
    loaded = [info for info in threadpool_info() if info["user_api"] == "blas"]
    blas = max(loaded, key=lambda info: "numpy" in info["filepath"])  # peers bring their own
    names = "numpy", "scikit-learn", "catboost", "skrub", "faiss-cpu", "fht-cpu"
    packages = ", ".join(f"{name} {version(name)}" for name in names)
    record(
        "machine",
        "machine",
        text=f"{cpu()}, {os.cpu_count()} CPUs, {ISA}; "
        f"{blas['internal_api']} {blas['version']} on its {blas.get('architecture')} kernel; "
        f"Python {platform.python_version()}, {packages}.",
    )
    if ISA == "avx512" and blas["internal_api"] == "openblas":
        assert blas["architecture"] in ("SkylakeX", "Cooperlake", "SapphireRapids")
