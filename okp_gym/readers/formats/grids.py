"""Finding the table in rows of cells, below any title and above any total."""

import itertools
import re
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from okp_gym.readers import columns, limits, totals
from okp_gym.readers.cells import sizes
from okp_gym.readers.cells.cell import clean_text, is_blank
from okp_gym.readers.cells.numerals import is_numeral
from okp_gym.readers.formats import slurm
from okp_gym.readers.formats.instance_files import KNOWN_LAYOUTS
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table, row_digest
from okp_gym.readers.times.timestamp_formats import read_stamp

Row = tuple[int, Sequence[Any]]
"""A row's number in its file, and its cells. It is a plain pair because one is made for every row."""

_TOP_ROWS = 60
# A first line with this many rows after it, and that very number in it, is no coincidence.
_SURELY_A_COUNT = 10
# A spreadsheet's errors, such as #N/A and #DIV/0!, and ids such as #12 belong to rows that must be reported.
_COMMENT = re.compile(r"#(?!\d|N/A$|NV$|\S+[!?]$|#{2,}$)")
_WORDS_OF_A_DATE = 3  # As in Jan 13 2025.
_AFTER_A_TIME = re.compile(r"(?i)[ap]m|utc|gmt|z|[+-]\d\d:?\d\d")


class _Start(NamedTuple):
    """How a table starts. If it is `headless`, the header was made up, and numbers the columns from 1."""

    header: Sequence[Any]
    first_rows: list[Row]
    headless: bool = False
    aliases: Mapping[str, int] | None = None


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return ((number, cells) for number, cells in rows if not all(map(is_blank, cells)))


