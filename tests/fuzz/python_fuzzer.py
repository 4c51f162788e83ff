"""atheris's entry to the IDX reader and to ff.load: ``python_fuzzer.py idx|load CORPUS ...``.

Either may refuse its input with a ValueError, and nothing else.
"""

import inspect
import struct
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris
import mmh3

import fastfood as ff
from fastfood import _persistence
from fastfood._learning import storage, stored_labels, stored_ridge
from fastfood._learning.auto import findings
from fastfood._tables import binary, schema
from fastfood._tables.files import Input


def instrument(*modules):
    """atheris's import hook would hide the package's own files from importlib.resources."""
    for module in modules:
        owned = [
            v for v in vars(module).values() if getattr(v, "__module__", "") == module.__name__
        ]
        for item in owned:
            for _, function in inspect.getmembers(item) if inspect.isclass(item) else [("", item)]:
                if inspect.isfunction(function):
                    atheris.instrument_func(function)


def idx(data):
    PATH.write_bytes(data)
    try:
        array = binary.read_idx(Input("input", PATH))
    except ValueError as error:
        assert str(error).startswith("input: ")
        return
    assert sum(len(chunk.matrix) for chunk in array.chunks()) == array.n_rows


def load(data):
    body = data[24:-16]
    # Mutations rarely keep the notes' length right, so it is set here, with no state after them.
    if (start := body.find(b'{"class"')) >= 8 and body.endswith(bytes(8)):
        body = body[: start - 8] + struct.pack("<Q", len(body) - start - 8) + body[start:]
    header = b"\x89MCK\r\n\x1a\n" + struct.pack("<IQ", 1 + (data[8:9] == b"\2"), len(body) + 40)
    file = header + mmh3.hash_bytes(header)[:4] + body
    PATH.write_bytes(file + mmh3.hash_bytes(file))
    with suppress(ValueError):
        ff.load(PATH)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        PATH = Path(folder, "input")
        instrument(binary, storage, stored_labels, stored_ridge, findings, _persistence, schema)
        atheris.Setup([sys.argv[0], *sys.argv[2:]], {"idx": idx, "load": load}[sys.argv[1]])
        atheris.Fuzz()
