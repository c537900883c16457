"""Tables with a whole instance on each row, its values and weights as lists in two cells."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from okp_gym.readers import limits
from okp_gym.readers.table import Table

_LIST = re.compile(r"\s*(?:array\()?[\[{](.*)[\]}]\)?\s*", re.DOTALL)


def _entries(cell: Any) -> list[Any] | None:
    if isinstance(cell, list | tuple | np.ndarray):
        return list(cell)
    found = _LIST.fullmatch(cell) if isinstance(cell, str) else None
    return found and re.findall(r"[^\s,;]+", found[1])


def _whole_length(entries: list[Any] | None) -> int:
    """Return a list's length, or 0 for what is no list or was printed with its middle left out."""
    if entries is None or "..." in map(str, entries):
        return 0
    return len(entries)


def unpacked(table: Table) -> Table:
    """The table with a row for each item, if its values are lists. Each row is an episode, unless it names one."""
    if "arrival" in table.cells or _entries(table.cells["value"][0]) is None:
        return table
    lists = {
        role: list(map(_entries, table.cells[role])) for role in ("value", *table.weight_roles) if role in table.cells
    }
    counts = []
    for index, row in enumerate(zip(*lists.values(), strict=True)):
        lengths = {_whole_length(entries) for entries in row}
        if len(lengths) > 1 or 0 in lengths:
            raise ValueError(
                f"{table.place(index, 'value')}: the values and the weights must be whole lists of one length"
            )
        counts.append(lengths.pop())
    limits.check_items(sum(counts), table.origin)

    cells: dict[str, Any] = {}
    for role, column in {"episode": table.rows, **table.cells}.items():
        if role in lists:
            cells[role] = [entry for entries in lists[role] for entry in entries or ()]
        else:
            cells[role] = np.repeat(np.array(list(column), object), counts)
    return replace(
        table,
        cells=cells,
        names={"episode": "row", **table.names},
        rows=np.repeat(table.rows, counts),
        usual_decimal=".",
    )
