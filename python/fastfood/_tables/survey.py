"""Decides what each column of a table is, from a pass over all its rows."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from . import cells
from .encode import locate
from .schema import Schema
from .source import Chunk, Source

MAX_CATEGORIES, MAX_FORCED_CATEGORIES = 64, 4096
_IDENTIFIER_NAME = re.compile(r"(?i:(.*[\W_])?id|index)|.*[a-z](Id|ID)")


@dataclass(frozen=True)
class Roles:
    """The columns that the user named."""

    target: str | None = None
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    numeric: Sequence[str] = ()
    missing: str = "error"
    weights: str | None = None


@dataclass
class _Column:
    kind: str | None  # "categorical" or "numeric", if the user said
    n_numbers: int = 0
    n_texts: int = 0
    first_text: tuple[Source, int, int, str] | None = None
    values: dict[str, str] = field(default_factory=dict)  # the first spelling of each

    @property
    def limit(self) -> int:
        return MAX_FORCED_CATEGORIES if self.kind == "categorical" else MAX_CATEGORIES

    def add(self, source: Source, chunk: Chunk, index: int) -> None:
        if self.kind == "categorical":
            numbers, is_text = np.full(len(chunk.places), np.nan), np.ones(len(chunk.places), bool)
        else:
            numbers, is_text = source.numbers(chunk.column(index))
        if not self.kind and not self.n_numbers and _is_identifier(source, index, numbers):
            message = f"it looks like an identifier: pass {_flag('--drop', source, index)}"
            raise source.error_at(chunk.places[0], index, f"{message}, or --numeric to keep it")
        self.n_numbers += int(np.count_nonzero(~np.isnan(numbers)))
        self.n_texts += int(is_text.sum())
        if self.first_text is None and is_text.any():
            row = int(is_text.argmax())
            self.first_text = source, chunk.places[row], index, chunk.text(index)[row]
        if len(self.values) <= self.limit:
            for text in filter(None, dict.fromkeys(chunk.text(index))):
                self.values.setdefault(cells.key(text), text)
                if len(self.values) > self.limit:
                    break

    def categories(self) -> list[str] | None:
        if self.first_text is None or self.kind == "numeric":
            return None
        source, place, index, text = self.first_text
        drop, count = _flag("--drop", source, index), len(self.values)
        if self.n_numbers >= self.n_texts:
            message = f"{text[:40]!r} is not a number, though most of the column is"
            raise source.error_at(
                place, index, f"{message}: mend it, or pass {drop} or --categorical"
            )
        is_mostly_unique = not self.kind and count > max(5, (self.n_texts + self.n_numbers) / 2)
        if count > self.limit or is_mostly_unique:
            how_many = f"over {self.limit}" if count > self.limit else count
            message = f"text such as {text[:40]!r} with {how_many} different values"
            advice = drop if self.kind else f"{drop}, or --categorical to one-hot encode it"
            raise source.error_at(
                place, index, f"{message} is an identifier or free text: pass {advice}"
            )
        return [self.values[key] for key in sorted(self.values)] or None


def _flag(flag: str, source: Source, index: int) -> str:
    return f"{flag} {shlex.quote(source.column_name(index))}"


def _is_identifier(source: Source, index: int, numbers: np.ndarray) -> bool:
    if not _IDENTIFIER_NAME.fullmatch(source.column_name(index)) or not np.isfinite(numbers).all():
        return False
    return len(np.unique(numbers)) == len(numbers) > 5 and not (numbers % 1).any()


def _find_all(source: Source, names: Sequence[str], flag: str) -> set[int]:
    """Each may also be a comma-separated list."""
    groups = ([name] if source.find_name(name) is not None else name.split(",") for name in names)
    return {source.find(name, flag) for group in groups for name in group}


def survey(sources: Sequence[Source], roles: Roles) -> Schema:
    """The first source gives the columns, and all of them give the categories."""
    first = sources[0]
    target = (
        None if roles.target is None or first.has_labels else first.find(roles.target, "--target")
    )
    unused = _find_all(first, roles.drop, "--drop") | ({target} if target is not None else set())
    unused |= {first.find(roles.weights, "--weights")} if roles.weights else set()
    schema = Schema(
        first.n_columns, first.names, sorted(unused), target, {}, roles.missing, first.first_index
    )
    if not schema.width:
        raise first.file.error("no columns are left to learn from; is --delimiter needed?")
    kinds = dict.fromkeys(_find_all(first, roles.numeric, "--numeric"), "numeric")
    kinds |= dict.fromkeys(_find_all(first, roles.categorical, "--categorical"), "categorical")
    columns = {p: _Column(kinds.get(p)) for p in schema.used if first.is_table or p in kinds}
    for source in sources if columns else ():
        indices = dict(zip(schema.used, locate(source, schema)[0], strict=True))
        for chunk in source.chunks():
            for place, column in columns.items():
                column.add(source, chunk, indices[place])
    found = {place: column.categories() for place, column in columns.items()}
    return replace(schema, categories={place: values for place, values in found.items() if values})
