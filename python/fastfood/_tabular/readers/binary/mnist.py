"""Loads MNIST from a folder of its four IDX files."""

import re
import tempfile
from pathlib import Path

import numpy as np

from fastfood._support.scratch import DataError
from fastfood._tabular.readers.files import open_input

from .raw_arrays import read_idx


def _read(folder: Path, split: str, kind: str) -> np.ndarray:
    name = f"{split}-{kind}-idx{3 if kind == 'images' else 1}-ubyte"
    pattern = re.compile(name.replace("-", "[-.]") + r"(\.gz)?")
    paths = [
        path for path in sorted(folder.iterdir()) if pattern.fullmatch(path.name) and path.is_file()
    ]
    if not paths:
        raise DataError(f"{folder} has no {name} or {name}.gz")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        return read_idx(open_input(str(paths[0]), Path(scratch))).read(slice(None))


def load_mnist(folder: str | Path) -> list[np.ndarray]:
    """Return X_train, X_test, y_train and y_test, with float32 pixels in [0, 1]."""
    splits = ("train", "t10k")
    images = [
        np.divide(_read(Path(folder), split, "images"), 255, dtype=np.float32) for split in splits
    ]
    return images + [_read(Path(folder), split, "labels")[:, 0] for split in splits]
