"""JSON and JSON Lines. Records are decoded one at a time, so that only the wanted columns are ever held."""

import itertools
import json
import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from okp_gym.readers import columns, limits
from okp_gym.readers.cells.cell import listed
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table, row_digest
from okp_gym.readers.totals import LAST_ROWS, drop_totals

SUFFIXES = (".json", ".jsonl", ".ndjson")
_OPENING = re.compile(r'\s*(\[\s*[{\]]|\{\s*("[^"\n]*"\s*:|\}))')
_SPACE = re.compile(r"[\s\x1e]*")
_LIST_OF_RECORDS = re.compile(r"\[\s*\{")
_MOST_FIELDS = 10_000
_MOST_NESTING = 4
_SAMPLE = 1000


class _Decimal(str):
    """A number with a fraction, as it is written. As a label, 2024.10 is not 2024.1."""

    __slots__ = ()


class _Records(NamedTuple):
    """Where some records are: in the list that opens at `start`, or one after another from there."""

    start: int
    in_list: bool
    name: str = ""


class _TooLong(ValueError):
    """One value is longer than a record may be."""


def is_json(text: str, suffix: str) -> bool:
    return bool(_OPENING.match(text)) or (suffix in SUFFIXES and text[:1000].lstrip()[:1] in ("[", "{"))


def read_records(text: str, options: Options, origin: str) -> Table:
    """Read JSON records as a table. Fields within fields are named with a dot between, as `usage.cpu`."""
    reader = _Reader(text, origin)
    records = _find_records(reader, options)
    # Any record may bring a new field, so a first pass finds the header.
    fields: dict[str, None] = {}
    last_labels: deque[list[str]] = deque(maxlen=LAST_ROWS)  # Whole records could take far more memory than their text.
    count = 0
    for count, record in enumerate(reader.records(records), 1):
        fields.update(dict.fromkeys(record))
        last_labels.append([cell for cell in record.values() if isinstance(cell, str)])
        limits.check_items(count, origin)
        if len(fields) > _MOST_FIELDS:
            raise ValueError(f"{origin} has more than {_MOST_FIELDS:,} different fields, so it is no table of records")
    if not count:
        raise ValueError(f"{origin} holds no items")

    if count == 1 and not records.in_list:
        return _read_one_object(record, options, origin)

    header = list(fields)
    assignment = columns.assign(header, options, f"{origin}, list {records.name!r}" if records.name else origin)
    table = _collect(reader.records(records), header, assignment, origin)
    drop_totals(table, last_labels)
    table.digests = lambda: {row: row_digest(one, one.values()) for row, one in enumerate(reader.records(records), 1)}
    if records.name:
        table.notes.append(f"The records of {origin} are those under {records.name!r}.")
    return table


def _read_one_object(fields: dict[str, Any], options: Options, origin: str) -> Table:
    """Read one JSON object as a table. Its lists are the columns, and a single value stands on every row."""
    header = list(fields)
    try:
        assignment = columns.assign(header, options, origin)
    except ValueError as error:
        raise ValueError(
            f"{error} The file is one JSON object, and no list of records as pandas writes with orient='records'."
        ) from None
    wanted = {header[position]: fields[header[position]] for position in assignment.positions.values()}
    lengths = {len(cell) for cell in wanted.values() if isinstance(cell, list)} or {1}
    if len(lengths) > 1:
        raise ValueError(f"{origin} is one JSON object, whose lists are columns, but they differ in length")
    count = lengths.pop()
    limits.check_items(count, origin)
    rows = (
        {name: cell[row] if isinstance(cell, list) else cell for name, cell in wanted.items()} for row in range(count)
    )
    return _collect(rows, header, assignment, origin)


def _collect(
    records: Iterable[dict[str, Any]], header: list[str], assignment: columns.Assignment, origin: str
) -> Table:
    as_written = columns.roles_read_as_text(assignment)
    cells: dict[str, list[Any]] = {role: [] for role in assignment.positions}
    count = 0
    listed_items = 0
    for count, record in enumerate(records, 1):
        for role, position in assignment.positions.items():
            cell = record.get(header[position])
            if type(cell) is _Decimal and role not in as_written:
                cell = float(cell)
            elif type(cell) is list:  # Perhaps a whole instance. As text, it takes no more room than in the file.
                if role == "episode":
                    raise ValueError(f"{origin}, record {count}: the episode is a list, and must be one label")
                if role == "value":
                    listed_items += len(cell)
                    limits.check_items(listed_items, origin)
                cell = f"[{' '.join(str(entry).replace(' ', '') for entry in cell)}]"
            cells[role].append(cell)

    return Table.assigned(origin, assignment, cells, range(1, count + 1), usual_decimal=".", row_word="record")


