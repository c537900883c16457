"""The text layouts in which knapsack instances are published.

n capacity            n                     n
value weight          capacity              id value weight
...                   value weight          ...
[solution]            ... [solution]        capacity
"""

import io
import itertools
import re
from collections.abc import Iterator

from okp_gym.readers import limits
from okp_gym.readers.numerals import is_numeral, read_numbers
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table

_Line = tuple[int, list[str]]


def _lines(text: str) -> Iterator[_Line]:
    """The words of each line from the first that is all numbers, without blank lines and comments."""
    lines = ((number, line.partition("#")[0].split()) for number, line in enumerate(io.StringIO(text), 1))
    return itertools.dropwhile(lambda line: not all(map(is_numeral, line[1])), (line for line in lines if line[1]))


def looks_like_layout(text: str) -> bool:
    """Whether the text opens with a count, alone or beside a capacity, perhaps below a title."""
    opening = next(_lines(text[:10_000]), None)
    return opening is not None and len(opening[1]) <= 2 and _count(opening[1][0]) is not None


def _count(word: str) -> float | None:
    found = re.fullmatch(r"\+?(\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:[.,]0{0,2})?", word, re.ASCII)
    return float(found[1].replace(",", "")) if found else None


def read_layout(text: str, options: Options, origin: str) -> Table:
    if options.weight or options.episode or options.context:
        raise ValueError(f"{origin} is a knapsack text file, which has no named columns")
    lines = _lines(text)
    first, (count_word, *beside) = next(lines)
    limits.check_items(_count(count_word) or 0, origin)
    count, rest = int(_count(count_word) or 0), list(lines)
    capacity_line: _Line | None = (first, beside) if beside else None
    if not beside and rest and len(rest[0][1]) == 1:
        capacity_line = rest.pop(0)
    width = 2 if capacity_line else 3
    items, closing = rest[:count], rest[count:]
    for number, words in items:
        if len(words) != width:
            expected = "a value and a weight" if width == 2 else "an id, a value and a weight"
            raise ValueError(
                f"{origin}, row {number}: expected {expected} for each of {count:,} items, not {len(words)} number(s)"
            )
    if len(items) < count:
        raise ValueError(f"{origin}, row {first}: the count is {count:,}, but {len(items):,} items follow")
    if not capacity_line:
        if not closing or len(closing[0][1]) != 1:
            raise ValueError(f"{origin}: after {count:,} items, a line with the capacity alone must follow")
        capacity_line = closing.pop(0)
    _check_closing(closing, count, origin)

    cells = {"value": [words[-2] for _, words in items], "weight": [words[-1] for _, words in items]}
    table = Table(origin, dict(cells), {role: role for role in cells}, [n for n, _ in items], usual_decimal=".")
    if options.capacity is None:
        table.capacity = _capacity(table, capacity_line, options)
    return table


def _check_closing(closing: list[_Line], count: int, origin: str) -> None:
    """After the items there may be a solution: one 0 or 1 for each item, or the optimum alone."""
    for number, words in closing:
        solution = (len(words) == count and set(words) <= {"0", "1"}) or (len(words) == 1 and is_numeral(words[0]))
        if not solution or len(closing) > 2:
            raise ValueError(f"{origin}, row {number}: the count is {count:,}, but more follows than a solution line")


def _capacity(table: Table, line: _Line, options: Options) -> float:
    """The capacity, read with the decimal mark of the items."""
    number, words = line
    whole = Table(table.origin, {**table.cells, "capacity": words}, {**table.names, "capacity": "capacity"}, table.rows)
    whole.rows, whole.usual_decimal = table.rows or [number], "."
    capacity = float(read_numbers(whole, ["value", "weight", "capacity"], options.decimal)["capacity"][0])
    if not 0 < capacity < float("inf"):
        raise ValueError(f"{table.origin}, row {number}: the capacity must be a positive number, not {words[0]!r}")
    return capacity
