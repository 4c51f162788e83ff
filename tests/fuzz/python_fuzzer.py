"""atheris's entry to the readers and to ff.load: ``python_fuzzer.py TARGET CORPUS ...``.

Each may refuse its input with a ValueError, and nothing else.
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
from fastfood._estimators import persistence
from fastfood._models import model_file
from fastfood._models import stored_labels as labels
from fastfood._solvers.ridge import state as ridge
from fastfood._support.scratch import DataError
from fastfood._tabular.auto import storage as findings
from fastfood._tabular.columns.encode import Dataset
from fastfood._tabular.columns.survey import Roles, survey
from fastfood._tabular.readers import formats
from fastfood._tabular.readers.binary import raw_arrays as binary
from fastfood._tabular.readers.data_rows import DataRows
from fastfood._tabular.readers.files import Input, Reading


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


def table(data):
    """Text tables, through their layout, cells, dates and types to numbers."""
    PATH.write_bytes(data)
    with tempfile.TemporaryDirectory() as scratch, suppress(DataError):
        source = formats.open_source(str(PATH), Reading(Path(scratch), lambda note: None))
        data_rows = DataRows(source, drops_blank=True, drops_totals=True)
        schema = survey([data_rows], Roles()).schema
        for batch in Dataset(data_rows, schema).batches():
            assert batch.X.shape[1] == schema.width


def arff(data):
    table(b"@relation r\n" + data)


def load(data):
    data_rows = data[24:-16]
    # Mutations rarely keep the notes' length right, so it is set here, with no state after them.
    if (start := data_rows.find(b'{"class"')) >= 8 and data_rows.endswith(bytes(8)):
        data_rows = (
            data_rows[: start - 8]
            + struct.pack("<Q", len(data_rows) - start - 8)
            + data_rows[start:]
        )
    version = data[8] if data[8:9] in (b"\2", b"\3", b"\4") else 1
    header = b"\x89MCK\r\n\x1a\n" + struct.pack("<IQ", version, len(data_rows) + 40)
    file = header + mmh3.hash_bytes(header)[:4] + data_rows
    PATH.write_bytes(file + mmh3.hash_bytes(file))
    with suppress(ValueError):
        ff.load(PATH)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        PATH = Path(folder, "input")
        folders = "fastfood._readers.", "fastfood._columns."
        readers = [module for name, module in sys.modules.items() if name.startswith(folders)]
        instrument(model_file, labels, ridge, findings, persistence, *readers)
        targets = {target.__name__: target for target in (idx, table, arff, load)}
        atheris.Setup([sys.argv[0], *sys.argv[2:]], targets[sys.argv[1]])
        atheris.Fuzz()
