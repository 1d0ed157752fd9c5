"""A table's rows, held in about as much memory as its file takes."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

_BETWEEN, _TYPED = "\0", "\x01"  # neither can be in a workbook, nor the first in a text


class Typed(str):
    """The text of a workbook cell that holds a number, so that no decimal mark is in doubt."""


class Row(NamedTuple):
    number: int  # from 1, as an editor shows it
    cells: list[str]


class Rows(Sequence[Row]):
    """A Python string costs some 50 bytes beyond its letters. So all the cells are kept as one
    text, from which a row is made when it is asked for. Only `typed` rows can hold a `Typed`."""

    def __init__(self, rows: Iterable[Row], typed: bool = False) -> None:
        self.typed, self.text, self.ends, self.numbers = typed, bytearray(), array("I"), array("I")
        self.ends.append(0)
        for number, cells in rows:
            if typed:
                cells = [_TYPED + cell if isinstance(cell, Typed) else cell for cell in cells]
            self.text += _BETWEEN.join(cells).encode()
            self.ends.append(len(self.text))
            self.numbers.append(number)

    def __len__(self) -> int:
        return len(self.numbers)

    def _row(self, k: int) -> Row:
        cells = self.text[self.ends[k] : self.ends[k + 1]].decode().split(_BETWEEN)
        if self.typed:
            cells = [Typed(cell[1:]) if cell.startswith(_TYPED) else cell for cell in cells]
        return Row(self.numbers[k], cells)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        return list(map(self._row, chosen)) if isinstance(index, slice) else self._row(chosen)

    def __iter__(self) -> Iterator[Row]:
        return map(self._row, range(len(self)))