def _find_records(reader: "_Reader", options: Options) -> _Records:
    """Locate the records: the whole file, or the one list that an object wraps, as web services send them."""
    start = reader.after_space(0)
    if reader.text[start] == "[":
        return _Records(start, in_list=True)
    in_sequence = _Records(start, in_list=False)
    try:
        first, end = reader.value(start)
        if reader.after_space(end) < len(reader.text):
            return in_sequence
        is_one_record = columns.is_header(list(_flat(first)), options)
        del first
    except _TooLong:
        is_one_record = False

    wrapped: list[_Records] = []
    reader.find_lists(start, [], wrapped)
    fitting = [records for records in wrapped if columns.is_header(_first_fields(reader, records), options)]
    choices = fitting or ([] if is_one_record else wrapped)
    if len(choices) > 1:
        names = listed([repr(records.name) for records in choices], 8)
        raise ValueError(f"{reader.origin} holds several lists of records: {names}. Save the right one by itself.")
    return choices[0] if choices else in_sequence


def _first_fields(reader: "_Reader", records: _Records) -> list[str]:
    sample = itertools.islice(reader.records(records), _SAMPLE)
    return list({name: None for record in sample for name in itertools.islice(record, _MOST_FIELDS // 10)})


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    if not prefix and dict not in map(type, record.values()):
        return record
    flat = {}
    for name, cell in record.items():
        if isinstance(cell, dict) and prefix.count(".") < _MOST_NESTING:
            flat.update(_flat(cell, f"{prefix}{name[:200]}."))
        else:
            flat[prefix + name] = "{...}" if isinstance(cell, dict) else cell
        if len(flat) > _MOST_FIELDS:  # The file will be refused, and each long name costs memory.
            break
    return flat


class _Reader:
    """Decodes values from a window on the text, so that no one value can swell past the limit of a record."""

    def __init__(self, text: str, origin: str) -> None:
        self.text = text
        self.origin = origin
        self._decoder = json.JSONDecoder(parse_float=_Decimal)
        self._window = ""
        self._window_start = -1

    def after_space(self, position: int) -> int:
        space = _SPACE.match(self.text, position)
        return space.end() if space else position

    def value(self, position: int) -> tuple[Any, int]:
        """The value that starts there, and where it ends."""
        most = limits.MOST_RECORD_CHARACTERS
        if self._window_start < 0 or not 0 <= position - self._window_start <= most:
            self._window_start = position
            self._window = self.text[position : position + 2 * most]
        try:
            value, end = self._decoder.raw_decode(self._window, position - self._window_start)
        except RecursionError:
            raise self._broken(position, "it is nested too deeply") from None
        except json.JSONDecodeError as error:
            cut_off = self._window_start + len(self._window) < len(self.text)
            if cut_off and (error.pos > len(self._window) - 20 or error.msg.startswith("Unterminated")):
                raise _TooLong(
                    f"{self.origin} has a record of more than {most:,} characters, past the limit. Write a record for "
                    "each item."
                ) from None
            raise self._broken(self._window_start + error.pos, error.msg) from None
        return value, self._window_start + end

    def records(self, records: _Records) -> Iterator[dict[str, Any]]:
        values = self._entries(records.start) if records.in_list else self._sequence(records.start)
        last_end = None
        for number, (value, end) in enumerate(values, 1):
            last_end = end
            if not isinstance(value, dict):
                raise ValueError(
                    f"{self.origin} is JSON, but entry {number} is no record. It must be a list of objects, such as "
                    '[{"value": 5, "weight": 2}], or have one object a line.'
                )
            yield _flat(value)
        if records.in_list and not records.name and last_end is not None:
            rest = self.after_space(self.after_space(last_end) + 1)
            if rest < len(self.text):
                raise self._broken(rest, "more follows the list")

    def find_lists(self, position: int, path: list[str], found: list[_Records]) -> int:
        """Add to `found` the lists of records within the value that starts there. Returns where that value ends."""
        if _LIST_OF_RECORDS.match(self.text, position):
            found.append(_Records(position, in_list=True, name=".".join(path)))
            if len(found) > 100:
                raise ValueError(f"{self.origin} holds more than 100 lists of records. Save them as one list.")
            last_end = max(end for _, end in self._entries(position))
            return self.after_space(last_end) + 1
        if not self.text.startswith("{", position) or len(path) >= _MOST_NESTING:
            return self.value(position)[1]
        position = self.after_space(position + 1)
        while not self.text.startswith("}", position):
            name, position = self.value(position)
            position = self.find_lists(self._past(":", position), [*path, str(name)], found)
            position = self.after_space(position)
            if not self.text.startswith("}", position):
                position = self._past(",", position)
        return position + 1

    def _sequence(self, position: int) -> Iterator[tuple[Any, int]]:
        while position < len(self.text):
            value, end = self.value(position)
            yield value, end
            position = self.after_space(end)

    def _entries(self, position: int) -> Iterator[tuple[Any, int]]:
        position = self.after_space(position + 1)
        while not self.text.startswith("]", position):
            value, end = self.value(position)
            yield value, end
            position = self.after_space(end)
            if not self.text.startswith("]", position):
                position = self._past(",", position)

    def _past(self, mark: str, position: int) -> int:
        position = self.after_space(position)
        if not self.text.startswith(mark, position):
            raise self._broken(position, f"Expecting {mark!r}")
        return self.after_space(position + 1)

    def _broken(self, position: int, reason: str) -> ValueError:
        line = self.text.count("\n", 0, position) + 1
        return ValueError(f"{self.origin}, line {line}: the JSON is damaged or cut short ({reason})")
