"""The text layouts in which knapsack instances are published. A file may hold several instances in one layout.

    n capacity       n                n                  name           [instances]        [id] n capacity pair pair ...
    value weight     capacity         id value weight    n 3            n m optimum
    ...              value weight     ...                c 10           values
    [solution]       ... [solution]   capacity           z 14, time     m x weights
                                                         id,value,...   m capacities

The capacity may also come before the count. The fourth is Pisinger's, and the fifth OR-Library's.
"""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from okp_gym.readers import limits
from okp_gym.readers.cells.numerals import is_numeral, read_numbers
from okp_gym.readers.options import Options, flag, numbered_roles
from okp_gym.readers.table import Table

_PISINGER = re.compile(r"(?m)^(?:(\w.*)[\s,]*\n)?n (\d+)[\s,]*\nc ([^\s,]+)(?:[\s,]*\n(?:z|time) .*)*[ ,]*\n")
KNOWN_LAYOUTS = (
    "The layouts that are read are: the count and the capacity, and then a value and a weight on each line; the count, "
    "then an id, a value and a weight on each line, and then the capacity; an instance on each line; Pisinger's; and "
    "OR-Library's. Make a table of any other, with the columns value and weight."
)


class _TextLine(NamedTuple):
    number: int
    words: list[str]


class _Block(NamedTuple):
    """One instance. `columns` are the places of the value and the weight among each item's words, from 1.

    With several constraints, `capacity` has a word for each, and an item's words are its value and then its weights.
    """

    capacity: _TextLine
    items: list[_TextLine]
    columns: tuple[int, int] = (1, 2)
    name: str = ""
    note: str = ""


class NotThisLayout(ValueError):
    """The text does not have the shape that was tried."""


def read_layout(text: str, options: Options, origin: str) -> list[Table]:
    """Read the instances in the first layout that fits. If none does, the error lists them.

    It also says where the text departs from the commonest layout, if it begins like that.
    """
    if _PISINGER.search(text[:1000]):
        return _tables(list(_pisinger(text, origin)), options, origin)
    if not next(_lines(text[:100_000]), None):
        raise NotThisLayout(f"{origin} has no line of numbers")
    lines = list(_lines(text))
    readers: list[Callable[[list[_TextLine], str], Iterator[_Block]]] = [
        _counted,
        partial(_counted, swapped=True),
        _or_library,
        _one_a_line,
    ]
    failures = []
    for reader in readers:
        try:
            return _tables(list(reader(lines, origin)), options, origin)
        except NotThisLayout as error:
            failures.append(error)
    if _is_count(lines[0]) and len(lines) > 1 and all(len(line.words) == 1 for line in lines):
        raise NotThisLayout(f"{origin} has a single column. If it holds prices, weigh them with {flag('item_weight')}.")
    departure = f"{failures[0]}. " if str(failures[0]) else ""
    raise NotThisLayout(f"{departure}The layout of {origin} is unknown. {KNOWN_LAYOUTS}")


def opens_with_a_count(text: str) -> bool:
    """Whether the text opens with a number of items, perhaps below a title."""
    opening = next(_lines(text[:10_000]), None)
    return opening is not None and _is_count(opening)


def _is_count(line: _TextLine) -> bool:
    """Whether a line holds a number of items, alone or beside a capacity."""
    return len(line.words) <= 2 and _count(line.words[0]) is not None


def _lines(text: str) -> Iterator[_TextLine]:
    """The words of each line from the first that is all numbers, without blank lines and comments."""
    started = False
    for number, line in enumerate(io.StringIO(text), 1):
        words = line.partition("#")[0].split()
        if words and (started or all(map(is_numeral, words))):
            started = True
            yield _TextLine(number, words)


def _count(word: str) -> int | None:
    found = re.fullmatch(r"\+?(\d{1,30}|[1-9]\d{0,2}(?:,\d{3}){1,9})(?:[.,]0{0,2})?", word, re.ASCII)
    return int(found[1].replace(",", "")) if found else None


def _counted(lines: list[_TextLine], origin: str, swapped: bool = False) -> Iterator[_Block]:
    at = 0
    count = None
    while at < len(lines):
        try:
            block, at = _counted_block(lines, at, origin, swapped)
        except NotThisLayout:
            if count is None:
                raise
            raise NotThisLayout(
                f"{origin}, row {lines[at].number}: the count is {count:,}, but more follows than a solution line"
            ) from None
        count = len(block.items)
        # After the items there may be a solution: one 0 or 1 for each item, or the optimum alone.
        for _, words in lines[at : at + 2]:
            is_packing = len(words) == count and set(words) <= {"0", "1"}
            is_optimum = len(words) == 1 and is_numeral(words[0]) and len(lines) - at <= 2
            if not (is_packing or is_optimum):
                break
            at += 1
        yield block


