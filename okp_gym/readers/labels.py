"""Which rows belong to one episode, by a column of labels."""

import math
import re
from typing import Any

import numpy as np

from okp_gym.arrays import Ints
from okp_gym.readers.columns import tidy
from okp_gym.readers.table import Table

_EXACT_FLOATS = 2**53
_MARKUP = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f]|</?(b|i|u|em|strong|span|br)\b[^>]*>|&nbsp;|^\*+")


def episodes_by_label(table: Table) -> tuple[Ints, list[str]]:
    """Each row's episode, counted in order of appearance or -1 where it is blank, and the episodes' names.

    Labels that differ only in case, markup or trailing marks are one, with a note.
    """
    import pandas as pd

    cells = table.cells["episode"]
    codes, distinct = pd.factorize(np.array(cells, object) if isinstance(cells, list) else cells)
    spellings: dict[str, dict[str, None]] = {}
    keys = []
    for code, cell in enumerate(distinct):
        if isinstance(cell, float | np.floating) and abs(float(cell)) >= _EXACT_FLOATS:
            raise ValueError(
                f"{table.place(int(np.argmax(codes == code)), 'episode')}: {cell:g} is stored as a float, which is too "
                "coarse to tell such ids apart. Store them as whole numbers or as text."
            )
        label = _label(cell)
        keys.append(_MARKUP.sub("", label).rstrip(" .,;:!?*'").casefold() or label)
        if label:
            spellings.setdefault(keys[-1], {})[label] = None
    numbers = {key: number for number, key in enumerate(spellings)}
    if merged := [" = ".join(map(repr, labels)) for labels in spellings.values() if len(labels) > 1]:
        shown = "; ".join(merged[:5]) + "; ..." * (len(merged) > 5)
        table.notes.append(
            f"Labels in {table.origin} that differ only in case, markup or trailing marks are one episode: {shown}."
        )
    return np.array([*(numbers.get(key, -1) for key in keys), -1])[codes], [next(iter(x)) for x in spellings.values()]


def _label(cell: Any) -> str:
    """Episode 1 is one episode, whether a cell holds it as 1, 1.0 or text."""
    if isinstance(cell, float | np.floating) and math.isnan(cell):
        return ""
    text = tidy(cell)
    return "" if text in ("<NA>", "NaT") else re.sub(r"^(-?\d+)\.0$", r"\1", text)
