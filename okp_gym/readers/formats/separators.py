"""Cutting lines of text into cells, and finding what separates them."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from okp_gym.readers.cells.numerals import is_numeral
from okp_gym.readers.formats import grids
from okp_gym.readers.options import Options

_USUAL = ("\t", ";", ",", "|", " ")
_QUOTED = re.compile(r'\s*"([^"]|"")*"\s*|[^"]+".*')  # CSV, too, takes a mark as it is once a cell has begun.
_RULER = re.compile(r"(?m)^ *-{2,}( +-+)+ *$")


def rows(text: str, separator: str, origin: str, strict: bool = True) -> Iterator[grids.Row]:
    if separator == " ":
        # A comment mark before the header, as numpy writes it, is no column.
        text = re.sub(r"(?m)^(?=[ #]) *(#?) *| +$", r"\1", text.replace("\t", " "))
    elif '" ' in text:
        text = re.sub(rf'(?m)" +(?={re.escape(separator)}|$)', '"', text)
    quoting: Any = csv.QUOTE_NONE if _quotes_nothing(text, separator) else csv.QUOTE_MINIMAL
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict, quoting=quoting)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"{origin}, row {line}: a quotation mark is misplaced or never closed ({error})") from None


def _quotes_nothing(text: str, separator: str) -> bool:
    """Whether quotation marks in this text are plain characters.

    Programs that separate by bars or tabs, as sacct does, often write a quotation mark as it is.

    Then some cell opens with a mark and does not close with one, though every line with a mark has all its cells.
    """
    if separator not in ("|", "\t") or '"' not in text:
        return False
    lines = text.split("\n")
    usual, _ = Counter(line.count(separator) for line in lines if line).most_common(1)[0]
    with_marks = [line.split(separator) for line in lines if '"' in line]
    is_stray = any('"' in cell and not _QUOTED.fullmatch(cell) for cells in with_marks for cell in cells)
    return usual > 0 and is_stray and all(len(cells) == usual + 1 for cells in with_marks)


def aligned_rows(text: str, origin: str) -> Iterator[grids.Row] | None:
    """The rows of a listing with dashes under each column's name, as sacct prints it. None if it is not one."""
    ruler = _RULER.search(text[:10_000])
    if not ruler or not ruler.start():
        return None
    spans = [dashes.span() for dashes in re.finditer("-+", ruler[0])]
    gaps = [end for _, end in spans[:-1]]
    header_line = text.count("\n", 0, ruler.start())

    def lines() -> Iterator[tuple[int, str]]:
        return itertools.islice(enumerate(io.StringIO(text), 1), header_line - 1, None)

    def is_aligned(line: str) -> bool:
        return not any(line[gap : gap + 1].strip() for gap in gaps)

    def cells(line: str) -> list[str]:
        return [line[start:end].strip() for start, end in itertools.pairwise([0, *gaps, None])]

    def cut() -> Iterator[grids.Row]:
        for number, line in lines():
            if not is_aligned(line):
                raise ValueError(f"{origin}, row {number}: the cells do not line up with the dashes below the header")
            if not _RULER.fullmatch(line.rstrip("\n")):
                yield number, cells(line)

    first_lines = [line for _, line in itertools.islice(lines(), 20)]
    # Dashes may also underline a table whose cells are merely separated by spaces.
    only_spaced = all(len(line.split()) == len(spans) for line in first_lines) and not all(cells(first_lines[-1]))
    return cut() if all(map(is_aligned, first_lines[:3])) and not only_spaced else None


class Candidates:
    """The top of a text under each separator that it may have."""

    def __init__(self, text: str, options: Options, origin: str) -> None:
        self._options = options
        candidates = (options.separator_mark,) if options.separator_mark else _USUAL
        self.tops = {one: grids.top_rows(rows(text, one, origin, strict=False)) for one in candidates}
        self.header_at: dict[str, int] = {}
        """Which row is the header, under the separators that give one."""
        for separator, top in self.tops.items():
            index = grids.header_index(top, options)
            if index is not None:
                self.header_at[separator] = index

    def headers_are_comments(self) -> bool:
        """Whether every header that was found is a comment. That is true also where there is none."""
        return all(self.tops[separator][index][1][0].startswith("#") for separator, index in self.header_at.items())

    def best(self) -> str:
        options = self._options
        if options.separator_mark:
            return options.separator_mark
        if "\t" in self.header_at and self._is_even("\t", self.header_at["\t"]):
            return "\t"
        if self.header_at:
            return max(self.header_at, key=self._fit)
        if options.item_weight and options.value is None and not (options.timed or options.clock):
            return "\t"  # A lone column, whose commas belong to its numbers.

        fitting = [separator for separator in self.tops if self._rows_of_items(separator)]
        cutting = [one for one in fitting if len(self.tops[one][-1][1]) > 1 and not self._cuts_a_field(one)]
        if options.numbered and cutting:
            return max(cutting, key=self._fit_to_numbers)
        # Where no cell is a number, the one that gives the header the most columns lets a message list them.
        by_width = sorted((one for one in _USUAL[:-1] if self._is_even(one)), key=self._width, reverse=True)
        return [*cutting, *fitting, *by_width, ","][0]

    def _width(self, separator: str) -> int:
        return len(self.tops[separator][-1][1])

    def _is_even(self, separator: str, first: int = 0) -> bool:
        return len({len(cells) for _, cells in self.tops[separator][first:]}) == 1

    def _rows_of_items(self, separator: str) -> int:
        """Count the rows that a separator cuts into numbers, as wide as the header if there is one."""
        top = self.tops[separator]
        width = len(top[self.header_at[separator]][1]) if separator in self.header_at else 0
        return sum(grids.is_data(cells, self._options) and len(cells) >= width for _, cells in top)

    def _fit(self, separator: str) -> tuple[int, bool]:
        return self._rows_of_items(separator), separator != " "

    def _fit_to_numbers(self, separator: str) -> tuple[int, bool]:
        """How many rows have the columns that the user numbered, with amounts where those should be."""
        options = self._options
        widest = max(options.column_numbers)
        named = [str(options.given(role)) for role in options.amounts]
        amounts = [int(name) for name in named if name.isdigit()]
        wide_enough = [cells for _, cells in self.tops[separator] if len(cells) >= widest]
        count = sum(all(grids.is_amount(cells[number - 1]) for number in amounts) for cells in wide_enough)
        return count, self._is_even(separator) and separator != " "

    def _cuts_a_field(self, separator: str) -> bool:
        """Whether it leaves several numbers in a row's outer cells, as a comma inside a field of a log does."""
        items = [cells for _, cells in self.tops[separator] if grids.is_data(cells, self._options)]
        outer = [cell for cells in items for cell in (cells[0], cells[-1])]
        joined = sum(sum(map(is_numeral, cell.split())) >= 2 and not is_numeral(cell) for cell in outer)
        spaces_fit = self._rows_of_items(" ") >= self._rows_of_items(separator)
        return separator != " " and 4 * joined > len(outer) and spaces_fit