def _counted_block(lines: list[_TextLine], at: int, origin: str, swapped: bool) -> tuple[_Block, int]:
    """The block that starts at line `at`, and where the next would."""
    first_row = lines[at].number
    heading = [_TextLine(first_row, [word]) for word in lines[at].words]
    at += 1
    if len(heading) == 1 and at < len(lines) and len(lines[at].words) == 1:
        heading.append(lines[at])
        at += 1
    if swapped:
        heading.reverse()
    count = _count(heading[0].words[0])
    capacity = heading[1] if len(heading) > 1 else None
    if len(heading) > 2 or not count or (swapped and not capacity):
        raise NotThisLayout(f"{origin}, row {first_row}: expected the number of items, and perhaps the capacity")
    try:
        limits.check_items(count, origin)
    except ValueError as error:
        raise NotThisLayout(error) from None

    items = lines[at : at + count]
    at += count
    width = 2 if capacity else 3
    if items and all(len(words) != width for _, words in items):
        raise NotThisLayout()
    for number, words in items:
        if len(words) != width:
            expected = "a value and a weight" if width == 2 else "an id, a value and a weight"
            raise NotThisLayout(
                f"{origin}, row {number}: expected {expected} for each of {count:,} items, not {len(words)} number(s)"
            )
    if len(items) < count:
        raise NotThisLayout(f"{origin}, row {first_row}: the count is {count:,}, but {len(items):,} items follow")
    if capacity:
        note = f"{origin} gives the capacity before the count." if swapped else ""
        return _Block(capacity, items, note=note), at
    if at >= len(lines) or len(lines[at].words) != 1:
        raise NotThisLayout(f"{origin}: after {count:,} items, a line with the capacity alone must follow")
    return _Block(lines[at], items, columns=(2, 3)), at + 1


class _LibraryProblem(NamedTuple):
    """One of OR-Library's. `start` is the place of its first value among the file's words."""

    start: int
    items: int
    constraints: int


def _or_library(lines: list[_TextLine], origin: str) -> Iterator[_Block]:
    """Yield the instances in OR-Library's layout. Its lines break anywhere, so only the totals tell it."""
    stated = _count(lines[0].words[0]) if len(lines[0].words) == 1 else None
    body = lines if stated is None else lines[1:]
    if not body or len(body[0].words) != 3:
        raise NotThisLayout()
    words = [word for line in body for word in line.words]
    rows = [line.number for line in body for _ in line.words]

    problems = []
    at = 0
    while at + 3 <= len(words):
        count = _count(words[at])
        constraints = _count(words[at + 1])
        if not (count and constraints):
            break
        problems.append(_LibraryProblem(at + 3, count, constraints))
        at += 3 + count + count * constraints + constraints
    could_be_a_table = stated is None and all(len(line.words) == 3 for line in body)
    if at != len(words) or len(problems) != (stated or 1) or could_be_a_table:
        raise NotThisLayout()

    # Episodes must agree in their resources, and one that no item uses changes nothing.
    most = max(problem.constraints for problem in problems)
    note = f"The instances of {origin} have up to {most} constraints. Those with fewer were given unused ones."
    for start, count, constraints in problems:
        unused = most - constraints
        end = start + count + count * constraints
        items = [_TextLine(rows[i], words[i:end:count] + ["0"] * unused) for i in range(start, start + count)]
        capacities = _TextLine(rows[end], words[end : end + constraints] + ["1"] * unused)
        yield _Block(capacities, items, note=note if unused else "")


class _LineLayout(NamedTuple):
    """An instance on one line: `heading` words, of which the count and then the capacity are two, and the pairs."""

    heading: int
    has_id: bool

    @property
    def count_at(self) -> int:
        return 1 if self.has_id else 0

    def fits(self, words: list[str]) -> bool:
        return len(words) > 5 and len(words) == self.heading + 2 * (_count(words[self.count_at]) or 0)


_LINE_LAYOUTS = (_LineLayout(3, has_id=True), _LineLayout(4, has_id=True), _LineLayout(2, has_id=False))


