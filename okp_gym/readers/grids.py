"""Finding the table in rows of cells, below any title and above any total."""

import itertools
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from okp_gym.readers import columns, limits
from okp_gym.readers.numerals import is_numeral
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table

Row = tuple[int, Sequence[Any]]
"""A row's number in its file, and its cells."""

_HEAD = 60
# A first line with this many rows after it, and that very number in it, is no coincidence.
_SURELY_A_COUNT = 10
# A spreadsheet's errors, such as #N/A and #DIV/0!, and ids such as #12 belong to rows that must be reported.
_COMMENT = re.compile(r"#(?!\d|N/A$|NV$|\S+[!?]$|#{2,}$)")


def _blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if not all(map(_blank, row[1])))


def head(rows: Iterable[Row]) -> list[Row]:
    """The rows among which a header is looked for."""
    return list(itertools.islice(filled(rows), _HEAD))


def is_data(cells: Sequence[Any], options: Options) -> bool:
    return sum(map(is_numeral, cells)) >= (len(options.amounts) or 1)


def header_index(top: Sequence[Row], options: Options) -> int | None:
    """The row that names a value and a weight; of several before the data, the last, as a title may too."""
    found = None
    for index, (_, cells) in enumerate(top):
        if found is not None and any(map(is_numeral, cells)):
            break
        if options.numbered and all(0 < int(getattr(options, role)) <= len(cells) for role in options.needed):
            continue  # These are places, and a row that happens to hold the same numbers is no header.
        if not all(is_numeral(cell) or _blank(cell) for cell in cells) and columns.is_header(cells, options):
            found = index
    return found


def from_rows(
    origin: str,
    rows: Iterable[Row],
    options: Options,
    separator: str | None = None,
    header: Sequence[Any] | None = None,
) -> Table:
    """Rows that were cut at a `separator` must be as wide as the header, or their cells may have shifted.

    The `header` is looked for unless it is given.
    """
    rows = filled(rows)
    body, headless = head(rows), False
    if header is None:
        header, body, headless = split(origin, body, options)
    roles = columns.assign(header, with_numbers(options) if headless else options, origin)
    cells: dict[str, list[Any]] = {role: [] for role in roles}
    wanted = [(cells[role].append, position) for role, position in roles.items()]
    numbers, width, value_at, last = array("q"), len(header), roles[options.needed[0]], header
    named_width = max(i for i, name in enumerate(header) if not _blank(name)) + 1
    headings, repeats = set[int](), 0
    for number, row in itertools.chain(body, rows):
        short = len(row) < width
        if short:
            row = [*row, *[None] * (width - len(row))]
        if isinstance(row[0], str) and _COMMENT.match(row[0]) and not any(is_numeral(row[i]) for _, i in wanted):
            continue
        if (
            not headless
            and isinstance(row[value_at], str)
            and row[value_at] == header[value_at]
            and not is_data(row, options)
        ):
            if numbers and numbers[-1] in headings and "episode" not in roles:
                raise _blocks(origin, numbers[-1])
            repeats += 1
            continue
        if short and separator == " ":
            raise ValueError(f"{origin}, row {number}: a cell is missing, and spaces do not show which")
        if separator and len(row) > width and not all(map(_blank, row[named_width:])):
            raise _too_wide(origin, number, named_width, numbers[0] if headless and numbers else None)
        if (
            width > 1
            and _blank(row[1])
            and sum(not _blank(cell) for cell in row) == 1
            and not any(map(is_numeral, row))
        ):
            headings.add(number)
        elif headless and len(numbers) > 2 and numbers[-1] in headings and numbers[-2] in headings:
            raise _blocks(origin, numbers[-2])
        for append, position in wanted:
            append(row[position])
        numbers.append(number)
        last = row
        if len(numbers) > limits.MOST_ITEMS:
            limits.check_items(len(numbers), origin)
    names = {role: columns.tidy(header[position]) for role, position in roles.items()}
    table = Table(
        origin, dict(cells), names, numbers, notes=columns.unread_durations(header, roles, origin), headings=headings
    )
    table.drop_total(last)
    if repeats and "episode" not in roles:
        table.notes.append(f"The header of {origin} comes {repeats} more time(s). The parts were read as one table.")
    if headless and len(table.rows):
        check_for_counts(table, body[0][1])
    return table


def check_for_counts(table: Table, first_row: Sequence[Any]) -> None:
    """Without a header, a first line of counts looks like an item. So do the numbers that pandas gives to columns."""
    words = [str(cell).strip() for cell in first_row if not _blank(cell)]
    if len(words) > 1 and words == list(map(str, range(len(words)))):
        table.notes.append(
            f"Row {table.rows[0]} of {table.origin} was read as an item. If it numbers the columns, remove it."
        )
    others = len(table.rows) - 1
    if others > 1 and any(str(cell).strip().removesuffix(".0") == str(others) for cell in first_row):
        doubt = f"{table.origin}, row {table.rows[0]} holds {others}, which is the number of rows after it"
        if others >= _SURELY_A_COUNT:
            raise ValueError(f"{doubt}. If it is a line of counts, remove it; if it is an item, add a header above it.")
        table.notes.append(f"{doubt}. It was read as an item; if it is a line of counts, remove it.")


def with_numbers(options: Options) -> Options:
    """A lone column of prices needs no number."""
    return options if options.timed else replace(options, value=options.value or "1")


def split(origin: str, top: list[Row], options: Options) -> tuple[Sequence[Any], list[Row], bool]:
    """The header, the rows of `top` below it, and whether it was made up: then columns go by number from 1."""
    if not top:
        raise ValueError(f"{origin} is empty")
    index = header_index(top, options)
    if index is None:
        first = next((i for i, (_, cells) in enumerate(top) if is_data(cells, options)), min(1, len(top)))
        lone = all(sum(not _blank(cell) for cell in cells) == 1 for _, cells in top)
        if first < len(top) and (options.numbered or (lone and options.item_weight and options.value is None)):
            width = len(top[first][1])
            while first and len(top[first - 1][1]) == width and any(map(is_numeral, top[first - 1][1])):
                first -= 1  # An item with a faulty cell, and no title.
            return [str(i + 1) for i in range(width)], top[first:], True
        if lone and is_numeral(top[-1][1][0]):
            raise ValueError(
                f"{origin} has a single column. If it holds prices, weigh them with {flag('item_weight')}."
            )
        if first == 0 and len(widths := {len(cells) for _, cells in top}) > 1:
            raise ValueError(
                f"{origin} has no header, and rows of {min(widths)} to {max(widths)} cells. It is neither one table "
                "nor a known layout of knapsack instances."
            )
        if first == 0:
            raise ValueError(
                f"{origin} has no header. Add one, or give the columns' numbers, from 1, with {flag('value')} "
                f"and {flag('weight')}."
            )
        index = first - 1
    return top[index][1], top[index + 1 :], False


def _blocks(origin: str, row: int) -> ValueError:
    return ValueError(
        f"{origin}, row {row}: a new block starts here, so the file holds several tables. "
        "Give each a file of its own, or join them under one header with an episode column."
    )


def _too_wide(origin: str, row: int, width: int, first: int | None) -> ValueError:
    if first is not None:
        return ValueError(
            f"{origin}, row {row}: there are more cells than the {width} of row {first}. "
            "Rows must be alike: remove a line of counts, and put a cell with the separator in it in quotes."
        )
    return ValueError(
        f"{origin}, row {row}: there are more cells than the header's {width}. "
        "A number or text with the separator in it must be in quotes."
    )
