"""The kernel library's only way into the table layer, which arrays never load."""

from importlib import import_module
from typing import Any


def table_layer() -> Any:
    """Import and return `_tabular/entry.py`, for a raw frame or the file of a table's model."""
    return import_module("fastfood._tabular.entry")
