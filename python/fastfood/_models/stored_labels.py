"""Labels and names as the bytes of a model file's attachments."""

import re
from typing import Any

import numpy as np


def join_names(names: Any) -> bytes:
    if bad := [name for name in names if "\0" in name]:
        raise ValueError(f"a model file cannot hold a name with a zero character: {bad[0]!r}")
    text = "".join(f"{name}\0" for name in names)
    # UTF-8 has no form for half a surrogate pair, unless that stands for an undecoded byte.
    return re.sub("[\ud800-\udc7f\udd00-\udfff]", "?", text).encode(errors="surrogateescape")


def split_names(data: bytes) -> list[str]:
    return data.decode(errors="surrogateescape").split("\0")[:-1]


def export_labels(classes: np.ndarray) -> tuple[str, bytes]:
    kind = classes.dtype.kind
    if kind == "O" and not all(isinstance(label, str) for label in classes):
        raise TypeError(f"a model file holds labels that are text, numbers or dates: {classes!r}")
    if kind == "S":
        return "S", join_names([label.decode(errors="surrogateescape") for label in classes])
    name = kind if kind in "OUT" else classes.dtype.str[1:]
    texts = classes.astype(np.int64) if kind == "m" else classes
    return name, join_names([str(label) for label in texts])


def restore_labels(name: str | None, texts: list[str], count: int) -> np.ndarray:
    if name is None and not texts:
        return np.arange(count)
    if len(texts) != count:
        raise ValueError(f"it has {len(texts)} labels, not {count}")
    if name in (None, "O", "U"):
        return np.array(texts, object if name == "O" else str)
    if name == "T":  # NumPy 2's strings
        return np.array(texts, getattr(np.dtypes, "StringDType", lambda: object)())
    if name == "S":
        return np.array([text.encode(errors="surrogateescape") for text in texts])
    if name == "b1":
        return np.array([text == "True" for text in texts])
    if not re.fullmatch(r"[iuf]\d+|[Mm]8\[\w+\]", name):
        raise ValueError(f"its labels have the unknown type {name!r}")
    return np.array(list(map(int, texts)) if name[0] in "ium" else texts, name)
