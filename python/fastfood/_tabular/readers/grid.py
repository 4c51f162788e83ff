"""What text files and sheets share: a table that stands among other cells."""

from collections.abc import Collection, Iterator

import numpy as np

from . import cells
from .files import Reading
from .layout import GridLayout, Row
from .source import Chunk, Source
from .typed import Texts


class Grid(Source):
    """Gives the table's own rows, and tells the user once of whatever else it passes over."""

    is_table = True

    def __init__(self, name: str, reading: Reading) -> None:
        self.name, self._note, self._said = name, reading.note, set[str]()

    def _adopt(self, layout: GridLayout) -> None:
        self._layout, self.names, self.n_columns = layout, layout.names, len(layout.kept)

    def _say_once(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self._note(f"{self.name}: {message}")

    def _say_side_note(self, line: int, text: str) -> None:
        message = f"{self.unit} {line} has {text[:40]!r} beside the table: such notes are left out"
        self._say_once("side notes", message)

    def _say_footnotes(self, line: int, first: Row) -> None:
        text = first.filled[0][:40]
        message = f"from {self.unit} {line} on ({text!r}) there are only footnotes: left out"
        self._say_once("footnotes", message)

    def _all_chunks(self, as_text: Collection[int]) -> Iterator[Chunk]:
        """Yield the rows between the header and the footnotes."""
        raise NotImplementedError

    def chunks(self, as_text: Collection[int] = ()) -> Iterator[Chunk]:
        for chunk in self._all_chunks(as_text):
            if (repeats := self._repeats_the_header(chunk)).any():
                where = self.where(chunk.row_numbers[repeats][0], None)
                self._say_once("headers", f"{where} repeats the header: such rows are left out")
                chunk = chunk[~repeats]
            if len(chunk):
                yield chunk

    def _repeats_the_header(self, chunk: Chunk) -> np.ndarray:
        """Mark such rows, which are left where files were joined."""
        names = self.names or []
        worded = [(k, name) for k, name in enumerate(names) if not cells.decimal_marks(name)]
        is_possible = len(names) > 1 and worded
        if not (is_possible and all(isinstance(chunk.columns[k], Texts) for k, _ in worded)):
            return np.zeros(len(chunk), bool)
        repeats = np.ones(len(chunk), bool)
        for index, name in worded:
            texts, spellings = chunk.text(index), {name, f"\ufeff{name}", f'\ufeff"{name}"'}
            if name == f"column {self._layout.kept[index] + 1}":
                spellings.add("")
            repeats &= texts.by_cell([value in spellings for value in texts.values])
            if not repeats.any():
                break
        return repeats
