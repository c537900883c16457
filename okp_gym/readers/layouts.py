"""The text layouts in which knapsack instances are published. A file may hold several instances in one layout.

    n capacity       n                n                  name           [instances]        [id] n capacity pair pair ...
    value weight     capacity         id value weight    n 3            n 1 optimum
    ...              value weight     ...                c 10           values
    [solution]       ... [solution]   capacity           z 14, time     weights
                                                         id,value,...   capacity

The capacity may also come before the count. The fourth is Pisinger's, and the fifth OR-Library's.
"""

import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from okp_gym.readers import limits
from okp_gym.readers.numerals import is_numeral, read_numbers
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table

_Line = tuple[int, list[str]]
_PISINGER = re.compile(r"(?m)^(?:(\w.*)[\s,]*\n)?n (\d+)[\s,]*\nc ([^\s,]+)(?:[\s,]*\n(?:z|time) .*)*[ ,]*\n")


class _Block(NamedTuple):
    """One instance. `columns` are the places of the value and the weight among each item's words, from 1."""

    capacity: _Line
    items: list[_Line]
    columns: tuple[int, int] = (1, 2)
    name: str = ""
    note: str = ""


class NotThisLayout(ValueError):
    """The text does not have the shape that was tried."""


def read_layout(text: str, options: Options, origin: str) -> list[Table]:
    """Where no layout fits, the error is that of the commonest."""
    if _PISINGER.search(text[:1000]):
        return _tables(list(_pisinger(text, origin)), options, origin)
    if not (opening := next(_lines(text[:100_000]), None)):
        raise NotThisLayout(f"{origin} has no line of numbers")
    plain = len(opening[1]) <= 2 and _count(opening[1][0]) is not None
    lines, failure = list(_lines(text)), None
    readers: tuple[Callable[[list[_Line], str], Iterator[_Block]], ...] = (
        _counted,
        _capacity_first,
        _or_library,
        _one_a_line,
    )
    for reader in readers:
        try:
            return _tables(list(reader(lines, origin)), options, origin)
        except NotThisLayout as error:
            failure = failure or error
    if plain and len(lines) > 1 and all(len(words) == 1 for _, words in lines):
        raise NotThisLayout(f"{origin} has a single column. If it holds prices, weigh them with {flag('item_weight')}.")
    raise failure or NotThisLayout()


def opens_with_a_count(text: str) -> bool:
    """Alone or beside a capacity, perhaps below a title."""
    opening = next(_lines(text[:10_000]), None)
    return opening is not None and len(opening[1]) <= 2 and _count(opening[1][0]) is not None


def _lines(text: str) -> Iterator[_Line]:
    """The words of each line from the first that is all numbers, without blank lines and comments."""
    lines = ((number, line.partition("#")[0].split()) for number, line in enumerate(io.StringIO(text), 1))
    return itertools.dropwhile(lambda line: not all(map(is_numeral, line[1])), (line for line in lines if line[1]))


def _count(word: str) -> int | None:
    found = re.fullmatch(r"\+?(\d{1,30}|[1-9]\d{0,2}(?:,\d{3}){1,9})(?:[.,]0{0,2})?", word, re.ASCII)
    return int(found[1].replace(",", "")) if found else None


def _counted(lines: list[_Line], origin: str, swapped: bool = False) -> Iterator[_Block]:
    at, earlier = 0, None
    while at < len(lines):
        try:
            block, at = _counted_block(lines, at, origin, swapped)
        except NotThisLayout:
            if earlier is None:
                raise
            raise NotThisLayout(
                f"{origin}, row {lines[at][0]}: the count is {earlier:,}, but more follows than a solution line"
            ) from None
        earlier, following = len(block.items), lines[at : at + 2]
        # After the items there may be a solution: one 0 or 1 for each item, or the optimum alone.
        for _, words in following:
            packing = len(words) == earlier and set(words) <= {"0", "1"}
            if not (packing or (len(words) == 1 and is_numeral(words[0]) and len(lines) - at <= 2)):
                break
            at += 1
        yield block


def _counted_block(lines: list[_Line], at: int, origin: str, swapped: bool) -> tuple[_Block, int]:
    first, opening = lines[at]
    heading = [(first, [word]) for word in opening]
    if len(opening) == 1 and at + 1 < len(lines) and len(lines[at + 1][1]) == 1:
        at += 1
        heading.append(lines[at])
    (_, (count_word,)), *capacity = heading[::-1] if swapped else heading
    if len(heading) > 2 or not (count := _count(count_word)) or (swapped and not capacity):
        raise NotThisLayout(f"{origin}, row {first}: expected the number of items, and perhaps the capacity")
    try:
        limits.check_items(count, origin)
    except ValueError as error:
        raise NotThisLayout(error) from None
    items, width, at = lines[at + 1 : at + 1 + count], 2 if capacity else 3, at + 1 + count
    for number, words in items:
        if len(words) != width:
            expected = "a value and a weight" if width == 2 else "an id, a value and a weight"
            raise NotThisLayout(
                f"{origin}, row {number}: expected {expected} for each of {count:,} items, not {len(words)} number(s)"
            )
    if len(items) < count:
        raise NotThisLayout(f"{origin}, row {first}: the count is {count:,}, but {len(items):,} items follow")
    if capacity:
        note = f"{origin} gives the capacity before the count." * swapped
        return _Block(capacity[0], items, note=note), at
    if at >= len(lines) or len(lines[at][1]) != 1:
        raise NotThisLayout(f"{origin}: after {count:,} items, a line with the capacity alone must follow")
    return _Block(lines[at], items, (2, 3)), at + 1