def _filled_cells(cells: Sequence[Any]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def top_rows(rows: Iterable[Row]) -> list[Row]:
    """The rows among which a header is looked for."""
    return list(itertools.islice(_filled(rows), _TOP_ROWS))


def is_amount(cell: Any) -> bool:
    return is_numeral(cell) or sizes.is_size(cell)


def is_data(cells: Sequence[Any], options: Options) -> bool:
    one_column = options.value in options.weights
    # Two amounts tell a row from a title, however many resources there are.
    return sum(map(is_amount, cells)) >= (1 if one_column else min(len(options.amounts), 2) or 1)


def header_index(top: Sequence[Row], options: Options) -> int | None:
    """The row that names a value and a weight; of several before the data, the last, as a title may too."""
    found = None
    for index, (_, cells) in enumerate(top):
        if found is not None and any(map(is_numeral, cells)):
            break
        if options.numbered and all(0 < number <= len(cells) for number in options.column_numbers):
            continue  # These are places, and a row that happens to hold the same numbers is no header.
        has_words = not all(is_numeral(cell) or is_blank(cell) for cell in cells)
        if has_words and columns.is_header(cells, options):
            found = index
    return found


def from_rows(
    origin: str,
    rows: Iterable[Row],
    options: Options,
    separator: str | None = None,
    header: Sequence[Any] | None = None,
    aliases: Mapping[str, int] | None = None,
) -> Table:
    """Build a table from rows of cells.

    Rows that were cut at a `separator` must be as wide as the header, or their cells may have shifted.

    The `header` is looked for unless it is given.
    """
    rows = _filled(rows)
    top = top_rows(rows)
    start = _find_start(origin, top, options) if header is None else _Start(header, top, aliases=aliases)
    wanted = options
    if start.headless and not options.timed:  # A lone column of prices needs no number.
        wanted = replace(options, value=options.value or "1")
    assignment = assign(start.header, start.first_rows, wanted, origin, start.aliases)
    table = _collect(origin, start, itertools.chain(start.first_rows, rows), assignment, options, separator)
    if start.headless and len(table.rows):
        _check_for_counts(table, start.first_rows[0][1])
    return table


def assign(
    header: Sequence[Any], rows: list[Row], options: Options, origin: str, aliases: Mapping[str, int] | None = None
) -> columns.Assignment:
    """The columns' roles, by the header and the first rows."""
    assignment = columns.assign(header, options, origin, aliases)
    slurm.find_id_column(assignment, header, [cells for _, cells in rows[: _TOP_ROWS // 2]], origin)
    return assignment


def _collect(
    origin: str,
    start: _Start,
    rows: Iterable[Row],
    assignment: columns.Assignment,
    options: Options,
    separator: str | None,
) -> Table:
    """The wanted cells of the rows below the header, without comments, repeated headers and closing totals."""
    header = start.header
    positions = assignment.positions
    width = len(header)
    named_width = max(position for position, name in enumerate(header) if not is_blank(name)) + 1
    first_wanted = next(iter(positions.values()))
    cells: dict[str, list[Any]] = {role: [] for role in positions}
    collectors = [(cells[role].append, position) for role, position in positions.items()]
    numbers = array("q")
    headings: set[int] = set()
    repeated_headers = 0
    last_rows: deque[Sequence[Any]] = deque(maxlen=totals.LAST_ROWS)
    called_totals: dict[int, str] = {}
    digests: dict[int, int] = {}

    for number, row in rows:
        if separator == " " and len(row) > width:
            row = _with_times_joined(row, width)
        short = len(row) < width
        if short:
            row = [*row, *[None] * (width - len(row))]
        marked = isinstance(row[0], str) and _COMMENT.match(row[0])
        if marked and not any(is_numeral(row[position]) for position in positions.values()):
            continue
        like_header = isinstance(row[first_wanted], str) and row[first_wanted] == header[first_wanted]
        if like_header and not start.headless and not is_data(row, options):
            if numbers and numbers[-1] in headings and "episode" not in positions:
                raise _several_tables(origin, numbers[-1])
            repeated_headers += 1
            continue
        if short and separator == " ":
            raise ValueError(f"{origin}, row {number}: a cell is missing, and spaces do not show which")
        if separator and len(row) > width and not all(map(is_blank, row[named_width:])):
            raise _too_wide(origin, number, named_width, numbers[0] if start.headless and numbers else None, separator)
        if width > 1 and is_blank(row[1]) and _filled_cells(row) == 1 and not any(map(is_numeral, row)):
            headings.add(number)
        elif start.headless and len(numbers) > 2 and numbers[-1] in headings and numbers[-2] in headings:
            raise _several_tables(origin, numbers[-2])
        for append, position in collectors:
            append(row[position])
        numbers.append(number)
        last_rows.append(row)
        if totals.is_total(row[0]):
            called_totals[number] = row[0]
        if options.period is not None:
            digests[number] = row_digest(header, row)
        if len(numbers) > limits.MOST_ITEMS:
            limits.check_items(len(numbers), origin)

    usual_decimal = "." if separator == "," else None
    table = Table.assigned(origin, assignment, cells, numbers, headings=headings, usual_decimal=usual_decimal)
    table.digests = digests.copy
    totals.drop_totals(table, last_rows)
    for number, label in itertools.islice(called_totals.items(), 1):
        if number in table.rows:
            totals.note_kept_total(table, number, label)
    if repeated_headers and "episode" not in positions:
        table.notes.append(
            f"The header of {origin} comes {repeated_headers} more time(s). The parts were read as one table."
        )
    return table


def _with_times_joined(words: Sequence[str], width: int) -> Sequence[str]:
    """Put each date and its time of day back in one cell, if spaces parted them and the row then has its width."""
    cells: list[str] = []
    follows_a_time = False
    for word in words:
        tries = [*range(1, min(len(cells), _WORDS_OF_A_DATE) + 1)] if ":" in word else []
        if follows_a_time and _AFTER_A_TIME.fullmatch(word):
            tries = [1]
        taken = next((count for count in tries if read_stamp(" ".join([*cells[-count:], word]))), 0)
        follows_a_time = taken > 0
        cells[len(cells) - taken :] = [" ".join([*cells[len(cells) - taken :], word])]
    return cells if len(cells) == width else words


def _check_for_counts(table: Table, first_row: Sequence[Any]) -> None:
    """Note or refuse a first row that may be no item.

    Without a header, a first line of counts looks like an item. So do the numbers that pandas gives to columns.
    """
    words = [str(cell).strip() for cell in first_row if not is_blank(cell)]
    if len(words) > 1 and words == list(map(str, range(len(words)))):
        table.notes.append(
            f"Row {table.rows[0]} of {table.origin} was read as an item. If it numbers the columns, remove it."
        )
    others = len(table.rows) - 1
    if others > 1 and any(word.removesuffix(".0") == str(others) for word in words):
        doubt = f"{table.origin}, row {table.rows[0]} holds {others}, which is the number of rows after it"
        if others >= _SURELY_A_COUNT:
            raise ValueError(f"{doubt}. If it is a line of counts, remove it; if it is an item, add a header above it.")
        table.notes.append(f"{doubt}. It was read as an item; if it is a line of counts, remove it.")


def _find_start(origin: str, top: list[Row], options: Options) -> _Start:
    if not top:
        raise ValueError(f"{origin} is empty")
    rows = [cells for _, cells in top]
    index = header_index(top, options)
    if index is not None:
        return _Start(rows[index], top[index + 1 :])

    first_item = next((index for index, cells in enumerate(rows) if is_data(cells, options)), 1)
    one_column = all(_filled_cells(cells) == 1 for cells in rows)
    only_prices = one_column and options.item_weight and options.value is None
    if first_item < len(rows) and (options.numbered or only_prices):
        width = len(rows[first_item])
        while first_item and len(rows[first_item - 1]) == width and any(map(is_numeral, rows[first_item - 1])):
            first_item -= 1  # An item with a faulty cell, and no title.
        # A header that the numbers pass over still gives a condition its names.
        above = rows[first_item - 1] if first_item and len(rows[first_item - 1]) == width else ()
        aliases = {clean_text(name): position for position, name in enumerate(above)}
        return _Start(
            [str(position + 1) for position in range(width)], top[first_item:], headless=True, aliases=aliases
        )
    if one_column and is_numeral(rows[-1][0]):
        raise ValueError(f"{origin} has a single column. If it holds prices, weigh them with {flag('item_weight')}.")
    if first_item > 0 and not all(map(is_numeral, rows[first_item - 1])):
        return _Start(rows[first_item - 1], top[first_item:])

    widths = {len(cells) for cells in rows}
    if len(widths) > 1:
        raise ValueError(
            f"{origin} has no header, and rows of {min(widths)} to {max(widths)} cells. It is neither one table "
            f"nor a known layout of knapsack instances. {KNOWN_LAYOUTS}"
        )
    raise ValueError(
        f"{origin} has no header. Add one, or give the columns' numbers, from 1, with {flag('value')} "
        f"and {flag('weight')}."
    )


def _several_tables(origin: str, row: int) -> ValueError:
    return ValueError(
        f"{origin}, row {row}: a new block starts here, so the file holds several tables. "
        "Give each a file of its own, or join them under one header with an episode column."
    )


def _too_wide(origin: str, row: int, width: int, first_row: int | None, separator: str) -> ValueError:
    if first_row is not None:
        return ValueError(
            f"{origin}, row {row}: there are more cells than the {width} of row {first_row}. "
            "Rows must be alike: remove a line of counts, and put a cell with the separator in it in quotes. "
            f"If the separator was mistaken, state it with {flag('separator')}."
        )
    mark = "a space" if separator == " " else "the separator"
    return ValueError(
        f"{origin}, row {row}: there are more cells than the header's {width}. "
        f"A number or text with {mark} in it must be in quotes."
    )
