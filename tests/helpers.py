"""Independent references, and ways to run other processes."""

import os
import struct
import subprocess
import sys
import textwrap
from pathlib import Path

import mmh3
import numpy as np
import pytest
from scipy.linalg import hadamard

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"


posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's signals, forks or modes")


def tool_environment(**extra):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path} | {name: str(value) for name, value in extra.items()}


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_python(code, **environment):
    return run(sys.executable, "-c", textwrap.dedent(code), env=tool_environment(**environment))


def dense_frequencies(fm):
    """V = S H G P H B by matrix products."""
    H = hadamard(fm.block_size, float)
    blocks = zip(fm.B, fm.perm, fm.G, fm.S, strict=True)
    V = np.vstack([S[:, None] * (H @ (G[:, None] * (H * B)[perm])) for B, perm, G, S in blocks])
    return V[: (fm.n_components + 1) // 2, : fm.n_features]


def misaligned(array, offset):
    """A copy that starts `offset` bytes past a cache line."""
    block = np.empty(array.nbytes + 128, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, block, -block.ctypes.data % 64 + offset)
    copy[...] = array
    return copy


def seal(body, version=1):
    """A model file around `body`, as docs/format.md lays it out."""
    header = b"\x89MCK\r\n\x1a\n" + struct.pack("<IQ", version, len(body) + 40)
    file = header + mmh3.hash_bytes(header)[:4] + body
    return file + mmh3.hash_bytes(file)


def idx_bytes(array):
    code = {"u1": 8, "i1": 9, "i2": 11, "i4": 12, "f4": 13, "f8": 14}[array.dtype.str[1:]]
    header = struct.pack(f">HBB{array.ndim}I", 0, code, array.ndim, *array.shape)
    return header + array.astype(array.dtype.newbyteorder(">")).tobytes()


def peak_allocation(function):
    """The most bytes that Python and NumPy held during the call, beyond what they held before."""
    import tracemalloc

    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