def _capacity_first(lines: list[_Line], origin: str) -> Iterator[_Block]:
    return _counted(lines, origin, swapped=True)


def _or_library(lines: list[_Line], origin: str) -> Iterator[_Block]:
    """Its lines break anywhere, so only the totals tell it."""
    stated = _count(lines[0][1][0]) if len(lines[0][1]) == 1 else None
    body, shapes, at = lines[stated is not None :], [], 0
    if not body or len(body[0][1]) != 3:
        raise NotThisLayout()
    words = [(number, word) for number, line in body for word in line]
    while at + 3 <= len(words) and (n := _count(words[at][1])) and (m := _count(words[at + 1][1])):
        shapes.append((at + 3, n, m))
        at += 3 + n + n * m + m
    if at != len(words) or len(shapes) != (stated or 1) or (stated is None and all(len(line) == 3 for _, line in body)):
        raise NotThisLayout()
    for at, n, m in shapes:
        if m > 1:
            raise ValueError(
                f"{origin}, row {words[at - 2][0]}: this instance has {m} constraints, and a knapsack has one"
            )
        items = [(words[i][0], [words[i][1], words[i + n][1]]) for i in range(at, at + n)]
        yield _Block((words[at + 2 * n][0], [words[at + 2 * n][1]]), items)


def _one_a_line(lines: list[_Line], origin: str) -> Iterator[_Block]:
    """Course sets that put an id in front also put each item's weight first."""
    for count_at, skipped, columns in ((1, 3, (2, 1)), (1, 4, (2, 1)), (0, 2, (1, 2))):
        if all(len(w) > 5 and len(w) == skipped + 2 * (_count(w[count_at]) or 0) for _, w in lines):
            order = "the weight and then the value" if columns[0] == 2 else "the value and then the weight"
            note = f"{origin} was read as an instance a line, each pair being {order}. "
            note += "Give --value and --weight as 1 or 2 to change that."
            for number, words in lines:
                items = [(number, words[i : i + 2]) for i in range(skipped, len(words), 2)]
                yield _Block((number, [words[count_at + 1]]), items, columns, words[0] * count_at, note)
            return
    raise NotThisLayout()


def _pisinger(text: str, origin: str) -> Iterator[_Block]:
    starts, number, counted = list(_PISINGER.finditer(text)), 1, 0
    if re.search(r"(?m)^\d+[, ]", text[: starts[0].start()]):
        raise ValueError(f"{origin}: there are items before the first block's lines n and c")
    for found, end in zip(starts, [*(one.start() for one in starts[1:]), len(text)], strict=True):
        number, counted = number + text.count("\n", counted, found.end()), found.end()
        lines = enumerate(text[found.end() : end].split("\n"), number)
        items = [(row, line.split("," if "," in line else None)) for row, line in lines if line.strip(" -\t,")]
        if len(items) != int(found[2]) or any(len(words) not in (3, 4) for _, words in items):
            raise ValueError(f"{origin}, row {number}: expected {found[2]} rows of id, value, weight and 0 or 1")
        yield _Block((number - 1, [found[3]]), items, (2, 3), (found[1] or "").strip())


def _tables(blocks: Sequence[_Block], options: Options, origin: str) -> list[Table]:
    if options.episode or options.context or ((options.value or options.weight) and not options.numbered):
        raise ValueError(f"{origin} is a knapsack text file, which has no named columns")
    tables = []
    for place, block in enumerate(blocks, 1):
        columns = [int(getattr(options, role)) for role in options.needed] if options.numbered else block.columns
        if not all(0 < column <= len(words) for column in columns for _, words in block.items):
            raise ValueError(
                f"{origin} is a knapsack text file, whose items have {len(block.items[0][1])} numbers each"
            )
        cells = {
            role: [words[at - 1] for _, words in block.items] for role, at in zip(options.needed, columns, strict=False)
        }
        table = Table(
            origin, dict(cells), {role: role for role in cells}, [n for n, _ in block.items], usual_decimal="."
        )
        table.part = f":{block.name or place}" * (len(blocks) > 1)
        table.notes += [block.note] * bool(block.note)
        table.notes += [f"{origin} is a knapsack text file: its counts are no items."] * options.numbered
        if options.capacity is None:
            table.capacity = _capacity(table, block.capacity, options)
        tables.append(table)
    return tables


def _capacity(table: Table, line: _Line, options: Options) -> float:
    """The capacity, read with the decimal mark of the items."""
    number, words = line
    whole = Table(table.origin, {**table.cells, "capacity": words}, {**table.names, "capacity": "capacity"}, table.rows)
    whole.usual_decimal = "."
    capacity = float(read_numbers(whole, list(whole.cells), options.decimal)["capacity"][0])
    if not 0 < capacity < float("inf"):
        raise ValueError(f"{table.origin}, row {number}: the capacity must be a positive number, not {words[0]!r}")
    return capacity