def _one_a_line(lines: list[_TextLine], origin: str) -> Iterator[_Block]:
    """Yield the instances of a file that has one on each line.

    Course sets that put an id in front also put each item's weight first.
    """
    layout = next((one for one in _LINE_LAYOUTS if all(one.fits(line.words) for line in lines)), None)
    if layout is None:
        raise NotThisLayout()
    columns = (2, 1) if layout.has_id else (1, 2)
    order = "the weight and then the value" if layout.has_id else "the value and then the weight"
    note = f"{origin} was read as an instance a line, each pair being {order}. "
    note += "Give --value and --weight as 1 or 2 to change that."
    for number, words in lines:
        capacity = _TextLine(number, [words[layout.count_at + 1]])
        items = [_TextLine(number, words[i : i + 2]) for i in range(layout.heading, len(words), 2)]
        yield _Block(capacity, items, columns, name=words[0] if layout.has_id else "", note=note)


def _pisinger(text: str, origin: str) -> Iterator[_Block]:
    headings = list(_PISINGER.finditer(text))
    if re.search(r"(?m)^\d+[, ]", text[: headings[0].start()]):
        raise ValueError(f"{origin}: there are items before the first block's lines n and c")
    ends = [*(heading.start() for heading in headings[1:]), len(text)]
    first_row = 1
    counted_to = 0
    for heading, end in zip(headings, ends, strict=True):
        name, count, capacity = heading.groups("")
        first_row += text.count("\n", counted_to, heading.end())
        counted_to = heading.end()
        lines = enumerate(text[heading.end() : end].split("\n"), first_row)
        items = [_TextLine(row, line.split("," if "," in line else None)) for row, line in lines if line.strip(" -\t,")]
        if len(items) != int(count) or any(len(item.words) not in (3, 4) for item in items):
            raise ValueError(f"{origin}, row {first_row}: expected {count} rows of id, value, weight and 0 or 1")
        yield _Block(_TextLine(first_row - 1, [capacity]), items, columns=(2, 3), name=name.strip())


def _tables(blocks: Sequence[_Block], options: Options, origin: str) -> list[Table]:
    if (
        options.episode
        or options.context
        or options.where
        or ((options.value or options.weight) and not options.numbered)
    ):
        raise ValueError(f"{origin} is a knapsack text file, which has no named columns")
    tables = []
    for place, block in enumerate(blocks, 1):
        read = _table if len(block.capacity.words) == 1 else _table_with_constraints
        table = read(block, options, origin)
        if block.note:
            table.notes.insert(0, block.note)
        if options.capacity is None:
            table.capacities = _capacities(table, block.capacity, options)
        if len(blocks) > 1:
            table.part = f":{block.name or place}"
        tables.append(table)
    return tables


def _table(block: _Block, options: Options, origin: str) -> Table:
    columns = options.column_numbers if options.numbered else block.columns
    if not all(0 < column <= len(item.words) for column in columns for item in block.items):
        raise ValueError(f"{origin} is a knapsack text file, whose items have {len(block.items[0].words)} numbers each")
    table = Table(origin, {}, {}, [item.number for item in block.items], usual_decimal=".")
    for role, column in zip(options.needed, columns, strict=False):
        table.cells[role] = [item.words[column - 1] for item in block.items]
        table.names[role] = role
    if options.numbered:
        table.notes.append(f"{origin} is a knapsack text file: its counts are no items.")
    return table


def _table_with_constraints(block: _Block, options: Options, origin: str) -> Table:
    constraints = len(block.capacity.words)
    if options.value or options.weights or len(options.capacities) not in (0, constraints):
        raise ValueError(
            f"{origin} states its {constraints} constraints itself. Leave out {flag('value')} and {flag('weight')}, "
            f"and give {flag('capacity')} for each constraint or for none."
        )
    table = Table(origin, {}, {}, [item.number for item in block.items], usual_decimal=".")
    for column, role in enumerate(["value", *numbered_roles("weight", constraints)]):
        table.cells[role] = [item.words[column] for item in block.items]
        table.names[role] = f"constraint {column}" if column else role
    return table


def _capacities(table: Table, line: _TextLine, options: Options) -> tuple[float, ...]:
    """Read the capacities on a line, with the decimal mark of the items."""
    cells = {**table.cells, "capacity": line.words}
    names = {**table.names, "capacity": "capacity"}
    with_capacity = Table(table.origin, cells, names, table.rows, usual_decimal=".")
    capacities = read_numbers(with_capacity, list(cells), options.decimal)["capacity"].tolist()
    for capacity, word in zip(capacities, line.words, strict=True):
        if not 0 < capacity < float("inf"):
            raise ValueError(f"{table.origin}, row {line.number}: the capacity must be a positive number, not {word!r}")
    return tuple(capacities)
