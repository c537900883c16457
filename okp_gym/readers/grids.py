"""Finding the table in rows of cells, below any title and above any total."""

import itertools
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from okp_gym.readers import columns, limits
from okp_gym.readers.numerals import is_numeral
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table

Row = tuple[int, Sequence[Any]]
"""A row's number in its file, and its cells."""

_HEAD = 60
# A spreadsheet's errors, such as #N/A and #DIV/0!, and ids such as #12 belong to rows that must be reported.
_COMMENT = re.compile(r"#(?!\d|N/A$|NV$|\S+[!?]$|#{2,}$)")
_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|gesamt)\s*:?\s*", re.IGNORECASE)


def _blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if not all(map(_blank, row[1])))


def head(rows: Iterable[Row]) -> list[Row]:
    """The rows among which a header is looked for."""
    return list(itertools.islice(filled(rows), _HEAD))


def is_data(cells: Sequence[Any]) -> bool:
    return sum(map(is_numeral, cells)) >= 2


def header_index(top: Sequence[Row], options: Options) -> int | None:
    """The row that names a value and a weight; of several before the data, the last, as a title may too."""
    found = None
    for index, (_, cells) in enumerate(top):
        if found is not None and any(map(is_numeral, cells)):
            break
        if not all(is_numeral(cell) or _blank(cell) for cell in cells) and columns.is_header(cells, options):
            found = index
    return found


def from_rows(origin: str, rows: Iterable[Row], options: Options, separator: str | None = None) -> Table:
    """Rows that were cut at a `separator` must be as wide as the header, or their cells may have shifted."""
    rows = filled(rows)
    top = head(rows)
    if not top:
        raise ValueError(f"{origin} is empty")
    header, body = _split(origin, top, options)
    roles = columns.assign(header, options, origin)
    names = {role: columns.tidy(header[position]) for role, position in roles.items()}
    cells: dict[str, Any] = {role: [] for role in roles}
    wanted = [(cells[role].append, position) for role, position in roles.items()]
    numbers, width, value_at, last = array("q"), len(header), roles["value"], header
    named_width = max(i for i, name in enumerate(header) if not _blank(name)) + 1
    for number, row in itertools.chain(body, rows):
        short = len(row) < width
        if short:
            row = [*row, *[None] * (width - len(row))]
        is_comment = (
            isinstance(row[0], str) and _COMMENT.match(row[0]) and not any(is_numeral(row[i]) for _, i in wanted)
        )
        if is_comment or (row[value_at] == header[value_at] and not is_data(row)):  # Or a repeated header.
            continue
        if short and separator == " ":
            raise ValueError(f"{origin}, row {number}: a cell is missing, and spaces do not show which")
        if separator and len(row) > width and not all(map(_blank, row[named_width:])):
            raise ValueError(
                f"{origin}, row {number}: there are more cells than the header's {named_width}. "
                "A number or text with the separator in it must be in quotes."
            )
        for append, position in wanted:
            append(row[position])
        numbers.append(number)
        last = row
        if len(numbers) > limits.MOST_ITEMS:
            limits.check_items(len(numbers), origin)
    table = Table(origin, cells, names, numbers)
    if numbers and any(isinstance(cell, str) and _TOTAL.fullmatch(cell) for cell in last):
        table.notes.append(f"Row {numbers.pop()} of {origin} is a total, and was left out.")
        for column in cells.values():
            column.pop()
    return table


def _split(origin: str, top: list[Row], options: Options) -> tuple[Sequence[Any], list[Row]]:
    """The header, and the rows of `top` below it. Without a header, columns go by number from 1."""
    index = header_index(top, options)
    if index is None:
        first = next((i for i, (_, cells) in enumerate(top) if is_data(cells)), min(1, len(top)))
        numbered = all(str(name).isdigit() for name in (options.value, options.weight))
        if numbered and first < len(top):
            return [str(i + 1) for i in range(len(top[first][1]))], top[first:]
        if first == 0:
            raise ValueError(
                f"{origin} has no header. Add one, or give the columns' numbers, from 1, with {flag('value')} "
                f"and {flag('weight')}."
            )
        index = first - 1
    return top[index][1], top[index + 1 :]
